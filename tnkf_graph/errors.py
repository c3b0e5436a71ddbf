"""The library's own errors and warnings. Any other bad input raises ValueError or TypeError."""

import os
import sys
import warnings

_PACKAGE = os.path.dirname(__file__) + os.sep


class Message(str):
    """Text that names options as Python spells them, and carries the command line's spelling.

    Join it to other text with `+`, since an f-string keeps only the first spelling.

    >>> message = "Raise " + option("max_bond") + " or use " + option("form", "sqrt") + "."
    >>> print(message, message.for_shell, sep="\\n")
    Raise max_bond or use form='sqrt'.
    Raise --max-bond or use --form sqrt.
    """

    for_shell: str

    def __new__(cls, text: str, for_shell: str | None = None) -> "Message":
        message = super().__new__(cls, text)
        message.for_shell = in_shell_words(text) if for_shell is None else for_shell
        return message

    def __add__(self, other: str) -> "Message":
        return Message(f"{self}{other}", self.for_shell + in_shell_words(other))

    def __radd__(self, other: str) -> "Message":
        return Message(other) + self


def option(keyword: str, value: object = None, *, flag: str | None = None) -> Message:
    """A keyword argument, with its value if one is given, and the flag that stands for it."""
    flag = flag or "--" + keyword.replace("_", "-")
    if value is None:
        return Message(keyword, flag)
    return Message(f"{keyword}={value!r}", f"{flag} {value}")


def in_shell_words(source: object) -> str:
    """A message, or that of an error or a warning, as the command line tells it."""
    if isinstance(source, BaseException) and len(source.args) == 1:
        source = source.args[0]
    return source.for_shell if isinstance(source, Message) else str(source)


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


class ExtrapolationWarning(FilterWarning):
    """An input of a prediction lies outside what the training data covered."""


class PoorFitWarning(FilterWarning):
    """The model's error on held-out data is over half the output's standard deviation."""


def warn(warning: FilterWarning) -> None:
    """Issue a warning that points at the caller's line, however deep in the package it arose."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
