"""Sums in the frames that a chain already has.

A plain sum doubles the bonds, and rounding it costs their cube. But a late Kalman update lies
almost wholly in the isometries ("frames") of the covariance. So the term is projected on them,
and only what is left over is factorised. If nothing is, no bond grows and nothing needs rounding.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.networks.algebra import LazyCores, times_right
from tnkf_graph.networks.chains import Cores
from tnkf_graph.networks.linalg import leading, norm, qr

_BARELY = 1e3  # times the allowance


class Merged(NamedTuple):
    """Two chains that differ in their centre cores alone."""

    before: Cores
    base: Array
    term: Array
    after: Cores
    grew: bool
    discarded: float

    def around(self, centre: Array) -> Cores:
        return [*self.before, centre, *self.after]


def merge(
    base: Sequence[Array], centre: int, term: LazyCores, allowance: float, aim: float | None = None
) -> Merged:
    """Widen the frames of `base`, canonical about `centre`, until they hold `term` as well.

    At most `allowance` of the term is lost, provided that wherever frames can widen, the part of
    the term still ahead of the sweep is an isometry. A frame that must widen goes on until
    only `aim` is lost, so that the next terms may fit as they are.
    """
    sites = len(base)
    shares = np.array([allowance, aim or allowance]) / math.sqrt(max(1, sites - 1))
    before: Cores = []
    after: Cores = []
    from_left = from_right = None
    lost = 0.0
    for site in range(centre):
        frame, from_left, rest = widen(base[site], term(site, from_left, "left"), *shares)
        before.append(frame)
        lost = math.hypot(lost, rest)
    for site in range(sites - 1, centre, -1):
        frame, carry, rest = widen(base[site].T, term(site, from_right, "right").T, *shares)
        after.insert(0, frame.T)
        from_right = carry.T
        lost = math.hypot(lost, rest)
    if from_left is None:
        middle = term(centre, from_right, "right")
    else:
        middle = term(centre, from_left, "left")
        middle = middle if from_right is None else times_right(middle, from_right)
    left = len(middle) if centre else len(base[0])
    widened = padded(base[centre], left, *middle.shape[1:])
    pairs = zip([*before, widened, *after], base, strict=True)
    return Merged(before, widened, middle, after, any(a.shape != b.shape for a, b in pairs), lost)


def overgrown(bonds: Sequence[int], since: Sequence[int], growth: float) -> bool:
    """Whether rounding is due. A few spare directions cost far less than finding them does."""
    return any(bond > growth * before for bond, before in zip(bonds, since, strict=True))


def last_open_site(cores: Sequence[Array]) -> int:
    """The site after which every frame from the right is square, and so can hold anything."""
    site = len(cores) - 1
    while site > 0 and len(cores[site]) == math.prod(cores[site].shape[1:]):
        site -= 1
    return site


def widen(frame: Array, term: Array, allowance: float, aim: float) -> tuple[Array, Array, float]:
    """The widened frame, the term's coordinates in it, and the norm that it still cannot hold."""
    left, legs, _ = term.shape
    basis = padded(frame, left, legs, frame.shape[2]).reshape(left * legs, -1)
    vectors = term.reshape(left * legs, -1)
    coordinates = basis.T @ vectors
    room, lost = basis.shape[0] - basis.shape[1], 0.0
    if room:
        rest = vectors - basis @ coordinates
        lost = norm(rest)
        if lost > allowance:
            # The frame is orthogonal only to round-off, which one more projection removes.
            rest -= basis @ (basis.T @ rest)
            # What barely misses the frame is rounding error, which the next term will not repeat.
            extra, lost = leading(rest, aim if lost > _BARELY * allowance else allowance)
            if extra.size:
                extra = extra[:, :room]
                extra = qr(extra - basis @ (basis.T @ extra))[0]
                basis = np.hstack([basis, extra])
                coordinates = np.vstack([coordinates, extra.T @ vectors])
    return basis.reshape(left, legs, -1), coordinates, lost


def padded(core: Array, *shape: int) -> Array:
    if shape == core.shape:
        return core
    wider = np.zeros(shape)
    wider[tuple(map(slice, core.shape))] = core
    return wider
