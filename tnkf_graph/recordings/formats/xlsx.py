"""A sheet of an .xlsx workbook, read row by row as a text table is."""

import contextlib
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import chain, islice
from typing import Any, BinaryIO

import openpyxl

from tnkf_graph.limits import check_allocation
from tnkf_graph.recordings.columns import Request, fold
from tnkf_graph.recordings.formats.detection import parsing
from tnkf_graph.recordings.notes import Notes, listed, quoted
from tnkf_graph.recordings.options import Options
from tnkf_graph.recordings.tables.cells import Stored
from tnkf_graph.recordings.tables.header import HEAD_ROWS, find_layout
from tnkf_graph.recordings.tables.splitting import Row
from tnkf_graph.recordings.tables.table import Table

_LAST_ROW = 1 << 20


@contextlib.contextmanager
def open_workbook(
    file: BinaryIO, requests: Sequence[Request], options: Options, notes: Notes
) -> Iterator[Table]:
    """The table on the chosen sheet, or on the only sheet that has the requested columns."""
    notes.place = "row"
    with zipfile.ZipFile(file) as archive:
        # Sheets are streamed, but shared text and styles are held whole.
        held = sum(i.file_size for i in archive.infolist() if "worksheets/" not in i.filename)
    check_allocation(held // 2, "The workbook's text and styles", "Save the sheet as CSV")
    with contextlib.ExitStack() as stack:

        @cache
        def book(results: bool) -> Any:
            with _quietly():
                opened = openpyxl.load_workbook(file, read_only=True, data_only=results)
            stack.callback(opened.close)
            return opened

        def table(title: str, notes: Notes) -> Table:
            return _table(_batches(book, title), requests, options, notes)

        titles = [sheet.title for sheet in book(False).worksheets]
        if options.sheet is not None:
            title = _named_sheet(options.sheet, titles)
        elif len(titles) == 1:
            title = titles[0]
        else:
            title = _only_fitting_sheet(titles, table)
            notes.add(f"Read sheet {quoted(title)}, the only one that has these columns.")
        yield table(title, notes)


def _named_sheet(sheet: str | int, titles: list[str]) -> str:
    if isinstance(sheet, str):
        for title in titles:
            if fold(title) == fold(sheet):
                return title
    if str(sheet).isdecimal() and int(sheet) < len(titles):
        return titles[int(sheet)]
    known = listed([f"{at} {quoted(title)}" for at, title in enumerate(titles)])
    raise ValueError(f"There is no sheet {sheet!r}. Set sheet to one of {known}.")


def _only_fitting_sheet(titles: list[str], table: Callable[[str, Notes], Table]) -> str:
    fitting, faults = [], []
    for title in titles:
        try:
            table(title, Notes())
            fitting.append(title)
        except ValueError as fault:
            faults.append(f"Sheet {quoted(title)}: {fault}")
    if not fitting:
        raise ValueError(" ".join(["No sheet can be read as asked.", *faults[:5]]))
    if len(fitting) > 1:
        known = listed([quoted(title) for title in fitting])
        raise ValueError(f"Several sheets have these columns. Set sheet to one of {known}.")
    return fitting[0]


def _table(
    batches: Iterator[list[Row]], requests: Sequence[Request], options: Options, notes: Notes
) -> Table:
    head = list(chain(*islice(batches, 1 + (options.header or 0) // HEAD_ROWS)))
    width = max((len(row.cells) for row in head), default=0)
    for row in head:
        row.cells.extend([""] * (width - len(row.cells)))
    wanted = set().union(*(request.names for request in requests))
    layout = find_layout(head, wanted, options.header, spaced=False, place="row")
    rows = chain([head], batches)
    return Table(rows, layout, requests, notes, delimiter=None, decimal=options.decimal)


def _batches(book: Callable[[bool], Any], title: str) -> Iterator[list[Row]]:
    rows = _rows(book, title)
    while True:
        with _quietly():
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


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """openpyxl warns of styles and extensions, which have no bearing on the values."""
    with parsing(".xlsx"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
