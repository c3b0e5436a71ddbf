"""Scoring one candidate prior by cross-validation over contiguous blocks.

Maximum likelihood would trust residuals to be independent, and on measured data they are not.
Everything here is in the square-root form's basis, with a prior variance of 1, so one
eigendecomposition per fold serves every ratio of noise to prior.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.kalman.forms import basis as bases
from tnkf_graph.kalman.groups import partition
from tnkf_graph.networks.linalg import eigh, one_thread
from tnkf_graph.volterra.full.hyperparameters import SearchSpace
from tnkf_graph.volterra.full.polynomial import SumOfPowers, power
from tnkf_graph.volterra.regressors import Moments, Positions, Regressors, Samples, evenly
from tnkf_graph.volterra.simulation import (
    RUNAWAY,
    ErrorSpread,
    free_run,
    is_unstable,
    matching_deviation,
)

FOLDS = 5
_RUN_LENGTH = 250
_MOST_RUNS_PER_FOLD = 6
_FOLLOWED = 2000
_RATIOS = 10.0 ** np.arange(-13, 2.1, 0.5)  # relative to a row's mean squared norm
# Free runs want more regularisation than one-step predictions do, and seldom less.
_FREE_RUN_FACTORS = 10.0 ** np.arange(-1, 4.1, 0.5)
_WORTH_SHARING = np.log(1.03)
# On a smooth input, huge kernels that cancel can make up a little for too short a memory. So a
# model pays for its gain on white inputs times its share of unexplained variance, beyond a limit.
_FREE_GAIN, _PRICE_OF_GAIN = 10.0, 0.05
_WHITE_ROWS = 200


class Fold(NamedTuple):
    """Runs of consecutive samples, as positions (steps, runs), padded where they are shorter."""

    positions: Positions
    real: Mask


@dataclass(frozen=True, eq=False)
class Trial:
    """The data and the limits under which candidates are compared.

    With `one_step`, models with feedback are judged without free runs.
    """

    samples: Samples
    folds: list[Fold]
    budget: int
    moments: Moments
    centre: Array
    least_ratio: float
    ratio: Array | None
    one_step: bool

    @classmethod
    def of(
        cls,
        samples: Samples,
        most: int,
        budget: int,
        space: SearchSpace,
        moments: Moments,
        least: float,
        one_step: bool,
    ) -> Self:
        """At most about `most` of the samples, in runs spread evenly over the records."""
        positions = np.sort(samples.positions)
        length = min(_RUN_LENGTH, -(-len(positions) // FOLDS))
        stretches = np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1)
        runs = [run for s in stretches for run in np.array_split(s, -(-len(s) // length))]
        count = min(len(runs), max(FOLDS, most * len(runs) // len(positions)))
        runs = [runs[at] for at in evenly(len(runs), count)]
        chosen = Samples(samples.u, samples.y, np.concatenate(runs)).compact(space.envelope)
        runs = np.split(chosen.positions, np.cumsum([len(run) for run in runs[:-1]]))
        parts = np.array_split(np.arange(count), min(FOLDS, count))
        folds = [_fold([runs[at] for at in part]) for part in parts]
        centre = moments.output_mean * space.standardise
        return cls(chosen, folds, budget, moments, centre, least, space.ratio, one_step)


class Score(NamedTuple):
    """A candidate at its best ratios.

    Attributes:
        errors: The mean squared error (folds, l), in free run if there is feedback.
        loss: The mean of its logarithm, and the price of needlessly large kernels.
        prior: The prior variance at which one-step error bars fit their errors.
        widening: The further factor that free-run error bars need.
        step_widening: That for one step. It is below 1 where the prior had to span the model.
    """

    errors: Array
    ratio: Array
    loss: float = np.inf
    prior: Array | None = None
    widening: Array | None = None
    step_widening: Array | None = None


def score(trial: Trial, regressors: Regressors, calibrate: bool = False) -> Score:
    with one_thread, np.errstate(over="ignore", invalid="ignore"):
        return _Validation(trial, regressors).score(calibrate)


def diverges(trial: Trial, regressors: Regressors) -> bool:
    """Whether errors grow in the free runs of the model that best predicts one step ahead."""
    with one_thread, np.errstate(over="ignore", invalid="ignore"):
        return _Validation(trial, regressors).diverges()


class _Solution(NamedTuple):
    """The regression of one output on all folds but one, for any ratio."""

    values: Array
    vectors: Array
    projected: Array

    def coordinates(self, ratios: Array) -> Array:
        return self.vectors @ (self.projected[:, None] / (self.values[:, None] + ratios))


class _Validation:
    def __init__(self, trial: Trial, regressors: Regressors) -> None:
        self.trial, self.regressors, self.degree = trial, regressors, regressors.structure.degree
        samples = trial.samples
        candidates = samples[evenly(len(samples), 2 * trial.budget)].rows(regressors)
        self.basis = bases.Basis.spanning([candidates] * self.degree, trial.budget)
        self.features, self.targets, self.outside, sizes = [], [], [], []
        for fold in trial.folds:
            held_out = Samples(samples.u, samples.y, fold.positions[fold.real])
            features, outside, size = self._features(held_out.rows(regressors))
            self.features.append(features)
            self.outside.append(outside)
            self.targets.append(held_out.targets - trial.centre)
            sizes.append(size)
        # The filter adds what the basis cannot represent to the noise. Its mean stands in for that.
        self.excess = float(np.concatenate(self.outside).mean())
        self.size = float(np.concatenate(sizes).mean())
        self.solutions = self._solve()
        self.white = self._features(self._white_rows())[0]
        self.runs_freely = bool(regressors.structure.feedback) and not trial.one_step

    def score(self, calibrate: bool) -> Score:
        errors, ratio = self._one_step()
        if self.runs_freely:
            errors, ratio = self._free_runs(ratio)
        errors = np.maximum(errors, (1e-14 * self.trial.moments.output_std) ** 2)
        result = Score(errors, ratio, float(self._losses(errors[:, None], ratio[None]).mean()))
        return self._calibrated(result) if calibrate else result

    def diverges(self) -> bool:
        samples = self.trial.samples
        weights = self._row_weights(0, self._one_step()[1][None])[0]
        return is_unstable(self._slopes(weights, samples[:_FOLLOWED].rows(self.regressors)))

    def _white_rows(self) -> Array:
        """Rows of the trial in which each lag of each input is shuffled on its own."""
        samples, structure = self.trial.samples, self.regressors.structure
        rows = samples[evenly(len(samples), _WHITE_ROWS)].rows(self.regressors)
        inputs = slice(1, 1 + structure.input_lags.size)
        rows[:, inputs] = np.random.default_rng(0).permuted(rows[:, inputs], axis=0)
        return rows

    def _losses(self, errors: Array, ratios: Array) -> Array:
        """The loss (ratios, l) of errors (folds, ratios, l)."""
        total = errors.mean(axis=0) + np.finfo(float).tiny
        variance = self.trial.moments.output_std**2
        outputs = [self.white @ part for part in self._coordinates(0, ratios)]
        gains = np.var(outputs, axis=1).T / variance
        excess = np.fmax(gains * (total / variance) / _FREE_GAIN, 1)
        return np.log(total) + _PRICE_OF_GAIN * np.log(excess)

    def _coordinates(self, fold: int, ratios: Array) -> list[Array]:
        """Each output's model (rows of the basis, ratios), fitted without this fold."""
        pairs = zip(self.solutions[fold], ratios.T, strict=True)
        return [solution.coordinates(column + self.excess) for solution, column in pairs]

    def _row_weights(self, fold: int, ratios: Array) -> Array:
        """The same models as weights (ratios, stored rows, l) of the stored rows' powers."""
        parts = self._coordinates(fold, ratios)
        return np.stack([self.basis.row_weights(part).T for part in parts], axis=-1)

    def _slopes(self, weights: Array, rows: Array) -> Array:
        """The derivatives (rows, l, Q l) of the outputs by the fed-back ones."""
        fed = weights.shape[1] * self.regressors.structure.feedback
        slopes = SumOfPowers(self.basis.rows[0], weights, self.degree).slopes(rows)
        return slopes[..., -fed:] * self.regressors.weights[-fed:]

    def _features(self, rows: Array) -> tuple[Array, Array, Array]:
        factors = [rows] * self.degree
        features, sizes = self.basis.coordinates(factors), bases.squared_norms(factors)
        return features, bases.leftover(sizes, features), sizes

    def _solve(self) -> list[list[_Solution]]:
        """A solution for each fold and output. Outputs with the same gaps share their matrix."""
        missing = np.isnan(np.concatenate(self.targets)).T
        solutions: list[dict[int, _Solution]] = [{} for _ in self.features]
        for outputs in partition(range(len(missing)), lambda output: missing[output].tobytes()):
            grams, sums = [], []
            for features, targets in zip(self.features, self.targets, strict=True):
                seen = ~np.isnan(targets[:, outputs[0]])
                known = features if seen.all() else features[seen]
                grams.append(known.T @ known)
                sums.append(known.T @ targets[seen][:, list(outputs)])
            whole_gram, whole_sum = sum(grams), sum(sums)
            for fold in reversed(range(len(grams))):
                values, vectors = eigh(whole_gram - grams.pop())
                projected = vectors.T @ (whole_sum - sums[fold])
                for output, column in zip(outputs, projected.T, strict=True):
                    solutions[fold][output] = _Solution(np.abs(values), vectors, column)
        return [[fold[output] for output in sorted(fold)] for fold in solutions]

    def _one_step(self) -> tuple[Array, Array]:
        """The errors (folds, l) at the best ratio for each output, and those ratios."""
        outputs = np.arange(len(self.trial.centre))
        ratios = self._allowed(np.outer(_RATIOS * self.size, np.ones(len(outputs))))
        errors = np.empty((len(self.features), *ratios.shape))
        for fold, (features, targets) in enumerate(zip(self.features, self.targets, strict=True)):
            for output, part in enumerate(self._coordinates(fold, ratios)):
                errors[fold, :, output] = _mean_square(features @ part - targets[:, [output]])
        losses = self._losses(errors, ratios)
        shared = _cautious_best(losses.mean(axis=1))
        own = np.array([_cautious_best(column) for column in losses.T])
        # Outputs with one ratio share a covariance, which is worth a little accuracy.
        best = np.where(losses[shared] <= losses[own, outputs] + _WORTH_SHARING, shared, own)
        return errors[:, best, outputs], ratios[best, outputs]

    def _free_runs(self, one_step_ratio: Array) -> tuple[Array, Array]:
        """Many models that predict one step well blow up when they are fed their own outputs."""
        ratios = self._allowed(np.outer(_FREE_RUN_FACTORS, one_step_ratio))
        folds = range(len(self.features))
        errors = np.stack([_mean_square(self._run(fold, ratios)[0], (0, 1)) for fold in folds])
        best = _cautious_best(self._losses(errors, ratios).mean(axis=1))
        return errors[:, best], ratios[best]

    def _run(self, fold: int, ratios: Array) -> tuple[Array, Array, Array]:
        """A fold's runs at each ratio: errors (steps, runs, ratios, l), rows, and row weights."""
        trial, stored = self.trial, self.basis.rows[0]
        positions, real = trial.folds[fold]
        chosen = evenly(real.shape[1], _MOST_RUNS_PER_FOLD * _RUN_LENGTH // len(real))
        positions, real = positions[:, chosen], real[:, chosen]
        steps, runs = positions.shape
        weights, reach = self._row_weights(fold, ratios), RUNAWAY * trial.moments.output_std
        low, high = trial.moments.output_mean - reach, trial.moments.output_mean + reach

        def outputs_at(rows: Array) -> Array:
            powers = power(rows @ stored.T, self.degree).reshape(len(ratios), runs, -1)
            return np.fmax(np.fmin((powers @ weights) + trial.centre, high), low).reshape(
                -1, len(low)
            )

        u, y = trial.samples.u, trial.samples.y
        rows = self.regressors.rows(u, y, positions.ravel()).reshape(steps, runs, -1)
        rows = np.tile(rows, (1, len(ratios), 1))
        lags = np.arange(1, self.regressors.structure.feedback + 1)
        past = np.tile(y[positions[0][:, None] - lags].reshape(runs, -1), (len(ratios), 1))
        simulated = free_run(outputs_at, rows, self.regressors, past)
        simulated = simulated.reshape(steps, len(ratios), runs, -1).swapaxes(1, 2)
        measured = np.where(real[..., None], y[positions], np.nan)
        return simulated - measured[:, :, None], rows, weights

    def _calibrated(self, result: Score) -> Score:
        """Size the error bars so that they fit the errors on the held-out folds."""
        ratio, scaled = result.ratio, []
        least = (1e-12 * self.trial.moments.output_std) ** 2 / self.size
        for fold, (features, targets) in enumerate(zip(self.features, self.targets, strict=True)):
            mean = np.hstack(self._coordinates(fold, ratio[None]))
            variances = self._variances(fold, features, self.outside[fold], ratio)
            scaled.append((features @ mean - targets) / np.sqrt(variances))
            # Data without noise leaves no errors to go by, yet the prior must span the model.
            least = np.maximum(least, 0.25 * np.mean(mean**2, axis=0))
        matched = np.maximum(matching_deviation(scaled) ** 2, 1e-12 * least)
        prior = np.maximum(matched, least) if self.trial.ratio is None else matched
        if not self.runs_freely:
            # Where the prior was raised, the noise must not rise with it.
            ratio = self._allowed((ratio * (matched / prior))[None])[0]
            return result._replace(ratio=ratio, prior=prior, widening=np.ones_like(prior))
        scaled = [self._scaled_run_errors(fold, ratio, prior) for fold in range(len(scaled))]
        return result._replace(
            prior=prior, widening=matching_deviation(scaled), step_widening=np.sqrt(matched / prior)
        )

    def _scaled_run_errors(self, fold: int, ratio: Array, prior: Array) -> Array:
        errors, rows, weights = self._run(fold, ratio[None])
        steps, runs, _, outputs = errors.shape
        rows, fed = rows.reshape(steps * runs, -1), outputs * self.regressors.structure.feedback
        slopes = self._slopes(weights[0], rows)
        fresh = prior * self._variances(fold, *self._features(rows)[:2], ratio)
        spread = ErrorSpread(np.zeros((runs, fed)), self.trial.moments.output_std)
        variances = spread.through(
            slopes.reshape(steps, runs, outputs, fed), fresh.reshape(steps, runs, outputs)
        )
        return (errors[:, :, 0] / np.sqrt(variances)).reshape(-1, outputs)

    def _variances(self, fold: int, features: Array, outside: Array, ratio: Array) -> Array:
        """What the filter would predict for held-out rows, noise included: (m, l)."""
        columns, rotated = [], {}
        for (values, vectors, _), noise in zip(self.solutions[fold], ratio, strict=True):
            if id(vectors) not in rotated:
                rotated[id(vectors)] = (features @ vectors) ** 2
            total = noise + self.excess
            columns.append(rotated[id(vectors)] @ (total / (values + total)) + outside + noise)
        return np.stack(columns, axis=1)

    def _allowed(self, ratios: NDArray[np.floating]) -> Array:
        wanted = ratios if self.trial.ratio is None else self.trial.ratio[None]
        return np.maximum(wanted, self.trial.least_ratio * self.size)


def _fold(runs: list[Positions]) -> Fold:
    steps, lengths = np.arange(max(map(len, runs)))[:, None], np.array([len(run) for run in runs])
    starts = np.array([run[0] for run in runs])
    return Fold(starts + np.minimum(steps, lengths - 1), steps < lengths)


def _mean_square(errors: Array, axis: int | tuple[int, ...] = 0) -> Array:
    """Over the errors that are not missing."""
    count = np.sum(~np.isnan(errors), axis=axis)
    return np.nansum(errors**2, axis=axis) / np.maximum(count, 1)


def _cautious_best(losses: Array) -> int:
    """The largest ratio that is as good as the best, to within a fraction of a percent."""
    return int(np.flatnonzero(losses <= losses.min() + 0.002)[-1])
