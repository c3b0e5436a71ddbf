"""The pieces that models are built from, as MPOs."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from tnkf_graph.arrays import real_array, site_sizes
from tnkf_graph.convert.kronecker import square_factors
from tnkf_graph.convert.positions import digits_of
from tnkf_graph.convert.svd import tt_svd
from tnkf_graph.limits import check_allocation
from tnkf_graph.networks import algebra
from tnkf_graph.networks.chains import (
    MPO,
    MPS,
    Cores,
    dims_of,
    kronecker_cores,
    operator,
    read_chain,
    row_operator,
)
from tnkf_graph.networks.linalg import one_thread
from tnkf_graph.networks.rounding import Rounding, rounded

_EXACT = Rounding(tol=1e-14)
_TERMS_AT_ONCE = 32


def kron_sum_mpo(terms: Iterable[Sequence[Any]]) -> MPO:
    """The MPO of a sum of Kronecker products, with minimal bonds.

    Each term has one square matrix per site, as `kron_mpo` takes.

    >>> one, second = np.eye(4), np.diff(np.eye(6), 2)[1:-1]
    >>> kron_sum_mpo([[second, one, one], [one, second, one], [one, one, second]]).bond_sizes()
    [2, 2]
    """
    products = [
        square_factors(term, f"term {number} of kron_sum_mpo") for number, term in enumerate(terms)
    ]
    sizes = list(dict.fromkeys(tuple(map(len, factors)) for factors in products))
    if not sizes:
        raise ValueError("kron_sum_mpo needs at least one term.")
    if len(sizes) > 1:
        raise ValueError(
            f"All terms must have the same site sizes; received {sizes[0]} and {sizes[1]}. "
            "Give an identity matrix for a site that a term leaves alone."
        )
    chains = [kronecker_cores(factors) for factors in products]
    total: list[Cores] = []
    with one_thread:
        for start in range(0, len(chains), _TERMS_AT_ONCE):
            both = algebra.added(*total, *chains[start : start + _TERMS_AT_ONCE])
            total = [rounded(both, _EXACT).cores]
    return operator(total[0], "A")


def diagonal_mpo(diagonal: Any, dims: Sequence[int] | None = None) -> MPO:
    """The MPO of a diagonal matrix, such as W with a variance for each state.

    Args:
        diagonal: An MPS, or an array of shape (N,) or `dims`. An array (N, l), or an MPS with an
            extra index, gives one matrix per output.
        dims: The site sizes, which an array needs.

    >>> diagonal_mpo(np.arange(16), [2, 2, 2, 2]).bond_sizes()
    [2, 2, 2]
    """
    vectors = _of_mps(diagonal, dims) if isinstance(diagonal, MPS) else _of_array(diagonal, dims)
    check_allocation(
        sum(core.size * core.shape[1] for core in vectors), "The diagonal MPO", "Use smaller sites"
    )
    cores = [core[:, :, None] * np.eye(core.shape[1])[:, :, None] for core in vectors]
    flat = [core.reshape(len(core), -1, core.shape[3]) for core in cores]
    return operator(flat, "W", per_output=len(flat[0]) > 1)


def point_sensors(indices: Any, dims: Sequence[int]) -> MPO:
    """The m x N MPO whose rows each read one entry of the state, exact and with minimal bonds.

    Args:
        indices: As in `KalmanFilter.entries`: flat positions or a slice, or a tuple with the
            positions on each site. Positions may pass the range of int64.
        dims: The site sizes.

    >>> to_dense(point_sensors([0, 5], [2, 3])).argmax(axis=1)
    array([0, 5])
    """
    dims = site_sizes(dims)
    digits = digits_of(indices, dims).reshape(-1, len(dims))
    if not len(digits):
        raise ValueError("point_sensors needs at least one index.")
    # Sensors that agree on all later sites share a state of the bond.
    cores: Cores = []
    states, right = np.zeros(len(digits), np.intp), 1
    for site in reversed(range(len(dims))):
        ones = digits[:, site] * right + states
        if site:
            ones, states = np.unique(ones, return_inverse=True)
        check_allocation(
            len(ones) * dims[site] * right, f"{len(digits)} sensors", "Take fewer in one update"
        )
        core = np.zeros((len(ones), dims[site] * right))
        core[np.arange(len(ones)), ones] = 1
        cores.insert(0, core.reshape(len(ones), dims[site], right))
        right = len(ones)
    return row_operator(cores)


def _of_mps(diagonal: MPS, dims: Sequence[int] | None) -> Cores:
    found = dims_of(diagonal)
    if dims is not None and site_sizes(dims) != found:
        raise ValueError(f"dims is {site_sizes(dims)}, but the MPS has sites of sizes {found}.")
    first, *others = read_chain(diagonal, "The diagonal")[0]
    return [first.reshape(-1, *first.shape[-2:]), *others]


def _of_array(diagonal: Any, dims: Sequence[int] | None) -> Cores:
    if isinstance(diagonal, MPO):
        raise TypeError("diagonal_mpo takes the diagonal as an array or an MPS, not an MPO.")
    if dims is None:
        raise ValueError("diagonal_mpo needs dims to cut an array into sites.")
    array, dims = real_array(diagonal, "The diagonal"), site_sizes(dims)
    size = math.prod(dims)
    if array.shape != dims and not (array.shape[:1] == (size,) and array.ndim < 3 and array.size):
        raise ValueError(
            f"The diagonal must have shape ({size},), ({size}, l) or {dims}; "
            f"received {array.shape}."
        )
    return tt_svd(array.reshape(size, -1).T, dims, _EXACT).cores
