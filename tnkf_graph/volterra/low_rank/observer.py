"""A Kalman filter on one output's lags, by which a free run follows the measured outputs.

Measured outputs cannot simply be put in the lags of a model that was fitted to its free run: its
feedback may amplify their noise many times. So the state holds the last Q noise-free outputs x and
the last values of a disturbance d, and the filter is linearised about its own run:

    x(t) = f(inputs, x(t−1) … x(t−Q)) + d(t) if d is in the loop
    y(t) = x(t) + white noise + d(t) if it is not
"""

import copy
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numba import njit
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.volterra.low_rank.branches import Branches
from tnkf_graph.volterra.low_rank.loops import BOUND, curve

_compiled = njit(cache=True, error_model="numpy")
_REMEMBERED = 2000  # samples over which a disturbance has built up before a run
_LARGEST = 100.0  # variance: where a model is locally unstable, its outputs are still bounded
_CAUTION = 1 + 1e-9  # so that an update never cancels all the digits of a variance


class Disturbance(NamedTuple):
    """d(t) = Σ_i coefficients_i d(t − i) + a white shock of this `variance`.

    Attributes:
        in_loop: d drives the system, which passes it on. Otherwise it adds to the measurement.
        noise: The variance of the white noise on the measurement.
    """

    coefficients: Array
    variance: float
    in_loop: bool = False
    noise: float = 0.0


# The weights of the lags, the curves, a `Disturbance`, and the range of a guess.
_Model: TypeAlias = tuple[Array, Array, Array, float, float, float, float, float]


class Observer:
    """In standardised units. It starts with an unknown past, and moves on with each call.

    A sample is `guessed` if part of its row is unknown. The filter then starts afresh from its
    measurement, and a guess that is `clipped` is kept within `limits`.

    Attributes:
        filters: The weights of a row's entries up to its last lagged input.
    """

    def __init__(
        self,
        branches: Branches,
        disturbance: Disturbance,
        limits: tuple[float, float] = (-np.inf, np.inf),
    ) -> None:
        coefficients, variance, in_loop, noise = disturbance
        split = branches.filters.shape[1] - branches.structure.feedback
        lags = max(branches.structure.feedback, 1)
        fed = np.zeros((len(branches.filters), lags))
        fed[:, : branches.structure.feedback] = branches.filters[:, split:]
        shock, share, white, low, high = map(float, (variance, in_loop, noise, *limits))
        self.model = (fed, branches.series, np.array(coefficients), shock, share, white, low, high)
        self.filters = np.ascontiguousarray(branches.filters[:, :split])

        impulse = lfilter([1.0], np.r_[1.0, -coefficients], np.eye(1, _REMEMBERED)[0])
        delayed = toeplitz(impulse, np.zeros(len(coefficients)))
        # The mean is the first row, and the covariance the others.
        self.belief = np.eye(1 + lags + len(coefficients), lags + len(coefficients), k=-1)
        self.belief[1 + lags :, lags:] = variance * delayed.T @ delayed

    def track(
        self,
        inputs: Array,
        y: Array,
        guessed: Mask,
        clipped: Mask,
        steps: int = 1,
        with_variances: bool = True,
    ) -> tuple[Array, Array]:
        """The mean and the variance of each of `y`, from those up to `steps` before it.

        `inputs` holds the rows' entries up to the last lagged input, times `filters`.
        """
        steps = min(steps, len(y))
        return _track(self.belief, inputs, y, guessed, clipped, steps, with_variances, self.model)

    def step(self, row: Array, y: float, guessed: bool, clipped: bool) -> float:
        """The mean of `y`, before it is taken in. `row` ends with its last lagged input."""
        return _step(self.belief, self.filters.dot(row), y, guessed, clipped, self.model)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.belief = self.belief.copy()
        return twin


@_compiled
def _track(
    belief: Array,
    inputs: Array,
    y: Array,
    guessed: Mask,
    clipped: Mask,
    steps: int,
    with_variances: bool,
    model: _Model,
) -> tuple[Array, Array]:
    means, variances, work = np.empty(len(y)), np.empty(len(y)), np.empty((3, belief.shape[1]))
    for t in range(len(y)):
        if steps > 1 and t + steps <= len(y):
            run = belief[: len(belief) if with_variances else 1].copy()
            for s in range(t, t + steps):
                found = _predict(run, inputs[s], guessed[s], clipped[s], model, work)
                if t == 0 or s == t + steps - 1:
                    means[s], variances[s] = found
        found = _predict(belief, inputs[t], guessed[t], clipped[t], model, work)
        if steps == 1:
            means[t], variances[t] = found
        _correct(belief, y[t] - found[0], found[1], guessed[t], model, work[0])
    return means, variances


