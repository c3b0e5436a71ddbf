"""Online Gaussian-process regression in a product basis, with one site per input dimension.

On each axis a few sines approximate a squared-exponential kernel (Solin and Särkkä's Hilbert-space
method). Their products are the features, and the prior on their weights is a Kronecker product.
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
samples, noise = (100 if args.small else 1000), 0.05
# The axes differ: each has its own length scale and number of sines.
lengths, counts, half_width = (0.5, 0.8, 1.5, 1.5, 3.0, 3.0), (24, 16, 10, 10, 8, 8), 5.0
frequencies = [np.pi * np.arange(1, count + 1) / (2 * half_width) for count in counts]
rng = np.random.default_rng(0)


def features(points):
    angles = (np.outer(x + half_width, w) for x, w in zip(points.T, frequencies, strict=True))
    return [np.sin(angle) / np.sqrt(half_width) for angle in angles]


def function(points):
    return np.sin(3 * points[:, 0]) * np.cos(points[:, 1]) + 0.3 * points[:, 2] * points[:, 3]


spectra = [
    np.diag(np.sqrt(2 * np.pi) * length * np.exp(-((length * w) ** 2) / 2))
    for length, w in zip(lengths, frequencies, strict=True)
]
kf = tn.KalmanFilter(counts, prior=spectra, form="sqrt")
for point in rng.uniform(-1, 1, (samples, 1, len(counts))):
    kf.update(features(point), function(point) + noise * rng.standard_normal(), noise=noise**2)

line = np.full((200, len(counts)), 0.3)
line[:, 0] = np.linspace(-2, 2, 200)  # twice as wide as the data
mean, variance = kf.marginals(features(line))
inside = np.abs(line[:, 0]) < 1
print(kf)
print(f"RMSE inside the data: {np.sqrt(np.mean((mean[:, 0] - function(line))[inside] ** 2)):.3f}")
picture = args.out / "gaussian_process.png"
tn.plot_prediction(
    mean, np.sqrt(variance), function(line), "f", picture, time=line[:, 0], xlabel="x"
)
