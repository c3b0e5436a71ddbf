"""The equation of a `LowRankVolterra`: its linear part, and each branch's filter and curve.

A filter's scale and offset can be traded against its curve, and the curve's straight part against
the linear part. So that coefficients and deviations mean something, each filter is scaled to a
largest weight of 1 with no offset, and each curve begins with its square.
"""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from tnkf_graph.arrays import Array
from tnkf_graph.volterra.formulas import terms
from tnkf_graph.volterra.formulas.terms import Formula, Term, Variables
from tnkf_graph.volterra.low_rank.branches import Branches
from tnkf_graph.volterra.low_rank.fitted import LowRankFit
from tnkf_graph.volterra.regressors import Positions

_NUDGE = 1e-6


def formula(fit: LowRankFit, variables: Variables, output: int, count: int | None) -> Formula:
    (branches, columns), posterior = fit.parts[output], fit.posteriors[output]
    own, tolerance = columns[1:] - 1, variables.tolerance(output)
    names = ["", *(variables.names[i] for i in own)]
    values = np.c_[np.ones(len(variables.values)), variables.values[:, own]]
    # From (1, x − origin) to the row, and from there to each branch's largest weight.
    to_row = np.diag(np.r_[1.0, fit.regressors.weights[own]])
    to_row[:, 0] = variables.origin_row[columns]
    sizes = np.abs(branches.filters @ to_row) * values.std(axis=0)
    pivots = 1 + sizes[1:, 1:].argmax(axis=1)

    def tidied(model: Branches) -> Array:
        table = _tidied(model, model.filters @ to_row, pivots, fit.moments.output_std[output])
        table[0, 0] += fit.moments.output_mean[output]
        return table

    table = tidied(branches)
    changes = [tidied(branches.moved(_NUDGE * column)) - table for column in posterior.spread.T]
    deviations = np.linalg.norm(changes, axis=0) * posterior.widening / _NUDGE

    def sum_of(j: int, start: int) -> list[Term]:
        parts = zip(names, table[j], deviations[j], values.T, strict=False)
        return [Term(*part) for part in parts][start:]

    linear, parts = terms.largest(sum_of(0, 0), count, tolerance), []
    for j, pivot in enumerate(pivots, start=1):
        weights, powers = branches.filters[j] @ to_row, table[j, len(names) :]
        limits = np.sort((np.array([-1.0, 1.0]) - weights[0]) / (weights[pivot] or 1.0))
        curve = Polynomial(np.r_[0, 0, powers])
        gain = terms.rms(curve.deriv()((values @ table[j, : len(names)]).clip(*limits)))
        deviations[j, pivot] = np.nan
        shown = terms.largest(sum_of(j, 1), count, tolerance / max(gain, 1e-300))
        shown = shown or [sum_of(j, 0)[pivot]]
        series = [
            Term(f"v^{k}", *pair, np.empty(0))
            for k, pair in enumerate(zip(powers, deviations[j, len(names) :], strict=True), 2)
        ]
        parts.append((shown, series, limits))

    def lines(digits: int) -> list[str]:
        calls = [f"f{j}(v{j}[t])" for j in range(1, 1 + len(parts))]
        text = terms.written(f"{fit.outputs.names[output]}[t]", linear, digits, calls)
        for j, (shown, series, (low, high)) in enumerate(parts, start=1):
            text += terms.written(f"v{j}[t]", shown, digits)
            text += terms.written(f"f{j}(v)", series, digits)
            text.append(f"        for {low:.4g} <= v <= {high:.4g}, and straight on beyond")
        return text

    def outputs(digits: int) -> Array:
        result = terms.total(linear, digits)
        for shown, series, limits in parts:
            curve = Polynomial([0, 0, *(terms.rounded(t.coefficient, digits) for t in series)])
            inside = (v := terms.total(shown, digits)).clip(*limits)
            result = result + curve(inside) + curve.deriv()(inside) * (v - inside)
        return result

    printed = len(linear) + sum(len(shown) + len(series) for shown, series, _ in parts)
    return Formula(lines, outputs, printed, branches.size - branches.rank)


def _tidied(branches: Branches, filters: Array, pivots: Positions, unit: float) -> Array:
    """A row for each filter: its weights on (1, x − origin), then its curve's powers from 2 on."""
    degree, width = branches.structure.degree, filters.shape[1]
    table = np.zeros((len(filters), width + degree - 1))
    table[0, :width] = unit * filters[0]
    for j, pivot in enumerate(pivots, start=1):
        offset, scale = filters[j, 0], filters[j, pivot] or 1.0  # a filter may be empty
        found = Chebyshev(unit * branches.series[j])(Polynomial([offset, scale])).coef
        powers = np.pad(np.asarray(found, float), (0, degree + 1 - len(found)))
        table[j, 1:] = np.r_[filters[j, 1:] / scale, powers[2:]]
        table[0, 0] += powers[0]
        table[0, :width] += powers[1] * table[j, :width]
    return table
