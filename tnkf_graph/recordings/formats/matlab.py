"""The arrays in MATLAB files of versions 4 to 7. A struct's fields are named `struct.field`."""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

from tnkf_graph.recordings.detection import Format, Source, parsing
from tnkf_graph.recordings.matlab_objects import (
    NUMERIC,
    REMEDY,
    contents,
    object_variables,
    unfolded,
)
from tnkf_graph.recordings.variables import Variable, check_size

_COMPRESSED = 15
# Level 4 has no signature: a small type code, two sizes, a flag and the length of a name.
_LEVEL_4 = rb"[\x00\x0a\x14\x1e\x28\x32]\x00{3}.{8}[\x00\x01]\x00{3}[\x02-\x40]\x00{3}[A-Za-z]"


def read(source: Source) -> Iterator[list[Variable]]:
    file, variables = source.file, list[Variable]()
    is_level_4 = 0 in file.read(4)
    with parsing("MATLAB", REMEDY):
        listing = _contents(file)
    for name, shape, kind in listing:
        if kind == "struct" and math.prod(shape) == 1:
            # Only loading a struct shows its fields, so its size comes from its tag.
            check_size(max(_declared_bytes(file)) // 8, "A variable")
            variables += unfolded(name, _load(file, name))
        elif not name.startswith("__"):
            load = partial(_load, file, name) if kind in NUMERIC else None
            variables.append(Variable(name, tuple(map(int, shape)), load))
    yield variables
    if is_level_4 or all(variable.load for variable in variables):
        return
    check_size(sum(_declared_bytes(file)) // 8, "The file's variables")
    if any(kind == "opaque" or name == "__function_workspace__" for name, _, kind in listing):
        yield object_variables(source)
    else:
        loaded = {name: _load(file, name) for name, *_ in listing}
        with parsing("MATLAB", REMEDY):
            variables = contents(loaded, source.notes)
        yield variables


def _contents(file: BinaryIO) -> list[tuple[str, tuple[int, ...], str]]:
    import scipy.io

    try:
        return list(scipy.io.whosmat(file))
    except TypeError:
        # whosmat fails on objects such as tables and strings. Look at each variable alone.
        found = []
        for name, part in scipy.io.matlab.varmats_from_mat(file):
            try:
                found += scipy.io.whosmat(part)
            except TypeError:
                found.append(("an object" if name == "None" else name, (), "opaque"))
        return found


def _load(file: BinaryIO, name: str) -> Any:
    import scipy.io

    with parsing("MATLAB", REMEDY):
        value = scipy.io.loadmat(file, variable_names=[name])[name]
        if isinstance(value, str):  # SciPy gives its error in place of what it cannot read
            raise ValueError(value)
    return value


@parsing("MATLAB", REMEDY)
def _declared_bytes(file: BinaryIO) -> list[int]:
    """The size of each variable once unpacked."""
    file.seek(126)
    sizes = []
    tag = struct.Struct("<II" if file.read(2) == b"IM" else ">II")
    while len(start := file.read(tag.size)) == tag.size:
        kind, size = tag.unpack(start)
        end = file.tell() + size
        if kind == _COMPRESSED:
            size = tag.unpack(zlib.decompressobj().decompress(file.read(4096), tag.size))[1]
        sizes.append(size)
        file.seek(end)
    return sizes


FORMAT = Format(
    read, rb"MATLAB 5\.0 MAT-file(?!.{105}\x00\x02IM)|.{124}(\x00\x01IM|\x01\x00MI)|" + _LEVEL_4
)
