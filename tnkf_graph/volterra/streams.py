"""The warm-up of a stream, during which its open settings are chosen anew as it doubles."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tnkf_graph.errors import Message, option
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.regressors import Samples
from tnkf_graph.volterra.signals import Record

FitT = TypeVar("FitT", bound=Fit)

WARM_UP = 2048
_LONGEST_IDLE_START = 100_000


def buffered(fit: FitT, chunks: Sequence[Record]) -> tuple[FitT, Samples | None]:
    """`fit` with the chunks in its warm-up, and the samples to choose from if that is due."""
    if fit.warm_up is None:
        return fit, None
    *closed, current = fit.warm_up
    batches = (*closed, tuple(a.followed_by(b) for a, b in zip(current, chunks, strict=True)))
    everything = _once_moving(Samples.of(batches, fit.widest))
    due = min(WARM_UP, 1 << len(everything).bit_length() >> 1)
    return replace(fit, warm_up=batches), everything[:due] if due > fit.tuned_on else None


def changed_parameters() -> ValueError:
    return ValueError(
        "The parameters have changed since this model began to learn, and "
        + Message("partial_fit", "--resume")
        + (" can change only " + option("drift") + " and " + option("block"))
        + ". Set them back, or call fit to start again."
    )


def _once_moving(samples: Samples) -> Samples:
    """The samples from when an input first changes. An idle start says nothing about scales."""
    inputs = samples.u[samples.positions[:_LONGEST_IDLE_START]]
    moved = np.flatnonzero((inputs != inputs[:1]).any(axis=1))
    return samples[moved[0] - 1 if len(moved) else max(0, len(inputs) - 1) :]
