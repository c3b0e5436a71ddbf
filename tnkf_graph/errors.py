"""The library's own errors and warnings. Any other bad input raises ValueError or TypeError."""

import os
import sys
import warnings

_PACKAGE = os.path.dirname(__file__) + os.sep


class MemoryLimitError(MemoryError):
    """An array was refused before it was allocated, because it would pass the memory limit."""


class DivergenceError(ArithmeticError):
    """A free run left every plausible range.

    Attributes:
        sample: The row of the input at which it happened.
        prediction: The outputs before that row.
    """

    def __init__(self, message: str, sample: int = 0, prediction: object = None) -> None:
        super().__init__(message)
        self.sample = sample
        self.prediction = prediction


class FilterWarning(UserWarning):
    """Base of every warning that the library gives."""


class ApproximationWarning(FilterWarning):
    """Rounding, a cap or sampling has cost more accuracy than was asked for."""


class IndefiniteWarning(FilterWarning):
    """The covariance has given a negative variance."""


class InnovationWarning(FilterWarning):
    """The measurements lie much further from the predictions than the filter expects."""


class DataWarning(FilterWarning):
    """Part of the data was left out, or was read under an assumption."""


def warn(warning: FilterWarning) -> None:
    """Issue a warning that points at the caller's line, however deep in the package it arose."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
