"""`identify`: one call from a record to the best model of any family."""

from contextlib import closing
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from tnkf_graph.errors import FilterWarning, warn
from tnkf_graph.progress import Bar
from tnkf_graph.volterra import checks
from tnkf_graph.volterra.base import Callback, Progress, VolterraModel
from tnkf_graph.volterra.baseband import search as baseband
from tnkf_graph.volterra.fitted import Fit, Report, Stage, Tried
from tnkf_graph.volterra.full.fitted import FullFit
from tnkf_graph.volterra.low_rank.estimator import LowRankVolterra
from tnkf_graph.volterra.low_rank.request import Request, checked_effort
from tnkf_graph.volterra.low_rank.search import NEARLY_AS_GOOD, Search
from tnkf_graph.volterra.low_rank.selection import Selection
from tnkf_graph.volterra.regressors import Structure
from tnkf_graph.volterra.shortlist import Entry, Shortlist, full_estimator
from tnkf_graph.volterra.signals import Dataset

_INTEGRAL_LEAD = 0.7  # in log RMSE


def identify(
    u: Any,
    y: Any,
    effort: str = "normal",
    n_jobs: int | None = None,
    callback: Callback | None = None,
    *,
    screen: bool = True,
    resample: Any = None,
) -> VolterraModel:
    """The model that best predicts held-out parts of the record, fitted to all of it.

    It chooses the family (linear, low-rank or full), the dead times, the lags, the degree and the
    rank. The result depends on the data and `effort` alone, and its `summary()` lists what was
    tried. Ctrl-C returns the best model so far, with a warning. Complex u and y give a baseband
    model, whose alignment may look ahead.

    Args:
        u: The inputs (samples, p), or None. Lists of arrays are several experiments.
        y: The outputs (samples, l). NaN is a gap.
        effort: "quick", "normal" or "thorough".
        n_jobs: joblib's workers.
        callback: Is told of each candidate. Without one, a terminal or notebook shows a count.
        screen: Leave out gross errors, with a warning.
        resample: True interpolates a pandas record whose time step is uneven; or give a period.

    Returns:
        A fitted `LowRankVolterra` or `VolterraFilter`.
    """
    contest = _Contest(checked_effort(effort), n_jobs, screen, resample)
    with closing(Bar()) as bar:

        def relay(progress: Progress) -> None:
            so_far: Any = progress.snapshot
            if callback is None:
                bar.show(progress.stage, progress.done, progress.total)
            else:
                callback(replace(progress, snapshot=so_far and (lambda: so_far().winner())))

        try:
            contest.fit(u, y, callback=relay)
        except KeyboardInterrupt:
            if not contest.__sklearn_is_fitted__():
                raise
            warn(FilterWarning("The search was interrupted. This is the best model so far."))
    return contest.winner()


class _Contest(VolterraModel[Any]):
    """Reads and checks the data as either estimator would, and learns a fit of either family."""

    searches_all = True

    def __init__(self, effort: str, n_jobs: int | None, screen: bool, resample: Any) -> None:
        self.effort, self.n_jobs, self.screen, self.resample = effort, n_jobs, screen, resample

    def winner(self) -> VolterraModel:
        """The estimator whose parameters led to this fit, so that it can carry on from it."""
        fit, estimator = self.snapshot(), self._low_rank()
        if isinstance(fit, FullFit):
            estimator = full_estimator(fit.structure._replace(delay=fit.delay), fit.options.budget)
        shared = {"n_jobs": self.n_jobs, "screen": self.screen, "resample": self.resample}
        return estimator.set_params(**shared).restore(fit)

    def _low_rank(self) -> VolterraModel:
        return LowRankVolterra(delay=None, effort=self.effort)

    def _learn(self, data: Dataset, report: Report) -> Fit:
        if data.inputs.is_complex:
            return baseband.Search(data, self.effort, self.n_jobs, report).run()
        entries: list[Entry] = []

        def on_scored() -> None:
            report(Stage("tuning", low_rank.count + len(entries), None, low_rank.so_far))

        request = Request.of(self._low_rank(), len(data.inputs.names))
        request.check_size(len(data.inputs.names))
        low_rank = Selection(data, request, self.n_jobs, on_scored)
        checks.require_two_samples(data, low_rank.usable)
        checks.mention_constant_outputs(data)
        low_rank.run()
        leaders = [search.best() for search in low_rank.searches]
        loss = float(np.mean([leader.loss for leader in leaders]))
        # The full family has no integrals, and held-out runs are too short to show all its drift.
        loss -= _INTEGRAL_LEAD * np.mean([search.integrates for search in low_rank.searches])

        trials, limit = [search.trial for search in low_rank.searches], low_rank.searches[0].limit
        full = Shortlist(data, trials, limit, self.n_jobs, on_scored, entries)
        full.run(Structure.covering([c.branches.structure for c in leaders]), loss, self.effort)

        total = sum(len(record.u) for record in data.records)
        report(Stage("learning", 0, total, low_rank.so_far))
        is_safe = all(map(Search.withstands, low_rank.searches, leaders))
        fit: Fit | None = None
        remarks = [""] * len(entries)
        for at in np.argsort([entry.loss for entry in entries], kind="stable"):
            if entries[at].loss > loss + NEARLY_AS_GOOD * (not is_safe):
                break
            rival = full.fitted(entries[at])
            if full.withstands_more(rival) or entries[at].loss < loss - NEARLY_AS_GOOD:
                fit, remarks[at] = rival, "chosen"
                break
            remarks[at] = "blows up on larger inputs"

        tried = low_rank.tried(leaders, has_won=fit is None)
        for (_, settings, rmse, _), remark in zip(entries, remarks, strict=True):
            structure = settings.structure
            words = f"full, degree {structure.degree}, {structure.lags_in_words()}"
            tried += (Tried(words, rmse * low_rank.moments.output_std, remark),)
        final = replace(fit or low_rank.so_far(fit_all=True), tried=tried)
        report(Stage("learning", total, total, lambda: final))
        return final

    def _no_stream(self, *arguments: Any, **options: Any) -> NoReturn:
        raise NotImplementedError("A stream carries on in the winner.")

    _begin = _relearn = _update = _no_stream
