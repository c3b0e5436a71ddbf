"""TT-cross: the chain of a matrix, interpolated from a few of its entries.

teneva's maxvol chooses the entries. The sweeps are written here because those of `teneva.cross`
end in a convergence test that takes memory of order r⁴: 1.7 GB at a bond of 40.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.convert.sampling import Points, SampledMatrix, distinct_rows
from tnkf_graph.limits import check_allocation
from tnkf_graph.networks.chains import Cores
from tnkf_graph.networks.linalg import ROUND_OFF, kept_rank, norm, svd
from tnkf_graph.networks.rounding import Rounding, rounded

# Without max_bond, a function with no structure is given up at this bond.
DEFAULT_MAX_BOND = 128
_MOST_ROUNDS = 30
_ROUNDS_WITHOUT_PROGRESS = 4
# The parts of tol that a sweep's truncations, the whole interpolation and the rounding may use.
_SWEEP_SHARE, _INTERPOLATION_SHARE, _ROUNDING_SHARE = 0.01, 0.2, 0.4


class Crossed(NamedTuple):
    """Cores, their error on entries that played no part in them, and whether a cap was reached."""

    cores: Cores
    error: float
    capped: bool


def require_teneva() -> ModuleType:
    try:
        import teneva
    except ImportError as error:
        raise ImportError(
            "method='cross' needs teneva, which is optional. Install it with "
            "`pip install teneva`, or with this package's extra `cross`."
        ) from error
    return teneva


def tt_cross(matrix: SampledMatrix, rounding: Rounding, rng: np.random.Generator) -> Crossed:
    """The cores of `matrix` on its sites."""
    # Interpolating at a larger bond and then rounding comes closer to the best chain under a cap.
    limit = DEFAULT_MAX_BOND if rounding.max_bond is None else 2 * rounding.max_bond + 8
    cores, pivots = _interpolated(matrix, rounding.tol, limit, rng)
    at_limit = max(map(len, cores)) >= limit
    tol = _ROUNDING_SHARE * rounding.tol
    cores = rounded(cores, Rounding(tol / 2)).cores
    error = matrix.sample(rng, pivots).relative_error(cores)
    # max_bond caps the bonds between sites, and not those between the modes within one.
    result = rounded(matrix.on_sites(cores), Rounding(tol, rounding.max_bond))
    error = math.hypot(error, result.relative_error)
    return Crossed(result.cores, error, at_limit or result.capped)


def _interpolated(
    matrix: SampledMatrix, tol: float, limit: int, rng: np.random.Generator
) -> tuple[Cores, Points]:
    """The chain on the modes, and entries that mattered to it.

    It sweeps to and fro, each time adding the entries of a fresh sample that fit worst.
    """
    modes = matrix.modes
    cutoff = max(_SWEEP_SHARE * tol / math.sqrt(len(modes)), ROUND_OFF)
    sample = matrix.sample(rng)
    misfit = sample.weights * np.abs(sample.values)
    suffixes: list[Points] = [np.empty((0, site), np.intp) for site in range(len(modes))]
    best: Cores = []
    least, stalled, before, passed = math.inf, 0, 0, False
    for _ in range(_MOST_ROUNDS):
        count = 8 + max(map(len, suffixes)) // 2
        worst = sample.points[np.argsort(-misfit, kind="stable")[:count]]
        hints = np.vstack([worst, sample.points[:count]])
        _, prefixes = _sweep(matrix, modes, suffixes, hints, cutoff, limit)
        mirrored, suffixes = _sweep(
            lambda points: matrix(points[:, ::-1]),
            modes[::-1],
            prefixes,
            hints[:, ::-1],
            cutoff,
            limit,
        )
        cores = [core.T for core in reversed(mirrored)]
        chosen = _pairs(prefixes[-1], np.arange(modes[-1])[:, None])
        large = sample.points[np.argsort(-np.abs(sample.values), kind="stable")[:count]]
        found = rng.permutation(sample.points[sample.values != 0])[:count]
        pivots = np.vstack([chosen, worst, large, found])
        sample = matrix.sample(rng, pivots)
        misfit, error = sample.misfit(cores), sample.relative_error(cores)
        bonds = sum(map(len, cores))
        growing = bonds > 1.05 * before
        stalled = 0 if error < least / 2 or growing else stalled + 1
        # A sample can miss a rare kind of entry, so a good result must survive one more round.
        good = error <= max(_INTERPOLATION_SHARE * tol, ROUND_OFF)
        if good or error <= least or passed:
            best, least = cores, error
        if (good and passed and not growing) or (stalled and max(map(len, cores)) >= limit):
            break
        if stalled >= _ROUNDS_WITHOUT_PROGRESS:
            break
        before, passed = bonds, good
    return best, pivots


def _sweep(
    entries_at: Callable[[Points], Array],
    modes: list[int],
    suffixes: list[Points],
    hints: Points,
    cutoff: float,
    limit: int,
) -> tuple[Cores, list[Points]]:
    """One pass from the first mode to the last: the cores, and the prefixes that it chose.

    `suffixes[k]` holds digits of the last k modes, from the last backwards. The prefixes are
    therefore the suffixes of a pass the other way.
    """
    cores: Cores = []
    prefixes: list[Points] = [np.empty((1, 0), np.intp)]
    for mode, size in enumerate(modes):
        rows = _pairs(prefixes[-1], np.arange(size)[:, None])
        if mode == len(modes) - 1:
            cores.append(entries_at(rows).reshape(-1, size, 1))
            break
        known = suffixes[len(modes) - mode - 1][:, ::-1]
        columns = distinct_rows(np.vstack([known, hints[:, mode + 1 :]]))
        check_allocation(
            len(rows) * (len(rows) + len(columns) * (len(modes) + 4)),
            f"Cross approximation at a bond of {len(prefixes[-1])}",
            "Lower max_bond or loosen tol",
        )
        block = entries_at(_pairs(rows, columns)).reshape(len(rows), -1)
        chosen, weights = _skeleton(block, cutoff, limit)
        cores.append(weights.reshape(-1, size, len(chosen)))
        prefixes.append(rows[chosen])
    return cores, prefixes


def _skeleton(block: Array, cutoff: float, limit: int) -> tuple[Points, Array]:
    """A few rows of `block`, and the weights that give every row from them."""
    left, values, _ = svd(block)
    rank = min(max(1, kept_rank(values, cutoff * norm(values))), limit)
    if rank == len(block):
        return np.arange(rank), np.eye(rank)
    return require_teneva().maxvol(left[:, :rank])


def _pairs(heads: Points, tails: Points) -> Points:
    """Every head followed by every tail."""
    return np.hstack([heads.repeat(len(tails), axis=0), np.tile(tails, (len(heads), 1))])
