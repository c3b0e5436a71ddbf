"""quimb's contraction expressions, on paths from opt_einsum, cached and within the memory limit."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from math import prod

from quimb.tensor.contraction import array_contract_expression

from tnkf_graph.arrays import Array
from tnkf_graph.limits import SMALLER_BONDS, check_allocation
from tnkf_graph.networks.paths import Layout, Path, Strategy, find_path, steps_of

PATH_CACHE_SIZE = 4096
_WORTH_CHECKING = 1 << 16
_REMEDY = SMALLER_BONDS + ", take fewer rows a step, or use another form"


class Plan:
    """The expression of a path, for arrays of any sizes. Call it with the arrays."""

    def __init__(self, layout: Layout, path: Path) -> None:
        indices = [index for inds in layout.inputs for index in inds]
        hyper = any(count != 2 for count in Counter([*indices, *layout.output]).values())
        self._expression = array_contract_expression(
            layout.inputs,
            layout.output,
            dict.fromkeys(indices, 2),
            optimize=path,
            cache=False,  # quimb's own is unbounded
            # NumPy's tensordot has less overhead, but only cotengra's uses BLAS on a hyper-index.
            implementation="cotengra" if hyper else "autoray",
        )
        # The axes of each intermediate, as places in the list of all the arrays' sizes.
        place = {index: at for at, index in enumerate(indices)}
        self._results = [[place[index] for index in step.kept] for step in steps_of(layout, path)]

    def __call__(self, arrays: Sequence[Array]) -> Array:
        if len(arrays) > 2 or arrays[0].size * arrays[-1].size > _WORTH_CHECKING:
            size_at = [size for array in arrays for size in array.shape].__getitem__
            shape = max([tuple(map(size_at, axes)) for axes in self._results], key=prod)
            if prod(shape) > _WORTH_CHECKING:
                what = f"A contraction with a result of shape {shape}"
                check_allocation(2 * prod(shape), what, _REMEDY)
        return self._expression(*arrays, backend="numpy")


def contract(layout: Layout, arrays: Sequence[Array], strategy: Strategy = "auto") -> Array:
    """Contract `arrays` along the path that `strategy` gives for sizes like theirs."""
    if len(arrays) <= 2:  # there is only one path
        return cached_plan(layout, (), None)(arrays)
    # Bonds change at every step. A good path outlasts that, so sizes count only to a factor of 2.
    octaves = tuple([size.bit_length() for array in arrays for size in array.shape])
    return cached_plan(layout, octaves, strategy)(arrays)


@lru_cache(maxsize=PATH_CACHE_SIZE)
def cached_plan(layout: Layout, octaves: tuple[int, ...], strategy: Strategy) -> Plan:
    indices = [index for inds in layout.inputs for index in inds]
    sizes = {i: max(1, (3 << octave) >> 2) for i, octave in zip(indices, octaves, strict=False)}
    return _plan(layout, tuple(find_path(layout, sizes, strategy)))


@lru_cache(maxsize=PATH_CACHE_SIZE)
def _plan(layout: Layout, path: tuple[tuple[int, ...], ...]) -> Plan:
    """New sizes mostly lead to a path that is known already."""
    return Plan(layout, list(path))
