"""The chain of a sparse matrix, from its nonzero blocks alone.

The paper's third conversion writes each nonzero block as a chain and adds them, which gives a bond
for every block. Here the blocks are rounded as they are gathered. From the last site back, each
is held by its coordinates in the cores made so far, and blocks that differ only on the next site
join into one. That is TT-SVD without the rows of zeros, so the bonds are the same.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.linalg import lapack

from tnkf_graph.arrays import Array, Mask, real_array
from tnkf_graph.convert.svd import BLOCK_ROWS, Cuts
from tnkf_graph.limits import check_allocation
from tnkf_graph.networks.chains import Cores, zero_cores
from tnkf_graph.networks.linalg import norm
from tnkf_graph.networks.rounding import Rounded, Rounding

Integers = NDArray[np.integer[Any]]

_BLOCK_NUMBERS = 1 << 20
_WIDEST_BOND = 1000  # past this a conversion takes minutes, and no filter could use its result
_REMEDY = "Use smaller sites, or set max_bond or a looser tol if the matrix has little structure"


class Nonzeros(NamedTuple):
    """The entries of a matrix that are not zero, each once."""

    rows: Integers
    columns: Integers
    values: Array

    @classmethod
    def of(cls, matrix: Any) -> "Nonzeros":
        entries = scipy.sparse.coo_array(matrix, copy=True)
        entries.sum_duplicates()
        entries.eliminate_zeros()
        bad = np.flatnonzero(~np.isfinite(entries.data))
        if bad.size:
            place = (int(entries.row[bad[0]]), int(entries.col[bad[0]]))
            raise ValueError(
                f"The matrix has {entries.data[bad[0]]} at {place}. It must be finite."
            )
        return cls(entries.row, entries.col, real_array(entries.data, "The matrix"))


def sparse_rows(entries: Nonzeros, m: int, dims: Sequence[int], rounding: Rounding) -> Rounded:
    """The stack of the m rows of a matrix."""
    digits = [entries.rows, *_digits(entries.columns, dims)]
    return _chain(digits, entries.values, m, dims, rounding)


def sparse_operator(entries: Nonzeros, dims: Sequence[int], rounding: Rounding) -> Rounded:
    """The cores of an N x N matrix."""
    sites = zip(_digits(entries.rows, dims), _digits(entries.columns, dims), dims, strict=True)
    digits: list[Integers] = [np.zeros(len(entries.values), np.uint8)]
    digits += [i.astype(np.min_scalar_type(n * n)) * n + j for i, j, n in sites]
    return _chain(digits, entries.values, 1, [n * n for n in dims], rounding)


def _digits(positions: Integers, dims: Sequence[int]) -> list[Integers]:
    """Each site's digits in the smallest type, since there are d of them for every entry."""
    digits = []
    for size in reversed(dims):
        positions, digit = np.divmod(positions, size)
        digits.append(digit.astype(np.min_scalar_type(size)))
    return digits[::-1]


def _chain(
    digits: list[Integers], values: Array, lead: int, legs: Sequence[int], rounding: Rounding
) -> Rounded:
    """The stack with these entries. `digits` has their places on the lead, then on each site."""
    check_allocation(max(lead * legs[0], *legs), f"A core with {max(legs):,} entries", _REMEDY)
    cuts = Cuts(norm(values), len(legs) - 1, rounding)
    if not len(values):
        return cuts.result(zero_cores(legs, lead))
    widest = max(_WIDEST_BOND, lead)
    if (rounding.max_bond or 0) <= widest and _is_scattered(digits, values, rounding.tol, widest):
        raise ValueError(
            f"This matrix needs a bond of more than {widest:,}: on these sites its entries are "
            "too scattered or irregular for a tensor network. Number the states so that "
            "neighbours are close, as on a grid, or use a filter that works on sparse matrices. "
            f"To convert it all the same, which is slow, give a max_bond above {widest:,}."
        )
    order = np.lexsort(digits[::-1])
    shared = _digits_shared_with_previous(digits, order)
    coordinates = values[order, None]
    cores: Cores = []
    for site in range(len(legs) - 1, 0, -1):
        opens = shared <= site
        unfolding = _Unfolding(opens, digits[site + 1][order], coordinates)
        basis = cuts.basis(unfolding.blocks())
        shape = (len(basis), legs[site], coordinates.shape[1])
        order, shared = order[opens], shared[opens]
        check_allocation(
            len(basis) * (2 * len(order) + shape[1] * shape[2]) + coordinates.size,
            f"A core of shape {shape} for {len(order):,} nonzero blocks",
            _REMEDY,
        )
        cores.insert(0, np.zeros(shape))
        cores[0][:, unfolding.used] = basis.reshape(len(basis), -1, shape[2])
        coordinates = np.vstack([block @ basis.T for block in unfolding.blocks()])
    shape = (lead, legs[0], coordinates.shape[1])
    check_allocation(2 * lead * shape[1] * shape[2], f"A first core of shape {shape}", _REMEDY)
    first = np.zeros(shape)
    first[digits[0][order], digits[1][order]] = coordinates
    return cuts.result([first, *cores])


