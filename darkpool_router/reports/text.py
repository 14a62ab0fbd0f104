"""Numbers and tables as plain text, JSON and CSV."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from darkpool_router.errors import printable
from darkpool_router.files import guard

_WIDTH = 100
_EXACT = 1e-9  # a smaller error is rounding
Rows = Sequence[Sequence[str]]  # the first is the header


def estimate(value: float, se: float, decimals: int) -> str:
    """Return a value with its standard error, as far as they are known.

    An error gets more decimals where it would round to nothing, and an exact value has none.
    """
    if math.isnan(value):
        return "n/a"
    if not se > _EXACT:
        return f"{value:z,.{decimals}f}"
    places = decimals if round(se, decimals) else -math.floor(math.log10(se))
    return f"{value:z,.{decimals}f} ± {se:,.{places}f}"


def measure(row: Mapping[str, Any], name: str, decimals: int, scale: float = 1) -> str:
    """Return one of a row's measures with its standard error."""
    return estimate(row[name] * scale, row[f"{name}_se"] * scale, decimals)


def interval(row: Mapping[str, Any], name: str, decimals: int) -> str:
    """Return the 95% interval of one of a row's measures."""
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    return "n/a" if math.isnan(low) else f"{low:z,.{decimals}f} to {high:z,.{decimals}f}"


def duration(row: Mapping[str, Any], name: str, decimals: int) -> str:
    """Return a duration's mean with its standard error, marked where it is only a lower bound."""
    value = row[f"{name}_restricted_mean"]
    decimals = max(decimals, 1) if value < 10 else decimals
    return "≥ " * is_lower_bound(row, name) + estimate(value, row[f"{name}_se"], decimals)


def is_lower_bound(row: Mapping[str, Any], name: str) -> bool:
    """Return whether a duration's mean is unknown because the slowest parent was censored."""
    return math.isnan(row[f"{name}_mean"]) and not math.isnan(row[f"{name}_restricted_mean"])


def pool_label(row: Mapping[str, Any]) -> str:
    """Return a pool's name, after its symbol's where pools differ by symbol."""
    return printable(f"{row['symbol']} {row['pool']}" if row.get("symbol") else row["pool"])


def aligned(table: Rows) -> str:
    """Return a table with its first column flush left and the others flush right."""
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    return "\n".join(
        "   ".join([label.ljust(first), *map(str.rjust, cells, widths)]) for label, *cells in table
    )


def wrapped(paragraph: str) -> str:
    """Return a paragraph broken into lines."""
    return textwrap.fill(paragraph, _WIDTH)


def listed(title: str, sentences: Iterable[str]) -> str:
    """Return a list under its title, or nothing for an empty one."""
    lines = [
        textwrap.fill(s, _WIDTH, initial_indent="- ", subsequent_indent="  ") for s in sentences
    ]
    return "\n".join([title, *lines]) if lines else ""


def json_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a table's rows with None for what is not known."""
    return [
        {k: None if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()}
        for row in table.to_dict("records")
    ]


def to_csv(frame: pd.DataFrame) -> str:
    """Return `frame` as CSV text, with no index and a line feed after each row.

    Text that a spreadsheet would take for a formula gets a leading apostrophe, which the
    package's readers remove again. Numbers are written as they are.
    """
    safe = frame.rename(columns=_guarded)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind in "OSU":
            column = safe.iloc[:, position].astype(object)
            safe.isetitem(position, pd.Series(map(_guarded, column), column.index, dtype=object))
    # Fields are quoted for the characters of the line ending only, so write with both.
    parts = safe.to_csv(index=False, lineterminator="\r\n").split('"')
    parts[::2] = [unquoted.replace("\r\n", "\n") for unquoted in parts[::2]]
    return '"'.join(parts)


def _guarded(cell: object) -> object:
    return guard(cell) if isinstance(cell, str) else cell
