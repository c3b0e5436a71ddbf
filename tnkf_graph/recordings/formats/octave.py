"""The variables in Octave's own text format, which its `save` writes by default."""

import math
import os
import re
from collections.abc import Iterator

import numpy as np

from tnkf_graph.recordings.detection import Format, Source, parsing
from tnkf_graph.recordings.notes import Notes, quoted
from tnkf_graph.recordings.tables.decoding import decode_lines
from tnkf_graph.recordings.variables import Variable, check_size

_NUMERIC = re.compile(r"(global )?((float|complex|bool|u?int\d+) )*(matrix|scalar|bool)|.*range")


def read(source: Source) -> Iterator[list[Variable]]:
    check_size(os.path.getsize(source.path), "The file")
    text = "".join(decode_lines(source.blocks, source.options.encoding, source.notes))
    with parsing("Octave text"):
        blocks = iter(("\n" + text).split("\n# name: ")[1:])
        variables = [v for block in blocks for v in _variables("", block, blocks, source.notes)]
    yield variables


def _variables(prefix: str, block: str, rest: Iterator[str], notes: Notes) -> list[Variable]:
    """A block's variable. The fields of a struct and the elements of a cell are further blocks."""
    name, _, body = block.partition("\n")
    name, facts = prefix + name.strip(), dict(re.findall(r"^# (\w+): (.*)", body[:500], re.M))
    kind, numbers = facts["type"].strip(), re.sub(r"\n#.*", "", "\n" + body)
    cells = numbers.replace("NA", "nan").translate(str.maketrans("(,)", "   ")).split()
    shape = [int(facts[key]) for key in ("rows", "columns") if key in facts]
    if axes := int(facts.get("ndims", 0)):
        shape, cells = [int(size) for size in cells[:axes]], cells[axes:]
    if kind.endswith(("struct", "cell")):
        count = math.prod(shape) if kind.endswith("cell") else int(facts["length"])
        inner = [v for _ in range(count) for v in _variables(name + ".", next(rest), rest, notes)]
        return inner if kind.endswith("scalar struct") else [Variable(name, (), None)]
    if not _NUMERIC.fullmatch(kind):
        return [Variable(name, (), None)]
    values = np.array(cells, float)
    if kind.endswith("range"):
        base, limit, step = values[:3]
        count = math.floor((limit - base) / step + 1e-9) + 1
        return [Variable(name, (count,), lambda: base + step * np.arange(count))]
    values = values.view(complex) if "complex" in kind else values
    if not axes and len(values) != math.prod(shape):
        notes.add(f"{quoted(name)} differs from its stated size, and may have been cut short.")
        shape[0] = -1
    return [Variable.holding(name, values.reshape(shape, order="F" if axes else "C"))]


FORMAT = Format(read, rb"(#[^\n]*\n)*# name: [^\n]*\n# type: ")
