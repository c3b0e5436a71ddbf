"""Long stretches of plain rows, parsed by pyarrow if it is installed, and otherwise by NumPy.

Both round as `float` does, so the values are those that the careful parser gives. pandas' own
parser differs from them in the last digit.
"""

import contextlib
import re
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

from tnkf_graph.recordings.options import WHITESPACE

_MISSING = ["", "NaN", "nan", "NA", "N/A", "null", "None"]
_SUMMARY = re.compile(r'\n[ "]*(?:grand |sub)?(?:total|sum|mean|average)', re.IGNORECASE)


def clean_columns(
    text: str,
    delimiter: str,
    decimal: str,
    widths: range,
    numbers: Sequence[int],
    texts: Sequence[int],
) -> dict[int, Any] | None:
    """The chosen columns, or None unless each line is a row of plain cells, and all are as wide.

    Dates in ISO form may come as seconds. `widths` does not count empty cells at the end.
    """
    first = text[: text.index("\n")]
    cells = first.split() if delimiter == WHITESPACE else first.split(delimiter)
    count = len(cells)
    if count < widths[0] or max([*numbers, *texts]) >= count or delimiter == decimal:
        return None
    if {*numbers} & {*texts} or (0 not in numbers and _has_odd_label(text)):
        return None
    use_arrow = delimiter != WHITESPACE and delimiter.isascii() and find_spec("pyarrow")
    parse = _by_arrow if use_arrow else _by_numpy
    spare = list(range(widths[-1], count))
    try:
        columns = parse(text, delimiter, decimal, count, numbers, [*texts, *spare])
    except ValueError:
        return None
    if any(any(columns[at]) for at in spare) or any(np.isinf(columns[at]).any() for at in numbers):
        return None
    # A row of bare delimiters is a missing sample in the middle of a file, but not at its end.
    is_void = np.all([np.isnan(columns[at]) for at in numbers], axis=0)
    if is_void.any() and re.search(rf"\n[{re.escape(delimiter)} \t]*\n", "\n" + text):
        return None
    return columns


def _has_odd_label(text: str) -> bool:
    """Whether a line may be a comment or a total. A search for one character is the quickest."""
    if any(mark in text for mark in "#%`") or ("/" in text and "//" in text):
        return True
    return any(letter in text for letter in "mMlLgG") and bool(_SUMMARY.search("\n" + text))


def _by_arrow(
    text: str,
    delimiter: str,
    decimal: str,
    count: int,
    numbers: Sequence[int],
    texts: Sequence[int],
) -> dict[int, Any]:
    import pyarrow as pa
    from pyarrow import csv

    kinds = {str(at): pa.float64() for at in numbers} | {str(at): pa.string() for at in texts}
    data = text.encode()
    table = csv.read_csv(
        pa.py_buffer(data),
        csv.ReadOptions(
            use_threads=False, block_size=len(data) + 1, column_names=[*map(str, range(count))]
        ),
        csv.ParseOptions(delimiter=delimiter),
        csv.ConvertOptions(
            column_types=kinds,
            include_columns=[*kinds],
            null_values=_MISSING,
            decimal_point=decimal,
        ),
    )
    if len(table) != np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")):
        raise ValueError("a line is blank, or ends within quotes")
    columns = {}
    for name in kinds:
        column = table[name]
        if int(name) in texts and len(texts) == 1 and ":" in column[0].as_py():
            with contextlib.suppress(ValueError):
                dates = column.cast(pa.timestamp("ns")).to_numpy()
                columns[int(name)] = dates.view(np.int64) / 1e9
                continue
        columns[int(name)] = column.to_numpy()
    return columns


def _by_numpy(
    text: str,
    delimiter: str,
    decimal: str,
    count: int,
    numbers: Sequence[int],
    texts: Sequence[int],
) -> dict[int, Any]:
    if decimal == ",":
        if "." in text:
            raise ValueError("a point may set off thousands")
        text = text.replace(",", ".")
    kinds = ["f8" if at in numbers else "O" if at in texts else "U1" for at in range(count)]
    lines = text.split("\n")[:-1]
    table = np.loadtxt(
        lines,
        [(str(at), kind) for at, kind in enumerate(kinds)],
        delimiter=None if delimiter == WHITESPACE else delimiter,
        comments=None,
        quotechar='"',
        ndmin=1,
    )
    if len(table) != len(lines):
        raise ValueError("a line is blank, or ends within quotes")
    return {at: table[str(at)] for at in (*numbers, *texts)}
