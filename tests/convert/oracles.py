"""What the conversions are compared with."""

import math

import numpy as np
import scipy.sparse
from hypothesis import strategies as st

small_dims = st.lists(st.integers(1, 5), min_size=1, max_size=4).filter(
    lambda dims: math.prod(dims) <= 60
)
seeds = st.integers(0, 2**32 - 1)


def bonds(chain):
    return [chain.bond_size(site, site + 1) for site in range(chain.L - 1)]


def row_ranks(rows, dims):
    """The smallest bonds that an m x N matrix can have, with its row index on the first site."""
    widths = [math.prod(dims[site:]) for site in range(1, len(dims))]
    return [max(1, np.linalg.matrix_rank(rows.reshape(-1, width))) for width in widths]


def operator_ranks(matrix, dims):
    """Likewise for an N x N matrix."""
    ranks = []
    for site in range(1, len(dims)):
        left, right = math.prod(dims[:site]), math.prod(dims[site:])
        unfolding = matrix.reshape(left, right, left, right).swapaxes(1, 2).reshape(left**2, -1)
        ranks.append(max(1, np.linalg.matrix_rank(unfolding)))
    return ranks


def relative_error(actual, expected):
    return np.linalg.norm(actual - expected) / np.linalg.norm(expected)


def laplacian(size):
    return scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(size, size))
