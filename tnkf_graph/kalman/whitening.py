"""The factorisation of S = C P Cᵀ + R that takes the place of the paper's S⁻¹."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from tnkf_graph.arrays import EPS, Array, Mask
from tnkf_graph.errors import ApproximationWarning, FilterWarning, IndefiniteWarning, option
from tnkf_graph.networks.linalg import eigh, overflow_error

Concerns = dict[str, FilterWarning]
FINER = "Lower " + option("tol") + " or raise " + option("max_bond")


class Whitening(NamedTuple):
    """Z with Z S Zᵀ = I, so that Zᵀ Z stands for S⁻¹.

    Z has a column for each of the m rows, which is zero if that row is missing, and a row for
    each direction that carries information.

    Attributes:
        certain: The directions in which S and R are zero. The innovation must be zero there too.
        slack: How far from zero it may be, for each of them.
    """

    matrix: Array
    log_determinant: float
    certain: Array | None = None
    slack: Array | None = None


def without_negatives(signal: Array, slack: Array, concerns: Concerns) -> Array:
    """C P Cᵀ, symmetric and with no negative variance. It is a concern if one passes `slack`."""
    if len(signal) == 1 and 0 <= signal[0, 0] < math.inf:
        return signal
    if not np.isfinite(signal).all():
        raise overflow_error()
    signal = (signal + signal.T) / 2
    if not lapack.dpotrf(signal)[1]:
        return signal
    unit = _unit(np.abs(signal.diagonal()) + slack)
    values, vectors = eigh(signal / np.outer(unit, unit))
    excess = values + _per_direction(slack, unit, vectors)
    directions = unit[:, None] * vectors
    if excess.min() < 0:
        worst = excess.argmin()
        variance = values[worst] * np.sum(directions[:, worst] ** 2)
        concerns.setdefault("indefinite", indefinite(variance))
    # A negative variance shows how large the error is, which is the best guess at the true one.
    root = directions * np.sqrt(np.abs(values))
    return root @ root.T


def indefinite(variance: float) -> IndefiniteWarning:
    return IndefiniteWarning(
        f"The covariance has become indefinite: it gives a variance of about {variance:.1e}. "
        "Rounding is the usual cause, and error bars cannot be trusted from here on. "
        + FINER
        + ", or use "
        + option("form", "sqrt")
        + ", which stays positive semidefinite."
    )


def too_few_digits() -> ApproximationWarning:
    return ApproximationWarning(
        "The noise is so far below the variance that C X would have without data that rounding in "
        "float64 may hide part of what is measured. Use a larger noise, a smaller prior, or rows "
        "of C scaled towards 1 (in a Volterra model, scale=True)."
    )


def whiten(
    signal: Array, noise: Array, resolution: Array, observed: Mask, concerns: Concerns
) -> Whitening:
    """Factorise `signal` + `noise` on the observed rows.

    `resolution` is, for each row, the variance that the form cannot tell from zero.
    """
    if (
        len(signal) == 1
        and observed[0]
        and (variance := signal[0, 0] + noise[0, 0]) > resolution[0]
    ):
        return Whitening(np.array([[variance**-0.5]]), math.log(variance))
    if not observed.any():
        return Whitening(np.zeros((0, len(signal))), 0.0)
    if observed.all():
        return _whiten_all(signal + noise, noise, resolution, concerns)
    block = np.ix_(observed, observed)
    part = _whiten_all((signal + noise)[block], noise[block], resolution[observed], concerns)
    spread = np.eye(len(signal))[observed]
    certain = None if part.certain is None else part.certain @ spread
    return part._replace(matrix=part.matrix @ spread, certain=certain)


def check_consistent(whitening: Whitening, innovation: Array, measured: Array) -> None:
    """Refuse measurements that claim to be exact and contradict what is already certain."""
    if whitening.certain is None or whitening.slack is None:
        return
    size = np.abs(whitening.certain) @ (np.abs(measured) + np.abs(measured - innovation))
    conflict = np.abs(whitening.certain @ innovation) > whitening.slack[:, None] + 1e-8 * size
    if conflict.any():
        weights = np.abs(whitening.certain[conflict.any(axis=1)]).max(axis=0)
        rows = np.flatnonzero(weights > 1e-3 * weights.max()).tolist()
        raise ValueError(
            f"The values in rows {rows} of Y contradict each other or earlier ones: the noise is "
            "0, yet they differ where the state is already certain. Give a noise above 0, or "
            "correct the values."
        )


def _whiten_all(total: Array, noise: Array, resolution: Array, concerns: Concerns) -> Whitening:
    # Rows may differ in size by many orders, and eigenvalues are accurate only to the largest.
    unit = _unit(total.diagonal() + resolution)
    values, vectors = eigh(total / np.outer(unit, unit))
    floor = _per_direction(resolution, unit, vectors)
    directions = vectors.T / unit
    weak = values <= floor
    if weak.any():
        own_noise = np.sum(directions @ noise * directions, axis=1)
        certain = weak & (own_noise <= 1e-6 * floor)
        noisy = own_noise > 1e-20 * np.max(noise.diagonal() / unit**2)
        if (noisy & (certain | (values < floor / 30))).any():
            concerns.setdefault("digits", too_few_digits())
        values = np.maximum(values, floor / 30)
        if certain.any():
            root = unit[:, None] * vectors[:, ~certain] * np.sqrt(values[~certain])
            return Whitening(
                directions[~certain] / np.sqrt(values[~certain])[:, None],
                float(np.linalg.slogdet(root.T @ root)[1]),
                directions[certain & ~noisy],
                6 * np.sqrt(floor[certain & ~noisy]),
            )
    log_determinant = np.log(values).sum() + 2 * np.log(unit).sum()
    return Whitening(directions / np.sqrt(values)[:, None], float(log_determinant))


def _unit(variances: Array) -> Array:
    return np.sqrt(np.where(variances > 0, variances, 1.0))


def _per_direction(variances: Array, unit: Array, vectors: Array) -> Array:
    """Per-row `variances` seen along the eigenvectors, plus the eigensolver's own error."""
    return (variances / unit**2) @ vectors**2 + 4 * EPS * len(unit)
