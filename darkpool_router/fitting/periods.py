"""Count the periods for which each order rested, and convert it to orders of one period.

The conversion takes counterparties to arrive at random, each with a size, so that a resting order
meets a compound Poisson sum. Expectation-maximisation finds the rate of each size on a grid, with
no shape assumed. The orders of one period that follow from those rates are fitted like any others.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.estimators.observations import STREAM, is_backtests, spans
from darkpool_router.estimators.product_limit import product_limit
from darkpool_router.pools import Rules
from darkpool_router.pools.liquidity import spread_evenly
from darkpool_router.units import SECOND

_IMMEDIATE = SECOND // 10  # a shorter rest is the way there and back
_RESTING = 0.5  # of a pool's misses rest, or one order in twenty rests long: it is fitted to those
_STALE, _LONG = 5, 0.95  # a rest is stale at this many times this quantile
_MOST = 0.9
# A usual rest is the mean of those within a ratio of `_ALIKE` of the lower quartile.
_QUARTILE, _ALIKE = 0.25, 1.25
_FEWEST_ORDERS = 10  # orders, for a pool to set the period
_NEXT = 1.5  # an order follows one that was sent at most this many of its rests before
_OVERLAPPING = 0.2  # of a pool's orders, for a warning
_CELLS = 1024
_LENGTH = 4 * _CELLS  # of the transforms
_DAMPING = 1e-10 ** (np.arange(_CELLS) / _LENGTH)  # so that large sums do not wrap around
_SIZES = np.maximum(np.arange(_CELLS + 1), 0.25)  # in cells
_STEPS = 200
_MOST_TILT = 1.0
_REST_STEP = 0.2  # rests within this log ratio count as their mean
_ONE_PERIOD = 0.05  # how far the mean rest may lie from one period, and no order be converted
_OVERLAP_NOTE = (
    "{:.0%} of its orders were sent while another rested there. They shared its liquidity, so the "
    "pool looks poorer than it is. Join such orders into one."
)
_EARLY_END_NOTE = (
    "its partly filled orders end earlier than its misses. Their time is taken to be that of their "
    "last fill, and each counts for a whole rest. If they were cancelled after a fill, the pool "
    "offers more shares than the pool file says, and may offer several times as many."
)


class Period(NamedTuple):
    """A period's seconds, and their `source`: given, backtest, rests, spacing or unknown.

    `notes` are (pool, what was assumed of its times or left out).
    """

    secs: float
    source: str
    notes: tuple[tuple[str, str], ...] = ()


def in_periods(log: pd.DataFrame, period_secs: float | None) -> tuple[pd.DataFrame, Period]:
    """Return the usable orders as they were sent, with `periods` and `previous`, and the period.

    `previous` is the label of the order that had the same liquidity in view just before, or -1.
    """
    starts, ends = spans(log) if "time" in log else (np.arange(len(log)),) * 2
    order = np.argsort(starts, kind="stable")
    log, starts, ends = log.iloc[order].reset_index(drop=True), starts[order], ends[order]
    stream = log.groupby([name for name in STREAM if name in log]).ngroup().to_numpy()
    before = pd.Series(log.index).groupby(stream).shift(fill_value=-1).to_numpy()
    if "time" in log:
        waits = np.where(before >= 0, starts - starts[before], 0).astype(float)
    else:
        waits = (before >= 0) * float(not _is_sorted(log))
    rests, period = _rests(log, ends - starts, _shortest_usual(waits, log["pool"]))
    secs = period_secs or period.secs
    periods = np.where(np.isnan(rests), 1.0, rests / (secs * SECOND))
    usual_waits = pd.Series(waits).where(waits > 0).groupby(stream).transform("median")
    reach = np.where(np.isnan(rests), usual_waits, rests)[before]
    follows = (waits > reach / _NEXT) & (waits <= reach * _NEXT)
    follows |= (before >= 0) & (waits > 0) & (starts == ends[before])
    if is_backtests(log):
        follows &= log["policy"].to_numpy() == log["policy"].to_numpy()[before]
    early = pd.Series((before >= 0) & (starts < ends[before] - reach * (_ALIKE - 1)))
    shares = early.groupby(log["pool"]).mean()
    overlaps = [
        (pool, _OVERLAP_NOTE.format(x)) for pool, x in shares[shares > _OVERLAPPING].items()
    ]
    timed = log.assign(periods=periods, previous=np.where(follows, before, -1))[periods > 0]
    source = "given" if period_secs else period.source
    return timed, Period(secs, source, (*period.notes, *overlaps))


def _rests(log: pd.DataFrame, lasted: Ints, spacing: float) -> tuple[Floats, Period]:
    """Return the nanoseconds that each order counts for: NaN if unknown, and 0 to leave it out."""
    is_own = is_backtests(log)
    if is_own and "period_secs" in log and (log["period_secs"] > 0).all():
        return lasted.astype(float), Period(float(lasted.min()) / SECOND, "backtest")
    is_known = log["sent_time"].notna() if "sent_time" in log else pd.Series(is_own, log.index)
    sent, filled = log["sent"].to_numpy(), log["filled"].to_numpy()
    rests, notes, kinds = np.full(len(log), np.nan), [], {}
    for pool, rows in log.groupby("pool").indices.items():
        if len(known := rows[is_known.to_numpy()[rows]]):
            planned, ends_at_fills = _planned_rests(lasted[known], sent[known], filled[known])
            rests[rows] = np.median(planned)
            rests[known] = planned
        if np.isnan(rests[rows]).all():
            kinds[pool] = "unknown"
            continue
        is_outlier, cause = _outliers(rests[rows], filled[rows] == 0)
        kinds[pool] = "spacing" if rests[rows[~is_outlier]].min() < _IMMEDIATE else "rests"
        if kinds[pool] == "spacing":  # such an order meets what came since the last
            rests[rows] = spacing
        elif ends_at_fills:
            notes.append((pool, _EARLY_END_NOTE))
        rests[rows[is_outlier]] = 0
        if is_outlier.any() and not is_own:
            notes.append((pool, f"{is_outlier.sum():,} of its orders {cause}, and are left out."))
    if math.isnan(usual := _shortest_usual(rests, log["pool"])):
        return rests, Period(1.0, "unknown")
    secs = float(f"{usual / SECOND:.3g}")
    source = "rests" if "rests" in kinds.values() else "spacing"
    assumed = {
        "unknown": "its resting times are unknown, so each order counts for one period. If they "
        "rested longer, the pool looks too good.",
        "spacing": f"its orders did not rest, so each counts for {spacing / SECOND:.3g} s, the "
        "usual time between orders.",
    }
    notes += [(pool, assumed[kind]) for pool, kind in kinds.items() if kind != source]
    return rests, Period(secs, source, tuple(notes))


def _planned_rests(lasted: Ints, sent: Ints, filled: Ints) -> tuple[Floats, bool]:
    """Return each order's planned rest in nanoseconds, or NaN for all if the times cannot tell.

    Also say whether partial fills end well before misses, as if timed by their last fill.
    """
    is_miss, is_full = filled == 0, filled == sent
    misses, partial = lasted[is_miss], lasted[~is_miss & ~is_full]
    ends_at_fills = False
    if len(misses) and len(partial):
        if np.mean(misses < _IMMEDIATE) > 0.99 and np.mean(partial >= _IMMEDIATE) > _MOST:
            # The misses bear the time at which they were sent.
            return np.full(len(lasted), np.nan), False
        ends_at_fills = bool(np.median(partial) < _MOST * np.quantile(misses, 1 - _MOST))
    is_cut = ~is_miss if ends_at_fills else is_full  # ended by a fill, and not by its rest
    whole = lasted[~is_cut] if not is_cut.all() else lasted.max(keepdims=True)
    if not (lasted % SECOND).any() and np.ptp(whole) <= SECOND:  # stamps in whole seconds
        return np.full(len(lasted), whole.mean()), ends_at_fills
    return _imputed_rests(lasted, is_cut).astype(float), ends_at_fills


def _outliers(rests: Floats, is_miss: Bools) -> tuple[Bools, str]:
    """Mark the orders that cannot be brought to a period with the others, and say why."""
    is_immediate = rests < _IMMEDIATE
    is_long = rests > _STALE * _IMMEDIATE
    resting = np.mean(~is_immediate[is_miss] if is_miss.any() else ~is_immediate)
    if resting < _RESTING and is_long.mean() < 1 - _LONG:
        return is_long, "rested, while nearly all the others did not"
    is_stale = rests > _STALE * np.quantile(rests[~is_immediate], _LONG, method="lower")
    causes = ["did not rest"] * bool(is_immediate.any())
    causes += ["lasted far longer than the others"] * bool(is_stale.any())
    return is_immediate | is_stale, " or ".join(causes)


def _imputed_rests(lasted: Ints, is_cut: Bools) -> Ints:
    """Give each order that a fill cut short the rest of one that lasted at least as long."""
    cut, others = lasted[is_cut], lasted[~is_cut]
    if not len(others):
        return np.full(len(lasted), lasted.max())
    is_common = pd.Series(lasted).duplicated(keep=False).to_numpy()[is_cut]
    if not len(cut) or (is_common.mean() > _MOST and cut.mean() > _MOST * np.median(others)):
        return lasted  # the log gives the end of the rest, and not the time of the fill
    micros = lasted // 1000 + 1
    edges, tails = product_limit(micros, ~is_cut, np.ones_like(micros))
    levels = tails[edges.searchsorted(micros[is_cut])] * spread_evenly(len(cut))
    drawn = np.minimum(np.searchsorted(-tails, -levels) - 1, len(edges) - 2)
    planned = lasted.copy()
    planned[is_cut] = np.maximum((edges[drawn] - 1) * 1000, cut)
    return planned


def _shortest_usual(lengths: Floats, pools: pd.Series) -> float:
    """Return the shortest of the pools' usual lengths, among those above 0, or NaN."""
    own = pd.Series(lengths)[lengths > 0]
    ratios = own / own.groupby(pools).transform("quantile", _QUARTILE, interpolation="lower")
    usual = own[ratios.between(1 / _ALIKE, _ALIKE)].groupby(pools).mean()
    busy = usual[own.groupby(pools).size() >= _FEWEST_ORDERS]
    return float((busy if len(busy) else usual).min())


def _is_sorted(log: pd.DataFrame) -> bool:
    """Say whether a log with no times has been sorted, so that its order tells nothing."""

    def is_sorted(rows: pd.DataFrame) -> bool:
        keys = [rows["filled"], rows["filled"] > 0, rows["filled"] == rows["sent"]]
        keys += [rows["sent"]] if rows["sent"].nunique() > 1 else []
        moving = (key for key in keys if key.nunique() > 1)
        return any(key.is_monotonic_increasing or key.is_monotonic_decreasing for key in moving)

    return all(is_sorted(rows) for _, rows in log.groupby("pool") if rows["filled"].any())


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
