"""Our speed beside the fastest alternative's, as ratios from one run.

    python examples/benchmarks/speed.py [--data FOLDER] [GROUP ...]

Rows that need the measured data or a library that is not installed are left out. Steps of a
KalmanFilter are in CPU time, and fits, which use several threads, in elapsed time.
"""

import argparse
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import contestants as work
import numpy as np
from harness import duel, table


def row(name, against, ours, theirs, check="", slower=False):
    ratio = ours.median / theirs.median if slower else theirs.median / ours.median
    verdict = f"{ratio:.2f}x the time" if slower else f"{ratio:.{1 if ratio < 100 else 0}f}x faster"
    times = " / ".join(f"{1e3 * side.median:.4g}" for side in (ours, theirs))
    memory = " / ".join(f"{side.extra_bytes / 1e6:.0f}" for side in (ours, theirs))
    return [name, against, verdict, times, memory * bool(ours.extra_bytes), check]


def agreement(ours, theirs, tolerance):
    difference = np.linalg.norm(ours.answer - theirs.answer) / np.linalg.norm(theirs.answer)
    if not difference < tolerance:
        raise SystemExit(f"The answers differ by {difference:.1e}, so the times mean nothing.")
    return f"differ by {difference:.0e}"


def contest(name, against, ours, theirs, tolerance, turns="ABAB", slower=False):
    ours, theirs = duel(ours, theirs, turns)
    return row(name, against, ours, theirs, agreement(ours, theirs, tolerance), slower)


def algorithm_1(options):
    theirs = partial(work.algorithm_1, plain=True)
    yield contest("Algorithm 1, 100 x 10, d = 7", "the paper's", work.algorithm_1, theirs, 1e-10)


def dense(options):
    if find_spec("filterpy"):
        ours, name = partial(work.experiment_2, "sqrt", 1), "Experiment 2 step, sqrt, m = 1"
        yield contest(name, "filterpy", ours, work.experiment_2_filterpy, 1e-6, "ABA")
    if find_spec("padasip"):
        ours, theirs = (partial(work.single_samples, name) for name in ("ours", "padasip"))
        yield contest("One sample through partial_fit, budget 500", "padasip", ours, theirs, 1e-6)


def outputs(options):
    for form in ("mpo", "downdate", "sqrt"):
        sides = (partial(work.experiment_2, form, 2, count) for count in (8, 1))
        yield contest(f"Step with l = 8, {form}", "l = 1", *sides, 1e-6, slower=True)


def sites(options):
    for form in ("mpo", "downdate"):
        long, short = duel(*(partial(work.many_sites, form, degree) for degree in (40, 4)))
        bonds = f"mean bonds {long.answer:.1f} / {short.answer:.1f}"
        yield row(f"Step at d = 40, {form}", "d = 4", long, short, bonds, slower=True)


def long_record(options):
    if not options.data:
        return
    name, fit = "Wiener-Hammerstein fit, budget 2,000", partial(work.long_record, options.data)
    ours, theirs = duel(fit, partial(work.long_record_nystroem, options.data))
    check = f"RMSE {1e3 * ours.answer:.2f} / {1e3 * theirs.answer:.2f} mV"
    yield row(name, "Nystroem + Ridge", ours, theirs, check)
    ours, theirs = duel(fit, partial(work.matrix_multiply, 2 * 2000**2 * 100_000))
    check = f"{theirs.median / ours.median:.0%} of its rate"
    yield row(name, "matrix multiply", ours, theirs, check, slower=True)


def tanks(options):
    for degree in (2, 3) if options.data and find_spec("sysidentpy") else ():
        rival = partial(work.tanks_sysidentpy, options.data, degree)
        ours, theirs = duel(partial(work.tanks, options.data), rival, "ABA")
        rmse, memory = theirs.answer
        against = f"SysIdentPy, degree {degree}, memory {memory}"
        yield row(
            "Tanks fit, tuned", against, ours, theirs, f"RMSE {ours.answer:.3f} / {rmse:.3f} V"
        )


def main():
    groups = {
        group.__name__: group for group in (algorithm_1, dense, outputs, sites, long_record, tanks)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of the recordings")
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(groups)}; all by default")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(groups):
        parser.error(f"unknown groups: {', '.join(unknown)}")
    rows = [result for name in options.groups or groups for result in groups[name](options)]
    table(["Work", "Against", "Ratio", "ms, ours / theirs", "Peak MB added", "Answers"], rows)


if __name__ == "__main__":
    main()
