"""What a run's parents and children did, and the midpoints after their fills."""

import heapq
import math
from array import array
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from darkpool_router.arrays import Floats, Ints
from darkpool_router.routing.broker import MarketData
from darkpool_router.routing.orders import Child, Parent
from darkpool_router.units import SECOND

# The cache remembers this long, so that most markouts need no step of their own.
_SLACK = 5 * SECOND
Reader = Callable[[float], None]
MARKOUT_SECS = (1, 10, 60)
_LATER = {f"midpoint_{secs}s": secs * SECOND for secs in MARKOUT_SECS}
_UNKNOWN = (math.nan,) * len(_LATER)


class MarkoutSampler:
    """Hands each reader its midpoint, or NaN if the price was stale or one-sided."""

    def __init__(self, market: MarketData, remind: Callable[[int | None], None]) -> None:
        self._market, self._set_reminder = market, remind
        self._times: list[tuple[int, str]] = []
        self._readers: dict[tuple[int, str], tuple[Parent, list[Reader]]] = {}

    def ask(self, parent: Parent, time: int, reader: Reader) -> None:
        """Have `reader` called with the midpoint of the parent's instrument at a later time."""
        key = time, parent.spec.symbol
        if key not in self._readers:
            self._readers[key] = parent, []
            heapq.heappush(self._times, key)
            if self._times[0] is key:
                self._remind()
        self._readers[key][1].append(reader)

    def read(self, now: int) -> None:
        """Serve the readers whose time has come."""
        if not self._times or self._times[0][0] > now:
            return
        while self._times and self._times[0][0] <= now:
            time, _ = key = heapq.heappop(self._times)
            parent, readers = self._readers.pop(key)
            midpoint = self._market.midpoint_at(parent, time)
            for reader in readers:
                reader(midpoint)
        self._remind()

    def _remind(self) -> None:
        if not self._times:
            self._set_reminder(None)
            return
        first = self._times[0]
        has_history = not self._market.has_depth(self._readers[first][0])
        self._set_reminder(first[0] + _SLACK * has_history)


class Records:
    """A growing table of numbers, which takes eight bytes a cell."""

    def __init__(self, whole: Sequence[str], real: Sequence[str]) -> None:
        self._names = whole, real
        self._whole, self._real = array("q"), array("d")

    def add(self, whole: list[int], real: list[float]) -> None:
        """Add one or more rows, end to end."""
        self._whole.fromlist(whole)
        self._real.fromlist(real)

    def setter(self, name: str) -> Callable[[float], None]:
        """Return what sets a real column of the last row, later."""
        real = self._names[1]
        return partial(self._real.__setitem__, len(self._real) - len(real) + real.index(name))

    def columns(self) -> dict[str, Ints | Floats]:
        """Return a copy of each column, by its name."""
        return {
            name: column
            for names, cells in zip(self._names, (self._whole, self._real), strict=True)
            for name, column in zip(names, np.array(cells).reshape(-1, len(names)).T, strict=True)
        }


class Journal:
    """A run's records in the order in which they were made. They name a parent by its number."""

    def __init__(self, markouts: MarkoutSampler) -> None:
        self._markouts = markouts
        self.parents: list[Parent] = []
        self.children = Records(
            ("parent", "time", "sent_time", "round", "pool"),
            ("sent", "filled", "price", "fee", "midpoint"),
        )
        self.fills = Records(("parent", "time", "pool"), ("filled", "midpoint", "spread", *_LATER))
        self.refusals: Counter[str] = Counter()

    def add_orders(self, parent: Parent, orders: Sequence[Child]) -> None:
        """Record what the pools did with orders that were sent together."""
        for order in orders:
            if order.refusal:
                self.refusals[order.refusal.reason] += 1
            elif order.fills.units and order.answered is not None and order.midpoint is not None:
                sizes = parent.spec.amount(order.fills.units), float(order.midpoint)
                self.fills.add(
                    [parent.number, order.answered, order.pool], [*sizes, parent.spread, *_UNKNOWN]
                )
                for name, wait in _LATER.items():
                    self._markouts.ask(parent, order.answered + wait, self.fills.setter(name))
        self.note_half_life(parent, max(each.answered or 0 for each in orders), parent.rounds + 1)

    @staticmethod
    def note_half_life(parent: Parent, time: int, round_: int) -> None:
        """Record a parent's half-life if its dark fills have just come to exceed half of it."""
        if parent.half_life is None and 2 * parent.dark.units > parent.units:
            parent.half_life = round_, time - parent.start

    def add_round(self, parent: Parent, children: Sequence[Child], rested: bool) -> list[Child]:
        """Record a round, and return its children that a pool answered."""
        number, amount = parent.rounds + 1, parent.spec.amount
        answered = [c for c in children if c.answered is not None and c.midpoint is not None]
        if not answered:
            return answered
        whole, real, midpoints = list[Any](), list[float](), dict[int, float]()
        for child in answered:
            fills, sent_time = child.fills, child.sent_at if rested else child.answered
            if (midpoint := midpoints.get(id(child.midpoint))) is None:  # most share one, unhashed
                midpoint = midpoints[id(child.midpoint)] = float(child.midpoint or 0)
            whole += parent.number, child.answered, sent_time, number, child.pool
            if fills.units:
                price, fee = fills.price or 0.0, float(fills.fees)
                real += amount(child.units), amount(fills.units), price, fee, midpoint
            else:
                real += amount(child.units), 0.0, math.nan, 0.0, midpoint
        self.children.add(whole, real)
        parent.rounds, parent.last_round = number, sent_time
        if number == 1:
            parent.first_round_units = parent.dark.units
        return answered
