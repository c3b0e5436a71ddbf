"""The one number by which scikit-learn compares models."""

from typing import Any

import numpy as np
from sklearn.metrics import r2_score

from tnkf_graph.arrays import Array
from tnkf_graph.volterra import prediction
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.signals import Dataset, experiments
from tnkf_graph.volterra.timing import mention_period


def free_run_r2(fit: Fit, data: Dataset, sample_weight: Any) -> float:
    """R², averaged over the outputs, on the rows whose past is known."""
    past, runs = fit.structure.past, []
    for record, line in zip(data.records, data.timelines, strict=True):
        mention_period(fit.history.period, line.period)
        run = prediction.predict(fit, record.u, record.y[:past], False, line)[0]
        run[fit.structure.near_input_gap(record.u)] = np.nan
        runs.append(run[past:])
    predicted = np.concatenate(runs)
    measured = np.concatenate([record.y[past:] for record in data.records])
    weights = (
        np.ones(len(measured)) if sample_weight is None else _weights(sample_weight, data, past)
    )
    known = ~np.isnan(predicted + measured)
    if known.sum(axis=0).min() < 2:
        raise ValueError(f"score needs at least {past + 2} measured samples of each output.")
    parts = zip(measured.T, predicted.T, known.T, strict=True)
    return float(np.mean([r2_score(a[k], b[k], sample_weight=weights[k]) for a, b, k in parts]))


def _weights(sample_weight: Any, data: Dataset, past: int) -> Array:
    given = [np.asarray(part) for part in experiments(sample_weight)]
    if [part.shape for part in given] != [(line.given,) for line in data.timelines]:
        raise ValueError("sample_weight must have one number for each row of u.")
    lines = zip(given, data.timelines, strict=True)
    return np.concatenate([part[line.rows[past:]] for part, line in lines])
