"""Opening CSV, TSV and whitespace tables, from a file or from a pipe."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

from tnkf_graph.recordings.columns import Request, Selection, wanted_names
from tnkf_graph.recordings.detection import Source
from tnkf_graph.recordings.notes import Notes, quoted
from tnkf_graph.recordings.options import DECIMAL, DELIMITER, WHITESPACE, Options
from tnkf_graph.recordings.tables.cells import Kind, kind_of
from tnkf_graph.recordings.tables.decoding import FORMATS
from tnkf_graph.recordings.tables.header import HEAD_ROWS, Layout, filled_width, find_layout
from tnkf_graph.recordings.tables.long import table_of
from tnkf_graph.recordings.tables.splitting import (
    Row,
    declared_delimiter,
    guess_delimiter,
    head_rows,
    split_rows,
)
from tnkf_graph.recordings.tables.table import Table
from tnkf_graph.recordings.variables import VariableTable

_MARKUP = re.compile(r'\s*(<[?!]|<html|<table|\{\s*("|$|\\rtf)|\[\s*([\[{]|$))', re.IGNORECASE)
_ONE_OR_TWO_NUMBERS = re.compile(r"\s*[+-]?(\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d+([eE][+-]?\d+)?)?\s*")
_GROUPED_BY_COMMAS = re.compile(r"\s*[+-]?\d{1,3}(,\d{3})*(\.\d+)?\s*")
# A live pipe that has given this many rows of numbers has shown its dialect.
_PATIENCE = 20
_LONGEST_HEAD = 10_000


def open_text(texts: Iterator[str], source: Source) -> Table | VariableTable:
    """Work out a table's dialect from its head. A live source is not waited for needlessly."""
    requests, options = source.requests, source.options
    seen: list[str] = []
    lines: list[str] = []
    size = HEAD_ROWS + (options.header or 0)
    for text in texts:
        seen.append(text)
        for line in text.split("\n", _LONGEST_HEAD + size)[:-1]:
            # A long block of comments must not use up the head.
            size += len(lines) < size < _LONGEST_HEAD and line.startswith(("#", "%"))
            lines.append(line)
        if len(lines) >= size or (source.live and _is_enough(lines, requests, options)):
            break
    delimiter, layout = _sniff(lines[:size], requests, options)
    batches = partial(split_rows, chain(["".join(seen)], texts), delimiter)
    return table_of(batches, layout, source, delimiter)


def _is_enough(lines: list[str], requests: Sequence[Request], options: Options) -> bool:
    if sum(line.lstrip(' \t"+-.')[:1].isdigit() for line in lines) >= _PATIENCE:
        return True
    with contextlib.suppress(ValueError):
        delimiter, layout = _sniff(lines, requests, options)
        rows = [row for row in head_rows(lines, delimiter) if row.line >= layout.start]
        data = [set(map(kind_of, row.cells)) for row in rows if not row.comment]
        data = [kinds for kinds in data if Kind.NUMBER in kinds]
        if len(data) >= _PATIENCE:
            return True
        chosen = Selection(requests, layout.names, Notes()).columns
        # A first row that does not fit may hold units, or a name for itself. Later rows tell.
        first = next((row.cells for row in rows if row.cells and not row.comment), [])
        is_wordy = any(kind_of(first[at]) is Kind.WORD for at in chosen if at < len(first))
        if len(data) < 3 and (is_wordy or filled_width(first) > len(layout.names)):
            return False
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

    def lay_out(delimiter: str) -> Layout:
        rows = head_rows(lines, delimiter)
        spaced = delimiter == WHITESPACE
        return find_layout(rows, requests, options.header, spaced=spaced, place="line")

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
            if wanted_names(requests):
                return "\t", single
            raise ValueError(
                f"Line {doubtful.line} is ambiguous: {quoted(doubtful.text)} may be one number or "
                "several columns. For columns, set "
                + DELIMITER
                + " to comma. For one number, set "
                + DECIMAL
                + " to comma, or set "
                + DELIMITER
                + " to tab and "
                + DECIMAL
                + " to point."
            )
    return delimiter, lay_out(delimiter)


def _comma_in_doubt(lines: list[str]) -> Row | None:
    """A line such as 1,5, if no line shows that its comma parts two columns."""
    rows = [row for row in head_rows(lines, ",") if not row.comment]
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
