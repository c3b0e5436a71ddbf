"""What every reader gives, and how the parts of one or two files come to share their samples."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tnkf_graph.arrays import Array
from tnkf_graph.errors import option
from tnkf_graph.recordings.notes import Notes, numbered, quoted
from tnkf_graph.recordings.options import Options
from tnkf_graph.recordings.stamps import as_clock, jumps_in_count
from tnkf_graph.recordings.time_axis import Rows, Timed


class Part(NamedTuple):
    """Columns that share their rows, (rows, columns), with their times or else their period.

    `lines` says where each row stands in the file, and `first` is the number of its first row.
    `guess` names the column that `time` came from, if nothing says that it holds the time.
    """

    values: NDArray[Any]
    lines: Rows
    time: Array | None = None
    period: float | None = None
    first: int = 0
    name: str = ""
    place: str = "row"
    guess: str = ""

    def cut(self, start: int, stop: int | None) -> "Part":
        time = None if self.time is None else self.time[start:stop]
        values, lines = self.values[start:stop], self.lines[start:stop]
        return self._replace(values=values, lines=lines, time=time, first=self.first + start)

    @classmethod
    def joined(cls, parts: Sequence["Part"]) -> "Part":
        parts = [part for part in parts if len(part.lines)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        times = [part.time for part in parts if part.time is not None]
        return parts[0]._replace(
            values=np.concatenate([part.values for part in parts]),
            lines=np.concatenate([part.lines for part in parts]),
            time=np.concatenate(times) if times else None,
        )


def with_checked_time(part: Part, options: Options, notes: Notes) -> Part:
    """Without its times, if the reader chose them and they are not a clock's."""
    if part.time is None or not len(part.time):
        return part
    if part.guess:
        if len(jumps := jumps_in_count(part.time)):
            where = numbered(part.place, part.lines[jumps[:3]].tolist(), len(jumps))
            notes.add(
                f"{quoted(part.guess)} may count the samples, and if so it skips, repeats or runs "
                f"backwards at {where}. To mend the rows, set " + option("time") + " to it."
            )
        return part._replace(time=None)
    time, is_empty = as_clock(part.time), np.isnan(part.time).all()
    if time is None and options.time is not None:
        if is_empty:
            remedy = "Set " + option("time") + " to another column."
            raise ValueError(f"There are no times in {options.time!r}. " + remedy)
        return part
    if time is None and not is_empty:
        notes.add("The times are too irregular to be those of the samples, and were not checked.")
    return part._replace(time=time)


def timed(parts: Sequence[Part]) -> list[Timed] | None:
    """Each part with a time, its own or that of a part as long. None if that leaves one without."""
    is_level = len({len(part.lines) for part in parts}) == 1
    times: list[Any] = [part.time for part in parts]
    if not is_level or all(time is None for time in times):
        times = [
            part.period * (part.first + np.arange(len(part.lines)))
            if part.time is None and part.period
            else part.time
            for part in parts
        ]
    known = [time for time in times if time is not None]
    if not known or (len(known) < len(parts) and not is_level):
        return None
    return [
        Timed(known[0] if time is None else time, part.values, part.name, part.lines, part.place)
        for part, time in zip(parts, times, strict=True)
    ]
