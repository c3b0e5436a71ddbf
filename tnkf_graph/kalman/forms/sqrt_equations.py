"""The Kalman equations inside the span of Q, where every operand is a small matrix.

X and L are the mean and the covariance's root in Q's coordinates, so F and K are in them too.
"""

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.networks.equation import Equation, Operand
from tnkf_graph.networks.labels import BASIS, FACTOR_COLUMN, OUTPUT, ROW, WHITE_ROW

matrix = Operand.matrix


def scaled(name: str, symbol: str, array: Array, lead: str, transition: float) -> Equation:
    operands = (matrix("A", np.array(transition)), matrix(symbol, array, BASIS, lead))
    remark = ", then W is added to L⁺ L⁺ᵀ" if symbol == "L" else ""
    return Equation(name, f"{symbol}⁺ = [A {symbol}]{remark}", operands, (BASIS, lead))


def innovation(coordinates: Array, mean: Array, with_offset: bool) -> Equation:
    operands = (matrix("CQ", coordinates, ROW, BASIS), matrix("X", mean, BASIS, OUTPUT))
    return Equation("V", "V = Y − [CQ X]" + " − CM" * with_offset, operands, (ROW, OUTPUT))


def spread(coordinates: Array, root: Array) -> Equation:
    operands = (matrix("CQ", coordinates, ROW, BASIS), matrix("L", root, BASIS, FACTOR_COLUMN))
    return Equation("S", "S = H Hᵀ + R, with H = [CQ L]", operands, (ROW, FACTOR_COLUMN))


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
