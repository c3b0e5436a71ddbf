"""From a data set to a fitted low-rank model: a search for each output, then the whole record."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.networks.linalg import one_thread
from tnkf_graph.volterra import checks
from tnkf_graph.volterra.dead_time import dead_times
from tnkf_graph.volterra.fitted import Tried
from tnkf_graph.volterra.folds import Folds, period_of
from tnkf_graph.volterra.low_rank import growth
from tnkf_graph.volterra.low_rank.branches import Branches
from tnkf_graph.volterra.low_rank.fitted import LowRankFit
from tnkf_graph.volterra.low_rank.iterated_update import iterate
from tnkf_graph.volterra.low_rank.posterior import Posterior
from tnkf_graph.volterra.low_rank.request import EFFORTS, Request
from tnkf_graph.volterra.low_rank.search import Candidate, Search
from tnkf_graph.volterra.low_rank.stretches import Track
from tnkf_graph.volterra.low_rank.trial import Trial
from tnkf_graph.volterra.regressors import Moments, Samples, Structure
from tnkf_graph.volterra.signals import Dataset, Record
from tnkf_graph.volterra.simulation import is_unstable, matching_deviation

_DRIFTING = 0.05  # the variance of an output's changes, as a share of its own
_DOUBTFUL = 0.3  # a held-out error, in standard deviations, that may be the horizon's fault


class Selection:
    """The searches for all outputs, on folds that they share.

    Attributes:
        on_scored: Hears of each candidate. `so_far` has a model once `is_begun`.
    """

    def __init__(
        self, data: Dataset, request: Request, n_jobs: int | None, on_scored: Callable[[], None]
    ) -> None:
        self.data, self.request, self.n_jobs, self.on_scored = data, request, n_jobs, on_scored
        inputs, outputs = len(data.inputs.names), range(len(data.outputs.names))
        samples = checks.training_samples(data, request.smallest(inputs))
        self.moments, period = Moments.of(samples), period_of(samples.u)
        self.tracks = [Track.of(data.records, self.moments, output) for output in outputs]

        longest, self.starts = max(len(record.u) for record in data.records), []
        for output, track in enumerate(self.tracks):
            delay = request.delay
            if delay is None:
                delay = dead_times(data, self.moments, output, period)
            drifts = np.var(np.diff(track.y[:, 0]) / track.moments.output_std) < _DRIFTING
            count = min(int(track.measured.sum()), len(samples))
            self.starts.append(request.starts(delay, count, longest, bool(drifts)))
        limit = Structure.covering([structure for own in self.starts for structure, _ in own])
        # Room for the leader's lags to grow.
        self.limit = limit._replace(memory=limit.memory + min(limit.memory // 2 + 2, longest // 40))
        runnable = self.tracks[0].runnable(self.limit)
        if 3 * runnable.sum() < len(samples):  # gaps in the inputs leave too few runs that long
            self.starts = [[s for s in own if s[0].memory <= 6] or own[:1] for own in self.starts]
            self.limit = Structure.covering(
                [structure for own in self.starts for structure, _ in own]
            )
            runnable = self.tracks[0].runnable(self.limit)
        self.folds = Folds.of(runnable, period)
        self.searches: list[Search] = []
        self.one_step = False

    @property
    def is_begun(self) -> bool:
        return len(self.searches) == len(self.tracks)

    @property
    def count(self) -> int:
        return sum(len(search.scored) for search in self.searches)

    def run(self) -> None:
        """Search by free runs, unless the system is one whose free runs cannot follow it."""
        with one_thread:
            self.one_step = not self.data.inputs.names or self._diverges(self._searches(True, 0))
            self._race()
            doubtful = max(search.ranked()[0].rmse for search in self.searches) > _DOUBTFUL
            if doubtful and not self.one_step and self._diverges(self._searches(True, 2)):
                self.one_step = True
                self._race()

    def so_far(self, fit_all: bool = False) -> LowRankFit:
        """The best model so far, if `fit_all` after learning from the whole record."""
        with one_thread, np.errstate(all="ignore"):
            chosen = [search.best() for search in self.searches]
            posteriors = [
                self._settled(*pair, fit_all) for pair in zip(self.searches, chosen, strict=True)
            ]
        fit = prior_fit(self.data, self.request, self.moments, posteriors).restarted(
            len(self.data.records)
        )
        samples = Samples.of([self.data.records], fit.structure)
        fit = replace(fit, learnt=len(samples), one_step=self.one_step, tried=self._tried(chosen))
        return fit.advanced(self.data.records, samples, len(samples))

    def _race(self) -> None:
        self.searches = self._searches(self.one_step)
        for search in self.searches:
            search.on_scored = self.on_scored
        self.on_scored()
        for search in self.searches:
            search.run()

    def _searches(self, one_step: bool, rank: int | None = None) -> list[Search]:
        """Each output's search with its linear models fitted; or with `rank`, a small whole one."""
        effort, request, searches = EFFORTS[self.request.effort], self.request, []
        effort = effort._replace(work=effort.work / len(self.tracks) ** 0.75)
        for track, starts in zip(self.tracks, self.starts, strict=True):
            if rank is not None:
                effort = EFFORTS["quick"]._replace(work=0)
                request, starts = (
                    request._replace(rank=0 if request.rank == 0 else rank),
                    starts[:1],
                )
            trial = Trial(track, self.folds, effort.samples, one_step)
            searches.append(Search(trial, request, effort, starts, self.limit, self.n_jobs))
            searches[-1].begin()
            if rank:
                searches[-1].run()
        return searches

    def _diverges(self, searches: list[Search]) -> bool:
        for search in searches:
            branches = search.ranked()[0].branches
            runs = search.trial.training(branches.structure, branches.integrating).stretches
            slopes = np.concatenate([batch.run(branches)[0].slopes for batch in runs])
            if is_unstable(slopes[:, None]):
                return True
        return False

    def _settled(self, search: Search, chosen: Candidate, fit_all: bool) -> Posterior:
        trial, branches = search.trial, chosen.branches
        problem = trial.training(branches.structure, branches.integrating)
        if fit_all:
            problem = trial.whole(branches, self.n_jobs)
            polished = iterate(branches, problem, 2 * search.effort.iterations, 1e-3)
            if trial.withstands_more(polished) or not trial.withstands_more(branches):
                branches = polished
        branches = growth.as_polynomial(
            branches, problem, self.request.degree, trial.withstands_more
        )
        posterior, variances = Posterior.at(branches, problem), [np.empty(0)]
        for batch in (batch for test in trial.tests(branches.structure) for batch in test):
            jacobian = branches.jacobian(batch.run(branches)[0])[branches.structure.feedback :]
            variances.append(posterior.variances(jacobian[batch.scored]))
        widening = matching_deviation(
            [(chosen.errors / np.sqrt(np.concatenate(variances)))[:, None]]
        )
        return replace(posterior, widening=max(float(widening[0]), 0.5), rmse=chosen.rmse)

    def _tried(self, chosen: list[Candidate]) -> tuple[Tried, ...]:
        """For each output, the best linear model and the best few others that differ in lags."""
        tried = []
        for output, (search, winner) in enumerate(zip(self.searches, chosen, strict=True)):
            ranked = sorted(search.scored, key=lambda candidate: candidate.loss)
            shown = {
                c.branches.structure[1:]: c for c in [winner, *ranked][::-1] if c.branches.rank
            }
            line = (
                winner
                if not winner.branches.rank
                else next(c for c in ranked if not c.branches.rank)
            )
            others = sorted(shown.values(), key=lambda c: (c is not winner, c.loss))[:8]
            for candidate in [line, *others]:
                rmse: Array = np.full(len(chosen), np.nan)
                rmse[output] = candidate.rmse * self.moments.output_std[output]
                remark = "chosen" if candidate is winner else ""
                if candidate.loss < winner.loss:
                    remark = "blows up on larger inputs" * (self.request.rank is None)
                tried.append(Tried(_in_words(candidate.branches), rmse, remark))
        return tuple(tried)


