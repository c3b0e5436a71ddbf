"""Opening CSV, TSV and whitespace tables, from a file or from a pipe."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from itertools import chain

from tnkf_graph.recordings.columns import Request
from tnkf_graph.recordings.notes import Notes, quoted
from tnkf_graph.recordings.options import WHITESPACE, Options
from tnkf_graph.recordings.tables.cells import Kind, kind_of
from tnkf_graph.recordings.tables.decoding import FORMATS, decode_lines
from tnkf_graph.recordings.tables.header import HEAD_ROWS, Layout, find_layout
from tnkf_graph.recordings.tables.splitting import (
    Row,
    declared_delimiter,
    guess_delimiter,
    split_rows,
)
from tnkf_graph.recordings.tables.table import Table

_MARKUP = re.compile(r'\s*(<[?!]|<html|<table|\{\s*("|$|\\rtf)|\[\s*([\[{]|$))', re.IGNORECASE)
_ONE_OR_TWO_NUMBERS = re.compile(r"\s*[+-]?(\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d+([eE][+-]?\d+)?)?\s*")
_GROUPED_BY_COMMAS = re.compile(r"\s*[+-]?\d{1,3}(,\d{3})*(\.\d+)?\s*")
# A live pipe that has given this many rows of numbers has shown its dialect.
_PATIENCE = 20
_LONGEST_HEAD = 10_000


def open_text(
    blocks: Iterator[bytes],
    requests: Sequence[Request],
    options: Options,
    notes: Notes,
    *,
    live: bool = False,
) -> Table:
    """Work out a table's dialect from its head. If `live`, wait for no more than is needed."""
    batches = decode_lines(blocks, options.encoding, notes)
    lines: list[str] = []
    size = HEAD_ROWS + (options.header or 0)
    for batch in batches:
        for line in batch:
            # A long block of comments must not use up the head.
            size += len(lines) < size < _LONGEST_HEAD and line.startswith(("#", "%"))
            lines.append(line)
        if len(lines) >= size or (live and _is_enough(lines, requests, options)):
            break
    delimiter, layout = _sniff(lines[:size], requests, options)
    rows = split_rows(chain([lines], batches), delimiter)
    return Table(rows, layout, requests, notes, delimiter=delimiter, decimal=options.decimal)


def _is_enough(lines: list[str], requests: Sequence[Request], options: Options) -> bool:
    if sum(line.lstrip(' \t"+-.')[:1].isdigit() for line in lines) >= _PATIENCE:
        return True
    with contextlib.suppress(ValueError):
        delimiter, layout = _sniff(lines, requests, options)
        rows = [row for row in _rows(lines, delimiter) if row.line >= layout.start]
        data = [set(map(kind_of, row.cells)) for row in rows if not row.comment]
        data = [kinds for kinds in data if Kind.NUMBER in kinds]
        if len(data) >= _PATIENCE:
            return True
        for request in requests:
            request.find(layout.names, Notes())
        if layout.header and any(request.names for request in requests):
            return bool(data)
        # Lines such as "Rate,1000" may still be a preamble.
        return sum(Kind.WORD not in kinds for kinds in data) >= (1 if layout.header else 2)
    return False


def _sniff(lines: list[str], requests: Sequence[Request], options: Options) -> tuple[str, Layout]:
    if not any(line.strip() for line in lines):
        raise ValueError("There are no rows of data: it is empty.")
    if _MARKUP.match(lines[0]):
        raise ValueError(f"This looks like JSON, XML or a document, not a table. {FORMATS}")
    declared = declared_delimiter(lines[0])
    if declared:
        lines = ["", *lines[1:]]
    wanted = set().union(*(request.names for request in requests))

    def lay_out(delimiter: str) -> Layout:
        rows = _rows(lines, delimiter)
        return find_layout(
            rows, wanted, options.header, spaced=delimiter == WHITESPACE, place="line"
        )

    if delimiter := options.delimiter or declared:
        return delimiter, lay_out(delimiter)
    # A tab leaves the lines of a single column whole.
    delimiter = guess_delimiter(lines) or "\t"
    if delimiter == "," and (doubtful := _comma_in_doubt(lines)):
        try:
            single = lay_out("\t")
        except ValueError:
            return delimiter, lay_out(delimiter)
        heading = lines[single.header - 1] if single.header else ""
        if options.decimal == "," and "," not in heading:
            return "\t", single
        if "," not in heading and _can_serve(single, requests):
            if wanted:
                return "\t", single
            raise ValueError(
                f"Line {doubtful.line} is ambiguous: {quoted(doubtful.text)} may be one number or "
                "several columns. For columns, set delimiter to comma. For one number, set "
                "decimal to comma, or set delimiter to tab and decimal to point."
            )
    return delimiter, lay_out(delimiter)


def _rows(lines: list[str], delimiter: str) -> list[Row]:
    return next(split_rows([lines], delimiter, whole=False))


def _comma_in_doubt(lines: list[str]) -> Row | None:
    """A line such as 1,5, if no line shows that its comma parts two columns."""
    rows = [row for row in _rows(lines, ",") if not row.comment]
    rows = [row for row in rows if row.cells and kind_of(row.cells[0]) is Kind.NUMBER]
    for pattern in (_ONE_OR_TWO_NUMBERS, _GROUPED_BY_COMMAS):
        if all(pattern.fullmatch(row.text) for row in rows):
            return next((row for row in rows if len(row.cells) > 1), None)
    return None


def _can_serve(layout: Layout, requests: Sequence[Request]) -> bool:
    try:
        return all(request.find(layout.names, Notes()) for request in requests)
    except ValueError:
        return False
