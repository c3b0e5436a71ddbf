"""What a model remembers of its data, besides what it has learnt from it."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.recordings.time_axis import Clock, Rows
from tnkf_graph.volterra.coverage import Coverage
from tnkf_graph.volterra.signals import Dataset, Record


class LeftOut(NamedTuple):
    """A gross error. Rows count from 0 in the experiment as given, through all of its chunks."""

    experiment: int
    row: int
    channel: str
    value: float


class Trail(NamedTuple):
    """The end of an open experiment, by which its next rows are judged.

    Attributes:
        recent: The latest rows, with NaN for their gross errors.
        waiting: The user's numbers for the last of these, which await a verdict, unlearnt.
        given: How many rows the user has given.
    """

    recent: Record
    waiting: Rows = np.empty(0, np.intp)
    given: int = 0
    clock: Clock | None = None

    @property
    def settled(self) -> int:
        return len(self.recent.u) - len(self.waiting)


class History(NamedTuple):
    """`left_out` has the columns of `LeftOut`, with the channels numbered from the inputs on."""

    period: float | None = None
    coverage: Coverage | None = None
    left_out: Array = np.empty((0, 4))
    trails: tuple[Trail, ...] = ()

    @classmethod
    def empty(cls, data: Dataset) -> Self:
        return cls(coverage=Coverage.empty(len(data.inputs.names), len(data.outputs.names)))

    def errors(self, channels: Sequence[str]) -> list[LeftOut]:
        return [
            LeftOut(int(experiment), int(row), channels[int(channel)], value)
            for experiment, row, channel, value in self.left_out.tolist()
        ]
