"""Contraction paths: the strategies that find them, all in opt_einsum's format."""

import contextlib
import copy
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import cotengra
import opt_einsum

from tnkf_graph.networks.labels import Indices

Path: TypeAlias = list[tuple[int, ...]]
Strategy: TypeAlias = Any  # one of STRATEGIES, or anything that opt_einsum takes as `optimize`

STRATEGIES = ("auto", "greedy", "dp", "optimal", "random-greedy", "cotengra", "sweep", "operands")
# The exhaustive search takes seconds at this many tensors, and ten times longer with each more.
MOST_TENSORS_FOR_OPTIMAL = 9
_FEW_TENSORS = 5
# These keep the best path so far from one call to the next, and so can serve only one network.
_SINGLE_USE = (
    opt_einsum.BranchBound,
    opt_einsum.path_random.RandomOptimizer,
    cotengra.HyperOptimizer,
    cotengra.RandomGreedyOptimizer,
)


class Layout(NamedTuple):
    """What a path depends on, apart from sizes. The last two have one entry per tensor."""

    inputs: tuple[Indices, ...]
    output: Indices
    sites: tuple[int, ...]
    operands: tuple[str, ...]


class PathStep(NamedTuple):
    """The `tensors` that a step merges, the indices of each, and those `kept` in its result.

    Results are numbered on from the network's own tensors.
    """

    tensors: tuple[int, ...]
    inputs: tuple[Indices, ...]
    kept: Indices


def steps_of(layout: Layout, path: Path) -> Iterator[PathStep]:
    alive = list(enumerate(layout.inputs))
    holders = Counter(index for inds in (*layout.inputs, layout.output) for index in inds)
    for number, step in enumerate(path, start=len(alive)):
        taken = [alive.pop(at) for at in sorted(step, reverse=True)][::-1]
        tensors, inputs = zip(*taken, strict=True)
        involved = [index for inds in inputs for index in inds]
        holders.subtract(involved)
        kept = tuple(index for index in dict.fromkeys(involved) if holders[index])
        holders.update(kept)
        alive.append((number, kept))
        yield PathStep(tensors, inputs, kept)


def checked_strategy(strategy: Strategy) -> Strategy:
    """`strategy` if it is one. A row of `compare_paths` stands for its own."""
    strategy = getattr(strategy, "strategy", strategy)
    if callable(strategy) or strategy in STRATEGIES:
        return strategy
    with contextlib.suppress(KeyError, AttributeError):
        opt_einsum.paths.get_path_fn(strategy)
        return strategy
    raise ValueError(
        f"optimize={strategy!r} is not a path optimiser. Give one of {', '.join(STRATEGIES)}, "
        "an optimiser of opt_einsum or cotengra, or a row of compare_paths."
    )


def find_path(layout: Layout, sizes: dict[str, int], strategy: Strategy) -> Path:
    """The order in which `strategy` contracts the tensors."""
    count = len(layout.inputs)
    if count <= 2:
        return [tuple(range(count))]
    match strategy:
        case "auto" if count <= _FEW_TENSORS:
            strategy = "optimal"
        case "auto":
            paths = [find_path(layout, sizes, plain) for plain in ("sweep", "greedy")]
            return min(paths, key=lambda path: path_info(layout, sizes, path).opt_cost)
        case "sweep":
            return _sweep(layout, sizes)
        case "operands":
            return _operand_after_operand(layout)
        case "cotengra":
            return _cotengra(layout, sizes)
        case "optimal" if count > MOST_TENSORS_FOR_OPTIMAL:
            strategy = "dp"  # also exact, among paths without outer products
        case "random-greedy":
            strategy = opt_einsum.RandomGreedy()  # it seeds each trial, and serves one network
    if isinstance(strategy, _SINGLE_USE):
        strategy = _fresh_copy(strategy)
    if hasattr(strategy, "search"):  # cotengra's
        return list(strategy.search(layout.inputs, layout.output, sizes).get_path())
    if not isinstance(strategy, str | opt_einsum.paths.PathOptimizer):  # a plain function
        return list(strategy([set(inds) for inds in layout.inputs], set(layout.output), sizes))
    return list(path_info(layout, sizes, strategy).path)


