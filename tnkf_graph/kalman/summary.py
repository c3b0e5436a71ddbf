"""A filter in a line or a table, for prompts, notebooks and reports."""

import html
import math
from collections.abc import Mapping
from typing import Protocol

from tnkf_graph.kalman.forms.protocol import Sizes
from tnkf_graph.kalman.snapshot import Snapshot
from tnkf_graph.limits import format_size


class Filter(Protocol):
    @property
    def sizes(self) -> Sizes: ...

    def snapshot(self) -> Snapshot: ...


def facts(source: Filter) -> dict[str, str]:
    """What there is to say about a filter without contracting anything."""
    kf, sizes = source.snapshot(), source.sizes
    dims, size = kf.dims, math.prod(kf.dims)
    sites = f"{dims[0]}^{len(dims)}" if len(set(dims)) == 1 else " x ".join(map(str, dims))
    states = f"{size:,}" if size < 10**15 else f"about 1e{math.log10(size):.0f}"
    table = {"form": kf.form, "states": f"{states} ({sites})", "outputs": str(kf.outputs)}
    table["updates"] = f"{kf.steps:,}"
    if kf.form == "sqrt":
        table["stored rows"] = f"{sizes.columns:,} of {kf.options.budget:,}"
    else:
        table["mean bonds"] = str(list(sizes.mean_bonds))
        table["covariance bonds"] = str(list(sizes.covariance_bonds))
    if kf.form == "downdate":
        table["columns"] = f"{sizes.columns:,}"
    if (error := max(belief.variance_error() for _, belief in kf.groups)) >= 0.001:
        table["variance error"] = f"about {error:.{int(error < 0.1)}%}"
    return table | {"memory": format_size(8 * sizes.numbers)}


def html_table(title: str, rows: Mapping[str, str]) -> str:
    cells = "".join(
        f'<tr><th style="text-align:left">{html.escape(name)}</th>'
        f'<td style="text-align:left">{html.escape(fact)}</td></tr>'
        for name, fact in rows.items()
    )
    return f"<table><caption>{html.escape(title)}</caption>{cells}</table>"
