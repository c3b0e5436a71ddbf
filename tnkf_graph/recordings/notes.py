"""Sentences that tell the user what a reader skipped or assumed."""

from collections.abc import Sequence

_LISTED = 3


class Notes:
    """Collects notes. What happens on many lines becomes one sentence with a count."""

    def __init__(self) -> None:
        self.place = "line"
        self._sentences: list[str] = []
        self._tallies: dict[str, tuple[int, list[int]]] = {}

    def add(self, sentence: str) -> None:
        if sentence not in self._sentences:
            self._sentences.append(sentence)

    def tally(self, template: str, line: int, count: int = 1) -> None:
        """Count `count` lines from `line` on. `{}` in the template becomes their numbers."""
        total, lines = self._tallies.get(template, (0, []))
        lines.extend(range(line, line + min(count, _LISTED - len(lines))))
        self._tallies[template] = (total + count, lines)

    def take(self) -> list[str]:
        """The notes gathered since the last call."""
        sentences = self._sentences
        for template, (total, lines) in self._tallies.items():
            sentences.append(template.format(numbered(self.place, lines, total)))
        self._sentences, self._tallies = [], {}
        return sentences


def numbered(place: str, first: Sequence[int], total: int) -> str:
    """Such as "lines 4, 9, 12 and 7 more"."""
    more = f" and {total - len(first)} more" if total > len(first) else ""
    return f"{place}{'s' * (total > 1)} {', '.join(map(str, first))}{more}"


def quoted(text: str) -> str:
    """A file's text, short and without control characters, for use in a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Sequence[str], most: int = 30) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more
