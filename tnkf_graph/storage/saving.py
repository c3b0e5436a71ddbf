"""Saving and loading filters and estimators, in the format of docs/saved-models.md."""

import contextlib
import os
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, BinaryIO

from tnkf_graph import __version__
from tnkf_graph.kalman.filter import KalmanFilter
from tnkf_graph.storage.archive import METADATA, ArrayWriter, Entry, read_arrays, read_metadata
from tnkf_graph.storage.atomic import atomic_write
from tnkf_graph.storage.saved_filter import read_filter, write_filter

if TYPE_CHECKING:
    from tnkf_graph.volterra.base import VolterraModel

FORMAT = "tnkf_graph model"
VERSION = 2
_SOURCES = "Give a file written by tnkf_graph.save or `tnkf fit --save`."


def save(model_or_filter: "VolterraModel | KalmanFilter", path: str | os.PathLike[str]) -> None:
    """Write a Volterra model, fitted or not, or a `KalmanFilter` to exactly `path`.

        save(model, "rig.tnkf")
        model = load("rig.tnkf")

    The file is a zip of plain arrays and JSON. It appears whole or not at all, so a kill or a full
    disk leaves an earlier one as it was.
    """
    if isinstance(model_or_filter, KalmanFilter):
        with _writing(path) as (arrays, metadata):
            metadata.update(kind="KalmanFilter", filter=write_filter(arrays, model_or_filter))
        return
    # Users of the filter alone need not wait for scikit-learn.
    from tnkf_graph.storage.saved_estimator import write_estimator
    from tnkf_graph.volterra.base import VolterraModel

    if not isinstance(model_or_filter, VolterraModel):
        raise TypeError(
            "save takes a LowRankVolterra, a VolterraFilter or a KalmanFilter and then the path, "
            f"not {type(model_or_filter).__name__}."
        )
    with _writing(path) as (arrays, metadata):
        metadata.update(write_estimator(arrays, model_or_filter))


def load(path: str | os.PathLike[str]) -> Any:
    """The Volterra model or `KalmanFilter` that was saved. It goes on as if it had never stopped.

    Nothing in the file is run as code.

    Raises:
        ValueError: The file is foreign, damaged, or from a newer format.
        OSError: The file cannot be opened.
        MemoryLimitError: The arrays that it declares would pass the memory limit.
    """
    label = os.fspath(path)
    with _opened(label) as file, _archive(file, label) as archive:
        metadata = _metadata(archive, label)
        with _reporting_damage(label):
            arrays = read_arrays(archive, Entry(metadata, "", {})["strides"], label)
            root = Entry(metadata, "", arrays)
            kind = root["kind"].text()
    if kind == "KalmanFilter":
        with _reporting_damage(label):
            return read_filter(root["filter"])
    from tnkf_graph.storage.saved_estimator import read_estimator

    with _reporting_damage(label):
        return read_estimator(root)


@contextlib.contextmanager
def _writing(path: str | os.PathLike[str]) -> Iterator[tuple[ArrayWriter, dict[str, Any]]]:
    metadata = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        arrays = ArrayWriter(archive)
        yield arrays, metadata
        arrays.finish(metadata)


def _opened(label: str) -> BinaryIO:
    try:
        return open(os.path.expanduser(label), "rb")
    except OSError as error:
        raise type(error)(f"Cannot open {label}: {error.strerror}. Check the path.") from None


def _archive(file: BinaryIO, label: str) -> zipfile.ZipFile:
    if not file.seekable():
        raise ValueError(f"{label} is a pipe. A saved model must be read from a file.")
    start = file.read(2)
    if start != b"PK":
        what = {b"": "empty", b"\x80": "a pickle, which is never opened"}.get(start[:1])
        raise ValueError(
            f"{label} is not a saved model{f': it is {what}' if what else ''}. {_SOURCES}"
        )
    with _reporting_damage(label):
        try:
            return zipfile.ZipFile(file)
        except zipfile.BadZipFile as error:
            raise ValueError("its end is missing or unreadable, as if cut short") from error


def _metadata(archive: zipfile.ZipFile, label: str) -> dict[str, Any]:
    """The description, if it is in a format that this release knows."""
    with _reporting_damage(label):
        metadata = read_metadata(archive, label) if METADATA in archive.namelist() else None
    if not isinstance(metadata, dict) or metadata.get("format") != FORMAT:
        raise ValueError(f"{label} is not a saved model, but another kind of zip file. {_SOURCES}")
    with _reporting_damage(label):
        version = Entry(metadata, "", {})["version"].whole(1)
    if version > VERSION:
        raise ValueError(
            f"{label} was saved by a newer release ({metadata.get('written_by')!r:.40}), in "
            f"version {version} of the format. This release, {__version__}, reads up to version "
            f"{VERSION}. Upgrade tnkf-graph."
        )
    return metadata


@contextlib.contextmanager
def _reporting_damage(label: str) -> Iterator[None]:
    """zipfile, json and NumPy may each raise nearly any type on a bad file."""
    try:
        yield
    except (MemoryError, Warning):
        raise
    except Exception as error:
        detail = str(error).strip().rstrip(".")[:200] or type(error).__name__
        raise ValueError(
            f"{label} is damaged: {detail}. Copy it again, restore a backup, or fit anew."
        ) from error
