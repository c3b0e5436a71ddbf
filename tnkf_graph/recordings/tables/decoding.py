"""From bytes to lines of text, a block at a time."""

import codecs
import itertools
import re
from collections.abc import Iterator
from typing import BinaryIO

from tnkf_graph.errors import option
from tnkf_graph.recordings.notes import Notes

_BLOCK = 1 << 16
_LONGEST_LINE = 1 << 22
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Where "surrogateescape" puts each byte that is not UTF-8.
_ESCAPED = re.compile(r"[\udc80-\udcff]")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1e]")
FORMATS = "Save the data as CSV, .xlsx, .mat, .npy, .npz, Parquet or WAV."


def blocks_of(stream: BinaryIO, size: int = _BLOCK) -> Iterator[bytes]:
    """Whatever has arrived, without waiting for a full block. The first has four bytes or all."""
    read = getattr(stream, "read1", stream.read)
    first = b""
    while len(first) < 4 and (block := read(_BLOCK)):
        if isinstance(block, str):
            raise TypeError("The stream must give bytes. Use sys.stdin.buffer, or open with 'rb'.")
        first += block
    yield first
    # The head of a table is parsed with care, so the first blocks are small.
    for count in itertools.count():
        if not (block := read(size if count else _BLOCK)):
            return
        yield block


def decode_lines(blocks: Iterator[bytes], encoding: str | None, notes: Notes) -> Iterator[str]:
    """The lines that each block completes, as one text in which each ends with a line feed."""
    rest = ""
    for count, text in enumerate(_decode(blocks, encoding, notes)):
        if count == 0 and len(_CONTROL.findall(text[:1024])) > len(text[:1024]) // 100:
            raise ValueError(
                f"This is binary data of an unknown kind. {FORMATS} If it is text, set "
                + option("encoding")
                + "."
            )
        text = rest + text.replace("\ufeff", "")
        # A carriage return at the end may be the first half of a line end.
        held = text[-2:][len(text[-2:].rstrip("\r")) :]
        text = _with_line_feeds(text[: len(text) - len(held)])
        cut = text.rfind("\n") + 1
        if len(rest := text[cut:] + held) > _LONGEST_LINE:
            raise ValueError("A line is millions of characters long. Put each sample on its own.")
        if cut:
            yield text[:cut]
    if rest := _with_line_feeds(rest.rstrip("\x1a")):  # DOS ends a file with Ctrl-Z
        yield rest.removesuffix("\n") + "\n"


def _with_line_feeds(text: str) -> str:
    if "\r" not in text:
        return text
    if "\r" not in (plain := text.replace("\r\n", "\n")):
        return plain
    # Python's csv module writes \r\r\n on Windows to a file opened without newline="".
    return plain.replace("\r\n", "\n").replace("\r", "\n")


def _decode(blocks: Iterator[bytes], chosen: str | None, notes: Notes) -> Iterator[str]:
    block = next(blocks)
    encoding = marked_encoding(block) or chosen or _wide_encoding(block, notes)
    errors = "strict" if encoding else "surrogateescape"
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")(errors)
    while True:
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeError:
            raise ValueError(
                f"The text is not valid {encoding}. The file may be damaged or cut short; "
                "otherwise set " + option("encoding") + " to the one that it was saved in."
            ) from None
        if not text.isascii() and (escaped := set(_ESCAPED.findall(text))):
            # Digits are the same in every code page, so a wrong guess can only garble names.
            notes.add(
                "Bytes that are not UTF-8 were read as Windows-1252. "
                "If names look wrong, set " + option("encoding") + "."
            )
            for sign in escaped:
                text = text.replace(sign, bytes([ord(sign) - 0xDC00]).decode("cp1252", "replace"))
        yield text
        if not block:
            return
        block = next(blocks, b"")


def marked_encoding(start: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), None)


def _wide_encoding(start: bytes, notes: Notes) -> str | None:
    """UTF-16 without a mark shows itself by the zero byte in each digit."""
    even, odd = start[0:1024:2], start[1:1024:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 20:
            notes.add(f"The text has no byte-order mark, and was read as {name}.")
            return name
    return None
