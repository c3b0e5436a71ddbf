import json
import re
import signal
from pathlib import Path

import pytest

import tnkf_graph as tn
from tnkf_graph.progress import Bar

LINE = "identify rig.csv --input a,b --output y --rows :200 --effort quick --save m"


def test_identify_saves_a_good_model_and_shows_what_it_tried(tnkf):
    out = tnkf(f"{LINE} --html m.html --jobs 1 --no-screen").out
    model = tn.load("m")
    assert (model.screen, model.n_jobs, model.rows_seen_) == (False, 1, (200,))
    assert re.search(r"^linear, .* [\d.]+$", out, re.M)
    assert len(re.findall(r" chosen$", out, re.M)) == 1
    assert "'y' is good: on held-out training data" in out
    page = Path("m.html").read_text(encoding="utf-8")
    assert page.index("is good: on held-out") < page.index("The fit of y") < page.index("Summary")
    result = json.loads(tnkf("predict m rig.csv --output y --rows 200: --json").out)
    assert result["rmse"][0] < 0.05


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_the_best_model_so_far(tnkf, monkeypatch, number):
    monkeypatch.setattr(Bar, "show", lambda *shown: signal.raise_signal(number))
    assert "Saved the best model so far to m" in tnkf(LINE, 128 + number).err
    assert tn.load("m").input_names_ == ["a", "b"]


def test_ctrl_c_before_any_model_changes_no_file(tnkf, monkeypatch):
    monkeypatch.setattr("tnkf_graph.cli.data.read", lambda *a: signal.raise_signal(signal.SIGINT))
    Path("m").write_text("earlier")
    assert "No file was changed" in tnkf(LINE, 130).err
    assert Path("m").read_text() == "earlier"
