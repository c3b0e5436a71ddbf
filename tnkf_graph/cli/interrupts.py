"""Ctrl-C and SIGTERM, which both stop a command as an exception that it can catch."""

import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NoReturn


class Interruption(KeyboardInterrupt):
    """Its message, if it has one, says what became of the work."""

    def __init__(self, status: int, message: str = "") -> None:
        super().__init__(message)
        self.status = status


def exit_status(interruption: KeyboardInterrupt) -> int:
    return getattr(interruption, "status", 128 + signal.SIGINT)


@contextmanager
def interruptible() -> Iterator[list[int]]:
    """The list gets the exit status of each signal, even if its exception is caught."""
    statuses: list[int] = []

    def stop(number: int, frame: object) -> NoReturn:
        statuses.append(128 + number)
        raise Interruption(statuses[-1])

    with _handled_by(stop):
        yield statuses


def shielded() -> AbstractContextManager[None]:
    """A second Ctrl-C must not lose what the first one is saving."""
    return _handled_by(signal.SIG_IGN)


@contextmanager
def _handled_by(handler: Any) -> Iterator[None]:
    allowed = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if allowed else ()
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
