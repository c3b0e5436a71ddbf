"""Where the bulk of a signal lies, and how far its own tail can be expected to reach."""

from typing import NamedTuple, Self

import numpy as np

from tnkf_graph.arrays import Array, Mask

_SAMPLE = 20_000
_WIDEST_GAP = 6.0  # between the largest true value and the next, as a ratio
# What loggers write for a failed reading: all nines, or the end of an integer's range.
_MARKERS = [10.0**k - d for k in range(2, 11) for d in (1, 0.1, 0.01)]
_MARKERS += [2.0**k - d for k in (15, 16, 31, 32) for d in (0, 1)]


class Bulk(NamedTuple):
    """Sizes are distances from `centre`.

    Attributes:
        spread: The standard deviation, were the middle of the signal Gaussian.
        edge: The size that one ordinary value in a hundred passes.
        limit: The size that the signal's own tail makes implausible.
        least: A few steps of a quantised signal, which are never an error.
    """

    centre: float
    spread: float
    edge: float
    limit: float
    least: float

    @classmethod
    def of(cls, values: Array) -> Self:
        ordered = np.sort(sampled(values))
        centre, steps = ordered[len(ordered) // 2], np.diff(ordered)
        sizes = np.sort(np.abs(ordered - centre))
        least = max(3 * steps[steps > 0].min() if steps.any() else 0.0, 1e-9 * abs(centre))
        edge, limit = tail(sizes, least)
        return cls(centre, sizes[int(0.68 * len(sizes))], edge, limit, least)

    def beyond(self, values: Array, size: float) -> Mask:
        return np.abs(values - self.centre) > size

    def markers(self, values: Array) -> Mask:
        """Which values are a logger's code for a failed reading, far from any true one."""
        sizes = np.abs(values)
        found = self.beyond(values, 2 * self.edge) & (sizes >= 99)
        found[found] = np.isin(sizes[found].round(3), _MARKERS) | (sizes[found] > 1e30)
        # A code that the signal also comes near is a true reading, such as a saturated one.
        for code in np.unique(values[found]):
            near = np.abs(values - code) < abs(code - self.centre) / 2
            if abs(code) <= 1e30 and np.count_nonzero(near & ~found) > 2:
                found &= values != code
        return found if self.edge or len(np.unique(values[found])) > 1 else found & (values < 0)


def sampled(values: Array) -> Array:
    """The known values, or as many as statistics need. A stride could miss periodic errors."""
    known = values[~np.isnan(values)]
    if len(known) <= _SAMPLE:
        return known
    return known[np.random.default_rng(0).integers(len(known), size=_SAMPLE)]


def tail(sizes: Array, least: float) -> tuple[float, float]:
    """The edge and the limit of sorted sizes, found from the middle outwards.

    The tail is continued at the rate at which it grows from the 90th to the 99th percentile: to
    6.5 deviations for a Gaussian, and much further for a heavy one. A wide gap also ends it.
    """
    count = int(0.7 * len(sizes)) + 1
    while True:
        inner, edge, top = (float(sizes[int(share * (count - 1))]) for share in (0.9, 0.99, 1))
        growth = min(edge / inner, 10) if inner else 10 if edge else 1
        power = np.interp(growth, (1.6, 2.2), (2, 4.5))
        factor = max(growth**power, 2.5) * (1 + 30 / len(sizes))
        limit = max(min(edge * factor, _WIDEST_GAP * top), least)
        if (more := int(np.searchsorted(sizes, limit, "right"))) <= count:
            return edge, limit
        count = more


def beyond_gap(sizes: Array, least: float, ratio: float) -> float:
    """The size, from `least` on, above which the next is `ratio` times as large; or infinity."""
    above = np.sort(np.r_[sizes[sizes <= least].max(initial=0), sizes[sizes > least]])
    gaps = np.flatnonzero(above[1:] > ratio * above[:-1])
    return max(float(above[gaps[0]]), least) if len(gaps) else np.inf
