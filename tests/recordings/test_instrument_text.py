import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tnkf_graph.recordings.reading import read_recording
from tnkf_graph.recordings.tables import plain_rows, table

NAN = np.nan
VALUES = np.random.default_rng(0).normal(size=(30, 2)).round(4)


@pytest.fixture
def read(tmp_path):
    def read(text, inputs="u,y", **options):
        path = tmp_path / "data.txt"
        path.write_bytes(text.encode())
        return read_recording(path, inputs, **options)

    return read


def rows(style, first=0, last=30):
    return "".join(
        style.format(k=k, n=k + 1, u=u, y=y) + "\n"
        for k, (u, y) in list(enumerate(VALUES))[first:last]
    )


def column(values):
    return "u\n" + "".join(f"{value}\n" for value in values)


LVM = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\n***End_of_Header***\t\n"
SEGMENT = (
    "\t\nChannels\t2\t\t\nDelta_X\t0.5\t0.5\t\n***End_of_Header***\t\t\t\nX_Value\tu\ty\tComment\n"
)
INSTRUMENTS = {
    "Keysight, with maths": (
        "x-axis,1,3,F1\nsecond,Volt,Volt,Volt\n" + rows("{k},{u},{y},0"),
        "1,3",
        1,
    ),
    "Keysight, spaced out": ("x-axis,2,3\n\nsecond,Volt,Volt\n" + rows("{k},{u},{y}"), "2,3", 1),
    "R, trailing tabs": ("u\ty\t\n" + rows("{n}\t{u}\t{y}\t"), "u,y", None),
    "Keysight, no units": ("x-axis,2,4\n" + rows("{k},{u},{y}"), "2,4", 1),
    "Rigol DS1000E": ("X,CH1,CH2,\nSecond,Volt,Volt,\n" + rows("{k}e-3,{u},{y},"), "CH1,CH2", 1e-3),
    "Rigol DS2000": (
        "X,CH1,CH2,Start,Increment\nSequence,VOLT,VOLT,-1,2e-6\n" + rows("{k},{u},{y}"),
        "1,2",
        2e-6,
    ),
    "Rigol MSO5000": ("CH1(V),CH2(V),t0 = -5e-3s, tInc = 2e-6,\n" + rows("{u},{y},,"), "0,1", 2e-6),
    "Tektronix": (
        "Model,MSO54\nSample Interval,1\n\nTIME,CH1,CH2\n" + rows("{k},{u},{y}"),
        "CH1,CH2",
        1,
    ),
    "PicoScope": ("Time,Channel A,Channel B\n(ms),(V),(V)\n\n" + rows("{k},{u},{y}"), "1,2", 1e-3),
    "LabVIEW, segments": (
        LVM + SEGMENT + rows("\t{u}\t{y}", 0, 9) + SEGMENT + rows("\t{u}\t{y}", 9),
        "u,y",
        0.5,
    ),
    "LabVIEW, commas": ((LVM + SEGMENT + rows("\t{u}\t{y}")).replace("\t", ","), "u,y", 0.5),
    "R, named rows": ('"u" "y"\n' + rows('"run {k}" {u} {y}'), "u,y", None),
    "R, no quotes": ("u y\n" + rows("{n} {u} {y}"), "u,y", None),
    "R, commas": ('"u","y"\n' + rows('"{n}",{u},{y}'), "u,y", None),
    "R, commas and no quotes": ("u,y\n" + rows("{n},{u},{y}"), "u,y", None),
    "Campbell": ("TOA5,CR1000\nt,u,y\ns,mV,Deg C\n,Avg,Smp\n" + rows("{k},{u},{y}"), "u,y", 1),
    "wavelengths": ("450,520\n" + rows("{u},{y}"), "450,520", None),
    "long, numbered tags": ("time,channel,value\n" + rows("{k},1,{u}\n{k},2,{y}"), "1,2", 1),
    "long, tags like dates": (
        "time,tag,value\n" + rows("{k},10-FIC-101,{u}\n{k},20-TI-102,{y}"),
        "10-FIC-101,20-TI-102",
        1,
    ),
    "long, counted": ("n,id,v\n" + rows("{k},u,{u}\n{k},y,{y}"), "u,y", 1),
    "long, no time": ("tag,value\n" + rows("u,{u}\ny,{y}"), "u,y", None),
    "R, write.csv": ('"","u","y"\n' + rows('"{n}",{u},{y}'), "u,y", None),
    "numbered channels": ("101,102,103\n" + rows("{u:.5f},{y:.5f},0.0"), "101,102", None),
    "long, with a quality": (
        "Tag;Time;Value;Quality\n" + rows("u;{k};{u};192\ny;{k};{y};192\nmode;{k};auto;0"),
        "u,y",
        1,
    ),
    "long, several fields": (
        "time,sensor,a,b\n" + rows("{k},one,{u},0\n{k},two,0,{y}"),
        "one.a,two.b",
        1,
    ),
    "long, no header": (rows("10:00:{k:02},u,{u}\n10:00:{k:02},y,{y}"), "u,y", 1),
    "long, tags far down": (
        "name,t,value\n" + 20 * rows("x,{k},0") + rows("u,{k},{u}\ny,{k}.1,{y}"),
        "u,y",
        1,
    ),
}


