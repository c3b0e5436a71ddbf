"""Which pandas indices tell the time, and putting their rows on an even axis."""

import math
from typing import Any, NamedTuple

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.errors import DataWarning, option, warn
from tnkf_graph.recordings.time_axis import Clock, Rows, Timed, align, seconds

# An index of this name holds a file's row numbers, for signals that its reader has mended.
FILE_ROWS = "row of the file"
_TIME_NAMES = {"t", "time", "timestamp", "datetime", "date", "seconds"}


class Timeline(NamedTuple):
    """How the rows of a record relate to those that the user gave.

    Attributes:
        rows: The user's row for each of the record's, or -1 in a hole.
        given: How many rows the user gave, or 0 if `rows` do not count from the first of them.
        times: Those of the user's rows and those of the record's, if the two differ.
    """

    rows: Rows
    given: int
    period: float | None = None
    clock: Clock | None = None
    times: tuple[Array, Array] | None = None

    def first_rows(self, values: Array) -> Array:
        """Values for the user's first rows, on the record's rows, with NaN where it has none."""
        if self.times is None or not len(values):
            return values
        is_given = (self.rows >= 0) & (self.rows < len(values))
        # If the rows were reordered, the given ones need not come first, and then start nothing.
        later = np.flatnonzero(self.rows >= len(values))
        stop = later[0] if len(later) else len(self.rows)
        return np.where(is_given[:stop, None], values[self.rows[:stop]], np.nan)

    def for_user(self, values: Array) -> Array:
        """A value for each of the user's rows, from one for each of the record's."""
        if self.times is None:
            return values
        asked, known = self.times
        order = np.argsort(known, kind="stable")
        result = np.column_stack([np.interp(asked, known[order], v[order]) for v in values.T])
        if self.clock is None or self.clock.is_even or self.period is None:  # not resampled
            result[self.rows[self.rows >= 0]] = values[self.rows >= 0]
        return result


class Timing(NamedTuple):
    """What a model asks of time. Without `lags`, the order of the rows means nothing to it."""

    resample: Any = None
    lags: bool = True

    def mend(
        self, sources: dict[str, tuple[Any, Array]], after: Clock | None = None, where: str = ""
    ) -> tuple[list[Array], Timeline]:
        """The values of each signal, given beside the user's own object, on one axis."""
        values = [array for _, array in sources.values()]
        indices = [_index(*source) for source in sources.values()]
        times = [_times(index) for index in indices]
        count, attributes = len(values[0]), (getattr(s, "attrs", {}) for s, _ in sources.values())
        period = next((a["period"] for a in attributes if isinstance(a.get("period"), float)), None)
        unchanged = values, Timeline(np.arange(count), count, period)
        if getattr(indices[0], "name", None) == FILE_ROWS:
            return values, Timeline(np.asarray(indices[0]), 0, period)
        is_alike = all(len(array) == count for array in values)
        own = [(i, time) for i, time in zip(indices, times, strict=True) if time is not None]
        is_counter = not own
        if is_counter:
            time = _counter([index for index in indices if index is not None])
            if time is None or not self.lags or not is_alike:
                return unchanged
            after = Clock(after.time, 1.0) if after and count and time[0] > after.time else None
        elif len(own) < len(values) and not is_alike:
            return unchanged
        else:
            time = own[0][1]
        if not count:
            return values, unchanged[1]._replace(clock=after)
        if is_counter and time[-1] - (after.time if after else time[0] - 1) == count:
            return values, unchanged[1]._replace(clock=Clock(float(time[-1]), 1.0))
        signals = [
            Timed(time if own_time is None else own_time, array, name)
            for name, array, own_time in zip(sources, values, times, strict=True)
        ]
        is_shared = all(np.array_equal(signal.time, time) for signal in signals)
        if not self.lags and is_shared and not self.resample:
            if not (np.diff(time) > 0).all():
                return unchanged
            aligned = align(signals[:1], after=after)
            return values, unchanged[1]._replace(period=aligned.period, clock=aligned.clock)
        aligned = align(signals, resample=None if is_counter else self.resample, after=after)
        for note in aligned.notes:
            hint = " If the rows do follow each other, drop the index." * is_counter
            warn(DataWarning(where + note + hint))
        is_moved = not np.array_equal(aligned.rows, np.arange(count)) or bool(self.resample)
        return aligned.values, Timeline(
            aligned.rows,
            count,
            period if is_counter else aligned.period,
            Clock(float(time[-1]), 1.0) if is_counter else aligned.clock,
            (signals[0].time, aligned.time) if is_moved else None,
        )


def mention_period(known: float | None, found: float | None) -> None:
    if known and found and not math.isclose(known, found, rel_tol=0.02):
        warn(
            DataWarning(
                f"The data has a sampling period of {found:.6g}, and the model's is {known:.6g}. "
                "Its lags count samples, so it does not hold at another rate. Use "
                + option("resample", float(f"{known:.6g}"))
                + ", or check the unit of time."
            )
        )


def _index(source: Any, values: Array) -> Any:
    """One row of a frame is indexed by its channels, and has its place as its name."""
    if not hasattr(source, "iloc"):
        return None
    return source.index if len(source) == len(values) else source.to_frame().T.index


def _times(index: Any) -> Array | None:
    """Dates and durations are times. So are numbers under such a name, and floats in order."""
    time = None if index is None else seconds(index)
    if time is None or index.dtype.kind not in "iuf" or str(index.name).lower() in _TIME_NAMES:
        return time
    steps = np.diff(time)
    is_ordered = max(np.sum(steps >= 0), np.sum(steps <= 0)) >= 0.9 * len(steps)
    return time if index.dtype.kind == "f" and is_ordered else None


def _counter(indices: list[Any]) -> Array | None:
    """Row numbers that count up, as `dropna` or a filter leaves them. Others may mean anything."""
    if not indices or not all(i.dtype.kind in "iu" and i.equals(indices[0]) for i in indices):
        return None
    steps = np.diff(numbers := np.asarray(indices[0], float))
    ones = np.count_nonzero(steps == 1)
    is_count = (steps > 0).all() and (2 * ones >= len(steps) or (ones and len(steps) < 8))
    return numbers if is_count else None
