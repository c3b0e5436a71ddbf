"""A `VolterraFilter` as entries of a saved model.

The names in quotes are the file format of docs/saved-models.md. They never follow a renaming.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.kalman.filter import KalmanFilter
from tnkf_graph.storage.archive import ArrayWriter, Entry
from tnkf_graph.storage.saved_filter import read_filter, write_filter
from tnkf_graph.volterra.full.estimator import VolterraFilter
from tnkf_graph.volterra.full.hyperparameters import (
    Hyperparameters,
    LagWeights,
    Moments,
    SearchSpace,
)
from tnkf_graph.volterra.full.learning import FilterOptions, Posterior
from tnkf_graph.volterra.full.streams import Fit
from tnkf_graph.volterra.regressors import Structure
from tnkf_graph.volterra.signals import Channels, Record

# These are public, so they stay. One that is added later must be optional when reading.
PARAMETERS = (
    *("degree", "memory", "feedback", "form", "prior", "noise", "decay", "drift"),
    *("block", "budget", "scale", "n_jobs", "tol", "max_bond", "record"),
)


def write_estimator(arrays: ArrayWriter, model: VolterraFilter) -> dict[str, Any]:
    parameters = {name: _write_parameter(getattr(model, name), name) for name in PARAMETERS}
    if not model.__sklearn_is_fitted__():
        return {"parameters": parameters, "fit": None, "filter": None}
    fit = model._state
    return {
        "parameters": parameters,
        "fit": _write_fit(arrays, fit),
        "filter": write_filter(arrays, fit.posterior.kf),
    }


def read_estimator(entry: Entry) -> VolterraFilter:
    model = VolterraFilter(**{n: _read_parameter(entry["parameters"][n]) for n in PARAMETERS})
    if entry.optional("fit") or entry.optional("filter"):
        model._state = _read_fit(entry["fit"], read_filter(entry["filter"]))
    return model


def _write_parameter(value: Any, name: str) -> Any:
    """scikit-learn keeps parameters as they were given, so their kind of sequence is kept too."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, list):
        return [_write_parameter(item, name) for item in value]
    if isinstance(value, tuple):
        return {"tuple": _write_parameter(list(value), name)}
    if isinstance(value, range):
        return {"range": [value.start, value.stop, value.step]}
    if hasattr(value, "__array__") and np.asarray(value).dtype.kind in "biuf":
        return {"array": _write_parameter(np.asarray(value).tolist(), name)}
    raise ValueError(
        f"The parameter {name} holds {value!r}, which cannot be saved. "
        "Set it to a finite number, or a list of them, with set_params."
    )


def _read_parameter(entry: Entry) -> Any:
    if isinstance(entry.value, list):
        return [_read_parameter(item) for item in entry.each()]
    if isinstance(entry.value, float):
        return entry.number(-math.inf)
    if not isinstance(entry.value, dict):
        return entry.value
    if "tuple" in entry.value:
        return tuple(_read_parameter(item) for item in entry["tuple"].each())
    if "range" in entry.value:
        return range(*(end.whole(-(2**63)) for end in entry["range"].each(3)))
    return np.array(_read_parameter(entry["array"]))


def _write_fit(arrays: ArrayWriter, fit: Fit) -> dict[str, Any]:
    space, settings, options = fit.space, fit.settings, fit.options
    moments, shape = settings.moments, settings.shape
    warm_up = fit.warm_up and [
        _write_records(arrays, f"fit/warm_up/{number}", batch)
        for number, batch in enumerate(fit.warm_up)
    ]
    return {
        "inputs": _write_channels(
            arrays, "fit/inputs", fit.inputs, moments.input_mean, moments.input_std
        ),
        "outputs": _write_channels(
            arrays, "fit/outputs", fit.outputs, moments.output_mean, moments.output_std
        ),
        "asked": {
            "structures": [_write_structure(structure) for structure in space.structures],
            "gain": space.gain,
            "decay": space.decay,
            "prior": arrays.optional("fit/asked/prior", space.prior),
            "noise": arrays.optional("fit/asked/noise", space.noise),
        },
        "structure": _write_structure(settings.structure),
        "standardised": settings.standardise,
        "linear": bool(settings.linear),
        "input_gain": float(shape.input_gain),
        "input_decay": float(shape.input_decay),
        "feedback_gain": float(shape.feedback_gain),
        "feedback_decay": float(shape.feedback_decay),
        "prior": arrays.add("fit/prior", settings.prior),
        "noise_ratio": arrays.add("fit/noise_ratio", settings.ratio),
        "widening": arrays.add("fit/widening", settings.widening),
        "validation_rmse": arrays.optional("fit/validation_rmse", settings.validation_rmse),
        "drift": options.drift,
        "block": options.block,
        "samples": int(fit.posterior.samples),
        "unrepresented": arrays.add("fit/unrepresented", fit.posterior.unrepresented),
        "peak": arrays.add("fit/peak", fit.peak),
        "tails": _write_records(arrays, "fit/tails", fit.tails),
        "rows_seen": [int(rows) for rows in fit.rows_seen],
        "warm_up": warm_up,
        "tuned_on": fit.tuned_on,
    }


