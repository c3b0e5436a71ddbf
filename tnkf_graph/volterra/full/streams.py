"""The state of a fit, and how `fit` and `partial_fit` carry it forward. It is never changed."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.errors import DataWarning, warn
from tnkf_graph.volterra.full import learning
from tnkf_graph.volterra.full.hyperparameters import Hyperparameters, SearchSpace
from tnkf_graph.volterra.full.learning import FilterOptions, Posterior
from tnkf_graph.volterra.full.tuning import choose_settings
from tnkf_graph.volterra.regressors import Samples
from tnkf_graph.volterra.signals import Channels, Record

# A stream's open settings are chosen anew each time its length doubles, up to this many samples.
WARM_UP = 2048
_LONGEST_IDLE_START = 100_000

Batches = tuple[tuple[Record, ...], ...]


@dataclass(frozen=True, eq=False)
class Fit:
    """Everything that a Volterra model has learnt.

    Attributes:
        tails: The last samples of each open experiment: the lags of the next ones.
        rows_seen: How many rows of each open experiment have been taken in.
        peak: Each output's largest magnitude so far.
        warm_up: All of a stream so far, while its settings may still change.
        tuned_on: How many samples the settings were chosen from.
    """

    inputs: Channels
    outputs: Channels
    space: SearchSpace
    options: FilterOptions
    settings: Hyperparameters
    posterior: Posterior
    tails: tuple[Record, ...]
    rows_seen: tuple[int, ...]
    peak: Array
    warm_up: Batches | None = None
    tuned_on: int = 0

    @property
    def unrepresented(self) -> Array:
        return (
            self.posterior.unrepresented
            * self.settings.output_unit**2
            / max(self.posterior.samples, 1)
        )

    def with_options(self, space: SearchSpace, options: FilterOptions) -> "Fit":
        """This fit under the estimator's present parameters, of which only two may have changed."""
        pairs: Iterable[tuple[Any, Any]] = zip(space, self.space, strict=True)
        same = all(a is b or np.array_equal(a, b) for a, b in pairs)
        if not same or options._replace(drift=0, block=1) != self.options._replace(
            drift=0, block=1
        ):
            raise ValueError(
                "The parameters have changed since this model began to learn, and partial_fit can "
                "change only drift and block. Set them back, or call fit to start again."
            )
        return self if options == self.options else replace(self, options=options)


class Stage(NamedTuple):
    """How far a call has come. `fit` returns the state so far; there is none while tuning."""

    name: str
    done: int
    total: int | None
    fit: Callable[[], Fit] | None


Report = Callable[[Stage], None]


