"""The networks that users see give the numbers that the filter uses."""

import copy
import math

import numpy as np
import pytest

import tnkf_graph as tn
from tests.dense_filter import DenseFilter, row_kron
from tests.support import (
    CHAIN_FORMS,
    FORMS,
    assert_close,
    assert_same_state,
    random_covariance,
    random_factors,
)
from tests.views.scenes import used_filter

PRIOR, NOISE = 2.0, 0.3
DIMS = [(12,), (3, 4), (2, 3, 2, 2)]


class Case:
    """A filter and the oracle after two updates, and then the equations and results of a third."""

    def __init__(self, form, dims, rng, mean=None):
        self.size = math.prod(dims)
        self.kf = tn.KalmanFilter(dims, 2, PRIOR, mean, form)
        self.dense = DenseFilter(self.size, 2, PRIOR, mean)
        for _ in range(3):
            factors, self.y = random_factors(rng, 3, dims), rng.standard_normal((3, 2))
            self.c = row_kron(factors)
            self.mean, self.covariance = (x.copy() for x in self.state())
            self.networks = self.kf.equations(factors, self.y, noise=NOISE)
            self.step = self.kf.update(factors, self.y, noise=NOISE)
            self.v, s, gain, _ = self.dense.update(self.c, self.y, NOISE)
        self.s, self.gain = s[..., 0], gain[..., 0]
        self.values = contracted(self.networks)

    def state(self):
        return self.dense.mean, self.dense.covariance[..., 0]

    def assert_step(self, expected, signal, gain, change):
        """Each against both the filter's own results and the oracle's."""
        s = signal + NOISE * np.eye(3)
        for ours, filters, oracles in [
            (self.y - expected, self.step.innovation, self.v),
            (s, self.step.innovation_cov[..., 0], self.s),
            (gain, tn.to_dense(self.step.gain)[..., 0], self.gain),
            (self.mean + change, tn.to_dense(self.kf.mean), self.dense.mean),
        ]:
            assert_close(ours, filters)
            assert_close(ours, oracles)

    def assert_covariance(self, covariance):
        assert_close(covariance, tn.to_dense(self.kf.covariance)[..., 0])
        assert_close(covariance, self.dense.covariance[..., 0])

    def stored_rows(self):
        return row_kron(self.kf._groups[0].belief.basis.rows)

    def isometry(self):
        rows = self.stored_rows()
        return np.linalg.solve(np.linalg.cholesky(rows @ rows.T), rows).T

    def covariance_from(self, root, variance):
        q = self.isometry()
        return variance * (np.eye(self.size) - q @ q.T) + q @ root @ root.T @ q.T


def contracted(networks):
    """By the library, after checking that quimb's own contraction agrees."""
    values = {name: tn.to_dense(network) for name, network in networks.items()}
    for name, network in networks.items():
        assert_close(network.contract().data.reshape(values[name].shape), values[name])
    return values


def outer(matrix):
    return matrix @ matrix.T


@pytest.mark.parametrize("dims", DIMS)
def test_the_equations_of_the_mpo_form_give_its_update(dims, rng):
    case = Case("mpo", dims, rng)
    x = case.values
    assert set(x) == {"V", "S", "F", "K", "M", "P"}
    case.assert_step(x["V"], x["S"], x["K"], x["M"])
    case.assert_covariance(case.covariance - x["P"])
    assert_close(x["F"], case.covariance @ case.c.T @ case.networks["F"]["Z"].data.T)
    assert_close(outer(x["F"]), case.gain @ case.s @ case.gain.T)


@pytest.mark.parametrize("dims", DIMS)
def test_the_equations_of_the_downdate_form_give_its_update(dims, rng):
    case = Case("downdate", dims, rng)
    x = case.values
    assert set(x) == {"V", "S", "CG", "F", "K", "M", "P"}
    case.assert_step(x["V"], x["S"] - outer(x["CG"]), x["K"], x["M"])
    case.assert_covariance(case.covariance - x["P"])
    assert_close(x["F"], PRIOR * case.c.T)


