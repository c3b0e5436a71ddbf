"""The arrays in .npy and .npz files. Headers are read first, and nothing is ever unpickled."""

import contextlib
import math
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any, TypeAlias

from numpy.lib import format as npy

from tnkf_graph.recordings.detection import Format, Source, parsing
from tnkf_graph.recordings.time_axis import seconds
from tnkf_graph.recordings.variables import Variable, check_size

_Opener: TypeAlias = Callable[[], contextlib.AbstractContextManager[IO[bytes]]]


def read(source: Source) -> Iterator[list[Variable]]:
    is_archive = source.file.read(2) == b"PK"
    source.file.seek(0)
    with parsing(".npz" if is_archive else ".npy"):
        if is_archive:
            archive = source.stack.enter_context(zipfile.ZipFile(source.file))
            members = [member for member in archive.namelist() if member.endswith(".npy")]
            variables = [v for m in members for v in _variables(m[:-4], partial(archive.open, m))]
        else:
            variables = _variables("", lambda: contextlib.nullcontext(source.file))
    yield sorted(variables, key=lambda variable: variable.unit == "date")  # dates come last


def _variables(name: str, opener: _Opener) -> list[Variable]:
    """One variable, or one for each field of a structured array."""
    with opener() as file:
        first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)

    def load(field: str | None) -> Any:
        size = math.prod(shape) * dtype.itemsize // 8
        check_size(size, f"An array of shape {shape}")
        with parsing("NumPy"), opener() as file:
            file.seek(0)
            array = npy.read_array(file, allow_pickle=False)
        array = array if field is None else array[field]
        return seconds(array.ravel()) if array.dtype.kind in "mM" else array

    variables = []
    for field in dtype.names or [None]:
        part = dtype if field is None else dtype[field]
        numeric = part.base.kind in "biufcmM" and not dtype.hasobject
        label = ".".join(filter(None, (name, field)))
        loader, unit = partial(load, field) if numeric else None, "date" * (part.kind in "mM")
        variables.append(Variable(label, shape + part.shape, loader, unit=unit))
    return variables


FORMAT = Format(read, rb"\x93NUM", member=r".*\.npy")
