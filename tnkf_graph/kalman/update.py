"""The measurement update, written once for every form."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.errors import InnovationWarning, option
from tnkf_graph.kalman.forms.protocol import Belief
from tnkf_graph.kalman.rows import Rows
from tnkf_graph.kalman.whitening import check_consistent, too_few_digits, whiten, without_negatives
from tnkf_graph.kalman.workspace import Workspace
from tnkf_graph.networks.chains import Cores
from tnkf_graph.networks.linalg import overflow_error
from tnkf_graph.networks.tucker import Tucker

_LOG_TWO_PI = math.log(2 * math.pi)
# Innovations are "far larger" at this many standard deviations, averaged over so many rows.
_SURPRISING = 20.0
_SURPRISE_WINDOW = 10


class Outcome(NamedTuple):
    """One update of the outputs that share a covariance. There is no gain without news."""

    innovation: Array
    innovation_cov: Array
    whitener: Array
    white_innovation: Array
    log_likelihood: Array
    surprise: float
    unrepresented: Array | float
    gain: Callable[[], Cores] | None
    factor: Tucker | None


def update(
    belief: Belief, rows: Rows, values: Array, noise: Array, work: Workspace
) -> tuple[Belief, Outcome]:
    """Update with `values` (m, l), whose outputs all miss the same rows."""
    observed = ~np.isnan(values[:, 0])
    forecast = belief.forecast(rows, observed, work)
    innovation = values - forecast.mean

    slack = 30 * forecast.resolution + 1e-3 * noise.diagonal()
    signal = without_negatives(forecast.covariance, slack, work.concerns)
    resolution = forecast.resolution
    if forecast.from_root and noise.diagonal().all():
        # A sum of squares is good far below the resolution, which limits only what Q can span.
        if (300 * noise.diagonal() < resolution).any():
            work.concerns.setdefault("digits", too_few_digits())
        resolution = 0 * resolution
    elif signal is not forecast.covariance:
        # A variance that came out negative is error. Taken for news, it would double every step.
        resolution = resolution + 30 * np.abs(signal.diagonal() - forecast.covariance.diagonal())
    whitening = whiten(signal, noise, resolution, observed, work.concerns)
    known = innovation if observed.all() else np.where(observed[:, None], innovation, 0.0)
    if whitening.certain is not None:
        check_consistent(whitening, known, np.nan_to_num(values))

    whitener = whitening.matrix
    white = whitener @ known
    misfit = (white * white).sum(axis=0)
    if not math.isfinite(misfit.sum()):
        raise overflow_error()
    log_likelihood = -0.5 * (misfit + (whitening.log_determinant + len(white) * _LOG_TWO_PI))
    gain = factor = None
    if len(white):
        belief, gain, factor = forecast.correct(whitener, white, noise)
    return belief, Outcome(
        innovation,
        signal + noise,
        whitener,
        white,
        log_likelihood,
        misfit.max() / max(len(white), 1),
        forecast.unrepresented,
        gain,
        factor,
    )


def running_surprise(before: float, latest: float, rows: int, steps: int, work: Workspace) -> float:
    """Positive definite does not mean right: follow the mean squared whitened innovation."""
    surprise = before + min(1.0, rows / _SURPRISE_WINDOW) * (latest - before)
    if surprise > _SURPRISING**2:
        work.concerns["innovations"] = InnovationWarning(
            f"At update {steps} the innovations are about {math.sqrt(latest):.0f} times larger "
            "than the filter predicts, so its error bars are too narrow. The noise or the prior "
            "may be too small, the rounding (" + option("tol") + ", " + option("max_bond") + ") "
            "too coarse, or the system may have changed."
        )
    return surprise
