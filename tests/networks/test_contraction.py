"""Paths, their evaluation and their cache, and the names that they are keyed on."""

import numpy as np
import opt_einsum
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tnkf_graph as tn
from tests.convert.oracles import seeds
from tests.support import FORMS, assert_close, random_factors
from tnkf_graph.networks.contraction import PATH_CACHE_SIZE, cached_plan, contract
from tnkf_graph.networks.layout import layout_of
from tnkf_graph.networks.paths import STRATEGIES, Layout, checked_strategy

PRODUCT = Layout((("a", "b"), ("b", "c")), ("a", "c"), (0, 0), ("A", "B"))


def einsum(layout, arrays):
    numbers = {index: n for n, index in enumerate({i for inds in layout.inputs for i in inds})}
    pairs = zip(arrays, layout.inputs, strict=True)
    operands = [part for array, inds in pairs for part in (array, [numbers[i] for i in inds])]
    return np.einsum(*operands, [numbers[i] for i in layout.output], optimize="greedy")


def random_network(rng, count):
    """With hyper-indices, lone indices, scalars, sizes of 1 and parts that are not connected."""
    sizes = dict(zip("abcdefg", rng.integers(1, 4, 7), strict=True))
    inputs = [
        tuple(map(str, rng.permutation(list(sizes))[: rng.integers(4)])) for _ in range(count)
    ]
    used = sorted({index for inds in inputs for index in inds})
    output = tuple(map(str, rng.permutation(used)[: rng.integers(4)]))
    sites, owners = (tuple(rng.integers(3, size=count).tolist()) for _ in range(2))
    arrays = [np.asarray(rng.uniform(0.5, 1, [sizes[i] for i in inds])) for inds in inputs]
    return Layout(tuple(inputs), output, sites, tuple(map(str, owners))), arrays


def equations_of(form, seed=0):
    rng, dims = np.random.default_rng(seed), (2, 3, 2)
    kf = tn.KalmanFilter(dims, 2, form=form)
    kf.update(random_factors(rng, 2, dims), rng.standard_normal((2, 2)), 0.1)
    return kf.equations(random_factors(rng, 3, dims), rng.standard_normal((3, 2)), 0.1)


@pytest.mark.parametrize("strategy", STRATEGIES)
@given(count=st.integers(1, 7), seed=seeds)
def test_every_strategy_agrees_with_einsum_on_any_network(strategy, count, seed):
    layout, arrays = random_network(np.random.default_rng(seed), count)
    assert_close(contract(layout, arrays, strategy), einsum(layout, arrays), 1e-13)


@pytest.mark.parametrize("form", FORMS)
def test_every_strategy_agrees_with_einsum_on_the_filters_equations(form):
    for network in equations_of(form).values():
        layout = layout_of(network)
        expected = einsum(layout, network.arrays)
        for strategy in (*STRATEGIES, opt_einsum.DynamicProgramming(minimize="size")):
            assert_close(contract(layout, network.arrays, strategy), expected, 1e-12)


def test_a_factor_that_is_repeated_on_every_site_is_still_multiplied_in(rng):
    inputs = (("m", "a"), ("h", "a"), ("m", "b"), ("h", "b"), ("m", "c"), ("c", "h"))
    layout = Layout(inputs, ("m", "h"), (0, 0, 1, 1, 2, 2), ("C", "Q") * 3)
    u, v = rng.standard_normal((2, 3, 3))
    assert_close(contract(layout, [u, v] * 3, "sweep"), (u @ v.T) ** 2 * (u @ v), 1e-13)


def test_bonds_that_change_a_little_reuse_one_path(rng):
    cached_plan.cache_clear()
    for bond in range(16, 32):
        a, b = rng.standard_normal((3, bond)), rng.standard_normal((bond, 2))
        assert_close(contract(PRODUCT, [a, b]), a @ b, 1e-13)
    assert cached_plan.cache_info().misses == 1


def test_the_path_cache_is_bounded():
    for number in range(PATH_CACHE_SIZE + 10):
        contract(PRODUCT._replace(operands=("A", str(number))), [np.eye(1), np.eye(1)])
    assert cached_plan.cache_info().currsize == PATH_CACHE_SIZE


def test_a_result_past_the_memory_limit_is_refused(memory_limit):
    memory_limit("1MB")
    with pytest.raises(tn.MemoryLimitError, match=r"shape \(1000, 1000\)"):
        contract(PRODUCT, [np.ones((1000, 1)), np.ones((1, 1000))])


def test_an_unknown_strategy_is_named():
    with pytest.raises(ValueError, match="'fastest' is not a path optimiser"):
        checked_strategy("fastest")


@pytest.mark.parametrize("form", FORMS)
def test_equations_have_the_same_labels_every_time(form):
    first, second = (
        {name: [(t.inds, list(t.tags)) for t in network] for name, network in equations.items()}
        for equations in (equations_of(form, 0), equations_of(form, 1))
    )
    assert first == second


def test_labels_say_what_they_join():
    kf = tn.KalmanFilter([2, 3])
    assert [t.inds for t in kf.mean] == [("l", "k0", "M:0-1"), ("M:0-1", "k1")]
    assert [t.inds for t in kf.covariance] == [("l", "k0", "b0", "P:0-1"), ("P:0-1", "k1", "b1")]
    c = tn.compress(tn.row_kron_mpo(np.eye(2), 2))[0]
    assert [t.inds for t in c] == [("m0", "b0", "C:0-1"), ("C:0-1", "m1", "b1")]
    assert [list(t.tags) for t in c] == [["I0", "C"], ["I1", "C"]]
