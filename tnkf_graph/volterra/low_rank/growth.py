"""Starting points for the iterated update: a linear model, and where a new branch would help."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from tnkf_graph.arrays import Array
from tnkf_graph.networks.linalg import eigh
from tnkf_graph.volterra.low_rank import loops
from tnkf_graph.volterra.low_rank.branches import Branches
from tnkf_graph.volterra.low_rank.iterated_update import Problem, iterate, precision_equation
from tnkf_graph.volterra.low_rank.request import HIGHEST_DEGREE
from tnkf_graph.volterra.simulation import LOUDER

_DEGREES = (2, 3, 4, 5, 7, 9, 13, 17, 23, 31, 43, HIGHEST_DEGREE)
LAW = 3  # the highest degree that is trusted beyond the training range


def linear(problem: Problem) -> Branches:
    """Least squares on one step, made stable, and then fitted to its free run."""
    stretches, basis, integrating = problem.stretches, problem.basis, problem.integrating
    structure, lags = stretches.structure._replace(degree=1), stretches.structure.feedback
    start = np.eye(1, len(basis), len(basis) - lags)[0] * integrating
    gram, pull = 1e-6 * problem.whitener.T @ problem.whitener, np.zeros(basis.shape[1])
    for rows, _, targets, scored in stretches:
        features = rows[scored] @ basis
        gram += features.T @ features
        pull += features.T @ (targets - rows @ start)[scored]
    weights = start + basis @ scipy.linalg.lstsq(gram, pull)[0]
    if lags and not stretches.one_step:
        poles = np.r_[1, -weights[-lags:]]
        if integrating:
            poles = np.cumsum(poles)[:-1]
        if (largest := np.abs(np.roots(poles)).max(initial=0)) > 1:
            poles *= (0.999 / largest) ** np.arange(len(poles))
        weights[-lags:] = -(np.convolve(poles, [1, -1]) if integrating else poles)[1:]
    return iterate(Branches(structure, weights[None], np.zeros((0, 0)), integrating), problem, 30)


def rescaled(branches: Branches, problem: Problem, degree: int) -> Branches:
    """Nearly the same model, with each branch's argument filling [−1, 1] on these stretches."""
    low, high = problem.ranges(branches)
    low, high = low.clip(-branches.reach, 0.9), high.clip(-0.9, branches.reach)
    moved = branches.rescaled(low, high, degree)
    return moved if degree <= LAW else replace(moved, reach=1.0)


