"""What the training data covered, and where new inputs leave it."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.volterra.regressors import Moments, Positions
from tnkf_graph.volterra.signals import Record

PEAKS, BANDS = 20, 16
_FEWEST = 10  # rows: with fewer, the model is a guess everywhere, and its bands say so
_WIDE_HOLE = 0.2  # of the range


class Span(NamedTuple):
    """The values that one input has taken, in a size that does not grow with the record.

    Attributes:
        bands: Intervals (count, 2) in rising order that hold all of them.
        highs: The largest peaks of its swings about the mean, in rising order.
        lows: The deepest troughs, likewise but negated.
        swings: How often it has crossed its mean: roughly, its independent samples.
    """

    bands: Array = np.empty((0, 2))
    highs: Array = np.empty(0)
    lows: Array = np.empty(0)
    swings: int = 0

    def including(self, values: Array, old: int, centre: float) -> "Span":
        """With `values`, of which the first `old` only say how the present swing began."""
        known = ~np.isnan(values)
        values, old = values[known], int(np.count_nonzero(known[:old]))
        if len(values) == old:
            return self
        above = values > centre
        starts = np.flatnonzero(np.r_[True, above[1:] != above[:-1]])
        peaks = np.maximum.reduceat(np.where(above, values, -values), starts)[:-1]
        ended, is_high = starts[1:] >= old, above[starts[:-1]]
        new = np.sort(values[old:])
        starts = np.sort(np.r_[self.bands[:, 0], new], kind="stable")
        stops = np.sort(np.r_[self.bands[:, 1], new], kind="stable")
        holes = starts[1:] - stops[:-1]
        cuts = np.flatnonzero(holes > (stops[-1] - starts[0]) / BANDS)
        return Span(
            np.c_[starts[np.r_[0, cuts + 1]], stops[np.r_[cuts, -1]]],
            np.sort(np.r_[self.highs, peaks[ended & is_high]])[-PEAKS:],
            np.sort(np.r_[self.lows, peaks[ended & ~is_high]])[-PEAKS:],
            self.swings + int(ended.sum()),
        )

    @property
    def low(self) -> float:
        return float(self.bands[0, 0])

    @property
    def high(self) -> float:
        return float(self.bands[-1, 1])

    @property
    def is_constant(self) -> bool:
        return math.isclose(self.low, self.high, rel_tol=1e-9)

    def beyond(self, values: Array, centre: float, length: float) -> Mask:
        """The values out of range, if a fresh record `length` times as long would not go there."""
        if self.is_constant:
            return np.abs(values - self.low) > 1e-6 * abs(self.low)
        slack = (self.high - self.low) * (0.05 + 4 / (1 + self.swings))
        outside = (values > self.high + slack) | (values < self.low - slack)
        if not outside.any() or outside.sum() > 2 + len(values) * (0.01 + 8 / (1 + self.swings)):
            return outside
        for sign, peaks, end in ((1, self.highs, self.high), (-1, self.lows, self.low)):
            # Hill's estimate of the tail, which tells how much further its next record may lie.
            sizes = np.sort(np.r_[peaks - sign * centre, sign * (end - centre)])
            sizes = sizes[sizes > 0][-max(3, min(PEAKS, self.swings // 6)) :]
            growth = np.log(sizes[1:] / sizes[0]).mean() if len(sizes) > 1 else 0.0
            reach = sizes.max(initial=0) * math.exp(min(growth, 2) * (math.log1p(length) + 5))
            if (outside & (sign * (values - centre) > reach)).any():
                return outside
        return np.zeros(len(values), bool)

    def depth(self, values: Array, degree: int) -> Array:
        """How far each value lies between the few levels of training, as a share of their range."""
        (starts, stops), size = self.bands.T, self.high - self.low
        # With few swings, the next levels were bound to be new. With few levels, that still hurts.
        is_settled = self.swings >= 30 or len(starts) <= min(degree, 2)
        depths = np.zeros(len(values))
        if is_settled and np.sum(stops - starts) < size / 2 and (stops - starts).max() < size / 5:
            for low, high in zip(stops[:-1], starts[1:], strict=True):
                if high - low > _WIDE_HOLE * size:
                    inside = np.fmin(values - low, high - values) / size
                    depths = np.where(inside > 0.05, inside, depths)
        return depths


class Coverage(NamedTuple):
    """A span for each input, each output's least and largest value (2, l), and the rows seen."""

    inputs: tuple[Span, ...]
    outputs: Array
    rows: int = 0

    @classmethod
    def empty(cls, inputs: int, outputs: int) -> Self:
        return cls((Span(),) * inputs, np.full((2, outputs), np.nan))

    def including(self, record: Record, old: int, centres: Array) -> "Coverage":
        """With the rows of `record` but the first `old`."""
        parts = zip(self.inputs, record.u.T, centres, strict=True)
        y = np.r_[self.outputs, record.y[old:]]
        return Coverage(
            tuple(span.including(column, old, centre) for span, column, centre in parts),
            np.array([np.fmin.reduce(y), np.fmax.reduce(y)]),
            self.rows + len(record.u) - old,
        )


class Departures(NamedTuple):
    """How new inputs leave the training data, in words, and the doubt that adds to each sample.

    The doubt (samples, p), in output deviations, is for what the data never tested at all.
    """

    sentences: list[str]
    doubt: Array


def departures(
    coverage: Coverage | None,
    moments: Moments,
    degree: int,
    u: Array,
    names: Sequence[str],
    rows: Positions,
) -> Departures:
    """`rows` are the user's numbers for those of `u`."""
    sentences, doubt = [], np.zeros(u.shape)
    for number, (name, values) in enumerate(zip(names, u.T, strict=True)):
        centre, faults = float(moments.input_mean[number]), []
        if coverage is None:  # saved without one: no signal lies so far out so often
            far = np.abs(values - centre) > 5 * moments.input_std[number]
            faults = [(far & (far.mean() > 0.05), "lies far outside its range in training")]
        elif len((span := coverage.inputs[number]).bands) and coverage.rows >= _FEWEST:
            outside = span.beyond(values, centre, len(u) / max(coverage.rows, 1))
            if span.is_constant:
                doubt[:, number] = outside
                faults = [(outside, f"was always {span.low:.4g} in training, and is not here")]
            else:
                doubt[:, number] = 1.5 * span.depth(values, degree)
                levels = ", ".join(f"{level:.3g}" for level in span.bands.mean(axis=1))
                faults = [
                    (outside, f"leaves its range in training, {span.low:.4g} to {span.high:.4g}"),
                    (doubt[:, number] > 0, f"lies between its only levels in training, {levels}"),
                ]
        for where, fault in faults:
            if where.any():
                first = int(where.argmax())
                sentences.append(
                    f"The input {name!r} {fault}: first at row {rows[first]}, where it is "
                    f"{values[first]:.4g}, and in {where.sum():,} of {len(u):,} rows."
                )
    # Both parts of a complex input hold its magnitude, and say the same.
    return Departures(list(dict.fromkeys(sentences)), doubt)
