"""`tnkf predict`."""

import json
import sys
import warnings
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.cli import data
from tnkf_graph.cli.messages import say, show
from tnkf_graph.cli.scores import for_json, in_words, judged, scores
from tnkf_graph.errors import DivergenceError, FilterWarning
from tnkf_graph.recordings.options import RowRange
from tnkf_graph.recordings.reading import Recording
from tnkf_graph.storage.csv_writer import csv_bytes, write_csv
from tnkf_graph.views.validating import Validation, validate
from tnkf_graph.volterra.base import VolterraModel
from tnkf_graph.volterra.validation.accuracy import Predicted

_PARTS: dict[str, Any] = {"_real": np.real, "_imag": np.imag}
_NEED_OUTPUTS = ("warmup", "ahead", "candidates", "html")


def run(arguments: Namespace) -> None:
    model = data.load_estimator(arguments.model)
    names, recording = model.output_names_, _recording(arguments, model)
    rows, time = _places(recording, arguments)
    try:
        (mean, std), validation = _predicted(arguments, model, recording)
    except DivergenceError as error:
        if rows[error.sample] != error.sample:
            error.add_note(f"Sample {error.sample} is row {rows[error.sample]} of the file.")
        raise
    y, warmup = recording.y, validation.warmup if validation else 0
    table = _table(names, rows, time, mean, std, y)

    if arguments.write not in (None, "-"):
        write_csv(arguments.write, *table)
    if arguments.plot:
        from tnkf_graph.views.plots.predictions import plot_prediction

        samples = np.arange(len(mean))
        axis, label = (rows, "row") if time is None else (samples, "sample")
        if period := recording.period or model.period_:
            axis, label = period * samples, "time"
        shown = Predicted(mean, std).at(samples >= warmup)
        plot_prediction(*shown, y, names, arguments.plot, time=axis, xlabel=label)
    if arguments.html:
        from tnkf_graph.views.report import write_report

        write_report(model, arguments.html, validation)

    result: dict[str, Any] = dict.fromkeys(("rmse", "coverage_95", "nmse_db", "scored"))
    if validation:
        result = scores(*Predicted(mean, std).at(validation.is_scored), validation.measured)
    if arguments.json:
        result |= {"outputs": names, "samples": len(mean), "warmup": warmup}
        if validation:
            result |= judged(validation)
        elif arguments.write is None:
            result |= {"prediction": for_json(mean.T), "std": for_json(std.T)}
            result |= {} if time is None else {"time": time.tolist()}
        print(json.dumps(result, allow_nan=False))
    elif arguments.write == "-" or (y is None and arguments.write is None):
        if sys.stdout is None:
            raise ValueError("Standard output is closed. Name a file with --write.")
        sys.stdout.buffer.writelines(csv_bytes(*table))
        if validation:
            say("; ".join(f"{name}: {fact}" for name, fact in in_words(names, result).items()))
    elif validation:
        ahead = {"steps ahead": str(arguments.ahead)} if arguments.ahead else {}
        show(in_words(names, result) | ahead | {"warm-up samples": str(warmup)})
        print(f"\n{validation}")


def _predicted(
    arguments: Namespace, model: VolterraModel, recording: Recording
) -> tuple[Predicted, Validation | None]:
    u, validation = data.labelled(recording.u, model.input_names_, recording), None
    if recording.y is None:
        if flags := [name for name in _NEED_OUTPUTS if getattr(arguments, name)]:
            raise ValueError(f"--{flags[0]} needs measured outputs. Name them with --output.")
        results = model.predict(u, return_std=True)
    else:
        y = data.labelled(recording.y, model.output_names_, recording)
        validation = validate(
            model, u, y, candidates=_candidates(arguments), warmup=arguments.warmup
        )
        if arguments.ahead:
            # The validation has told of this data's gaps and extrapolation already.
            with warnings.catch_warnings(action="ignore", category=FilterWarning):
                results = model.predict_ahead(u, y, arguments.ahead, return_std=True)
        elif validation.divergence:
            validation.divergence.add_note("--ahead 1 predicts from the measured outputs instead.")
            raise validation.divergence
        else:
            results = validation.run
    shape = len(u), len(model.output_names_)
    return Predicted(*(np.reshape(np.asarray(result), shape) for result in results)), validation


def _candidates(arguments: Namespace) -> Any:
    if arguments.candidates is None:
        return None
    if arguments.file == "-":
        raise ValueError("--candidates reads FILE again, so it cannot be standard input.")
    found = data.read(arguments, arguments.file, (arguments.candidates, None), None, arguments.rows)
    return data.labelled(found.u, found.input_names, found)


def _recording(arguments: Namespace, model: VolterraModel) -> Recording:
    inputs, outputs = arguments.input or data.columns_of(model.input_names_), arguments.output
    if outputs is None and (arguments.output_file is not None or not inputs):
        outputs = data.columns_of(model.output_names_)
    found = data.read(
        arguments, arguments.file, (inputs, outputs), arguments.output_file, arguments.rows
    )
    u = found.u[:, data.model_order(found.input_names, model.input_names_, "--input")]
    if found.y is None:
        return replace(found, u=u)
    y = found.y[:, data.model_order(found.output_names, model.output_names_, "--output")]
    return replace(found, u=u, y=y)


def _places(recording: Recording, arguments: Namespace) -> tuple[Any, Array | None]:
    """Each sample's row in the file, masked in a gap, and its time if rows were mended."""
    assert recording.rows is not None
    rows, start = np.ma.masked_less(recording.rows, 0), RowRange.parse(arguments.rows).start
    if (np.diff(recording.rows) == 1).all() and not arguments.resample:
        return start + np.arange(len(rows)), None
    return rows + (start - rows.min() if start < 0 else 0), recording.time


def _table(
    names: list[str], rows: Any, time: Array | None, mean: Array, std: Array, measured: Array | None
) -> tuple[list[str], list[Any]]:
    kinds = {"predicted": mean, "std": std} | ({} if measured is None else {"measured": measured})
    kinds = {
        kind + ending: part(values)
        for kind, values in kinds.items()
        for ending, part in (_PARTS if np.iscomplexobj(values) else {"": np.real}).items()
    }
    headings = [f"{name}_{kind}" for name in names for kind in kinds]
    columns = [values[:, output] for output in range(len(names)) for values in kinds.values()]
    if time is None:
        return ["row", *headings], [rows, *columns]
    kept = ~np.ma.getmaskarray(rows)
    return ["row", "time", *headings], [c[kept] for c in (rows.data, time, *columns)]
