"""Scoring one candidate prior by cross-validation.

The filter's two real rows a sample are one complex row, and regression on that takes half the
arithmetic. Outputs have a power of 1 here, and the prior a variance of 1.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from tnkf_graph.arrays import Array, ComplexArray
from tnkf_graph.kalman.forms.basis import IN_SPAN, JITTER
from tnkf_graph.networks.linalg import one_thread
from tnkf_graph.volterra.baseband.factors import Factoring, telling
from tnkf_graph.volterra.folds import Folds, period_of
from tnkf_graph.volterra.full.polynomial import power
from tnkf_graph.volterra.regressors import Moments, Regressors, Samples, Structure, evenly
from tnkf_graph.volterra.signals import as_complex, as_parts
from tnkf_graph.volterra.simulation import matching_deviation

# Ratios of noise to prior, relative to a row's mean squared norm, in half decades.
_FIRST_STEP, _HIGHEST_STEP = -6, 4
# The most variance that a prior may give the output, beside the output's own. A wider one only
# undoes weights that are too steep, and leaves a mean of huge terms that cancel.
_WIDEST_PRIOR = 100.0
_MOST_CALIBRATED = 1000  # samples of each fold


@dataclass(frozen=True, eq=False)
class Trial:
    """The data and the limits under which candidates are compared.

    Attributes:
        folds: The samples that are held out together.
        rows: The most complex rows that are stored.
        ratio: The ratio of each output's noise to its prior, if the user has fixed it.
    """

    folds: list[Samples]
    rows: int
    moments: Moments
    least_ratio: float
    ratio: Array | None


def folds_of(samples: Samples, envelope: Structure, most: int) -> list[Samples]:
    """At most `most` of the samples, by the stretch of time or of a period that they lie in."""
    usable = np.zeros(len(samples.u), bool)
    usable[samples.positions] = True
    labels = Folds.of(usable, period_of(samples.u)).labels
    # Neighbours in an oversampled signal say much the same, so scattered samples say most.
    chosen = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(usable))[:most])
    return [
        Samples(samples.u, samples.y, chosen[labels[chosen] == label]).compact(envelope)
        for label in np.unique(labels[chosen])
    ]


class Score(NamedTuple):
    """For each output: the held-out NMSE, its best ratio, and the prior that fits the errors."""

    nmse: Array
    ratio: Array
    prior: Array

    @property
    def loss(self) -> float:
        return float(np.log(self.nmse).mean())


def score(
    trial: Trial, regressors: Regressors, factoring: Factoring, calibrate: bool = False
) -> Score:
    with one_thread:
        factors = [factoring(fold.rows(regressors)) for fold in trial.folds]
        basis = _Basis(factors, regressors.structure.degree, trial.rows)
        features = [basis.coordinates(*pair) for pair in factors]
        sizes = [basis.sizes(*pair) for pair in factors]
        unit = np.sqrt(2) * trial.moments.output_std
        targets = [as_complex(fold.targets / unit) for fold in trial.folds]
        results = []
        for output in range(targets[0].shape[1]):
            regression = _Regression(features, sizes, [part[:, output] for part in targets])
            given = None if trial.ratio is None else trial.ratio[2 * output]
            ratio = regression.best_ratio(trial.least_ratio, given)
            prior = 1.0
            if calibrate:
                matched, prior = regression.priors(ratio)
                if given is None:  # where the prior is raised, the noise must not rise with it
                    ratio = max(ratio * matched / prior, trial.least_ratio * regression.size)
                else:
                    prior = matched
            results.append((regression.error(ratio), ratio, prior))
    return Score(*np.transpose(results))


class _Basis:
    """The square-root form's stored rows, which are chosen by a pivoted Cholesky factorisation."""

    def __init__(self, factors: list[tuple[ComplexArray, Array]], degree: int, most: int) -> None:
        x, e = map(np.concatenate, zip(*factors, strict=True))
        candidates, self.degree = telling(np.vecdot(e, e), 2 * most), degree
        self.x, self.e = x[candidates], e[candidates]
        gram = self._overlap(self.x, self.e)
        gram[np.diag_indices(len(gram))] *= 1 + JITTER
        least = IN_SPAN * gram.diagonal().real.mean()
        packed, order, rank, _ = lapack.zpstrf(gram, tol=least, lower=True)
        kept = order[: min(rank, most)] - 1
        self.triangle = np.asfortranarray(np.tril(packed[: len(kept), : len(kept)]))
        self.x, self.e = self.x[kept], self.e[kept]

    def sizes(self, x: ComplexArray, e: Array) -> Array:
        return np.vecdot(x, x).real * power(np.vecdot(e, e), self.degree - 1)

    def coordinates(self, x: ComplexArray, e: Array) -> ComplexArray:
        if not len(self.x):  # the input is 0 throughout
            return np.zeros((len(x), 1), complex)
        overlap = self._overlap(x, e)
        return blas.ztrsm(1.0, self.triangle.conj(), overlap.T, lower=True, overwrite_b=True).T

    def _overlap(self, x: ComplexArray, e: Array) -> ComplexArray:
        overlap = x @ self.x.conj().T
        if self.degree > 1:
            overlap *= power(e @ self.e.T, self.degree - 1)
        return overlap


