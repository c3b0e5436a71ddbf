"""Time and memory of the three forms against the number of sites d, beside a dense filter.

Every filter gets the same model on N = 4^d states: A = 0.99 I, W = 0.01 I, and at each step rows
that are Kronecker products, since `sqrt` takes no others. The dense filter is filterpy's, which
does not exploit that structure. Each run has a process of its own, and a filter stops at the
first size that passes the time or the memory allowed.

    python examples/benchmarks/scaling.py [--small] [--out FOLDER] [--seconds S] [--memory GB]
"""

import argparse
import csv
import importlib.util
import multiprocessing
import time
import tracemalloc
import warnings
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import tnkf_graph as tn

SITE_SIZE, STEPS, ROWS = 4, 10, 2
DECAY, PROCESS_NOISE, SENSOR_NOISE = 0.99, 0.01, 0.01
FORMS = ("mpo", "downdate", "sqrt")
SITES = (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30)
DENSE_MATRICES = 9  # about how many N x N arrays filterpy holds at once


class Result(NamedTuple):
    """`error` is that of the log-likelihood, relative to the exact one."""

    filter: str
    sites: int
    seconds_per_step: float
    peak_bytes: int
    error: float


def make_data(sites):
    """Factors (steps, sites, rows, n), readings (steps, rows), and their exact log-likelihood."""
    rng = np.random.default_rng(sites)
    factors = 1 + 0.2 * rng.standard_normal((STEPS, sites, ROWS, SITE_SIZE))
    factors /= np.linalg.norm(factors, axis=-1, keepdims=True)
    rows, t = np.concatenate(factors, axis=1), np.arange(1, STEPS + 1).repeat(ROWS)
    left = DECAY ** (2 * np.minimum.outer(t, t))
    variance = left + PROCESS_NOISE * (1 - left) / (1 - DECAY**2)
    covariance = variance * DECAY ** np.abs(t - t[:, None]) * np.prod(rows @ rows.mT, axis=0)
    root = np.linalg.cholesky(covariance + SENSOR_NOISE * np.eye(len(t)))
    white = rng.standard_normal(len(t))
    exact = -0.5 * (white @ white + len(t) * np.log(2 * np.pi)) - np.log(root.diagonal()).sum()
    return factors, (root @ white).reshape(STEPS, ROWS), exact


def log_likelihood(name, factors, readings):
    """Run one filter from its prior to the last step."""
    dims = [SITE_SIZE] * factors.shape[1]
    if name in FORMS:
        run = tn.KalmanFilter(dims, form=name).run(
            lambda t: list(factors[t]),
            readings[..., None],
            SENSOR_NOISE,
            transition=DECAY,
            process_noise=PROCESS_NOISE,
            progress=False,
        )
        return run.log_likelihood[0]

    from filterpy.kalman import KalmanFilter

    kf, total = KalmanFilter(dim_x=SITE_SIZE ** len(dims), dim_z=ROWS), 0.0
    kf.F, kf.Q, kf.R = DECAY * kf.F, PROCESS_NOISE * kf.Q, SENSOR_NOISE * kf.R
    for step, y in zip(factors, readings, strict=True):
        kf.predict()
        kf.update(y[:, None], H=np.array([reduce(np.kron, row) for row in step.swapaxes(0, 1)]))
        total += kf.log_likelihood
    return total


def measure(name, sites):
    """Memory comes from a first run, which also finds the paths. Time comes from later ones."""
    factors, readings, exact = make_data(sites)
    log_likelihood(name, *make_data(2)[:2])  # imports are not counted
    tracemalloc.start()
    error = abs(log_likelihood(name, factors, readings) / exact - 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    times = []
    while len(times) < 5 and sum(times) < 1:
        began = time.perf_counter()
        log_likelihood(name, factors, readings)
        times.append(time.perf_counter() - began)
    return Result(name, sites, min(times) / STEPS, peak, error)


def limited(name, sites, memory):
    """`measure`, or the reason why this filter stops here."""
    if name not in FORMS and 8 * DENSE_MATRICES * SITE_SIZE ** (2 * sites) > memory:
        return "it would pass the memory allowed"
    tn.set_memory_limit(memory)
    with warnings.catch_warnings():
        warnings.simplefilter("error", tn.FilterWarning)
        try:
            return measure(name, sites)
        except MemoryError:
            return "it would pass the memory allowed"
        except tn.FilterWarning as warning:
            return f"it is no longer accurate. {warning}"


def series(name, all_sites, seconds, memory):
    """One filter's results, printed as they come. With `seconds`, runs can be cut off."""
    for sites in all_sites:
        if seconds is None:
            result = limited(name, sites, memory)
        else:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                try:
                    result = pool.apply_async(limited, (name, sites, memory)).get(seconds)
                    pool.close()
                    pool.join()
                except multiprocessing.TimeoutError:
                    result = f"its runs took more than {seconds:g} s"
        if isinstance(result, str):
            print(f"{name:10}{sites:3}  stops: {result}", flush=True)
            return
        print(
            f"{name:10}{sites:3}{SITE_SIZE**sites:10.2g}{1e3 * result.seconds_per_step:12.2f}"
            f"{result.peak_bytes / 1e6:12.2f}{result.error:10.0e}",
            flush=True,
        )
        yield result


def draw(results):
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    times, memory = figure.subplots(1, 2)
    for name in dict.fromkeys(result.filter for result in results):
        _, sites, seconds, peak, _ = zip(*(r for r in results if r.filter == name), strict=True)
        style = "o-" if name in FORMS else "ks--"
        times.semilogy(sites, seconds, style, label=name, markersize=4)
        memory.semilogy(sites, np.divide(peak, 1e6), style, markersize=4)
    for axes, label in ((times, "Seconds per step"), (memory, "Peak of arrays, MB")):
        axes.set(xlabel=f"Sites d, for {SITE_SIZE}^d states", ylabel=label)
        axes.locator_params(axis="x", integer=True)
        axes.grid(alpha=0.3)
    times.legend()
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="two small sizes, in this process")
    parser.add_argument("--out", type=Path, default=Path(), metavar="FOLDER", help="for results")
    parser.add_argument("--seconds", type=float, default=400, help="allowed for one measurement")
    parser.add_argument("--memory", type=float, default=4, metavar="GB", help="allowed likewise")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    all_sites, seconds = (SITES[:2], None) if options.small else (SITES, options.seconds)

    names = list(FORMS)
    if importlib.util.find_spec("filterpy"):
        names.append("filterpy")
    else:
        print("filterpy is not installed, so the dense filter is left out.")
    print(f"{STEPS} steps of {ROWS} rows. The error is the log-likelihood's, relative.")
    print(f"{'filter':10}{'d':>3}{'states':>10}{'ms a step':>12}{'peak MB':>12}{'error':>10}")
    results = [r for name in names for r in series(name, all_sites, seconds, options.memory * 1e9)]

    with open(options.out / "scaling.csv", "w", newline="") as file:
        csv.writer(file).writerows([Result._fields, *results])
    draw(results).savefig(options.out / "scaling.png")
    print(f"Wrote scaling.csv and scaling.png in {options.out}")


if __name__ == "__main__":
    main()
