"""All that a filter holds, as plain values: what storage writes, and what a batch fit makes."""

from typing import NamedTuple

from tnkf_graph.arrays import Array
from tnkf_graph.kalman.groups import Group
from tnkf_graph.kalman.smoother import Memory, Move
from tnkf_graph.kalman.step import Costs, StepRecord
from tnkf_graph.kalman.workspace import Options


class Snapshot(NamedTuple):
    """A filter at one moment. Beliefs never change, so it shares them with the filter.

    Attributes:
        groups: Each covariance, with the means of the outputs that share it.
        surprise: The running mean of the squared whitened innovations.
        warned: The kinds of warning already given.
        history: With `keep_history`, what `smooth` needs of each update.
        pending_moves: With `keep_history`, the predictions since the last update.
        pending_costs: With `record`, what those predictions cost.
    """

    form: str
    dims: tuple[int, ...]
    outputs: int
    options: Options
    groups: tuple[Group, ...]
    steps: int
    log_likelihood: Array
    surprise: float = 0.0
    warned: frozenset[str] = frozenset()
    history: tuple[Memory, ...] | None = None
    pending_moves: tuple[Move, ...] = ()
    records: tuple[StepRecord, ...] | None = None
    pending_costs: Costs = Costs()
