"""Outputs with the same prior, noise and missing values share one covariance."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.kalman.forms.protocol import Belief, Operator
from tnkf_graph.networks.algebra import combined, concatenated
from tnkf_graph.networks.chains import Cores

Outputs = tuple[int, ...]


class Group(NamedTuple):
    outputs: Outputs
    belief: Belief

    def only(self, outputs: Outputs) -> "Group":
        if outputs == self.outputs:
            return self
        return Group(outputs, self.belief.select([self.outputs.index(o) for o in outputs]))


def partition(outputs: Iterable[int], key: Callable[[int], Hashable]) -> list[Outputs]:
    parts: dict[Hashable, list[int]] = {}
    for output in outputs:
        parts.setdefault(key(output), []).append(output)
    return [tuple(part) for part in parts.values()]


def split(groups: Sequence[Group], key: Callable[[int], Hashable]) -> list[Group]:
    """The groups, divided wherever their outputs differ in `key`. They never join again."""
    return [
        group.only(part)
        for group in groups
        for part in (partition(group.outputs, key) if len(group.outputs) > 1 else [group.outputs])
    ]


def operator_key(value: Operator) -> Hashable:
    return ("number", value) if isinstance(value, float) else id(value)


def gathered(parts: Sequence[tuple[Outputs, Array]], shape: tuple[int, ...]) -> Array:
    """An array (..., l) from each group's slice, whose last axis is its outputs, or 1 if shared."""
    whole = np.empty(shape)
    if len(parts) == 1:
        whole[...] = parts[0][1]
        return whole
    for outputs, part in parts:
        whole[..., list(outputs)] = part
    return whole


def gathered_stack(parts: Sequence[tuple[Outputs, Cores]], shared_lead: int | None) -> Cores:
    """One new stack from each group's.

    A group's stack has a vector per output, or `shared_lead` vectors that its outputs share. In
    the result the output runs fastest.
    """
    sources = {}
    start = 0
    for outputs, cores in parts:
        for place, output in enumerate(outputs):
            sources[output] = (
                [start + place] if shared_lead is None else range(start, start + shared_lead)
            )
        start += len(cores[0])
    order = np.array([sources[output] for output in sorted(sources)]).T.ravel()
    return combined(np.eye(start)[order], concatenated(*(cores for _, cores in parts)))
