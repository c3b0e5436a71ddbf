"""Keeping the work of a fit that may not reach its end."""

import os
import shlex
import subprocess
from argparse import Namespace
from collections.abc import Callable
from time import monotonic

from tnkf_graph.cli.messages import say
from tnkf_graph.cli.parser import CHECKPOINT, READER_OPTIONS
from tnkf_graph.errors import in_shell_words
from tnkf_graph.storage.saving import save
from tnkf_graph.volterra.base import VolterraModel

# However large the model, checkpoints take no more than about this share of the time.
_SHARE_OF_TIME = 0.1


class Checkpoints:
    """Holds the latest state of a fit, saves it now and then, and says how to go on from it.

    Args:
        origin: For each file, the model's `rows_seen_` at the file's first row.
    """

    def __init__(self, arguments: Namespace, origin: list[int]) -> None:
        self._arguments, self._origin = arguments, origin
        self._latest: Callable[[], VolterraModel] | None = None
        self._due = monotonic() + arguments.checkpoint
        self._written: str | None = None

    def offer(self, snapshot: Callable[[], VolterraModel]) -> None:
        self._latest = snapshot
        if not self._arguments.checkpoint or (began := monotonic()) < self._due:
            return
        try:
            if outcome := self.save(self._arguments.save):
                self._written = outcome
                say(f"Checkpoint. {outcome}")
        except OSError as error:  # there may be room again by the end
            say(f"warning: The checkpoint failed, and the fit goes on. {in_shell_words(error)}")
        now = monotonic()
        self._due = now + max(self._arguments.checkpoint, (now - began) / _SHARE_OF_TIME)

    def save(self, path: str) -> str | None:
        """Save the latest state, if anything has been learnt, and tell how to continue."""
        if self._latest is None:
            return None
        model = self._latest()
        done = [seen - origin for seen, origin in zip(model.rows_seen_, self._origin, strict=True)]
        # At the end of a warm-up the model learns its stream again, from before these files.
        skipped = self._arguments.skip or [0] * len(done)
        if not model.snapshot().samples or any(a < b for a, b in zip(done, skipped, strict=True)):
            return None
        save(model, path)
        how = "To continue"
        if "-" in self._arguments.files:
            how += ", pipe the same data in again (for fresh data, swap --skip for --new-record)"
        command = _continuation(self._arguments, path, done)
        return f"Saved the first {sum(done):,} rows to {path}. {how}: {command}"

    def after_error(self, *, keep: bool) -> str | None:
        """What is left of the work. With `keep` it is saved, but beside an earlier model."""
        path = self._arguments.save
        if keep and self._written is None and os.path.exists(os.path.expanduser(path)):
            path += ".partial"
        return (self.save(path) if keep else None) or self._written


def _continuation(arguments: Namespace, model: str, done: list[int]) -> str:
    flags = [("--resume", model)]
    flags += [("--save", arguments.save)] * (model != arguments.save)
    flags += [(f"--{name}", getattr(arguments, name)) for name in ("input", "output")]
    flags += [("--output-file", path) for path in arguments.output_file or []]
    flags += [("--rows", rows) for rows in arguments.rows or []]
    flags += [(f"--{name}", getattr(arguments, name)) for name in READER_OPTIONS]
    flags += [("--checkpoint", f"{arguments.checkpoint:g}")] * (arguments.checkpoint != CHECKPOINT)
    flags += [("--skip", ",".join(map(str, done)))]
    words = ["tnkf", "fit"]
    words += [
        f"./{path}" if path.startswith("-") and path != "-" else path for path in arguments.files
    ]
    for flag, value in flags:
        if value is not None:
            words += [f"{flag}={value}"] if value.startswith("-") else [flag, value]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
