"""Where one step contracts and rounds, and keeps account of both."""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

from tnkf_graph.arrays import Array
from tnkf_graph.errors import ApproximationWarning, FilterWarning, option, warn
from tnkf_graph.networks.algebra import LazyCores, right_canonical
from tnkf_graph.networks.chains import Cores
from tnkf_graph.networks.paths import Strategy
from tnkf_graph.networks.products import Equation, EquationNetwork
from tnkf_graph.networks.rounding import Rounded, Rounding, rounded

Result = TypeVar("Result")


class Options(NamedTuple):
    """The settings of a filter that its forms read."""

    rounding: Rounding
    strategy: Strategy
    budget: int
    max_columns: int | None


class Workspace:
    """Every equation passes through here, so `equations` can show the very ones a step uses."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.equations: list[Equation] = []
        self.contraction_seconds = 0.0
        self.rounding_seconds = 0.0
        self.discarded: dict[str, float] = {}
        self.concerns: dict[str, FilterWarning] = {}
        self._shared: dict[object, Array] = {}

    @property
    def in_frames(self) -> bool:
        """Whether a sum may be projected on a chain's frames. If not, quimb rounds all of it."""
        return self.options.rounding.compression == "direct"

    def value(self, equation: Equation) -> Array:
        """The equation as one array."""
        self.equations.append(equation)
        began = perf_counter()
        value = equation.value(self.options.strategy)
        self.contraction_seconds += perf_counter() - began
        return value

    def shared_value(self, equation: Equation) -> Array:
        """As `value`, for an equation that two parts of a step both need."""
        arrays = [array for operand in equation.operands for array in operand.arrays]
        key = (equation.name, *map(id, arrays))
        if key not in self._shared:
            self._shared[key] = self.value(equation)
        return self._shared[key]

    def lazy(self, equation: Equation) -> LazyCores:
        """The cores of a chain-valued equation, each contracted when it is asked for."""
        self.equations.append(equation)

        def core(site: int, carry: Array | None, side: str) -> Array:
            began = perf_counter()
            result = equation.core(site, carry, side, self.options.strategy)
            self.contraction_seconds += perf_counter() - began
            return result

        return core

    def first_core(self, equation: Equation) -> Array:
        """The only core that changes when a chain meets small matrices alone."""
        return self.lazy(equation)(0, None, "left")

    def chain(self, equation: Equation) -> Cores:
        """A chain-valued equation, exact and right-canonical."""
        return self.factorising(right_canonical, self.lazy(equation), equation.sites)

    def round(self, name: str, cores: Sequence[Array], floor: float = 0.0) -> Cores:
        """Rounded, right-canonical cores."""
        return self.account(name, self.factorising(rounded, cores, self.options.rounding, floor))

    def factorising(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Call `function`, and count the time that it does not spend contracting as rounding."""
        began = perf_counter() - self.contraction_seconds
        result = function(*arguments)
        self.rounding_seconds += perf_counter() - self.contraction_seconds - began
        return result

    def release(self) -> None:
        """Let go of the operands, so that a kept `Step` does not keep old covariances alive."""
        self.equations.clear()
        self._shared.clear()

    def tell(self, warned: frozenset[str]) -> frozenset[str]:
        """Give the warnings whose kinds are not among those `warned` of, and return all kinds."""
        for kind, warning in self.concerns.items():
            if kind not in warned:
                warn(warning)
        return warned.union(self.concerns)

    def note_discarded(self, name: str, relative_error: float) -> None:
        self.discarded[name] = max(self.discarded.get(name, 0.0), relative_error)

    def account(self, name: str, result: Rounded) -> Cores:
        """Note what rounding the chain `name` has cost."""
        self.note_discarded(name, result.relative_error)
        if result.capped:
            _, cap, method = astuple(self.options.rounding)
            if cap and max(map(len, result.cores[1:])) >= cap:
                kind, cause = "max_bond", "to " + option("max_bond", cap)
                remedy = "Raise " + option("max_bond")
            else:
                kind, cause = "compression", "with " + option("compression", method)
                remedy = "Use " + option("compression", "direct")
            self.concerns.setdefault(
                kind,
                ApproximationWarning(
                    f"Rounding {name} " + cause + f" discarded {result.relative_error:.1e} of its "
                    "norm, more than " + option("tol") + ". The estimates are approximate: "
                    "step.discarded gives the loss at each step. " + remedy + " to meet "
                    + option("tol") + "."
                ),
            )  # fmt: skip
        return result.cores


def named_equations(works: dict[tuple[int, ...], Workspace]) -> list[Equation]:
    """What each group's workspace contracted. With several, a name is followed by its outputs."""
    return [
        equation._replace(name=equation.name + (str(list(outputs)) if len(works) > 1 else ""))
        for outputs, work in works.items()
        for equation in work.equations
    ]


def named_networks(works: dict[tuple[int, ...], Workspace]) -> dict[str, EquationNetwork]:
    return {equation.name: equation.network() for equation in named_equations(works)}
