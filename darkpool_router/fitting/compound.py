"""Orders that rested for any time, brought to orders that rested for one period.

Counterparties are taken to arrive at random, each with a size, and a resting order takes their
sum. Expectation-maximisation finds the rate of each size on a grid, with no shape assumed. The
orders of one period that follow from those rates then go to the same models as any others.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.pools import Rules
from darkpool_router.pools.liquidity import spread_evenly

_CELLS = 1024
_LENGTH = 4 * _CELLS  # of the transforms
_DAMPING = 1e-10 ** (np.arange(_CELLS) / _LENGTH)  # so that large sums do not wrap around
_SIZES = np.maximum(np.arange(_CELLS + 1), 0.25)  # in cells
_STEPS = 200
_MOST_TILT = 1.0
_REST_STEP = 0.2  # rests within this log ratio count as their mean
_ONE_PERIOD = 0.05  # how far the mean rest may lie from one period, and no order be converted


class Draws(NamedTuple):
    """Orders that each met one draw of a pool: `counts` of each pair.

    Where they were converted, their number of fills varies `overdispersion` times as much as its
    own count suggests, since one fill can hide several arrivals.
    """

    sent: Ints
    filled: Ints
    counts: Ints
    overdispersion: float = 1.0


def is_one_period(periods: Floats) -> bool:
    """Say whether orders rested for one period each, near enough."""
    return bool(
        abs(periods.mean() - 1) < _ONE_PERIOD and np.abs(periods - 1).mean() < 3 * _ONE_PERIOD
    )


def one_period(sent: Ints, filled: Ints, periods: Floats, rules: Rules) -> Draws:
    """Return orders of one period that tell what these do, and that hold no more fills."""
    if is_one_period(periods):
        return Draws(sent, filled, np.ones_like(sent))
    hit, exposure = filled > 0, float(periods.sum())
    if not hit.any():
        return Draws(sent[:1], filled[:1], np.array([math.ceil(exposure)]))
    top = min(filled.max(), 2 * np.quantile(filled[hit], 0.99))
    width = int(rules.lot) * math.ceil(top / int(rules.lot) / (_CELLS - 2))
    cells = np.minimum(np.rint(filled / width), _CELLS - 1).astype(np.int64)
    rates = _rates(cells[hit], ((filled == sent) | (cells == _CELLS - 1))[hit], periods, hit)
    chance = -math.expm1(-rates.sum())
    within = _sums(rates, np.ones(1))[0]
    within[0] -= 1 - chance
    n_hits = max(1, min(int(hit.sum()), round(exposure * chance)))
    drawn = np.searchsorted(np.cumsum(within) / chance, (np.arange(n_hits) + 0.5) / n_hits)
    tiny = filled[hit & (cells == 0)]
    sizes = np.maximum(drawn * width, np.median(tiny) if len(tiny) else filled[hit].min())
    orders = np.sort(sent[hit])[(spread_evenly(n_hits) * hit.sum()).astype(np.int64)]
    is_full = drawn >= np.rint(orders / width).clip(max=_CELLS)
    fills = np.where(is_full, orders, rules.match(orders, sizes.astype(np.int64)))
    misses = np.diff(np.rint(np.arange(n_hits + 1) * (1 / chance - 1))).astype(np.int64)
    counts = np.append(np.ones_like(misses), misses)
    due = rates.sum() * periods
    overdispersion = n_hits / max(float((due**2 / np.expm1(np.minimum(due, 700))).sum()), 1e-9)
    columns = np.stack([np.tile(orders, 2), np.append(fills, np.zeros_like(fills)), counts])
    columns = columns[:, counts > 0]
    return Draws(columns[0], columns[1], columns[2], float(np.clip(overdispersion, 1, n_hits)))


def _rates(cells: Ints, is_full: Bools, periods: Floats, hit: Bools) -> Floats:
    """Return the arrivals per period of each cell's size, and last of those beyond the grid."""
    kinds = np.unique(np.rint(np.log(periods[hit]) / _REST_STEP), return_inverse=True)[1]
    rests = np.bincount(kinds, periods[hit]) / np.bincount(kinds)
    partial, full = np.zeros((2, len(rests), _CELLS))
    np.add.at(partial, (kinds, cells), ~is_full)
    np.add.at(full, (kinds, cells), is_full)
    seen, smooth = np.bincount(cells, minlength=_CELLS + 1), 1 / np.arange(1, _CELLS + 2)
    smooth[: cells.min()], smooth[-1] = 0, 1
    rates = seen / seen.sum() + smooth / smooth.sum()
    least = _rate_by_misses(periods, hit)
    rates *= least / rates.sum()
    for _ in range(_STEPS):
        sums = _sums(rates, rests)
        below = np.cumsum(sums, axis=1) - sums
        exactly, at_least = sums.copy(), 1 - below
        nothing = np.exp(-rates.sum() * rests)  # the first cell also holds the misses
        exactly[:, 0] -= nothing
        at_least[:, 0] -= nothing
        by_partial = rests[:, None] * partial / np.maximum(exactly, 1e-9)
        by_full = rests[:, None] * full / np.maximum(at_least, 1e-9)
        explained = _lagged(by_partial, sums) - _lagged(by_full, below)
        rates *= np.maximum(np.append(explained, 0) + by_full.sum(), 0) / periods.sum()
        rates = _split(rates, least)
    return np.asarray(rates)


def _split(rates: Floats, least: float) -> Floats:
    """Return the same shares a period in at least `least` arrivals, as far as their sizes allow.

    With no shape assumed, each sum fits best as one arrival of just that size, which would make
    arrivals too few and too large. The misses tell their number whatever their sizes.
    """
    if rates.sum() >= least * (1 - 1e-9):
        return rates
    shares = rates @ _SIZES

    def tilted(tilt: float) -> Floats:
        weights = rates * np.exp(-tilt * _SIZES * rates.sum() / shares)
        return np.asarray(weights * shares / (weights @ _SIZES))

    if (most := tilted(_MOST_TILT)).sum() <= least:
        return most
    return tilted(optimize.brentq(lambda tilt: tilted(tilt).sum() - least, 0, _MOST_TILT))


def _rate_by_misses(periods: Floats, hit: Bools) -> float:
    """Return the likeliest arrivals per period, given only which orders got nothing."""
    rests, idle = periods[hit], periods[~hit].sum() + periods.mean() / 2  # half a miss more

    def slope(log_rate: float) -> float:
        return float((rests / np.expm1(np.minimum(math.exp(log_rate) * rests, 700))).sum() - idle)

    lowest, highest = hit.sum() / (idle + rests.sum()), hit.sum() / idle
    return math.exp(optimize.brentq(slope, math.log(lowest / 2), math.log(2 * highest)))


def _sums(rates: Floats, rests: Floats) -> Floats:
    """Return the chance that the arrivals in each rest add up to each cell."""
    exponent = np.fft.rfft(rates[:-1] * _DAMPING, _LENGTH) - rates.sum()
    damped = np.fft.irfft(np.exp(rests[:, None] * exponent), _LENGTH)
    return np.asarray(np.maximum(damped[:, :_CELLS] / _DAMPING, 0))


def _lagged(weights: Floats, values: Floats) -> Floats:
    """Return, for each x, the sum of `weights[..., c] * values[..., c - x]`."""
    both = np.fft.rfft(weights, 2 * _CELLS) * np.fft.rfft(values, 2 * _CELLS).conj()
    return np.asarray(np.fft.irfft(both.sum(axis=0), 2 * _CELLS)[:_CELLS])
