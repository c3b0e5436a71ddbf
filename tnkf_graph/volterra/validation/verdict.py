"""Scores and residual tests, in words."""

from typing import NamedTuple

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.validation.residuals import FEWEST, Effect, is_coloured

# Errors as shares of the output's standard deviation.
EXACT, _GOOD, _POOR, _USELESS = 1e-6, 0.2, 0.5, 0.95
_NARROW = 0.85  # of the measurements within the 95% band
_WORSE = 2.0  # times the error on held-out training data

_EFFECTS = {
    "offset": "{share} of the squared error is a constant offset. A sensor's zero or the operating "
    "point may have moved.",
    "weights": "{share} of the squared error follows lags that the model has, so their weights are "
    "off. The system may have changed, or the training data was too short or unlike this.",
    "memory": "{share} of the squared error follows {signal!r} further back than the model's lags, "
    "most at lag {lag}. Give it more memory or feedback, or a longer delay.",
    "delay": "{share} of the squared error follows {signal!r} sooner than the model lets it act, "
    "most at lag {lag}. Give it a shorter delay, unless that input is a controller's response.",
    "nonlinearity": "{share} of the squared error is a nonlinear function of the signals. Give the "
    "model a higher degree or rank, or more training data.",
    "missing input": "{share} of the squared error follows {signal!r}, which is a missing input. "
    "Add it to the model.",
    "leakage": "{share} of the squared error is a constant, as a leaking carrier gives. No "
    "baseband model has one: subtract the output's mean.",
    "image": "{share} of the squared error follows the conjugate of {signal!r}, as an imbalance of "
    "I and Q gives. Correct that first, or give the conjugate as a further input.",
    "drift": "{share} of the squared error is a gain or a phase that changes along the record. "
    "Look for an offset in frequency or for warming, or learn with drift.",
}


class Finding(NamedTuple):
    """`cause` is a keyword for programs, and `text` says it to people."""

    cause: str
    text: str


class Verdict(NamedTuple):
    """On one output. `grade` is "good", "rough", "poor", "useless" or "unknown"."""

    grade: str
    headline: str
    findings: tuple[Finding, ...] = ()

    @property
    def causes(self) -> list[str]:
        return [finding.cause for finding in self.findings]


def graded(name: str, error: float, linear_error: float, where: str) -> Verdict:
    """Both errors are shares of the output's standard deviation, or NaN."""
    if np.isnan(error):
        return Verdict("unknown", f"The model of {name!r} cannot be graded {where}.")
    grade = ("good", "rough", "poor", "useless")[np.digitize(error, [_GOOD, _POOR, _USELESS])]
    share = f"{100 * error:.2g}%" if error < 0.1 else f"{error:,.0%}"
    headline = (
        f"The model of {name!r} is {grade}: {where} its error is {share} of the output's "
        "standard deviation."
    )
    ratio = max(linear_error, EXACT) / max(error, EXACT)
    if ratio > 1.15:
        times = f"{ratio:.1f}" if ratio < 10 else f"{ratio:,.0f}"
        headline += f" A linear model's is {times} times that."
    elif not np.isnan(ratio):
        headline += f" A linear model does {'better' if ratio < 1 / 1.15 else 'about as well'}."
    return Verdict(grade, headline)


def from_training(fit: Fit, output: int) -> Verdict:
    """The grade that held-out parts of the training data gave, if any were held out."""
    errors = [fit.shares(t.rmse)[output] for t in fit.tried if t.model.startswith("linear")]
    linear = np.fmin.reduce(errors, initial=np.nan)
    error = np.nan if fit.held_out_rmse is None else fit.shares(fit.held_out_rmse)[output]
    return graded(fit.outputs.labels[output], error, linear, "on held-out training data")


def on_residual(residual: Array, effects: list[Effect], error: float) -> list[Finding]:
    """What the residual depends on, or else what it is. `error` is as in `graded`."""
    sizes = np.sort(np.abs(residual[~np.isnan(residual)]))
    if len(sizes) < FEWEST:
        return [Finding("too short", f"Testing the residual takes at least {FEWEST} samples.")]
    if error < EXACT or not sizes[-1]:
        return [Finding("exact", "Next to nothing is left to explain.")]
    findings = [
        Finding(e.cause, _EFFECTS[e.cause].format(**e._asdict() | {"share": f"{e.share:.0%}"}))
        for e in effects
    ]
    if findings:
        return findings
    squares, few = (sizes / sizes[-1]) ** 2, max(1, len(sizes) // 200)
    if (share := squares[-few:].sum() / squares.sum()) > 0.5:
        text = (
            f"{share:.0%} of the squared error is in {few:,} of the {len(sizes):,} samples. Look "
            "there for gross errors, or for inputs beyond the training range."
        )
        return [Finding("spikes", text)]
    return [_unexplained(is_coloured(residual), error)]


def on_error_bars(coverage: float, samples: int, growth: float) -> list[Finding]:
    """`growth` is the error as a multiple of that on held-out training data."""
    findings = []
    if samples >= FEWEST and growth > _WORSE:
        text = f"The error is {growth:,.1f} times that on held-out training data."
        findings.append(Finding("worse than in training", text))
    if samples >= FEWEST and coverage < _NARROW:
        text = f"The error bars are too narrow here: the 95% band holds {coverage:.0%}."
        findings.append(Finding("narrow band", text))
    return findings


def _unexplained(coloured: bool, error: float) -> Finding:
    """No test can tell noise from an input that was not recorded, so its size decides the words."""
    unrelated = "no test links the residual to the inputs."
    if coloured and error >= _GOOD:
        return Finding(
            "missing input",
            "The residual is large and coloured, yet no test links it to the inputs. "
            "That suggests a missing input, or a disturbance.",
        )
    if coloured:
        text = f"Only coloured noise is left: {unrelated} It may be a slight disturbance."
        return Finding("coloured noise", text)
    doubt = " If the sensor is not that noisy, an input is missing." * bool(error >= _GOOD)
    return Finding("white noise", f"Only white noise is left: {unrelated}{doubt}")
