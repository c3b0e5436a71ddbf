"""Results go to standard output. Everything else is one plain line on standard error."""

import contextlib
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from tnkf_graph.errors import FilterWarning, in_shell_words


def say(sentence: str) -> None:
    with contextlib.suppress(OSError), _above_the_bar():  # a closed stderr must not stop a fit
        if sys.stderr is not None:
            print(f"tnkf: {one_line(sentence)}", file=sys.stderr, flush=True)


def say_error(error: BaseException) -> None:
    text = in_shell_words(error)
    if isinstance(error, OSError) and error.strerror:
        text = ": ".join(str(part) for part in (error.filename, error.strerror) if part) + "."
    elif isinstance(error, MemoryError) and "memory limit" not in text:
        text = f"Out of memory{f' ({text})' if text else ''}. Use a smaller model or fewer rows."
    say(" ".join(["error:", text, *getattr(error, "__notes__", [])]))


def show_model(model: Any, more: Mapping[str, str] | None = None) -> None:
    from tnkf_graph.views.tables import summary_of

    facts, tried = summary_of(model)
    show({**facts, **(more or {})})
    if tried is not None:
        print(f"\n{tried.text()}")


def show(facts: Mapping[str, str]) -> None:
    width = max(map(len, facts))
    for name, fact in facts.items():
        print(f"{name:<{width}}  {one_line(fact)}")


def one_line(text: str) -> str:
    """Names come from files, and must not be able to steer the terminal."""
    text = re.sub(r"\s*\n\s*", " ", text.strip())
    return re.sub(r"[\x00-\x08\x0a-\x1f\x7f-\x9f]", lambda m: f"\\x{ord(m[0]):02x}", text)


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    def show_warning(message: Warning | str, *place: Any, **more: Any) -> None:
        say(f"warning: {in_shell_words(message)}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", FilterWarning)
        warnings.showwarning = show_warning
        yield


@contextlib.contextmanager
def announcing_compilation() -> Iterator[None]:
    """Our loops and quimb's are compiled unless numba's cache has them. numba tells us of it."""
    from numba.core import event

    class Announcer(event.Listener):
        told = False

        def on_start(self, event: object) -> None:
            if not self.told:
                self.told = True
                say("The first start compiles some code, which can take half a minute.")

        def on_end(self, event: object) -> None:
            return

    with event.install_listener("numba:compile", Announcer()):
        yield


def _above_the_bar() -> contextlib.AbstractContextManager[object]:
    if tqdm := getattr(sys.modules.get("tqdm"), "tqdm", None):
        return tqdm.external_write_mode(file=sys.stderr, nolock=True)
    return contextlib.nullcontext()
