"""Ordinary mistakes and odd sizes give a sound model, a warning or a clear error."""

import numpy as np
import pandas as pd
import pytest

import tnkf_graph as tn

SEARCHES = {
    "identify": lambda u, y: tn.identify(u, y, effort="quick"),
    "low-rank": lambda u, y: tn.LowRankVolterra(effort="quick").fit(u, y),
}


@pytest.mark.parametrize("search", SEARCHES.values(), ids=SEARCHES)
def test_a_record_given_as_one_row_is_refused(search, rng):
    with pytest.raises(ValueError, match=r"1 sample, of 30 input channels.*down the rows"):
        search(rng.standard_normal((1, 30)), rng.standard_normal((1, 30)))


def test_a_stream_may_begin_with_one_sample():
    model = tn.LowRankVolterra().partial_fit([0.5], [2.0])
    assert model.rows_seen_ == (1,)


def test_identify_mentions_an_output_that_never_changes(rng):
    u = rng.standard_normal(30)
    with pytest.warns(tn.DataWarning, match="'y' never changes"):
        model = tn.identify(u, np.full(30, 3.0), effort="quick")
    np.testing.assert_allclose(model.predict(u), 3)


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize("options", [{"memory": 10**6}, {"feedback": 10**12, "rank": 0}])
def test_a_low_rank_model_too_large_for_memory_is_refused(method, options, rng):
    model = tn.LowRankVolterra(**options)
    with pytest.raises(tn.MemoryLimitError, match="fewer inputs, or a lower memory, feedback or"):
        getattr(model, method)(*rng.standard_normal((2, 100)))


def test_a_model_finds_its_columns_in_a_wider_table(rng):
    log = pd.DataFrame(rng.standard_normal((40, 2)), columns=["pump", "valve"])
    log = log.assign(operator="A", level=log.pump - 2 * log.valve)
    model = tn.VolterraFilter(1, 1).fit(log[["valve", "pump"]], log.level)
    pd.testing.assert_series_equal(model.predict(log), model.predict(log[["valve", "pump"]]))
    assert model.score(log, log) > 0.99
