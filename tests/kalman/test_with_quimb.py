"""quimb's compression methods in the filter, and the filter's results in quimb's algorithms."""

import pickle

import cotengra
import numpy as np
import opt_einsum
import pytest
import quimb.tensor as qtn
from hypothesis import given, settings
from hypothesis import strategies as st

import tnkf_graph as tn
from tests.convert.oracles import relative_error, seeds, small_dims
from tests.dense_filter import DenseFilter, kron, row_kron
from tests.networks.test_rounding import random_cores, random_operator
from tests.support import (
    CHAIN_FORMS,
    FORMS,
    assert_close,
    assert_same_state,
    random_covariance,
    random_factors,
)
from tnkf_graph.kalman import batch
from tnkf_graph.kalman.forms.basis import Basis
from tnkf_graph.networks.chains import stack

DIMS = (2, 3, 2, 2)
OTHERS = ("dm", "zipup", "fit", "src")


def followed(rng, form, dims=DIMS, **options):
    """A filter with two covariances and the oracle, after three steps, and the last step."""
    prior = [1.0, 2.0]
    kf = tn.KalmanFilter(dims, 2, prior, form=form, **options)
    dense = DenseFilter(kf.size, 2, prior)
    sites = [random_covariance(rng, size) for size in dims]
    for _ in range(3):
        factors, y = random_factors(rng, 2, dims), rng.standard_normal((2, 2))
        kf.predict(0.9 if form == "sqrt" else sites, 0.1)
        dense.predict(0.9 if form == "sqrt" else kron(sites), 0.1)
        step = kf.update(factors, y, noise=0.1)
        dense.update(row_kron(factors), y, 0.1)
    return kf, dense, step


@pytest.mark.parametrize("method", OTHERS)
@settings(max_examples=12)
@given(dims=small_dims, cap=st.sampled_from([None, 1, 2]), digits=st.floats(1, 6), seed=seeds)
def test_every_method_reports_the_error_that_it_made(method, dims, cap, digits, seed):
    chain = stack(random_cores(np.random.default_rng(seed), dims, 2), "M", "l")
    result, reported = tn.compress(chain, 10**-digits, cap, compression=method)
    error = relative_error(tn.to_dense(result), tn.to_dense(chain))
    assert reported == pytest.approx(error, rel=1e-6, abs=1e-13)
    assert cap or error <= 10**-digits
    assert all(bond <= (cap or 5) for bond in result.bond_sizes() * (len(dims) > 1))


@pytest.mark.parametrize("method", OTHERS)
def test_every_method_finds_the_bonds_of_a_in_a_plus_a(method, rng):
    a = random_operator(rng)
    assert tn.compress(a + a, 1e-6, compression=method)[0].bond_sizes() == a.bond_sizes()
    assert not tn.to_dense(tn.compress(a.multiply(0.0, spread_over=1), compression=method)[0]).any()


@pytest.mark.parametrize("form", CHAIN_FORMS)
@pytest.mark.parametrize("method", OTHERS)
def test_quimb_rounds_every_sum_by_the_chosen_method(form, method, rng, monkeypatch, tmp_path):
    used, compress = [], qtn.tensor_network_1d_compress
    monkeypatch.setattr(
        qtn,
        "tensor_network_1d_compress",
        lambda chain, **options: used.append(options["method"]) or compress(chain, **options),
    )
    kf, dense, step = followed(rng, form, tol=1e-7, compression=method)
    assert set(used) == {method}
    assert {"M", "F", "P" if form == "mpo" else "G"} <= set(step.discarded)
    assert_same_state(kf, dense, 1e-5)
    tn.save(kf, tmp_path / "kf")
    assert tn.load(tmp_path / "kf").compression == method


def test_a_method_that_misses_tol_says_so(rng):
    kf = tn.KalmanFilter((3, 3), form="downdate", tol=1e-12, compression="dm")
    with pytest.warns(tn.ApproximationWarning, match="with compression='dm' discarded"):
        kf.predict(control=np.diag([1, 1e-9, 0]).ravel())


def test_an_unknown_method_is_named():
    with pytest.raises(ValueError, match=r"compression must be one of 'direct'.*not 'svd'"):
        tn.KalmanFilter(DIMS, compression="svd")


def test_the_users_backend_does_not_reach_the_filter(rng):
    with qtn.contract_backend("a backend that does not exist"):
        kf, dense, _ = followed(rng, "mpo")
        followed(rng, "downdate", compression="zipup")
    assert_same_state(kf, dense)


@pytest.mark.parametrize("form", FORMS)
def test_one_outputs_state_works_in_quimbs_algorithms(form, rng):
    kf, dense, _ = followed(rng, form)
    mean, covariance = kf.mean_of(1), kf.covariance_of(1)
    m, p = dense.mean[:, 1], dense.covariance[..., 1]
    assert_close(mean.to_dense().ravel(), m)
    assert_close(np.asarray((covariance + covariance).to_dense()), 2 * p)
    assert_close(mean.gate_with_mpo(covariance, cutoff=0.0).to_dense().ravel(), p @ m)
    other = qtn.MPS_product_state([np.ones(size) for size in DIMS])
    total = qtn.tensor_network_1d_compress(mean + other, max_bond=8, cutoff=0.0, method="direct")
    assert_close(total.to_dense().ravel(), m + 1)
    weights = np.linalg.svd(m.reshape(6, 4) / np.linalg.norm(m), compute_uv=False) ** 2
    assert (mean / mean.norm()).entropy(2) == pytest.approx(-weights @ np.log2(weights))
    mean[0].data[...] = covariance[0].data[...] = np.nan
    assert_same_state(kf, dense)
    with pytest.raises(ValueError, match="from 0 to 1"):
        kf.mean_of(2)


