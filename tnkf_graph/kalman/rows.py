"""C(t), in whichever of its two shapes a form asks for."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.convert.kronecker import rank_one_factors
from tnkf_graph.convert.row_kron import algorithm_1
from tnkf_graph.networks import labels
from tnkf_graph.networks.chains import MPS, Cores, cores_of, stack
from tnkf_graph.networks.tucker import LEAST_SITE, Tucker


class Rows:
    """m rows, as a stack or as the factors of a row-wise Kronecker product.

    Either is made from the other on first use.
    """

    def __init__(self, *, cores: Cores | None = None, factors: Sequence[Array] = ()) -> None:
        self._stack = None if cores is None else stack(cores, "C", labels.ROW)
        self._factors = factors
        self.count = len((cores or factors)[0])

    @property
    def stack(self) -> MPS:
        if self._stack is None:
            self._stack = stack(algorithm_1(self._factors), "C", labels.ROW)
        return self._stack

    @cached_property
    def tucker(self) -> Tucker:
        """The stack, within the part of a large first site that the rows touch."""
        first, *others = cores_of(self.stack)
        size = first.shape[1]
        used = (
            range(size) if size < LEAST_SITE else np.flatnonzero(np.any(first.any(axis=0), axis=1))
        )
        if not 0 < len(used) <= size // 2:
            return Tucker(self.stack)
        frame = np.equal.outer(range(size), used) * 1.0
        return Tucker(stack([first.take(used, axis=1), *others], "C", labels.ROW), frame)

    @property
    def factors(self) -> Sequence[Array]:
        if not self._factors:
            first, *others = cores_of(self.stack)
            rows = [rank_one_factors([first[[row]], *others]) for row in range(self.count)]
            if None in rows:
                raise ValueError(
                    f"Row {rows.index(None)} of C is not a Kronecker product of one vector per "
                    "site, which form='sqrt' needs. Use form='downdate', which takes any C."
                )
            self._factors = [np.array(site) for site in zip(*rows, strict=True)]
        return self._factors
