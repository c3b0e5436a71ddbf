"""Running a model and a linear rival on a record, and judging what they leave."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from tnkf_graph.arrays import Array, whole_number
from tnkf_graph.errors import DivergenceError, FilterWarning, option
from tnkf_graph.networks.linalg import one_thread
from tnkf_graph.recordings.time_axis import checked_resample
from tnkf_graph.volterra import ahead, prediction
from tnkf_graph.volterra.base import VolterraModel
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.low_rank.estimator import LowRankVolterra
from tnkf_graph.volterra.signals import Channels, Dataset, Record, experiments
from tnkf_graph.volterra.timing import Timeline, Timing, mention_period
from tnkf_graph.volterra.validation import correlations, verdict
from tnkf_graph.volterra.validation.accuracy import Predicted, Scores
from tnkf_graph.volterra.validation.correlations import Correlation
from tnkf_graph.volterra.validation.residuals import FEWEST, effects_on
from tnkf_graph.volterra.validation.verdict import Finding, Verdict


@dataclass(frozen=True, eq=False, repr=False)
class Judgement:
    """Arrays have the experiments end to end, each on an even time axis with NaN in its holes.

    Attributes:
        run: The free run. It is NaN throughout if it blew up, and `divergence` then says where.
        step: The predictions one step ahead.
        is_one_step: The system's free runs grow apart, so the verdict is on `step`.
    """

    fit: Fit
    data: Dataset
    candidates: dict[str, Array]
    warmup: int
    run: Predicted
    step: Predicted
    divergence: DivergenceError | None

    @classmethod
    def of(cls, model: VolterraModel, u: Any, y: Any, warmup: int | None, candidates: Any) -> Self:
        fit = model.snapshot()
        has_lags = bool(fit.structure.past or fit.structure.ahead)
        timing = Timing(checked_resample(model.resample), has_lags)
        data = Dataset.read(u, y, fit.inputs, fit.outputs, timing)
        if warmup is None:
            warmup = fit.structure.past
        longest = max(len(record.u) for record in data.records)
        if whole_number(warmup, option("warmup"), least=0) >= longest:
            raise ValueError(
                f"A warm-up of {warmup} leaves none of the {longest} samples to predict. "
                "Give more rows, or a smaller " + option("warmup") + "."
            )
        for line in data.timelines:
            mention_period(fit.history.period, line.period)
        others = _read_candidates(candidates, y, fit.outputs, timing)
        run, divergence = _free_run(fit, data, warmup)
        with _quietly():  # the free run has told of gaps and extrapolation
            step = _one_step(fit, data, warmup)
        return cls(fit, data, others, warmup, run, step, divergence)

    @property
    def output_names(self) -> list[str]:
        return list(self.fit.outputs.names)

    @cached_property
    def measured(self) -> Array:
        return Record.joined(self.data.records).y

    @property
    def is_one_step(self) -> bool:
        return self.fit.one_step or not self.fit.inputs.names

    @property
    def predicted(self) -> Predicted:
        """What the verdict is on."""
        return self.step if self.is_one_step or self.divergence else self.run

    @cached_property
    def residuals(self) -> Array:
        return self.measured - self.predicted.mean

    @cached_property
    def free_run(self) -> Scores:
        return Scores.of(self.run, self.measured)

    @cached_property
    def one_step(self) -> Scores:
        return Scores.of(self.step, self.measured)

    @property
    def linear_free_run(self) -> Scores:
        return self._linear[0]

    @property
    def linear_one_step(self) -> Scores:
        return self._linear[1]

    @cached_property
    def autocorrelation(self) -> dict[str, Correlation]:
        """That of each output's residual."""
        pairs = zip(self.output_names, self.residuals.T, strict=True)
        return {name: correlations.autocorrelation(e, self._reach) for name, e in pairs}

    @cached_property
    def cross_correlation(self) -> dict[str, dict[str, Correlation]]:
        """That of each output's residual with each input and each candidate."""
        signals = self._inputs | self.candidates
        return {
            name: {k: correlations.cross_correlation(e, x, self._reach) for k, x in signals.items()}
            for name, e in zip(self.output_names, self.residuals.T, strict=True)
        }

    @cached_property
    def verdicts(self) -> dict[str, Verdict]:
        with one_thread:
            return {name: self._verdict(o, name) for o, name in enumerate(self.output_names)}

    def _verdict(self, output: int, name: str) -> Verdict:
        if self.divergence and not self.is_one_step:
            headline = f"The model of {name!r} is useless here: its free run blows up."
            return Verdict("useless", headline, (Finding("divergence", str(self.divergence)),))
        scores, linear = (self.free_run, self.linear_free_run)
        if self.is_one_step:
            scores, linear = self.one_step, self.linear_one_step
        error, linear_error = (1 - s.fit_percent[output] / 100 for s in (scores, linear))
        where = "one step ahead" if self.is_one_step else "in a free run"

        residual, effects = self.residuals[:, output], []
        samples, rmse = int(scores.samples[output]), scores.rmse[output]
        if samples >= FEWEST and rmse and not error < verdict.EXACT:
            mean, structure = self.predicted.mean[:, output], self.fit.structure
            effects = effects_on(residual, mean, self._inputs, self.candidates, structure)
        held_out, growth = self.fit.held_out_rmse, np.nan
        if held_out is not None and held_out[output] and error >= verdict.EXACT:
            growth = rmse / held_out[output]
        findings = verdict.on_residual(residual, effects, error)
        findings += verdict.on_error_bars(scores.coverage_95[output], samples, growth)
        return verdict.graded(name, error, linear_error, where)._replace(findings=tuple(findings))

    @cached_property
    def _linear(self) -> tuple[Scores, Scores]:
        """The rival is fitted to this very record, so a model that beats it has earned that."""
        runs = [_nothing(self.data)] * 2
        if self.one_step.samples.min() >= FEWEST:
            rival = LowRankVolterra(rank=0, delay=None, effort="quick", screen=False)
            inputs, outputs = map(list, zip(*self.data.records, strict=True))
            with _quietly():
                fit = rival.fit(inputs if self.fit.inputs.names else None, outputs).snapshot()
                warmup = max(self.warmup, fit.structure.past)
                runs = [_free_run(fit, self.data, warmup)[0], _one_step(fit, self.data, warmup)]
        return Scores.of(runs[0], self.measured), Scores.of(runs[1], self.measured)

    @property
    def _inputs(self) -> dict[str, Array]:
        return dict(zip(self.fit.inputs.names, Record.joined(self.data.records).u.T, strict=True))

    @property
    def _reach(self) -> int:
        return max(1, min(max(25, 2 * self.fit.structure.past), len(self.measured) // 4))


def _free_run(fit: Fit, data: Dataset, warmup: int) -> tuple[Predicted, DivergenceError | None]:
    def run(record: Record, line: Timeline) -> tuple[Array, Array]:
        return prediction.predict(fit, record.u, record.y[:warmup], True, line)

    try:
        return _joined(fit, data, warmup, run), None
    except DivergenceError as error:
        return _nothing(data), error


def _one_step(fit: Fit, data: Dataset, warmup: int) -> Predicted:
    try:
        return _joined(fit, data, warmup, lambda r, t: ahead.predict_ahead(fit, r, 1, True, t))
    except DivergenceError:
        return _nothing(data)


def _joined(
    fit: Fit, data: Dataset, warmup: int, predict: Callable[[Record, Timeline], Sequence[Array]]
) -> Predicted:
    """The first rows of each experiment and those after a hole have an unknown past."""
    parts = []
    for record, line in zip(data.records, data.timelines, strict=True):
        unknown = fit.structure.near_input_gap(record.u)
        unknown[:warmup] = unknown[max(0, len(unknown) - fit.structure.ahead) :] = True
        parts.append(np.where(unknown[:, None], np.nan, predict(record, line)))
    return Predicted(*np.concatenate(parts, axis=1))


def _nothing(data: Dataset) -> Predicted:
    shape = sum(len(record.y) for record in data.records), len(data.outputs.names)
    return Predicted(np.full(shape, np.nan), np.full(shape, np.nan))


def _read_candidates(
    candidates: Any, y: Any, outputs: Channels, timing: Timing
) -> dict[str, Array]:
    if candidates is None:
        return {}
    channels = Channels.of(experiments(candidates)[0], "candidate")
    try:
        with _quietly():
            records = Dataset.read(candidates, y, channels, outputs, timing).records
    except ValueError as error:
        raise ValueError(f"candidates must be laid out as u is. {error}") from None
    return dict(zip(channels.names, Record.joined(records).u.T, strict=True))


def _quietly() -> warnings.catch_warnings:
    return warnings.catch_warnings(action="ignore", category=FilterWarning)
