"""What the equations of both families are made of: terms, and the rows that they are judged on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.signal import lfilter

from tnkf_graph.arrays import Array
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.low_rank.fitted import LowRankFit
from tnkf_graph.volterra.regressors import Samples

USUAL_TERMS = 12
_FEWEST_ROWS, _DRAWN_ROWS = 30, 500
_EXACT = 1e-5  # of the output's deviation
_FOLLOWED = 1000  # samples of an impulse response


class Term(NamedTuple):
    """A `coefficient` times something of this `name`, whose `values` on the rows are known."""

    name: str
    coefficient: float
    deviation: float
    values: Array

    @property
    def size(self) -> float:
        return abs(self.coefficient) * rms(self.values)


class Formula(NamedTuple):
    """One output's equation.

    Attributes:
        lines: Its text, with each coefficient to so many digits.
        values: What that text gives on the rows.
        total: How many terms the model has, of which the text has `shown`.
    """

    lines: Callable[[int], list[str]]
    values: Callable[[int], Array]
    shown: int
    total: int


@dataclass(frozen=True, eq=False)
class Variables:
    """The regressors in the user's units, less an `origin`, on some rows like the training ones."""

    fit: Fit
    rows: Array
    origin: Array
    are_drawn: bool

    @classmethod
    def of(cls, fit: Fit) -> Self:
        structure, moments, regressors = fit.structure, fit.moments, fit.regressors
        recent = [trail.recent.rows(0, trail.settled) for trail in fit.trails]
        rows = Samples.of([recent], structure).rows(regressors)
        if are_drawn := len(rows) < _FEWEST_ROWS:
            draws = np.random.default_rng(0).uniform(-1.7, 1.7, (_DRAWN_ROWS, rows.shape[1] - 1))
            values = draws * structure.spread(moments.input_std, moments.output_std)
            values += structure.spread(moments.input_mean, moments.output_mean)
            rows = np.c_[np.ones(len(draws)), (values - regressors.offsets) * regressors.weights]
        return cls(fit, rows, np.zeros(rows.shape[1] - 1), are_drawn)

    def centred(self) -> "Variables":
        """About a round number near each signal's mean, if that is far from 0."""
        moments = self.fit.moments
        means = self.fit.structure.spread(moments.input_mean, moments.output_mean)
        deviations = self.fit.structure.spread(moments.input_std, moments.output_std)
        origin = [
            round(mean, -math.floor(math.log10(size))) if abs(mean) > size else 0.0
            for mean, size in zip(means.tolist(), deviations.tolist(), strict=True)
        ]
        return Variables(self.fit, self.rows, np.array(origin), self.are_drawn)

    @cached_property
    def origin_row(self) -> Array:
        regressors = self.fit.regressors
        return np.r_[1.0, (self.origin - regressors.offsets) * regressors.weights]

    @cached_property
    def values(self) -> Array:
        return (self.rows - self.origin_row)[:, 1:] / self.fit.regressors.weights

    @cached_property
    def names(self) -> list[str]:
        names = self.fit.structure.names(self.fit.inputs.names, self.fit.outputs.names)
        return [
            f"({name} {'-' if level > 0 else '+'} {abs(level):.15g})" if level else name
            for name, level in zip(names, self.origin.tolist(), strict=True)
        ]

    @cached_property
    def amplification(self) -> Array:
        """How many times larger each output's own feedback makes white errors of one step."""
        count, lags = len(self.fit.noise), self.fit.structure.feedback
        if not lags or self.fit.one_step:
            return np.ones(count)
        slopes = self.fit.slopes(self.rows).mean(axis=0)[:, 1:] * self.fit.regressors.weights
        own = slopes[:, -lags * count :].reshape(count, lags, count).diagonal(axis1=0, axis2=2)
        impulse = np.eye(1, _FOLLOWED)[0]
        responses = np.array([lfilter([1.0], np.r_[1.0, -a], impulse) for a in own.T])
        return np.linalg.norm(np.nan_to_num(responses).clip(-_FOLLOWED, _FOLLOWED), axis=1)

    def tolerance(self, output: int) -> float:
        """The size of a term that would be lost in the noise, which may be that of a free run."""
        fit, gain = self.fit, self.amplification[output]
        noise = math.sqrt(fit.noise[output]) * fit.step_widening[output]
        least = _EXACT * fit.moments.output_std[output] / gain
        return float(max(noise / 2 / (gain if isinstance(fit, LowRankFit) else 1), least))


def largest(terms: Sequence[Term], count: int | None, tolerance: float) -> list[Term]:
    """So many; or the usual number, less those that are small and might as well be 0."""
    ranked = sorted(terms, key=lambda term: -term.size)
    if count is not None:
        return ranked[:count]
    return [
        term
        for term in ranked
        if term.size > tolerance
        or (abs(term.coefficient) > 4 * term.deviation and term.size > tolerance / 20)
    ][:USUAL_TERMS]


def total(terms: Sequence[Term], digits: int) -> Array:
    """The sum of the terms as they are printed."""
    return np.sum([rounded(term.coefficient, digits) * term.values for term in terms], axis=0)


def written(left: str, terms: Sequence[Term], digits: int, more: Sequence[str] = ()) -> list[str]:
    """A term on each line, with its deviation in a column."""
    texts = [f"{abs(t.coefficient):.{digits}g} {t.name}".rstrip() for t in terms] + list(more)
    signs = ["-" if term.coefficient < 0 else "+" for term in terms] + ["+"] * len(more)
    if not texts:
        return [f"{left} = 0"]
    lines = [f"{left} = {signs[0].strip('+')}{texts[0]}"]
    lines += [f"{'':{len(left)}} {s} {text}" for s, text in zip(signs[1:], texts[1:], strict=True)]
    width = max(map(len, lines[: len(terms)]), default=0)
    for number, term in enumerate(terms):
        if not math.isnan(term.deviation):
            lines[number] = f"{lines[number]:{width}}    ± {term.deviation:.2g}"
    return lines


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
