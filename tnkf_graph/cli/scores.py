"""The scores that the commands print. Missing values are skipped, and None stands for no score."""

import math
from typing import Any

import numpy as np
from scipy.linalg import norm  # unlike a sum of squares, it cannot overflow

from tnkf_graph.arrays import Array

_Z_95 = 1.959963984540054


def scores(mean: Array, std: Array, measured: Array) -> dict[str, Any]:
    known = ~(np.isnan(mean) | np.isnan(measured))
    errors = np.abs(mean - measured)
    outputs = [(e[k], s[k]) for e, s, k in zip(errors.T, std.T, known.T, strict=True)]
    error, signal = _norm(errors[known]), _norm(measured[known])
    decibels = 20 * (math.log10(error) - math.log10(signal)) if error and signal else math.nan
    return {
        "rmse": [_finite(_norm(e) / math.sqrt(len(e))) if len(e) else None for e, _ in outputs],
        "coverage_95": [float(np.mean(e <= _Z_95 * s)) if len(e) else None for e, s in outputs],
        "nmse_db": _finite(decibels),
        "scored": [len(e) for e, _ in outputs],
    }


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


def _norm(values: Array) -> float:
    return float(norm(values, check_finite=False))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
