"""What the user asked for: the rows, and the options that settle an ambiguous file."""

import codecs
import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TypeAlias

from tnkf_graph.errors import option
from tnkf_graph.recordings.time_axis import checked_resample

Missing: TypeAlias = str | float | Iterable[str | float] | None

WHITESPACE = " "
DECIMAL, DELIMITER, HEADER, ROWS = map(option, ("decimal", "delimiter", "header", "rows"))
_MARKS = {
    "comma": ",",
    "point": ".",
    "dot": ".",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "space": WHITESPACE,
    "whitespace": WHITESPACE,
}


@dataclass(frozen=True)
class Options:
    """None leaves a choice to the reader. `header` is a line from 1, or 0 if there is none.

    `time` is False if it is not to be checked. `missing` is None if no marker is to be known.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None
    sheet: str | int | None = None
    time: str | int | None = None
    resample: bool | float = False
    missing: tuple[str | float, ...] | None = ()


def checked_options(
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    header: int | str | None,
    sheet: str | int | None,
    time: str | int | None,
    resample: object,
    missing: Missing,
) -> Options:
    """Options from keywords, or from the text of command-line flags."""
    if encoding is not None:
        try:
            "".encode(encoding)
            encoding = codecs.lookup(encoding).name
        except (LookupError, UnicodeError):
            raise ValueError(
                f"{encoding!r} is not a text encoding. Set "
                + option("encoding")
                + " to a name such as utf-8, utf-16 or cp1252."
            ) from None
    if delimiter is not None:
        delimiter = _MARKS.get(str(delimiter).lower(), str(delimiter))
        if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n.+-':
            raise ValueError(
                f"{delimiter!r} cannot separate cells. Set "
                + DELIMITER
                + " to comma, semicolon, tab, space or one punctuation mark."
            )
    if decimal is not None:
        decimal = _MARKS.get(str(decimal).lower(), decimal)
        if decimal not in (".", ","):
            raise ValueError(
                f"{decimal!r} is not a decimal mark. Set " + DECIMAL + " to point or comma."
            )
    time = None if time is None or time is True else False if _is_off(time) else time
    resample = checked_resample(resample)
    if resample and time is False:
        raise ValueError("Resampling needs the time. Leave out " + option("time") + ".")
    line = _header_line(header)
    return Options(encoding, delimiter, decimal, line, sheet, time, resample, _markers(missing))


def _is_off(value: object) -> bool:
    return value is False or (isinstance(value, str) and value.strip().lower() in ("none", "false"))


def _markers(missing: Missing) -> tuple[str | float, ...] | None:
    if missing is None or missing is True or _is_off(missing):
        return None if _is_off(missing) else ()
    given = missing.split(",") if isinstance(missing, str) else missing
    markers: list[str | float] = []
    for marker in given if isinstance(given, Iterable) else [given]:
        if not isinstance(marker, str | Real):
            raise ValueError(
                "Set " + option("missing") + f" to numbers or words, such as -999, not {marker!r}."
            )
        try:
            markers.append(float(marker))
        except ValueError:
            markers.append(str(marker).strip().casefold())
    return tuple(markers)


def _header_line(header: int | str | None) -> int | None:
    if header is None:
        return None
    text = str(header).strip().lower()
    if text in ("none", "false"):
        return 0
    if text == "true":
        return 1
    # 0 is refused: it would mean "the first line" to users of pandas, and "none" to others.
    if not text.isdecimal() or int(text) < 1:
        raise ValueError(
            "Set " + HEADER + " to the number of the line that names the columns, counting from 1, "
            f"or to 'none', not to {header!r}."
        )
    return int(text)


@dataclass(frozen=True)
class RowRange:
    """Data rows from `start` up to `stop`, counted as Python does."""

    start: int = 0
    stop: int | None = None

    @classmethod
    def parse(cls, rows: slice | str | None) -> "RowRange":
        if rows is None:
            return cls()
        if isinstance(rows, str) and (match := re.fullmatch(r" *(-?\d+)? *: *(-?\d+)? *", rows)):
            return cls(int(match[1] or 0), int(match[2]) if match[2] else None)
        if (
            isinstance(rows, slice)
            and rows.step in (None, 1)
            and all(end is None or isinstance(end, Integral) for end in (rows.start, rows.stop))
        ):
            return cls(int(rows.start or 0), None if rows.stop is None else int(rows.stop))
        raise ValueError(
            ROWS
            + f" must be a range without a step, such as 100:5000, 100: or :5000, not {rows!r}."
        )

    @property
    def counts_from_end(self) -> bool:
        return min(self.start, self.stop or 0) < 0

    def within(self, total: int) -> "RowRange":
        """The same rows counted from the top of a table, if it has them all."""
        if total == 0:
            raise ValueError("There are no rows of data.")
        if max(abs(self.start), abs(self.stop or 0)) > total:
            raise ValueError(
                ROWS + f" {self} reaches beyond the data, which has {total} rows. "
                f"Choose rows within 0:{total}."
            )
        start, stop, _ = slice(self.start, self.stop).indices(total)
        if start >= stop:
            raise ValueError(ROWS + f" {self} selects nothing. Choose rows within 0:{total}.")
        return RowRange(start, stop)

    def earlier(self, count: int) -> "RowRange":
        return RowRange(self.start - count, self.stop and self.stop - count * (self.stop > 0))

    def __str__(self) -> str:
        return f"{self.start}:{'' if self.stop is None else self.stop}"
