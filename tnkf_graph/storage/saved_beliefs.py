"""Chains, and the means and covariance of each form, as entries of a saved model.

The names in quotes are the file format of docs/saved-models.md. They never follow a renaming.
"""

import math
import sys
from collections.abc import Sequence
from typing import Any

from tnkf_graph.arrays import Array
from tnkf_graph.kalman.forms.basis import Basis
from tnkf_graph.kalman.forms.chain_belief import ChainBelief, trace
from tnkf_graph.kalman.forms.downdate import DowndateCovariance
from tnkf_graph.kalman.forms.mpo import MpoCovariance
from tnkf_graph.kalman.forms.protocol import Belief, Covariance
from tnkf_graph.kalman.forms.sqrt import SqrtBelief
from tnkf_graph.kalman.groups import Group
from tnkf_graph.kalman.variance_error import VarianceError
from tnkf_graph.networks import labels
from tnkf_graph.networks.chains import MPO, MPS, Cores, cores_of, operator, stack
from tnkf_graph.networks.tucker import Tucker
from tnkf_graph.storage.archive import ArrayWriter, Entry


def write_chain(arrays: ArrayWriter, at: str, chain: MPS | MPO | None) -> list[str] | None:
    return None if chain is None else arrays.numbered(at, cores_of(chain))


def write_groups(arrays: ArrayWriter, at: str, groups: Sequence[Group]) -> list[dict[str, Any]]:
    return [
        {"outputs": list(group.outputs)} | _write_belief(arrays, f"{at}/{number}", group.belief)
        for number, group in enumerate(groups)
    ]


def _write_belief(arrays: ArrayWriter, at: str, belief: Belief) -> dict[str, Any]:
    if isinstance(belief, SqrtBelief):
        roots, waiting = belief.prior_roots, belief.waiting
        return {
            "variance": float(belief.variance),
            "rows": arrays.numbered(f"{at}/rows", belief.basis.rows),
            "triangle": arrays.add(f"{at}/triangle", belief.basis.triangle),
            "mean": arrays.add(f"{at}/mean", belief.mean),
            "root": arrays.add(f"{at}/root", belief.root),
            "prior_roots": None if roots is None else arrays.numbered(f"{at}/prior_roots", roots),
            "offset": write_chain(arrays, f"{at}/offset", belief.offset),
            "waiting": None if waiting is None else arrays.numbered(f"{at}/waiting", waiting),
        }
    assert isinstance(belief, ChainBelief)
    covariance, mean = belief.covariance, write_chain(arrays, f"{at}/mean", belief.mean)
    shared = {"mean": mean, "variance_error": list(map(float, belief.error))}
    if isinstance(covariance, MpoCovariance):
        return shared | {
            "covariance": write_chain(arrays, f"{at}/covariance", covariance.matrix),
            "centre": int(covariance.centre),
            "rounded_bonds": covariance.rounded_bonds,
            "largest_update": float(covariance.subtracted),
            "rounding_error": float(covariance.blur),
        }
    assert isinstance(covariance, DowndateCovariance)
    columns, frame = covariance.factor or (None, None)
    return shared | {
        "prior": write_chain(arrays, f"{at}/prior", covariance.prior),
        "first_trace": min(float(covariance.first_trace), sys.float_info.max),
        "factor": write_chain(arrays, f"{at}/factor", columns),
        "frame": arrays.optional(f"{at}/frame", frame),
        "rounded_bonds": covariance.rounded_bonds,
        "dropped": float(covariance.dropped),
        "pruned_to": int(covariance.pruned_to),
        "rounding_error": float(covariance.blur),
    }


