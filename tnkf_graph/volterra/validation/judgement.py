"""Running a model and a linear rival on a record, and judging what they leave."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from tnkf_graph.arrays import Array, Mask, whole_number
from tnkf_graph.errors import DivergenceError, FilterWarning, MemoryLimitError, option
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
from tnkf_graph.volterra.validation.residuals import FEWEST, Effect, effects_on, once_settled
from tnkf_graph.volterra.validation.suspects import loop_of
from tnkf_graph.volterra.validation.verdict import Finding, Verdict


@dataclass(frozen=True, eq=False, repr=False)
class Judgement:
    """Arrays have the experiments end to end, each on an even time axis with NaN in its holes.

    Attributes:
        run: The free run. It is NaN throughout if it blew up, and `divergence` then says where.
    """

    fit: Fit
    data: Dataset
    candidates: dict[str, Array]
    warmup: int
    run: Predicted
    divergence: DivergenceError | None

    @classmethod
    def of(cls, model: VolterraModel, u: Any, y: Any, warmup: int | None, candidates: Any) -> Self:
        fit = model.snapshot()
        has_lags = bool(fit.structure.past or fit.structure.ahead)
        timing = Timing(checked_resample(model.resample), has_lags)
        data = Dataset.read(u, y, fit.inputs, fit.outputs, timing)
        # The tests wait until they are asked for, and the user's arrays may change by then.
        data = data._replace(records=[record.rows(0, len(record.y)) for record in data.records])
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
        if {len(other) for other in others.values()} - {sum(len(r.y) for r in data.records)}:
            raise ValueError("candidates must be laid out as u is, with the same time index.")
        return cls(fit, data, others, warmup, *_free_run(fit, data, warmup))

    @classmethod
    def of_latest_rows(cls, fit: Fit) -> Self | None:
        """On the training rows that a model keeps in order to carry on, if they are enough."""
        records, warmup = [trail.recent for trail in fit.trails], fit.structure.past
        if sum(max(len(record.y) - warmup, 0) for record in records) < FEWEST:
            return None
        lines = [Timeline(np.arange(len(record.y)), len(record.y)) for record in records]
        data = Dataset(fit.inputs, fit.outputs, records, lines)
        with _quietly():
            return cls(fit, data, {}, warmup, *_free_run(fit, data, warmup))

    @property
    def output_names(self) -> list[str]:
        return list(self.fit.outputs.labels)

    @cached_property
    def measured(self) -> Array:
        return self.data.outputs.joined(Record.joined(self.data.records).y)

    @property
    def inputs(self) -> dict[str, Array]:
        return _by_label(self.data.inputs, self.data.records)

    @cached_property
    def is_scored(self) -> Mask:
        return _known_past(self.fit, self.data, self.warmup)

    @cached_property
    def step(self) -> Predicted:
        """The predictions one step ahead."""
        with _quietly():  # the free run has told of gaps and extrapolation
            return _one_step(self.fit, self.data)

    @property
    def is_one_step(self) -> bool:
        """Whether the system's free runs grow apart, so that the verdict is on `step`."""
        return self.fit.one_step or not self.fit.inputs.names

    @property
    def predicted(self) -> Predicted:
        """What the verdict is on."""
        return (self.step if self.is_one_step or self.divergence else self.run).at(self.is_scored)

    @cached_property
    def residuals(self) -> Array:
        return self.measured - self.predicted.mean

    @cached_property
    def free_run(self) -> Scores:
        return Scores.of(self.run.at(self.is_scored), self.measured)

    @cached_property
    def one_step(self) -> Scores:
        return Scores.of(self.step.at(self.is_scored), self.measured)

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
        signals = self.inputs | self.candidates
        return {
            name: {k: correlations.cross_correlation(e, x, self._reach) for k, x in signals.items()}
            for name, e in zip(self.output_names, self.residuals.T, strict=True)
        }

    @cached_property
    def findings(self) -> dict[str, tuple[Finding, ...]]:
        """What each output's residual suggests. Unlike `verdicts`, it needs no linear model."""
        with one_thread:
            shared, names = self._extrapolation(), self.output_names
            return {name: self._findings(output) + shared for output, name in enumerate(names)}

    @cached_property
    def verdicts(self) -> dict[str, Verdict]:
        where = "one step ahead" if self.is_one_step else "in a free run"
        linear = self.linear_one_step if self.is_one_step else self.linear_free_run
        errors = zip(self.output_names, self._scores.relative, linear.relative, strict=True)
        verdicts = {}
        for name, error, linear_error in errors:
            graded = verdict.graded(name, error, linear_error, where)
            if self.divergence and not self.is_one_step:
                graded = Verdict("useless", f"The model of {name!r} is useless here: it blows up.")
            verdicts[name] = graded._replace(findings=self.findings[name])
        return verdicts

    @property
    def _scores(self) -> Scores:
        return self.one_step if self.is_one_step else self.free_run

    def _findings(self, output: int) -> tuple[Finding, ...]:
        if self.divergence and not self.is_one_step:
            return (Finding("divergence", str(self.divergence)),)
        scores, error = self._scores, self._scores.relative[output]
        residual = self.residuals[:, output]
        effects: list[Effect] = []
        samples, rmse = int(scores.samples[output]), scores.rmse[output]
        if samples >= FEWEST and rmse and not error < verdict.EXACT:
            residual, effects = self._tested(output)
        held_out, growth = self.fit.held_out_rmse, np.nan
        if held_out is not None and error >= verdict.EXACT:
            growth = rmse / (self.fit.outputs.combined(held_out)[output] or np.nan)
        findings = verdict.on_residual(residual, effects, error)
        findings += verdict.on_error_bars(scores.coverage_95[output], samples, growth)
        return tuple(findings)

    def _extrapolation(self) -> tuple[Finding, ...]:
        for record, line in zip(self.data.records, self.data.timelines, strict=True):
            if sentences := prediction.departures_of(self.fit, record.u, line).sentences:
                return (Finding("extrapolation", " ".join(sentences)),)
        return ()

    def _tested(self, output: int) -> tuple[Array, list[Effect]]:
        """The part of an output's residual that can be tested, and what explains it."""
        mean, structure = self.predicted.mean[:, output], self.fit.structure
        fed_back = dict(zip(self.output_names, self.measured.T, strict=True))
        signals = self.inputs, self.candidates, fed_back if self.is_one_step else {}
        run = Record(Record.joined(self.data.records).u, self.run.mean)
        loop = np.ones(1) if self.is_one_step else loop_of(self.fit, run, output)
        residual = once_settled(self.residuals[:, output], self.is_scored, loop)
        return residual, effects_on(residual, mean, *signals, structure, loop)

    @cached_property
    def _linear(self) -> tuple[Scores, Scores]:
        """The rival is fitted to this very record, so a model that beats it has earned that."""
        runs, scored = [_nothing(self.data)] * 2, self.is_scored
        if np.count_nonzero(~np.isnan(self.measured[scored]), axis=0).min() >= FEWEST:
            # A record that no rival can be fitted to still has scores for the model itself.
            with _quietly(), np.errstate(over="ignore"), suppress(ValueError, MemoryLimitError):
                fit = self._rival()
                warmup = max(self.warmup, fit.structure.past)
                runs = [_free_run(fit, self.data, warmup)[0], _one_step(fit, self.data)]
                scored = scored & _known_past(fit, self.data, warmup)
        free_run, one_step = (Scores.of(run.at(scored), self.measured) for run in runs)
        return free_run, one_step

    def _rival(self) -> Fit:
        rival = LowRankVolterra(rank=0, delay=None, effort="quick", screen=False)
        inputs, outputs = map(list, zip(*self.data.records, strict=True))
        return rival.fit(inputs if self.fit.inputs.names else None, outputs).snapshot()

    @property
    def _reach(self) -> int:
        return max(1, min(max(25, 2 * self.fit.structure.past), len(self.measured) // 4))


def _free_run(fit: Fit, data: Dataset, warmup: int) -> tuple[Predicted, DivergenceError | None]:
    def run(record: Record, line: Timeline) -> tuple[Array, Array]:
        return prediction.predict(fit, record.u, record.y[:warmup], True, line)

    try:
        return _joined(data, run), None
    except DivergenceError as error:
        return _nothing(data), error


def _one_step(fit: Fit, data: Dataset) -> Predicted:
    try:
        return _joined(data, lambda record, line: ahead.predict_ahead(fit, record, 1, True, line))
    except DivergenceError:
        return _nothing(data)


def _joined(data: Dataset, predict: Callable[[Record, Timeline], Sequence[Array]]) -> Predicted:
    mean, std = np.concatenate(list(map(predict, data.records, data.timelines)), axis=1)
    return Predicted(data.outputs.joined(mean), data.outputs.combined(std))


def _known_past(fit: Fit, data: Dataset, warmup: int) -> Mask:
    """The rows after each experiment's warm-up whose lagged inputs are all known."""
    parts = [~fit.structure.near_input_gap(record.u) for record in data.records]
    for known in parts:
        known[:warmup] = known[max(0, len(known) - fit.structure.ahead) :] = False
    return np.concatenate(parts)


def _nothing(data: Dataset) -> Predicted:
    shape = sum(len(record.y) for record in data.records), len(data.outputs.labels)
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
    return _by_label(channels, records)


def _by_label(channels: Channels, records: Sequence[Record]) -> dict[str, Array]:
    values = channels.joined(Record.joined(records).u)
    return dict(zip(channels.labels, values.T.copy(), strict=True))


def _quietly() -> warnings.catch_warnings:
    return warnings.catch_warnings(action="ignore", category=FilterWarning)
