"""Choosing the structure, the prior and the noise from the training data alone.

A compass search runs on small trials first and is refined on larger ones. Its course depends on
the data only, never on the clock or the number of workers.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from tnkf_graph.volterra.checks import has_moving_input
from tnkf_graph.volterra.full.cross_validation import Score, Trial, diverges, score
from tnkf_graph.volterra.full.hyperparameters import (
    Hyperparameters,
    LagWeights,
    SearchSpace,
)
from tnkf_graph.volterra.full.learning import FilterOptions
from tnkf_graph.volterra.regressors import Moments, Regressors, Samples, Structure, monomials

_FEWEST_SAMPLES = 10
# Samples and stored rows of the trials that explore, refine, and settle the noise.
_EXPLORE, _REFINE, _SETTLE = (4000, 400), (12000, 1000), (24000, 2000)
_WORTH_MOVING = 0.004  # in log mean squared error
_FINALISTS = 3
_DOUBTFUL = 0.1  # an error of free runs, in standard deviations, that may be the horizon's fault
# Higher terms must lower the log mean squared error by this over the number of samples. A smaller
# gain is often luck in the search, and is paid for outside the training range: most dearly in a
# free run. examples/benchmarks/tuning_rules.py compares margins on simulated systems.
_MARGIN, _MARGIN_WITH_FEEDBACK = 50, 200

# A point's axes, all in octaves. Sizes are the root mean square norm of the weighted inputs or
# outputs beside the constant 1, which sets how nonlinear the prior is. Spans are the lags over
# which the weights fall to 1/e, as a share of all the lags.
Point = tuple[float, float, float, float]  # input size, input span, feedback size, feedback span
_LOWEST, _HIGHEST = (-8.0, -6.0, -8.0, -4.0), (3.0, 3.0, 3.0, 3.0)
_DEFAULT: Point = (-1.0, 0.0, -1.0, 0.0)


class Candidate(NamedTuple):
    structure: Structure
    point: Point


class Choice(NamedTuple):
    candidate: Candidate
    score: Score
    one_step: bool = False


def tune(
    samples: Samples,
    space: SearchSpace,
    options: FilterOptions,
    n_jobs: int | None,
    on_scored: Callable[[int], None],
) -> Hyperparameters:
    """Choose what `space` leaves open. `on_scored` hears how many candidates have been scored."""
    budget, largest = options.budget, space.envelope
    states = largest.width(samples.y.shape[1]) ** largest.degree
    least_ratio = options.least_ratio(states, len(samples))
    search = _Search(space, Moments.of(samples), Parallel(n_jobs), on_scored)
    if not space.need_tuning or len(samples) < _FEWEST_SAMPLES:
        spread = search.moments.output_std
        guess = Score(np.empty(0), np.full_like(spread, 0.01), prior=spread**2)
        return search.settings(Choice(Candidate(space.structures[0], _DEFAULT), guess))
    if space.prior is None or space.noise is not None:
        return search.settings(search.run(samples, budget, least_ratio))
    # Cross-validation finds only the ratio of noise to prior. With the prior fixed, that would
    # make the noise an arbitrary number, so it is measured first with the prior left free.
    free = replace(search, space=space._replace(prior=None)).run(samples, budget, least_ratio).score
    assert free.prior is not None
    fixed = replace(search, space=space._replace(noise=free.ratio * free.prior))
    return search.settings(fixed.run(samples, budget, least_ratio))


@dataclass
class _Search:
    space: SearchSpace
    moments: Moments
    parallel: Parallel
    on_scored: Callable[[int], None]
    scores: dict[tuple[Trial, Candidate], Score] = field(default_factory=dict)

    def run(self, samples: Samples, budget: int, least_ratio: float) -> Choice:
        """Search by free runs, unless the system is one that no model's free run can follow."""
        space, moments, largest = self.space, self.moments, self.space.envelope
        width = largest.width(len(moments.output_std))
        budget = min(budget, len(samples), monomials(width, largest.degree))
        stages = _EXPLORE, _REFINE, _SETTLE
        sizes = [(min(most, len(samples)), min(rows, budget)) for most, rows in stages]

        def trials(one_step: bool) -> list[Trial]:
            # With few samples or a small budget the sizes coincide, and scores are reused.
            made = {
                s: Trial.of(samples, *s, space, moments, least_ratio, one_step) for s in {*sizes}
            }
            return [made[size] for size in sizes]

        if largest.feedback and not has_moving_input(samples.u):
            return self.choose(*trials(one_step=True))
        choice = self.choose(*trials(one_step=False))
        shares = np.sqrt(choice.score.errors.mean(axis=0)) / moments.output_std
        if largest.feedback and shares.max() > _DOUBTFUL:
            explore, refine, settle = trials(one_step=True)
            if self.finds_divergence(explore):
                return self.choose(explore, refine, settle)
        return choice

    def finds_divergence(self, trial: Trial) -> bool:
        best = self.ranked(trial, self._starts(self.space.envelope))[0]
        return diverges(trial, self.regressors(best))

    def choose(self, explore: Trial, refine: Trial, settle: Trial) -> Choice:
        space = self.space
        best = self._candidate(space.structures[0], _DEFAULT)
        if space.structures[1:] or space.gain is None or space.decay is None:
            best = self.best_of(space.structures, explore, refine)
        if space.gain is None and best.structure.degree > 1:
            lines = [structure._replace(degree=1) for structure in space.structures]
            linear = self.best_of(list(dict.fromkeys(lines)), explore, refine)
            best = best if self.clearly_better(refine, best, linear) else linear
        return Choice(best, score(settle, self.regressors(best), calibrate=True), settle.one_step)

    def best_of(self, structures: Sequence[Structure], explore: Trial, refine: Trial) -> Candidate:
        explored = [self.explore(explore, structure) for structure in structures]
        finalists = self.ranked(explore, explored)[:_FINALISTS]
        return self.descend(refine, self.ranked(refine, finalists)[0], (0.5,), rounds=2)

    def explore(self, trial: Trial, structure: Structure) -> Candidate:
        start = self.ranked(trial, self._starts(structure))[0]
        return self.descend(trial, start, (1.0, 0.5), rounds=6)

    def descend(
        self, trial: Trial, best: Candidate, steps: Sequence[float], rounds: int
    ) -> Candidate:
        """Try a step along each axis and all the good ones together, until none helps."""
        pending = list(steps)
        for _ in range(rounds):
            here, loss = np.array(best.point), self._losses(trial, [best])[0]
            moves = pending[0] * np.concatenate([np.eye(4), -np.eye(4)])
            around = [self._candidate(best.structure, here + move) for move in moves]
            gains = loss - self._losses(trial, around)
            if gains.max() > _WORTH_MOVING:
                helpful = (gains > _WORTH_MOVING) & (gains > np.roll(gains, 4))
                together = moves[helpful].sum(axis=0)
                further = [self._candidate(best.structure, here + n * together) for n in (1, 2)]
                best = self.ranked(trial, around + further)[0]
            elif len(pending) > 1:
                pending.pop(0)
            else:
                break
        return best

    def clearly_better(self, trial: Trial, candidate: Candidate, other: Candidate) -> bool:
        ours, theirs = self._losses(trial, [candidate, other])
        runs_freely = candidate.structure.feedback and not trial.one_step
        margin = _MARGIN_WITH_FEEDBACK if runs_freely else _MARGIN
        return bool(theirs - ours > margin / len(trial.samples))

    def ranked(self, trial: Trial, candidates: list[Candidate]) -> list[Candidate]:
        order = np.argsort(self._losses(trial, candidates), kind="stable")
        return [candidates[at] for at in order]

    def regressors(self, candidate: Candidate) -> Regressors:
        moments = self.moments.applied(self.space.standardise)
        return self._shape(candidate).regressors(candidate.structure, moments)

    def settings(self, choice: Choice) -> Hyperparameters:
        candidate, result, one_step = choice
        space, prior, ratio = self.space, result.prior, result.ratio
        assert prior is not None
        if space.prior is not None:
            prior, ratio = space.prior, ratio if space.ratio is None else space.ratio
        elif space.noise is not None:
            exact = space.noise == 0
            prior, ratio = np.where(exact, prior, space.noise / ratio), ratio * ~exact
        widening, step_widening = np.ones_like(prior), None
        if space.noise is None and result.widening is not None and result.prior is not None:
            # The error bars follow the validation errors even where the prior is not free to.
            widening = result.widening * (shortfall := np.sqrt(result.prior / prior))
            if result.step_widening is not None:
                step_widening = result.step_widening * shortfall
        rmse = np.sqrt(result.errors.mean(axis=0)) if result.errors.size else None
        degree = max(candidate.structure.degree, space.structures[0].degree)
        return Hyperparameters(
            candidate.structure._replace(degree=degree),
            space.standardise,
            self.moments,
            self._shape(candidate),
            prior,
            ratio,
            widening,
            rmse,
            linear=degree > candidate.structure.degree,
            step_widening=step_widening,
            one_step=one_step,
        )

    def _losses(self, trial: Trial, candidates: list[Candidate]) -> np.ndarray:
        new = [c for c in dict.fromkeys(candidates) if (trial, c) not in self.scores]
        if new:
            results = self.parallel(delayed(score)(trial, self.regressors(c)) for c in new)
            self.scores.update({(trial, c): s for c, s in zip(new, results, strict=True)})
            self.on_scored(len(self.scores))
        return np.array([self.scores[trial, candidate].loss for candidate in candidates])

    def _starts(self, structure: Structure) -> list[Candidate]:
        grid = product((-3.0, -1.0), (-2.0, 0.0), (-3.0, -1.0), (0.0,))
        return [self._candidate(structure, point) for point in grid]

    def _candidate(self, structure: Structure, point: Iterable[float]) -> Candidate:
        """The point within bounds, and with the axes that make no difference at their default."""
        sizes, spans = self.space.gain is None, self.space.decay is None
        matters = (
            sizes and structure.degree > 1 and bool(structure.delay),
            spans and structure.memory > 1 and bool(structure.delay),
            sizes and structure.feedback > 0,
            spans and structure.feedback > 1,
        )
        a, b, c, d = np.where(matters, np.clip(list(point), _LOWEST, _HIGHEST), _DEFAULT).tolist()
        return Candidate(structure, (a, b, c, d))

    def _shape(self, candidate: Candidate) -> LagWeights:
        (_, memory, feedback, _), point = candidate
        inputs = self._gain_and_decay(*point[:2], memory, len(self.moments.input_std))
        outputs = self._gain_and_decay(*point[2:], max(feedback, 1), len(self.moments.output_std))
        return LagWeights(*inputs, *outputs)

    def _gain_and_decay(
        self, size: float, span: float, lags: int, count: int
    ) -> tuple[float, float]:
        decay = self.space.decay or math.exp(-1 / (lags * 2**span))
        norm = math.sqrt(max(count, 1) * np.sum(decay ** (2.0 * np.arange(lags))))
        return self.space.gain or 2**size / norm, decay
