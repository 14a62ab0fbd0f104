"""Spend few of the rate limit's slots, which the router shares with the strategies.

An order list takes one slot whatever its length, so orders wait here and leave in lists. The
limit cannot be read, and is taken to be the default, 100 a second.
"""

from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from enum import IntEnum

from nautilus_trader.model import PositionId

from darkpool_router.nautilus.framework import Order
from darkpool_router.nautilus.submissions import position_key
from darkpool_router.routing.orders import Child, Kind, Parent
from darkpool_router.units import SECOND

# Once a second has had this many slots, the next are spaced. No second has more than twice as many.
_BURST = 25
_SPACING = SECOND // _BURST


class Company(IntEnum):
    """What a parent's orders share a list with. One denial denies a whole list."""

    OTHER_PARENTS = 0
    EACH_OTHER = 1
    NOTHING = 2


@dataclass(eq=False, slots=True)
class Entry:
    """An order that is to be sent: a child's, or else a marker."""

    order: Order
    parent: Parent
    child: Child | None = None

    @property
    def is_check(self) -> bool:
        return self.child is not None and self.child.kind is Kind.CHECK


class Outbox:
    """Orders in the order in which they were made, and the slots taken in the last second."""

    def __init__(self, is_cash: Callable[[Parent], bool]) -> None:
        self._is_cash, self.has_rate_limit = is_cash, True
        self._waiting: list[tuple[Hashable, Entry]] = []
        self._slots: deque[int] = deque(maxlen=_BURST)
        self._company: dict[Parent, Company] = {}
        self._positions: dict[Parent, PositionId | None] = {}

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def admit(self, parent: Parent) -> None:
        """Note the position that a new parent names, unless it is the netted one."""
        submission = parent.submission
        if submission.position_key != position_key(submission.order, None):
            self._positions[parent] = submission.position_id

    def dismiss(self, parent: Parent) -> None:
        self._company.pop(parent, None)
        self._positions.pop(parent, None)

    def position_id(self, parent: Parent) -> PositionId | None:
        """Return the position ID for a list that holds this parent's orders."""
        return self._positions.get(parent)

    def restrict(self, parent: Parent, company: Company) -> None:
        self._company[parent] = max(company, self._company.get(parent, company))

    def add(self, entry: Entry) -> None:
        self._waiting.append((self._key(entry), entry))

    def drop_ended(self) -> list[Entry]:
        """Take out the orders of the parents that have ended."""
        ended = [entry for _, entry in self._waiting if not entry.parent.working]
        if ended:
            self._waiting = [pair for pair in self._waiting if pair[1].parent.working]
        return ended

    def next_slot(self, now: int) -> int:
        """Return the earliest time at which anything may be sent."""
        if len(self._slots) < _BURST or not self.has_rate_limit:
            return now
        return max(now, min(self._slots[0] + SECOND, self._slots[-1] + _SPACING))

    def slots_at(self, now: int) -> int:
        return self._slots.count(now)

    def take(self, now: int) -> list[Entry]:
        """Take a slot, and out the first order with those that can share its list.

        Checks go first, before children spend the cash that they were sized for. No order passes
        another for the same liquidity.
        """
        self._slots.append(now)
        first = next((key for key, each in self._waiting if each.is_check), self._waiting[0][0])
        taken, kept, passed = [], [], set()
        for key, entry in self._waiting:
            liquidity = entry.parent.spec.symbol, entry.parent.side
            if key == first and (entry.is_check or liquidity not in passed):
                taken.append(entry)
            else:
                kept.append((key, entry))
                if entry.child is not None:
                    passed.add(liquidity)
        self._waiting = kept
        return taken

    def _key(self, entry: Entry) -> Hashable:
        """Return what the orders of one list must have in common.

        The risk engine holds a whole list to its first instrument's limits and price. An order
        that breaks a limit of its own goes alone, since the rest would never be answered.
        """
        parent, spec, child = entry.parent, entry.parent.spec, entry.child
        instrument = parent.submission.instrument
        company = self._company.get(parent, Company.OTHER_PARENTS)
        is_odd = child is not None and not spec.min_units <= child.units <= spec.max_units
        is_unpriced = parent.limit is not None and parent.limit <= 0
        if company is Company.NOTHING or entry.is_check or is_odd or is_unpriced:
            return entry
        if company is Company.EACH_OTHER or parent in self._positions:
            return parent
        has_base = getattr(instrument, "base_currency", None) is not None
        if spec.min_notional or spec.max_notional or (has_base and self._is_cash(parent)):
            return parent.strategy, spec.symbol
        sizes = spec.increment, spec.multiplier, spec.min_units, spec.max_units
        kind = type(instrument).__name__
        return parent.strategy, instrument.id.venue, kind, spec.currency, sizes
