"""Choosing a baseband model's structure, prior and noise from the training data alone.

The search runs on a small trial and is refined on a larger one. Its course depends on the data
only, never on the clock or the number of workers.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from tnkf_graph.arrays import Array
from tnkf_graph.volterra.baseband.cross_validation import Score, Trial, folds_of, score
from tnkf_graph.volterra.baseband.factors import (
    BasebandSettings,
    Factoring,
    Profile,
    circular_moments,
    complex_terms,
    unit_power,
)
from tnkf_graph.volterra.full.hyperparameters import LagWeights, SearchSpace
from tnkf_graph.volterra.full.learning import FilterOptions
from tnkf_graph.volterra.regressors import Regressors, Samples, Structure, evenly
from tnkf_graph.volterra.signals import as_complex

FEWEST_SAMPLES = 10
# Samples and stored complex rows of the trials that explore, refine, and settle the noise.
EXPLORE, REFINE, SETTLE = (4000, 200), (10_000, 400), (24_000, 1000)
WORTH_MOVING = 0.002  # in log mean squared error, or about 0.01 dB
# A point holds the norm of the weighted envelopes beside the constant 1, which sets how nonlinear
# the prior is, and the two slopes, all in octaves; and then each input's centre, in samples.
_START, _STEPS = (-1.0, 0.5, 1.0), (1.0, 0.5, 0.5)
_LOWEST, _HIGHEST = (-8.0, -2.0, -2.0), (2.0, 3.0, 3.0)
_GENTLE, _WORTH_LEAPING = ((-2.0, -1.0, 0.5), (-1.0, 0.0, 0.5)), 0.1
_CENTRE_STEP = 0.25


class Candidate(NamedTuple):
    structure: Structure
    point: tuple[float, ...]


def tune(
    samples: Samples,
    space: SearchSpace,
    options: FilterOptions,
    n_jobs: int | None,
    on_scored: Callable[[int], None],
) -> BasebandSettings:
    """Choose what `space` leaves open. `on_scored` hears how many candidates have been scored."""
    tuner = Tuner(samples, space, options, n_jobs, on_scored)
    starts = [tuner.start(structure) for structure in space.structures]
    if not space.need_tuning or len(samples) < FEWEST_SAMPLES:
        return tuner.settings(starts[0], None)
    explore, refine = tuner.trial(*EXPLORE), tuner.trial(*REFINE)
    best = tuner.simplest(refine, [tuner.descend(explore, start) for start in starts])
    return tuner.settled(tuner.descend(refine, best, scale=0.5, rounds=1), tuner.trial(*SETTLE))


class Tuner:
    def __init__(
        self,
        samples: Samples,
        space: SearchSpace,
        options: FilterOptions,
        n_jobs: int | None,
        on_scored: Callable[[int], None],
    ) -> None:
        self.samples, self.space, self.options = samples, space, options
        self.moments, self.on_scored, self._parallel = (
            circular_moments(samples),
            on_scored,
            Parallel(n_jobs),
        )
        self.scores: dict[tuple[Trial, Candidate], Score] = {}
        self._trials: dict[tuple[int, int], Trial] = {}

    def trial(self, most: int, rows: int) -> Trial:
        """With few samples or a small budget the sizes coincide, and scores are reused."""
        envelope, most = self.space.envelope, min(most, len(self.samples))
        terms = complex_terms(envelope)
        rows = min(rows, most, terms, max(self.options.budget // 2, 1))
        if (most, rows) not in self._trials:
            folds = folds_of(self.samples, envelope, most)
            least = self.options.least_ratio(terms, 2 * len(self.samples))
            self._trials[most, rows] = Trial(folds, rows, self.moments, least, self.space.ratio)
        return self._trials[most, rows]

    def start(self, structure: Structure) -> Candidate:
        """A usual prior, centred on the lag of each input that is most like the outputs."""
        lags = structure.input_lags[:, ::2]
        some = self.samples[evenly(len(self.samples), SETTLE[0])]
        if self.space.decay is not None or len(some) < FEWEST_SAMPLES:
            return Candidate(structure, (*_START, *np.clip(0, lags[0], lags[-1]).tolist()))
        x = as_complex(some.rows(unit_power(structure, self.moments, True))[:, 1:])
        y = as_complex(np.nan_to_num(some.targets / self.moments.output_std))
        likeness = np.linalg.norm(x.conj().T @ y, axis=1).reshape(lags.shape)
        return Candidate(structure, (*_START, *(lags[0] + likeness.argmax(axis=0)).tolist()))

    def descend(
        self, trial: Trial, best: Candidate, scale: float = 1, rounds: int = 2
    ) -> Candidate:
        """Go downhill along one axis after another."""
        steps = scale * np.r_[_STEPS, [_CENTRE_STEP] * (len(best.point) - len(_STEPS))]
        for _ in range(rounds):
            for move in np.diag(steps)[self._open_axes(best.structure)]:
                moves = [move, -move]
                while True:
                    around = [self.moved(best, move) for move in moves]
                    here, *losses = self.losses(trial, [best, *around])
                    if min(losses) > here - WORTH_MOVING:
                        break
                    best, moves = around[np.argmin(losses)], [moves[np.argmin(losses)]]
        return best

    def flattened(self, trial: Trial, best: Candidate) -> Candidate:
        """Gentle slopes, if they are clearly better. From steep ones, no small step shows that."""
        centre = best.point[len(_START) :]
        gentle = [best._replace(point=(*point, *centre)) for point in _GENTLE]
        here, *losses = self.losses(trial, [best, *gentle])
        return gentle[np.argmin(losses)] if min(losses) < here - _WORTH_LEAPING else best

    def moved(self, candidate: Candidate, move: Array | float = 0.0) -> Candidate:
        """Within bounds, which keep each centre among its input's lags."""
        lags = candidate.structure.input_lags[:, ::2]
        point = np.add(candidate.point, move)
        point = point.clip(np.r_[_LOWEST, lags[0]], np.r_[_HIGHEST, lags[-1]])
        return candidate._replace(point=tuple(point.tolist()))

    def simplest(self, trial: Trial, candidates: Sequence[Candidate]) -> Candidate:
        """The first of the candidates that is as good as the best."""
        losses = np.array(self.losses(trial, candidates))
        return candidates[int(np.argmax(losses <= losses.min() + WORTH_MOVING))]

    def losses(self, trial: Trial, candidates: Sequence[Candidate]) -> list[float]:
        if new := [c for c in dict.fromkeys(candidates) if (trial, c) not in self.scores]:
            results = self._parallel(delayed(score)(trial, *self._model(c)) for c in new)
            self.scores.update({(trial, c): s for c, s in zip(new, results, strict=True)})
            self.on_scored(len(self.scores))
        return [self.scores[trial, candidate].loss for candidate in candidates]

    def settled(self, candidate: Candidate, trial: Trial) -> BasebandSettings:
        """The settings, with the noise and the prior that fit the errors in this trial."""
        return self.settings(candidate, score(trial, *self._model(candidate), calibrate=True))

    def settings(self, candidate: Candidate, result: Score | None) -> BasebandSettings:
        space, spread = self.space, self.moments.output_std
        prior, ratio, rmse = spread**2, np.full_like(spread, 0.01), None
        if result is not None:
            nmse, ratio, prior = np.repeat(result, 2, axis=1)
            prior, rmse = prior * 2 * spread**2, spread * np.sqrt(nmse)
        if space.prior is not None:
            noise = ratio * prior if space.noise is None else space.noise
            prior, ratio = space.prior, noise / space.prior
        elif space.noise is not None:
            exact = space.noise == 0
            prior, ratio = np.where(exact, prior, space.noise / ratio), ratio * ~exact
        shape, profile = self._weights(candidate)
        return BasebandSettings(
            structure=candidate.structure,
            standardise=space.standardise,
            moments=self.moments,
            shape=shape,
            profile=profile,
            prior=prior,
            ratio=ratio,
            widening=np.ones_like(prior),
            validation_rmse=rmse,
        )

    def _open_axes(self, structure: Structure) -> list[bool]:
        is_bent = structure.degree > 1
        is_spread = self.space.decay is None and structure.memory > 1
        inputs = len(structure.delay) // 2
        return [is_bent and self.space.gain is None, is_spread, is_spread and is_bent] + [
            is_spread
        ] * inputs

    def _weights(self, candidate: Candidate) -> tuple[LagWeights, Profile]:
        (size, signal, envelope, *centre), space = candidate.point, self.space
        slopes = (2**signal, 2**envelope) if space.decay is None else (0.0, 0.0)
        profile = Profile(tuple(map(float, centre)), *slopes)
        shape = LagWeights(1.0, space.decay or 1.0, 1.0, 1.0)
        norm = np.linalg.norm(
            Factoring.of(candidate.structure, shape, profile, True).envelope_weights
        )
        return shape._replace(input_gain=space.gain or 2**size / float(norm)), profile

    def _model(self, candidate: Candidate) -> tuple[Regressors, Factoring]:
        structure, standardise = candidate.structure, self.space.standardise
        factoring = Factoring.of(structure, *self._weights(candidate), standardise)
        return unit_power(structure, self.moments, standardise), factoring
