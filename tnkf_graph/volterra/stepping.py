"""A model that takes one sample at a time, for a control loop or a simulator."""

import copy
import math
from collections import deque
from typing import Any, Protocol, Self

import numpy as np
from numba import njit

from tnkf_graph.arrays import Array
from tnkf_graph.errors import ExtrapolationWarning, warn
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.low_rank.fitted import LowRankFit
from tnkf_graph.volterra.ranges import Ranges, blown_up, largest_outputs
from tnkf_graph.volterra.regressors import Positions
from tnkf_graph.volterra.signals import Channels

# What `_take` finds: in the row, a made-up value, a gap, or a value out of range; and in the newest
# sample, a value out of range, or an infinite one.
_GUESSED, _GAP, _STRANGE, _STRAYED, _INFINITE = 1, 2, 4, 8, 16
_STRAYS_ALLOWED, _STRAYS_PER_STEP = 5, 0.02  # the tails of a signal like the training one


class Recursion(Protocol):
    """The part of a stepper that depends on the kind of model: all but the lagged inputs."""

    def step(self, row: Array, y: list[float], guessed: bool, clipped: bool) -> list[float]:
        """The outputs at a `row` that ends with its inputs. Then `y`, or NaN, is taken in."""

    def copy(self) -> Self: ...


