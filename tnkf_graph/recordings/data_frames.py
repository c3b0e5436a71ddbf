"""Variables from a pandas table, and from a long one, which has a row for each tag and time."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.recordings.stamps import StampReader, in_seconds, names_time, seconds_per
from tnkf_graph.recordings.time_axis import Rows, seconds
from tnkf_graph.recordings.variables import Variable

TAG = re.compile(
    r"_?(tag|name|variable|var|channel|signal|sensor|point|item|key|field|metric|parameter|entity"
    r"|topic|series|measurement)[ _]?(name|id|path)?",
    re.IGNORECASE,
)
_VALUE = re.compile(r"_?(var)?(val(ue)?|reading|state|wert|valeur)( ?[(\[].*)?", re.IGNORECASE)


def value_columns(names: Sequence[str], numeric: Sequence[int]) -> list[int]:
    """The column of a long table that is named as its values, or else all that hold numbers."""
    return [at for at, name in enumerate(names) if _VALUE.fullmatch(name)][:1] or list(numeric)


def by_tag(
    tags: Any, time: Array, values: Array, names: Sequence[str], lines: Rows
) -> list[Variable]:
    """A variable for each tag, with its own times. With several columns, one for each of both."""
    import pandas as pd

    variables = []
    for tag, rows in pd.Series(tags).groupby(tags, sort=False).indices.items():
        for at, column in enumerate(names):
            name = f"{tag}.{column}" if len(names) > 1 else str(tag)
            clock, array = partial(time.take, rows) if len(time) else None, values[rows, at]
            # True and false come as ±inf. Among readings, "Off" is a status and no zero.
            switch = np.nan if np.isfinite(array).any() else array > 0
            array = np.where(np.isinf(array), switch, array)
            variables.append(
                Variable.holding(name, array, upright=True, clock=clock, lines=lines[rows])
            )
    return variables


def frame_variables(frame: Any, prefix: str = "") -> list[Variable]:
    """The columns, and then an index that holds times."""
    columns = [(str(name), column) for name, column in frame.items()]
    if frame.index.dtype.kind in "mM" or names_time(str(frame.index.name)):
        columns.append((frame.index.name or "time", frame.index.to_series()))
    variables = []
    for name, column in columns:
        load: Callable[[], Any] | None = None
        unit = "date"
        if column.dtype.kind in "mM":
            load = partial(seconds, column.array)
        elif column.dtype.kind in "biufc":
            kind = complex if column.dtype.kind == "c" else float
            load, unit = partial(column.to_numpy, kind, na_value=np.nan), ""
        elif names_time(name):
            load = partial(StampReader().read, column.astype(str).to_numpy())
        variables.append(Variable(prefix + name, (len(frame),), load, upright=True, unit=unit))
    return variables


def long_variables(frame: Any) -> Iterator[Variable]:
    """The tags of a pandas table, if it is a long one."""
    columns = frame_variables(frame)
    times = [v for v in columns if v.load and (v.unit or names_time(v.name))]
    tags = [v.name for v in columns if not v.load and TAG.fullmatch(v.name)]
    numeric = [v for v in columns if v.load and v not in times]
    if times and tags and numeric:
        chosen = [
            numeric[at] for at in value_columns([v.name for v in numeric], range(len(numeric)))
        ]
        time, *values = (v.load() for v in (times[0], *chosen) if v.load)
        time = in_seconds(time, 1.0 if times[0].unit else seconds_per(times[0].name))
        labels, rows = frame[tags[0]].astype(str).to_numpy(), np.arange(len(frame))
        yield from by_tag(labels, time, np.column_stack(values), [v.name for v in chosen], rows)
