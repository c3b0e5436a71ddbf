"""A matrix that is known only through a function of its rows and columns."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from tnkf_graph.arrays import Array, real_array
from tnkf_graph.convert.positions import digits_of
from tnkf_graph.limits import check_allocation
from tnkf_graph.networks import algebra
from tnkf_graph.networks.chains import Cores
from tnkf_graph.networks.linalg import norm

Points = NDArray[np.intp]
Positions = NDArray[np.int64]
Places = tuple[Positions, Positions]
Function = Callable[[Positions, Positions], Any]

SAMPLE_SIZE = 1 << 13
_PROBES = 1 << 11
_ENTRIES_A_CALL = 1 << 16


def evaluate(function: Function, rows: Positions, columns: Positions) -> Array:
    """The user's function at flat positions, checked."""
    returned = np.asarray(function(rows.copy(), columns.copy()))
    if returned.shape != rows.shape:
        raise ValueError(
            f"f(rows, columns) must return one value for each pair, of shape {rows.shape}; "
            f"it returned {returned.shape}. Both arguments are flat arrays of equal length."
        )
    if returned.dtype.kind == "f" and not np.isfinite(returned).all():
        at = np.argmin(np.isfinite(returned))
        raise ValueError(f"f({rows[at]}, {columns[at]}) is {returned[at]}. It must be finite.")
    return real_array(returned, "The value of f(rows, columns)")


def distinct_rows(array: Points) -> Points:
    """As np.unique(axis=0), which is many times slower."""
    ordered = array[np.lexsort(array.T)]
    return ordered[np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)]]


class Sample(NamedTuple):
    """Random entries. The norm of anything at them, times `weights`, estimates its whole norm."""

    points: Points
    values: Array
    weights: Array

    def misfit(self, cores: Cores) -> Array:
        return self.weights * np.abs(algebra.entries(cores, self.points)[:, 0] - self.values)

    def relative_error(self, cores: Cores) -> float:
        """An estimate of ‖A − B‖ / ‖A‖ for the chain B."""
        # A sample may miss a narrow peak that the chain has found.
        size = max(norm(self.weights * self.values), norm(algebra.left_canonical(cores)[-1]))
        return norm(self.misfit(cores)) / size if size else 0.0


