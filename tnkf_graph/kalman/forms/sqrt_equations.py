"""The Kalman equations inside the span of Q, where every operand is a small matrix.

X and L are the mean and the covariance's root in Q's coordinates, so F and K are in them too.
"""

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.networks.labels import BASIS, FACTOR_COLUMN, OUTPUT, ROW, WHITE_ROW
from tnkf_graph.networks.products import Equation, Operand

matrix = Operand.matrix


def scaled(name: str, symbol: str, array: Array, lead: str, transition: float) -> Equation:
    operands = (matrix("A", np.array(transition)), matrix(symbol, array, BASIS, lead))
    remark = ", then W is added to L⁺ L⁺ᵀ" if symbol == "L" else ""
    return Equation(name, f"{symbol}⁺ = [A {symbol}]{remark}", operands, (BASIS, lead))


def innovation(coordinates: Array, mean: Array, with_offset: bool) -> Equation:
    operands = (matrix("CQ", coordinates, ROW, BASIS), matrix("X", mean, BASIS, OUTPUT))
    return Equation("V", "V = Y − [CQ X]" + " − CM" * with_offset, operands, (ROW, OUTPUT))


def expected(coordinates: Array, mean: Array) -> Equation:
    return innovation(coordinates, mean, False)._replace(name="CX", formula="CX = [CQ X]")


def spread(coordinates: Array, root: Array, diagonal: bool = False) -> Equation:
    operands = (matrix("CQ", coordinates, ROW, BASIS), matrix("L", root, BASIS, FACTOR_COLUMN))
    name, formula = ("s", "s = diag(H Hᵀ)") if diagonal else ("S", "S = H Hᵀ + R")
    return Equation(name, formula + ", with H = [CQ L]", operands, (ROW, FACTOR_COLUMN))


def precision(white_rows: Array) -> Equation:
    """The information form, in which a whole record is a sum over its rows."""
    operands = (matrix("Φ", white_rows, ROW, BASIS), matrix("Φ'", white_rows, ROW, BASIS + "'"))
    return Equation("J", "J = J + [Φᵀ Φ], with Φ = Z CQ", operands, (BASIS, BASIS + "'"))


def information(white_rows: Array, white_values: Array) -> Equation:
    operands = (matrix("Φ", white_rows, ROW, BASIS), matrix("ZY", white_values, ROW, OUTPUT))
    return Equation("z", "z = z + [Φᵀ (Z Y)]", operands, (BASIS, OUTPUT))


def posterior_mean(root: Array, information: Array) -> Equation:
    other = BASIS + "'"
    operands = (
        matrix("L", root, BASIS, FACTOR_COLUMN),
        matrix("L'", root, other, FACTOR_COLUMN),
        matrix("z", information, other, OUTPUT),
    )
    return Equation("M", "X = [L Lᵀ z], with L Lᵀ (I / α + J) = I", operands, (BASIS, OUTPUT))


def whitened_gain(root: Array, white_spread: Array) -> Equation:
    operands = (
        matrix("L", root, BASIS, FACTOR_COLUMN),
        matrix("ZH", white_spread, WHITE_ROW, FACTOR_COLUMN),
    )
    return Equation("F", "F = [L (Z H)ᵀ]", operands, (BASIS, WHITE_ROW))


def gain(factor: Array, whitener: Array) -> Equation:
    operands = (matrix("F", factor, BASIS, WHITE_ROW), matrix("Z", whitener, WHITE_ROW, ROW))
    return Equation("K", "K = Q [F Z]", operands, (BASIS, ROW))


def mean_update(factor: Array, white_innovation: Array) -> Equation:
    operands = (
        matrix("F", factor, BASIS, WHITE_ROW),
        matrix("ZV", white_innovation, WHITE_ROW, OUTPUT),
    )
    return Equation("M", "X = X⁺ + [F (Z V)]", operands, (BASIS, OUTPUT))


def root_update(factor: Array, damped_spread: Array) -> Equation:
    operands = (
        matrix("F", factor, BASIS, WHITE_ROW),
        matrix("E", damped_spread, WHITE_ROW, FACTOR_COLUMN),
    )
    formula = "L = L⁺ − [F E], with (I + √(Z R Zᵀ)) E = Z H"
    return Equation("P", formula, operands, (BASIS, FACTOR_COLUMN))
