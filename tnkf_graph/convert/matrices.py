"""Generic matrices as MPOs: the paper's section on a generic C(t)."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from tnkf_graph.arrays import Array, real_array, site_sizes, whole_number
from tnkf_graph.convert.cross import DEFAULT_MAX_BOND, require_teneva, tt_cross
from tnkf_graph.convert.sampling import SAMPLE_SIZE, Function, SampledMatrix, evaluate
from tnkf_graph.convert.sparse import Nonzeros, sparse_operator, sparse_rows
from tnkf_graph.convert.svd import check_dense_fits, paired_by_site, tt_svd
from tnkf_graph.errors import ApproximationWarning, warn
from tnkf_graph.networks.chains import MPO, MPS, Cores, operator, row_operator
from tnkf_graph.networks.linalg import one_thread, overflow_error
from tnkf_graph.networks.rounding import Rounded, Rounding

_DEFAULT_TOL = {"svd": 1e-14, "sparse": 1e-14, "cross": 1e-8}
# Checking a cross approximation reads this many entries, so a smaller matrix is read in full.
_READ_IN_FULL = 4 * SAMPLE_SIZE


def rows_to_mpo(
    matrix: Any,
    dims: Sequence[int],
    method: str | None = None,
    *,
    shape: tuple[int, int] | None = None,
    tol: float | None = None,
    max_bond: int | None = None,
    seed: int = 0,
) -> MPO:
    """The MPO of an m x N matrix such as C. A vector is one row.

    The arguments are those of `operator_to_mpo`, and a function needs `shape`. With "svd" and
    "sparse", every row is within `tol` of its own norm, whatever the sizes of the others.

    >>> rows_to_mpo(np.ones((3, 8)), [2, 2, 2]).bond_sizes()
    [1, 1]
    """
    dims = site_sizes(dims)
    method, rounding = _settings(matrix, method, tol, max_bond)
    matrix, found = _with_shape(matrix, shape)
    if len(found) != 2 or found[1] != math.prod(dims) or not found[0]:
        raise _wrong_shape(dims, f"(m, {math.prod(dims)})", found)
    m = found[0]
    if method == "cross" and math.prod(found) > _READ_IN_FULL:
        return row_operator(_crossed(matrix, dims, m, rounding, seed))

    # Rows are converted at unit length, since a sensor's units should not decide its accuracy.
    rounding = replace(rounding, tol=rounding.tol / math.sqrt(m))
    if method == "sparse":
        entries, lengths = Nonzeros.of(matrix), np.zeros(m)
        with np.errstate(over="ignore"):
            np.hypot.at(lengths, entries.rows, entries.values)
        units = entries._replace(values=entries.values / lengths[entries.rows])
        with one_thread:
            result = sparse_rows(units, m, dims, rounding)
    else:
        rows = _dense(matrix, found)
        with np.errstate(over="ignore"):
            lengths = np.hypot.reduce(rows, axis=1)
        result = tt_svd(rows / np.where(lengths, lengths, 1)[:, None], dims, rounding)
    if not np.isfinite(lengths).all():
        raise overflow_error()
    first, *others = _reported(result)
    return row_operator([first * lengths[:, None, None], *others])


def operator_to_mpo(
    matrix: Any,
    dims: Sequence[int],
    method: str | None = None,
    *,
    shape: tuple[int, int] | None = None,
    tol: float | None = None,
    max_bond: int | None = None,
    seed: int = 0,
) -> MPO:
    """The MPO of an N x N matrix such as A, within `tol` of it in the Frobenius norm.

    Args:
        matrix: An array, a SciPy sparse matrix, or a function `f(rows, columns)` that takes two
            flat integer arrays of equal length and returns the entries at those pairs.
        dims: The site sizes, whose product is N.
        method: "svd", "sparse" or "cross". By default, the one that suits `matrix`.
        shape: The shape of the matrix that a function stands for.
        tol: The relative error. By default 1e-14, and 1e-8 for "cross", which can only estimate
            it. An `ApproximationWarning` says when it is missed.
        max_bond: A cap on every bond, which overrides `tol`.
        seed: Decides which entries "cross" reads.

    >>> operator_to_mpo(scipy.sparse.eye_array(1024, k=1), [4] * 5).bond_sizes()
    [2, 2, 2, 2]
    """
    dims = site_sizes(dims)
    method, rounding = _settings(matrix, method, tol, max_bond)
    square = (math.prod(dims), math.prod(dims))
    matrix, found = _with_shape(matrix, square if shape is None and callable(matrix) else shape)
    if found != square:
        raise _wrong_shape(dims, str(square), found)
    if method == "cross" and math.prod(square) > _READ_IN_FULL:
        return operator(_crossed(matrix, dims, None, rounding, seed), "A")
    if method == "sparse":
        with one_thread:
            result = sparse_operator(Nonzeros.of(matrix), dims, rounding)
    else:
        paired = paired_by_site(_dense(matrix, square), dims)
        result = tt_svd(paired, [size**2 for size in dims], rounding)
    return operator(_reported(result), "A")


def _settings(
    matrix: Any, method: str | None, tol: float | None, max_bond: int | None
) -> tuple[str, Rounding]:
    if isinstance(matrix, MPO | MPS):
        raise TypeError("The matrix is already a network. To round it, use compress.")
    if hasattr(matrix, "matvec"):
        raise TypeError(
            "A LinearOperator gives products, and a conversion needs entries. "
            "Give an array, a sparse matrix or a function f(rows, columns)."
        )
    if method is None:
        sparse = scipy.sparse.issparse(matrix)
        method = "cross" if callable(matrix) else "sparse" if sparse else "svd"
    if not isinstance(method, str) or method not in _DEFAULT_TOL:
        raise ValueError(f"method must be 'svd', 'sparse' or 'cross', not {method!r}.")
    if method == "sparse" and callable(matrix):
        raise ValueError("method='sparse' needs a matrix. For a function use method='cross'.")
    if method == "cross":
        if not callable(matrix):
            raise ValueError(
                "method='cross' needs a function f(rows, columns). "
                "For a stored matrix leave method out, which converts it exactly."
            )
        require_teneva()
    return method, Rounding(_DEFAULT_TOL[method] if tol is None else tol, max_bond)


def _with_shape(matrix: Any, shape: Any) -> tuple[Any, tuple[int, ...]]:
    """The matrix, with a vector as one row, and its shape."""
    if shape is not None:
        if not isinstance(shape, tuple | list) or len(shape) != 2:
            raise ValueError(f"shape must be a pair (rows, columns), not {shape!r}.")
        shape = tuple(whole_number(size, "Each entry of shape") for size in shape)
    if callable(matrix):
        if shape is None:
            raise ValueError("A function needs shape=(m, N), to say how many rows it has.")
        if max(shape) >= 2**63:
            raise ValueError(
                f"f(rows, columns) gets int64 positions, which cannot count to {max(shape)}. "
                "Build the matrix with kron_sum_mpo or row_kron_mpo instead."
            )
        return matrix, shape
    if not scipy.sparse.issparse(matrix):
        matrix = real_array(matrix, "The matrix")
    if matrix.ndim < 2:
        matrix = matrix.reshape(1, -1)
    if shape not in (None, matrix.shape):
        raise ValueError(f"shape is {shape}, but the matrix has shape {matrix.shape}.")
    return matrix, matrix.shape


def _wrong_shape(dims: tuple[int, ...], expected: str, found: tuple[int, ...]) -> ValueError:
    return ValueError(f"For dims {dims} the matrix must have shape {expected}; received {found}.")


def _dense(matrix: Any, shape: tuple[int, ...]) -> Array:
    check_dense_fits(shape)
    if callable(matrix):
        rows, columns = np.indices(shape, np.int64).reshape(2, -1)
        return evaluate(matrix, rows, columns).reshape(shape)
    return real_array(matrix.toarray(), "The matrix") if scipy.sparse.issparse(matrix) else matrix


def _crossed(
    function: Function, dims: tuple[int, ...], m: int | None, rounding: Rounding, seed: int
) -> Cores:
    rng = np.random.default_rng(whole_number(seed, "seed", least=0))
    with one_thread:
        cores, error, capped = tt_cross(SampledMatrix(function, dims, m), rounding, rng)
    if error > max(rounding.tol, _DEFAULT_TOL["svd"]):
        remedy = "The function may be noisy or not smooth. Loosen tol, or try another seed"
        if capped:
            remedy = f"Raise max_bond above {rounding.max_bond or DEFAULT_MAX_BOND}, or loosen tol"
        warn(
            ApproximationWarning(
                f"Cross approximation leaves a relative error of about {error:.1e}, estimated on "
                f"fresh entries, and tol is {rounding.tol:.1e}. {remedy}."
            )
        )
    elif blank := _blank_part(cores):
        warn(
            ApproximationWarning(
                f"Cross approximation found only zeros in {blank}. It reads few entries and can "
                "miss isolated ones: give such a matrix in sparse form."
            )
        )
    return cores


def _blank_part(right_canonical: Cores) -> str:
    """Names what is zero to round-off, since no sample can confirm that it should be."""
    sizes = np.abs(right_canonical[0]).max(axis=(1, 2))
    blank = np.flatnonzero(sizes <= _DEFAULT_TOL["svd"] * sizes.max())
    if len(blank) == len(sizes):
        return "the matrix"
    return f"{len(blank)} of the rows, first in row {blank[0]}" if len(blank) else ""


def _reported(result: Rounded) -> Cores:
    if result.capped:
        warn(
            ApproximationWarning(
                f"max_bond leaves a relative error of {result.relative_error:.1e} in the matrix, "
                "more than tol. Raise max_bond to meet tol."
            )
        )
    return result.cores
