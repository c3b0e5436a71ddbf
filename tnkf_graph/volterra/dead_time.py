"""How long each input takes to reach an output, from one-step regressions on a window of lags."""

import math

import numpy as np
import scipy.linalg

from tnkf_graph.arrays import Array
from tnkf_graph.volterra.regressors import Moments, Samples, Structure, evenly
from tnkf_graph.volterra.signals import Dataset

_LONGEST = 200
_WINDOW, _FEEDBACK = 4, 6
_MOST_SAMPLES, _MOST_COLUMNS = 6000, 2000


def dead_times(data: Dataset, moments: Moments, output: int, period: int | None) -> tuple[int, ...]:
    """The first lag at which each input clearly matters. It is 0 for one that never does."""
    inputs, longest = len(data.inputs.names), max(len(record.u) for record in data.records)
    # A lag of half a period can look like none, with the sign turned.
    reach = min(
        _LONGEST, longest // 5, (period or longest) // 2, _MOST_COLUMNS // (2 * inputs or 1)
    )
    structure = Structure(1, reach + _WINDOW, _FEEDBACK, (0,) * inputs)
    samples = Samples.of([[r._replace(y=r.y[:, [output]]) for r in data.records]], structure)
    if not inputs or len(samples) < 5 * (_FEEDBACK + 2 * inputs * _WINDOW):
        return (0,) * inputs
    samples, own = samples[evenly(len(samples), _MOST_SAMPLES)], moments.only(output)
    rows = samples.rows(own.standardising(structure))
    # Squares show an input whose effect is even.
    squares = rows[:, 1:-_FEEDBACK].clip(-4, 4) ** 2 - 1
    columns = np.hstack([rows, squares, (samples.targets - own.output_mean) / own.output_std])
    regression = _Regression(columns.T @ columns, len(rows), inputs, rows.shape[1])

    windows = [range(0)] * inputs
    for _ in range(3):
        for i in range(inputs):
            shifted = [range(lag, lag + _WINDOW) for lag in range(reach + 1)]
            costs = [regression.cost(windows, i, w) + _surprise(w.start) for w in shifted]
            windows[i] = shifted[int(np.argmin(costs))]
    return tuple(regression.onset(windows, i, reach) for i in range(inputs))


def _surprise(lag: int) -> float:
    """Minus twice a lag's log-probability. Among many long ones, one will fit by chance."""
    return 6 * math.log1p(lag)


class _Regression:
    def __init__(self, gram: Array, samples: int, inputs: int, width: int) -> None:
        self.gram, self.samples, self.inputs, self.width = gram, samples, inputs, width

    def cost(self, windows: list[range], i: int, window: range) -> float:
        """Minus twice the log-likelihood, with input i on `window` and the others on theirs."""
        spans = [*windows[:i], window, *windows[i + 1 :]]
        lagged = [lag * self.inputs + j for j, span in enumerate(spans) for lag in span]
        kept = [0, *range(self.width - _FEEDBACK, self.width)]
        kept += [start + column for start in (1, self.width) for column in lagged] + [-1]
        gram = self.gram[np.ix_(kept, kept)] + 1e-9 * self.samples * np.eye(len(kept))
        return 2 * self.samples * math.log(scipy.linalg.cholesky(gram)[-1, -1])

    def onset(self, windows: list[range], i: int, reach: int) -> int:
        """Where input i's best window would have to begin, to lose nothing significant."""
        start, stop = windows[i].start, windows[i].stop
        significant = 2 * math.log(self.samples)  # two coefficients, by Schwarz's criterion

        def gain(lag: int, fewer: int) -> float:
            return self.cost(windows, i, range(fewer, stop)) - self.cost(
                windows, i, range(lag, stop)
            )

        if gain(start, stop) < 2 * significant + _surprise(start):
            return 0
        while start > 0 and gain(start - 1, start) > significant / 2:
            start -= 1
        while start < stop - 1 and gain(start, start + 1) < significant / 2:
            start += 1
        return start
