"""Reading recordings as users hold them: arrays, pandas objects, or lists of either."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from tnkf_graph.arrays import Array, ComplexArray, real_array, whole_number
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

    Past `read`, a complex signal is two real channels, its real and its imaginary part. So gaps,
    lags, screening and storage need not know of it.

    Attributes:
        labels: One for each of the user's signals.
        named: The labels are the user's, and not made up.
        flat: They came as a 1-D array, so results go back as one.
    """

    labels: tuple[str, ...]
    named: bool
    flat: bool
    is_complex: bool = False

    @classmethod
    def of(cls, value: Any, symbol: str) -> "Channels":
        if value is None:
            return cls((), False, False)
        array, names = np.asarray(value), _names(value)
        count = array.shape[1] if array.ndim == 2 else 1
        made_up = (symbol,) if count == 1 else tuple(f"{symbol}{i}" for i in range(count))
        return cls(names or made_up, bool(names), array.ndim < 2, np.iscomplexobj(array))

    @property
    def parts(self) -> int:
        """How many channels each of the user's signals has."""
        return 2 if self.is_complex else 1

    @property
    def names(self) -> tuple[str, ...]:
        """One for each real channel."""
        if not self.is_complex:
            return self.labels
        return tuple(f"{label}.{part}" for label in self.labels for part in ("real", "imag"))

    @property
    def level_names(self) -> tuple[str, ...]:
        if not self.is_complex:
            return self.labels
        return tuple(f"|{label}|" for label in self.labels for _ in range(2))

    def read(self, value: Any, symbol: str) -> Array:
        """`value` as (samples, channels), with named columns put in the model's order."""
        table = self._table(value, symbol)
        return as_parts(table) if self.is_complex else table

    def joined(self, values: Array) -> Any:
        """Values (…, channels) as the user's signals."""
        return as_complex(values) if self.is_complex else values

    def combined(self, deviations: Array) -> Array:
        """Deviations (…, channels) as those of the user's signals: the RMS size of the error."""
        return np.abs(as_complex(deviations)) if self.is_complex else deviations

    def summed(self, variances: Array) -> Array:
        """A variance for each of the user's signals, from one for each channel."""
        return variances.reshape(-1, self.parts).sum(axis=1)

    def levels(self, values: Array) -> Array:
        """What a model must have met in training. Of a complex signal, that is the magnitude."""
        return self.combined(values).repeat(2, axis=-1) if self.is_complex else values

    def like(self, values: Array, source: Any) -> Any:
        """Results (samples, channels) in the style of the user's `source`."""
        return self._styled(self.joined(values), source)

    def with_deviations(self, results: Iterable[Array], source: Any) -> tuple[Any, Any]:
        """`like`, for values and then their deviations."""
        values, deviations = results
        return self.like(values, source), self._styled(self.combined(deviations), source)

    def require_real(self, what: str, remedy: str) -> None:
        if self.is_complex:
            raise ValueError(
                f"{what} has no meaning for a baseband model, which is not a polynomial in u, "
                "since its terms hold |u|. " + remedy
            )

    def _table(self, value: Any, symbol: str) -> Any:
        count = len(self.labels)
        if not count and isinstance(value, Integral):
            return np.zeros((whole_number(value, "The number of steps", least=0), 0))
        if not count and (value is None or np.shape(value)[1:] != (0,)):
            raise ValueError(
                f"The model has no input, so {symbol} must be None beside y, and the number of "
                "steps in a prediction."
            )
        if value is None:
            raise ValueError(f"{symbol} is None, and the model needs {list(self.labels)}.")
        among = _names(value) if self.named else None
        if among and len(among) > count and all(among.count(name) == 1 for name in self.labels):
            value = value[list(self.labels)]
        array = complex_array(value, symbol) if self.is_complex else _real_array(value, symbol)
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
        if names is None or names == self.labels:
            return array
        if sorted(names) != sorted(self.labels):
            raise ValueError(
                f"{symbol} has the columns {list(names)}, and the model knows {list(self.labels)}. "
                "Rename them, or pass a plain array to match them by position."
            )
        return array[:, [names.index(name) for name in self.labels]]

    def _styled(self, values: Any, source: Any) -> Any:
        if not hasattr(source, "iloc"):
            return values[:, 0] if self.flat else values
        import pandas as pd

        index = source.index if len(source) == len(values) else [source.name]  # one row of a frame
        frame = pd.DataFrame(values, index=index, columns=list(self.labels))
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
        if inputs.is_complex != outputs.is_complex:
            which, other = ("u", "y") if inputs.is_complex else ("y", "u")
            raise ValueError(
                f"{which} is complex and {other} is not. A baseband model needs both complex, "
                "since its output turns with the phase of its input. For any other model, give the "
                f"real and imaginary parts of {which} as separate channels."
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


def as_parts(values: ComplexArray) -> Array:
    """The last axis at twice its length, with each real part before its imaginary part."""
    return np.ascontiguousarray(values, complex).view(float)


def as_complex(parts: Array) -> ComplexArray:
    return np.ascontiguousarray(parts, float).view(complex)


def _real_array(value: Any, symbol: str) -> Array:
    if isinstance(value, complex) or getattr(getattr(value, "dtype", None), "kind", None) == "c":
        raise ValueError(
            f"{symbol} is complex, and the model is real. A baseband model is complex from the "
            "start: fit a new one, with every u and y complex."
        )
    return real_array(value, symbol, missing=True)


def complex_array(value: Any, symbol: str) -> ComplexArray:
    """A value that lacks either part is a gap."""
    try:
        array: ComplexArray = np.ma.filled(np.ma.asarray(value, dtype=complex), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{symbol} must be a rectangular array of numbers: {error}") from None
    sizes = real_array(np.abs(array), symbol, missing=True)
    return np.where(np.isnan(sizes), complex(np.nan, np.nan), array)


def _names(value: Any) -> tuple[str, ...] | None:
    names = getattr(value, "columns", None)
    names = [getattr(value, "name", None)] if names is None else list(names)
    return tuple(names) if all(isinstance(name, str) for name in names) else None