def with_a_branch(
    branches: Branches, problem: Problem, degree: int, tries: int, iterations: int
) -> Branches:
    """The model with one more branch, from the best of several starts."""
    branches = rescaled(branches, problem, degree)
    filters = _candidates(branches, problem)
    filters = filters[np.argsort(-_promise(branches, filters, problem), kind="stable")]
    trials = [
        iterate(branches.with_branches(w[None]), problem, iterations // 3) for w in filters[:tries]
    ]
    return iterate(min(trials, key=problem.squares), problem, 2 * iterations)


def imitating(fewer: Branches, branches: Branches, problem: Problem) -> Branches:
    """`fewer`, which lacks some of the lags, with arguments as near as can be to the other's."""
    rows = np.concatenate([batch.run(branches)[0].rows for batch in problem.stretches])
    kept = rows[:, fewer.columns(branches.structure)]
    missing = rows @ branches.filters.T - kept @ fewer.filters.T
    change = scipy.linalg.lstsq(kept, missing, cond=1e-4)[0]
    return replace(fewer, filters=fewer.filters + change.T)


def confined(branches: Branches, problem: Problem, degree: int, iterations: int) -> Branches:
    """The model with curves that are polynomials of `degree` wherever their arguments went.

    A parabola or a cubic may be the system's law, and is left to hold further out too.
    """
    projected = replace(branches.rescaled(*problem.ranges(branches), degree), reach=np.inf)
    best = min(projected, iterate(projected, problem, iterations), key=problem.squares)
    return best if degree <= LAW else replace(best, reach=1.0)


def as_polynomial(
    branches: Branches, problem: Problem, degree: int | None, is_safe: Callable[[Branches], bool]
) -> Branches:
    """The model as a true polynomial on the training range, of `degree` or the least that will do.

    During a search a curve may bend over part of its range only and be straight beyond, which
    fits a kink or a saturation with a few coefficients and is far easier to optimise.
    """
    if not branches.rank:
        return replace(branches, reach=1.0)
    if branches.reach > 1:
        low, high = problem.ranges(branches)
        wide, narrow = (
            replace(branches.rescaled(k * low, k * high, branches.structure.degree), reach=1.0)
            for k in (LOUDER, 1.0)
        )
        return wide if is_safe(wide) else narrow
    if degree is not None:
        return replace(confined(branches, problem, degree, 10), reach=1.0)
    squares, samples = problem.squares(branches), len(problem.stretches)
    allowed = (1.01 + 4 * branches.rank / samples) * squares + 1e-18 * samples
    lowest, highest = problem.ranges(branches)
    margin = 0.01 * (highest - lowest)
    was_safe = is_safe(branches)
    for least in _DEGREES:
        best = branches.rescaled(lowest - margin, highest + margin, least)
        if least <= branches.structure.degree and allowed < problem.squares(best) < 3 * squares:
            best = replace(confined(best, problem, least, 3), reach=1.0)
        if problem.squares(best) <= allowed and (not was_safe or is_safe(best)):
            return best
    # The kink is too sharp for any degree. The other coefficients can make up for some of that.
    refitted = iterate(best, problem, 6)
    return min(best, refitted, key=problem.squares) if is_safe(refitted) else best


def _candidates(branches: Branches, problem: Problem) -> Array:
    """Filters that a new branch might have, each scaled to fill [−1, 1]."""
    runs = [batch.run(branches) for batch in problem.stretches]
    rows = np.concatenate([run.rows for run, _ in runs])
    pushes = np.concatenate([loops.adjoint(e, run.slopes, run.starts) for run, e in runs])
    basis = problem.natural
    filters = np.array([*_moment_directions(rows @ basis[:, 1:], pushes)]) @ basis[:, 1:].T

    # A curve before or between two filters shows as the same branch at neighbouring lags.
    structure, inputs = branches.structure, len(branches.structure.delay)
    split = 1 + inputs * structure.memory
    later, earlier = np.zeros((2, *branches.filters.shape))
    for part, step in ((slice(1, split), inputs), (slice(split, None), 1)):
        later[:, part][:, step:] = branches.filters[:, part][:, : -step or None]
        earlier[:, part][:, : -step or None] = branches.filters[:, part][:, step:]
    single = np.eye(rows.shape[1])[
        [*range(1, min(split, 1 + 2 * inputs)), *range(split, rows.shape[1])[:1]]
    ]
    neighbours = np.vstack([later[1:], earlier[1:]])
    neighbours[:, 0] = np.tile(branches.filters[1:, 0], 2)
    others = np.vstack([branches.filters[:1], single])
    filters = np.vstack([filters, others @ problem.coordinates @ basis.T])

    arguments = rows @ filters.T
    low, high = arguments.min(axis=0), arguments.max(axis=0)
    filters[:, 0] -= (high + low) / 2
    filters /= np.maximum((high - low) / 2, 1e-6)[:, None]
    return np.vstack([filters, neighbours @ problem.coordinates @ basis.T])


def _moment_directions(features: Array, pushes: Array) -> tuple[Array, ...]:
    """The leading directions of the errors' second and third moments."""
    x = features - features.mean(axis=0)
    values, vectors = eigh(x.T @ x / len(x))
    whitener = vectors / np.sqrt(values.clip(0) + 1e-4 * values[-1] + 1e-30)
    x, pushes = x @ whitener, pushes - pushes.mean()
    pushes = pushes / (np.abs(pushes).max() or 1.0)
    even = eigh((x * pushes[:, None]).T @ x)[1]
    odd = x.T @ (pushes * np.sum(x * x, axis=1))
    for _ in range(20):  # the tensor power method
        odd = x.T @ (pushes * (x @ odd / (np.linalg.norm(odd) or 1.0)) ** 2)
    values = np.abs(np.sum((x @ even) ** 2 * pushes[:, None], axis=0))
    order = [0, -1] if values[0] > values[-1] else [-1, 0]
    return (
        whitener @ even[:, order[0]],
        whitener @ odd / (np.linalg.norm(odd) or 1.0),
        whitener @ even[:, order[1]],
    )


def _promise(branches: Branches, filters: Array, problem: Problem) -> Array:
    """How much one update would lower the cost with a curve on each of the `filters`."""
    lags, terms = branches.structure.feedback, min(branches.structure.degree, 5) - 1
    precision: Any = 0.0
    weighted: Any = 0.0
    for batch in problem.stretches:
        run, errors = batch.run(branches)
        arguments = run.rows @ np.vstack([filters[:1], filters]).T
        new = np.zeros((lags + len(errors), len(filters) * terms))
        nothing = np.zeros((len(errors), 0))
        loops.fill_partials(new[lags:], nothing, nothing, arguments, terms + 1, branches.reach)
        loops.feed_back(new, run.slopes, run.starts)
        jacobian = np.hstack([branches.jacobian(run, problem.basis), new])[lags:][batch.scored]
        precision = precision + precision_equation(jacobian).value()
        weighted = weighted + errors[batch.scored] @ jacobian
    precision = precision + 1e-6 * np.diag(precision.diagonal()) + 1e-12 * np.eye(len(precision))
    old = len(precision) - len(filters) * terms
    if not np.isfinite(precision).all():
        return np.zeros(len(filters))
    solved = scipy.linalg.cho_solve(
        scipy.linalg.cho_factor(precision[:old, :old]), precision[:old, old:]
    )
    rest, pull = (
        precision[old:, old:] - precision[old:, :old] @ solved,
        weighted[old:] - weighted[:old] @ solved,
    )
    blocks = [slice(at, at + terms) for at in range(0, len(pull), terms)]
    return np.array([pull[b] @ np.linalg.solve(rest[b, b], pull[b]) for b in blocks])
