"""Expanding a network into an array. This is the only place that forms one of the state's size."""

import math
import re
from typing import Any

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.limits import check_allocation
from tnkf_graph.networks.chains import MPO, MPS, read_chain
from tnkf_graph.networks.contraction import contract
from tnkf_graph.networks.layout import layout_of
from tnkf_graph.networks.products import EquationNetwork

_REMEDY = "Read what you need with observe() or entries() instead"


def to_dense(network: Any) -> Array:
    """An MPS, an MPO or an equation as an array, with sites in the order of `np.kron`.

    A mean is (N, l), a covariance (N, N, l), a gain (N, m, l), C (m, N) and A (N, N). quimb's own
    `to_dense` would sum over l and m.
    """
    if isinstance(network, EquationNetwork):
        return _dense_equation(network)
    if not isinstance(network, MPS | MPO):
        raise TypeError(
            f"to_dense takes a quimb MPS or MPO, or one of kf.equations(), "
            f"not {type(network).__name__}."
        )
    cores, extras = read_chain(network, "The network")
    lead = cores[0].shape[: len(extras)]
    cores[0] = cores[0].reshape(-1, *cores[0].shape[len(extras) :])
    sides = [math.prod(sizes) for sizes in zip(*(c.shape[1:-1] for c in cores), strict=True)]
    shape = (*sides, *lead)
    check_allocation(2 * math.prod(shape), f"A dense array of shape {shape}", _REMEDY)
    cores = [core if core.ndim == 4 else core[:, :, None] for core in cores]
    # A minimal bond is no wider than what is still to come, so nothing outgrows the result.
    dense: np.ndarray = cores[-1][..., 0]
    for core in reversed(cores[:-1]):
        left, rows, columns, _ = core.shape
        product = np.tensordot(core, dense, 1).transpose(0, 1, 3, 2, 4)
        dense = product.reshape(left, rows * dense.shape[1], columns * dense.shape[2])
    return np.moveaxis(dense, 0, -1).reshape(shape)


def _dense_equation(network: EquationNetwork) -> Array:
    sizes: dict[str, int] = {}
    layout = layout_of(network)
    for index in layout.output:
        family = re.sub(r"\d+$", "{}", index)
        sizes[family] = sizes.get(family, 1) * network.ind_size(index)
    shape = tuple(sizes.values())
    check_allocation(2 * math.prod(shape), f"A dense array of shape {shape}", _REMEDY)
    return contract(layout, network.arrays).reshape(shape) * 10.0**network.exponent
