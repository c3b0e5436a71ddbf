"""How often `validate` names a known fault, and how often it names one that is not there."""

import argparse
import warnings
from collections import Counter

import numpy as np
from harness import table
from scipy.signal import butter, lfilter

import tnkf_graph as tn

FAULTS = {"memory", "nonlinearity", "missing input", "delay", "weights", "offset", "spikes"}
INPUTS = {
    "white": lambda rng, n: rng.standard_normal(n),
    "low-pass": lambda rng, n: lfilter(*butter(1, 0.2), rng.standard_normal(n)) * 2,
    "smooth": lambda rng, n: lfilter(*butter(4, 0.1), rng.standard_normal(n)) * 3,
    "steps": lambda rng, n: np.repeat(rng.uniform(-1.7, 1.7, n), 5)[:n],
}


def white(rng, n):
    return rng.standard_normal(n)


def coloured(rng, n):
    pole = rng.uniform(0.7, 0.97)
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(n))


def stiffened(z):
    y = z.copy()
    for t in range(1, len(y)):
        y[t] += 0.4 * (y[t - 1] - z[t - 1]) - 0.06 * y[t - 1] ** 3 / (1 + 0.05 * y[t - 1] ** 2)
    return y


# What is added to the output of a system that the model can match, and the right finding.
CASES = {
    "white noise": (lambda rng, u, z, w: 0, "white noise"),
    "coloured noise": (lambda rng, u, z, w: 0.1 * coloured(rng, len(u)), "coloured noise"),
    "noise that grows with the output": (
        lambda rng, u, z, w: 0.07 * z * white(rng, len(u)),
        "white noise",
    ),
    "an echo beyond the memory": (
        lambda rng, u, z, w: 0.1 * np.roll(u, rng.integers(8, 40)),
        "memory",
    ),
    "a slow tail": (lambda rng, u, z, w: lfilter([0.04], [1, -0.93], u), "memory"),
    "a cube of the input": (lambda rng, u, z, w: 0.1 * np.roll(u, 1) ** 3, "nonlinearity"),
    "a saturating output": (lambda rng, u, z, w: 1.2 * np.tanh(z / 1.2) - z, "nonlinearity"),
    "a cube inside the loop": (lambda rng, u, z, w: stiffened(z) - z, "nonlinearity"),
    "an unrecorded input": (lambda rng, u, z, w: 0.5 * w, "missing input"),
    "a weak input among the candidates": (lambda rng, u, z, w: 0.1 * w, "missing input"),
}


def causes(case, family, excitation, samples, seed):
    """The findings on a record of `samples`, for a model that has learnt from 1,000 others."""
    rng, total = np.random.default_rng(seed), 1000 + samples
    u, w = INPUTS[excitation](rng, total), coloured(rng, total)
    taps = [1, *rng.uniform(-0.3, 0.8, 2)]
    z = lfilter(taps, [1] if family == "full" else [1, -rng.uniform(0.2, 0.6)], u)
    z /= z.std()
    y = z + 0.1 * z**2 * (family == "full") + 0.05 * white(rng, total)
    y += CASES[case][0](rng, u, z, w)
    if family == "full":
        model = tn.VolterraFilter(2, 3, scale=0.5, decay=1.0, prior=1.0, noise=0.01, screen=False)
    else:  # with feedback, but with too little of it to bend into the faults
        model = tn.LowRankVolterra(1, 3, 1, effort="quick", screen=False)
    model.fit(u[:1000], y[:1000])
    others = np.c_[w, coloured(rng, total)][1000:] if case != "an unrecorded input" else None
    findings = tn.validate(model, u[1000:], y[1000:], candidates=others).findings["y"]
    return {finding.cause for finding in findings}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="one record of each kind")
    parser.add_argument("--seeds", type=int, default=5, help="for each model and input")
    parser.add_argument("--first-seed", type=int, default=2000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", tn.FilterWarning)
    kinds = [(family, name) for family in ("full", "low-rank") for name in INPUTS]
    trials = kinds[:1] if arguments.small else kinds * arguments.seeds
    lengths, rows = [200] if arguments.small else [200, 2000], []
    for case, (_, expected) in CASES.items():
        rows.append([case, expected])
        for samples in lengths:
            seeded = enumerate(trials, arguments.first_seed)
            found = [causes(case, *kind, samples, seed) for seed, kind in seeded]
            wrong = [each & FAULTS - {expected} for each in found]
            commonest = Counter(c for each in wrong for c in sorted(each)).most_common(1)
            rows[-1].append(f"{np.mean([expected in each for each in found]):.0%}")
            rows[-1].append(
                f"{np.mean([*map(bool, wrong)]):.0%}" + "".join(f" ({c})" for c, _ in commonest)
            )
    headings = [f"{what}, {n:,}" for n in lengths for what in ("named", "another fault")]
    print(f"{len(trials)} records for each figure")
    table(["What the model leaves", "Right finding", *headings], rows)


if __name__ == "__main__":
    main()
