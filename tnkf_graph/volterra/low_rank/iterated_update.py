"""The iterated Kalman update of a low-rank model, with a whole record as its measurement.

C is the Jacobian of the free run and V its error. In information form the stretches add up, so
memory does not grow with the record. Levenberg–Marquardt damping keeps each iterate downhill.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.linalg import lapack

from tnkf_graph.arrays import Array
from tnkf_graph.networks.labels import ROW
from tnkf_graph.networks.linalg import eigh, one_thread
from tnkf_graph.networks.products import Equation, Operand
from tnkf_graph.volterra.low_rank import loops
from tnkf_graph.volterra.low_rank.branches import Branches
from tnkf_graph.volterra.low_rank.stretches import Stretches

COEFFICIENT = "θ"
_SAMPLES_PER_JOB = 16_384
_LEAST_NOISE = 1e-20  # a variance, in standardised units
# The prior's precision for the weights of a and of each w_j; for Chebyshev coefficient k it is
# (k / 2) to the power. Errors count as if every so many were one, since they are seldom white.
_LINEAR_PRECISION, _FILTER_PRECISION, _ROUGHNESS_POWER, _CORRELATED = 2.0, 0.1, 8.0, 20.0
_FADING = 1.5  # the logarithm of how far the prior's deviation falls over a long memory
_FAINTEST = 1e-2  # of the strongest direction of the rows: weaker ones are not whitened fully
_DAMPING, _CORRECTIONS = 1e-5, 3


def precision_equation(jacobian: Array) -> Equation:
    operands = (
        Operand.matrix("C", jacobian, ROW, COEFFICIENT),
        Operand.matrix("C'", jacobian, ROW, COEFFICIENT + "'"),
    )
    return Equation("P", "P⁻¹ = P₀⁻¹ + [Cᵀ C] / R", operands, (COEFFICIENT, COEFFICIENT + "'"))


def mean_equation(jacobian: Array, errors: Array) -> Equation:
    operands = (Operand.matrix("C", jacobian, ROW, COEFFICIENT), Operand.matrix("V", errors, ROW))
    return Equation("M", "M⁺ = M + P ([Cᵀ V] / R − P₀⁻¹ M)", operands, (COEFFICIENT,))


class Information(NamedTuple):
    """Cᵀ C, Cᵀ V, Vᵀ V, and the number of rows."""

    precision: Array
    weighted: Array
    squares: float
    rows: int

    @property
    def noise(self) -> float:
        return max(self.squares / max(self.rows, 1), _LEAST_NOISE)


class Problem:
    """Stretches to learn from, and the coordinates in which filters move.

    Attributes:
        natural: (n, n′). A filter is a combination of these columns, with independent priors.
        coordinates: (n, n′). A filter times this is that combination.
        whitener: (n′, n′). Neighbouring lags are nearly alike, so steps are taken along these
            combinations, in which they are not.
        pace: The size of what the linear part must give: 1, or that of an integral's changes.
    """

    def __init__(self, stretches: Stretches, integrating: bool, n_jobs: int | None = 1) -> None:
        self.stretches, self.integrating, self.n_jobs = stretches, integrating, n_jobs
        width, lags = stretches.structure.width(1), stretches.structure.feedback
        self.natural, self.pace = np.eye(width, width - integrating), 1.0
        if integrating:  # the past enters through its differences alone
            self.natural[width - lags :, width - lags :] -= np.eye(lags, lags - 1, k=-1)
            squares = sum(np.sum(np.diff(b.rows[:, -lags:]) ** 2, axis=0) for b in stretches)
            self.natural[:, width - lags :] /= np.sqrt(squares / len(stretches)).clip(1e-9)
            changes = sum(np.sum((b.targets - b.rows[:, -lags])[b.scored] ** 2) for b in stretches)
            self.pace = float(np.sqrt(changes / len(stretches)).clip(1e-9, 1))
        memory, inputs = stretches.structure.input_lags.shape
        fading = np.exp(-_FADING * np.arange(memory) / max(memory, 10))
        self.natural[:, 1 : 1 + memory * inputs] *= fading.repeat(inputs)
        self.coordinates = np.linalg.lstsq(self.natural, np.eye(width))[0].T
        features = (batch.rows @ self.natural for batch in stretches)
        self.gram = np.sum([part.T @ part for part in features], axis=0) / len(stretches)
        self.whitener = np.eye(len(self.gram))
        if len(self.gram) > 1:
            values, vectors = eigh(self.gram[1:, 1:])
            self.whitener[1:, 1:] = vectors / np.sqrt(
                values.clip(0) + _FAINTEST * values[-1] + 1e-12
            )
        self.basis = self.natural @ self.whitener

    def information(self, branches: Branches) -> Information:
        return Information(*self._summed(_information, branches, self.basis))

    def squares(self, branches: Branches) -> float:
        return self._summed(_squares, branches)[0]

    def expanded(self, branches: Branches, step: Array) -> Array:
        """Steps (P′, ...) along the basis, as changes (P, ...) of the coefficients."""
        count = len(branches.filters) * self.basis.shape[1]
        filters = self.basis @ step[:count].reshape(len(branches.filters), self.basis.shape[1], -1)
        return np.concatenate([filters.reshape(-1, *step.shape[1:]), step[count:]])

    def gauges(self, branches: Branches) -> Array:
        """Unit steps along the basis that only shift or stretch a branch's argument."""
        width = len(self.whitener)
        filters = np.linalg.solve(self.whitener, (branches.filters @ self.coordinates).T).T
        steps = np.zeros((branches.rank, 2, len(filters) * width + branches.curves.size))
        for j, weights in enumerate(filters[1:, 1:], start=1):
            steps[j - 1, 0, j * width] = 1.0
            steps[j - 1, 1, j * width + 1 : (j + 1) * width] = weights / (
                np.linalg.norm(weights) or 1
            )
        return steps.reshape(-1, steps.shape[2])

    def ranges(self, branches: Branches) -> tuple[Array, Array]:
        """The least and the greatest value of each argument."""
        low, high = np.full((2, 1 + branches.rank), [[np.inf], [-np.inf]])
        for batch in self.stretches:
            arguments = batch.run(branches)[0].arguments
            low, high = np.fmin(low, arguments.min(axis=0)), np.fmax(high, arguments.max(axis=0))
        return low, high

    def _summed(self, function: Callable[..., tuple[Any, ...]], *arguments: Any) -> Any:
        if self.stretches.is_short:
            return function(self.stretches, *arguments)
        jobs = (delayed(function)(p, *arguments) for p in self.stretches.parts(_SAMPLES_PER_JOB))
        return _total(Parallel(self.n_jobs, return_as="generator")(jobs))


