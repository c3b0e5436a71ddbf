"""The two constants of `VolterraFilter`'s tuning that trade accuracy for caution.

Each table gives the geometric mean of the error against the truth, in output deviations, on
simulated systems: for fresh inputs like the training ones, and for inputs that differ a little.
"""

import argparse
import warnings
from unittest.mock import patch

import numpy as np
import simulated_systems as simulated
from scipy import signal

import tnkf_graph as tn
from tnkf_graph.volterra.full import cross_validation, tuning

MARGINS = 0, 5, 10, 25, 50, 100, 200, 400
PRICES = 0, 0.01, 0.02, 0.05, 0.1, 0.2
KINDS = [kind for kind in simulated.KINDS if kind.__name__ not in ("bilinear", "delayed")]
TEST = 600


def case(rng, kind, u, change):
    """The training record, and two tests: the last rows of `u`, and `change` of them."""
    samples = len(u) - TEST
    u = np.r_[u, change(u[samples:])]
    truth = kind(rng, u, pace=1.0)
    noise = rng.choice([0.02, 0.06, 0.2]) * truth[:samples].std()
    y = truth + noise * rng.standard_normal(len(u))
    parts = slice(samples, -TEST), slice(-TEST, None)
    tests = [simulated.Case("", u, y, u[at], y[at], truth[at], noise) for at in parts]
    return (u[:samples], y[:samples]), tests


def errors(model, tests):
    def error(test):
        try:
            return test.error(model.predict(test.test_u, test.test_y[: simulated.START]))
        except tn.DivergenceError:
            return 2.0

    return np.log([error(test) for test in tests])


def margins(count, memory, feedback):
    """Higher terms are kept if they lower the log mean squared error by the margin / samples."""
    results = []
    for seed in range(count):
        rng = np.random.default_rng(seed)
        samples = rng.choice([100, 300, 1000])
        u = simulated.excitation(rng, samples + TEST, inputs=1, pace=1.0)[1]
        train, tests = case(rng, KINDS[seed % len(KINDS)], u, lambda u: 1.5 * u)
        with patch.multiple(tuning, _MARGIN=-np.inf, _MARGIN_WITH_FEEDBACK=-np.inf):
            line, cubic = (tn.VolterraFilter(d, memory, feedback).fit(*train) for d in (1, 3))
        ratio = line.snapshot().held_out_rmse[0] / cubic.snapshot().held_out_rmse[0]
        gain = 2 * np.log(ratio) * cubic.snapshot().samples
        results.append([errors(cubic if gain > margin else line, tests) for margin in MARGINS])
    table(f"Margin, with feedback {feedback}", MARGINS, "1.5 times as large", results)


def prices(count):
    """The inputs are so smooth that huge kernels can stand in for a longer memory."""
    results = []
    for seed in range(count):
        rng = np.random.default_rng(seed)
        smooth = signal.butter(rng.integers(2, 9), rng.uniform(0.02, 0.15), output="sos")
        u = signal.sosfilt(smooth, rng.standard_normal((1200 + TEST, 1)), axis=0)[200:]

        def rougher(u, rng=rng):
            return u + 0.01 * rng.standard_normal(u.shape)

        train, tests = case(rng, KINDS[seed % len(KINDS)], u / u.std(), rougher)
        results.append([])
        for price in PRICES:
            with patch.object(cross_validation, "_PRICE_OF_GAIN", price):
                results[-1].append(errors(tn.VolterraFilter(2, 8).fit(*train), tests))
    table("Price of gain", PRICES, "With 1% of white noise", results)


def table(title, values, change, results):
    print(
        f"\n| {title} | " + " | ".join(map(str, values)) + " |\n" + "|---" * (len(values) + 1) + "|"
    )
    for name, row in zip(("Like inputs", change), np.exp(np.mean(results, 0)).T, strict=True):
        print(f"| {name} | " + " | ".join(f"{error:.3f}" for error in row) + " |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="one system a table, not 120")
    count = 1 if parser.parse_args().small else 120
    warnings.simplefilter("ignore", tn.FilterWarning)
    prices(count)
    margins(count, memory=8, feedback=0)
    margins(count, memory=3, feedback=3)
