"""A whole record at once, in the square-root form.

With Q fixed and nothing moving, blocks of rows contribute terms that add up. So each is a few
large matrix products, and can be computed on any machine.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.linalg import blas, lapack

from tnkf_graph.arrays import Array
from tnkf_graph.kalman.filter import KalmanFilter
from tnkf_graph.kalman.forms import basis as bases
from tnkf_graph.kalman.forms.basis import Basis, Factors
from tnkf_graph.kalman.forms.sqrt import SqrtBelief, note_unrepresented
from tnkf_graph.kalman.groups import Group, Outputs, split
from tnkf_graph.kalman.update import running_surprise
from tnkf_graph.kalman.workspace import Workspace
from tnkf_graph.networks.linalg import eigh

Block = Iterable[tuple[Factors, Array]]  # pieces of C and Y; it must survive pickling


class Information(NamedTuple):
    """Sums over the rows of one group, with Φ = C Q and r the noise plus the unrepresented part."""

    precision: Array  # Φᵀ Φ / r, lower triangle only
    weighted: Array  # Φᵀ Y / r
    squares: Array  # Y² / r
    log_noise: float
    unrepresented: float
    rows: int

    def plus(self, other: "Information") -> "Information":
        return Information(*(ours + theirs for ours, theirs in zip(self, other, strict=True)))  # type: ignore[operator]


class _Task(NamedTuple):
    outputs: Outputs
    prior: float
    noise: float


def start_in(kf: KalmanFilter, basis: Basis) -> None:
    """Give a square-root filter that has seen no data its stored rows in advance."""
    fresh = kf.snapshot()
    groups = tuple(Group(outputs, _sqrt(belief).widened(basis)) for outputs, belief in fresh.groups)
    kf.restore(fresh._replace(groups=groups))


def absorb(
    kf: KalmanFilter,
    basis: Basis,
    blocks: Iterable[Block],
    noise: Array,
    gaps: Sequence[Hashable],
    n_jobs: int | None,
) -> Iterator[Callable[[], tuple[KalmanFilter, Array]]]:
    """Take blocks into a copy of a filter that has seen no data, with a variance as its prior.

    After each block this yields a function that returns the filter so far, and the variance that
    each output has counted as noise in total. Outputs with different `gaps` miss different rows.
    """
    groups = split(kf.snapshot().groups, lambda output: (noise[output], gaps[output]))
    tasks = [_Task(o, _sqrt(belief).variance, noise[o[0]]) for o, belief in groups]
    jobs = (delayed(_information)(basis, block, tasks) for block in blocks)
    totals = None
    for steps, sums in enumerate(Parallel(n_jobs, return_as="generator")(jobs), start=1):
        totals = sums if totals is None else [a.plus(b) for a, b in zip(totals, sums, strict=True)]
        yield partial(_settled, kf, basis, groups, tasks, totals, steps)


def _information(basis: Basis, block: Block, tasks: list[_Task]) -> list[Information]:
    size = len(basis)
    totals = [
        Information(
            np.zeros((size, size), order="F"), np.zeros((size, len(o))), np.zeros(len(o)), 0, 0, 0
        )
        for o, _, _ in tasks
    ]
    for factors, values in block:
        features = basis.coordinates(factors)
        outside = bases.leftover(bases.squared_norms(factors), features)
        for at, ((outputs, prior, noise), total) in enumerate(zip(tasks, totals, strict=True)):
            seen = ~np.isnan(values[:, outputs[0]])
            variances = noise + prior * outside
            weights = (seen / np.sqrt(variances))[:, None]
            white = np.multiply(features, weights, out=features if at == len(tasks) - 1 else None)
            targets = np.nan_to_num(values[:, list(outputs)]) * weights
            totals[at] = Information(
                blas.dsyrk(1.0, white.T, 1.0, total.precision, lower=True, overwrite_c=True),
                total.weighted + blas.dgemm(1.0, white.T, targets),
                total.squares + np.sum(targets**2, axis=0),
                total.log_noise + np.log(variances[seen]).sum(),
                total.unrepresented + prior * outside[seen].sum(),
                total.rows + int(seen.sum()),
            )
    return totals


def _settled(
    fresh: KalmanFilter,
    basis: Basis,
    groups: list[Group],
    tasks: list[_Task],
    totals: list[Information],
    steps: int,
) -> tuple[KalmanFilter, Array]:
    start = fresh.snapshot()
    work, surprise, updated = Workspace(start.options), start.surprise, []
    log_likelihood, unrepresented = np.zeros((2, start.outputs))
    for (outputs, belief), (_, prior, noise), total in zip(groups, tasks, totals, strict=True):
        root, log_determinant = _posterior_root(total.precision, prior)
        projected = blas.dgemm(1.0, root.T, total.weighted)
        mean = blas.dgemm(1.0, root.T, projected, trans_a=True)
        updated.append(Group(outputs, replace(_sqrt(belief), basis=basis, mean=mean, root=root)))
        misfit = np.maximum(total.squares - np.sum(projected**2, axis=0), 0)
        constant = log_determinant + total.log_noise + total.rows * math.log(2 * math.pi)
        log_likelihood[list(outputs)] = -0.5 * (misfit + constant)
        unrepresented[list(outputs)] = total.unrepresented
        note_unrepresented(total.unrepresented, noise * total.rows, len(basis), work)
        if total.rows:
            latest = misfit.max() / total.rows
            surprise = running_surprise(surprise, latest, total.rows, steps, work)
    start = start._replace(warned=work.tell(start.warned))
    fresh.restore(start)  # so that the next block does not warn again
    end = start._replace(
        groups=tuple(updated), steps=steps, log_likelihood=log_likelihood, surprise=surprise
    )
    return KalmanFilter.from_snapshot(end), unrepresented


def _posterior_root(precision: Array, prior: float) -> tuple[Array, float]:
    """L with L Lᵀ (I / prior + precision) = I, and the log determinant of I + prior · precision."""
    total = prior * precision
    total[np.diag_indices(len(total))] += 1
    triangle, failed = lapack.dpotrf(total, lower=True, overwrite_a=True)
    if not failed:
        identity = np.diag(np.full(len(total), math.sqrt(prior))).T
        root = blas.dtrsm(1.0, triangle, identity, lower=True, overwrite_b=True).T
        return root, 2 * float(np.log(triangle.diagonal()).sum())
    # Round-off in a huge precision can outweigh the 1 that was added to it.
    values, vectors = eigh(prior * precision.T)
    values = 1 + np.abs(values)
    return np.ascontiguousarray(vectors * np.sqrt(prior / values)), float(np.log(values).sum())


def _sqrt(belief: object) -> SqrtBelief:
    assert isinstance(belief, SqrtBelief)
    return belief