@pytest.mark.parametrize("dims", DIMS)
@pytest.mark.parametrize("with_mean", [False, True])
def test_the_equations_of_the_sqrt_form_give_its_update(dims, with_mean, rng):
    mean = rng.standard_normal((math.prod(dims), 2)) if with_mean else None
    case = Case("sqrt", dims, rng, mean)
    x, q = case.values, case.isometry()
    assert set(x) == {"CD", "CC", "V", "S", "F", "K", "M", "P"} | ({"CM"} if with_mean else set())
    assert_close(x["CD"], case.c @ case.stored_rows()[:6].T)
    assert_close(x["CC"], outer(case.c))
    case.assert_step(x["V"] + x.get("CM", 0), outer(x["S"]), q @ x["K"], q @ x["M"])
    assert_close(outer(q @ x["F"]), case.gain @ case.s @ case.gain.T)
    case.assert_covariance(case.covariance_from(case.networks["S"]["L"].data - x["P"], PRIOR))


@pytest.mark.parametrize("form", CHAIN_FORMS)
@pytest.mark.parametrize("dims", DIMS)
@pytest.mark.parametrize("scalar", [False, True])
def test_the_prediction_equations_of_the_chain_forms_give_their_prediction(form, dims, scalar, rng):
    case = Case(form, dims, rng)
    a = 0.9 if scalar else rng.standard_normal((case.size, case.size))
    w = random_covariance(rng, case.size)
    x = contracted(case.kf.prediction_equations(a, w))
    case.kf.predict(a, w)
    case.dense.predict(a, w)
    assert set(x) == {"M+", "P+"} | ({"G+"} if form == "downdate" else set())
    assert_close(x["M+"], tn.to_dense(case.kf.mean))
    assert_close(x["M+"], case.dense.mean)
    case.assert_covariance(x["P+"] + w - (outer(x["G+"]) if "G+" in x else 0))


@pytest.mark.parametrize("dims", DIMS)
def test_the_prediction_equations_of_the_sqrt_form_give_its_prediction(dims, rng):
    case = Case("sqrt", dims, rng)
    x = contracted(case.kf.prediction_equations(0.9, 0.1))
    case.kf.predict(0.9, 0.1)
    case.dense.predict(0.9, 0.1)
    assert set(x) == {"M+", "P+"}
    assert_close(case.isometry() @ x["M+"], tn.to_dense(case.kf.mean))
    assert_close(case.isometry() @ x["M+"], case.dense.mean)
    case.assert_covariance(case.covariance_from(x["P+"], 0.81 * PRIOR) + 0.1 * np.eye(case.size))


@pytest.mark.parametrize("form", FORMS)
def test_outputs_with_separate_covariances_have_separate_equations(form):
    kf, (c, y, _) = used_filter(form)
    networks = kf.equations(c, y, noise=[0.1, 0.2])
    step = kf.update(c, y, noise=[0.1, 0.2])
    expected = np.hstack([tn.to_dense(networks[name]) for name in ("V[0]", "V[1]")])
    assert_close(y - expected, step.innovation)


@pytest.mark.parametrize("form", FORMS)
def test_asking_for_equations_and_overwriting_them_changes_nothing(form):
    kf, measurement = used_filter(form, record=True, keep_history=True)
    twin = copy.deepcopy(kf)
    c, y, _ = measurement
    for networks in (kf.equations(c, y, [0.1, 0.2]), kf.prediction_equations(0.5, [0.1, 0.2])):
        for network in networks.values():
            for tensor in network:
                tensor.data[...] = np.nan
    assert (kf.steps, len(kf.records), kf.sizes) == (twin.steps, len(twin.records), twin.sizes)
    for each in (kf, twin):
        each.update(*measurement)
    assert_close(kf.log_likelihood, twin.log_likelihood, 1e-13)
    for ours, theirs in zip([kf, *kf.smooth()], [twin, *twin.smooth()], strict=True):
        reference = DenseFilter(27, 2, tn.to_dense(theirs.covariance), tn.to_dense(theirs.mean))
        assert_same_state(ours, reference, 1e-12)
