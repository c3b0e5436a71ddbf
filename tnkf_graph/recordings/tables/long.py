"""Telling an ordinary table from a long one, which has a row for each tag and time."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from tnkf_graph.limits import check_allocation
from tnkf_graph.recordings.columns import NoColumnError, Request, Selection, fold, wanted_names
from tnkf_graph.recordings.detection import Source
from tnkf_graph.recordings.frames import TAG, by_tag, value_columns
from tnkf_graph.recordings.notes import listed, quoted
from tnkf_graph.recordings.options import RowRange
from tnkf_graph.recordings.parts import Part
from tnkf_graph.recordings.tables.header import Layout
from tnkf_graph.recordings.tables.table import Batches, Table, time_columns
from tnkf_graph.recordings.variables import SMALLER_FILE, VariableTable


def table_of(
    batches: Batches, layout: Layout, source: Source, delimiter: str | None
) -> Table | VariableTable:
    """The requested columns, or else the requested tags, for which the whole table is read."""
    names, notes, wanted = layout.names, source.notes, wanted_names(source.requests)
    for note in layout.notes:
        notes.add(note)
    time = time_columns(layout, source)
    words = {at: cells for at, cells in layout.words.items() if at < len(names) and at not in time}
    tags = [at for at, cells in words.items() if wanted.intersection(map(fold, set(cells)))]
    tags += [at for at in words if TAG.fullmatch(names[at])]
    numeric = [at for at in layout.numeric if at < len(names) and at not in time]
    values = value_columns(names, numeric)
    try:
        selection = Selection(source.requests, names, notes)
    except NoColumnError:
        if not (tags and values and (time or source.options.time is False)):
            raise
    else:
        for at in tags[:1] if time else []:
            if sum(a != b for a, b in pairwise(words[at])) > len(words[at]) / 4:
                known = listed([quoted(tag) for tag in dict.fromkeys(words[at])], 5)
                notes.add(
                    f"Column {quoted(names[at])} shows that the rows belong to several signals, "
                    f"which were read as one. To part them, ask for them by name: {known}."
                )
        return Table(batches, layout, selection, source, delimiter)

    selection = Selection([Request(tuple(values))], names, notes)
    table, parts, labels = Table(batches, layout, selection, source, delimiter, tags[0]), [], []
    for (part,) in table.chunks(RowRange()):
        check_allocation(table.length * (len(values) + 12), "The long table", SMALLER_FILE)
        parts.append(part)
        labels += [label.strip() for label in table.tags]
    whole = Part.joined(parts)
    times = np.zeros(0) if whole.time is None else whole.time
    variables = by_tag(
        np.array(labels, object), times, whole.values, selection.names[0], whole.lines
    )
    notes.add(f"Read a signal for each tag in column {quoted(names[tags[0]])}.")
    options = source.options if not time else replace(source.options, time=None)
    found = VariableTable([variables], source.requests, options, notes)
    for variable in variables:
        if variable.name in found.selection.column_names and variable.lines is not None:
            for line in variable.lines[np.isnan(variable.matrix(notes)[:, 0])].tolist():
                notes.tally("There is no number on {}, which was read as missing.", line)
    return found
