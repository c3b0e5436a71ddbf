"""Our filter and three plain ones, for linear_models.py.

Each has `step(cells, readings)`, and `read(cells)` for the means and variances there.
"""

import numpy as np
import scipy.linalg
from linear_problems import NOISE

import tnkf_graph as tn


class Ours:
    def __init__(self, problem, **settings):
        prior, self.transition, self.noise = problem.model()
        self.kf = tn.KalmanFilter(problem.dims, prior=prior, form="downdate", **settings)

    def step(self, cells, readings):
        self.kf.predict(self.transition, self.noise)
        self.kf.update(tn.point_sensors(cells, self.kf.dims), readings, NOISE)

    def read(self, cells):
        return [part[:, 0] for part in self.kf.entries(cells)]


def conditioned(mean, columns, cells, readings):
    """The new mean and the F of P − F Fᵀ, from the `columns` of P at the sensors."""
    values, vectors = np.linalg.eigh(columns[cells] + NOISE * np.eye(len(cells)))
    whitener = vectors / np.sqrt(values)
    factor = columns @ whitener
    return mean + factor @ (whitener.T @ (readings[:, None] - mean[cells])), factor


class Dense:
    """The exact filter."""

    def __init__(self, problem):
        self.problem, self.mean = problem, np.zeros((problem.size, 1))
        self.covariance = problem.unobserved(0, np.arange(problem.size))[0]
        self.noise = problem.q * self.covariance

    def step(self, cells, readings):
        move = self.problem.move
        covariance = move(move(self.covariance).T.copy()) + self.noise
        self.mean, factor = conditioned(move(self.mean), covariance[:, cells], cells, readings)
        self.covariance = covariance - factor @ factor.T

    def read(self, cells):
        return self.mean[cells, 0], self.covariance[cells, cells]


class LowRank:
    """P = B − G Gᵀ with a dense G of `rank` columns. It is given B in closed form."""

    def __init__(self, problem, rank=100):
        self.problem, self.rank, self.steps = problem, rank, 0
        self.mean, self.explained = np.zeros((2, problem.size, 1))

    def step(self, cells, readings):
        self.steps += 1
        mean, explained = self.problem.move(self.mean), self.problem.move(self.explained)
        columns, self.variance = self.problem.unobserved(self.steps, cells)
        columns = columns - explained @ explained[cells].T
        self.mean, factor = conditioned(mean, columns, cells, readings)
        self.explained = np.concatenate([explained, factor], axis=1)
        if self.explained.shape[1] > self.rank:
            directions = np.linalg.eigh(self.explained.T @ self.explained)[1]
            self.explained = self.explained @ directions[:, -self.rank :].copy()

    def read(self, cells):
        return self.mean[cells, 0], self.variance - np.sum(self.explained[cells] ** 2, axis=1)


class Ensemble:
    """The ensemble transform filter, without localisation or inflation."""

    def __init__(self, problem, members=100):
        self.problem, self.rng = problem, np.random.default_rng(1234)
        self.members = problem.draw(self.rng, members)

    def step(self, cells, readings):
        count, members = self.members.shape[1], self.problem.move(self.members)
        if self.problem.q:
            members += np.sqrt(self.problem.q) * self.problem.draw(self.rng, count)
        mean = members.mean(axis=1, keepdims=True)
        members -= mean
        seen = members[cells]
        values, vectors = scipy.linalg.eigh(seen.T @ seen / NOISE + (count - 1) * np.eye(count))
        pull = vectors.T @ seen.T @ (readings[:, None] - mean[cells]) / NOISE
        transform = vectors / values @ pull + vectors * np.sqrt((count - 1) / values) @ vectors.T
        self.members = mean + members @ transform

    def read(self, cells):
        return self.members[cells].mean(axis=1), self.members[cells].var(axis=1, ddof=1)
