"""Positions in a state, as one digit per site. States may have more entries than int64 counts."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tnkf_graph.limits import check_allocation


def digits_of(index: Any, dims: Sequence[int]) -> NDArray[np.intp]:
    """The digits (..., d) of flat positions, of a flat slice, or of a tuple that indexes sites."""
    if isinstance(index, tuple):
        return _per_site(index, dims)
    positions = _positions(index, math.prod(dims), len(dims))
    digits = np.empty((*positions.shape, len(dims)), np.intp)
    for site in reversed(range(len(dims))):
        digits[..., site] = positions % dims[site]
        positions = positions // dims[site]
    return digits


def _per_site(index: tuple[Any, ...], dims: Sequence[int]) -> NDArray[np.intp]:
    if len(index) != len(dims):
        raise ValueError(
            f"A tuple must have an index for each of the {len(dims)} sites; received {len(index)}. "
            "For several flat positions give a list."
        )
    parts = [_positions(part, size, 1) for part, size in zip(index, dims, strict=True)]
    sliced = [site for site, part in enumerate(index) if isinstance(part, slice)]
    listed = [site for site in range(len(dims)) if site not in sliced]
    # As in NumPy, slices each get an axis and the rest broadcast together. Their axes stand where
    # they do if they are neighbours, and otherwise come first.
    together = _broadcast([parts[site].shape for site in listed])
    order = sorted(sliced + listed[:1])
    if listed and listed[-1] - listed[0] >= len(listed):
        order = listed[:1] + sliced
    shape: list[int] = []
    ends = {}
    for site in order:
        shape += [len(parts[site])] if site in sliced else together
        ends[site] = len(shape)
    _check_count(math.prod(shape), len(dims))
    digits = np.empty((*shape, len(dims)), np.intp)
    for site, part in enumerate(parts):
        end = ends[listed[0] if site in listed else site]
        digits[..., site] = part.reshape(part.shape + (1,) * (len(shape) - end))
    return digits


def _broadcast(shapes: list[tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*set(shapes))
    except ValueError:
        raise ValueError(
            f"The positions on each site must broadcast together; received the shapes {shapes}."
        ) from None


def _positions(index: Any, size: int, sites: int) -> NDArray[Any]:
    kind = np.int64 if size < 2**62 else object
    if isinstance(index, slice):
        start, stop, step = index.indices(size)
        count = max(0, -((start - stop) // step))
        _check_count(count, sites)
        return start + step * np.arange(count).astype(kind)
    positions = np.asarray(index)
    found = positions.dtype
    if found.kind == "f" and not isinstance(index, np.ndarray):
        positions = np.asarray(index, dtype=object)  # NumPy takes [1, 2**63] for floats
    whole = positions.dtype.kind in "iu" or (
        positions.dtype == object and all(isinstance(p, Integral) for p in positions.flat)
    )
    if positions.size and not whole:
        raise ValueError(f"Positions must be whole numbers or slices, not {found}.")
    if positions.size and not -size <= int(positions.min()) <= int(positions.max()) < size:
        raise ValueError(
            f"Positions must lie in 0 … {size - 1}; received {positions.min()} … {positions.max()}."
        )
    if kind is object:  # NumPy integers among them would overflow
        return np.array([int(p) % size for p in positions.flat], object).reshape(positions.shape)
    return np.asarray(positions.astype(kind) % size)


def _check_count(count: int, sites: int) -> None:
    check_allocation(count * (sites + 4), f"Reading {count} entries", "Ask for fewer at a time")
