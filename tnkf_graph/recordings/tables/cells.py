"""What a cell of a table holds, and its value as a number."""

import contextlib
import math
import re
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from functools import lru_cache
from itertools import islice

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.errors import option
from tnkf_graph.recordings.notes import Notes, quoted
from tnkf_graph.recordings.options import DECIMAL, ROWS, Options

# "nA" is a unit, and "-" may be a spreadsheet's zero, so neither is here.
_MISSING = re.compile(r"NA|na|<NA>|(?i:[+-]?nan|-?nan\(ind\)|#?n/a|n\.a\.|#nv|null|none|missing)")
# What process historians, loggers and meters write for a reading that failed.
_STATUS = re.compile(
    r"\[-\d+\] .*|#?(bad|uncertain|invalid|questionable)[a-z _/:-]*|(\S+ )?time ?out|error"
    r"|(\w+ )?(fail(ed|ure)?|fault|shut(down)?|off-?line|not found)|\w+ (off|down|error)"
    r"|no ?(good )?(data|result|value|sample|signal|reading)( for calculation)?|set to bad"
    r"|not (connect(ed)?|available)|disconnected|unavailable|unknown|undefined|access denied"
    r"|(over|under|out of|inp out) ?(range|ucl|lcl)|out of serv(ice)?|pt created|configure"
    r"|[+-]?(over(load|flow)?|under(flow)?|ovld|ol|1[.,]#(ind|qnan|snan)0*)|burnout|open t/?c"
    r"|\(null\)|\\n|nil|--+|\?+|\*{3,}|\+{3,}"
)
_SWITCHES = (
    "true/false t/f .true./.false. on/off yes/no high/low running/stopped active/inactive "
    "enabled/disabled wahr/falsch vrai/faux verdadero/falso"
)
_BOOLEANS = {
    word: 1.0 - at for pair in _SWITCHES.split() for at, word in enumerate(pair.split("/"))
}
_INFINITE = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)
# Capitals between hyphens make a tag, such as 10-FIC-101, unless they are a month.
_MONTH = "JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC"
_TIME = re.compile(rf"\d+[-/.](?:{_MONTH}|(?![A-Z]+-)\w+)[-/.]\d+|\d+:\d\d")
_STARTS_AS_NUMBER = re.compile(r"(?!1/\D)[-+<>]?[.,]?\d")
_TYPOGRAPHY = str.maketrans("−–’\xa0\u202f\u2009", "--'   ", "\u200b\u200e\u200f\ufeff")
_TYPOGRAPHY |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width ASCII
_TO_PYTHON = {
    ".": str.maketrans("dD", "ee", ", '"),
    ",": str.maketrans("dD,", "ee.", ". '"),
}
_GROUPED = {
    ".": r"[1-9]\d{0,2}(?:[, ']\d{3})+",
    ",": r"[1-9]\d{0,2}(?:[. ']\d{3})+",
}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|(?P<grouped>{grouped}))(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][+-]?\d+)?"
    )
    for mark, grouped in _GROUPED.items()
}


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    MISSING = auto()
    TIME = auto()
    GARBLED = auto()  # starts as a number does, such as "1.5x"
    WORD = auto()


class Stored(str):
    """A number that a workbook holds as a number, so that no decimal mark applies to it."""


