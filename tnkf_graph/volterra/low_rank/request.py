"""What a user asks of a low-rank model, and the structures that a search then starts from."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from tnkf_graph.arrays import whole_number
from tnkf_graph.errors import option
from tnkf_graph.limits import check_allocation
from tnkf_graph.volterra.regressors import Structure, checked_delay

HIGHEST_DEGREE = 63
_HIGHEST_RANK = 64  # branches are added one at a time, each with a fit of all
_MATRICES, _JACOBIAN_ROWS = 10, 10_000  # that an update holds at once
DOUBT = 8  # samples by which a response that starts gently may look later than it is
# Memory and feedback. A filter before a curve needs memory, and one after it needs feedback.
_LADDER = ((3, 2), (6, 6), (2, 1), (16, 3), (6, 0), (50, 3), (12, 12), (30, 0), (50, 6), (4, 4))
_INTEGRATING = ((3, 2), (4, 4))
_SAMPLES_PER_REGRESSOR = 10


class Effort(NamedTuple):
    """How hard a search tries.

    Attributes:
        samples: The most that a candidate is fitted to.
        work: The arithmetic that it may spend on a long record, in about seconds of one core.
        field: How many structures go on after the first branch.
        tries: The starting points of each new branch.
        iterations: Of the update, at each stage.
    """

    samples: int
    work: float
    field: int
    tries: int
    iterations: int


EFFORTS = {
    "quick": Effort(4000, 14, 3, 1, 8),
    "normal": Effort(12_000, 90, 7, 1, 12),
    "thorough": Effort(24_000, 400, 10, 3, 20),
}


def checked_effort(name: Any) -> str:
    if not isinstance(name, str) or name not in EFFORTS:
        raise ValueError(option("effort") + f" must be one of {', '.join(EFFORTS)}, not {name!r}.")
    return name


class Request(NamedTuple):
    """The estimator's parameters, checked. None is left to be chosen from the data."""

    degree: int | None
    memory: int | None
    feedback: int | None
    rank: int | None
    delay: tuple[int, ...] | None
    integrate: bool | None
    effort: str

    @classmethod
    def of(cls, model: Any, inputs: int) -> Self:
        def count(name: str, least: int) -> int | None:
            value = getattr(model, name)
            return None if value is None else whole_number(value, option(name), least=least)

        degree, memory, feedback = count("degree", 1), count("memory", 1), count("feedback", 0)
        rank = count("rank", 0)
        for name, value, most in (
            ("degree", degree, HIGHEST_DEGREE),
            ("rank", rank, _HIGHEST_RANK),
        ):
            if value is not None and value > most:
                raise ValueError(option(name) + f" can be at most {most}, not {value}.")
        if degree == 1 and rank:
            raise ValueError(
                "A model of degree 1 has no branches. Leave out " + option("rank") + "."
            )
        if model.integrate not in (None, True, False):
            raise ValueError(f"integrate must be True, False or None, not {model.integrate!r}.")
        if feedback == 0 and (model.integrate or not inputs):
            raise ValueError(
                "A model that integrates, or has no input, needs " + option("feedback") + "."
            )
        return cls(
            degree,
            memory,
            feedback,
            0 if degree == 1 else rank,
            None if model.delay is None else checked_delay(model.delay, inputs),
            None if model.integrate is None else bool(model.integrate),
            checked_effort(model.effort),
        )

    def smallest(self, inputs: int) -> Structure:
        feedback = (
            int(bool(self.integrate) or not inputs) if self.feedback is None else self.feedback
        )
        return Structure(1, self.memory or 1, feedback, self.delay or (0,) * inputs)

    def check_size(self, inputs: int) -> None:
        """Refuse a model whose covariance would pass the memory limit."""
        rank = 2 if self.rank is None else self.rank  # a search of any length tries so many
        size = (1 + rank) * self.smallest(inputs).width(1) + rank * (self.degree or 7)
        lags = option("memory") + ", " + option("feedback")
        check_allocation(
            size * (_MATRICES * size + _JACOBIAN_ROWS),
            f"Fitting a low-rank model of {size:,} coefficients",
            "Use fewer inputs, or a lower " + lags + " or " + option("rank"),
        )

    def starts(
        self, delay: tuple[int, ...], samples: int, longest: int, wanders: bool, one_step: bool
    ) -> list[tuple[Structure, bool]]:
        """Structures that so many samples can support, and whether each integrates.

        Args:
            delay: The dead times, as given or as estimated.
            longest: The samples of the longest record.
            wanders: The output is so slow that it may be an integral.
            one_step: The system runs away by itself, so a controller must have set the inputs.
        """
        rungs = [] if self.integrate else [(*lags, False) for lags in _LADDER]
        if self.integrate or (self.integrate is None and wanders):
            rungs += [(*lags, True) for lags in _INTEGRATING]
        starts = []
        for memory, feedback, integrating in rungs:
            memory = self.memory or (memory if delay else 1)
            starts.append(
                (memory, feedback, np.subtract(delay, min(memory // 4, DOUBT)), integrating)
            )
        if self.delay is None and any(delay):
            early, spread = np.subtract(delay, DOUBT), min(max(delay), DOUBT)
            for memory, feedback in ((3, 2), (4, 4), (spread + 4, 4)):
                starts.append((self.memory or memory, feedback, early, bool(self.integrate)))
            starts.append((self.memory or 12, 3, 0 * early, bool(self.integrate)))
        found: dict[tuple[Structure, bool], None] = {}
        for memory, feedback, lags, integrating in starts:
            feedback = feedback if self.feedback is None else self.feedback
            structure = Structure(1, memory, feedback, self.allowed(lags, one_step))
            small = _SAMPLES_PER_REGRESSOR * structure.width(1) <= samples
            if small and structure.past <= longest // 3 and feedback >= (integrating or not delay):
                found[structure, integrating] = None
        return list(found) or [(self.smallest(len(delay)), bool(self.integrate))]

    def allowed(self, delay: Iterable[int], closed_loop: bool) -> tuple[int, ...]:
        """A controller's present output follows from the plant's, and so must not explain it."""
        if self.delay is not None:
            return self.delay
        return tuple(max(int(lag), int(closed_loop)) for lag in delay)
