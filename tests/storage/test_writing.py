import csv
import errno
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from tnkf_graph.recordings.reading import read_recording
from tnkf_graph.storage.atomic import atomic_write
from tnkf_graph.storage.csv_writer import write_csv

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and permissions")
NAMES = ["u", "y std", "=1+1", "-x", "1", "# n", "Höhe, m", "'q'", "V", "nan", "[a]", 'a"b']


@pytest.fixture
def target(tmp_path):
    (tmp_path / "model").write_bytes(b"old")
    return tmp_path / "model"


def write(path, error=None):
    with atomic_write(path) as file:
        file.write(b"new")
        if error:
            raise error


def test_the_file_changes_only_when_the_block_ends(target):
    with atomic_write(target) as file:
        file.write(b"new")
        file.flush()
        assert target.read_bytes() == b"old"
    assert target.read_bytes() == b"new"
    assert list(target.parent.iterdir()) == [target]


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (OSError(errno.ENOSPC, "No space left"), "Cannot write .*model: No space left.*intact"),
        (KeyboardInterrupt("stop"), "stop"),
    ],
)
def test_a_failure_leaves_the_earlier_file_and_nothing_else(target, error, message):
    with pytest.raises(type(error), match=message):
        write(target, error)
    assert target.read_bytes() == b"old"
    assert list(target.parent.iterdir()) == [target]


def test_a_process_that_dies_while_writing_leaves_the_earlier_file(target):
    script = (
        "import os, sys; from tnkf_graph.storage.atomic import atomic_write\n"
        "with atomic_write(sys.argv[1]) as file: file.write(b'new'); file.flush(); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script, target]).returncode == 9
    assert target.read_bytes() == b"old"


@posix
def test_links_and_permissions_survive(target):
    link, fresh, usual = (target.with_name(name) for name in ("link", "fresh", "usual"))
    link.symlink_to(target)
    target.chmod(0o640)
    write(link)
    assert link.is_symlink()
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == (b"new", 0o640)
    write(fresh)
    usual.touch()
    assert fresh.stat().st_mode == usual.stat().st_mode


@posix
def test_a_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write(pipe)
        assert reader.read() == b"new"


def test_a_place_that_cannot_hold_the_file_is_explained(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"folder .*absent does not exist"):
        write(tmp_path / "absent" / "model")
    with pytest.raises(IsADirectoryError, match="it is a folder"):
        write(tmp_path)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(allow_infinity=False)),
    st.permutations(NAMES),
)
def test_a_written_table_reads_back_exactly(tmp_path_factory, values, names):
    path, names = tmp_path_factory.getbasetemp() / "written.csv", names[: values.shape[1]]
    write_csv(path, names, values)
    for columns in (names, range(len(names))):
        recording = read_recording(path, columns, missing=False)
        assert_array_equal(recording.u, values)
        assert recording.input_names == names


def test_text_cannot_run_as_a_formula_and_numbers_stay_numbers(target):
    texts = ["=A1", "+1", " -2", "@SUM(A1)", "\t=A1", "a;=A1", "plain"]
    write_csv(target, ["=x", "n", "y"], [texts, range(-3, 4), [np.nan] + [-0.1] * 6])
    with open(target, newline="") as file:
        labels, counts, values = zip(*csv.reader(file), strict=True)
    assert labels == ("'=x", "'=A1", "'+1", "' -2", "'@SUM(A1)", "'\t'=A1", "a;'=A1", "plain")
    assert (counts[1], values[1:3]) == ("-3", ("", "-0.1"))


@pytest.mark.parametrize(
    ("names", "columns", "message"),
    [
        (["a"], [[1], [2]], "one name for each"),
        (["a", "b"], [[1], [2, 3]], "one length"),
        (["a"], [[[1], [2]]], "must be a vector"),
        (["a"], [[np.inf]], "infinite"),
    ],
)
def test_bad_columns_are_refused_before_anything_is_written(target, names, columns, message):
    with pytest.raises(ValueError, match=message):
        write_csv(target, names, columns)
    assert target.read_bytes() == b"old"
