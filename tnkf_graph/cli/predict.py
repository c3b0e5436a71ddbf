"""`tnkf predict`."""

import json
import sys
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.cli import data
from tnkf_graph.cli.messages import say, show
from tnkf_graph.cli.scores import in_words, scores
from tnkf_graph.errors import DivergenceError
from tnkf_graph.recordings.options import RowRange
from tnkf_graph.recordings.reading import Recording
from tnkf_graph.storage.csv_writer import csv_bytes, write_csv
from tnkf_graph.volterra.base import VolterraModel


def run(arguments: Namespace) -> None:
    if arguments.warmup and arguments.output is None and arguments.output_file is None:
        raise ValueError("--warmup starts the run from measured outputs. Name them with --output.")
    model = data.load_estimator(arguments.model)
    names = model.output_names_
    recording = _recording(arguments, model)
    u, y = recording.u, recording.y
    warmup = 0 if y is None else _warmup(arguments.warmup, model, len(y))
    rows, time = _places(recording, arguments)
    try:
        inputs = data.labelled(u, model.input_names_, recording)
        results = model.predict(inputs, None if y is None else y[:warmup], return_std=True)
    except DivergenceError as error:
        if rows[error.sample] != error.sample:
            error.add_note(f"Sample {error.sample} is row {rows[error.sample]} of the file.")
        raise
    mean, std = (np.reshape(np.asarray(result), (len(u), len(names))) for result in results)

    if arguments.write not in (None, "-"):
        write_csv(arguments.write, *_table(names, rows, time, mean, std, y))
    if arguments.plot:
        from tnkf_graph.views.plots.predictions import plot_prediction

        predicted = np.where(np.arange(len(u))[:, None] < warmup, np.nan, mean)
        axis, label = (rows, "row") if time is None else (np.arange(len(u)), "sample")
        if period := recording.period or model.period_:
            axis, label = period * np.arange(len(u)), "time"
        plot_prediction(predicted, std, y, names, arguments.plot, time=axis, xlabel=label)

    result: dict[str, Any] = dict.fromkeys(("rmse", "coverage_95", "nmse_db", "scored"))
    if y is not None:
        # Like the first rows, those just after a hole have an unknown past.
        known = np.where(model.snapshot().structure.near_input_gap(u)[:, None], np.nan, y)
        result = scores(mean[warmup:], std[warmup:], known[warmup:])
    if arguments.json:
        result |= {"outputs": names, "samples": len(u), "warmup": warmup}
        if y is None and arguments.write is None:
            result |= {"prediction": _lists(mean), "std": _lists(std)}
            result |= {} if time is None else {"time": time.tolist()}
        print(json.dumps(result, allow_nan=False))
    elif arguments.write == "-" or (y is None and arguments.write is None):
        if sys.stdout is None:
            raise ValueError("Standard output is closed. Name a file with --write.")
        sys.stdout.buffer.writelines(csv_bytes(*_table(names, rows, time, mean, std, y)))
        if y is not None:
            say("; ".join(f"{name}: {fact}" for name, fact in in_words(names, result).items()))
    elif y is not None:
        show(in_words(names, result) | {"warm-up samples": str(warmup)})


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


def _warmup(asked: int | None, model: VolterraModel, samples: int) -> int:
    warmup = model.snapshot().structure.past if asked is None else asked
    if warmup >= samples:
        raise ValueError(
            f"A warm-up of {warmup} leaves none of the {samples} samples to predict. "
            "Give more rows, or a smaller --warmup."
        )
    return warmup


def _table(
    names: list[str], rows: Any, time: Array | None, mean: Array, std: Array, measured: Array | None
) -> tuple[list[str], list[Any]]:
    kinds = {"predicted": mean, "std": std} | ({} if measured is None else {"measured": measured})
    headings = [f"{name}_{kind}" for name in names for kind in kinds]
    columns = [values[:, output] for output in range(len(names)) for values in kinds.values()]
    if time is None:
        return ["row", *headings], [rows, *columns]
    kept = ~np.ma.getmaskarray(rows)
    return ["row", "time", *headings], [c[kept] for c in (rows.data, time, *columns)]


def _lists(values: Array) -> list[list[float | None]]:
    """By output, like the scores, with null for what JSON cannot spell."""
    return [[float(x) if np.isfinite(x) else None for x in column] for column in values.T]
