"""False alarms and misses of the screening for gross errors, on simulated systems."""

import argparse
import time
from collections import Counter
from itertools import product

import numpy as np
from scipy.signal import butter, lfilter

from tnkf_graph.volterra.screening.verdicts import gross_errors
from tnkf_graph.volterra.signals import Record


def held(levels, samples, hold):
    return np.repeat(levels, hold)[:samples]


def multisine(rng, n):
    phases = np.outer(np.arange(n), np.arange(1, 40) / 256) + rng.random(39)
    return np.sin(2 * np.pi * phases).sum(axis=1) / 4.4


INPUTS = {
    "Gaussian": lambda rng, n: rng.standard_normal(n),
    "uniform": lambda rng, n: rng.uniform(-1.7, 1.7, n),
    "low-pass": lambda rng, n: 3 * lfilter(*butter(2, 0.1), rng.standard_normal(n)),
    "multisine": multisine,
    "PRBS": lambda rng, n: held(rng.choice([-1.0, 1.0], n), n, 5),
    "steps": lambda rng, n: held(rng.uniform(-2, 2, n), n, rng.integers(20, 200)),
    "impulses": lambda rng, n: rng.normal(0, 3, n) * (rng.random(n) < 0.01),
    "Student's t": lambda rng, n: rng.standard_t(3, n) / 1.5,
    "log-normal": lambda rng, n: rng.lognormal(size=n) / 2,
}


def short(u):
    return lfilter([1, 0.6, -0.3], [1], u)


def slow(u):
    return lfilter([0, 0.3], [1, -0.9], u)


def resonant(u):
    return lfilter([0, 0.2], [1, -1.8, 0.97], u)


SYSTEMS = {
    "quadratic Wiener": lambda u: short(u) + 0.4 * short(u) ** 2,
    "cubic Wiener": lambda u: slow(u) + 0.5 * slow(u) ** 3,
    "squarer": lambda u: slow(u) ** 2,
    "Hammerstein": lambda u: slow(u + 0.5 * u**2 + 0.2 * u**3),
    "resonant": resonant,
    "high-pass": lambda u: lfilter([1, -1], [1, -0.5], u),
    "saturating": lambda u: np.tanh(short(u)),
    "dead zone": lambda u: np.maximum(short(u) - 2, 0),
    "dead time": lambda u: np.r_[np.zeros(40), short(u)[:-40]],
}


def record(rng, excitation, system):
    """Of any length and noise; some are quantised, and some have an input that does little."""
    n, noise = rng.choice([100, 500, 2000, 10000]), rng.choice([0, 0.003, 0.03, 0.2])
    u = INPUTS[excitation](rng, n)[:, None]
    y = SYSTEMS[system](u[:, 0])
    if rng.random() < 0.25:
        u = np.c_[u, INPUTS[rng.choice(list(INPUTS))](rng, n)]
        y = y + rng.choice([0, 0.3]) * slow(u[:, 1])
    size = y.std() or 1.0
    y = y + noise * size * (rng.standard_t(5, n) if rng.random() < 0.2 else rng.standard_normal(n))
    if rng.random() < 0.25:
        y = np.round(y / size * 8) * size / 8
    return np.c_[u, y]


def spoil(rng, x, fault):
    """Put errors into one channel, in place, and return their rows."""
    kind, n, size = fault.split(" in ")[0], len(x), x.std() or 1.0
    rows = rng.choice(np.arange(10, n - 10), max(1, n // 500), replace=False)
    if kind == "-999":
        x[rows] = -999
    elif kind == "spikes of 10 to 30 deviations":
        x[rows] += size * rng.uniform(10, 30, len(rows)) * rng.choice([-1, 1], len(rows))
    elif kind == "2% of dropouts to 0":
        x += 15 * size - x.mean()
        rows = np.flatnonzero(rng.random(n) < 0.02)
        x[rows] = 0
    else:
        rows = rng.integers(10, n - 40) + np.arange(min(30, n // 20))
        x[rows] += size * rng.normal(50, 10, len(rows))
    return rows


KINDS = "-999", "spikes of 10 to 30 deviations", "2% of dropouts to 0", "a burst of 50 deviations"
FAULTS = ["none", *(f"{kind} in the {side}" for side in ("output", "input") for kind in KINDS)]
USUAL = "Gaussian", "uniform", "low-pass", "multisine", "PRBS"


def main(seeds, verbose, systems=SYSTEMS):
    print("| Fault | Records | Found, usual inputs | Found, others | With a false alarm |")
    print("|---|---|---|---|---|")
    for fault in FAULTS:
        count, misses, began = Counter(), Counter(), time.process_time()
        cases = product(range(seeds * (5 if fault == "none" else 1)), INPUTS, systems)
        for number, (_, excitation, system) in enumerate(cases):
            rng = np.random.default_rng(number)
            table = record(rng, excitation, system)
            wrong, channel = np.zeros(table.shape, bool), 0 if "input" in fault else -1
            if fault != "none":
                wrong[spoil(rng, table[:, channel], fault), channel] = True
            found = gross_errors(Record(table[:, :-1], table[:, -1:])).gross
            share = found[wrong].mean() if wrong.any() else 1.0
            count.update({excitation in USUAL: share, "alarms": int((found & ~wrong).any())})
            misses.update({excitation: 1 - share, system: 1 - share, len(table): 1 - share})
            if verbose and ((found & ~wrong).any() or (share < 0.8 and excitation in USUAL)):
                lost = f"found {share:.0%}, and {(found & ~wrong).sum()} good"
                print(f"    {number}: {excitation}, {system}, {table.shape}: {lost}")
        total, usual = number + 1, (number + 1) * len(USUAL) / len(INPUTS)
        shares = f"{count[True] / usual:.0%} | {count[False] / (total - usual):.0%}"
        print(f"| {fault} | {total} | {'|' if fault == 'none' else shares} | {count['alarms']} |")
        if verbose:
            worst = ", ".join(f"{name} {lost:.0f}" for name, lost in misses.most_common(9))
            print(f"    {time.process_time() - began:.1f} s; most missed: {worst}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="one seed and one system")
    parser.add_argument("--verbose", action="store_true", help="say where it fails")
    arguments = parser.parse_args()
    if arguments.small:
        main(1, arguments.verbose, ["quadratic Wiener"])
    else:
        main(4, arguments.verbose)
