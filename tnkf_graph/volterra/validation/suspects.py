"""The groups of terms that a model may lack, as columns to explain its residual by."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations_with_replacement, pairwise
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from tnkf_graph.arrays import Array
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.regressors import Structure, evenly
from tnkf_graph.volterra.signals import Record
from tnkf_graph.volterra.validation.accuracy import standardised

Signals = Mapping[str, Array]

_LONGEST_LAG = 200
_SAMPLES_PER_COLUMN = 12
_MOST_PRODUCTS = 120
_SLOWEST = 0.999  # a pole's radius
_CLIP = 3.5  # standard deviations: the powers of a rare peak would explain only themselves


class Suspect(NamedTuple):
    """`columns` builds the terms (samples, k). If they are one signal's, `lags` has each one's."""

    cause: str
    signal: str
    columns: Callable[[], Array]
    lags: Sequence[int] = ()


class Suspects:
    """The terms for one output, no more in a group than so many `samples` can judge.

    A term that is missing inside a feedback loop echoes on, so it is filtered by 1 / `loop`.
    """

    def __init__(
        self, structure: Structure, inputs: Signals, predicted: Array, samples: int, loop: Array
    ) -> None:
        self.structure, self.predicted, self.loop = structure, standardised(predicted), loop
        self.inputs = [
            (name, standardised(values), delay)
            for (name, values), delay in zip(inputs.items(), structure.delay, strict=True)
        ]
        self.most = max(samples // _SAMPLES_PER_COLUMN, 3)
        self.reach = min(_LONGEST_LAG, samples // 4)

    def present(self) -> Array:
        """The prediction, and the lags of the inputs that the model has."""
        room = min(2 * self.most, _LONGEST_LAG) // max(len(self.inputs), 1)
        columns = [self.predicted[:, None]]
        for _, u, delay in self.inputs:
            columns.append(_lagged(u, _widening(delay, self.structure.memory, room)))
        if len(self.loop) > 1:
            columns.append(_lagged(self.predicted, _widening(1, len(self.loop) - 1, room)))
            columns[1:] = [self._echoed(np.hstack(columns[1:]))]
        return np.hstack(columns)

    def absent(self, candidates: Signals, fed_back: Signals) -> Iterator[Suspect]:
        memory, nonlinear = self.structure.memory, list(self._nonlinear())
        for name, u, delay in self.inputs:
            yield from self._linear("memory", name, u, delay + memory)
            yield _group("delay", name, u, range(delay - min(self.most, 8), delay + 1))
            powers = u.clip(-_CLIP, _CLIP) ** 2, u.clip(-_CLIP, _CLIP) ** 3
            yield _group("memory", name, powers[0], _widening(delay + memory, self.reach, 2))
            edges = _widening(delay, memory, self.most // 2, 12)
            nonlinear += [partial(_lagged, power, edges) for power in powers]
        for name, values in candidates.items():
            yield from self._linear("missing input", name, standardised(values), 0)
            square = standardised(values).clip(-_CLIP, _CLIP) ** 2
            yield _group("missing input", name, square, _widening(0, self.reach, 4))
        for name, values in fed_back.items():
            first = self.structure.feedback + 1
            yield from self._linear("memory", name, standardised(values), first)
        for terms in nonlinear:
            yield Suspect("nonlinearity", "", terms)
            if len(self.loop) > 1:
                yield Suspect("nonlinearity", "", partial(lambda f: self._echoed(f()), terms))

    def _echoed(self, columns: Array) -> Array:
        return lfilter([1], self.loop, columns - columns.mean(axis=0), axis=0)

    def _linear(self, cause: str, name: str, signal: Array, first: int) -> Iterator[Suspect]:
        """A response that dies away slowly, and one within each window of lags."""
        yield _group(cause, name, signal, _widening(first, self.reach, 3))
        width = min(self.most, 32)
        for start in range(first, first + self.reach, width):
            yield _group(cause, name, signal, range(start, start + width + 1))

    def _nonlinear(self) -> Iterator[Callable[[], Array]]:
        z = self.predicted.clip(-_CLIP, _CLIP)
        yield lambda: np.polynomial.hermite_e.hermevander(z, 7)[:, 2:]
        if self.structure.feedback:
            edges = _widening(0, self.structure.feedback + 1, self.most // 2, 12)
            yield from (partial(_lagged, z**power, edges) for power in (2, 3))
        lags = range(min(self.structure.memory, 14))
        pairs = [(u, delay + lag) for lag in lags for _, u, delay in self.inputs]
        pairs[len(self.inputs) : len(self.inputs)] = [(z, 0)]
        pairs += [(z, lag + 1) for lag in range(min(self.structure.feedback, 4))]
        for order in (2, 3):
            most = min(self.most, _MOST_PRODUCTS)
            count = max(n for n in range(1, 15) if comb(n + order - 1, order) <= most)
            yield partial(_products, pairs[:count], order)


def loop_of(fit: Fit, run: Record, output: int) -> Array:
    """The polynomial of an output's feedback on itself, averaged over a run and made stable."""
    structure, count = fit.structure, run.y.shape[1]
    positions = structure.past + evenly(len(run.y) - structure.past - structure.ahead, 256)
    rows = fit.regressors.rows(*run, positions)
    rows = rows[~np.isnan(rows).any(axis=1)]
    if not structure.feedback or not len(rows):
        return np.ones(1)
    slopes = fit.slopes(rows)[:, output, 1:].mean(axis=0) * fit.regressors.weights
    loop = np.r_[1, -slopes[-structure.feedback * count :][output::count]]
    largest = np.abs(np.roots(loop)).max(initial=_SLOWEST)
    return loop * (_SLOWEST / largest) ** np.arange(len(loop))


def _group(cause: str, name: str, signal: Array, edges: Sequence[int]) -> Suspect:
    return Suspect(cause, name, partial(_lagged, signal, edges), edges[:-1])


def _widening(first: int, count: int, single: int, at_most: int = _LONGEST_LAG) -> list[int]:
    """The edges of spans that cover `count` lags: some `single` ones, and then ever wider."""
    edges, width = list(range(min(single, at_most, count) + 1)), 2
    while edges[-1] < count:
        edges.append(min(edges[-1] + width, count))
        width *= 2
    return [first + edge for edge in edges]


def _lagged(signal: Array, edges: Sequence[int]) -> Array:
    """The sum of the signal over each span of lags. Outside the record it is taken as 0."""
    sums, stops = np.concatenate([[0], np.cumsum(signal)]), np.arange(1, len(signal) + 1)
    shifted = [sums.take(stops - edge, mode="clip") for edge in edges]
    return np.transpose([nearer - further for nearer, further in pairwise(shifted)])


def _products(factors: Sequence[tuple[Array, int]], order: int) -> Array:
    lagged = [_lagged(x, (lag, lag + 1))[:, 0].clip(-_CLIP, _CLIP) for x, lag in factors]
    return np.transpose([np.prod(c, axis=0) for c in combinations_with_replacement(lagged, order)])
