"""Imitations of what instruments and programs write. Each holds the same two signals."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tnkf_graph as tn
from tnkf_graph.cli import main
from tnkf_graph.recordings.reading import read_recording, stream_recording

FOLDER = Path(__file__).with_name("lab_files")
K = np.arange(60)
WHOLE = np.c_[np.sin(0.7 * K), np.cos(0.3 * K)].round(4)
GAPS = np.where(np.c_[K == 10, (K == 25) | (K == 26)], np.nan, WHOLE)
HOLES = np.where(np.isin(K, [20, 21, 22, 41])[:, None], np.nan, WHOLE)
RUNS = np.vstack([WHOLE[:30], np.full((100, 2), np.nan), WHOLE[30:]])
RELAY = np.c_[WHOLE[:, 0] > 0, WHOLE[:, 1]]
UY, TAGS = ("u", "y"), ("FIC101.OP", "TI102.PV")

# The columns, the values, the period, and a part of the notes. None stands for no notes at all.
FILES = {
    "time_regular.csv": (UY, WHOLE, 0.01, None),
    "time_rounded.csv": (UY, WHOLE, 2.5e-5, None),
    "time_dropped_rows.csv": (UY, HOLES, 0.01, "before lines 22, 40"),
    "time_stamps_dropped_rows.csv": (UY, HOLES, 1, "before lines 22, 40"),
    "time_duplicated_rows.csv": (UY, WHOLE, 0.01, "lines 18, 44"),
    "time_reversed.csv": (UY, WHOLE, 0.01, "backwards"),
    "ltspice_variable_step.txt": (("V(in)", "V(out)"), WHOLE, None, "from 1e-06"),
    "keysight_channels_2_3_4.csv": (("2", "3"), WHOLE, 1e-4, "line 2 as a row of units"),
    "keysight_channels_1_2.csv": (("1", "2"), WHOLE, 1e-4, "line 2 as a row of units"),
    "marker_overflow.csv": (UY, GAPS, 0.01, "9.91e+37 in 'y' on lines 27, 28"),
    "marker_minus_9999.csv": (UY, GAPS, 0.01, "-9999 in 'u' on line 12"),
    "numeric_header.csv": (("1", "2"), WHOLE, None, "names from line 1"),
    "numeric_header_with_index.csv": (("0", "1"), WHOLE, None, "names from line 1"),
    "packed.h5": (UY, GAPS, None, "Unpacked 'u'"),
    "packed_netcdf4.nc": (UY, GAPS, 0.01, "Unpacked 'u'"),
    "packed_netcdf3.nc": (UY, GAPS, 0.01, "Unpacked 'u'"),
    "fill_value_netcdf4.nc": (UY, GAPS, None, "'y' marks 2"),
    "octave_two_vectors.txt": (UY, WHOLE, None, None),
    "octave_two_matrices.txt": (("drive[1]", "response[1]"), WHOLE, None, None),
    "rigol_sequence.csv": (("CH1", "CH2"), WHOLE, 1e-4, "line 2 as a row of units"),
    "rigol_no_sequence.csv": (("CH1", "CH2"), WHOLE, 1e-4, "line 2 as a row of units"),
    "dspace_path_names.mat": (("drive", "response"), WHOLE, 0.01, None),
    "dspace_short_names.mat": (("drive", "response"), WHOLE, 0.01, None),
    "periods_3d_one_channel.mat": (UY, WHOLE, None, "end to end"),
    "periods_3d_one_channel.npz": (UY, WHOLE, None, "end to end"),
    "periods_3d_two_channels.mat": (("z[0]", "z[1]"), WHOLE, None, "end to end"),
    "periods_3d_two_channels.npz": (("z[0]", "z[1]"), WHOLE, None, "end to end"),
    "periods_realisations_4d.mat": (UY, RUNS, None, "gap between realisations"),
    "periods_realisations_4d.npz": (UY, RUNS, None, "gap between realisations"),
    "two_segments.tdms": (UY, WHOLE, 0.01, None),
    "scaled_integers.tdms": (UY, WHOLE, 0.01, None),
    "two_channels.sigmf-meta": ((0, 1), WHOLE, 0.01, None),
    "two_channels.sigmf-data": ((0, 1), WHOLE, 0.01, None),
    "complex.sigmf-meta": ((0, 1), WHOLE, 0.01, None),
    "complex.sigmf-data": ((0, 1), WHOLE, 0.01, None),
    "table.parquet": (UY, WHOLE, 0.01, None),
    "true_false.csv": (("relay", "y"), RELAY, 0.01, None),
    "true_false_upper.csv": (("relay", "y"), RELAY, 0.01, None),
    "r_write_table.txt": (UY, WHOLE, None, "name the rows"),
    "r_write_table_tabs.txt": (UY, WHOLE, None, "name the rows"),
    "historian_status_words.csv": (TAGS, GAPS, 60, "'I/O Timeout' on lines 27, 28"),
    "historian_long.csv": (TAGS, WHOLE, 60, "each tag"),
    "historian_long_by_tag.csv": (TAGS, WHOLE, 60, "each tag"),
    "compound.h5": (("log.u", "log.y"), WHOLE, 0.01, None),
    "labview_no_time_decimal_comma.lvm": ((1, 2), WHOLE, 0.01, "above the table"),
    "labview_time_column.lvm": ((1, 2), WHOLE, 0.01, "above the table"),
}


def test_every_file_has_a_case():
    assert {path.name for path in FOLDER.iterdir()} == set(FILES)


@pytest.mark.parametrize("name", FILES)
def test_a_lab_file_is_read_rightly(name):
    columns, values, period, note = FILES[name]
    recording = read_recording(FOLDER / name, *columns)
    tolerance = 1e-7 if "sigmf" in name else 1e-12
    assert_allclose(np.c_[recording.u, recording.y], values, rtol=0, atol=tolerance)
    assert recording.period == (period and pytest.approx(period, rel=0.02))
    said = " ".join(recording.notes)
    assert note in said if note else not said
    assert "lacking" not in said
    if not name.startswith(("dspace_path", "complex", "two_channels")):
        names = UY if "labview" in name else columns
        assert (*recording.input_names, *recording.output_names) == names


@pytest.mark.parametrize("name", ["rigol_sequence.csv", "r_write_table_tabs.txt", "packed.h5"])
def test_a_pipe_may_bring_it_a_line_at_a_time(name):
    class Lines(io.BytesIO):
        read1 = io.BytesIO.readline

    columns, values, *_ = FILES[name]
    chunks = stream_recording(Lines((FOLDER / name).read_bytes()), columns)
    assert_allclose(np.vstack([chunk.u for chunk in chunks]), values, atol=1e-12)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("lab") / "identity"
    settings = {"degree": 1, "memory": 1, "scale": 1.0, "decay": 1.0, "prior": 10.0, "noise": 1e-6}
    tn.save(tn.VolterraFilter(**settings).fit(WHOLE[:, 0], WHOLE[:, 0]), path)
    return str(path)


@pytest.mark.parametrize("name", FILES)
def test_the_command_line_reads_it_too(name, model, tmp_path, capsys):
    (inputs, outputs), values, _, note = FILES[name]
    flags = ["--input", str(inputs), "--output", str(outputs), "--write", str(tmp_path / "p.csv")]
    assert main(["predict", model, str(FOLDER / name), *flags]) == 0
    assert (note or "") in capsys.readouterr().err
    table = pd.read_csv(tmp_path / "p.csv").dropna(subset=["y_predicted", "y_measured"])
    assert_allclose(table[["y_predicted", "y_measured"]], pd.DataFrame(values).dropna(), atol=1e-4)


@pytest.mark.parametrize(
    ("name", "columns", "options"),
    [
        ("rigol_sequence.csv", ("CH1", "CH2"), {"rows": "1:"}),
        ("rigol_no_sequence.csv", (0, 1), {"rows": "1:61"}),
        ("numeric_header.csv", (1, 2), {"rows": "1:"}),
        ("numeric_header.csv", ("1", "2"), {"header": 1}),
        ("keysight_channels_2_3_4.csv", ("2", "3"), {"header": 1}),
        ("keysight_channels_2_3_4.csv", ("1", "2"), {}),
        ("keysight_channels_2_3_4.csv", (1, 2), {}),
        ("r_write_table.txt", (1, 2), {}),
        ("r_write_table_tabs.txt", (1, 2), {}),
        ("labview_no_time_decimal_comma.lvm", UY, {"header": 23}),
        ("labview_no_time_decimal_comma.lvm", UY, {}),
        ("two_segments.tdms", ("run/u", "run.y"), {}),
        ("compound.h5", UY, {}),
        ("octave_two_matrices.txt", (1, 3), {"time": "drive[0]"}),
        ("dspace_path_names.mat", ('"Model Root"/"drive"/"Out1"', "response/Out1"), {}),
    ],
)
def test_other_ways_of_asking_give_the_same(name, columns, options):
    recording = read_recording(FOLDER / name, *columns, **options)
    assert_allclose(np.c_[recording.u, recording.y], WHOLE, atol=1e-12)
