"""What the user is told: the one error, the one warning, notes, and the wording that they share."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

_MOST_NAMED = 3


class InputError(ValueError):
    """A file, argument or set-up that cannot be used. The message names the place and cause."""


class DarkpoolWarning(UserWarning):
    """A result stands, with a limit that the message names."""


class Note(str):
    """A sentence that knows what it has in common with its like from another file or symbol.

    `code` is the sentence as it reads for several of them together. Where it holds "{count}",
    their counts are added up.
    """

    code: str
    tally: int

    def __new__(cls, text: str, code: str = "", count: int = 0) -> Self:
        note = super().__new__(cls, text)
        note.code, note.tally = code or text, count
        return note


def counted(code: str, count: int) -> Note:
    """Return the note with `count` in the place of "{count}"."""
    return Note(code.replace("{count}", f"{count:,}", 1), code, count)


def summed(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """Return each kind of note once. One that only some sources have follows their names."""
    kinds: dict[str, list[tuple[str, Note]]] = {}
    for name, own in notes.items():
        for note in (each if isinstance(each, Note) else Note(each) for each in own):
            kinds.setdefault(note.code, []).append((name, note))
    found = []
    for code, alike in kinds.items():
        names = list(dict.fromkeys(name for name, _ in alike))
        note = alike[0][1] if len(alike) == 1 else counted(code, sum(n.tally for _, n in alike))
        is_shared = len(names) == len(notes)
        found.append(note if is_shared else f"{some_of(names)}: {note}")
    return list(map(str, found))


def some_of(names: Sequence[str], most: int = _MOST_NAMED) -> str:
    """Return the first few names, and the number of the others."""
    first = ", ".join(names[:most])
    return f"{first} and {len(names) - most:,} more" if len(names) > most else first


def unknown(kind: str, word: object, choices: Iterable[str]) -> str:
    """Return the message for a name that is not among `choices`, with the nearest of them."""
    known = list(choices)
    near = difflib.get_close_matches(str(word).lower(), known, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return f"unknown {kind} {word!r}.{hint} Choose from: {', '.join(known)}"


def printable(name: str) -> str:
    """Return a user's name with no control character left to act on a terminal."""
    return name if name.isprintable() else repr(name)


def listed_options(given: Any) -> list[Any]:
    """Return an option that may be repeated as a list."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [] if given is None else [given]
    return list(given)
