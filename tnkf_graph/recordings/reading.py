"""Reading inputs and outputs from a user's file or pipe."""

import contextlib
import os
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import chain
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from tnkf_graph.arrays import Array
from tnkf_graph.errors import Message, in_shell_words, option
from tnkf_graph.limits import check_allocation
from tnkf_graph.recordings.columns import Columns, Request, Selection
from tnkf_graph.recordings.detection import Source, format_of
from tnkf_graph.recordings.markers import Markers
from tnkf_graph.recordings.notes import Notes, quoted
from tnkf_graph.recordings.options import ROWS, Missing, Options, RowRange, checked_options
from tnkf_graph.recordings.parts import Part, timed, with_checked_time
from tnkf_graph.recordings.tables.decoding import blocks_of
from tnkf_graph.recordings.tables.table import Table
from tnkf_graph.recordings.time_axis import Clock, Rows, align
from tnkf_graph.recordings.variables import VariableTable

_STANDARD_INPUT = "standard input"
_FILE_BLOCK = 1 << 22


@dataclass(frozen=True, eq=False)
class Recording:
    """Signals from a file, with NaN where a value is missing.

    Attributes:
        u: The inputs, (samples, p). Complex if a channel is.
        y: The outputs, (samples, l), or None if none were asked for.
        input_names: The file's name for each input, or "column 3" where it has none.
        output_names: The same for each output.
        notes: Sentences on whatever was skipped, mended or assumed, to be shown to the user.
        time: The time of each sample, in seconds if the file gives a unit. None if it gives none.
        period: The sampling period. None if it is unknown, or if the step is uneven.
        rows: The file's data row for each sample, from 0, or -1 for a gap that was put in.
    """

    u: NDArray[Any]
    y: NDArray[Any] | None
    input_names: list[str]
    output_names: list[str]
    notes: list[str]
    _: KW_ONLY
    time: Array | None = None
    period: float | None = None
    rows: Rows | None = None


def read_recording(
    path: str | os.PathLike[str],
    inputs: Columns,
    outputs: Columns | None = None,
    *,
    output_file: str | os.PathLike[str] | None = None,
    rows: slice | str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | str | None = None,
    sheet: str | int | None = None,
    time: str | int | None = None,
    resample: Any = None,
    missing: Missing = None,
) -> Recording:
    """Read signals from a text table, a workbook or a file of arrays. docs/files.md lists them.

        data = read_recording("rig.csv", "pump,valve", "level", rows="100:5000")
        data.u, data.y, data.notes

    The options from `encoding` on are worked out from the file. An error or a note says when
    one is needed.

    Args:
        path: The file, or "-" for all of standard input.
        inputs: Column names or positions from 0, in a list or in one string with commas.
            "I+jQ" pairs two columns as one complex channel.
        outputs: Likewise.
        output_file: The file that holds the outputs, if it is not `path`.
        rows: A slice or "A:B", counting the file's data rows from 0, before any are mended.
        encoding: The text encoding, such as "cp1251".
        delimiter: "comma", "semicolon", "tab", "space" (any run of whitespace) or a character.
        decimal: "point" or "comma".
        header: The line that names the columns, counting from 1, or "none".
        sheet: The name of a worksheet, or its position from 0.
        time: The column of time, or False to take the rows as they stand.
        resample: True to interpolate an uneven record at its median step, or a period.
        missing: More numbers or words that mark a missing value, or False to know of none.

    Raises:
        ValueError: The file cannot be read as asked. The message gives the place and the remedy.
        OSError: The file cannot be opened.
        MemoryLimitError: The data would pass the memory limit.
    """
    requests, span = _requests(inputs, outputs), RowRange.parse(rows)
    options = checked_options(encoding, delimiter, decimal, header, sheet, time, resample, missing)
    if output_file is None:
        return _assembled([_read(path, requests, span, options)], options)[0]
    if outputs is None:
        raise ValueError("An output file was given without outputs. Say which columns to read.")
    if path == output_file == "-":
        raise ValueError("Standard input can be read only once. Leave out the output file.")
    first = _read(path, requests[:1], span, options)
    second = _read(output_file, requests[1:], span, options)
    is_timed = all(part.time is not None or part.period for part in first.parts + second.parts)
    if first.length != second.length and not is_timed:
        message = (
            f"{first.label} has {first.length} rows of data, but {second.label} has "
            f"{second.length}. Inputs and outputs must have one row for each sample, or times."
        )
        raise ValueError(_with_notes(message, first.notes + second.notes))
    return _assembled([first, second], options)[0]


