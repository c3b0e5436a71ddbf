"""A filter in a line or a table, for prompts, notebooks and reports."""

import html
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from tnkf_graph.limits import format_size

if TYPE_CHECKING:
    from tnkf_graph.kalman.filter import KalmanFilter


def facts(kf: "KalmanFilter") -> dict[str, str]:
    """What there is to say about a filter without contracting anything."""
    sizes, dims = kf.sizes, kf.dims
    sites = f"{dims[0]}^{len(dims)}" if len(set(dims)) == 1 else " x ".join(map(str, dims))
    states = f"{kf.size:,}" if kf.size < 10**15 else f"about 1e{math.log10(kf.size):.0f}"
    table = {"form": kf.form, "states": f"{states} ({sites})", "outputs": str(kf.outputs)}
    table["updates"] = f"{kf.steps:,}"
    if kf.form == "sqrt":
        table["stored rows"] = f"{sizes.columns:,} of {kf._options.budget:,}"
    else:
        table["mean bonds"] = str(list(sizes.mean_bonds))
        table["covariance bonds"] = str(list(sizes.covariance_bonds))
    if kf.form == "downdate":
        table["columns"] = f"{sizes.columns:,}"
    return table | {"memory": format_size(8 * sizes.numbers)}


def summary_line(kf: "KalmanFilter") -> str:
    return f"<KalmanFilter {'; '.join(f'{name}: {fact}' for name, fact in facts(kf).items())}>"


def summary_html(kf: "KalmanFilter") -> str:
    return html_table("KalmanFilter", facts(kf))


def html_table(title: str, rows: Mapping[str, str]) -> str:
    cells = "".join(
        f'<tr><th style="text-align:left">{html.escape(name)}</th>'
        f'<td style="text-align:left">{html.escape(fact)}</td></tr>'
        for name, fact in rows.items()
    )
    return f"<table><caption>{html.escape(title)}</caption>{cells}</table>"
