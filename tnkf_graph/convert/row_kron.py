"""Algorithm 1 of the paper: the MPO of a row-wise Kronecker product, built without forming it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tnkf_graph.arrays import EPS, Array, real_array, whole_number
from tnkf_graph.errors import option
from tnkf_graph.limits import check_allocation
from tnkf_graph.networks.chains import MPO, Cores, row_operator
from tnkf_graph.networks.linalg import eigh, one_thread, overflow_error, svd

_REMEDY = "Use fewer rows at a time, or " + option("form", "sqrt") + ", which works on the factors"


def row_kron_mpo(factors: Any, degree: int | None = None) -> MPO:
    """The m x N MPO whose row i is U₁[i] ⊗ … ⊗ U_d[i], exact and with minimal bonds.

    Args:
        factors: One (m, n) matrix that is repeated `degree` times, or a list of d matrices with
            m rows each and any widths. A vector is one row.
        degree: How often the single factor is repeated.

    >>> row_kron_mpo(np.ones((1, 6)), degree=4).bond_sizes()  # Lemma 1: one row has rank 1
    [1, 1, 1]
    """
    if degree is not None:
        check_allocation(
            200 * whole_number(degree, "degree"), f"{degree} sites", "Lower the degree"
        )
        factors = [factors] * degree
    elif not isinstance(factors, list | tuple):
        raise ValueError("Give degree= with a single factor, or a list with one factor per site.")
    with one_thread:
        return row_operator(algorithm_1(checked_factors(factors)))


def checked_factors(factors: Sequence[Any]) -> list[Array]:
    """The factors as finite matrices with equally many rows. A repeated one stays one object."""
    arrays = per_site(lambda factor: np.atleast_2d(real_array(factor, "A factor of C")), [*factors])
    if not arrays or any(a.ndim != 2 or not a.size or len(a) != len(arrays[0]) for a in arrays):
        raise ValueError(
            "The factors of C must be matrices with the same number of rows, at least one; "
            f"received the shapes {[array.shape for array in arrays]}."
        )
    return arrays


def per_site(function: Callable[..., Array], *columns: Sequence[Any]) -> list[Array]:
    """`function` of each site's arguments, evaluated once for a run of sites that share them."""
    if len(columns) == 1 and len(set(map(id, columns[0]))) == 1:
        return [function(columns[0][0])] * len(columns[0])
    results: list[Array] = []
    previous = None
    for arguments in zip(*columns, strict=True):
        key = tuple(map(id, arguments))
        results.append(results[-1] if key == previous else function(*arguments))
        previous = key
    return results


def algorithm_1(factors: Sequence[Array], weights: Array | None = None) -> Cores:
    """The stack of rows of U₁ ⊙ … ⊙ U_d, or of `weights` times that matrix.

    It differs from the paper's listing in cost alone. The paper's T repeats each row of an
    m x (n r) matrix V, scaled by U's entries, so the SVD of V gives the same core. And once the m
    rows are independent they stay so, and the remaining cores need no SVD at all.
    """
    m = len(factors[0])
    # On unit rows the rank does not depend on their sizes, so each is exact by itself.
    lengths = per_site(lambda factor: np.hypot.reduce(factor, axis=1), factors)
    alive = np.all(lengths, axis=0)
    units = per_site(lambda f, n: f * (alive / np.where(alive, n, 1))[:, None], factors, lengths)
    with np.errstate(over="ignore"):
        sizes = np.prod(lengths, axis=0)
    if not np.isfinite(sizes).all():
        raise overflow_error()

    cores: Cores = []
    carry, independent = np.ones((m, 1)), m == 1
    for unit in units[:0:-1]:
        n, rank = unit.shape[1], carry.shape[1]
        check_allocation(4 * m * n * rank, f"Algorithm 1 on {m} rows at a bond of {rank}", _REMEDY)
        rows = (unit[:, :, None] * carry[:, None, :]).reshape(m, n * rank)
        independent = independent or _clearly_independent(rows)
        if independent:
            carry, core = np.eye(m), rows
        else:
            left, values, right = svd(rows)
            kept = max(1, np.count_nonzero(values > values[0] * EPS * np.sqrt(sum(rows.shape))))
            carry, core = left[:, :kept] * values[:kept], right[:kept]
        cores.insert(0, core.reshape(-1, n, rank))

    first = units[0] * sizes[:, None]
    shape = (m if weights is None else len(weights), first.shape[1], carry.shape[1])
    check_allocation(2 * shape[0] * shape[1] * shape[2], f"A first core of shape {shape}", _REMEDY)
    if weights is None:
        return [first[:, :, None] * carry[:, None, :], *cores]
    return [np.stack([(weights * column) @ carry for column in first.T], axis=1), *cores]


def _clearly_independent(rows: Array) -> bool:
    """Whether unit rows have full rank by a margin that their Gram matrix can still resolve."""
    return len(rows) <= rows.shape[1] and bool(eigh(rows @ rows.T)[0][0] > 1e-6)
