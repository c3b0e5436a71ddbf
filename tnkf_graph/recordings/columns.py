"""Finding the columns that the user asked for, by name or by position."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tnkf_graph.errors import option
from tnkf_graph.recordings.notes import Notes, listed, quoted

Columns: TypeAlias = str | int | Iterable[str | int]
Known: TypeAlias = Sequence[tuple[str, range]]

_PAIR = re.compile(r"(.+?)\+ *j(.+)")
_PART = re.compile(r"(.+)\.(real|imag) *")


class NoColumnError(ValueError):
    """A key matches nothing, so another reading of the file may be tried."""


class Channel(NamedTuple):
    """A column, its real or imaginary `part`, or a pair of columns read as one complex signal."""

    name: str
    columns: tuple[int, ...]
    part: str = ""


@dataclass(frozen=True)
class Request:
    """Columns as the user gave them. `joined` says that they were cut from one string at commas."""

    keys: tuple[str | int, ...]
    joined: bool = False

    @classmethod
    def parse(cls, columns: Columns, role: str) -> "Request":
        given: list[object]
        if isinstance(columns, str):
            given = list(columns.split(","))
        else:
            given = list(columns) if isinstance(columns, Iterable) else [columns]
        keys = [key if isinstance(key, str) else _position(key, role) for key in given]
        if not keys or not all(str(key).strip() for key in keys):
            raise ValueError(
                option(role, flag=f"--{role.removesuffix('s')}")
                + " must list columns by name or position, such as 'u1,u2' or '0,1', "
                f"with none empty, not {columns!r}."
            )
        return cls(tuple(keys), joined=isinstance(columns, str))

    @property
    def names(self) -> set[str]:
        """The folded names to look for in a header."""
        keys = [key for key in self.keys if isinstance(key, str)]
        keys = [name for key in keys for name in _paired(key) or [key]]
        names = [key for key in keys if not key.strip().isdecimal()]
        whole = [",".join(map(str, self.keys))] if self.joined and names else []
        return {fold(name) for name in names + whole}

    def find(self, names: Sequence[str], notes: Notes, aliases: Known = ()) -> list[Channel]:
        """The channels among `names`. An alias may be given in part, and stand for several."""
        known = [(name, range(at, at + 1)) for at, name in enumerate(names)] + list(aliases)

        def named(key: str) -> range | None:
            match = _by_name(key, known, aliases)
            if match and key.strip().isdecimal() and int(key) != match[0]:
                notes.add(f"Took {quoted(key)} as the name of column {match[0]}.")
            return match

        def columns(key: str) -> Sequence[int]:
            return named(key) or [_by_position(key, names)]

        found: list[Channel] = []
        keys = list(self.keys)
        while keys:
            # A name such as "Force, N" was cut in two: try the longest run of pieces first.
            for count in range(len(keys) if self.joined else 1, 0, -1):
                key = keys[0] if count == 1 else ",".join(map(str, keys[:count]))
                if isinstance(key, str) and (match := named(key)):
                    found += [Channel(names[at], (at,)) for at in match]
                    break
            else:
                if pair := _paired(str(keys[0])):
                    real, imaginary = map(columns, pair)
                    if len(real) != len(imaginary):
                        raise ValueError(f"The halves of {quoted(str(keys[0]))} differ in width.")
                    pairs = zip(real, imaginary, strict=True)
                    found += [Channel(f"{names[i]}+j{names[q]}", (i, q)) for i, q in pairs]
                elif part := _PART.fullmatch(str(keys[0])):
                    which = part[2]
                    found += [Channel(f"{names[i]}.{which}", (i,), which) for i in columns(part[1])]
                else:
                    at = _by_position(keys[0], names)
                    found.append(Channel(names[at], (at,)))
            del keys[:count]
        return found


class Selection:
    """What some requests choose from a file.

    Attributes:
        columns: The positions to read, each once.
        names: The names of the channels, a list for each request.
    """

    def __init__(
        self, requests: Sequence[Request], names: Sequence[str], notes: Notes, aliases: Known = ()
    ) -> None:
        keys = [str(key).strip() for request in requests for key in request.keys]
        if all(key.isdecimal() for key in keys):
            # Under the header "x,2,3", 1 and 2 are both positions, or they would be one column.
            spots = {names.index(key) if key in names else int(key) for key in keys}
            if len(spots) < len(set(keys)) and max(map(int, keys)) < len(names):
                requests = [Request(tuple(map(int, request.keys))) for request in requests]
        self._channels = [request.find(names, notes, aliases) for request in requests]
        self.names = [[channel.name for channel in chosen] for chosen in self._channels]
        every = (at for chosen in self._channels for channel in chosen for at in channel.columns)
        self.columns = list(dict.fromkeys(every))
        self.column_names = [names[at] for at in self.columns]

    def signals(self, columns: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
        """One array for each request, from the values of the chosen columns."""
        values = dict(zip(self.columns, columns, strict=True))

        def signal(channel: Channel) -> NDArray[Any]:
            first, *second = (values[at] for at in channel.columns)
            if channel.part and not np.iscomplexobj(first):
                raise ValueError(f"{quoted(channel.name)} names a part of a column that is real.")
            if second:
                return first + 1j * second[0]
            return getattr(first, channel.part) if channel.part else first

        return [np.column_stack([signal(each) for each in chosen]) for chosen in self._channels]


def wanted_names(requests: Sequence[Request]) -> set[str]:
    return set().union(*(request.names for request in requests))


def text_keys(requests: Sequence[Request]) -> set[str]:
    """The keys that were given as text, digits included."""
    return {key.strip() for request in requests for key in request.keys if isinstance(key, str)}


def fold(name: str) -> str:
    """A name without the differences that people do not see or do not mean."""
    # Under an ASCII locale, the UTF-8 bytes of a command line arrive as surrogates.
    name = name.encode(errors="surrogateescape").decode(errors="replace")
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def unnamed(position: int) -> str:
    return f"column {position}"


def _position(key: object, role: str) -> int:
    if isinstance(key, bool) or not isinstance(key, Integral):
        raise ValueError(f"{role} must hold column names or positions from 0, not {key!r}.")
    return int(key)


def _paired(key: str) -> tuple[str, ...] | None:
    return match.groups() if (match := _PAIR.fullmatch(key)) else None


def _steps(path: str) -> str:
    """A path with one separator and no quotes, so that `in` finds whole steps of it."""
    return "/" + "/".join(re.findall(r"[^./\"']+", fold(path))) + "/"


def _by_name(key: str, known: Known, paths: Known) -> range | None:
    folded = fold(key)
    matches = [entry for entry in known if entry[0] == key.strip()]
    matches = matches or [entry for entry in known if fold(entry[0]) == folded]
    if not matches and not folded.isdecimal():
        steps = _steps(key)
        matches = [entry for entry in paths if _steps(entry[0]).endswith(steps)]
        matches = matches or [entry for entry in paths if steps in _steps(entry[0])]
    if len(spans := {span: name for name, span in matches}) > 1:
        choices = listed([f"{span[0]} {quoted(name)}" for span, name in spans.items()])
        raise ValueError(
            f"{quoted(key)} is ambiguous: it matches columns {choices}. Give the position instead."
        )
    return matches[0][1] if matches else None


def _by_position(key: str | int, names: Sequence[str]) -> int:
    text = str(key).strip()
    if text.isdecimal() and int(text) < len(names):
        return int(text)
    if all(name == unnamed(at) for at, name in enumerate(names)):
        known = f"The columns have no names: give a position from 0 to {len(names) - 1}."
    else:
        known = f"The columns are {listed([f'{at} {quoted(n)}' for at, n in enumerate(names)])}."
    raise NoColumnError(
        f"There is no column {quoted(text) if isinstance(key, str) else key}. {known}"
    )
