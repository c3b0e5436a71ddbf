"""`validate` on complex data."""

import numpy as np
import pytest

import tnkf_graph as tn
from tests.volterra.baseband.amplifier import amplified, modulated, record, small, white

U, Y = record(2000, seed=7)
SUPPLY = np.convolve(np.random.default_rng(3).standard_normal(2003), np.ones(4) / 2, "valid")
FAULTS = {
    "leakage": 0.02j,
    "weights": 0.05j * U,
    "image": 0.04 * U.conj(),
    "drift": 0.1j * amplified(U) * np.linspace(-1, 1, 2000),
    "memory": 0.04j * np.roll(U, 30),
    "delay": 0.04 * np.roll(U, -9),
    "nonlinearity": 0.05 * U * np.cos(6 * np.abs(U)),
    "missing input": 0.04 * U * SUPPLY,
}


@pytest.fixture(scope="module")
def model():
    return small().fit(*record(2500))


def test_the_scores_are_those_of_the_complex_error(model):
    judged, predicted = tn.validate(model, U, Y), model.predict(U)[2:]
    assert judged.rmse == pytest.approx([np.sqrt(np.mean(np.abs(predicted - Y[2:]) ** 2))])
    assert judged.nmse_db == pytest.approx([tn.nmse(predicted, Y[2:])])
    assert judged.coverage_95 == pytest.approx([0.95], abs=0.02)
    assert judged.linear_free_run.rmse > 5 * judged.rmse
    assert (judged.verdicts["y"].grade, judged.verdicts["y"].causes) == ("good", ["white noise"])
    for _, values, bounds in (judged.autocorrelation["y"], judged.cross_correlation["y"]["u"]):
        assert 0.2 < np.mean(values / bounds) < 0.6
    assert judged.to_dataframe().shape == (4, 4)


def test_each_output_is_held_to_its_own_error_in_training():
    u, y = record(2500)
    model = small().fit(u, np.c_[y, 100 * y])
    noisier = [record(2000, seed=7, noise=times * 0.005)[1] for times in (1.6, 3)]
    verdicts = tn.validate(model, U, np.c_[noisier[1], 100 * noisier[0]]).verdicts
    assert "3.0 times that on held-out" in dict(verdicts["y0"].findings)["worse than in training"]
    assert "worse than in training" not in verdicts["y1"].causes


def test_a_poor_fit_names_the_output_once_and_no_feedback():
    with pytest.warns(tn.PoorFitWarning, match=r"is \d+% for 'y'\. Try.* memory or a delay"):
        small().fit(U, white(np.random.default_rng(0), 2000))


def test_the_leakage_is_predicted_and_shown(model):
    u = np.convolve(U, np.blackman(12), "same")
    u *= 0.45 / u.std()
    judged = tn.validate(model, u, amplified(u))
    ratios = judged.acpr(0.3)["y"]
    assert ratios["measured"] == pytest.approx(tn.acpr(amplified(u)[2:], 0.3))
    assert ratios["predicted"] == pytest.approx(ratios["measured"], abs=1)
    assert "ACPR" in str(judged)
    assert [len(axis.lines) for axis in judged.plot().axes] == [3, 2, 2]


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_named(model, cause):
    others = {"candidates": SUPPLY} if cause in ("missing input", "drift") else {}
    assert tn.validate(model, U, Y + FAULTS[cause], **others).verdicts["y"].causes[0] == cause


def test_the_conjugate_as_a_further_input_learns_an_image():
    def both(u):
        return np.c_[u, u.conj()]

    u, y = record(1000)
    model = tn.VolterraFilter(3, 2, scale=0.3, decay=0.6).fit(both(u), y + 0.04 * u.conj())
    assert tn.validate(model, both(U), Y + FAULTS["image"]).rmse < 0.006


def test_short_and_several_records_with_gaps(model):
    assert "too short" in tn.validate(model, U[:12], Y[:12]).verdicts["y"].causes
    assert "<img" in tn.validate(model, U[:12], Y[:12])._repr_html_()
    y = np.where(np.arange(2000) % 300, Y, np.nan)
    judged = tn.validate(model, [U, 0.9 * modulated(9)], [y, 0.9 * modulated(9)], warmup=9)
    assert judged.free_run.samples.tolist() == [1991 - 6]
    assert judged.verdicts["y"].causes == ["white noise"]


def test_a_complex_prediction_is_plotted_part_by_part(model):
    axes = tn.plot_prediction(*model.predict(U[:50], return_std=True), Y[:50], "out").axes
    assert [axis.get_ylabel() for axis in axes] == ["out.real", "out.imag"]
    assert axes[1].lines[0].get_ydata() == pytest.approx(Y[:50].imag)
