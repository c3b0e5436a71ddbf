"""The paper's form: P is one MPO."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.errors import ApproximationWarning, Message, option
from tnkf_graph.kalman import equations
from tnkf_graph.kalman.forms import chain_belief
from tnkf_graph.kalman.forms.protocol import Digits, Operator, Sizes
from tnkf_graph.kalman.rows import Rows
from tnkf_graph.kalman.whitening import FINER
from tnkf_graph.kalman.workspace import Workspace
from tnkf_graph.networks import frames
from tnkf_graph.networks.algebra import added, combined, left_canonical, squared_norms
from tnkf_graph.networks.chains import (
    MPO,
    MPS,
    Cores,
    bonds_of,
    cores_of,
    numbers_in,
    operator,
    stack,
)
from tnkf_graph.networks.labels import WHITE_ROW
from tnkf_graph.networks.linalg import ROUND_OFF, norm
from tnkf_graph.networks.rounding import Rounded, rounded, truncated
from tnkf_graph.networks.tucker import Tucker

# The part of tol that the projection on P's frames may use up. Truncation gets what is left.
_PROJECTION_SHARE = 0.9
# A frame that has to widen is made this much more exact than it need be, to last for many steps.
_HEADROOM = 0.015
_GROWTH = 1.25  # of a bond, before P is rounded again


@dataclass(frozen=True, eq=False)
class MpoCovariance:
    """P, canonical about the site `centre`.

    Attributes:
        subtracted: The norm of the largest update so far. Cancellation leaves round-off of that
            size in P.
        blur: The largest rounding error so far, as a fraction of it.
        rounded_bonds: The bonds after the last rounding, if they have grown since.
    """

    matrix: MPO
    centre: int
    subtracted: float = 0.0
    blur: float = 0.0
    rounded_bonds: tuple[int, ...] | None = None

    @classmethod
    def of(cls, right_canonical: Cores, subtracted: float = 0.0, blur: float = 0.0) -> Self:
        centre = frames.last_open_site(right_canonical)
        return cls(operator(left_canonical(right_canonical, centre), "P"), centre, subtracted, blur)

    def predict(self, transition: Operator, noise: Operator, work: Workspace) -> Self:
        cores = chain_belief.propagated("P", self.matrix, transition, noise, work)
        before, after = self._norm(), norm(cores[0])
        shrunk = after / before if after < before else 1.0
        return work.factorising(self.of, cores, self.subtracted * shrunk, self.blur)

    def project(self, rows: Rows, work: Workspace) -> tuple[Array, Array]:
        signal = work.value(equations.innovation_covariance(rows.stack, "P", self.matrix))
        sizes = squared_norms(cores_of(rows.stack)) * self.subtracted + np.abs(signal.diagonal())
        return signal, chain_belief.resolution(self.blur) * sizes

    def condition(self, rows: Rows, whitener: Array, work: Workspace) -> tuple[Self, Tucker]:
        # Dividing by √S magnifies P's round-off, which would otherwise be kept as larger bonds.
        reach = norm(whitener * np.sqrt(squared_norms(cores_of(rows.stack))))
        cores = work.chain(equations.whitened_gain(self.matrix, rows.stack, whitener))
        cores = work.round("F", cores, floor=ROUND_OFF * self.subtracted * reach)
        factor = stack(cores, "F", WHITE_ROW)
        return self.minus_outer(factor, work), Tucker(factor)

    def minus_outer(self, factor: MPS, work: Workspace) -> Self:
        """P − F Fᵀ for a right-canonical F. The r₁² core of the paper's F Fᵀ is never formed."""
        first = cores_of(factor)[0]
        first = first.reshape(len(first), -1)
        before, update = self._norm(), norm(first @ first.T)
        rounding, floor = work.options.rounding, ROUND_OFF * (before + update)
        allowance = max(_PROJECTION_SHARE * rounding.tol * (before - update), floor)
        outer, since = equations.covariance_update(factor), self.rounded_bonds
        if work.in_frames:
            aim = max(_HEADROOM * allowance, floor)
            base, term = cores_of(self.matrix), work.lazy(outer)
            merged = work.factorising(frames.merge, base, self.centre, term, allowance, aim)
            centre = np.subtract(merged.base, merged.term, out=merged.term)
            since = since or (bonds_of(self.matrix) if merged.grew else None)
            cores = merged.around(centre)
            bonds = [len(core) for core in cores[1:]]
            due = since is not None and (
                frames.overgrown(bonds, since, _GROWTH)
                or max(bonds) > (rounding.max_bond or np.inf)
            )
            if due:
                tail = work.factorising(left_canonical, [centre, *merged.after])
                used = min(
                    merged.discarded / (norm(centre) or 1.0), _PROJECTION_SHARE * rounding.tol
                )
                rest = replace(rounding, tol=rounding.tol - used)
                result = work.factorising(truncated, merged.before + tail, rest, floor)
            else:
                result = Rounded(cores, 0.0, norm(centre))
            discarded = result.discarded + merged.discarded
        else:
            total = added(cores_of(self.matrix), combined(-np.eye(1), work.chain(outer)))
            result = work.factorising(rounded, total, rounding, floor)
            due, discarded = True, result.discarded
        cores = work.account("P", result._replace(discarded=discarded))

        subtracted = max(self.subtracted, update)
        if discarded > 0.1 * update > ROUND_OFF * subtracted:
            work.concerns.setdefault("swallowed", _swallowed(discarded / update, before / update))
        blur = max(self.blur, discarded / subtracted) if subtracted else self.blur
        if due:
            return work.factorising(self.of, cores, subtracted, blur)
        return type(self)(operator(cores, "P"), self.centre, subtracted, blur, since)

    def variances(self, factors: list[Array], work: Workspace) -> Array:
        return work.value(equations.row_kronecker_variances(factors, self.matrix))

    def diagonal_entries(self, digits: Digits) -> Array:
        return chain_belief.diagonal_entries(self.matrix, digits)

    def trace(self) -> float:
        return self._trace

    def rounding_error(self, work: Workspace) -> float:
        return work.discarded.get("P", 0.0) * abs(self._trace)

    def cores(self, work: Workspace) -> Cores:
        if self.rounded_bonds is None:
            return cores_of(self.matrix)
        return work.round("P", cores_of(self.matrix), ROUND_OFF * self.subtracted)

    def sizes(self) -> Sizes:
        return Sizes((), bonds_of(self.matrix), 0, numbers_in(self.matrix))

    @cached_property
    def _trace(self) -> float:
        return chain_belief.trace(self.matrix)

    def _norm(self) -> float:
        return norm(cores_of(self.matrix)[self.centre])


def _swallowed(share: float, dwarfed_by: float) -> ApproximationWarning:
    return ApproximationWarning(
        f"Rounding has swallowed the covariance update: it discarded {min(share, 1):.0%} as much "
        f"as the update holds, because the covariance's norm is {dwarfed_by:.2g} times "
        "the update's. The covariance does not reflect the data. "
        + FINER
        + ", or use "
        + option("form", "downdate")
        + Message(" or 'sqrt'", " or sqrt")
        + ", which keep the update apart from the prior."
    )
