"""What a contraction path costs, step by step. All counts are exact integers of any size."""

from math import prod
from typing import NamedTuple

from opt_einsum.helpers import flop_count

from tnkf_graph.networks.paths import Layout, Path, steps_of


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
    intermediates: dict[int, int] = {}
    merges = []
    for number, (tensors, inputs, kept) in enumerate(steps_of(layout, path), len(layout.inputs)):
        involved = set().union(*inputs)
        size = prod(sizes[index] for index in kept)
        read = sum(prod(sizes[index] for index in inds) for inds in inputs)
        flops = flop_count(involved, len(kept) < len(involved), len(tensors), sizes)
        # A product may copy each operand, and its result, to transpose them.
        held = sum(intermediates.values()) + read + 2 * size
        merges.append(Merge(tensors, flops, size, len(kept), read + size, held))
        for tensor in tensors:
            intermediates.pop(tensor, None)
        intermediates[number] = size
    return merges
