"""Putting timed rows on an even axis: the one check of time, for files and pandas indices alike."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.errors import Message, option
from tnkf_graph.limits import check_allocation
from tnkf_graph.recordings.notes import numbered
from tnkf_graph.recordings.time_steps import Sampling, restarts_in, sampling_of

Rows: TypeAlias = NDArray[np.intp]

LONGEST_GAP = 1000
BETWEEN_RUNS = 100
_REMEMBERED = 256


class Timed(NamedTuple):
    """Values, (rows, channels), with a time for each row. `lines` numbers them in messages."""

    time: Array
    values: NDArray[Any]
    name: str = ""
    lines: Sequence[int] | Rows | None = None
    place: str = "row"


class Clock(NamedTuple):
    """Where a stream stands. `Clock(time, period)` is enough to go on from.

    `recent` holds the latest rows as they came, so that short chunks are judged in context.
    """

    time: float
    period: float | None
    recent: Timed | None = None
    is_even: bool = True


class Aligned(NamedTuple):
    """Signals with one row for each sample.

    Attributes:
        values: An array for each signal, with NaN in the gaps.
        time: The time of each row.
        rows: The first signal's row that each came from, or lies nearest to. -1 in a gap.
        period: The sampling period, or None if the step is uneven or there is no step.
        notes: A sentence for each kind of fault. Without any, nothing was changed.
        clock: What to pass as `after` with the next chunk.
    """

    values: list[NDArray[Any]]
    time: Array
    rows: Rows
    period: float | None
    notes: list[str]
    clock: Clock | None


def seconds(index: Any) -> Array | None:
    """A pandas index or an array as times: dates and durations in seconds, numbers as they are.

    None if it holds anything else, such as labels.
    """
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    if getattr(index, "tz", None) is not None:
        index = index.tz_convert(None)
    time: Any = np.asarray(index)
    if time.dtype.kind in "mM":
        origin = np.datetime64(0, "s") if time.dtype.kind == "M" else np.timedelta64(0, "s")
        time = (time - origin) / np.timedelta64(1, "s")
        if getattr(index, "freqstr", None) == "B" and len(time):  # a weekend is no hole
            time = np.busday_count("1970-01-01", np.asarray(index, "M8[D]")) * 86400
    return time.astype(float, copy=False) if time.ndim == 1 and time.dtype.kind in "iuf" else None


def checked_resample(resample: Any) -> bool | float:
    """False, True, or a period in seconds from a number, a duration or text such as "10ms"."""
    if resample is None or isinstance(resample, bool | np.bool_):
        return bool(resample)
    if isinstance(resample, str) and resample.lower() in ("auto", "true"):
        return True
    try:
        period = math.nan if isinstance(resample, np.timedelta64) else float(resample)
    except (TypeError, ValueError):
        period = math.nan
    if math.isnan(period):
        import pandas as pd

        try:
            period = pd.Timedelta(resample) / pd.Timedelta(seconds=1)
        except (TypeError, ValueError):
            period = math.nan
    if not 0 < period < math.inf:
        raise ValueError(
            "Set " + option("resample") + f" to a period such as 0.01 or '10ms', not {resample!r}."
        )
    return period


def align(signals: Sequence[Timed], *, resample: Any = None, after: Clock | None = None) -> Aligned:
    """Mend the time axis of each signal, and match the others to the first.

    Args:
        resample: True interpolates an uneven record at its median step. A period, in the
            units of the times, interpolates any record that has another.
        after: The clock of the chunk before, if the signals continue a stream.
    """
    resample, first = checked_resample(resample), signals[0]
    shared = [np.array_equal(first.time, signal.time, equal_nan=True) for signal in signals]
    together = [signal.values for signal, same in zip(signals, shared, strict=True) if same]
    name = "" if all(shared) else first.name
    joint = together[0] if len(together) == 1 else np.hstack(together)
    base = _mend(first._replace(values=joint, name=name), resample, after)
    ends = np.cumsum([part.shape[1] for part in together])[:-1]
    parts, values = iter(np.split(base.values[0], ends, axis=1)), []
    for signal, same in zip(signals, shared, strict=True):
        part = next(parts) if same else _matched(signal, first, base, bool(resample))
        values.append(part if np.iscomplexobj(signal.values) else part.real)
    return base._replace(values=values)


class _Report:
    def __init__(self, signal: Timed) -> None:
        self.signal, self.notes = signal, list[str]()

    def say(self, sentence: str) -> None:
        self.notes.append(f"In {self.signal.name}: " + sentence if self.signal.name else sentence)

    def about(self, rows: Rows, template: str) -> None:
        """`{}` in the template becomes the numbers of the rows, if there are any."""
        if len(rows):
            lines = self.signal.lines
            shown = [row if lines is None else lines[row] for row in np.sort(rows)[:3].tolist()]
            self.say(template.format(numbered(self.signal.place, shown, len(rows))))


def _mend(signal: Timed, resample: bool | float, after: Clock | None) -> Aligned:
    report = _Report(signal)
    time, values, rows, starts = _in_order(signal, report)
    old = 0
    if after is not None and len(rows):
        past = after.recent or Timed(np.array([after.time]), np.full_like(values[:1], np.nan))
        known, restarted = _overlap(past, time, values, after.period)
        report.about(rows[:known], "Left out {}, whose times the stream had already passed.")
        starts[0], old = restarted, len(past.time)
        time, values = np.r_[past.time, time[known:]], np.vstack([past.values, values[known:]])
        rows = np.r_[np.full(old, -1), rows[known:]]
        starts = np.r_[np.zeros(old, bool), starts[known:]]
    if len(rows) == old:
        return _nothing(values, report, after)

    sampling = sampling_of(time, values, starts, after.period if after else None)
    latest = slice(max(len(time) - _REMEMBERED, *np.flatnonzero(starts)[-1:], 0), None)
    recent = Timed(time[latest].copy(), values[latest].copy())
    is_new = np.arange(len(rows)) >= old
    report.about(rows[starts], "Time starts again at {}, so a gap was put between the runs.")
    if (repeats := sampling.repeats & is_new).any():
        differs = not np.array_equal(values[repeats], values[np.roll(repeats, -1)], equal_nan=True)
        report.about(
            rows[repeats],
            "Left out {}, for repeating an earlier time" + " with other values" * differs + ".",
        )
        kept = ~repeats
        time, values, rows, starts = time[kept], values[kept], rows[kept], starts[kept]
        sampling = sampling.without(repeats)
    if len(rows) == old:
        return _nothing(values, report, after and after._replace(recent=recent))

    period = result_period = sampling.period
    if resample is True and after is not None and after.period and not after.is_even:
        resample = after.period
    if period and resample and not (sampling.is_even and _agrees(resample, period)):
        period = period if resample is True else resample
        if after is None or after.is_even:
            report.say(f"Resampled at a step of {period:.6g}, by linear interpolation.")
        last = after.time if after and not starts[old:][:1].any() else None
        time, values, rows, absent = _resampled(sampling, values, rows, starts, period, last)
        is_even, result_period = False, period
    else:
        if not sampling.is_even and (after is None or after.is_even):
            report.say(_unevenness(time, rows, sampling, report))
        time, values, rows, absent = time[old:], values[old:], rows[old:], sampling.absent[old:]
        is_even = sampling.is_even and (after is None or after.is_even)
        result_period = period if is_even else None
    time, values, rows = _with_gaps(time, values, rows, absent, period or 0.0, report)
    end = float(time[-1]) if len(time) or after is None else after.time
    clock = Clock(end, period, recent, is_even)
    return Aligned([values], time, rows, result_period, report.notes, clock)


def _nothing(values: NDArray[Any], report: _Report, after: Clock | None) -> Aligned:
    period = after.period if after and after.is_even else None
    return Aligned([values[:0]], np.empty(0), np.empty(0, np.intp), period, report.notes, after)


def _agrees(resample: bool | float, period: float) -> bool:
    return resample is True or math.isclose(resample, period, rel_tol=1e-6)


def _in_order(signal: Timed, report: _Report) -> tuple[Array, NDArray[Any], Rows, Mask]:
    """Times, values and rows in order of time, and where the clock was set back for a new run."""
    time, values, rows = signal.time, signal.values, np.arange(len(signal.time))
    values = values if values.dtype.kind in "fc" else values.astype(float)
    if not (timed := np.isfinite(time)).all():
        if timed.sum() < 2:
            time = np.zeros(len(rows))
        else:
            step = np.median(np.diff(time[timed]) / np.diff(rows[timed]))
            offset = np.interp(rows, rows[timed], time[timed] - step * rows[timed])
            time = np.where(timed, time, offset + step * rows)
            kept = timed | (np.abs(np.gradient(offset)) <= 0.4 * abs(step))
            report.about(rows[kept & ~timed], "There is no time on {}, so its place gave one.")
            report.about(
                rows[~kept], "Left out {}, for having no time and no place between others."
            )
            time, values, rows = time[kept], values[kept], rows[kept]
    starts = np.zeros(len(rows), bool)
    if not (backwards := np.count_nonzero(time[1:] < time[:-1])):
        return time, values, rows, starts
    if backwards > 4 * np.count_nonzero(time[1:] > time[:-1]):
        report.about(rows[:1], "Time runs backwards from {} on, so the rows were turned round.")
        time, values, rows = time[::-1], values[::-1], rows[::-1]
    starts = restarts_in(time, values)
    early = np.r_[False, time[1:] < time[:-1]] & ~starts
    report.about(rows[early], "Time is out of order at {}, so the rows were sorted.")
    order = np.lexsort((time, np.cumsum(starts)))
    return time[order], values[order], rows[order], starts


def _overlap(
    past: Timed, time: Array, values: NDArray[Any], period: float | None
) -> tuple[int, bool]:
    """How many of a chunk's rows the stream has had, and whether its clock was set back instead."""
    last, slack = past.time[-1], (period or 0) / 4
    is_blind = np.isnan(past.values[-1]).all()
    known = int(np.searchsorted(time, last + slack * is_blind, "right"))
    if time[0] >= last - slack and not is_blind:
        return 0, bool(time[0] < last)
    if not known:
        return 0, False
    if is_blind:
        is_repeat = time[known - 1] >= last - slack
    else:
        twins = past.values[past.time == time[known - 1]]
        is_repeat = any(np.array_equal(row, values[known - 1], equal_nan=True) for row in twins)
    is_late = known < 3 and period is not None and last - time[0] < 10 * period
    return (known, False) if is_repeat or is_late else (0, True)


