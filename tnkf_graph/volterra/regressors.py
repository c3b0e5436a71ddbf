"""The paper's row u_t = (1, u₁(t), u₂(t), …, u_p(t−M+1)), followed by y(t−1) … y(t−Q)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tnkf_graph.arrays import Array
from tnkf_graph.volterra.signals import Record

Positions: TypeAlias = NDArray[np.intp]


class Structure(NamedTuple):
    degree: int
    memory: int
    feedback: int

    @property
    def past(self) -> int:
        """How many earlier samples a row reaches back."""
        return max(self.memory - 1, self.feedback)

    def width(self, inputs: int, outputs: int) -> int:
        """The paper's n."""
        return 1 + inputs * self.memory + outputs * self.feedback

    def names(self, inputs: Sequence[str], outputs: Sequence[str]) -> list[str]:
        """A label for each regressor but the constant."""
        lags = [(inputs, lag) for lag in range(self.memory)]
        lags += [(outputs, lag + 1) for lag in range(self.feedback)]
        return [f"{name}[t{-lag or ''}]" for names, lag in lags for name in names]

    def spread(self, inputs: Array, outputs: Array) -> Array:
        """One value per channel, repeated for each of its regressors."""
        return np.concatenate([np.tile(inputs, self.memory), np.tile(outputs, self.feedback)])


@dataclass(frozen=True, eq=False)
class Regressors:
    """Rows in the filter's units: each lagged value less its `offset`, times its `weight`."""

    structure: Structure
    offsets: Array
    weights: Array

    def rows(self, u: Array, y: Array, positions: Positions) -> Array:
        """The row of each position, whose past must lie within `u` and `y`."""
        _, memory, feedback = self.structure
        count, split = len(positions), 1 + memory * u.shape[1]
        rows = np.ones((count, 1 + len(self.weights)))
        rows[:, 1:split] = u[positions[:, None] - np.arange(memory)].reshape(count, split - 1)
        if feedback and count:
            rows[:, split:] = y[positions[:, None] - np.arange(1, feedback + 1)].reshape(count, -1)
        rows[:, 1:] -= self.offsets
        rows[:, 1:] *= self.weights
        return rows


@dataclass(frozen=True, eq=False)
class Samples:
    """Records laid end to end, and the positions in them that can be learnt from, in order.

    Rows are built from these a block at a time, so memory does not grow with the lags.
    """

    u: Array
    y: Array
    positions: Positions
    touched_by_gaps: int = 0

    @classmethod
    def of(cls, batches: Sequence[Sequence[Record]], structure: Structure) -> Self:
        """The records of one batch run side by side in time, and the batches follow each other."""
        positions, start, touched = [], 0, 0
        for batch in batches:
            times, starts = [], []
            for record in batch:
                usable, lost = _usable(record, structure)
                times.append(usable)
                starts.append(start)
                start, touched = start + len(record.u), touched + lost
            placed = np.concatenate([t + at for t, at in zip(times, starts, strict=True)])
            if len(batch) > 1:
                placed = placed[np.argsort(np.concatenate(times), kind="stable")]
            positions.append(placed)
        records = [record for batch in batches for record in batch]
        u, y = records[0] if len(records) == 1 else map(np.concatenate, zip(*records, strict=True))
        return cls(u, y, np.concatenate(positions), touched)

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, part: slice | Positions) -> "Samples":
        return Samples(self.u, self.y, self.positions[part])

    def compact(self, past: int) -> "Samples":
        """The same samples with only the data that they reach, to be sent to a worker."""
        edges = np.sort(self.positions)
        starts = np.maximum(edges - past, np.concatenate([[0], edges[:-1] + 1]))
        counts = edges + 1 - starts
        kept = np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
        return Samples(self.u[kept], self.y[kept], np.searchsorted(kept, self.positions))

    def rows(self, regressors: Regressors) -> Array:
        return regressors.rows(self.u, self.y, self.positions)

    @property
    def targets(self) -> Array:
        return self.y[self.positions]


def monomials(width: int, degree: int) -> int:
    """How many distinct entries a row's Kronecker power has, and so how many rows span them all."""
    return math.comb(width + degree - 1, degree)


def near_gap(values: Array, first_lag: int, lags: int) -> NDArray[np.bool_]:
    """Which samples have a NaN among `lags` consecutive lags, starting at `first_lag`."""
    gaps = np.asarray(np.isnan(values).any(axis=1))
    if not lags or not gaps.any():
        return np.zeros(len(gaps), bool)
    counts = np.cumsum(np.concatenate([np.zeros(first_lag + lags, int), gaps]))
    return counts[lags : lags + len(gaps)] > counts[: len(gaps)]


def _usable(record: Record, structure: Structure) -> tuple[Positions, int]:
    """The times with a known past and a measured output, and how many more the gaps have cost."""
    measured = np.asarray(~np.isnan(record.y).all(axis=1))
    measured[: structure.past] = False
    touched = near_gap(record.u, 0, structure.memory) | near_gap(record.y, 1, structure.feedback)
    return np.flatnonzero(measured & ~touched), int(np.count_nonzero(measured & touched))
