"""What is wrong with training data, or with the model that came of it, in words."""

from collections.abc import Sequence

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.errors import DataWarning, Message, PoorFitWarning, option, warn
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.regressors import Samples, Structure
from tnkf_graph.volterra.signals import Dataset, Record

_POOR = 0.5  # a held-out error, as a share of the output's standard deviation
_FEWEST_STILL = 16  # samples, before an input counts as standing still


def training_samples(data: Dataset, structure: Structure, bridging: bool = False) -> Samples:
    """The samples that `structure` can learn from, or an error that says why there are none."""
    require_regressors(structure)
    samples = Samples.of([data.records], structure, bridging)
    if not len(samples):
        raise ValueError(_too_few(data.records, structure))
    for name, column in zip(data.outputs.names, samples.y.T, strict=True):
        if np.isnan(column)[samples.positions].all():
            raise ValueError(f"The output {name!r} is never measured. Leave it out.")
    return samples


def require_regressors(structure: Structure) -> None:
    if not structure.delay and not structure.feedback:
        raise ValueError(
            "With no input, the outputs can depend only on their own past. Set "
            + option("feedback")
            + " to at least 1, or give "
            + Message("u.", "--input.")
        )


def require_two_samples(data: Dataset, usable: int) -> None:
    """With nothing to hold out, a search would take any model for exact."""
    if usable < 2:
        raise ValueError(
            f"Only 1 sample, of {len(data.inputs.names)} input channels, can be learnt from, which "
            "leaves none to judge the model by. Give a longer record. Samples go down the rows."
        )


def mention_constant_outputs(data: Dataset) -> None:
    for name, column in zip(data.outputs.names, Record.joined(data.records).y.T, strict=True):
        if not _extent(column):
            warn(
                DataWarning(
                    f"The output {name!r} never changes, so its model is a constant. "
                    "Check that it is the right column, and that its sensor worked."
                )
            )


def has_moving_input(u: Array) -> bool:
    return any(_extent(column) for column in u.T)


def mention_gaps(data: Dataset, records: Sequence[Record], fit: Fit) -> None:
    """Count what gaps cost `records`, if `data` had NaN. Holes and errors are told elsewhere."""
    for record, line in zip(data.records, data.timelines, strict=False):
        if any((np.isnan(part).any(axis=1) & (line.rows >= 0)).any() for part in record):
            break
    else:
        return
    if count := Samples.of([records], fit.structure, fit.bridges_gaps).touched_by_gaps:
        samples = "1 sample was" if count == 1 else f"{count:,} samples were"
        warn(DataWarning(f"{samples} left out of training, because the lags touch a gap (NaN)."))


def mention_skipped_excitation(fit: Fit, records: Sequence[Record]) -> None:
    """`records` are the starts of experiments, whose first rows serve only as lags."""
    past = fit.structure.past
    if sum(max(len(record.u) - past, 0) for record in records) < _FEWEST_STILL:
        return
    for number, (name, delay) in enumerate(zip(fit.inputs.names, fit.structure.delay, strict=True)):
        columns, first = [record.u[:, number] for record in records], past - max(delay, 0)
        moves = [(_extent(column[first:]), _extent(column)) for column in columns]
        if max(later for later, _ in moves) < 0.05 * max(whole for _, whole in moves):
            warn(
                DataWarning(
                    f"The input {name!r} moves only in the first {first} rows, which are skipped "
                    "because their past is unknown, so the model learns little of its effect. If "
                    f"the system was at rest before, put {past} rows of that in front."
                )
            )


def mention_nothing_to_predict(given: int, rows: int, structure: Structure) -> None:
    if given == rows > structure.past:
        warn(
            DataWarning(
                "y_init covers every row of u, so it comes back unchanged and nothing is "
                f"predicted. Give only its first {structure.past} rows for a free run, or "
                "call predict_ahead(u, y) to predict each row from the measured ones before."
            )
        )


def mention_growth(fit: Fit, records: Sequence[Record]) -> None:
    """Without an input, nobody expects a long free run to follow the record."""
    if fit.one_step and any(has_moving_input(record.u) for record in records):
        warn(
            DataWarning(
                "The system seems unstable or chaotic: errors grow in its free runs. So the model "
                "was judged one step ahead, and long free runs will not follow the system. Use "
                + Message("predict_ahead", "`tnkf predict --ahead 1`")
                + ", or run the model in its control loop."
            )
        )


def mention_poor_fit(fit: Fit, searched: bool = False) -> None:
    """`searched` says that the structure was chosen, so that another is unlikely to help."""
    if fit.held_out_rmse is None:
        return
    outputs, shares = fit.outputs, fit.shares(fit.held_out_rmse)
    poor = [f"{s:.0%} for {n!r}" for n, s in zip(outputs.labels, shares, strict=True) if s > _POOR]
    if not poor:
        return
    feedback = "" if outputs.is_complex else ", some " + option("feedback")
    remedy = (
        Message("Try tnkf_graph.identify", "Try `tnkf identify`")
        + ", which chooses the structure; or give more "
        + (option("memory") + feedback + " or a " + option("delay"))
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


def _extent(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(np.ptp(known)) if len(known) else 0.0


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
        f"least {needed} samples in a record; the longest has {longest} "
        f"sample{'s' * (longest != 1)} of {records[0].u.shape[1]} input channels. Give more, or "
        "shorten the memory. Samples go down the rows."
    )