def _read_fit(entry: Entry, kf: KalmanFilter) -> Fit:
    inputs, outputs = _read_channels(entry["inputs"]), _read_channels(entry["outputs"])
    counts = len(inputs.names), len(outputs.names)
    entry["outputs"].require(counts[1] == kf.outputs, f"be the filter's {kf.outputs}")
    settings = _read_settings(entry, *counts)
    structure = settings.structure
    fits = len(kf.dims) == structure.degree and set(kf.dims) == {structure.width(*counts)}
    entry["structure"].require(fits, "give the filter's dims")
    space = _read_space(entry["asked"], settings)

    tails = _read_records(entry["tails"], *counts)
    short = all(len(tail.u) <= structure.past for tail in tails)
    entry["tails"].require(short, f"have at most {structure.past} rows each")
    warm_up = None
    if batches := entry.optional("warm_up"):
        warm_up = tuple(_read_records(batch, *counts) for batch in batches.each(least=1))
        batches.require(len(warm_up[-1]) == len(tails), "end with one record for each tail")
    return Fit(
        inputs=inputs,
        outputs=outputs,
        space=space,
        options=FilterOptions(
            form=kf.form,
            drift=entry["drift"].number(),
            block=entry["block"].whole(1),
            budget=kf._options.budget,
            tol=kf.tol,
            max_bond=kf.max_bond,
            record=kf.records is not None,
        ),
        settings=settings,
        posterior=Posterior(
            kf, entry["samples"].whole(), _sizes(entry["unrepresented"], kf.outputs)
        ),
        tails=tails,
        rows_seen=tuple(rows.whole() for rows in entry["rows_seen"].each(len(tails))),
        peak=_sizes(entry["peak"], kf.outputs),
        warm_up=warm_up,
        tuned_on=entry["tuned_on"].whole(),
    )


def _read_settings(entry: Entry, inputs: int, outputs: int) -> Hyperparameters:
    rmse = entry.optional("validation_rmse")
    return Hyperparameters(
        structure=_read_structure(entry["structure"]),
        standardise=entry["standardised"].flag(),
        linear=entry["linear"].flag(),
        moments=Moments(
            input_mean=entry["inputs"]["mean"].array(inputs),
            input_std=_positive(entry["inputs"]["std"], inputs),
            output_mean=entry["outputs"]["mean"].array(outputs),
            output_std=_positive(entry["outputs"]["std"], outputs),
        ),
        shape=LagWeights(
            input_gain=entry["input_gain"].positive(),
            input_decay=_decay(entry["input_decay"]),
            feedback_gain=entry["feedback_gain"].positive(),
            feedback_decay=_decay(entry["feedback_decay"]),
        ),
        prior=_positive(entry["prior"], outputs),
        ratio=_sizes(entry["noise_ratio"], outputs),
        widening=_sizes(entry["widening"], outputs),
        validation_rmse=None if rmse is None else _sizes(rmse, outputs),
    )


def _read_space(entry: Entry, settings: Hyperparameters) -> SearchSpace:
    structures = tuple(_read_structure(item) for item in entry["structures"].each())
    entry["structures"].require(settings.structure in structures, "include the structure in use")
    gain, decay, prior, noise = map(entry.optional, ("gain", "decay", "prior", "noise"))
    return SearchSpace(
        structures=structures,
        standardise=settings.standardise,
        gain=None if gain is None else gain.positive(),
        decay=None if decay is None else _decay(decay),
        prior=None if prior is None else _positive(prior, len(settings.prior)),
        noise=None if noise is None else _sizes(noise, len(settings.prior)),
    )


def _write_channels(
    arrays: ArrayWriter, at: str, channels: Channels, mean: Array, std: Array
) -> dict[str, Any]:
    return {
        "names": list(channels.names),
        "named": channels.named,
        "flat": channels.flat,
        "mean": arrays.add(f"{at}/mean", mean),
        "std": arrays.add(f"{at}/std", std),
    }


def _read_channels(entry: Entry) -> Channels:
    names, flat = tuple(name.text() for name in entry["names"].each(least=1)), entry["flat"].flag()
    entry["flat"].require(len(names) == 1 or not flat, "be false for several channels")
    return Channels(names=names, named=entry["named"].flag(), flat=flat)


def _write_structure(structure: Structure) -> dict[str, int]:
    return {"degree": structure.degree, "memory": structure.memory, "feedback": structure.feedback}


def _read_structure(entry: Entry) -> Structure:
    return Structure(
        degree=entry["degree"].whole(1),
        memory=entry["memory"].whole(1),
        feedback=entry["feedback"].whole(),
    )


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


def _sizes(entry: Entry, count: int) -> Array:
    entry.require((entry.array(count) >= 0).all(), "hold no negative number")
    return entry.array(count)


def _positive(entry: Entry, count: int) -> Array:
    entry.require((entry.array(count) > 0).all(), "hold numbers above 0")
    return entry.array(count)


def _decay(entry: Entry) -> float:
    entry.require(entry.positive() <= 1, "be at most 1")
    return entry.positive()
