"""form="downdate" over long runs of four linear models, beside the filters that one would write.

    python examples/benchmarks/linear_models.py [--small] [--seeds N] [--steps N] [TABLE ...]

rivals     Time and error beside a low-rank filter and an ensemble. These cost the same at every
           step, so they stop early, and the errors of all three are taken up to there.
advection  Whether a step stays as quick and as exact over five times as many steps.
estimate   kf.variance_error beside the real error, on grids that a dense filter can run.
large      A grid on which the columns of the plain filters would fill the memory.

Times are CPU times on one thread.
"""

import argparse
import warnings
from itertools import product

import numpy as np
from harness import cpu_timed, peak_memory, spread, table
from linear_filters import Dense, Ensemble, LowRank, Ours
from linear_problems import Advection, Diffusion, GaussianProcess, Stencil, rms
from threadpoolctl import threadpool_limits

import tnkf_graph as tn


def run(kf, probes, record):
    """The milliseconds of each step, and at every tenth the means, variances and truth."""
    times, reads = [], []
    for step, (cells, readings, truth) in enumerate(record, start=1):
        times.append(1e3 * cpu_timed(kf.step, cells, readings)[0])
        if step % 10 == 0:
            reads.append([*kf.read(probes), truth])
    return np.array(times), np.swapaxes(reads, 0, 1)


def scores(means, variances, truth):
    """The RMS error, and the percentage of errors within 1.96 standard deviations."""
    return rms(means - truth), 100 * np.mean((means - truth) ** 2 < 1.96**2 * variances)


def rivals(args):
    n, d, brief = (20, 3, 10) if args.small else (128, 5, 20)
    cases = {
        "Gaussian process": (GaussianProcess(n), {"tol": 1e-4, "max_columns": 100}, args.steps),
        "Diffusion": (Diffusion(2 * n), {"tol": 1e-4}, args.steps),
        "Advection": (Advection(d), {}, args.steps),
        "Stencil": (Stencil(2 * n), {"tol": 1e-4}, brief),
    }
    rows = []
    for name, (problem, settings, steps) in cases.items():
        if args.only and not name.lower().startswith(args.only):
            continue
        results = {"`downdate`": [], "Low-rank": [], "Ensemble": []}
        for seed in range(args.seeds):
            probes, record = problem.simulate(max(steps, brief), seed)
            filters = Ours(problem, **settings), LowRank(problem), Ensemble(problem)
            for kf, found, count in zip(
                filters, results.values(), (None, brief, brief), strict=True
            ):
                times, reads = run(kf, probes, record[:count])
                found.append([times[brief // 2 :].mean(), *scores(*reads[:, : brief // 10])])
        ours = np.array(results["`downdate`"])[:, 0]
        for label, found in results.items():
            times, errors, covered = np.transpose(found)
            cells = spread(times, 1), spread(times / ours, 2), spread(errors, 3), spread(covered)
            rows.append([name, label, *cells])
    table(["Problem", "Filter", "Step, ms", "Over ours", "RMS error", "Within 1.96 sd, %"], rows)


def advection(args):
    problem, found = Advection(3 if args.small else 5), []
    for seed in range(args.seeds):
        data = problem.simulate(5 * args.steps, seed)
        times, reads = run(Ours(problem), *data)
        exact = run(Dense(problem), *data)[1]
        fifths = times.reshape(5, -1).mean(axis=1)
        relative = np.abs(reads[1] / exact[1] - 1).max()
        found.append(
            [*fifths, np.abs(reads[0] - exact[0]).max(), np.abs(reads - exact)[1].max(), relative]
        )
    *fifths, means, variances, relative = np.transpose(found)
    print("Milliseconds a step in each fifth of the run:", ", ".join(map(spread, fifths)))
    print(f"Means differ from the dense filter's by {means.max():.0e} at most, ", end="")
    print(f"variances by {variances.max():.0e}, or {relative.max():.0e} of themselves")


def estimate(args):
    n, d = (8, 3) if args.small else (32, 5)
    problems = GaussianProcess(n), Diffusion(n), Advection(d), Stencil(n)
    settings = [{"tol": 1e-3}, {"tol": 1e-4}, {"tol": 1e-6, "max_columns": 40}]
    found = {}
    for problem, seed in product(problems, range(args.seeds)):
        probes, record = problem.simulate(args.steps, seed)
        exact = run(Dense(problem), probes, record)[1][1, -1]
        for setting in settings:
            ours = Ours(problem, **setting)
            error = np.abs(run(ours, probes, record)[1][1, -1] - exact).sum() / exact.sum()
            key = type(problem).__name__, ", ".join(f"`{k}={v:g}`" for k, v in setting.items())
            found.setdefault(key, []).append([100 * error, ours.kf.variance_error[0] / error])
    rows = [[*key, *(spread(v, 2) for v in np.transpose(both))] for key, both in found.items()]
    table(["Problem", "Setting", "Real error, %", "Estimate over real"], rows)


def large(args):
    problem = Diffusion(20 if args.small else 256, 16, (0.008, 0.02, 0.0), feature_size=0.12)
    found = []
    for seed in range(args.seeds):
        ours = Ours(problem, tol=1e-4)
        times, reads = run(ours, *problem.simulate(args.steps, seed))
        found.append([times.sum() / 1e3, *scores(*reads), np.sqrt(reads[1].mean())])
    seconds, errors, covered, predicted = np.transpose(found)
    print(ours.kf)
    print(f"{args.steps} steps in {spread(seconds)} s, with a peak memory of {peak_memory()}")
    print(f"RMS error {spread(errors, 3)}, predicted {spread(predicted, 3)}, ", end="")
    print(f"within 1.96 standard deviations {spread(covered, 1)}%")
    print(f"As plain columns, G would take {8e-9 * problem.size * ours.kf.sizes.columns:.1f} GB")


def main():
    tables = {part.__name__: part for part in (large, rivals, advection, estimate)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="run at a small size")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--steps", type=int, default=200, help="a multiple of 10")
    parser.add_argument("--only", help="the start of one problem's name, for rivals")
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}; all by default")
    args = parser.parse_args()
    if unknown := set(args.tables) - set(tables):
        parser.error(f"unknown tables: {', '.join(unknown)}")
    if args.small:
        args.seeds, args.steps = 1, 10
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", tn.FilterWarning)  # the tables give the errors
        for name in args.tables or tables:
            tables[name](args)
            print()


if __name__ == "__main__":
    main()
