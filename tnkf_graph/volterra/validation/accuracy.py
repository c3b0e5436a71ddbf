"""How near predictions come to measurements. NaN is skipped, and stands for no score."""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import norm

from tnkf_graph.arrays import Array, Mask

Z_95 = 1.959963984540054
_RADIUS_95 = 1.7308183826022854  # √(−ln 0.05): for a complex error, in units of its RMS size


class Predicted(NamedTuple):
    """Outputs and their standard deviations (samples, l), with NaN where they do not count."""

    mean: Array
    std: Array

    def at(self, rows: Mask) -> "Predicted":
        return Predicted(*(np.where(rows[:, None], part, np.nan) for part in self))


class Scores(NamedTuple):
    """Each field has one number for each output.

    Attributes:
        fit_percent: MATLAB's 100 (1 − ‖y − ŷ‖ / ‖y − mean(y)‖).
        coverage_95: The share of the measurements within 1.96 standard deviations, or 1.73 of a
            complex output's.
        samples: How many were scored.
    """

    rmse: Array
    fit_percent: Array
    coverage_95: Array
    samples: Array

    @property
    def relative(self) -> Array:
        """The error as a share of the output's standard deviation."""
        return 1 - self.fit_percent / 100

    @classmethod
    def of(cls, predicted: Predicted, measured: Array) -> Self:
        columns = zip(predicted.mean.T, predicted.std.T, measured.T, strict=True)
        rmse, fit, coverage, samples = np.transpose([_scores(*column) for column in columns])
        return cls(rmse, fit, coverage, samples.astype(int))


def nmse_db(mean: Array, measured: Array) -> float:
    """10 log₁₀(Σ error² / Σ y²), over all outputs together."""
    known = ~np.isnan(mean - measured)
    error, signal = _norm((mean - measured)[known]), _norm(measured[known])
    return 20 * float(np.log10(error) - np.log10(signal)) if error and signal else np.nan


def standardised(values: Array) -> Array:
    """A signal with mean 0 and deviation 1, and 0 in its gaps. A constant one is 0 throughout."""
    known = ~np.isnan(values)
    if not known.any() or not np.ptp(values[known]):
        return np.zeros(len(values))
    centred = np.where(known, values - values[known].mean(), 0.0)
    return centred / _norm(centred) * np.sqrt(known.sum())


def _scores(mean: Array, std: Array, measured: Array) -> tuple[float, ...]:
    known = ~np.isnan(mean - measured)
    if not known.any():
        return np.nan, np.nan, np.nan, 0
    y = measured[known]
    errors = np.abs(y - mean[known])
    fit = 100 * (1 - _norm(errors) / _norm(y - y.mean())) if np.ptp(y) else np.nan
    reach = (_RADIUS_95 if np.iscomplexobj(y) else Z_95) * std[known]
    return _norm(errors) / len(y) ** 0.5, fit, float(np.mean(errors <= reach)), len(y)


def _norm(values: Array) -> float:
    """Unlike a sum of squares, it cannot overflow."""
    return float(norm(values, check_finite=False))
