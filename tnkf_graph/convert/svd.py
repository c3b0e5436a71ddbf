"""TT-SVD: the chain of a dense array, by one SVD per bond."""

import math
from collections.abc import Sequence

from tnkf_graph.arrays import Array
from tnkf_graph.limits import check_allocation
from tnkf_graph.networks.chains import Cores
from tnkf_graph.networks.linalg import ROUND_OFF, kept_rank, norm, svd
from tnkf_graph.networks.rounding import Rounded, Rounding


def tt_svd(vectors: Array, legs: Sequence[int], rounding: Rounding) -> Rounded:
    """The stack of the rows of `vectors`, each cut into sites of the sizes `legs`."""
    check_allocation(
        3 * vectors.size,
        f"TT-SVD of a matrix of shape {vectors.shape}",
        "Use method='sparse' or 'cross', or row_kron_mpo or kron_mpo if it has that structure",
    )
    size = norm(vectors)
    allowed = max(rounding.tol, ROUND_OFF) * size
    cores: Cores = []
    dropped = []
    rest, right = vectors, 1
    for leg in legs[:0:-1]:
        left, values, core = svd(rest.reshape(-1, leg * right))
        rank = max(1, kept_rank(values, allowed / math.sqrt(len(legs) - 1)))
        rank = min(rank, rounding.max_bond or rank)
        dropped.append(norm(values[rank:]))
        cores.insert(0, core[:rank].reshape(rank, leg, right))
        rest, right = left[:, :rank] * values[:rank], rank
    discarded = math.hypot(*dropped)
    first = rest.reshape(len(vectors), legs[0], right).copy()
    return Rounded([first, *cores], discarded, size, discarded > allowed * (1 + 1e-9))


def paired_by_site(matrix: Array, dims: Sequence[int]) -> Array:
    """An N x N matrix as one row, with each site's row and column index side by side."""
    sizes = [size for size in dims if size > 1]  # NumPy allows only so many axes
    order = [axis for site in range(len(sizes)) for axis in (site, len(sizes) + site)]
    return matrix.reshape(2 * sizes).transpose(order).reshape(1, -1)
