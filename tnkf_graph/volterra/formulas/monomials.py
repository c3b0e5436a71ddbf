"""The equation of a `VolterraFilter`: its largest products of regressors."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.volterra.formulas import terms
from tnkf_graph.volterra.formulas.terms import Formula, Term, Variables
from tnkf_graph.volterra.full.fitted import FullFit
from tnkf_graph.volterra.regressors import monomials

_MOST_ENTRIES = 1_000_000  # of a kernel that is searched. Higher orders are left out
_MOST_PLACINGS = 1000


def formula(fit: FullFit, variables: Variables, output: int, count: int | None) -> Formula:
    candidates = []
    for coefficient, factors in _largest(fit, variables, output, count or terms.USUAL_TERMS):
        powers = Counter(factors).items()
        name = " ".join(variables.names[i] + f"^{power}" * (power > 1) for i, power in powers)
        values = variables.values[:, list(factors)].prod(axis=1)
        deviation = _deviation(fit, variables, factors)[output]
        candidates.append(Term(name, coefficient, deviation, values))
    shown = terms.largest(candidates, count, variables.tolerance(output))
    return Formula(
        lambda digits: terms.written(f"{fit.outputs.names[output]}[t]", shown, digits),
        lambda digits: terms.total(shown, digits),
        len(shown),
        monomials(len(fit.regressors.origin), 1 if fit.settings.linear else fit.structure.degree),
    )


def _largest(
    fit: FullFit, variables: Variables, output: int, count: int
) -> list[tuple[float, tuple[int, ...]]]:
    """The coefficient and the regressors of each monomial that may be among the `count` largest."""
    settings, weights, found = fit.settings, fit.regressors.weights, []
    for order in range(2 if settings.linear else fit.structure.degree + 1):
        if len(weights) ** order > _MOST_ENTRIES or (order and not len(weights)):
            break
        entries = fit.polynomial.terms(order, variables.origin_row, weights)[output]
        entries = entries * settings.output_unit[output]
        if not order:
            constant = float(entries[0] + fit.scaling.output_mean[output])
            found.append((abs(constant), constant, ()))
            continue
        # A monomial's coefficient is the sum of the entries at every order of its regressors.
        shape = (len(weights),) * order
        ordered = np.sort(np.indices(shape, np.int32).reshape(order, -1), axis=0)
        sums = np.bincount(np.ravel_multi_index(tuple(ordered), shape), entries, len(entries))
        places = np.flatnonzero(np.bincount(np.ravel_multi_index(tuple(ordered), shape)))
        spreads = np.sqrt(np.mean(variables.values**2, axis=0))
        sizes = np.abs(sums[places]) * spreads[ordered[:, places]].prod(axis=0)
        for place in places[np.argsort(-sizes)[: 3 * count]]:
            factors = tuple(ordered[:, place].tolist())
            size = abs(sums[place]) * terms.rms(variables.values[:, list(factors)].prod(axis=1))
            found.append((size, float(sums[place]), factors))
    return [entry[1:] for entry in sorted(found, reverse=True)[:count]]


def _deviation(fit: FullFit, variables: Variables, factors: tuple[int, ...]) -> Array:
    """The coefficient is the state times a sum of Kronecker rows, one for each placing of its
    regressors on the sites. The other sites hold the origin. NaN if there are too many."""
    settings, degree = fit.settings, fit.structure.degree
    choices = np.vstack([np.eye(len(variables.origin_row))[1:], variables.origin_row])
    choices[:-1, 1:] *= fit.regressors.weights
    counts = Counter([*factors, *[-1] * (degree - len(factors))])
    placings = list(islice(_placings(counts), _MOST_PLACINGS + 1))
    if len(placings) > _MOST_PLACINGS:
        return np.full(len(fit.noise), np.nan)
    rows = [settings.factors(choices[at])[site] for site, at in enumerate(np.transpose(placings))]
    variances = fit.posterior.kf.observe(rows)[1].sum(axis=(0, 1))
    return np.sqrt(variances.clip(0)) * settings.output_unit * fit.step_widening


def _placings(counts: Counter[int]) -> Iterator[tuple[int, ...]]:
    """The distinct orders of a multiset."""
    if not counts:
        yield ()
    for first in counts:
        for rest in _placings(counts - Counter([first])):
            yield (first, *rest)
