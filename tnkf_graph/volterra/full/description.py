"""What a fitted model is, and what was chosen for it, in words."""

from collections.abc import Iterable

from tnkf_graph.kalman.summary import facts
from tnkf_graph.volterra.full.streams import WARM_UP, Fit


def describe(fit: Fit) -> dict[str, str]:
    settings, space, options = fit.settings, fit.space, fit.options
    shape, structure = settings.shape, settings.structure
    table = {"inputs": ", ".join(fit.inputs.names), "outputs": ", ".join(fit.outputs.names)}
    for field, value in structure._asdict().items():
        asked = sorted({getattr(option, field) for option in space.structures})
        table[field] = f"{value} (chosen from {_listed(asked)})" if asked[1:] else str(value)

    def per_signal(inputs: float, outputs: float) -> str:
        if not structure.feedback:
            return f"{inputs:.4g}"
        return f"{inputs:.4g} on inputs, {outputs:.4g} on fed-back outputs"

    scale = f"standardised, times {per_signal(shape.input_gain, shape.feedback_gain)}"
    choices = {
        "scale": (scale if settings.standardise else "none", space.gain),
        "decay": (per_signal(shape.input_decay, shape.feedback_decay), space.decay),
        "prior": (_listed(settings.prior), space.prior),
        "noise": (_listed(settings.ratio * settings.prior), space.noise),
    }
    origin = " (chosen)" if settings.validation_rmse is not None else " (a guess: too few samples)"
    table |= {name: text + origin * (wish is None) for name, (text, wish) in choices.items()}
    if settings.linear:
        table["nonlinear terms"] = "none: they did not clearly help (set scale to keep them)"
    if settings.validation_rmse is not None:
        table["cross-validated RMSE"] = _listed(settings.validation_rmse)
    if options.drift:
        table["drift"] = f"{options.drift:.4g} a sample, applied every {options.block}"
    table["samples learnt"] = f"{fit.posterior.samples:,}"
    if fit.warm_up is not None:
        table["warm-up"] = f"settings may change until {WARM_UP:,} samples"
    if fit.posterior.unrepresented.any():
        table["unrepresented variance"] = _listed(fit.unrepresented)
    shown = facts(fit.posterior.kf)
    shown["size"] = shown.pop("memory")
    return table | {
        name: fact for name, fact in shown.items() if name not in ("outputs", "updates")
    }


def _listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.4g}" for value in values)
