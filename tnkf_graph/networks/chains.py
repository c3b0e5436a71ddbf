"""Between quimb's MPS and MPO objects and plain views of their cores.

Inside the library a chain is one of two kinds, with its tensors in site order:

- a *stack*: an MPS with one more index, the lead, on its first site. It is a set of state-sized
  vectors: the l means, the m rows of C, the columns of G.
- an *operator*: a square MPO.

`cores_of` views either as cores shaped (left, legs, right), where the first left is the lead.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import quimb.tensor as qtn
from quimb.tensor import MatrixProductOperator as MPO
from quimb.tensor import MatrixProductState as MPS

from tnkf_graph.arrays import Array, real_array
from tnkf_graph.networks import labels
from tnkf_graph.networks.labels import Indices

Cores: TypeAlias = list[Array]


def stack(cores: Sequence[Array], name: str, lead: str) -> MPS:
    """The MPS of `cores`, whose first left index is called `lead`."""
    return labelled_mps([*cores[:-1], cores[-1][..., 0]], name, (lead,))


def labelled_mps(arrays: Sequence[Array], name: str, lead: Indices) -> MPS:
    """An MPS of arrays that are already shaped (lead or left bond, site, right bond if any)."""
    indices = labels.chain_indices(name, len(arrays), lead, (labels.STATE,))
    return _assemble(MPS, arrays, indices, name, site_ind_id=labels.STATE)


def vector(cores: Sequence[Array], name: str) -> MPS:
    """The plain MPS of a stack of one, with its arrays in the order that quimb's own have."""
    arrays = [cores[0][0], *cores[1:]]
    mps = labelled_mps([*arrays[:-1], arrays[-1][..., 0]], name, ())
    mps.permute_arrays("lrp")
    return mps


def operator(cores: Sequence[Array], name: str, *, per_output: bool = False) -> MPO:
    """The square MPO of `cores`. With `per_output`, the first left index is kept as l."""
    arrays = [core.reshape(len(core), *[math.isqrt(core.shape[1])] * 2, -1) for core in cores]
    return _mpo(arrays, name, labels.STATE, (labels.OUTPUT,) if per_output else ())


def row_operator(cores: Sequence[Array], name: str = "C") -> MPO:
    """The m x N MPO whose rows are the stack `cores`."""
    arrays = [cores[0][None], *(core[:, None] for core in cores[1:])]
    return _mpo(arrays, name, labels.ROW_OF_C, ())


def cores_of(chain: MPS | MPO) -> Cores:
    """Views of the cores of a stack or an operator that was built here."""
    arrays = [tensor.data for tensor in chain.tensor_map.values()]
    arrays[-1] = arrays[-1][..., None]
    if isinstance(chain, MPS):
        return arrays
    arrays[0] = arrays[0][None]
    return [array.reshape(len(array), -1, array.shape[-1]) for array in arrays]


def bonds_of(chain: MPS | MPO) -> tuple[int, ...]:
    """The d − 1 bond sizes of a chain that was built here."""
    return tuple(tensor.data.shape[0] for tensor in chain.tensor_map.values())[1:]


def dims_of(chain: MPS | MPO) -> tuple[int, ...]:
    """The sizes of the state's sites, as any MPS or the columns of any MPO have them."""
    return tuple(chain.ind_size(legs_of(chain, site)[-1]) for site in range(chain.L))


def numbers_in(chain: MPS | MPO) -> int:
    return sum(tensor.data.size for tensor in chain.tensor_map.values())


def identity_cores(dims: Sequence[int], multiple: float = 1.0) -> Cores:
    return kronecker_cores([multiple * np.eye(dims[0]), *(np.eye(size) for size in dims[1:])])


def zero_cores(dims: Sequence[int], lead: int) -> Cores:
    return [np.zeros((lead, dims[0], 1)), *(np.eye(size, 1)[None] for size in dims[1:])]


def kronecker_cores(matrices: Sequence[Array]) -> Cores:
    return [matrix.reshape(1, -1, 1) for matrix in matrices]


def read_chain(chain: Any, name: str) -> tuple[list[Array], Indices]:
    """Float64 copies of the cores of any MPS or MPO, and the names of its extra open indices.

    The cores are shaped (left, site, right) or (left, row, column, right). Extra indices may sit
    on the first site only, whose core has them, in the order returned, in place of its left bond.
    """
    if chain.num_tensors != chain.L:
        raise ValueError(
            f"{name} has {chain.num_tensors} tensors on {chain.L} sites. "
            "Contract each site to one tensor first."
        )
    tensors = [chain[chain.site_tag(site)] for site in range(chain.L)]
    right_bonds = [tuple(a.bonds(b)) for a, b in pairwise(tensors)]
    cores: list[Array] = []
    extras: Indices = ()
    for site, tensor in enumerate(tensors):
        legs = legs_of(chain, site)
        left = right_bonds[site - 1] if site else ()
        right = right_bonds[site] if site < len(right_bonds) else ()
        others = tuple(index for index in tensor.inds if index not in (*left, *legs, *right))
        if any(len(chain.ind_map[index]) > 1 for index in others):
            raise ValueError(f"{name} is cyclic. Give an open chain (cyclic=False).")
        if site == 0:
            # l goes last, as in the paper's M, P and K.
            left = extras = tuple(sorted(others, key=lambda index: index == labels.OUTPUT))
            shape = [tensor.ind_size(index) for index in extras]
        elif others:
            raise ValueError(
                f"{name} has the open index {others[0]!r} on site {site}. "
                "Extra indices belong on the first site."
            )
        else:
            shape = [math.prod(tensor.ind_size(index) for index in left)]
        data = real_array(tensor.transpose(*left, *legs, *right).data, name)
        cores.append(data.reshape(*shape, *(tensor.ind_size(leg) for leg in legs), -1).copy())
    if chain.exponent:
        cores = [core * 10.0 ** (chain.exponent / chain.L) for core in cores]
    return cores, extras


def legs_of(chain: MPS | MPO, site: int) -> Indices:
    if isinstance(chain, MPO):
        return chain.upper_ind(site), chain.lower_ind(site)
    return (chain.site_ind(site),)


def _mpo(arrays: list[Array], name: str, upper: str, lead: Indices) -> MPO:
    # End cores padded with a bond of size 1 would make quimb take the chain for a ring.
    arrays[-1] = arrays[-1][..., 0]
    if not lead:
        arrays[0] = arrays[0][0]
    indices = labels.chain_indices(name, len(arrays), lead, (upper, labels.COLUMN))
    return _assemble(MPO, arrays, indices, name, upper_ind_id=upper, lower_ind_id=labels.COLUMN)


def _assemble(
    kind: Any, arrays: Sequence[Array], indices: Sequence[Indices], name: str, **legs: str
) -> Any:
    """quimb's constructors reject a lead index, so the tensors are added one by one."""
    chain = kind.new(L=len(arrays), cyclic=False, site_tag_id=labels.SITE_TAG, **legs)
    for site, (array, inds) in enumerate(zip(arrays, indices, strict=True)):
        tensor = qtn.Tensor(array, inds, (labels.SITE_TAG.format(site), name))
        chain.add_tensor(tensor, virtual=True)
    return chain
