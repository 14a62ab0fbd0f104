"""Seeded draws of hidden liquidity.

A draw is a hash of the seed, the pool's name, the instrument, the side and the period, turned
into a size by the model's inverse tail. Nothing that was sent enters, and no draw needs another.
A pool with a markout divides that number by a factor, which multiplies its whole tail.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from darkpool_router.arrays import Floats, Ints
from darkpool_router.compiled import kernel, lean_kernel
from darkpool_router.pools.adverse import AdverseSelection
from darkpool_router.pools.models import Model
from darkpool_router.pools.pool import Pool, PoolSet, rounded_down

Keys = NDArray[np.uint64]
GOLDEN = (5**0.5 - 1) / 2
_GUIDE_CELLS = 16_384
_BLOCK = 256  # periods drawn at once for the engine
_IDLE_BLOCK = 65_536  # idle periods summed at once
_STAY_STREAM = np.uint64(0xD1B54A32D192ED03)  # turns the key of the draws into that of the chances
_LONG = 100_000  # the idle periods before a fresh parent


def stream_keys(pools: PoolSet, seed: int, instruments: Sequence[str], side: str) -> Keys:
    """Return the key of each stream of draws, as [pool, instrument]."""
    keys = [[stream_key(seed, pool, each, side) for each in instruments] for pool in pools.names]
    return np.array(keys, dtype=np.uint64)


@lru_cache(maxsize=4096)  # asked in every round where shares wait
def stream_key(seed: int, pool: str, instrument: str, side: str) -> np.uint64:
    """Return the key of one stream."""
    label = json.dumps([int(seed), pool, instrument, side]).encode()
    return np.uint64(int.from_bytes(hashlib.blake2b(label, digest_size=8).digest(), "little"))


@lean_kernel
def uniform_at(key: np.uint64, place: int) -> float:
    """Return a stream's number in [0, 1). The generator is SplitMix64, which can jump anywhere."""
    bits = key + np.uint64(place) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53)


@kernel
def uniforms(key: np.uint64, first: int, count: int) -> Floats:
    """Return `count` of a stream's numbers in a row."""
    numbers = np.empty(count)
    for index in range(count):
        numbers[index] = uniform_at(key, first + index)
    return numbers


def spread_evenly(count: int) -> Floats:
    """Return numbers in (0, 1) of which any run covers it evenly: the golden ratio's multiples."""
    return np.asarray((0.5 + np.arange(count) * GOLDEN) % 1)


class Sampler(NamedTuple):
    """The inverse tails of some models, end to end. `guide` says where to search for a uniform."""

    sizes: Ints
    tails: Floats
    guide: Ints  # [model, cell of the unit interval]

    @classmethod
    def of(cls, models: Sequence[Model]) -> "Sampler":
        """Return the sampler of these models, which it knows by their place."""
        sizes, tails, guides = zip(*map(_inverse_tail, models), strict=True)
        starts = np.cumsum([0, *map(len, sizes[:-1])])[:, None]
        return cls(np.concatenate(sizes), np.concatenate(tails), np.concatenate(guides) + starts)


@lean_kernel
def draw(sampler: Sampler, model: int, key: np.uint64, period: int) -> int:
    """Return a hidden size."""
    return _size_at(sampler, model, uniform_at(key, period))


@lean_kernel
def _size_at(sampler: Sampler, model: int, uniform: float) -> int:
    cell = int(uniform * _GUIDE_CELLS)
    low, high = sampler.guide[model, cell + 1], sampler.guide[model, cell]
    while low < high:  # the largest size whose tail exceeds the uniform draw
        middle = (low + high + 1) // 2
        is_above = sampler.tails[middle] > uniform
        low, high = (middle if is_above else low), (high if is_above else middle - 1)
    return int(sampler.sizes[low])


def draw_periods(pools: PoolSet, keys: Keys, start: int, stop: int) -> Ints:
    """Return every pool's hidden sizes in a run of periods, as [period, stream, pool]."""
    hidden = np.empty((stop - start, keys.shape[1], len(pools.pools)), dtype=np.int64)
    for index, pool in enumerate(pools.pools):
        for sampler, first, rows in _stretches(pool, start, stop):
            _draw_rows(sampler, keys[index], first, hidden[rows], index)
    return hidden


def _stretches(pool: Pool, start: int, stop: int) -> Iterator[tuple[Sampler, int, slice]]:
    """Cut periods where the model changes, and yield each sampler, first period and rows."""
    changes = (period for period, _ in pool.changes if start < period < stop)
    for first, last in pairwise([start, *changes, stop]):
        yield _inverse_tail(pool.model_at(first)), first, slice(first - start, last - start)


@lean_kernel
def _draw_scaled(sampler: Sampler, numbers: Floats, factors: Floats, sizes: Ints) -> None:
    for row in range(len(sizes)):
        if numbers[row] < factors[row]:
            sizes[row] = _size_at(sampler, 0, numbers[row] / factors[row])


@lru_cache(maxsize=256)
def _inverse_tail(model: Model) -> Sampler:
    sizes = np.append(0, model.knots())
    tails = np.minimum.accumulate(model.tail(sizes))
    cells = np.arange(_GUIDE_CELLS + 1) / _GUIDE_CELLS
    return Sampler(sizes, tails, np.maximum(np.searchsorted(-tails, -cells[None]) - 1, 0))


@lean_kernel
def _draw_rows(sampler: Sampler, keys: Keys, first: int, rows: Ints, pool: int) -> None:
    for row in range(len(rows)):
        for stream in range(len(keys)):
            rows[row, stream, pool] = draw(sampler, 0, keys[stream], first + row)


