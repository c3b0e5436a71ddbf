"""`validate`, and its result as text, as a table, as a picture and in a notebook."""

import html
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.views.formatting import number, printable
from tnkf_graph.views.tables import Table
from tnkf_graph.volterra.base import VolterraModel
from tnkf_graph.volterra.baseband.judgement import BasebandJudgement
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.validation.accuracy import Scores, nmse_db
from tnkf_graph.volterra.validation.judgement import Judgement
from tnkf_graph.volterra.validation.verdict import Verdict

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from tnkf_graph.views.target import Target

_WIDTH = 100
_INKS = {"good": "#009e73", "rough": "#e69f00", "poor": "#d55e00", "useless": "#b00020"}


def validate(
    model: VolterraModel, u: Any, y: Any, *, candidates: Any = None, warmup: int | None = None
) -> "Validation":
    """Score a model on a record, test what it leaves, and say in words what that suggests.

    Print the result, `plot()` it, or show it in a notebook.

    Args:
        model: A fitted model of either family. It is not changed.
        u: Inputs that the model has not learnt from, as `fit` takes them.
        y: The measured outputs. NaN is a gap.
        candidates: Other signals, laid out like `u`, to be tested as missing inputs.
        warmup: The first rows of each experiment, which start the run and are not scored. By
            default, as many as the model's longest lag.

    >>> u = np.random.default_rng(0).standard_normal(400)
    >>> y = u + 0.5 * np.roll(u, 4)
    >>> model = tn.VolterraFilter(degree=1, memory=2).fit(u[:200], y[:200])
    >>> validate(model, u[200:], y[200:]).verdicts["y"].causes
    ['memory']
    """
    if not isinstance(model, VolterraModel):
        raise TypeError(
            "validate takes a fitted LowRankVolterra or VolterraFilter and then u and y, "
            f"not {type(model).__name__}."
        )
    return kind_for(model.snapshot()).of(model, u, y, warmup, candidates)


def kind_for(fit: Fit) -> "type[Validation]":
    return BasebandValidation if fit.inputs.is_complex else Validation


class Validation(Judgement):
    """What `validate` returns.

    Attributes:
        free_run: `Scores`, as are `one_step`, `linear_free_run` and `linear_one_step`. The linear
            model is fitted to the record that is being judged.
        verdicts: By output, a `grade`, a `headline` and `findings`.
        autocorrelation: By output, the residual's `lags`, `values` and 99% `bounds`.
        cross_correlation: The same by output and then by input.
    """

    @property
    def rmse(self) -> Array:
        """By output, in the free run. So are `fit_percent` and `coverage_95`."""
        return self.free_run.rmse

    @property
    def fit_percent(self) -> Array:
        return self.free_run.fit_percent

    @property
    def coverage_95(self) -> Array:
        return self.free_run.coverage_95

    @property
    def nmse_db(self) -> Array:
        """By output, the power of the free run's error over that of the measurements."""
        pairs = zip(self.run.at(self.is_scored).mean.T, self.measured.T, strict=True)
        return np.array([nmse_db(*pair) for pair in pairs])

    @property
    def verdict(self) -> str:
        """The verdicts on all outputs."""
        lines = []
        for _, headline, findings in self.verdicts.values():
            lines += textwrap.wrap(printable(headline), _WIDTH)
            for _, text in findings:
                lines += textwrap.wrap(f"- {printable(text)}", _WIDTH, subsequent_indent="  ")
        return "\n".join(lines)

    def to_dataframe(self) -> "pd.DataFrame":
        """The scores, indexed by output, model and horizon."""
        import pandas as pd

        columns = ["output", "model", "horizon", *Scores._fields]
        return pd.DataFrame(self._rows(), columns=columns).set_index(columns[:3])

    def plot(self, path_or_axis: "Target" = None, *, output: int | str | None = None) -> "Figure":
        """Each output's prediction and residual, and the residual's correlations.

        Args:
            path_or_axis: A file name that ends in .png, .svg or .pdf, or a matplotlib axis.
            output: The name or the position of the only output to show.
        """
        from tnkf_graph.views.plots.predictions import plot_judgement

        return plot_judgement(self, path_or_axis, output)

    def table(self) -> Table:
        rows = [
            (*names, number(rmse, ".4g"), number(fit / 100, ".2%"), number(coverage, ".1%"))
            for *names, rmse, fit, coverage, _ in self._rows()
        ]
        return Table(
            [("output", "model", "horizon", "RMSE", "fit", "in 95% band"), *rows], "<<<>>>"
        )

    def __repr__(self) -> str:
        return f"{self.table().text()}\n\n{self.verdict}"

    def _repr_html_(self) -> str:
        from tnkf_graph.views.target import html_image

        verdicts = "".join(map(verdict_html, self.verdicts.values()))
        return verdicts + self.table().html() + html_image(self.plot(), "The fit and its residual")

    def _rows(self) -> list[tuple[Any, ...]]:
        scores = {
            ("this one", "free run"): self.free_run,
            ("linear", "free run"): self.linear_free_run,
            ("this one", "one step"): self.one_step,
            ("linear", "one step"): self.linear_one_step,
        }
        return [
            (name, *kind, *(field[output] for field in fields))
            for output, name in enumerate(self.output_names)
            for kind, fields in scores.items()
        ]


class BasebandValidation(BasebandJudgement, Validation):
    """What `validate` returns for complex signals. It also has `acpr()` and `bandwidth`."""

    def plot(self, path_or_axis: "Target" = None, *, output: int | str | None = None) -> "Figure":
        """Each output's spectrum with that of the error, its AM/AM and its AM/PM."""
        from tnkf_graph.views.plots.amplifiers import plot_judgement

        return plot_judgement(self, path_or_axis, output)

    def table(self) -> Table:
        try:
            ratios, title = self.acpr(), f"The channel is {self.bandwidth:.3g} of the sample rate"
        except ValueError:  # the record has no room for adjacent channels
            ratios, title = {}, ""
        rows = [("output", "model", "RMSE", "NMSE, dB", "in 95% band", "ACPR below / above, dB")]
        for output, name in enumerate(self.output_names):
            leakage = {k: "{:.1f} / {:.1f}".format(*v) for k, v in ratios.get(name, {}).items()}
            ours = self.free_run.rmse[output]
            for kind, scores in (("this one", self.free_run), ("linear", self.linear_free_run)):
                rmse, _, coverage, _ = (field[output] for field in scores)
                level = self.nmse_db[output] + 20 * np.log10(rmse / ours) if rmse * ours else np.nan
                cells = number(rmse, ".4g"), number(level, ".2f"), number(coverage, ".1%")
                rows.append((name, kind, *cells, leakage.pop("predicted", "")))
            rows += [(name, "(measured)", "", "", "", text) for text in leakage.values()]
        columns = 6 if ratios else 5
        return Table([row[:columns] for row in rows], "<<>>>>"[:columns], title)


def verdict_html(verdict: Verdict) -> str:
    ink = _INKS.get(verdict.grade, "#6b7785")
    findings = "".join(f"<li>{html.escape(text)}</li>" for _, text in verdict.findings)
    return (
        f'<div style="border-left:6px solid {ink};background:{ink}18;padding:.6em 1em;'
        f'margin:.8em 0"><strong>{html.escape(verdict.headline)}</strong>'
        + f'<ul style="margin:.3em 0 0">{findings}</ul>' * bool(findings)
        + "</div>"
    )
