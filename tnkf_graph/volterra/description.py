"""What a fitted model is, and what was chosen for it, in words."""

import math
from collections.abc import Iterable

from tnkf_graph.arrays import Array
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.streams import WARM_UP


def describe(fit: Fit) -> dict[str, str]:
    structure = fit.structure
    table = {
        "inputs": ", ".join(fit.inputs.labels) or "none",
        "outputs": ", ".join(fit.outputs.labels),
    }
    if fit.history.period:
        table["sampling period"] = f"{fit.history.period:.6g}"
    table |= {name: str(getattr(structure, name)) for name in ("degree", "memory", "feedback")}
    if any(structure.delay):
        table["delay"] = ", ".join(map(str, fit.delay))
    table |= fit.facts()
    if fit.held_out_rmse is not None:
        table["cross-validated RMSE"] = listed(fit.outputs.combined(fit.held_out_rmse))
    if fit.one_step:
        table["judged by"] = "predictions one step ahead, and not by free runs"
    table["samples learnt"] = f"{fit.samples:,}"
    if len(fit.history.left_out):
        table["gross errors left out"] = f"{len(fit.history.left_out):,}"
    if fit.warm_up is not None:
        table["warm-up"] = f"settings may change until {WARM_UP:,} samples"
    for number, (model, rmse, remark) in enumerate(fit.tried, start=1):
        table[f"tried {number}"] = (
            f"{model}: held-out RMSE {_errors(rmse, fit)}" + f" ({remark})" * bool(remark)
        )
    return table


def _errors(rmse: Array, fit: Fit) -> str:
    """A candidate may be for one of several outputs alone."""
    rmse = fit.outputs.combined(rmse)
    known = [
        (name, e) for name, e in zip(fit.outputs.labels, rmse, strict=True) if not math.isnan(e)
    ]
    return (
        ", ".join(f"{error:.4g}" + f" for {name}" * (len(rmse) > 1) for name, error in known)
        or "none"
    )


def listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.4g}" for value in values)
