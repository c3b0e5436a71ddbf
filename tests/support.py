"""What many tests share."""

import numpy as np

import tnkf_graph as tn

FORMS = ("mpo", "downdate", "sqrt")
CHAIN_FORMS = ("mpo", "downdate")


def assert_close(actual, expected, tol=1e-8):
    """Equal in shape, and entry by entry to `tol` times the largest expected entry."""
    assert np.shape(actual) == np.shape(expected)
    scale = np.abs(np.nan_to_num(expected)).max(initial=0) or 1.0
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tol * scale)


def assert_same_state(state, dense, tol=1e-8):
    assert_close(tn.to_dense(state.mean), dense.mean, tol)
    assert_close(tn.to_dense(state.covariance), dense.covariance, tol)


def random_covariance(rng, size):
    root = rng.standard_normal((size, size)) / np.sqrt(size)
    return root @ root.T + 0.3 * np.eye(size)


def random_factors(rng, rows, dims):
    return [rng.standard_normal((rows, size)) for size in dims]
