"""Where a model settles under constant inputs, and its derivatives there."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import root

from tnkf_graph.arrays import Array
from tnkf_graph.errors import ExtrapolationWarning, warn
from tnkf_graph.networks.linalg import one_thread
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.ranges import Ranges, largest_outputs
from tnkf_graph.volterra.signals import Channels

_SETTLING = 200  # samples of a run, which tell the basin that it starts in
_SLOWEST = 20  # records: a longer time constant cannot be told from an integrator
_STEP = 1e-5  # of a signal's deviation


class NoSteadyState(ValueError):
    pass


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Inputs (p) and outputs (l) that have stood still. All is in the user's units."""

    fit: Fit
    u: Array
    y: Array

    @cached_property
    def row(self) -> Array:
        regressors = self.fit.regressors
        values = regressors.structure.spread(self.u, self.y)
        return np.concatenate([[1.0], (values - regressors.offsets) * regressors.weights])

    @cached_property
    def slopes(self) -> Array:
        """The derivatives (l, n − 1) of the outputs by the regressors."""
        return self._slopes_at(self.row[None])[0]

    @cached_property
    def curvatures(self) -> Array:
        """The second derivatives (l, n − 1, n − 1), by differences of fourth order."""
        moments, weights = self.fit.moments, self.fit.regressors.weights
        steps = _STEP * self.fit.structure.spread(moments.input_std, moments.output_std)
        moves = np.eye(len(steps), len(self.row), k=1) * (steps * weights)[:, None]
        near, far = (
            self._slopes_at(self.row + k * moves) - self._slopes_at(self.row - k * moves)
            for k in (1, 2)
        )
        return (8 * near - far).transpose(1, 2, 0) / (12 * steps)

    @property
    def drive(self) -> Array:
        """The slopes by the inputs, as (memory, l, p)."""
        structure = self.fit.structure
        own = self.slopes[:, : structure.input_lags.size]
        return own.reshape(len(self.y), *structure.input_lags.shape).swapaxes(0, 1)

    @property
    def feedback(self) -> Array:
        """The slopes by the past outputs, as (Q, l, l)."""
        structure, count = self.fit.structure, len(self.y)
        own = self.slopes[:, structure.input_lags.size :]
        return own.reshape(count, structure.feedback, count).swapaxes(0, 1)

    @cached_property
    def poles(self) -> Any:
        size = self.fit.structure.feedback * len(self.y)
        companion = np.eye(size, k=-len(self.y))
        companion[: len(self.y)] = self.slopes[:size, self.fit.structure.input_lags.size :]
        return np.linalg.eigvals(companion)

    @property
    def integrates(self) -> bool:
        return bool((np.abs(self.poles - 1) < 1 / (_SLOWEST * max(self.fit.samples, 100))).any())

    @property
    def is_stable(self) -> bool:
        return bool((np.abs(self.poles) < 1).all()) and not self.integrates

    def _slopes_at(self, rows: Array) -> Array:
        return self.fit.slopes(rows)[..., 1:] * self.fit.regressors.weights


def operating_point(fit: Fit, u0: Any, y0: Any = None) -> OperatingPoint:
    """From a user's arguments. With `y0`, the equilibrium near it, which need not be stable."""
    u = fit.moments.input_mean if u0 is None else _level(u0, fit.inputs, "u0")
    if y0 is None:
        point = steady_state(fit, u)
    elif not (point := OperatingPoint(fit, u, _level(y0, fit.outputs, "y0"))).integrates:
        if (found := _equilibrium(point)) is None:
            raise NoSteadyState(f"The model has no steady state{_at(fit, u)} near y0={y0!r}.")
        point = found
    _mention_outside(fit, point.u[None], point.y[None])
    return point


def static_curve(fit: Fit, u: Array) -> Array:
    """The steady outputs (m, l) at each row of constant inputs, and NaN where there are none."""
    y = settled_outputs(fit, u)
    _mention_outside(fit, u, y)
    return y


def settled_outputs(fit: Fit, u: Array) -> Array:
    """As `static_curve`, without a warning."""
    y = np.full((len(u), len(fit.outputs.names)), np.nan)
    for row in np.flatnonzero(~np.isnan(u).any(axis=1)):
        with suppress(NoSteadyState):
            y[row] = steady_state(fit, u[row]).y
    return y


