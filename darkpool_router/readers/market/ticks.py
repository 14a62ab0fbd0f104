"""Infer the tick size from the prices."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from darkpool_router.readers.tables.origin import Array, Origin

_MOST_DECIMALS = 16
_MOST_DIGITS = 12
_ROUNDED_DIGITS = 9
# Arithmetic leaves 158.39000000000001 where 158.39 was meant.
_NOISE = 4e-15
_SLICE = 2**15


def fit_grid(columns: Sequence[Array], origin: Origin) -> tuple[Sequence[Array], int, float]:
    """Return the prices exactly on the coarsest grid that holds them, its decimals and its tick."""
    highest = max(np.fmax.reduce(side, initial=0) for side in columns)
    whole_digits = math.floor(math.log10(highest)) + 1
    most = min(_MOST_DECIMALS, _MOST_DIGITS - whole_digits)
    precision, is_exact = _decimals(columns, most)
    if precision > most and all(_is_single(side) for side in columns):
        origin.note("the prices were stored in single precision; read their shortest decimals")
        columns = [_shortest(side) for side in columns]
        precision, is_exact = _decimals(columns, most)
    if precision > most:
        precision = min(_MOST_DECIMALS, max(0, _ROUNDED_DIGITS - whole_digits))
        origin.note(f"the prices lie on no tick, so they were rounded to {precision} decimals")
    if not is_exact:
        columns = [_rounded(side, precision) for side in columns]
        if any((side == 0).any() for side in columns):
            raise origin.error(f"some prices are zero at {precision} decimals, the most that fit")
    return columns, precision, _step(columns, precision) / 10**precision


def common_tick(ticks: Iterable[float], precision: int) -> float:
    """Return the coarsest tick that holds all `ticks`, which have at most `precision` decimals."""
    steps = (round(tick * 10**precision) for tick in ticks)
    return float(math.gcd(5**precision, *steps) / 10**precision)


def _slices(columns: Sequence[Array]) -> list[Array]:
    """Cut the prices into pieces that fit the processor's cache."""
    return [side[at : at + _SLICE] for side in columns for at in range(0, len(side), _SLICE)]


def _decimals(columns: Sequence[Array], most: int) -> tuple[int, bool]:
    """Return the fewest decimals that fit, or one above `most`, and whether they fit exactly."""
    precision, is_exact = 0, True
    for prices in _slices(columns):
        while (errors := np.abs(_rounded(prices, precision) - prices)).any():
            if not (errors > prices * _NOISE).any():
                is_exact = is_exact and not (errors > 0).any()
                break
            precision += 1
            if precision > most:
                return precision, False
    return precision, is_exact


def _step(columns: Sequence[Array], precision: int) -> int:
    """Return the tick in units of the last decimal: 1, or 5 for a nickel, 25 for a quarter."""
    step: int = 5**precision
    for prices in _slices(columns):
        if step == 1:
            break
        units = np.rint(np.nan_to_num(prices) * 10.0**precision).astype(np.int64)
        step = math.gcd(step, int(np.gcd.reduce(units)))
    return step


def _rounded(prices: Array, precision: int) -> Array:
    return np.asarray(np.rint(prices * 10.0**precision) / 10.0**precision)


def _is_single(prices: Array) -> bool:
    return np.array_equal(prices.astype(np.float32), prices, equal_nan=True)


def _shortest(prices: Array) -> Array:
    return np.asarray(pa.array(prices.astype(np.float32)).cast(pa.string()).cast(pa.float64()))
