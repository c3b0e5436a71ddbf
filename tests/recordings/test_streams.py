import io
import itertools
import os
import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tnkf_graph.recordings.reading import read_recording, stream_recording


class Pipe:
    """Gives one piece for each read, and counts them."""

    def __init__(self, pieces):
        self.pieces, self.given = iter(pieces), 0

    def read(self, size):
        self.given += 1
        return next(self.pieces, b"")


def test_a_live_pipe_yields_each_row_before_the_next_is_written():
    source, sink = os.pipe()
    os.set_blocking(source, False)  # a reader that waited for more would fail, and not hang
    with open(source, "rb") as stream, open(sink, "wb", buffering=0) as logger:
        chunks = stream_recording(stream, "u", "y")
        logger.write(b"Logger 2\nu;y\n")
        for sample in range(3):
            logger.write(b"%d,5;7\n" % sample)
            chunk = next(chunks)
            assert (chunk.u.tolist(), chunk.y.tolist()) == ([[sample + 0.5]], [[7]])
            assert len(chunk.notes) == (sample == 0)


def test_a_slow_preamble_is_not_taken_for_data():
    lines = [b"Rate,1000\n", b"Gain,2\n", b"Channels,2\n", b"u,y\n", b"1,2\n", b"3,4\n"]
    pipe = Pipe(lines)
    assert next(stream_recording(pipe, [1])).u.tolist() == [[2]]
    assert pipe.given == 5


def test_an_endless_stream_ends_with_its_rows():
    pipe = Pipe(b"%d,0.5\n" % sample for sample in itertools.count())
    chunks = list(stream_recording(pipe, [0], [1], rows="5:8"))
    assert_array_equal(np.vstack([chunk.u for chunk in chunks]), [[5], [6], [7]])
    assert pipe.given == 8


def test_an_endless_stream_reports_an_unknown_column():
    pipe = Pipe(itertools.chain([b"u,y\n"], itertools.repeat(b"1,2\n")))
    with pytest.raises(ValueError, match="standard input: There is no column 'v'"):
        next(stream_recording(pipe, "v"))


def test_memory_does_not_grow_with_the_stream():
    def peak(blocks):
        tracemalloc.start()
        pipe = Pipe(itertools.repeat(b"1.5,2.5\n" * 500, blocks))
        assert sum(len(chunk.u) for chunk in stream_recording(pipe, "0,1")) == 500 * blocks
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(60) < 1.3 * peak(6)


def test_a_stream_refuses_rows_that_it_does_not_have():
    with pytest.raises(ValueError, match="beyond the data, which has 1 row"):
        list(stream_recording(io.BytesIO(b"u\n1\n"), "u", rows=":2"))
    with pytest.raises(ValueError, match="counts from the end"):
        stream_recording(io.BytesIO(b"u\n1\n"), "u", rows="-1:")


def test_notes_after_the_last_row_come_in_an_empty_chunk():
    first, last = stream_recording(io.BytesIO(b"u\n1\n\n"), "u")
    assert (first.u.shape, last.u.shape) == ((1, 1), (0, 1))
    assert last.notes == ["standard input: Left out empty line 3 at the end."]


def test_a_binary_format_arrives_as_one_chunk():
    file = io.BytesIO()
    np.save(file, np.arange(5.0))
    (chunk,) = stream_recording(io.BytesIO(file.getvalue()), 0, rows="3:")
    assert chunk.u.tolist() == [[3], [4]]


def test_a_dash_reads_all_of_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"u\n1\n2\n3\n")))
    assert read_recording("-", "u", rows="-2:").u.tolist() == [[2], [3]]
