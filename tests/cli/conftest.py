import io
import sys
from types import SimpleNamespace

import pytest

from tests.cli.rig import FIXED, NAMES, after_compiling, signals, write_rig
from tnkf_graph.cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Every test runs in a folder of its own, which holds rig.csv."""
    monkeypatch.chdir(tmp_path)
    write_rig("rig.csv", *signals())
    return tmp_path


@pytest.fixture
def tnkf(capsys, monkeypatch):
    """Runs a command line in this process, and checks its exit status."""

    def run(line, status=0, stdin=None):
        if stdin is not None:
            monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(stdin))
        try:
            actual = main(line.split() if isinstance(line, str) else line)
        except SystemExit as stop:
            actual = stop.code
        out, err = capsys.readouterr()
        assert actual == status, err
        assert all(line.startswith("tnkf: ") for line in err.splitlines())
        return SimpleNamespace(out=out, err=after_compiling(err))

    return run


@pytest.fixture
def fitted(tnkf):
    tnkf(f"fit rig.csv {NAMES} {FIXED} --rows :200 --save m")
