"""The paper's Figure 1 and Table 2: m rows a step make the estimate converge m times sooner."""

import argparse
import time
import warnings
from functools import reduce
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tnkf_graph as tn

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="run at a small size")
parser.add_argument("--out", type=Path, default=Path(), help="the folder for results")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
degree, memory, iterations = (2, 3, 12) if args.small else (4, 5, 100)
NOISE = 1e-8

# The true state is h ⊗ … ⊗ h. h has the typical norm of its draw, since luck would otherwise move
# every relative error a hundredfold.
rng = np.random.default_rng(0)
h, u = rng.standard_normal(memory + 1), rng.standard_normal(5 * iterations + memory - 1)
h *= np.sqrt(len(h)) / np.linalg.norm(h)
lags = np.lib.stride_tricks.sliding_window_view(u, memory)[:, ::-1]
rows, truth = np.c_[np.ones(len(lags)), lags], reduce(np.kron, [h] * degree)
y = (rows @ h) ** degree + np.sqrt(NOISE) * rng.standard_normal(len(rows))

# Once the state is known to 1e-5, P is at the limit of what tol=1e-10 resolves, and mpo says so.
warnings.simplefilter("once", tn.FilterWarning)


def exact_mean(count):
    """A dense Kalman filter's mean after so many rows, from an SVD so that no digits are lost."""
    C = np.array([reduce(np.kron, [row] * degree) for row in rows[:count]])
    left, values, right = np.linalg.svd(C, full_matrices=False)
    return right.T @ (values / (values**2 + NOISE) * (left.T @ y[:count]))


def error(mean):
    return np.linalg.norm(mean - truth) / np.linalg.norm(truth)


def run(form, m):
    kf, errors, seconds = tn.KalmanFilter([memory + 1] * degree, form=form, tol=1e-10), [], []
    for t in range(0, iterations * m, m):
        began = time.process_time()
        kf.update([rows[t : t + m]] * degree, y[t : t + m], noise=NOISE)
        seconds.append(time.process_time() - began)
        errors.append(error(tn.to_dense(kf.mean)[:, 0]))
    return np.array(errors), np.array(seconds)


forms = ("mpo", "downdate", "sqrt")
figure = Figure(figsize=(11, 3.4), layout="constrained")
checked = np.arange(1, iterations + 1)[:: 1 + iterations // 25]
dense = {m: [error(exact_mean(i * m)) for i in checked] for m in range(1, 6)}
print(f"{'form':10}{'m':>2}{'median step, ms':>17}{'steps to 1e-4':>15}{'time to 1e-4, s':>17}")
for form, axis in zip(forms, figure.subplots(1, len(forms), sharey=True), strict=True):
    curves = {}
    for m in range(1, 6):
        errors, seconds = run(form, m)
        curves[f"m = {m}"] = errors
        reached = np.flatnonzero(errors < 1e-4)
        steps = reached[0] + 1 if len(reached) else None
        cells = (steps, f"{seconds[:steps].sum():.3f}") if steps else ("-", "-")
        print(f"{form:10}{m:2}{1e3 * np.median(seconds[:steps]):17.2f}{cells[0]:>15}{cells[1]:>17}")
        axis.plot(checked, dense[m], "k.", markersize=2.5, zorder=3)
    tn.plot_convergence(curves, axis, xlabel="iteration")
    axis.set_title(f"{form} (dots: dense filter)")
figure.savefig(args.out / "paper_experiment_2.png", dpi=110)
