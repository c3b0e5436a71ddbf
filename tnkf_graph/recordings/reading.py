"""Reading inputs and outputs from a user's file or pipe."""

import contextlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import BinaryIO, cast

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.limits import check_allocation
from tnkf_graph.recordings.columns import Columns, Request
from tnkf_graph.recordings.formats.detection import detect_format, format_of
from tnkf_graph.recordings.formats.npy import npy_variables, npz_variables
from tnkf_graph.recordings.formats.text import open_text
from tnkf_graph.recordings.notes import Notes, quoted
from tnkf_graph.recordings.options import Options, RowRange, checked_options
from tnkf_graph.recordings.tables.decoding import blocks_of
from tnkf_graph.recordings.tables.table import Table
from tnkf_graph.recordings.variables import VariableTable

_STANDARD_INPUT = "standard input"


@dataclass(frozen=True, eq=False)
class Recording:
    """Signals from a file, with NaN where a value is missing.

    Attributes:
        u: The inputs, (samples, p).
        y: The outputs, (samples, l), or None if none were asked for.
        input_names: The file's name for each input, or "column 3" where it has none.
        output_names: The same for each output.
        notes: Sentences on whatever was skipped or assumed, to be shown to the user.
    """

    u: Array
    y: Array | None
    input_names: list[str]
    output_names: list[str]
    notes: list[str]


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
) -> Recording:
    """Read signals from a text table, .xlsx, .mat, .npy, .npz or WAV file.

        data = read_recording("rig.csv", "pump,valve", "level", rows="100:5000")
        data.u, data.y, data.notes

    The last five options are worked out from the file. An error says when one is needed.

    Args:
        path: The file, or "-" for all of standard input.
        inputs: Column names or positions from 0, in a list or in one string with commas.
        outputs: Likewise.
        output_file: The file that holds the outputs, if it is not `path`.
        rows: A slice or "A:B", counting data rows from 0. It must lie within the file.
        encoding: The text encoding, such as "cp1251".
        delimiter: "comma", "semicolon", "tab", "space" (any run of whitespace) or a character.
        decimal: "point" or "comma".
        header: The line that names the columns, counting from 1, or "none".
        sheet: The name of a worksheet, or its position from 0.

    Raises:
        ValueError: The file cannot be read as asked. The message gives the place and the remedy.
        OSError: The file cannot be opened.
        MemoryLimitError: The data would pass the memory limit.
    """
    requests, span = _requests(inputs, outputs), RowRange.parse(rows)
    options = checked_options(encoding, delimiter, decimal, header, sheet)
    if output_file is None:
        whole = _read(path, requests, span, options)
        return _recording(whole.values, whole.names, whole.notes)
    if outputs is None:
        raise ValueError("An output file was given without outputs. Say which columns to read.")
    if path == output_file == "-":
        raise ValueError("Standard input can be read only once. Leave out the output file.")
    first = _read(path, requests[:1], span, options)
    second = _read(output_file, requests[1:], span, options)
    notes = first.notes + second.notes
    if first.length != second.length:
        message = (
            f"{_label(path)} has {first.length} rows of data, but {_label(output_file)} has "
            f"{second.length}. Inputs and outputs must have one row for each sample."
        )
        raise ValueError(_with_notes(message, notes))
    return _recording(first.values + second.values, first.names + second.names, notes)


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
) -> Iterator[Recording]:
    """Yield a text table's rows as they arrive, in constant memory. See `read_recording`.

    Each chunk has the notes that arose since the one before. If notes arise after the last row,
    a final chunk without rows carries them. A binary format arrives whole, as one chunk.
    """
    requests, span = _requests(inputs, outputs), RowRange.parse(rows)
    options = checked_options(encoding, delimiter, decimal, header, sheet)
    if span.counts_from_end:
        raise ValueError(f"rows {span} counts from the end, which a stream does not show. Use A:B.")
    return _stream(stream, requests, span, options)


def _stream(
    stream: BinaryIO, requests: Sequence[Request], span: RowRange, options: Options
) -> Iterator[Recording]:
    name = getattr(stream, "name", None)
    label = name if isinstance(name, str) and name != "<stdin>" else _STANDARD_INPUT
    notes, blocks = Notes(), blocks_of(stream)
    start = next(blocks)
    while start.startswith((b"RIF", b"RF64", b"MATL")) and len(start) < 20:
        if not (more := next(blocks, b"")):
            break
        start += more
    blocks = chain([start], blocks)
    with _naming(label, notes):
        is_text = format_of(start) == "text"
    if not is_text:
        with tempfile.TemporaryFile() as copy:
            copy.writelines(blocks)
            whole = _read_file(cast(BinaryIO, copy), label, requests, span, options)
        yield _recording(whole.values, whole.names, whole.notes)
        return
    with _naming(label, notes):
        table = open_text(blocks, requests, options, notes, live=True)
        for values in table.chunks(span):
            if len(values):
                yield _recording(_parted([values], table.names), table.names, _told(label, notes))
            if span.stop is not None and table.length >= span.stop > span.start:
                break
        span.within(table.length)
        if last := _told(label, notes):
            yield _recording(_parted([values[:0]], table.names), table.names, last)


