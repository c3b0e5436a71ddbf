import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, solve_discrete_lyapunov

from tnkf_graph.volterra.low_rank.branches import Branches
from tnkf_graph.volterra.low_rank.observer import Disturbance, Observer
from tnkf_graph.volterra.regressors import Structure


def companion(weights):
    return np.vstack([weights, np.eye(len(weights) - 1, len(weights))])


@given(st.integers(0, 999), st.integers(1, 3), st.integers(1, 3), st.booleans(), st.integers(1, 4))
def test_for_a_linear_model_it_is_the_dense_kalman_filter(seed, lags, order, in_loop, steps):
    rng = np.random.default_rng(seed)
    fed, colour = (-np.poly(rng.uniform(-0.7, 0.7, size))[1:] for size in (lags, order))
    u, y = rng.standard_normal((2, 30))
    y[rng.random(30) < 0.2] = np.nan
    shocks, noise = rng.uniform(0.01, 0.5, 2)

    transition, first = block_diag(companion(fed), companion(colour)), np.eye(lags + order)
    transition[0, lags:] = in_loop * colour
    entry, sensor = first[lags] + in_loop * first[0], first[0] + (not in_loop) * first[lags]
    settled = solve_discrete_lyapunov(companion(colour), shocks * np.diag(np.eye(order)[0]))
    expected = np.empty((2, 30))
    for t in range(30):
        mean, covariance = np.zeros(lags + order), block_diag(np.eye(lags), settled)
        for s in range(t + 1):
            mean = transition @ mean + u[s] * first[0]
            covariance = transition @ covariance @ transition.T + shocks * np.outer(entry, entry)
            expected[:, t] = value, variance = sensor @ mean, sensor @ covariance @ sensor + noise
            if s <= t - steps and not np.isnan(y[s]):
                gain = covariance @ sensor / variance
                mean = mean + gain * (y[s] - value)
                covariance = covariance - variance * np.outer(gain, gain)

    branches = Branches(Structure(1, 1, lags, (0,)), np.r_[0, 1, fed][None], np.empty((0, 0)))
    observer = Observer(branches, Disturbance(colour, shocks, in_loop, noise))
    never = np.zeros(30, bool)
    found = observer.track(u[:, None].copy(), y, never, never, steps)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)
