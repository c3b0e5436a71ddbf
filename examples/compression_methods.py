"""Compare quimb's compression methods on the paper's second experiment: time, bonds and error."""

import argparse
import time
import warnings
from functools import reduce

import numpy as np

import tnkf_graph as tn

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="run at a small size")
parser.add_argument("--form", default="downdate", help="or mpo, which takes a few minutes")
args = parser.parse_args()
degree, memory, steps, cap = (3, 2, 3, 3) if args.small else (4, 5, 26, 18)
m, noise = 5, 1e-8

rng = np.random.default_rng(0)
h, u = rng.standard_normal(memory + 1), rng.standard_normal(m * steps + memory - 1)
rows = np.c_[np.ones(m * steps), np.lib.stride_tricks.sliding_window_view(u, memory)[:, ::-1]]
y = (rows @ h) ** degree + np.sqrt(noise) * rng.standard_normal(len(rows))

# The dense filter's mean, from an SVD so that no digits are lost.
C = np.array([reduce(np.kron, [row] * degree) for row in rows])
left, values, right = np.linalg.svd(C, full_matrices=False)
exact = right.T @ (values / (values**2 + noise) * (left.T @ y))

warnings.simplefilter("ignore", tn.FilterWarning)  # the table says what each method has lost
print("| `compression` | Median step, ms | Widest bond of M, of the covariance ", end="")
print(f"| Most discarded | Error of the mean | P cut to a bond of {cap}: ms, error |")
print("|---" * 6 + "|")
covariance = None
for method in ("direct", "dm", "zipup", "fit", "src"):
    kf = tn.KalmanFilter([memory + 1] * degree, form=args.form, compression=method, record=True)
    seconds = []
    for t in range(0, len(rows), m):
        began = time.process_time()
        kf.update([rows[t : t + m]] * degree, y[t : t + m], noise)
        seconds.append(time.process_time() - began)
        if covariance is None and kf.steps == 2:
            covariance = kf.covariance_of()
    began = time.process_time()
    cut = tn.compress(covariance, max_bond=cap, compression=method)[1]
    cells = (
        f"`{method}`",
        f"{1e3 * np.median(seconds):.1f}",
        f"{max(kf.sizes.mean_bonds)}, {max(kf.sizes.covariance_bonds)}",
        f"{max(max(record.discarded.values()) for record in kf.records):.0e}",
        f"{np.linalg.norm(tn.to_dense(kf.mean)[:, 0] - exact) / np.linalg.norm(exact):.0e}",
        f"{1e3 * (time.process_time() - began):.0f}, {cut:.3f}",
    )
    print("|", " | ".join(cells), "|", flush=True)
