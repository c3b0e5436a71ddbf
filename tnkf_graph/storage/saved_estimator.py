"""An estimator's parameters, and which file holds its fit, as entries of a saved model.

The names in quotes are the file format of docs/saved-models.md. They never follow a renaming.
"""

import math
from typing import Any

import numpy as np

from tnkf_graph.recordings.time_axis import checked_resample
from tnkf_graph.storage import saved_full, saved_low_rank
from tnkf_graph.storage.archive import ArrayWriter, Entry
from tnkf_graph.volterra.base import VolterraModel
from tnkf_graph.volterra.full.estimator import VolterraFilter
from tnkf_graph.volterra.low_rank.estimator import LowRankVolterra

# Each kind's class, and the module that writes and reads its fit.
KINDS: dict[str, tuple[Any, Any]] = {
    "VolterraFilter": (VolterraFilter, saved_full),
    "LowRankVolterra": (LowRankVolterra, saved_low_rank),
}


def write_estimator(arrays: ArrayWriter, model: VolterraModel) -> dict[str, Any]:
    kind, (estimator, family) = next(k for k in KINDS.items() if isinstance(model, k[1][0]))
    names = estimator().get_params()
    parameters = {name: _write_parameter(getattr(model, name), name) for name in names}
    entries = {"kind": kind, "parameters": parameters, "fit": None, "filter": None}
    if model.__sklearn_is_fitted__():
        entries |= family.write_fit(arrays, model.snapshot())
    return entries


def read_estimator(entry: Entry) -> VolterraModel:
    estimator, family = KINDS[entry["kind"].text(("KalmanFilter", *KINDS))]
    # Parameters are public, so they stay. One that a file lacks has its default.
    given, names = entry["parameters"].fields(), estimator().get_params()
    model = estimator(**{name: _read_parameter(given[name]) for name in names if name in given})
    if entry.optional("fit") or entry.optional("filter"):
        model.restore(family.read_fit(entry))
    return model


def _write_parameter(value: Any, name: str) -> Any:
    """scikit-learn keeps parameters as they were given, so their kind of sequence is kept too."""
    if name == "resample" and not isinstance(value, int | float | str | None):
        return checked_resample(value)  # a duration, in seconds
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
