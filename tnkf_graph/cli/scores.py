"""The scores that the commands print. None stands for no score."""

import math
from typing import Any

from tnkf_graph.arrays import Array
from tnkf_graph.views.validating import Validation
from tnkf_graph.volterra.validation.accuracy import Predicted, Scores, nmse_db


def scores(mean: Array, std: Array, measured: Array) -> dict[str, Any]:
    listed = _listed(Scores.of(Predicted(mean, std), measured))
    return listed | {"nmse_db": for_json(nmse_db(mean, measured))}


def judged(validation: Validation) -> dict[str, Any]:
    kinds = ("free_run", "one_step", "linear_free_run", "linear_one_step")
    verdicts = [
        verdict._asdict() | {"findings": [finding._asdict() for finding in verdict.findings]}
        for verdict in validation.verdicts.values()
    ]
    return {kind: _listed(getattr(validation, kind)) for kind in kinds} | {"verdicts": verdicts}


def in_words(names: list[str], result: dict[str, Any]) -> dict[str, str]:
    def listed(key: str, style: str) -> str:
        return ", ".join("none" if x is None else format(x, style) for x in result[key])

    return {
        "outputs": ", ".join(names),
        "samples scored": listed("scored", "d"),
        "RMSE": listed("rmse", ".4g"),
        "within the 95% band": listed("coverage_95", ".1%"),
        "NMSE": "none" if result["nmse_db"] is None else f"{result['nmse_db']:.2f} dB",
    }


def for_json(values: Any) -> Any:
    """A number or an array, with None for what JSON cannot spell. A complex number is a pair."""
    if getattr(values, "ndim", 0):
        return [for_json(value) for value in values]
    if isinstance(values, complex):
        return [for_json(values.real), for_json(values.imag)]
    return float(values) if math.isfinite(values) else None


def _listed(scores: Scores) -> dict[str, Any]:
    keys = ("rmse", "fit_percent", "coverage_95")
    return {k: for_json(getattr(scores, k)) for k in keys} | {"scored": scores.samples.tolist()}
