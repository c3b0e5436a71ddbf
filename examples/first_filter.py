"""Track a fading state of 6^8 = 1.7 million entries, and predict measurements with error bars.

Each measurement is y = (u ⊗ u ⊗ … ⊗ u) x + noise, for a known vector u that changes slowly.
"""

import argparse
from pathlib import Path

import numpy as np

import tnkf_graph as tn

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="run at a small size")
parser.add_argument("--out", type=Path, default=Path(), help="the folder for results")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

n, d, steps = (4, 3, 40) if args.small else (6, 8, 120)
noise, fading = 1e-4, 0.995
rng = np.random.default_rng(0)

# The true state is h ⊗ … ⊗ h, fading a little at each step. Its measurements are (u · h)^d.
h = 1.0 + 0.2 * rng.standard_normal(n)
h *= 1.1 / np.linalg.norm(h)

kf = tn.KalmanFilter([n] * d, prior=1.0, form="downdate", tol=1e-8, record=True)
predicted, deviation, measured = np.empty((3, steps))
for t in range(steps):
    u = 1.0 + 0.5 * np.sin(0.2 * t + np.arange(n))[None]
    u /= np.linalg.norm(u)
    y = fading ** (t + 1) * (u @ h) ** d + np.sqrt(noise) * rng.standard_normal()

    kf.predict(transition=fading)
    step = kf.update([u] * d, y[:, None], noise=noise)  # a list stands for its Kronecker product

    measured[t] = y.item()
    predicted[t] = y.item() - step.innovation.item()
    deviation[t] = np.sqrt(step.innovation_cov.item())

print(kf)
mean, covariance = kf.observe([u] * d)
print(f"The last output was {fading**steps * (u @ h).item() ** d:.4f}.")
print(f"The filter says {mean.item():.4f} ± {np.sqrt(covariance.item()):.4f}.")

tn.plot_prediction(predicted, deviation, measured, "y", args.out / "first_filter_prediction.png")
tn.plot_records(kf, args.out / "first_filter_records.png")
tn.draw(kf.mean, args.out / "first_filter_mean.png")
