"""The oracle: a textbook Kalman filter and Rauch-Tung-Striebel smoother on dense arrays."""

from functools import reduce

import numpy as np
from scipy.stats import multivariate_normal


def kron(matrices):
    return reduce(np.kron, matrices)


def row_kron(factors):
    return np.array([kron(rows) for rows in zip(*factors, strict=True)], dtype=float)


class DenseFilter:
    """Independent filters for l outputs. Means are (N, l) and covariances (N, N, l)."""

    def __init__(self, size, outputs=1, prior=1.0, mean=None):
        self.size, self.outputs = size, outputs
        self.mean = np.zeros((size, outputs)) if mean is None else np.array(mean, dtype=float)
        self.covariance = self._per_output(prior, size)
        self._transition, self._history = np.eye(size), []

    def _per_output(self, value, size):
        value = np.asarray(value, dtype=float)
        matrices = np.eye(size)[..., None] * value if value.ndim < 2 else np.atleast_3d(value)
        return np.broadcast_to(matrices, (size, size, self.outputs)).copy()

    def predict(self, transition=1.0, noise=0.0, control=0.0):
        a = transition * np.eye(self.size) if np.ndim(transition) == 0 else transition
        self.mean = a @ self.mean + control
        moved = np.einsum("ij,jkl,mk->iml", a, self.covariance, a, optimize=True)
        self.covariance = moved + self._per_output(noise, self.size)
        self._transition = a @ self._transition

    def observe(self, c):
        return c @ self.mean, np.einsum("ij,jkl,mk->iml", c, self.covariance, c, optimize=True)

    def update(self, c, y, noise):
        """Returns the innovation, its covariance, the gain and the log-likelihood."""
        before = (self.mean.copy(), self.covariance.copy())
        expected, signal = self.observe(c)
        v, s = y - expected, signal + self._per_output(noise, len(c))
        gain, log_likelihood = np.zeros((self.size, *v.shape)), np.zeros(self.outputs)
        for o in range(self.outputs):
            seen = ~np.isnan(v[:, o])
            if seen.any():
                s_seen, p = s[:, :, o][np.ix_(seen, seen)], self.covariance[:, :, o]
                gain[:, seen, o] = k = np.linalg.solve(s_seen, c[seen] @ p).T
                self.mean[:, o] += k @ v[seen, o]
                p -= k @ s_seen @ k.T
                p[...] = (p + p.T) / 2
                density = multivariate_normal(cov=s_seen, allow_singular=True)
                log_likelihood[o] = density.logpdf(v[seen, o])
        self._history.append((self._transition, before, (self.mean.copy(), self.covariance.copy())))
        self._transition = np.eye(self.size)
        return v, s, gain, log_likelihood

    def smooth(self):
        """A (mean, covariance) for each update."""
        states = [self._history[-1][2]]
        for now, later in zip(self._history[-2::-1], self._history[:0:-1], strict=True):
            (mean, covariance), (a, (expected, spread), _) = (x.copy() for x in now[2]), later
            for o in range(self.outputs):
                gain = np.linalg.solve(spread[:, :, o], a @ covariance[:, :, o]).T
                mean[:, o] += gain @ (states[-1][0] - expected)[:, o]
                covariance[:, :, o] += gain @ (states[-1][1] - spread)[:, :, o] @ gain.T
            states.append((mean, covariance))
        return states[::-1]
