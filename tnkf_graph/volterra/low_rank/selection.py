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
from tnkf_graph.volterra.low_rank.request import EFFORTS, Effort, Request
from tnkf_graph.volterra.low_rank.search import Candidate, Search
from tnkf_graph.volterra.low_rank.stretches import Track
from tnkf_graph.volterra.low_rank.trial import Trial, root_mean_square
from tnkf_graph.volterra.regressors import Moments, Samples, Structure
from tnkf_graph.volterra.signals import Dataset, Record
from tnkf_graph.volterra.simulation import LOUDER, is_unstable, matching_deviation

_LONG = 30_000  # samples. Whoever brings fewer expects an answer sooner
_DOUBTFUL = 0.3  # a held-out error, in standard deviations, that may be the horizon's fault


class Selection:
    """The searches for all outputs, on folds that they share.

    Attributes:
        on_scored: Hears of each candidate. `so_far` has a model from the first on.
    """

    def __init__(
        self, data: Dataset, request: Request, n_jobs: int | None, on_scored: Callable[[], None]
    ) -> None:
        self.data, self.request, self.n_jobs, self.on_scored = data, request, n_jobs, on_scored
        inputs, outputs = len(data.inputs.names), range(len(data.outputs.names))
        samples = checks.training_samples(data, request.smallest(inputs), bridging=inputs > 0)
        self.moments, self.period = Moments.of(samples), period_of(samples.u)
        self.tracks = [Track.of(data.records, self.moments, output) for output in outputs]
        self.usable, self.one_step = len(samples), not inputs
        self.delays = [
            dead_times(data, self.moments, output, self.period)
            if request.delay is None
            else request.delay
            for output in outputs
        ]
        self.searches: list[Search] = []

    @property
    def count(self) -> int:
        return sum(len(search.scored) for search in self.searches)

    def run(self) -> None:
        """Search by free runs, unless the system is one whose free runs cannot follow it."""
        with one_thread:
            self.one_step = self.one_step or self._diverges(0, closed_loop=False)
            self._race()
            doubtful = max(search.ranked()[0].rmse for search in self.searches) > _DOUBTFUL
            if doubtful and not self.one_step and self._diverges(2, closed_loop=True):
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
        samples = Samples.of([self.data.records], fit.structure, bridging=not self.one_step)
        fit = replace(fit, learnt=len(samples), one_step=self.one_step, tried=self.tried(chosen))
        return fit.advanced(self.data.records, samples, len(samples))

    def _race(self) -> None:
        effort = EFFORTS[self.request.effort]
        share = np.clip((self.usable / _LONG) ** 0.5, 0.25, 1) / len(self.tracks) ** 0.75
        effort = effort._replace(work=share * effort.work)
        searches = self._searches(self.request, effort, self.one_step)
        for search in searches:
            search.begin()
            search.on_scored = self.on_scored
        self.searches = searches
        self.on_scored()
        for search in searches:
            search.run()

    def _searches(self, request: Request, effort: Effort, one_step: bool) -> list[Search]:
        longest, starts = max(len(record.u) for record in self.data.records), []
        for track, delay in zip(self.tracks, self.delays, strict=True):
            count = min(int(track.measured.sum()), self.usable)
            starts.append(request.starts(delay, count, longest, track.wanders, one_step))
        limit = Structure.covering([structure for own in starts for structure, _ in own])
        # Room for the leader's lags to grow.
        limit = limit._replace(memory=limit.memory + min(limit.memory // 2 + 2, longest // 40))
        if 3 * self.tracks[0].runnable(limit).sum() < self.usable:
            # Gaps in the inputs leave too few runs that long.
            starts = [[s for s in own if s[0].memory <= 6] or own[:1] for own in starts]
            limit = Structure.covering([structure for own in starts for structure, _ in own])
        folds = Folds.of(self.tracks[0].runnable(limit), self.period)
        trials = [Trial(track, folds, effort.samples, one_step) for track in self.tracks]
        return [
            Search(trial, request, effort, own, limit, self.n_jobs)
            for trial, own in zip(trials, starts, strict=True)
        ]

    def _diverges(self, rank: int, closed_loop: bool) -> bool:
        """Whether errors grow in a small model of that rank, fitted one step ahead."""
        request = self.request._replace(rank=0 if self.request.rank == 0 else rank)
        searches = self._searches(request, EFFORTS["quick"]._replace(work=0), one_step=True)
        for search, delay in zip(searches, self.delays, strict=True):
            first, integrating = search.starts[0]
            search.starts = [
                (first._replace(delay=request.allowed(delay, closed_loop)), integrating)
            ]
            search.begin()
            search.run()
            branches = search.ranked()[0].branches
            runs = search.trial.training(0, branches.structure, branches.integrating).stretches
            slopes = np.concatenate([batch.run(branches)[0].slopes for batch in runs])
            if is_unstable(slopes[:, None]):
                return True
        return False

    def _settled(self, search: Search, chosen: Candidate, fit_all: bool) -> Posterior:
        trial, models, first = search.trial, list(chosen.models), chosen.branches
        problem = trial.training(0, first.structure, first.integrating)
        if fit_all:
            problem = trial.whole(first, self.n_jobs)
            models += [iterate(m, problem, 2 * search.effort.iterations, 1e-3) for m in models]
        models.sort(key=problem.squares)
        sound = (m for gain in (LOUDER, 1.0) for m in models if trial.withstands(m, gain))
        bent = next(sound, models[0])
        branches = growth.as_polynomial(bent, problem, self.request.degree, trial.withstands)
        # What the polynomial loses is part of the model's error.
        folds = range(len(trial.held_out))
        lost = np.concatenate([trial.errors(k, branches) - trial.errors(k, bent) for k in folds])
        errors = max(chosen.errors, chosen.errors + lost, key=root_mean_square)
        posterior, variances = Posterior.at(branches, problem), [np.empty(0)]
        for batch in (batch for test in trial.tests(branches.structure) for batch in test):
            jacobian = branches.jacobian(batch.run(branches)[0])[branches.structure.feedback :]
            variances.append(posterior.variances(jacobian[batch.scored]))
        widening = matching_deviation([(errors / np.sqrt(np.concatenate(variances)))[:, None]])[0]
        return replace(posterior, widening=max(float(widening), 0.5), rmse=root_mean_square(errors))

    def tried(self, chosen: list[Candidate], has_won: bool = True) -> tuple[Tried, ...]:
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
            others = sorted(shown.values(), key=lambda c: (c is not winner, c.loss))
            for candidate in [line, *others[: 4 if len(chosen) > 1 else 6]]:
                rmse: Array = np.full(len(chosen), np.nan)
                rmse[output] = candidate.rmse * self.moments.output_std[output]
                remark = "chosen" * (has_won and candidate is winner)
                if candidate.loss < winner.loss:
                    remark = "blows up on larger inputs" * (self.request.rank is None)
                    if search.integrates and not candidate.branches.integrating:
                        remark = "the output is an integral"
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