def prior_fit(
    data: Dataset, request: Request, moments: Moments, posteriors: list[Posterior]
) -> LowRankFit:
    return LowRankFit(
        inputs=data.inputs,
        outputs=data.outputs,
        tails=(),
        rows_seen=(),
        peak=np.zeros(len(posteriors)),
        request=request,
        drift=0.0,
        block=1,
        training=moments,
        posteriors=tuple(posteriors),
        learnt=0,
    )


def blank_fit(data: Dataset, request: Request) -> LowRankFit:
    """A linear model that knows nothing, for a stream to start with."""
    structure = request.smallest(len(data.inputs.names))
    width = structure.width(1)
    branches = Branches(structure, np.zeros((1, width)), np.zeros((0, 0)))
    moments = Moments.of(Samples.of([[Record.empty(data.inputs, data.outputs)]], structure))
    posterior = Posterior(branches, np.eye(width) / width, np.ones(width), 1.0, 1.0)
    return replace(
        prior_fit(data, request, moments, [posterior] * len(data.outputs.names)), warm_up=()
    )


def _in_words(branches: Branches) -> str:
    family = f"low-rank, rank {branches.rank}" if branches.rank else "linear"
    return (
        f"{family}, {branches.structure.lags_in_words()}" + ", integrating" * branches.integrating
    )