@pytest.mark.parametrize("kind", INSTRUMENTS)
def test_what_instruments_write_is_read(read, kind):
    text, columns, period = INSTRUMENTS[kind]
    recording = read(text, columns)
    assert_array_equal(recording.u, VALUES)
    assert recording.period == period


def test_the_values_of_a_long_table_are_not_mixed_in_silence(read):
    text = "time,tag,value\n" + rows("{k},u,{u}\n{k},y,{y}")
    assert "ask for them by name: 'u', 'y'" in read(text, "value").notes[0]
    with pytest.raises(ValueError, match=r"no column 'v'. The columns are 0 'u', 1 'y'"):
        read(text, "v")


def test_a_long_table_may_hold_switches_and_status_words(read):
    text = "t,tag,value\n0,u,on\n0,y,2.5\n1,u,off\n1,y,Bad\n2,u,on\n2,y,Off\n3,y,4\n3,u,0x\n"
    assert_array_equal(read(text).u, [[1, 2.5], [0, NAN], [1, NAN], [NAN, 4]])


def test_a_first_row_of_0_and_1_may_be_data(read):
    assert read("0,1\n" + rows("{u:g},{y:g}"), [0, 1]).u[0].tolist() == [0, 1]


def test_octave_text_of_any_numeric_type(read):
    text = (
        "# Created by Octave 9.1.0\n# name: s\n# type: string\n# elements: 1\n# length: 2\nhi\n\n\n"
        "# name: t\n# type: double_range\n# base, limit, increment\n0 0.2 0.1\n\n\n"
        "# name: log\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 2\n"
        "# name: a\n# type: int16 matrix\n# ndims: 2\n 3 2\n 1\n 2\n 3\n 4\n 5\n 6\n\n\n"
        "# name: z\n# type: complex matrix\n# rows: 1\n# columns: 3\n (1,2) (3,4) (5,6)\n\n\n"
        "# name: y\n# type: matrix\n# rows: 3\n# columns: 1\n 1\n NA\n 3\n"
    )
    recording = read(text, "log.a[1],log.z.imag,y")
    assert_array_equal(recording.u, [[4, 2, 1], [5, 4, NAN], [6, 6, 3]])
    assert recording.period == 0.1


@pytest.mark.parametrize(
    "marker",
    [-999, -9999.9, -999.25, 9999, 9.9e37, 1e30, -3.4028235e38, "Comm Fail", "OVLD", "---"],
)
def test_a_well_known_marker_is_a_gap(read, marker):
    recording = read(column([1.5, marker, 2, 3, marker]), "u")
    assert_array_equal(recording.u[:, 0], [1.5, NAN, 2, 3, NAN])
    assert "lines 3, 6 as missing" in recording.notes[0]


@pytest.mark.parametrize(
    "values",
    [[-1200, -999, 40], [0, 9999, 0], [-999, 999, -999], [9997, 9998, 9999], [1e21, 3e22, 2e20]],
)
def test_a_true_reading_that_looks_like_a_marker_stays(read, values):
    recording = read(column(values), "u")
    assert (recording.u[:, 0].tolist(), recording.notes) == (values, [])


@pytest.mark.parametrize("marker", [-32768, 3276.7, 999, "-1.#IND", "Bad_Timeout", "Unit Down"])
def test_among_many_fractions_rarer_markers_are_gaps_too(read, marker):
    assert_array_equal(read(column([*VALUES[:, 0], marker]), "u").u[:, 0], [*VALUES[:, 0], NAN])


