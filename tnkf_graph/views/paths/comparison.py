"""Contraction paths side by side: what each strategy finds, and what it costs."""

from collections.abc import Iterable, Mapping
from math import prod
from time import perf_counter
from typing import Any

import numpy as np
import opt_einsum
import quimb.tensor as qtn

from tnkf_graph.arrays import non_negative
from tnkf_graph.limits import format_size, memory_limit
from tnkf_graph.networks.contraction import Plan
from tnkf_graph.networks.layout import layout_of, place_of
from tnkf_graph.networks.linalg import one_thread
from tnkf_graph.networks.paths import (
    MOST_TENSORS_FOR_OPTIMAL,
    Path,
    Strategy,
    checked_strategy,
    find_path,
)
from tnkf_graph.views import formatting
from tnkf_graph.views.paths.costs import Merge, merges_of
from tnkf_graph.views.paths.path_table import PathRow, PathTable
from tnkf_graph.views.wiring import checked_network

# Quick searches come first, because a tie for the best path goes to the earlier row.
_STRATEGIES = ("auto", "sweep", "greedy", "random-greedy", "cotengra", "dp", "optimal", "operands")
_MOST_TENSORS = {"optimal": MOST_TENSORS_FOR_OPTIMAL, "dp": 30}
_DP_SECONDS = 2.0
# A modest core. These only decide whether a path is run, and never appear as a result.
_FLOPS_A_SECOND, _NUMBERS_A_SECOND = 10**10, 10**8
_MOST_AXES = 64  # NumPy's limit
_RUNS, _SECONDS_FOR_REPEATS = 5, 0.1


class _Skipped(Exception):
    """A search that would not end soon."""


def compare_paths(
    network: Any,
    strategies: Iterable[str] | Mapping[str, Strategy] | None = None,
    *,
    max_seconds: float = 2.0,
) -> PathTable:
    """Find, cost and time a path for contracting the whole of `network`, by each strategy.

    A search that would not end within seconds is skipped. A path that would pass the memory limit
    or `max_seconds` is costed and not run. The row's note says which of these happened.

    Args:
        network: One of `kf.equations`, or any other quimb network.
        strategies: Names, or a mapping of your own names to anything that `KalmanFilter` takes as
            `optimize`. All of the library's by default.
        max_seconds: The longest estimated time for which a path is run. 0 runs none.

    >>> import tnkf_graph as tn
    >>> S = tn.KalmanFilter([3] * 4).equations([np.ones((1, 3))] * 4, [[1.0]], noise=1.0)["S"]
    >>> table = compare_paths(S)
    >>> table.best.flops < table["operands"].flops
    True
    """
    trial = _Trial(checked_network(network, "compare_paths"), max_seconds)
    rows = [trial.row(name, strategy) for name, strategy in _named(strategies).items()]
    return PathTable(trial.title(), rows)


