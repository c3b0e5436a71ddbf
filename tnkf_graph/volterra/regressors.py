"""The paper's row u_t = (1, u₁(t), u₂(t), …, u_p(t−M+1)), followed by y(t−1) … y(t−Q)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tnkf_graph.arrays import Array, Mask, whole_number
from tnkf_graph.volterra.signals import Record

Positions: TypeAlias = NDArray[np.intp]


class Structure(NamedTuple):
    """Input i is used at t − delay[i] and the `memory` − 1 samples before that."""

    degree: int
    memory: int
    feedback: int
    delay: tuple[int, ...]

    @classmethod
    def covering(cls, structures: Sequence["Structure"]) -> "Structure":
        """The smallest structure that has every lag and power of the given ones."""
        degree, _, feedback, _ = map(max, zip(*structures, strict=True))
        delay = tuple(map(min, zip(*(s.delay for s in structures), strict=True)))
        later = [max(np.subtract(s.delay, delay), default=0) + s.memory for s in structures]
        return cls(degree, int(max(later)), feedback, delay)

    @property
    def past(self) -> int:
        """How many earlier samples a row reaches back."""
        return max([self.feedback, *(delay + self.memory - 1 for delay in self.delay)])

    @property
    def ahead(self) -> int:
        """How many later samples it reaches."""
        return max([0, *(-delay for delay in self.delay)])

    @property
    def input_lags(self) -> Positions:
        """The lag of each input regressor, as (memory, p)."""
        return np.add.outer(np.arange(self.memory), np.array(self.delay, np.intp))

    def width(self, outputs: int) -> int:
        """The paper's n."""
        return 1 + len(self.delay) * self.memory + outputs * self.feedback

    def names(self, inputs: Sequence[str], outputs: Sequence[str]) -> list[str]:
        """A label for each regressor but the constant."""
        lags = [pair for row in self.input_lags.tolist() for pair in zip(inputs, row, strict=True)]
        lags += [(name, lag + 1) for lag in range(self.feedback) for name in outputs]
        return [f"{name}[t{-lag:+}]" if lag else f"{name}[t]" for name, lag in lags]

    def lags_in_words(self) -> str:
        delay = f", delay {', '.join(map(str, self.delay))}" * any(self.delay)
        return f"memory {self.memory}, feedback {self.feedback}{delay}"

    def spread(self, inputs: Array, outputs: Array) -> Array:
        """One value per channel, repeated for each of its regressors."""
        return np.concatenate([np.tile(inputs, self.memory), np.tile(outputs, self.feedback)])

    def lagged_inputs(self, u: NDArray[Any], positions: Positions) -> NDArray[Any]:
        """The entries of `u` in each position's row, as (positions, memory · p)."""
        lagged = u[positions[:, None, None] - self.input_lags, np.arange(u.shape[1])]
        return lagged.reshape(len(positions), self.memory * u.shape[1])

    def near_input_gap(self, u: Array) -> Mask:
        """Which samples have a NaN among their lagged inputs."""
        touched = np.zeros(len(u), bool)
        for column, delay in zip(u.T, self.delay, strict=True):
            touched |= near_gap(column[:, None], delay, self.memory)
        return touched


def checked_delay(value: Any, inputs: int) -> tuple[int, ...]:
    """One delay for each input, from a number or a sequence."""
    delays = list(value) if np.ndim(value) else [value] * inputs
    if len(delays) != inputs:
        raise ValueError(f"delay must be a number, or one for each of the {inputs} inputs.")
    return tuple(whole_number(delay, "delay", least=-(10**9)) for delay in delays)


