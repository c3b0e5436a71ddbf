"""An equation: an uncontracted product of operands, with a name on every index."""

import inspect
from collections.abc import Callable, Sequence
from functools import lru_cache, wraps
from math import prod
from typing import Any, NamedTuple

import numpy as np
import quimb.tensor as qtn

from tnkf_graph.arrays import Array
from tnkf_graph.networks import labels
from tnkf_graph.networks.chains import MPO, MPS
from tnkf_graph.networks.contraction import contract
from tnkf_graph.networks.labels import Indices
from tnkf_graph.networks.paths import Layout, Strategy
from tnkf_graph.networks.tucker import Tucker

_CARRIED = "carried"
_SITE_PRODUCT = Layout((("a", "i"), ("b", "i")), ("a", "b"), (0, 0), ("A", "B"))
_ENTRYWISE = Layout((("a", "b"), ("a", "b")), ("a", "b"), (0, 0), ("A", "B"))


class Operand(NamedTuple):
    """One factor of an equation: a tensor on each site, or a single small one."""

    name: str
    inds: tuple[Indices, ...]
    on_sites: bool
    arrays: Sequence[Array]
    row: str | None = None  # the hyper-index of a row-wise Kronecker product

    @classmethod
    def chain(cls, name: str, chain: MPS | MPO, *legs: str, lead: str | None = None) -> "Operand":
        """A stack or an operator. `legs` are patterns such as "k{}"."""
        arrays = [tensor.data for tensor in chain.tensor_map.values()]
        inds = labels.chain_indices(name, len(arrays), (lead,) if lead else (), legs)
        return cls(name, inds, True, arrays)

    @classmethod
    def stack(
        cls, name: str, vectors: "MPS | Tucker", leg: str, lead: str
    ) -> tuple["Operand", ...]:
        """A stack, followed by the frame of its first site if it has one."""
        inner, frame = vectors if isinstance(vectors, Tucker) else (vectors, None)
        operand = cls.chain(name, inner, leg, lead=lead)
        if frame is None:
            return (operand,)
        (_, site, *bond), *others = operand.inds
        within = labels.within_frame(name)
        return (
            operand._replace(inds=((lead, within, *bond), *others)),
            cls(f"U{name}", ((site, within),), True, (frame,)),
        )

    @classmethod
    def row_kronecker(cls, name: str, factors: Sequence[Array], row: str, leg: str) -> "Operand":
        """A row-wise Kronecker product as it stands: its factors share the hyper-index `row`."""
        return cls(name, _row_kronecker_indices(len(factors), row, leg), True, factors, row)

    @classmethod
    def matrix(cls, name: str, array: Array, *inds: str) -> "Operand":
        return cls(name, (inds,), False, (array,))


def _knowing_the_output(method: Callable[..., Any]) -> Callable[..., Any]:
    """quimb's `method`, with the equation's own output as its default `output_inds`."""
    signature = inspect.signature(method)

    @wraps(method)
    def call(self: "EquationNetwork", *arguments: Any, **options: Any) -> Any:
        bound = signature.bind(self, *arguments, **options)
        tags, output = bound.arguments.get("tags", ...), self.output_inds
        whole = (tags is ... or tags is all) and bound.arguments.get("output_inds") is None
        if whole and output is not None and all(index in self.ind_map for index in output):
            bound.arguments["output_inds"] = output
        return method(*bound.args, **bound.kwargs)

    return call


class EquationNetwork(qtn.TensorNetwork):
    """A quimb TensorNetwork that knows which product it stands for.

    Attributes:
        formula: The product, such as "C P Cᵀ".
        output_inds: The indices of the result, in order. quimb cannot infer them where there is a
            hyper-index, so the methods below are given them.
        operands: The tag of each factor, in the order of the product.
    """

    formula: str = ""
    output_inds: Any = None  # None in a part that is selected from an equation
    operands: tuple[str, ...] = ()

    def __init__(self, ts: Any = (), **options: Any) -> None:
        super().__init__(ts, **options)
        if isinstance(ts, EquationNetwork):  # a copy
            self.formula, self.output_inds, self.operands = ts.formula, ts.output_inds, ts.operands

    contract = _knowing_the_output(qtn.TensorNetwork.contract)
    contraction_info = _knowing_the_output(qtn.TensorNetwork.contraction_info)
    contraction_path = _knowing_the_output(qtn.TensorNetwork.contraction_path)
    contraction_tree = _knowing_the_output(qtn.TensorNetwork.contraction_tree)
    get_equation = _knowing_the_output(qtn.TensorNetwork.get_equation)
    make_norm = _knowing_the_output(qtn.TensorNetwork.make_norm)
    make_overlap = _knowing_the_output(qtn.TensorNetwork.make_overlap)


