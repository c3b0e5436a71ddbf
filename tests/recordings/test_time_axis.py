import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tnkf_graph.errors import in_shell_words
from tnkf_graph.recordings.time_axis import Clock, Timed, align, seconds

N = 1000
K = np.arange(N)
VALUES = np.random.default_rng(0).normal(size=(N, 2))
seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)


def rng(seed=1):
    return np.random.default_rng(seed)


def mend(time, values=VALUES, **options):
    return align([Timed(np.asarray(time, float), values[: len(time)])], **options)


def printed(time, style):
    return np.array([float(format(t, style)) for t in time])


def with_gaps(kept):
    return np.where(np.isin(K, kept)[:, None], VALUES, np.nan)[kept.min() : kept.max() + 1]


def streamed(time, values, size, **options):
    clock, parts = None, []
    for at in range(0, len(time), size):
        parts.append(mend(time[at : at + size], values[at : at + size], after=clock, **options))
        clock = parts[-1].clock
    return np.vstack([part.values[0] for part in parts]), [n for p in parts for n in p.notes]


FAULTLESS = {
    "exact": (0.01 * K, 0.01),
    "epoch": (1.7e9 + 0.001 * K, 0.001),
    "uniform jitter": (K + rng().uniform(-0.3, 0.3, N), 1),
    "normal jitter": (K + rng().normal(0, 0.12, N), 1),
    "sleeping loop": (np.cumsum(0.1 + rng().exponential(0.004, N)), 0.104),
    "late stamps": (K + 0.9 * (rng().random(N) < 0.05), 1),
    "stall and catch up": (np.where((K > 500) & (K < 510), 509 + K * 1e-5, K), 1),
    "whole seconds": (K // 10, 0.1),
    "whole seconds, slowly": (K // 300, 1 / 300),
    "1024 Hz in ms": (printed(K / 1024, ".3f"), 1 / 1024),
    "800 Hz in ms": (printed(K / 800, ".3f"), 1 / 800),
    "60 Hz in hundredths": (printed(K / 60, ".2f"), 1 / 60),
    "300 Hz in ms": (printed(K / 300, ".3f"), 1 / 300),
    "400 Hz in ms": (printed(K / 400, ".3f"), 1 / 400),
    "three digits": (printed(K * 0.0023, ".3g"), 0.0023),
    "three digits about zero": (printed((K - 500) * 0.004, ".2e"), 0.004),
    "three digits, coarse at the end": (printed(K * 0.00125, ".3g"), 0.00125),
    "three digits, just coarse": (printed(K * 0.0125, ".3g"), 0.0125),
    "float32": ((4000 + K * 3e-4).astype(np.float32), 3e-4),
    "Windows clock": (np.floor(K * 0.02 * 64) / 64, 0.02),
    "months": (seconds(pd.date_range("1950", periods=N, freq="MS")), 2629800),
    "business days": (seconds(pd.bdate_range("2020", periods=N)), 86400),
}


@pytest.mark.parametrize("kind", FAULTLESS)
def test_jitter_and_coarse_times_are_no_fault(kind):
    time, period = FAULTLESS[kind]
    result = mend(time)
    assert result.notes == []
    assert_array_equal(result.values[0], VALUES)
    assert result.period == pytest.approx(period, rel=0.11 if "slowly" in kind else 0.01)


@pytest.mark.parametrize("kind", [kind for kind in FAULTLESS if "slowly" not in kind])
def test_a_hole_is_found_whatever_the_clock(kind):
    kept = np.r_[:200, 250:N]
    result = mend(FAULTLESS[kind][0][kept], VALUES[kept])
    assert len(result.notes) == 1
    assert "before row 200." in result.notes[0]
    assert abs(len(result.time) - N) <= 3


@seeded
@given(st.integers(0, 999), st.sampled_from([0.01, 0.1, 0.3]), st.sampled_from([0, 0.1]), st.data())
def test_lost_repeated_and_disordered_rows_are_mended(seed, loss, jitter, data):
    random = rng(seed)
    time = 0.05 * (K + random.uniform(-jitter, jitter, N))
    kept = K[random.random(N) > loss]
    rows = np.sort(np.r_[kept, random.choice(kept, data.draw(st.sampled_from([0, 3, 500])))])
    rows = data.draw(st.sampled_from([rows, rows[::-1], random.permutation(rows)]))
    result = mend(time[rows], VALUES[rows])
    assert_array_equal(result.values[0], with_gaps(kept))
    assert_array_equal(rows[result.rows[result.rows >= 0]], kept)
    assert result.period == pytest.approx(0.05, rel=0.01)


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        (np.r_[:20, 23:N], "Time skips 3 samples before row 20."),
        (K[K % 10 != 5], "Time skips 100 samples before rows 5, 14, 23 and 97 more."),
        (np.r_[:16, 15:N], "Left out row 16, for repeating an earlier time."),
        (np.repeat(K, 2), "Left out rows 1, 3, 5 and 997 more"),
        (np.r_[:600, 500:N], "Left out rows 600, 601, 602 and 97 more"),
        (np.r_[500:N, :500], "out of order at row 500"),
        (K[::-1], "runs backwards"),
    ],
)
def test_each_fault_is_told_with_its_rows(rows, note):
    result = mend(rows, VALUES[rows])
    assert note in " ".join(result.notes)
    assert_array_equal(result.values[0], with_gaps(rows))


