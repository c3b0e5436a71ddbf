"""`identify` for complex data: the alignment, the lags on either side of it, and the degree."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tnkf_graph.errors import ApproximationWarning
from tnkf_graph.volterra import checks
from tnkf_graph.volterra.baseband.alignment import alignment
from tnkf_graph.volterra.baseband.cross_validation import Trial
from tnkf_graph.volterra.baseband.fitted import BasebandFit
from tnkf_graph.volterra.baseband.tuning import (
    EXPLORE,
    FEWEST_SAMPLES,
    REFINE,
    SETTLE,
    Candidate,
    Tuner,
)
from tnkf_graph.volterra.fitted import Report, Stage, Tried
from tnkf_graph.volterra.full.estimator import VolterraFilter
from tnkf_graph.volterra.full.hyperparameters import SearchSpace
from tnkf_graph.volterra.full.learning import FilterOptions
from tnkf_graph.volterra.regressors import Samples, Structure
from tnkf_graph.volterra.signals import Dataset

_SAMPLES_PER_LAG = 10
_ECHO = 16  # lags: a response this long may hold an echo, which is as distorted as the rest


class Size(NamedTuple):
    """The degree, and how many lags there are before and after the one that matters most."""

    degree: int
    ahead: int
    behind: int


_START = Size(5, 6, 16)
_LADDERS = {
    "behind": (0, 1, 2, 4, 6, 10, 16, 24, 32, 48, 64),
    "ahead": (0, 1, 2, 4, 6, 10, 16),
    "degree": (1, 2, 3, 4, 5, 7, 9),
}


class Effort(NamedTuple):
    """The samples and stored complex rows of each trial, and the passes over the second."""

    explore: tuple[int, int]
    refine: tuple[int, int]
    settle: tuple[int, int]
    passes: int


_EFFORTS = {
    "quick": Effort((2000, 120), (6000, 250), (12_000, 400), 0),
    "normal": Effort(EXPLORE, REFINE, SETTLE, 1),
    "thorough": Effort((8000, 300), (20_000, 800), (40_000, 2000), 2),
}


class Search:
    def __init__(self, data: Dataset, effort: str, n_jobs: int | None, report: Report) -> None:
        self.data, self.effort, self.n_jobs, self.report = data, _EFFORTS[effort], n_jobs, report
        self.peaks = [round(lag) for lag in alignment(data.records)]
        # Candidates are compared on the samples that the widest can use, so gaps limit its width.
        reach = max(_LADDERS["behind"])
        while True:
            self.widest = Size(max(_LADDERS["degree"]), min(reach, max(_LADDERS["ahead"])), reach)
            space, options = self._asked(self._structure(self.widest), self.effort.settle[1])
            samples = Samples.of([data.records], space.envelope)
            needed = max(_SAMPLES_PER_LAG * reach, samples.touched_by_gaps)
            if not reach or len(samples) >= needed:
                break
            reach //= 2
        samples = checks.training_samples(data, space.envelope)
        self.tuner = Tuner(samples, space, options, n_jobs, self._on_scored)
        self.size = Size(*map(min, _START, self.widest))
        self.best = self.tuner.start(self._structure(self.size))

    def run(self) -> BasebandFit:
        tuner, effort = self.tuner, self.effort
        if len(tuner.samples) < FEWEST_SAMPLES:
            raise ValueError(
                f"identify needs at least {FEWEST_SAMPLES} complex samples, and has "
                f"{len(tuner.samples)}. Give more, or give VolterraFilter a structure."
            )
        explore, refine = tuner.trial(*effort.explore), tuner.trial(*effort.refine)
        self._resize(explore, "behind")
        self.best = tuner.descend(explore, self.best)
        for name in _LADDERS:
            self._resize(explore, name)
        self.best = tuner.descend(explore, self.best, scale=0.5, rounds=1)
        if self.size.behind >= _ECHO:
            self.best = tuner.flattened(refine, self.best)
        for _ in range(effort.passes):
            for name in _LADDERS:
                self._resize(refine, name, nearby=True)
            self.best = tuner.descend(refine, self.best, scale=0.5, rounds=1)
        return self._fitted(tuner.trial(*effort.settle), self._tried(refine), self.report)

    def _resize(self, trial: Trial, name: str, nearby: bool = False) -> None:
        """Take the lowest rung of one ladder that is as good as any."""
        rungs = [rung for rung in _LADDERS[name] if rung <= getattr(self.widest, name)]
        if nearby:
            at = rungs.index(getattr(self.size, name))
            rungs = rungs[max(at - 1, 0) : at + 2]
        sizes = [self.size._replace(**{name: rung}) for rung in rungs]
        candidates = [self._candidate(size) for size in sizes]
        self.best = self.tuner.simplest(trial, candidates)
        self.size = sizes[candidates.index(self.best)]

    def _tried(self, trial: Trial) -> tuple[Tried, ...]:
        """The choice and its rivals on the same held-out samples, with the linear one first."""
        scores, spread = self.tuner.scores, self.tuner.moments.output_std
        sizes = [self.size._replace(degree=1), Size(self.size.degree, 0, 0)]
        self.tuner.losses(trial, [self.best, *map(self._candidate, sizes)])
        leaders: dict[Structure, Candidate] = {}
        for candidate in sorted(
            (c for t, c in scores if t is trial), key=lambda c: -scores[trial, c].loss
        ):
            leaders[candidate.structure] = candidate
        leaders[self.best.structure] = self.best
        tried = []
        for structure, candidate in sorted(leaders.items()):
            kind = f"baseband, degree {structure.degree}" if structure.degree > 1 else "linear"
            delay = ", ".join(map(str, structure.delay[::2]))
            rmse = spread * np.sqrt(scores[trial, candidate].nmse).repeat(2)
            words = f"{kind}, memory {structure.memory}, delay {delay}"
            tried.append(Tried(words, rmse, "chosen" * (candidate == self.best)))
        return tuple(tried)

    def _fitted(self, trial: Trial, tried: Sequence[Tried], report: Report) -> BasebandFit:
        settings = self.tuner.settled(self.best, trial)
        space, options = self._asked(settings.structure, trial.rows)
        prior = BasebandFit.prior(*self.data[:2], space, options, settings)
        # What a full budget costs is part of the held-out error, and the summary shows it.
        with warnings.catch_warnings(action="ignore", category=ApproximationWarning):
            return replace(prior, tried=tuple(tried)).having_learnt(self.data, self.n_jobs, report)

    def _on_scored(self, count: int) -> None:
        def so_far() -> BasebandFit:
            return self._fitted(self.tuner.trial(*self.effort.explore), (), lambda stage: None)

        self.report(Stage("tuning", count, None, so_far))

    def _structure(self, size: Size) -> Structure:
        delay = np.repeat(self.peaks, 2) - size.ahead
        return Structure(size.degree, size.ahead + 1 + size.behind, 0, tuple(delay.tolist()))

    def _candidate(self, size: Size) -> Candidate:
        return self.tuner.moved(self.best._replace(structure=self._structure(size)))

    def _asked(self, structure: Structure, rows: int) -> tuple[SearchSpace, FilterOptions]:
        """What the estimator that `identify` returns for this structure asks for."""
        degree, memory, _, delay = structure
        model = VolterraFilter(degree, memory, delay=delay[::2], budget=2 * rows)
        return SearchSpace.of(model, self.data), FilterOptions.of(model)
