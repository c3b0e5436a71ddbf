"""The paper's Table 1: Algorithm 1 against TT-SVD, for a 100 x 10 matrix U repeated d times."""

import argparse
from time import process_time
from timeit import repeat

import numpy as np

import tnkf_graph as tn

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="run at a small size")
args = parser.parse_args()
degrees = range(2, 4 if args.small else 8)
largest_dense = 6  # at d = 7 the matrix that TT-SVD needs is 8 GB
U = np.random.default_rng(0).standard_normal((100, 10))


def seconds(convert, *arguments):
    return np.median(repeat(lambda: convert(*arguments), timer=process_time, number=1, repeat=3))


print(f"{'d':>2}{'TT-SVD, s':>12}{'Algorithm 1, s':>16}{'error':>8}  bonds")
matrix = U
for d in degrees:
    C, dense_time, error = tn.row_kron_mpo(U, degree=d), "", ""
    if d <= largest_dense:
        matrix = (U[:, :, None] * matrix[:, None, :]).reshape(len(U), -1)
        dense_time = f"{seconds(tn.rows_to_mpo, matrix, [10] * d):.4f}"
        error = f"{np.linalg.norm(tn.to_dense(C) - matrix) / np.linalg.norm(matrix):.0e}"
    print(
        f"{d:2}{dense_time:>12}{seconds(tn.row_kron_mpo, U, d):16.4f}{error:>8}  {C.bond_sizes()}"
    )
