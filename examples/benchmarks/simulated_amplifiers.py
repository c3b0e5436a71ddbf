"""Simulated radio amplifiers of several kinds, with the faults of a measurement set-up."""

from typing import NamedTuple

import numpy as np
from scipy import fft, signal

TEST_SAMPLES = 8000


def modulated(rng, samples, oversampling, crest_db):
    """Noise of power 1 that fills its channel, as OFDM does, with its peaks cut and filtered."""
    in_band = np.abs(fft.fftfreq(samples)) < 0.5 / oversampling
    x = rng.standard_normal(samples) + 1j * rng.standard_normal(samples)
    for _ in range(4):
        x = fft.ifft(fft.fft(x) * in_band)
        filtered = x / np.sqrt(np.mean(np.abs(x) ** 2))
        x = filtered / np.maximum(1, np.abs(filtered) / 10 ** (crest_db / 20))
    return filtered


def delayed(x, samples):
    return fft.ifft(fft.fft(x) * np.exp(-2j * np.pi * fft.fftfreq(len(x)) * samples))


def rapp(x, smoothness=2.0):
    """A solid-state amplifier that saturates at 1, and turns the phase as it does."""
    size = np.abs(x)
    turn = np.exp(0.3j * size**2 / (1 + size**2))
    return x * turn / (1 + size ** (2 * smoothness)) ** (0.5 / smoothness)


def saleh(x):
    """A travelling-wave tube."""
    power = np.abs(x) ** 2
    return x / (1 + 0.25 * power) * np.exp(0.26j * power / (1 + 0.25 * power))


def wiener_hammerstein(x):
    matched = signal.lfilter([1, 0.2 - 0.1j, 0.05], [1.15, -0.1], x)
    return signal.lfilter([1, -0.15j], [1, -0.3 + 0.1j], rapp(matched))


def tube(x):
    return signal.lfilter([1, 0.3, -0.1j], [1], saleh(x))


def doherty(x):
    """A second amplifier joins in at half the range, a little late."""
    late = delayed(x, 0.6)
    peaking = late * np.logaddexp(0, 12 * (np.abs(late) - 0.5)) / 12 / (np.abs(late) + 0.2)
    return signal.lfilter([1, 0.1j], [1, -0.2], rapp(1.6 * x) / 1.6 + 0.7 * np.exp(0.4j) * peaking)


def sagging_supply(x):
    """The supply droops with the recent power, which gives the envelope a long memory."""
    supply = 1 - 0.3 * signal.lfilter([0.12], [1, -0.88], np.abs(x) ** 2)
    return signal.lfilter([1, 0.1], [1], supply * rapp(x / supply))


def echo(x):
    """A mismatched cable returns part of the output, much later."""
    y = rapp(x)
    return y + 0.08j * delayed(y, 21.3)


def sampled_late(x):
    """No memory at all, but the output is sampled between the input's samples."""
    return rapp(delayed(x, 0.4))


def polynomial(x):
    """A generalised memory polynomial, so that least squares with the right terms is ideal."""
    a, b, c = (np.roll(x, lag) for lag in range(3))
    y = a * (1 - (0.2 + 0.1j) * np.abs(a) ** 2 + 0.02 * np.abs(a) ** 4)
    return y + b * (0.1j - 0.04 * np.abs(b) ** 2) + 0.03 * a * np.abs(c) ** 2 - 0.05 * c


class Bench(NamedTuple):
    """`drive` is the input's RMS beside saturation at 1, and `delay` is in samples."""

    amplifier: object
    oversampling: float
    drive: float
    noise_db: float
    gain: complex
    delay: float
    samples: int
    crest_db: float = 9.0

    def record(self, rng, samples):
        u = self.drive * modulated(rng, samples, self.oversampling, self.crest_db)
        y = delayed(self.amplifier(u), self.delay)
        noise = rng.standard_normal(samples) + 1j * rng.standard_normal(samples)
        return u, self.gain * (y + noise * y.std() * 10 ** (self.noise_db / 20) / np.sqrt(2))

    def records(self, seed):
        """u and y for training, and then for the test."""
        rng = np.random.default_rng(seed)
        return *self.record(rng, self.samples), *self.record(rng, TEST_SAMPLES)


BENCHES = {
    "Wiener-Hammerstein": Bench(wiener_hammerstein, 4, 0.45, -50, 20j, 0, 20_000),
    "tube, output early": Bench(tube, 5, 0.6, -55, 1e-3, -7, 12_000),
    "Doherty": Bench(doherty, 4, 0.4, -45, 3 - 1j, 2.5, 20_000),
    "sagging supply": Bench(sagging_supply, 3, 0.45, -50, -1, 140.3, 30_000),
    "echo": Bench(echo, 6, 0.5, -48, 1, 0, 16_000),
    "between samples": Bench(sampled_late, 3, 0.5, -55, 1, 3, 10_000),
    "polynomial": Bench(polynomial, 4, 0.45, -70, 1, 0, 8000),
    "short and noisy": Bench(wiener_hammerstein, 8, 0.5, -30, 1j, 1.4, 1500),
    "uncut peaks": Bench(wiener_hammerstein, 5, 0.4, -55, 1, 0, 6000, crest_db=20),
    "deep compression": Bench(rapp, 2.5, 0.9, -50, 5, -0.5, 10_000),
}
