"""Which tensors each index of a network joins."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import quimb.tensor as qtn

from tnkf_graph.networks.layout import layout_of


class Wire(NamedTuple):
    """One index. `tensors` are positions in `network.tensors`, once for each axis that has it."""

    name: str
    size: int
    tensors: tuple[int, ...]
    open: bool

    @property
    def kind(self) -> Literal["leg", "bond", "hyper"]:
        if len(self.tensors) == 1:
            return "leg"
        return "bond" if len(self.tensors) == 2 and not self.open else "hyper"


def wires_of(network: qtn.TensorNetwork) -> list[Wire]:
    """Every index, in the order in which the tensors name them."""
    layout = layout_of(network)
    holders: dict[str, list[int]] = {}
    for tensor, inds in enumerate(layout.inputs):
        for index in inds:
            holders.setdefault(index, []).append(tensor)
    return [
        Wire(str(index), int(network.ind_size(index)), tuple(tensors), index in layout.output)
        for index, tensors in holders.items()
    ]


def checked_network(x: Any, caller: str) -> qtn.TensorNetwork:
    """`x` as a quimb network with at least one tensor."""
    if isinstance(x, qtn.Tensor):
        return qtn.TensorNetwork([x])
    if not isinstance(x, qtn.TensorNetwork):
        remedy = (
            f"Pick one of its entries: {', '.join(map(repr, x))}"
            if isinstance(x, Mapping) and x
            else "A filter has them in kf.mean, kf.covariance and kf.equations(C, Y, noise)"
        )
        raise TypeError(
            f"{caller} takes an MPS, an MPO, an equation or another quimb network, "
            f"not {type(x).__name__}. {remedy}."
        )
    if not x.num_tensors:
        raise ValueError(f"{caller} was given a network with no tensors.")
    return x
