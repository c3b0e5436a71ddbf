"""Where a table's title, header and units end, and its data begins."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from tnkf_graph.recordings.columns import Request, fold, text_keys, unnamed, wanted_names
from tnkf_graph.recordings.notes import quoted
from tnkf_graph.recordings.options import HEADER, ROWS
from tnkf_graph.recordings.stamps import names_time
from tnkf_graph.recordings.tables.cells import Kind, kind_of
from tnkf_graph.recordings.tables.splitting import Row

HEAD_ROWS = 400
_VALUES = {Kind.NUMBER, Kind.MISSING}
_SYMBOL = (
    r"(?:[pnuµμmcdhkMG]?(?:[VAWNJKFHTSsgmlL]|Hz|Pa|bar|[Oo]hm|Ω|Ω|rad|mol|Wh|Ah|VA|Nm|Vpp|Vrms)"
    r"|(?i:(?:milli|micro|kilo)?(?:sec(?:ond)?|volt|amp(?:ere)?|watt|met(?:er|re)|newton)s?"
    r"|(?:deg(?:ree)?|count|sample|unit|min(?:ute)?|hour|inch|lb)s?|deg ?[CF]|celsius|kelvin"
    r"|rpm|psi|ppm|dB\w*|a\.?u\.?|p\.?u\.?|percent|lbf|ft|hr?|in|lsb)|[°º] ?[CFK]?|C|%"
    r"|Avg|Smp|Tot)"
    r"(?:\^?-?[1-4]|[²³])?"
)
_UNIT = re.compile(rf"\[.*\]|\(.*\)|[-–—]+|(?:in |1/)?{_SYMBOL}(?:[ /*·.]{_SYMBOL})*")


# Columns that an instrument names in its header, and leaves out of its rows.
_SETTING = re.compile(r"start|increment|comment|t0 *=.*|tinc *=.*", re.IGNORECASE)
_PERIOD = re.compile(
    r"(?:\btInc *=|^Delta_X\W|^delta t\W) *(\d[\d.]*(?:,\d+(?=.*\t))?(?:[eE][-+]?\d+)?)"
)


@dataclass(frozen=True)
class Layout:
    """What the head of a table shows.

    Attributes:
        header: The line of names, or 0.
        start: The first line that may hold data.
        required: How many cells a row should have.
        units: The unit of each column, as far as a row gives them.
        numeric: The columns of numbers.
        stamps: Those of dates or clock times, each with a cell.
        words: Those of other text.
        body: The cells of the first rows of data.
        period: The sampling period, if the header states it.
        uncounted: 1 if the last line skipped looks like a row, so that a range may start after it.
    """

    names: list[str]
    header: int
    start: int
    notes: list[str]
    required: int
    units: list[str]
    numeric: list[int]
    stamps: dict[int, str]
    words: list[int]
    body: list[list[str]]
    period: float | None
    uncounted: int


def find_layout(
    head: Sequence[Row],
    requests: Sequence[Request],
    header: int | None,
    *,
    spaced: bool,
    place: str,
) -> Layout:
    """Lay out a table from its first rows. `spaced` says that whitespace parts its cells."""
    table, wanted = _Head(head, spaced), wanted_names(requests)
    notes: list[str] = []
    units: list[str] = []
    uncounted = 0
    if header is None:
        title = table.likely_header()
        if wanted and (title is None or not wanted <= set(map(fold, table.names(title)))):
            title = table.row_naming(wanted, title)
        title = title or table.row_numbered(text_keys(requests))
    else:
        title = next((row for row in table.rows if row.line == header), None)
        if header and title is None:
            raise ValueError(
                HEADER
                + f" is {header}, but that {place} is empty or absent. Count {place}s from 1."
            )
    if title is None:
        first = table.first_without_header(place, certain=header == 0)
        names, top, start = [""] * table.cell_count, first.line, first.line
        if header is None and table.counts_up(first):
            notes.append(
                f"Read {place} {first.line} as data, though it counts 0, 1, ... as a header may. "
                "If it is one, set " + HEADER + f" to {first.line}."
            )
    else:
        names, top, start = table.names(title), title.line, title.line + 1
        took = f"Took the column names from {place} {top}: {_shown(title)}."
        if header is None and set(table.kinds[top]) == {Kind.NUMBER}:
            notes.append(took + " If it is data, set " + HEADER + " to 'none'.")
            uncounted = 1
        elif (
            title.comment
            or _is_data_like(table.kinds[top])
            or (not wanted and table.has_rival(top))
        ):
            notes.append(took)
        if table.has_row_names(title):
            names = ["", *names]
            notes.append("The header is one name short, so column 0 was taken to name the rows.")
        if title.comment and len(names) == 1:  # a blank line under a comment is only spacing
            start = next((row.line for row in table.plain if row.line > top), start)
        for row in table.units_below(title):
            notes.append(f"Skipped {place} {row.line} as a row of units: {_shown(row)}.")
            start, units = row.line + 1, row.cells
            uncounted = int(Kind.NUMBER in table.kinds[row.line])
        uncounted |= any(
            row.text.startswith("Step Information") for row in head if row.line == start
        )
    if above := [row for row in table.rows if row.line < top]:
        count = f"{len(above)} {place}{'s' * (len(above) > 1)}"
        notes.insert(0, f"Skipped {count} above the table, starting with {_shown(above[0])}.")
    # With no header to mark the start, an empty row at the top may have been a missing sample.
    empty = [r for r in head if r.line < top and (r.void or (len(names) == 1 and not r.cells))]
    if title is None and empty:
        notes.append(f"Skipped the empty {place}s above {place} {top}.")
    if title is not None and not spaced:
        # Columns that the header leaves unnamed exist only as far as its own delimiters go.
        names += [""] * (min(table.width, len(title.cells)) - len(names))
    names = [name or unnamed(at) for at, name in enumerate(names)]
    required = len(names)
    while required > 1 and _SETTING.fullmatch(names[required - 1]):
        required -= 1
    stated = [match[1] for row in head if row.line < start and (match := _PERIOD.search(row.text))]
    stated += [unit for name, unit in zip(names, units, strict=False) if name == "Increment"]
    period = None
    with contextlib.suppress(ValueError, IndexError):
        period = abs(float(stated[-1].replace(",", "."))) or None
    body = [row.cells for row in table.plain if row.line >= start]
    stamps = {at: table.usual[-1].cells[at].strip() for at in table.times}
    return Layout(
        *(names, top if title else 0, start, notes, required, units),
        *(table.numeric, stamps, table.texts, body, period, uncounted),
    )


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells, not counting empty ones at the end."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


class _Head:
    """The first rows of a table. The later of them show what a row of data looks like."""

    def __init__(self, head: Sequence[Row], spaced: bool) -> None:
        self.spaced = spaced
        self.rows = [row for row in head if row.cells and not row.void]
        self.kinds = {row.line: [kind_of(cell) for cell in row.cells] for row in self.rows}
        for row in self.rows:
            # In a row of units, 1 means "no unit".
            ones = sum(cell.strip() == "1" for cell in row.cells) / len(row.cells)
            if 0 < ones < 0.5 and _unit_share(row) + ones > 0.99:
                self.kinds[row.line] = [Kind.WORD] * len(row.cells)
        self.plain = [row for row in self.rows if not row.comment]
        if not self.plain:
            raise ValueError("There are no rows of data.")
        body = [row for row in self.plain if _VALUES.intersection(self.kinds[row.line])]
        if body and Kind.WORD not in self.kinds[body[-1].line]:
            # Settings such as "Gain,2" above the header may outnumber the rows below it.
            wordy = [row.line for row in self.plain if not _is_data_like(self.kinds[row.line])]
            header = max((line for line in wordy if line < body[-1].line), default=0)
            body = [row for row in body if row.line > header]
        body = body[len(body) // 2 :]
        widths = Counter(len(row.cells) for row in reversed(body or self.plain))
        self.cell_count = widths.most_common(1)[0][0]
        self.usual = [row for row in body if len(row.cells) == self.cell_count]
        columns = [
            Counter(kinds) for kinds in zip(*(self.kinds[r.line] for r in self.usual), strict=True)
        ]
        self.numeric = [
            at for at, n in enumerate(columns) if n[Kind.NUMBER] + n[Kind.MISSING] > n[Kind.WORD]
        ]
        self.times = [at for at, n in enumerate(columns) if n[Kind.TIME] > n[Kind.WORD]]
        self.texts = [
            at
            for at, n in enumerate(columns)
            if n[Kind.WORD] + n[Kind.GARBLED] and at not in self.numeric + self.times
        ]
        self.first = next((row for row in self.plain if self._fits(row)), None)
        self.above = [row for row in self.rows if not self.first or row.line < self.first.line]
        below = [row for row in self.rows[len(self.above) :] if len(row.cells) == self.cell_count]
        self.width = max((filled_width(row.cells) for row in below), default=self.cell_count)

    def _fits(self, row: Row) -> bool:
        kinds = self.kinds[row.line]
        checked = self.numeric + self.times
        return (
            len(kinds) > max(checked, default=0)
            and any(kinds[at] in _VALUES for at in self.numeric)
            and all(kinds[at] is not Kind.WORD for at in checked)
        )

    def names(self, row: Row) -> list[str]:
        cells = row.cells
        if self.spaced and len(cells) > self.cell_count:
            # "Time (s)  Pump voltage" is two names.
            for gap in (r"\s{2,}|\t", r"\s+(?![\s(\[])"):
                if len(pieces := re.split(gap, row.text.strip())) == self.cell_count:
                    cells = pieces
                    break
        return [_bare(cell) for cell in cells[: filled_width(cells)]]

    def _could_name(self, row: Row) -> bool:
        names = self.names(row)
        if row.text.lstrip().startswith('"') and self.has_row_names(row):
            return True
        if self.spaced or row.comment:
            return self.width <= len(names) <= self.cell_count and len(names) > 0
        named = sum(map(bool, names))
        return named >= min(2, self.width) or (len(names) == self.width == 2)

    def likely_header(self) -> Row | None:
        """The nearest row of words above the data, or the one above it if it holds units."""
        if self.first and self._numbers_the_columns(self.first):
            return self.first
        for row in reversed([row for row in self.above if not row.comment][-2:]):
            if self._numbers_the_channels(row):
                return row
        wordy = [r for r in self.above if not r.comment and not _is_data_like(self.kinds[r.line])]
        if not self.first:
            return next((row for row in wordy if self._could_name(row)), None)
        while len(wordy) > 1 and _is_subheading(wordy[-1]) and self._could_name(wordy[-2]):
            wordy.pop()
        if wordy and self._could_name(wordy[-1]):
            return wordy[-1]
        comments = [row for row in self.above if row.comment and self._could_name(row)]
        return next((row for row in reversed(comments) if Kind.WORD in self.kinds[row.line]), None)

    def _numbers_the_columns(self, row: Row) -> bool:
        """Whether the row is 0, 1, ..., as pandas writes for a frame without names."""
        later = [other.cells for other in self.plain if other.line > row.line]
        counts = self.counts_up(row)
        if counts and not row.cells[0].strip():
            return True
        if not later or any(
            Kind.WORD in self.kinds[r.line] for r in self.above if self._could_name(r)
        ):
            return False
        # Whatever wrote 1.0 or 0.50 below would not have written a bare 1 as data.
        is_padded = any(
            re.fullmatch(r"\s*\S+[.,]\d*0\s*", cell) for cells in later for cell in cells
        )
        if counts:
            return is_padded or (len(row.cells) > 2 and len(later) >= 10 and len(later[0][-1]) > 8)
        if len(row.cells) < 3 or len(later) < 10 or not all(map(_is_count, row.cells)):
            return False
        is_run = all(int(b) - int(a) == 1 for a, b in pairwise(row.cells))
        return (
            is_run and is_padded and not any(_is_count(cell) for cells in later for cell in cells)
        )

    def _numbers_the_channels(self, row: Row) -> bool:
        """Whether the row is such as an oscilloscope's "x-axis,1,2", right above units or data."""
        below = [other for other in self.plain if other.line > row.line]
        numbers = [
            c
            for c, kind in zip(row.cells, self.kinds[row.line], strict=True)
            if kind is Kind.NUMBER
        ]
        if not (
            below and numbers and len(row.cells) == self.cell_count and all(map(_is_count, numbers))
        ):
            return False
        has_units = below[0] is not self.first and _unit_share(below[0]) >= 0.5
        if names_time(row.cells[0]):
            return has_units or below[0] is self.first
        return has_units and len(set(numbers)) == len(numbers) > 1

    def has_row_names(self, header: Row) -> bool:
        """Whether each row starts with its own name, which R's header has no cell for."""
        rows = [row for row in self.plain if row.line > header.line]
        count = len(self.names(header))
        is_padded = len(header.cells) > count
        if header.comment or not rows or (is_padded and len(rows[0].cells) <= len(header.cells)):
            return False
        labels = [row.cells[0].strip() for row in rows]
        if {filled_width(row.cells) for row in rows} != {count + 1} or len(set(labels)) < len(rows):
            return False
        if 0 not in self.numeric or all(row.text.lstrip().startswith('"') for row in rows):
            return True
        # Between commas, the extra cell may come from a decimal comma.
        numbers = [int(label) for label in labels if _is_count(label)]
        is_rising = len(numbers) == len(rows) > 1 and numbers == sorted(numbers)
        return is_rising and ("," not in header.text or any("." in row.text for row in rows))

    def has_rival(self, header: int) -> bool:
        """Whether an earlier line could be the header as well."""
        return any(self._could_name(row) for row in self.plain if row.line < header)

    def row_naming(self, wanted: set[str], fallback: Row | None) -> Row | None:
        """The row that holds most of the wanted names."""

        def merit(row: Row) -> tuple[int, bool, bool]:
            found = len(wanted.intersection(map(fold, self.names(row))))
            return found, self._could_name(row), row is fallback

        rows = [row for row in self.rows if not row.comment or self._could_name(row)]
        if self.texts:  # in a long table, the names of the signals are cells of data
            rows = [row for row in rows if not self._has_tag(row, wanted)]
        if self.spaced:  # every word of a title would pass for a name
            rows = [row for row in rows if len(self.names(row)) <= self.cell_count + 1]
        best = max(rows, key=merit, default=None)
        return best if best and merit(best)[0] else fallback

    def _has_tag(self, row: Row, wanted: set[str]) -> bool:
        is_data = row not in self.above or _is_data_like(self.kinds[row.line])
        cells = [row.cells[at] for at in self.texts if at < len(row.cells)]
        return any(fold(cell) in wanted for cell in cells) and is_data

    def row_numbered(self, keys: set[str]) -> Row | None:
        """The first row, if it holds every key, and some of them cannot be positions."""
        is_beyond = any(_is_count(key) and int(key) >= self.cell_count for key in keys)
        is_named = self.first is not None and keys <= set(self.names(self.first))
        return self.first if is_beyond and is_named else None

    def units_below(self, header: Row) -> list[Row]:
        """Words under the header are skipped only if some are units. Others are bad data."""
        rows = []
        for row in self.plain:
            if row.line > header.line:
                # Rigol's row of units goes on with the start and the step of time.
                kinds = self.kinds[row.line][: self.width if row in self.above else None]
                if _is_data_like(kinds) or Kind.WORD not in kinds:
                    break
                rows.append(row)
        while rows and not _unit_share(rows[-1]):
            rows.pop()
        return rows

    def first_without_header(self, place: str, *, certain: bool) -> Row:
        """The first row of data, which may be a faulty one above the first clean one."""
        first = self.first or self.plain[0]
        for row in reversed([row for row in self.plain if row.line < first.line]):
            kinds = self.kinds[row.line]
            text = [at for at, kind in enumerate(kinds) if kind in (Kind.WORD, Kind.GARBLED)]
            full = len(kinds) == self.cell_count
            if not _is_data_like(kinds) or not (full or (Kind.NUMBER in kinds and not text)):
                break
            if text and not certain:
                raise ValueError(
                    f"{place.capitalize()} {row.line} could be a header or data: in column "
                    f"{text[0]}, {quoted(row.cells[text[0]])} is not a number. If it names the "
                    "columns, set "
                    + HEADER
                    + f" to {row.line}. Otherwise correct it, or set "
                    + HEADER
                    + " to 'none' and "
                    + ROWS
                    + " to leave it out."
                )
            first = row
        return first

    def counts_up(self, row: Row) -> bool:
        """Whether the row is 0, 1, ... above rows that are not whole numbers."""
        cells = [cell.strip() for cell in row.cells[: self.width or None]]
        index = cells[0] == ""
        if len(cells) < 2 or cells[index:] != [str(at) for at in range(len(cells) - index)]:
            return False
        later = [other.cells for other in self.plain if other.line > row.line]
        if index:
            return bool(later) and all(cells[0].strip() for cells in later)
        return bool(later) and not any(cell.strip().isdecimal() for cell in later[0])


def _is_count(cell: str) -> bool:
    return cell.strip().isdecimal() and len(cell) < 16


def _is_data_like(kinds: Sequence[Kind]) -> bool:
    return Kind.NUMBER in kinds or Kind.TIME in kinds or Kind.WORD not in kinds


def _is_subheading(row: Row) -> bool:
    """Units, or one word repeated, as in a row of failed readings. Neither names the columns."""
    words = [cell.strip() for cell in row.cells if cell.strip()]
    return _unit_share(row) >= 0.5 or len(set(words)) == 1 < len(words)


def _unit_share(row: Row) -> float:
    cells = [cell.strip() for cell in row.cells if cell.strip()]
    return sum(_UNIT.fullmatch(cell[:40]) is not None for cell in cells) / max(len(cells), 1)


def _bare(cell: str) -> str:
    """A name without single quotes, or the apostrophe that keeps it text in a spreadsheet."""
    name = cell.strip()
    if re.fullmatch(r"'[^'=+@-].*'", name):
        return name[1:-1]
    return name.removeprefix("'")


def _shown(row: Row) -> str:
    return quoted(" ".join(" ".join(row.cells).split()))
