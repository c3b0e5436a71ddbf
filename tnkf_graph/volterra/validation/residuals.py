"""What explains a residual.

A group of terms counts if it passes two tests. An F test, after the residual's own colour has
been filtered from both sides, shows that it is not chance. Cross-validation shows that it matters:
every fitted model is slightly wrong, and a long record would always prove so.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.signal import lfilter
from scipy.special import fdtrc

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.networks.linalg import eigh
from tnkf_graph.volterra.regressors import Positions, Structure, evenly, near_gap
from tnkf_graph.volterra.validation.suspects import Signals, Suspect, Suspects

FEWEST = 50  # samples that can be tested
_MOST_SAMPLES, _STRETCHES = 8000, 4
_CHANCE = 0.002  # of each cause's passing the F test when it is absent
_MATERIAL, _STEP = 0.1, 0.03  # shares of the squared error: to be told, and to be looked behind
_RIDGES = (1e-7, 1e-5, 1e-3, 1e-2, 1e-1)
_ROUNDS, _FOLDS, _LONGEST_COLOUR = 6, 5, 20


class Effect(NamedTuple):
    """Terms that would remove this `share` of the squared error, most of all at `lag`."""

    cause: str
    signal: str
    share: float
    lag: int | None = None


def effects_on(
    residual: Array,
    predicted: Array,
    inputs: Signals,
    candidates: Signals,
    fed_back: Signals,
    structure: Structure,
    loop: Array,
) -> list[Effect]:
    """What explains a tenth or more of one output's residual, the largest first.

    `fed_back` holds the measured outputs, if the predictions were made from them. `loop` is as
    in `Suspects`.
    """
    kept = excerpt(~np.isnan(residual))
    inputs, *others = ({k: v[kept] for k, v in x.items()} for x in (inputs, candidates, fed_back))
    samples = int(np.count_nonzero(~np.isnan(residual[kept])))
    terms = Suspects(structure, inputs, predicted[kept], samples, loop)
    present = {"offset": np.ones((len(kept), 1)), "weights": terms.present()}
    return explained(residual[kept], present, list(terms.absent(*others)))


def explained(residual: Array, present: dict[str, Array], suspects: list[Suspect]) -> list[Effect]:
    """The `present` columns are taken first, by cause, and then the best suspects in turn."""
    regression, found = _Regression(residual), []
    for cause, columns in present.items():
        # A short record makes slow noise look quicker than it is, and so more like an offset.
        found.append(Effect(cause, "", regression.gain(columns, _CHANCE / 20)[0]))
        regression.accept(columns)
    for _ in range(_ROUNDS):
        effects = [_effect(regression, suspect, suspects) for suspect in suspects]
        best = int(np.argmax([effect.share for effect in effects]))
        if effects[best].share < _STEP:
            break
        found.append(effects[best])
        regression.accept(suspects.pop(best).columns())

    totals: dict[tuple[str, str], Effect] = {}
    for effect in found:
        first = totals.get(effect[:2], effect._replace(share=0.0))
        totals[effect[:2]] = first._replace(share=first.share + effect.share)
    material = [effect for effect in totals.values() if effect.share >= _MATERIAL]
    if any(effect.cause in ("memory", "delay", "nonlinearity") for effect in material):
        # The terms that a model has stand in for those that it lacks.
        material = [effect for effect in material if effect.cause != "weights"]
    return sorted(material, key=lambda effect: -effect.share)


def once_settled(residual: Array, is_run: Mask, loop: Array) -> Array:
    """Without the start of each run, where the noise in its first outputs still rings."""
    settling = -3 / np.log(np.abs(np.roots(loop)).max(initial=1e-3))
    settled = residual.copy()
    for start, stop in np.flatnonzero(np.diff(is_run, prepend=False, append=False)).reshape(-1, 2):
        settled[start : start + int(min(settling, (stop - start) / 4))] = np.nan
    return settled if np.count_nonzero(np.nan_to_num(settled)) >= FEWEST else residual


def is_coloured(residual: Array) -> bool:
    """Whether the residual's own past clearly foretells a tenth of it."""
    values = residual[excerpt(~np.isnan(residual))]
    values = values / (np.nanmax(np.abs(values)) or 1.0)
    values -= np.nanmean(values)
    whitener, rows = _whitener(values)
    before = values[rows]
    after = lfilter(whitener, 1, np.nan_to_num(values))[rows]
    left = (after @ after) / (before @ before) if before.any() else 1.0
    order = len(whitener) - 1
    return bool(left < 1 - _MATERIAL and _chance(left, order, len(before) - order) < _CHANCE)


def _effect(regression: "_Regression", suspect: Suspect, all_of: list[Suspect]) -> Effect:
    rivals = sum(other.cause == suspect.cause for other in all_of)
    share, strongest = regression.gain(suspect.columns(), _CHANCE / rivals)
    lag = suspect.lags[strongest] if suspect.lags else None
    return Effect(suspect.cause, suspect.signal, share, lag)