def _unevenness(time: Array, rows: Rows, sampling: Sampling, report: _Report) -> str:
    steps = np.where((sampling.absent[1:] == 0) & (np.diff(time) > 0), np.diff(time), np.nan)
    extremes, lines = [], report.signal.lines
    for at in (np.nanargmin(steps), np.nanargmax(steps)):
        row = max(int(rows[at + 1]), 0)
        line = row if lines is None else lines[row]
        extremes.append(f"{steps[at]:.4g} (before {report.signal.place} {line})")
    return (
        f"The time step is uneven: it varies from {extremes[0]} to {extremes[1]}, and the rows "
        "were taken as if it were even. Use "
        + Message("resample=True", "--resample")
        + " to interpolate them."
    )


def _resampled(
    sampling: Sampling,
    values: NDArray[Any],
    rows: Rows,
    starts: Mask,
    period: float,
    last: float | None,
) -> tuple[Array, NDArray[Any], Rows, Array]:
    """Interpolate within each unbroken stretch, on a grid that goes on from `last`."""
    time, old, parts = sampling.time, np.count_nonzero(rows < 0), []
    edges = [0, *np.flatnonzero(sampling.absent[1:]) + 1, len(time)]
    origin, done = (time[0], -1) if last is None else (last, 0)
    size = np.diff(time)[sampling.absent[1:] == 0].sum() / period * (values.shape[1] + 2)
    check_allocation(2 * size, "The resampled record", "Set " + option("resample") + " longer")
    for start, stop in pairwise(edges):
        if stop <= old:
            continue
        if starts[start]:
            origin, done = time[start], -1
        first = max(math.ceil((time[start] - origin) / period - 1e-3), done + 1)
        counts = np.arange(first, math.floor((time[stop - 1] - origin) / period + 1e-3) + 1)
        grid, known = origin + period * counts, time[start:stop]
        absent = np.zeros(len(grid))
        absent[:1] = math.inf if starts[start] else first - done - 1
        nearest = np.rint(np.interp(grid, known, np.arange(start, stop))).astype(np.intp)
        source = rows[np.maximum(nearest, old)]
        parts.append((grid, _interpolated(grid, known, values[start:stop]), source, absent))
        done = int(counts[-1]) if len(counts) else done
    grid, new_values, new_rows, absent = map(np.concatenate, zip(*parts, strict=True))
    return grid, new_values, new_rows, absent


