"""A quick, robust regression of one output on its past and the inputs, to judge suspects by."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.volterra.regressors import Positions, evenly

REACH = 64  # how long after an input its effect is looked for
FEEDBACK = 6
_ROWS = 2000
_ROWS_PER_TERM = 8
_ROWS_AT_ONCE = 4096


class Pilot:
    """Linear in many lags, and cubic in the first few. Signals are standardised, without gaps.

    Attributes:
        feedback: The coefficients of the past outputs, latest first.
        noise: The root mean square residual of the rows that it was fitted to.
        scatter: That of all the trusted rows, the worst included.
        explains: Whether the output is more than noise to it.
        effects: For each input, what the residual would gain without it, or 0 if that is chance.
    """

    def __init__(self, u: Array, y: Array, trusted: Mask) -> None:
        rows = np.flatnonzero(trusted)
        self.rows = rows = rows[evenly(len(rows), _ROWS)]
        inputs, share = u.shape[1], len(rows) // _ROWS_PER_TERM // 3
        self._lags = min(max(REACH // max(inputs, 1), 8), max(share // max(inputs, 1), 2))
        self._fed, self._width = min(FEEDBACK, share + 1), self._lags * inputs
        # Without an input, the nonlinear terms are those of the past outputs.
        first = range(min(self._width, 6) if inputs else 2)
        products: list[tuple[int, ...]] = [*combinations_with_replacement(first, 2)]
        products += combinations_with_replacement(first[:4], 3)
        self._products = sorted(products, key=max)[: 2 * share]
        self._u, self._y = np.pad(u, [(REACH, 0), (0, 0)], "edge").T, np.pad(y, (REACH, 0), "edge")

        terms, targets, kept = self._terms(rows), y[rows], np.ones(len(rows), bool)
        gram = terms @ terms.T
        gram += np.diag(1e-7 * gram.diagonal() + 1e-9)
        for last in (False, False, True):
            inliers = gram - terms[:, ~kept] @ terms[:, ~kept].T
            sums = terms @ (targets * kept)
            self._weights = _solved(inliers, sums)
            errors = np.abs(targets - self._weights @ terms)
            kept = kept if last else errors <= 4 * np.quantile(errors, 0.85)
        self.feedback = self._weights[self._width :][: self._fed]
        self.noise = float(np.sqrt(np.mean(errors[kept] ** 2)))
        self.scatter = float(np.sqrt(np.mean(errors**2)))
        self.explains = self.noise < 0.8 * targets[kept].std()

        self.effects = np.zeros(inputs)
        for channel in range(inputs):
            own = set(range(channel, self._width, inputs))
            others = [k for k in range(self._width + self._fed) if k not in own]
            start = self._width + self._fed
            others += [k for k, p in enumerate([*self._products, ()], start) if own.isdisjoint(p)]
            weights = _solved(inliers[np.ix_(others, others)], sums[others])
            gain = np.mean((targets - weights @ terms[others])[kept] ** 2) - self.noise**2
            if gain > 3 * self.noise**2 * (len(terms) - len(others) + 3) / len(rows):
                self.effects[channel] = np.sqrt(gain)

    def residuals(self, rows: Positions) -> Array:
        parts = np.array_split(rows, len(rows) // _ROWS_AT_ONCE + 1)
        return np.concatenate([self._y[p + REACH] - self._weights @ self._terms(p) for p in parts])

    def _terms(self, rows: Positions) -> Array:
        """(terms, rows): the inputs lag by lag, the past outputs, their products, and 1."""
        at, linear = rows + REACH, self._width + self._fed
        terms = np.ones((linear + len(self._products) + 1, len(rows)))
        for channel, column in enumerate(self._u):
            lagged = column[at - np.arange(self._lags)[:, None]]
            terms[channel : self._width : len(self._u)] = lagged
        terms[self._width : linear] = self._y[at - np.arange(1, self._fed + 1)[:, None]]
        # Products of peaks would swamp the rest, and are the first thing to be wrong.
        factors = terms[:6].clip(-6, 6)
        for term, product in zip(terms[linear:], self._products, strict=False):
            for factor in product:
                term *= factors[factor]
        return terms


def _solved(gram: Array, sums: Array) -> Array:
    return cho_solve(cho_factor(gram, check_finite=False), sums, check_finite=False)