def stream_recording(
    stream: BinaryIO,
    inputs: Columns,
    outputs: Columns | None = None,
    *,
    rows: slice | str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | str | None = None,
    sheet: str | int | None = None,
    time: str | int | None = None,
    resample: Any = None,
    missing: Missing = None,
) -> Iterator[Recording]:
    """Yield a text table's rows as they arrive, in constant memory. See `read_recording`.

    Each chunk has the notes that arose since the one before. If notes arise after the last row,
    a final chunk without rows carries them. A binary format or a long table arrives whole.
    """
    requests, span = _requests(inputs, outputs), RowRange.parse(rows)
    options = checked_options(encoding, delimiter, decimal, header, sheet, time, resample, missing)
    if span.counts_from_end:
        raise ValueError(
            ROWS + f" {span} counts from the end, which a stream does not show. Use A:B."
        )
    return _stream(stream, requests, span, options)


@dataclass(frozen=True)
class _Contents:
    """What a file, or a chunk of one, gave. `length` counts all of its data rows."""

    label: str
    selection: Selection
    parts: list[Part]
    length: int
    notes: list[str]


def _stream(
    stream: BinaryIO, requests: Sequence[Request], span: RowRange, options: Options
) -> Iterator[Recording]:
    name = getattr(stream, "name", None)
    label = name if isinstance(name, str) and name != "<stdin>" else _STANDARD_INPUT
    notes, blocks = Notes(), blocks_of(stream)
    start = next(blocks)
    # A format shows itself within one line that is no comment.
    while len(start) < 1024 and not re.search(rb"(?m)^[^#].*[\r\n]", start):
        if not (more := next(blocks, b"")):
            break
        start += more
    blocks = chain([start], blocks)
    with _naming(label, notes):
        kind = None if start.startswith(b"PK\x03") else format_of(start)
    if kind is None or not kind.streams:
        with _spooled(blocks) as path:
            yield _assembled([_read_file(path, label, requests, span, options)], options)[0]
        return
    with _naming(label, notes):
        table = kind.read(Source(stream, "", blocks, requests, options, notes, live=True))
        span, markers, clock = _counted(span, table), Markers(options.missing, notes), None
        is_timed = True
        for parts in table.chunks(span):
            if len(parts[0].lines):
                if clock is None and is_timed:
                    is_timed = with_checked_time(parts[0], options, notes).time is not None
                parts = [part if is_timed else part._replace(time=None) for part in parts]
                markers.blank(parts, table.selection.column_names)
                contents = _Contents(label, table.selection, parts, 0, _told(label, notes))
                chunk, clock = _assembled([contents], options, clock)
                yield chunk
            if span.stop is not None and table.length >= span.stop > span.start:
                break
        span.within(table.length)
        if last := _told(label, notes):
            parts = [part.cut(0, 0) for part in parts]
            yield _assembled([_Contents(label, table.selection, parts, 0, last)], Options())[0]


def _read(
    path: str | os.PathLike[str], requests: Sequence[Request], span: RowRange, options: Options
) -> _Contents:
    with contextlib.ExitStack() as stack:
        file = sys.stdin.buffer if path == "-" else stack.enter_context(_opened(path))
        stored = os.path.expanduser(path)
        if path == "-" or not file.seekable():
            stored = stack.enter_context(_spooled(blocks_of(file)))
        return _read_file(stored, _label(path), requests, span, options)


@contextlib.contextmanager
def _spooled(blocks: Iterable[bytes]) -> Iterator[str]:
    """The path of a copy of what came through a pipe."""
    with tempfile.TemporaryDirectory() as folder:
        with open(path := os.path.join(folder, "piped"), "wb") as copy:
            copy.writelines(blocks)
        yield path


def _opened(path: str | os.PathLike[str]) -> BinaryIO:
    try:
        return open(os.path.expanduser(path), "rb")
    except OSError as error:
        message = f"Cannot open {_label(path)}: {error.strerror}. Check the path."
        raise type(error)(message) from None


