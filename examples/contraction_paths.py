"""Compare contraction paths for S = C P Cᵀ + R as the sites, the rows and the bonds grow."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import tnkf_graph as tn

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="run at a small size")
parser.add_argument("--out", type=Path, default=Path(), help="the folder for results")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

n, noise = (3 if args.small else 4), 0.01


def filter_and_network(d=4, m=2, updates=2):
    """A filter in the paper's form, and the S of its next update. Each update widens P's bonds."""
    rng = np.random.default_rng(0)
    kf = tn.KalmanFilter([n] * d)

    def measurement(rows):
        U = rng.standard_normal((rows, n))
        return [U / np.linalg.norm(U, axis=1, keepdims=True)] * d, rng.standard_normal((rows, 1))

    for _ in range(updates):
        kf.update(*measurement(2), noise=noise)
    return kf, kf.equations(*measurement(m), noise=noise)["S"]


kf, S = filter_and_network()
table = tn.compare_paths(S)
print(table)
trees = {name: table[name] for name in ("sweep", "operands")}
tn.draw(trees, args.out / "contraction_trees.png", dpi=110)
kf.optimize = table.best  # the filter now finds all its paths in the winner's way

growth = {"d": [2, 4, 8, 14], "m": [1, 4, 16, 64], "updates": [0, 1, 3, 8]}
results = []
for quantity, values in growth.items():
    frames = {}
    for value in values[:2] if args.small else values:
        kf, S = filter_and_network(**{quantity: value})
        label = f"bond {max(kf.sizes.covariance_bonds)}" if quantity == "updates" else None
        frames[label or f"{quantity} = {value}"] = tn.compare_paths(S).to_dataframe()
    flops = pd.DataFrame({label: frame["flops"] for label, frame in frames.items()})
    print("\nflops", flops.to_string(float_format="{:.1e}".format, na_rep="skipped"), sep="\n")
    results.append(pd.concat(frames, names=["case"]))

pd.concat(results).drop(columns="path").to_csv(args.out / "contraction_paths.csv")
