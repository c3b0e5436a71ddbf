"""The variables in Octave's own text format, which its `save` writes by default."""

import math
import re
from collections.abc import Iterator

import numpy as np

from tnkf_graph.limits import check_allocation
from tnkf_graph.recordings.detection import Format, Source, parsing
from tnkf_graph.recordings.variables import SMALLER_FILE, Variable

_NUMERIC = re.compile(r"(global )?((float|complex|bool|u?int\d+) )*(matrix|scalar|bool)|.*range")


def read(source: Source) -> Iterator[list[Variable]]:
    check_allocation(source.file.seek(0, 2), "The file", SMALLER_FILE)
    source.file.seek(0)
    text = source.file.read().decode("utf-8-sig", "replace").replace("\r", "")
    with parsing("Octave text"):
        blocks = iter(re.split(r"^# name: ", text, flags=re.MULTILINE)[1:])
        variables = [variable for block in blocks for variable in _variables("", block, blocks)]
    yield variables


def _variables(prefix: str, block: str, rest: Iterator[str]) -> list[Variable]:
    """A block's variable. The fields of a struct and the elements of a cell are further blocks."""
    name, _, body = block.partition("\n")
    name, facts = prefix + name.strip(), dict(re.findall(r"^# (\w+): (.*)", body[:500], re.M))
    kind, cells = facts["type"].strip(), re.sub(r"(?m)^#.*", "", body).split()
    shape = [int(facts[key]) for key in ("rows", "columns") if key in facts]
    if axes := int(facts.get("ndims", 0)):
        shape, cells = [int(size) for size in cells[:axes]], cells[axes:]
    if kind.endswith(("struct", "cell")):
        count = math.prod(shape) if kind.endswith("cell") else int(facts["length"])
        inner = [v for _ in range(count) for v in _variables(name + ".", next(rest), rest)]
        return inner if kind.endswith("scalar struct") else [Variable(name, (), None)]
    if not _NUMERIC.fullmatch(kind):
        return [Variable(name, (), None)]
    pieces = [piece.replace("NA", "nan") for cell in cells for piece in cell.strip("()").split(",")]
    values = np.array(pieces, float)
    if kind.endswith("range"):
        base, limit, step = values[:3]
        count = math.floor((limit - base) / step + 1e-9) + 1
        return [Variable(name, (count,), lambda: base + step * np.arange(count))]
    values = values.view(complex) if "complex" in kind else values
    return [Variable.holding(name, values.reshape(shape, order="F" if axes else "C"))]


FORMAT = Format(read, rb"(\xef\xbb\xbf)?(#[^\n]*\n)*# name: [^\n]*\n# type: ")
