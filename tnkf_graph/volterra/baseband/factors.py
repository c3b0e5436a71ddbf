"""The baseband row x(t) ⊗ e(t) ⊗ ⋯ ⊗ e(t), and the two real rows that the filter gets for it.

x holds the complex lags, and e = (1, |x| at those lags). Only x has a phase, and it appears once,
so the output turns with the input whatever the coefficients are.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from tnkf_graph.arrays import Array, ComplexArray
from tnkf_graph.volterra.full.hyperparameters import Hyperparameters, LagWeights
from tnkf_graph.volterra.regressors import (
    Moments,
    Positions,
    Regressors,
    Samples,
    Structure,
    evenly,
    monomials,
)
from tnkf_graph.volterra.signals import as_complex, as_parts

_NODES_A_SIDE = 4
_ROWS_AT_ONCE = 4096


class Profile(NamedTuple):
    """A lag that is k samples from its input's `centre` is weighted by (1 + k)^−slope.

    The filters of a radio have long, faint tails, which weights that decay geometrically miss.
    """

    centre: tuple[float, ...]
    signal_slope: float
    envelope_slope: float


class Factoring(NamedTuple):
    """From the lags z to x = signal_weights z and e = (1, envelope_weights (|z taps| − level)).

    Attributes:
        taps: Interpolates z, so that one of the envelopes lies at a centre between two samples.
    """

    signal_weights: Array
    taps: Array
    level: float
    envelope_weights: Array

    @classmethod
    def of(
        cls, structure: Structure, shape: LagWeights, profile: Profile, standardise: bool
    ) -> Self:
        lags, centre = structure.input_lags[:, ::2], np.array(profile.centre)
        nearest, inputs = np.floor(centre + 0.5), len(centre)

        def weights(distances: Array, slope: float) -> Array:
            return np.ravel(shape.input_decay**distances / (1 + distances) ** slope)

        taps = np.zeros((lags.size, lags.size))
        for channel, fraction in enumerate(centre - nearest):
            taps[channel::inputs, channel::inputs] = _interpolation(structure.memory, fraction)
        return cls(
            weights(np.abs(lags - centre), profile.signal_slope),
            taps,
            float(standardise),
            weights(np.abs(lags - nearest), profile.envelope_slope) * shape.input_gain,
        )

    def __call__(self, rows: Array) -> tuple[ComplexArray, Array]:
        """x and e, for rows (1, Re z₁, Im z₁, …)."""
        lags = as_complex(rows[:, 1:])
        envelopes = np.ones((len(rows), 1 + lags.shape[1]))
        envelopes[:, 1:] = (np.abs(lags @ self.taps) - self.level) * self.envelope_weights
        return lags * self.signal_weights, envelopes

    def tables(self) -> dict[str, Array]:
        """As exports name them. Each row of the taps gives one envelope."""
        return {
            "signal_weights": self.signal_weights,
            "envelope_taps": self.taps.T,
            "envelope_level": np.array([self.level]),
            "envelope_weights": self.envelope_weights,
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class BasebandSettings(Hyperparameters):
    """Each value per output is there twice, for its real part and its imaginary part.

    The filter has one output for each complex one, and its first site holds the real and the
    imaginary part of each coefficient in turn.
    """

    profile: Profile

    rows_per_sample = 2

    @cached_property
    def factoring(self) -> Factoring:
        return Factoring.of(self.structure, self.shape, self.profile, self.standardise)

    @cached_property
    def regressors(self) -> Regressors:
        return unit_power(self.structure, self.moments, self.standardise)

    @property
    def dims(self) -> list[int]:
        lags = self.structure.memory * len(self.profile.centre)
        return [2 * lags] + [1 + lags] * (self.structure.degree - 1)

    @property
    def span(self) -> int:
        return 2 * complex_terms(self.structure)

    def factors(self, rows: Array) -> list[Array]:
        """Re(x·c) is (Re x, −Im x)·(Re c, Im c), and Im(x·c) is (Im x, Re x)·(Re c, Im c)."""
        x, envelopes = self.factoring(rows)
        pairs = np.stack([x.conj(), 1j * x.conj()], axis=1).reshape(-1, x.shape[1])
        return [as_parts(pairs)] + [envelopes.repeat(2, axis=0)] * (self.structure.degree - 1)

    def basis_candidates(self, samples: Samples, rows: int) -> Samples:
        starts = range(0, len(samples), _ROWS_AT_ONCE)
        blocks = (samples[at : at + _ROWS_AT_ONCE].rows(self.regressors) for at in starts)
        sizes = [np.sum(self.factoring(block)[1] ** 2, axis=1) for block in blocks]
        return samples[telling(np.concatenate(sizes), rows // 2)]

    def for_filter(self, y: Array) -> Array:
        """(2m, l), with a gap in both rows of a sample that lacks either part."""
        values = as_complex(super().for_filter(y))
        values = np.where(np.isnan(values), complex(np.nan, np.nan), values)
        return np.stack([values.real, values.imag], axis=1).reshape(-1, values.shape[1])


def telling(sizes: Array, count: int) -> Positions:
    """The samples to choose stored rows from: an even spread, and those of the largest envelopes.

    What the stored rows cannot represent counts as noise, so peaks would otherwise be neglected.
    """
    if len(sizes) <= count:
        return np.arange(len(sizes))
    peaks = np.argsort(-sizes, kind="stable")[: count // 4]
    return np.union1d(evenly(len(sizes), count - len(peaks)), peaks)


def circular_moments(samples: Samples) -> Moments:
    """Mean 0, and the same deviation for both parts, so that scaling does not depend on phase."""

    def deviations(values: Array) -> Array:
        sizes = np.abs(as_complex(values[samples.positions]))
        peaks = np.fmax.reduce(sizes, initial=0.0)
        # Dividing by the peak keeps squares within range.
        rms = [
            peak * np.sqrt(np.nanmean((column / peak) ** 2)) if peak else 1.0
            for column, peak in zip(sizes.T, peaks, strict=True)
        ]
        return np.repeat(rms, 2) / np.sqrt(2)

    inputs, outputs = deviations(samples.u), deviations(samples.y)
    return Moments(0 * inputs, inputs, 0 * outputs, outputs)


def unit_power(structure: Structure, moments: Moments, standardise: bool) -> Regressors:
    """Rows whose complex lags have a power of 1, or are left as they are."""
    sizes = np.tile(np.sqrt(2) * moments.input_std, structure.memory)
    return Regressors(structure, 0 * sizes, 1 / sizes if standardise else np.ones_like(sizes))


def complex_terms(structure: Structure) -> int:
    """How many distinct entries a baseband row has."""
    lags = structure.input_lags.size // 2
    return lags * monomials(1 + lags, structure.degree - 1)


def _interpolation(count: int, fraction: float) -> Array:
    """Column j gives the value at j + `fraction` by Lagrange's formula, from the nodes about it."""
    taps = np.zeros((count, count))
    for column, place in enumerate(np.clip(np.arange(count) + fraction, 0, count - 1)):
        below = int(place)
        side = max(1, min(_NODES_A_SIDE, below + 1, count - 1 - below))
        nodes = range(below + 1 - side, min(below + 1 + side, count))
        for node in nodes:
            taps[node, column] = math.prod((place - n) / (node - n) for n in nodes if n != node)
    return taps
