"""How many samples the outputs of a recording lag behind its inputs."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from tnkf_graph.arrays import Array
from tnkf_graph.volterra.signals import Record, as_complex

_LONGEST_CORRELATED = 1 << 18


def alignment(records: Sequence[Record]) -> list[float]:
    """The lag at which each complex input is most like the outputs: negative if they come first."""
    records = [record.rows(0, _LONGEST_CORRELATED) for record in records]
    reach = max(len(record.u) for record in records) // 2
    lags, whole = np.arange(-reach, reach + 1), Record.joined(records)
    sizes = [np.fmax.reduce(np.abs(part), axis=None, initial=0.0) or 1.0 for part in whole]
    pairs = (whole.u.shape[1] // 2, whole.y.shape[1] // 2)
    sums = np.zeros((*pairs, len(lags)), complex)
    for record in (record for record in records if len(record.u)):
        u, y = (np.nan_to_num(as_complex(a / b)) for a, b in zip(record, sizes, strict=True))
        u, y, within = u - u.mean(axis=0), y - y.mean(axis=0), np.abs(lags) < len(u)
        for i, o in np.ndindex(pairs):
            sums[i, o, within] += signal.correlate(y[:, o], u[:, i])[lags[within] + len(u) - 1]
    return [_nearest_peak(likeness) for likeness in np.linalg.norm(sums, axis=1)]


def _nearest_peak(likeness: Array) -> float:
    """From the middle. A waveform that repeats is just as like itself a period further away."""
    middle = len(likeness) // 2
    peaks = signal.find_peaks(likeness, height=0.9 * likeness.max())[0]
    if not len(peaks):
        return 0.0
    peak = peaks[np.abs(peaks - middle).argmin()]
    before, top, after = likeness[peak - 1 : peak + 2]
    # The vertex of the parabola through the three.
    return float(peak - middle + 0.5 * (after - before) / (2 * top - before - after or 1.0))
