"""Small systems whose answers are known, and models of every kind and shape, fitted once."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import tnkf_graph as tn
from tests.volterra.records import QUICK, henon

POLES = [1.0, -1.5, 0.7]


def hammerstein(samples, seed=0, shocks=0.0, noise=0.0, poles=POLES):
    """u + 0.2 u², with white `shocks`, through a resonance, and then white `noise`."""
    u, w, v = np.random.default_rng(seed).standard_normal((3, samples))
    return u, lfilter([1.0], poles, u + 0.2 * u**2 + shocks * w) + noise * v


def rig(samples, seed=0):
    """Two inputs and two outputs, in units far from 0 and 1."""
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(-1, 1, (2, samples))
    level = 40 + 5 * lfilter([0, 1.0], [1, -0.6], a + 0.3 * a * b)
    flow = 0.01 * lfilter([1.0, 0.5], [1, 0.3], b - 0.4 * b**2)
    y = np.column_stack([level, flow]) + [0.05, 1e-4] * rng.standard_normal((samples, 2))
    index = pd.date_range("2025-06-01", periods=samples, freq="100ms")
    u = pd.DataFrame({"pump": 10 + 2 * a, "valve": b}, index)
    return u, pd.DataFrame(y, index, ["level", "flow"])


def _single(samples, seed):
    return hammerstein(samples, seed, noise=0.02)


def _arrays(samples, seed):
    return tuple(part.to_numpy(copy=True) for part in rig(samples, seed))


def _chaos(samples, seed):
    return None, henon(samples + 7 * seed)[-samples:]


def _low_rank(*shape, **settings):
    return tn.LowRankVolterra(*shape, effort="quick", integrate=False, **settings)


KINDS = {
    "full": (tn.VolterraFilter(2, 2, feedback=2, **QUICK), _single),
    "full, no feedback": (tn.VolterraFilter(3, 4, delay=1, **QUICK), _single),
    "full, a train": (tn.VolterraFilter(2, 1, feedback=2, form="mpo", **QUICK), _single),
    "full, unscaled": (tn.VolterraFilter(2, 1, feedback=2, scale=False), _single),
    "full, several": (tn.VolterraFilter(2, 3, feedback=1, delay=[1, -2], **QUICK), _arrays),
    "full, no input": (tn.VolterraFilter(2, feedback=2, **QUICK), _chaos),
    "low-rank": (_low_rank(4, 2, 2, 1), _single),
    "low-rank, linear": (_low_rank(1, 6, 0, 0, delay=-1), _single),
    "low-rank, several": (_low_rank(2, 3, 1, 2, delay=[1, -1]), _arrays),
    "low-rank, no input": (_low_rank(2, None, 2, 1), _chaos),
}


@cache
def fitted(kind):
    model, make = KINDS[kind]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tn.PoorFitWarning)
        return model.fit(*make(400, 0))


def fresh(kind, samples=60):
    """New data. A chaotic run is short, since round-off doubles every other step."""
    return KINDS[kind][1](min(samples, 16) if "no input" in kind else samples, 1)


def free_run(model, u, y, given):
    return model.predict(len(y) if u is None else u, y[:given])
