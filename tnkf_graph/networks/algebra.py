"""Exact operations on cores: sums, changes of gauge, and reading entries."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from tnkf_graph.arrays import Array
from tnkf_graph.limits import SMALLER_BONDS, check_allocation
from tnkf_graph.networks.chains import Cores
from tnkf_graph.networks.linalg import qr

# core(site, carry, side): a chain's core with the matrix `carry` already applied on that side.
LazyCores = Callable[[int, Array | None, str], Array]


def lazy(cores: Sequence[Array]) -> LazyCores:
    def core(site: int, carry: Array | None, side: str) -> Array:
        if carry is None:
            return cores[site]
        return times_left(carry, cores[site]) if side == "left" else times_right(cores[site], carry)

    return core


def times_left(matrix: Array, core: Array) -> Array:
    return (matrix @ core.reshape(len(core), -1)).reshape(len(matrix), *core.shape[1:])


def times_right(core: Array, matrix: Array) -> Array:
    return (core.reshape(-1, core.shape[-1]) @ matrix).reshape(*core.shape[:-1], -1)


def combined(weights: Array, cores: Sequence[Array]) -> Cores:
    """The stack whose vectors are `weights` times those of the stack `cores`."""
    return [times_left(weights, cores[0]), *cores[1:]]


def added(*chains: Sequence[Array]) -> Cores:
    """The sum of chains, whose bonds add up."""
    return _direct_sum(chains, shared_lead=True)


def concatenated(*stacks: Sequence[Array]) -> Cores:
    """One stack with the vectors of all, in order."""
    return _direct_sum(stacks, shared_lead=False)


def transposed(cores: Sequence[Array]) -> Cores:
    """The transpose of an operator. (quimb's `.H` only conjugates.)"""
    return [_as_matrices(core).swapaxes(1, 2).reshape(core.shape) for core in cores]


def symmetrised(cores: Sequence[Array]) -> Cores:
    return combined(np.array([[0.5]]), added(cores, transposed(cores)))


def asymmetry(cores: Sequence[Array]) -> float:
    """A cheap hint of how far an operator is from symmetric: aᵀ P b against bᵀ P a, relatively."""
    ends = np.ones((2, 1, 1))
    for core in reversed(cores):
        size = math.isqrt(core.shape[1])
        probes = np.cos([np.arange(size), 1.3 * np.arange(size) + 0.4])
        halves = (probes @ core.reshape(len(core), size, -1)).reshape(len(core), 2, size, -1)
        ends = np.einsum("apnb,pn->pab", halves, probes[::-1]) @ ends
        ends /= np.abs(ends).max() or 1.0
    return float(np.abs(ends[0] - ends[1]).max())


def diagonal(cores: Sequence[Array]) -> Cores:
    """The diagonal of an operator, as a stack."""
    return [np.einsum("aiib->aib", _as_matrices(core)) for core in cores]


def entry_sum(cores: Sequence[Array]) -> Array:
    """The sum of all entries of each vector of a stack."""
    total = np.ones(1)
    for core in reversed(cores):
        total = core.sum(axis=1) @ total
    return total


def squared_norms(cores: Sequence[Array]) -> Array:
    """The squared norm of each vector of a stack."""
    gram = np.ones((1, 1))
    for core in cores[:0:-1]:
        gram = times_right(core, gram).reshape(len(core), -1) @ core.reshape(len(core), -1).T
    return np.abs((times_right(cores[0], gram) * cores[0]).sum(axis=(1, 2)))


def entries(cores: Sequence[Array], digits: NDArray[np.intp]) -> Array:
    """Entries (count, lead) of a stack. Each row of `digits` holds one position on every site."""
    values = cores[-1][:, digits[:, -1], 0].T
    for site in reversed(range(len(cores) - 1)):
        core, following = cores[site], values
        values = np.empty((len(digits), len(core)))
        for digit in np.unique(digits[:, site]):
            chosen = digits[:, site] == digit
            values[chosen] = following[chosen] @ core[:, digit].T
    return values


def left_canonical(cores: Sequence[Array], stop: int | None = None) -> Cores:
    """The same chain, with every core before site `stop` (the last) an isometry from the left."""
    cores = list(cores)
    for site in range(len(cores) - 1 if stop is None else stop):
        left, legs, _ = cores[site].shape
        isometry, triangle = qr(cores[site].reshape(left * legs, -1))
        cores[site] = isometry.reshape(left, legs, -1)
        cores[site + 1] = times_left(triangle, cores[site + 1])
    return cores


def right_canonical(core_at: LazyCores, sites: int) -> Cores:
    """The cores of a chain, with every one after the first an isometry from the right."""
    carry, tail = right_canonical_tail(core_at, sites)
    return [core_at(0, carry, "right"), *tail]


def right_canonical_tail(core_at: LazyCores, sites: int) -> tuple[Array | None, Cores]:
    """The matrix that the first core has still to take in, and the isometries after it."""
    cores, carry = [], None
    for site in range(sites - 1, 0, -1):
        core = core_at(site, carry, "right")
        isometry, triangle = qr(core.reshape(len(core), -1).T)
        cores.append(isometry.T.reshape(-1, *core.shape[1:]))
        carry = triangle.T
    return carry, cores[::-1]


def _as_matrices(core: Array) -> Array:
    size = math.isqrt(core.shape[1])
    return core.reshape(len(core), size, size, -1)


def _direct_sum(chains: Sequence[Sequence[Array]], shared_lead: bool) -> Cores:
    last = len(chains[0]) - 1
    cores = []
    for site, parts in enumerate(zip(*chains, strict=True)):
        share_left, share_right = shared_lead and site == 0, site == last
        left = len(parts[0]) if share_left else sum(len(part) for part in parts)
        right = 1 if share_right else sum(part.shape[2] for part in parts)
        shape = (left, parts[0].shape[1], right)
        check_allocation(
            3 * math.prod(shape),
            f"A sum of networks with a core of shape {shape}",
            SMALLER_BONDS,
        )
        core, row, column = np.zeros(shape), 0, 0
        for part in parts:
            core[row : row + len(part), :, column : column + part.shape[2]] += part
            row += 0 if share_left else len(part)
            column += 0 if share_right else part.shape[2]
        cores.append(core)
    return cores
