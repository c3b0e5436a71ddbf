"""Judging a baseband model: against a linear one, and by what an amplifier's residual can hold."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tnkf_graph.arrays import Array, ComplexArray
from tnkf_graph.volterra.baseband.measures import Acpr, acpr, occupied_bandwidth
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.full.estimator import VolterraFilter
from tnkf_graph.volterra.signals import as_parts
from tnkf_graph.volterra.validation.accuracy import standardised
from tnkf_graph.volterra.validation.judgement import Judgement
from tnkf_graph.volterra.validation.residuals import Effect, excerpt, explained
from tnkf_graph.volterra.validation.suspects import Suspect

_SAMPLES_PER_COLUMN = 12
_WINDOW, _LONGEST_LAG = 16, 96
_LOUDEST = 3.0  # times the RMS: the powers of a rare peak would explain only themselves
_SWINGS = 6  # the half cycles in a record of the quickest change that counts as drift
_GAP = 32  # rows between the real and the imaginary parts, more than any whitener spans


class BasebandJudgement(Judgement):
    """Signals are complex here, and correlations are magnitudes."""

    def acpr(self, bandwidth: float | None = None, **channels: Any) -> dict[str, dict[str, Acpr]]:
        """By output, the "measured" and the "predicted" ratios. It takes what `tn.acpr` does.

        By default the bandwidth is that which holds 99.99% of the first input's power.
        """
        if bandwidth is None:
            bandwidth = self.bandwidth * channels.get("sample_rate", 1.0)
        measured = np.where(np.isnan(self.residuals), np.nan, self.measured)
        kinds = {"measured": measured, "predicted": self.predicted.mean}
        return {
            name: {kind: acpr(y[:, output], bandwidth, **channels) for kind, y in kinds.items()}
            for output, name in enumerate(self.output_names)
        }

    @property
    def bandwidth(self) -> float:
        """That of the first input, as a share of the sample rate."""
        return occupied_bandwidth(next(iter(self.inputs.values())))

    @property
    def step(self) -> Any:
        """Without feedback, measured outputs add nothing."""
        return self.run

    def _rival(self) -> Fit:
        data, structure = self.data, self.fit.structure
        rival = VolterraFilter(1, structure.memory, delay=self.fit.delay, decay=1.0, screen=False)
        u = [data.inputs.joined(record.u) for record in data.records]
        return rival.fit(u, [data.outputs.joined(record.y) for record in data.records]).snapshot()

    def _tested(self, output: int) -> tuple[Array, list[Effect]]:
        """The real tests, on the real parts followed by the imaginary parts."""
        kept = excerpt(~np.isnan(self.residuals[:, output]))
        residual = self.residuals[kept, output]
        # Turned so that both parts have one mean, which would otherwise pass for slow noise.
        residual = residual * np.exp(1j * (np.pi / 4 - np.angle(np.nanmean(residual))))
        inputs, others = (
            {name: standardised(values[kept]) for name, values in signals.items()}
            for signals in (self.inputs, self.candidates)
        )
        terms = _Terms(self.fit, inputs, standardised(self.predicted.mean[kept, output]))
        parts = np.where(np.isnan(residual), np.nan, [residual.real, residual.imag])
        stacked = np.r_[parts[0], np.full(_GAP, np.nan), parts[1]]
        present = {"leakage": _real(np.ones((len(kept), 1))), "weights": _real(terms.present())}
        return stacked, explained(stacked, present, list(terms.absent(others, kept / kept[-1])))


class _Terms:
    def __init__(self, fit: Fit, inputs: Mapping[str, Any], predicted: Any) -> None:
        self.memory, self.predicted = fit.structure.memory, predicted
        self.inputs = [
            (*item, delay) for item, delay in zip(inputs.items(), fit.delay, strict=True)
        ]
        self.most = max(len(predicted) // _SAMPLES_PER_COLUMN, 3)

    def present(self) -> ComplexArray:
        """The prediction, and the lags of the inputs that the model has."""
        count = min(self.memory, 2 * self.most // len(self.inputs))
        lagged = [_lagged(u, range(delay, delay + count)) for _, u, delay in self.inputs]
        return np.column_stack([self.predicted, *lagged])

    def absent(self, candidates: Mapping[str, Any], time: Array) -> Iterator[Suspect]:
        """`time` runs from 0 to 1."""
        width, z = min(_WINDOW, self.most), self.predicted[:, None]
        size = np.abs(z).clip(max=_LOUDEST)
        for name, u, delay in self.inputs:
            end, level = delay + self.memory, np.abs(u).clip(max=_LOUDEST)
            yield _group("delay", name, u, range(delay - width, delay))
            for start in range(end, end + min(_LONGEST_LAG, self.most), width):
                yield _group("memory", name, u, range(start, start + width))
            yield _group("memory", name, level, range(end, end + width), z)
            own = range(delay, min(end, delay + 2 * width))
            yield _group("image", name, u.conj(), own)
            yield _group("nonlinearity", "", level, own, z)
            yield _group("nonlinearity", "", u * level**2, own)
        yield _suspect("nonlinearity", "", lambda: z * size ** np.arange(1, 7))
        swings = np.pi * np.arange(1, _SWINGS + 1)
        yield _suspect("drift", "", lambda: z * np.c_[time, np.cos(np.outer(time, swings))])
        for name, values in candidates.items():
            if np.iscomplexobj(values):
                yield _group("missing input", name, values, range(-width // 2, width))
                values = np.abs(values) ** 2
            yield _group("missing input", name, values, range(-2, width), z)


def _suspect(
    cause: str, name: str, columns: Callable[[], Any], lags: Sequence[int] = ()
) -> Suspect:
    return Suspect(cause, name, lambda: _real(columns()), np.repeat(lags, 2).tolist())


def _group(cause: str, name: str, signal: Any, lags: range, carrier: Any = 1.0) -> Suspect:
    return _suspect(cause, name, lambda: carrier * _lagged(signal, lags), lags)


def _lagged(signal: Any, lags: range) -> Any:
    """Outside the record a signal is taken as 0."""
    places = np.arange(1, len(signal) + 1)[:, None] - np.array(lags)
    return np.pad(signal, 1).take(places, mode="clip")


def _real(columns: Any) -> Array:
    """The rows of the real parts, a gap, and those of the imaginary parts."""
    gap = np.zeros((_GAP, columns.shape[1]))
    return as_parts(np.vstack([columns.conj(), gap, 1j * columns.conj()]))
