"""Where rows come from: the place that messages name, and the notes made while reading."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from darkpool_router.errors import InputError
from darkpool_router.files import unguard
from darkpool_router.notes import Note

Array = NDArray[Any]

_MOST_LISTED = 20
_MOST_SHOWN = 60
_INVISIBLE = str.maketrans("\u00a0\u202f", "  ", "\0\u200b\ufeff")


@dataclass
class Origin:
    """A file or DataFrame that is being read. `unit` is its word for a row's position."""

    name: str
    unit: str = "line"
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def error(self, cause: str, line: int | None = None) -> InputError:
        """Return the error that names this source, the line if there is one, and `cause`."""
        place = self.name if line is None else f"{self.name}, {self.unit} {line}"
        return InputError(f"{place}: {cause}")

    def past_limit(self, what: str, limit: int, unit: str, line: int | None = None) -> InputError:
        """Return the error for input that is larger than a limit."""
        return self.error(f"{what} is past the limit of {limit:,} {unit}", line)

    def note(self, text: str) -> None:
        """Tell the user of an assumption, once."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Note a guess that would change the results if it were wrong."""
        self.note(text)
        if text not in self.warnings:
            self.warnings.append(text)

    def count(
        self, verb: str, lines: Sequence[int] | Array, noun: str, reason: str, warn: bool = False
    ) -> None:
        """Tell the user what was done to the rows at `lines`, if there are any."""
        if not len(lines):
            return
        count, place = len(lines), f"{self.unit} {lines[0]}"
        rows = f"1 {noun} ({place})" if count == 1 else f"{count:,} {noun}s (first at {place})"
        tell = self.warn if warn else self.note
        tell(Note(f"{verb} {rows}: {reason}", f"{verb} {{count}} {noun}s: {reason}", count))


def shown(value: object) -> str:
    """Return a cell as a message shows it: quoted, short and with no control characters."""
    text = str(value)
    return repr(text if len(text) <= _MOST_SHOWN else text[:_MOST_SHOWN] + "...")


def listed(values: Iterable[object]) -> str:
    """Return the first few of `values` as a message shows them."""
    every = list(values)
    more = len(every) - _MOST_LISTED
    first = ", ".join(map(shown, every[:_MOST_LISTED]))
    return f"{first} and {more:,} more" if more > 0 else first


def tidy(cell: str) -> str:
    """Return the name in a cell, without the spaces and marks that editors add unseen."""
    return unguard(unicodedata.normalize("NFC", cell).translate(_INVISIBLE).strip())
