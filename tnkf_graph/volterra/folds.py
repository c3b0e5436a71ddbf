"""Which samples are held out together, so that none has a twin among those learnt from."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from tnkf_graph.arrays import Array, Mask

FOLDS = 5
_LONGEST_BLOCK = 1000
_SHORTEST_PERIOD = 2 * FOLDS
_LONGEST_SEARCHED = 1 << 18
_REPEATS = 0.02  # the variance of u(t) − u(t − period), as a share of that of unrelated samples


class Folds(NamedTuple):
    """The fold of each sample, and the period of the inputs if they repeat."""

    labels: NDArray[np.int8]
    period: int | None

    @classmethod
    def of(cls, usable: Mask, period: int | None) -> Self:
        """Contiguous blocks of the `usable` samples, or of the phases of a period."""
        if period is None:
            places, count = np.cumsum(usable) - 1, int(usable.sum())
        else:
            places, count = np.arange(len(usable)) % period, period
        blocks = FOLDS * -(-count // (FOLDS * _LONGEST_BLOCK))
        labels = places * blocks // max(count, 1) % FOLDS
        return cls(np.where(usable, labels, -1).astype(np.int8), period)

    def distinct(self, samples: int) -> Mask:
        """The last whole periods that hold about so many samples; everything if there is none."""
        kept = self.labels >= 0
        if self.period is not None:
            kept[: -self.period * max(1, round(samples / self.period))] = False
        return kept


def period_of(u: Array) -> int | None:
    """The least shift that leaves all inputs as they are, if at least a quarter of them overlap."""
    x = np.nan_to_num(u[:_LONGEST_SEARCHED])
    x = x[:, np.ptp(x, axis=0) > 0] if len(x) else x
    if x.size == 0 or len(x) < 4 * _SHORTEST_PERIOD:
        return None
    x = x / np.abs(x).max(axis=0)
    x, count = (x - x.mean(axis=0)) / x.std(axis=0), len(x)
    size, shifts = fft.next_fast_len(2 * count), np.arange(3 * count // 4)
    products = fft.irfft(np.sum(np.abs(fft.rfft(x, size, axis=0)) ** 2, axis=1), size)[shifts]
    energy = np.concatenate([[0], np.cumsum(np.sum(x * x, axis=1))])
    mismatch = 1 - 2 * products / (energy[count - shifts] + energy[count] - energy[shifts])
    # A slow signal also matches itself at small shifts, until it has first become unlike itself.
    repeats = np.maximum.accumulate(mismatch > 0.5) & (mismatch < _REPEATS)
    repeats[:_SHORTEST_PERIOD] = False
    if not repeats.any():
        return None
    # Two levels far apart in time match as well, without anything repeating.
    first = int(np.argmax(repeats))
    period = first + int(np.argmin(mismatch[first : first + first // 2]))
    return period if np.var(x[period:], axis=0).mean() > 0.25 else None
