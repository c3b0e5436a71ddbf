"""Draw every network that a step contracts, in each of the three forms.

With `--out docs/images` this makes the pictures of the README and of docs/equations.md.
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

n, d = (3, 2) if args.small else (6, 4)
m, outputs, noise = 3, 2, 0.01
rng = np.random.default_rng(0)


def measurement():
    """C as d factors, as in a Volterra model, and Y."""
    U = np.c_[np.ones(m), rng.standard_normal((m, n - 1))]
    return [U] * d, rng.standard_normal((m, outputs))


for form in ("mpo", "downdate", "sqrt"):
    kf = tn.KalmanFilter([n] * d, outputs, form=form)
    for _ in range(3):  # so that the bonds have grown
        kf.update(*measurement(), noise=noise)

    # sqrt takes only a multiple of the identity. The others take any A, here one matrix per site.
    A = 0.99 if form == "sqrt" else [np.eye(n) + 0.1 * np.eye(n, k=1)] * d
    equations = kf.prediction_equations(A, noise=1e-4) | kf.equations(*measurement(), noise=noise)

    print(form)
    for name, network in equations.items():
        print(f"  {name:3}{network.num_tensors:3} tensors   {network.formula}")
    tn.draw(equations, args.out / f"equations_{form}.png", columns=2, dpi=110)
    if form == "mpo":
        tn.draw(equations["S"], args.out / "innovation_covariance.png", dpi=160)
