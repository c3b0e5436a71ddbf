"""Which column holds the time, and what its numbers, dates and clock times are in seconds."""

import re
import warnings
from collections.abc import Iterator
from datetime import UTC, datetime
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
    r"|local|system|date|pc|total|epoch|up|header)"
)
_WORD = (
    r"(?:time ?stamps?|times?|tout|zeit(?:stempel)?|uhrzeit|temps|tiempo|tempo|tijd|tid|czas"
    r"|время|时间|時間|x axis|x value|elapsed|seconds?|secs?|millis|micros|stamp)"
)
_UNIT = "|".join(_UNITS)
_NAME = re.compile(
    rf"(?:(?:{_KIND} ?)?{_WORD}(?: ?{_KIND})?|t)(?: (?:in )?(?:{_UNIT}|utc))?"
    rf"(?: since .*| plot \d+| (?:\w+ )?mm ss.*)?|(?:x|ts|epoch|clock) (?:{_UNIT})"
)
# A clock starts again after half a day or a whole one, and a counter when its bits run out.
_TURNS = [43200, 86400, *(2**bits * tick for bits in (16, 24, 31, 32) for tick in (1, 1e-3, 1e-6))]
_WORTHS = [600.0, 60.0, *(10.0**power for power in range(1, -10, -1))]
_DIGITS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_CLOCK = (
    r"^(.*?)[ T_]*(?<!\d)(\d+):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))?"
    r"(?: *([AaPp][Mm]))?(?:.* (\d{4})$)?"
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
    if len(known) < 10 or (not falling and steps.max() < 2 * steps.min() + 0.5):
        return time
    readings: list[Any] = [time, _unwrapped(time), *_spelt_out(time)]
    if len(time) > 20 and (time % 86400 == 0).all() and np.abs(time).max() < 1e10:
        days = (time // 86400).astype(np.int64).astype("M8[D]")
        if np.is_busday(days).all():  # a weekend is then no hole
            readings.append(86400.0 * np.busday_count("1970-01-01", days))
    return min(readings, key=lambda reading: len(_jumps(reading)[0]))


def jumps_in_count(numbers: Array) -> Any:
    """The rows at which a column that otherwise counts evenly fails to count upwards."""
    if len(numbers) < 20:
        return []
    jumps, step = _jumps(numbers, 0.02)
    if len(jumps) > len(numbers) / 4 or not step:
        return []
    return _jumps(numbers)[0] if step > 0 else np.arange(1, len(numbers))


def _jumps(time: Array, tolerance: float = 0.5) -> tuple[Any, float]:
    """The rows that the usual step does not lead to, and that step."""
    steps = np.nan_to_num(np.diff(time))
    step = float(np.median(steps[:10_000]))
    return 1 + np.flatnonzero(np.abs(steps - step) > tolerance * abs(step)), step


def _unwrapped(time: Array) -> Array:
    """Without the jumps of a clock that turns over, or that goes to or from summer time."""
    (jumps, step), shifts = _jumps(time), np.zeros(len(time))
    excess, slack = time[jumps] - time[jumps - 1] - step, abs(step) / 2 or 1.0
    for turn in _TURNS:
        if turn > 10 * slack:
            shifts[jumps[np.abs(excess + np.sign(step) * turn) < slack]] = np.sign(step) * turn
    is_hour = (np.abs(np.abs(excess) - 3600) < min(slack, 1800)) & (np.abs(time[jumps] - 2e9) < 2e9)
    for row, change in zip(jumps[is_hour], excess[is_hour], strict=True):
        date = datetime.fromtimestamp(time[row], UTC)
        if date.weekday() == 6 and date.hour <= 4 and date.month in (3, 4, 9, 10, 11):
            shifts[row] = -3600 * np.sign(change)
    return time + np.cumsum(shifts)


def _spelt_out(time: Array) -> Iterator[Array]:
    """Readings of whole numbers such as 085959 or 202403050859, as a clock or as a date."""
    if not ((time[:1000] % 1 == 0) & (time[:1000] % 100 < 60)).all():
        return
    if (size := len(f"{time[0]:.0f}")) <= 6:
        yield _unwrapped(time // 10000 * 3600 + time // 100 % 100 * 60 + time % 100)
    elif size in _DIGITS:
        dates = _since_1970(np.nan_to_num(time).astype(np.int64).astype(str), format=_DIGITS[size])
        if np.isfinite(dates).all():
            yield _unwrapped(dates)


class StampReader:
    """Dates and clock times as seconds, a batch at a time. What is neither gives NaN."""

    def __init__(self) -> None:
        self._last_date: tuple[str, float] | None = None
        self._last_time = np.nan

    def read(self, cells: Any) -> Array:
        import pandas as pd

        if isinstance(cells, np.ndarray) and cells.dtype.kind == "S":
            hours, past = _on_the_hour(cells)
            starts = np.flatnonzero(np.r_[True, hours[1:] != hours[:-1]])
            time = self.read([cell.decode() for cell in hours[starts].tolist()])
            return np.repeat(time, np.diff(starts, append=len(cells))) + past
        with warnings.catch_warnings(action="ignore"):
            texts = pd.Series(cells, dtype=object).fillna("")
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


def _on_the_hour(cells: Any) -> tuple[Any, Array]:
    """Stamps in bytes with their minutes and seconds set to 0, and the seconds so taken off.

    Few distinct stamps are left, which is what makes a long file quick to read.
    """
    hours, past = cells.copy(), np.zeros(len(cells))
    codes = hours[:, None].view(np.uint8)
    colons = (codes == ord(":")).argmax(axis=1)
    for at in np.flatnonzero(np.bincount(colons)):
        rows = colons == at
        model = max(cells[np.flatnonzero(rows)[:50]].tolist(), key=len)
        if not (found := re.match(rb":\d\d(:\d\d([.,:]\d{1,9})?|(?![.,:\d]))", model[at:])):
            continue
        field = np.ascontiguousarray(codes[:, at : at + found.end()].T)
        for code, column in zip(found[0], field, strict=True):
            rows &= column - ord("0") < 10 if chr(code).isdigit() else column == code
        places = [place for place, code in enumerate(found[0]) if chr(code).isdigit()]
        for place, worth in zip(places, _WORTHS, strict=False):
            digits = (field[place] - ord("0")) * rows
            past += worth * digits
            codes[:, at + place] -= digits
    return hours, past


def _since_1970(texts: Any, **options: Any) -> Array:
    import pandas as pd

    dates = pd.DatetimeIndex(pd.to_datetime(texts, errors="coerce", utc=True, **options))
    return (dates.tz_convert(None).to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def _clock(found: Any) -> tuple[Array, float]:
    """Seconds since midnight, and the time after which such a clock starts again."""
    hours, minutes, seconds = (found[at].astype(float).to_numpy() for at in (1, 2, 3))
    fraction = ("0." + found[4].fillna("0")).astype(float).to_numpy()
    if np.isnan(seconds).all() and found[4].notna().any():  # a spreadsheet's mm:ss.0
        return 60 * hours + minutes + fraction, 3600.0
    half = found[5].fillna("").str.lower().to_numpy()
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "pm"))
    return 3600 * hours + 60 * minutes + np.nan_to_num(seconds) + fraction, 86400.0
