"""Feeding samples to the filter: step by step, or a whole record at once."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from tnkf_graph.arrays import Array, non_negative, whole_number
from tnkf_graph.errors import option
from tnkf_graph.kalman import batch
from tnkf_graph.kalman.filter import KalmanFilter
from tnkf_graph.kalman.forms.basis import Basis, Factors
from tnkf_graph.kalman.forms.start import checked_form
from tnkf_graph.limits import check_allocation
from tnkf_graph.networks.rounding import Rounding
from tnkf_graph.volterra.full.hyperparameters import Hyperparameters
from tnkf_graph.volterra.regressors import Samples, Structure, monomials

_ROWS_PER_PRODUCT = 1024
_SAMPLES_PER_JOB = 8192
_HIGHEST_DEGREE = 100


class FilterOptions(NamedTuple):
    """The estimator's computational parameters, checked."""

    form: str
    drift: float
    block: int
    budget: int
    tol: float
    max_bond: int | None
    compression: str
    record: bool

    @classmethod
    def of(cls, model: Any) -> Self:
        drift = non_negative(model.drift, option("drift"))
        tol, max_bond, compression = astuple(Rounding(model.tol, model.max_bond, model.compression))
        block = (25 if drift else 100) if model.block is None else model.block
        block = whole_number(block, option("block"))
        budget = whole_number(model.budget, option("budget"))
        form = checked_form(model.form)
        return cls(form, drift, block, budget, tol, max_bond, compression, bool(model.record))

    def check_size(self, structure: Structure, outputs: int, samples: int) -> None:
        """Refuse a model that cannot fit, before any time is spent on it."""
        (degree, memory, feedback, _), width = structure, structure.width(outputs)
        what = f"A model of degree {degree}, memory {memory} and feedback {feedback}"
        remedy = "Lower the degree, the memory or the budget"
        if degree > _HIGHEST_DEGREE:
            raise ValueError(
                f"{what} has about 1e{degree * math.log10(width):.0f} coefficients, and powers "
                f"that float64 cannot hold. The degree can be at most {_HIGHEST_DEGREE}."
            )
        check_allocation(4 * _ROWS_PER_PRODUCT * width, what, remedy)
        if self.form == "sqrt":
            rows = min(self.budget, samples, monomials(width, degree))
            return check_allocation(16 * rows**2 + 8 * rows * width, what, remedy)
        # The widest core lies behind the first site, where nothing limits the bond but the data.
        bonds = [min(samples, monomials(width, k)) for k in range(degree + 1)]
        cap = self.max_bond or math.inf
        if self.form == "downdate":
            largest = 2 * bonds[-1] * width * min(bonds[-2], cap) + degree * width**2
        else:
            inner = [min(min(a, b) ** 2, cap) for a, b in zip(bonds, bonds[::-1], strict=True)]
            largest = max(a * b for a, b in pairwise(inner)) * width**2
        if self.tol <= 1e-8:  # with a looser one, only the data can say how large bonds get
            remedy = "Use " + option("form", "sqrt") + ", or a smaller " + option("max_bond")
            check_allocation(3 * largest, f"{what}, in the {self.form} form,", remedy)
        return None

    def least_ratio(self, states: int, samples: int) -> float:
        """The smallest noise, relative to a row's prior variance, that the form keeps apart from 0.

        After n samples the covariance has fallen to about 1/n of that, and the chain forms hold
        it as the difference of far larger numbers.
        """
        if self.form == "sqrt":
            return 1e-13
        if self.form == "downdate":
            return max(1e-13 * samples, 30 * min(self.tol, 1e-9))
        blur = 10 * self.tol * math.sqrt(min(states, 1e30))
        return min(1e-2, max(blur, 1e-13) * samples)

    def new_filter(self, settings: Hyperparameters) -> KalmanFilter:
        dims, prior = settings.dims, settings.filter_prior
        return KalmanFilter(
            dims, len(prior), prior, None, self.form, self.tol, self.max_bond,
            budget=self.budget, compression=self.compression, record=self.record,
        )  # fmt: skip


class Posterior(NamedTuple):
    """A filter, how many samples it holds, and the total variance that it has counted as noise."""

    kf: KalmanFilter
    samples: int
    unrepresented: Array


