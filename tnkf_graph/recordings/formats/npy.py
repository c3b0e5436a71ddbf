"""The arrays in .npy and .npz files. Headers are read first, and nothing is ever unpickled."""

import contextlib
import math
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any, BinaryIO, TypeAlias

from numpy.lib import format as npy

from tnkf_graph.limits import check_allocation
from tnkf_graph.recordings.formats.detection import parsing
from tnkf_graph.recordings.variables import SMALLER_FILE, Variable

_Opener: TypeAlias = Callable[[], contextlib.AbstractContextManager[IO[bytes]]]


def npy_variables(file: BinaryIO) -> list[Variable]:
    with parsing(".npy"):
        return _variables("", lambda: contextlib.nullcontext(file))


@contextlib.contextmanager
def npz_variables(file: BinaryIO) -> Iterator[list[Variable]]:
    with zipfile.ZipFile(file) as archive:
        variables = []
        with parsing(".npz"):
            for member in archive.namelist():
                if member.endswith(".npy"):
                    variables += _variables(member[:-4], partial(archive.open, member))
        yield variables


def _variables(name: str, opener: _Opener) -> list[Variable]:
    """One variable, or one for each field of a structured array."""
    with opener() as file:
        first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)

    def load(field: str | None) -> Any:
        size = math.prod(shape) * dtype.itemsize // 8
        check_allocation(size, f"An array of shape {shape}", SMALLER_FILE)
        with parsing("NumPy"), opener() as file:
            file.seek(0)
            array = npy.read_array(file, allow_pickle=False)
        return array if field is None else array[field]

    variables = []
    for field in dtype.names or [None]:
        part = dtype if field is None else dtype[field]
        numeric = part.base.kind in "biufc" and not dtype.hasobject
        label = ".".join(filter(None, (name, field)))
        variables.append(
            Variable(label, shape + part.shape, partial(load, field) if numeric else None)
        )
    return variables
