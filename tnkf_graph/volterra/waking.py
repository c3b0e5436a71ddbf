"""Inputs that wake in a stream. Settings chosen while one was quiet do not suit it awake."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.errors import DivergenceError
from tnkf_graph.volterra import prediction
from tnkf_graph.volterra.fitted import Batches, Fit
from tnkf_graph.volterra.intake import Intake
from tnkf_graph.volterra.regressors import Samples
from tnkf_graph.volterra.signals import Record

_LONGEST_IDLE_START = 100_000
_SHORTEST_SLEEP = 256
# An input wakes if it varies twice as widely as before in two stretches running, or leaps 30 times.
_STRETCH, _WIDER, _LEAP = 32, 2.0, 30.0
_MOST_STAND_INS = 8192


def before_waking(fit: Fit, intake: Intake) -> list[Record] | None:
    """Each record up to the row at which an input wakes, or None if none does."""
    quiet, has_woken, usual_range = [], False, _usual_range(fit)
    for record, start in zip(intake.records, intake.starts, strict=True):
        first = max(start - 2 * _STRETCH, 0)
        if len(rows := np.flatnonzero(_waking(record.u[first:], *usual_range))):
            record, has_woken = record.rows(0, first + int(rows[0])), True
        quiet.append(record)
    return quiet if has_woken else None


def once_awake(samples: Samples, longest: int) -> Samples:
    """The samples from when the last input woke. A quiet start says nothing about scales.

    Each row is compared with the `longest` first ones at most, so that chunks make no difference.
    """
    if not samples.u.shape[1]:
        return samples
    inputs = samples.u[samples.positions]
    moved = np.flatnonzero((inputs[:_LONGEST_IDLE_START] != inputs[:1]).any(axis=1))
    start = moved[0] - 1 if len(moved) else max(0, min(len(inputs), _LONGEST_IDLE_START) - 1)
    while len(later := inputs[start + _SHORTEST_SLEEP :]):
        last = np.arange(_SHORTEST_SLEEP - 1, len(inputs) - start - 1).clip(max=longest)
        known = inputs[start : start + longest + 1]
        low, high = np.fmin.accumulate(known)[last], np.fmax.accumulate(known)[last]
        if not len(rows := np.flatnonzero(_waking(later, low, high, high - low))):
            break
        start += _SHORTEST_SLEEP + rows[0]
    return samples[start:]


def stand_ins(fit: Fit, intake: Intake) -> Batches:
    """The samples that are gone, as the model's own outputs on the latest inputs.

    To least squares, fitted values say what the measured ones did. Without them, an input that
    wakes late would cost all that was learnt of the others.
    """
    new = np.concatenate([chunk.u for chunk in intake.chunks] + [fit.moments.input_mean[None]])
    context, usual = intake.context, _usual_range(fit)[2]
    record, past = max(context, key=lambda record: len(record.u)), fit.structure.past
    count = min(fit.samples - sum(len(record.u) for record in context), _MOST_STAND_INS)
    u = record.u[: -2 * _STRETCH]
    u = u[~np.isnan(u).any(axis=1)]
    was_quiet = (np.nanmax(new, 0) - np.nanmin(new, 0) > _LEAP * usual).all()
    if count <= 0 or len(u) <= past or was_quiet:
        return ()
    try:
        y = prediction.predict(fit, u, record.y[:past], False)[0]
    except DivergenceError:
        return ()
    whole, rest = divmod(count, len(u))
    return ((Record(u, y),),) * whole + ((Record(u[:rest], y[:rest]),),)


def _usual_range(fit: Fit) -> tuple[Array, Array, Array]:
    """Each input's least and largest value so far, and how widely it has moved, peaks aside."""
    low, high = fit.moments.input_mean + np.outer([-3.5, 3.5], fit.moments.input_std)
    widths = high - low
    for number, span in enumerate(fit.history.coverage.inputs if fit.history.coverage else ()):
        if len(span.bands):
            low[number], high[number] = span.low, span.high
    return low, high, np.minimum(widths, high - low)


def _waking(u: Array, low: Array, high: Array, usual: Array) -> Mask:
    """The rows at which an input wakes that lay from `low` to `high`, and moved by `usual`."""
    leaps = np.fmax(u - high, low - u) > _LEAP * (high - low) + 1e-9 * np.abs(high)
    if len(u) < 2 * _STRETCH or (np.fmax.reduce(u) - np.fmin.reduce(u) <= _WIDER * usual).all():
        return np.asarray(leaps.any(axis=1))
    ahead = {"size": _STRETCH, "axis": 0, "origin": -(_STRETCH // 2), "mode": "nearest"}
    gaps = np.isnan(u)
    widths = maximum_filter1d(np.where(gaps, -np.inf, u), **ahead)
    widths -= minimum_filter1d(np.where(gaps, np.inf, u), **ahead)
    widths[: 1 - 2 * _STRETCH] = np.minimum(widths[:-_STRETCH], widths[_STRETCH:])[: 1 - _STRETCH]
    widths[1 - 2 * _STRETCH :] = 0
    return np.asarray((leaps | (widths > _WIDER * usual + 1e-9 * np.abs(high))).any(axis=1))
