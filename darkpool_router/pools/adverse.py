"""Adverse selection: the chance of each draw or print, given the prices that follow it.

The chance of liquidity is shifted towards adverse moves, so that fills have a given markout: their
mean loss over their mean spread. The sharpest shift gives all of a pool's chance to the moments
with the worst coming move. A pool mixes it with no shift, so the markout is a ratio of two linear
functions of the mix, and is solved for exactly.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.errors import InputError
from darkpool_router.pools.pool import Pool
from darkpool_router.units import NIGHT, SECOND

_CLOCK_SLACK = SECOND // 1000
_ARRIVALS = 4  # times in a period at which a child's markout is taken
_LATENESS = (-1.8, -0.6, 0.6, 1.8)  # their weights in a line's rise from the middle to the end
_MOST_SLOTS = 4_000_000
_FINEST = 100  # slots in `markout_secs`
_LONGER = 1.5  # from one look ahead to the next
_NEAREST_PRINT = 1 / 32  # of `markout_secs`
_LARGE_PRINT = 0.99  # beyond this quantile, the child's size decides the fill
_BLOCK = 600  # times that share out their chance, so that the rate holds through the day
_TRIES = 4  # signals that can give the markout, of which the most even is taken
_EVEN = 0.04  # of the markout
_NEARLY_ALWAYS = 0.5


class Prices:
    """The midpoint and spread at any time, from a frame with `time`, `bid` and `ask`.

    A quote is usable if it is two-sided, unlocked, uncrossed and no older than `max_age`.
    """

    def __init__(self, quotes: pd.DataFrame, max_age: int) -> None:
        bid, ask = (quotes[side].to_numpy(float) for side in ("bid", "ask"))
        self.times: Ints = quotes["time"].to_numpy(np.int64)
        self.max_age = min(max_age, NIGHT)
        self._is_usable = bid < ask
        self._midpoints = pd.Series((bid + ask) / 2).where(self._is_usable).ffill().to_numpy()
        self._spreads = ask - bid

    def is_usable(self, times: Ints) -> Bools:
        """Return whether a dark fill could be priced at each time."""
        return np.asarray(self._is_fresh(times) & self._is_usable[self._rows(times)])

    def covers(self, times: Ints) -> Bools:
        """Return whether each time has a fresh quote of any kind, and is not past the last."""
        return np.asarray(self._is_fresh(times) & (times <= self.times[-1]))

    def midpoint(self, times: Ints) -> Floats:
        """Return the midpoint of the last quote that had one, however old."""
        return np.asarray(self._midpoints[self._rows(times)])

    def spread(self, times: Ints) -> Floats:
        """Return the last quote's spread."""
        return np.asarray(self._spreads[self._rows(times)])

    def shows(self, time: int, midpoint: float) -> bool:
        """Return whether the quotes had this midpoint within a millisecond of `time`."""
        if not self.times[0] - _CLOCK_SLACK <= time <= self.times[-1] + _CLOCK_SLACK:
            return False
        first, stop = self.times.searchsorted([time - _CLOCK_SLACK, time + _CLOCK_SLACK + 1])
        gaps = np.abs(self._midpoints[max(first - 1, 0) : stop] - midpoint)
        return bool((gaps <= 1e-9 * midpoint).any())

    def spans(self, start: int) -> tuple[Ints, Ints]:
        """Return the first and last times of each stretch, from `start`, with no stale quote."""
        gaps = np.flatnonzero(np.diff(self.times) > self.max_age)
        firsts = np.maximum(self.times[np.append(0, gaps + 1)], start)
        lasts = np.append(self.times[gaps] + self.max_age, self.times[-1])
        return firsts[firsts <= lasts], lasts[firsts <= lasts]

    def _is_fresh(self, times: Ints) -> Bools:
        ages = times - self.times[self._rows(times)]
        return np.asarray((ages >= 0) & (ages <= self.max_age))

    def _rows(self, times: Ints) -> Ints:
        return np.maximum(self.times.searchsorted(times, side="right") - 1, 0)


def loss_sign(side: str) -> int:
    """Return what turns a rise of the midpoint into a loss for a fill on `side`."""
    return -1 if side == "buy" else 1


class AdverseSelection(NamedTuple):
    """What a synthetic pool's chance of a draw is multiplied by, in slots of `periods` periods."""

    slots: Ints
    factors: Floats
    periods: int
    first: int  # the clock's number of the run's period 0

    def at(self, periods: Ints) -> Floats:
        """Return the factor for each of the run's periods. It is 1 where there are no quotes."""
        slots = (periods + self.first) // self.periods
        rows = np.minimum(self.slots.searchsorted(slots), len(self.slots) - 1)
        return np.where(self.slots[rows] == slots, self.factors[rows], 1.0)