def _is_scattered(digits: list[Integers], values: Array, tol: float, bond: int) -> bool:
    """Whether the middle bond surely passes `bond`, by the rank of a sample of its unfolding."""
    if len(digits) < 3 or len(values) <= bond:
        return False
    bits = np.cumsum([math.log2(int(digit.max()) + 1) for digit in digits])
    cut = 2 + int(np.abs(bits[1:-1] - bits[-1] / 2).argmin())
    rows, columns = _numbered(digits[:cut]), _numbered(digits[cut:])
    for rank in (bond // 20, bond):  # a matrix with structure fails the small trial at once
        drawn = np.random.default_rng(0).integers(len(values), size=2 * rank)
        inside = np.isin(rows, rows[drawn]) & np.isin(columns, columns[drawn])
        places = [np.unique(side[inside], return_inverse=True)[1] for side in (rows, columns)]
        sample = scipy.sparse.coo_array((values[inside] / norm(values), places))
        check_allocation(3 * max(sample.shape) ** 2, "Estimating the matrix's bonds", _REMEDY)
        dense = sample.toarray()
        gram = dense @ dense.T
        if lapack.dpstrf(gram, tol=max(tol**2, 1e-10 * gram.max()))[2] <= rank:
            return False
    return True


def _numbered(digits: list[Integers]) -> Integers:
    """A number for each entry's digits. Past 2⁶⁴ it wraps around, and serves as a hash."""
    numbers = np.zeros(len(digits[0]), np.uint64)
    for digit in digits:
        numbers *= np.uint64((int(digit.max()) + 1) | 1)
        numbers += digit.astype(np.uint64)
    return numbers


def _digits_shared_with_previous(digits: list[Integers], order: Integers) -> Integers:
    """How many leading digits each entry has in common with the one before it in `order`."""
    shared = np.zeros(len(order), np.int32)
    same = np.ones(len(order) - 1, bool)
    for digit in digits:
        ordered = digit[order]
        same &= ordered[1:] == ordered[:-1]
        shared[1:] += same
    return shared


class _Unfolding:
    """A matrix with a row for each run of blocks, and columns for the digits that are `used`.

    Args:
        opens: Whether each block is the first of a run.
        digits: Each block's place on this site.
        coordinates: Each block in the cores of the later sites.
    """

    def __init__(self, opens: Mask, digits: Integers, coordinates: Array) -> None:
        self.used = np.unique(digits)
        self._opens, self._digits, self._coordinates = opens, digits, coordinates

    def blocks(self) -> Iterator[Array]:
        rank = self._coordinates.shape[1]
        height = min(BLOCK_ROWS, max(16, _BLOCK_NUMBERS // (len(self.used) * rank)))
        for start, stop in pairwise([*np.flatnonzero(self._opens)[::height], len(self._opens)]):
            rows = np.cumsum(self._opens[start:stop]) - 1
            columns = np.searchsorted(self.used, self._digits[start:stop])
            block = np.zeros((rows[-1] + 1, len(self.used), rank))
            block[rows, columns] = self._coordinates[start:stop]
            yield block.reshape(len(block), -1)
