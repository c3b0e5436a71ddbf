"""A residual's correlations, with Bartlett's bounds, which allow for coloured signals."""

from typing import NamedTuple

import numpy as np
from scipy.signal import correlate

from tnkf_graph.arrays import Array
from tnkf_graph.volterra.validation.accuracy import standardised

_Z_99 = 2.5758293035489


class Correlation(NamedTuple):
    """Of the residual at t with a signal at t − lag. Chance keeps 99% of values within ±bounds."""

    lags: Array
    values: Array
    bounds: Array


def autocorrelation(residual: Array, reach: int) -> Correlation:
    """Each lag's bound takes the correlations at the shorter lags as real."""
    values, pairs = (part[reach + 1 :] for part in _correlated(residual, residual, reach))
    earlier = np.cumsum(values**2) - values**2
    return Correlation(np.arange(1.0, reach + 1), values, _bounds(1 + 2 * earlier, pairs))


def cross_correlation(residual: Array, signal: Array, reach: int) -> Correlation:
    """Two unrelated signals correlate the more by chance, the more alike their own spectra are."""
    span = max(len(residual) // 5, 1)
    own, other = (_correlated(x, x, span)[0] for x in (residual, signal))
    alike = np.sum(own * other * np.bartlett(2 * span + 1))
    values, pairs = _correlated(residual, signal, reach)
    return Correlation(np.arange(-reach, reach + 1.0), values, _bounds(alike, pairs))


def _correlated(a: Array, b: Array, reach: int) -> tuple[Array, Array]:
    """The correlations at −reach … reach, and the number of pairs that each rests on."""

    def sums(first: Array, second: Array) -> Array:
        return correlate(np.pad(first, reach), second, "valid", "fft")

    pairs = sums(1.0 - np.isnan(a), 1.0 - np.isnan(b)).round().clip(1)
    return (sums(standardised(a), standardised(b)) / pairs).clip(-1, 1), pairs


def _bounds(inflation: Array | float, pairs: Array) -> Array:
    return np.minimum(_Z_99 * np.sqrt(np.maximum(inflation, 0) / pairs), 1.0)
