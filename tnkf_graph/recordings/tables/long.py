"""Telling an ordinary table from a long one, which has a row for each tag and time."""

import sys
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tnkf_graph.recordings.columns import NoColumnError, Request, Selection, fold, text_keys
from tnkf_graph.recordings.data_frames import TAG, by_tag, value_columns
from tnkf_graph.recordings.detection import Source
from tnkf_graph.recordings.notes import listed, quoted
from tnkf_graph.recordings.options import RowRange
from tnkf_graph.recordings.parts import Part
from tnkf_graph.recordings.tables.header import Layout
from tnkf_graph.recordings.tables.table import Batches, Table, time_columns
from tnkf_graph.recordings.variables import VariableTable, check_size


def table_of(
    batches: Batches, layout: Layout, source: Source, delimiter: str | None
) -> Table | VariableTable:
    """The requested columns, or else the requested tags, for which the whole table is read."""
    names, notes = layout.names, source.notes
    for note in layout.notes:
        notes.add(note)
    time, keys = time_columns(layout, source), set(map(fold, text_keys(source.requests)))
    others = [at for at in range(len(names)) if at not in time]
    cells = {at: [row[at].strip() for row in layout.body if at < len(row)] for at in others}
    tags = [at for at in others if at in layout.words and keys & set(map(fold, set(cells[at])))]
    tags += [at for at in others if TAG.fullmatch(names[at])]
    numeric = [at for at in others if at in layout.numeric and at not in tags]
    values = value_columns(names, numeric[not time and numeric[:1] == [0] and len(numeric) > 1 :])
    mixed = [at for at in tags[:1] if _takes_turns(cells[at], at in layout.words)]
    try:
        selection = Selection(source.requests, names, notes)
    except NoColumnError:
        # A column of numbers called "signal" is seldom one of tags.
        tags = [at for at in tags if at in layout.words or at in mixed or keys & set(cells[at])]
        if not (tags and values):
            raise
    else:
        if not (mixed and keys and keys <= set(cells[mixed[0]])):
            for at in mixed:
                known = listed([quoted(tag) for tag in dict.fromkeys(cells[at])], 5)
                notes.add(
                    f"Column {quoted(names[at])} shows that the rows belong to several signals, "
                    f"which were read as one. To part them, ask for them by name: {known}."
                )
            return Table(batches, layout, selection, source, delimiter)
    return _parted(batches, layout, source, delimiter, tags[0], values)


def _takes_turns(tags: list[str], are_words: bool) -> bool:
    """Whether a few tags alternate. Numbers might be readings, so they must do it on every row."""
    changes = sum(a != b for a, b in pairwise(tags)) / max(len(tags), 1)
    is_few = len(set(tags)) <= len(tags) / 2
    return is_few and (changes > 0.25 if are_words else changes > 0.9 and "".join(tags).isdecimal())


def _parted(
    batches: Batches,
    layout: Layout,
    source: Source,
    delimiter: str | None,
    tag: int,
    values: list[int],
) -> VariableTable:
    names, notes = layout.names, source.notes
    selection = Selection([Request(tuple(values))], names, notes)
    table, parts, labels = Table(batches, layout, selection, source, delimiter, tag), [], []
    for (part,) in table.chunks(RowRange()):
        check_size(table.length * (len(values) + 12), "The long table")
        parts.append(part)
        labels += [sys.intern(label.strip()) for label in table.tags]
    whole = Part.joined(parts)
    times = np.zeros(0) if whole.time is None else whole.time
    variables = by_tag(
        np.array(labels, object), times, whole.values, selection.names[0], whole.lines
    )
    order = "" if len(times) else ", and paired their rows in order"
    notes.add(f"Read a signal for each tag in column {quoted(names[tag])}{order}.")
    options = replace(source.options, time=None) if len(times) else source.options
    found = VariableTable([variables], source.requests, options, notes)
    for variable in variables:
        if variable.name in found.selection.column_names and variable.lines is not None:
            for line in variable.lines[np.isnan(variable.matrix(notes)[:, 0])].tolist():
                notes.tally("There is no number on {}, which was read as missing.", line)
    return found
