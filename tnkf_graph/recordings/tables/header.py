"""Where a table's title, header and units end, and its data begins."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from tnkf_graph.recordings.columns import fold, unnamed
from tnkf_graph.recordings.notes import quoted
from tnkf_graph.recordings.tables.cells import Kind, kind_of
from tnkf_graph.recordings.tables.splitting import Row

HEAD_ROWS = 400
_VALUES = {Kind.NUMBER, Kind.MISSING}
_SYMBOL = (
    r"(?:[pnuµμmcdhkMG]?(?:[VAWNJKFHTSsgmlL]|Hz|Pa|bar|[Oo]hm|Ω|Ω|rad|mol|Wh|Ah|VA|Nm|Vpp|Vrms)"
    r"|(?i:(?:milli|micro|kilo)?(?:sec(?:ond)?|volt|amp(?:ere)?|watt|met(?:er|re)|newton)s?"
    r"|(?:deg(?:ree)?|count|sample|unit|min(?:ute)?|hour|inch|lb)s?|deg ?[CF]|celsius|kelvin"
    r"|rpm|psi|ppm|dB\w*|a\.?u\.?|p\.?u\.?|percent|lbf|ft|hr?|in|lsb)|[°º] ?[CFK]?|C|%)"
    r"(?:\^?-?[1-4]|[²³])?"
)
_UNIT = re.compile(rf"\[.*\]|\(.*\)|[-–—]+|(?:in |1/)?{_SYMBOL}(?:[ /*·.]{_SYMBOL})*")


@dataclass(frozen=True)
class Layout:
    """`start` is the first line that may hold data. `header` is the line of names, or 0."""

    names: list[str]
    header: int
    start: int
    notes: list[str]


def find_layout(
    head: Sequence[Row], wanted: set[str], header: int | None, *, spaced: bool, place: str
) -> Layout:
    """Lay out a table from its first rows. `spaced` says that whitespace parts its cells."""
    table = _Head(head, spaced)
    notes: list[str] = []
    if header is None:
        title = table.likely_header()
        if wanted and (title is None or not wanted <= set(map(fold, table.names(title)))):
            title = table.row_naming(wanted, title)
    else:
        title = next((row for row in table.rows if row.line == header), None)
        if header and title is None:
            raise ValueError(
                f"header is {header}, but that {place} is empty or absent. Count {place}s from 1."
            )
    if title is None:
        first = table.first_without_header(place, certain=header == 0)
        names, top, start = [""] * table.cell_count, first.line, first.line
        if header is None and table.counts_up(first):
            notes.append(
                f"Read {place} {first.line} as data, though it counts 0, 1, ... as a header may. "
                f"If it is one, set header to {first.line}."
            )
    else:
        names, top, start = table.names(title), title.line, title.line + 1
        if (
            title.comment
            or _is_data_like(table.kinds[top])
            or (not wanted and table.has_rival(top))
        ):
            notes.append(f"Took the column names from {place} {top}: {_shown(title)}.")
        if title.comment and len(names) == 1:  # a blank line under a comment is only spacing
            start = next((row.line for row in table.plain if row.line > top), start)
        for row in table.units_below(title):
            notes.append(f"Skipped {place} {row.line} as a row of units: {_shown(row)}.")
            start = row.line + 1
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
    return Layout(names, top if title else 0, start, notes)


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
        usual = [row for row in body if len(row.cells) == self.cell_count]
        columns = [
            Counter(kinds) for kinds in zip(*(self.kinds[r.line] for r in usual), strict=True)
        ]
        self.numeric = [
            at for at, n in enumerate(columns) if n[Kind.NUMBER] + n[Kind.MISSING] > n[Kind.WORD]
        ]
        self.times = [at for at, n in enumerate(columns) if n[Kind.TIME] > n[Kind.WORD]]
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
        if self.spaced or row.comment:
            return self.width <= len(names) <= self.cell_count and len(names) > 0
        named = sum(map(bool, names))
        return named >= min(2, self.width) or (len(names) == self.width == 2)

    def likely_header(self) -> Row | None:
        """The nearest row of words above the data, or the one above it if it holds units."""
        if self.first and self.counts_up(self.first) and not self.first.cells[0].strip():
            return self.first  # what pandas writes for a frame with an index and no names
        wordy = [r for r in self.above if not r.comment and not _is_data_like(self.kinds[r.line])]
        if not self.first:
            return next((row for row in wordy if self._could_name(row)), None)
        while len(wordy) > 1 and _is_subheading(wordy[-1]) and self._could_name(wordy[-2]):
            wordy.pop()
        if wordy and self._could_name(wordy[-1]):
            return wordy[-1]
        comments = [row for row in self.above if row.comment and self._could_name(row)]
        return next((row for row in reversed(comments) if Kind.WORD in self.kinds[row.line]), None)

    def has_rival(self, header: int) -> bool:
        """Whether an earlier line could be the header as well."""
        return any(self._could_name(row) for row in self.plain if row.line < header)

    def row_naming(self, wanted: set[str], fallback: Row | None) -> Row | None:
        """The row that holds most of the wanted names."""

        def merit(row: Row) -> tuple[int, bool, bool]:
            found = len(wanted.intersection(map(fold, self.names(row))))
            return found, self._could_name(row), row is fallback

        rows = [row for row in self.rows if not row.comment or self._could_name(row)]
        if self.spaced:  # every word of a title would pass for a name
            rows = [row for row in rows if len(self.names(row)) <= self.cell_count + 1]
        best = max(rows, key=merit, default=None)
        return best if best and merit(best)[0] else fallback

    def units_below(self, header: Row) -> list[Row]:
        """Words under the header are skipped only if some are units. Others are bad data."""
        rows = []
        for row in self.plain:
            if row.line > header.line:
                kinds = self.kinds[row.line]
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
                    f"columns, set header to {row.line}. Otherwise correct it, or set header to "
                    "'none' and rows to leave it out."
                )
            first = row
        return first

    def counts_up(self, row: Row) -> bool:
        """Whether the row is 0, 1, ... above rows that are not whole numbers."""
        cells = [cell.strip() for cell in row.cells]
        index = cells[0] == ""
        if len(cells) < 2 or cells[index:] != [str(at) for at in range(len(cells) - index)]:
            return False
        later = [other.cells for other in self.plain if other.line > row.line]
        if index:
            return bool(later) and all(cells[0].strip() for cells in later)
        return bool(later) and not any(cell.strip().isdecimal() for cell in later[0])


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
