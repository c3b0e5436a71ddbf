"""C(t), in whichever of its two shapes a form asks for."""

from collections.abc import Sequence

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.convert.kronecker import rank_one_factors
from tnkf_graph.convert.row_kron import algorithm_1
from tnkf_graph.networks import labels
from tnkf_graph.networks.chains import MPS, Cores, cores_of, stack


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
