"""Choosing the origin and the digits of an equation, and saying what it leaves out."""

from tnkf_graph.arrays import Array, whole_number
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.formulas import curves, monomials
from tnkf_graph.volterra.formulas.terms import Formula, Variables, rms
from tnkf_graph.volterra.full.fitted import FullFit
from tnkf_graph.volterra.low_rank.fitted import LowRankFit

_FEWEST_DIGITS, _MOST_DIGITS = 4, 17


def equation(fit: Fit, terms: int | None) -> str:
    """A paragraph for each output."""
    count = None if terms is None else whole_number(terms, "terms")
    variables = Variables.of(fit)
    exact = fit.outputs_at(variables.rows).T
    return "\n\n".join(_paragraph(variables, *output, count) for output in enumerate(exact))


def _paragraph(variables: Variables, output: int, exact: Array, count: int | None) -> str:
    fit, tolerance = variables.fit, variables.tolerance(output)
    formula = _formula(variables, output, count)
    digits = _digits(formula, tolerance)
    missing = rms(formula.values(digits) - exact)
    # Far from 0, powers cancel each other: a few of them then say little, and need many digits.
    if (centred := variables.centred()).origin.any():
        other = _formula(centred, output, count)
        fewer = _digits(other, tolerance)
        less = rms(other.values(fewer) - exact)
        is_as_good = less < max(missing, tolerance)
        is_shorter = 1.5 * other.shown < formula.shown or fewer + 2 < digits
        if 2 * max(less, tolerance) < missing or (is_as_good and is_shorter):
            formula, digits, missing = other, fewer, less
    rows = "rows drawn at random" if variables.are_drawn else "of the last samples learnt"
    share, gain = missing / fit.moments.output_std[output], variables.amplification[output]
    note = [
        f"{formula.shown:,} of {formula.total:,} terms, each ± one standard deviation.",
        f"What is left out has an RMS of {missing:.2g} in one step, {100 * share:.2g}% of the "
        f"output's deviation, on {len(exact):,} {rows}."
        + f" The feedback makes such errors about {gain:,.0f} times larger."
        * bool(gain > 2),
    ]
    return "\n".join([*formula.lines(digits), *note])


def _formula(variables: Variables, output: int, count: int | None) -> Formula:
    if isinstance(fit := variables.fit, LowRankFit):
        return curves.formula(fit, variables, output, count)
    assert isinstance(fit, FullFit)
    return monomials.formula(fit, variables, output, count)


def _digits(formula: Formula, tolerance: float) -> int:
    """The fewest at which rounding is lost in the noise."""
    exact = formula.values(_MOST_DIGITS)
    choices = range(_FEWEST_DIGITS, _MOST_DIGITS)
    return next(
        (d for d in choices if rms(formula.values(d) - exact) < tolerance / 2), _MOST_DIGITS
    )
