"""The paper's filter in plain NumPy, and our three forms against it on eight seeds of experiment 2.

    python examples/benchmarks/paper_filter.py [--small] [--full] [--rows M ...] [--seeds S ...]

All run until the error is below 1e-4, or for 100 steps. The plain filter needs a quarter of an
hour for that, which --full gives it. Otherwise it is timed on the middle step of each run alone,
from our filter's state: its steps only get dearer as the bonds grow, so that one is its median.

A train is a list of cores (left, n, right), or (left, n, n, right) for the covariance. The first
left index counts the rows of C, and is 1 otherwise. There is one output, A = I and W = 0.
"""

import argparse
import copy
import time
import warnings
from functools import reduce

import numpy as np
from threadpoolctl import threadpool_limits

import tnkf_graph as tn

NOISE, TOL = 1e-8, 1e-10
FORMS = ("mpo", "downdate", "sqrt")


def algorithm_1(rows, degree):
    """The train of U ⊙ … ⊙ U, by one SVD of an (m n) x (n r) matrix for each factor."""
    m, n = rows.shape
    train = [rows[:, :, None]]
    while len(train) < degree:
        wide = np.einsum("mi,mjr->mijr", rows, train[0]).reshape(m * n, -1)
        left, values, right = np.linalg.svd(wide, full_matrices=False)
        rank = np.count_nonzero(values > max(m, n) * np.finfo(float).eps * values[0])
        scaled = values[:rank, None] * right[:rank]
        train[:1] = left[:, :rank].reshape(m, n, rank), scaled.reshape(rank, n, -1)
    return train


def tt_round(train, tol):
    """Oseledets' rounding: orthogonalise from the right, then truncate from the left."""
    train = train.copy()
    for site in reversed(range(1, len(train))):
        core = train[site]
        isometry, triangle = np.linalg.qr(core.reshape(len(core), -1).T)
        train[site] = isometry.T.reshape(-1, *core.shape[1:])
        train[site - 1] = np.tensordot(train[site - 1], triangle, (-1, 1))
    allowed = tol**2 * np.sum(train[0] ** 2) / (len(train) - 1)
    for site in range(len(train) - 1):
        core = train[site]
        left, values, right = np.linalg.svd(core.reshape(-1, core.shape[-1]), full_matrices=False)
        rank = max(1, np.count_nonzero(np.cumsum(values[::-1] ** 2) > allowed))
        train[site] = left[:, :rank].reshape(*core.shape[:-1], rank)
        train[site + 1] = np.tensordot(values[:rank, None] * right[:rank], train[site + 1], 1)
    return train


def tt_sum(first, second):
    """Block-diagonal cores, closed at both ends by a vector of ones."""
    train = []
    for a, b in zip(first, second, strict=True):
        core = np.zeros((len(a) + len(b), *a.shape[1:-1], a.shape[-1] + b.shape[-1]))
        core[: len(a), ..., : a.shape[-1]], core[len(a) :, ..., a.shape[-1] :] = a, b
        train.append(core)
    return [train[0].sum(0, keepdims=True), *train[1:-1], train[-1].sum(-1, keepdims=True)]


def tt_dot(first, second):
    """The inner product of each row of one train with each row of the other."""
    product = np.eye(1)
    for a, b in reversed(list(zip(first, second, strict=True))):
        product = (a @ product).reshape(len(a), -1) @ b.reshape(len(b), -1).T
    return product


def dense(train):
    return reduce(lambda a, b: np.tensordot(a, b, 1), train).reshape(len(train[0]), -1)


def start(n, degree):
    return [np.zeros((1, n, 1))] * degree, [np.eye(n)[None, :, :, None]] * degree


def step(mean, cov, rows, y, noise, tol):
    """The paper's sections 5.2 to 5.6, each rounded as it says."""
    C, n = algorithm_1(rows, len(mean)), rows.shape[1]
    V = y - tt_dot(C, mean)[:, 0]
    PC = [
        np.tensordot(p, c, (2, 1)).transpose(0, 3, 1, 2, 4).reshape(len(p) * len(c), n, -1)
        for p, c in zip(cov, C, strict=True)
    ]
    S = tt_dot(C, PC) + noise * np.eye(len(rows))
    solved = np.linalg.solve(S, PC[0].reshape(len(S), -1)).reshape(PC[0].shape)
    K = tt_round([solved, *PC[1:]], tol)
    KV = [np.tensordot(V, K[0], 1)[None], *K[1:]]
    KSK = [np.kron(k[:, :, None], k[:, None]) for k in K[1:]]
    corner = np.tensordot(K[0], np.tensordot(-S, K[0], 1), (0, 0)).transpose(0, 2, 1, 3)
    minus_KSK = [corner.reshape(1, n, n, -1), *KSK]
    return tt_round(tt_sum(mean, KV), tol), tt_round(tt_sum(cov, minus_KSK), tol)


