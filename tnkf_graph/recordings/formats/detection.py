"""Telling formats apart by their first bytes, since names and suffixes mislead."""

import contextlib
import re
import zipfile
from collections.abc import Iterator
from typing import BinaryIO

from tnkf_graph.errors import MemoryLimitError
from tnkf_graph.recordings.tables.decoding import FORMATS

_READABLE = {
    "npy": rb"\x93NUM",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "wav": rb"(RIFF|RIFX|RF64)....WAVE",
    "hdf5": rb"\x89HDF|MATLAB 7\.3 MAT-file",
    "mat": rb"MATLAB 5\.0 MAT-file|.{124}(\x00\x01IM|\x01\x00MI)",
    # Level 4 has no signature: a small type code, two sizes, a flag and the length of a name.
    "mat4": rb"[\x00\x0a\x14\x1e\x28\x32]\x00{3}.{8}[\x00\x01]\x00{3}[\x02-\x40]\x00{3}[A-Za-z]",
}
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old Excel file (.xls), or an Office file with a password",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!": "an archive to unpack first",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image",
    rb"PAR1\x15|ARROW1": "a Parquet or Arrow file",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code if it were opened",
    rb"fLaC|OggS|ID3[\x02-\x04]": "compressed audio",
    rb"TDSm": "a LabVIEW TDMS file",
    rb"SQLite format 3": "an SQLite database",
}


def format_of(start: bytes) -> str:
    """The format that begins with these bytes: a key of _READABLE, or "text"."""
    for name, signature in _READABLE.items():
        if re.match(signature, start, re.DOTALL):
            return name
    for signature, description in _FOREIGN.items():
        if re.match(signature, start):
            raise ValueError(f"This is {description}. {FORMATS}")
    return "text"


def detect_format(file: BinaryIO) -> str:
    """As `format_of`, with "zip" resolved into "xlsx" or "npz". Rewinds the file."""
    name = format_of(file.read(128))
    if name == "zip":
        with parsing("zip, .xlsx or .npz"), zipfile.ZipFile(file) as archive:
            members = archive.namelist()
        if any(re.fullmatch(r"xl/workbook\d*\.xml", member) for member in members):
            name = "xlsx"
        elif any(member.endswith(".npy") for member in members):
            name = "npz"
        else:
            raise ValueError(
                f"This is a zip archive or a document, but neither .xlsx nor .npz. {FORMATS}"
            )
    file.seek(0)
    return name


@contextlib.contextmanager
def parsing(kind: str, remedy: str = "Save it again.") -> Iterator[None]:
    """Report the failure of another library's parser, which may raise any type on a bad file."""
    try:
        yield
    except MemoryLimitError:
        raise
    except Exception as error:
        detail = str(error).strip().rstrip(".")[:200] or type(error).__name__
        raise ValueError(
            f"This {kind} file is damaged, cut short or of an unsupported kind ({detail}). {remedy}"
        ) from error
