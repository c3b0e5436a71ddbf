import tracemalloc

import numpy as np
import opt_einsum
import pytest
import quimb.tensor as qtn

import tnkf_graph as tn
from tests.support import FORMS, assert_close
from tests.views.scenes import AWKWARD_NAME, equations_of, tangle, used_filter
from tnkf_graph.networks.layout import layout_of
from tnkf_graph.networks.paths import STRATEGIES, path_info
from tnkf_graph.views.paths import comparison


@pytest.mark.parametrize("form", FORMS)
def test_every_path_gives_the_equations_value_at_the_cost_that_opt_einsum_counts(form):
    kf, measurement = used_filter(form, 2)
    for network in (kf.equations(*measurement) | kf.prediction_equations(0.9)).values():
        table, expected = tn.compare_paths(network), tn.to_dense(network)
        assert set(table) == set(STRATEGIES)
        for row in table.values():
            info = path_info(layout_of(network), network.ind_sizes(), row.path)
            assert row.flops == info.opt_cost
            assert row.largest_intermediate == info.largest_intermediate
            assert min(row.search_seconds, row.run_seconds) > 0
            assert_close(network.contract(optimize=row.path).data.reshape(expected.shape), expected)
        assert table.best.flops == min(row.flops for row in table.values())


@pytest.mark.parametrize(
    "network", [tangle(), qtn.Tensor(np.ones(3), "a"), qtn.MPS_rand_state(3, 2, dtype=complex)]
)
def test_any_quimb_network_is_run_by_every_strategy(network):
    assert [row.note for row in tn.compare_paths(network).values()] == [""] * len(STRATEGIES)


def test_on_a_long_chain_what_is_unaffordable_says_why():
    table = tn.compare_paths(equations_of("mpo", 14, updates=1)["S"])
    for name in ("dp", "optimal"):
        assert table[name].path is None
        assert table[name].note.startswith("skipped: too slow beyond")
    assert table["operands"].largest_intermediate == 9**14
    assert table["operands"].run_seconds is None
    assert "memory limit" in table["operands"].note
    assert table.best.run_seconds > 0


def test_a_search_that_passes_its_deadline_is_given_up(monkeypatch):
    monkeypatch.setattr(comparison, "_DP_SECONDS", -1.0)
    table = tn.compare_paths(equations_of()["S"], ["dp"])
    assert "skipped: the search had not ended" in str(table)
    with pytest.raises(ValueError, match="Every search was skipped"):
        _ = table.best


def test_no_run_holds_more_than_the_memory_limit(memory_limit):
    network, ran = equations_of("mpo", 6)["S"], []
    for limit in (2e6, 8e6, 32e6):
        memory_limit(limit)
        tracemalloc.start()
        row = tn.compare_paths(network, "operands")["operands"]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < limit
        ran.append(row.run_seconds is not None)
    assert ran == [False, False, True]


def test_a_path_that_would_take_minutes_is_costed_and_not_run(memory_limit):
    memory_limit("1TB")
    matrix = np.broadcast_to(1.0, (20_000, 20_000))
    row = tn.compare_paths(qtn.Tensor(matrix, "ab") | qtn.Tensor(matrix, "bc")).best
    assert (row.flops, row.run_seconds) == (2 * 20_000**3, None)
    assert "past max_seconds=2" in row.note


def test_costs_beyond_the_largest_float_still_print():
    table = tn.compare_paths(tn.KalmanFilter([10] * 160).covariance, "operands")
    assert table.best.largest_intermediate == 10**320
    assert "1.0e320" in str(table)
    assert table.to_dataframe().loc["operands", "flops"] == np.inf


def test_a_result_with_more_axes_than_numpy_allows_is_not_run():
    row = tn.compare_paths(tn.KalmanFilter([1] * 40).covariance, "sweep").best
    assert row.note == "not run: needs an array of 81 axes, and NumPy allows 64"


@pytest.mark.parametrize("form", FORMS)
def test_any_row_can_be_handed_to_the_filter(form):
    reference, measurement = used_filter(form, 2)
    table = tn.compare_paths(reference.equations(*measurement)["S"])
    reference.update(*measurement)
    for row in (table.best, *table.values()):
        made, _ = used_filter(form, 2, optimize=row)
        changed, _ = used_filter(form, 2)
        changed.optimize = row
        for kf in (made, changed):
            kf.update(*measurement)
            assert kf.optimize == row.name
            assert_close(tn.to_dense(kf.mean), tn.to_dense(reference.mean))


def test_the_table_prints_converts_and_shows_in_a_notebook():
    mine = opt_einsum.DynamicProgramming(minimize="size")
    strategies = {AWKWARD_NAME: mine, "optimal": "optimal", "dense": "operands"}
    table = tn.compare_paths(equations_of("mpo", 4)["S"], strategies)
    assert table.best.strategy is mine
    title, headings, best, skipped, _ = str(table).splitlines()
    assert title.startswith("S = [C P Cᵀ] + R")
    assert headings.split() == ["strategy", "flops", "largest", "search", "run", "note"]
    assert f"{table.best.flops:,}" in best
    assert best.endswith("best")
    assert "skipped" in skipped
    frame = table.to_dataframe()
    assert list(frame.index) == list(strategies)
    assert frame.loc["dense", "largest_intermediate"] == 9**4
    assert frame.loc["dense", "path"] == table["dense"].path
    assert np.isnan(frame.loc["optimal", "run_seconds"])
    assert "&lt;b&gt;$x^$ &amp; &quot;y&quot;" in table._repr_html_()


def test_bad_requests_are_refused():
    network = equations_of()["S"]
    with pytest.raises(ValueError, match="'fastest' is not a path optimiser"):
        tn.compare_paths(network, ["fastest"])
    with pytest.raises(ValueError, match="strategies is empty"):
        tn.compare_paths(network, [])
    with pytest.raises(ValueError, match="max_seconds must be a finite number"):
        tn.compare_paths(network, max_seconds=-1)
    with pytest.raises(KeyError, match="The rows are greedy"):
        tn.compare_paths(network, "greedy")["dp"]
    with pytest.raises(ValueError, match="the same index twice"):
        tn.compare_paths(qtn.Tensor(np.eye(2), "tt"))
    with pytest.raises(ValueError, match="no longer has its output index 'm'"):
        tn.compare_paths(network.reindex({"m": "row"}))
