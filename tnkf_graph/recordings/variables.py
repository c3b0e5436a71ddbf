"""Files that hold named arrays, seen as one table whose columns are loaded on demand."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.limits import check_allocation
from tnkf_graph.recordings.columns import NoColumnError, Request, Selection, unnamed
from tnkf_graph.recordings.notes import Notes, listed, quoted
from tnkf_graph.recordings.options import Options, RowRange
from tnkf_graph.recordings.parts import Part
from tnkf_graph.recordings.stamps import in_seconds, names_time, seconds_per
from tnkf_graph.recordings.time_axis import BETWEEN_RUNS, Rows

# A column's name costs about as much memory as this many numbers.
_NAME_COST = 40


@dataclass(frozen=True, eq=False)
class Variable:
    """An array in a file. `load` is None if it does not hold numbers; `name` may be empty.

    Attributes:
        upright: Time runs along the first axis, and not along the longer.
        clock: Its sampling period, or a function that gives its times in seconds.
        unit: Its unit. That of "date" marks a column of times, in seconds.
        aliases: Other names for it.
        labels: The names of its channels.
        lines: Where its rows stand in the file, if not in order from row 0.
    """

    name: str
    shape: tuple[int, ...]
    load: Callable[[], Any] | None
    upright: bool = False
    clock: Callable[[], Array] | float | None = None
    unit: str = ""
    aliases: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    lines: Rows | None = None

    @classmethod
    def holding(cls, name: str, array: Any, **more: Any) -> "Variable":
        return cls(name, array.shape, lambda: array, **more)

    @property
    def sizes(self) -> tuple[int, ...]:
        """The shape without axes of length 1."""
        return self.shape if self.upright else tuple(size for size in self.shape if size != 1)

    @property
    def is_signal(self) -> bool:
        return self.load is not None and len(self.sizes) in (1, 2) and min(self.sizes) > 0

    @property
    def has_periods(self) -> bool:
        """Whether it is samples × channels × periods, with realisations before the periods."""
        is_stack = len(self.shape) in (3, 4) and math.prod(self.shape[2:]) > 1
        # With one channel, a short first axis is as likely to be Simulink's channels × 1 × time.
        rivals = self.shape[1:] if self.is_signal else self.shape[1:2]
        return is_stack and self.load is not None and self.shape[0] >= max(rivals)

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

    def column_name(self, at: int) -> str:
        if self.labels or not self.name:
            return self.labels[at] if self.labels else unnamed(at)
        return self.name if self.channels == 1 else f"{self.name}[{at}]"

    def matrix(self, notes: Notes) -> Any:
        check_size(math.prod(self.shape), f"{self.label}, of shape {self.shape},")
        array = np.asarray(self.load() if self.load else None)
        if array.dtype == object:  # SciPy lists a sparse logical matrix as a plain one
            raise ValueError(f"{self.label} is sparse. Save it as a full array.")
        if not self.is_turned:
            return array.reshape(self.length, self.channels)
        notes.add(
            f"{self.label} has shape {self.shape}, and was read as {self.length} "
            f"samples of {self.channels} channels."
        )
        return array.reshape(self.sizes).T


def check_size(numbers: float, what: str) -> None:
    """Refuse to load this many numbers, if they pass the memory limit."""
    check_allocation(numbers, what, "Save a shorter record or fewer channels")


def parted_by_gaps(runs: Sequence[Any]) -> Any:
    """Separate experiments as one record, in which no lag reaches from one to the next."""
    gap = np.full((BETWEEN_RUNS, *runs[0].shape[1:]), np.nan)
    return np.concatenate([piece for run in runs for piece in (gap, run)][1:])


class VariableTable:
    """Each vector is a column. A matrix `m` is the columns `m[0]`, `m[1]`, ..., or all as `m`."""

    uncounted = 0

    def __init__(
        self,
        lists: Iterable[list[Variable]],
        requests: Sequence[Request],
        options: Options,
        notes: Notes,
    ) -> None:
        self._notes, self._options, self._variables = notes, options, list[Variable]()
        try:
            self._choose_from(iter(lists), requests)
        finally:
            others = [v.label for v in self._variables if v.name and not v.is_signal]
            for v in self._variables:
                if v.load and len(v.sizes) > 2:
                    notes.add(
                        f"The axes of {v.label}, of shape {v.shape}, are unclear. Save it as "
                        "samples × channels, or as samples × channels × periods."
                    )
            if others:
                notes.add(
                    f"Ignored what is not a vector or matrix of numbers: {listed(others, 10)}."
                )
        self.length = self._columns[self.selection.columns[0]][0].length

    def _choose_from(self, lists: Iterator[list[Variable]], requests: Sequence[Request]) -> None:
        """Open more of the file until the requests are met. What is opened later comes last."""
        found = next(lists)
        flat = [v for v in found if v.is_signal or not v.has_periods]
        deep = [_end_to_end(v, self._notes) for v in found if not v.is_signal and v.has_periods]
        self._variables = [_end_to_end(v, self._notes) if v.has_periods else v for v in flat] + deep
        while True:
            try:
                return self._choose(self._variables, requests)
            except NoColumnError as error:
                fault = error
            try:
                more = next(lists, None)
            except ValueError as error:
                raise ValueError(f"{fault} " + error.args[0]) from None
            if more is None:
                break
            kept = {v.name: v for v in self._variables if v.is_signal}
            self._variables = [*kept.values(), *(v for v in more if v.name not in kept)]
        # Asking for more columns than there are settles that they are the last axis, or I and Q.
        for reading in (flat, _parts_apart(self._variables)):
            try:
                return self._choose(reading, requests)
            except NoColumnError:
                continue
        raise fault

    def _choose(self, variables: Sequence[Variable], requests: Sequence[Request]) -> None:
        signals = [variable for variable in variables if variable.is_signal]
        if not signals:
            raise NoColumnError(
                "There is no vector or matrix of numbers. Save each signal as a plain numeric "
                "array, with time along the first axis: pickled objects and text are not read."
            )
        count = sum(signal.channels for signal in signals)
        check_size(_NAME_COST * count, "Listing the columns")
        self._columns = [(signal, at) for signal in signals for at in range(signal.channels)]
        names = [signal.column_name(at) for signal, at in self._columns]
        aliases, first = [(name, range(at, at + 1)) for at, name in enumerate(names)], 0
        for signal in signals:
            span = range(first, first := first + signal.channels)
            aliases += [(name, span) for name in (signal.name, *signal.aliases) if name]
        self.selection = Selection(requests, names, self._notes, aliases)
        self._time = None
        if self._options.time is not None and self._options.time is not False:
            time = Request.parse([self._options.time], "time").find(names, self._notes, aliases)
            self._time = self._columns[time[0].columns[0]]

    def chunks(self, rows: RowRange) -> Iterator[list[Part]]:
        """The values in `rows`, in one piece: a part for each variable."""
        chosen = [self._columns[at] for at in self.selection.columns]
        used = [signal for signal, _ in (*chosen, *filter(None, [self._time]))]
        size = sum(len(range(signal.length)[rows.start : rows.stop]) for signal, _ in chosen)
        largest = max(used, key=lambda signal: math.prod(signal.shape))
        check_size(math.prod(largest.shape) + size, f"{largest.label}, of shape {largest.shape},")
        parts = [
            self._part(signal, [at for _, at in columns])
            for signal, columns in groupby(chosen, key=lambda column: column[0])
        ]
        is_level = all(signal.length == self.length for signal in used)
        is_timed = all(p.period or (p.time is not None and not p.guess) for p in parts)
        if not is_level and (self._time or not is_timed):
            lengths = listed([f"{v.label} has {v.length}" for v in dict.fromkeys(used)])
            raise ValueError(
                f"The chosen variables differ in their number of samples: {lengths}. "
                "Choose variables that were recorded together."
            )
        # Variables with clocks of their own are cut by time, when they are matched to the first.
        period = self._stated_period()
        parts = [
            part._replace(period=part.period or period).cut(rows.start, rows.stop)
            if part is parts[0] or is_level
            else part
            for part in parts
        ]
        yield parts

    def _part(self, signal: Variable, channels: list[int]) -> Part:
        matrix = signal.matrix(self._notes)
        with np.errstate(invalid="ignore", over="ignore"):
            kind = complex if matrix.dtype.kind == "c" else float
            values = matrix[:, channels].astype(kind, copy=False)
            if len(set(channels)) > 1 and not signal.upright and _are_alike(values[:10_000]):
                self._notes.add(
                    f"The columns of {signal.label} are nearly equal. If they are periods and not "
                    "channels, save it as samples × 1 × periods."
                )
        lines = np.arange(len(values)) if signal.lines is None else signal.lines
        part = Part(values, lines, name=signal.label, place=self._notes.place)
        if self._options.time is False:
            return part
        if self._time:
            return part._replace(time=self._seconds(*self._time))
        if callable(signal.clock):
            return part._replace(time=signal.clock())
        part = part._replace(time=self._time_beside(signal), period=signal.clock)
        if part.time is None and not part.period and 0 not in channels:
            return part._replace(time=matrix[:, 0].real.astype(float), guess=signal.column_name(0))
        return part

    def _time_beside(self, signal: Variable) -> Array | None:
        """The times in a vector as long as the signal, in its own group or in one above."""
        for other in sorted(self._variables, key=lambda other: -other.name.count(".")):
            group, _, name = other.name.rpartition(".")
            if (
                (other.unit == "date" or names_time(name))
                and other.is_signal
                and not (name == "t" and other.name in self.selection.column_names)
                and other.sizes == (signal.length,)
                and (not group or signal.name.startswith(group + "."))
            ):
                return self._seconds(other, 0)
        return None

    def _seconds(self, signal: Variable, at: int) -> Array:
        unit = 1.0 if signal.unit == "date" else seconds_per(signal.unit or signal.name)
        return in_seconds(signal.matrix(self._notes)[:, at].real.astype(float), unit)

    def _stated_period(self) -> float | None:
        """The period in a lone number called Ts, dt or fs."""
        stated = [v for v in self._variables if re.fullmatch(r"(.*\.)?(Ts|dt|[fF]s)", v.name)]
        if self._options.time is False or len(stated) != 1 or stated[0].sizes or not stated[0].load:
            return None
        value = float(np.real(stated[0].load()).item())
        if not 0 < value < math.inf:
            return None
        return 1 / value if stated[0].name[-2] in "fF" else value


def _are_alike(columns: Any) -> bool:
    return len(columns) >= 20 and bool((columns - columns[:, :1]).std() < columns[:, 0].std() / 10)


def _end_to_end(variable: Variable, notes: Notes) -> Variable:
    samples, channels, *runs, periods = variable.shape
    count = math.prod(runs)

    def load() -> Any:
        assert variable.load
        array = np.reshape(variable.load(), (samples, channels, count, periods))
        axes = "samples × channels × " + "realisations × " * len(runs) + "periods"
        notes.add(
            f"{variable.label} has shape {variable.shape}, which was taken as {axes}. The periods "
            f"were put end to end{', with a gap between realisations' * (count > 1)}. If the "
            "axes mean something else, save it as samples × channels."
        )
        return parted_by_gaps(list(array.transpose(2, 3, 0, 1).reshape(count, -1, channels)))

    length = count * (samples * periods + BETWEEN_RUNS) - BETWEEN_RUNS
    return replace(variable, shape=(length, channels), load=load, upright=True)


def _parts_apart(variables: Sequence[Variable]) -> list[Variable]:
    """A file's only signal, if it is complex, as I and Q columns."""
    signals = [variable for variable in variables if variable.is_signal]
    if len(signals) != 1 or not np.iscomplexobj(matrix := signals[0].matrix(Notes())):
        return []
    return [
        replace(
            signals[0],
            name=f"{signals[0].column_name(at)}.{part}",
            shape=(len(matrix),),
            load=partial(getattr, matrix[:, at], part),
            labels=(),
        )
        for at in range(matrix.shape[1])
        for part in ("real", "imag")
    ]
