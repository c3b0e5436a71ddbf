"""Files that hold named arrays, seen as one table whose columns are loaded on demand."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.limits import check_allocation
from tnkf_graph.recordings.columns import Request, unnamed
from tnkf_graph.recordings.notes import Notes, listed, quoted
from tnkf_graph.recordings.options import RowRange

SMALLER_FILE = "Save a shorter record or fewer channels"
# A column's name costs about as much memory as this many numbers.
_NAME_COST = 40


@dataclass(frozen=True)
class Variable:
    """An array in a file. `load` is None if it does not hold numbers; `name` may be empty.

    Time runs along the longer axis, unless `upright` says that it runs along the first.
    """

    name: str
    shape: tuple[int, ...]
    load: Callable[[], Any] | None
    upright: bool = False

    @property
    def sizes(self) -> tuple[int, ...]:
        """The shape without axes of length 1."""
        return self.shape if self.upright else tuple(size for size in self.shape if size != 1)

    @property
    def is_turned(self) -> bool:
        return not self.upright and len(self.sizes) == 2 and self.sizes[0] < self.sizes[1]

    @property
    def length(self) -> int:
        return self.sizes[self.is_turned]

    @property
    def channels(self) -> int:
        return math.prod(self.sizes) // self.length

    @property
    def label(self) -> str:
        return quoted(self.name) if self.name else "The array"


class VariableTable:
    """Each vector is a column. A matrix `m` is the columns `m[0]`, `m[1]`, ..., or all as `m`."""

    def __init__(
        self, variables: Sequence[Variable], requests: Sequence[Request], notes: Notes
    ) -> None:
        self._notes = notes
        signals = _signals(variables, notes)
        check_allocation(
            _NAME_COST * sum(signal.channels for signal in signals),
            "Listing the columns",
            SMALLER_FILE,
        )
        columns = [(signal, at) for signal in signals for at in range(signal.channels)]
        names = [_column_name(signal, at) for signal, at in columns]
        groups, first = {}, 0
        for signal in signals:
            if signal.channels > 1 and signal.name:
                groups[signal.name] = range(first, first + signal.channels)
            first += signal.channels
        chosen = [request.find(names, notes, groups) for request in requests]
        self.names = [[names[at] for at in positions] for positions in chosen]
        self._columns = [columns[at] for positions in chosen for at in positions]
        self._used = list(dict.fromkeys(signal for signal, _ in self._columns))
        self.length = self._used[0].length
        if any(signal.length != self.length for signal in self._used):
            lengths = listed([f"{signal.label} has {signal.length}" for signal in self._used])
            raise ValueError(
                f"The chosen variables differ in their number of samples: {lengths}. "
                "Choose variables that were recorded together."
            )

    def chunks(self, rows: RowRange) -> Iterator[Array]:
        """The values in `rows`, in one piece."""
        span = range(self.length)[rows.start : rows.stop]
        largest = max(self._used, key=lambda signal: signal.channels)
        check_allocation(
            self.length * largest.channels + len(span) * len(self._columns),
            f"{largest.label}, of shape {largest.shape},",
            SMALLER_FILE,
        )
        values = np.empty((len(span), len(self._columns)))
        for signal in self._used:
            matrix = self._matrix(signal)
            for index, (owner, at) in enumerate(self._columns):
                if owner is signal:
                    with np.errstate(invalid="ignore", over="ignore"):
                        values[:, index] = matrix[span.start : span.stop, at]
        if np.isinf(values).any():
            row, index = np.argwhere(np.isinf(values))[0]
            raise ValueError(
                f"Row {span[row]} of {quoted(_column_name(*self._columns[index]))}, counting "
                "from 0, is infinite. Correct it, or mark it as missing with NaN."
            )
        yield values

    def _matrix(self, signal: Variable) -> Any:
        array = np.asarray(signal.load() if signal.load else None)
        if array.dtype == object:  # SciPy lists a sparse logical matrix as a plain one
            raise ValueError(f"{signal.label} is sparse. Save it as a full array.")
        if array.dtype.kind not in "biuf":
            raise ValueError(
                f"{signal.label} is complex, and only real data is supported. "
                "Save the real and imaginary parts as separate channels."
            )
        if signal.is_turned:
            self._notes.add(
                f"{signal.label} has shape {signal.shape}, and was read as {signal.length} "
                f"samples of {signal.channels} channels."
            )
            return array.reshape(signal.sizes).T
        return array.reshape(signal.length, signal.channels)


def _signals(variables: Sequence[Variable], notes: Notes) -> list[Variable]:
    signals: list[Variable] = []
    others: list[Variable] = []
    for variable in variables:
        usable = variable.load and len(variable.sizes) in (1, 2) and min(variable.sizes) > 0
        (signals if usable else others).append(variable)
    if labels := [variable.label for variable in others if variable.name]:
        notes.add(f"Ignored what is not a vector or matrix of numbers: {listed(labels, 10)}.")
    if not signals:
        raise ValueError(
            "There is no vector or matrix of numbers. Save each signal as a plain numeric array: "
            "pickled objects, text, cells, tables and arrays with three axes are not read."
        )
    return signals


def _column_name(signal: Variable, at: int) -> str:
    if not signal.name:
        return unnamed(at)
    return signal.name if signal.channels == 1 else f"{signal.name}[{at}]"
