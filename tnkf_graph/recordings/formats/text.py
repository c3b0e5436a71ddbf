"""CSV, TSV and whitespace tables: whatever no other format claims."""

from tnkf_graph.recordings.detection import Format, Source
from tnkf_graph.recordings.tables.decoding import decode_lines
from tnkf_graph.recordings.tables.opening import open_text
from tnkf_graph.recordings.tables.table import Table
from tnkf_graph.recordings.variables import VariableTable


def read(source: Source) -> Table | VariableTable:
    return open_text(decode_lines(source.blocks, source.options.encoding, source.notes), source)


FORMAT = Format(read, streams=True)
