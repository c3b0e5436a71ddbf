"""Time and memory as a record grows: a stream of a million samples, and fits of growing length."""

import argparse
import tracemalloc
import warnings

import numpy as np
from harness import peak_memory, table, timed

import tnkf_graph as tn
from tnkf_graph.volterra.systems import two_channel_system

SETTINGS = {"degree": 3, "memory": 10, "scale": 0.3, "decay": 0.7, "prior": 1.0, "noise": 4e-4}


def stream(samples, budget):
    model, chunk = tn.VolterraFilter(budget=budget, drift=1e-9, block=100, **SETTINGS), 1000
    for fifth in range(5):
        seeds = range(fifth * samples // 5 // chunk, (fifth + 1) * samples // 5 // chunk)
        seconds = sum(timed(model.partial_fit, *two_channel_system(chunk, s))[0] for s in seeds)
        per_sample = f"{1e6 * seconds / (len(seeds) * chunk):.0f}"
        yield f"{model.rows_seen_[0]:,}", per_sample, peak_memory()


def fits(samples, budget, jobs):
    for length in (samples // 10, samples):
        u, y = two_channel_system(length)
        model = tn.VolterraFilter(budget=budget, **SETTINGS)
        tracemalloc.start()
        model.fit(u, y)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        model.set_params(n_jobs=jobs).fit(u[:20000], y[:20000])  # starts the workers
        seconds = [timed(model.set_params(n_jobs=n).fit, u, y)[0] for n in (1, jobs)]
        sizes = np.divide([u.nbytes + y.nbytes, peak], 1e6)
        yield f"{length:,}", *(f"{s:.1f}" for s in seconds), *(f"{size:.0f}" for size in sizes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="run at a small size")
    parser.add_argument("--jobs", type=int, default=2, help="workers for the parallel fit")
    options = parser.parse_args()
    size = (5000, 30) if options.small else (1_000_000, 300)
    warnings.simplefilter("ignore", tn.ApproximationWarning)  # the budget is meant to be full
    table(["Samples streamed", "µs a sample", "Peak memory"], list(stream(*size)))
    print()
    header = ["Samples in one fit", "Seconds", f"With {options.jobs} jobs", "Data, MB", "Added, MB"]
    table(header, list(fits(*size, options.jobs)))
