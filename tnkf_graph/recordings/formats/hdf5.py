"""The datasets of an HDF5 file, which netCDF-4 and MATLAB's version 7.3 also are."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from tnkf_graph.recordings.detection import Format, Source, parsing
from tnkf_graph.recordings.matlab_objects import NUMERIC, REMEDY, object_variables
from tnkf_graph.recordings.notes import Notes
from tnkf_graph.recordings.packing import text_of, unpacked
from tnkf_graph.recordings.variables import Variable, check_size

_KIND = "MATLAB 7.3 or HDF5"
_DEEPEST = 8
_COMPLEX = ("real", "imag")


def read(source: Source) -> Iterator[list[Variable]]:
    import h5py

    is_matlab = source.file.read(6) == b"MATLAB"
    with parsing(_KIND, REMEDY):
        file = source.stack.enter_context(h5py.File(source.file, "r"))
        items = list(_items(file, (), set()))
        variables = [_variable(name, item, source.notes) for name, item in items]
        fields = [field for name, item in items for field in _fields(name, item)]
    yield variables
    if is_matlab and not all(variable.load for variable in variables):
        check_size(_size(file), "The file's variables")
        yield object_variables(source)
    elif fields:
        yield fields


def _items(group: Any, path: tuple[str, ...], seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Each dataset that lies in the file itself. None stands for anything else."""
    import h5py

    seen.add(group.id)
    for key in group:
        # Links and external storage could pull in other files.
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        item = group[key]
        if isinstance(item, h5py.Group) and _class(item) in ("", "struct"):
            if item.id not in seen and len(path) < _DEEPEST:
                yield from _items(item, (*path, key), seen)
        else:
            is_own = isinstance(item, h5py.Dataset) and not (item.is_virtual or item.external)
            yield ".".join((*path, key)), item if is_own and item.shape is not None else None


def _size(file: Any) -> int:
    sizes: list[int] = []
    file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0) or 0))
    return sum(sizes)


def _class(item: Any) -> str:
    return text_of(item.attrs.get("MATLAB_class", ""))


def _variable(name: str, item: Any, notes: Notes) -> Variable:
    if (
        item is None
        or not (item.dtype.kind in "biufc" or item.dtype.names == _COMPLEX)
        or _class(item) not in ("", *NUMERIC)
        or item.attrs.get("MATLAB_empty", 0)
    ):
        return Variable(name, (), None)
    is_reversed = bool(_class(item))  # as MATLAB stores its axes

    def load() -> Any:
        with parsing(_KIND, REMEDY):
            array = item[...]
            array = array["real"] + 1j * array["imag"] if array.dtype.names else array
            return unpacked(name, array.T if is_reversed else array, item.attrs, notes)

    shape = item.shape[::-1] if is_reversed else item.shape
    return Variable(name, shape, load, unit=text_of(item.attrs.get("units", "")))


def _fields(name: str, item: Any, path: tuple[str, ...] = ()) -> Iterator[Variable]:
    """The fields of a compound dataset, at any depth."""
    if item is None or item.dtype.names in (None, _COMPLEX):
        return
    kind = item.dtype
    for field in path:
        kind = kind[field]
    for field in kind.names or ():
        yield from _fields(f"{name}.{field}", item, (*path, field))
    if not kind.names:
        load = partial(_load_field, item, path) if kind.base.kind in "biufc" else None
        yield Variable(name, item.shape + kind.shape, load)


def _load_field(item: Any, path: tuple[str, ...]) -> Any:
    with parsing(_KIND):
        array = item[path[0]]
    for field in path[1:]:
        array = array[field]
    return array


FORMAT = Format(read, rb"(.{512})?\x89HDF|MATLAB 7\.3 MAT-file|MATLAB.{118}\x00\x02IM")
