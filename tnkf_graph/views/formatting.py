"""Names and numbers as they appear in pictures and tables."""

import math
from decimal import Decimal
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # a table in a terminal need not wait for matplotlib
    from matplotlib.text import Text

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def printable(text: str) -> str:
    """Without control characters, which SVG forbids and which could steer a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def one_line(name: Any, longest: int = 60) -> str:
    """A printable name, cut in the middle if long."""
    text = printable(str(name))
    if len(text) <= longest:
        return text
    return text[: longest // 2] + "…" + text[len(text) - (longest - 1) // 2 :]


def literal(text: "Text") -> "Text":
    """Keep a label away from mathtext and TeX, whatever it holds and whatever the style says."""
    text.set_parse_math(False)
    text.set_usetex(False)
    return text


def subscript(number: int | str) -> str:
    return str(number).translate(_SUBSCRIPTS)


def number(value: float, style: str, missing: str = "-") -> str:
    return missing if math.isnan(value) else format(value, style)


def count(number: int, digits: int = 5) -> str:
    """A count, in full up to so many `digits`. It may be too large for a float."""
    return f"{number:,}" if number < 10**digits else f"{Decimal(number):.1e}".replace("e+", "e")


def duration(seconds: float) -> str:
    for unit, length in (("µs", 1e-6), ("ms", 1e-3)):
        if seconds < 999.5 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.3g} s"
