"""What one signal alone says of its values, and the stretches that marked rows form."""

from functools import cached_property

import numpy as np
from scipy.ndimage import find_objects, label, maximum_filter1d, median_filter

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.volterra.screening.bulk import Bulk, beyond_gap, sampled

FEWEST = 32
FAR = 4.5  # spreads from the centre
SMALLEST = 0.5  # spreads: a smaller error is noise, however well the rest is predicted


class Channel:
    def __init__(self, values: Array) -> None:
        self.is_judged = np.count_nonzero(~np.isnan(values)) >= FEWEST
        self.bulk = Bulk.of(values if self.is_judged else np.zeros(1))
        self.values = values if self.is_judged else np.zeros(len(values))
        self.gross, self.pending = np.zeros((2, len(values)), bool)
        self.unit = self.bulk.edge / 2.6 or self.bulk.least or 1.0

    def leave_out(self, rows: Mask) -> None:
        if rows.any():
            self.gross |= rows
            self.values = np.where(rows, np.nan, self.values)

    @cached_property
    def wild(self) -> Mask:
        """Values beyond the signal's own tail, or beyond a wide gap in a tail that is light."""
        bulk = self.bulk
        gap = beyond_gap(self.sizes, max(2 * bulk.edge, FAR * bulk.spread, bulk.least), 2.5)
        is_light = bulk.limit < 10 * bulk.edge
        return bulk.beyond(self.values, min(bulk.limit, gap) if is_light else bulk.limit)

    @property
    def sizes(self) -> Array:
        return np.nan_to_num(np.abs(self.values - self.bulk.centre))

    def is_transient(self, burst: slice) -> bool:
        """Whether these rows come gradually, or lead from 0 to the usual level at the start."""
        values, (centre, spread, *_) = self.values[burst], self.bulk
        if burst.start:
            return bool(abs(values[0] - self.values[burst.start - 1]) < abs(values[0] - centre) / 4)
        is_between = np.abs(values - centre / 2) < abs(centre) / 2 + FAR * spread
        return len(values) > 1 and bool(is_between.all()) and not is_stuck(values)

    def standardised(self, without: Mask | bool = False) -> Array:
        """With gaps, and the rows `without`, interpolated."""
        values = ((self.values - self.bulk.centre) / self.unit).clip(-1e30, 1e30)
        if (unknown := np.isnan(values) | without).any():
            known = np.flatnonzero(~unknown)
            values[unknown] = np.interp(np.flatnonzero(unknown), known, values[known])
        return values

    @cached_property
    def suspects(self) -> Mask:
        """Values far from the rest, spikes on a smooth signal, and zeros, as dropouts often are."""
        bulk, values = self.bulk, self.standardised()
        far = bulk.beyond(self.values, max(FAR * bulk.spread, bulk.least))
        steps = np.abs(np.diff(values))
        least = max(10 * np.median(sampled(steps)), SMALLEST * bulk.spread / self.unit)
        if (steps > least).any():
            far |= np.abs(values - median_filter(values, 7, mode="mirror")) > least
        zeros = self.values == 0
        return (far | zeros & (zeros.mean() < 0.3)) & ~np.isnan(self.values)


def length_of(burst: slice) -> int:
    return int(burst.stop - burst.start)


def is_stuck(values: Array) -> bool:
    return len(values) > 2 and bool((values == values[0]).all())


def bursts(rows: Mask) -> list[slice]:
    """The stretches of marked rows, joined across short breaks."""
    groups = label(widened(rows, 0, 3))[0] * rows
    return [found[0] for found in find_objects(groups)]


def widened(values: np.ndarray, before: int, after: int) -> np.ndarray:
    """Each value, or mark, made to count also for some rows before and after its own."""
    size = before + after + 1
    return maximum_filter1d(values, size, mode="nearest", origin=after - size // 2)
