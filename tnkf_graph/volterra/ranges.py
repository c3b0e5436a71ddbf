"""The ranges of the training data, by which a run is judged one sample at a time."""

from typing import NamedTuple, Self

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.errors import DivergenceError
from tnkf_graph.volterra.fitted import Fit

_BLOWN_UP = 1e3  # times the largest output that the model has seen


class Ranges(NamedTuple):
    """The least and the largest value of each channel, as (2, channels).

    A made-up past can be one that no training row came near, where a polynomial is wild. So an
    output that rests on one is kept within `outputs`, if the known inputs lie within `inputs`.

    Attributes:
        inputs: With a margin, into which a longer record of the same kind would have reached.
    """

    inputs: Array
    outputs: Array

    @classmethod
    def of(cls, fit: Fit) -> Self:
        moments, coverage, sides = fit.moments, fit.history.coverage, np.array([[-1.0], [1.0]])
        inputs = moments.input_mean + 5 * sides * moments.input_std
        outputs = coverage.outputs if coverage else sides * fit.peak
        for number, span in enumerate(coverage.inputs if coverage else ()):
            if len(span.bands):
                margin = (span.high - span.low) * (0.1 + 4 / (1 + span.swings))
                margin += 1e-6 * abs(span.low)
                inputs[:, number] = span.low - margin, span.high + margin
        if fit.inputs.is_complex:
            # The spans are of magnitudes. A guess is silence, which needs no limit.
            inputs, outputs = sides * inputs[1], np.nan * outputs
        if not fit.samples:
            inputs, outputs = np.nan * inputs, np.nan * outputs
        return cls(*(np.where(np.isnan(a), sides * np.inf, a) for a in (inputs, outputs)))


def largest_outputs(fit: Fit, measured: Array) -> Array:
    """The magnitudes (l) beyond which a run from these outputs (samples, l) has blown up."""
    known = np.fmax.reduce(np.abs(measured), initial=0.0)
    return _BLOWN_UP * np.maximum(np.maximum(fit.peak, known), fit.moments.output_std)


def blown_up(name: str, sample: int, before: Array | None = None) -> DivergenceError:
    return DivergenceError(
        f"The free run blew up at sample {sample}: {name} passed {_BLOWN_UP:.0f} times the largest "
        "value in training. The inputs may lie outside the training range there. Train on data "
        "that covers them, or use a lower degree, a larger noise or less feedback.",
        sample,
        before,
    )
