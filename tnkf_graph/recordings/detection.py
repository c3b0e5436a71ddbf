"""Finding the format of a file, by its first bytes where possible, since suffixes mislead."""

import contextlib
import importlib
import pkgutil
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, BinaryIO, NamedTuple

from tnkf_graph.errors import MemoryLimitError
from tnkf_graph.recordings import formats
from tnkf_graph.recordings.columns import Request
from tnkf_graph.recordings.notes import Notes
from tnkf_graph.recordings.options import Options
from tnkf_graph.recordings.tables.decoding import FORMATS, marked_encoding

_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old Excel file (.xls), or an Office file with a password",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!": "an archive to unpack first",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code if it were opened",
    rb"fLaC|OggS|ID3[\x02-\x04]": "compressed audio",
    rb"SQLite format 3": "an SQLite database",
    rb"PK(\x03\x04|\x05\x06)": "a zip archive or a document, but neither .xlsx nor .npz",
}


@dataclass(frozen=True)
class Source:
    """An open file, and what is asked of it. A `live` one has only its `blocks` of bytes."""

    file: BinaryIO
    path: str
    blocks: Iterator[bytes]
    requests: Sequence[Request]
    options: Options
    notes: Notes
    live: bool = False
    stack: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)


class Format(NamedTuple):
    """What each module in `formats` defines as FORMAT. It imports its library only in `read`.

    Attributes:
        read: Gives a `Table`, or yields lists of `Variable`. A later list is asked for only if
            the earlier ones lack a column, so it may be slow to make or need an extra.
        signature: A pattern for the first bytes.
        member: A pattern for a name inside a zip archive.
        suffixes: For files that have no signature.
        streams: Whether `read` can do with the source's blocks alone.
    """

    read: Callable[[Source], Any]
    signature: bytes | None = None
    member: str | None = None
    suffixes: tuple[str, ...] = ()
    streams: bool = False


@cache
def _formats() -> dict[str, Format]:
    names = [module.name for module in pkgutil.iter_modules(formats.__path__)]
    return {name: importlib.import_module(f"{formats.__name__}.{name}").FORMAT for name in names}


def format_of(start: bytes, path: str = "") -> Format:
    """The format of a file that begins with these bytes."""
    known, members = _formats().values(), []
    for kind in known:
        if path.lower().endswith(kind.suffixes):
            return kind
    if path and start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with parsing("zip, .xlsx or .npz"), zipfile.ZipFile(path) as archive:
            members = archive.namelist()
    if encoding := marked_encoding(start):
        start = start.decode(encoding, "ignore")[1:].encode()
    for kind in known:
        if kind.signature and re.match(kind.signature, start, re.DOTALL):
            return kind
        if kind.member and any(re.fullmatch(kind.member, member) for member in members):
            return kind
    for signature, description in _FOREIGN.items():
        if re.match(signature, start):
            raise ValueError(f"This is {description}. {FORMATS}")
    return _formats()["text"]


def extra(module: str, kind: str) -> Any:
    """A library of the extra `formats`."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ValueError(
            f'Reading {kind} needs another library. Run: pip install "tnkf-graph[formats]".'
        ) from None


@contextlib.contextmanager
def parsing(kind: str, remedy: str = "Save it again.") -> Iterator[None]:
    """Report the failure of another library's parser, which may raise any type on a bad file.

    Its warnings, of styles and extensions, have no bearing on the values.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except MemoryLimitError:
        raise
    except Exception as error:
        detail = str(error).strip().rstrip(".")[:200] or type(error).__name__
        raise ValueError(
            f"This {kind} file is damaged, cut short or of an unsupported kind ({detail}). {remedy}"
        ) from error
