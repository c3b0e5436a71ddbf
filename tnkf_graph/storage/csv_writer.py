"""Writing results as CSV that spreadsheets open safely and `read_recording` reads back exactly."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from tnkf_graph.arrays import real_array
from tnkf_graph.recordings.tables.cells import Kind, kind_of
from tnkf_graph.storage.atomic import atomic_write

_BATCH = 10_000
# A spreadsheet set to another delimiter starts a new cell after a semicolon, tab or line end.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


def write_csv(path: str | os.PathLike[str], names: Sequence[str], columns: Iterable[Any]) -> None:
    """Write a header and columns, atomically, with every digit and with NaN as an empty cell.

        write_csv("out.csv", ["sample", "prediction"], [np.arange(len(y)), y])

    `columns` holds one vector of numbers or text for each name, or is a (samples, columns) array.
    Text that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    with atomic_write(path) as file:
        file.writelines(csv_bytes(names, columns))


def csv_bytes(names: Sequence[str], columns: Iterable[Any]) -> Iterator[bytes]:
    """What `write_csv` writes, a piece at a time."""
    if isinstance(columns, np.ndarray) and columns.ndim == 2:
        columns = columns.T
    given = list(columns)
    if isinstance(names, str) or len(names) != len(given) or not given:
        raise ValueError(f"Give one name for each of the {len(given)} columns, not {names!r}.")
    arrays = [_vector(column, name) for name, column in zip(names, given, strict=True)]
    if len({len(array) for array in arrays}) > 1:
        raise ValueError(f"The columns must have one length, not {[len(a) for a in arrays]}.")
    header = _lines([[_heading(str(name)) for name in names]])
    # Without a byte-order mark, Excel reads UTF-8 as a Windows code page.
    is_ascii = header.isascii() and all(
        "".join(array).isascii() for array in arrays if array.dtype.kind == "U"
    )
    yield header.encode("utf-8" if is_ascii else "utf-8-sig")
    for start in range(0, len(arrays[0]), _BATCH):
        cells = [_cells(array[start : start + _BATCH]) for array in arrays]
        yield _lines(zip(*cells, strict=True)).encode()


def _vector(column: Any, name: str) -> Any:
    array = np.asanyarray(column)
    if array.ndim != 1:
        raise ValueError(f"Column {name!r} must be a vector, not of shape {array.shape}.")
    if array.dtype.kind in "UT" or (array.dtype == object and any(map(_is_text, array))):
        return np.array([item if _is_text(item) else _as_text(item) for item in array], dtype=str)
    if array.dtype.kind in "iu" and not np.ma.is_masked(array):
        return array
    return real_array(column, f"Column {name!r}", missing=True)


def _is_text(item: object) -> bool:
    return isinstance(item, str)


def _as_text(item: object) -> str:
    return "" if kind_of(str(item)) is Kind.MISSING else str(item)


def _cells(array: Any) -> list[str]:
    if array.dtype.kind == "U":
        return [_inert(text) for text in array.tolist()]
    return ["" if value != value else repr(value) for value in array.tolist()]


def _inert(text: str) -> str:
    """Text that is no formula to a spreadsheet, and no comment to a reader."""
    text = _FORMULA.sub(r"\1'", text)
    return "'" + text if text.lstrip().startswith(("#", "%", "//")) else text


def _heading(name: str) -> str:
    """A name such as "1" is marked as text too, or the header would pass for data."""
    is_plain = kind_of(name) is Kind.WORD and not name.startswith(("'", "<", "[", "{"))
    return _inert(name if is_plain else "'" + name)


def _lines(rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    plain = csv.writer(text)
    # Bare commas at the end of a file are a spreadsheet's padding. Quotes make them a sample.
    explicit = csv.writer(text, quoting=csv.QUOTE_ALL)
    for row in rows:
        (plain if any(row) else explicit).writerow(row)
    return text.getvalue()
