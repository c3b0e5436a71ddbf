import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tnkf_graph as tn
from tnkf_graph.cli import main
from tnkf_graph.recordings.reading import read_recording, stream_recording

K = np.arange(80)
KEPT = np.r_[:20, 23:80]
VALUES = np.random.default_rng(0).normal(size=(80, 2)).round(4)
HOLES = np.where(np.isin(K, KEPT)[:, None], VALUES, np.nan)
FIXED = "--degree 1 --memory 3 --scale 1 --decay 1 --prior 1 --noise 0.1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(times, rows=KEPT, heading="time", path="log.csv"):
    lines = [f"{times[row]},{VALUES[row, 0]},{VALUES[row, 1]}\n" for row in rows]
    with open(path, "w", encoding="utf-8") as file:
        file.writelines([f"{heading},u,y\n", *lines])
    return path


def stamps(style, step="1s", start="2024-01-31 23:59:30"):
    return pd.date_range(start, periods=80, freq=step, tz="CET").strftime(style)


@pytest.mark.parametrize(
    ("heading", "times", "period"),
    [
        ("t", K / 8, 0.125),
        ("Time (ms)", 20 * K, 0.02),
        ("time_us", 20 * K, 2e-5),
        ("T [min]", K, 60),
        ("ElapsedTime", K, 1),
        ("Zeit/s", K, 1),
        ("Time - Plot 0", K, 1),
        ("epoch_ms", K, 1e-3),
        ("micros", (1000 * K - 40_500) % 2**32, 1e-3),
        ("time", 2000 * K % 2**16, 2000),
        ("timestamp", stamps("%Y%m%d%H%M", "30min"), 1800),
        ("time", stamps("%I:%M:%S", "min", "2024-01-01 12:10"), 60),
        ("when", stamps("%Y-%m-%d %H:%M", "10min", "2024-03-30 18:00"), 600),
        ("when", stamps("%Y-%m-%d %H:%M", "h", "2024-10-25"), 3600),
        ("timestamp", 1_700_000_000_000 + 50 * K, 0.05),
        ("Time", stamps("%H%M%S", start="2024-01-01 08:59:30"), 1),
        ("when", stamps("%Y-%m-%dT%H:%M:%S.%fZ", "10ms"), 0.01),
        ("when", stamps("%Y-%m-%d %H:%M:%S+01:00"), 1),
        ("when", stamps("%d.%m.%Y %H:%M:%S"), 1),
        ("when", stamps("%d/%m/%Y %H:%M", "h", "2024-02-01"), 3600),
        ("when", stamps("%m/%d/%Y %H:%M", "h", "2024-02-01"), 3600),
        ("when", stamps("%m/%d/%y %I:%M:%S %p"), 1),
        ("when", stamps("%Y/%m/%d %H:%M:%S:%f", "100ms"), 0.1),
        ("when", stamps("%d-%b-%y %H:%M:%S"), 1),
        ("Time", stamps("%a %b %d %H:%M:%S %Y"), 1),
        ("Time", stamps("%a %b %d %H:%M:%S %Y", "h", "2023-12-30"), 3600),
        ("Date", stamps("%d/%m/%Y", "D"), 86400),
        ("Date", stamps("%Y-%m-%d", "B"), 86400),
        ("Date,Time", stamps("%d/%m/%Y,%H:%M:%S"), 1),
        ("clock", stamps("%H:%M:%S"), 1),
        ("clock", stamps("%H:%M", "min"), 60),
        ("clock", stamps("%M:%S.%f", "500ms"), 0.5),
        ("time", pd.timedelta_range(0, periods=80, freq="h").astype(str), 3600),
    ],
)
def test_time_is_found_however_it_is_written(heading, times, period):
    recording = read_recording(write(times, heading=heading), "u,y")
    assert_array_equal(recording.u, HOLES)
    assert recording.period == pytest.approx(period)
    assert recording.notes == ["log.csv: Time skips 3 samples before line 22. Gaps were put in."]
    assert read_recording(write(times, K, heading), "u,y").notes == []


@pytest.mark.parametrize("heading", ["T", "T°", "T_min", "Temp", "rise time", "dt", "x"])
def test_other_quantities_are_not_taken_for_time_but_a_broken_count_is_noted(heading):
    for values, rows in ((K, K), (VALUES[:, 0], KEPT)):
        assert read_recording(write(values, rows, heading), "u,y").notes == []
    recording = read_recording(write(K, heading=heading), "u,y")
    assert (len(recording.u), recording.time) == (77, None)
    assert "may count the samples" in recording.notes[0]
    assert "at line 22." in recording.notes[0]
    assert_array_equal(read_recording("log.csv", "u,y", time=0).u, HOLES)


def test_the_seconds_of_a_clock_and_a_step_between_two_ticks_are_no_fault():
    hands = [f"{k // 60},{k % 60}" for k in K]
    for times, heading in ((hands, "minute,second"), ((K / 88).round(2), "time")):
        recording = read_recording(write(times, K, heading), "u,y")
        assert (len(recording.u), recording.notes) == (80, [])


@pytest.mark.parametrize("seed", range(5))
def test_jitter_that_rounding_makes_into_whole_steps_is_no_fault(seed):
    times = (1.07 * K + np.random.default_rng(seed).uniform(-0.1, 0.1, 80)).round()
    assert read_recording(write(times, K), "u,y").notes == []
    assert read_recording(write(times, KEPT), "u,y").notes != []


