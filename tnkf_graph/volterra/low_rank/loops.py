"""The recursions of a free run, compiled. Everything that is not a recursion is left to BLAS.

Runs lie end to end, and `starts` marks the first sample of each. A row of `lagged` holds the Q
outputs before it, latest first.
"""

import numpy as np
from numba import njit

from tnkf_graph.arrays import Array, Mask

BOUND = 1e6  # keeps a run that has blown up finite, so that its error still compares

# Reordering sums lets loops use vector instructions. NaN and infinity keep their meaning.
_compiled = njit(cache=True, nogil=True, fastmath={"contract", "reassoc"}, error_model="numpy")


@njit(inline="always")
def curve(series: Array, j: int, z: float, reach: float) -> tuple[float, float]:
    """f_j and its slope at z, by Clenshaw's recurrence. The first curve is the linear part."""
    x = min(max(z, -reach), reach)
    b1 = b2 = d1 = d2 = 0.0
    for k in range(series.shape[1] - 1 if j else 1, 0, -1):
        d1, d2 = (2 * b1 - d2) + 2 * x * d1, d1
        b1, b2 = (series[j, k] - b2) + 2 * x * b1, b1
    slope = b1 + x * d1 - d2
    return x * b1 - b2 + slope * (z - x), slope


@_compiled
def run(
    lagged: Array, starts: Mask, arguments: Array, fed: Array, series: Array, reach: float
) -> tuple[Array, Array]:
    """The outputs (m,), and the slope (m, branches) of each curve.

    `arguments` (m, branches) comes with the inputs' share, and gains that of the weights `fed`
    (branches, Q). The outputs are written into `lagged` (m, Q), but for each run's first row.
    Curves are straight beyond ±`reach`, which is 1 or infinite.
    """
    count, branches = arguments.shape
    lags = fed.shape[1]
    outputs, gains = np.empty(count), np.empty((count, branches))
    for t in range(count):
        if lags and t and not starts[t]:
            lagged[t, 0] = outputs[t - 1]
            for q in range(1, lags):
                lagged[t, q] = lagged[t - 1, q - 1]
        total = 0.0
        for j in range(branches):
            z = arguments[t, j]
            for q in range(lags):
                z += fed[j, q] * lagged[t, q]
            value, slope = curve(series, j, z, reach)
            total += value
            arguments[t, j], gains[t, j] = z, slope
        outputs[t] = min(max(total, -BOUND), BOUND)
    return outputs, gains


@_compiled
def fill_partials(
    out: Array, features: Array, gains: Array, arguments: Array, degree: int, reach: float
) -> None:
    """Each output's derivatives by the filters and then the curves, with its lags held fixed."""
    width = features.shape[1]
    for t in range(len(out)):
        at = 0
        for j in range(gains.shape[1]):
            part, feature, gain = out[t, at : at + width], features[t], gains[t, j]
            for i in range(width):
                part[i] = gain * feature[i]
            at += width
        for j in range(1, arguments.shape[1]):
            z = arguments[t, j]
            x = min(max(z, -reach), reach)
            before, value = 1.0, x
            for k in range(2, degree + 1):
                before, value = value, 2 * x * value - before
                out[t, at] = value + k * k * abs(z - x) * value  # T_k′(±1) = ±k² T_k(±1)
                at += 1


@_compiled
def feed_back(sensitivities: Array, slopes: Array, starts: Mask) -> None:
    """Add what each output inherits from the Q before it. The first Q rows are the past's."""
    count, lags = slopes.shape
    age, total = lags, np.empty(sensitivities.shape[1])
    for t in range(count):
        age = 0 if starts[t] else min(age + 1, lags)
        own = sensitivities[lags + t]
        total[:] = 0.0
        for q in range(0, age, 2):  # two lags a pass halve the traffic
            near, far = sensitivities[lags + t - 1 - q], sensitivities[max(0, lags + t - 2 - q)]
            a, b = slopes[t, q], slopes[t, q + 1] if q + 1 < age else 0.0
            for i in range(len(total)):
                total[i] += a * near[i] + b * far[i]
        for i in range(len(total)):
            own[i] += total[i]


@_compiled
def adjoint(errors: Array, slopes: Array, starts: Mask) -> Array:
    """How the squared error responds to a push on each output: the errors, run backwards."""
    pushes, ahead = errors.copy(), 0
    for t in range(len(errors) - 1, -1, -1):
        for q in range(min(ahead, slopes.shape[1])):
            pushes[t] += slopes[t + 1 + q, q] * pushes[t + 1 + q]
        ahead = 0 if starts[t] else ahead + 1
    return pushes
