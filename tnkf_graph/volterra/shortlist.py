"""The full family's entries in `identify`, judged on the runs that judged the low-rank ones."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.errors import FilterWarning
from tnkf_graph.networks.linalg import one_thread
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.full import learning
from tnkf_graph.volterra.full.estimator import VolterraFilter
from tnkf_graph.volterra.full.fitted import FullFit
from tnkf_graph.volterra.full.hyperparameters import Hyperparameters, SearchSpace
from tnkf_graph.volterra.full.learning import FilterOptions
from tnkf_graph.volterra.full.tuning import tune
from tnkf_graph.volterra.low_rank.request import DOUBT
from tnkf_graph.volterra.low_rank.trial import Trial, root_mean_square
from tnkf_graph.volterra.regressors import Samples, Structure, evenly
from tnkf_graph.volterra.signals import Dataset
from tnkf_graph.volterra.simulation import LOUDER, RUNAWAY, loudest_allowed

_LADDER = ((30, 10), (12, 6), (4, 3), (2, 1), (20, 0))  # memory and feedback
_HOPELESS = 0.8  # in log RMSE behind the low-rank model, over the number of tries
_TUNED_ON, _RUN = 6000, 250  # samples, in runs of so many
# For each effort: how many rungs and other degrees are tried, and the filter's budget.
_EFFORTS = {"quick": (1, (), 150), "normal": (4, (5,), 300), "thorough": (5, (2, 5, 7), 800)}


def full_estimator(structure: Structure, budget: int) -> VolterraFilter:
    degree, memory, feedback, delay = structure
    return VolterraFilter(degree, memory, feedback, delay=list(delay), budget=budget)


class Entry(NamedTuple):
    """An estimator, what it chooses on this data, and its held-out errors in deviations."""

    estimator: VolterraFilter
    settings: Hyperparameters
    rmse: Array
    handicap: float = 0.0

    @property
    def loss(self) -> float:
        return float(np.log(self.rmse + 1e-9).mean()) + self.handicap


@dataclass
class Shortlist:
    """`trials` has one for each output. `limit` bounds the lags that their folds allow."""

    data: Dataset
    trials: Sequence[Trial]
    limit: Structure
    n_jobs: int | None
    on_scored: Callable[[], object]
    entries: list[Entry] = field(default_factory=list)

    def run(self, rival: Structure, to_beat: float, effort: str) -> None:
        """Try lags like the `rival`'s before others, and give up if its loss is out of reach."""
        (rungs, degrees, budget), delay = _EFFORTS[effort], rival.delay
        least = int(self.trials[0].one_step)
        lags = [(memory if delay else 1, feedback) for memory, feedback in _LADDER]
        structures = [
            Structure(3, m, q, tuple(max(d - min(m // 2, DOUBT), min(d, least)) for d in delay))
            for m, q in lags
            if delay or q
        ]
        structures = [s for s in structures if s.past <= self.limit.past]
        structures.sort(key=lambda s: np.abs(np.log1p(s[1:3]) - np.log1p(rival[1:3])).sum())
        # The prior fades with the lag, so the longest lags stand in for all the others.
        structures.sort(key=lambda s: s.feedback != _LADDER[0][1])
        for structure in structures[:rungs]:
            self._try(structure, budget)
            if self.entries and self.best.loss > to_beat + _HOPELESS / len(self.entries):
                return
        for degree in degrees if self.entries else ():
            self._try(self.best.settings.structure._replace(degree=degree), budget)

    @property
    def best(self) -> Entry:
        return min(self.entries, key=lambda entry: entry.loss)

    def fitted(self, entry: Entry, samples: Samples | None = None) -> FullFit:
        """The model after learning from these samples, or from all."""
        data, settings = self.data, entry.settings
        if samples is None:
            samples = Samples.of([data.records], settings.structure)
        space, options = SearchSpace.of(entry.estimator, data), FilterOptions.of(entry.estimator)
        prior = FullFit.prior(data.inputs, data.outputs, space, options, settings)
        updates = learning.whole_record(samples, settings, options, self.n_jobs)
        prior = prior.restarted(len(data.records))
        # What a full budget costs is part of the held-out error, and the summary shows it.
        with warnings.catch_warnings(action="ignore", category=FilterWarning):
            return prior.after(updates, data.records, samples, lambda stage: None)

    def withstands_more(self, fit: Fit) -> bool:
        """Whether free runs stay in bounds when the inputs are half as large again."""
        trial, moments = self.trials[0], fit.moments
        if trial.one_step or not fit.structure.feedback:
            return True
        u = moments.input_mean + LOUDER * (trial.track.u - moments.input_mean)

        def sizes(y: Array) -> Array:
            return np.abs(y - moments.output_mean) / moments.output_std

        bound = loudest_allowed(sizes(self._y))
        runs = (self._run(fit, u, *span) for span in trial.long_runs(fit.structure).spans)
        return all(sizes(y).max() < bound for y in runs)

    @cached_property
    def _y(self) -> Array:
        return np.hstack([trial.track.y for trial in self.trials])

    def _try(self, structure: Structure, budget: int) -> None:
        estimator = full_estimator(structure, budget)
        samples = Samples.of([self.data.records], structure)
        # Tuning has folds of its own, which must not see a period twice.
        once = np.flatnonzero(self.trials[0].folds.distinct(1)[samples.positions])
        distinct = samples[once[np.arange(len(once)) // _RUN % (1 + len(once) // _TUNED_ON) == 0]]
        if len(distinct) < 5 * structure.width(len(self.trials)):
            return
        space, options = SearchSpace.of(estimator, self.data), FilterOptions.of(estimator)
        settings = tune(distinct, space, options, self.n_jobs, lambda count: None)
        rmse = self._held_out(
            Entry(estimator, settings, np.full(len(self.trials), math.inf)), samples
        )
        in_units = rmse * np.concatenate([t.track.moments.output_std for t in self.trials])
        # Its prior was tuned on these samples, and a tie should go to the more compact family.
        handicap = 0.01 + 10 / len(distinct)
        settings = replace(settings, validation_rmse=in_units)
        self.entries.append(Entry(estimator, settings, rmse, handicap))
        self.on_scored()

    def _held_out(self, entry: Entry, samples: Samples) -> Array:
        first, structure = self.trials[0], entry.settings.structure
        errors: list[list[Array]] = [[np.empty(0)] for _ in self.trials]
        for mask, test in zip(first.held_out, first.tests(structure), strict=True):
            rest = samples[np.flatnonzero(~mask[samples.positions])]
            if not len(rest):
                return entry.rmse
            fit = self.fitted(entry, rest[evenly(len(rest), first.most)])
            for start, stop in test.spans:
                run = self._run(fit, first.track.u, start, stop) - self._y[start:stop]
                counted = mask[start:stop] & test.settled(stop - start)
                for own, trial, column in zip(errors, self.trials, run.T, strict=True):
                    scored = counted & trial.track.measured[start:stop]
                    own.append(column[scored] / trial.track.moments.output_std)
        bounded = (np.nan_to_num(np.concatenate(own), nan=RUNAWAY) for own in errors)
        return np.array([root_mean_square(own.clip(-RUNAWAY, RUNAWAY)) for own in bounded])

    def _run(self, fit: Fit, u: Array, start: int, stop: int) -> Array:
        y, lags = self._y, fit.structure.feedback
        rows = fit.regressors.rows(u, y, np.arange(start, stop))
        with one_thread, np.errstate(all="ignore"):
            if self.trials[0].one_step or not lags:
                return fit.outputs_at(rows)
            return fit.run(rows, y[start - lags : start][::-1].ravel())