@lean_kernel
def remains(key: np.uint64, stay: float, period: int) -> bool:
    """Return whether what was left before `period` is still there in it.

    It is with the chance `stay`. Like a draw, that is a hash of the stream and the period, so
    nothing that was sent enters. Pools are empty before period 0.
    """
    return uniform_at(key ^ _STAY_STREAM, period) < stay


@lean_kernel
def add_waiting(drawn: Ints, left: Ints, keys: Keys, stays: Floats, period: int) -> None:
    """Add to a period's draws, as [stream, pool], what remains of the shares `left` before it."""
    for stream in range(drawn.shape[0]):
        for pool in range(drawn.shape[1]):
            if left[stream, pool] and remains(keys[pool, stream], stays[pool], period):
                drawn[stream, pool] += left[stream, pool]


@lean_kernel
def accumulated(
    sampler: Sampler, model: int, key: np.uint64, stay: float, past: int, enough: int
) -> int:
    """Return the shares that build up in a pool from which nobody has taken for long.

    The pool must be able to draw. Each `past`, from 0, is independent of the others and of the
    periods from 0 on. Counting stops at `enough`.
    """
    if stay == 1:
        return enough
    shares, last = 0, -1 - past * _LONG
    for period in range(last, last - _LONG, -1):
        shares += draw(sampler, model, key, period)
        if shares >= enough or not remains(key, stay, period):
            break
    return shares


@lean_kernel
def _last_emptied(key: np.uint64, stay: float, after: int, period: int) -> int:
    """Return the last period up to `period` into which nothing remained, or else `after`."""
    while stay < 1 and period > after:
        if not remains(key, stay, period):
            return period
        period -= 1
    return after


class Liquidity:
    """The pools as children meet them one at a time: those of one period share what it holds."""

    def __init__(self, pools: PoolSet, seed: int) -> None:
        self._pools, self._names, self._seed = pools, pools.names, seed
        self._lots, self._smallest = pools.rules.lot.tolist(), pools.rules.smallest.tolist()
        self._stays = pools.stays.tolist()
        self._blocks: dict[tuple[int, str, str], tuple[int, list[int]]] = {}
        self._left: dict[tuple[int, str, str], tuple[int, int]] = {}
        self._selections: dict[tuple[str, str], Mapping[int, AdverseSelection]] = {}

    def select_adversely(
        self, instrument: str, side: str, selections: Mapping[int, AdverseSelection]
    ) -> None:
        """Give the draws of these pools adverse selection, before any is met."""
        self._selections[instrument, side] = selections

    def hidden(self, pool: int, instrument: str, side: str, period: int) -> int:
        """Return the size that a pool draws for a period, without the shares that wait."""
        block, offset = divmod(period, _BLOCK)
        drawn, sizes = self._blocks.get((pool, instrument, side), (None, []))
        if drawn != block:
            first = block * _BLOCK
            sizes = self._draws(pool, instrument, side, first, first + _BLOCK).tolist()
            self._blocks[pool, instrument, side] = block, sizes
        return sizes[offset]

    def offer(self, pool: int, instrument: str, side: str, period: int, sent: int) -> int:
        """Return what a child would fill from what is left in the period."""
        met_in, left = self._left.get((pool, instrument, side), (None, 0))
        if met_in != period:
            left = self.hidden(pool, instrument, side, period)
            if self._stays[pool]:
                left += self._waiting(pool, instrument, side, period)
            self._left[pool, instrument, side] = period, left
        if not left:  # the usual case
            return 0
        return rounded_down(min(sent, left), self._lots[pool], self._smallest[pool])

    def take(self, pool: int, instrument: str, side: str, period: int, sent: int) -> int:
        """Fill a child. Periods come in time order."""
        if filled := self.offer(pool, instrument, side, period, sent):
            left = self._left[pool, instrument, side][1]
            self._left[pool, instrument, side] = period, left - filled
        return filled

    def _waiting(self, pool: int, instrument: str, side: str, period: int) -> int:
        """Return the shares that wait into `period`. Only those since the last emptying count."""
        met_in, left = self._left.get((pool, instrument, side), (-1, 0))
        key = stream_key(self._seed, self._names[pool], instrument, side)
        emptied = _last_emptied(key, self._stays[pool], met_in, period)
        first, shares = (emptied, 0) if emptied > met_in else (met_in + 1, left)
        at_hand = max(first, period - period % _BLOCK)  # `hidden` has drawn the period's block
        for start in range(first, at_hand, _IDLE_BLOCK):
            stop = min(start + _IDLE_BLOCK, at_hand)
            shares += int(self._draws(pool, instrument, side, start, stop).sum())
        return shares + sum(self.hidden(pool, instrument, side, t) for t in range(at_hand, period))

    def _draws(self, pool: int, instrument: str, side: str, start: int, stop: int) -> Ints:
        """Return one stream's hidden sizes in a run of periods, under any adverse selection."""
        key = stream_key(self._seed, self._names[pool], instrument, side)
        numbers = uniforms(key, start, stop - start)
        selection = self._selections.get((instrument, side), {}).get(pool)
        factors = selection.at(np.arange(start, stop)) if selection else np.ones(stop - start)
        sizes = np.zeros(stop - start, dtype=np.int64)
        for sampler, _, rows in _stretches(self._pools.pools[pool], start, stop):
            _draw_scaled(sampler, numbers[rows], factors[rows], sizes[rows])
        return sizes
