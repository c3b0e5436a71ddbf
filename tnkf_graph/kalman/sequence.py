"""Filtering a whole sequence in one call."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm import tqdm

from tnkf_graph.arrays import Array, real_array

if TYPE_CHECKING:
    from tnkf_graph.kalman.filter import KalmanFilter


@dataclass(frozen=True, eq=False)
class Run:
    """What `KalmanFilter.run` returns.

    Attributes:
        log_likelihood: The total over the sequence, for each output.
        innovations: Each step's V, of shape (m, l).
        innovation_covs: Each step's S, of shape (m, m, l).
    """

    log_likelihood: Array
    innovations: list[Array]
    innovation_covs: list[Array]


def run(
    kf: "KalmanFilter",
    rows: Any,
    measurements: Iterable[Any],
    noise: Any,
    motion: tuple[Any, Any, Any],
    progress: bool | None,
) -> Run:
    result = Run(np.zeros(kf.outputs), [], [])
    if hasattr(measurements, "iloc"):  # a DataFrame would iterate over its column names
        measurements = real_array(measurements, "Y", missing=True)
    hidden = None if progress is None else not progress
    for t, values in enumerate(tqdm(measurements, unit="step", disable=hidden, leave=False)):
        transition, process_noise, control = (_at(part, t) for part in motion)
        try:
            with kf._all_or_nothing():
                kf.predict(transition, process_noise, control=control)
                step = kf.update(_at(rows, t), values, _at(noise, t))
        except Exception as error:
            error.add_note(f"This was step {t} of the run. The filter has the steps before it.")
            raise
        result.log_likelihood[:] += step.log_likelihood
        result.innovations.append(step.innovation)
        result.innovation_covs.append(step.innovation_cov)
    return result


def _at(value: Any, t: int) -> Any:
    return value(t) if callable(value) else value
