"""Numbers that instruments and loggers write in place of a reading."""

from collections.abc import Sequence

import numpy as np

from tnkf_graph.errors import Message, option
from tnkf_graph.recordings.notes import Notes, listed, numbered, quoted
from tnkf_graph.recordings.parts import Part

_NINES = [9999, 99999, 999999, 9999999, 99999999, 999.9, 999.99, 9999.9, 9999.99, 99999.9]
_MARKERS = np.array([*_NINES, *(-n for n in _NINES), -999, -999.25, -99.99, -7999, -6999])
# These also occur as true readings, as at the rail of a converter, so they need more evidence.
_RAILS = [-32768, -32767, 32767, 65535, -(2**31), 2**31 - 1, 2**32 - 1, -3276.8, 3276.7, 6553.5]
_SUSPECTS = np.array([*_RAILS, -99, -99.9, 999, -888, -8888, 8888, -1e6, -1e9, 1e9, -1e10, 1e10])
# SCPI instruments write 9.9E+37 for an overload, and netCDF fills with 9.97E+36.
_OVERFLOWS = np.array([9.9e37, 9.91e37, 9.969209968386869e36])
_HUGE = 1e20


class Markers:
    """Blanks the user's markers, and well-known ones that lie far from a column's other values."""

    def __init__(self, missing: tuple[str | float, ...] | None, notes: Notes) -> None:
        self._given = np.array([mark for mark in missing or () if isinstance(mark, float)])
        self._is_on, self._notes = missing is not None, notes
        self._ranges: dict[str, tuple[float, float]] = {}

    def blank(self, parts: Sequence[Part], names: Sequence[str]) -> None:
        """Change the parts in place. An infinite value that is no marker is an error."""
        columns = [(part, column) for part in parts for column in part.values.T]
        for name, (part, column) in zip(names, columns, strict=True):
            if len(self._given):
                self._blank(part, name, column, _among(column, self._given), "")
            if (is_infinite := np.isinf(column)).any():
                raise ValueError(
                    f"Row {part.lines[is_infinite.argmax()]} of {quoted(name)}, counting from 0, "
                    "is infinite. Correct it, or use " + option("missing", np.inf) + "."
                )
            if self._is_on and len(column) and column.dtype.kind == "f":
                self._screen(part, name, column)

    def _screen(self, part: Part, name: str, column: np.ndarray) -> None:
        low, high = self._ranges.get(name, (np.nan, np.nan))
        least, most = np.fmin.reduce(column), np.fmax.reduce(column)
        # A marker that lies apart from the readings is the least value or the greatest.
        ends = np.array([least, most])
        if not (_among(ends, np.r_[_MARKERS, _SUSPECTS]) | (np.abs(ends) >= _HUGE)).any():
            self._ranges[name] = np.fmin(low, least), np.fmax(high, most)
            return
        size = np.abs(column)
        marked = _among(column, _MARKERS) | (size >= _HUGE)
        suspect = _among(column, _SUSPECTS)
        rest = column[~marked & ~suspect]
        low, high = np.fmin.reduce(rest, initial=low), np.fmax.reduce(rest, initial=high)
        self._ranges[name] = low, high
        beyond, spread = np.maximum(low - column, column - high), high - low
        # Two levels, such as 0 and 9999, may be a test signal. Huge values may be a density.
        is_alone = (column < 0) & ~np.isin(-column, column[marked | suspect])
        is_far = beyond > 2 * spread if spread > 0 else is_alone & (beyond != 0)
        is_far |= (column < 0) & (low >= 0) & (spread > 0)
        is_far &= ~(beyond < size / 10)
        if len(rest) >= 20 and spread > 0 and (rest % 1 > 0).any():  # no converter's counts
            marked |= suspect & (beyond > 20 * spread)
        largest = np.fmax(abs(low), abs(high))
        is_far &= (size < _HUGE) | (largest < 1e-8 * size)
        is_overflow = _among(size, _OVERFLOWS) & ~(largest > 1e-8 * _HUGE)
        keep = " To keep them, use " + Message("missing=False", "--missing none") + "."
        self._blank(part, name, column, marked & is_far | is_overflow, keep)
        is_apart = (beyond > np.fmax(spread / 2, size / 10)) & ~np.isnan(column)
        if spread > 0 and (doubtful := (marked | suspect) & is_apart).any():
            self._notes.add(
                f"{self._found(part, name, column, doubtful)} may mark missing values. "
                "If so, set " + option("missing") + " to it."
            )

    def _blank(self, part: Part, name: str, column: np.ndarray, rows: np.ndarray, end: str) -> None:
        if rows.any():
            self._notes.add(f"Read {self._found(part, name, column, rows)} as missing." + end)
            column[rows] = np.nan

    def _found(self, part: Part, name: str, column: np.ndarray, rows: np.ndarray) -> str:
        at = np.flatnonzero(rows)
        where = numbered(self._notes.place, [part.lines[row] for row in at[:3]], len(at))
        values = listed([f"{value:g}" for value in np.unique(column[at].real)], 4)
        return f"{values} in {quoted(name)} on {where}"


def _among(column: np.ndarray, markers: np.ndarray) -> np.ndarray:
    """A marker such as -999.9 may have passed through single precision."""
    with np.errstate(over="ignore"):
        both_signs = -markers[np.isinf(markers)]
        return np.isin(column, np.r_[markers, markers.astype(np.float32), both_signs])
