"""The chosen columns of a text table or a worksheet, converted a batch of rows at a time."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.recordings.columns import Request, Selection, unnamed, wanted_names
from tnkf_graph.recordings.detection import Source
from tnkf_graph.recordings.notes import quoted
from tnkf_graph.recordings.options import DELIMITER, HEADER, ROWS, WHITESPACE, RowRange
from tnkf_graph.recordings.parts import Part
from tnkf_graph.recordings.stamps import StampReader, in_seconds, names_time, seconds_per
from tnkf_graph.recordings.tables.cells import CellError, NumberReader
from tnkf_graph.recordings.tables.header import HEAD_ROWS, Layout, filled_width
from tnkf_graph.recordings.tables.plain_rows import clean_columns
from tnkf_graph.recordings.tables.splitting import Row, Shortcut

Batches: TypeAlias = Callable[[Shortcut], Iterable[list[Row] | Part]]

_SUMMARY = re.compile(r"^ *((grand |sub)?totals?|sum|summe|mean|average):? *$", re.I | re.M)
# For less text than this, pandas takes longer to import than it saves.
_BULK = 200_000


def time_columns(layout: Layout, source: Source) -> list[int]:
    """The column of time, if there is one, or those of the date and of the clock."""
    time, names = source.options.time, layout.names
    if time is False:
        return []
    if time is not None:
        return [found.columns[0] for found in Request.parse(time, "time").find(names, source.notes)]
    filled = sorted({*layout.numeric, *layout.words}.intersection(range(len(names))))
    named = [at for at in filled if names_time(names[at])]
    if "t" in wanted_names(source.requests):  # a signal, then, such as a temperature
        named = [at for at in named if names[at] != "t"]
    if any(re.fullmatch(r"min(ute)?s?", name, re.I) for name in names):  # one hand of a clock
        named = [at for at in named if not names[at].lower().startswith("sec")]
    if (
        layout.units
        and 0 in layout.numeric
        and re.fullmatch(r"\W*[mµun]?s(ec(ond)?s?)?\W*", layout.units[0], re.I)
    ):
        named.append(0)
    stamps = [at for at in layout.stamps if at < len(names)]
    clocks = [at for at in stamps if re.match(r"\d+:", layout.stamps[at])]
    dates = [at for at in stamps if ":" not in layout.stamps[at]]
    if numbers := [at for at in named if at in layout.numeric]:
        return numbers[:1]
    if dates and clocks:
        return [dates[0], clocks[0]]
    return ([at for at in stamps if names_time(names[at])] or stamps or named)[:1]


class Table:
    """One pass over a table. `delimiter` is None for a worksheet, whose cells cannot shift.

    Attributes:
        length: The number of data rows passed so far.
        tags: For a long table, the `tag` column of the last chunk. Its values are read leniently.
    """

    def __init__(
        self,
        batches: Batches,
        layout: Layout,
        selection: Selection,
        source: Source,
        delimiter: str | None,
        tag: int | None = None,
    ) -> None:
        self.selection, self.length, self.uncounted = selection, 0, layout.uncounted
        self.tags: Any = []
        self._columns, self._time, self._tag = selection.columns, time_columns(layout, source), tag
        self._batches, self._layout, self._delimiter = batches, layout, delimiter
        self._notes, self._options = source.notes, source.options
        self._numbers = NumberReader(source.options, delimiter, source.notes)
        self._guess = ""
        may_count = 0 in layout.numeric and 0 not in (*self._columns, tag) and not source.live
        if may_count and not self._time and source.options.time is None:
            self._time, self._guess = [0], layout.names[0]
        self._stamps = None if {*self._time} <= {*layout.numeric} else StampReader()
        self._labels_are_data: bool | None = None
        self._is_between_rows = False
        self._left_out: list[Row] = []  # rows that can show the decimal mark if the chosen do not

    def chunks(self, rows: RowRange) -> Iterator[list[Part]]:
        """The values in `rows` from each batch, even if none. Other rows are only counted."""
        for batch in self._data_rows():
            first = self.length
            self.length += len(batch.lines if isinstance(batch, Part) else batch)
            start = max(rows.start - first, 0)
            stop = None if rows.stop is None else max(rows.stop - first, 0)
            if isinstance(batch, Part):
                yield [batch._replace(first=first).cut(start, stop)]
            else:
                chosen = batch[start:stop]
                self._left_out = self._left_out or batch[:start] + batch[start + len(chosen) :]
                yield [self._convert(chosen)._replace(first=first + start)]

    def _part(self, values: Array, lines: Any, times: list[Any]) -> Part:
        """`times` holds the columns of time, as numbers or as text."""
        time, layout = None, self._layout
        if times and self._stamps:
            cells = times[0]
            if len(times) > 1 and len(cells):
                dates, clocks = map(np.asarray, times)
                cells = dates + np.array(" ", dates.dtype.kind) + clocks
            time = self._stamps.read(cells) if len(cells) else np.empty(0)
        elif times:
            at = self._time[0]
            unit = seconds_per(layout.names[at]) or seconds_per("".join(layout.units[at : at + 1]))
            time = in_seconds(times[0], unit)
        period = None if self._options.time is False else layout.period
        lines = np.asarray(lines, np.intp)
        return Part(values, lines, time, period, place=self._notes.place, guess=self._guess)

    def _shortcut(self, text: str, line: int) -> Part | None:
        """A long stretch of plain rows, parsed by pandas. Anything odd is left to `_convert`."""
        if len(text) < _BULK or not (
            self._is_between_rows and self._delimiter and self._numbers.mark
        ):
            return None
        as_text = [
            *(self._time if self._stamps else []),
            *([] if self._tag is None else [self._tag]),
        ]
        numbers = list(dict.fromkeys(self._columns + ([] if self._stamps else self._time)))
        widths = range(self._layout.required, len(self._layout.names) + 1)
        columns = clean_columns(text, self._delimiter, self._numbers.mark, widths, numbers, as_text)
        if columns is None:
            return None
        values = np.column_stack([columns[at] for at in self._columns])
        self.tags = (
            [] if self._tag is None else [tag.decode() for tag in columns[self._tag].tolist()]
        )
        return self._part(values, line + np.arange(len(values)), [columns[at] for at in self._time])

    def _data_rows(self) -> Iterator[list[Row] | Part]:
        """Empty rows count as missing samples once a later row shows that the data goes on."""
        width, start, notes = len(self._layout.names), self._layout.start, self._notes
        nothing = [""] * width
        gap_line = gap = blank_line = blanks = 0
        for batch in self._batches(self._shortcut):
            if isinstance(batch, Part):
                yield batch
                continue
            data: list[Row] = []
            for row in batch:
                if row.line < start:
                    continue
                if row.comment:
                    notes.tally("Skipped comments on {}.", row.line)
                elif row.void or (not row.cells and width == 1):
                    gap_line, gap = gap_line if gap else row.line, gap + 1
                elif not row.cells:
                    blank_line, blanks = blank_line if blanks else row.line, blanks + 1
                else:
                    if blanks:
                        notes.tally("Skipped blank {}.", blank_line, blanks)
                        blanks = 0
                    if gap:
                        notes.tally(
                            "Read empty {} as missing samples. Delete any that are only spacing.",
                            gap_line,
                            gap,
                        )
                        data += [Row(gap_line, nothing)] * gap
                        gap = 0
                    if "\n" in row.text:
                        notes.tally("A quoted cell joins {} and what follows in one row.", row.line)
                    data.append(row)
            self._is_between_rows = bool(data) and not (gap or blanks)
            yield data
        if gap:
            notes.tally("Left out empty {} at the end.", gap_line, gap)
        if not self._layout.header and width > 5 * self.length > 0:
            notes.add(f"Read the {width} columns as channels. Time must run down the rows.")

    def _convert(self, rows: list[Row]) -> Part:
        width = len(self._layout.names)
        table = [row.cells if len(row.cells) == width else self._squared(row) for row in rows]
        self._refuse_summary(rows)
        columns = [[cells[at] for cells in table] for at in self._columns]
        self._numbers.learn(cell for column in columns for cell in column)
        self._numbers.learn(cell for cells in table[:HEAD_ROWS] for cell in cells)
        if rows:
            self._numbers.learn(cell for row in self._left_out for cell in row.cells)
        values = np.empty((len(rows), len(columns)))
        lines, faults = [row.line for row in rows], []
        for index, column in enumerate(columns):
            try:
                values[:, index] = self._numbers.read(column, lines if self._tag is None else None)
            except CellError as fault:
                faults.append((fault.index, self._columns[index], fault.args[0]))
        if faults:
            index, at, problem = min(faults)
            raise ValueError(f"{self._place(rows[index])}, {self._label(at)}: " + problem)

        def column_at(at: int) -> list[str]:
            return [cells[at] if at < len(cells) else "" for cells in table]

        self.tags = [] if self._tag is None else column_at(self._tag)
        times: list[Any] = [column_at(at) for at in self._time]
        if not self._stamps:
            times = [self._numbers.read(cells, None) for cells in times]
        return self._part(values, lines, times)

    def _refuse_summary(self, rows: list[Row]) -> None:
        """A spreadsheet's line of totals has numbers in the right places, yet is no sample."""
        if self._labels_are_data is None and rows:
            self._labels_are_data = bool(_SUMMARY.match(rows[0].cells[0]))
        if self._labels_are_data or not _SUMMARY.search("\n".join(row.cells[0] for row in rows)):
            return
        for row in rows:
            if _SUMMARY.match(row.cells[0]):
                raise ValueError(
                    f"{self._place(row)} is labelled {quoted(row.cells[0])}, so it seems to be a "
                    "summary and not a sample. Delete or relabel it, or set "
                    + ROWS
                    + " to leave it out."
                )

    def _squared(self, row: Row) -> list[str]:
        """The cells of a row that is longer or shorter than the table, if none can have moved."""
        cells, width = row.cells, len(self._layout.names)
        if self._delimiter is None:
            return cells + [""] * (width - len(cells))
        if len(cells) > width:
            if not "".join(cells[width:]).strip():
                return cells
        elif self._delimiter != WHITESPACE and len(cells) > max(self._columns):
            if len(cells) < self._layout.required:
                lacking = "Cells are lacking on {}, and were taken to be those of the last columns."
                self._notes.tally(lacking, row.line)
            return cells
        count = filled_width(cells) if len(cells) > width else len(cells)
        header = self._layout.header
        model = f"the header on line {header} has" if header else "other lines have"
        raise ValueError(
            f"{self._place(row)} has {count} cell{'s' * (count != 1)}, but {model} {width}: "
            f"{quoted(self._delimiter.join(cells))}. Correct it, or set "
            + ROWS
            + " to leave it out. "
            "If the whole table is misread, set " + DELIMITER + " or " + HEADER + "."
        )

    def _place(self, row: Row) -> str:
        return f"{self._notes.place.capitalize()} {row.line}"

    def _label(self, at: int) -> str:
        name = self._layout.names[at]
        return name if name == unnamed(at) else f"column {at} ({quoted(name)})"
