"""A residual's correlations, with Bartlett's bounds, which allow for coloured signals."""

from typing import NamedTuple

import numpy as np
from scipy.signal import correlate

from tnkf_graph.arrays import Array
from tnkf_graph.volterra.validation.accuracy import standardised

_Z_99 = 2.5758293035489
_RADIUS_99 = 2.145966026289347  # √(−ln 0.01)


class Correlation(NamedTuple):
    """Of the residual at t with a signal at t − lag. Chance keeps 99% of values within ±bounds.

    Those of complex signals are given as magnitudes.
    """

    lags: Array
    values: Array
    bounds: Array


def autocorrelation(residual: Array, reach: int) -> Correlation:
    """Each lag's bound takes the correlations at the shorter lags as real."""
    values, pairs = (part[reach + 1 :] for part in _correlated(residual, residual, reach))
    squares = np.abs(values) ** 2
    earlier = np.cumsum(squares) - squares
    return _with_bounds(np.arange(1.0, reach + 1), values, 1 + 2 * earlier, pairs)


def cross_correlation(residual: Array, signal: Array, reach: int) -> Correlation:
    """Two unrelated signals correlate the more by chance, the more alike their own spectra are."""
    span = max(len(residual) // 5, 1)
    own, other = (_correlated(x, x, span)[0] for x in (residual, signal))
    alike = np.sum(own * other.conj() * np.bartlett(2 * span + 1)).real
    values, pairs = _correlated(residual, signal, reach)
    return _with_bounds(np.arange(-reach, reach + 1.0), values, alike, pairs)


def _correlated(a: Array, b: Array, reach: int) -> tuple[Array, Array]:
    """The correlations at −reach … reach, and the number of pairs that each rests on."""

    def sums(first: Array, second: Array) -> Array:
        return correlate(np.pad(first, reach), second, "valid", "fft")

    pairs = sums(1.0 - np.isnan(a), 1.0 - np.isnan(b)).round().clip(1)
    values = sums(standardised(a), standardised(b)) / pairs
    return values / np.abs(values).clip(1), pairs


def _with_bounds(lags: Array, values: Array, inflation: Array | float, pairs: Array) -> Correlation:
    reach, values = (_RADIUS_99, np.abs(values)) if np.iscomplexobj(values) else (_Z_99, values)
    bounds = reach * np.sqrt(np.maximum(inflation, 0) / pairs)
    return Correlation(lags, values, np.minimum(bounds, 1.0))
