"""The commands on complex signals."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tnkf_graph as tn
from tests.volterra.baseband.amplifier import record

U, Y = record(500)


def test_pairs_of_columns_are_identified_predicted_and_reported(tnkf):
    pd.DataFrame({"I": U.real, "Q": U.imag, "a": Y.real, "b": Y.imag}).to_csv("pa.csv", index=False)
    told = tnkf("identify pa.csv --input I+jQ --output a+jb --effort quick --save m --html m.html")
    assert "The model of 'a+jb' is good" in told.out
    assert "complex baseband" in Path("m.html").read_text("utf-8")

    result = json.loads(tnkf("predict m pa.csv --output a+jb --write out.csv --json").out)
    table, expected = pd.read_csv("out.csv"), tn.load("m").predict(U)
    rows = slice(result["warmup"], result["warmup"] + result["scored"][0])
    written = table["a+jb_predicted_real"] + 1j * table["a+jb_predicted_imag"]
    assert written.to_numpy()[rows] == pytest.approx(expected[rows])
    assert result["nmse_db"] == pytest.approx(tn.nmse(expected[rows], Y[rows]))


def test_complex_arrays_are_fitted_and_predicted_as_pairs(tnkf):
    np.savez("pa.npz", x=U, y=Y)
    tnkf("fit pa.npz --input x --output y --degree 2 --memory 3 --delay -1 --save m")
    (pairs,) = json.loads(tnkf("predict m pa.npz --json").out)["prediction"]
    assert np.array(pairs) @ [1, 1j] == pytest.approx(tn.load("m").predict(U))
