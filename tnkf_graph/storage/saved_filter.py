"""A `KalmanFilter` as entries of a saved model.

The names in quotes are the file format of docs/saved-models.md. They never follow a renaming.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from tnkf_graph.errors import FilterWarning, warn
from tnkf_graph.kalman.filter import KalmanFilter
from tnkf_graph.kalman.forms.protocol import Operator
from tnkf_graph.kalman.forms.start import FORMS
from tnkf_graph.kalman.smoother import Evidence, Memory, Move
from tnkf_graph.kalman.snapshot import Snapshot
from tnkf_graph.kalman.step import Costs, StepRecord
from tnkf_graph.kalman.workspace import Options
from tnkf_graph.networks import labels
from tnkf_graph.networks.paths import checked_strategy
from tnkf_graph.networks.rounding import COMPRESSIONS, Rounding
from tnkf_graph.storage.archive import ArrayWriter, Entry
from tnkf_graph.storage.saved_beliefs import BeliefReader, write_chain, write_groups


def write_filter(arrays: ArrayWriter, source: KalmanFilter) -> dict[str, Any]:
    kf = source.snapshot()
    options, rounding, spent = kf.options, kf.options.rounding, kf.pending_costs
    return {
        "form": kf.form,
        "dims": list(kf.dims),
        "outputs": int(kf.outputs),
        "tol": float(rounding.tol),
        "max_bond": None if rounding.max_bond is None else int(rounding.max_bond),
        "compression": rounding.compression,
        "budget": options.budget,
        "max_columns": options.max_columns,
        "optimize": _optimiser_name(options.strategy),
        "steps": kf.steps,
        "log_likelihood": arrays.add("filter/log_likelihood", kf.log_likelihood),
        "surprise": float(kf.surprise),
        "warned": sorted(kf.warned),
        "groups": write_groups(arrays, "filter/groups", kf.groups),
        "history": None if kf.history is None else _write_history(arrays, kf.history),
        "pending_moves": _write_moves(arrays, "filter/pending_moves", kf.pending_moves),
        "records": None if kf.records is None else _write_records(arrays, kf.records, kf.outputs),
        "pending_costs": {
            "discarded": dict(spent.discarded),
            "seconds": [spent.contraction_seconds, spent.rounding_seconds, spent.seconds],
        },
    }


def read_filter(entry: Entry) -> KalmanFilter:
    form = entry["form"].text(FORMS)
    dims = [size.whole(1) for size in entry["dims"].each(least=1)]
    reader = BeliefReader(form, dims, entry["outputs"].whole(1))
    groups = reader.groups(entry["groups"])
    max_bond, max_columns = entry.optional("max_bond"), entry.optional("max_columns")
    compression = entry.fields().get("compression")
    rounding = Rounding(
        entry["tol"].number(),
        None if max_bond is None else max_bond.whole(1),
        "direct" if compression is None else compression.text(COMPRESSIONS),
    )
    options = Options(
        rounding,
        _known_optimiser(entry["optimize"].text()),
        entry["budget"].whole(1),
        None if max_columns is None else max_columns.whole(1),
    )
    history, records = entry.optional("history"), entry.optional("records")
    costs = entry["pending_costs"]
    seconds = [part.number(-math.inf) for part in costs["seconds"].each(3)]
    snapshot = Snapshot(
        form,
        tuple(dims),
        reader.outputs,
        options,
        groups,
        entry["steps"].whole(),
        entry["log_likelihood"].array(reader.outputs),
        entry["surprise"].number(-math.inf),
        frozenset(kind.text() for kind in entry["warned"].each()),
        None if history is None else tuple(_read_history(history, reader)),
        _read_moves(entry["pending_moves"], reader),
        None if records is None else tuple(_read_records(records, reader.outputs)),
        Costs(tuple(_losses(costs["discarded"]).items()), *seconds),
    )
    return KalmanFilter.from_snapshot(snapshot)


def _optimiser_name(strategy: object) -> str:
    if isinstance(strategy, str):
        return strategy
    warn(
        FilterWarning(
            f"A path optimiser of your own ({type(strategy).__name__}) cannot be saved, so the "
            "file says optimize='auto'. Set kf.optimize again after loading."
        )
    )
    return "auto"


def _known_optimiser(name: str) -> str:
    """A name that was registered with opt_einsum in one program may be unknown in the next."""
    try:
        return checked_strategy(name)
    except ValueError:
        warn(FilterWarning(f"The path optimiser {name!r} is unknown here, so 'auto' is used."))
        return "auto"


def _write_moves(arrays: ArrayWriter, at: str, moves: Sequence[Move]) -> list[dict[str, Any]]:
    def write(name: str, value: Operator) -> Any:
        return value if isinstance(value, float) else write_chain(arrays, f"{at}/{name}", value)

    return [
        {
            "transition": write(f"{number}/transition", move.transition),
            "noises": [write(f"{number}/noises/{o}", w) for o, w in enumerate(move.noises)],
        }
        for number, move in enumerate(moves)
    ]


def _read_moves(entry: Entry, reader: BeliefReader) -> tuple[Move, ...]:
    def read(item: Entry, name: str, least: float) -> Operator:
        return reader.operator(item, name) if isinstance(item.value, list) else item.number(least)

    return tuple(
        Move(
            read(move["transition"], "A", -math.inf),
            [read(noise, "W", 0.0) for noise in move["noises"].each(reader.outputs)],
        )
        for move in entry.each()
    )


def _write_history(arrays: ArrayWriter, history: Sequence[Memory]) -> list[dict[str, Any]]:
    def write(at: str, evidence: Evidence | None) -> dict[str, Any] | None:
        if evidence is None:
            return None
        return {
            "rows": write_chain(arrays, f"{at}/rows", evidence.white_rows),
            "innovation": arrays.add(f"{at}/innovation", evidence.white_innovation),
            "gain": write_chain(arrays, f"{at}/gain", evidence.factor),
        }

    places = (f"filter/history/{step}" for step in range(len(history)))
    return [
        {
            "moves": _write_moves(arrays, f"{at}/moves", memory.moves),
            "groups": write_groups(arrays, f"{at}/groups", memory.groups),
            "evidence": [write(f"{at}/evidence/{g}", e) for g, e in enumerate(memory.evidence)],
        }
        for at, memory in zip(places, history, strict=True)
    ]


def _read_history(entry: Entry, reader: BeliefReader) -> list[Memory]:
    def read(item: Entry, outputs: int) -> Evidence | None:
        if item.value is None:
            return None
        innovation = item["innovation"].array(None, outputs)
        rows = reader.stack(item["rows"], "J", labels.ROW, len(innovation))
        factor = reader.stack(item["gain"], "F", labels.WHITE_ROW, len(innovation))
        return Evidence(rows, innovation, factor)

    history: list[Memory] = []
    for step in entry.each():
        groups = reader.groups(step["groups"])
        pairs = zip(step["evidence"].each(len(groups)), groups, strict=True)
        evidence = tuple(read(item, len(group.outputs)) for item, group in pairs)
        history.append(Memory(_read_moves(step["moves"], reader), groups, evidence))
    return history


def _write_records(
    arrays: ArrayWriter, records: Sequence[StepRecord], outputs: int
) -> dict[str, Any]:
    """All records share three arrays, since a long run would otherwise need millions."""
    innovations = np.vstack([np.zeros((0, outputs)), *(r.normalised_innovation for r in records)])
    likelihoods = np.reshape([r.log_likelihood for r in records], (-1, outputs))
    seconds = [(r.contraction_seconds, r.rounding_seconds, r.seconds) for r in records]
    return {
        "updates": [
            {
                "rows": len(record.normalised_innovation),
                "mean_bonds": list(record.mean_bonds),
                "covariance_bonds": list(record.covariance_bonds),
                "columns": record.columns,
                "discarded": record.discarded,
            }
            for record in records
        ],
        "innovations": arrays.add("filter/records/innovations", innovations, missing=True),
        "log_likelihoods": arrays.add("filter/records/log_likelihoods", likelihoods),
        "seconds": arrays.add("filter/records/seconds", np.reshape(seconds, (-1, 3))),
    }


def _read_records(entry: Entry, outputs: int) -> list[StepRecord]:
    updates = entry["updates"].each()
    edges = [0, *accumulate(update["rows"].whole() for update in updates)]
    innovations = entry["innovations"].array(edges[-1], outputs, missing=True)
    likelihoods = entry["log_likelihoods"].array(len(updates), outputs)
    seconds = entry["seconds"].array(len(updates), 3).tolist()
    return [
        StepRecord(
            mean_bonds=tuple(bond.whole() for bond in update["mean_bonds"].each()),
            covariance_bonds=tuple(bond.whole() for bond in update["covariance_bonds"].each()),
            columns=update["columns"].whole(),
            discarded=_losses(update["discarded"]),
            normalised_innovation=innovations[edges[at] : edges[at + 1]],
            log_likelihood=likelihoods[at],
            contraction_seconds=seconds[at][0],
            rounding_seconds=seconds[at][1],
            seconds=seconds[at][2],
        )
        for at, update in enumerate(updates)
    ]


def _losses(entry: Entry) -> dict[str, float]:
    return {name: loss.number() for name, loss in entry.fields().items()}
