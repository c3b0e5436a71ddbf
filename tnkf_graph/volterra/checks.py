"""What is wrong with training data, or with the model that came of it, in words."""

from collections.abc import Sequence

import numpy as np

from tnkf_graph.errors import DataWarning, Message, PoorFitWarning, option, warn
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.regressors import Samples, Structure
from tnkf_graph.volterra.signals import Dataset, Record

_POOR = 0.5  # a held-out error, as a share of the output's standard deviation


def training_samples(data: Dataset, structure: Structure) -> Samples:
    """The samples that `structure` can learn from, or an error that says why there are none."""
    samples = Samples.of([data.records], structure)
    if not len(samples):
        raise ValueError(_too_few(data.records, structure))
    for name, column in zip(data.outputs.names, samples.y.T, strict=True):
        if np.isnan(column)[samples.positions].all():
            raise ValueError(f"The output {name!r} is never measured. Leave it out.")
    return samples


def mention_gaps(count: int) -> None:
    if count:
        samples = "1 sample was" if count == 1 else f"{count:,} samples were"
        warn(DataWarning(f"{samples} left out of training, because the lags touch a gap (NaN)."))


def mention_poor_fit(fit: Fit, searched: bool = False) -> None:
    """`searched` says that the structure was chosen, so that another is unlikely to help."""
    if fit.held_out_rmse is None:
        return
    shares = fit.held_out_rmse / fit.moments.output_std
    poor = [
        f"{s:.0%} for {n!r}" for n, s in zip(fit.outputs.names, shares, strict=True) if s > _POOR
    ]
    if not poor:
        return
    remedy = (
        Message("Try tnkf_graph.identify", "Try `tnkf identify`")
        + ", which chooses the structure; or give more "
        + (option("memory") + ", some " + option("feedback") + " or a " + option("delay"))
        + ". If that does not help, the"
    )
    warn(
        PoorFitWarning(
            "The model is poor: its error on held-out data, as a share of the output's standard "
            f"deviation, is {', '.join(poor)}. "
            + ("The" if searched else remedy)
            + " output may be mostly noise, or depend on an input that is missing or out of step "
            "with it. A longer record or a stronger excitation may help."
        )
    )


def _too_few(records: Sequence[Record], structure: Structure) -> str:
    needed = structure.past + structure.ahead + 1
    longest = max(len(record.u) for record in records)
    if longest >= needed:
        return (
            f"No sample can be learnt from: each lacks its output, or has a gap (NaN) among the "
            f"{needed} samples that it spans. Fill the gaps, or shorten the memory."
        )
    delay = f", delay {list(structure.delay)}" * any(structure.delay)
    return (
        f"With memory {structure.memory}{delay} and feedback {structure.feedback}, fit needs at "
        f"least {needed} samples in a record; the longest has {longest}, of "
        f"{records[0].u.shape[1]} input channels. Give more, or shorten the memory. Samples go "
        "down the rows."
    )
