"""What the user asked for: the rows, and the options that settle an ambiguous file."""

import codecs
import re
from dataclasses import dataclass
from numbers import Integral

WHITESPACE = " "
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
    """None leaves a choice to the reader. `header` is a line from 1, or 0 if there is none."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None
    sheet: str | int | None = None


def checked_options(
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    header: int | str | None,
    sheet: str | int | None,
) -> Options:
    """Options from keywords, or from the text of command-line flags."""
    if encoding is not None:
        try:
            "".encode(encoding)
            encoding = codecs.lookup(encoding).name
        except (LookupError, UnicodeError):
            raise ValueError(
                f"{encoding!r} is not a text encoding. Set encoding to a name such as utf-8, "
                "utf-16 or cp1252."
            ) from None
    if delimiter is not None:
        delimiter = _MARKS.get(str(delimiter).lower(), str(delimiter))
        if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n.+-':
            raise ValueError(
                f"{delimiter!r} cannot separate cells. Set delimiter to comma, semicolon, tab, "
                "space or one punctuation mark."
            )
    if decimal is not None:
        decimal = _MARKS.get(str(decimal).lower(), decimal)
        if decimal not in (".", ","):
            raise ValueError(f"{decimal!r} is not a decimal mark. Set decimal to point or comma.")
    return Options(encoding, delimiter, decimal, _header_line(header), sheet)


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
            "Set header to the number of the line that names the columns, counting from 1, "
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
            f"rows must be a range without a step, such as 100:5000, 100: or :5000, not {rows!r}."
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
                f"rows {self} reaches beyond the data, which has {total} rows. "
                f"Choose rows within 0:{total}."
            )
        start, stop, _ = slice(self.start, self.stop).indices(total)
        if start >= stop:
            raise ValueError(f"rows {self} selects nothing. Choose rows within 0:{total}.")
        return RowRange(start, stop)

    def __str__(self) -> str:
        return f"{self.start}:{'' if self.stop is None else self.stop}"
