"""`identify` on complex data, beside a memory polynomial and a generalised one.

The polynomials are fitted by least squares. They get the alignment that `identify` uses, and
their sizes are chosen on the last fifth of the training record. Without --data, the amplifiers
are simulated.
"""

import argparse
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import table
from measured_data import power_amplifier
from scipy import linalg, signal
from simulated_amplifiers import BENCHES

import tnkf_graph as tn

MEASURED_BANDWIDTH = 200 / 800


class Size(NamedTuple):
    """Terms x(t−m) |x(t−m−k)|^p of a generalised memory polynomial. A plain one has k = 0.

    m runs from −`ahead` to `behind` for p = 0, and stops at `memory` for 0 < p < `order`. Cross
    terms have 0 < |k| ≤ `cross`, 0 ≤ m ≤ `cross_memory` and 0 < p < `cross_order`.
    """

    order: int = 5
    behind: int = 16
    memory: int = 4
    ahead: int = 2
    cross: int = 0
    cross_memory: int = 1
    cross_order: int = 3

    def terms(self):
        linear = [(m, 0, 0) for m in range(-self.ahead, self.behind + 1)]
        lags = range(-min(self.ahead, self.memory), self.memory + 1)
        aligned = [(m, 0, p) for m in lags for p in range(1, self.order)]
        shifts = [k for k in range(-self.cross, self.cross + 1) if k]
        lags, powers = range(self.cross_memory + 1), range(1, self.cross_order)
        return linear + aligned + [(m, k, p) for m in lags for k in shifts for p in powers]


PLAIN = {
    "behind": (0, 2, 4, 8, 16, 24, 32, 48),
    "order": (1, 2, 3, 5, 7, 9),
    "memory": (0, 1, 2, 4, 8, 16, 24),
    "ahead": (0, 1, 2, 4, 8),
}
CROSS = {"cross": (0, 1, 2, 4, 8), "cross_memory": (0, 1, 2, 4), "cross_order": (2, 3, 5, 7)}


def columns(u, size):
    x = np.pad(u, 64)
    powers = np.cumprod([np.ones(len(x))] + [np.abs(x)] * max(size.order, size.cross_order), axis=0)

    def late(values, lag):
        return values[64 - lag : 64 - lag + len(u)]

    return np.array([late(x, m) * late(powers[p], m + k) for m, k, p in size.terms()]).T


def least_squares(rows, y):
    """By the normal equations, with just enough of a ridge for oversampled lags."""
    gram = rows.conj().T @ rows
    factor = linalg.cho_factor(gram + 1e-11 * np.diag(gram.diagonal()))
    return linalg.cho_solve(factor, rows.conj().T @ y)


def polynomial(u, y, ladders):
    """The size with the least held-out error, found one ladder at a time, and its model."""
    delay, unit = np.abs(signal.correlate(y, u)).argmax() - len(u) + 1, u.std()
    edge = abs(delay) + 64
    x, y = np.roll(u / unit, delay), y[edge:-edge]
    split, errors = 4 * len(y) // 5, {}

    def error(size):
        if (key := tuple(size.terms())) not in errors:
            rows = columns(x, size)[edge:-edge]
            errors[key] = tn.nmse(rows[split:] @ least_squares(rows[:split], y[:split]), y[split:])
        return errors[key]

    best = Size()
    for name, rungs in 2 * list(ladders.items()):
        best = min((best._replace(**{name: rung}) for rung in rungs), key=error)
    weights = least_squares(columns(x, best)[edge:-edge], y)
    return lambda new: columns(np.roll(new / unit, delay), best) @ weights


CONTESTANTS = {
    "memory polynomial": lambda u, y, effort: polynomial(u, y, PLAIN),
    "generalised": lambda u, y, effort: polynomial(u, y, PLAIN | CROSS),
    "`identify`": lambda u, y, effort: tn.identify(u, y, effort, callback=id).predict,
}


def contest(u, y, u_test, effort):
    """Each contestant's prediction, and the seconds of CPU that it took to learn."""
    for learn in CONTESTANTS.values():
        began = time.process_time()
        predict = learn(u, y, effort)
        seconds = time.process_time() - began
        yield predict(u_test), seconds


def measured(folder, effort):
    data = power_amplifier(folder)
    u, y, u_test, y_test = (part @ [1, 1j] for part in (*data.train, *data.tests["test"]))
    kept = slice(30, -10)

    def leakage(output):
        return "{:.1f} / {:.1f}".format(*tn.acpr(output[kept], MEASURED_BANDWIDTH))

    rows = [
        [name, f"{tn.nmse(output[kept], y_test[kept]):.2f}", leakage(output), f"{seconds:.0f}"]
        for name, (output, seconds) in zip(CONTESTANTS, contest(u, y, u_test, effort), strict=True)
    ]
    header = ["Model", "Test NMSE, dB", "ACPR below / above, dB", "CPU, s"]
    table(header, [*rows, ["the measured output", "", leakage(y_test), ""]])


def simulated(benches, seeds, effort):
    rows = []
    for name, bench in benches.items():
        kept, scores = slice(64 + int(abs(bench.delay)), -64), []
        for seed in range(seeds):
            u, y, u_test, y_test = bench.records(seed)
            outputs = contest(u, y, u_test, effort)
            scores.append([tn.nmse(output[kept], y_test[kept]) for output, _ in outputs])
        cells = [
            f"{np.median(own):.1f}" + f" ({min(own):.1f} to {max(own):.1f})" * (seeds > 1)
            for own in np.transpose(scores)
        ]
        rows.append([name, f"{bench.samples:,}", bench.noise_db, *cells])
    table(["Amplifier", "Samples", "Noise", *CONTESTANTS], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds power_amplifier")
    parser.add_argument("--effort", default="normal", help="that of identify")
    parser.add_argument("--seeds", type=int, default=3, help="records of each simulated amplifier")
    parser.add_argument("--only", nargs="+", choices=BENCHES, default=BENCHES, metavar="AMPLIFIER")
    parser.add_argument("--small", action="store_true", help="run at a small size")
    args = parser.parse_args()
    if args.data:
        measured(args.data, args.effort)
    elif args.small:
        simulated({"polynomial": BENCHES["polynomial"]._replace(samples=700)}, 1, "quick")
    else:
        simulated({name: BENCHES[name] for name in args.only}, args.seeds, args.effort)