class Prior:
    """Zero means, and curves that are the smoother the higher their coefficient.

    Attributes:
        precision: P₀⁻¹ R, along the problem's basis.
    """

    def __init__(self, problem: Problem, branches: Branches, information: Information) -> None:
        self._problem, width = problem, len(problem.gram)
        # Feedback amplifies every curve as it does the constant.
        gain = information.precision[0, 0] / max(information.rows, 1)
        roughness = (np.arange(2, branches.structure.degree + 1) / 2) ** _ROUGHNESS_POWER
        filters = np.array(
            [_LINEAR_PRECISION / problem.pace**2] + [_FILTER_PRECISION] * branches.rank
        )
        curves = np.tile(max(gain, 1e-3) * roughness, branches.rank)
        self.noise = _CORRELATED * information.noise
        self._weights = self.noise * np.concatenate([filters.repeat(width), curves])
        self.precision, metric = np.diag(self._weights), problem.whitener.T @ problem.whitener
        for at in range(0, len(filters) * width, width):
            self.precision[at : at + width, at : at + width] = self._weights[at] * metric
        # The output's offset only makes up for those of the curves, which may be large.
        self._weights[0] = self.precision[0, 0] = 0.01 * self._weights[0]

    def penalty(self, branches: Branches) -> float:
        return float(self._weights @ self._state(branches) ** 2)

    def pull(self, branches: Branches) -> Array:
        """−P₀⁻¹ R M, along the problem's basis."""
        pull, whitener = -self._weights * self._state(branches), self._problem.whitener
        count = len(branches.filters) * len(whitener)
        pull[:count] = (pull[:count].reshape(-1, len(whitener)) @ whitener).ravel()
        return pull

    def _state(self, branches: Branches) -> Array:
        filters = branches.filters @ self._problem.coordinates
        return np.concatenate([filters, branches.curves], axis=None)


