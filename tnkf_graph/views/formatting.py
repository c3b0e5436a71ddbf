"""Names and numbers as they appear in pictures and tables."""

from decimal import Decimal
from typing import Any

from matplotlib.text import Text

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def one_line(name: Any, longest: int = 60) -> str:
    """A name without control characters, which SVG forbids, and cut in the middle if long."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    if len(text) <= longest:
        return text
    return text[: longest // 2] + "…" + text[len(text) - (longest - 1) // 2 :]


def literal(text: Text) -> Text:
    """Keep a label away from mathtext and TeX, whatever it holds and whatever the style says."""
    text.set_parse_math(False)
    text.set_usetex(False)
    return text


def subscript(number: int | str) -> str:
    return str(number).translate(_SUBSCRIPTS)


def count(number: int, digits: int = 5) -> str:
    """A count, in full up to so many `digits`. It may be too large for a float."""
    return f"{number:,}" if number < 10**digits else f"{Decimal(number):.1e}".replace("e+", "e")


def duration(seconds: float) -> str:
    for unit, length in (("µs", 1e-6), ("ms", 1e-3)):
        if seconds < 999.5 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.3g} s"
