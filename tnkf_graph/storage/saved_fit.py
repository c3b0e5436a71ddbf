"""What the fits of both families hold, as entries of a saved model.

The names in quotes are the file format of docs/saved-models.md. They never follow a renaming.
"""

from collections.abc import Sequence
from typing import Any

from tnkf_graph.arrays import Array
from tnkf_graph.storage.archive import ArrayWriter, Entry
from tnkf_graph.storage.saved_history import read_history, write_history
from tnkf_graph.volterra.fitted import Fit, Tried
from tnkf_graph.volterra.regressors import Moments, Structure
from tnkf_graph.volterra.signals import Channels, Record


def write_shared(arrays: ArrayWriter, fit: Fit) -> dict[str, Any]:
    warm_up = fit.warm_up and [
        _write_records(arrays, f"fit/warm_up/{number}", batch)
        for number, batch in enumerate(fit.warm_up)
    ]
    return {
        "inputs": _write_channels(arrays, "fit/inputs", fit.inputs, *fit.moments[:2]),
        "outputs": _write_channels(arrays, "fit/outputs", fit.outputs, *fit.moments[2:]),
        "structure": write_structure(fit.structure),
        "widening": arrays.add("fit/widening", fit.widening),
        "validation_rmse": arrays.optional("fit/validation_rmse", fit.held_out_rmse),
        "samples": int(fit.samples),
        "peak": arrays.add("fit/peak", fit.peak),
        "tails": _write_records(arrays, "fit/tails", fit.tails),
        "rows_seen": [int(rows) for rows in fit.rows_seen],
        "warm_up": warm_up,
        "tuned_on": fit.tuned_on,
        "one_step": fit.one_step,
        "asleep": fit.asleep,
        "history": write_history(arrays, fit.history),
        "tried": [
            {
                "model": model,
                "rmse": arrays.add(f"fit/tried/{at}", rmse, missing=True),
                "remark": remark,
            }
            for at, (model, rmse, remark) in enumerate(fit.tried)
        ],
    }


def read_shared(entry: Entry) -> dict[str, Any]:
    """The fields of a `Fit`, by name."""
    inputs, outputs = _read_channels(entry["inputs"]), _read_channels(entry["outputs"])
    entry["outputs"].require(inputs.parts == outputs.parts, "be complex just if the inputs are")
    counts = len(inputs.names), len(outputs.names)
    structure = read_structure(entry["structure"], counts[0])
    tails, most = _read_records(entry["tails"], *counts), structure.past + structure.ahead
    entry["tails"].require(all(len(t.u) <= most for t in tails), f"have at most {most} rows each")
    warm_up = None
    if batches := entry.optional("warm_up"):
        warm_up = tuple(_read_records(batch, *counts) for batch in batches.each(least=1))
        batches.require(len(warm_up[-1]) == len(tails), "end with one record for each tail")
    tried = entry.fields().get("tried")
    return dict(  # noqa: C408
        inputs=inputs,
        outputs=outputs,
        tails=tails,
        rows_seen=tuple(rows.whole() for rows in entry["rows_seen"].each(len(tails))),
        peak=sizes(entry["peak"], counts[1]),
        warm_up=warm_up,
        tuned_on=entry["tuned_on"].whole(),
        asleep=entry["asleep"].whole() if "asleep" in entry.fields() else 0,
        history=read_history(entry.fields().get("history"), *counts, len(tails)),
        one_step="one_step" in entry.fields() and entry["one_step"].flag(),
        tried=tuple(
            Tried(t["model"].text(), t["rmse"].array(counts[1], missing=True), t["remark"].text())
            for t in (tried.each() if tried else ())
        ),
    )


def read_moments(entry: Entry, inputs: int, outputs: int) -> Moments:
    return Moments(
        input_mean=entry["inputs"]["mean"].array(inputs),
        input_std=positive(entry["inputs"]["std"], inputs),
        output_mean=entry["outputs"]["mean"].array(outputs),
        output_std=positive(entry["outputs"]["std"], outputs),
    )


def write_structure(structure: Structure) -> dict[str, Any]:
    degree, memory, feedback, delay = structure
    return {"degree": degree, "memory": memory, "feedback": feedback, "delay": list(delay)}


def read_structure(entry: Entry, inputs: int) -> Structure:
    delay = entry.fields().get("delay")
    return Structure(
        degree=entry["degree"].whole(1),
        memory=entry["memory"].whole(1),
        feedback=entry["feedback"].whole(),
        delay=tuple(d.whole(-(10**9)) for d in delay.each(inputs)) if delay else (0,) * inputs,
    )


def sizes(entry: Entry, count: int) -> Array:
    entry.require((entry.array(count) >= 0).all(), "hold no negative number")
    return entry.array(count)


def positive(entry: Entry, count: int) -> Array:
    entry.require((entry.array(count) > 0).all(), "hold numbers above 0")
    return entry.array(count)


def _write_channels(
    arrays: ArrayWriter, at: str, channels: Channels, mean: Array, std: Array
) -> dict[str, Any]:
    return {
        "names": list(channels.labels),
        "complex": channels.is_complex,
        "named": channels.named,
        "flat": channels.flat,
        "mean": arrays.add(f"{at}/mean", mean),
        "std": arrays.add(f"{at}/std", std),
    }


def _read_channels(entry: Entry) -> Channels:
    names, flat = tuple(name.text() for name in entry["names"].each()), entry["flat"].flag()
    entry["flat"].require(len(names) == 1 or not flat, "be false for several channels")
    is_complex = "complex" in entry.fields() and entry["complex"].flag()
    return Channels(names, entry["named"].flag(), flat, is_complex)


def _write_records(arrays: ArrayWriter, at: str, records: Sequence[Record]) -> list[dict[str, str]]:
    return [
        {
            "u": arrays.add(f"{at}/{number}/u", record.u, missing=True),
            "y": arrays.add(f"{at}/{number}/y", record.y, missing=True),
        }
        for number, record in enumerate(records)
    ]


def _read_records(entry: Entry, inputs: int, outputs: int) -> tuple[Record, ...]:
    records = []
    for item in entry.each(least=1):
        u = item["u"].array(None, inputs, missing=True)
        records.append(Record(u, item["y"].array(len(u), outputs, missing=True)))
    return tuple(records)
