"""What an update returns, and what a filter keeps of it on request."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.kalman.groups import Outputs, gathered, gathered_stack
from tnkf_graph.kalman.update import Outcome
from tnkf_graph.kalman.workspace import Workspace
from tnkf_graph.networks import labels
from tnkf_graph.networks.chains import MPS, labelled_mps, zero_cores


class Step:
    """The result of one update. Each attribute is put together when it is first read.

    Attributes:
        discarded: The relative norm that rounding took from each network, by its name.
    """

    def __init__(
        self,
        outcomes: Sequence[tuple[Outputs, Outcome]],
        dims: tuple[int, ...],
        discarded: dict[str, float],
    ) -> None:
        self._outcomes, self._dims = outcomes, dims
        self._m = len(outcomes[0][1].innovation)
        self._l = sum([len(outputs) for outputs, _ in outcomes])
        self.discarded = discarded

    @cached_property
    def innovation(self) -> Array:
        """V = Y − C M, of shape (m, l). It is NaN where Y is missing."""
        return self._gather(lambda outcome: outcome.innovation, self._m)

    @cached_property
    def innovation_cov(self) -> Array:
        """S = C P Cᵀ + R, of shape (m, m, l)."""
        return self._gather(lambda outcome: outcome.innovation_cov[..., None], self._m, self._m)

    @cached_property
    def normalised_innovation(self) -> Array:
        """V over its predicted standard deviation, (m, l): of size 1 if the model is right."""
        deviation = np.sqrt(np.einsum("iil->il", self.innovation_cov))
        return self.innovation / np.where(deviation > 0, deviation, np.inf)

    @cached_property
    def log_likelihood(self) -> Array:
        """The log density of each output's measurements, given all earlier ones: (l,)."""
        return self._gather(lambda outcome: outcome.log_likelihood)

    @cached_property
    def unrepresented(self) -> Array:
        """The variance (m, l) that `sqrt` counted as noise because its budget is full."""
        return self._gather(lambda outcome: np.reshape(outcome.unrepresented, (-1, 1)), self._m)

    @cached_property
    def gain(self) -> MPS:
        """K, with the indices m and l on its first site. Missing rows have zero columns."""
        parts = [
            (outputs, o.gain() if o.gain else zero_cores(self._dims, self._m))
            for outputs, o in self._outcomes
        ]
        first, *others = gathered_stack(parts, self._m)
        arrays = [first.reshape(self._m, self._l, *first.shape[1:]), *others]
        arrays[-1] = arrays[-1][..., 0]
        return labelled_mps(arrays, "K", (labels.ROW, labels.OUTPUT))

    def __repr__(self) -> str:
        return f"Step(m={self._m}, l={self._l}, log_likelihood={self.log_likelihood})"

    def _gather(self, part: Callable[[Outcome], Any], *shape: int) -> Array:
        return gathered([(outputs, part(o)) for outputs, o in self._outcomes], (*shape, self._l))


@dataclass(frozen=True, eq=False)
class Run:
    """What `KalmanFilter.run` returns.

    Attributes:
        log_likelihood: The total over the sequence, for each output.
        innovations: Each step's V, of shape (m, l).
        innovation_covs: Each step's S, of shape (m, m, l).
    """

    log_likelihood: Array
    innovations: list[Array]
    innovation_covs: list[Array]


class Costs(NamedTuple):
    """What the calls since the last record have cost."""

    discarded: tuple[tuple[str, float], ...] = ()
    contraction_seconds: float = 0.0
    rounding_seconds: float = 0.0
    seconds: float = 0.0

    def plus(self, work: Workspace, seconds: float) -> "Costs":
        # Sorted so that dict() keeps the largest loss of each network.
        discarded = dict(sorted([*self.discarded, *work.discarded.items()]))
        return Costs(
            tuple(discarded.items()),
            self.contraction_seconds + work.contraction_seconds,
            self.rounding_seconds + work.rounding_seconds,
            self.seconds + seconds,
        )


@dataclass(frozen=True, eq=False)
class StepRecord:
    """One update, with the predictions since the one before it.

    Attributes:
        mean_bonds: The bond sizes of the mean. Empty in `sqrt`, which has no bonds.
        covariance_bonds: Those of P in `mpo`, and of G in `downdate`.
        columns: The columns of G in `downdate`, and the stored rows in `sqrt`.
        discarded: The relative norm that rounding took from each network, by its name.
        normalised_innovation: As in `Step`, of shape (m, l).
        log_likelihood: As in `Step`.
        contraction_seconds: Time spent contracting the equations.
        rounding_seconds: Time spent orthogonalising and truncating.
        seconds: All of the time.
    """

    mean_bonds: tuple[int, ...]
    covariance_bonds: tuple[int, ...]
    columns: int
    discarded: dict[str, float]
    normalised_innovation: Array
    log_likelihood: Array
    contraction_seconds: float
    rounding_seconds: float
    seconds: float
