"""The result of `compare_paths`."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from tnkf_graph.networks.paths import Path, Strategy
from tnkf_graph.views import formatting
from tnkf_graph.views.paths.costs import Merge
from tnkf_graph.views.tables import Table

if TYPE_CHECKING:
    import pandas as pd

_HEADINGS = ("strategy", "flops", "largest", "search", "run", "note")
_COLUMNS = ("flops", "largest_intermediate", "search_seconds", "run_seconds", "note", "path")


@dataclass(frozen=True, eq=False)
class PathRow:
    """What one strategy makes of a network. `draw(row)` shows its contraction tree.

    Attributes:
        name: The row's key in its table.
        strategy: What `KalmanFilter(optimize=...)` takes. It also takes the row itself.
        path: In opt_einsum's format, over `network.tensors`. None if the search was skipped, and
            then so are the next four.
        flops: Floating-point operations, as opt_einsum counts them.
        largest_intermediate: The numbers in the largest array that the path makes.
        search_seconds: The time that finding the path took.
        run_seconds: The best of a few runs. None if the path was only costed.
        note: Why the search was skipped or the path was not run.
        fits: Whether the path is within the memory limit.
        places: The site and the operand of each tensor.
        merges: What each step of the path costs.
    """

    name: str
    strategy: Strategy = field(repr=False)
    path: Path | None = field(default=None, repr=False)
    flops: int | None = None
    largest_intermediate: int | None = None
    search_seconds: float | None = None
    run_seconds: float | None = None
    note: str = ""
    fits: bool = field(default=False, repr=False)
    places: tuple[tuple[int | None, str], ...] = field(default=(), repr=False)
    merges: tuple[Merge, ...] = field(default=(), repr=False)


class PathTable(Mapping[str, PathRow]):
    """One `PathRow` per strategy, by name. It prints as a table."""

    def __init__(self, title: str, rows: Iterable[PathRow]) -> None:
        self._title, self._rows = title, {row.name: row for row in rows}

    def __getitem__(self, name: str) -> PathRow:
        if name not in self._rows:
            raise KeyError(f"There is no row {name!r}. The rows are {', '.join(self._rows)}.")
        return self._rows[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def best(self) -> PathRow:
        """The row with the fewest flops, among those that fit in memory if any do.

        A tie goes to the smaller intermediate and then to the earlier row. Times play no part,
        because they differ from run to run.
        """
        costed = [row for row in self.values() if row.path is not None]
        if not costed:
            raise ValueError("Every search was skipped, so there is no best path. Add 'auto'.")
        return min(costed, key=lambda row: (not row.fits, row.flops, row.largest_intermediate))

    def to_dataframe(self) -> "pd.DataFrame":
        """The rows, indexed by strategy. What was not found or measured is NaN."""
        import pandas as pd

        columns = {name: [getattr(row, name) for row in self.values()] for name in _COLUMNS}
        for name in _COLUMNS[:4]:
            # Through text, so that a count beyond the largest float becomes inf.
            columns[name] = [float("nan" if x is None else str(x)) for x in columns[name]]
        return pd.DataFrame(columns, index=pd.Index(list(self), name="strategy"))

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Table:
        best = self.best if any(row.path for row in self.values()) else None
        rows = [_cells_of(row, row is best) for row in self.values()]
        return Table([_HEADINGS, *rows], "<>>>><", self._title)


def _cells_of(row: PathRow, best: bool) -> tuple[str, ...]:
    counts, times = (row.flops, row.largest_intermediate), (row.search_seconds, row.run_seconds)
    return (
        row.name,
        *("-" if number is None else formatting.count(number, digits=12) for number in counts),
        *("-" if seconds is None else formatting.duration(seconds) for seconds in times),
        "; ".join(filter(None, ["best" if best else "", row.note])),
    )
