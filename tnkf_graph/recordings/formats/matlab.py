"""The arrays in MATLAB files, up to version 7.3. A struct's fields are named `struct.field`."""

import contextlib
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

import h5py
import numpy as np
import scipy.io

from tnkf_graph.limits import check_allocation
from tnkf_graph.recordings.formats.detection import parsing
from tnkf_graph.recordings.variables import SMALLER_FILE, Variable

_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_REMEDY = "In MATLAB, save the signals as plain arrays: save('data.mat', 'u', 'y', '-v7')."
_COMPRESSED = 15
_DEEPEST = 8


def mat_variables(file: BinaryIO) -> list[Variable]:
    """The variables of a file of version 4 to 7."""
    variables: list[Variable] = []
    with parsing("MATLAB", _REMEDY):
        for name, shape, kind in _contents(file):
            if kind == "struct" and math.prod(shape) == 1:
                # Only loading a struct shows its fields, so its size comes from its tag.
                check_allocation(max(_declared_bytes(file)) // 8, "A variable", SMALLER_FILE)
                variables += _fields(name, _load(file, name))
            elif not name.startswith("__"):
                load = partial(_checked_load, file, name) if kind in _NUMERIC else None
                variables.append(Variable(name, tuple(map(int, shape)), load))
    return variables


def _contents(file: BinaryIO) -> list[tuple[str, tuple[int, ...], str]]:
    try:
        return list(scipy.io.whosmat(file))
    except TypeError:
        # whosmat fails on objects such as tables and strings. Look at each variable alone.
        contents = []
        for name, part in scipy.io.matlab.varmats_from_mat(file):
            try:
                contents += scipy.io.whosmat(part)
            except TypeError:
                contents.append(("an object" if name == "None" else name, (), "object"))
        return contents


def _load(file: BinaryIO, name: str) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        value = scipy.io.loadmat(file, variable_names=[name])[name]
    if isinstance(value, str):  # SciPy returns its error in place of a variable that it cannot read
        raise ValueError(value)
    return value


def _checked_load(file: BinaryIO, name: str) -> Any:
    with parsing("MATLAB", _REMEDY):
        return _load(file, name)


def _declared_bytes(file: BinaryIO) -> Iterator[int]:
    """The size of each variable once unpacked."""
    file.seek(126)
    tag = struct.Struct("<II" if file.read(2) == b"IM" else ">II")
    while len(start := file.read(tag.size)) == tag.size:
        kind, size = tag.unpack(start)
        end = file.tell() + size
        if kind == _COMPRESSED:
            size = tag.unpack(zlib.decompressobj().decompress(file.read(4096), tag.size))[1]
        yield size
        file.seek(end)


def _fields(name: str, value: Any) -> Iterator[Variable]:
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        yield Variable(name, value.shape, lambda: value)
    else:
        yield Variable(name, (), None)


@contextlib.contextmanager
def hdf5_variables(file: BinaryIO) -> Iterator[list[Variable]]:
    """The variables of a file of version 7.3, which is HDF5 inside."""
    with contextlib.ExitStack() as stack:
        with parsing("MATLAB 7.3 or HDF5", _REMEDY):
            variables = list(_datasets(stack.enter_context(h5py.File(file, "r")), (), set()))
        yield variables


def _datasets(group: Any, path: tuple[str, ...], seen: set[Any]) -> Iterator[Variable]:
    seen.add(group.id)
    for key in group:
        # Links and external storage could pull in other files.
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        item, name = group[key], ".".join((*path, key))
        kind = item.attrs.get("MATLAB_class", "")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if isinstance(item, h5py.Group) and kind in ("", "struct"):
            if item.id not in seen and len(path) < _DEEPEST:
                yield from _datasets(item, (*path, key), seen)
        elif _holds_numbers(item) and (not kind or kind in _NUMERIC):
            # MATLAB stores its axes in reverse.
            shape = item.shape[::-1] if kind else item.shape
            yield Variable(name, shape, partial(_load_dataset, item, bool(kind)))
        else:
            yield Variable(name, (), None)


def _holds_numbers(item: Any) -> bool:
    return (
        isinstance(item, h5py.Dataset)
        and item.shape is not None
        and (item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag"))
        and not (item.is_virtual or item.external or item.attrs.get("MATLAB_empty", 0))
    )


def _load_dataset(dataset: Any, reverse: bool) -> Any:
    with parsing("MATLAB 7.3 or HDF5", _REMEDY):
        return dataset[()].T if reverse else dataset[()]
