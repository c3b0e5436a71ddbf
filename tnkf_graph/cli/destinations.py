"""Refusing a file that cannot or must not be written, before any time is spent."""

import os
from argparse import Namespace

from tnkf_graph.storage.atomic import check_writable

_WRITTEN = {
    "save": "--save",
    "write": "--write",
    "plot": "--plot",
    "html": "--html",
    "target": "FILE",
}
_PICTURES = (".png", ".svg", ".pdf")


def check_paths(arguments: Namespace) -> None:
    given = vars(arguments)
    taken: list[str] = []
    for name in ("files", "file", "output_file", "model"):
        paths = given.get(name) or []
        taken += [paths] if isinstance(paths, str) else paths
    written = {flag: given[name] for name, flag in _WRITTEN.items() if given.get(name) is not None}
    if given.get("resume") and "--save" not in written and os.path.exists(arguments.resume):
        written["--save"] = arguments.resume

    for flag, path in written.items():
        if (flag, path) == ("--write", "-"):
            if arguments.json:
                raise ValueError("--json and --write - both need standard output. Name a file.")
            continue
        if path in ("", "-"):
            raise ValueError(f"{flag} needs the name of a file.")
        if flag == "--plot" and not path.lower().endswith(_PICTURES):
            raise ValueError(f"--plot needs a name that ends in .png, .svg or .pdf, not {path!r}.")
        if any(_are_one_file(path, other) for other in taken):
            raise ValueError(
                f"{flag} would overwrite {path}, which this command also uses. Choose another name."
            )
        check_writable(path)
        taken.append(path)


def _are_one_file(first: str, second: str) -> bool:
    first, second = (os.path.realpath(os.path.expanduser(path)) for path in (first, second))
    try:
        return os.path.samefile(first, second)
    except OSError:
        return first == second
