"""Control a nonlinear plant with its model: at each sample, try some futures and take the best.

The plant has a saturating valve, a resonance, and a load that the model has never seen. The
stepper is fed each measurement, and the controller also allows for the error that persists.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize_scalar

import tnkf_graph as tn

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="run at a small size")
parser.add_argument("--out", type=Path, default=Path(), help="the folder for results")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
samples, hold, horizon, noise = (600, 25, 4, 0.01) if args.small else (3000, 80, 4, 0.01)
rng = np.random.default_rng(0)


class Plant:
    def __init__(self):
        self.latest = self.before = 0.0

    def __call__(self, u, load=0.0):
        level = 1.5 * self.latest - 0.7 * self.before + 0.2 * np.tanh(u)
        self.latest, self.before = level, self.latest
        return level + load + noise * rng.standard_normal()


plant, u = Plant(), rng.uniform(-2, 2, samples // 2).repeat(2)
model = tn.LowRankVolterra(memory=1, feedback=2, rank=1, effort="quick")
model.fit(u, [plant(value) for value in u])


def best_input(step, target):
    """The constant input whose future stays nearest to the target."""

    def cost(value):
        future = step.copy()
        return sum((future(value) - target) ** 2 for _ in range(horizon))

    return minimize_scalar(cost, bounds=(-2, 2), method="bounded").x


targets = np.repeat([0.5, -0.7, 0.8, 0.0, 0.0], hold)
loads = np.repeat([0.0, 0.0, 0.0, 0.0, 0.3], hold)
plant, step, offset, history = Plant(), model.stepper(np.zeros(2), np.zeros(2)), 0.0, []
for target, load in zip(targets, loads, strict=True):
    value = best_input(step, target - offset)
    measured = plant(value, load)
    offset += 0.3 * (measured - step(value, measured) - offset)
    history.append((value, measured))
inputs, outputs = np.transpose(history)

settled = (outputs - targets).reshape(-1, hold)[:, -10:]
print(f"RMS error at the end of each stretch, with noise of {noise}:")
print(np.sqrt(np.mean(settled**2, axis=1)).round(3))

figure = Figure(figsize=(8, 4.2), layout="constrained")
above, below = figure.subplots(2, sharex=True)
above.plot(outputs, label="measured")
above.plot(targets, "k:", drawstyle="steps-mid", label="target")
above.axvline(4 * hold, color="grey", linewidth=0.8, label="a load comes on")
above.set(ylabel="output")
above.legend(loc="upper right", ncols=1, fontsize="small")
below.plot(inputs, drawstyle="steps-mid")
below.set(xlabel="sample", ylabel="input")
figure.savefig(args.out / "closed_loop.png", dpi=110)
