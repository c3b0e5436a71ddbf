"""What the inputs could account for: a large output is no error if they drove it."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.volterra.regressors import evenly
from tnkf_graph.volterra.screening.bulk import sampled
from tnkf_graph.volterra.screening.channel import FAR, Channel, bursts, widened
from tnkf_graph.volterra.screening.pilot import FEEDBACK, REACH


class Drive(NamedTuple):
    """What the inputs before each row could account for.

    Attributes:
        loudness: How many times its usual size an output of the third degree could have.
        excuse: The same, with rare steps counted too.
        at_peaks: An input was far from its centre in the last few rows.
        after_peaks: The same, as far back as an effect is looked for.
        at_steps: An input took a rare step, or a wild value, in the last few rows.
        at_switches: An input that holds its levels has just changed between two.
        is_unmatched: They hold a peak or a step that hardly another in the record comes near.
    """

    loudness: Array
    excuse: Array
    at_peaks: Mask
    after_peaks: Mask
    at_steps: Mask
    at_switches: Mask
    is_unmatched: Mask

    @classmethod
    def of(cls, inputs: Sequence[Channel], length: int) -> Self:
        ratios = np.ones((2, length))  # of levels and of steps, to their usual largest
        peaks, unmatched, wild, switches = np.zeros((4, length), bool)
        for channel in inputs:
            values = channel.standardised()
            signals = np.abs([values, np.diff(values, prepend=values[0])])
            for ratio, sizes in zip(ratios, signals, strict=True):
                np.maximum(ratio, sizes / (edge_of(sizes) + 1e-9), out=ratio)
                unmatched |= sizes > 1.5 * np.partition(sizes, -6)[-6]
            if np.median(sampled(signals[1])) < 0.02:
                switches |= signals[1] > 1
            peaks |= channel.bulk.beyond(channel.values, FAR * channel.bulk.spread)
            wild |= (own := channel.wild & ~channel.gross)
            if channel.bulk.edge:  # a loud passage may be too long to count as rare
                ratios[0, own] = np.fmax(ratios[0], channel.sizes / channel.bulk.edge)[own]
        level, step = (widened(ratio, FEEDBACK, REACH) for ratio in ratios)
        return cls(
            loudness=level**3,
            excuse=level**3 * (step / level).clip(1) ** 2,
            at_peaks=widened(peaks, 1, FEEDBACK),
            after_peaks=widened(peaks, FEEDBACK, REACH),
            at_steps=widened((ratios[1] > 3) | wild, 1, FEEDBACK),
            at_switches=widened(switches, 0, FEEDBACK),
            is_unmatched=widened(unmatched, FEEDBACK, REACH),
        )


def follows_inputs(rows: Mask, inputs: Sequence[Channel]) -> bool:
    """Whether these rows come at unusual inputs, as the rare events of a dead zone do."""
    starts = np.array([burst.start for burst in bursts(rows)], np.intp)
    if not len(starts):
        return False
    lagged = (starts[evenly(len(starts), 500), None] - np.arange(REACH)).clip(0)
    for channel in inputs:
        values = channel.standardised()
        for signal in (values, np.abs(values), np.abs(np.diff(values, prepend=0))):
            usual = np.sort(sampled(signal))
            ranks = sum(np.searchsorted(usual, signal[lagged], side) for side in ("left", "right"))
            shift = np.abs(np.mean(ranks, axis=0) / len(usual) - 1).max()
            if shift * np.sqrt(3 * len(lagged)) > 4:  # deviations of a mean of ranks
                return True
    return False


def edge_of(sizes: Array) -> float:
    """What one size in a hundred passes, and at least five."""
    ordered = np.sort(sampled(sizes))
    return float(ordered[min(int(0.99 * len(ordered)), len(ordered) - 6)])
