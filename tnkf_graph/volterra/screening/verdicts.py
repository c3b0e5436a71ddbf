"""Which values of a record are gross errors.

A cheap look at each channel finds suspects, and most records have none. An input is then at fault
if the outputs do not show it, and an output if neither the inputs nor its own past explain it.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba import njit

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.networks.linalg import one_thread
from tnkf_graph.volterra.regressors import evenly
from tnkf_graph.volterra.screening.bulk import beyond_gap, tail
from tnkf_graph.volterra.screening.channel import (
    FAR,
    FEWEST,
    SMALLEST,
    Channel,
    bursts,
    is_stuck,
    length_of,
    widened,
)
from tnkf_graph.volterra.screening.drive import Drive, edge_of, follows_inputs
from tnkf_graph.volterra.screening.pilot import FEEDBACK, REACH, Pilot
from tnkf_graph.volterra.signals import Record

_AROUND = 16
_SHORTEST_REST = 20
# An upset that lasts longer, and is not a stuck reading, is a change in the system.
_LONGEST_BURST, _LONGEST_WITH_DRIFT = 200, 20


class Verdicts(NamedTuple):
    """Masks (rows, inputs + outputs). Later rows could overturn those that are `pending`."""

    gross: Mask
    pending: Mask


def gross_errors(record: Record, is_open: Mask | None = None, drifts: bool = False) -> Verdicts:
    """Judge the rows that are open, or all. The others are context."""
    is_open = np.ones(len(record.u), bool) if is_open is None else is_open
    with one_thread, np.errstate(all="ignore"):
        return _Inquiry(record, is_open, _LONGEST_WITH_DRIFT if drifts else _LONGEST_BURST).run()


class _Inquiry:
    def __init__(self, record: Record, is_open: Mask, longest: int) -> None:
        self.inputs, self.outputs = ([Channel(column) for column in part.T] for part in record)
        self.length, self.longest = len(record.u), longest
        self.open = is_open

    def run(self) -> Verdicts:
        channels = self.inputs + self.outputs
        for channel in channels:
            if channel.bulk.beyond(channel.values[self.open], 2 * channel.bulk.edge).any():
                channel.leave_out(channel.bulk.markers(channel.values) & self.open)
        if self.length >= FEWEST:
            self._judge_together()
            if any((channel.wild & self.open).any() for channel in self.inputs):
                self._judge_inputs()
            for output in self.outputs:
                if (output.suspects & self.open).any():
                    self._judge_output(output)
        gross, pending = zip(*((c.gross, c.pending) for c in channels), strict=True)
        return Verdicts(np.array(gross).T, np.array(pending).T)

    def _judge_together(self) -> None:
        """A logger that fails writes one value to every channel. No system does that."""
        for a in self.inputs:
            for b in self.outputs:
                same = a.values == b.values
                if same.any() and (same & ~a.wild).sum() < self.length / 20:
                    failed = same & a.wild & b.wild
                    for burst in bursts(failed):  # but a plant may rest at 0
                        failed[burst] &= a.values[burst].any() or length_of(burst) < _SHORTEST_REST
                        a.pending[burst] |= failed[burst] & (burst.stop == self.length)
                    a.leave_out(failed & self.open)
                    b.leave_out(failed & self.open)

    def _judge_inputs(self) -> None:
        wild = [channel.wild & ~np.isnan(channel.values) for channel in self.inputs]
        peaks, u = np.asarray(np.any(wild, axis=0)), self._input_table(wild)
        # Each output as it would be without the peaks: what it does beyond that, they caused.
        rows, witnesses = np.flatnonzero(widened(peaks, FEEDBACK, REACH)), []
        for output in self.outputs:
            if pilot := self._pilot(u, output, widened(peaks, 0, FEEDBACK)):
                excess = np.zeros(self.length)
                excess[rows] = pilot.residuals(rows) ** 2 - pilot.scatter**2
                witnesses.append((pilot, np.where(np.isnan(output.values), np.nan, excess)))
        for number, (channel, mask) in enumerate(zip(self.inputs, wild, strict=True)):
            departures = (channel.standardised() - u[:, number]) ** 2
            gross = np.zeros(self.length, bool)
            for burst in bursts(mask & self.open):
                if self._is_lasting(channel.values[burst][mask[burst]]):
                    continue
                size, votes = departures[burst].sum(), []
                effect = slice(max(burst.start - FEEDBACK, 0), burst.stop + REACH)
                is_huge = channel.sizes[burst].max() > 3 * channel.bulk.limit
                for pilot, excess in witnesses:
                    due, seen = size * pilot.effects[number] ** 2, excess[effect]
                    matters = due or (is_huge and len(self.inputs) == 1 and pilot.explains)
                    if matters and channel.bulk.edge and np.isnan(seen).mean() < 0.5:
                        chance = 8 * np.sqrt(len(seen)) * pilot.scatter**2
                        # The true input is unknown there, which leaves a trace of its own.
                        unknown = (5 * length_of(burst) + 25) * max(pilot.effects[number] ** 2, 0.4)
                        votes.append(np.nansum(seen) < max(min(0.3 * due, unknown), chance))
                gross[burst] = bool(votes) and all(votes)
                if effect.stop > self.length:
                    # The effect of a peak near the end may be still to come.
                    channel.pending[burst] = gross[burst]
                    gross[burst] &= is_huge
            channel.leave_out(gross & mask)

    def _judge_output(self, output: Channel) -> None:
        bulk, sizes, suspects = output.bulk, output.sizes, output.suspects & self.open
        drive = self._drive
        # Beyond a wide gap, and with no peak or step in the inputs, no model need be asked.
        least = max(bulk.limit, 6 * bulk.edge)
        gross = (sizes > beyond_gap(sizes, least, 3)) & (sizes > least * drive.loudness)
        gross &= ~drive.at_steps
        gross |= (sizes > beyond_gap(sizes, least, 30)) & ~drive.is_unmatched
        gross &= self.open
        pilot = self._pilot(self._input_table([False] * len(self.inputs)), output)
        if pilot is not None and (pilot.explains or pilot.effects.any() or not self.inputs):
            unexplained = self._unexplained(output, pilot, suspects)
            gross |= unexplained & (not follows_inputs(unexplained, self.inputs))
        elif not bulk.edge or self.length < _LONGEST_BURST:
            return  # the rest is noise, so the suspects may be all the signal that there is
        else:  # likewise, unless they look like no response
            for burst in bursts(gross):
                gross[burst] &= length_of(burst) == 1 or is_stuck(output.values[burst])
        if follows_inputs(gross, self.inputs):
            return
        for burst in bursts(gross):
            is_driven = length_of(burst) > 2 * FEEDBACK and drive.at_peaks[burst].mean() > 0.8
            is_lasting = self._is_lasting(output.values[burst][gross[burst]])
            if is_driven or is_lasting or output.is_transient(burst):
                gross[burst] = False
            elif burst.stop + _AROUND > self.length and not is_stuck(output.values[burst]):
                output.pending[burst] = True
        output.leave_out(gross)

    def _unexplained(self, output: Channel, pilot: Pilot, suspects: Mask) -> Mask:
        bulk, nothing = output.bulk, np.zeros(self.length, bool)
        excuse = self._drive.excuse
        entries = np.flatnonzero(suspects & ~np.roll(widened(output.suspects, 0, FEEDBACK), 1))
        share = len(pilot.rows) / self.length
        rows = np.r_[pilot.rows, entries[evenly(len(entries), int(len(entries) * share))]]
        least = max(SMALLEST * bulk.spread, bulk.least) / output.unit
        limit = tail(np.sort(np.abs(pilot.residuals(rows)) / excuse[rows]), least)[1]
        if self._drive.after_peaks.mean() < 0.05:  # without peaks in the inputs, tails have an end
            limit = min(limit, max(3 * bulk.edge / output.unit, least))
        blind = widened(self._gaps(output), 0, FEEDBACK)
        blind[:FEEDBACK] = True
        tolerance = np.where(blind, max(limit, 2 * bulk.edge / output.unit), limit) * excuse
        if (peaks := self._drive.after_peaks).any():  # where the pilot has had little to learn from
            usual = 2 * edge_of(output.sizes) / output.unit * self._drive.loudness
            tolerance = np.maximum(tolerance, peaks * usual)
        tolerance[~self.open | np.isnan(output.values)] = np.inf
        rows = np.flatnonzero(suspects)
        if not (np.abs(pilot.residuals(rows)) > tolerance[rows]).any():
            return nothing

        residuals = pilot.residuals(np.arange(self.length))
        gross = _rejected(residuals, tolerance, suspects, pilot.feedback.copy())
        errors = np.abs(residuals)
        gross &= errors > output.sizes / output.unit / 2  # or the peak was half foreseen
        good = np.flatnonzero(~blind)
        for burst in bursts(gross):
            is_wild = output.wild[burst].any()
            is_first = not burst.start or blind[burst.start - 1] > blind[burst.start]
            if is_stuck(output.values[burst]):
                # A record may start from rest.
                gross[burst] &= not is_first or output.sizes[burst.start] > FAR * bulk.spread
                # It may have stuck in the rows just before, which could not be judged.
                before = np.arange(max(burst.start - FEEDBACK, 0), burst.start)
                is_same = output.values[before] == output.values[burst.start]
                gross[before] |= is_same & blind[before] & self.open[before] & gross[burst.start]
                continue
            # An error stands alone: the rows on either side of it are as well predicted as ever.
            (at, on), size = np.searchsorted(good, (burst.start, burst.stop)), errors[burst].max()
            sides = good[max(at - _AROUND, 0) : at], good[on : on + _AROUND]
            beside = max((float(np.median(errors[side])) for side in sides if len(side)), default=0)
            returns = burst.stop == self.length or errors[burst.stop] < size / 2
            stands_alone = beside < min(size / 12, limit / 2)
            # A start, or a switch between held levels, can set off more than the pilot foresees.
            is_switch = self._drive.at_switches[burst.start] and output.values[burst].all()
            gross[burst] &= stands_alone and (is_wild or (returns and not (is_first or is_switch)))
        return gross if (gross & suspects).any() else nothing

    @cached_property
    def _drive(self) -> Drive:
        return Drive.of(self.inputs, self.length)

    def _pilot(self, u: Array, output: Channel, avoid: Mask | bool = False) -> Pilot | None:
        """Fitted without the suspects, unless they are the only rows that show the inputs."""
        first = None
        for doubted in (output.suspects, output.wild):
            trusted = ~(widened(doubted | self._gaps(output), 0, FEEDBACK) | avoid)
            trusted[:FEEDBACK] = False
            if output.is_judged and trusted.sum() >= FEWEST:
                pilot = Pilot(u, output.standardised(), trusted)
                if pilot.effects.any() or not self.inputs:
                    return pilot
                first = first or pilot
        return first

    def _gaps(self, output: Channel) -> Mask:
        return np.isnan(sum((channel.values for channel in self.inputs), output.values))

    def _input_table(self, without: Sequence[Mask | bool]) -> Array:
        columns = [c.standardised(rows) for c, rows in zip(self.inputs, without, strict=True)]
        return np.reshape(columns, (len(columns), self.length)).T

    def _is_lasting(self, values: Array) -> bool:
        return len(values) > self.longest and not is_stuck(values)


@njit(cache=True)
def _rejected(residuals: Array, tolerance: Array, suspects: Mask, feedback: Array) -> Mask:
    """Replace each reading that is too far off by its prediction, and correct the residuals."""
    rejected, last = np.zeros(len(residuals), np.bool_), -len(feedback) - 1
    for row in range(len(residuals)):
        # Predictions from predictions stray, and must not shut out the readings that would help.
        if abs(residuals[row]) > tolerance[row] and (suspects[row] or row - last > len(feedback)):
            rejected[row], last = True, row
            for lag in range(min(len(feedback), len(residuals) - row - 1)):
                residuals[row + lag + 1] += feedback[lag] * residuals[row]
    return rejected
