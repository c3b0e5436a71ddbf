"""What a user asks of a Volterra model, and the complete settings that come of it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from tnkf_graph.arrays import Array, non_negative, real_array, whole_number
from tnkf_graph.errors import Message, option
from tnkf_graph.volterra.regressors import (
    Moments,
    Regressors,
    Samples,
    Structure,
    checked_delay,
    evenly,
    monomials,
)
from tnkf_graph.volterra.signals import Channels, Dataset


class SearchSpace(NamedTuple):
    """The estimator's statistical parameters, checked. None is left to be chosen from the data."""

    structures: tuple[Structure, ...]
    standardise: bool
    gain: float | None
    decay: float | None
    prior: Array | None
    noise: Array | None

    @classmethod
    def of(cls, model: Any, data: Dataset) -> Self:
        inputs, outputs = data.inputs, data.outputs
        structures = product(
            _choices(model.degree, "degree", 1),
            _choices(model.memory, "memory", 1),
            feedback := _choices(model.feedback, "feedback", 0),
            [
                tuple(
                    np.repeat(checked_delay(model.delay, len(inputs.labels)), inputs.parts).tolist()
                )
            ],
        )
        if inputs.is_complex and any(feedback):
            raise ValueError(
                "Complex data not supported with feedback, which a baseband model lacks. Leave out "
                + (option("feedback") + ", and give more " + option("memory") + ".")
            )
        scale, decay = model.scale, model.decay
        switch = isinstance(scale, bool | np.bool_)
        if not switch and not (isinstance(scale, Real) and 0 < float(scale) < np.inf):
            raise ValueError(
                option("scale") + f" must be True, False or a positive gain, not {scale!r}."
            )
        if decay is not None and not 0 < non_negative(decay, "decay") <= 1:
            raise ValueError(option("decay") + f" must be above 0 and at most 1, not {decay!r}.")
        prior = _per_output(model.prior, "prior", outputs)
        if prior is not None and not prior.all():
            raise ValueError(
                option("prior") + " must be above 0: a model with a prior of 0 cannot learn."
            )
        return cls(
            tuple(Structure(*structure) for structure in structures),
            bool(scale),
            float(scale) if not switch else None if scale else 1.0,
            None if decay is None else float(decay),
            prior,
            _per_output(model.noise, "noise", outputs),
        )

    @property
    def envelope(self) -> Structure:
        """The largest degree and lags of all the structures."""
        return Structure.covering(self.structures)

    def equals(self, other: Self) -> bool:
        pairs: Iterable[tuple[Any, Any]] = zip(self[1:], other[1:], strict=True)
        return self.structures == other.structures and all(np.array_equal(*p) for p in pairs)

    @property
    def ratio(self) -> Array | None:
        return None if self.prior is None or self.noise is None else self.noise / self.prior

    @property
    def need_tuning(self) -> bool:
        open_choices = (self.gain, self.decay, self.prior, self.noise)
        return len(self.structures) > 1 or any(choice is None for choice in open_choices)


class LagWeights(NamedTuple):
    """The prior's shape: regressors at lag j are multiplied by gain · decay^j."""

    input_gain: float
    input_decay: float
    feedback_gain: float
    feedback_decay: float

    def regressors(self, structure: Structure, moments: Moments) -> Regressors:
        inputs = self.input_gain * self.input_decay ** np.arange(structure.memory)
        outputs = self.feedback_gain * self.feedback_decay ** np.arange(structure.feedback)
        weights = [
            np.outer(inputs, 1 / moments.input_std),
            np.outer(outputs, 1 / moments.output_std),
        ]
        offsets = structure.spread(moments.input_mean, moments.output_mean)
        return Regressors(structure, offsets, np.concatenate(weights, axis=None))


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """Everything that defines the model apart from the data.

    Attributes:
        standardise: Whether the signals are centred and scaled by `moments`.
        prior: Each output's prior variance per coefficient, in the user's units.
        ratio: Each output's noise over its prior. Equal ratios can share a covariance.
        widening: The factor that matches a free run's error bars to its validation errors.
        validation_rmse: The cross-validated error of each output, if there was any tuning.
        linear: The higher terms did not help, so every site but the first has a gain of 0.
        step_widening: The like of `widening` for one step from measured outputs, if it is not 1.
        one_step: Free runs could not judge this system, so tuning went by one-step predictions.
    """

    structure: Structure
    standardise: bool
    moments: Moments
    shape: LagWeights
    prior: Array
    ratio: Array
    widening: Array
    validation_rmse: Array | None = None
    linear: bool = False
    step_widening: Array | None = None
    one_step: bool = False

    rows_per_sample: ClassVar[int] = 1

    @property
    def dims(self) -> list[int]:
        return [self.structure.width(len(self.prior))] * self.structure.degree

    @property
    def span(self) -> int:
        """How many rows of C span all the others."""
        return monomials(self.dims[0], 1 if self.linear else self.structure.degree)

    def basis_candidates(self, samples: Samples, rows: int) -> Samples:
        """The samples that give so many `rows` of C, for the stored ones to be chosen from."""
        return samples[evenly(len(samples), rows)]

    def factors(self, rows: Array) -> list[Array]:
        """C's factor on each site."""
        others = self.structure.degree - 1
        return [rows] + [rows * np.eye(1, rows.shape[1]) if self.linear else rows] * others

    @cached_property
    def scaling(self) -> Moments:
        return self.moments.applied(self.standardise)

    @cached_property
    def regressors(self) -> Regressors:
        return self.shape.regressors(self.structure, self.scaling)

    @cached_property
    def output_unit(self) -> Array:
        """The filter sees (y − mean) / unit. Unscaled, its state is the paper's."""
        return np.sqrt(self.prior) if self.standardise else np.ones_like(self.prior)

    @cached_property
    def filter_prior(self) -> Array:
        prior = self.prior[:: self.rows_per_sample]
        return np.ones_like(prior) if self.standardise else prior

    @cached_property
    def filter_noise(self) -> Array:
        return self.ratio[:: self.rows_per_sample] * self.filter_prior

    def for_filter(self, y: Array) -> Array:
        return (y - self.scaling.output_mean) / self.output_unit

    def for_user(self, y: Array) -> Array:
        return y * self.output_unit + self.scaling.output_mean


def _choices(value: Any, name: str, least: int) -> list[int]:
    values = list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]
    return sorted({whole_number(choice, name, least=least) for choice in values or [value]})


def _per_output(value: Any, name: str, channels: Channels) -> Array | None:
    """A variance for each real channel. The parts of a complex one have half of it each."""
    if value is None:
        return None
    outputs = len(channels.labels)
    hint = Message(
        " For a structured prior use scale and decay, or KalmanFilter." * (name == "prior"), ""
    )
    problem = (
        option(name)
        + f" must be a variance of at least 0, or one for each of the {outputs} outputs."
    )
    try:
        variances = real_array(value, name)
    except ValueError as error:
        raise ValueError(problem + hint) from error
    if variances.shape not in {(), (outputs,)} or variances.min() < 0:
        raise ValueError(problem + f" Received {value!r}." + hint)
    return np.full(outputs, variances).repeat(channels.parts) / channels.parts
