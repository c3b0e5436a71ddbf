"""Evaluating a network along its path.

opt_einsum finds the path. Its own evaluator sends every product with a hyper-index through
np.einsum, without BLAS, so each pair is laid out here as one (batched) matrix product.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.limits import check_allocation
from tnkf_graph.networks.labels import Indices
from tnkf_graph.networks.paths import Layout, Path, Strategy, find_path

PATH_CACHE_SIZE = 4096
_WORTH_CHECKING = 1 << 16


class _Product(NamedTuple):
    """Orders a as (batch, own, shared) and b as (batch, shared, own), after summing `lone` axes."""

    lone_a: tuple[int, ...]
    lone_b: tuple[int, ...]
    order_a: tuple[int, ...]
    order_b: tuple[int, ...]
    batch: int
    shared: int


class Plan:
    """A path, compiled for arrays of any sizes. Call it with the arrays."""

    def __init__(self, layout: Layout, path: Path) -> None:
        self._steps: list[tuple[int, int, _Product]] = []
        alive = list(enumerate(layout.inputs))
        for step in path:
            (a, inds_a), *others = pending = [alive.pop(at) for at in sorted(step)[::-1]][::-1]
            for done, (b, inds_b) in enumerate(others, start=2):
                needed = set(layout.output).union(*(inds for _, inds in alive + pending[done:]))
                product, inds_a = _lay_out(inds_a, inds_b, needed)
                self._steps.append((a, b, product))
                a = len(layout.inputs) + len(self._steps) - 1
            alive.append((a, inds_a))
        ((_, final),) = alive
        self._lone = tuple(axis for axis, index in enumerate(final) if index not in layout.output)
        kept = [index for index in final if index in layout.output]
        self._order = tuple(kept.index(index) for index in layout.output)

    def __call__(self, arrays: Sequence[Array]) -> Array:
        count = len(arrays)
        if count == 2:
            return _multiply(arrays[0], arrays[1], self._steps[0][2]).transpose(self._order)
        alive = dict(enumerate(arrays))
        # A Volterra model has the same factor on every site, so d products are really one.
        repeated: tuple[object, Array] | None = None
        for number, (a, b, product) in enumerate(self._steps, start=count):
            left, right = alive.pop(a), alive.pop(b)
            if a >= count or b >= count:
                alive[number] = _multiply(left, right, product)
                continue
            key = (id(left), id(right), product)
            if repeated is None or repeated[0] != key:
                repeated = (key, _multiply(left, right, product))
            alive[number] = repeated[1]
        (result,) = alive.values()
        return (result.sum(self._lone) if self._lone else result).transpose(self._order)


def contract(layout: Layout, arrays: Sequence[Array], strategy: Strategy = "auto") -> Array:
    """Contract `arrays` along the path that `strategy` gives for sizes like theirs."""
    if len(arrays) <= 2:  # there is only one path
        return cached_plan(layout, (), None)(arrays)
    # Bonds change at every step. A good path outlasts that, so sizes count only to a factor of 2.
    octaves = tuple([size.bit_length() for array in arrays for size in array.shape])
    return cached_plan(layout, octaves, strategy)(arrays)


@lru_cache(maxsize=PATH_CACHE_SIZE)
def cached_plan(layout: Layout, octaves: tuple[int, ...], strategy: Strategy) -> Plan:
    indices = [index for inds in layout.inputs for index in inds]
    sizes = {i: max(1, (3 << octave) >> 2) for i, octave in zip(indices, octaves, strict=False)}
    return Plan(layout, find_path(layout, sizes, strategy))


def _lay_out(a: Indices, b: Indices, needed: set[str]) -> tuple[_Product, Indices]:
    lone_a = tuple(axis for axis, i in enumerate(a) if i not in b and i not in needed)
    lone_b = tuple(axis for axis, i in enumerate(b) if i not in a and i not in needed)
    a, b = (
        tuple(i for i in a if i in b or i in needed),
        tuple(i for i in b if i in a or i in needed),
    )
    batch = [i for i in a if i in b and i in needed]
    shared = [i for i in a if i in b and i not in needed]
    own_a, own_b = [i for i in a if i not in b], [i for i in b if i not in a]
    order_a = tuple(a.index(i) for i in batch + own_a + shared)
    order_b = tuple(b.index(i) for i in batch + shared + own_b)
    product = _Product(lone_a, lone_b, order_a, order_b, len(batch), len(shared))
    return product, (*batch, *own_a, *own_b)


def _multiply(a: Array, b: Array, product: _Product) -> Array:
    lone_a, lone_b, order_a, order_b, batch, shared = product
    a = (a.sum(lone_a) if lone_a else a).transpose(order_a)
    b = (b.sum(lone_b) if lone_b else b).transpose(order_b)
    from_a, from_b = a.shape[: a.ndim - shared], b.shape[batch + shared :]
    rows, columns = prod(from_a), prod(from_b)
    if rows * columns > _WORTH_CHECKING:
        check_allocation(
            2 * rows * columns,
            f"A contraction with a result of shape {from_a + from_b}",
            "Keep bonds smaller with max_bond, a looser tol or fewer rows a step, "
            "or use another form",
        )
    if not shared:
        if batch == a.ndim == b.ndim:
            return a * b
        return a.reshape(from_a + (1,) * len(from_b)) * (
            b if a.ndim == batch else np.expand_dims(b, tuple(range(batch, a.ndim)))
        )
    if a.ndim == b.ndim == 2 and shared == 1 and not batch:
        return a @ b
    inner = prod(a.shape[a.ndim - shared :])
    if not batch:
        return (a.reshape(rows, inner) @ b.reshape(inner, columns)).reshape(from_a + from_b)
    count = prod(a.shape[:batch])
    stacked = a.reshape(count, -1, inner) @ b.reshape(count, inner, columns)
    return stacked.reshape(from_a + from_b)
