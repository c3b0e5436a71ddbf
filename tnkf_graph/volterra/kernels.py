"""Volterra kernels, in the user's units."""

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.limits import check_allocation
from tnkf_graph.volterra.fitted import Fit

KERNEL_REMEDY = "Ask for a lower order"


def symmetric_kernel(fit: Fit, order: int) -> Array:
    """The kernel of one order, of shape (n − 1,) * order + (l,)."""
    size, outputs = len(fit.regressors.weights), len(fit.outputs.names)
    what = f"The kernel of order {order}, with {size}^{order} entries per output,"
    check_allocation(3 * outputs * size**order, what, KERNEL_REMEDY)
    kernel = fit.terms(order).T.reshape((size,) * order + (outputs,))
    # Symmetrising in one more axis at a time takes order² / 2 sums, not order!.
    for axis in range(1, order):
        total = kernel.copy()
        for other in range(axis):
            total += kernel.swapaxes(axis, other)
        kernel = np.divide(total, axis + 1, out=total)
    return kernel


def summed_powers(weights: Array, vectors: Array, order: int) -> Array:
    """Σ_j weights_j vectors_j ⊗ ⋯ ⊗ vectors_j, as (l, size^order), for weights (terms, l)."""
    left, right, half = weights, np.ones((len(weights), 1)), (order + 1) // 2
    numbers = 2 * left.size * vectors.shape[1] ** half
    check_allocation(numbers, f"Working out the kernel of order {order}", KERNEL_REMEDY)
    for _ in range(order - half):
        left = row_products(left, vectors)
    for _ in range(half):
        right = row_products(right, vectors)
    return (left.T @ right).reshape(weights.shape[1], -1)


def row_products(a: Array, b: Array) -> Array:
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), a.shape[1] * b.shape[1])