class CellError(ValueError):
    """A cell has no finite value. The caller knows where it stands in the file."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


@lru_cache(maxsize=4096)  # the head of a table is judged several times
def kind_of(cell: str) -> Kind:
    text = _tidy(cell)
    if not text:
        return Kind.EMPTY
    if _marks_that_fit(text) or _INFINITE.fullmatch(text):
        return Kind.NUMBER
    if _MISSING.fullmatch(text):
        return Kind.MISSING
    if _TIME.match(text):
        return Kind.TIME
    return Kind.GARBLED if _STARTS_AS_NUMBER.match(text) else Kind.WORD


class NumberReader:
    """Turns cells into floats. The first cells that show the decimal mark fix it for the file."""

    def __init__(self, options: Options, delimiter: str | None, notes: Notes) -> None:
        self._decimal, self._missing = options.decimal, options.missing
        # Semicolons are the sign of a country where 1.234 may be a thousand and more.
        self._doubtful = ",." if delimiter == ";" else ","
        self._notes = notes

    def learn(self, cells: Iterable[str]) -> None:
        """Fix the decimal mark, if it is still open and these cells show it."""
        if self._decimal is None:
            marked = (c for c in cells if ("." in c or "," in c) and not isinstance(c, Stored))
            fits = (_marks_that_fit(_tidy(cell)) for cell in marked)
            votes = list(islice((marks for marks in fits if len(marks) == 1), 300))
            if votes:
                self._decimal = max(".,", key=votes.count)

    @property
    def mark(self) -> str:
        """The decimal mark, or "" while a number with a point would be ambiguous."""
        return self._decimal or "." * ("." not in self._doubtful)

    def read(self, cells: Sequence[str], lines: Sequence[int] | None) -> Array:
        """One float for each cell, with NaN for the missing.

        Without `lines` nothing is refused: true is inf, false is -inf, and other text is NaN.
        """
        text = "".join(cells)
        # float() would take 1_000, and would take 1.234 for a fraction whatever the mark is.
        if "_" not in text and not ("." in text and self.mark != "."):
            plain = [c.replace(",", ".") for c in cells] if self._decimal == "," else cells
            with contextlib.suppress(ValueError):
                values = np.array([float(cell or "nan") for cell in plain])
                if not np.isinf(values).any():
                    return values
        values, switch = np.full(len(cells), np.nan), None
        for index, cell in enumerate(cells):
            try:
                values[index] = self._value(cell, index)
            except CellError as fault:
                word = _tidy(cell).casefold()
                if lines is None:
                    if word in _BOOLEANS:
                        values[index] = math.inf if _BOOLEANS[word] else -math.inf
                elif self._is_marker(word):
                    shown = quoted(_tidy(cell)).replace("{", "{{").replace("}", "}}")
                    self._notes.tally(f"Read {shown} on {{}} as missing.", lines[index])
                elif word in _BOOLEANS:
                    values[index], switch = _BOOLEANS[word], switch or fault
                else:
                    raise
        # Among readings, "Off" is a status and no zero.
        if switch and not np.isin(values[~np.isnan(values)], (0, 1)).all():
            raise switch
        return values

    def _is_marker(self, word: str) -> bool:
        if self._missing is None:
            return False
        is_listed = word in self._missing or (math.inf in self._missing and _INFINITE.match(word))
        return bool(is_listed or _STATUS.fullmatch(word))

    def _value(self, cell: str, index: int) -> float:
        if isinstance(cell, Stored):
            return float(cell)
        text = _tidy(cell)
        mark = self._decimal or "."
        match = _NUMBER[mark].fullmatch(text)
        if not match and (not text or _MISSING.fullmatch(text)):
            return math.nan
        if match and self._decimal is None and any(sign in text for sign in self._doubtful):
            raise CellError(
                index,
                f"{quoted(text)} is ambiguous, because its mark may set off decimals or "
                "thousands. Set " + DECIMAL + " to comma or to point.",
            )
        value = float(text.translate(_TO_PYTHON[mark])) if match else math.nan
        if math.isinf(value) or _INFINITE.fullmatch(text):
            raise CellError(
                index, f"{quoted(text)} is infinite. Correct it, or empty it to mark it as missing."
            )
        if not match:
            raise CellError(index, f"{quoted(text)} is not a number. " + self._remedy(text))
        if match["grouped"]:
            name = "comma" if mark == "," else "point"
            self._notes.add(f"Read other marks than the decimal {name} as thousands separators.")
        return value

    def _remedy(self, text: str) -> str:
        if _marks_that_fit(text):
            name = "comma" if self._decimal == "," else "point"
            return (
                f"The file is being read with a decimal {name}. Use one mark throughout, "
                "or set " + DECIMAL + " to the other."
            )
        if text.startswith("="):
            return "It is a formula without a saved result. Open and save it in a spreadsheet."
        if kind_of(text) is Kind.TIME:
            return "If this column holds dates or times, choose another."
        return (
            "Correct it, set " + option("missing") + " to it, or set " + ROWS + " to leave it out."
        )


def _tidy(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_TYPOGRAPHY)).strip()


def _marks_that_fit(text: str) -> str:
    """The decimal marks under which `text` is a number."""
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text))
