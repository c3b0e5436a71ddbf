"""Rounding through quimb's compression, with ‖A − B‖ ≤ tol ‖A‖ and an account of what it cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import quimb.tensor as qtn
from quimb.tensor.decomp import register_split_driver

from tnkf_graph.arrays import Array, non_negative, whole_number
from tnkf_graph.errors import Message, option
from tnkf_graph.limits import SMALLER_BONDS, check_allocation
from tnkf_graph.networks import chains, labels
from tnkf_graph.networks.algebra import left_canonical, times_left
from tnkf_graph.networks.chains import MPO, MPS, Cores
from tnkf_graph.networks.compression import FIXED_BOND, compressed, distance
from tnkf_graph.networks.linalg import ROUND_OFF, kept_rank, norm, overflow_error, qr, svd

_DRIVER = "tnkf:svd"
COMPRESSIONS = ("direct", "dm", "zipup", "fit", "src")


def checked_compression(name: object) -> str:
    if not isinstance(name, str) or name not in COMPRESSIONS:
        choices = ", ".join(map(repr, COMPRESSIONS))
        raise ValueError(option("compression") + f" must be one of {choices}, not {name!r}.")
    return name


@dataclass(frozen=True)
class Rounding:
    """How coarsely to round: a relative tolerance, and a cap on bonds that overrides it.

    `compression` names the one of quimb's 1-D methods that does it.
    """

    tol: float = 1e-10
    max_bond: int | None = None
    compression: str = "direct"

    def __post_init__(self) -> None:
        checked_compression(self.compression)
        if non_negative(self.tol, option("tol")) >= 1:
            raise ValueError(
                option("tol") + f" is a relative error and must be below 1, not {self.tol}."
            )
        if self.max_bond is not None:
            whole_number(self.max_bond, Message("max_bond (None means no cap)", "--max-bond"))


class Rounded(NamedTuple):
    """Right-canonical cores, the norm ‖A − B‖ that was `discarded`, and ‖A‖.

    `capped` says that more was discarded than tol allows.
    """

    cores: Cores
    discarded: float
    norm: float
    capped: bool = False

    @property
    def relative_error(self) -> float:
        return self.discarded / self.norm if self.norm else 0.0


def rounded(cores: Sequence[Array], rounding: Rounding, floor: float = 0.0) -> Rounded:
    """The chain with the smallest bonds that one sweep of SVDs finds within the tolerance."""
    if len(cores) == 1:
        return truncated(cores, rounding)
    *frames, joint, last = left_canonical(cores, stop=len(cores) - 2)
    isometry, triangle = qr(joint.reshape(-1, joint.shape[2]))
    # The terms of a difference cancel here. What is left below their round-off is not structure.
    terms = norm(times_left(np.abs(triangle), np.abs(last)))
    canonical = [*frames, isometry.reshape(*joint.shape[:2], -1), times_left(triangle, last)]
    return truncated(canonical, rounding, max(floor, ROUND_OFF * terms))


def truncated(cores: Sequence[Array], rounding: Rounding, floor: float = 0.0) -> Rounded:
    """Round a left-canonical chain. Whatever lies below `floor` is taken for round-off."""
    size = norm(cores[-1])
    if not math.isfinite(size):
        raise overflow_error()
    allowed = max(rounding.tol * size, ROUND_OFF * size, floor)
    method, cap = rounding.compression, rounding.max_bond
    with qtn.contract_backend("numpy"):  # the user's choice may be float32
        if method == "direct" or len(cores) == 1 or size <= allowed:
            result, discarded = _svd_sweep(cores, allowed, cap)
        else:
            result = compressed(cores, method, allowed / size, cap)
            if method in FIXED_BOND:
                result = _svd_sweep(left_canonical(result), allowed, cap)[0]
            discarded = distance(cores, result)
    # The other methods leave round-off of their own, which is no miss.
    slack = 1e-9 * allowed if method == "direct" else 100 * ROUND_OFF * size
    return Rounded(result, discarded, size, discarded > allowed + slack)


def _svd_sweep(cores: Sequence[Array], allowed: float, max_bond: int | None) -> tuple[Cores, float]:
    """What MatrixProductState.compress does, on bare tensors: its look-ups cost more than SVDs."""
    bonds = len(cores) - 1
    tensors = [
        qtn.Tensor(core, inds) for core, inds in zip(cores, _core_indices(bonds), strict=True)
    ]
    dropped: list[float] = []
    for right, left in pairwise(reversed(tensors)):
        qtn.tensor_compress_bond(
            left,
            right,
            inds=(left.inds[:2], right.inds[0], right.inds[1:]),
            reduced="right",
            absorb="left",
            method=_DRIVER,
            max_bond=max_bond,
            # Not `cutoff`: quimb would keep every value of it in an unbounded cache.
            allowance=allowed / math.sqrt(bonds),
            dropped=dropped,
        )
    return [tensor.data for tensor in tensors], math.hypot(*dropped)


@lru_cache(maxsize=64)
def _core_indices(bonds: int) -> list[tuple[str, str, str]]:
    return [(f"r{site}", f"n{site}", f"r{site + 1}") for site in range(bonds + 1)]


@register_split_driver(_DRIVER, default_absorb="left")
def _split(
    matrix: Array, max_bond: int, allowance: float, dropped: list[float]
) -> tuple[Array, None, Array]:
    """quimb's own SVD overflows at extreme scales, and takes 15 s to compile on first use."""
    check_allocation(
        5 * matrix.size,
        f"Rounding a core that unfolds to {matrix.shape}",
        SMALLER_BONDS + ", or use another form",
    )
    left, values, right = svd(matrix)
    rank = max(1, kept_rank(values, allowance))
    if max_bond > 0:
        rank = min(rank, max_bond)
    dropped.append(norm(values[rank:]))
    return left[:, :rank] * values[:rank], None, right[:rank]


