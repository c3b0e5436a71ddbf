"""Track a system that changes twice: first its response, then also the range of its input.

The budget is a fraction of the model's 816 monomials and is full long before either change.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import lfilter

import tnkf_graph as tn

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="run at a small size")
parser.add_argument("--out", type=Path, default=Path(), help="the folder for results")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
period, chunk, memory, noise = (600 if args.small else 4000), 100, 15, 0.01
rng = np.random.default_rng(0)

u = lfilter([0.3], [1, -0.9], rng.standard_normal(3 * period))
u[2 * period :] = 2.5 + 0.5 * rng.standard_normal(period)  # higher, and far rougher
x = lfilter(0.5 ** np.arange(memory), 2, u)
first_period = np.arange(len(u)) < period
y = np.where(first_period, x + 0.5 * x**2, 0.5 * x - 0.2 * x**3)
y[2 * period :] = (1 + 0.3 * x**2 - np.roll(u, 1))[2 * period :]
y += noise * rng.standard_normal(len(u))

warnings.simplefilter("once", tn.FilterWarning)  # it will notice the changes, and the full budget
settings = {"scale": False, "decay": 0.6, "prior": 0.1, "noise": noise**2, "budget": 120}
figure = Figure(figsize=(8, 3.2), layout="constrained")
axis = figure.subplots()
for drift in (0.0, 1e-7):
    model, errors = tn.VolterraFilter(3, memory, drift=drift, **settings), []
    model.partial_fit(u[:chunk], y[:chunk])
    for start in range(chunk, len(u), chunk):
        now = slice(start, start + chunk)
        ahead = model.predict(u[start - memory : now.stop])[memory:]  # before it sees the outputs
        errors.append(np.sqrt(np.mean((ahead - y[now]) ** 2)))
        model.partial_fit(u[now], y[now])
    axis.semilogy(np.arange(chunk, len(u), chunk), errors, label=f"drift = {drift:g}")
    ends = [errors[part * period // chunk - 2] for part in (1, 2, 3)]
    print(f"drift {drift:g}: RMSE at the end of each period {np.round(ends, 3)}")

axis.axhline(noise, color="grey", linestyle=":", label="noise")
axis.set(xlabel="sample", ylabel=f"RMSE over the next {chunk} samples")
axis.legend()
figure.savefig(args.out / "drift.png", dpi=110)
