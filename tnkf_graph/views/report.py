"""One self-contained HTML page about a model."""

import html
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from tnkf_graph.errors import MemoryLimitError
from tnkf_graph.kalman.filter import KalmanFilter
from tnkf_graph.kalman.summary import facts, html_table
from tnkf_graph.networks.labels import STATE
from tnkf_graph.networks.products import EquationNetwork
from tnkf_graph.storage.atomic import atomic_write, check_writable
from tnkf_graph.views.diagrams.drawing import draw
from tnkf_graph.views.paths.comparison import compare_paths
from tnkf_graph.views.plots.coefficients import plot_branches, plot_kernel
from tnkf_graph.views.plots.updates import plot_records
from tnkf_graph.views.tables import summary_of
from tnkf_graph.views.target import html_image
from tnkf_graph.views.validating import Validation, kind_for, verdict_html
from tnkf_graph.volterra.base import VolterraModel
from tnkf_graph.volterra.full.estimator import VolterraFilter
from tnkf_graph.volterra.low_rank.estimator import LowRankVolterra
from tnkf_graph.volterra.validation.verdict import from_training

_MOST_OUTPUTS = 8
_MOST_SITES = 40
_QUICK_STRATEGIES = ("auto", "sweep", "greedy", "random-greedy", "cotengra", "dp", "operands")
_NETWORKS = "The networks of an update"

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; color: #22272e; background: white;
        max-width: 66rem; margin: 2rem auto; padding: 0 1rem; }}
