"""The system of the paper's second experiment, which the benchmarks share."""

from functools import reduce

import numpy as np

DEGREE, MEMORY, NOISE = 4, 5, 1e-8


def paper_system(samples=600, seed=0, degree=DEGREE, memory=MEMORY):
    """Regressor rows, noisy outputs, and the true state h ⊗ … ⊗ h.

    h is drawn as in the paper and then given the typical norm of such a draw. The state's norm is
    its fourth power, so the luck of one draw would move every relative error a hundredfold.
    """
    rng = np.random.default_rng(seed)
    h, u = rng.standard_normal(memory + 1), rng.standard_normal(samples + memory - 1)
    h *= np.sqrt(len(h)) / np.linalg.norm(h)
    rows = np.c_[np.ones(samples), np.lib.stride_tricks.sliding_window_view(u, memory)[:, ::-1]]
    y = (rows @ h) ** degree + np.sqrt(NOISE) * rng.standard_normal(samples)
    return rows, y, reduce(np.kron, [h] * degree)


def dense_rows(rows, degree=DEGREE):
    return np.array([reduce(np.kron, [row] * degree) for row in rows])


def exact_mean(rows, y, degree=DEGREE):
    """A dense Kalman filter's mean after these rows, from an SVD so that no digits are lost."""
    left, values, right = np.linalg.svd(dense_rows(rows, degree), full_matrices=False)
    return right.T @ (values / (values**2 + NOISE) * (left.T @ y))
