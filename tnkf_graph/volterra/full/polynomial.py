"""A filter's mean as the polynomial that it stands for: values, slopes and kernels."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.convert.svd import tt_svd
from tnkf_graph.kalman.equations import row_kronecker_times
from tnkf_graph.kalman.filter import KalmanFilter
from tnkf_graph.kalman.forms.basis import joined
from tnkf_graph.kalman.forms.sqrt import SqrtBelief
from tnkf_graph.limits import check_allocation
from tnkf_graph.networks.chains import Cores, cores_of, stack
from tnkf_graph.networks.labels import OUTPUT, ROW, STORED_ROW, SUMMED
from tnkf_graph.networks.products import Equation, Operand
from tnkf_graph.networks.rounding import Rounding
from tnkf_graph.volterra.kernels import KERNEL_REMEDY, row_products, summed_powers
from tnkf_graph.volterra.regressors import evenly

_CANCELLATION = 2e4  # of the terms' size to their sum's: up to this, 11 digits are left
_MOST_SUMMED, _PROBES = 300_000, 32


class Polynomial(Protocol):
    def __call__(self, rows: Array) -> Array:
        """The outputs (m, l) at the regressor rows (m, n), without a contraction's overhead."""

    def equation(self, rows: Array) -> Equation:
        """The same product as a named network."""

    def slopes(self, rows: Array) -> Array:
        """The derivatives (m, l, n) of the outputs by the entries of each row."""

    def terms(self, order: int, origin: Array, weights: Array) -> Array:
        """The terms of one order in x, as (l, (n − 1)^order), for rows origin + (0, weights x)."""


def polynomial_of(kf: KalmanFilter) -> Polynomial:
    """The mean in its own form where it can be, since an MPS of `sqrt`'s may be very large."""
    if (stored := weighted_rows(kf)) is None:
        return TrainPolynomial(cores_of(kf.mean))
    rows, weights = stored
    # In a model that was kept linear, the later sites hold the constant alone.
    return SumOfPowers(rows[0], weights, len(rows) if rows[-1][:, 1:].any() else 1)


def without_cancellation(mean: Polynomial) -> Polynomial:
    """The same polynomial, with its stored rows summed once if their terms cancel each other.

    Otherwise every evaluation loses those digits anew, and two ways to compute it disagree.
    """
    if not isinstance(mean, SumOfPowers) or not len(mean.stored):
        return mean
    (count, width), outputs = mean.stored.shape, mean.weights.shape[1]
    if outputs * width**mean.degree > _MOST_SUMMED:
        return mean
    powers = power(mean.stored[evenly(count, _PROBES)] @ mean.stored.T, mean.degree)
    terms, sums = np.abs(powers) @ np.abs(mean.weights), np.abs(powers @ mean.weights)
    cancellation = float(np.max(terms.sum(axis=0) / sums.sum(axis=0).clip(1e-300)))
    if not cancellation > _CANCELLATION:
        return mean
    state = summed_powers(mean.weights, mean.stored, mean.degree)
    if mean.degree == 1:
        return SumOfPowers(state, np.eye(outputs), 1)
    # What is rounded away is the sum's own round-off, which would double the bonds.
    rounding = Rounding(min(1e-16 * cancellation, 1e-10), None)
    return TrainPolynomial(tt_svd(state, [width] * mean.degree, rounding).cores)


def weighted_rows(kf: KalmanFilter) -> tuple[list[Array], Array] | None:
    """The factors of D and the weights W, if the mean is Dᵀ W for the stored rows D."""
    groups = kf.snapshot().groups
    beliefs = [(o, b) for o, b in groups if isinstance(b, SqrtBelief) and b.offset is None]
    if len(beliefs) < len(groups):
        return None
    bases = list({id(belief.basis): belief.basis for _, belief in beliefs}.values())
    starts = dict(zip(map(id, bases), np.cumsum([0, *map(len, bases)]), strict=False))
    weights = np.zeros((sum(map(len, bases)), kf.outputs))
    for outputs, belief in beliefs:
        start = starts[id(belief.basis)]
        weights[start : start + len(belief.basis), list(outputs)] = belief.row_weights
    return joined(*(basis.rows for basis in bases)), weights


