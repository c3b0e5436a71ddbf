"""Generic matrices as MPOs: the paper's section on a generic C(t)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tnkf_graph.arrays import real_array, site_sizes
from tnkf_graph.convert.svd import paired_by_site, tt_svd
from tnkf_graph.errors import ApproximationWarning, warn
from tnkf_graph.networks.chains import MPO, Cores, operator, row_operator
from tnkf_graph.networks.rounding import Rounded, Rounding


def rows_to_mpo(
    matrix: Any,
    dims: Sequence[int],
    method: str = "svd",
    *,
    tol: float = 1e-14,
    max_bond: int | None = None,
) -> MPO:
    """The MPO of an m x N matrix such as C, within `tol` of it in the Frobenius norm."""
    dims = site_sizes(dims)
    rows = np.atleast_2d(real_array(matrix, "The matrix"))
    if rows.ndim != 2 or rows.shape[1] != math.prod(dims) or not len(rows):
        raise ValueError(
            f"For dims {dims} the matrix must have shape (m, {math.prod(dims)}); "
            f"received {rows.shape}."
        )
    return row_operator(_reported(tt_svd(rows, dims, Rounding(tol, max_bond))))


def operator_to_mpo(
    matrix: Any,
    dims: Sequence[int],
    method: str = "svd",
    *,
    tol: float = 1e-14,
    max_bond: int | None = None,
) -> MPO:
    """The MPO of an N x N matrix such as A, within `tol` of it in the Frobenius norm."""
    dims = site_sizes(dims)
    square = real_array(matrix, "The matrix")
    if square.shape != (math.prod(dims),) * 2:
        raise ValueError(
            f"For dims {dims} the matrix must have shape {(math.prod(dims),) * 2}; "
            f"received {square.shape}."
        )
    legs = [size**2 for size in dims]
    result = tt_svd(paired_by_site(square, dims), legs, Rounding(tol, max_bond))
    return operator(_reported(result), "A")


def _reported(result: Rounded) -> Cores:
    if result.capped:
        warn(
            ApproximationWarning(
                f"max_bond leaves a relative error of {result.relative_error:.1e} in the matrix, "
                "more than tol. Raise max_bond to meet tol."
            )
        )
    return result.cores
