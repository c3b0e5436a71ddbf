import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tnkf_graph as tn
from tests.cli.rig import FIXED, NAMES
from tests.support import assert_close
from tnkf_graph.cli.messages import one_line

FIT = f"fit rig.csv {NAMES} {FIXED}"


def test_the_demo_nears_the_noise_and_shows_bonds_and_a_picture(tnkf):
    out = tnkf("demo").out
    errors = re.search(r"^RMSE +(.*)", out, re.MULTILINE)[1].split(", ")
    assert [0.018 < float(error) < 0.03 for error in errors] == [True, True]
    assert out.startswith("identify")
    assert re.search(r"covariance bonds +\[\d+, \d+\]", out)
    assert Path("tnkf-demo.png").read_bytes().startswith(b"\x89PNG")


def test_inspect_describes_whatever_was_saved(tnkf, fitted):
    assert re.search(r"rows seen +200", tnkf("inspect m").out)
    tn.save(tn.KalmanFilter([4, 4]), "kf")
    assert "16 (4^2)" in tnkf("inspect kf").out
    assert "holds a KalmanFilter" in tnkf("predict kf rig.csv", 1).err
    tn.save(tn.VolterraFilter(memory=77), "new")
    assert re.search(r"memory +77", tnkf("inspect new").out)
    assert "run `tnkf fit` with --resume" in tnkf("predict new rig.csv", 1).err


def test_inspect_writes_a_report(tnkf, fitted):
    assert not tnkf("inspect m --html report.html").out
    assert "<h2>Kernels</h2>" in Path("report.html").read_text()


def test_export_writes_and_lists_the_chosen_variables(tnkf, fitted):
    out = tnkf("export m k.npz --orders 0,2 --no-cores --covariance").out
    assert re.search(r"kernel_2 +6 x 6 x 2", out)
    chosen = {name for name in np.load("k.npz") if "kernel" in name or "core" in name}
    assert chosen == {"kernel_0", "kernel_2", "covariance_core_0", "covariance_core_1"}


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("fitt", 2, "invalid choice"),
        ("identify rig.csv --input a --save n", 2, "required: --output"),
        (f"identify rig.csv {NAMES} --save n --effort huge", 2, "invalid choice"),
        (f"identify rig.csv {NAMES} --save n --html n", 1, "--html would overwrite n"),
        ("predict m rig.csv --ahead 1", 1, "--ahead needs measured outputs"),
        ("fit rig.csv --input a", 2, "required: --output, --save"),
        (f"{FIT} --save n --deg 2", 2, "unrecognized arguments"),
        (f"{FIT} --save n --degree 2,x", 2, "--degree: 'x' is not a whole number"),
        (f"{FIT} --save n --noise -1e-3", 2, "--noise: '-1e-3' is not a number of at least 0"),
        (f"{FIT} --save n --scale 0", 2, "not auto, none or a gain"),
        (f"{FIT} --save n --jobs 0", 2, "not a number of processes"),
        (f"{FIT} --save n --new-record", 2, "need --resume"),
        (f"{FIT} --save n --decay 2", 1, "--decay must be above 0 and at most 1"),
        (f"{FIT} --save n --tol 2", 1, "--tol is a relative error"),
        (f"{FIT} --save n --noise 1,2,3", 1, "--noise must be a variance"),
        (f"{FIT} --save n --rows 5:900", 1, "--rows 5:900 reaches beyond"),
        (f"{FIT} --save n --delimiter ab", 1, "Set --delimiter to comma"),
        (f"{FIT} --save n --input q", 1, "There is no column 'q'. The columns are 0 'a'"),
        (f"{FIT} --save n --memory 1000000000", 1, "shorten the memory"),
        (f"{FIT} --save n --rows -900:", 1, "--rows -900: reaches beyond"),
        (f"{FIT} --save n --degree 1000000", 1, "The degree can be at most"),
        (f"{FIT} --save n rig.csv --output-file rig.csv", 1, "one value for each FILE"),
        (f"{FIT} --save n - -", 1, "only once"),
        (f"{FIT} --save ./rig.csv", 1, "--save would overwrite ./rig.csv"),
        (f"{FIT} --save absent/n", 1, "does not exist"),
        (f"{FIT} --save -", 1, "--save needs the name of a file"),
        (f"fit absent.csv {NAMES} --save n", 1, "Cannot open absent.csv"),
        ("fit rig.csv --resume absent", 1, "Cannot open absent"),
        ("fit rig.csv --resume m --memory 9 --form mpo", 1, "--memory, --form cannot change"),
        ("fit rig.csv --resume m --skip 301", 1, "passes the 300 rows"),
        ("predict rig.csv m", 1, "rig.csv is not a saved model"),
        ("predict m rig.csv --input a", 1, "takes 2 for --input ('a', 'b'), and the file gave 1"),
        ("predict m rig.csv --warmup 5", 1, "Name them with --output"),
        ("predict m rig.csv --output y,z --warmup 300", 1, "leaves none of the 300 samples"),
        ("predict m rig.csv --write m", 1, "--write would overwrite m"),
        ("predict m rig.csv --write - --json", 1, "both need standard output"),
        ("predict m rig.csv --plot p.jpeg", 1, "ends in .png, .svg or .pdf"),
        ("export m k.csv", 1, "End the name with .npz or .mat"),
        ("export m k.mat --orders 3", 1, "no kernel of order 3"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_no_file(tnkf, fitted, folder, line, status, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    result = tnkf(line, status)
    assert message in result.err
    assert (result.out, result.err.count("\n")) == ("", 1)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_the_librarys_warnings_are_sentences_with_flags(tnkf):
    err = tnkf(f"{FIT} --form downdate --max-bond 2 --save m").err
    assert re.search(r"^tnkf: warning: Rounding \w to --max-bond 2 .* meet --tol\.$", err, re.M)


def test_the_users_words_do_not_become_flags(tnkf):
    err = tnkf("fit max_bond.csv --input u --output y --save m", 1).err
    assert "Cannot open max_bond.csv" in err


def test_a_name_cannot_steer_the_terminal():
    assert one_line("a\x1b[2J\r\n  b") == "a\\x1b[2J b"


@pytest.mark.parametrize("command", ["demo", "identify", "fit", "predict", "inspect", "export"])
def test_every_flag_is_documented(tnkf, command):
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    flags = set(re.findall(r"--[a-z][a-z-]+", tnkf(f"{command} --help").out))
    assert len(flags) > 1
    assert flags - set(re.findall(r"--[a-z][a-z-]+", manual)) == set()


def test_every_command_takes_a_low_rank_model(tnkf):
    table = pd.read_csv("rig.csv")
    u, y = table[["a", "b"]], table["y"]
    model = tn.LowRankVolterra(3, 3, 0, rank=3, effort="quick").fit(u[:200], y[:200])
    tn.save(model, "m")
    assert re.search(r"^low-rank, rank 3.* [\d.]+ +chosen$", tnkf("inspect m").out, re.M)
    predicted = json.loads(tnkf("predict m rig.csv --rows :200 --json").out)["prediction"]
    assert_close(predicted[0], model.predict(u[:200]))
    assert "filters_0" in tnkf("export m m.npz").out
    assert "takes no --form" in tnkf("fit rig.csv --resume m --form mpo", 1).err
    tnkf("fit rig.csv --resume m --rows 200: --drift 1e-6")
    model.set_params(drift=1e-6).partial_fit(u[200:], y[200:])
    assert_close(tn.load("m").kernel(2), model.kernel(2), 1e-7)
