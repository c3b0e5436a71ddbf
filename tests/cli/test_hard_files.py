"""The records that trip identification tools, through the command line."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import tnkf_graph as tn
from tests.volterra.records import error, henon, plant, sound, unstable_loop

MODEL = "--input u --output y --degree 2 --memory 3 --scale 0.3 --decay 0.9 --save m"


def write(u, y, rows=slice(None), step=0.5):
    table = pd.DataFrame({"time": step * np.arange(len(u)), "u": u, "y": y})
    table.iloc[rows].to_csv("log.csv", index=False)


def piped():
    with open("log.csv", "rb") as file:
        return io.BytesIO(file.read())


@pytest.mark.parametrize("source", ["log.csv", "-"])
def test_an_error_is_named_by_its_row_in_the_file(tnkf, source):
    u, y = sound()
    y[640] = 250.0
    write(u, y, np.r_[:300, 310:2000])
    said = tnkf(f"fit {source} {MODEL} --rows 100:", stdin=piped()).err
    assert "'y' at row 630 (such as 250). --no-screen keeps" in said
    assert tn.load("m").period_ == 0.5
    assert error(tn.load("m")) < 0.01
    assert "gross" not in tnkf(f"fit {source} {MODEL} --no-screen", stdin=piped()).err
    assert error(tn.load("m")) > 0.05


def test_newest_first_and_then_a_larger_input_at_another_rate(tnkf):
    u, y = sound()
    write(u, y, slice(None, None, -1))
    assert "backwards" in tnkf(f"fit log.csv {MODEL}").err
    assert error(tn.load("m")) < 0.01
    write(5 * u, y, step=2)
    said = tnkf("predict m log.csv --output y --plot p.png").err
    assert "Use --resample 0.5" in said
    assert "'u' leaves its range" in said


def test_a_quiet_start_in_a_pipe(tnkf, rng):
    u = np.r_[1e-4 * rng.standard_normal(3000), rng.standard_normal(2500)]
    write(u, plant(u) + 1e-3 * rng.standard_normal(5500))
    assert "innovations" not in tnkf(f"fit - {MODEL}", stdin=piped()).err
    assert error(tn.load("m")) < 1e-3


@pytest.mark.parametrize("source", ["log.csv", "-"])
def test_no_input(tnkf, source):
    write(np.zeros(800), henon())
    settings = "--degree 2 --feedback 2 --scale none --decay 1 --prior 1 --noise 1e-4"
    tnkf(f"fit {source} --output y {settings} --save m", stdin=piped())
    tnkf("fit log.csv --resume m --new-record")
    assert tn.load("m").kernel(2)[0, 0] == pytest.approx(-1.4, abs=0.02)
    assert json.loads(tnkf("predict m log.csv --rows :7 --json").out)["rmse"][0] < 0.03
    tnkf("inspect m --html m.html")
    tnkf("export m m.npz")


def test_identify_takes_a_log_with_holes_and_a_marker(tnkf):
    u, y = sound(600, noise=0.01)
    y[340] = 250.0
    write(u, y, np.r_[:200, 210:600])
    said = tnkf("identify log.csv --input u --output y --effort quick --save m").err
    assert "'y' at row 330 " in said
    assert "skips 10 samples" in said
    assert error(tn.load("m")) < 0.01


def test_an_unstable_plant_points_to_short_horizons(tnkf):
    write(*unstable_loop())
    said = tnkf("fit log.csv --input u --output y --degree 1 --memory 2 --feedback 1 --save m").err
    assert "--ahead 1" in said
    assert json.loads(tnkf("predict m log.csv --output y --ahead 1 --json").out)["rmse"][0] < 0.11