def iterate(
    branches: Branches, problem: Problem, iterations: int, tolerance: float = 2e-3
) -> Branches:
    """The model after that many updates, or once they lower the cost by less than `tolerance`."""
    damping = _DAMPING
    for _ in range(iterations):
        information = problem.information(branches)
        prior = Prior(problem, branches, information)
        cost = information.squares + prior.penalty(branches)
        if not math.isfinite(cost + information.precision.trace()):
            break
        update = _Update(branches, problem, information, prior, cost)
        for _ in range(12):
            trial, lower = update.damped(damping)
            if lower < cost:
                break
            damping *= 6
        else:
            break
        branches, damping = trial, damping / 8
        if branches.reach > 1:
            branches = branches.rescaled(*problem.ranges(branches), branches.structure.degree)
        if lower > cost * (1 - tolerance) and damping < _DAMPING:
            break
    return branches


class _Update:
    """One update, linearised at `start`."""

    def __init__(
        self, start: Branches, problem: Problem, information: Information, prior: Prior, cost: float
    ) -> None:
        self.start, self.problem, self.information = start, problem, information
        self.prior, self.cost, self.pull = prior, cost, prior.pull(start)
        self.scale = information.precision.diagonal() + prior.precision.diagonal()
        self.runs = []
        for batch in problem.stretches if problem.stretches.is_short else ():
            run = batch.run(start)[0]
            self.runs.append((batch, run, start.curve_partials(run.arguments)))

    def damped(self, damping: float) -> tuple[Branches, float]:
        """The updated model and its cost.

        The cost's valleys are narrow and bent. So the update is repeated with the same C and the
        errors at the new point, which follows the bend at a small part of the price of a new C.
        """
        restraint = self.prior.precision + np.diag(damping * self.scale)
        pull = self.pull + self.information.weighted
        total = self.information.precision + restraint
        triangle, step, failed = lapack.dposv(total.T, pull, overwrite_a=True)
        best, least = self.start, math.inf
        for _ in range(0 if failed else 1 + _CORRECTIONS):
            trial = self.start.moved(self.problem.expanded(self.start, step))
            errors = [batch.run(trial)[1] for batch, _, _ in self.runs]
            squares = sum(float(e @ e) for e in errors) if errors else self.problem.squares(trial)
            if not (cost := squares + self.prior.penalty(trial)) < least:
                break
            best, gain, least = trial, least - cost, cost
            if not errors or gain < 0.2 * abs(self.cost - cost):
                break
            step += lapack.dpotrs(triangle, self.pull + self._weighted(errors) - restraint @ step)[
                0
            ]
        return best, least

    def _weighted(self, errors: list[Array]) -> Array:
        """Cᵀ V without C, by running the errors backwards through the feedback."""
        filters, curves = np.zeros_like(self.start.filters), np.zeros(self.start.curves.size)
        for (_, run, partials), error in zip(self.runs, errors, strict=True):
            pushes = loops.adjoint(error, run.slopes, run.starts)
            weights = run.gains.T * pushes
            filters += np.hstack([weights @ run.inputs, weights @ run.lagged])
            curves += pushes @ partials
        return np.concatenate([filters @ self.problem.basis, curves], axis=None)


def _information(stretches: Stretches, branches: Branches, basis: Array) -> tuple[Any, ...]:
    def terms() -> Iterable[tuple[Any, ...]]:
        for batch in stretches:
            run, errors = batch.run(branches)
            jacobian = branches.jacobian(run, basis)[branches.structure.feedback :]
            jacobian[~batch.scored] = 0.0
            weighted = mean_equation(jacobian, errors).value()
            yield (
                precision_equation(jacobian).value(),
                weighted,
                errors @ errors,
                batch.scored.sum(),
            )

    with one_thread, np.errstate(all="ignore"):
        return _total(terms())


def _squares(stretches: Stretches, branches: Branches) -> tuple[float]:
    with one_thread, np.errstate(all="ignore"):
        return (sum(float(np.sum(batch.run(branches)[1] ** 2)) for batch in stretches),)


def _total(terms: Iterable[tuple[Any, ...]]) -> tuple[Any, ...]:
    total: tuple[Any, ...] = ()
    for term in terms:
        total = tuple(a + b for a, b in zip(total, term, strict=True)) if total else term
    return total
