"""The `tnkf` command. NumPy and quimb are imported only once the arguments are known to be good."""

import contextlib
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module

from tnkf_graph.cli import interrupts, messages
from tnkf_graph.cli.destinations import check_paths
from tnkf_graph.cli.parser import parse
from tnkf_graph.errors import DivergenceError

_CLOSED_PIPE = 141  # what a shell reports for a program that SIGPIPE ended


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        try:
            _run(parse(sys.argv[1:] if argv is None else argv))
        finally:
            _flush_results()
    except BrokenPipeError:
        return _CLOSED_PIPE
    except KeyboardInterrupt as interruption:
        messages.say(str(interruption) or "Stopped.")
        return interrupts.exit_status(interruption)
    except (ValueError, OSError, MemoryError, DivergenceError) as error:
        messages.say_error(error)
        return 1
    return 0


def _run(arguments: Namespace) -> None:
    check_paths(arguments)
    if hasattr(sys.stdout, "reconfigure"):  # a column's name must not fail on an ASCII terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    with interrupts.interruptible(), messages.plain_warnings(), messages.announcing_compilation():
        import_module(f"{__name__}.{arguments.command}").run(arguments)


def _flush_results() -> None:
    try:
        print(end="", flush=True)
    except OSError:
        # Python flushes once more as it exits, and would complain again.
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise
