"""TT-SVD: the chain of a dense array, by one SVD per bond."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from tnkf_graph.arrays import EPS, Array
from tnkf_graph.limits import check_allocation
from tnkf_graph.networks.chains import Cores
from tnkf_graph.networks.linalg import ROUND_OFF, kept_rank, norm, overflow_error, svd
from tnkf_graph.networks.rounding import Rounded, Rounding

# A sum of more terms than this leaves round-off that would pass for structure.
BLOCK_ROWS = 1024


def tt_svd(vectors: Array, legs: Sequence[int], rounding: Rounding) -> Rounded:
    """The stack of the rows of `vectors`, each cut into sites of the sizes `legs`."""
    check_dense_fits(vectors.shape)
    cuts = Cuts(norm(vectors), len(legs) - 1, rounding)
    cores: Cores = []
    rest, right = vectors, 1
    for leg in legs[:0:-1]:
        rest = rest.reshape(-1, leg * right)
        height = max(BLOCK_ROWS, 8 * rest.shape[1])
        basis = cuts.basis(rest[top : top + height] for top in range(0, len(rest), height))
        cores.insert(0, basis.reshape(-1, leg, right))
        rest, right = rest @ basis.T, len(basis)
    return cuts.result([rest.reshape(len(vectors), legs[0], right).copy(), *cores])


def check_dense_fits(shape: tuple[int, ...]) -> None:
    check_allocation(
        4 * math.prod(shape),
        f"TT-SVD of a matrix of shape {shape}",
        "Use method='sparse' or 'cross', or row_kron_mpo or kron_mpo if it has that structure",
    )


def paired_by_site(matrix: Array, dims: Sequence[int]) -> Array:
    """An N x N matrix as one row, with each site's row and column index side by side."""
    sizes = [size for size in dims if size > 1]  # NumPy allows only so many axes
    order = [axis for site in range(len(sizes)) for axis in (site, len(sizes) + site)]
    return matrix.reshape(2 * sizes).transpose(order).reshape(1, -1)


class Cuts:
    """Chooses the bonds of one chain of norm `size`, and keeps account of what they leave out."""

    def __init__(self, size: float, bonds: int, rounding: Rounding) -> None:
        if not math.isfinite(size):
            raise overflow_error()
        self._size, self._max_bond = size, rounding.max_bond
        self._allowed = max(rounding.tol, ROUND_OFF) * size
        self._share = self._allowed / math.sqrt(max(1, bonds))
        self._discarded = 0.0

    def basis(self, blocks: Iterable[Array]) -> Array:
        """Orthonormal rows that span the rows of an unfolding, which comes a block at a time."""
        values, directions = _row_space(blocks)
        rank = max(1, kept_rank(values, self._share))
        rank = min(rank, self._max_bond or rank)
        self._discarded = math.hypot(self._discarded, norm(values[rank:]))
        return directions[:rank].copy()

    def result(self, cores: Cores) -> Rounded:
        capped = self._discarded > self._allowed * (1 + 1e-9)
        return Rounded(cores, self._discarded, self._size, capped)


def _row_space(blocks: Iterable[Array]) -> tuple[Array, Array]:
    """The singular values and right vectors of the blocks, one above the other.

    Blocks merge in pairs, so round-off grows with the logarithm of their number, and each merge
    is as small as the rank so far.
    """
    waiting: list[tuple[Array, Array]] = []
    for count, block in enumerate(blocks, start=1):
        waiting.append(_above_round_off(block))
        for _ in range((count & -count).bit_length() - 1):
            waiting[-2:] = [_merged(waiting[-2:])]
    return waiting[0] if len(waiting) == 1 else _merged(waiting)


def _merged(spaces: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    return _above_round_off(np.vstack([values[:, None] * vectors for values, vectors in spaces]))


def _above_round_off(block: Array) -> tuple[Array, Array]:
    check_allocation(
        6 * block.size,
        f"An SVD of shape {block.shape}",
        "The matrix has little structure on these sites. Set max_bond or a looser tol",
    )
    tall = len(block) > block.shape[1]
    _, values, directions = svd(np.asarray(np.linalg.qr(block, mode="r")) if tall else block)
    # A stencil repeats its entries, so its round-off adds up in step and not as a random walk.
    growth = max(math.sqrt(max(BLOCK_ROWS, *block.shape)), min(block.shape) / 4)
    rank = max(1, kept_rank(values, EPS * growth * norm(values)))
    return values[:rank], directions[:rank]
