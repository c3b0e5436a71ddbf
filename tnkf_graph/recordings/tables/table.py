"""The chosen columns of a text table or a worksheet, converted a batch of rows at a time."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.recordings.columns import Request, unnamed
from tnkf_graph.recordings.notes import Notes, quoted
from tnkf_graph.recordings.options import WHITESPACE, RowRange
from tnkf_graph.recordings.tables.cells import CellError, NumberReader
from tnkf_graph.recordings.tables.header import HEAD_ROWS, Layout, filled_width
from tnkf_graph.recordings.tables.splitting import Row

_SUMMARY = re.compile(r"^ *((grand |sub)?totals?|sum|summe|mean|average):? *$", re.I | re.M)


class Table:
    """One pass over a table. `delimiter` is None for a worksheet, whose cells cannot shift.

    Attributes:
        names: The names of the chosen columns, a list for each request.
        length: The number of data rows passed so far.
    """

    def __init__(
        self,
        batches: Iterable[list[Row]],
        layout: Layout,
        requests: Sequence[Request],
        notes: Notes,
        *,
        delimiter: str | None,
        decimal: str | None,
    ) -> None:
        for note in layout.notes:
            notes.add(note)
        chosen = [request.find(layout.names, notes) for request in requests]
        self.names = [[layout.names[at] for at in columns] for columns in chosen]
        self.length = 0
        self._columns = [at for columns in chosen for at in columns]
        self._batches = batches
        self._labels_are_data: bool | None = None
        self._layout = layout
        self._notes = notes
        self._delimiter = delimiter
        self._numbers = NumberReader(decimal, delimiter, notes)

    def chunks(self, rows: RowRange) -> Iterator[Array]:
        """The values in `rows` from each batch, even if none. Other rows are only counted."""
        for batch in self._data_rows():
            first, self.length = self.length, self.length + len(batch)
            stop = None if rows.stop is None else max(rows.stop - first, 0)
            yield self._convert(batch[max(rows.start - first, 0) : stop])

    def _data_rows(self) -> Iterator[list[Row]]:
        """Empty rows count as missing samples once a later row shows that the data goes on."""
        width, start, notes = len(self._layout.names), self._layout.start, self._notes
        nothing = [""] * width
        gap_line = gap = blank_line = blanks = 0
        for batch in self._batches:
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
            yield data
        if gap:
            notes.tally("Left out empty {} at the end.", gap_line, gap)
        if not self._layout.header and width > 5 * self.length > 0:
            notes.add(f"Read the {width} columns as channels. Time must run down the rows.")

    def _convert(self, rows: list[Row]) -> Array:
        width = len(self._layout.names)
        table = [row.cells if len(row.cells) == width else self._squared(row) for row in rows]
        self._refuse_summary(rows)
        columns = [[cells[at] for cells in table] for at in self._columns]
        self._numbers.learn(cell for column in columns for cell in column)
        self._numbers.learn(cell for cells in table[:HEAD_ROWS] for cell in cells)
        values = np.empty((len(rows), len(columns)))
        faults = []
        for index, column in enumerate(columns):
            try:
                values[:, index] = self._numbers.read(column)
            except CellError as fault:
                faults.append((fault.index, self._columns[index], str(fault)))
        if faults:
            index, at, problem = min(faults)
            raise ValueError(f"{self._place(rows[index])}, {self._label(at)}: {problem}")
        return values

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
                    "summary and not a sample. Delete or relabel it, or set rows to leave it out."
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
            self._notes.tally(
                "Cells are lacking on {}, and were taken to be those of the last columns.", row.line
            )
            return cells
        count = filled_width(cells) if len(cells) > width else len(cells)
        header = self._layout.header
        model = f"the header on line {header} has" if header else "other lines have"
        raise ValueError(
            f"{self._place(row)} has {count} cell{'s' * (count != 1)}, but {model} {width}: "
            f"{quoted(self._delimiter.join(cells))}. Correct it, or set rows to leave it out. "
            "If the whole table is misread, set delimiter or header."
        )

    def _place(self, row: Row) -> str:
        return f"{self._notes.place.capitalize()} {row.line}"

    def _label(self, at: int) -> str:
        name = self._layout.names[at]
        return name if name == unnamed(at) else f"column {at} ({quoted(name)})"
