"""What `partial_fit` does with each chunk.

A stream begins with a warm-up, in which it is kept whole, and its open settings are chosen anew
each time that it doubles. The warm-up begins again if an input wakes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic

from tnkf_graph.errors import Message, option
from tnkf_graph.volterra import checks, waking
from tnkf_graph.volterra.fitted import FitT, Report, Stage
from tnkf_graph.volterra.intake import Intake, Screening
from tnkf_graph.volterra.regressors import Samples
from tnkf_graph.volterra.signals import Dataset, Record

WARM_UP = 2048


@dataclass(frozen=True)
class Stream(Generic[FitT]):
    """`update` and `relearn` are the family's: see `VolterraModel`."""

    screening: Screening
    update: Callable[[FitT, Sequence[Record], Report], FitT]
    relearn: Callable[[FitT, Samples, Report], FitT]
    has_open_settings: Callable[[], bool]

    def with_new_records(self, fit: FitT, data: Dataset, report: Report) -> FitT:
        """End the open experiments, with the rows that still wait, and begin those of `data`."""
        if any(len(trail.waiting) for trail in fit.trails):
            nothing = [Record.empty(data.inputs, data.outputs)] * len(fit.trails)
            end = Dataset(data.inputs, data.outputs, nothing)
            fit = self.continued(fit, end, lambda stage: None, is_final=True)
        is_first = not fit.samples
        fit = self.continued(fit.restarted(len(data.records)), data, report)
        if is_first:
            checks.mention_skipped_excitation(fit, data.records)
        return fit

    def continued(self, fit: FitT, data: Dataset, report: Report, is_final: bool = False) -> FitT:
        """`fit` after `data`, which goes on from its open experiments."""
        history = fit.history._replace(trails=fit.trails)
        intake = self.screening.take_in(data, history, is_final=is_final)
        pairs = zip(fit.tails, intake.chunks, strict=True)
        records, report = [tail.followed_by(new) for tail, new in pairs], intake.reporting(report)
        checks.mention_gaps(data, records, fit)

        if fit.warm_up is None:
            quiet = waking.before_waking(fit, intake)
            if quiet is None or not self.has_open_settings():
                return intake.recorded_in(self.update(fit, records, report))
            fit = self._warming_up_again(fit, intake, quiet)
        return intake.recorded_in(self._warmed(fit, intake, records, report))

    def _warming_up_again(self, fit: FitT, intake: Intake, quiet: list[Record]) -> FitT:
        earlier = () if self.screening.drifts else waking.stand_ins(fit, intake)
        asleep = len(Samples.of([*earlier, quiet], fit.widest))
        return replace(fit, warm_up=(*earlier, intake.context), tuned_on=0, asleep=asleep)

    def _warmed(self, fit: FitT, intake: Intake, records: list[Record], report: Report) -> FitT:
        """Add the new rows to the warm-up, and learn it afresh if it has doubled."""
        assert fit.warm_up is not None
        *closed, current = fit.warm_up
        # The context is taken again, for the errors that only later rows could show.
        grown = tuple(
            old.rows(0, len(old.u) - start).followed_by(record)
            for old, record, start in zip(current, intake.records, intake.starts, strict=True)
        )
        batches = (*closed, grown)
        awake = waking.once_awake(Samples.of(batches, fit.widest)[fit.asleep :], WARM_UP)
        due = min(WARM_UP, 1 << len(awake).bit_length() >> 1)
        fit = replace(fit, warm_up=batches)
        if due == fit.tuned_on:
            return self.update(fit, records, report)

        gone = [seen - len(old.u) for seen, old in zip(fit.rows_seen, current, strict=True)]
        new = replace(self._relearnt(fit, awake[:due], gone, report), tuned_on=due)
        if not fit.one_step:
            checks.mention_growth(new, grown)
        if due < WARM_UP:
            return replace(new, warm_up=batches, asleep=fit.asleep)
        checks.mention_poor_fit(new)
        return replace(new, warm_up=None, asleep=0)

    def _relearnt(self, fit: FitT, first: Samples, gone: list[int], report: Report) -> FitT:
        """A warm-up that began again lacks the rows that are `gone`, which must still count."""

        def counted(new: FitT) -> FitT:
            return replace(new, rows_seen=tuple(map(sum, zip(new.rows_seen, gone, strict=True))))

        def counting(stage: Stage) -> None:
            report(stage.changed(counted))

        return counted(self.relearn(fit, first, counting))


def changed_parameters() -> ValueError:
    return ValueError(
        "The parameters have changed since this model began to learn, and "
        + Message("partial_fit", "--resume")
        + (" can change only " + option("drift") + " and " + option("block"))
        + ". Set them back, or call fit to start again."
    )