def _read_file(
    path: str, label: str, requests: Sequence[Request], span: RowRange, options: Options
) -> _Contents:
    notes, chunks, size = Notes(), [], 0
    with _naming(label, notes), _table(path, requests, options, notes) as table:
        span = _counted(span, table)
        if span.counts_from_end:
            with _table(path, requests, options, Notes()) as counter:
                for _ in counter.chunks(RowRange(0, 0)):
                    pass
            span = span.within(counter.length)
        for chunk in table.chunks(span):
            size += sum(part.values.size for part in chunk)
            check_allocation(2 * size, f"The rows of {label}", "Set " + ROWS + " to read fewer")
            chunks.append(chunk)
        span.within(table.length)
        parts = [Part.joined(same) for same in zip(*chunks, strict=True)]
        chunks.clear()
        parts = [with_checked_time(part, options, notes) for part in parts]
        Markers(options.missing, notes).blank(parts, table.selection.column_names)
    for name, column in zip(
        table.selection.column_names, _columns(p.values for p in parts), strict=True
    ):
        if np.isnan(column[0]) and np.isnan(column).all():
            notes.add(f"Every value of {quoted(name)} is missing.")
    return _Contents(label, table.selection, parts, table.length, _told(label, notes))


@contextlib.contextmanager
def _table(
    path: str, requests: Sequence[Request], options: Options, notes: Notes
) -> Iterator[Table | VariableTable]:
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(open(path, "rb"))
        kind = format_of(file.read(1024), path)
        file.seek(0)
        blocks = blocks_of(file, _FILE_BLOCK)
        found = kind.read(Source(file, path, blocks, requests, options, notes, stack=stack))
        if not isinstance(found, Table | VariableTable):
            notes.place = "row"
            found = VariableTable(found, requests, options, notes)
        yield found


def _counted(span: RowRange, table: Table | VariableTable) -> RowRange:
    """Whoever starts at row 1 to pass a skipped line that looks like data must lose no sample."""
    return span.earlier(table.uncounted) if span.start > 0 else span


def _assembled(
    files: Sequence[_Contents], options: Options, after: Clock | None = None
) -> tuple[Recording, Clock | None]:
    """The signals of one or two files on one time axis."""
    label, notes = files[0].label, [note for file in files for note in file.notes]
    parts = [
        part._replace(name=file.label) if len(files) > 1 else part
        for file in files
        for part in file.parts
    ]
    time = period = clock = None
    if signals := timed(parts):
        values, time, rows, period, mended, clock = align(
            signals, resample=options.resample, after=after
        )
        notes += [
            note if note.startswith("In ") and len(files) > 1 else f"{label}: " + note
            for note in mended
        ]
    elif options.resample:
        raise ValueError("Resampling needs a column of time. Set " + option("time") + " to it.")
    else:
        values, rows = [part.values for part in parts], np.arange(len(parts[0].lines))
    columns = iter(_columns(values))
    u, y, *_ = [
        signal
        for file in files
        for signal in file.selection.signals([next(columns) for _ in file.selection.columns])
    ] + [None]
    inputs, outputs, *_ = [list(names) for file in files for names in file.selection.names] + [[]]
    rows = np.where(rows < 0, -1, rows + parts[0].first) if parts[0].first else rows
    assert u is not None
    return Recording(u, y, inputs, outputs, notes, time=time, period=period, rows=rows), clock


def _columns(arrays: Iterable[NDArray[Any]]) -> list[NDArray[Any]]:
    return [column for array in arrays for column in array.T]


@contextlib.contextmanager
def _naming(label: str, notes: Notes) -> Iterator[None]:
    """Give an error the file's name, and the assumptions that may have led to it."""
    try:
        yield
    except ValueError as error:
        message = Message(str(error), in_shell_words(error))
        raise ValueError(_with_notes(f"{label}: " + message, notes.take())) from error.__cause__


def _with_notes(message: str, notes: list[str]) -> str:
    for at, note in enumerate(notes):
        message = message + (" " if at else " (") + note
    return message + ")" * bool(notes)


def _requests(inputs: Columns, outputs: Columns | None) -> list[Request]:
    requests = [Request.parse(inputs, "inputs")]
    return requests if outputs is None else [*requests, Request.parse(outputs, "outputs")]


def _label(path: str | os.PathLike[str]) -> str:
    return _STANDARD_INPUT if path == "-" else os.fspath(path)


def _told(label: str, notes: Notes) -> list[str]:
    return [f"{label}: " + note for note in notes.take()]
