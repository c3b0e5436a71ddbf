"""Training data from several files, each an experiment, under one set of names."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any, NamedTuple

from tnkf_graph.cli import data
from tnkf_graph.recordings.columns import Columns
from tnkf_graph.recordings.reading import Recording

Names = tuple[list[str], list[str]]


class Source(NamedTuple):
    path: str
    output_file: str | None
    rows: str | None
    skip: int


def sources(arguments: Namespace) -> list[Source]:
    count, rows = len(arguments.files), arguments.rows or [None]
    flags = {
        "--output-file": arguments.output_file or [None] * count,
        "--rows": rows * count if len(rows) == 1 else rows,
        "--skip": getattr(arguments, "skip", None) or [0] * count,
    }
    for flag, values in flags.items():
        if len(values) != count:
            raise ValueError(
                f"{flag} needs one value for each FILE, in the same order: {count}, "
                f"not {len(values)}."
            )
    if [*arguments.files, *flags["--output-file"]].count("-") > 1:
        raise ValueError("Standard input can be read only once. Give - for one file at most.")
    return list(map(Source, arguments.files, *flags.values()))


def read(
    arguments: Namespace, columns: tuple[Columns, Columns], names: Names | None = None
) -> tuple[list[Any], list[Any]]:
    """The inputs and the outputs of each file, under a model's `names` or the first file's."""
    inputs, outputs = [], []
    for path, output_file, rows, skip in sources(arguments):
        recording = data.read(arguments, path, columns, output_file, rows)
        check_skip(skip, len(recording.u), path)
        names = names or (recording.input_names, recording.output_names)
        u, y = arranger(recording, names)(recording, skip)
        inputs.append(u)
        outputs.append(y)
    return inputs, outputs


def arranger(first: Recording, names: Names | None) -> Callable[[Recording, int], tuple[Any, Any]]:
    """A function that gives a recording like `first`, less some rows, under the model's names."""
    inputs, outputs = names or (first.input_names, first.output_names)
    input_order = data.model_order(first.input_names, inputs, "--input")
    output_order = data.model_order(first.output_names, outputs, "--output")

    def arrange(recording: Recording, skip: int) -> tuple[Any, Any]:
        assert recording.y is not None
        u, y = recording.u[:, input_order], recording.y[:, output_order]
        return data.labelled(u, inputs, recording, skip), data.labelled(y, outputs, recording, skip)

    return arrange


def check_skip(skip: int, rows: int, label: str) -> None:
    if skip > rows:
        raise ValueError(f"--skip {skip} passes the {rows} rows of {label}. Is it the same data?")
