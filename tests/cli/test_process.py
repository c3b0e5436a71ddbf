"""What only a process of its own can show."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tnkf_graph as tn
from tests.cli.rig import FIXED, NAMES, after_compiling
from tests.storage.saved_models import members_of, npy_header, write_members

TNKF = [sys.executable, "-m", "tnkf_graph"]
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and signals")


def python(script, *arguments):
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=200)


@pytest.mark.parametrize("line", ["--help", "--version", "fit --help", "identify --help"])
def test_help_and_version_import_neither_numpy_nor_quimb(line):
    script = (
        "import sys; sys.modules.update(numpy=None, quimb=None, numba=None)\n"
        "from tnkf_graph.cli import main; main()"
    )
    result = python(script, *line.split())
    assert (result.returncode, result.stderr) == (0, "")
    assert "tnkf" in result.stdout


@linux
def test_absurd_sizes_are_refused_under_a_4_gb_cap(fitted):
    metadata, members = members_of("m")
    write_members(
        "huge", metadata, members | {"filter/groups/0/root.npy": npy_header((10**5,) * 2)}
    )
    np.save("long.npy", np.random.default_rng(0).standard_normal((200_000, 2)))
    fit = "fit long.npy --input 0 --output 1 --save n"
    lines = [
        f"{fit} --degree 30 --memory 50 --form mpo",
        f"{fit} --memory 150000",
        f"{fit} --memory 100 --budget 1000000",
        "inspect huge",
    ]
    script = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (4_096_000_000,) * 2)\n"
        "from tnkf_graph.cli import main; print([main(line.split()) for line in sys.argv[1:]])"
    )
    result = python(script, *lines)
    assert result.stdout == "[1, 1, 1, 1]\n"
    remedies = ["Use --form sqrt", "Lower the degree", "or the budget", "more memory"]
    for message, remedy in zip(after_compiling(result.stderr).splitlines(), remedies, strict=True):
        assert " would take " in message
        assert remedy in message
        assert message.endswith("the environment variable TNKF_MEMORY_LIMIT.")


@linux
def test_a_closed_pipe_ends_quietly(fitted):
    reading, writing = os.pipe()
    os.close(reading)
    command = [*TNKF, "predict", "m", "rig.csv"]
    result = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, timeout=200)
    os.close(writing)
    assert (result.returncode, after_compiling(result.stderr.decode())) == (141, "")


@linux
def test_sigterm_saves_a_stream_that_is_waiting_for_data():
    line = f"fit - {NAMES} {FIXED} --scale none --block 300 --checkpoint 1e-9 --save m"
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*TNKF, *line.split()], **pipes) as process:
        process.stdin.write(Path("rig.csv").read_text())
        process.stdin.flush()
        assert "Checkpoint" in next(filter(after_compiling, process.stderr))
        Path("m").unlink()
        process.terminate()
        assert process.wait(60) == 143
        assert (
            f"Stopped. Saved the first {tn.load('m').rows_seen_[0]} rows" in process.stderr.read()
        )


def test_compiling_is_announced_once_as_it_begins(capsys):
    import numba

    from tnkf_graph.cli.messages import announcing_compilation

    with announcing_compilation():
        assert not capsys.readouterr().err
        for _ in range(2):
            numba.njit("f8(f8)")(lambda x: x)
    assert capsys.readouterr().err.count("The first start compiles") == 1
