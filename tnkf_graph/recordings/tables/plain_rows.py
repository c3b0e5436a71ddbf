"""Long stretches of plain rows, parsed by pandas to the values that `float` would give."""

import io
import re
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from tnkf_graph.recordings.options import WHITESPACE

_MISSING = ["", "NaN", "nan", "NA", "N/A", "null", "None"]
# How a comment, a total or LTspice's heading of a run may begin.
_ODD_LABEL = re.compile(rb"\s*([#%`]|//|grand|sub|total|sum|mean|average|step )", re.IGNORECASE)


def clean_columns(
    text: str,
    delimiter: str,
    decimal: str,
    widths: range,
    numbers: Sequence[int],
    texts: Sequence[int],
) -> dict[int, Any] | None:
    """The chosen columns, or None unless each line is a row of plain cells, and all are as wide.

    Text comes as bytes. `widths` does not count empty cells at the end of a row.
    """
    import pandas as pd

    if delimiter == decimal or not delimiter.isascii() or {*numbers} & {*texts}:
        return None
    data = _singly_spaced(text.encode()) if delimiter == WHITESPACE else text.encode()
    first = data[: data.index(b"\n")].split(delimiter.encode())
    rows, marks = (
        np.count_nonzero(np.frombuffer(data, np.uint8) == ord(c)) for c in "\n" + delimiter
    )
    # pandas refuses a long row but fills a short one, which only the count of delimiters shows.
    if marks != rows * (len(first) - 1) or len(first) < max(widths[0], 1 + max([*numbers, *texts])):
        return None
    room = {0: 8} | {at: len(first[at]) + 12 for at in texts}
    kinds = {at: float if at in numbers else f"S{room.get(at, 1)}" for at in range(len(first))}
    try:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=delimiter,
            decimal=decimal,
            header=None,
            dtype=kinds,
            keep_default_na=False,
            na_values=dict.fromkeys(numbers, _MISSING),
            **_exactly(),
        )
    except ValueError:
        return None
    if frame.shape != (rows, len(first)):
        return None
    spare = range(widths[-1], len(first))
    columns = {at: np.asarray(frame[at], kinds[at]) for at in {0, *numbers, *texts, *spare}}
    if 0 not in numbers and _has_odd_label(columns[0]):
        return None
    # Text that reaches its last byte may have been cut, or stands where nothing should.
    if any(columns[at][:, None].view(np.uint8)[:, -1].any() for at in (*texts, *spare)):
        return None
    if all(np.isfinite(columns[at]).all() for at in numbers):
        return columns
    # A row of bare delimiters is a missing sample in the middle of a file, but not at its end.
    void = b"\n" + delimiter.encode() * (len(first) - 1) + b"\n"
    return (
        None
        if void in b"\n" + data or any(np.isinf(columns[at]).any() for at in numbers)
        else columns
    )


def _has_odd_label(labels: Any) -> bool:
    words = labels[labels[:, None].view(np.uint8)[:, 0] - ord("0") > 9]
    return any(map(_ODD_LABEL.match, {*words[:1], *words[1:][words[1:] != words[:-1]].tolist()}))


def _singly_spaced(data: bytes) -> bytes:
    codes = np.frombuffer(data.replace(b"\t", b" "), np.uint8)
    is_space = codes == ord(" ")
    if (is_extra := is_space & np.r_[codes[1:] <= ord(" "), True]).any():
        codes, is_space = codes[~is_extra], is_space[~is_extra]
    if (is_indent := is_space & np.r_[True, codes[:-1] == ord("\n")]).any():
        codes = codes[~is_indent]
    return codes.tobytes()


@cache
def _exactly() -> dict[str, str]:
    """Older releases of pandas get the last digit right only when asked, and then more slowly."""
    import pandas as pd

    probes = [7.0**-power for power in range(1, 60)]
    read = pd.read_csv(io.StringIO("\n".join(map(repr, probes))), header=None)
    return {} if read[0].tolist() == probes else {"float_precision": "round_trip"}