def stored_rows_times(factors: list[Array], stored: list[Array], weights: Array) -> Equation:
    operands = (
        Operand.row_kronecker("C", factors, ROW, SUMMED),
        Operand.row_kronecker("D", stored, STORED_ROW, SUMMED),
        Operand.matrix("W", weights, STORED_ROW, OUTPUT),
    )
    return Equation("CM", "CM = [C Dᵀ W]", operands, (ROW, OUTPUT))


def power(values: Array, exponent: int) -> Array:
    """By squaring: `**` calls pow() for every entry, which is twenty times slower."""
    if exponent < 2:
        return values if exponent else np.ones_like(values)
    half = power(values, exponent // 2)
    result = half * half
    if exponent % 2:
        result *= values
    return result


@dataclass(frozen=True, eq=False)
class SumOfPowers:
    """Σ_j weights_j (stored_j · row)^degree."""

    stored: Array
    weights: Array
    degree: int

    def __call__(self, rows: Array) -> Array:
        return power(rows @ self.stored.T, self.degree) @ self.weights

    def equation(self, rows: Array) -> Equation:
        return stored_rows_times([rows] * self.degree, [self.stored] * self.degree, self.weights)

    def slopes(self, rows: Array) -> Array:
        powers = self.degree * power(rows @ self.stored.T, self.degree - 1)
        return np.stack([powers @ (w[:, None] * self.stored) for w in self.weights.T], axis=1)

    def terms(self, order: int, origin: Array, weights: Array) -> Array:
        constants = max(0, self.degree - order)
        constant = math.comb(self.degree, order) * power(self.stored @ origin, constants)
        return summed_powers(self.weights * constant[:, None], self.stored[:, 1:] * weights, order)


@dataclass(frozen=True, eq=False)
class TrainPolynomial:
    """An MPS with the same row applied to every site."""

    cores: Cores

    def __call__(self, rows: Array) -> Array:
        if len(rows) != 1:
            return self._from_right(rows)[0]
        part = np.ones(1)  # a step of a free run, whose time is that of the calls
        for core in reversed(self.cores):
            part = (core @ part).dot(rows[0])
        return part[None]

    def equation(self, rows: Array) -> Equation:
        return row_kronecker_times([rows] * len(self.cores), stack(self.cores, "M", OUTPUT))

    def slopes(self, rows: Array) -> Array:
        outputs = len(self.cores[0])
        left = np.broadcast_to(np.eye(outputs), (len(rows), outputs, outputs))
        slopes = np.zeros((len(rows), outputs, rows.shape[1]))
        for core, right in zip(self.cores, self._from_right(rows)[1:], strict=True):
            slopes += left @ np.tensordot(right, core, (1, 2))
            left = left @ np.tensordot(rows, core, (1, 1))
        return slopes

    def terms(self, order: int, origin: Array, weights: Array) -> Array:
        numbers = 3 * max(map(len, self.cores)) * len(weights) ** order
        check_allocation(numbers, f"Working out the kernel of order {order}", KERNEL_REMEDY)
        # by_order[q] sums the ways to take x from q of the sites, and the origin from the rest.
        by_order = {0: np.ones((1, 1))}
        for core in reversed(self.cores):
            constant, linear = origin @ core, core[:, 1:] * weights[:, None]
            following, by_order = by_order, {q: constant @ part for q, part in by_order.items()}
            for q, part in following.items():
                if q < order:
                    raised = (linear @ part).reshape(len(core), -1)
                    by_order[q + 1] = by_order.get(q + 1, 0) + raised
        return by_order[order]

    def _from_right(self, rows: Array) -> list[Array]:
        """What the sites from each one onwards contract to, with 1 for none of them."""
        parts = [np.ones((len(rows), 1))]
        for core in reversed(self.cores):
            parts.insert(0, row_products(rows, parts[0]) @ core.reshape(len(core), -1).T)
        return parts