def test_dmrg_finds_the_most_uncertain_direction(rng):
    kf, dense, _ = followed(rng, "downdate", (3, 3, 3))
    search = qtn.DMRG2(kf.covariance_of(), which="LA", bond_dims=9)
    search.solve(tol=1e-9)
    assert search.energy == pytest.approx(np.linalg.eigvalsh(dense.covariance[..., 0])[-1], 1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_quimbs_methods_agree_with_contract_on_every_network(form, rng):
    kf, _, step = followed(rng, form)
    factors, y = random_factors(rng, 3, DIMS), np.ones((3, 2))
    networks = [kf.mean, kf.covariance, step.gain, *kf.prediction_equations(0.5).values()]
    networks += [*kf.equations(factors, y, 0.1).values(), *kf.marginal_equations(factors).values()]
    networks += [each.network() for each in batch.fit_equations(kf, factors, y, np.ones(2))]
    for network in networks:
        network = pickle.loads(pickle.dumps(network.copy()))
        value = network.contract(optimize="greedy").data
        assert network.norm(optimize="greedy") == pytest.approx(np.linalg.norm(value))
        by_equation = opt_einsum.contract(network.get_equation(), *network.arrays)
        by_tree = network.contraction_tree("greedy").contract(network.arrays)
        for result in (by_equation, by_tree):
            if hasattr(network, "formula"):
                assert_close(result, value)
            assert_close(np.sort(result, None), np.sort(value, None))


@pytest.mark.parametrize("form", FORMS)
def test_the_networks_of_marginals_give_its_numbers(form, rng):
    kf, factors = tn.KalmanFilter(DIMS, form=form), random_factors(rng, 3, DIMS)
    kf.update(factors, [1, 2, 3], noise=0.5)
    x = {name: tn.to_dense(network) for name, network in kf.marginal_equations(factors).items()}
    mean, variance = kf.marginals(factors)
    assert_close(x["CX" if form == "sqrt" else "CM"], mean)
    found = np.sum(x["s"] ** 2, 1) if form == "sqrt" else x["s"] - np.sum(x.get("CG", 0) ** 2, -1)
    assert_close(found, variance[:, 0])


def test_the_networks_of_a_batch_fit_give_the_dense_posterior(rng):
    factors, y = [rng.standard_normal((30, 3))] * 3, rng.standard_normal((30, 1))
    basis, noise, dense = Basis.spanning(factors, 100), np.array([0.1]), DenseFilter(27)
    start = tn.KalmanFilter([3] * 3, form="sqrt")
    (settle,) = batch.absorb(start, basis, [[(factors, y)]], noise, [0], None)
    kf = settle()[0]
    dense.update(row_kron(factors), y, 0.1)
    x = {each.name: each.value() for each in batch.fit_equations(kf, factors, y, noise)}
    assert list(x) == ["CD", "J", "z", "M", "CX", "s"]
    assert_close(x["M"], np.linalg.solve(np.eye(10) + x["J"], x["z"]))
    assert_same_state(kf, dense)


@pytest.mark.parametrize("form", FORMS)
def test_an_estimator_shows_the_products_of_its_fit_and_of_its_prediction(form, rng):
    u = rng.standard_normal(40)
    y = u**2 + 0.1 * rng.standard_normal(40)
    fixed = {"scale": False, "decay": 1.0, "prior": 1.0, "noise": 0.01}
    model = tn.VolterraFilter(2, 1, form=form, **fixed).fit(u, y)
    networks = model.networks(u, y)
    assert {"s", "M", *(("CD", "J", "z") if form == "sqrt" else "SF")} <= set(networks)
    assert_close(tn.to_dense(networks["CM"])[:, 0], model.predict(u))
    assert tn.compare_paths(networks["CM"], ["greedy"]).best.flops


OPTIMISERS = {
    "random": lambda: opt_einsum.RandomGreedy(max_repeats=2),
    "branch": lambda: opt_einsum.BranchBound(nbranch=1),
    "cotengra": lambda: cotengra.RandomGreedyOptimizer(max_repeats=2, parallel=False),
    "hyper": lambda: cotengra.HyperOptimizer("greedy", max_repeats=2, parallel=False),
    "function": lambda: opt_einsum.paths.greedy,
}


@pytest.mark.filterwarnings("ignore:Couldn't find")
@pytest.mark.parametrize("name", OPTIMISERS)
def test_one_optimiser_serves_all_the_networks_of_a_filter(name, rng):
    optimiser = OPTIMISERS[name]()
    kf, dense, _ = followed(rng, "mpo", (2, 3), optimize=optimiser)
    assert_same_state(kf, dense)
    network = kf.equations(random_factors(rng, 2, (2, 3)), np.ones((2, 2)), 0.1)["S[0]"]
    assert tn.compare_paths(network, {"mine": optimiser}).best.flops


@pytest.mark.filterwarnings("ignore:Couldn't find")
@pytest.mark.parametrize("name", list(OPTIMISERS)[:-1])
def test_an_optimiser_that_remembers_another_network_is_refused(name, rng):
    used = OPTIMISERS[name]()
    used([{"a", "b"}, {"b", "c"}, {"c", "d"}], {"a", "d"}, dict.fromkeys("abcd", 2))
    with pytest.raises(ValueError, match="has searched another network"):
        followed(rng, "mpo", (2, 3), optimize=used)
