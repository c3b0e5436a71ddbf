"""Fixed-interval smoothing, backwards through what the filter kept."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from tnkf_graph.arrays import Array
from tnkf_graph.kalman import equations
from tnkf_graph.kalman.forms import chain_belief
from tnkf_graph.kalman.forms.chain_belief import ChainBelief
from tnkf_graph.kalman.forms.protocol import Belief, Operator
from tnkf_graph.kalman.forms.sqrt import SqrtBelief
from tnkf_graph.kalman.groups import Group, Outputs
from tnkf_graph.kalman.rows import Rows
from tnkf_graph.kalman.workspace import Workspace
from tnkf_graph.networks import algebra
from tnkf_graph.networks.chains import MPS, Cores, cores_of, operator, stack
from tnkf_graph.networks.labels import ROW
from tnkf_graph.networks.linalg import ROUND_OFF, kept_rank, left_singular, norm, psd_root


class Move(NamedTuple):
    """One call of `predict`: A, and W for each output."""

    transition: Operator
    noises: Sequence[Operator]


class Evidence(NamedTuple):
    """What one update told a group of a chain form: Z C, Z V and F = P Cᵀ Zᵀ."""

    white_rows: MPS
    white_innovation: Array
    factor: MPS


class Memory(NamedTuple):
    """One update: the moves that led up to it, and each group's belief and evidence after it."""

    moves: tuple[Move, ...]
    groups: tuple[Group, ...]
    evidence: tuple[Evidence | None, ...]

    def of(self, outputs: Outputs) -> tuple[Belief, Evidence | None]:
        """The part about some outputs. Groups only ever split, so one group holds them all."""
        at = next(at for at, group in enumerate(self.groups) if outputs[0] in group.outputs)
        group, evidence = self.groups[at], self.evidence[at]
        if evidence is not None:
            columns = [group.outputs.index(output) for output in outputs]
            evidence = evidence._replace(white_innovation=evidence.white_innovation[:, columns])
        return group.only(outputs).belief, evidence


def smoothed(history: Sequence[Memory], outputs: Outputs, work: Workspace) -> list[Belief]:
    """The belief about `outputs` at each update, given every update."""
    last = history[-1].of(outputs)[0]
    backwards = _rauch_tung_striebel if isinstance(last, SqrtBelief) else _bryson_frazier
    return backwards(history, outputs, work)[::-1]


class _Adjoint(NamedTuple):
    """What later data says about the state: the adjoint mean J w and information J Jᵀ.

    The smoothed mean M + P J w and covariance P − P J Jᵀ P are then those of an update with the
    rows Jᵀ, the innovation w and S = I. So each form smooths with the code that it filters with.
    """

    rows: MPS
    weights: Array


def _bryson_frazier(history: Sequence[Memory], outputs: Outputs, work: Workspace) -> list[Belief]:
    """The modified Bryson–Frazier recursion, which needs no inverse of P."""
    beliefs: list[Belief] = []
    adjoint = None
    for memory in reversed(history):
        belief, evidence = memory.of(outputs)
        assert isinstance(belief, ChainBelief)
        if adjoint is not None:
            identity = np.eye(len(adjoint.weights))
            belief = belief.corrected(
                Rows(cores=cores_of(adjoint.rows)), identity, adjoint.weights, work
            ).belief
        beliefs.append(belief)
        if memory is history[0]:
            break
        if evidence is not None:
            adjoint = _before_update(adjoint, evidence, work)
        for transition, _ in reversed(memory.moves):
            if adjoint is not None:
                rows = chain_belief.moved("J", adjoint.rows, ROW, _transposed(transition), work)
                adjoint = adjoint._replace(rows=rows)
        work.release()
    return beliefs


def _before_update(adjoint: _Adjoint | None, evidence: Evidence, work: Workspace) -> _Adjoint:
    """J ← (Cᵀ Zᵀ, J − Cᵀ Zᵀ Fᵀ J) and w ← (Z V, w)."""
    if adjoint is None:
        return _Adjoint(evidence.white_rows, evidence.white_innovation)
    overlap = work.value(equations.overlap(adjoint.rows, "F", evidence.factor))
    old, new = overlap.shape
    mixing = np.block([[np.eye(new), np.zeros((new, old))], [-overlap, np.eye(old)]])
    both = algebra.concatenated(cores_of(evidence.white_rows), cores_of(adjoint.rows))
    cores = work.round("J", algebra.combined(mixing, both))
    return _pruned(cores, np.vstack([evidence.white_innovation, adjoint.weights]), work)


def _pruned(cores: Cores, weights: Array, work: Workspace) -> _Adjoint:
    directions, values = left_singular(cores[0].reshape(len(weights), -1))
    allowance = max(work.options.rounding.tol, ROUND_OFF) * norm(values)
    kept = directions[:, : max(1, kept_rank(values, allowance))].T
    return _Adjoint(stack(algebra.combined(kept, cores), "J", ROW), kept @ weights)


def _transposed(transition: Operator) -> Operator:
    if isinstance(transition, float):
        return transition
    return operator(algebra.transposed(cores_of(transition)), "A")


def _rauch_tung_striebel(
    history: Sequence[Memory], outputs: Outputs, work: Workspace
) -> list[Belief]:
    """In the last basis the square-root form is a small dense model, and is smoothed as one."""
    later = history[-1].of(outputs)[0]
    assert isinstance(later, SqrtBelief)
    beliefs: list[Belief] = [later]
    for memory, following in zip(history[-2::-1], history[:0:-1], strict=True):
        belief = memory.of(outputs)[0]
        assert isinstance(belief, SqrtBelief)
        belief = belief.in_basis(later.basis)
        a, q = 1.0, 0.0
        for transition, noises in following.moves:
            factor, added = belief.as_multiples(transition, noises[outputs[0]])
            a, q = factor * a, factor**2 * q + added
        if len(belief.basis) and a:
            covariance, identity = belief.root @ belief.root.T, np.eye(len(belief.basis))
            gain = identity / a
            if q:
                gain = a * scipy.linalg.lstsq(a * a * covariance + q * identity, covariance)[0]
            # Joseph's form: a sum of squares, so positive semidefinite.
            kept = belief.root - a * gain @ belief.root
            wide = np.hstack([kept, np.sqrt(q) * gain, gain @ later.root])
            root = psd_root(wide @ wide.T)
            mean = belief.mean + gain @ (later.mean - a * belief.mean)
            belief = replace(belief, mean=mean, root=root)
        beliefs.append(later := belief)
    return beliefs
