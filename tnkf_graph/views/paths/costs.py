"""What a contraction path costs, step by step. All counts are exact integers of any size."""

from collections import Counter
from math import prod
from typing import NamedTuple

from opt_einsum.helpers import flop_count

from tnkf_graph.networks.paths import Layout, Path


class Merge(NamedTuple):
    """One step. Results are numbered on from the network's own tensors.

    Attributes:
        size: The numbers in the result.
        axes: Its indices.
        touched: The numbers in the step's operands and in its result.
        held: The most numbers in memory during the step, beside the network itself.
    """

    tensors: tuple[int, ...]
    flops: int
    size: int
    axes: int
    touched: int
    held: int


def merges_of(layout: Layout, sizes: dict[str, int], path: Path) -> list[Merge]:
    alive = [(tensor, set(inds)) for tensor, inds in enumerate(layout.inputs)]
    holders = Counter(index for _, inds in alive for index in inds)
    holders.update(layout.output)
    intermediates: dict[int, int] = {}
    merges = []
    for number, step in enumerate(path, start=len(layout.inputs)):
        taken = [alive.pop(at) for at in sorted(step, reverse=True)][::-1]
        holders.subtract(index for _, inds in taken for index in inds)
        involved = set().union(*(inds for _, inds in taken))
        kept = {index for index in involved if holders[index]}
        size = prod(sizes[index] for index in kept)
        read = sum(prod(sizes[index] for index in inds) for _, inds in taken)
        flops = flop_count(involved, kept != involved, len(taken), sizes)
        # A product may copy each operand to transpose it, and the evaluator allows for two results.
        held = sum(intermediates.values()) + read + 2 * size
        tensors = tuple(tensor for tensor, _ in taken)
        merges.append(Merge(tensors, flops, size, len(kept), read + size, held))
        for tensor in tensors:
            intermediates.pop(tensor, None)
        intermediates[number] = size
        holders.update(kept)
        alive.append((number, kept))
    return merges
