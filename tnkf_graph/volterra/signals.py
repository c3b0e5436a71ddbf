"""Reading recordings as users hold them: arrays, pandas objects, or lists of either."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from tnkf_graph.arrays import Array, real_array, whole_number
from tnkf_graph.recordings.time_axis import Clock
from tnkf_graph.volterra.timing import Timeline, Timing


class Record(NamedTuple):
    """One experiment: inputs (samples, p) and outputs (samples, l), with NaN for gaps."""

    u: Array
    y: Array

    @classmethod
    def empty(cls, inputs: "Channels", outputs: "Channels") -> "Record":
        return cls(np.zeros((0, len(inputs.names))), np.zeros((0, len(outputs.names))))

    @classmethod
    def joined(cls, records: Sequence["Record"]) -> "Record":
        if len(records) == 1:
            return records[0]
        return cls(*map(np.concatenate, zip(*records, strict=True)))

    def followed_by(self, later: "Record") -> "Record":
        return Record.joined([self, later])

    def rows(self, start: int, stop: int) -> "Record":
        """A copy of some rows, which keeps neither the rest nor the user's array alive."""
        return Record(self.u[max(0, start) : stop].copy(), self.y[max(0, start) : stop].copy())


class Channels(NamedTuple):
    """The inputs or the outputs of a model.

    Attributes:
        named: The names are the user's, and not made up.
        flat: They came as a 1-D array, so results go back as one.
    """

    names: tuple[str, ...]
    named: bool
    flat: bool

    @classmethod
    def of(cls, value: Any, symbol: str) -> "Channels":
        if value is None:
            return cls((), False, False)
        shape, names = np.asarray(value).shape, _names(value)
        count = shape[1] if len(shape) == 2 else 1
        made_up = (symbol,) if count == 1 else tuple(f"{symbol}{i}" for i in range(count))
        return cls(names or made_up, bool(names), len(shape) < 2)

    def read(self, value: Any, symbol: str) -> Array:
        """`value` as (samples, channels), with named columns put in the model's order."""
        count = len(self.names)
        if not count and isinstance(value, Integral):
            return np.zeros((whole_number(value, "The number of steps", least=0), 0))
        if not count and (value is None or np.shape(value)[1:] != (0,)):
            raise ValueError(
                f"The model has no input, so {symbol} must be None beside y, and the number of "
                "steps in a prediction."
            )
        if value is None:
            raise ValueError(f"{symbol} is None, and the model needs {list(self.names)}.")
        array = real_array(value, symbol, missing=True)
        if array.ndim < 2:
            # For several channels, a vector of that length can only be one sample.
            array = array.reshape(-1, count if array.size in (0, count) else 1)
        if array.ndim != 2 or array.shape[1] != count:
            hint = " Transpose it." if array.ndim == 2 and len(array) == count else ""
            if symbol == "u" and array.ndim == 2 and not hint:
                hint = (
                    f" In scikit-learn's words, X has {array.shape[1]} features, but it is "
                    f"expecting {count} features as input."
                )
            raise ValueError(
                f"{symbol} must have shape (samples, {count}); received {np.shape(value)}.{hint}"
            )
        names = None
        if self.named and count > 1:
            names = _names(value.to_frame().T if hasattr(value, "to_frame") else value)
        if names is None or names == self.names:
            return array
        if sorted(names) != sorted(self.names):
            raise ValueError(
                f"{symbol} has the columns {list(names)}, and the model knows {list(self.names)}. "
                "Rename them, or pass a plain array to match them by position."
            )
        return array[:, [names.index(name) for name in self.names]]

    def like(self, values: Array, source: Any) -> Any:
        """Results (samples, channels) in the style of the user's `source`."""
        if not hasattr(source, "iloc"):
            return values[:, 0] if self.flat else values
        import pandas as pd

        index = source.index if len(source) == len(values) else [source.name]  # one row of a frame
        frame = pd.DataFrame(values, index=index, columns=list(self.names))
        return frame.iloc[:, 0] if self.flat else frame


class Dataset(NamedTuple):
    """The experiments of one call, the channels that they have, and where their rows came from."""

    inputs: Channels
    outputs: Channels
    records: Sequence[Record]
    timelines: Sequence[Timeline] = ()

    @classmethod
    def of(cls, u: Any, y: Any, timing: Timing | None = None) -> "Dataset":
        """With the channels of the first experiment."""
        inputs, outputs = Channels.of(experiments(u)[0], "u"), Channels.of(experiments(y)[0], "y")
        if not outputs.names:
            raise ValueError(
                "The model requires y to be passed, but the target y is None or has no columns."
            )
        return cls.read(u, y, inputs, outputs, timing)

    @classmethod
    def read(
        cls,
        u: Any,
        y: Any,
        inputs: Channels,
        outputs: Channels,
        timing: Timing | None = None,
        clocks: Sequence[Clock | None] = (),
    ) -> "Dataset":
        """`clocks` says where each experiment stands, if these are further rows of it."""
        ys = experiments(y)
        us = [None] * len(ys) if u is None else experiments(u)
        if len(us) != len(ys):
            raise ValueError(
                f"u holds {len(us)} experiments and y holds {len(ys)}. Give one y per u."
            )
        records, timelines = [], []
        for number, (a, b) in enumerate(zip(us, ys, strict=True)):
            measured = outputs.read(b, "y")
            driving = inputs.read(len(measured) if a is None and not inputs.names else a, "u")
            values, timeline = (timing or Timing()).mend(
                {"u": (a, driving), "y": (b, measured)},
                clocks[number] if clocks else None,
                f"Experiment {number}: " * (len(ys) > 1),
            )
            if len(values[0]) != len(values[1]):
                raise ValueError(
                    f"u and y must have one row per sample; received the shapes {driving.shape} "
                    f"and {measured.shape}{f' in experiment {number}' * (len(ys) > 1)}."
                )
            records.append(Record(*values))
            timelines.append(timeline)
        return cls(inputs, outputs, records, timelines)


def is_several(value: Any) -> bool:
    """Whether `value` is a list of experiments. Nested lists of numbers are one table."""
    if not isinstance(value, list | tuple) or not value:
        return False
    if np.ndim(value[0]) == 0:
        return all(item is None for item in value)
    if not isinstance(value[0], list | tuple) or np.ndim(value[0]) == 2:
        return True
    if len(value[0]) > max(len(value), 30):
        raise ValueError(
            f"{len(value)} lists of {len(value[0])} numbers could be samples or experiments. Give "
            "one array (samples, channels), or a list with an array for each experiment."
        )
    return False


def experiments(value: Any) -> Sequence[Any]:
    return value if is_several(value) else [value]


def _names(value: Any) -> tuple[str, ...] | None:
    names = getattr(value, "columns", None)
    names = [getattr(value, "name", None)] if names is None else list(names)
    return tuple(names) if all(isinstance(name, str) for name in names) else None
