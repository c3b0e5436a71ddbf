"""What `mpo` and `downdate` have in common: the mean is an MPS, and C is an MPO."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.kalman import equations
from tnkf_graph.kalman.forms.protocol import (
    Correction,
    Covariance,
    Digits,
    Forecast,
    Operator,
    Sizes,
)
from tnkf_graph.kalman.rows import Rows
from tnkf_graph.kalman.variance_error import VarianceError
from tnkf_graph.kalman.workspace import Workspace
from tnkf_graph.networks import algebra
from tnkf_graph.networks.chains import (
    MPO,
    MPS,
    Cores,
    bonds_of,
    cores_of,
    dims_of,
    identity_cores,
    numbers_in,
    stack,
)
from tnkf_graph.networks.labels import OUTPUT
from tnkf_graph.networks.linalg import ROUND_OFF, norm
from tnkf_graph.networks.products import Equation


@dataclass(frozen=True, eq=False)
class ChainBelief:
    mean: MPS
    covariance: Covariance
    error: VarianceError

    @classmethod
    def of(cls, mean: MPS, covariance: Covariance) -> Self:
        """A belief that is taken to be exact."""
        total = abs(covariance.trace())
        total = total if math.isfinite(total) else 0.0
        return cls(mean, covariance, VarianceError(total, total))

    def select(self, outputs: Sequence[int]) -> Self:
        return replace(self, mean=selected(self.mean, outputs))

    def predict(self, transition: Operator, noise: Operator, work: Workspace) -> Self:
        mean = moved("M", self.mean, OUTPUT, transition, work)
        covariance = self.covariance.predict(transition, noise, work)
        added = math.prod(dims_of(mean), start=noise) if isinstance(noise, float) else trace(noise)
        error = self.error.predicted(covariance.trace(), added, covariance.rounding_error(work))
        return type(self)(mean, covariance, error)

    def shifted(self, term: Cores, work: Workspace) -> Self:
        return replace(self, mean=mean_plus(self.mean, term, work))

    def forecast(self, rows: Rows, observed: Mask, work: Workspace) -> Forecast:
        mean = work.value(equations.innovation(rows.tucker, self.mean))
        covariance, resolution = self.covariance.project(rows, work)
        return Forecast(
            mean, covariance, resolution, lambda z, zv, _: self.corrected(rows, z, zv, work)
        )

    def corrected(
        self, rows: Rows, whitener: Array, white_innovation: Array, work: Workspace
    ) -> Correction:
        covariance, factor = self.covariance.condition(rows, whitener, work)
        first, *tail = cores_of(factor.stack)
        explained = norm(first) * norm(first)
        error = self.error.updated(covariance.trace(), explained, covariance.rounding_error(work))
        gain = equations.gain(factor, whitener)
        work.equations.append(gain)
        change = [work.first_core(equations.mean_update(factor, white_innovation)), *tail]
        belief = ChainBelief(mean_plus(self.mean, change, work), covariance, error)
        return Correction(belief, partial(_gain, gain, tail), factor)

    def marginals(self, factors: list[Array], work: Workspace) -> tuple[Array, Array]:
        mean = work.value(equations.row_kronecker_times(factors, self.mean))
        return mean, self.covariance.variances(factors, work)

    def entries(self, digits: Digits, work: Workspace) -> tuple[Array, Array]:
        mean = algebra.entries(cores_of(self.mean), digits)
        return mean, self.covariance.diagonal_entries(digits)

    def total_variance(self) -> float:
        return self.covariance.trace()

    def variance_error(self) -> float:
        return self.error.relative

    def mean_cores(self, work: Workspace) -> Cores:
        return cores_of(self.mean)

    def covariance_cores(self, work: Workspace) -> Cores:
        return self.covariance.cores(work)

    def sizes(self) -> Sizes:
        sizes = self.covariance.sizes()
        numbers = sizes.numbers + numbers_in(self.mean)
        return sizes._replace(mean_bonds=bonds_of(self.mean), numbers=numbers)


def _gain(gain: Equation, tail: Cores) -> Cores:
    return [gain.core(0, None, "left", "auto"), *tail]


def selected(mean: MPS, outputs: Sequence[int]) -> MPS:
    first, *others = cores_of(mean)
    return stack([first[list(outputs)], *others], "M", OUTPUT)


def mean_plus(mean: MPS, term: Cores, work: Workspace) -> MPS:
    return stack(work.round("M", algebra.added(cores_of(mean), term)), "M", OUTPUT)


def moved(name: str, vectors: MPS, lead: str, transition: Operator, work: Workspace) -> MPS:
    """A times a stack. A right-canonical stack stays so."""
    equation = equations.moved(name, vectors, lead, transition)
    if isinstance(transition, float):
        return stack([work.first_core(equation), *cores_of(vectors)[1:]], name, lead)
    return stack(work.round(name, work.chain(equation)), name, lead)


def propagated(
    name: str, covariance: MPO, transition: Operator, noise: Operator, work: Workspace
) -> Cores:
    """A P Aᵀ + W, rounded and symmetric."""
    equation = equations.predicted_covariance(name, covariance, transition)
    if isinstance(transition, float):
        cores = [work.first_core(equation), *cores_of(covariance)[1:]]
    else:
        cores = work.chain(equation)
    if not isinstance(noise, float) or noise:
        cores = algebra.added(cores, operator_cores(noise, dims_of(covariance)))
    cores = work.round(name, cores)
    # Updates damp errors in P but never its asymmetry, which an unstable A makes grow.
    if algebra.asymmetry(cores) > max(work.options.rounding.tol, 1e-12):
        cores = work.round(name, algebra.symmetrised(cores))
    return cores


def operator_cores(value: Operator, dims: Sequence[int]) -> Cores:
    return identity_cores(dims, value) if isinstance(value, float) else cores_of(value)


def diagonal_entries(covariance: MPO, digits: Digits) -> Array:
    return algebra.entries(algebra.diagonal(cores_of(covariance)), digits)[:, 0]


def trace(covariance: MPO) -> float:
    return float(np.sum(algebra.entry_sum(algebra.diagonal(cores_of(covariance)))))


def resolution(blur: float) -> float:
    """The smallest variance that stands out of the rounding errors, relative to the prior's.

    Coarse rounding counts only in part. It is reported in its own right, and must not make an
    honest noise-free measurement look like a contradiction.
    """
    return 8 * ROUND_OFF + min(blur, 1e-9)
