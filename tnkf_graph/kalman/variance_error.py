"""A running estimate of what rounding and pruning have done to the variances.

It follows traces alone, so it costs next to nothing. Its constants were settled against a dense
filter on simulated fields, and examples/benchmarks/linear_models.py repeats that comparison.
"""

import math
from typing import NamedTuple, Self

from tnkf_graph.errors import ApproximationWarning, Message, option
from tnkf_graph.kalman.workspace import Workspace

_LEVELS = (0.1, 0.3, 1.0, 3.0, 10.0)
_NEGLIGIBLE = 1e-8  # of the largest trace: below that, a state counts as known exactly
_MOST = 1e3


class VarianceError(NamedTuple):
    """The sum of the variances, and two parts of the sum of their errors.

    Attributes:
        trace: That of P, as the filter has it.
        peak: The largest that it has been.
        excess: The part of it that the exact filter would not have. Pruning adds to this.
        scatter: Rounding errors, which have either sign and so add as a random walk does.
    """

    trace: float
    peak: float
    excess: float = 0.0
    scatter: float = 0.0

    @property
    def relative(self) -> float:
        """The mean absolute error of the variances, over the mean of the exact ones."""
        exact = max(self._exact, _NEGLIGIBLE * self.peak)
        return min(_MOST, (abs(self.excess) + self.scatter) / exact) if exact else 0.0

    def predicted(self, trace: float, added: float, rounding: float) -> Self:
        """After a prediction whose W has the trace `added`. A damps errors as it damps P."""
        kept = max(abs(trace) - added, 0.0) / self.trace if self.trace else 0.0
        if self.peak:  # an unstable A makes errors grow only as far as the updates let P grow
            kept = min(kept, max(1.0, abs(trace) / self.peak))
        return self._then(trace, kept * self.excess, math.hypot(kept * self.scatter, rounding))

    def updated(self, trace: float, explained: float, rounding: float) -> Self:
        """After an update whose F Fᵀ has the trace `explained`."""
        if not self.trace:
            return self
        # What was pruned is hardly measured, so a small excess does not add to what an update
        # explains. A large one does, and the exact filter would then explain far less.
        share, left = min(self._exact / self.trace, 1.0), max(1 - explained / self.trace, 0.0)
        exactly = explained * (1 - (1 - share**2) ** 1.5)
        exact = max(self._exact - exactly, self._exact * left**2)
        return self._then(trace, abs(trace) - exact, math.hypot(left * self.scatter, rounding))

    @property
    def _exact(self) -> float:
        return max(self.trace - self.excess, self.trace / _MOST)

    def _then(self, trace: float, excess: float, scatter: float) -> Self:
        if not math.isfinite(trace + excess + scatter):  # the sum of very many variances
            return self
        return type(self)(abs(trace), max(self.peak, abs(trace)), excess, scatter)


def check_variances(error: float, steps: int, warned: frozenset[str], work: Workspace) -> None:
    """Raise a concern if `error` has passed a higher level than any that was `warned` of."""
    if error <= _LEVELS[0]:
        return
    level = max(level for level in _LEVELS if error > level)
    kinds = [f"variances {higher:g}" for higher in _LEVELS if higher >= level]
    if warned.intersection(kinds):
        return
    remedy = "Lower " + option("tol") + ", or raise " + option("max_bond") + " if it is set."
    if "max_columns" in warned.union(work.concerns):
        remedy = Message(f"max_columns={work.options.max_columns} dropped too much: raise it.")
    work.concerns[kinds[0]] = ApproximationWarning(
        f"By update {steps}, rounding and pruning have put the variances off by roughly "
        f"{error:.0%} on average, and by more near the measurements. " + remedy
    )
