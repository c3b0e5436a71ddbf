"""quimb's 1-D compression methods other than the direct sweep, and what they have discarded."""

import math
from collections.abc import Sequence
from typing import Any

import quimb.tensor as qtn

from tnkf_graph.arrays import EPS, Array
from tnkf_graph.errors import option
from tnkf_graph.limits import check_allocation
from tnkf_graph.networks import algebra, frames, labels
from tnkf_graph.networks.chains import Cores, read_chain, stack
from tnkf_graph.networks.linalg import norm

# These find a chain of a given bond, and have no use for a tolerance.
FIXED_BOND: dict[str, dict[str, Any]] = {
    "fit": {"bsz": 1, "cutoff": 0.0, "max_iterations": 4, "seed": 0},
    "src": {"seed": 0},
}


def compressed(cores: Sequence[Array], method: str, tol: float, max_bond: int | None) -> Cores:
    """A left-canonical chain by one of quimb's methods, as right-canonical cores."""
    size, widest = norm(cores[-1]), max(len(core) for core in cores[1:])
    bond = min(max_bond or widest, widest)
    side = max(core.shape[1] * min(bond, core.shape[2]) for core in cores[1:])
    check_allocation(
        6 * max(core.size for core in cores) + (4 * side**2 if method == "dm" else 0),
        f"Rounding a bond of {widest} with " + option("compression", method),
        "Use " + option("compression", "direct"),
    )
    # quimb caches each cutoff that it meets, so it gets powers of two. Its cutoff is on squares,
    # which a density matrix resolves only down to round-off.
    squared = max(tol**2 / (len(cores) - 1), 4 * EPS if method == "dm" else EPS**2)
    cutoff = {"cutoff": 2.0 ** math.floor(math.log2(squared))}
    cutoff_mode = {"cutoff_mode": "rsum1" if method == "dm" else "rsum2"}
    result = qtn.tensor_network_1d_compress(
        stack([*cores[:-1], cores[-1] / size], "X", labels.OUTPUT),
        max_bond=bond,
        method=method,
        permute_arrays=False,
        optimize="greedy",
        **FIXED_BOND.get(method, cutoff | cutoff_mode),
    )
    found = algebra.right_canonical(algebra.lazy(read_chain(result, "The result")[0]), len(cores))
    return [size * found[0], *found[1:]]


def distance(left_canonical: Sequence[Array], right_canonical: Sequence[Array]) -> float:
    """‖A − B‖, as what B's frames miss of A and what differs within them: nothing cancels."""
    both = frames.merge(right_canonical, 0, algebra.lazy(left_canonical), math.inf)
    return math.hypot(both.discarded, norm(both.base - both.term))
