"""A sheet of an .xlsx workbook, read row by row as a text table is."""

import math
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, reduce
from itertools import chain, islice
from operator import add
from typing import Any

from tnkf_graph.errors import option
from tnkf_graph.limits import check_allocation
from tnkf_graph.recordings.columns import fold
from tnkf_graph.recordings.detection import Format, Source, parsing
from tnkf_graph.recordings.notes import Notes, listed, quoted
from tnkf_graph.recordings.tables.cells import Stored
from tnkf_graph.recordings.tables.header import HEAD_ROWS, find_layout
from tnkf_graph.recordings.tables.long import table_of
from tnkf_graph.recordings.tables.splitting import Row
from tnkf_graph.recordings.tables.table import Table
from tnkf_graph.recordings.variables import VariableTable

_LAST_ROW = 1 << 20


def read(source: Source) -> Table | VariableTable:
    """The table on the chosen sheet, or on the only sheet that has the requested columns."""
    import openpyxl

    source.notes.place = "row"
    with zipfile.ZipFile(source.file) as archive:
        # Sheets are streamed, but shared text and styles are held whole.
        held = sum(i.file_size for i in archive.infolist() if "worksheets/" not in i.filename)
    check_allocation(held // 2, "The workbook's text and styles", "Save the sheet as CSV")

    @cache
    def book(results: bool) -> Any:
        with parsing(".xlsx"):
            opened = openpyxl.load_workbook(source.file, read_only=True, data_only=results)
        source.stack.callback(opened.close)
        return opened

    def table(title: str, notes: Notes) -> Table | VariableTable:
        return _table(_batches(book, title), replace(source, notes=notes))

    titles = [sheet.title for sheet in book(False).worksheets]
    if source.options.sheet is not None:
        title = _named_sheet(source.options.sheet, titles)
    elif len(titles) == 1:
        title = titles[0]
    else:
        title = _only_fitting_sheet(titles, table)
        source.notes.add(f"Read sheet {quoted(title)}, the only one that has these columns.")
    return table(title, source.notes)


def _named_sheet(sheet: str | int, titles: list[str]) -> str:
    if isinstance(sheet, str):
        for title in titles:
            if fold(title) == fold(sheet):
                return title
    if str(sheet).isdecimal() and int(sheet) < len(titles):
        return titles[int(sheet)]
    known = listed([f"{at} {quoted(title)}" for at, title in enumerate(titles)])
    raise ValueError(
        f"There is no sheet {sheet!r}. Set " + option("sheet") + f" to one of {known}."
    )


def _only_fitting_sheet(titles: list[str], table: Callable[[str, Notes], object]) -> str:
    fitting, faults = [], []
    for title in titles:
        try:
            table(title, Notes())
            fitting.append(title)
        except ValueError as fault:
            faults.append(f" Sheet {quoted(title)}: " + fault.args[0])
    if not fitting:
        raise ValueError(reduce(add, faults[:5], "No sheet can be read as asked."))
    if len(fitting) > 1:
        known = listed([quoted(title) for title in fitting])
        raise ValueError(
            "Several sheets have these columns. Set " + option("sheet") + f" to one of {known}."
        )
    return fitting[0]


def _table(batches: Iterator[list[Row]], source: Source) -> Table | VariableTable:
    options = source.options
    head = list(chain(*islice(batches, 1 + (options.header or 0) // HEAD_ROWS)))
    width = max((len(row.cells) for row in head), default=0)
    for row in head:
        row.cells.extend([""] * (width - len(row.cells)))
    layout = find_layout(head, source.requests, options.header, spaced=False, place="row")
    return table_of(lambda _: chain([head], batches), layout, source, None)


def _batches(book: Callable[[bool], Any], title: str) -> Iterator[list[Row]]:
    rows = _rows(book, title)
    while True:
        with parsing(".xlsx"):
            batch = list(islice(rows, HEAD_ROWS))
        if not batch:
            return
        yield batch


def _rows(book: Callable[[bool], Any], title: str) -> Iterator[Row]:
    """Formulas are read as well as results, or one never calculated would pass for a gap."""
    results = _cells(book, title, results=True)
    for number, cells in _cells(book, title, results=False):
        values = [cell.value for cell in cells]
        if any(cell.data_type == "f" for cell in cells):
            saved = next(row for at, row in results if at == number)
            values = [
                "=..." if cell.data_type == "f" and _is_unset(result) else result.value
                for cell, result in zip(cells, saved, strict=True)
            ]
        texts = [_text(value) for value in values]
        yield Row(number, texts, void=not "".join(texts).strip())


def _cells(book: Callable[[bool], Any], title: str, *, results: bool) -> Iterator[tuple[int, Any]]:
    sheet = book(results)[title]
    # Some programs declare a wrong size, which would cut rows off.
    sheet.reset_dimensions()
    for number, cells in enumerate(sheet.iter_rows(), start=1):
        if number > _LAST_ROW:
            raise ValueError("it declares more rows than a sheet can have")
        yield number, cells


def _is_unset(result: Any) -> bool:
    return result.value is None and result.data_type == "n"


def _text(value: Any) -> str:
    if type(value) is int or (type(value) is float and math.isfinite(value)):
        return Stored(value)
    return "" if value is None else str(value)


FORMAT = Format(read, member=r"xl/workbook\d*\.xml")