def compress(
    chain: Any, tol: float = 1e-10, max_bond: int | None = None, *, compression: str = "direct"
) -> tuple[Any, float]:
    """Round an MPS or MPO A to B with ‖A − B‖ ≤ tol ‖A‖, unless `max_bond` forces more.

    Returns B, which keeps A's open indices and tags, and the relative error ‖A − B‖ / ‖A‖.

    `compression` is one of quimb's 1-D methods: "direct", "dm", "zipup", "fit" or "src". The
    error is measured in each case, and only "direct" is sure to keep it within `tol`.

    >>> twice = kron_mpo([np.eye(2), np.eye(2)]) + kron_mpo([np.eye(2), np.eye(2)])
    >>> compress(twice)[0].bond_sizes()
    [1]
    """
    if not isinstance(chain, MPS | MPO):
        raise TypeError(f"compress takes a quimb MPS or MPO, not {type(chain).__name__}.")
    arrays, extras = chains.read_chain(chain, "The chain")
    lead = arrays[0].shape[: len(extras)]
    flat = [
        a.reshape(len(a) if k else math.prod(lead), -1, a.shape[-1]) for k, a in enumerate(arrays)
    ]
    result = rounded(flat, Rounding(tol, max_bond, compression))
    copy = chain.copy()
    copy.exponent = 0.0
    tensors = [copy[copy.site_tag(site)] for site in range(copy.L)]
    bonds = [
        tuple(tensors[site].bonds(tensors[site + 1]))[:1] or (labels.bond("X", site),)
        for site in range(copy.L - 1)
    ]
    for site, (tensor, core) in enumerate(zip(tensors, result.cores, strict=True)):
        legs = chains.legs_of(chain, site)
        left, right = [extras, *bonds][site], [*bonds, ()][site]
        shape = [*((len(core),) if site else lead), *(tensor.ind_size(leg) for leg in legs)]
        tensor.modify(data=core.reshape(*shape, *[-1] * len(right)), inds=left + legs + right)
    return copy, result.relative_error
