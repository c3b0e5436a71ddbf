"""From lines of text to rows of cells, and which delimiter does that."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

from tnkf_graph.recordings.options import WHITESPACE
from tnkf_graph.recordings.parts import Part
from tnkf_graph.recordings.tables.cells import Kind, kind_of

Shortcut: TypeAlias = Callable[[str, int], Part | None]

# A spreadsheet's error value, or a label such as #12, starts a row of data and not a comment.
_COMMENT = re.compile(r"\s*(?:#(?!\d|N/A|NV\b|NAME\?|[A-Z/0]+!)|%|//|```\w*)[#%]*\s*", re.I)
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_MOST = 1 << 19
_ANY_DELIMITER = re.compile(r"[,;|\s]+")


class Row(NamedTuple):
    """A blank line has no cells. `void` marks a row with nothing between its delimiters."""

    line: int
    cells: list[str]
    void: bool = False
    comment: bool = False
    text: str = ""


def split_rows(
    texts: Iterable[str], delimiter: str, shortcut: Shortcut | None = None, *, whole: bool = True
) -> Iterator[Any]:
    """The rows that each text completes, or what `shortcut` makes of it and its first line.

    Unless `whole`, the last text may stop in a cell.
    """
    number = 0
    unfinished: list[str] = []
    separator = None if delimiter == WHITESPACE else delimiter
    padding = delimiter + " \t\xa0"
    source, halves = iter(texts), list[str]()
    while (batch := halves.pop() if halves else next(source, None)) is not None:
        if shortcut and not unfinished and (part := shortcut(batch, number + 1)):
            number += len(part.lines)
            yield part
            continue
        # One odd line should not send megabytes through the slow path.
        if shortcut and len(batch) > _MOST and (cut := batch.rfind("\n", 0, len(batch) // 2) + 1):
            halves += [batch[cut:], batch[:cut]]
            continue
        rows = []
        for line in batch.split("\n")[:-1]:
            number += 1
            if unfinished:
                unfinished.append(line)
                if '"' in line and (cells := _quoted_cells(unfinished, delimiter)) is not None:
                    text = "\n".join(unfinished)
                    rows.append(Row(number + 1 - len(unfinished), cells, text=text))
                    unfinished = []
                elif len(unfinished) > 100:
                    raise _unclosed(number + 1 - len(unfinished))
            elif not line.strip(padding):
                void = separator is not None and separator in line
                rows.append(Row(number, line.split(separator) if void else [], void))
            elif line.lstrip()[:1] in "#%/`" and (mark := _COMMENT.match(line)):
                text = line[mark.end() :]
                # In "#,u,y" the sign is the name of the first column.
                text = line if text.startswith(delimiter) else text
                cells = _quoted_cells([text], delimiter) or []
                rows.append(Row(number, cells, comment=True, text=text))
            elif line.startswith("Step Information:"):  # LTspice, before each run
                rows.append(Row(number, [line], comment=True, text=line))
            elif '"' not in line:
                rows.append(Row(number, line.split(separator), False, False, line))
            elif (cells := _quoted_cells([line], delimiter)) is not None:
                rows.append(Row(number, cells, text=line))
            else:
                unfinished = [line]
        yield rows
    if unfinished and whole:
        raise _unclosed(number + 1 - len(unfinished))


def head_rows(lines: Sequence[str], delimiter: str) -> list[Row]:
    return next(split_rows(["\n".join([*lines, ""])], delimiter, whole=False))


def _quoted_cells(lines: list[str], delimiter: str) -> list[str] | None:
    """The cells of one row, or None if its last quotation is still open."""
    if delimiter == WHITESPACE:
        lines = [line.replace("\t", " ").strip() for line in lines]
    # The reader takes the extra line only if it is inside a quotation.
    reader = csv.reader(
        [*(line + "\n" for line in lines), ""], delimiter=delimiter, skipinitialspace=True
    )
    try:
        cells = next(reader)
    except csv.Error:
        return None
    return cells if reader.line_num <= len(lines) else None


def _unclosed(line: int) -> ValueError:
    return ValueError(f"A quotation mark on line {line} is never closed. Close or remove it.")


def declared_delimiter(first_line: str) -> str | None:
    """The delimiter in Excel's opening line "sep=;"."""
    match = _DECLARATION.fullmatch(first_line)
    return match[1] if match else None


def guess_delimiter(lines: Sequence[str]) -> str | None:
    """The delimiter that cuts most lines into clean cells. None means a single column."""
    faults = {}
    # A comma or a space may also lie inside a cell, so those two come last.
    for delimiter in (";", "\t", "|", ",", WHITESPACE):
        try:
            rows = head_rows(lines, delimiter)
        except ValueError:
            continue
        rows = [row for row in rows if row.cells and not row.comment]
        rows = [row for row in rows if re.search(r"\d", row.text)] or rows
        numeric = [row for row in rows[-60:] if Kind.NUMBER in map(kind_of, row.cells)]
        sample = numeric if len(numeric) > len(rows[-60:]) / 2 else rows[-60:]
        sample = sample[len(sample) // 2 :]
        cut = sum(len(row.cells) > 1 for row in sample) / max(len(sample), 1)
        if cut >= 0.5:
            uncut = sum(any(_is_uncut(cell, delimiter) for cell in row.cells) for row in sample)
            faults[delimiter] = (uncut > len(sample) / 2, not numeric, cut < 0.9)
    if WHITESPACE in faults and any(faults[WHITESPACE][:2]):
        del faults[WHITESPACE]
    return min(faults, key=faults.__getitem__, default=None)


def _is_uncut(cell: str, delimiter: str) -> bool:
    """Whether the cell is several cells that another delimiter would have parted."""
    # Those who write 1 821 for a thousand also write decimal commas, so "1 821,6" is not cut there.
    if delimiter == "," and re.fullmatch(r"[-+]?\d+ \d+", cell.strip()):
        return True
    if kind_of(cell) is Kind.NUMBER and not cell.strip().endswith(","):
        return False
    if delimiter == WHITESPACE:
        return "," in cell or ";" in cell
    kinds = [kind_of(piece) for piece in _ANY_DELIMITER.split(cell.strip())]
    return len(kinds) > 1 and Kind.NUMBER in kinds and Kind.WORD not in kinds
