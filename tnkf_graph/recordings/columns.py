"""Finding the columns that the user asked for, by name or by position."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TypeAlias

from tnkf_graph.recordings.notes import Notes, listed, quoted

Columns: TypeAlias = str | int | Iterable[str | int]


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
                f"{role} must list columns by name or position, such as 'u1,u2' or '0,1', "
                f"with none empty, not {columns!r}."
            )
        return cls(tuple(keys), joined=isinstance(columns, str))

    @property
    def names(self) -> set[str]:
        """The folded names to look for in a header."""
        names = [key for key in self.keys if isinstance(key, str) and not key.strip().isdecimal()]
        whole = [",".join(map(str, self.keys))] if self.joined and names else []
        return {fold(name) for name in names + whole}

    def find(
        self, names: Sequence[str], notes: Notes, groups: Mapping[str, range] | None = None
    ) -> list[int]:
        """Positions in `names`. The name of a group stands for all of its columns."""
        known = [(name, range(at, at + 1)) for at, name in enumerate(names)]
        known += (groups or {}).items()
        found: list[int] = []
        keys = list(self.keys)
        while keys:
            # A name such as "Force, N" was cut in two: try the longest run of pieces first.
            for count in range(len(keys) if self.joined else 1, 0, -1):
                key = keys[0] if count == 1 else ",".join(map(str, keys[:count]))
                if isinstance(key, str) and (match := _by_name(key, known)):
                    if key.strip().isdecimal() and int(key) != match[0]:
                        notes.add(f"Took {quoted(key)} as the name of column {match[0]}.")
                    found += match
                    break
            else:
                found.append(_by_position(keys[0], names))
            del keys[:count]
        return found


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


def _by_name(key: str, known: Sequence[tuple[str, range]]) -> range | None:
    folded = fold(key)
    matches = [entry for entry in known if entry[0] == key.strip()]
    matches = matches or [entry for entry in known if fold(entry[0]) == folded]
    if len(matches) > 1:
        choices = listed([f"{span[0]} {quoted(name)}" for name, span in matches])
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
    raise ValueError(f"There is no column {quoted(text) if isinstance(key, str) else key}. {known}")
