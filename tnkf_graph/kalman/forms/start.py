"""The belief of each form before any data."""

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.convert.kronecker import kronecker_factors
from tnkf_graph.kalman.forms.basis import Basis
from tnkf_graph.kalman.forms.chain_belief import ChainBelief, operator_cores
from tnkf_graph.kalman.forms.downdate import DowndateCovariance
from tnkf_graph.kalman.forms.mpo import MpoCovariance
from tnkf_graph.kalman.forms.protocol import Belief, Operator
from tnkf_graph.kalman.forms.sqrt import SqrtBelief
from tnkf_graph.kalman.workspace import Workspace
from tnkf_graph.networks.chains import MPO, cores_of, stack, zero_cores
from tnkf_graph.networks.labels import OUTPUT
from tnkf_graph.networks.linalg import psd_root

FORMS = ("mpo", "downdate", "sqrt")


def checked_form(form: object) -> str:
    if not isinstance(form, str) or form not in FORMS:
        raise ValueError(f"form must be one of {', '.join(map(repr, FORMS))}, not {form!r}.")
    return form


def prior_belief(
    form: str, dims: tuple[int, ...], outputs: int, prior: Operator, work: Workspace
) -> Belief:
    """A zero mean with the covariance `prior`."""
    if form == "sqrt":
        variance, roots = (prior, None) if isinstance(prior, float) else (1.0, _site_roots(prior))
        mean, root = np.zeros((0, outputs)), np.zeros((0, 0))
        return SqrtBelief(variance, Basis.empty(dims), mean, root, roots)
    cores = work.round("P", operator_cores(prior, dims))
    covariance = MpoCovariance.of(cores) if form == "mpo" else DowndateCovariance.of(cores)
    return ChainBelief.of(stack(zero_cores(dims, outputs), "M", OUTPUT), covariance)


def _site_roots(prior: MPO) -> list[Array]:
    matrices = kronecker_factors(cores_of(prior))
    if matrices is None:
        raise ValueError(
            "form='sqrt' needs a prior that is a Kronecker product of one matrix per site. "
            "Use form='downdate', which takes any."
        )
    # A factorisation may have moved a minus sign from one site to another.
    signs = [-1.0 if np.trace(matrix) < 0 else 1.0 for matrix in matrices]
    roots: list[Array] = []
    for sign, matrix in zip(signs, matrices, strict=True):
        root = psd_root(sign * matrix)
        if not np.allclose(root @ root.T, sign * matrix, 0, 1e-8 * np.abs(matrix).max()):
            raise ValueError("The prior is not positive semidefinite, as a covariance must be.")
        # Sites that share one root keep sharing one factor of C, which saves d − 1 products.
        roots.append(roots[-1] if roots and np.array_equal(root, roots[-1]) else root)
    return roots
