"""Positions as digits, beside NumPy's own indexing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tnkf_graph as tn
from tnkf_graph.convert.positions import digits_of

DIMS = (3, 4, 3, 5)
DIGITS = np.indices(DIMS)
on_one_site = st.one_of(
    st.integers(-3, 2), st.slices(5), st.sampled_from([[0, 2], [-1, 1], [[1], [0], [2]]])
)


@settings(max_examples=150)
@given(st.tuples(*[on_one_site] * 4))
def test_a_tuple_indexes_as_numpy_does(index):
    expected = np.stack([digit[index] for digit in DIGITS], axis=-1)
    assert np.array_equal(digits_of(index, DIMS), expected)


@given(st.one_of(st.slices(200), st.integers(-180, 179), st.lists(st.integers(-180, 179))))
def test_flat_positions_count_in_the_order_of_np_kron(index):
    assert np.array_equal(digits_of(index, DIMS), DIGITS.reshape(4, -1).T[index])


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (10**29 + 7, [10**29 + 7]),
        ([1, 2**63], [1, 2**63]),
        ([np.int64(-1), 10**25], [10**30 - 1, 10**25]),
        (np.array([3, -2], np.int8), [3, 10**30 - 2]),
        (slice(-2, None), [10**30 - 2, 10**30 - 1]),
        (slice(None, None, 6 * 10**29), [0, 6 * 10**29]),
    ],
)
def test_positions_may_pass_int64(index, expected):
    digits = digits_of(index, [10] * 30).reshape(-1, 30)
    assert [int("".join(map(str, row))) for row in digits] == expected


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (180, "must lie in 0 … 179"),
        ([0, -181], "must lie in 0 … 179"),
        ((0, 4, 0, 0), "must lie in 0 … 3"),
        ([1.0], "whole numbers or slices, not float64"),
        ([True, False], "whole numbers or slices, not bool"),
        ((1, 2), "each of the 4 sites"),
        (([0, 1], [0, 1, 2], 0, 0), "broadcast together"),
    ],
)
def test_bad_positions_are_named(index, message):
    with pytest.raises(ValueError, match=message):
        digits_of(index, DIMS)


@pytest.mark.parametrize("index", [slice(None), (slice(None),) * 30])
def test_all_of_a_vast_state_is_refused(index):
    with pytest.raises(tn.MemoryLimitError, match="fewer at a time"):
        digits_of(index, [10] * 30)
