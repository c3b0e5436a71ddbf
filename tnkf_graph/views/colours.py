"""Colours. An operand has the same one in every picture."""

from collections.abc import Iterable
from itertools import cycle

# Okabe and Ito's palette, which readers with colour blindness can tell apart, without its yellow.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = SERIES = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
_VIOLET, _SLATE = "#7a5cc2", "#6b7785"
_ROLES = {
    BLUE: ("P", "B", "L"),
    ORANGE: ("C", "CQ"),
    GREEN: ("M", "X"),
    RED: ("F", "K"),
    PURPLE: ("A",),
    _VIOLET: ("G", "D"),
    _SLATE: ("Z", "ZV", "ZH", "E"),
}
_COLOUR_OF = {operand: colour for colour, operands in _ROLES.items() for operand in operands}


def operand_colours(operands: Iterable[str]) -> dict[str, str]:
    """A colour for each operand. A second copy, such as C', has that of the first."""
    originals = {operand: operand.rstrip("'") for operand in operands}
    taken = {_COLOUR_OF.get(name) for name in originals.values()}
    spare = cycle([colour for colour in _ROLES if colour not in taken] or _ROLES)
    colours = {
        name: _COLOUR_OF.get(name) or next(spare) for name in dict.fromkeys(originals.values())
    }
    return {operand: colours[name] for operand, name in originals.items()}
