"""LabVIEW measurement files: text tables whose headers state their dialect and their period."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from tnkf_graph.recordings.detection import Format, Source
from tnkf_graph.recordings.tables.decoding import decode_lines
from tnkf_graph.recordings.tables.opening import open_text
from tnkf_graph.recordings.tables.table import Table
from tnkf_graph.recordings.variables import VariableTable

_NAMES = re.compile(r"^X_Value([\t,;]).*\n", re.MULTILINE)
_SEGMENT = re.compile(r"(?:^[\t,]*\n)*^(?:Channels|Notes)[\t,].*?^X_Value[^\n]*\n", re.M | re.S)


def read(source: Source) -> Table | VariableTable:
    texts, head = decode_lines(source.blocks, source.options.encoding, source.notes), ""
    for text in texts:
        if _NAMES.search(head := head + text) or len(head) > 1 << 20:
            break
    if not (names := _NAMES.search(head)):
        return open_text(chain([head], texts), source)
    mark = re.search(r"^Decimal_Separator.([.,])", head, re.MULTILINE)
    options = replace(
        source.options,
        delimiter=source.options.delimiter or names[1],
        decimal=source.options.decimal or (mark[1] if mark else None),
        header=source.options.header or head.count("\n", 0, names.end()),
    )
    body = _without_segment_headers(chain([head[names.end() :]], texts))
    return open_text(chain([head[: names.end()]], body), replace(source, options=options))


def _without_segment_headers(texts: Iterator[str]) -> Iterator[str]:
    """Each write may repeat the header. As comments, its lines keep their numbers."""
    held = ""
    for text in texts:
        text = held + text
        if "X_Value" in text:
            text = _SEGMENT.sub(lambda header: "#\n" * header[0].count("\n"), text)
        opened = re.search(r"(?:^[\t,]*\n)*(?:^(?:Channels|Notes)[\t,]|\Z)", text[-8000:], re.M)
        cut = max(len(text) - 8000, 0) + opened.start() if opened else len(text)
        held = text[cut:]
        yield text[:cut]
    yield held


FORMAT = Format(read, rb"LabVIEW Measurement", streams=True)
