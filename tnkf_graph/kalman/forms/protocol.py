"""What the filter asks of a form."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.kalman.rows import Rows
from tnkf_graph.kalman.workspace import Workspace
from tnkf_graph.networks.chains import MPO, Cores
from tnkf_graph.networks.tucker import Tucker

Operator: TypeAlias = "float | MPO"  # a number is that multiple of the identity
Digits: TypeAlias = NDArray[np.intp]


class Correction(NamedTuple):
    """A belief after an update.

    Attributes:
        gain: Builds the stack of K's m columns. Most steps never ask.
        factor: F = P Cᵀ Zᵀ, in the forms whose smoother needs it.
    """

    belief: "Belief"
    gain: Callable[[], Cores]
    factor: Tucker | None = None


class Forecast(NamedTuple):
    """What a belief expects of C X.

    Attributes:
        resolution: For each row, the variance that the form cannot tell from zero.
        correct: Finishes the update, given Z, Z V and R, from the products that are already made.
        unrepresented: For each row, the part of the variance that the update will count as noise.
        from_root: The covariance is a sum of squares, and not a difference.
    """

    mean: Array
    covariance: Array
    resolution: Array
    correct: Callable[[Array, Array, Array], Correction]
    unrepresented: Array | float = 0.0
    from_root: bool = False


class Belief(Protocol):
    """The means of some outputs, and the covariance that they share. It is never changed."""

    def select(self, outputs: Sequence[int]) -> Self:
        """The same belief for some of its outputs."""

    def predict(self, transition: Operator, noise: Operator, work: Workspace) -> Self:
        """M ← A M and P ← A P Aᵀ + W."""

    def shifted(self, term: Cores, work: Workspace) -> Self:
        """M ← M + term."""

    def forecast(self, rows: Rows, observed: Mask, work: Workspace) -> Forecast:
        """C M and C P Cᵀ, ready for an update with the `observed` rows."""

    def marginals(self, factors: list[Array], work: Workspace) -> tuple[Array, Array]:
        """Means (m, l) and variances (m,) for many rows, given as Kronecker factors."""

    def entries(self, digits: Digits, work: Workspace) -> tuple[Array, Array]:
        """Means (count, l) and variances (count,) of entries of the state."""

    def total_variance(self) -> float:
        """The trace of P."""

    def variance_error(self) -> float:
        """Roughly the relative error that rounding and pruning have left in the variances."""

    def mean_cores(self, work: Workspace) -> Cores: ...

    def covariance_cores(self, work: Workspace) -> Cores: ...

    def sizes(self) -> "Sizes": ...


class Sizes(NamedTuple):
    """How large a belief's networks are. `columns` counts those of G, or the stored rows."""

    mean_bonds: tuple[int, ...]
    covariance_bonds: tuple[int, ...]
    columns: int
    numbers: int


class Covariance(Protocol):
    """A covariance made of chains, which `ChainBelief` pairs with a mean."""

    def predict(self, transition: Operator, noise: Operator, work: Workspace) -> Self: ...

    def project(self, rows: Rows, work: Workspace) -> tuple[Array, Array]:
        """C P Cᵀ, and its resolution."""

    def condition(self, rows: Rows, whitener: Array, work: Workspace) -> tuple[Self, Tucker]:
        """P − F Fᵀ, and F = P Cᵀ Zᵀ."""

    def variances(self, factors: list[Array], work: Workspace) -> Array: ...

    def diagonal_entries(self, digits: Digits) -> Array: ...

    def trace(self) -> float: ...

    def rounding_error(self, work: Workspace) -> float:
        """About how much the rounding in `work` has changed the variances, in all."""

    def cores(self, work: Workspace) -> Cores: ...

    def sizes(self) -> Sizes:
        """With no mean."""
