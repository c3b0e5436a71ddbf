import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tnkf_graph as tn
from tests.cli.rig import FIXED, NAMES, signals, write_rig
from tests.support import assert_close
from tnkf_graph.cli.scores import scores

U, Y = signals()


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.mark.parametrize(("flag", "warmup"), [("", 2), ("--warmup 20", 20), ("--warmup 0", 0)])
def test_the_scores_follow_their_definitions_after_the_warm_up(tnkf, flag, warmup):
    tnkf(f"fit rig.csv {NAMES} {FIXED} --feedback 1 --rows :200 --save m")
    y = Y.copy()
    y[250, 0] = np.nan
    write_rig("gap.csv", U, y)
    result = strict_json(tnkf(f"predict m gap.csv {NAMES} --rows 200: {flag} --json").out)
    y = y[200:]
    mean, std = tn.load("m").predict(U[200:], y[:warmup], return_std=True)
    errors, std, y = (mean - y)[warmup:], std[warmup:], y[warmup:]
    assert result["scored"] == [99 - warmup, 100 - warmup]
    assert_close(result["rmse"], np.sqrt(np.nanmean(errors**2, axis=0)))
    assert_close(result["coverage_95"], (abs(errors) < 1.959964 * std).sum(0) / result["scored"])
    assert_close(result["nmse_db"], 10 * np.log10(np.nansum(errors**2) / np.nansum(y**2)))


def test_scores_that_do_not_exist_are_null(tnkf, fitted):
    write_rig("dead.csv", U, np.column_stack([np.zeros(300), np.full(300, np.nan)]))
    result = strict_json(tnkf(f"predict m dead.csv {NAMES} --json").out)
    assert (result["rmse"][1], result["coverage_95"][1], result["nmse_db"]) == (None, None, None)
    assert "NMSE                 none" in tnkf(f"predict m dead.csv {NAMES}").out


def test_scores_neither_overflow_nor_reach_minus_infinity():
    huge = np.full((4, 1), 1e200)
    assert scores(2 * huge, huge, huge)["rmse"] == [pytest.approx(1e200)]
    assert scores(huge, huge, huge)["nmse_db"] is None


def test_without_outputs_the_predictions_are_the_result(tnkf, fitted):
    u = U.copy()
    u[50, 0] = np.nan
    write_rig("gap.csv", u, Y)
    with pytest.warns(tn.DataWarning, match="3 of the predictions"):
        mean, std = tn.load("m").predict(u, return_std=True)
    result = tnkf("predict m gap.csv")
    assert "tnkf: warning: 3 of the predictions are NaN" in result.err
    table = pd.read_csv(io.StringIO(result.out))
    assert_close(table[["y_predicted", "z_predicted"]], mean)
    assert_close(table[["y_std", "z_std"]], std)
    as_json = strict_json(tnkf("predict m gap.csv --json").out)
    assert as_json["rmse"] is None
    assert_close(np.array(as_json["prediction"], float).T, mean)


def test_write_and_plot_leave_standard_output_to_the_scores(tnkf, fitted):
    out = tnkf(f"predict m rig.csv {NAMES} --rows 200: --write p.csv --plot p.png --json").out
    assert strict_json(out)["samples"] == 100
    table = pd.read_csv("p.csv")
    assert list(table["row"]) == list(range(200, 300))
    assert_close(table[["y_measured", "z_measured"]], Y[200:])
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    piped = tnkf(f"predict m rig.csv {NAMES} --rows 200: --write -")
    assert piped.out.encode() == Path("p.csv").read_bytes()
    assert "RMSE" in piped.err


def test_columns_match_by_the_models_names_or_else_in_order(tnkf, fitted):
    expected = tnkf(f"predict m rig.csv {NAMES} --json").out
    swapped = tnkf("predict m rig.csv --input b,a --output z,y --json")
    assert "put in the model's order" in swapped.err
    assert swapped.out == expected
    np.save("rig.npy", np.hstack([U, Y]))
    with open("rig.npy", "rb") as file:
        assert tnkf("predict m - --input 0,1 --output 2,3 --json", stdin=file).out == expected
    assert tnkf("predict m rig.csv --output-file rig.csv --json").out == expected


def test_a_free_run_that_blows_up_says_where_in_the_file(tnkf):
    tnkf(f"fit rig.csv {NAMES} {FIXED} --feedback 2 --save m")
    write_rig("wild.csv", np.vstack([U[:150], 1e4 * U[150:]]), Y)
    result = tnkf(f"predict m wild.csv {NAMES} --rows 100: --json", 1)
    assert "blew up at sample 50" in result.err
    assert "row 150 of the file" in result.err
    assert not result.out


def test_the_verdict_is_printed_and_opens_the_report_and_names_a_missing_column(tnkf):
    tnkf(f"fit rig.csv --input a --output z {FIXED} --rows :150 --save m")
    line = "predict m rig.csv --output z --rows 150: --candidates b"
    out = tnkf(f"{line} --html p.html").out
    assert re.search(r"^z +linear +one step +[\d.]+ ", out, re.M)
    assert "'b', which is a missing input" in out
    page = Path("p.html").read_text(encoding="utf-8")
    assert page.index("is poor: in a free run") < page.index("The fit of z") < page.index("Summary")
    result = strict_json(tnkf(f"{line} --json").out)
    assert result["verdicts"][0]["findings"][0]["cause"] == "missing input"
    assert result["free_run"]["rmse"] == result["rmse"]


def test_ahead_scores_and_writes_predictions_from_measured_outputs(tnkf):
    tnkf(f"fit rig.csv {NAMES} {FIXED} --feedback 2 --rows :200 --save m")
    result = strict_json(tnkf(f"predict m rig.csv {NAMES} --ahead 2 --write p.csv --json").out)
    expected = tn.load("m").predict_ahead(U, Y, 2)
    assert_close(pd.read_csv("p.csv")[["y_predicted", "z_predicted"]], expected)
    assert_close(result["rmse"], np.sqrt(np.mean((expected - Y)[2:] ** 2, axis=0)))


def test_ahead_tells_of_a_gap_once(tnkf, fitted):
    u = U.copy()
    u[50, 0] = np.nan
    write_rig("gap.csv", u, Y)
    assert tnkf(f"predict m gap.csv {NAMES} --ahead 2").err.count("touch a gap") == 1