def test_a_time_repeated_with_other_values_keeps_the_first():
    result = mend(np.r_[:16, 15:99])
    assert result.notes == ["Left out row 16, for repeating an earlier time with other values."]
    assert_array_equal(result.rows, np.r_[:16, 17:100])


def test_a_night_between_runs_takes_few_rows():
    result = mend(K * 1e-3 + 43200 * (K >= 500))
    assert len(result.time) == 2000
    assert "43,200,000 samples before row 500" in result.notes[0]
    assert (np.diff(result.time) > 0).all()


def test_runs_that_each_start_their_clock_are_not_interleaved():
    result = mend(K % 250)
    assert_array_equal(result.rows[result.rows >= 0], K)
    assert np.isnan(result.values[0][250]).all()
    assert "starts again at rows 250, 500, 750" in result.notes[0]


def test_a_row_without_a_time_keeps_its_place():
    result = mend(np.where(np.isin(K, [0, 7]), np.nan, K))
    assert_array_equal(result.time, K)
    assert "no time on rows 0, 7" in result.notes[0]


UNEVEN = {
    "random steps": np.cumsum(rng().uniform(0.5, 1.5, N)),
    "events": np.cumsum(rng().exponential(1, N)),
    "events in whole seconds": np.floor(np.cumsum(rng().exponential(1, N))),
    "a slower half": np.cumsum(np.where(K < 600, 1, 1.2)),
    "half the rate": np.cumsum(np.where(K < 600, 1, 2.0)),
    "a solver": np.cumsum(np.minimum(2.0 ** (K % 15), 64)) / 64,
}


@pytest.mark.parametrize("kind", UNEVEN)
def test_an_uneven_step_is_told_and_resampling_cures_it(kind):
    time = UNEVEN[kind]
    values = np.sin(time / 50)[:, None] + 1e-9 * VALUES
    result = mend(time, values)
    assert_array_equal(result.values[0], values)
    assert result.period is None
    assert "--resample" in in_shell_words(result.notes[0])
    for resample in (True, 0.7, "700ms"):
        result = mend(time, values, resample=resample)
        assert_allclose(np.diff(result.time), result.period if resample is True else 0.7)
        assert_allclose(result.values[0][:, 0], np.sin(result.time / 50), atol=0.005)


def test_resampling_leaves_even_data_and_does_not_bridge_holes():
    assert mend(K, resample=True).notes == []
    kept = np.r_[:100, 150:N]
    result = mend(kept, VALUES[kept], resample=2)
    assert_array_equal(result.values[0], with_gaps(kept)[::2])


