"""The paper's Kalman tensor equations, as uncontracted networks.

In each formula the brackets hold the product that the network stands for. Z is the factor of S
with Z S Zᵀ = I. With F = P Cᵀ Zᵀ, the paper's K S Kᵀ is F Fᵀ and its K V is F (Z V).
"""

from typing import TypeAlias

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.networks.chains import MPO, MPS
from tnkf_graph.networks.labels import (
    COLUMN,
    FACTOR_COLUMN,
    OUTPUT,
    ROW,
    STATE,
    SUMMED,
    SUMMED_TOO,
    WHITE_ROW,
    within_frame,
)
from tnkf_graph.networks.products import Equation, Operand
from tnkf_graph.networks.tucker import Tucker

OTHER_ROW = ROW + "'"
Stack: TypeAlias = "MPS | Tucker"
chain, stack, matrix = Operand.chain, Operand.stack, Operand.matrix


def moved(name: str, vectors: MPS, lead: str, transition: float | MPO) -> Equation:
    """A applied to a stack: the mean, or a factor of the covariance."""
    if isinstance(transition, float):
        operands = (matrix("A", np.array(transition)), chain(name, vectors, STATE, lead=lead))
    else:
        operands = (chain("A", transition, STATE, SUMMED), chain(name, vectors, SUMMED, lead=lead))
    return Equation(f"{name}+", f"{name}⁺ = [A {name}]", operands, (lead,), (STATE,))


def moved_frame(product: Equation, frame: Array) -> Equation:
    """The first step of an operator times a stack that is within a frame."""
    operator, vectors = product.operands
    (state, summed, *bond), within = operator.inds[0], within_frame(vectors.name)
    operands = (
        matrix(operator.name, operator.arrays[0], state, summed, *bond),
        matrix(f"U{vectors.name}", frame, summed, within),
    )
    formula = f"Q R = [{operator.name} U{vectors.name}] on site 0, where {product.name} takes R"
    return Equation(f"U{product.name}", formula, operands, (state, within, *bond))


def predicted_covariance(name: str, covariance: MPO, transition: float | MPO) -> Equation:
    if isinstance(transition, float):
        a = np.array(transition)
        operands = (matrix("A", a), chain(name, covariance, STATE, COLUMN), matrix("A'", a))
    else:
        operands = (
            chain("A", transition, STATE, SUMMED),
            chain(name, covariance, SUMMED, SUMMED_TOO),
            chain("A'", transition, COLUMN, SUMMED_TOO),
        )
    return Equation("P+", f"{name}⁺ = [A {name} Aᵀ] + W", operands, (), (STATE, COLUMN))


def innovation(rows: Stack, mean: MPS) -> Equation:
    operands = (*stack("C", rows, SUMMED, ROW), chain("M", mean, SUMMED, lead=OUTPUT))
    return Equation("V", "V = Y − [C M]", operands, (ROW, OUTPUT))


def innovation_covariance(rows: Stack, name: str, covariance: MPO, rest: str = "") -> Equation:
    operands = (
        *stack("C", rows, SUMMED, ROW),
        chain(name, covariance, SUMMED, SUMMED_TOO),
        *stack("C'", rows, SUMMED_TOO, OTHER_ROW),
    )
    return Equation("S", f"S = [C {name} Cᵀ]{rest} + R", operands, (ROW, OTHER_ROW))


def whitened_gain(covariance: MPO, rows: MPS, whitener: Array) -> Equation:
    operands = (
        chain("P", covariance, STATE, SUMMED),
        chain("C", rows, SUMMED, lead=ROW),
        matrix("Z", whitener, WHITE_ROW, ROW),
    )
    return Equation("F", "F = [P Cᵀ Zᵀ]", operands, (WHITE_ROW,), (STATE,))


def prior_gain(prior: MPO, rows: MPS) -> Equation:
    operands = (chain("B", prior, STATE, SUMMED), chain("C", rows, SUMMED, lead=ROW))
    return Equation("F", "F = ([B Cᵀ] − G CGᵀ) Zᵀ", operands, (ROW,), (STATE,))


def gain(factor: Stack, whitener: Array) -> Equation:
    operands = (*stack("F", factor, STATE, WHITE_ROW), matrix("Z", whitener, WHITE_ROW, ROW))
    return Equation("K", "K = [F Z]", operands, (ROW,), (STATE,))


def mean_update(factor: Stack, white_innovation: Array) -> Equation:
    operands = (
        *stack("F", factor, STATE, WHITE_ROW),
        matrix("ZV", white_innovation, WHITE_ROW, OUTPUT),
    )
    return Equation("M", "M = M⁺ + [F (Z V)]", operands, (OUTPUT,), (STATE,))


def covariance_update(factor: Stack, remark: str = "") -> Equation:
    operands = (
        *stack("F", factor, STATE, WHITE_ROW),
        *stack("F'", factor, COLUMN, WHITE_ROW),
    )
    return Equation("P", f"P = P⁺ − [F Fᵀ]{remark}", operands, (), (STATE, COLUMN))


def overlap(rows: Stack, name: str, vectors: Stack) -> Equation:
    """The inner products of the rows of C with the columns of a factor."""
    operands = (*stack("C", rows, SUMMED, ROW), *stack(name, vectors, SUMMED, FACTOR_COLUMN))
    return Equation(f"C{name}", f"C{name} = [C {name}]", operands, (ROW, FACTOR_COLUMN))


def row_kronecker_times(
    factors: list[Array], vectors: Stack, name: str = "M", lead: str = OUTPUT
) -> Equation:
    """C times a stack, straight from C's factors, in time linear in the number of rows."""
    operands = (
        Operand.row_kronecker("C", factors, ROW, SUMMED),
        *stack(name, vectors, SUMMED, lead),
    )
    return Equation(f"C{name}", f"C{name} = [C {name}]", operands, (ROW, lead))


def row_kronecker_variances(factors: list[Array], covariance: MPO, name: str = "P") -> Equation:
    """The diagonal of C P Cᵀ, likewise."""
    operands = (
        Operand.row_kronecker("C", factors, ROW, SUMMED),
        chain(name, covariance, SUMMED, SUMMED_TOO),
        Operand.row_kronecker("C'", factors, ROW, SUMMED_TOO),
    )
    return Equation("s", f"s = [diag(C {name} Cᵀ)]", operands, (ROW,))
