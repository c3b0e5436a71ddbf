"""Reading recordings as users hold them: arrays, pandas objects, or lists of either."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tnkf_graph.arrays import Array, real_array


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
        shape, names = np.shape(value), _names(value)
        count = shape[1] if len(shape) == 2 else 1
        made_up = (symbol,) if count == 1 else tuple(f"{symbol}{i}" for i in range(count))
        return cls(names or made_up, names is not None, len(shape) < 2)

    def read(self, value: Any, symbol: str) -> Array:
        """`value` as (samples, channels), with named columns put in the model's order."""
        array = real_array(value, symbol, missing=True)
        count = len(self.names)
        if array.ndim < 2:
            # For several channels, a vector of that length can only be one sample.
            array = array.reshape(-1, count if array.size in (0, count) else 1)
        if array.ndim != 2 or array.shape[1] != count or not count:
            hint = " Transpose it." if array.ndim == 2 and len(array) == count else ""
            raise ValueError(
                f"{symbol} must have shape (samples, {count or 'channels'}); "
                f"received {np.shape(value)}.{hint}"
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
    """The experiments of one call, and the channels that they have."""

    inputs: Channels
    outputs: Channels
    records: Sequence[Record]

    @classmethod
    def of(cls, u: Any, y: Any) -> "Dataset":
        """With the channels of the first experiment."""
        inputs, outputs = Channels.of(experiments(u)[0], "u"), Channels.of(experiments(y)[0], "y")
        return cls.read(u, y, inputs, outputs)

    @classmethod
    def read(cls, u: Any, y: Any, inputs: Channels, outputs: Channels) -> "Dataset":
        return cls(inputs, outputs, _records(u, y, inputs, outputs))


def is_several(value: Any) -> bool:
    """Whether `value` is a list of experiments. Nested lists of numbers are one table."""
    if not isinstance(value, list | tuple) or not value or np.ndim(value[0]) == 0:
        return False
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


def _records(u: Any, y: Any, inputs: Channels, outputs: Channels) -> list[Record]:
    us, ys = experiments(u), experiments(y)
    if len(us) != len(ys):
        raise ValueError(f"u holds {len(us)} experiments and y holds {len(ys)}. Give one y per u.")
    records = [
        Record(inputs.read(a, "u"), outputs.read(b, "y")) for a, b in zip(us, ys, strict=True)
    ]
    for number, record in enumerate(records):
        if len(record.u) != len(record.y):
            where = f" in experiment {number}" if len(records) > 1 else ""
            raise ValueError(
                f"u and y must have one row per sample; received the shapes {record.u.shape} "
                f"and {record.y.shape}{where}."
            )
    return records


def _names(value: Any) -> tuple[str, ...] | None:
    names = getattr(value, "columns", None)
    names = [getattr(value, "name", None)] if names is None else list(names)
    return tuple(names) if all(isinstance(name, str) for name in names) else None