class _Trial:
    """One network, and the times of the paths that have been run on it."""

    def __init__(self, network: qtn.TensorNetwork, max_seconds: float) -> None:
        self._network, self._layout = network, layout_of(network)
        self._max_seconds = non_negative(max_seconds, "max_seconds")
        self._sizes = {index: int(size) for index, size in network.ind_sizes().items()}
        self._places = tuple(place_of(network, tensor) for tensor in network.tensors)
        self._times: dict[tuple[tuple[int, ...], ...], float] = {}
        if any(len(set(inds)) < len(inds) for inds in self._layout.inputs):
            raise ValueError(
                "A tensor of the network has the same index twice. Take that trace or diagonal "
                "first, with the tensor's collapse_repeated or trace."
            )
        if lost := [index for index in self._layout.output if index not in self._sizes]:
            raise ValueError(
                f"The equation no longer has its output index {lost[0]!r}. "
                "Set its output_inds to the indices that the result should have."
            )

    def title(self) -> str:
        formula = getattr(self._network, "formula", type(self._network).__name__)
        result = formatting.count(
            prod(self._sizes[index] for index in self._layout.output), digits=12
        )
        return f"{formula}  (tensors: {len(self._places)}; numbers in the result: {result})"

    def row(self, name: str, strategy: Strategy) -> PathRow:
        began = perf_counter()
        try:
            path = self._search(strategy)
        except _Skipped as reason:
            return PathRow(name, strategy, note=f"skipped: {reason}")
        search_seconds = perf_counter() - began
        merges = merges_of(self._layout, self._sizes, path)
        too_large = self._too_large(merges)
        obstacle = too_large or self._too_slow(merges)
        return PathRow(
            name,
            strategy,
            path,
            flops=sum(merge.flops for merge in merges),
            largest_intermediate=max(merge.size for merge in merges),
            search_seconds=search_seconds,
            run_seconds=None if obstacle else self._timed(path),
            note=obstacle and f"not run: {obstacle}",
            fits=not too_large,
            places=self._places,
            merges=tuple(merges),
        )

    def _search(self, strategy: Strategy) -> Path:
        count = len(self._places)
        if isinstance(strategy, str) and count > _MOST_TENSORS.get(strategy, count):
            raise _Skipped(f"too slow beyond {_MOST_TENSORS[strategy]} tensors")
        path = find_path(self._layout, self._sizes, _bounded_dp() if strategy == "dp" else strategy)
        return [tuple(map(int, step)) for step in path]

    def _too_large(self, merges: list[Merge]) -> str:
        width = max(8, *(np.asarray(array).itemsize for array in self._network.arrays))
        needed, limit = width * max(merge.held for merge in merges), memory_limit()
        if needed > limit:
            return f"needs {format_size(needed)}, and the memory limit is {format_size(limit)}"
        if (axes := max(merge.axes for merge in merges)) > _MOST_AXES:
            return f"needs an array of {axes} axes, and NumPy allows {_MOST_AXES}"
        return ""

    def _too_slow(self, merges: list[Merge]) -> str:
        seconds = sum(m.flops / _FLOPS_A_SECOND + m.touched / _NUMBERS_A_SECOND for m in merges)
        if seconds < self._max_seconds:
            return ""
        return f"would take roughly {seconds:.2g} s, past max_seconds={self._max_seconds:g}"

    def _timed(self, path: Path) -> float:
        """The best of a few runs. Strategies that found the same path share its time."""
        if tuple(path) not in self._times:
            plan, arrays = Plan(self._layout, path), self._network.arrays
            times: list[float] = []
            with one_thread, np.errstate(all="ignore"):
                while len(times) < _RUNS and sum(times) < _SECONDS_FOR_REPEATS:
                    began = perf_counter()
                    plan(arrays)
                    times.append(perf_counter() - began)
            self._times[tuple(path)] = min(times)
        return self._times[tuple(path)]


def _named(strategies: Any) -> dict[str, Strategy]:
    if not isinstance(strategies, Mapping):
        names = _STRATEGIES if strategies is None else strategies
        names = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
        strategies = {n if isinstance(n, str) else type(n).__name__: n for n in names}
    if not strategies:
        raise ValueError(f"strategies is empty. Name some of {', '.join(_STRATEGIES)}.")
    return {str(name): checked_strategy(strategy) for name, strategy in strategies.items()}


def _bounded_dp() -> Strategy:
    """opt_einsum's "dp", with a deadline: its time depends on the sizes, and cannot be foreseen."""
    deadline = perf_counter() + _DP_SECONDS

    class Deadline(float):
        """A memory limit that allows everything, and looks at the clock whenever it is asked."""

        def __ge__(self, size: float) -> bool:
            if perf_counter() > deadline:
                raise _Skipped(f"the search had not ended after {_DP_SECONDS:g} s")
            return True

    search = opt_einsum.DynamicProgramming()
    return lambda inputs, output, sizes: search(inputs, output, sizes, Deadline())
