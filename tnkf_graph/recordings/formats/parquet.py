"""The columns of a Parquet, Feather or Arrow file."""

from collections.abc import Iterator

from tnkf_graph.recordings.data_frames import frame_variables, long_variables
from tnkf_graph.recordings.detection import Format, Source, extra, parsing
from tnkf_graph.recordings.variables import Variable, check_size

_KIND = "Parquet or Arrow"


def read(source: Source) -> Iterator[list[Variable]]:
    dataset = extra("pyarrow.dataset", f"{_KIND} files")
    kind = "parquet" if source.file.read(4) == b"PAR1" else "ipc"
    with parsing(_KIND):
        table = dataset.dataset(source.path, format=kind)
        check_size(2 * table.count_rows() * len(table.schema), "The table")
        frame = table.to_table().to_pandas(
            date_as_object=False, split_blocks=True, self_destruct=True
        )
        # Decimals, and booleans with gaps, arrive as objects.
        for column in table.schema:
            if str(column.type).startswith(("bool", "decimal")) and column.name in frame:
                frame[column.name] = frame[column.name].astype(float)
    yield frame_variables(frame)
    if tags := list(long_variables(frame)):
        yield tags


FORMAT = Format(read, rb"PAR1\x15|ARROW1")
