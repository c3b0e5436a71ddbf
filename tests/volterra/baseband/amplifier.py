"""A small amplifier with memory, and its records."""

import numpy as np
from scipy.signal import firwin, lfilter

import tnkf_graph as tn

# With the weights given, only the noise is tuned, which keeps the tests quick.
QUICK = {"scale": 0.3, "decay": 0.6}


def white(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def modulated(samples, seed=0):
    u = lfilter(firwin(41, 0.3), 1, white(np.random.default_rng(seed), samples + 40))[40:]
    return 0.5 * u / u.std()


def amplified(u):
    before = np.r_[0, u[:-1]]
    return u * (1 - (0.15 + 0.1j) * np.abs(u) ** 2) + before * (0.2j + 0.05 * np.abs(u))


def record(samples=1500, seed=0, noise=0.005):
    u = modulated(samples, seed)
    return u, amplified(u) + noise * white(np.random.default_rng([seed, 1]), samples)


def small(**settings):
    return tn.VolterraFilter(3, 3, **QUICK | settings)


def nmse(predicted, true, edge=20):
    errors = np.asarray(predicted - true)[edge:-edge]
    return 10 * np.log10(np.mean(np.abs(errors) ** 2) / np.mean(np.abs(true) ** 2))