def adverse_draws(
    pool: Pool, side: str, prices: Prices, period: int, start: int
) -> AdverseSelection:
    """Return a synthetic pool's adverse selection, in a run that began at `start`."""
    horizon, sign = _horizon(pool), loss_sign(side)
    firsts, lasts = prices.spans(start)
    shortest = max(horizon // _FINEST, int((lasts - firsts).sum()) // _MOST_SLOTS)
    periods = max(1, shortest // period)
    length = periods * period
    covered = map(np.arange, firsts // length, lasts // length + 1)
    slots = np.unique(np.concatenate([np.empty(0, np.int64), *covered]))
    offsets = (np.arange(_ARRIVALS) * 2 + 1) * (length // (2 * _ARRIVALS))
    totals = np.zeros((5, len(slots)))
    for offset, lateness in zip(offsets, _LATENESS, strict=True):
        times = slots * length + offset
        rows = np.flatnonzero(prices.is_usable(times))
        loss, spread = _loss(prices, sign, times[rows], horizon), prices.spread(times[rows])
        totals[:, rows] += np.ones(len(rows)), loss, spread, loss / spread, loss * lateness
    slots, totals = slots[totals[0] > 0], totals[:, totals[0] > 0]
    models = [pool.model, *(model for _, model in pool.changes)]
    changes = np.array([first for first, _ in pool.changes], dtype=np.int64)
    in_force = changes.searchsorted(np.maximum(slots * periods - start // period, 0), side="right")
    chance = np.array([1 - model.zero_bin for model in models])[in_force]

    def signals() -> Iterator[Floats]:
        # Each lies within every child's markout or spans it, so no time of arrival is favoured.
        for ahead in _lookaheads(length, horizon - length):
            yield _loss(prices, sign, (slots + 1) * length, ahead)
        yield np.nan_to_num(_loss(prices, sign, slots * length, length + horizon))

    fill_times = _FillTimes(chance, totals[0], *(totals[1:] / totals[0]))
    adverse = _with_markout(pool, side, fill_times, signals())
    factors = np.divide(adverse, chance, out=np.ones_like(chance), where=chance > 0)
    return AdverseSelection(slots, factors, periods, start // period)


def adverse_prints(
    pool: Pool, side: str, prices: Prices, times: Ints, sizes: Ints, participation: float
) -> Floats:
    """Return the chance that each of a tape pool's prints is open."""
    horizon, sign = _horizon(pool), loss_sign(side)
    chances = np.full(len(times), participation)
    rows = prices.is_usable(times - 1)
    before = times[rows] - 1  # a print is priced by the quote before it
    loss, spread = _loss(prices, sign, before, horizon + 1), prices.spread(before)
    largest = np.quantile(sizes, _LARGE_PRINT) if len(sizes) else 0.0
    weight = np.minimum(sizes[rows], largest)
    fill_times = _FillTimes(chances[rows], weight, loss, spread, loss / spread, np.zeros_like(loss))
    lookaheads = _lookaheads(max(1, round(horizon * _NEAREST_PRINT)), horizon)
    signals = (_loss(prices, sign, before, ahead + 1) for ahead in lookaheads)
    chances[rows] = _with_markout(pool, side, fill_times, signals)
    return chances


def _horizon(pool: Pool) -> int:
    return round(pool.markout_secs * SECOND)


def _loss(prices: Prices, sign: int, times: Ints, ahead: int) -> Floats:
    return sign * (prices.midpoint(times + ahead) - prices.midpoint(times))


def _lookaheads(nearest: int, furthest: int) -> Iterator[int]:
    """Yield ever longer times to look ahead."""
    while nearest < furthest:
        yield nearest
        nearest = int(nearest * _LONGER) + 1
    if furthest > 0:
        yield furthest


class _FillTimes(NamedTuple):
    """The times, in order, at which a pool may have liquidity, and what a fill at each meets."""

    chance: Floats  # with no shift
    weight: Floats  # in proportion to the shares
    loss: Floats  # in price, `markout_secs` later
    spread: Floats
    own_loss: Floats  # each fill's loss over its own spread
    late_loss: Floats  # what a child late in the period loses beyond one in its middle


def _with_markout(pool: Pool, side: str, times: _FillTimes, signals: Iterable[Floats]) -> Floats:
    """Return each time's chance of liquidity, with the same mean and the pool's markout.

    `signals` are adverse moves that the pool may follow, from the nearest to the furthest. It
    takes the first that gives the markout evenly: at any spread, and early or late in a period.
    The further it looks, the more one fill says of the next one's loss, and the less a parent that
    stops once it is filled meets of the markout.

    Raises
    ------
    InputError
        If no signal can give the markout.
    """
    chance, weight = times.chance, times.weight
    if not len(chance):
        raise _refusal(pool, side, "no usable quote has a spread when the pool could trade", None)
    excess = weight * (times.loss - pool.markout * times.spread)
    if not chance.any() or not (lacking := -float(chance @ excess)):
        return chance
    direction = np.sign(lacking)
    is_wide = times.spread > np.median(times.spread) * (1 + 1e-6)
    kinds = np.unique(chance, return_inverse=True)[1] * 2 + is_wide
    groups = kinds * len(chance) + np.arange(len(chance)) // _BLOCK
    own_excess = weight * (times.own_loss - pool.markout)
    best, reach, found = np.zeros_like(chance), 0.0, list[tuple[float, Floats]]()
    for signal in signals:
        shift = _sharpest(direction * signal, groups, chance, weight) - chance
        if (share := float(shift @ excess) / lacking) > reach:
            best, reach = shift, share
        if share >= 1:
            adverse = chance + shift * _mixes(chance, shift, is_wide, 1 / share, excess, own_excess)
            found.append((_unevenness(pool, times, adverse), adverse))
            if len(found) == _TRIES or found[-1][0] <= _EVEN * abs(pool.markout):
                break
    if not found:
        shares = weight * (chance + best)
        most = float(shares @ times.loss / (shares @ times.spread))
        raise _refusal(pool, side, _cause(pool, times), most)
    return min(found, key=lambda each: each[0])[1]


def _unevenness(pool: Pool, times: _FillTimes, chance: Floats) -> float:
    """Return how far the markout is off for a late child, or over each fill's own spread."""
    shares = times.weight * chance
    late = shares @ times.late_loss / (shares @ times.spread)
    return float(max(abs(late), abs(shares @ times.own_loss / shares.sum() - pool.markout)))


def _sharpest(signal: Floats, groups: Ints, chance: Floats, weight: Floats) -> Floats:
    """Return chances of 1 at each group's highest signals and 0 at the rest, with the same mean."""
    scale = float(np.abs(signal).max()) or 1.0
    signal = np.round(signal / scale, 7)  # equal moves tie, whatever the rounding of prices
    order = np.lexsort((-signal, groups))
    starts_group = np.append(True, np.diff(groups[order]) != 0)
    starts_tie = starts_group | np.append(True, np.diff(signal[order]) != 0)
    group, tie = np.cumsum(starts_group) - 1, np.cumsum(starts_tie) - 1
    weights = weight[order]
    before = np.cumsum(weights) - weights
    room = np.bincount(group, weights * chance[order])[group] + before[starts_group][group]
    sharpest = np.empty_like(chance)
    sharpest[order] = (room - before[starts_tie][tie]) / np.bincount(tie, weights)[tie]
    return np.clip(sharpest, 0, 1)


def _mixes(
    chance: Floats, shift: Floats, is_wide: Bools, mix: float, excess: Floats, own_excess: Floats
) -> Floats:
    """Return how much of `shift` each time takes, which is `mix` on average.

    Trading the mix at narrow spreads for that at wide ones keeps the markout, and brings the mean
    of each fill's loss over its own spread as near to it as it can come.
    """
    narrow, wide = np.bincount(is_wide, shift * excess, minlength=2)
    if narrow * wide <= 0:
        return np.full_like(chance, mix)
    rate = narrow / wide
    trade = np.where(is_wide, rate, -1.0)
    slope = float((shift * trade) @ own_excess)
    wanted = -float((chance + mix * shift) @ own_excess) / slope if slope else 0.0
    least, most = max(mix - 1, -mix / rate), min(mix, (1 - mix) / rate)
    return np.asarray(mix + trade * np.clip(wanted, least, most))


def _cause(pool: Pool, times: _FillTimes) -> str:
    move = float(np.abs(times.loss).mean() / times.spread.mean())
    cause = f"the midpoint moves {move:.2g} spreads in that time, on average"
    if len(times.chance) < _BLOCK:
        cause += f", in only {len(times.chance):,} periods or prints"
    if (usual := float(times.chance.mean())) > _NEARLY_ALWAYS:
        cause += (
            f", and liquidity that is there {usual:.0%} of the time has little room to vary "
            "(raise zero_bin, or lower a tape's participation)"
        )
    return cause


def _refusal(pool: Pool, side: str, cause: str, most: float | None) -> InputError:
    limit = ""
    if most is not None:
        is_above = pool.markout > most
        shown = (np.floor if is_above else np.ceil)(most * 1000) / 1000 + 0.0
        limit = f"The {'most' if is_above else 'least'} that is possible is {shown:g}. "
    return InputError(
        f"pools.{pool.name}.markout: the quotes cannot give {side}s a markout of {pool.markout:g} "
        f"at {pool.markout_secs:g} s: {cause}. {limit}Change markout or markout_secs"
    )
