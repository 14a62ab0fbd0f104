"""The package's one error class, its one warning class, and the wording that messages share."""

import difflib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A file, argument or set-up that cannot be used. The message names the place and cause."""


class DarkpoolWarning(UserWarning):
    """A result stands, with a limit that the message names."""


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
