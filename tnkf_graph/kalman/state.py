"""Reading a Gaussian state: as networks, through a measurement, or entry by entry."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from tnkf_graph.arrays import Array, whole_number
from tnkf_graph.convert.positions import digits_of
from tnkf_graph.errors import Message
from tnkf_graph.kalman.forms.basis import taken
from tnkf_graph.kalman.forms.protocol import Belief, Sizes
from tnkf_graph.kalman.groups import Group, gathered, gathered_stack
from tnkf_graph.kalman.model_reader import ModelReader
from tnkf_graph.kalman.whitening import indefinite, without_negatives
from tnkf_graph.kalman.workspace import Options, Workspace, named_networks
from tnkf_graph.limits import check_allocation
from tnkf_graph.networks import labels
from tnkf_graph.networks.chains import MPO, MPS, operator, stack, vector
from tnkf_graph.networks.linalg import one_thread
from tnkf_graph.networks.products import EquationNetwork

_ROWS_AT_ONCE = 1024


class State:
    """The means and covariances of l states of N entries each.

    A `KalmanFilter` is one, and `smooth` returns one per update. Reading never changes it.
    """

    def __init__(self, reader: ModelReader, options: Options, groups: Sequence[Group]) -> None:
        self._reader, self._options, self._groups = reader, options, tuple(groups)
        self._told: frozenset[str] = frozenset()

    @property
    def dims(self) -> tuple[int, ...]:
        """The sizes n₁ … n_d of the sites."""
        return self._reader.dims

    @property
    def outputs(self) -> int:
        """The paper's l."""
        return self._reader.outputs

    @property
    def size(self) -> int:
        """N, the number of entries in each state."""
        return self._reader.size

    @property
    def mean(self) -> MPS:
        """M, with the index l on its first site. It is a copy, and yours to change."""
        work = Workspace(self._options)
        parts = [(outputs, belief.mean_cores(work)) for outputs, belief in self._groups]
        self._tell(work)
        return stack(gathered_stack(parts, None), "M", labels.OUTPUT)

    @property
    def covariance(self) -> MPO:
        """P, with the index l on its first site. It is a copy, and yours to change."""
        work = Workspace(self._options)
        parts = [(outputs, belief.covariance_cores(work)) for outputs, belief in self._groups]
        self._tell(work)
        return operator(gathered_stack(parts, 1), "P", per_output=True)

    def mean_of(self, output: int = 0) -> MPS:
        """One output's mean as a plain MPS, without the index l, for quimb's own algorithms."""
        work = Workspace(self._options)
        cores = self._belief_of(output).mean_cores(work)
        self._tell(work)
        return vector([core.copy() for core in cores], "M")

    def covariance_of(self, output: int = 0) -> MPO:
        """One output's covariance as a plain MPO, likewise."""
        work = Workspace(self._options)
        cores = self._belief_of(output).covariance_cores(work)
        self._tell(work)
        mpo = operator([core.copy() for core in cores], "P")
        mpo.permute_arrays("lrud")
        return mpo

    @property
    def sizes(self) -> Sizes:
        """`mean_bonds`, `covariance_bonds` and `columns` as in `StepRecord`, and all `numbers`.

        Where outputs have separate covariances, the first three are the largest among them.
        """
        mean, covariance, columns, numbers = zip(*(b.sizes() for _, b in self._groups), strict=True)
        mean, covariance = (tuple(map(max, zip(*b, strict=True))) for b in (mean, covariance))
        return Sizes(mean, covariance, max(columns), sum(numbers))

    @property
    def variance_error(self) -> Array:
        """Roughly how far rounding and pruning have put the variances off, for each output.

        It estimates their mean absolute error over their mean, mostly to a factor of 3,
        and errs high where rounding dominates.
        """
        return self._per_output(lambda belief: belief.variance_error())

    def observe(self, C: Any) -> tuple[Array, Array]:
        """The mean (m, l) and the covariance (m, m, l) of C X. C is as in `update`."""
        work, means, covariances = Workspace(self._options), [], []
        with one_thread:
            rows = self._reader.rows(C)
            m = rows.count
            self._check_rows(m)
            for outputs, belief in self._groups:
                forecast = belief.forecast(rows, np.zeros(m, bool), work)
                slack = 30 * forecast.resolution + 1e-8 * np.abs(forecast.covariance.diagonal())
                signal = without_negatives(forecast.covariance, slack, work.concerns)
                means.append((outputs, forecast.mean))
                covariances.append((outputs, signal[..., None]))
        self._tell(work)
        return gathered(means, (m, self.outputs)), gathered(covariances, (m, m, self.outputs))

    def marginals(self, factors: Sequence[Any]) -> tuple[Array, Array]:
        """The means and variances, both (m, l), of C X for any number of rows.

        C is a list of factors. Unlike `observe`, this takes time and memory linear in m.
        """
        checked = self._reader.factors(factors)
        return self._in_blocks("marginals", partial(taken, checked), len(checked[0]))

    def marginal_equations(self, factors: Sequence[Any]) -> dict[str, EquationNetwork]:
        """The networks that `marginals` would contract for its first block of rows, by name."""
        rows = taken(self._reader.factors(factors), slice(_ROWS_AT_ONCE))
        works = {group.outputs: Workspace(self._options) for group in self._groups}
        for outputs, belief in self._groups:
            belief.marginals(rows, works[outputs])
        return named_networks(works)

    def entries(self, index: Any) -> tuple[Array, Array]:
        """The means and variances, both (..., l), of chosen entries of the state.

        `index` is a position, an array of positions or a slice, in the order of `to_dense`; or a
        tuple with one of those per site, which indexes the state as NumPy would an array of shape
        `dims`.
        """
        digits = digits_of(index, self.dims)
        flat = digits.reshape(-1, len(self.dims))
        means, variances = self._in_blocks("entries", flat.__getitem__, len(flat))
        shape = (*digits.shape[:-1], self.outputs)
        return means.reshape(shape), variances.reshape(shape)

    def total_variance(self) -> Array:
        """The sum of the variances of all N entries, for each output."""
        return self._per_output(lambda belief: abs(belief.total_variance()))

    def _per_output(self, number: Callable[[Belief], float]) -> Array:
        parts = [(outputs, np.array(number(belief))) for outputs, belief in self._groups]
        return gathered(parts, (self.outputs,))

    def _belief_of(self, output: int) -> Belief:
        if whole_number(output, "output", least=0) >= self.outputs:
            raise ValueError(f"output counts from 0 to {self.outputs - 1} here, not to {output}.")
        return next(g.only((int(output),)).belief for g in self._groups if output in g.outputs)

    def _in_blocks(self, method: str, block_of: Any, count: int) -> tuple[Array, Array]:
        means, variances = np.empty((2, count, self.outputs))
        work = Workspace(self._options)
        for start in range(0, count, _ROWS_AT_ONCE):
            block = slice(start, start + _ROWS_AT_ONCE)
            rows = block_of(block)
            for outputs, belief in self._groups:
                mean, variance = getattr(belief, method)(rows, work)
                if variance.min() < -1e-6 * variance.max():
                    work.concerns["indefinite"] = indefinite(variance.min())
                means[block, list(outputs)] = mean
                variances[block, list(outputs)] = np.abs(variance)[:, None]
            work.release()
        self._tell(work)
        return means, variances

    def _check_rows(self, m: int) -> None:
        if m > 256:
            check_allocation(
                (6 + self.outputs) * math.pow(m, 2),
                f"The covariance of {m} rows",
                Message(
                    "Take fewer rows at a time, or use marginals() or entries()", "Lower --block"
                ),
            )

    def _tell(self, work: Workspace) -> None:
        self._told = work.tell(self._told)
