"""Identify the Silverbox circuit through the command line, and fail if the result is poor.

python examples/benchmarks/silverbox_cli.py --data FOLDER
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import timed

# Rows of the file, and the free-run RMSE in mV of GP-NARX, the best published kernel model.
TESTS = {"multisine": ("105712:127400", 0.30), "arrow": ("100:40575", 0.60)}
MOST_GIGABYTES = 1.0


def tnkf(*arguments):
    command = [sys.executable, "-m", "tnkf_graph", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data", type=Path, required=True, help="the folder of the recordings")
signals = [
    parser.parse_args().data / "silverbox" / "SNLS80mV.csv",
    "--input",
    "V1",
    "--output",
    "V2",
]
structure = ["--form", "downdate", "--degree", 3, "--memory", 5, "--feedback", 5]

with tempfile.TemporaryDirectory() as folder:
    model, misses = Path(folder) / "silverbox.tnkf", []
    seconds, _ = timed(tnkf, "fit", *signals, "--rows", "40650:105712", *structure, "--save", model)
    print(f"fit, tuning included: {seconds:.0f} s")
    for name, (rows, bound) in TESTS.items():
        scores = json.loads(
            tnkf("predict", model, *signals, "--rows", rows, "--warmup", 50, "--json")
        )
        rmse, coverage = 1e3 * scores["rmse"][0], scores["coverage_95"][0]
        print(f"{name}: {rmse:.3f} mV (at most {bound}), {coverage:.1%} inside the 95% bands")
        misses += [name] * (rmse > bound)

peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
gigabytes = peak / 1e9 if sys.platform == "darwin" else peak * 1024 / 1e9
print(f"peak memory: {gigabytes:.2f} GB (at most {MOST_GIGABYTES})")
if misses := misses + ["memory"] * (gigabytes > MOST_GIGABYTES):
    sys.exit(f"Outside the bounds: {', '.join(misses)}")