def test_a_column_called_time_that_is_no_clock_changes_nothing():
    recording = read_recording(write(VALUES[:, 0], K), "u,y")
    assert_array_equal(recording.u, VALUES)
    assert "too irregular" in recording.notes[0]


@pytest.mark.parametrize("off", [False, "none"])
def test_the_check_can_be_turned_off(off):
    recording = read_recording(write(K), "u,y", time=off)
    assert_array_equal(recording.u, VALUES[KEPT])
    assert (recording.time, recording.period, recording.notes) == (None, None, [])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "clock"}, "no column 'clock'"),
        ({"time": "x"}, "no times in 'x'"),
        ({"resample": True}, "needs a column of time"),
        ({"resample": True, "time": False}, "needs the time"),
    ],
)
def test_a_time_that_cannot_be_had_is_explained(options, message):
    with pytest.raises(ValueError, match=message):
        read_recording(write(["a"] * 80, heading="x"), "u", **options)


def test_rows_are_those_of_the_file():
    recording = read_recording(write(K, KEPT[::-1]), "u,y", rows="50:")
    assert_array_equal(recording.u, HOLES[:30])
    assert recording.rows.tolist() == [*range(76, 56, -1), -1, -1, -1, *range(56, 49, -1)]


def test_a_spacing_row_is_no_sample_where_time_shows_that_none_is_lost():
    with open("log.csv", "w") as file:
        file.write("t,u\n0,1\n1,2\n2,3\n,\n3,4\n,\n5,6\n6,7\n")
    assert_array_equal(read_recording("log.csv", "u").u[:, 0], [1, 2, 3, 4, np.nan, 6, 7])


def test_two_files_are_matched_by_time():
    write(K, K[:-9], path="u.csv"), write(K, K[5:], path="y.csv")
    recording = read_recording("u.csv", "u", "y", output_file="y.csv")
    assert_array_equal(recording.y[:, 0], np.where(K < 5, np.nan, VALUES[:, 1])[:-9])
    assert "matched by time" in recording.notes[0]


def test_stepped_ltspice_runs_are_kept_apart_and_resampled():
    time = np.cumsum(np.minimum(2.0 ** (K % 10), 64)) * 1e-6
    with open("sim.txt", "w", encoding="utf-16-le") as file:
        file.write("time\tV(in)\tV(out)\n")
        for gain in (1, 2):
            file.write(f"Step Information: R={gain}K  (Run: {gain}/2)\n")
            file.writelines(f"{t:.15e}\t{t:e}\t{gain * t:e}\n" for t in time)
    recording = read_recording("sim.txt", "V(in)", "V(out)", resample="50us")
    gains = (recording.y / recording.u)[:, 0]
    assert_allclose(gains, np.r_[np.ones(52), np.full(100, np.nan), np.full(52, 2)], rtol=1e-5)
    assert "starts again at line 84" in " ".join(recording.notes)
    assert len(read_recording("sim.txt", 1, 2, rows="1:81").u) == 80


def test_a_pipe_is_mended_across_its_chunks():
    class Lines(io.BytesIO):
        read1 = io.BytesIO.readline

    with open(write(stamps("%H:%M:%S"), np.r_[:20, 23:41, 40:80]), "rb") as file:
        chunks = list(stream_recording(Lines(file.read()), "u,y"))
    assert_array_equal(np.vstack([chunk.u for chunk in chunks]), HOLES)
    notes = " ".join(note for chunk in chunks for note in chunk.notes)
    assert "before line 22" in notes
    assert "Left out line 40" in notes


def test_predictions_name_the_rows_of_the_file(capsys):
    assert main(f"fit {write(K, KEPT[::-1])} --input u --output y --save m {FIXED}".split()) == 0
    assert main(["predict", "m", "log.csv", "--write", "p.csv"]) == 0
    table = pd.read_csv("p.csv")
    assert table["row"].tolist() == list(range(76, -1, -1))
    assert table["time"].tolist() == KEPT.tolist()
    assert main(["predict", "m", "--resample", "log.csv", "--write", "p.csv"]) == 0
    assert main(["predict", "m", "log.csv", "--time", "none", "--write", "p.csv"]) == 0
    assert pd.read_csv("p.csv")["row"].tolist() == list(range(77))


def test_a_fit_resumes_from_a_count_of_mended_samples():
    fit = f"fit {write(K)} --input u --output y {FIXED} --save"
    assert main(f"{fit} whole".split()) == main(f"{fit} part --rows :40".split()) == 0
    assert list(tn.load("part").rows_seen_) == [43]
    assert main(["fit", "log.csv", "--resume", "part", "--skip", "43"]) == 0
    whole, part = tn.load("whole"), tn.load("part")
    assert list(part.rows_seen_) == list(whole.rows_seen_)
    assert_allclose(part.predict(VALUES[:, 0]), whole.predict(VALUES[:, 0]), atol=0.15)


def test_notes_and_errors_show_flags_on_the_command_line(capsys):
    write(np.cumsum(1 + K % 7))
    assert main(f"fit log.csv --input u --output y --save m {FIXED}".split()) == 0
    assert "Use --resample to" in capsys.readouterr().err
    assert main(["predict", "m", "log.csv", "--rows", "0:500"]) == 1
    assert "log.csv: --rows 0:500 reaches" in capsys.readouterr().err
