"""A stack whose lead has a small core of its own, between the first site and the second.

On a grid each site is a whole axis, and a first core (columns, n, bond) is large. But smooth
columns, or a few point sensors, span little of that axis. So the axis keeps a frame U (n, b), and
the core shrinks to (columns, b, bond). For two sites this is the Tucker format.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tnkf_graph.arrays import Array
from tnkf_graph.networks import algebra, frames
from tnkf_graph.networks.chains import MPS, Cores, cores_of
from tnkf_graph.networks.linalg import leading, norm, qr, row_root
from tnkf_graph.networks.rounding import Rounded, Rounding, rounded

LEAST_SITE = 17  # on a smaller first site, a frame costs more calls than it saves in arithmetic


class Tucker(NamedTuple):
    """The vectors (U ⊗ I) `stack`, for an isometry U. Without a `frame`, U is the identity."""

    stack: MPS
    frame: Array | None = None

    def expanded(self) -> Cores:
        """The cores of the vectors themselves."""
        return expanded(cores_of(self.stack), self.frame)

    def entries(self, digits: NDArray[np.intp]) -> Array:
        cores = cores_of(self.stack)
        if self.frame is None:
            return algebra.entries(cores, digits)
        used, places = np.unique(digits[:, 0], return_inverse=True)
        return algebra.entries(expanded(cores, self.frame[used]), np.c_[places, digits[:, 1:]])


def expanded(cores: Sequence[Array], frame: Array | None) -> Cores:
    return [cores[0] if frame is None else frame @ cores[0], *cores[1:]]


def widths(cores: Sequence[Array]) -> tuple[int, ...]:
    """b, and then the bonds."""
    return (cores[0].shape[1], *(len(core) for core in cores[1:]))


def merge(
    base: Cores, frame: Array | None, term: Cores, own: Array | None, allowance: float
) -> tuple[frames.Merged, Array | None]:
    """`frames.merge` for two right-canonical stacks, within `frame` and within the term's `own`."""
    if frame is None:
        canonical = algebra.left_canonical(expanded(term, own))
        return frames.merge(base, 0, algebra.lazy(canonical), allowance), None
    first, *tail = term
    by_site, by_bond = _weights(first, allowance)
    vectors = by_site if own is None else own @ by_site
    (wider,), _, lost = frames.widen(frame[None], vectors[None], allowance, allowance)
    # The tail is weighed by a small stand-in for the first core.
    stand_in = algebra.left_canonical([by_bond.T[:, None], *tail])
    merged = frames.merge([base[0][:0, :1], *base[1:]], 0, algebra.lazy(stand_in), allowance)
    first = algebra.times_right(first, _overlap(tail, merged.after))
    first = (wider.T if own is None else wider.T @ own) @ first
    padded = frames.padded(base[0], len(base[0]), *first.shape[1:])
    lost = math.hypot(lost, merged.discarded)
    return merged._replace(base=padded, term=first, discarded=lost), wider


def narrowed(
    first: Array, lefts: Array, rights: Array, tail: Cores, allowance: float
) -> tuple[Array, Array, Cores, float]:
    """Narrow frames for the core Σₐ `lefts[a]` `first` `rights[a]`, which is too large to form.

    Returns the first site's frame, the matrix that takes `tail` to the new one, the new tail, and a
    bound on the norm that they miss. Each side is weighed by the most that the other can amplify.
    """
    root = math.sqrt(len(lefts))
    left_gains, right_gains = (_gains(parts)[:, None, None] for parts in (lefts, rights))
    share = allowance / (2 * root)
    by_site, by_bond = _weights(first, share / (norm(left_gains * right_gains) or 1.0))
    directions, lost = leading(np.hstack([*right_gains * lefts @ by_site]), share)
    stand_in = np.vstack([*left_gains * (by_bond.T @ rights)])
    result, change = _side(stand_in.T, tail, Rounding(0.0), share)
    frame = qr(directions)[0] if directions.size else np.eye(len(directions), 1)
    return frame, change, result.cores[1:], root * math.hypot(lost, result.discarded)


def rounded_about_lead(
    cores: Sequence[Array], frame: Array | None, rounding: Rounding, floor: float
) -> tuple[Rounded, Array | None]:
    """A right-canonical stack and its frame, rounded from the lead's core outwards.

    That core is by far the largest. It is only ever multiplied, never factorised.
    """
    first, *tail = cores
    size, lost, capped = norm(first), 0.0, False
    if frame is not None:
        rounding, floor = replace(rounding, tol=rounding.tol / math.sqrt(2)), floor / math.sqrt(2)
        by_site, uncapped = first.swapaxes(0, 1), replace(rounding, max_bond=None)
        result, change = _side(by_site, [frame.T[..., None]], uncapped, floor)
        first, frame, lost = change.T @ first, result.cores[1][..., 0].T, result.discarded
    if tail:
        result, change = _side(first.reshape(-1, first.shape[2]).T, tail, rounding, floor)
        first, tail = algebra.times_right(first, change), result.cores[1:]
        lost, capped = math.hypot(lost, result.discarded), result.capped
    return Rounded([first, *tail], lost, size, capped), frame


def _weights(first: Array, allowance: float) -> tuple[Array, Array]:
    """Small matrices that span what a first core does along its site, and along its bond."""
    _, size, bond = first.shape
    by_site, by_bond = first.swapaxes(0, 1).reshape(size, -1), first.reshape(-1, bond).T
    return row_root(by_site, allowance), row_root(by_bond, allowance)


def _gains(matrices: Array) -> Array:
    """The largest singular value of each matrix."""
    size = norm(matrices) or 1.0
    units = matrices / size if matrices.shape[1] < matrices.shape[2] else matrices.mT / size
    return size * np.sqrt(np.abs(np.linalg.eigvalsh(units @ units.mT)[:, -1]))


def _side(centre: Array, side: Cores, rounding: Rounding, floor: float) -> tuple[Rounded, Array]:
    """Round the isometries on the first axis of `centre`. The matrix takes it to the new ones."""
    rows = centre.reshape(len(centre), -1)
    weights = row_root(rows, max(floor, rounding.tol * norm(rows)))
    result = rounded([weights.T[:, None], *side], rounding, floor)
    return result, _overlap(side, result.cores[1:])


def _overlap(old: Sequence[Array], new: Sequence[Array]) -> Array:
    """The inner products of the vectors of two stacks."""
    products = np.ones((1, 1))
    for a, b in zip(old[::-1], new[::-1], strict=True):
        products = algebra.times_right(a, products).reshape(len(a), -1) @ b.reshape(len(b), -1).T
    return products
