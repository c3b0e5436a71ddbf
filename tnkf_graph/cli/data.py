"""From the flags that name a model and recordings to the objects that the estimator takes."""

import re
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from tnkf_graph.arrays import Array
from tnkf_graph.cli.messages import say
from tnkf_graph.cli.parser import READER_OPTIONS
from tnkf_graph.errors import in_shell_words
from tnkf_graph.recordings.columns import Columns, fold
from tnkf_graph.recordings.reading import Recording, read_recording, stream_recording
from tnkf_graph.storage.saving import load
from tnkf_graph.volterra.base import VolterraModel
from tnkf_graph.volterra.timing import FILE_ROWS

_UNNAMED = re.compile(r"column (\d+)")


def load_estimator(path: str) -> VolterraModel:
    model = load(path)
    if not isinstance(model, VolterraModel):
        raise ValueError(
            f"{path} holds a KalmanFilter, and this command needs a Volterra model. "
            "`tnkf inspect` and `tnkf export` take either."
        )
    return model


def columns_of(names: Sequence[str]) -> Columns:
    """How to ask a file for a model's channels. Those without a name go by their position."""
    return [int(match[1]) if (match := _UNNAMED.fullmatch(name)) else name for name in names]


def read(
    arguments: Namespace,
    path: str,
    columns: tuple[Columns, Columns | None],
    output_file: str | None,
    rows: str | None,
) -> Recording:
    if "-" in (path, output_file):
        _check_standard_input()
    options = _options(arguments, rows)
    if columns[0] in (None, []):
        return _without_input(
            _noted(read_recording(output_file or path, columns[1] or [], **options))
        )
    return _noted(read_recording(path, *columns, output_file=output_file, **options))


def stream(
    arguments: Namespace, columns: tuple[Columns, Columns], rows: str | None
) -> Iterator[Recording]:
    _check_standard_input()
    source, options = sys.stdin.buffer, _options(arguments, rows)
    if columns[0] in (None, []):
        return map(_without_input, map(_noted, stream_recording(source, columns[1], **options)))
    return map(_noted, stream_recording(source, *columns, **options))


def labelled(
    values: Array, names: Sequence[str], source: Recording | None = None, skip: int = 0
) -> Any:
    """The `source`'s values from `skip` on, with its row numbers and its period for the model.

    One channel is a Series, so that the model gives 1-D results in Python.
    """
    index = (
        None
        if source is None or source.rows is None
        else pd.Index(source.rows[skip:], name=FILE_ROWS)
    )
    frame = pd.DataFrame(values[skip:], index, list(names), copy=False)
    signal = frame.iloc[:, 0] if len(names) == 1 else frame
    signal.attrs["period"] = source and source.period and float(source.period)
    return signal


def model_order(found: Sequence[str], known: Sequence[str], flag: str) -> list[int]:
    """Where each of the model's channels is: by name if the names are its own, else in order."""
    if len(found) != len(known):
        raise ValueError(
            f"The model takes {len(known)} for {flag} ({', '.join(map(repr, known))}), and the "
            f"file gave {len(found)} ({', '.join(map(repr, found))}). Name one column for each."
        )
    ours, theirs = [fold(name) for name in known], [fold(name) for name in found]
    named = len(set(ours)) == len(ours) and not any(map(_UNNAMED.fullmatch, ours))
    if not named or ours == theirs or sorted(ours) != sorted(theirs):
        return list(range(len(known)))
    say(f"The columns of {flag} were put in the model's order: {', '.join(known)}.")
    return [theirs.index(name) for name in ours]


def _options(arguments: Namespace, rows: str | None) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in READER_OPTIONS} | {"rows": rows}


def _without_input(found: Recording) -> Recording:
    """A reader needs inputs, so the outputs were asked for in their place."""
    return replace(
        found, u=found.u[:, :0], y=found.u, input_names=[], output_names=found.input_names
    )


def _noted(recording: Recording) -> Recording:
    for note in recording.notes:
        say(in_shell_words(note))
    return recording


def _check_standard_input() -> None:
    if sys.stdin is None:
        raise ValueError("Standard input is closed. Pipe the data in, or name a file.")
    if sys.stdin.isatty():
        say("Reading from the keyboard. Ctrl-D ends the data.")