@dataclass(frozen=True)
class _Contents:
    """What one file gave: an array and names for each request, and its number of data rows."""

    values: list[Array]
    names: list[list[str]]
    length: int
    notes: list[str]


def _read(
    path: str | os.PathLike[str], requests: Sequence[Request], span: RowRange, options: Options
) -> _Contents:
    with contextlib.ExitStack() as stack:
        file = sys.stdin.buffer if path == "-" else stack.enter_context(_opened(path))
        if path == "-" or not file.seekable():
            copy = cast(BinaryIO, stack.enter_context(tempfile.TemporaryFile()))
            shutil.copyfileobj(file, copy)
            file = copy
        return _read_file(file, _label(path), requests, span, options)


def _opened(path: str | os.PathLike[str]) -> BinaryIO:
    try:
        return open(os.path.expanduser(path), "rb")
    except OSError as error:
        message = f"Cannot open {_label(path)}: {error.strerror}. Check the path."
        raise type(error)(message) from None


def _read_file(
    file: BinaryIO, label: str, requests: Sequence[Request], span: RowRange, options: Options
) -> _Contents:
    if span.counts_from_end:
        with _naming(label, scratch := Notes()), _table(file, requests, options, scratch) as table:
            for _ in table.chunks(RowRange(0, 0)):
                pass
            span = span.within(table.length)
    notes = Notes()
    with _naming(label, notes), _table(file, requests, options, notes) as table:
        chunks, size = [], 0
        for chunk in table.chunks(span):
            size += chunk.size
            check_allocation(2 * size, f"The rows of {label}", "Set rows to read fewer")
            chunks.append(chunk)
        span.within(table.length)
    values = _parted(chunks, table.names)
    for name, column in zip(chain(*table.names), chain(*(v.T for v in values)), strict=True):
        if np.isnan(column).all():
            notes.add(f"Every value of {quoted(name)} is missing.")
    return _Contents(values, table.names, table.length, _told(label, notes))


@contextlib.contextmanager
def _table(
    file: BinaryIO, requests: Sequence[Request], options: Options, notes: Notes
) -> Iterator[Table | VariableTable]:
    """Open the file by its format. SciPy, h5py and openpyxl are slow to import, so they wait."""
    file.seek(0)
    match detect_format(file):
        case "text":
            yield open_text(blocks_of(file), requests, options, notes)
        case "xlsx":
            from tnkf_graph.recordings.formats.xlsx import open_workbook

            with open_workbook(file, requests, options, notes) as table:
                yield table
        case "npy":
            yield VariableTable(npy_variables(file), requests, notes)
        case "npz":
            with npz_variables(file) as variables:
                yield VariableTable(variables, requests, notes)
        case "wav":
            from tnkf_graph.recordings.formats.wav import wav_variables

            yield VariableTable(wav_variables(file, notes), requests, notes)
        case "hdf5":
            from tnkf_graph.recordings.formats.matlab import hdf5_variables

            with hdf5_variables(file) as variables:
                yield VariableTable(variables, requests, notes)
        case _:
            from tnkf_graph.recordings.formats.matlab import mat_variables

            yield VariableTable(mat_variables(file), requests, notes)


@contextlib.contextmanager
def _naming(label: str, notes: Notes) -> Iterator[None]:
    """Give an error the file's name, and the assumptions that may have led to it."""
    try:
        yield
    except ValueError as error:
        raise ValueError(_with_notes(f"{label}: {error}", notes.take())) from error.__cause__


def _with_notes(message: str, notes: list[str]) -> str:
    return f"{message} ({' '.join(notes)})" if notes else message


def _requests(inputs: Columns, outputs: Columns | None) -> list[Request]:
    requests = [Request.parse(inputs, "inputs")]
    return requests if outputs is None else [*requests, Request.parse(outputs, "outputs")]


def _label(path: str | os.PathLike[str]) -> str:
    return _STANDARD_INPUT if path == "-" else os.fspath(path)


def _told(label: str, notes: Notes) -> list[str]:
    return [f"{label}: {note}" for note in notes.take()]


def _parted(chunks: Sequence[Array], names: Sequence[list[str]]) -> list[Array]:
    """One contiguous array for each request."""
    count = len(names[0])
    parts = (slice(count), slice(count, None))[: len(names)]
    return [np.concatenate([chunk[:, part] for chunk in chunks]) for part in parts]


def _recording(values: list[Array], names: list[list[str]], notes: list[str]) -> Recording:
    if len(values) == 1:
        return Recording(values[0], None, list(names[0]), [], notes)
    return Recording(values[0], values[1], list(names[0]), list(names[1]), notes)
