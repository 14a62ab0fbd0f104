"""The largest input that is accepted. `docs/input-files.md` names the main ones."""

import numbers
import operator
import reprlib
from typing import Any

import numpy as np

from darkpool_router.errors import InputError

MAX_POOLS = 200
MAX_SHARES = 1_000_000_000
MAX_EPISODES = 1_000_000
MAX_TRIALS = 100_000
MAX_ORDERS = 100_000
MAX_CHILDREN = 10_000_000
MAX_WORKERS = 1024
MAX_CHANGES = 10_000
MAX_PERIOD = 2**63 - 1
MAX_POOL_FILE_BYTES = 8 * 2**20
MAX_POLICY_FILE_BYTES = 256 * 2**20

# Quotes, trades and order logs.
MAX_FILE_BYTES = 4 * 2**30
MAX_UNPACKED_BYTES = 4 * 2**30
MAX_PACKING_RATIO = 200
MAX_LINE_BYTES = 2**20
MAX_ROWS = 50_000_000
MAX_COLUMNS = 10_000
MAX_WORKBOOK_BYTES = 512 * 2**20
MAX_SHEET_CELLS = 20_000_000
MAX_EXCHANGES = 100
MAX_PRICE = 1_000_000_000
MAX_TRADE_SIZE = 100_000_000_000


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """Return `value` as an integer from `low` to `high`, or say why it is not one."""
    try:
        is_whole_float = isinstance(value, float | np.floating) and value.is_integer()
        number = int(value) if is_whole_float else operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool) or not low <= number <= high:
        raise InputError(
            f"{name} must be a whole number from {low:,} to {high:,}, not {reprlib.repr(value)}"
        )
    return number


def number_between(name: str, value: Any, low: float, high: float) -> float:
    """Return `value` as a float from `low` to `high`, or say why it is not one."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not low <= float(value) <= high
    ):
        raise InputError(
            f"{name} must be a number from {low:g} to {high:g}, not {reprlib.repr(value)}"
        )
    return float(value)


def checked_participation(value: object) -> float:
    """Return a participation as a float, or say why it is not one."""
    try:
        if chance := number_between("participation", value, 0, 1):
            return chance
    except InputError:
        pass
    raise InputError(f"participation must be above 0 and at most 1, not {value!r}")


def checked_fee(name: str, value: Any) -> float:
    """Return a fee as a float, or say why it is not one."""
    return number_between(f"{name}, in money a share,", value, -100, 100)
