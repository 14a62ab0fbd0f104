"""Read numbers, with a decimal point or comma and any thousands separator."""

import math
import re
import unicodedata
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from darkpool_router.readers.tables.headers import Layout
from darkpool_router.readers.tables.table import DECIMAL_MARKS, NO_VALUE, Array, Table, as_array

_OTHER = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=\{mark}?\d)(\d*|[1-9]\d{{0,2}}([{other} '])(\d{{2,3}}\2)*\d{{3}})"
        rf"(\{mark}\d*)?(e[+-]?\d{{1,3}})?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
_PLAIN_MARKS = str.maketrans("\u2212\u2019", "-'", "$€£¥")
_LONGEST = 100


class _Column:
    """A column's distinct cells, and their values under each decimal mark: infinite if none."""

    def __init__(self, table: Table, field: str) -> None:
        self.codes, cells = table.distinct(field)
        self.cells = cells = [_plain(cell) for cell in cells]
        self.values = {mark: np.array([_value(c, mark) for c in cells], float) for mark in _OTHER}

    def only(self, mark: str) -> Array:
        """Mark the cells that are numbers under `mark` alone."""
        return np.asarray(np.isfinite(self.values[mark]) & np.isinf(self.values[_OTHER[mark]]))

    def either(self) -> Array:
        """Mark the cells, such as 1,234, that are another number under each mark."""
        point, comma = self.values["."], self.values[","]
        return np.asarray(np.isfinite(point) & np.isfinite(comma) & (point != comma))


def read_numbers(
    table: Table, layout: Layout, decimal: str | None, signed: tuple[str, ...] = (), lax: str = ""
) -> dict[str, Array]:
    """Return each numeric field as doubles, NaN where it has none. Only `signed` may be below 0.

    The field `lax` may hold anything, and is infinite where that is no number.
    """
    fields = [field for field in layout.numbers if field in table]
    texts = {field: _Column(table, field) for field in fields if table.is_text(field)}
    strict = {field: column for field, column in texts.items() if field != lax}
    mark = DECIMAL_MARKS[decimal] if decimal else _decimal_mark(table, strict, layout)
    if mark == ",":
        table.origin.note("read numbers with a decimal comma")
    numbers = {}
    for field in fields:
        if field in texts:
            values = texts[field].values[mark][texts[field].codes]
        elif pa.types.is_timestamp(table.cells[field].type):
            values = np.full(len(table), np.inf)
        else:
            values = as_array(table.cells[field], np.float64)
        least, most = np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)
        if field != lax and (least < 0 or most == np.inf):
            hint = f" with a decimal {decimal}" if decimal else ""
            table.refuse(np.isinf(values), field, f"which is not a number{hint}")
            table.refuse((values < 0) & (field not in signed), field, "which is negative")
        numbers[field] = values
    return numbers


def _plain(cell: str) -> str:
    if not cell.isascii() or "$" in cell:
        cell = unicodedata.normalize("NFKC", cell).translate(_PLAIN_MARKS)
    cell = cell.strip().lower().removeprefix("'")
    return f"-{cell[1:-1]}" if cell.startswith("(") and cell.endswith(")") else cell


def _value(cell: str, mark: str) -> float:
    if cell in NO_VALUE:
        return math.nan
    found = _NUMBER[mark].fullmatch(cell) if len(cell) < _LONGEST else None
    if found is None or (found[2] and "e" in cell):
        return math.inf
    digits = cell.replace(found[2], "") if found[2] else cell
    return float(digits.replace(",", "."))


def _decimal_mark(table: Table, texts: Mapping[str, _Column], layout: Layout) -> str:
    """Return the one decimal mark that fits every cell."""
    proofs = {}
    for mark in _OTHER:
        for field, column in texts.items():
            if (only := column.only(mark)).any():
                proofs[mark] = (int(only[column.codes].argmax()), field)
                break
    if len(proofs) == 2:
        earlier, later = sorted(proofs.values())
        place = f"{table.origin.unit} {table.lines[earlier[0]]}"
        raise table.error(*later, f"but {place} has another decimal mark. Use one throughout")
    if proofs:
        return next(iter(proofs))
    for field, column in texts.items():
        if (either := column.either()).any():
            is_price = field in layout.prices
            peers = [texts[f] for f in texts if (f in layout.prices) == is_price]
            return _likely_mark(table, field, int(either[column.codes].argmax()), peers, is_price)
    return "."


def _likely_mark(table: Table, field: str, row: int, peers: list[_Column], is_price: bool) -> str:
    """Settle a file whose only marks come before exactly three digits, or ask the user."""
    cell = _plain(table.cells[field][row].as_py())
    seen = "," if "," in cell else "."
    every = [cell for column in peers for cell in column.cells]
    some_bare = any(cell.isdigit() and (cell.strip("0") or not is_price) for cell in every)
    if any(_OTHER[seen] in cell for cell in every):
        is_decimal = None
    elif is_price:
        # Prices that all have three places are decimals, in the mark that suits the delimiter.
        is_decimal = True if not some_bare and (seen == "." or table.delimiter == ";") else None
    elif table.delimiter == ",":
        is_decimal = False if seen == "," else None
    else:
        # A format that pads 1.500 with zeros would not write 0 or 800 bare.
        is_decimal = False if some_bare else None
    if is_decimal is None:
        cause = "whose mark may set off decimals or thousands. Give --decimal point or comma"
        raise table.error(row, field, cause)
    mark = seen if is_decimal else _OTHER[seen]
    table.origin.note(f"read {cell} as {_value(cell, mark):g}; --decimal changes that")
    return mark
