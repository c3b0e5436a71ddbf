"""What sorted times say of the sampling: telling holes and repeats from jitter and rounding.

This is the arithmetic behind `time_axis`, which does the mending and the reporting.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.limits import check_allocation

# A shift in time counts only if it lasts for this many rows. Otherwise it is jitter.
_LASTING = 5
_BLOCK = 8


class Sampling(NamedTuple):
    """For each row: its best time, the samples absent before it, and whether it is a repeat.

    `absent` is infinite where a new run starts. If the step is uneven, `period` is its median.
    """

    time: Array
    absent: Array
    repeats: Mask
    period: float | None
    is_even: bool = True

    def without(self, rows: Mask) -> "Sampling":
        kept = ~rows
        return self._replace(time=self.time[kept], absent=self.absent[kept], repeats=rows[kept])


def restarts_in(time: Array, values: NDArray[Any]) -> Mask:
    """Where the clock was set back: the next rows cover times again, but with other values."""
    starts, steps = np.zeros(len(time), bool), np.diff(time)
    back = np.flatnonzero(steps < 0) + 1
    if not len(back) or len(back) > len(time) / 4 or not (steps > 0).any():
        return starts
    near, edges = 0.51 * np.median(steps[steps > 0]), np.r_[0, back, len(time)]
    for before, at, stop in sliding_window_view(edges, 3).tolist():
        count = np.searchsorted(time[at:stop], time[at - 1] + near / 2, "right")
        if count >= 3:
            earlier, again = time[before:at], slice(at, at + count)
            twins = before + np.searchsorted((earlier[1:] + earlier[:-1]) / 2, time[again])
            clashes = (np.abs(time[twins] - time[again]) <= near) & ~_same(
                values[twins], values[again]
            )
            starts[at] = clashes.sum() >= 3
    return starts


def sampling_of(time: Array, values: NDArray[Any], starts: Mask, known: float | None) -> Sampling:
    """Judge times that rise within each run. A few rows are held to the `known` period."""
    absent, repeats = np.where(starts, np.inf, 0.0), np.zeros(len(time), bool)
    steps = np.diff(time)[~starts[1:]]
    known = known if len(steps) < _BLOCK else None
    if not known and not steps.any():
        return Sampling(time, absent, repeats, None)
    if not known and (steps.max() < 1.01 * steps.min() or _only_jitters(steps)):
        return Sampling(time, absent, repeats, _mean_step(steps))

    check_allocation(12 * len(time), "Mending the time axis", "Take fewer rows at a time")
    rows = np.flatnonzero(~starts[1:]) + 1  # the row that each step leads to
    same = _same(values[1:], values[:-1])[~starts[1:]]
    if not steps.any():
        repeats[rows] = same
        return Sampling(time, absent, repeats, known)
    if _only_scatters(steps, same):
        period = _mean_step(steps)
        return Sampling(_spread(time, absent, period), absent, repeats, period)
    if (tick := _tick(steps, same)) is not None:
        period = float(steps[steps < 2.5 * tick].mean())
        is_hole = steps > period + 1.5 * tick
        period = _mean_step(steps[~is_hole])
        absent[rows[is_hole]] = np.rint((steps - tick)[is_hole] / period)
        lag = np.where(is_hole, 0, steps / period - 1)
        if not _drifts(lag, slack=2 * tick.max() / period):
            return Sampling(_spread(time, absent, period), absent, repeats, period)
    else:
        repeats[rows] = copies = (steps == 0) & same
        rows, steps = rows[~copies], steps[~copies]
        period = known or _usual_step(steps)
        extra = _extra_steps(steps / period)
        is_hole, is_short = extra > 0, extra < 0
        is_crowded = np.sum(is_short & (steps > 0)) > max(1, len(steps) / 50)
        # Too few rows to show a drift, but too ragged for a long step to mean a hole.
        is_ragged = np.mean(np.abs(steps / period - np.rint(steps / period)) > 0.2) > 0.4
        is_crowded |= is_ragged and _BLOCK <= len(steps) < 64 and is_hole.any()
        if not known and not (is_hole | is_short).all():
            period = _mean_step(steps[~is_hole & ~is_short])
        lag = np.where(extra > 3, 0, steps / period - 1 - extra)
        slower = _most_within(is_hole[1:] & (extra[1:] == extra[:-1]), _BLOCK) == _BLOCK
        if not (is_crowded or slower or _drifts(lag)):
            absent[rows[is_hole]], repeats[rows[is_short]] = extra[is_hole], True
            return Sampling(time, absent, repeats, period)

    # Among uneven steps, only one that dwarfs both its neighbours and most others is a hole.
    period = float(f"{np.median(steps[steps > 0]):.6g}")
    beside = np.maximum(np.r_[0, steps[:-1]], np.r_[steps[1:], 0])
    is_hole = steps > 10 * np.maximum(beside, np.quantile(steps[steps > 0], 0.9))
    absent[rows] = np.where(is_hole, np.rint(steps / period) - 1, 0)
    return Sampling(time, absent, repeats, period, is_even=False)


def _only_jitters(steps: Array) -> bool:
    """Whether each time stays so near an even grid that no row can be lost or repeated."""
    return len(steps) >= 64 and np.ptp(np.cumsum(steps - steps.mean())) < 0.7 * steps.mean()


def _only_scatters(steps: Array, same: Mask) -> bool:
    """Whether jitter and rounding explain the odd steps: a lost row would shift all later times."""
    if len(steps) < 40 or ((same & (steps == 0)).any() and np.mean(same) < 0.2):
        return False
    steps = steps / steps.mean() - 1
    excess = np.abs(steps - np.median(steps))
    spacing = np.diff(np.flatnonzero(excess > 0.45))
    if len(spacing) >= 2 and np.mean(spacing == np.median(spacing)) > 0.9:
        return False  # a logger may lose every tenth row
    if len(spacing) < 4 and np.mean(excess > 0.1) < 0.2:
        return False
    lag, ramp = np.cumsum(steps), np.linspace(-1, 1, len(steps))
    lag -= lag.mean() + ramp * (ramp @ lag) / (ramp @ ramp)
    width = min(32, len(steps) // 8)
    lasting = np.convolve(lag, np.ones(width) / width, "valid")
    return bool(np.ptp(lasting) < 0.5 and np.abs(lag).max() < min(0.62, 3.5 * lag.std()))


def _same(first: NDArray[Any], second: NDArray[Any]) -> Mask:
    return np.all((first == second) | (np.isnan(first) & np.isnan(second)), axis=1)


def _most_within(marks: Mask, width: int) -> int:
    """The most marks in any stretch of this width."""
    counts = np.r_[np.zeros(width, int), np.cumsum(marks)]
    return int(np.max(counts[width:] - counts[:-width], initial=0))


def _usual_step(steps: Array) -> float:
    median = np.quantile(steps[steps > 0], 0.5, method="lower")
    return float(steps[np.abs(steps / median - 1) < 0.5].mean())


def _mean_step(steps: Array) -> float:
    """The mean, as the roundest period or rate that the scatter of the steps allows."""
    mean = float(steps.mean())
    doubt = min(float(np.ptp(steps)) / len(steps), mean / 20) + 1e-12 * mean
    for digits in range(12):
        for period in (float(f"{mean:.{digits}e}"), 1 / float(f"{1 / mean:.{digits}e}")):
            if abs(period - mean) <= doubt:
                return period
    return mean


def _tick(steps: Array, same: Mask) -> Array | None:
    """The clock's resolution around each step, if it is too coarse to show single samples."""
    moves = steps > 0
    fresh = ~moves & ~same
    # With a held signal, equal values do not show that a row is a copy.
    is_held = np.mean(~moves) > 0.3 and np.mean(same[moves]) > 0.2
    spacing = np.diff(np.flatnonzero(fresh))
    is_regular = len(spacing) >= 3 and np.mean(np.abs(spacing - np.median(spacing)) <= 1) > 0.7
    if not (is_held or is_regular or _most_within(fresh, 12) >= 4 or np.mean(fresh) > 0.3):
        # A step between one and two ticks shows as both, in a pattern too steady for lost rows.
        low, width = np.quantile(steps[moves], 0.1), min(32, len(steps) // 3)
        is_double = np.abs(steps / low - 2) < 0.1
        if width < 4 or is_double.mean() < 0.18 or np.mean(steps < 1.1 * low) < 0.1:
            return None
        spans = sliding_window_view(steps, width).sum(axis=1)
        is_steady = np.mean(np.abs(spans - np.median(spans)) < 1.1 * low) > 0.85
        is_steady &= _most_within(is_double, 12) < 12
        return np.full(len(steps), low) if is_steady else None
    # With a fixed number of significant digits, the tick grows along the record.
    ticks = np.median(sliding_window_view(np.pad(steps[moves], 3, "reflect"), 7), axis=1)
    ticks[-3:] *= np.where(np.isclose(steps[moves][-3:], 10 * ticks[-3:]), 10, 1)
    return ticks[np.maximum(np.cumsum(moves) - 1, 0)]


def _extra_steps(steps: Array) -> Array:
    """How many periods each step has beyond one, or -1 if it has none, leaving out jitter."""
    extra = np.rint(steps) - 1
    late = np.flatnonzero((extra[:-1] == 1) & (extra[1:] == -1))
    extra[late] = extra[late + 1] = 0
    # A row between two samples makes two short steps, and only it is one too many.
    extra[1:][(extra[:-1] == -1) & (extra[1:] == -1) & (steps[:-1] + steps[1:] > 0.75)] = 0
    if not len(odd := np.flatnonzero(extra)):
        return extra
    # A late stamp makes a long step and then short ones. Over such a group, no time is lost.
    opens = np.r_[True, np.diff(odd) >= _LASTING]
    group, first, last = np.cumsum(opens) - 1, odd[opens], odd[np.r_[opens[1:], True]]
    lag, around = np.r_[0, np.cumsum(steps - 1)], np.arange(_LASTING)
    before = np.median(lag.take(first[:, None] - around, mode="clip"), axis=1)
    after = np.median(lag.take(last[:, None] + 1 + around, mode="clip"), axis=1)
    lost, claimed = np.rint(after - before), np.bincount(group, np.maximum(extra[odd], 0))
    is_real = np.where(
        extra[odd] > 0,
        (2 * lost >= claimed)[group] | ((lost[group] != 0) & (extra[odd] > 1)),
        (lost < claimed)[group] & (lost != 0)[group],
    )
    extra[odd[~is_real]] = 0
    return extra


def _drifts(lags: Array, slack: float = 0.0) -> bool:
    """Whether the rate changes. `lags` is each step's excess over the period, in periods."""
    count = len(lags) // _BLOCK
    levels = np.median(np.cumsum(lags)[: count * _BLOCK].reshape(count, _BLOCK), axis=1)
    stride = max(12, int(2 * slack))
    fast, slow = np.abs(np.diff(levels)), np.abs(levels[stride:] - levels[:-stride])
    return bool(
        np.sum(fast > 0.5 + slack) > len(fast) / 10
        or np.sum(slow > stride / 4 + slack) > len(slow) / 10
    )


def _spread(time: Array, absent: Array, period: float) -> Array:
    """Even times, in place of rounded ones, through each unbroken stretch."""
    stretch, ramp = np.r_[0, np.cumsum(absent[1:] > 0)], period * np.arange(len(time))
    return ramp + (np.bincount(stretch, time - ramp) / np.bincount(stretch))[stretch]