@_compiled
def _step(
    belief: Array, inputs: Array, y: float, guessed: bool, clipped: bool, model: _Model
) -> float:
    work = np.empty((3, belief.shape[1]))
    mean, variance = _predict(belief, inputs, guessed, clipped, model, work)
    _correct(belief, y - mean, variance, guessed, model, work[0])
    return mean


@_compiled
def _predict(
    belief: Array, inputs: Array, guessed: bool, clipped: bool, model: _Model, work: Array
) -> tuple[float, float]:
    """Move on a sample, and return y's mean and variance. A belief may be a mean alone."""
    fed, series, coefficients, shock, in_loop, noise, low, high = model
    mean, slopes, lags, size = belief[0], work[0], fed.shape[1], belief.shape[1]
    x = d = 0.0
    for i in range(lags, size):
        d += coefficients[i - lags] * mean[i]
        slopes[i] = in_loop * coefficients[i - lags]
    slopes[:lags] = 0.0
    for j in range(len(fed)):
        z = inputs[j]
        for q in range(lags):
            z += fed[j, q] * mean[q]
        value, slope = curve(series, j, z, 1.0)
        x += value
        for q in range(lags * (not guessed)):
            slopes[q] += slope * fed[j, q]
    x = min(max(x + in_loop * d, low if clipped else -BOUND), high if clipped else BOUND)
    for i in range(size - 1, 0, -1):
        mean[i] = mean[i - 1]
    mean[0], mean[lags], outside = x, d, 1 - in_loop
    if len(belief) == 1:
        return x + outside * d, np.nan

    # P ← A P Aᵀ + Q, where A shifts the state, and has two new rows: those of x and of d.
    p, with_x, with_d = belief[1:], work[1], work[2]
    xx, xd, dd = in_loop * shock + guessed, in_loop * shock, shock
    for i in range(size):
        a = b = 0.0
        for j in range(size):
            a += p[i, j] * slopes[j]
        for j in range(lags, size):
            b += p[i, j] * coefficients[j - lags]
        with_x[i], with_d[i] = a, b
        xx, xd = xx + slopes[i] * a, xd + slopes[i] * b
        dd += coefficients[i - lags] * b if i >= lags else 0.0
    for i in range(size - 1, 0, -1):
        for j in range(1, size):
            p[i, j] = p[i - 1, j - 1]
    for i in range(1, size):
        p[0, i] = p[i, 0] = with_x[i - 1]
        p[lags, i] = p[i, lags] = with_d[i - 1]
    p[0, 0], p[0, lags], p[lags, 0], p[lags, lags] = xx, xd, xd, dd
    variance = xx + outside * (2 * xd + dd)
    if xx > _LARGEST:
        shrink = np.sqrt(_LARGEST / xx)
        p[:lags] *= shrink
        p[:, :lags] *= shrink
        variance = p[0, 0] + outside * (2 * p[0, lags] + dd)
    return x + outside * d, max(variance, shock) + noise


@_compiled
def _correct(
    belief: Array, innovation: float, variance: float, guessed: bool, model: _Model, cross: Array
) -> None:
    if np.isnan(innovation):
        return
    mean, p, lags, outside, noise = belief[0], belief[1:], model[0].shape[1], 1 - model[4], model[5]
    if guessed:  # the limit of the update as the variance of x grows
        mean[0] += innovation
        for i in range(1, len(p)):
            p[0, i] = p[i, 0] = -outside * p[lags, i]
        p[0, 0] = outside * p[lags, lags] + noise
        return
    deviation = np.sqrt(variance * _CAUTION)
    for i in range(len(p)):
        cross[i] = (p[0, i] + outside * p[lags, i]) / deviation
    for i in range(len(p)):
        mean[i] += cross[i] * (innovation / deviation)
        for j in range(len(p)):
            p[i, j] -= cross[i] * cross[j]
