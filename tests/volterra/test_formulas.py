import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import tnkf_graph as tn
from tests.volterra.plants import KINDS, fitted, hammerstein

NUMBER = r"[\d.]+(?:e[-+]\d+)?"


def terms_of(text):
    """The coefficient and the deviation of each term that has one, by its name."""
    lines = re.findall(rf"(?:= |[+] |(-) ?)({NUMBER}) ?(.*?) +± ({NUMBER})$", text, re.MULTILINE)
    return {name: (float(sign + value), float(std)) for sign, value, name, std in lines}


def evaluated(paragraph, signals, t):
    """What a reader would get by typing the text in."""
    text = re.sub(r" +± .*", "", paragraph.rsplit("\n", 2)[0])
    text = re.sub(r"\n +for (\S+) <= v <= (\S+), .*", r" | \1, \2", text)
    text = re.sub(r"(?<=[\d\])]) (?=[a-z(])", " * ", re.sub(r"\n +", " ", text)).replace("^", "**")
    names, lines = {"t": t, **signals}, [line.split(" = ") for line in text.splitlines()]
    for left, right in lines[:0:-1]:
        if left.startswith("v"):
            names[left[:-3]] = {t: eval(right, names)}
        else:
            powers, limits = right.split(" | ")
            curve = eval(powers, {"v": np.polynomial.Polynomial([0, 1])})

            def continued(v, curve=curve, limits=eval(limits)):  # noqa: B008
                inside = np.clip(v, *limits)
                return curve(inside) + curve.deriv()(inside) * (v - inside)

            names[left[:-3]] = continued
    return eval(lines[0][1], names)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [2, None, 1000])
def test_the_text_gives_the_model_but_for_what_it_says_it_leaves_out(kind, count):
    model, (u, y) = fitted(kind), KINDS[kind][1](400, 0)
    structure, names = model.snapshot().structure, model.input_names_ + model.output_names_
    signals = dict(zip(names, np.column_stack([y] if u is None else [u, y]).T, strict=True))
    exact = model.snapshot().outputs_at(model.regressor_rows(u, y)).T
    times = range(structure.past, 400 - structure.ahead)
    for paragraph, own in zip(model.equation(count).split("\n\n"), exact, strict=True):
        error = np.sqrt(np.mean((own - [evaluated(paragraph, signals, t) for t in times]) ** 2))
        said = float(re.search(rf"RMS of ({NUMBER})", paragraph)[1])
        assert error == pytest.approx(said, rel=0.06, abs=1e-6 * own.std())
        assert count != 1000 or error < 0.3 * np.sqrt(model.noise_).max()


@pytest.mark.parametrize("form", ["sqrt", "mpo", "downdate"])
def test_coefficients_and_deviations_are_those_of_least_squares(form, rng):
    a, b = rng.standard_normal((2, 2000))
    y = 3 + 0.8 * a - 0.5 * a * b + 0.2 * b**2 + 0.1 * rng.standard_normal(2000)
    model = tn.VolterraFilter(2, 1, form=form, noise=0.01, prior=100.0)
    found = terms_of(model.fit(pd.DataFrame({"a": a, "b": b}), y).equation())
    design = np.column_stack([a**0, a, a * b, b**2, b, a**2])
    fit, deviations = (
        np.linalg.lstsq(design, y)[0],
        np.diag(np.linalg.inv(design.T @ design)) ** 0.5,
    )
    assert list(found) == ["", "a[t]", "a[t] b[t]", "b[t]^2"]
    values, stds = np.transpose(list(found.values()))
    np.testing.assert_allclose(values, fit[:4], rtol=1e-3)
    np.testing.assert_allclose(stds, 0.1 * deviations[:4], rtol=0.05)


def test_a_branchs_coefficients_and_deviations_are_those_of_nonlinear_least_squares(rng):
    def plant(u, square, lag, constant, now, before):
        return square * (u + lag * np.roll(u, 1)) ** 2 + constant + now * u + before * np.roll(u, 1)

    u, truth = rng.uniform(-2, 2, 3000), [0.3, 0.5, 1.0, 0.7, -0.2]
    y = plant(u, *truth) + 0.05 * rng.standard_normal(3000)
    found = terms_of(tn.LowRankVolterra(2, 2, 0, 1, effort="quick").fit(u, y).equation(3))
    fit, covariance = curve_fit(plant, u, y, truth)
    for name, at in {"v^2": 0, "u[t-1]": 1, "": 2, "u[t]": 3}.items():  # the last u[t-1] is v's
        assert found[name][0] == pytest.approx(fit[at], rel=0.01)
        assert found[name][1] == pytest.approx(np.sqrt(covariance[at, at]), rel=0.3)


def test_exact_data_prints_its_own_equation():
    text = tn.VolterraFilter(3, 1, feedback=2).fit(*hammerstein(300)).equation()
    lines = [line.split("  ±")[0].strip() for line in text.splitlines()]
    assert lines[:4] == ["y[t] = 1.5 y[t-1]", "- 0.7 y[t-2]", "+ 1 u[t]", "+ 0.2 u[t]^2"]
    assert lines[4].startswith("4 of 20 terms")


def test_a_term_below_the_noise_is_kept_if_the_feedback_sums_it(rng):
    u, noise = rng.standard_normal((2, 2000))
    model = tn.LowRankVolterra(1, 1, 1, 0, integrate=True).fit(u, np.cumsum(u) + 3 * noise)
    text = model.equation()
    assert "u[t]" in terms_of(text)
    assert text.endswith("about 32 times larger.")  # the root of 1,000 samples


def test_a_constant_output_leaves_a_branch_empty(rng):
    model = tn.LowRankVolterra(2, 2, 1, 1, effort="quick").fit(
        rng.normal(size=200), np.full(200, 3)
    )
    assert model.equation().startswith("y[t] = 3 ")


def test_signals_far_from_zero_are_centred(rng):
    u = rng.standard_normal(300)
    model = tn.VolterraFilter(3, 2).fit(300 + u, u**3 + np.roll(u, 1) ** 2)
    assert set(terms_of(model.equation())) == {"(u[t] - 300)^3", "(u[t-1] - 300)^2"}


def test_orders_that_are_too_large_to_search_count_as_left_out(rng):
    u = rng.uniform(-1, 1, 300)
    model = tn.VolterraFilter(9, 20, scale=0.2, decay=0.5).fit(u, u + 0.5 * u**2)
    assert list(terms_of(model.equation(2))) == ["u[t]", "u[t]^2"]
    assert "2 of 10,015,005 terms" in model.equation(2)


def test_a_model_that_kept_few_samples_is_judged_on_drawn_rows():
    model = tn.VolterraFilter(2, 2).fit(*hammerstein(20, poles=[1.0]))
    assert model.equation().endswith("500 rows drawn at random.")
    with pytest.raises(ValueError, match="terms must be"):
        model.equation(0)
