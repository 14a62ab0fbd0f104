"""What routing needs from the framework, and how much of a parent the account allows."""

from collections.abc import Collection, Iterable
from decimal import Decimal
from typing import NamedTuple, Protocol

from darkpool_router.arrays import Floats, Ints
from darkpool_router.routing.orders import BBO, Child, Kind, Parent
from darkpool_router.units import MINUTE

SHORT_BAR = 5 * MINUTE  # a longer one is too late to give the midpoint, or the volume for pov
Claims = Iterable[tuple[Parent, int]]


class Capacity(NamedTuple):
    """The most increments that the account lets a parent trade, and what sets that bound."""

    units: int
    reason: str
    trims: bool = False  # a larger parent trades up to the bound, and is not denied


class Volume(NamedTuple):
    """The quantities that trades, or bars as they ended, reported at some times in order."""

    times: Ints
    sizes: Floats
    are_bars: bool = False


class MarketData(Protocol):
    """The lit market of each parent's instrument."""

    def bbo(self, parent: Parent, before: int | None = None) -> BBO | None:
        """Return the instrument's latest lit prices however old, or the last `before` a time."""

    def midpoint_at(self, parent: Parent, time: int) -> float:
        """Return the midpoint at a time just past, or NaN if the price was stale or one-sided."""

    def volume(self, parent: Parent, after: int) -> Volume | None:
        """Return what was reported after a time and until now, or None if nothing ever was."""

    def has_depth(self, parent: Parent) -> bool:
        """Return whether the parent's lit venue keeps more than the top of the book."""


class Broker(Protocol):
    """The accounts, strategies and orders of the framework."""

    def watch(self, parent: Parent) -> None:
        """See that `Timers.release` is called at the instrument's next price."""

    def capacity(
        self, parent: Parent, price: Decimal, kind: Kind, claims: Claims, coming: Claims = ()
    ) -> Capacity | None:
        """Return the account's bound on the parent, if there is any.

        Others' `claims` on the same cash or shares are met first. The cash and shares that
        `coming` will bring count as if they were there.
        """

    def note_unfilled(self, parent: Parent) -> None:
        """Give a parent that ends with shares left their `unfilled_impact`, if there is a model."""

    def is_abandoned(self, parent: Parent) -> bool:
        """Return whether the parent's strategy has stopped."""

    def send(self, child: Child) -> None:
        """Send a child. Its fills and its close are reported, perhaps before this returns."""

    def conclude(self, parent: Parent) -> None:
        """Close the parent's order and tell its strategy how it ended."""


class Allowance(NamedTuple):
    """The increments that may be traded now. At 0, a `reason` ends the parent, and none waits."""

    units: int
    reason: str = ""


class BuyingPower:
    """How much of a parent the account allows. `parents` are all that are open, oldest first.

    A plain order would have filled before the next was sent. So a parent waits for the cash or the
    shares that an earlier one is still bringing in.
    """

    def __init__(self, broker: Broker, parents: Collection[Parent]) -> None:
        self._broker, self._parents = broker, parents

    def at_first(self, parent: Parent, price: Decimal) -> Allowance:
        """Allow nothing to a parent that will not fit once those before it are done."""
        earlier = self.earlier
        final = self._broker.capacity(parent, price, Kind.CHECK, earlier(parent), earlier(parent))
        if final is None:
            return Allowance(parent.units)
        if final.units < (1 if final.trims else parent.units):
            return Allowance(0, final.reason)
        now = self._broker.capacity(parent, price, Kind.CHECK, ()) or final
        return Allowance(max(min(parent.units, now.units), 0))

    def now(self, parent: Parent, price: Decimal, kind: Kind) -> Allowance:
        """Return what may be sent. A sweep waits until no more funds are coming."""
        in_flight = ((other, other.in_flight) for other in self._parents if other.batch)
        capacity = self._broker.capacity(parent, price, kind, in_flight)
        if capacity is None or capacity.units >= parent.leftover:
            return Allowance(parent.leftover)
        least = 1 if capacity.trims else parent.spec.least(price)
        alone = self._broker.capacity(parent, price, kind, ()) or capacity
        hoped = self._broker.capacity(parent, price, kind, (), self.earlier(parent)) or capacity
        if capacity.units >= least and not (kind is Kind.SWEEP and hoped.units > alone.units):
            return Allowance(capacity.units)
        return Allowance(0, "" if hoped.units >= least else capacity.reason)

    def earlier(self, parent: Parent) -> Claims:
        """Yield the working parents before this one, with their leftovers."""
        for other in self._parents:
            if other is parent:
                return
            if other.working:
                yield other, other.leftover
