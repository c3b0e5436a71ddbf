"""For each kind of model, the C that takes a scaled row r to the scaled outputs z."""

from string import Template
from typing import Any, NamedTuple

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.volterra.baseband.fitted import BasebandFit
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.full.fitted import FullFit
from tnkf_graph.volterra.full.polynomial import SumOfPowers, TrainPolynomial
from tnkf_graph.volterra.low_rank.fitted import LowRankFit


class Evaluation(NamedTuple):
    """The body of a function of `r[WIDTH]`, which adds to `z[OUTPUTS]`, and what it reads.

    Attributes:
        units: Each output is its offset plus this times z.
    """

    sizes: dict[str, int]
    tables: dict[str, np.ndarray]
    units: Array
    body: str


def evaluation_of(fit: Fit) -> Evaluation:
    if isinstance(fit, LowRankFit):
        return _branches(fit)
    if isinstance(fit, BasebandFit):
        return _baseband(fit)
    if isinstance(fit, FullFit):
        return _polynomial(fit, row="r", width="WIDTH", into="z", count="OUTPUTS")
    raise ValueError("This kind of model cannot be written as C. Export it to .npz or .mat.")


def _polynomial(fit: FullFit, **names: str) -> Evaluation:
    """C that adds its `count` values at a `row` of some `width` `into` an array."""
    mean: Any = fit.polynomial
    form: Any = _sum_of_powers if isinstance(mean, SumOfPowers) else _train
    evaluation = form(mean, fit.settings.output_unit)
    return evaluation._replace(body=Template(evaluation.body).substitute(names))


def _baseband(fit: BasebandFit) -> Evaluation:
    before = """
    /* The row holds complex lags. Their magnitudes, some between samples, make the envelopes e. */
    double e[1 + LAGS] = {1.0}, gains[GAINS] = {0.0};
    for (int j = 0; j < LAGS; j++) {
        double re = 0.0, im = 0.0;
        for (int i = 0; i < LAGS; i++) {
            re += envelope_taps[j][i] * r[1 + 2 * i];
            im += envelope_taps[j][i] * r[2 + 2 * i];
        }
        e[1 + j] = (sqrt(re * re + im * im) - envelope_level[0]) * envelope_weights[j];
    }
    """
    after = """
    /* Each complex output is a filter of the lags, with those complex gains. */
    for (int o = 0; o < OUTPUTS; o += 2)
        for (int i = 0; i < LAGS; i++) {
            const double *g = &gains[o * LAGS + 2 * i], *x = &r[1 + 2 * i];
            z[o] += signal_weights[i] * (g[0] * x[0] - g[1] * x[1]);
            z[o + 1] += signal_weights[i] * (g[0] * x[1] + g[1] * x[0]);
        }
    """
    gains = _polynomial(fit, row="e", width="1 + LAGS", into="gains", count="GAINS")
    tables, lags = fit.settings.factoring.tables(), len(fit.settings.factoring.taps)
    sizes = {"LAGS": lags, "GAINS": lags * len(fit.outputs.names)}
    body = "".join(part.rstrip(" ") for part in (before, gains.body, after))
    return Evaluation(sizes | gains.sizes, tables | gains.tables, gains.units, body)


def _branches(fit: LowRankFit) -> Evaluation:
    identity, degree = np.eye(len(fit.regressors.origin)), fit.structure.degree
    filters, series, owners = [], [], []
    for output, (branches, columns) in enumerate(fit.parts):
        filters.append(branches.filters @ identity[columns])
        series.append(np.pad(branches.series, [(0, 0), (0, degree - branches.structure.degree)]))
        owners += [output] * len(branches.filters)
    tables = {"filters": np.vstack(filters), "curves": np.vstack(series)}
    tables["degrees"] = np.array([np.flatnonzero(row).max(initial=0) for row in tables["curves"]])
    body = """
    /* Each branch is a filter and a Chebyshev series, which goes on straight outside [-1, 1]. */
    for (int j = 0; j < BRANCHES; j++) {
        const double v = dot(filters[j], r, WIDTH), x = v < -1.0 ? -1.0 : v > 1.0 ? 1.0 : v;
        double b1 = 0.0, b2 = 0.0, d1 = 0.0, d2 = 0.0;
        for (int k = degrees[j]; k > 0; k--) { /* Clenshaw's recurrence, with the derivative */
            const double b = curves[j][k] - b2 + 2.0 * x * b1, d = 2.0 * b1 - d2 + 2.0 * x * d1;
            b2 = b1;
            b1 = b;
            d2 = d1;
            d1 = d;
        }
        z[owners[j]] += x * b1 - b2 + (b1 + x * d1 - d2) * (v - x);
    }
    """
    tables["owners"] = np.array(owners)
    return Evaluation({"BRANCHES": len(owners)}, tables, fit.moments.output_std, body)


def _sum_of_powers(mean: SumOfPowers, units: Array) -> Evaluation:
    body = """
    /* A weighted sum of powers of the row's products with the stored ones. */
    for (int j = 0; j < STORED; j++) {
        const double v = dot(stored_rows[j], $row, $width);
        double power = v;
        for (int k = 1; k < POWER; k++) power *= v;
        for (int o = 0; o < $count; o++) $into[o] += stored_row_weights[j][o] * power;
    }
    """
    tables = {"stored_rows": mean.stored, "stored_row_weights": mean.weights}
    return Evaluation({"STORED": len(mean.stored), "POWER": mean.degree}, tables, units, body)


def _train(mean: TrainPolynomial, units: Array) -> Evaluation:
    body = """
    /* A matrix product state, contracted from its last site. A core is (left, right, row). */
    double right[BOND] = {1.0}, left[BOND] = {0.0};
    long at = 0;
    for (int site = 0; site < SITES; site++) {
        for (int a = 0; a < bonds[site + 1]; a++) {
            left[a] = 0.0;
            for (int b = 0; b < bonds[site]; b++)
                left[a] += dot(cores[at++], $row, $width) * right[b];
        }
        for (int a = 0; a < bonds[site + 1]; a++) right[a] = left[a];
    }
    for (int o = 0; o < $count; o++) $into[o] += right[o];
    """
    cores = mean.cores[::-1]
    bonds = np.array([1, *map(len, cores)])
    rows = np.vstack([core.transpose(0, 2, 1).reshape(-1, core.shape[1]) for core in cores])
    sizes = {"SITES": len(cores), "BOND": int(bonds.max())}
    return Evaluation(sizes, {"bonds": bonds, "cores": rows}, units, body)
