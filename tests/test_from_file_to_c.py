"""The Python, the C and the commands of docs/from-file-to-c.md, as printed."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import tnkf_graph as tn
from tests.storage.compiled import COMPILER, STRICT, needs_compiler
from tests.support import assert_close
from tnkf_graph.cli import main

PAGE = (Path(__file__).parents[1] / "docs" / "from-file-to-c.md").read_text("utf-8")


def code(language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL))


@pytest.fixture(scope="module")
def names(tmp_path_factory):
    """What the page's Python defines. The tests run in the folder that it has written to."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("tank"))
        exec(code("python"), defined := {})
        yield defined


def test_the_model_reaches_the_noise_and_beats_a_linear_one(names):
    result = names["result"]
    assert result.rmse[0] < 0.012 < result.linear_free_run.rmse[0] / 3
    assert result.verdicts["level"].causes == ["white noise"]


@needs_compiler
def test_the_c_program_prints_the_models_step_response(names):
    Path("main.c").write_text(code("c"))
    subprocess.run([COMPILER, *STRICT, "main.c", "tank.c", "-lm", "-o", "tank"], check=True)
    printed = subprocess.run([Path("tank").resolve()], capture_output=True, check=True).stdout
    levels = np.array(printed.split(), float)
    assert_close(levels, names["model"].predict(np.full(40, 0.5))[:, 0], 1e-9)
    assert levels[-1] == pytest.approx(np.tanh(1), abs=0.01)


def test_the_commands_reach_the_same_model(names):
    assert [main(line.split()[1:]) for line in code("sh").splitlines()] == [0, 0, 0]
    u = names["u"]
    assert_close(tn.load("tank.tnkf").predict(u), names["model"].predict(u)["level"], 1e-6)
    assert "is good" in Path("tank.html").read_text("utf-8")
