"""Small records of the kinds that trip identification tools, and the ways to learn from them."""

import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import tnkf_graph as tn

FRESH = np.random.default_rng(99).standard_normal(500)
# With the weights given, only the noise is tuned, which keeps the tests quick.
QUICK = {"scale": 0.3, "decay": 0.9}


def plant(u):
    inner = lfilter([0.9, -0.5, 0.25], [1.0], u)
    return inner + 0.4 * inner**2


def sound(samples=2000, seed=0, noise=0.05):
    rng = np.random.default_rng(seed)
    u = rng.standard_normal(samples)
    return u, plant(u) + noise * rng.standard_normal(samples)


def dated(u, y, step="100ms"):
    index = pd.date_range("2025-06-01", periods=len(u), freq=step)
    return pd.Series(u, index, name="u"), pd.Series(y, index, name="y")


def henon(samples=800):
    y = np.zeros(samples + 50)
    for t in range(2, len(y)):
        y[t] = 1 - 1.4 * y[t - 1] ** 2 + 0.3 * y[t - 2]
    return y[50:] + 1e-3 * np.random.default_rng(0).standard_normal(samples)


def unstable_loop(samples=1200):
    """y(t) = 1.1 y(t − 1) + u(t − 1) + noise, held by a controller."""
    noise, dither = np.random.default_rng(0).standard_normal((2, samples)) * [[0.1], [0.3]]
    y = lfilter([1.0], [1.0, -0.5], noise + np.r_[0, dither[:-1]])
    return dither - 0.6 * y, y


def full(**settings):
    return tn.VolterraFilter(2, 3, **QUICK | settings)


def low_rank(**settings):
    return tn.LowRankVolterra(2, 3, 0, rank=1, effort="quick", **settings)


def streamed(model, u, y, size=500):
    for start in range(0, len(y), size):
        model.partial_fit(*(getattr(x, "iloc", x)[start : start + size] for x in (u, y)))
    return model


def told(action):
    """The result, and the text of the library's warnings, which must all be DataWarnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tn.DataWarning)
        result = action()
    return result, " ".join(str(w.message) for w in caught if w.category is tn.DataWarning)


def error(model, offset=0.0):
    return np.sqrt(np.mean((model.predict(FRESH) - plant(FRESH) - offset)[3:] ** 2))