class Stepper:
    """From `model.stepper`. Each call takes one sample's inputs, and returns its outputs.

    Attributes:
        latency: How many samples the outputs lag the inputs. It is 0 unless a delay is negative,
            since such a model must wait for later inputs. Until it has them it returns NaN.
    """

    def __init__(self, fit: Fit, u_past: Array, y_past: Array) -> None:
        if len(y_past) > len(u_past):
            raise ValueError(
                f"y_past has {len(y_past)} rows and u_past only {len(u_past)}. "
                "Give the inputs and the outputs of the same samples."
            )
        structure, ranges, inputs = fit.structure, Ranges.of(fit), u_past.shape[1]
        self.latency, self._inputs, self._outputs = structure.ahead, fit.inputs, fit.outputs
        self._recursion: Recursion = (
            _Observed(fit, ranges) if isinstance(fit, LowRankFit) else _FedBack(fit, ranges)
        )
        count, scaling = structure.memory * inputs, fit.regressors
        self._lags = structure.input_lags + structure.ahead
        self._scaling = np.array([scaling.offsets[:count], scaling.weights[:count]])
        self._facts = np.vstack([ranges.inputs, fit.scaling.input_mean])
        self._bounds = largest_outputs(fit, y_past).tolist()
        self._nothing = [math.nan] * y_past.shape[1]

        self._window = np.zeros((1 + self._lags.max(initial=0), inputs))  # the latest is first
        self._row = np.ones(1 + count)
        self._waiting: deque[tuple[list[float], bool]] = deque()
        self._steps = max(0, len(y_past) - structure.past - structure.ahead)  # out of reach
        self._strays = -math.inf  # the past was not asked about
        start = y_past[len(y_past) - structure.feedback :]
        is_known = len(y_past) >= structure.feedback and not np.isnan(start).any()
        self._unsure = 0 if is_known else structure.feedback

        start = np.where(np.isnan(y_past), fit.scaling.output_mean, y_past)
        for row in range(self._steps, len(u_past)):
            is_start = row < len(start)
            y = start[row].tolist() if is_start else self._nothing
            self._advance(np.array(u_past[row]), y, is_start)
        self._strays = 0

    def __call__(self, u: Any = None, y: Any = None) -> Any:
        """The outputs of the sample whose inputs are `u`: a number, or an array if y was 2-D.

        A measurement `y` of that same sample is taken in afterwards, so it corrects the later
        calls, and this one is a prediction. NaN is a gap. A call with bad values changes nothing.

        Raises:
            DivergenceError: If the run blows up.
        """
        measured = self._nothing if y is None else _sample(y, self._outputs, "y").tolist()
        if y is not None and any(map(math.isinf, measured)):
            raise ValueError("y must be finite, or NaN for a gap.")
        outputs = self._advance(_sample(u, self._inputs, "u"), measured, False)
        if self._outputs.is_complex:
            outputs = self._outputs.joined(np.array(outputs)).tolist()
        return outputs[0] if self._outputs.flat else np.array(outputs)

    def copy(self) -> Self:
        """A stepper that goes on from here on its own, to try another future."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _recursion=self._recursion.copy())
        twin._window, twin._row = self._window.copy(), self._row.copy()
        twin._waiting = self._waiting.copy()
        return twin

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.copy()

    def _advance(self, u: Array, y: list[float], is_start: bool) -> list[float]:
        """A sample that `is_start` gives its outputs to the lags as they are."""
        found = _take(
            u, self._window, self._steps, self._lags, self._scaling, self._facts, self._row
        )
        if found & _INFINITE:
            raise ValueError("u must be finite, or NaN for a gap.")
        self._steps += 1
        outputs = self._nothing
        self._waiting.append((y, is_start))
        if len(self._waiting) > self.latency:
            outputs = self._outputs_of(*self._waiting.popleft(), found)
        if found & _STRAYED:
            self._mention_stray(u)
        return outputs

    def _outputs_of(self, y: list[float], is_start: bool, found: int) -> list[float]:
        if is_start:
            self._recursion.step(self._row, y, True, True)
            return y
        guessed = bool(found & _GUESSED or self._unsure)
        self._unsure = max(self._unsure - 1, 0)
        outputs = self._recursion.step(self._row, y, guessed, guessed and not found & _STRANGE)
        for number, value in enumerate(outputs):
            if not abs(value) <= self._bounds[number]:
                raise blown_up(self._outputs.names[number], self._steps - 1 - self.latency)
        return self._nothing if found & _GAP else outputs

    def _mention_stray(self, u: Array) -> None:
        self._strays += 1
        if self._strays > _STRAYS_ALLOWED + _STRAYS_PER_STEP * self._steps:
            self._strays = -math.inf  # once is enough
            number = int(np.argmax((u < self._facts[0]) | (u > self._facts[1])))
            warn(
                ExtrapolationWarning(
                    f"The input {self._inputs.names[number]!r} keeps leaving its range in "
                    f"training, and is now {u[number]:.4g}. The model is a guess there. "
                    "Train on data that covers such inputs."
                )
            )


class _FedBack:
    """Any model, with measured outputs in its lags wherever there are some."""

    def __init__(self, fit: Fit, ranges: Ranges) -> None:
        self.fit, self.limits = fit, ranges.outputs
        self.past = np.tile(fit.scaling.output_mean, fit.structure.feedback)
        fed = slice(len(fit.regressors.weights) - len(self.past), None)
        self.offsets, self.weights = fit.regressors.offsets[fed], fit.regressors.weights[fed]

    def step(self, row: Array, y: list[float], guessed: bool, clipped: bool) -> list[float]:
        lags = (self.past - self.offsets) * self.weights
        with np.errstate(over="ignore", invalid="ignore"):
            found = self.fit.output_at(np.concatenate([row, lags]))
        outputs = (found.clip(*self.limits) if clipped else found).tolist()
        latest = [a if math.isnan(b) else b for a, b in zip(outputs, y, strict=True)]
        self.past = np.concatenate([latest, self.past])[: len(lags)]
        return outputs

    def copy(self) -> Self:
        return copy.copy(self)


class _Observed:
    """A low-rank model, with an `Observer` for each output."""

    def __init__(self, fit: LowRankFit, ranges: Ranges) -> None:
        self.observers = [fit.observer(o, ranges.outputs) for o in range(len(fit.parts))]
        self.means, self.units = fit.moments.output_mean.tolist(), fit.moments.output_std.tolist()

    def step(self, row: Array, y: list[float], guessed: bool, clipped: bool) -> list[float]:
        return [
            mean + unit * observer.step(row, (value - mean) / unit, guessed, clipped)
            for observer, value, mean, unit in zip(
                self.observers, y, self.means, self.units, strict=True
            )
        ]

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.observers = [observer.copy() for observer in self.observers]
        return twin


def _sample(value: Any, channels: Channels, symbol: str) -> Array:
    """One sample as a new array. The plain cases come first, since `read` is slow for a step."""
    count = len(channels.names)
    if channels.is_complex:
        if isinstance(value, complex) and count == 2:
            return np.array([value.real, value.imag])
    elif isinstance(value, float) and count == 1:
        return np.array([value])
    elif type(value) is np.ndarray and value.shape == (count,) and value.dtype.kind in "fiu":
        return value.astype(float)
    elif type(value) in (list, tuple) and len(value) == count:
        if all(isinstance(item, float | int) for item in value):
            return np.array(value, float)
    elif value is None and not count:
        return np.empty(0)
    if not count:
        raise ValueError("The model has no input: call step(), or step(y=measured).")
    rows = channels.read(value, symbol)
    if len(rows) != 1:
        raise ValueError(
            f"A step takes one sample, with a value for each of {list(channels.labels)}; {symbol} "
            f"has the shape {np.shape(value)}. Use predict for a whole record."
        )
    return np.array(rows[0], float)


@njit(cache=True)
def _take(
    u: Array, window: Array, age: int, lags: Positions, scaling: Array, facts: Array, row: Array
) -> int:
    """Put `u` in the window, which holds `age` samples, and write the lagged inputs into `row`.

    `facts` has each input's least and largest value, and that which stands for an unknown one.
    """
    found = 0
    for i in range(len(u)):
        if np.isinf(u[i]):
            return _INFINITE
        if u[i] < facts[0, i] or u[i] > facts[1, i]:
            found = _STRAYED
    for i in range(len(u)):
        for lag in range(len(window) - 1, 0, -1):
            window[lag, i] = window[lag - 1, i]
        window[0, i] = u[i]
        for k in range(len(lags)):
            value, at = window[lags[k, i], i], k * len(u) + i
            if lags[k, i] > age or np.isnan(value):
                found |= _GUESSED | (_GAP if np.isnan(value) else 0)
                value = facts[2, i]
            elif value < facts[0, i] or value > facts[1, i]:
                found |= _STRANGE
            row[1 + at] = (value - scaling[0, at]) * scaling[1, at]
    return found
