"""The fit of a `LowRankVolterra` as entries of a saved model.

The names in quotes are the file format of docs/saved-models.md. They never follow a renaming.
"""

import math
from types import SimpleNamespace
from typing import Any

from tnkf_graph.storage.archive import ArrayWriter, Entry
from tnkf_graph.storage.saved_filter import read_filter, write_filter
from tnkf_graph.storage.saved_fit import (
    read_moments,
    read_shared,
    read_structure,
    sizes,
    write_shared,
    write_structure,
)
from tnkf_graph.volterra.low_rank.branches import Branches
from tnkf_graph.volterra.low_rank.fitted import LowRankFit
from tnkf_graph.volterra.low_rank.observer import Disturbance
from tnkf_graph.volterra.low_rank.posterior import OpenRun, Posterior
from tnkf_graph.volterra.low_rank.request import Request

_ASKED = ("degree", "memory", "feedback", "rank", "delay", "integrate", "effort")


def write_fit(arrays: ArrayWriter, fit: LowRankFit) -> dict[str, Any]:
    own = {
        "asked": dict(zip(_ASKED, fit.request, strict=True)),
        "drift": fit.drift,
        "block": fit.block,
        "models": [
            _write_posterior(arrays, f"fit/models/{o}", p) for o, p in enumerate(fit.posteriors)
        ],
    }
    return {"fit": write_shared(arrays, fit) | own}


def read_fit(root: Entry) -> LowRankFit:
    entry, shared = root["fit"], read_shared(root["fit"])
    inputs, outputs = len(shared["inputs"].names), len(shared["outputs"].names)
    asked = SimpleNamespace(**{name: entry["asked"][name].value for name in _ASKED})
    fit = LowRankFit(
        **shared,
        request=Request.of(asked, inputs),
        drift=entry["drift"].number(),
        block=entry["block"].whole(1),
        training=read_moments(entry, inputs, outputs),
        posteriors=tuple(
            _read_posterior(item, inputs, len(shared["tails"]))
            for item in entry["models"].each(outputs)
        ),
        learnt=entry["samples"].whole(),
    )
    covers = fit.structure == read_structure(entry["structure"], inputs)
    entry["structure"].require(covers, "be the smallest that covers the models")
    return fit


def _write_posterior(arrays: ArrayWriter, at: str, posterior: Posterior) -> dict[str, Any]:
    branches, disturbance = posterior.branches, posterior.disturbance
    return {
        "structure": write_structure(branches.structure),
        "integrating": branches.integrating,
        "filters": arrays.add(f"{at}/filters", branches.filters),
        "curves": arrays.add(f"{at}/curves", branches.curves),
        "root": arrays.add(f"{at}/root", posterior.root),
        "volatility": arrays.add(f"{at}/volatility", posterior.volatility),
        "noise": float(posterior.noise),
        "correlation": posterior.correlation,
        "disturbance": disturbance
        and {
            "coefficients": arrays.add(f"{at}/disturbance", disturbance.coefficients),
            "variance": float(disturbance.variance),
            "in_loop": disturbance.in_loop,
            "noise": float(disturbance.noise),
        },
        "widening": posterior.widening,
        "rmse": None if math.isnan(posterior.rmse) else posterior.rmse,
        "filter": posterior.kf and write_filter(arrays.under(at), posterior.kf),
        "runs": [
            run
            and {
                "outputs": arrays.add(f"{at}/runs/{number}/outputs", run.lagged),
                "jacobian": arrays.add(f"{at}/runs/{number}/jacobian", run.history),
                "age": run.age,
            }
            for number, run in enumerate(posterior.runs)
        ],
    }


def _read_disturbance(entry: Entry | None) -> Disturbance | None:
    if entry is None:
        return None
    coefficients = entry["coefficients"].array(None)
    entry["coefficients"].require(len(coefficients), "hold at least one number")
    variance, noise = entry["variance"].positive(), entry["noise"].number()
    return Disturbance(coefficients, variance, entry["in_loop"].flag(), noise)


def _read_posterior(entry: Entry, inputs: int, experiments: int) -> Posterior:
    structure = read_structure(entry["structure"], inputs)
    curves, lags = entry["curves"].array(None, structure.degree - 1), structure.feedback
    filters = entry["filters"].array(1 + len(curves), structure.width(1))
    branches = Branches(structure, filters, curves, entry["integrating"].flag())
    root = entry["root"].array(branches.size, None)
    kf = None if entry.optional("filter") is None else read_filter(entry["filter"])
    entry["filter"].require(
        kf is None or kf.dims == root.shape[1:], "have a state for each column of root"
    )
    return Posterior(
        branches=branches,
        root=root,
        volatility=sizes(entry["volatility"], root.shape[1]),
        noise=entry["noise"].positive(),
        correlation=entry["correlation"].positive(),
        disturbance=_read_disturbance(entry.optional("disturbance")),
        widening=entry["widening"].positive(),
        rmse=entry["rmse"].number() if entry.optional("rmse") else math.nan,
        kf=kf,
        runs=tuple(
            None
            if run.value is None
            else OpenRun(
                run["outputs"].array(lags),
                run["jacobian"].array(lags, branches.size),
                run["age"].whole(),
            )
            for run in entry["runs"].each(experiments)
        ),
    )
