"""How a model responds to small changes about an operating point.

Frequencies are in cycles per unit of the model's sampling period, or per sample if it has none.
"""

from typing import Any

import numpy as np
from scipy.signal import StateSpace

from tnkf_graph.arrays import Array, real_array
from tnkf_graph.errors import DataWarning, warn
from tnkf_graph.limits import check_allocation
from tnkf_graph.volterra.steady_states import OperatingPoint


def state_space(point: OperatingPoint) -> StateSpace:
    """The observer form of y(t) = Σ_k A_k y(t − k) + B_k u(t − k), for the deviations."""
    structure, outputs, inputs = point.fit.structure, len(point.y), len(point.u)
    if structure.ahead:
        warn(
            DataWarning(
                f"The model looks {structure.ahead} sample(s) ahead, which a state-space model "
                "cannot, so its outputs come that much later. frequency_response has no such lag."
            )
        )
    lags = structure.input_lags + structure.ahead
    order = max(structure.feedback, lags.max(initial=1))
    fed, driven = np.zeros((order, outputs, outputs)), np.zeros((1 + order, outputs, inputs))
    fed[: structure.feedback] = point.feedback
    driven[lags, :, np.arange(inputs)] = point.drive.swapaxes(1, 2)
    size = order * outputs
    transition = np.eye(size, k=outputs)
    transition[:, :outputs] = fed.reshape(size, outputs)
    entry = (driven[1:] + fed @ driven[0]).reshape(size, inputs)
    period = point.fit.history.period or 1.0
    return StateSpace(transition, entry, np.eye(outputs, size), driven[0], dt=period)


def first_order(point: OperatingPoint, frequencies: Any) -> Any:
    """H₁ (…, l, p): the input e^(2πift) gives the output H₁(f) e^(2πift)."""
    angles = _angles(point, frequencies)
    delays = _delays(angles, point.fit.structure.input_lags)
    return _through_loop(point, angles, np.einsum("klp,...kp->...lp", point.drive, delays))


def second_order(point: OperatingPoint, first: Any, second: Any) -> Any:
    """The symmetric H₂ (…, l, p, p), by harmonic probing. The frequencies are broadcast.

    The inputs a e^(2πi f₁ t) and b e^(2πi f₂ t) give 2 a b H₂(f₁, f₂) at f₁ + f₂.
    """
    angles = _angles(point, first) + _angles(point, second)
    numbers = 4 * max(np.size(first), np.size(second)) * point.slopes.size * len(point.u)
    check_allocation(numbers, "The second-order response", "Give a column and a row of frequencies")
    pushes = np.einsum(
        "lij,...ia,...jb->...lab",
        point.curvatures / 2,
        _regressors(point, first),
        _regressors(point, second),
        optimize=["einsum_path", (0, 1), (0, 1)],
    )
    flat = pushes.reshape(*pushes.shape[:-2], len(point.u) ** 2)
    return _through_loop(point, angles, flat).reshape(pushes.shape)


def for_user(point: OperatingPoint, response: Any, order: int) -> Any:
    """Without the axes of the signals that came as 1-D arrays."""
    output, inputs = (0 if c.flat else slice(None) for c in (point.fit.outputs, point.fit.inputs))
    return response[(..., output, *[inputs] * order)][()]


def _angles(point: OperatingPoint, frequencies: Any) -> Array:
    if not len(point.u):
        raise ValueError("The model has no input to respond to. linearise() gives its poles.")
    return 2 * np.pi * (point.fit.history.period or 1.0) * real_array(frequencies, "A frequency")


def _delays(angles: Array, lags: Any) -> Any:
    return np.exp(-1j * np.multiply.outer(angles, lags))


def _through_loop(point: OperatingPoint, angles: Array, pushes: Any) -> Any:
    """What the feedback makes of `pushes` (…, l, any) on the outputs."""
    delays = _delays(angles, 1 + np.arange(point.fit.structure.feedback))
    return np.linalg.solve(np.eye(len(point.y)) - np.tensordot(delays, point.feedback, 1), pushes)


def _regressors(point: OperatingPoint, frequencies: Any) -> Any:
    """The first-order phasor (…, n − 1, p) of each regressor, for a unit one on each input."""
    structure, angles, count = point.fit.structure, _angles(point, frequencies), len(point.u)
    inputs = _delays(angles, structure.input_lags)[..., None] * np.eye(count)
    outputs = _delays(angles, 1 + np.arange(structure.feedback))[..., None, None]
    outputs = outputs * first_order(point, frequencies)[..., None, :, :]
    parts = [a.reshape(*angles.shape, a.shape[-3] * a.shape[-2], count) for a in (inputs, outputs)]
    return np.concatenate(parts, axis=-2)