def test_a_doubtful_marker_stays_with_a_note(read):
    recording = read(column([5, -32768, 70]), "u")
    assert recording.u[1, 0] == -32768
    assert "set missing to it" in recording.notes[0]


@pytest.mark.parametrize("missing", ["-1,ERR,inf", [-1, "err", np.inf]])
def test_missing_names_more_markers_or_none(read, missing):
    recording = read(column([2, -1.0, "ERR", 3, "-inf", -9999]), "u", missing=missing)
    assert_array_equal(recording.u[:, 0], [2, NAN, NAN, 3, NAN, NAN])
    assert read(column([1, 2, -9999]), "u", missing=False).u[2, 0] == -9999


def test_a_switch_is_0_or_1_but_off_among_readings_is_not(read):
    assert_array_equal(read("u,y\nOn,true\nOFF,\n").u, [[1, 1], [0, NAN]])
    with pytest.raises(ValueError, match=r"Line 3.*'Off' is not a number.*set missing"):
        read("u,y\n2.5,1\nOff,2\n")


@pytest.mark.parametrize("pair", ["I+jQ", "i + jq", "1+j2", ["I+jQ"]])
def test_two_columns_pair_into_a_complex_channel(read, pair):
    recording = read("Capture\nn,I,Q\n" + rows("{k},{u},{y}"), pair)
    assert_array_equal(recording.u[:, 0], VALUES @ [1, 1j])
    assert recording.input_names == ["I+jQ"]


SPOILERS = [
    *("", "\n", ",,\n", "# 1,2,3\n", "Total,1,2\n", "x,1\n", "x,1,2,3\n", "x,,NA\n", "x,1,inf\n"),
    *('"x\ny",1,2\n', "x,1_0,2\n", "x,Bad,2\n", "x,0x10,2\n", "x,1d2,+2\n", "x,nan(7),2\n"),
    *("x,1e-30,True\n", "x,1\nx,1,2,3\n", "%x,1,2\n", "mean,1,2\n"),
]


@pytest.mark.parametrize("dialect", [",.", ";,", " .", "\t."])
def test_pandas_gives_what_the_careful_parser_gives(read, monkeypatch, dialect):
    def outcome(text, least):
        monkeypatch.setattr(table, "_BULK", least)
        try:
            recording = read(text)
        except ValueError as error:
            return str(error)
        return recording.u.tobytes(), recording.notes

    def counted(*arguments):
        results.append(plain_rows.clean_columns(*arguments))
        return results[-1]

    results = []
    monkeypatch.setattr(table, "clean_columns", counted)
    monkeypatch.setattr("tnkf_graph.recordings.tables.decoding._BLOCK", 300)
    monkeypatch.setattr("tnkf_graph.recordings.reading._FILE_BLOCK", 1000)
    monkeypatch.setattr("tnkf_graph.recordings.tables.opening.HEAD_ROWS", 5)
    body = "".join(f"x,{u!r},{y!r}\n" for u, y in np.r_[VALUES / 7, VALUES, VALUES].tolist())
    for spoiler in SPOILERS:
        text = f"n,u,y\n{body}{spoiler}{body}".translate(str.maketrans(",.", dialect))
        assert outcome(text, 0) == outcome(text, 10**9), spoiler
    assert any(results)


@pytest.mark.parametrize(
    ("style", "period"),
    [
        ("%Y-%m-%d %H:%M:%S", 600),
        ("%Y-%m-%dT%H:%M:%S.%f+05:30", 0.25),
        ("%d/%m/%Y,%H:%M:%S", 601),
        ("%m/%d/%Y %I:%M %p", 60),
        ("%H:%M:%S.%f", 7.5),
        ("%M:%S.%f        ", 0.5),
    ],
)
def test_dates_go_on_where_pandas_takes_over(read, style, period):
    dates = pd.date_range("2024-02-01", periods=15_000, freq=f"{period}s").strftime(style)
    lines = [f"{date.replace(' 0', ' ')},{at}\n" for at, date in enumerate(dates) if at != 14_000]
    recording = read("date," * style.count(",") + "time,u\n" + "".join(lines), "u")
    assert (len(recording.u), recording.period) == (15_000, period)
    assert "1 sample before line 14002" in recording.notes[0]
