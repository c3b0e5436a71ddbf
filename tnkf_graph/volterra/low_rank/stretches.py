"""One output's record as stretches that each run freely from measured outputs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.volterra.low_rank.branches import Branches, Run
from tnkf_graph.volterra.regressors import (
    Moments,
    Positions,
    Regressors,
    Structure,
    evenly,
    near_gap,
)
from tnkf_graph.volterra.signals import Record

LENGTH = 1000
_WANDERING = 0.05  # the variance of an output's changes, as a share of its own
_BRIDGED = 500  # unscored samples that a run goes through rather than starting again
_TIME_SCALES = 6  # that a run must span
_SETTLING = 20  # the first such part of a stretch is not scored
_BATCH = 2048
_MOST_KEPT = 40_000  # samples whose rows are built once


class Batch(NamedTuple):
    """Stretches end to end. `scored` marks the outputs that count."""

    rows: Array
    starts: Mask
    targets: Array
    scored: Mask

    def run(self, branches: Branches) -> tuple[Run, Array]:
        """The free run and its errors, which are 0 where they do not count."""
        run = branches.run(self.rows, self.starts)
        return run, (self.targets - run.outputs) * self.scored


@dataclass(frozen=True, eq=False)
class Track:
    """The inputs and one output of all experiments, end to end.

    Attributes:
        y: (samples, 1), with gaps filled in, so that a run can start anywhere.
        edges: Where each experiment begins, and where the last one ends.
        moments: Those of the inputs and of this output.
    """

    u: Array
    y: Array
    measured: Mask
    edges: Positions
    moments: Moments

    @classmethod
    def of(cls, records: Sequence[Record], moments: Moments, output: int) -> Self:
        u, y = Record.joined(records)
        column, measured = y[:, output], ~np.isnan(y[:, output])
        if not measured.all():
            known = np.flatnonzero(measured)
            column = (
                np.interp(range(len(y)), known, column[known]) if len(known) else np.zeros(len(y))
            )
        edges = np.cumsum([0, *(len(record.u) for record in records)])
        return cls(u, column[:, None], measured, edges, moments.only(output))

    @property
    def wanders(self) -> bool:
        changes = np.diff(self.y[:, 0]) / self.moments.output_std
        return len(changes) > 0 and bool(0 < np.var(changes) < _WANDERING)

    @cached_property
    def horizon(self) -> int:
        """How long a run must be to show whether a model drifts away from the output."""
        y = (self.y[:, 0] - self.moments.output_mean) / self.moments.output_std
        lag = 4
        while _TIME_SCALES * lag < len(y) // 2 and np.var(y[lag:] - y[:-lag]) < np.var(y):
            lag += lag // 4
        return _TIME_SCALES * lag

    def runnable(self, structure: Structure) -> Mask:
        """The samples whose lagged inputs are known, and whose lags lie in their own experiment."""
        runnable = ~structure.near_input_gap(self.u)
        for start, stop in pairwise(self.edges):
            runnable[start : start + structure.past] = False
            runnable[max(start, stop - structure.ahead) : stop] = False
        return runnable

    def stretches(
        self,
        structure: Structure,
        chosen: Mask | None = None,
        length: int = LENGTH,
        most: int | None = None,
        lead: int = 0,
    ) -> "Stretches":
        """Runs of up to `length` over the `chosen` samples: `most` samples, spread evenly.

        Where there are unscored samples before a run, it starts up to `lead` of them earlier.
        """
        runnable = self.runnable(structure)
        scored = runnable & self.measured & (True if chosen is None else chosen)
        if length == 1:  # a gap that was filled in will do to start a run, but hardly for one step
            gaps = np.where(self.measured, 0.0, np.nan)[:, None]
            exact = scored & ~near_gap(gaps, 1, structure.feedback)
            scored = exact if 4 * exact.sum() >= scored.sum() else scored
        bridged = max(_BRIDGED, length // 2, lead)
        spans: list[tuple[int, int]] = []
        for start, stop in _spans(runnable):
            counted = _spans(scored[start:stop]) + start
            apart = np.flatnonzero(counted[1:, 0] - counted[:-1, 1] > bridged) + 1
            for part in np.split(counted, apart) if len(counted) else ():
                first, last = part[0, 0], part[-1, 1]
                pieces = -(-(last - first) // (LENGTH if length == 1 else length))
                edges = np.linspace(first, last, pieces + 1).round().astype(np.intp)
                edges[0] = max(start, first - lead)
                spans += pairwise(edges)
        kept = np.array(spans, np.intp).reshape(-1, 2)
        if most is not None and (total := np.diff(kept).sum()) > most:
            kept = kept[evenly(len(kept), max(1, len(kept) * most // total))]
        return Stretches(self, structure, kept, scored, length == 1)


@dataclass(frozen=True, eq=False)
class Stretches:
    """`spans` (stretches, 2) of a track. With `one_step`, every sample starts a run of its own."""

    track: Track
    structure: Structure
    spans: Positions
    scored: Mask
    one_step: bool

    def __len__(self) -> int:
        return int(np.diff(self.spans).sum())

    def __iter__(self) -> Iterator[Batch]:
        """Memory holds one batch of a long record at a time."""
        return iter(self._kept) if self.is_short else self._batches()

    @property
    def is_short(self) -> bool:
        return len(self) <= _MOST_KEPT

    def settled(self, length: int) -> Mask:
        """The noise in the outputs that start a run is not the model's fault."""
        return np.arange(length) >= (0 if self.one_step else length // _SETTLING)

    def parts(self, samples: int) -> Iterator["Stretches"]:
        """In parts of about `samples`, each with only the data that it reaches."""
        track = self.track
        for spans in self._groups(samples):
            reach = slice(spans[0, 0] - self.structure.past, spans[-1, 1] + self.structure.ahead)
            edges = np.array([0, reach.stop - reach.start])
            part = Track(
                track.u[reach], track.y[reach], track.measured[reach], edges, track.moments
            )
            yield Stretches(
                part, self.structure, spans - reach.start, self.scored[reach], self.one_step
            )

    @cached_property
    def regressors(self) -> Regressors:
        return self.track.moments.standardising(self.structure)

    @cached_property
    def _kept(self) -> list[Batch]:
        return list(self._batches())

    def _batches(self) -> Iterator[Batch]:
        track, moments = self.track, self.track.moments
        for spans in self._groups(_BATCH):
            lengths = np.diff(spans).ravel()
            age = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
            positions = np.repeat(spans[:, 0], lengths) + age
            settled = np.concatenate([self.settled(length) for length in lengths])
            yield Batch(
                self.regressors.rows(track.u, track.y, positions),
                (age == 0) | self.one_step,
                (track.y[positions, 0] - moments.output_mean) / moments.output_std,
                self.scored[positions] & settled,
            )

    def _groups(self, samples: int) -> list[Positions]:
        ends = np.cumsum(np.diff(self.spans).ravel())
        return (
            np.split(self.spans, np.flatnonzero(np.diff((ends - 1) // samples)) + 1)
            if len(ends)
            else []
        )


def _spans(mask: Mask) -> Positions:
    """The start and the stop of each run of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
