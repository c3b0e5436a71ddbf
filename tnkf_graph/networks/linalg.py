"""Dense factorisations as the chains need them: low overhead, and safe at any scale."""

import math
import threading
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack
from threadpoolctl import ThreadpoolController

from tnkf_graph.arrays import EPS, Array
from tnkf_graph.errors import option

# Relative size of what a few chained products and factorisations leave behind.
ROUND_OFF = 16 * EPS
_BEYOND_CACHE = 1 << 17  # entries, past which the recursive QR wins
_UPPER = np.triu(np.ones((128, 128)))


def norm(array: Array) -> float:
    """The Frobenius norm, without the overflow of squaring 1e160."""
    flat = array.ravel(order="K")
    if not flat.size:
        return 0.0
    squares = blas.ddot(flat, flat)  # several times quicker, where it is safe
    return math.sqrt(squares) if 1e-250 < squares < math.inf else float(blas.dnrm2(flat))


def qr(matrix: Array) -> tuple[Array, Array]:
    """The thin QR factorisation."""
    rank = min(matrix.shape)
    if rank >= 32 and matrix.size > _BEYOND_CACHE:
        packed, blocks, _ = lapack.dgeqrt(min(rank, 64), matrix)
        identity = np.eye(len(matrix), rank, order="F")
        isometry, _ = lapack.dgemqrt(packed[:, :rank], blocks, identity, overwrite_c=True)
        return isometry, upper_triangle(packed[:rank])
    work = 64 * matrix.shape[1]
    packed, reflectors, _, _ = lapack.dgeqrf(matrix, lwork=work)
    triangle = upper_triangle(packed[:rank])
    return lapack.dorgqr(packed[:, :rank], reflectors, lwork=work, overwrite_a=True)[0], triangle


def upper_triangle(matrix: Array) -> Array:
    """np.triu, which on a small matrix spends longer on its mask than LAPACK on the QR."""
    if max(matrix.shape) > len(_UPPER):
        return np.triu(matrix)
    return matrix * _UPPER[: len(matrix), : matrix.shape[1]]


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD, by a second LAPACK driver if the fast one does not converge."""
    if matrix.shape[0] < matrix.shape[1]:  # LAPACK is quicker on the tall transpose
        right, values, left = svd(matrix.T)
        return left.T, values, right.T
    if len(matrix) > 1000 * matrix.shape[1]:  # LAPACK's own QR step takes twice as long
        isometry, triangle = qr(matrix)
        left, values, right = svd(triangle)
        return (left.T @ isometry.T).T, values, right
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        if not np.isfinite(matrix).all():
            raise overflow_error() from None
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def left_singular(matrix: Array) -> tuple[Array, Array]:
    """The left vectors and the values of the SVD, far sooner if the matrix is wide."""
    return svd(row_root(matrix) if matrix.shape[1] > 2 * len(matrix) else matrix)[:2]


def row_root(matrix: Array, allowance: float = 0.0) -> Array:
    """A narrow R with R Rᵀ = `matrix` `matrix`ᵀ, good for cuts of the size `allowance`."""
    if matrix.shape[1] <= len(matrix):
        return matrix
    if allowance and _is_coarse(allowance, norm(matrix)):
        packed, order, rank, _ = lapack.dpstrf(matrix @ matrix.T)
        return upper_triangle(packed[:rank]).T[np.argsort(order)]
    packed = lapack.dgeqrt(min(len(matrix), 64), matrix.T)[0]
    return upper_triangle(packed[: len(matrix)]).T


def leading(matrix: Array, allowance: float) -> tuple[Array, float]:
    """Columns that span all but `allowance` of those of a matrix, and the norm that they miss."""
    if not _is_coarse(allowance, norm(matrix)):
        directions, values = left_singular(matrix)
        count = kept_rank(values, allowance)
        return directions[:, :count], norm(values[count:])
    tall = len(matrix) > matrix.shape[1]
    squares, vectors = eigh(matrix.T @ matrix if tall else matrix @ matrix.T)
    values = np.sqrt(np.maximum(squares[::-1], 0))
    count = kept_rank(values, allowance)
    vectors = vectors[:, ::-1][:, :count]
    return (matrix @ (vectors / values[:count]) if tall else vectors), norm(values[count:])


def _is_coarse(allowance: float, size: float) -> bool:
    """Whether a Gram matrix, which is quick but has half the digits, resolves `allowance`."""
    return 1e-100 < 1e-6 * size < allowance and size < 1e100


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Rising eigenvalues, and eigenvectors, of a symmetric matrix given by its upper triangle."""
    values, vectors, failed = lapack.dsyevd(matrix)
    if not failed:
        return values, vectors
    if not np.isfinite(matrix).all():
        raise overflow_error()
    return scipy.linalg.eigh(matrix, lower=False, driver="ev")


def psd_root(matrix: Array) -> Array:
    """A square R with R Rᵀ = `matrix`, which may be singular."""
    root, failed = lapack.dpotrf(matrix, lower=True)
    if not failed:
        return root
    values, vectors = eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))


def kept_rank(values: Array, allowance: float) -> int:
    """How many of the falling `values` to keep so that the rest has a norm within `allowance`."""
    if not values[0] > 0:
        return 0
    tails = np.sqrt(np.cumsum((values[::-1] / values[0]) ** 2))
    return int(np.count_nonzero(tails * values[0] > allowance))


def overflow_error() -> ValueError:
    return ValueError(
        "The numbers have overflowed float64. Scale the data and the model towards 1; "
        "if rounding is coarse (" + option("tol") + ", " + option("max_bond") + "), tighten it."
    )


class _OneThread(threading.local):
    """Runs BLAS on one thread inside a `with` block.

    A step is many small factorisations that alternate between NumPy's and SciPy's copies of BLAS,
    whose idle workers then spin against each other. A block restores only the counts that it
    has lowered itself, so blocks may nest, and overlap between threads.
    """

    def __init__(self) -> None:
        self._lowered: list[list[tuple[Any, int]]] = []

    def __enter__(self) -> None:
        counts = [(library, library.get_num_threads() or 1) for library in _blas_libraries()]
        self._lowered.append([(library, count) for library, count in counts if count > 1])
        for library, _ in self._lowered[-1]:
            library.set_num_threads(1)

    def __exit__(self, *exception: object) -> None:
        lowered = self._lowered.pop()
        for library, count in lowered:
            library.set_num_threads(count)
        for library, _ in lowered:
            # threadpoolctl 3.8 lets no other thread set the count until this one lets go.
            getattr(library, "clear_controlling_thread", lambda: None)()


@cache
def _blas_libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


one_thread = _OneThread()
