"""One output of a low-rank model: y = a·r + Σ_j f_j(w_j·r), in standardised units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.volterra.low_rank import loops
from tnkf_graph.volterra.regressors import Positions, Structure

_TRACE = 0.03
_ENDS = np.array([-1.0, 1.0])


class Run(NamedTuple):
    """A free run. Its columns are the linear part and then each branch.

    Attributes:
        inputs: The regressors up to the last lagged input.
        lagged: The rest of them: the run's own outputs (m, Q).
        arguments: w_j·r.
        gains: The slope of each curve there.
        slopes: The derivatives (m, Q) of each output by the ones before it.
    """

    inputs: Array
    lagged: Array
    starts: Mask
    outputs: Array
    arguments: Array
    gains: Array
    slopes: Array

    @property
    def rows(self) -> Array:
        return np.hstack([self.inputs, self.lagged])


@dataclass(frozen=True, eq=False)
class Branches:
    """The row r holds a 1, the lagged inputs, and this output's own past.

    Attributes:
        filters: a, and below it each w_j: (1 + rank, n).
        curves: The Chebyshev coefficients 2 … degree of each f_j: (rank, degree − 1). A curve is
            that series on [−1, 1], and goes on in a straight line outside.
        integrating: The weights of the past outputs add up to 1 in a, and to 0 in each w_j.
        reach: 1; or infinity while the update treats the curves as polynomials everywhere.
    """

    structure: Structure
    filters: Array
    curves: Array
    integrating: bool = False
    reach: float = 1.0

    @property
    def rank(self) -> int:
        return len(self.curves)

    @property
    def size(self) -> int:
        return self.filters.size + self.curves.size

    @cached_property
    def series(self) -> Array:
        """Every Chebyshev coefficient of each curve, with the linear part as the first."""
        series = np.zeros((1 + self.rank, 1 + self.structure.degree))
        series[0, 1], series[1:, 2:] = 1.0, self.curves
        return series

    def curve(self, branch: int, z: Array) -> Array:
        """f_j at `z`, where j = 0 is the linear part."""
        x, series = z.clip(-self.reach, self.reach), self.series[branch]
        return chebyshev.chebval(x, series) + chebyshev.chebval(x, chebyshev.chebder(series)) * (
            z - x
        )

    def run(self, rows: Array, starts: Mask) -> Run:
        """Runs that begin with the lags in the first row and in the `starts`."""
        split = rows.shape[1] - self.structure.feedback
        fed = np.ascontiguousarray(self.filters[:, split:])
        inputs, lagged = rows[:, :split], rows[:, split:].copy()
        arguments = inputs @ self.filters[:, :split].T
        outputs, gains = loops.run(lagged, starts, arguments, fed, self.series, self.reach)
        return Run(inputs, lagged, starts, outputs, arguments, gains, gains @ fed)

    def jacobian(self, run: Run, basis: Array | None = None, history: Array | None = None) -> Array:
        """C: the derivatives of a run's outputs by the coefficients, after the Q rows of `history`.

        `history` holds those of the outputs before the run, oldest first; they are 0 by default.
        With a `basis` (n, n′), each filter moves along its columns.
        """
        features, lags = run.rows if basis is None else run.rows @ basis, self.structure.feedback
        columns = len(self.filters) * features.shape[1] + self.curves.size
        jacobian = np.empty((lags + len(features), columns))
        jacobian[:lags] = 0.0 if history is None else history
        degree = self.structure.degree
        loops.fill_partials(jacobian[lags:], features, run.gains, run.arguments, degree, self.reach)
        if lags:
            loops.feed_back(jacobian, run.slopes, run.starts)
        return jacobian

    def curve_partials(self, arguments: Array, degree: int | None = None) -> Array:
        """The Chebyshev polynomials from the second on, of each argument but the first."""
        degree, nothing = degree or self.structure.degree, np.empty((len(arguments), 0))
        partials = np.empty((len(arguments), (arguments.shape[1] - 1) * (degree - 1)))
        loops.fill_partials(partials, nothing, nothing, arguments, degree, self.reach)
        return partials

    def moved(self, step: Array) -> Self:
        """With `step` added to the coefficients, in the order of the Jacobian's columns."""
        filters, curves = step[: self.filters.size], step[self.filters.size :]
        return replace(
            self,
            filters=self.filters + filters.reshape(self.filters.shape),
            curves=self.curves + curves.reshape(self.curves.shape),
        )

    def with_branches(self, filters: Array) -> Self:
        """The same model with further branches, whose curves are flat."""
        curves = np.pad(self.curves, [(0, len(filters)), (0, 0)])
        return replace(self, filters=np.vstack([self.filters, filters]), curves=curves)

    def without(self, branch: int) -> Self:
        filters, curves = np.delete(self.filters, branch, 0), np.delete(self.curves, branch - 1, 0)
        return replace(self, filters=filters, curves=curves)

    def rescaled(self, low: Array, high: Array, degree: int) -> Self:
        """Nearly the same model at another degree, with low_j … high_j as the new [−1, 1]."""
        filters, curves = self.filters.copy(), np.empty((self.rank, degree - 1))
        nodes = chebyshev.chebpts1(512)
        projection = chebyshev.chebvander(nodes, degree).T * (2 / len(nodes))
        for j in range(1, 1 + self.rank):
            middle, half = (high[j] + low[j]) / 2, max((high[j] - low[j]) / 2, 1e-6)
            series = projection @ self.curve(j, middle + half * nodes)
            if degree > self.structure.degree:
                # The ripples of a kink are steepest at the ends, from where the curve goes on.
                ends = (middle + half * _ENDS).clip(-self.reach, self.reach)
                wanted = half * chebyshev.chebval(ends, chebyshev.chebder(self.series[j]))
                slopes = chebyshev.chebval(_ENDS, chebyshev.chebder(np.eye(degree + 1))).T
                series += np.linalg.lstsq(slopes, wanted - slopes @ series)[0]
            filters[j, 0] -= middle
            filters[j] /= half
            filters[0] += series[1] * filters[j]
            filters[0, 0] += series[0] / 2
            curves[j - 1] = series[2:]
        structure = self.structure._replace(degree=degree)
        return replace(self, structure=structure, filters=filters, curves=curves)

    def idle_lags(self) -> Positions:
        """How many of each input's first lags have only a trace of its largest weight."""
        steepness = np.abs(self.series) @ np.arange(self.series.shape[1])
        lags = self.structure.input_lags
        weights = (steepness @ np.abs(self.filters[:, 1 : 1 + lags.size])).reshape(lags.shape)
        return np.argmax(weights >= _TRACE * weights.max(axis=0), axis=0)

    def columns(self, within: Structure, output: int = 0, outputs: int = 1) -> Positions:
        """Where this model's regressors stand in the rows of a structure that covers it."""
        own, inputs = self.structure, len(self.structure.delay)
        lagged = (own.input_lags - np.array(within.delay, np.intp)) * inputs + np.arange(inputs)
        fed = within.memory * inputs + np.arange(own.feedback) * outputs + output
        return np.concatenate([[0], 1 + lagged.ravel(), 1 + fed])

    def with_lags(self, structure: Structure) -> Self:
        """The model on other lags. New ones have no weight, and lost ones pass theirs on."""
        old, inputs = self.structure, len(structure.delay)
        lags = np.clip(old.input_lags - np.array(structure.delay, np.intp), 0, structure.memory - 1)
        fed = structure.memory * inputs + np.arange(old.feedback).clip(max=structure.feedback - 1)
        places = np.concatenate([[0], 1 + (lags * inputs + np.arange(inputs)).ravel(), 1 + fed])
        kept = len(places) - (0 if structure.feedback else old.feedback)
        filters = self.filters[:, :kept] @ np.eye(structure.width(1))[places[:kept]]
        return replace(self, structure=structure._replace(degree=old.degree), filters=filters)
