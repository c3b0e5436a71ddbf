"""Reading Y(t) and its noise."""

from typing import Any

import numpy as np

from tnkf_graph.arrays import Array, non_negative, real_array
from tnkf_graph.kalman.model_reader import check_covariance


def measured_values(value: Any, rows: int, outputs: int) -> Array:
    """Y as (m, l), with NaN where it is missing. A vector will do if m or l is 1."""
    values = real_array(value, "Y", missing=True)
    if values.shape == (rows, outputs):
        return values
    if values.ndim < 2 and values.size == rows * outputs and 1 in (rows, outputs):
        return values.reshape(rows, outputs)
    hint = " Transpose it." if values.shape == (outputs, rows) else ""
    raise ValueError(
        f"Y must have shape (m, l) = {(rows, outputs)}: a row for each row of C and a column for "
        f"each output. Received {values.shape}.{hint}"
    )


def measurement_noise(value: Any, rows: int, outputs: int) -> list[Array]:
    """R for each output, from a number, (l,), (m, m) or (m, m, l)."""
    if isinstance(value, float):
        return [non_negative(value, "noise") * np.eye(rows)] * outputs
    noise = real_array(value, "noise")
    if noise.shape in {(), (outputs,)}:
        variances = np.broadcast_to(noise, outputs).tolist()
        matrices = {v: non_negative(v, "noise") * np.eye(rows) for v in set(variances)}
        return [matrices[variance] for variance in variances]
    if noise.shape not in {(rows, rows), (rows, rows, outputs)}:
        raise ValueError(
            f"noise must be a number, or have shape (l,) = ({outputs},), (m, m) = {(rows, rows)} "
            f"or (m, m, l) = {(rows, rows, outputs)}; received {noise.shape}."
        )
    slices = list(np.moveaxis(np.atleast_3d(noise), 2, 0).copy())
    for matrix in slices:
        check_covariance(matrix, "noise")
    return slices * (outputs // len(slices))
