"""Four linear models x(t) = A x(t − 1) + w with point sensors, for linear_models.py.

In each, the prior is K and W = q K. A problem gives `model()` to our filter, and to the plain
ones `move` (A times columns), `draw` (columns from the prior) and `unobserved` (columns of B, the
covariance that there would be after t steps without data).
"""

from functools import reduce

import numpy as np
import scipy.linalg
import scipy.sparse

import tnkf_graph as tn

NOISE = 0.01


def along_axes(matrices, columns):
    """The Kronecker product of `matrices` times `columns`."""
    done = 1
    for matrix in matrices:
        columns = matrix @ columns.reshape(done, matrix.shape[1], -1)
        done *= len(matrix)
    return columns.reshape(done, -1)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


class Problem:
    moving = True

    def sensors(self, rng):
        return rng.choice(self.size, self.m, replace=False)

    def states(self, rng):
        """At each step, a function that reads the true state at some cells."""
        state = self.draw(rng, 1)
        while True:
            state = self.move(state) + np.sqrt(self.q) * self.draw(rng, 1)
            yield state[:, 0].take

    def simulate(self, steps, seed):
        """The cells where errors are taken, and each step's sensors, readings and truth there."""
        rng, record = np.random.default_rng(seed), []
        probes, cells = rng.choice(self.size, min(self.size, 1024), replace=False), None
        for _, read in zip(range(steps), self.states(rng), strict=False):
            if self.moving or cells is None:
                cells = self.sensors(rng)
            readings = read(cells) + np.sqrt(NOISE) * rng.standard_normal(self.m)
            record.append((cells, readings, read(probes)))
        return probes, record


class Periodic(Problem):
    """A and K are circulant on a grid of some `shape`, so B follows from their spectra."""

    def unobserved(self, t, cells):
        gain, kernel = self.spectra()
        faded = np.divide(1 - gain**t, 1 - gain, np.full_like(gain, t), where=gain < 1 - 1e-9)
        first = np.fft.ifftn(kernel * (gain**t + self.q * faded)).real
        places = np.transpose(np.unravel_index(cells, first.shape))
        columns = [np.roll(first, place, range(first.ndim)).ravel() for place in places]
        return np.transpose(columns), first.flat[0]


class Separable(Problem):
    """A and K are Kronecker products, of `transitions` and of one `kernel` on every axis."""

    def __init__(self, kernel, transitions, q, m):
        self.kernel, self.transitions, self.q, self.m = kernel, transitions, q, m
        self.dims = [len(kernel)] * len(transitions)
        self.size = np.prod(self.dims)
        values, modes = np.linalg.eigh(kernel)
        present = values > 1e-12 * values[-1]
        self.modes, self.amplitudes = modes[:, present], np.sqrt(values[present])

    def draw(self, rng, count):
        white = rng.standard_normal((len(self.amplitudes) ** len(self.dims), count))
        return along_axes([self.modes * self.amplitudes] * len(self.dims), white)

    def states(self, rng):
        """Kept in the kernel's modes, which A does not leave, so the grid is never filled."""
        moves = [self.modes.T @ a @ self.modes for a in self.transitions]
        scale = reduce(np.multiply.outer, [self.amplitudes] * len(moves))
        state = scale * rng.standard_normal(scale.shape)

        def read(cells):
            rows = [self.modes[digits] for digits in np.unravel_index(cells, self.dims)]
            values = np.tensordot(rows[0], state, 1)
            return reduce(lambda v, row: np.einsum("ci...,ci->c...", v, row), rows[1:], values)

        while True:
            state = along_axes(moves, state).reshape(scale.shape)
            state += np.sqrt(self.q) * scale * rng.standard_normal(scale.shape)
            yield read

    def model(self):
        prior = [self.kernel] * len(self.dims)
        return prior, self.transitions, [self.q * self.kernel, *prior[1:]]


class GaussianProcess(Separable):
    """A Matérn-3/2 field that fades by 5% a step, with new sensors at each."""

    fading = 0.95

    def __init__(self, n, m=50):
        gaps = np.sqrt(3) * np.arange(n) / (0.2 * n)
        kernel = scipy.linalg.toeplitz((1 + gaps) * np.exp(-gaps))
        super().__init__(kernel, [self.fading * np.eye(n), np.eye(n)], 1 - self.fading**2, m)

    def move(self, columns):
        return self.fading * columns

    def unobserved(self, t, cells):
        down, across = (self.kernel[:, digits] for digits in np.unravel_index(cells, self.dims))
        return scipy.linalg.khatri_rao(down, across), 1.0

    def model(self):
        prior, _, noise = super().model()
        return prior, self.fading, noise


class Diffusion(Separable, Periodic):
    """The smooth field of examples/diffusion.py, with new sensors at each step."""

    def __init__(self, n, m=36, winds=(0.008, 0.02), feature_size=0.07):
        angles = 2 * np.pi * np.fft.fftfreq(n)
        second, first = (2 * np.cos(angles) - 2) * n**2, -1j * np.sin(angles) * n
        symbols = [np.exp(0.025**2 / 2 * second + wind * first) for wind in winds]
        spectrum = np.exp(feature_size**2 * second)
        spectrum /= spectrum.mean()
        self.per_axis = [np.abs(symbol) ** 2 for symbol in symbols], [spectrum] * len(winds)
        kernel, *moves = (scipy.linalg.circulant(np.fft.ifft(s).real) for s in (spectrum, *symbols))
        super().__init__(kernel, moves, 0.04, m)

    def move(self, columns):
        return along_axes(self.transitions, columns)

    def spectra(self):
        return [reduce(np.multiply.outer, parts) for parts in self.per_axis]


class Stencil(Periodic):
    """A five-point heat step with a white prior and white noise, and fixed sensors."""

    moving, q = False, 0.04

    def __init__(self, n, m=16):
        self.dims, self.size, self.m = [n, n], n * n, m
        self.second = scipy.linalg.circulant(np.r_[-0.4, 0.2, np.zeros(n - 3), 0.2])
        steps = scipy.sparse.kronsum(self.second, self.second)
        self.matrix = (scipy.sparse.eye_array(self.size) + steps).tocsr()

    def move(self, columns):
        return self.matrix @ columns

    def draw(self, rng, count):
        return rng.standard_normal((self.size, count))

    def spectra(self):
        rates = np.fft.fft(self.second[0]).real
        return (1 + rates + rates[:, None]) ** 2, 1.0

    def model(self):
        return 1.0, tn.operator_to_mpo(self.matrix, self.dims), self.q


class Advection(Periodic):
    """A smooth ring of 4ᵈ cells that turns by one a step without noise, past fixed sensors."""

    moving, q = False, 0.0

    def __init__(self, d, m=10):
        self.dims, self.size, self.m = [4] * d, 4**d, m
        self.first = np.exp(-0.5 * (np.fft.fftfreq(self.size) / 0.02) ** 2)
        self.spectrum = np.abs(np.fft.fft(self.first))

    def sensors(self, rng):
        return (rng.integers(self.size) + np.arange(self.m) * self.size // self.m) % self.size

    def move(self, columns):
        return np.roll(columns, 1, axis=0)

    def draw(self, rng, count):
        white = np.fft.fft(rng.standard_normal((count, self.size)))
        return np.fft.ifft(np.sqrt(self.spectrum) * white).real.T

    def spectra(self):
        return np.ones(self.size), self.spectrum

    def model(self):
        matrices = scipy.linalg.circulant(self.first), self.move(np.eye(self.size))
        return *(tn.operator_to_mpo(matrix, self.dims) for matrix in matrices), None
