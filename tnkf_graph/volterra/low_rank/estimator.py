"""`LowRankVolterra`: its parameters, and its learning from top to bottom."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from tnkf_graph.arrays import non_negative, whole_number
from tnkf_graph.errors import option
from tnkf_graph.networks.chains import MPS, stack
from tnkf_graph.networks.labels import OUTPUT
from tnkf_graph.volterra import checks, streams
from tnkf_graph.volterra.base import VolterraModel
from tnkf_graph.volterra.fitted import Report, Stage
from tnkf_graph.volterra.low_rank.fitted import LowRankFit
from tnkf_graph.volterra.low_rank.request import Request
from tnkf_graph.volterra.low_rank.selection import Selection, blank_fit
from tnkf_graph.volterra.regressors import Samples
from tnkf_graph.volterra.signals import Dataset, Record


class LowRankVolterra(VolterraModel[LowRankFit]):
    """A Volterra model whose kernels have low rank, fitted to its free run.

    Each output is y(t) = a·r(t) + Σ_j f_j(w_j·r(t)): a few filters w_j, each followed by a
    polynomial f_j. The row r(t) holds a 1, the lagged inputs and that output's own past. What is
    left at None is chosen for each output by free runs on held-out data; `summary()` shows it.

    Args:
        degree: That of the polynomials.
        memory: M: the inputs at t … t − M + 1 are used.
        feedback: Q: the output at t − 1 … t − Q is used too.
        rank: The number of branches. With 0 the model is linear.
        delay: The dead time in samples, or one for each input. A negative one looks ahead.
        integrate: Whether the output is an integral, so that only its changes are fed back.
        effort: How long the search is: "quick", "normal" or "thorough".
        drift: For `partial_fit`, the variance that the system's changes add to an output each
            sample, as a share of that output's variance.
        block: The paper's m, the samples in one step of `partial_fit`: 100, or 25 with drift.
        screen: Leave out gross errors, with a warning. `left_out_` lists them.
        resample: True interpolates a pandas record whose time step is uneven; or give a period.
        n_jobs: joblib's workers, for the candidates and for the stretches of a long record.

    >>> u = np.random.default_rng(0).standard_normal(300)
    >>> model = LowRankVolterra(2, 2, 0, rank=1).fit(u[1:], u[1:] + 0.5 * u[:-1] ** 2)
    >>> model.kernel(2).round(3) + 0
    array([[0. , 0. ],
           [0. , 0.5]])
    """

    def __init__(
        self,
        degree: int | None = None,
        memory: int | None = None,
        feedback: int | None = None,
        rank: int | None = None,
        *,
        delay: int | Sequence[int] | None = 0,
        integrate: bool | None = None,
        effort: str = "normal",
        drift: float = 0.0,
        block: int | None = None,
        screen: bool = True,
        resample: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.degree = degree
        self.memory = memory
        self.feedback = feedback
        self.rank = rank
        self.delay = delay
        self.integrate = integrate
        self.effort = effort
        self.drift = drift
        self.block = block
        self.screen = screen
        self.resample = resample
        self.n_jobs = n_jobs

    @property
    def rank_(self) -> int:
        """The most branches that an output has."""
        return max(branches.rank for branches, _ in self.snapshot().parts)

    def to_mps(self) -> MPS:
        """The state of the paper's model, in y's units, with the index l on its first site.

        Within the training range, C(t) from `regressor_rows` times this is the prediction.
        """
        return stack(self.snapshot().cores(), "M", OUTPUT)

    def _learn(self, data: Dataset, report: Report) -> LowRankFit:
        recursion = self._recursion()

        def so_far() -> LowRankFit:
            return replace(selection.so_far(), **recursion)

        def on_scored() -> None:
            report(Stage("tuning", selection.count, None, so_far))

        selection = Selection(data, self._request(data), self.n_jobs, on_scored)
        checks.require_two_samples(data, selection.usable)
        selection.run()
        report(Stage("learning", 0, total := sum(len(r.u) for r in data.records), so_far))
        fit = replace(selection.so_far(fit_all=True), **recursion)
        report(Stage("learning", total, total, lambda: fit))
        return fit

    def _begin(self, data: Dataset) -> LowRankFit:
        request = self._request(data)
        fit = self.snapshot() if self.__sklearn_is_fitted__() else blank_fit(data, request)
        if request != fit.request:
            raise streams.changed_parameters()
        return replace(fit, **self._recursion())

    def _relearn(self, fit: LowRankFit, first: Samples, report: Report) -> LowRankFit:
        batches = fit.warm_up or ()
        data = Dataset(fit.inputs, fit.outputs, [record for batch in batches for record in batch])
        # Early in a stream the model is soon replaced, so it gets a short search.
        request = (
            fit.request if len(first) >= streams.WARM_UP else fit.request._replace(effort="quick")
        )
        selection = Selection(
            data, request, self.n_jobs, lambda: report(Stage("tuning", selection.count, None, None))
        )
        selection.run()
        new, open_now = selection.so_far(fit_all=True), len(batches[-1])
        return replace(
            new.restarted(open_now),
            request=fit.request,
            tails=new.tails[-open_now:],
            rows_seen=new.rows_seen[-open_now:],
            **self._recursion(),
        )

    def _update(self, fit: LowRankFit, records: Sequence[Record], report: Report) -> LowRankFit:
        return fit.carried_on(records, report)

    def _request(self, data: Dataset) -> Request:
        if data.inputs.is_complex:
            raise ValueError(
                "Complex data not supported by LowRankVolterra. VolterraFilter and identify learn "
                "a baseband model from it. Or give its real and imaginary parts as channels."
            )
        request = Request.of(self, inputs := len(data.inputs.names))
        request.check_size(inputs)
        return request

    def _recursion(self) -> dict[str, Any]:
        drift = non_negative(self.drift, option("drift"))
        block = (25 if drift else 100) if self.block is None else self.block
        return {"drift": drift, "block": whole_number(block, option("block"))}