def steady_state(fit: Fit, u: Array) -> OperatingPoint:
    """The stable equilibrium that a run from the mean output heads for, or failing that any."""
    usual = OperatingPoint(fit, u, fit.moments.output_mean)
    if not (lags := fit.structure.feedback):
        return OperatingPoint(fit, u, fit.output_at(usual.row))
    with one_thread, np.errstate(over="ignore", invalid="ignore"):
        reached = fit.run(np.tile(usual.row, (_SETTLING, 1)), np.tile(usual.y, lags))[-1]
    others = usual.y + np.outer([0, -1, 1, -3, 3], fit.moments.output_std)
    unstable = []
    for start in (reached, *others):
        if (found := _equilibrium(OperatingPoint(fit, u, start))) is not None:
            if found.is_stable:
                return found
            unstable.append(found)
    if any(point.integrates for point in (usual, *unstable)):
        reason = "it integrates, with a pole at 1. Give y0 to linearise it at that level anyway"
    elif unstable:
        point = min(unstable, key=lambda point: np.abs(point.y - usual.y).max())
        reason = (
            f"its equilibrium, {_values(fit.outputs, point.y)}, is unstable, with a pole of "
            f"magnitude {np.abs(point.poles).max():.4g}. Give that as y0 to linearise about it"
        )
    else:
        reason = "no constant output satisfies its equation there. Try another u0"
    raise NoSteadyState(f"The model has no steady state{_at(fit, u)}: {reason}.")


def _equilibrium(start: OperatingPoint) -> OperatingPoint | None:
    """By Powell's hybrid of Newton's method, in units of each output's deviation."""
    fit, unit = start.fit, start.fit.moments.output_std
    bounds = largest_outputs(fit, np.empty((0, len(unit))))

    def moved(change: Array) -> OperatingPoint:
        return OperatingPoint(fit, start.u, start.y + unit * change)

    def excess(change: Array) -> Array:
        point = moved(change)
        return (fit.output_at(point.row) - point.y) / unit

    def slopes(change: Array) -> Array:
        return moved(change).feedback.sum(axis=0) * unit / unit[:, None] - np.eye(len(unit))

    if not (np.abs(start.y) <= bounds).all():
        return None
    with one_thread, np.errstate(over="ignore", invalid="ignore"):
        found = root(excess, np.zeros(len(unit)), jac=slopes, tol=1e-13)
    point = moved(found.x)
    return point if (np.abs(found.fun) < 1e-8).all() and (np.abs(point.y) <= bounds).all() else None


def _level(value: Any, channels: Channels, symbol: str) -> Array:
    rows = channels.read(value, symbol) if channels.names else np.empty((0, 0))
    if len(rows) != 1 or np.isnan(rows).any():
        wanted = f"one value for each of {list(channels.names)}"
        raise ValueError(f"{symbol} must be {wanted if channels.names else 'None: no input'}.")
    return rows[0]


def _mention_outside(fit: Fit, u: Array, y: Array) -> None:
    """A constant input may well take the output further than a lively one did, but not far."""
    ranges = Ranges.of(fit)
    # Only where outputs are fed back into products does their own size matter.
    margin = 0.5 if fit.structure.feedback and fit.structure.degree > 1 else np.inf
    spans = np.diff(ranges.outputs, axis=0) + 1e-9 * fit.moments.output_std
    outputs = ranges.outputs + np.array([[-margin], [margin]]) * spans
    names, values = fit.inputs.names + fit.outputs.names, np.hstack([u, y])
    low, high = np.hstack([ranges.inputs, outputs])
    for row, channel in np.argwhere((values < low) | (values > high))[:1]:
        warn(
            ExtrapolationWarning(
                f"At this steady state {names[channel]!r} is {values[row, channel]:.4g}, outside "
                "its range in training. The model is a guess there. Train on data that covers it."
            )
        )


def _at(fit: Fit, u: Array) -> str:
    return f" at {_values(fit.inputs, u)}" * bool(len(u))


def _values(channels: Channels, values: Array) -> str:
    return ", ".join(f"{n} = {value:.4g}" for n, value in zip(channels.names, values, strict=True))
