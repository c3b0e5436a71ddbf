import io
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tnkf_graph.recordings.reading import read_recording, stream_recording

seeded = settings(max_examples=250, derandomize=True, deadline=None, database=None)
NAMES = ["u", "Pump", "Höhe", "y_2", "T°", "flow"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@dataclass
class Sheet:
    above: list
    cells: list
    values: np.ndarray
    columns: list
    offset: int
    delimiter: str
    suffix: str
    newline: str
    encoding: str

    def saved(self):
        lines = self.above + [self.delimiter.join(row) + self.suffix for row in self.cells]
        return (self.newline.join(lines) + self.newline).encode(self.encoding)


@st.composite
def sheets(draw):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    delimiter = pick(",", ", ", ";", "\t", "|", " ", "   ")
    spaced = not delimiter.strip(" ")
    width, length = draw(st.integers(1, 4)), draw(st.integers(3, 12))
    named, timed, quote = draw(st.booleans()), draw(st.booleans()), pick("", "", '"')
    single = width + timed == 1
    # Without a name above it, a single column of 1,5 cannot be told from two columns.
    by_name = named and draw(st.booleans())
    comma = (quote or "," not in delimiter) and (by_name or not single) and draw(st.booleans())
    style, gap = pick("{!r}", "{:.17e}", "{:+.17E}"), pick("NaN", "NA", "NaN" if spaced else "")

    rng = np.random.default_rng(draw(st.integers(0, 999)))
    values = rng.normal(size=(length, width)) * 10.0 ** rng.integers(-6, 6)
    values[1:-1][rng.random((length - 2, width)) < pick(0, 0.3)] = np.nan

    def cell(value):
        text = gap if np.isnan(value) else style.format(value)
        return quote + (text.replace(".", ",") if comma else text) + quote

    stamp = pick("2024-03-01T10:00:{:02}", "10:00:{:02}", "{}")
    cells = [
        [stamp.format(at)] * timed + [cell(value) for value in row]
        for at, row in enumerate(values.tolist())
    ]
    names = draw(st.permutations(NAMES))[:width]
    suffix = "" if single else pick("", delimiter)
    above = pick([], ["Bench test of the pump"], ["# run 7, gain 2.5", "# second try", ""])
    if named:
        case = pick(str, str.upper, lambda name: f" {name} ")
        heading = [quote + case(name) + quote for name in ["time"] * timed + names]
        above = [*above, delimiter.join(heading) + suffix]
        if draw(st.booleans()):
            units = ["s"] * timed + [pick("V", "[m]", "°C", "m/s", "-") for _ in names]
            above.append(delimiter.join(units) + suffix)
    columns = names if by_name else [at + timed for at in range(width)]
    newline, encoding = pick("\n", "\r\n", "\r"), pick(*ENCODINGS)
    return Sheet(above, cells, values, columns, timed, delimiter, suffix, newline, encoding)


class Trickle(io.RawIOBase):
    def __init__(self, data, size):
        self.source, self.size = io.BytesIO(data), size

    def read(self, size):
        return self.source.read(self.size)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("dialects") / "table.txt"


@seeded
@given(sheets())
def test_a_table_in_any_dialect_reads_back_exactly(path, sheet):
    path.write_bytes(sheet.saved())
    assert_array_equal(read_recording(path, sheet.columns).u, sheet.values)


@seeded
@given(sheets(), st.sampled_from([1, 7, 64, 4096]))
def test_a_stream_gives_the_same_however_its_bytes_arrive(sheet, size):
    chunks = stream_recording(Trickle(sheet.saved(), size), sheet.columns)
    assert_array_equal(np.vstack([chunk.u for chunk in chunks]), sheet.values)


@seeded
@given(sheets(), st.data())
def test_a_spoilt_cell_is_reported_on_its_line(path, sheet, data):
    row = data.draw(st.integers(0, len(sheet.cells) - 1))
    column = data.draw(st.integers(0, sheet.values.shape[1] - 1))
    sheet.cells[row][sheet.offset + column] = "1.2x"
    path.write_bytes(sheet.saved())
    with pytest.raises(ValueError, match=rf"Line {len(sheet.above) + row + 1}\b.*1\.2x"):
        read_recording(path, sheet.columns)


@seeded
@given(st.text('01.,;\t "#-eu\n\n\r', max_size=40), st.sampled_from(["0", "u", "0,1"]))
def test_any_text_gives_finite_rows_or_a_message_that_names_the_file(path, text, columns):
    path.write_text(text)
    message = str(path)
    try:
        values = read_recording(path, columns).u
        assert 0 < len(values) <= len(text.splitlines())
        assert not np.isinf(values).any()
    except ValueError as error:
        message = str(error)
    assert message.startswith(str(path))
    assert message == str(path) or message.endswith((".", ".)"))