def _interpolated(grid: Array, time: Array, values: NDArray[Any]) -> NDArray[Any]:
    return np.column_stack([np.interp(grid, time, column) for column in values.T])


def _with_gaps(
    time: Array, values: NDArray[Any], rows: Rows, absent: Array, period: float, report: _Report
) -> tuple[Array, NDArray[Any], Rows]:
    """Put `absent[k]` rows of NaN before row k, but no more than it takes to part the two sides."""
    if not absent.any():
        return time, values, rows
    longest = np.clip(max(len(rows), 10**5) // max(int(np.sum(absent > 30)), 1), 30, LONGEST_GAP)
    is_hole = (absent > 0) & np.isfinite(absent)
    counts = np.minimum(np.where(np.isinf(absent), BETWEEN_RUNS, absent), longest).astype(np.intp)
    total = int(absent[is_hole].sum())
    cut = f", to at most {longest} rows each" * bool((absent[is_hole] > longest).any())
    skipped = f"{total:,} sample{'s' * (total != 1)}"
    report.about(rows[is_hole], f"Time skips {skipped} before {{}}. Gaps were put in{cut}.")
    ends = np.flatnonzero(counts)
    before = np.repeat(ends, counts[ends])
    early = np.repeat(np.cumsum(counts[ends]), counts[ends]) - np.arange(len(before))
    return (
        np.insert(time, before, time[before] - period * early),
        np.insert(values, before, np.nan, axis=0),
        np.insert(rows, before, -1),
    )


def _matched(signal: Timed, first: Timed, base: Aligned, resample: bool) -> NDArray[Any]:
    """The values of a signal that has times of its own, at the times of `base`."""
    own = _mend(signal, False, None)
    base.notes.extend(note for note in own.notes if not (resample and "is uneven" in note))
    time, values = own.time, own.values[0]
    pair = f"The times of {signal.name or 'a signal'} and {first.name or 'the first'}"
    result = np.full((len(base.time), values.shape[1]), np.nan, values.dtype)
    if not len(time) or not len(base.time):
        return result
    order = np.argsort(time, kind="stable")
    step = base.clock.period or 0.0 if base.clock else 0.0
    is_apart = time.min() > base.time.max() + step or time.max() < base.time.min() - step
    if is_apart or (np.diff(time[own.rows >= 0]) < 0).any():
        reason = "have nothing in common" if is_apart else "differ, and start again"
        if len(signal.time) != len(first.time):
            raise ValueError(f"{pair} {reason}, and so do their lengths. Give both one clock.")
        base.notes.append(f"{pair} {reason}, so their rows were paired in order.")
        return np.where(base.rows[:, None] < 0, np.nan, signal.values[base.rows])
    time, values, rows = time[order], values[order], own.rows[order]

    def nearest(wanted: Array) -> Rows:
        return np.searchsorted((time[1:] + time[:-1]) / 2, wanted)

    misses = time[nearest(base.time)] - base.time
    close = misses[np.abs(misses) <= 0.51 * step]
    # Without this, an offset of half a step would fall now to one side and now to the other.
    offset = float(np.sort(close)[len(close) // 2]) if len(close) else 0.0
    at = nearest(base.time + offset)
    found = np.abs(time[at] - base.time - offset) <= step / 2
    if resample:
        found = (base.time >= time[0] - step / 1000) & (base.time <= time[-1] + step / 1000)
        result[found] = _interpolated(base.time[found], time, values)
        base.notes.append(f"{pair} differ, so it was interpolated at the other's times.")
        return result
    result[found] = values[at[found]]
    found &= rows[at] >= 0
    alone = base.rows[~found & (base.rows >= 0)]
    unused = np.setdiff1d(rows[rows >= 0], rows[at[found]])
    if len(alone) or len(unused) or abs(offset) > step / 4:
        shift = f", {abs(offset):.3g} apart" * (abs(offset) > step / 100)
        base.notes.append(f"{pair} differ, so their rows were matched by time{shift}.")
    for owner, lonely, fate in (
        (first, alone, "a gap in the other"),
        (signal, unused, "left out"),
    ):
        report = _Report(owner)
        report.about(lonely, f"Nothing matches {{}} ({fate}).")
        base.notes.extend(report.notes)
    return result
