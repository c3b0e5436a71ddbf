"""The container of a saved model: a zip of float64 .npy arrays, and JSON that refers to them."""

import copy
import json
import math
import zipfile
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from tnkf_graph.arrays import Array
from tnkf_graph.limits import check_allocation

METADATA = "model.json"
_FLOAT = np.dtype("<f8")
_NUMBERS_PER_JSON_BYTE = 4  # what Python's objects take once it is parsed
_REMEDY = "If the file is sound, open it on a machine with more memory"


def write_array(archive: zipfile.ZipFile, name: str, array: Any) -> None:
    """Add `name`.npy, with a fixed date so that equal models give equal files."""
    with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
        npy.write_array(member, array, allow_pickle=False)


class ArrayWriter:
    """Stores each array once, however many parts of a model share it."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        # The arrays are kept, so that no later one can take the address of an earlier one.
        self._stored: dict[object, tuple[str, Array]] = {}
        self._strides: dict[str, list[int]] = {}
        self._folder = ""

    def under(self, folder: str) -> "ArrayWriter":
        """A writer into the same archive, whose names begin with `folder`."""
        writer = copy.copy(self)
        writer._folder = f"{self._folder}{folder}/"
        return writer

    def add(self, name: str, array: Array, *, missing: bool = False) -> str:
        """The name to refer to the array by: `name`, unless it was stored before."""
        key = (array.__array_interface__["data"][0], array.shape, array.strides)
        if key not in self._stored:
            name = self._folder + name
            if not _is_sound(array, missing):
                raise ValueError(f"The model cannot be saved, because {name} is not finite.")
            write_array(self._archive, name, np.asarray(array, _FLOAT))
            self._stored[key] = name, array
            # BLAS rounds differently for each layout in memory, so the layout is state too.
            strides = [stride // array.itemsize for stride in array.strides]
            row_major = [math.prod(array.shape[axis + 1 :]) for axis in range(array.ndim)]
            if array.size and strides != row_major and _are_disjoint(array.shape, strides):
                self._strides[name] = strides
        return self._stored[key][0]

    def optional(self, name: str, array: Array | None) -> str | None:
        return None if array is None else self.add(name, array)

    def numbered(self, name: str, arrays: Sequence[Array]) -> list[str]:
        return [self.add(f"{name}/{number}", array) for number, array in enumerate(arrays)]

    def finish(self, metadata: dict[str, Any]) -> None:
        text = json.dumps(metadata | {"strides": self._strides}, allow_nan=False)
        self._archive.writestr(zipfile.ZipInfo(METADATA), text)


def read_metadata(archive: zipfile.ZipFile, label: str) -> Any:
    size = archive.getinfo(METADATA).file_size
    check_allocation(_NUMBERS_PER_JSON_BYTE * size, f"The description in {label}", _REMEDY)
    with archive.open(METADATA) as member:
        return json.loads(member.read(size))


def read_arrays(archive: zipfile.ZipFile, strides: "Entry", label: str) -> dict[str, Array]:
    """Every array by its name. All declared sizes are checked before the first is read."""
    members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
    shapes, starts = {}, {}
    for name, member in members.items():
        with archive.open(member) as file:
            shapes[name], starts[name] = _declared_shape(file, name), file.tell()
    layouts = {name: _layout(entry, shapes.get(name)) for name, entry in strides.fields().items()}
    sizes = {name: math.prod(shape) for name, shape in shapes.items()}
    spans = sizes | {name: _span(shapes[name], layout) for name, layout in layouts.items()}
    copied = max((sizes[name] for name in layouts), default=0)
    check_allocation(sum(spans.values()) + copied, f"The arrays that {label} declares", _REMEDY)

    arrays = {}
    for name, member in members.items():
        if starts[name] + _FLOAT.itemsize * sizes[name] != member.file_size:
            raise ValueError(f"{name} does not hold the shape {shapes[name]} that it declares")
        with archive.open(member) as file:
            array = np.asarray(npy.read_array(file, allow_pickle=False), float)
        arrays[name] = _laid_out(array, layouts[name]) if name in layouts else array
    return arrays


class Entry:
    """A value in the metadata, read as the type that it must have. Errors say where it stands."""

    def __init__(self, value: Any, place: str, arrays: dict[str, Array]) -> None:
        self.value, self.place, self._arrays = value, place, arrays

    def __getitem__(self, key: str) -> "Entry":
        self.require(isinstance(self.value, dict) and key in self.value, f"have the entry {key!r}")
        return self._child(key)

    def optional(self, key: str) -> "Entry | None":
        """As indexing, with None for null."""
        return None if self[key].value is None else self[key]

    def require(self, condition: object, duty: str) -> None:
        if not condition:
            raise ValueError(f"{self.place or METADATA} must {duty}")

    def fields(self) -> dict[str, "Entry"]:
        self.require(isinstance(self.value, dict), "be an object")
        return {key: self._child(key) for key in self.value}

    def each(self, count: int | None = None, *, least: int = 0) -> list["Entry"]:
        self.require(isinstance(self.value, list), "be a list")
        self.require(count in (None, len(self.value)), f"have {count} items")
        self.require(len(self.value) >= least, f"have at least {least} items")
        return [self._child(at) for at in range(len(self.value))]

    def whole(self, least: int = 0) -> int:
        fits = type(self.value) is int and self.value >= least
        self.require(fits, f"be a whole number of at least {least}")
        return self.value

    def number(self, least: float = 0.0) -> float:
        fits = type(self.value) in (int, float) and least <= self.value < math.inf
        self.require(fits and math.isfinite(self.value), f"be a finite number of at least {least}")
        return float(self.value)

    def positive(self) -> float:
        self.require(self.number() > 0, "be above 0")
        return self.number()

    def flag(self) -> bool:
        self.require(isinstance(self.value, bool), "be true or false")
        return self.value

    def text(self, choices: Sequence[str] = ()) -> str:
        self.require(isinstance(self.value, str), "be text")
        self.require(not choices or self.value in choices, f"be one of {', '.join(choices)}")
        return self.value

    def array(self, *shape: int | None, missing: bool = False) -> Array:
        """The array that this entry names. None in `shape` allows any size, and `missing` NaN."""
        self.require(self.text() in self._arrays, "name an array that the file holds")
        array = self._arrays[self.value]
        fits = array.ndim == len(shape) and all(
            size in (None, actual) for size, actual in zip(shape, array.shape, strict=True)
        )
        self.require(fits, f"have the shape {str(shape).replace('None', 'any')}, not {array.shape}")
        self.require(_is_sound(array, missing), "hold finite numbers")
        return array

    def _child(self, key: str | int) -> "Entry":
        return Entry(self.value[key], f"{self.place}/{key}".lstrip("/"), self._arrays)


def _is_sound(array: Array, missing: bool) -> bool:
    return bool(not np.isinf(array).any() if missing else np.isfinite(array).all())


def _declared_shape(file: IO[bytes], name: str) -> tuple[int, ...]:
    first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype != _FLOAT or min(shape, default=0) < 0:
        raise ValueError(f"{name} must be an array of float64")
    return shape


def _layout(entry: Entry, shape: tuple[int, ...] | None) -> list[int]:
    entry.require(shape and all(shape), "belong to an array that the file holds")
    assert shape is not None
    strides = [item.whole(-(2**59)) for item in entry.each(len(shape))]
    entry.require(_are_disjoint(shape, strides), "give each number a place of its own")
    return strides


def _are_disjoint(shape: Sequence[int], strides: Sequence[int]) -> bool:
    reach = 0
    for stride, size in sorted(zip(map(abs, strides), shape, strict=True)):
        if size > 1 and stride <= reach:
            return False
        reach += stride * (size - 1)
    return True


def _span(shape: Sequence[int], strides: Sequence[int]) -> int:
    return 1 + sum(abs(stride) * (size - 1) for size, stride in zip(shape, strides, strict=True))


def _laid_out(array: Array, strides: Sequence[int]) -> Array:
    in_bytes = tuple(array.itemsize * stride for stride in strides)
    if array.strides == in_bytes:
        return array
    start = -sum(min(s, 0) * (size - 1) for size, s in zip(array.shape, in_bytes, strict=True))
    room = np.zeros(_span(array.shape, strides))
    copy: Array = np.ndarray(array.shape, float, room, start, in_bytes)
    copy[...] = array
    return copy
