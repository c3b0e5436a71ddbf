"""The signals inside MATLAB's structs, cells and objects, whichever library has loaded them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tnkf_graph.recordings.data_frames import frame_variables
from tnkf_graph.recordings.detection import Source, extra, parsing
from tnkf_graph.recordings.notes import Notes, quoted
from tnkf_graph.recordings.variables import Variable, parted_by_gaps

NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
REMEDY = "In MATLAB, save the signals as plain arrays: save('data.mat', 'u', 'y', '-v7')."


def object_variables(source: Source) -> list[Variable]:
    """Everything in a file, through mat-io, which knows tables and other newer objects."""
    matio = extra("matio", "MATLAB's tables and objects")
    with parsing("MATLAB", REMEDY):
        return contents(matio.load_from_mat(source.path), source.notes)


def contents(loaded: Mapping[str, Any], notes: Notes) -> list[Variable]:
    named = [(name, value) for name, value in loaded.items() if not name.startswith("__")]
    return [variable for name, value in named for variable in unfolded(name, value, notes)]


def unfolded(name: str, value: Any, notes: Notes | None = None) -> Iterator[Variable]:
    """The arrays in a value. Without `notes`, only single structs are opened."""
    fields = _fields(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        yield Variable.holding(name, value)
    elif fields is not None and (notes or type(value) is np.ndarray):
        if notes and {"InputData", "OutputData"} <= set(fields):
            yield from _iddata(name, fields, notes)
        elif notes and "Data" in (_fields(next(iter(_elements(fields.get("Y"))), None)) or ()):
            yield from _dspace(name, fields)
        else:
            # Simulink logs a signal as a struct with its `label` and its `values`.
            label = _text(fields.get("label", fields.get("Name")))
            for field, inner in fields.items():
                for variable in unfolded(f"{name}.{field}", inner, notes):
                    is_signal = label and field in ("values", "Data", "Data_")
                    yield replace(variable, aliases=(label,)) if is_signal else variable
    elif notes and hasattr(value, "columns"):
        yield from frame_variables(value, f"{name}.")
    elif notes and 0 < len(elements := _elements(value)) <= 1000:
        for at, element in enumerate(elements):
            yield from unfolded(f"{name}[{at}]", element, notes)
    else:
        yield Variable(name, (), None)


def _fields(value: Any) -> dict[str, Any] | None:
    """The fields of one struct or object."""
    if isinstance(properties := getattr(value, "properties", None), dict):
        return properties
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        return {field: value[field].item() for field in value.dtype.names}
    return None


def _elements(value: Any) -> list[Any]:
    """The elements of a cell or an array of structs."""
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "OV":
        return []
    flat = np.asarray(value).ravel(order="F")
    return [flat[at : at + 1] for at in range(len(flat))] if value.dtype.names else list(flat)


def _text(value: Any) -> str:
    is_text = isinstance(value, np.ndarray) and value.dtype.kind in "UT" and value.size
    return str(value.flat[0]).strip() if is_text else ""


def _iddata(name: str, fields: dict[str, Any], notes: Notes) -> Iterator[Variable]:
    """`name.u` and `name.y`, whose channels also go by their own names."""

    def each(field: str) -> list[Any]:  # a cell holds one entry for each experiment
        return _elements(fields.get(field)) or [fields.get(field, np.empty(0))]

    if _text(fields.get("Domain")).lower().startswith("freq"):
        raise ValueError(f"{quoted(name)} holds spectra, and not signals in time")
    steps, times = np.ravel(each("Ts")[0]), np.ravel(each("SamplingInstants")[0])
    for role, symbol in (("Input", "u"), ("Output", "y")):
        runs = each(f"{role}Data")
        if not np.size(runs[0]):
            continue
        if len(runs) > 1:
            notes.add(f"A gap was put between the {len(runs)} experiments of {quoted(name)}.")
        array = parted_by_gaps(runs)
        clock: Any = float(steps[0]) if len(steps) and steps[0] > 0 else None
        labels = [_text(label) for label in _elements(fields.get(f"{role}Name"))]
        yield Variable.holding(
            f"{name}.{symbol}",
            array,
            upright=True,
            clock=times.copy if len(times) == len(array) else clock,
            aliases=(f"{name}.{role}Data",),
            labels=tuple(f"{name}.{label}" for label in labels)
            if len(labels) == array.shape[1] and all(labels)
            else (),
        )


def _dspace(name: str, fields: dict[str, Any]) -> Iterator[Variable]:
    """ControlDesk's capture: each signal in Y has a name, and the index of its times in X."""
    rasters = [(_fields(axis) or {}).get("Data", ()) for axis in _elements(fields.get("X"))]
    signals = [_fields(signal) or {} for signal in _elements(fields["Y"])]
    names = [_text(signal.get("Name")) for signal in signals]
    for at, (signal, short) in enumerate(zip(signals, names, strict=True)):
        path = "/".join(filter(None, (_text(signal.get("Path")), short)))
        index = int(next(iter(np.ravel(signal.get("XIndex", 1))), 1)) - 1
        time = np.ravel(rasters[index]).astype(float) if 0 <= index < len(rasters) else np.empty(0)
        for variable in unfolded(short if names.count(short) == 1 else path, signal["Data"]):
            is_timed = variable.is_signal and variable.length == len(time)
            yield replace(
                variable,
                name=variable.name or f"{name}.Y[{at}]",
                clock=time.copy if is_timed else None,
                aliases=(f"{name}/{path}",),
            )