class _Regression:
    """A residual, with NaN in its gaps, and the columns that have been accepted to explain it."""

    def __init__(self, residual: Array) -> None:
        self.known = ~np.isnan(residual)
        self.residual = np.nan_to_num(residual) / np.nanmax(np.abs(residual))
        self.columns, self.total = np.empty((len(residual), 0)), 0.0
        self.accept(self.columns)

    def accept(self, columns: Array) -> None:
        self.columns = np.hstack([self.columns, columns])
        self.held_out = self._held_out(self.columns)
        self.total = max(self.total, self.held_out)
        left = np.full(len(self.residual), np.nan)
        left[self.known] = _beyond(_span(self.columns[self.known]), self.residual[self.known])
        self.whitener, self.rows = _whitener(left - np.nanmean(left))
        self.span = _span(self._whitened(self.columns))
        self.white = _beyond(self.span, self._whitened(self.residual))

    def gain(self, columns: Array, chance: float) -> tuple[float, int]:
        """The share that these columns remove, or 0 if it may be chance; and the strongest one."""
        whitened = self._whitened(columns)
        new = _beyond(self.span, whitened / _lengths(whitened))
        span = _span(new, normalise=False)
        spare = len(new) - self.span.shape[1] - span.shape[1] - len(self.whitener)
        if not self.white.any():
            return 0.0, 0
        left = np.sum(_beyond(span, self.white) ** 2) / np.sum(self.white**2)
        if not _chance(left, span.shape[1], spare) < chance:
            return 0.0, 0
        removed = self.held_out - self._held_out(np.hstack([self.columns, columns]))
        strengths = np.abs(self.white @ new) / _lengths(new).clip(1e-6)
        return removed / self.total, int(strengths.argmax())

    def _whitened(self, values: Array) -> Array:
        return (
            lfilter(self.whitener, 1, values, axis=0)[self.rows]
            if values.size
            else values[self.rows]
        )

    def _held_out(self, columns: Array) -> float:
        """The squared error left in each stretch of the record by a fit to the others.

        The lags of a smooth signal are nearly alike, and extrapolate wildly without a ridge.
        """
        columns, residual = columns[self.known], self.residual[self.known]
        columns = columns / _lengths(columns)
        gram, pull, squares = columns.T @ columns, residual @ columns, np.zeros(len(_RIDGES))
        ridges = np.multiply.outer(_RIDGES, np.eye(len(gram)))
        folds = np.array_split(columns, _FOLDS), np.array_split(residual, _FOLDS)
        for part, own in zip(*folds, strict=True):
            weights = np.linalg.solve(gram - part.T @ part + ridges, pull - own @ part)
            squares += np.sum((own - weights @ part.T) ** 2, axis=1)
        return squares.min()


def _whitener(values: Array) -> tuple[Array, Mask]:
    """The autoregression that Akaike's criterion picks, and the rows at which it can be applied."""
    gaps, known = values[:, None], int(np.count_nonzero(~np.isnan(values)))
    for longest in range(min(_LONGEST_COLOUR, known // 15), -1, -1):
        rows = ~near_gap(gaps, 0, longest + 1) & (np.arange(len(values)) >= longest)
        if 2 * rows.sum() >= known:
            break
    lagged = values[np.flatnonzero(rows)[:, None] - np.r_[1 : longest + 1, 0]]
    gram = lagged.T @ lagged
    root = scipy.linalg.cholesky(gram + (1e-12 * gram[-1, -1] + 1e-300) * np.eye(len(gram)))
    squares = np.cumsum(root[::-1, -1] ** 2)[::-1]
    order = int(np.argmin(len(lagged) * np.log(squares) + 2 * np.arange(len(squares))))
    return np.r_[1, -np.linalg.solve(root[:order, :order], root[:order, -1])], rows


def _chance(left: float, terms: int, spare: int) -> float:
    """How likely so many idle terms are to leave no more than this share of the squares."""
    if terms < 1 or spare < 1:
        return 1.0
    return float(fdtrc(terms, spare, max(1 / max(left, 1e-30) - 1, 0) * spare / terms))


def _span(columns: Array, normalise: bool = True) -> Array:
    """Orthonormal columns that span the same, less the directions that are only round-off."""
    if not columns.size:
        return columns
    columns = columns / _lengths(columns) if normalise else columns
    values, vectors = eigh(columns.T @ columns)
    kept = values > 1e-9
    return columns @ (vectors[:, kept] / np.sqrt(values[kept]))


def _beyond(span: Array, values: Array) -> Array:
    return values - span @ (span.T @ values)


def _lengths(columns: Array) -> Array:
    return np.linalg.norm(columns, axis=0).clip(1e-100)


def excerpt(known: Mask) -> Positions:
    """The rows to test: all, or a few stretches that are spread over a long record."""
    at, length = np.flatnonzero(known), _MOST_SAMPLES // _STRETCHES
    if len(at) <= _MOST_SAMPLES:
        return np.arange(at[-1] + 1)
    firsts = evenly(len(at) - length + 1, _STRETCHES)
    return np.concatenate([np.arange(at[first], at[first + length - 1] + 1) for first in firsts])
