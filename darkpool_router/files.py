"""Read small text files, and keep names in CSV cells from being run."""

import codecs
import os
import re
from typing import Any

from darkpool_router.errors import InputError

# Apostrophes before the formula count too, so that `unguard` undoes `guard` for every name.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r\n])")
StrPath = str | os.PathLike[str]


def guard(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would take for a formula."""
    return f"'{name}" if _FORMULA.match(name) else name


def unguard(cell: str) -> str:
    """Return the name that `guard` wrote as `cell`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def read_text(path: StrPath, max_bytes: int) -> str:
    """Return a file's text: UTF-8, UTF-16, or else Windows-1252."""
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes:,} bytes")
    encodings: tuple[str, ...] = ("utf-8-sig", "cp1252")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ("utf-16",)
    elif 0 in data[:2]:
        encodings = ("utf-16-le" if data[0] else "utf-16-be",)
    for encoding in encodings:
        try:
            return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeDecodeError:
            continue
    raise InputError(f"{path}: not a text file in UTF-8, UTF-16 or Windows-1252")


def path_text(given: Any) -> str | None:
    """Return the paths in an option, or None if it holds data."""
    sources = given if isinstance(given, list | tuple) else [given]
    return ", ".join(str(each) for each in sources if isinstance(each, str | os.PathLike)) or None
