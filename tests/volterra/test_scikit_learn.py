"""scikit-learn's own checks of an estimator."""

import pytest
from sklearn.utils.estimator_checks import check_estimator

import tnkf_graph as tn

NEVER = {
    "check_fit1d": "A 1-D u is one channel.",
    "check_fit2d_predict1d": "A 1-D u with a value for each channel is one sample.",
    "check_estimators_empty_data_messages": "A u without columns is a record with no input.",
    "check_dtype_object": "All that is not numbers raises ValueError, which callers catch.",
}
NOT_WITH_LAGS = {
    "check_methods_sample_order_invariance": "Each prediction depends on the rows before it.",
    "check_methods_subset_invariance": "Each prediction depends on the rows before it.",
}
MODELS = {
    "full": tn.VolterraFilter(1, 1),
    "full with lags": tn.VolterraFilter(2, 2, 1, scale=0.3, decay=0.9),
    "low-rank with lags": tn.LowRankVolterra(1, 2, 1, rank=0, effort="quick"),
}


@pytest.mark.filterwarnings(
    "ignore::tnkf_graph.FilterWarning", "ignore::sklearn.exceptions.SkipTestWarning"
)
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_only_the_checks_that_do_not_suit_a_time_series_fail(model):
    expected = NEVER | (NOT_WITH_LAGS if model.memory > 1 else {})
    if isinstance(model, tn.VolterraFilter) and not model.feedback:
        expected["check_complex_data"] = "Complex data gives a baseband model."
    results = check_estimator(model, expected_failed_checks=expected, on_fail=None)
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []
    assert {r["check_name"] for r in results if r["status"] == "xfail"} == set(expected)