class _Fold(NamedTuple):
    """The held-out rows, and the normal equations of all the others."""

    features: ComplexArray
    outside: Array
    targets: ComplexArray
    gram: ComplexArray
    sums: ComplexArray


class _Regression:
    """One output, learnt from all folds but one and tested on that, for any ratio."""

    def __init__(
        self, features: list[ComplexArray], sizes: list[Array], targets: list[ComplexArray]
    ) -> None:
        folds = []
        for rows, size, values in zip(features, sizes, targets, strict=True):
            if not (seen := ~np.isnan(values)).all():
                rows, size, values = rows[seen], size[seen], values[seen]
            if len(values):
                outside = np.maximum(size - np.vecdot(rows, rows).real, 0)
                gram = blas.zherk(1.0, rows.T, lower=True).conj()
                folds.append(_Fold(rows, outside, values, gram, (values.conj() @ rows).conj()))
        gram, sums = sum(fold.gram for fold in folds), sum(fold.sums for fold in folds)
        self.folds = [fold._replace(gram=gram - fold.gram, sums=sums - fold.sums) for fold in folds]
        self.size = float(np.concatenate(sizes).mean()) or 1.0
        # The filter adds what the basis cannot represent to the noise. Its mean stands in for that.
        self.excess = float(np.mean([fold.outside.mean() for fold in folds] or [0.0]))
        self._errors: dict[float, float] = {}

    def best_ratio(self, least: float, given: float | None) -> float:
        """Downhill from a usual ratio. A smaller one must be clearly better."""

        def ratio(step: int) -> float:
            return max(10 ** (step / 2), least) * self.size

        if given is not None:
            return max(given, least * self.size)

        def is_better(lower: int) -> bool:
            error = self.error(ratio(lower))
            is_plausible = error <= _WIDEST_PRIOR * ratio(lower) / self.size
            return is_plausible and error < 0.998 * self.error(ratio(step))

        step = _FIRST_STEP
        while step < _HIGHEST_STEP and self.error(ratio(step + 1)) <= self.error(ratio(step)):
            step += 1
        while is_better(step - 2):
            step -= 2
        if is_better(step - 1):
            step -= 1
        return ratio(step)

    def error(self, ratio: float) -> float:
        if ratio not in self._errors:
            errors = [
                fold.features @ self._solved(fold, ratio)[1] - fold.targets for fold in self.folds
            ]
            squares = np.abs(np.concatenate(errors or [np.ones(1, complex)])) ** 2
            self._errors[ratio] = max(float(squares.mean()), 1e-28)
        return self._errors[ratio]

    def priors(self, ratio: float) -> tuple[float, float]:
        """The prior at which error bars fit held-out errors, and one that spans the model too."""
        scaled, least = [np.empty((0, 1))], 1e-24 / self.size
        for fold in self.folds:
            triangle, mean = self._solved(fold, ratio)
            some = evenly(len(fold.targets), _MOST_CALIBRATED)
            rows = fold.features[some]
            spread = solve_triangular(triangle, rows.conj().T, lower=True).T
            variances = (ratio + self.excess) * np.vecdot(spread, spread).real
            errors = (rows @ mean - fold.targets[some]) / np.sqrt(
                variances + fold.outside[some] + ratio
            )
            scaled.append(as_parts(errors[:, None]).reshape(-1, 1))
            # Data without noise leaves no errors to go by.
            least = max(least, 0.125 * float(np.mean(np.abs(mean) ** 2)))
        matched = max(float(matching_deviation(scaled)[0]) ** 2, 1e-12 * least)
        return matched, max(matched, least)

    def _solved(self, fold: _Fold, ratio: float) -> tuple[ComplexArray, ComplexArray]:
        """The Cholesky factor of the normal equations, and their solution."""
        ridge, failed = ratio + self.excess, True
        while failed:  # round-off in a huge matrix can outweigh a tiny ridge
            matrix = np.array(fold.gram, order="F")
            matrix[np.diag_indices(len(matrix))] += ridge
            triangle, failed = lapack.zpotrf(matrix, lower=True, overwrite_a=True)
            ridge *= 10
        return triangle, lapack.zpotrs(triangle, fold.sums, lower=True)[0]