class Job(NamedTuple):
    """What one call of `fit` or `partial_fit` works with."""

    inputs: Channels
    outputs: Channels
    space: SearchSpace
    options: FilterOptions
    n_jobs: int | None
    report: Report

    def fit(self, records: Sequence[Record]) -> Fit:
        samples = Samples.of([records], self.space.envelope)
        if not len(samples):
            raise ValueError(_too_few(records, self.space))
        for name, column in zip(self.outputs.names, samples.y.T, strict=True):
            if np.isnan(column)[samples.positions].all():
                raise ValueError(f"The output {name!r} is never measured. Leave it out.")
        settings = self._choose(samples)
        samples = Samples.of([records], settings.structure)
        _mention_gaps(samples.touched_by_gaps)
        start = self._blank(settings, len(records))
        progress = learning.whole_record(samples, settings, self.options, self.n_jobs)
        return self._follow(start, records, samples, progress)

    def start_stream(self, experiments: int) -> Fit:
        blank = self._blank(
            self._choose(Samples.of([self._no_records(1)], self.space.envelope)), experiments
        )
        space = self.space
        return replace(
            blank, warm_up=(blank.tails,) if space.need_tuning or space.standardise else None
        )

    def restarted(self, fit: Fit, experiments: int) -> Fit:
        """The same model at the start of new experiments, which share no lags with the old."""
        tails = self._no_records(experiments)
        warm_up = None if fit.warm_up is None else (*fit.warm_up, tails)
        return replace(fit, tails=tails, rows_seen=(0,) * experiments, warm_up=warm_up)

    def continue_stream(self, fit: Fit, chunks: Sequence[Record]) -> Fit:
        records = [tail.followed_by(chunk) for tail, chunk in zip(fit.tails, chunks, strict=True)]
        samples = Samples.of([records], fit.settings.structure)
        _mention_gaps(samples.touched_by_gaps)
        if fit.warm_up is not None:
            *closed, current = fit.warm_up
            batches = (
                *closed,
                tuple(a.followed_by(b) for a, b in zip(current, chunks, strict=True)),
            )
            everything = _once_moving(Samples.of(batches, self.space.envelope))
            due = min(WARM_UP, 1 << len(everything).bit_length() >> 1)
            if due > fit.tuned_on:
                return self._replay(fit, batches, everything[:due])
            fit = replace(fit, warm_up=batches)
        self._check_size(fit.posterior.samples + len(samples))
        progress = learning.step_by_step(fit.posterior, samples, fit.settings, self.options)
        return self._follow(fit, records, samples, progress)

    def _replay(self, fit: Fit, batches: Batches, first: Samples) -> Fit:
        """Choose the settings from the first samples, and learn the whole stream again."""
        settings = self._choose(first)
        fit = replace(self._blank(settings, len(batches[-1])), tuned_on=len(first))
        for batch in batches:
            fit = self.restarted(fit, len(batch))
            samples = Samples.of([batch], settings.structure)
            self._check_size(fit.posterior.samples + len(samples))
            progress = learning.step_by_step(fit.posterior, samples, settings, self.options)
            if batch is batches[-1] and len(first) < WARM_UP:
                fit = replace(fit, warm_up=batches)
            fit = self._follow(fit, batch, samples, progress, offer=batch is batches[-1])
        return fit

    def _follow(
        self,
        start: Fit,
        records: Sequence[Record],
        samples: Samples,
        progress: learning.Updates,
        offer: bool = True,
    ) -> Fit:
        """Run `progress` to its end, reporting on the way. `records` begin with `start.tails`."""
        result: Callable[[], Posterior] = start.posterior._replace
        for done, result in progress:
            # A warm-up buffer holds the whole chunk already, so it has no state in between.
            whole = offer and start.warm_up is None
            so_far = partial(_advanced, start, records, samples, done, result) if whole else None
            self.report(Stage("learning", done, len(samples), so_far))
        return _advanced(start, records, samples, len(samples), result)

    def _choose(self, samples: Samples) -> Hyperparameters:
        self._check_size(len(samples))
        largest = self.space.envelope
        states = largest.width(len(self.inputs.names), len(self.outputs.names)) ** largest.degree
        return choose_settings(
            samples,
            self.space,
            self.options.budget,
            self.options.least_ratio(states, len(samples)),
            self.n_jobs,
            lambda scored: self.report(Stage("tuning", scored, None, None)),
        )

    def _check_size(self, samples: int) -> None:
        largest = self.space.envelope
        width = largest.width(len(self.inputs.names), len(self.outputs.names))
        self.options.check_size(largest, width, samples)

    def _blank(self, settings: Hyperparameters, experiments: int) -> Fit:
        learnt, tails = (
            learning.prior_state(settings, self.options),
            self._no_records(experiments),
        )
        peak = np.zeros(len(self.outputs.names))
        return Fit(*self[:4], settings, learnt, tails, (0,) * experiments, peak)

    def _no_records(self, count: int) -> tuple[Record, ...]:
        u, y = (np.zeros((0, len(side.names))) for side in (self.inputs, self.outputs))
        return (Record(u, y),) * count


def _advanced(
    start: Fit,
    records: Sequence[Record],
    samples: Samples,
    done: int,
    result: Callable[[], Posterior],
) -> Fit:
    """The state after `done` of the samples, with each record read up to the last one learnt."""
    tails, rows_seen, offset = [], [], 0
    learnt_at = samples.positions[:done]
    for record, tail, seen in zip(records, start.tails, start.rows_seen, strict=True):
        end = length = len(record.u)
        if done < len(samples):
            ours = learnt_at[(learnt_at >= offset) & (learnt_at < offset + length)]
            end = int(ours.max()) + 1 - offset if len(ours) else len(tail.u)
        tails.append(record.rows(end - start.settings.structure.past, end))
        rows_seen.append(seen + end - len(tail.u))
        offset += length
    peak = np.fmax(start.peak, np.fmax.reduce(np.abs(samples.y[learnt_at]), initial=0.0))
    return replace(
        start, posterior=result(), tails=tuple(tails), rows_seen=tuple(rows_seen), peak=peak
    )


def _once_moving(samples: Samples) -> Samples:
    """The samples from when an input first changes. An idle start says nothing about scales."""
    inputs = samples.u[samples.positions[:_LONGEST_IDLE_START]]
    moved = np.flatnonzero((inputs != inputs[:1]).any(axis=1))
    return samples[moved[0] - 1 if len(moved) else max(0, len(inputs) - 1) :]


def _mention_gaps(count: int) -> None:
    if count:
        samples = "1 sample was" if count == 1 else f"{count:,} samples were"
        warn(DataWarning(f"{samples} left out of training, because the lags touch a gap (NaN)."))


def _too_few(records: Sequence[Record], space: SearchSpace) -> str:
    _, memory, feedback = largest = space.envelope
    needed, longest = largest.past + 1, max(len(record.u) for record in records)
    if longest >= needed:
        return (
            f"No sample can be learnt from: each lacks its output, or has a gap (NaN) among the "
            f"{needed} samples that it spans. Fill the gaps, or shorten the memory."
        )
    return (
        f"With memory {memory} and feedback {feedback}, fit needs at least {needed} samples in a "
        f"record; the longest has {longest}, of {records[0].u.shape[1]} input channels. Give more, "
        "or shorten the memory. Samples go down the rows."
    )
