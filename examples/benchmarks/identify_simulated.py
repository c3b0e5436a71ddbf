"""`tn.identify` on random systems of ten kinds: error, error bars, time and memory.

    python examples/benchmarks/identify_simulated.py [--samples N] [--effort E] [--slow | --servo]

The error is that against the truth, as a share of the output's deviation. Seeds below 1,000 are
those on which the search's constants were settled, so the default ones lie above.
"""

import argparse
import warnings
from functools import partial

import numpy as np
from harness import cpu_timed, peak_memory, table, timed
from simulated_systems import START, record, servo

import tnkf_graph as tn


def scores(model, case):
    try:
        mean, std = model.predict(case.test_u, case.test_y[:START], return_std=True)
    except tn.DivergenceError:
        return 2.0, 0.0
    return case.error(mean), np.mean((np.abs(mean - case.test_y) <= 1.96 * std)[START:])


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--samples", type=int, help="by default 300 to 2,000")
parser.add_argument("--effort", default="normal", choices=["quick", "normal", "thorough"])
parser.add_argument("--jobs", type=int, help="workers; the time is then elapsed time")
parser.add_argument("--seeds", type=int, nargs=2, default=[1000, 1020], metavar=("FIRST", "STOP"))
parser.add_argument("--slow", action="store_true", help="plants with wandering disturbances")
parser.add_argument("--servo", action="store_true", help="stages with friction, in closed loop")
parser.add_argument("--small", action="store_true", help="one short record")
options = parser.parse_args()
if options.small:
    options.samples, options.effort, options.seeds = 200, "quick", [1000, 1001]

draw = servo if options.servo else partial(record, slow=options.slow)
measure, heading = (timed, "Elapsed") if options.jobs else (cpu_timed, "CPU time")
rows, figures = [], []
for seed in range(*options.seeds):
    case = draw(seed, options.samples)
    with warnings.catch_warnings(action="ignore", category=tn.FilterWarning):
        seconds, model = measure(tn.identify, case.u, case.y, options.effort, options.jobs)
        error, covered = scores(model, case)
        default = scores(tn.VolterraFilter().fit(case.u[:5000], case.y[:5000]), case)[0]
    chosen = next(t.model for t in model.snapshot().tried if t.remark == "chosen")
    figures.append([error, default, covered, seconds])
    rows.append(
        [case.name, chosen, f"{error:.3f}", f"{default:.3f}", f"{covered:.0%}", f"{seconds:.0f} s"]
    )
for name, summary in (("median", np.median), ("least", np.min), ("most", np.max)):
    error, default, covered, seconds = summary(figures, axis=0)
    rows.append([name, "", f"{error:.3f}", f"{default:.3f}", f"{covered:.0%}", f"{seconds:.0f} s"])
table(["System", "Model", "Error", "VolterraFilter()", "In 95% band", heading], rows)
print(f"Peak memory: {peak_memory()}")