class BeliefReader:
    """Reads the parts of one filter, and checks that they fit its sites and outputs."""

    def __init__(self, form: str, dims: Sequence[int], outputs: int) -> None:
        self.form, self.dims, self.outputs = form, dims, outputs
        self._bases: dict[tuple[int, ...], Basis] = {}

    def groups(self, entry: Entry) -> tuple[Group, ...]:
        items = entry.each(least=1)
        parts = [tuple(o.whole() for o in item["outputs"].each(least=1)) for item in items]
        listed = sorted(output for part in parts for output in part)
        complete = len(listed) == self.outputs and listed == list(range(self.outputs))
        entry.require(complete, f"hold each of the {self.outputs} outputs once")
        read = self._sqrt if self.form == "sqrt" else self._chains
        return tuple(
            Group(part, read(item, len(part))) for part, item in zip(parts, items, strict=True)
        )

    def stack(self, entry: Entry, name: str, lead: str, count: int | None) -> MPS:
        return stack(_cores(entry, count, self.dims), name, lead)

    def operator(self, entry: Entry, name: str) -> MPO:
        return operator(_cores(entry, 1, [size * size for size in self.dims]), name)

    def _chains(self, entry: Entry, outputs: int) -> Belief:
        mean = self.stack(entry["mean"], "M", labels.OUTPUT, outputs)
        covariance, error = self._covariance(entry), _added(entry, "variance_error")
        if error is None:
            return ChainBelief.of(mean, covariance)
        *sums, excess, scatter = error.each(4)
        total, peak = (part.number() for part in sums)
        estimate = VarianceError(total, peak, excess.number(-math.inf), scatter.number())
        return ChainBelief(mean, covariance, estimate)

    def _covariance(self, entry: Entry) -> Covariance:
        blur = entry["rounding_error"].number()
        if self.form == "mpo":
            centre = entry["centre"].whole()
            entry["centre"].require(centre < len(self.dims), "be one of the sites")
            matrix = self.operator(entry["covariance"], "P")
            subtracted = entry["largest_update"].number()
            since = _bonds(entry, len(self.dims) - 1)
            return MpoCovariance(
                matrix, centre, subtracted=subtracted, blur=blur, rounded_bonds=since
            )
        prior, first_trace = self.operator(entry["prior"], "B"), _added(entry, "first_trace")
        dropped = _added(entry, "dropped")
        return DowndateCovariance(
            prior=prior,
            first_trace=trace(prior) if first_trace is None else first_trace.number(-math.inf),
            factor=self._factor(entry),
            rounded_bonds=_bonds(entry, len(self.dims)),
            dropped=0.0 if dropped is None else dropped.number(),
            pruned_to=entry["pruned_to"].whole(),
            blur=blur,
        )

    def _factor(self, entry: Entry) -> Tucker | None:
        columns, stored = entry.optional("factor"), _added(entry, "frame")
        if columns is None:
            return None
        frame = None if stored is None else stored.array(self.dims[0], None)
        legs = self.dims if frame is None else [frame.shape[1], *self.dims[1:]]
        return Tucker(stack(_cores(columns, None, legs), "G", labels.FACTOR_COLUMN), frame)

    def _sqrt(self, entry: Entry, outputs: int) -> Belief:
        basis = self._basis(entry)
        roots, offset, waiting = map(entry.optional, ("prior_roots", "offset", "waiting"))
        return SqrtBelief(
            variance=entry["variance"].number(),
            basis=basis,
            mean=entry["mean"].array(len(basis), outputs),
            root=entry["root"].array(len(basis), len(basis)),
            prior_roots=None if roots is None else [r.array(n, n) for r, n in self._sites(roots)],
            offset=offset and self.stack(offset, "M", labels.OUTPUT, outputs),
            waiting=None if waiting is None else self._factors(waiting),
        )

    def _basis(self, entry: Entry) -> Basis:
        """Groups that shared a basis share it again, so that predictions evaluate it once."""
        rows = self._factors(entry["rows"])
        triangle = entry["triangle"].array(len(rows[0]), len(rows[0]))
        entry["triangle"].require((triangle.diagonal() > 0).all(), "have a positive diagonal")
        return self._bases.setdefault(tuple(map(id, [triangle, *rows])), Basis(rows, triangle))

    def _factors(self, entry: Entry) -> list[Array]:
        sites = self._sites(entry)
        count = len(sites[0][0].array(None, None))
        return [site.array(count, size) for site, size in sites]

    def _sites(self, entry: Entry) -> list[tuple[Entry, int]]:
        return list(zip(entry.each(len(self.dims)), self.dims, strict=True))


def _added(entry: Entry, key: str) -> Entry | None:
    """An entry that may be null, and that the first version of the format does not have."""
    return entry.optional(key) if key in entry.fields() else None


def _bonds(entry: Entry, count: int) -> tuple[int, ...] | None:
    bonds = _added(entry, "rounded_bonds")
    return None if bonds is None else tuple(bond.whole(1) for bond in bonds.each(count))


def _cores(entry: Entry, lead: int | None, legs: Sequence[int]) -> Cores:
    cores: Cores = []
    for site, item in enumerate(entry.each(len(legs))):
        left = cores[-1].shape[2] if cores else lead
        cores.append(item.array(left, legs[site], 1 if site == len(legs) - 1 else None))
        item.require(cores[-1].size, "not be empty")
    return cores