@pytest.mark.parametrize("resample", [0, -1, "soon", np.inf])
def test_a_bad_period_is_refused(resample):
    with pytest.raises(ValueError, match="Set resample to a period"):
        mend(K, resample=resample)


@pytest.mark.parametrize("offset", [0, 0.3, 0.5])
def test_signals_are_matched_by_time(offset):
    u, y = Timed(K[:-5] * 1.0, VALUES[:-5, :1], "u"), Timed(K[5:] + offset, VALUES[5:, 1:], "y")
    result = align([u, y])
    assert_array_equal(result.values[0], u.values)
    shift = int(np.isnan(result.values[1]).sum())
    assert shift == 5 or (offset, shift) == (0.5, 6)
    assert_array_equal(result.values[1][shift:], y.values[: N - 5 - shift])
    assert "matched by time" in result.notes[0]


def test_a_slower_signal_has_gaps_unless_it_is_resampled():
    signals = [Timed(K * 1.0, VALUES, "u"), Timed(K[::3] * 1.0, K[::3, None], "y")]
    assert_array_equal(align(signals).values[1][:, 0], np.where(K % 3, np.nan, K))
    assert_allclose(align(signals, resample=True).values[1][:, 0], K)


def test_clocks_with_nothing_in_common_are_paired_in_order():
    result = align([Timed(K * 1.0, VALUES, "u"), Timed(K + 1e6, VALUES, "y")])
    assert_array_equal(result.values[1], VALUES)
    assert "paired in order" in result.notes[0]


@pytest.mark.parametrize("size", [1, 7, 100])
def test_a_stream_is_mended_as_the_whole_is(size):
    rows = np.r_[:30, 33:100, 105:200, 199:250, 240:300]
    values, notes = streamed(rows * 0.1, VALUES[rows], size)
    assert_array_equal(values, with_gaps(rows))
    assert any("skips" in note for note in notes)


@pytest.mark.parametrize("size", [1, 7, 100])
@pytest.mark.parametrize("kind", ["exact", "sleeping loop", "whole seconds", "300 Hz in ms"])
def test_a_faultless_stream_is_left_alone(kind, size):
    values, notes = streamed(FAULTLESS[kind][0][:300], VALUES[:300], size)
    assert notes == []
    assert_array_equal(values, VALUES[:300])


@pytest.mark.parametrize("size", [20, 50])
def test_a_stream_is_resampled_on_one_grid(size):
    time = UNEVEN["random steps"][:200]
    values, notes = streamed(time, time[:, None], size, resample=0.8)
    assert_allclose(np.diff(values[:, 0]), 0.8, atol=1e-3)
    assert len(notes) == 1


def test_a_last_time_and_a_period_are_enough_to_go_on():
    clock = Clock(9.0, 1.0)
    assert mend([10], after=clock).notes == []
    assert mend([13, 14], after=clock).rows.tolist() == [-1, -1, -1, 0, 1]
    assert mend(range(5, 12), after=clock).rows.tolist() == [5, 6]
    assert "starts again" in mend(range(5), after=clock).notes[0]
    assert mend(np.arange(9.5, 30, 0.5), after=clock).period == 0.5


@pytest.mark.parametrize(
    ("index", "step"),
    [
        (pd.date_range("2024-03-31", periods=5, freq="h", tz="Europe/Berlin"), 3600),
        (pd.date_range("2024", periods=5, freq="250ms"), 0.25),
        (pd.timedelta_range(0, periods=5, freq="2us"), 2e-6),
        (pd.period_range("2024-01-01", periods=5, freq="D"), 86400),
        (pd.RangeIndex(0, 10, 2), 2),
        (pd.Index([0.5, 1.0, 1.5]), 0.5),
    ],
)
def test_every_kind_of_index_gives_its_period(index, step):
    assert mend(seconds(index)).period == step


def test_labels_are_not_times():
    assert seconds(pd.Index(["a", "b"])) is None
    assert seconds(pd.MultiIndex.from_tuples([(0, 1), (0, 2)])) is None
