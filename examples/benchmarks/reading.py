"""The time that `read_recording` takes on clean tables, beside `pandas.read_csv`.

    python examples/benchmarks/reading.py [--megabytes 100]

pandas reads all four columns. `read_recording` reads two signals, and checks the time, so it
parses dates, which pandas leaves as text. The figures are CPU time, the best of three turns each.
"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import tnkf_graph as tn


def counted(ticks):
    return ticks.astype(str)


def jittered(ticks):
    return (ticks + np.random.default_rng(ticks[0]).uniform(-0.2, 0.2, len(ticks))).round(3)


def dated(ticks):
    iso = (np.datetime64("2024-03-05T08:00:00") + ticks).astype(str).tolist()
    return [f"{text[8:10]}/{text[5:7]}/{text[:4]} {text[11:]}" for text in iso]


# What to_csv and read_csv both need to know, the format of the numbers, the times, the line end.
TABLES = {
    "CSV, 6 decimals": ({}, "%.6f", counted, "\n"),
    "CSV, 17 digits": ({}, None, counted, "\n"),
    "Semicolons, decimal commas, CRLF": ({"sep": ";", "decimal": ","}, "%.6f", counted, "\r\n"),
    "Spaces": ({"sep": " "}, "%.6e", counted, "\n"),
    "CSV, a clock that jitters": ({}, "%.6f", jittered, "\n"),
    "CSV, dates with the day first": ({}, "%.6f", dated, "\n"),
}


def write(path, name, megabytes):
    """Only the time differs from one block of rows to the next, which makes writing quick."""
    dialect, style, times, end = TABLES[name]
    signals = pd.DataFrame(np.random.default_rng(0).normal(size=(20_000, 3)), columns=[*"uvy"])
    header, *lines = signals.to_csv(index=False, float_format=style, **dialect).splitlines()
    mark, done = dialect.get("sep", ","), 0
    with open(path, "w", newline=end) as file:
        file.write(f"time{mark}{header}\n")
        while file.tell() < 1e6 * megabytes:
            stamps = times(np.arange(done, done := done + len(lines)))
            file.writelines(f"{t}{mark}{x}\n" for t, x in zip(stamps, lines, strict=True))
    return dialect


def best_time(read):
    times = []
    for _ in range(3):
        began = time.process_time()
        result = read()
        times.append(time.process_time() - began)
    return min(times), result


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=float, default=100)
    megabytes = parser.parse_args().megabytes
    print("| Table | pandas, s | Ours, s | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        ours = partial(tn.read_recording, path, "u", "y")
        for name in TABLES:
            dialect = write(path, name, megabytes)
            theirs, frame = best_time(partial(pd.read_csv, path, **dialect))
            taken, recording = best_time(ours)
            np.testing.assert_allclose(recording.y[:, 0], frame["y"], rtol=1e-9)
            print(f"| {name} | {theirs:.2f} | {taken:.2f} | {taken / theirs:.1f} |", flush=True)


if __name__ == "__main__":
    main()