img {{ max-width: 100%; }}
h1 {{ font-size: 1.7rem; }}
h2 {{ font-size: 1.2rem; margin-top: 2.4rem; border-bottom: 1px solid #d8dde3; }}
p {{ max-width: 48rem; color: #48505a; }}
.row {{ display: flex; flex-wrap: wrap; gap: 1.2rem 2.4rem; align-items: flex-start;
        margin: 1.2rem 0; overflow-x: auto; }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; }}
caption {{ text-align: left; font-weight: 600; padding-bottom: .3rem; }}
th, td {{ padding: .2rem 1.2rem .2rem 0; border-top: 1px solid #e8ebef; vertical-align: top; }}
th {{ font-weight: 400; color: #5d6672; }}
td {{ max-width: 44rem; overflow-wrap: break-word; }}
</style>
</head>
<body>
<h1>{title}</h1>
{body}
</body>
</html>
"""


def write_report(
    model: Any,
    path: str | os.PathLike[str],
    validation: Validation | None = None,
    *,
    is_training: bool = False,
) -> None:
    """Write a model's verdict, summary, kernels, diagrams and contraction paths as one HTML page.

    The page loads nothing and runs no script. The model does not change, and neither its mean
    nor its covariance is expanded.

    Args:
        model: A fitted Volterra model, or a `KalmanFilter`.
        path: The file, which is either written whole or left as it was.
        validation: What the page opens with. By default, the last rows that the model learnt.
        is_training: The `validation` is of data that the model has learnt.
    """
    if not isinstance(model, VolterraModel | KalmanFilter):
        raise TypeError(
            "write_report takes a LowRankVolterra, a VolterraFilter or a KalmanFilter, "
            f"not {type(model).__name__}."
        )
    check_writable(path)
    parts = [] if isinstance(model, KalmanFilter) else _opening(model, validation, is_training)
    parts += [part for section in _sections(model) for part in _section(*section)]
    page = _PAGE.format(title=html.escape(type(model).__name__), body="\n".join(parts))
    with atomic_write(path) as file:
        file.write(page.encode(errors="replace"))


def _opening(model: VolterraModel, judged: Validation | None, is_training: bool) -> list[str]:
    """The verdict and the fit. Data that a model has learnt flatters it, so sets no grade."""
    fit, names = model.snapshot(), model.output_names_
    source = "the data that the model has learnt"
    if judged is None:
        judged, is_training = kind_for(fit).of_latest_rows(fit), True
        source = "the last rows that the model has learnt"
    parts = []
    for output, name in enumerate(names):
        verdict = from_training(fit, output)
        if judged is not None:
            seen = judged.verdicts[name]
            is_graded = (
                is_training and verdict.grade != "unknown" and "divergence" not in seen.causes
            )
            verdict = verdict._replace(findings=seen.findings) if is_graded else seen
        parts.append(verdict_html(verdict))
    better = "For other data, give tnkf predict the flags --output and --html."
    if judged is None:
        return [*parts, _paragraph(f"The model keeps too few rows to draw its fit. {better}")]
    if is_training:
        parts.append(_paragraph(f"The residual, pictures and scores are of {source}. {better}"))
    parts += _by_output(model, lambda _, o, n: html_image(judged.plot(output=o), f"The fit of {n}"))
    shading = "Shading is the 95% band and, for correlations, what chance gives 99% of the time. "
    caption = shading * (not fit.inputs.is_complex) + "The linear model is fitted to this record."
    return [*parts, _paragraph(caption), _row(judged.table().html())]


def _sections(model: VolterraModel | KalmanFilter) -> Iterator[tuple[str, Iterable[str]]]:
    if isinstance(model, KalmanFilter):
        yield "Summary", [_row(html_table("", facts(model)))]
        yield from _filter_sections(model)
        return
    summary, tried = summary_of(model)
    yield "Summary", [_row(html_table("", summary), "" if tried is None else tried.html())]
    if isinstance(model, LowRankVolterra):
        yield "Branches", _by_output(model, _branches)
    if not model.snapshot().inputs.is_complex:
        yield "Kernels", _by_output(model, _kernels)
    if isinstance(model, VolterraFilter):
        yield from _filter_sections(model.filter_)
    else:
        yield _NETWORKS, _low_rank_networks(model)


def _filter_sections(kf: KalmanFilter) -> Iterator[tuple[str, Iterable[str]]]:
    if kf.records:
        yield "Updates so far", [_row(html_image(plot_records(kf), "The records"))]
    yield _NETWORKS, _filter_networks(kf)


def _section(heading: str, content: Iterable[str]) -> list[str]:
    """A part that would pass the memory limit says so, and the rest of the page stands."""
    parts = [f"<h2>{heading}</h2>"]
    try:
        parts.extend(content)
    except MemoryLimitError as error:
        parts.append(_paragraph(f"Left out: {error}"))
    return parts


def _by_output(model: VolterraModel, pictures: Callable[[Any, int, str], str]) -> Iterator[str]:
    names = model.output_names_
    if len(names) > _MOST_OUTPUTS:
        yield _paragraph(f"These are the first {_MOST_OUTPUTS} of {len(names)} outputs.")
    for output, name in enumerate(names[:_MOST_OUTPUTS]):
        yield f"<h3>{html.escape(name)}</h3>" * (len(names) > 1)
        yield _row(pictures(model, output, name))


def _branches(model: LowRankVolterra, output: int, name: str) -> str:
    return html_image(plot_branches(model, output=output), f"Branches of {name}")


def _kernels(model: VolterraModel, output: int, name: str) -> str:
    return "".join(
        html_image(plot_kernel(model, order, output=output), f"Kernel {order} of {name}")
        for order in (1, 2)[: model.degree_]
    )


def _filter_networks(kf: KalmanFilter) -> Iterator[str]:
    if len(kf.dims) > _MOST_SITES:
        yield _paragraph(
            f"Left out: {len(kf.dims)} sites are too many for a page. "
            "tnkf_graph.draw and compare_paths take any of kf.equations()."
        )
        return
    rng = np.random.default_rng(0)
    factors = [rng.standard_normal((2, size)) for size in kf.dims]
    factors = [factor / np.linalg.norm(factor) for factor in factors]
    yield from _networks(kf.equations(factors, np.zeros((2, kf.outputs)), noise=1.0))


def _low_rank_networks(model: VolterraModel) -> Iterator[str]:
    fit = model.snapshot()
    rows = np.tile(fit.regressors.origin, (2, 1))
    equations = fit.equations(rows, np.zeros((2, len(fit.outputs.names))))
    yield from _networks({equation.name: equation.network() for equation in equations})


def _networks(named: Mapping[str, EquationNetwork]) -> Iterator[str]:
    """Outputs that have equations of their own have alike ones, so the first are shown."""
    first = next(iter(named)).partition("[")[2]
    equations = [x for name, x in named.items() if name.partition("[")[2] == first]
    yield _paragraph(
        "These are the networks that the filter would contract for two more rows of measurements. "
        "Each stands for the bracket in its formula. Grey numbers are the sizes of indices, and a "
        "line with dots is one index that several tensors share."
    )
    yield _row(*(html_image(draw(x), x.formula) for x in equations))

    small = [x for x in equations if STATE.format(0) not in x.output_inds]
    largest = max(small, key=_size)
    if largest.num_tensors < 3:  # there is only one order
        return
    table = compare_paths(largest, _QUICK_STRATEGIES, max_seconds=0.3)
    yield "<h2>Contraction paths</h2>"
    yield _paragraph(
        "The largest network that the filter contracts in one piece, in the order that each "
        "strategy finds. The tree is the best of them, with the size of each intermediate result."
    )
    yield _row(table._repr_html_())
    yield _row(html_image(draw(table.best), "The best contraction tree"))


def _size(network: EquationNetwork) -> tuple[int, int]:
    return network.num_tensors, sum(tensor.size for tensor in network)


def _row(*parts: str) -> str:
    return f'<div class="row">{"".join(parts)}</div>'


def _paragraph(sentence: str) -> str:
    return f"<p>{html.escape(sentence)}</p>"