class Equation(NamedTuple):
    """A product of operands. The result has the indices `lead`, and `legs` on every site."""

    name: str
    formula: str
    operands: tuple[Operand, ...]
    lead: Indices
    legs: Indices = ()

    @property
    def sites(self) -> int:
        return max([len(operand.inds) for operand in self.operands])

    def network(self) -> EquationNetwork:
        """The same arrays under the same names, as a quimb object that the caller may change."""
        tensors = [
            qtn.Tensor(
                np.array(array),
                inds,
                (labels.SITE_TAG.format(site), operand.name) if operand.on_sites else operand.name,
            )
            for operand in self.operands
            for site, (array, inds) in enumerate(zip(operand.arrays, operand.inds, strict=True))
        ]
        network = EquationNetwork(tensors, virtual=True)
        network.formula, network.output_inds = self.formula, self._layout().output
        network.operands = tuple(operand.name for operand in self.operands)
        return network

    def value(self, strategy: Strategy = "auto") -> Array:
        """The whole network contracted into one array."""
        if self._repeats_a_site():
            return self._value_by_site(strategy)
        arrays = [array for operand in self.operands for array in operand.arrays]
        return contract(self._layout(), arrays, strategy)

    def core(self, site: int, carry: Array | None, side: str, strategy: Strategy) -> Array:
        """One core (left, legs, right) of a chain-valued product.

        `carry` is a matrix already on the core's "left" or "right" `side`. It is contracted along
        with the site's tensors, so the product of their bonds need not appear on that side.
        """
        layout, members, bonds, leg_count = _site_layout(
            self._layout(), self.lead, site, None if carry is None else side
        )
        everything = [array for operand in self.operands for array in operand.arrays]
        arrays = [everything[member] for member in members]
        if carry is not None:
            sizes = [arrays[tensor].shape[axis] for tensor, axis in bonds]
            arrays.append((carry if side == "left" else carry.T).reshape(-1, *sizes))
        core = contract(layout, arrays, strategy)
        before, after = leg_count
        return core.reshape(prod(core.shape[:before]), -1, prod(core.shape[after:]))

    def _repeats_a_site(self) -> bool:
        """Whether this begins with the inner products of two row-wise Kronecker products, and has
        the same pair of factors on its last two sites, as a Volterra model does on all."""
        left, *others = self.operands
        return (
            left.row is not None
            and len(left.arrays) > 1
            and all(part.row and part.arrays[-1] is part.arrays[-2] for part in self.operands[:2])
            and not any(part.on_sites for part in others[1:])
        )

    def _value_by_site(self, strategy: Strategy) -> Array:
        """The entrywise product of a small matrix for each site, with no product made twice."""
        left, right, *others = self.operands
        parts = _distinct(_SITE_PRODUCT, list(zip(left.arrays, right.arrays, strict=True)))
        while len(parts) > 1:
            pairs = list(zip(parts[::2], parts[1::2], strict=False))
            parts = _distinct(_ENTRYWISE, pairs) + parts[2 * len(pairs) :]
        if not others:
            return parts[0]
        product = Operand.matrix("product", parts[0], left.inds[0][0], right.inds[0][0])
        return self._replace(operands=(product, *others)).value(strategy)

    def _layout(self) -> Layout:
        structure = tuple([(operand.name, operand.inds) for operand in self.operands])
        return _whole_layout(structure, self.lead, self.legs)


def _distinct(layout: Layout, pairs: list[tuple[Array, Array]]) -> list[Array]:
    distinct = {(id(a), id(b)): (a, b) for a, b in pairs}
    products = {key: contract(layout, pair) for key, pair in distinct.items()}
    return [products[id(a), id(b)] for a, b in pairs]


@lru_cache(maxsize=256)
def _row_kronecker_indices(sites: int, row: str, leg: str) -> tuple[Indices, ...]:
    return tuple((row, leg.format(site)) for site in range(sites))


@lru_cache(maxsize=512)
def _whole_layout(
    structure: tuple[tuple[str, tuple[Indices, ...]], ...], lead: Indices, legs: Indices
) -> Layout:
    tensors = [(i, site, name) for name, inds in structure for site, i in enumerate(inds)]
    inputs, sites, operands = zip(*tensors, strict=True)
    state = tuple(leg.format(site) for leg in legs for site in range(max(sites) + 1))
    return Layout(inputs, state + lead, sites, operands)


@lru_cache(maxsize=2048)
def _site_layout(
    whole: Layout, lead: Indices, site: int, carried_side: str | None
) -> tuple[Layout, list[int], list[tuple[int, int]], tuple[int, int]]:
    """A site's own network, its tensors, where the carried bonds are, and where the legs go."""
    members = [tensor for tensor, at in enumerate(whole.sites) if at == site]
    inputs = [whole.inputs[tensor] for tensor in members]
    here = [index for inds in inputs for index in inds]

    def bonds_to(neighbour: int) -> Indices:
        there = [
            inds for inds, at in zip(whole.inputs, whole.sites, strict=True) if at == neighbour
        ]
        return tuple(index for index in here if any(index in inds for inds in there))

    sides = {"left": bonds_to(site - 1) if site else lead, "right": bonds_to(site + 1)}
    legs = tuple(index for index in whole.output if index in here and index not in lead)
    places = []
    if carried_side is not None:
        carried, sides[carried_side] = sides[carried_side], (_CARRIED,)
        for index in carried:
            tensor = next(t for t, inds in enumerate(inputs) if index in inds)
            places.append((tensor, inputs[tensor].index(index)))
        inputs.append((_CARRIED, *carried))
    output = sides["left"] + legs + sides["right"]
    owners = tuple(str(tensor) for tensor in range(len(inputs)))
    layout = Layout(tuple(inputs), output, (0,) * len(inputs), owners)
    return layout, members, places, (len(sides["left"]), len(sides["left"]) + len(legs))
