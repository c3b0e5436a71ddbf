"""The warm-up of a stream, during which its open settings are chosen anew as it doubles.

Settings chosen while an input was quiet do not suit it awake, so the warm-up then starts again.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from tnkf_graph.arrays import Array
from tnkf_graph.errors import DivergenceError, Message, option
from tnkf_graph.volterra import prediction
from tnkf_graph.volterra.fitted import Batches, Fit
from tnkf_graph.volterra.intake import Intake
from tnkf_graph.volterra.regressors import Samples
from tnkf_graph.volterra.signals import Record

FitT = TypeVar("FitT", bound=Fit)

WARM_UP = 2048
_LONGEST_IDLE_START = 100_000
_SHORTEST_SLEEP = 256
# An input wakes if it varies twice as widely as before in two stretches running, or leaps 30 times.
_STRETCH, _WIDER, _LEAP = 32, 2.0, 30.0
_MOST_STAND_INS = 8192


def buffered(fit: FitT, intake: Intake) -> tuple[FitT, Samples | None]:
    """`fit` with the new rows in its warm-up, and the samples to choose from if that is due."""
    if fit.warm_up is None:
        return fit, None
    *closed, current = fit.warm_up
    # The context is taken again, for the errors that only later rows could show.
    grown = tuple(
        old.rows(0, len(old.u) - start).followed_by(record)
        for old, record, start in zip(current, intake.records, intake.starts, strict=True)
    )
    batches = (*closed, grown)
    everything = _once_awake(Samples.of(batches, fit.widest)[fit.asleep :])
    due = min(WARM_UP, 1 << len(everything).bit_length() >> 1)
    return replace(fit, warm_up=batches), everything[:due] if due != fit.tuned_on else None


def reopened(fit: FitT, intake: Intake, drifts: bool) -> FitT | None:
    """`fit` in a new warm-up, if an input wakes in the new rows. `buffered` then adds them."""
    low, high = fit.moments.input_mean + np.outer([-3.5, 3.5], fit.moments.input_std)
    seen = np.array([low, high])
    for number, span in enumerate(fit.history.coverage.inputs if fit.history.coverage else ()):
        if len(span.bands):
            seen[:, number] = span.low, span.high
    usual = np.minimum(high - low, seen[1] - seen[0])
    wakes = []
    for record, start in zip(intake.records, intake.starts, strict=True):
        first = max(start - 2 * _STRETCH, 0)
        rows = np.flatnonzero(_waking(record.u[first:], seen[0], seen[1], usual))
        wakes.append(first + int(rows[0]) if len(rows) else len(record.u))
    if all(wake == len(record.u) for wake, record in zip(wakes, intake.records, strict=True)):
        return None
    before = tuple(r.rows(0, wake) for r, wake in zip(intake.records, wakes, strict=True))
    context = tuple(r.rows(0, at) for r, at in zip(intake.records, intake.starts, strict=True))
    earlier = () if drifts else _stand_ins(fit, context, intake.chunks, usual)
    asleep = len(Samples.of([*earlier, before], fit.widest))
    return replace(fit, warm_up=(*earlier, context), tuned_on=0, asleep=asleep)


def changed_parameters() -> ValueError:
    return ValueError(
        "The parameters have changed since this model began to learn, and "
        + Message("partial_fit", "--resume")
        + (" can change only " + option("drift") + " and " + option("block"))
        + ". Set them back, or call fit to start again."
    )


def _once_awake(samples: Samples) -> Samples:
    """The samples from when the last input woke. A quiet start says nothing about scales."""
    if not samples.u.shape[1]:
        return samples
    inputs = samples.u[samples.positions]
    moved = np.flatnonzero((inputs[:_LONGEST_IDLE_START] != inputs[:1]).any(axis=1))
    start = moved[0] - 1 if len(moved) else max(0, min(len(inputs), _LONGEST_IDLE_START) - 1)
    while len(later := inputs[start + _SHORTEST_SLEEP :]):
        # The range before each row, until the warm-up would have ended.
        last = np.arange(_SHORTEST_SLEEP - 1, len(inputs) - start - 1).clip(max=WARM_UP)
        known = inputs[start : start + WARM_UP + 1]
        low, high = np.fmin.accumulate(known)[last], np.fmax.accumulate(known)[last]
        if not len(rows := np.flatnonzero(_waking(later, low, high, high - low))):
            break
        start += _SHORTEST_SLEEP + rows[0]
    return samples[start:]


def _waking(u: Array, low: Array, high: Array, usual: Array) -> Any:
    """The rows at which an input wakes that lay from `low` to `high`, and moved by `usual`."""
    leaps = np.fmax(u - high, low - u) > _LEAP * (high - low) + 1e-9 * np.abs(high)
    if len(u) < 2 * _STRETCH or (np.fmax.reduce(u) - np.fmin.reduce(u) <= _WIDER * usual).all():
        return leaps.any(axis=1)
    ahead = {"size": _STRETCH, "axis": 0, "origin": -(_STRETCH // 2), "mode": "nearest"}
    gaps = np.isnan(u)
    widths = maximum_filter1d(np.where(gaps, -np.inf, u), **ahead)
    widths -= minimum_filter1d(np.where(gaps, np.inf, u), **ahead)
    widths[: 1 - 2 * _STRETCH] = np.minimum(widths[:-_STRETCH], widths[_STRETCH:])[: 1 - _STRETCH]
    widths[1 - 2 * _STRETCH :] = 0
    return (leaps | (widths > _WIDER * usual + 1e-9 * np.abs(high))).any(axis=1)


def _stand_ins(
    fit: Fit, context: Sequence[Record], chunks: Sequence[Record], usual: Array
) -> Batches:
    """The samples that are gone, as the model's own outputs on the latest inputs.

    To least squares, fitted values say what the measured ones did. Without them, an input that
    wakes late would cost all that was learnt of the others.
    """
    new = np.concatenate([chunk.u for chunk in chunks] + [fit.moments.input_mean[None]])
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