@dataclass(frozen=True, eq=False)
class Regressors:
    """Rows in the filter's units: each lagged value less its `offset`, times its `weight`."""

    structure: Structure
    offsets: Array
    weights: Array

    def rows(self, u: Array, y: Array, positions: Positions) -> Array:
        """The row of each position, whose lags must lie within `u` and `y`."""
        structure, count = self.structure, len(positions)
        rows, split = np.ones((count, 1 + len(self.weights))), 1 + structure.memory * u.shape[1]
        rows[:, 1:split] = structure.lagged_inputs(u, positions)
        if structure.feedback and count:
            lags = np.arange(1, structure.feedback + 1)
            rows[:, split:] = y[positions[:, None] - lags].reshape(count, -1)
        rows[:, 1:] -= self.offsets
        rows[:, 1:] *= self.weights
        return rows

    @property
    def origin(self) -> Array:
        """The row at which every signal is 0 in the user's units."""
        return np.concatenate([[1.0], -self.offsets * self.weights])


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
    def of(
        cls, batches: Sequence[Sequence[Record]], structure: Structure, bridging: bool = False
    ) -> Self:
        """The records of one batch run side by side in time, and the batches follow each other.

        With `bridging`, a free run supplies the past outputs, so gaps in them cost nothing more.
        """
        positions, start, touched = [], 0, 0
        for batch in batches:
            times, starts = [], []
            for record in batch:
                usable, lost = _usable(record, structure, bridging)
                times.append(usable)
                starts.append(start)
                start, touched = start + len(record.u), touched + lost
            placed = np.concatenate([t + at for t, at in zip(times, starts, strict=True)])
            if len(batch) > 1:
                placed = placed[np.argsort(np.concatenate(times), kind="stable")]
            positions.append(placed)
        u, y = Record.joined([record for batch in batches for record in batch])
        return cls(u, y, np.concatenate(positions), touched)

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, part: slice | Positions) -> "Samples":
        return Samples(self.u, self.y, self.positions[part])

    def compact(self, structure: Structure) -> "Samples":
        """The same samples with only the data that they reach, to be sent to a worker."""
        edges = np.sort(self.positions)
        stops = edges + structure.ahead + 1
        starts = np.maximum(edges - structure.past, np.concatenate([[0], stops[:-1]]))
        counts = stops - starts
        kept = np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
        return Samples(self.u[kept], self.y[kept], np.searchsorted(kept, self.positions))

    def rows(self, regressors: Regressors) -> Array:
        return regressors.rows(self.u, self.y, self.positions)

    @property
    def targets(self) -> Array:
        return self.y[self.positions]


class Moments(NamedTuple):
    """The mean and the standard deviation of each channel in the training data."""

    input_mean: Array
    input_std: Array
    output_mean: Array
    output_std: Array

    @classmethod
    def of(cls, samples: Samples) -> Self:
        return cls(*_moments(samples.u, samples), *_moments(samples.y, samples))

    def only(self, output: int) -> "Moments":
        return Moments(*self[:2], self.output_mean[[output]], self.output_std[[output]])

    def standardising(self, structure: Structure) -> Regressors:
        """The regressors with mean 0 and deviation 1."""
        offsets = structure.spread(self.input_mean, self.output_mean)
        return Regressors(structure, offsets, 1 / structure.spread(self.input_std, self.output_std))

    def applied(self, standardise: bool) -> "Moments":
        """The moments that signals are scaled by: these, or ones that change nothing."""
        if standardise:
            return self
        inputs, outputs = len(self.input_mean), len(self.output_mean)
        return Moments(np.zeros(inputs), np.ones(inputs), np.zeros(outputs), np.ones(outputs))


def monomials(width: int, degree: int) -> int:
    """How many distinct entries a row's Kronecker power has, and so how many rows span them all."""
    return math.comb(width + degree - 1, degree)


def evenly(total: int, count: int) -> Positions:
    """At most `count` of the positions below `total`, from the first to the last."""
    return np.linspace(0, total - 1, min(count, total)).round().astype(np.intp)


def near_gap(values: Array, first_lag: int, lags: int) -> Mask:
    """Which samples have a NaN among `lags` consecutive lags, starting at `first_lag`."""
    gaps = np.asarray(np.isnan(values).any(axis=1))
    if not lags or not gaps.any():
        return np.zeros(len(gaps), bool)
    before, stops = np.concatenate([[0], np.cumsum(gaps)]), np.arange(len(gaps)) + 1 - first_lag
    return before.take(stops, mode="clip") > before.take(stops - lags, mode="clip")


def _usable(record: Record, structure: Structure, bridging: bool) -> tuple[Positions, int]:
    """The times with known lags and a measured output, and how many more the gaps have cost."""
    measured = np.asarray(~np.isnan(record.y).all(axis=1))
    measured[: structure.past] = measured[max(0, len(measured) - structure.ahead) :] = False
    touched = structure.near_input_gap(record.u) | near_gap(
        record.y, 1, structure.feedback * (not bridging)
    )
    return np.flatnonzero(measured & ~touched), int(np.count_nonzero(measured & touched))


def _moments(values: Array, samples: Samples) -> tuple[Array, Array]:
    means, deviations = np.zeros(values.shape[1]), np.ones(values.shape[1])
    for channel, column in enumerate(values.T):
        known = column[samples.positions]
        known = known[~np.isnan(known)]
        if size := np.abs(known).max(initial=0):  # dividing by it keeps squares within range
            means[channel], deviation = size * (known / size).mean(), size * (known / size).std()
            deviations[channel] = deviation if deviation > 1e-12 * size else size
    return means, deviations
