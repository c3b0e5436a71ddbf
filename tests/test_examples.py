"""Every example runs at a small size, and the code in the README and the docs runs as printed."""

import doctest
import re
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import tnkf_graph as tn

ROOT = Path(__file__).parents[1]
SCRIPTS = [path for path in sorted(ROOT.glob("examples/**/*.py")) if "--small" in path.read_text()]
NEED_A_USERS_FILES = {"files", "saved-models"}
PAGES = [
    page.relative_to(ROOT).as_posix()
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text("utf-8") and page.stem not in NEED_A_USERS_FILES
]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda s: s.stem)
def test_an_example_runs_and_reports(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if script.parent.name == "benchmarks":  # these share a harness
        monkeypatch.syspath_prepend(script.parent)
    script = Path(shutil.copy(script, tmp_path))
    monkeypatch.setattr(sys, "argv", [script.name, "--small"])
    runpy.run_path(str(script), run_name="__main__")
    for helper in ROOT.glob("examples/benchmarks/*.py"):  # see conftest.py
        sys.modules.pop(helper.stem, None)
    assert capsys.readouterr().out
    assert all(picture.stat().st_size > 1000 for picture in tmp_path.glob("*.png"))


@pytest.mark.parametrize("page", PAGES)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {})


def test_the_examples_in_docstrings_print_what_they_show():
    known = {"np": np, "tn": tn, **{name: getattr(tn, name) for name in tn.__all__}}
    modules = [module for name, module in sys.modules.items() if name.startswith("tnkf_graph.")]
    results = [doctest.testmod(module, extraglobs=known) for module in modules]
    assert sum(result.attempted for result in results) > 5
    assert not any(result.failed for result in results)


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in tn.__all__ if f"`{name}" not in reference] == []