# How many of the given samples are done, and a function that returns the result so far.
Updates = Iterator[tuple[int, Callable[[], Posterior]]]


def prior_state(settings: Hyperparameters, options: FilterOptions) -> Posterior:
    return Posterior(options.new_filter(settings), 0, np.zeros_like(settings.filter_prior))


def step_by_step(
    start: Posterior, samples: Samples, settings: Hyperparameters, options: FilterOptions
) -> Updates:
    """Blocks are counted from the first sample ever, so chunking does not move the drift."""
    kf, seen, unrepresented = start
    noise = _plain(settings.filter_noise)
    done = 0
    while done < len(samples):
        kf = copy.copy(kf)  # earlier results stay as they were
        into_block = (seen + done) % options.block
        if options.drift and seen + done and not into_block:
            kf.predict(noise=_plain(options.drift * options.block * settings.filter_prior))
        part = samples[done : done + options.block - into_block]
        step = kf.update(*_measurement(part, settings), noise=noise)
        done, unrepresented = done + len(part), unrepresented + step.unrepresented.sum(axis=0)
        learnt = Posterior(kf, seen + done, unrepresented)
        yield done, learnt._replace


def whole_record(
    samples: Samples, settings: Hyperparameters, options: FilterOptions, n_jobs: int | None
) -> Updates:
    """Learn from scratch. `sqrt` can then choose its stored rows from all of the record."""
    start = prior_state(settings, options)
    if options.form != "sqrt":
        return step_by_step(start, samples, settings, options)
    basis = _basis_for(samples, settings, options.budget)
    if not len(basis):  # every row is 0, as a silent input makes those of a baseband model
        return step_by_step(start, samples, settings, options)
    # Sums of squares lose the digits that a tiny noise needs.
    if options.drift or options.record or settings.ratio.min() < 1e-14 * basis.largest():
        if options.drift or len(samples) * settings.rows_per_sample > options.budget:
            batch.start_in(start.kf, basis)
        return step_by_step(start, samples, settings, options)
    return _at_once(start.kf, basis, samples, settings, n_jobs)


def _at_once(
    kf: KalmanFilter, basis: Basis, samples: Samples, settings: Hyperparameters, n_jobs: int | None
) -> Updates:
    starts, structure = range(0, len(samples), _SAMPLES_PER_JOB), settings.structure
    blocks = (
        _Block(samples[at : at + _SAMPLES_PER_JOB].compact(structure), settings) for at in starts
    )
    missing = np.isnan(samples.y)[samples.positions].T
    by_output = np.split(missing, len(settings.filter_prior))
    gaps = [np.packbits(parts.any(axis=0)).tobytes() for parts in by_output]
    results = batch.absorb(kf, basis, blocks, settings.filter_noise, gaps, n_jobs)
    for start, settle in zip(starts, results, strict=True):
        done = min(start + _SAMPLES_PER_JOB, len(samples))

        def learnt(done: int = done, settle: Callable[[], Any] = settle) -> Posterior:
            kf, unrepresented = settle()
            return Posterior(kf, done, unrepresented)

        yield done, learnt


@dataclass(frozen=True, eq=False)
class _Block:
    samples: Samples
    settings: Hyperparameters

    def __iter__(self) -> Iterator[tuple[Factors, Array]]:
        for start in range(0, len(self.samples), _ROWS_PER_PRODUCT):
            yield _measurement(self.samples[start : start + _ROWS_PER_PRODUCT], self.settings)


def _basis_for(samples: Samples, settings: Hyperparameters, budget: int) -> Basis:
    candidates = settings.basis_candidates(samples, 2 * budget)
    basis = Basis.spanning(_measurement(candidates, settings)[0], budget)
    # While there is room the form is exact, so rows that the even sample missed must be found.
    most = min(budget, settings.span)
    for factors, _ in _Block(samples, settings):
        if len(basis) >= most:
            break
        basis = basis.offered(factors, budget)
    return basis


def _measurement(samples: Samples, settings: Hyperparameters) -> tuple[Factors, Array]:
    return settings.factors(samples.rows(settings.regressors)), settings.for_filter(samples.targets)


def _plain(variances: Array) -> float | Array:
    """One number if all outputs agree, which the filter takes more quickly."""
    return float(variances[0]) if len(set(variances.tolist())) == 1 else variances
