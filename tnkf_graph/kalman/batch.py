"""A whole record at once, in the square-root form.

With Q fixed and nothing moving, blocks of rows contribute terms that add up. So each is a few
large matrix products, and can be computed on any machine.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from scipy.linalg import blas, lapack

from tnkf_graph.arrays import Array
from tnkf_graph.kalman.filter import KalmanFilter
from tnkf_graph.kalman.forms import basis as bases
from tnkf_graph.kalman.forms import sqrt_equations
from tnkf_graph.kalman.forms.basis import Basis, Evaluate, Factors
from tnkf_graph.kalman.forms.sqrt import SqrtBelief, note_unrepresented
from tnkf_graph.kalman.groups import Group, Outputs, split
from tnkf_graph.kalman.rows import Rows
from tnkf_graph.kalman.update import running_surprise, update
from tnkf_graph.kalman.workspace import Workspace, named_equations
from tnkf_graph.networks.linalg import eigh
from tnkf_graph.networks.products import Equation

Block = Iterable[tuple[Factors, Array]]  # pieces of C and Y; it must survive pickling
_NUMBERS_PER_PRODUCT = 1 << 23  # adding a product to the k x k sum is then a small part of it


class Information(NamedTuple):
    """Sums over the rows of one group, with Φ = C Q and r the noise plus the unrepresented part."""

    precision: Array  # Φᵀ Φ / r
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
    totals, steps = None, 0
    # A round at a time, since not every backend of joblib can hand back results as they come.
    with Parallel(n_jobs) as parallel:
        while batch := list(islice(jobs, effective_n_jobs(n_jobs))):
            for sums in parallel(batch):
                totals = sums if totals is None else list(map(Information.plus, totals, sums))
                steps += 1
                yield partial(_settled, kf, basis, groups, tasks, totals, steps)


def fit_equations(
    kf: KalmanFilter, factors: Factors, values: Array, noise: Array
) -> list[Equation]:
    """What learning from these rows contracts, and then what `marginals` does at them.

    The square-root form learns by `absorb`, in the basis that `kf` has, and the others by `update`.
    """
    state, works = kf.snapshot(), {}
    for outputs, belief in state.groups:
        work = works[outputs] = Workspace(state.options)
        if isinstance(belief, SqrtBelief):
            task = _Task(outputs, belief.variance, noise[outputs[0]])
            (total,) = _information(belief.basis, [(factors, values)], [task], work.value)
            work.equations.append(sqrt_equations.posterior_mean(belief.root, total.weighted))
        else:
            measured = np.nan_to_num(values[:, list(outputs)])
            variances = noise[outputs[0]] * np.eye(len(values))
            update(belief, Rows(factors=factors), measured, variances, work)
        belief.marginals(list(factors), work)
    return named_equations(works)


def _information(
    basis: Basis, block: Block, tasks: list[_Task], value: Evaluate = Equation.value
) -> list[Information]:
    totals: list[Information] = []
    for features, outside, values in _features(basis, block, value):
        sums = []
        for at, (outputs, prior, noise) in enumerate(tasks):
            seen = ~np.isnan(values[:, outputs[0]])
            variances = noise + prior * outside
            weights = (seen / np.sqrt(variances))[:, None]
            white = np.multiply(features, weights, out=features if at == len(tasks) - 1 else None)
            targets = np.nan_to_num(values[:, list(outputs)]) * weights
            sums.append(
                Information(
                    value(sqrt_equations.precision(white)),
                    value(sqrt_equations.information(white, targets)),
                    np.sum(targets**2, axis=0),
                    np.log(variances[seen]).sum(),
                    prior * outside[seen].sum(),
                    int(seen.sum()),
                )
            )
        totals = list(map(Information.plus, totals, sums)) if totals else sums
    return totals


def _features(basis: Basis, block: Block, value: Evaluate) -> Iterator[tuple[Array, Array, Array]]:
    """C Q, the squared norms outside Q, and Y, for several pieces of the block at a time."""
    pieces = iter(block)
    for piece in pieces:
        count = max(1, _NUMBERS_PER_PRODUCT // (len(piece[1]) * max(len(basis), 1000)))
        factors, values = zip(piece, *islice(pieces, count - 1), strict=True)
        edges = np.cumsum([0, *map(len, values)])
        features = np.empty((edges[-1], len(basis)))
        for rows, (start, stop) in zip(factors, pairwise(edges), strict=True):
            features[start:stop] = basis.coordinates(rows, value)
        sizes = np.concatenate([bases.squared_norms(rows) for rows in factors])
        yield features, bases.leftover(sizes, features), np.concatenate(values)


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
        mean = sqrt_equations.posterior_mean(root, total.weighted).value()
        updated.append(Group(outputs, replace(_sqrt(belief), basis=basis, mean=mean, root=root)))
        misfit = np.maximum(total.squares - np.sum((root.T @ total.weighted) ** 2, axis=0), 0)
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
    triangle, failed = lapack.dpotrf(total.T, lower=True, overwrite_a=True)
    if not failed:
        identity = np.diag(np.full(len(total), math.sqrt(prior))).T
        root = blas.dtrsm(1.0, triangle, identity, lower=True, overwrite_b=True).T
        return root, 2 * float(np.log(triangle.diagonal()).sum())
    # Round-off in a huge precision can outweigh the 1 that was added to it.
    values, vectors = eigh(prior * precision)
    values = 1 + np.abs(values)
    return np.ascontiguousarray(vectors * np.sqrt(prior / values)), float(np.log(values).sum())


def _sqrt(belief: object) -> SqrtBelief:
    assert isinstance(belief, SqrtBelief)
    return belief