def _fresh_copy(optimiser: Any) -> Any:
    best = getattr(optimiser, "best", {})
    if "ssa_path" in best or "tree" in best or getattr(optimiser, "best_ssa_path", None):
        raise ValueError(
            f"This {type(optimiser).__name__} has searched another network, and would answer for "
            "that one. Give a new one."
        )
    fresh = copy.copy(optimiser)  # not a deep copy: it may hold a pool or a random generator
    vars(fresh).update(
        {name: part.copy() for name, part in vars(fresh).items() if isinstance(part, dict | list)}
    )
    return fresh


def path_info(layout: Layout, sizes: dict[str, int], optimize: Strategy | Path) -> Any:
    """opt_einsum's account of a path: `.path`, `.opt_cost`, `.largest_intermediate`."""
    symbols = {index: opt_einsum.get_symbol(number) for number, index in enumerate(sizes)}
    *inputs, output = (
        "".join(symbols[i] for i in inds) for inds in (*layout.inputs, layout.output)
    )
    shapes = [tuple(sizes[index] for index in inds) for inds in layout.inputs]
    formula = f"{','.join(inputs)}->{output}"
    return opt_einsum.contract_path(formula, *shapes, shapes=True, optimize=optimize)[1]


class _PathWriter:
    """Turns merges of numbered tensors into a path, whose positions shift after every step."""

    def __init__(self, count: int) -> None:
        self.path: Path = []
        self._alive = list(range(count))
        self._next = count

    def merge(self, tensors: Sequence[int]) -> int:
        """Merge `tensors` from left to right, and return the number of the result."""
        merged = tensors[0]
        for other in tensors[1:]:
            self.path.append(tuple(sorted(self._alive.index(t) for t in (merged, other))))
            self._alive = [t for t in self._alive if t not in (merged, other)] + [self._next]
            merged, self._next = self._next, self._next + 1
        return merged


def _sweep(layout: Layout, sizes: dict[str, int]) -> Path:
    """Site by site from the last, so that l and m join at the end. opt_einsum orders each site."""
    writer = _PathWriter(len(layout.inputs))
    carried: dict[int, Indices] = {}
    for site in sorted(set(layout.sites), reverse=True):
        group = carried | {t: i for t, i in enumerate(layout.inputs) if layout.sites[t] == site}
        ahead = [i for t, i in enumerate(layout.inputs) if layout.sites[t] < site]
        needed = set(layout.output).union(*ahead)
        left_open = tuple({i: None for inds in group.values() for i in inds if i in needed})
        local = Layout(tuple(group.values()), left_open, (), ())
        strategy = "optimal" if len(group) <= _FEW_TENSORS else "greedy"
        members = list(group)
        for step in find_path(local, sizes, strategy):
            members.append(writer.merge([members.pop(at) for at in sorted(step, reverse=True)]))
        carried = {members[0]: left_open}
    return writer.path


def _operand_after_operand(layout: Layout) -> Path:
    """As dense algebra would go: expand each operand in full, then multiply from the left."""
    writer = _PathWriter(len(layout.inputs))
    expanded = [
        writer.merge([t for t, owner in enumerate(layout.operands) if owner == name])
        for name in dict.fromkeys(layout.operands)
    ]
    writer.merge(expanded)
    return writer.path


def _cotengra(layout: Layout, sizes: dict[str, int]) -> Path:
    search = cotengra.RandomGreedyOptimizer(max_repeats=64, seed=0, parallel=False)
    tree = search.search(layout.inputs, layout.output, sizes)
    return list(tree.subtree_reconfigure(seed=0).get_path())
