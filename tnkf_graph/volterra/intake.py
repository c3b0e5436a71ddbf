"""From the records of a call to those that are learnt: without their gross errors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.errors import DataWarning, Message, warn
from tnkf_graph.recordings.notes import numbered
from tnkf_graph.recordings.time_axis import Rows
from tnkf_graph.volterra.fitted import Fit, FitT, Report
from tnkf_graph.volterra.history import History, Trail
from tnkf_graph.volterra.screening.channel import FEWEST
from tnkf_graph.volterra.screening.pilot import FEEDBACK
from tnkf_graph.volterra.screening.verdicts import gross_errors
from tnkf_graph.volterra.signals import Dataset, Record
from tnkf_graph.volterra.timing import Timeline, mention_period

_CONTEXT = 1024  # rows, over all experiments
_LONGEST_WAIT = 256
_MOST_LISTED = 10_000  # of earlier calls' errors, so that a stream does not grow


class Intake(NamedTuple):
    """For each experiment: its context, then the rows to learn, which begin at `starts`."""

    records: list[Record]
    starts: list[int]
    history: History

    @property
    def chunks(self) -> list[Record]:
        return [Record(u[at:], y[at:]) for (u, y), at in zip(*self[:2], strict=True)]

    @property
    def context(self) -> tuple[Record, ...]:
        return tuple(r.rows(0, at) for r, at in zip(self.records, self.starts, strict=True))

    def recorded_in(self, fit: FitT) -> FitT:
        """`fit` with this history, and these rows in its coverage, but for those that are lags."""
        coverage = self.history.coverage
        for record, start in zip(self.records, self.starts, strict=True):
            old = min(max(start, fit.structure.past), len(record.u))
            levels = record._replace(u=fit.inputs.levels(record.u))
            coverage = coverage and coverage.including(levels, old, fit.usual_levels)
        return replace(fit, history=self.history._replace(coverage=coverage))

    def reporting(self, report: Report) -> Report:
        """Models caught on the way get the history too, without the ends that they have not met."""

        def recorded(fit: Fit) -> Fit:
            return self._replace(history=self.history._replace(trails=())).recorded_in(fit)

        return lambda stage: report(stage.changed(recorded))


class Screening(NamedTuple):
    """Whether gross errors are looked for, and whether the system is expected to change."""

    is_on: bool
    drifts: bool

    def take_in(self, data: Dataset, history: History, *, is_final: bool) -> Intake:
        """Screen `data`, which goes on from the trails of `history`.

        Unless `is_final`, the rows from a doubtful value on wait for the next call.
        """
        lines = data.timelines or [Timeline(np.arange(len(r.u)), len(r.u)) for r in data.records]
        period = history.period
        for line in lines:
            mention_period(period, line.period)
            period = period or line.period
        olds = history.trails or [Trail(Record.empty(data.inputs, data.outputs))] * len(lines)
        records = [old.recent.followed_by(new) for old, new in zip(olds, data.records, strict=True)]
        verdicts = _verdicts(records, olds, self.drifts) if self.is_on else None

        taken, trails, errors = [], [], np.empty((0, 4))
        for number, (record, old, line) in enumerate(zip(records, olds, lines, strict=True)):
            stop = length = len(record.u)
            rows = np.r_[old.waiting, old.given * bool(line.given) + line.rows.clip(0)]
            if verdicts is not None:
                gross, pending = verdicts[number]
                _continue_stuck(gross, record, old.settled, history.left_out, number)
                doubtful = np.flatnonzero(pending[old.settled :].any(axis=1)) + old.settled
                if len(doubtful) and not is_final:
                    stop = max(int(doubtful[0]), length - _LONGEST_WAIT)
                if gross[:stop].any():
                    numbers = np.r_[np.arange(-old.settled, 0) + rows[:1].sum(), rows]
                    record, own = _without(gross[:stop], record, number, numbers)
                    errors = np.r_[errors, own]
            taken.append(Record(record.u[:stop], record.y[:stop]))
            recent = record.rows(stop - max(_CONTEXT // len(records), FEWEST), length)
            waiting = rows[stop - old.settled :].copy()
            trails.append(Trail(recent, waiting, old.given + line.given, line.clock))

        left_out = history.left_out
        if len(errors):
            _mention(errors, data)
            left_out = np.r_[left_out[-_MOST_LISTED:], errors]
        history = History(period, history.coverage, left_out, tuple(trails))
        return Intake(taken, [old.settled for old in olds], history)


def _without(gross: Mask, record: Record, experiment: int, numbers: Rows) -> tuple[Record, Array]:
    """`record` with gaps for its errors, and their entries in `History.left_out`."""
    (rows, channels), table = np.nonzero(gross), np.hstack(record)
    entries = np.c_[np.full(len(rows), experiment), numbers[rows], channels, table[rows, channels]]
    table[rows, channels] = np.nan
    return Record(*np.split(table, [record.u.shape[1]], axis=1)), entries


def _verdicts(records: Sequence[Record], trails: Sequence[Trail], drifts: bool) -> list:
    """Experiments are judged together, with gaps between, since each alone may be too short."""
    gap = Record(*(np.full((FEEDBACK, part.shape[1]), np.nan) for part in records[0]))
    joint = Record.joined([part for record in records for part in (gap, record)][1:])
    starts = np.cumsum([0, *(len(record.u) + FEEDBACK for record in records)])
    is_open = np.ones(len(joint.u), bool)
    # A stream's first rows came when there was too little to judge them by.
    if sum(trail.settled for trail in trails) >= FEWEST:
        for start, trail in zip(starts, trails, strict=False):
            is_open[start : start + trail.settled] = False
    masks = gross_errors(joint, is_open, drifts)
    return [
        [mask[start : start + len(record.u)] for mask in masks]
        for start, record in zip(starts, records, strict=False)
    ]


def _continue_stuck(gross: Mask, record: Record, start: int, known: Array, number: int) -> None:
    """A reading that was stuck at the end of the last call is at fault until it moves."""
    for channel, column in enumerate((*record.u.T, *record.y.T)):
        if start and len(known) and np.isnan(column[start - 1]):
            own = known[(known[:, 0] == number) & (known[:, 2] == channel), 3]
            gross[start:, channel] |= np.logical_and.accumulate(np.isin(column[start:], own[-1:]))


def _mention(errors: Array, data: Dataset) -> None:
    names, places = data.inputs.names + data.outputs.names, []
    for experiment, channel in np.unique(errors[:, [0, 2]], axis=0).astype(int).tolist():
        own = errors[(errors[:, 0] == experiment) & (errors[:, 2] == channel)]
        rows = numbered("row", own[:5, 1].astype(int).tolist(), len(own))
        where = f" of experiment {experiment}" * (len(data.records) > 1)
        places.append(f"{names[channel]!r} at {rows}{where} (such as {own[0, 3]:.6g})")
    count = f"{len(errors):,} values were left out as gross errors"
    count = "1 value was left out as a gross error" if len(errors) == 1 else count
    warn(
        DataWarning(
            f"{count}, which the rest of the record cannot explain: "
            + "; ".join(places[:6])
            + "; and others" * (len(places) > 6)
            + Message(". See left_out_. screen=False", ". --no-screen")
            + " keeps them."
        )
    )
