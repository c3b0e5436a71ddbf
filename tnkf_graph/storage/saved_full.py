"""The fit of a `VolterraFilter` as entries of a saved model.

The names in quotes are the file format of docs/saved-models.md. They never follow a renaming.
"""

import math
from typing import Any

from tnkf_graph.storage.archive import ArrayWriter, Entry
from tnkf_graph.storage.saved_filter import read_filter, write_filter
from tnkf_graph.storage.saved_fit import (
    positive,
    read_moments,
    read_shared,
    read_structure,
    sizes,
    write_shared,
    write_structure,
)
from tnkf_graph.volterra.baseband.factors import BasebandSettings, Profile
from tnkf_graph.volterra.baseband.fitted import BasebandFit
from tnkf_graph.volterra.full.fitted import FullFit
from tnkf_graph.volterra.full.hyperparameters import Hyperparameters, LagWeights, SearchSpace
from tnkf_graph.volterra.full.learning import FilterOptions, Posterior


def write_fit(arrays: ArrayWriter, fit: FullFit) -> dict[str, Any]:
    space, settings, shape = fit.space, fit.settings, fit.settings.shape
    own: dict[str, Any] = {
        "asked": {
            "structures": [write_structure(structure) for structure in space.structures],
            "gain": space.gain,
            "decay": space.decay,
            "prior": arrays.optional("fit/asked/prior", space.prior),
            "noise": arrays.optional("fit/asked/noise", space.noise),
        },
        "standardised": settings.standardise,
        "linear": bool(settings.linear),
        "input_gain": float(shape.input_gain),
        "input_decay": float(shape.input_decay),
        "feedback_gain": float(shape.feedback_gain),
        "feedback_decay": float(shape.feedback_decay),
        "prior": arrays.add("fit/prior", settings.prior),
        "noise_ratio": arrays.add("fit/noise_ratio", settings.ratio),
        "step_widening": arrays.optional("fit/step_widening", settings.step_widening),
        "drift": fit.options.drift,
        "block": fit.options.block,
        "unrepresented": arrays.add("fit/unrepresented", fit.posterior.unrepresented),
    }
    if isinstance(settings, BasebandSettings):
        own["baseband"] = {
            "centre": list(settings.profile.centre),
            "signal_slope": settings.profile.signal_slope,
            "envelope_slope": settings.profile.envelope_slope,
        }
    return {
        "fit": write_shared(arrays, fit) | own,
        "filter": write_filter(arrays, fit.posterior.kf),
    }


def read_fit(root: Entry) -> FullFit:
    entry, kf = root["fit"], read_filter(root["filter"])
    entry["outputs"].require(
        len(entry["outputs"]["names"].each()) == kf.outputs, f"be the filter's {kf.outputs}"
    )
    shared = read_shared(entry)
    inputs, outputs = shared["inputs"], shared["outputs"]
    settings = _read_settings(entry, len(inputs.names), len(outputs.names))
    family: Any = FullFit
    if inputs.is_complex:
        family, settings = BasebandFit, _with_profile(settings, entry)
    fits = len(kf.dims) == settings.structure.degree and list(kf.dims) == settings.dims
    entry["structure"].require(fits, "give the filter's dims")
    return family(
        **shared,
        space=_read_space(entry["asked"], settings),
        options=FilterOptions(
            form=kf.form,
            drift=entry["drift"].number(),
            block=entry["block"].whole(1),
            budget=kf.budget,
            tol=kf.tol,
            max_bond=kf.max_bond,
            compression=kf.compression,
            record=kf.records is not None,
        ),
        settings=settings,
        posterior=Posterior(
            kf, entry["samples"].whole(), sizes(entry["unrepresented"], kf.outputs)
        ),
    )


def _read_settings(entry: Entry, inputs: int, outputs: int) -> Hyperparameters:
    rmse, step = entry.optional("validation_rmse"), entry.fields().get("step_widening")
    return Hyperparameters(
        structure=read_structure(entry["structure"], inputs),
        standardise=entry["standardised"].flag(),
        linear=entry["linear"].flag(),
        moments=read_moments(entry, inputs, outputs),
        shape=LagWeights(
            input_gain=entry["input_gain"].positive(),
            input_decay=_decay(entry["input_decay"]),
            feedback_gain=entry["feedback_gain"].positive(),
            feedback_decay=_decay(entry["feedback_decay"]),
        ),
        prior=positive(entry["prior"], outputs),
        ratio=sizes(entry["noise_ratio"], outputs),
        widening=sizes(entry["widening"], outputs),
        step_widening=None if step is None or step.value is None else sizes(step, outputs),
        validation_rmse=None if rmse is None else sizes(rmse, outputs),
    )


def _with_profile(settings: Hyperparameters, entry: Entry) -> BasebandSettings:
    (_, _, feedback, delay), own = settings.structure, entry["baseband"]
    is_paired = not feedback and len(delay) > 0 and delay[::2] == delay[1::2]
    entry["structure"].require(is_paired, "have no feedback, and one delay for both parts")
    profile = Profile(
        tuple(lag.number(-math.inf) for lag in own["centre"].each(len(delay) // 2)),
        own["signal_slope"].number(),
        own["envelope_slope"].number(),
    )
    return BasebandSettings(**vars(settings), profile=profile)


def _read_space(entry: Entry, settings: Hyperparameters) -> SearchSpace:
    structures = tuple(
        read_structure(item, len(settings.structure.delay)) for item in entry["structures"].each()
    )
    entry["structures"].require(settings.structure in structures, "include the structure in use")
    gain, decay, prior, noise = map(entry.optional, ("gain", "decay", "prior", "noise"))
    return SearchSpace(
        structures=structures,
        standardise=settings.standardise,
        gain=None if gain is None else gain.positive(),
        decay=None if decay is None else _decay(decay),
        prior=None if prior is None else positive(prior, len(settings.prior)),
        noise=None if noise is None else sizes(noise, len(settings.prior)),
    )


def _decay(entry: Entry) -> float:
    entry.require(entry.positive() <= 1, "be at most 1")
    return entry.positive()
