"""Identify a two-input, two-output system from several short experiments, with no settings."""

import argparse
from pathlib import Path

import numpy as np

import tnkf_graph as tn
from tnkf_graph.volterra.systems import two_channel_system

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="run at a small size")
parser.add_argument("--out", type=Path, default=Path(), help="the folder for results")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
lengths = (50, 30, 40) if args.small else (60, 25, 40, 35)
records = [two_channel_system(length, seed, noise=0.1) for seed, length in enumerate(lengths)]
u_test, y_test = two_channel_system(120, seed=99, noise=0.1)

# Lists are separate experiments: no lag reaches from one into another.
model = tn.VolterraFilter(degree=3, memory=3)
model.fit([u for u, _ in records], [y for _, y in records])
for name, value in model.summary().items():
    print(f"{name}: {value}")

mean, std = model.predict(u_test, return_std=True)
print(f"test RMSE: {np.sqrt(np.mean((mean - y_test)[2:] ** 2, axis=0)).round(3)}")
print(f"inside the 95% bands: {np.mean(np.abs(mean - y_test)[2:] < 1.96 * std[2:]):.0%}")
tn.plot_prediction(mean[2:], std[2:], y_test[2:], model.output_names_, args.out / "prediction.png")
tn.plot_kernel(model, 2, args.out / "kernel.png")