class SampledMatrix:
    """The matrix as a tensor with small `modes`, which is what cross approximation needs.

    Every site is cut into modes of size 2, 3 or 5, after repeating its last digit if its size has
    another prime factor. A mode of an operator pairs a row digit with a column digit. Otherwise
    the m rows count as one more site, before the first.
    """

    def __init__(self, function: Function, dims: Sequence[int], m: int | None) -> None:
        self._function, self._square = function, m is None
        self._sites = list(dims) if m is None else [m, *dims]
        self._shape = (m or math.prod(dims), math.prod(dims))
        self._radices = [_small_factors(size) for size in self._sites]
        self._sides = np.array([radix for radices in self._radices for radix in radices])
        self.modes = [int(side) ** (1 + self._square) for side in self._sides]

    def __call__(self, points: Points) -> Array:
        """The entries at `points`, each a row with one digit per mode."""
        parts = np.array_split(points, -(-len(points) // _ENTRIES_A_CALL))
        return np.concatenate([evaluate(self._function, *self._place(part)) for part in parts])

    def sample(self, rng: np.random.Generator, near: Points | None = None) -> Sample:
        """Fresh entries: random ones, and probes of where a random sample is blind.

        Each probe stands for itself alone. `near` are entries that have proved to matter.
        """
        draw = _around_diagonal if self._square else _uniform
        drawn, density = draw(self._sides, rng)
        places = [self._place(_at_edges(self._sides, self._square, rng))]
        if self._square:
            places.append(self._across_band(rng))
        if near is not None:
            rows, columns = self._place(rng.choice(near, _PROBES))
            places.append((rows, columns + rng.choice(self._steps(), _PROBES)))
            if self._square:
                places.append(self._along_band(columns - rows, rng))
        rows, columns = distinct_rows(np.hstack(places).T).T
        inside = (np.minimum(rows, columns) >= 0) & (rows < self._shape[0])
        inside &= columns < self._shape[1]
        points = np.vstack([drawn, self._points(rows[inside], columns[inside])])
        weights = np.ones(len(points))
        weights[: len(drawn)] = 1 / np.sqrt(len(drawn) * density)
        return Sample(points, self(points), weights)

    def on_sites(self, cores: Cores) -> Cores:
        """The stack or the operator that a chain on the modes stands for."""
        remaining, joined = iter(cores), []
        for size, radices in zip(self._sites, self._radices, strict=True):
            parts = [
                core.reshape(len(core), radix if self._square else 1, radix, -1)
                for radix, core in zip(radices, remaining, strict=False)
            ]
            site = _joined(parts)[:, :size, :size]
            joined.append(site.reshape(len(site), -1, site.shape[-1]))
        return joined if self._square else algebra.combined(joined[0][0], joined[1:])

    def _across_band(self, rng: np.random.Generator) -> Places:
        """A stretch of one row, which meets every diagonal near the main one."""
        row = rng.integers(self._shape[0])
        return np.full(2 * _PROBES, row), row + np.arange(-_PROBES, _PROBES)

    def _along_band(self, offsets: Positions, rng: np.random.Generator) -> Places:
        """Entries on these diagonals, most of them where the diagonal leaves a block."""
        modes = np.arange(len(self._sides))
        digits = rng.integers(self._sides, size=(len(offsets), len(modes)))
        digits *= modes <= rng.choice(modes, (len(offsets), 1))
        edges = _flat(self._per_site(digits), self._sites)
        rows = edges - np.ceil(offsets * rng.random(len(offsets))).astype(np.int64)
        return rows, rows + offsets

    def _steps(self) -> Positions:
        """How far a column moves when one of its digits changes by one."""
        steps = self._place(np.eye(len(self._sides), dtype=np.intp))[1]
        return np.concatenate([steps, -steps])

    def _place(self, points: Points) -> Places:
        if self._square:
            rows, columns = (self._per_site(part) for part in np.divmod(points, self._sides))
            return _flat(rows, self._sites), _flat(columns, self._sites)
        row, *columns = self._per_site(points)
        return row, _flat(columns, self._sites[1:])

    def _points(self, rows: Positions, columns: Positions) -> Points:
        """The inverse of `_place`."""

        def on_modes(sites: Points) -> Points:
            pairs = zip(sites.T, self._radices, strict=True)
            return np.hstack([digits_of(site, radices) for site, radices in pairs])

        if self._square:
            row, column = (on_modes(digits_of(part, self._sites)) for part in (rows, columns))
            return row * self._sides + column
        return on_modes(np.column_stack([rows, digits_of(columns, self._sites[1:])]))

    def _per_site(self, digits: Points) -> list[Positions]:
        columns = iter(digits.T)
        return [
            np.minimum(_flat([next(columns) for _ in radices], radices), size - 1)
            for size, radices in zip(self._sites, self._radices, strict=True)
        ]


def _uniform(sides: Points, rng: np.random.Generator) -> tuple[Points, Array]:
    """Random digits, and the probability of each draw."""
    digits = rng.integers(sides, size=(SAMPLE_SIZE, len(sides)))
    return digits, np.full(SAMPLE_SIZE, np.prod(1 / sides))


def _around_diagonal(sides: Points, rng: np.random.Generator) -> tuple[Points, Array]:
    """Likewise for an operator, at every distance from its diagonal.

    Uniform entries of a large banded matrix are all zero, and would approve of anything.
    """
    (rows, density), count = _uniform(sides, rng), len(sides)
    # Each scheme draws a column digit anew with some chance, or else copies the row's.
    last_ones = np.where(np.arange(count) >= np.arange(count + 1)[:, None], 1, 0.5 / count)
    anywhere = np.geomspace(1 / count, 1, 6)[:, None].repeat(count, axis=1)
    schemes = np.vstack([last_ones, anywhere])
    anew = rng.random(rows.shape) < rng.choice(schemes, len(rows))
    columns = np.where(anew, rng.integers(sides, size=rows.shape), rows)
    chances = [((columns == rows) * (1 - p) + p / sides).prod(axis=1) for p in schemes]
    return rows * sides + columns, density * np.mean(chances, axis=0)


def _at_edges(sides: Points, square: bool, rng: np.random.Generator) -> Points:
    """Entries with runs of first or last digits, such as (0111, 1000).

    That is where a band passes from one block to the next, and where boundary conditions are.
    """
    rows, modes = _uniform(sides, rng)[0], np.arange(len(sides))
    pair, each = np.stack([rows, rows]), (len(rows), 1)
    for share in (1.0, 0.5, 0.25):  # a grid has edges along several axes at once
        # Clipping makes runs that reach either end the most common.
        ends = rng.integers(-len(sides) // 3, len(sides) * 4 // 3 + 1, (2, *each))
        start, stop = np.sort(ends.clip(0, len(sides)), axis=0)
        chosen = rng.random(each) < share
        around = chosen & (start - 1 <= modes) & (modes < stop + rng.geometric(0.5, each) - 1)
        pair = np.where(around, rng.integers(sides, size=pair.shape), pair)
        run = chosen & (start <= modes) & (modes < stop)
        pair = np.where(run, rng.integers(2, size=(2, *each)) * (sides - 1), pair)
    return pair[0] * sides + pair[1] if square else pair[0]


def _small_factors(size: int) -> list[int]:
    rest, factors = scipy.fft.next_fast_len(size, real=True), []
    for prime in (5, 3, 2):
        while rest % prime == 0:
            rest //= prime
            factors.append(prime)
    return factors or [1]


def _flat(digits: Sequence[NDArray[Any]], sizes: Sequence[int]) -> Positions:
    positions = np.zeros(len(digits[0]), np.int64)
    for digit, size in zip(digits, sizes, strict=True):
        positions = positions * size + digit
    return positions


def _joined(parts: Cores) -> Array:
    """One core (left, rows, columns, right) from a run of them."""
    core = parts[0]
    for part in parts[1:]:
        shape = (len(core), core.shape[1] * part.shape[1], core.shape[2] * part.shape[2])
        check_allocation(
            3 * math.prod(shape) * part.shape[3],
            f"A core of shape {(*shape, part.shape[3])}",
            "Use smaller sites, or set max_bond or a looser tol",
        )
        product = np.asarray(np.tensordot(core, part, 1), np.float64)
        core = product.transpose(0, 1, 3, 2, 4, 5).reshape(*shape, -1)
    return core
