"""The channels of a LabVIEW TDMS file, with their scaling applied."""

import logging
from collections.abc import Iterator
from functools import partial
from typing import Any

from tnkf_graph.recordings.detection import Format, Source, extra, parsing
from tnkf_graph.recordings.time_axis import seconds
from tnkf_graph.recordings.variables import Variable


def read(source: Source) -> Iterator[list[Variable]]:
    nptdms = extra("nptdms", "LabVIEW TDMS files")
    # npTDMS would print its warnings. The one that matters becomes a note.
    source.stack.callback(logging.disable, logging.root.manager.disable)
    logging.disable(logging.WARNING)
    with parsing("TDMS"):
        file = source.stack.enter_context(nptdms.TdmsFile.open(source.file))
        if file.file_status.incomplete_final_segment:
            source.notes.add("The last segment is incomplete, so the file may have been cut short.")
        groups = [group for group in file.groups() if group.channels()]
        variables = [
            _variable(channel, f"{group.name}.{channel.name}", is_alone=len(groups) == 1)
            for group in groups
            for channel in group.channels()
        ]
    yield variables


def _variable(channel: Any, path: str, *, is_alone: bool) -> Variable:
    kind = channel.dtype.kind
    return Variable(
        channel.name if is_alone else path,
        (len(channel),),
        partial(_load, channel) if kind in "biufcM" else None,
        upright=True,
        clock=channel.properties.get("wf_increment"),
        unit="date" if kind == "M" else str(channel.properties.get("unit_string", "")),
        aliases=(path,),
    )


def _load(channel: Any) -> Any:
    with parsing("TDMS"):
        return seconds(channel[:]) if channel.dtype.kind == "M" else channel[:]


FORMAT = Format(read, rb"TDSm")
