"""What a model remembers of its data, as entries of a saved model.

The names in quotes are the file format of docs/saved-models.md. They never follow a renaming.
"""

import math
from typing import Any

import numpy as np

from tnkf_graph.recordings.time_axis import Clock
from tnkf_graph.storage.archive import ArrayWriter, Entry
from tnkf_graph.volterra.coverage import Coverage, Span
from tnkf_graph.volterra.history import History, Trail
from tnkf_graph.volterra.signals import Record

_AT = "fit/history"


def write_history(arrays: ArrayWriter, history: History) -> dict[str, Any]:
    coverage = history.coverage
    return {
        "period": history.period,
        "left_out": arrays.add(f"{_AT}/left_out", history.left_out),
        "coverage": coverage
        and {
            "inputs": [
                {
                    "bands": arrays.add(f"{_AT}/inputs/{number}/bands", span.bands),
                    "highs": arrays.add(f"{_AT}/inputs/{number}/highs", span.highs),
                    "lows": arrays.add(f"{_AT}/inputs/{number}/lows", span.lows),
                    "swings": span.swings,
                }
                for number, span in enumerate(coverage.inputs)
            ],
            "outputs": arrays.add(f"{_AT}/outputs", coverage.outputs, missing=True),
            "rows": coverage.rows,
        },
        "trails": [
            {
                "u": arrays.add(f"{_AT}/trails/{number}/u", trail.recent.u, missing=True),
                "y": arrays.add(f"{_AT}/trails/{number}/y", trail.recent.y, missing=True),
                "waiting": trail.waiting.tolist(),
                "given": trail.given,
                "time": trail.clock and trail.clock.time,
                "step": trail.clock and trail.clock.period,
                "even": trail.clock is None or bool(trail.clock.is_even),
            }
            for number, trail in enumerate(history.trails)
        ],
    }


def read_history(entry: Entry | None, inputs: int, outputs: int, experiments: int) -> History:
    if entry is None:
        return History()
    period, coverage = entry.optional("period"), entry.optional("coverage")
    left_out = entry["left_out"].array(None, 4)
    entry["left_out"].require(
        np.isin(left_out[:, 2], range(inputs + outputs)).all(), "name channels"
    )
    trails = entry["trails"].each()
    entry["trails"].require(len(trails) in (0, experiments), "have one item for each tail, or none")
    return History(
        None if period is None else period.positive(),
        None if coverage is None else _read_coverage(coverage, inputs, outputs),
        left_out,
        tuple(_read_trail(trail, inputs, outputs) for trail in trails),
    )


def _read_coverage(entry: Entry, inputs: int, outputs: int) -> Coverage:
    spans = tuple(
        Span(
            span["bands"].array(None, 2),
            span["highs"].array(None),
            span["lows"].array(None),
            span["swings"].whole(),
        )
        for span in entry["inputs"].each(inputs)
    )
    return Coverage(spans, entry["outputs"].array(2, outputs, missing=True), entry["rows"].whole())


def _read_trail(entry: Entry, inputs: int, outputs: int) -> Trail:
    u = entry["u"].array(None, inputs, missing=True)
    waiting = [row.whole() for row in entry["waiting"].each()]
    is_sound = len(waiting) <= len(u) and max(waiting, default=0) < 2**62
    entry["waiting"].require(is_sound, "number some of the rows")
    time, step, clock = entry.optional("time"), entry.optional("step"), None
    if time is not None:
        period = None if step is None else step.positive()
        clock = Clock(time.number(-math.inf), period, is_even=entry["even"].flag())
    recent = Record(u, entry["y"].array(len(u), outputs, missing=True))
    return Trail(recent, np.array(waiting, np.intp), entry["given"].whole(), clock)
