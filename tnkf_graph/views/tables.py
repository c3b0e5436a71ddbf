"""Tables with headings, for a terminal and for a page."""

import html
from collections.abc import Sequence
from typing import NamedTuple

from tnkf_graph.views.formatting import number, printable
from tnkf_graph.volterra.base import VolterraModel


class Table(NamedTuple):
    """The first row holds the headings. `sides` has a "<" or a ">" for each column."""

    rows: Sequence[Sequence[str]]
    sides: str
    title: str = ""

    def text(self) -> str:
        rows = [[printable(cell) for cell in row] for row in self.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        styles = [f"{side}{width}" for side, width in zip(self.sides, widths, strict=True)]
        lines = ["  ".join(map(format, row, styles)).rstrip() for row in rows]
        return "\n".join([self.title] * bool(self.title) + lines)

    def html(self) -> str:
        def line(tag: str, row: Sequence[str]) -> str:
            cells = "".join(
                f'<{tag} style="text-align:{"left" if side == "<" else "right"}">'
                f"{html.escape(cell)}</{tag}>"
                for side, cell in zip(self.sides, row, strict=True)
            )
            return f"<tr>{cells}</tr>"

        head, body = line("th", self.rows[0]), "".join(line("td", row) for row in self.rows[1:])
        caption = f"<caption>{html.escape(self.title)}</caption>"
        return f"<table>{caption}<thead>{head}</thead><tbody>{body}</tbody></table>"


def summary_of(model: VolterraModel) -> tuple[dict[str, str], Table | None]:
    """A model's `summary()`, with the candidates that were tried as a table of their own."""
    facts = {name: fact for name, fact in model.summary().items() if not name.startswith("tried")}
    names, tried = model.output_names_, model.snapshot().tried
    if not tried:
        return facts, None
    errors = model.snapshot().outputs.combined
    rows = [[c.model, *(number(e, ".4g", "") for e in errors(c.rmse)), c.remark] for c in tried]
    headings = ["model", *names, ""]
    sides = "<" + ">" * len(names) + "<"
    return facts, Table([headings, *rows], sides, "What was tried, with its RMSE on held-out data")
