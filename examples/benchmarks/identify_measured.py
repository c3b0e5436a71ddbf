"""`tn.identify(u, y)` on measured data: accuracy, error bars, time and memory.

    python examples/benchmarks/identify_measured.py --data FOLDER [--effort E] [RECORD ...]

Each record runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import measured_data
import numpy as np
from harness import in_own_process, peak_memory, table

import tnkf_graph as tn

# The loader, the samples that start a test run, and the unit of the published scores.
RECORDS = {
    "wiener-hammerstein": (measured_data.wiener_hammerstein, 50, 1e-3, "mV"),
    "bouc-wen": (measured_data.bouc_wen, 50, 1e-5, "e-5 m"),
    "silverbox": (measured_data.silverbox, 50, 1e-3, "mV"),
    "tanks": (measured_data.tanks, 50, 1, "V"),
    "drives-1": (partial(measured_data.coupled_drives, number=1), 10, 1, ""),
    "drives-2": (partial(measured_data.coupled_drives, number=2), 10, 1, ""),
    "buck": (measured_data.buck, 50, 1, "V"),
    "emps": (measured_data.emps, 20, 1e-3, "mm"),
}


def identify(name, folder, effort, verbose):
    load, start, unit, unit_name = RECORDS[name]
    data, began = load(folder), time.process_time()
    model = tn.identify(*data.train, effort=effort)
    seconds, summary, rows = time.process_time() - began, model.summary(), []
    if verbose:
        print(*(f"{name}: {key}: {value}" for key, value in summary.items()), sep="\n")
    chosen = next(text for key, text in summary.items() if "tried" in key and "chosen" in text)
    warnings.simplefilter("ignore", tn.ExtrapolationWarning)  # some tests are meant to
    for test, (u, y) in data.tests.items():
        try:
            mean, std = model.predict(u, y[:start], return_std=True)
        except tn.DivergenceError:
            scores = ["blew up", ""]
        else:
            error = (mean - y)[start:]
            covered = np.mean(np.abs(error) <= 1.96 * std[start:])
            scores = [f"{np.sqrt(np.mean(error**2)) / unit:.3g} {unit_name}", f"{covered:.1%}"]
        rows.append([name, test, *scores, chosen.split(":")[0], f"{seconds:.0f} s"])
    return [[*row, peak_memory()] for row in rows]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of the recordings")
    parser.add_argument("--effort", default="normal", choices=["quick", "normal", "thorough"])
    parser.add_argument("--verbose", action="store_true", help="show what was tried")
    parser.add_argument("records", nargs="*", help=f"any of {', '.join(RECORDS)}; all by default")
    options = parser.parse_args()
    if unknown := set(options.records) - set(RECORDS):
        parser.error(f"unknown records: {', '.join(unknown)}")
    settings = options.data, options.effort, options.verbose
    names = options.records or RECORDS
    rows = [row for name in names for row in in_own_process(identify, name, *settings)]
    table(["Record", "Test", "RMSE", "In 95% band", "Model", "CPU time", "Memory"], rows)


if __name__ == "__main__":
    main()
