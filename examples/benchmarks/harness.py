"""What the benchmarks share: separate processes, peak memory, and tables."""

import multiprocessing
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_bytes():
    status = Path("/proc/self/status")
    if status.exists():  # Linux hands a parent's ru_maxrss down to its children
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def peak_memory():
    return f"{peak_bytes() / 1e9:.2f} GB"


def table(header, rows):
    """Print in Markdown, as the docs show it."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(header, *rows, strict=True)]
    for row in (header, ["-" * width for width in widths], *rows):
        cells = (str(cell).ljust(width) for cell, width in zip(row, widths, strict=True))
        print("|", " | ".join(cells), "|", flush=True)


class Timing(NamedTuple):
    """What a contestant reports: the seconds of each repeat, and the answer that it reached."""

    seconds: list
    answer: object = None
    extra_bytes: int = 0

    @property
    def median(self):
        return float(np.median(self.seconds))


def timed(function, *arguments, clock=time.perf_counter):
    began = clock()
    result = function(*arguments)
    return clock() - began, result


def cpu_timed(function, *arguments):
    """For work on one thread, which a busy machine then hardly slows."""
    return timed(function, *arguments, clock=time.process_time)


def spread(values, digits=0):
    """The median and the range."""
    least, median, most = (f"{v:.{digits}f}" for v in np.percentile(values, [0, 50, 100]))
    return f"{median} ({least} to {most})"


def duel(ours, theirs, turns="ABAB"):
    """Time two contestants in turns, each turn in a fresh process, and pool each one's turns."""
    results = {"A": [], "B": []}
    for turn in turns:
        results[turn].append(in_own_process(_measured, ours if turn == "A" else theirs))
    return [
        Timing([s for t in ts for s in t.seconds], ts[0].answer, max(t.extra_bytes for t in ts))
        for ts in results.values()
    ]


def _measured(contestant):
    """A contestant is a generator: it prepares, yields, and then yields its Timing."""
    warnings.simplefilter("ignore")
    stages = contestant()
    next(stages)
    before = peak_bytes()
    return next(stages)._replace(extra_bytes=peak_bytes() - before)
