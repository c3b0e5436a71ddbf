"""Simulated systems, for the demo, the examples and the benchmarks."""

import numpy as np
from scipy.signal import lfilter

from tnkf_graph.arrays import Array


def two_channel_system(samples: int, seed: int = 0, noise: float = 0.02) -> tuple[Array, Array]:
    """Inputs and noisy outputs, both (samples, 2), of a cubic system with a memory of 3."""
    rng = np.random.default_rng(seed)
    u = lfilter([0.6], [1, -0.5], rng.standard_normal((samples, 2)), axis=0)
    a, b = lfilter([0.8, 0.5, -0.3], 1, u[:, 0]), lfilter([0.4, -0.7, 0.5], 1, u[:, 1])
    y = np.column_stack([a + 0.6 * a * b - 0.15 * a**3, b + 0.4 * a**2 + 0.3 * a * b**2])
    return u, y + noise * rng.standard_normal(y.shape)