def system(seed, degree, memory):
    """The rows, the outputs and the true state h ⊗ … ⊗ h of the paper's second experiment."""
    rng = np.random.default_rng(seed)
    h, u = rng.standard_normal(memory + 1), rng.standard_normal(600 + memory)
    lags = np.lib.stride_tricks.sliding_window_view(u, memory)[:600, ::-1]
    rows = np.c_[np.ones(600), lags]
    y = (rows @ h) ** degree + np.sqrt(NOISE) * rng.standard_normal(600)
    return rows, y, reduce(np.kron, [h] * degree)


def train_of(chain, legs):
    """The cores of one of quimb's chains, whose bonds come before its legs."""
    first, *middle, last = chain.arrays
    cores = [first[None], *middle, last[:, None]]
    return [np.moveaxis(core, 1, legs + 1) for core in cores]


def timed(function, *arguments):
    began = time.process_time()
    result = function(*arguments)
    return time.process_time() - began, result


def mean_of(kf):
    return tn.to_dense(kf.mean)[:, 0]


def contest(seed, m, degree, memory, full):
    """The median CPU seconds of a step in each form and plain, and how far apart the means end."""
    rows, y, truth = system(seed, degree, memory)
    steps = [(rows[t : t + m], y[t : t + m]) for t in range(0, 100 * m, m)]
    filters = [tn.KalmanFilter([memory + 1] * degree, form=form, tol=TOL) for form in FORMS]
    ours, states = [], []
    for U, Y in steps:
        ours.append([timed(filters[0].update, [U] * degree, Y, NOISE)[0]])
        states.append([copy.copy(filters[0])])
        if np.linalg.norm(mean_of(filters[0]) - truth) < 1e-4 * np.linalg.norm(truth):
            break
    for kf in filters[1:]:  # not in turns, or mpo's large cores would empty the cache for these
        for (U, Y), seconds, kept in zip(steps, ours, states, strict=False):
            seconds.append(timed(kf.update, [U] * degree, Y, NOISE)[0])
            kept.append(copy.copy(kf))
    state, first, last = start(memory + 1, degree), 0, len(ours) - 1
    if not full:
        first = last = len(ours) // 2
        before = states[first - 1][0]
        state = train_of(before.mean_of(), 1), train_of(before.covariance_of(), 2)
    plain = []
    for U, Y in steps[first : last + 1]:
        seconds, state = timed(step, *state, U, Y, NOISE, TOL)
        plain.append(seconds)
    mean = dense(state[0])[0]
    difference = max(np.linalg.norm(mean_of(kf) - mean) for kf in states[last]) / np.linalg.norm(
        mean
    )
    if not difference < 1e-3:
        raise SystemExit(f"The answers differ by {difference:.1e}, so the times mean nothing.")
    return *np.median(ours, axis=0), np.median(plain), difference


def spread(values):
    return f"{np.median(values):.4g} ({min(values):.4g} to {max(values):.4g})"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="a small system, on two seeds")
    parser.add_argument("--full", action="store_true", help="run every step of the plain filter")
    parser.add_argument("--rows", type=int, nargs="+", default=[1, 5], help="the values of m")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(8))
    args = parser.parse_args()
    degree, memory, seeds = (3, 2, range(2)) if args.small else (4, 5, args.seeds)
    warnings.simplefilter("ignore", tn.FilterWarning)  # the last steps reach the limit of TOL
    for m in args.rows:
        print(f"m = {m}: ms a step in {', '.join(FORMS)} and plain, and the means' difference")
        runs = []
        for seed in seeds:
            with threadpool_limits(1):
                *seconds, difference = contest(seed, m, degree, memory, args.full)
            runs.append(1e3 * np.array(seconds))
            print(
                f"seed {seed}", *(f"{ms:9.2f}" for ms in runs[-1]), f"{difference:8.0e}", flush=True
            )
        *ours, plain = np.transpose(runs)
        for form, times in zip(FORMS, ours, strict=True):
            print(f"{form}: {spread(times)} ms, {spread(plain / times)} times faster")


if __name__ == "__main__":
    main()
