"""Which column holds the time, and what its numbers, dates and clock times are in seconds."""

import contextlib
import re
import warnings
from typing import Any

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.recordings.columns import fold

_UNITS = {
    r"s|secs?|seconds?": 1.0,
    r"ms|msecs?|millis|milliseconds?": 1e-3,
    r"[uμ]s|usecs?|micros|microseconds?": 1e-6,
    r"ns|nanos|nanoseconds?": 1e-9,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"d|days?": 86400.0,
}
_KIND = (
    r"(?:elapsed|rel(?:ative)?|abs(?:olute)?|sampl(?:e|ing)|sim(?:ulation)?|log|test|run|unix|utc"
    r"|local|system|date|pc)"
)
_WORD = (
    r"(?:time ?stamps?|times?|tout|zeit(?:stempel)?|uhrzeit|temps|tiempo|tempo|tijd|tid|czas"
    r"|время|时间|時間|x axis|x value|elapsed|seconds?|secs?|millis|micros)"
)
_NAME = re.compile(
    rf"(?:(?:{_KIND} ?)?{_WORD}(?: ?{_KIND})?|t)(?: (?:in )?(?:{'|'.join(_UNITS)}|utc))?"
)
_CLOCK = (
    r"^(.*?)[ T_]*(?<!\d)(\d+):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))? *([AaPp][Mm])?(?:.* (\d{4})$)?"
)


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def names_time(name: str) -> bool:
    """Whether a name such as "Time (ms)" or "t" is that of time. "T" may be a temperature."""
    if re.fullmatch(r"T(?! ?[(\[/])[\W_].*|T|t ?[°º].*", name.strip()):
        return False
    return _NAME.fullmatch(_words(name)) is not None


def seconds_per(unit: str) -> float | None:
    """The length of the unit that ends a column's name, or that starts "hours since 1970"."""
    last = _words(unit.partition(" since ")[0]).rpartition(" ")[2]
    return next((size for names, size in _UNITS.items() if re.fullmatch(names, last)), None)


def in_seconds(numbers: Array, unit: float | None) -> Array:
    """Without a unit, only times since 1970 show theirs, by their size."""
    if unit is None and len(numbers):
        size = np.fmax.reduce(numbers)
        unit = next((1 / count for count in (1e3, 1e6, 1e9) if 1e9 < size / count < 4e9), None)
    return numbers if unit in (None, 1.0) else numbers * unit


def as_clock(time: Array) -> Array | None:
    """The times of a column that was not named by the user, or None if they are no clock's."""
    known = time if np.isfinite(time).all() else time[np.isfinite(time)]
    if len(known) < len(time) / 2:
        return None
    steps = np.diff(known)
    rising, falling = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if min(rising, falling) > (rising + falling) / 4:
        steps = np.diff(np.unique(known))
        if len(steps) < len(known) / 3 or np.mean(np.abs(steps / np.median(steps) - 1) < 0.3) < 0.5:
            return None
    if len(known) > 9 and known[0] % 1 == 0 and np.ptp(steps) >= 40 and (known % 100 < 60).all():
        # 085959 is followed by 090000.
        read = time // 10000 * 3600 + time // 100 % 100 * 60 + time % 100
        if np.mean(np.diff(read) == np.median(steps)) > np.mean(steps == np.median(steps)):
            return read
    return time


class StampReader:
    """Dates and clock times as seconds, a batch at a time. What is neither gives NaN."""

    def __init__(self) -> None:
        self._last_date: tuple[str, float] | None = None
        self._last_time = np.nan

    def read(self, cells: Any) -> Array:
        import pandas as pd

        if isinstance(cells, np.ndarray) and cells.dtype.kind == "S":
            if re.fullmatch(rb"\d{4}-\d\d-\d\d[ T\d:.]*", cells[0]):
                with (
                    contextlib.suppress(ValueError, Warning),
                    warnings.catch_warnings(action="error"),
                ):
                    return _seconds(cells.astype("M8[ns]"))
            cells = [cell.decode() for cell in cells.tolist()]
        texts = pd.Series(cells, dtype=object).fillna("")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if len(texts) and re.match(r"\d{4}-\d\d-\d\d", texts.iloc[0]):
                time = _since_1970(texts, format="ISO8601")
                if np.isfinite(time).mean() > 0.9:
                    return time
            texts = texts.str.strip()
            found = texts.str.extract(_CLOCK)
            dates = (found[0] + " " + found[6].fillna("")).fillna(texts).str.strip(" ,[-")
            clock, turn = _clock(found)
            if (dates != "").mean() > 0.5:
                return self._dates(dates) + np.nan_to_num(clock)
        # Without a date, midnight shows only as a step back.
        time = np.r_[self._last_time, clock]
        known = np.isfinite(time)
        time[known] = np.unwrap(time[known], discont=0.9 * turn, period=turn)
        self._last_time = time[known][-1] if known.any() else np.nan
        return time[1:]

    def _dates(self, dates: Any) -> Array:
        """Of day first and month first, take the order in which the dates jump about less."""
        codes, names = dates.factorize()
        if (days := names.str.extract(r"^(\d+) days?$")[0]).notna().all():
            return 86400 * days.to_numpy(float)[codes]
        names = [*(self._last_date or ())[:1], *names]
        orders = [False] if re.match(r"\d{4}", names[0]) else ["." in names[0], "." not in names[0]]
        readings = [_since_1970(names, format="mixed", dayfirst=order) for order in orders]
        days = min(readings, key=lambda days: np.nansum(np.abs(np.diff(days))))
        if self._last_date:
            days = days[1:] + np.nan_to_num(self._last_date[1] - days[0])
        if np.isfinite(days[codes[-1]]):
            self._last_date = dates.iloc[-1], days[codes[-1]]
        return days[codes]


def _since_1970(texts: Any, **options: Any) -> Array:
    import pandas as pd

    dates = pd.DatetimeIndex(pd.to_datetime(texts, errors="coerce", utc=True, **options))
    return _seconds(dates.tz_convert(None).to_numpy())


def _seconds(dates: Any) -> Array:
    per_second = np.timedelta64(1, "s") / np.array(1, dates.dtype.str.replace("M", "m"))
    return np.where(np.isnat(dates), np.nan, dates.view(np.int64) / per_second)


def _clock(found: Any) -> tuple[Array, float]:
    """Seconds since midnight, and the time after which such a clock starts again."""
    hours, minutes, seconds = (found[at].astype(float).to_numpy() for at in (1, 2, 3))
    fraction = ("0." + found[4].fillna("0")).astype(float).to_numpy()
    if np.isnan(seconds).all() and found[4].notna().any():  # a spreadsheet's mm:ss.0
        return 60 * hours + minutes + fraction, 3600.0
    half = found[5].fillna("").str.lower().to_numpy()
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "pm"))
    return 3600 * hours + 60 * minutes + np.nan_to_num(seconds) + fraction, 86400.0
