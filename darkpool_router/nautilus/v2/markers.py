"""The small resting order that makes a working parent count as open. It never trades."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal

from nautilus_trader.model import ClientOrderId, Price

from darkpool_router.nautilus.framework import Algorithm, Order, enums
from darkpool_router.routing.orders import BBO, Parent

_TRIES = 2  # a sale's marker can be refused until the shares are there


class Markers:
    """Each parent's marker, from when it is made until it has closed."""

    def __init__(self, router: Algorithm) -> None:
        self._router, self._cache = router, router.cache
        self._orders: dict[Parent, Order] = {}
        self._unwanted: dict[Parent, None] = {}
        self._refusals: Counter[Parent] = Counter()
        self.parents: dict[ClientOrderId, Parent] = {}

    def __contains__(self, parent: Parent) -> bool:
        return parent in self._orders

    def lacks(self, parent: Parent) -> bool:
        """Return whether a parent should be given a marker."""
        return parent.working and parent not in self._orders and self._refusals[parent] < _TRIES

    def make(self, parent: Parent, bbo: BBO | None) -> Order:
        order = self._orders[parent] = self.spawn(parent, bbo, enums.TimeInForce.GTC)
        self.parents[order.client_order_id] = parent
        return order

    def spawn(self, parent: Parent, bbo: BBO | None, time_in_force: enums.TimeInForce) -> Order:
        """Return a marker's order. It is not reduce-only, or the venue would resize it."""
        submission = parent.submission
        units, price = _size_and_price(parent, bbo and (bbo.bid or bbo.ask))
        return self._router.spawn_limit(
            submission.order,
            submission.quantity(units),
            Price.from_decimal_dp(price, submission.instrument.price_precision),
            time_in_force,
            tags=["DARKPOOL_MARKER", *(submission.order.tags or ())],
            reduce_primary=False,
        )

    def forget(self, order_id: ClientOrderId, was_refused: bool = False) -> None:
        """Note that a marker has closed, or will not be sent."""
        parent = self.parents.pop(order_id)
        del self._orders[parent]
        self._unwanted.pop(parent, None)
        if not parent.working:
            self._refusals.pop(parent, None)
        elif was_refused:
            self._refusals[parent] += 1

    def withdraw(self, parent: Parent) -> None:
        """Have a parent do without a marker from now on."""
        if parent in self._orders:
            self._unwanted[parent], self._refusals[parent] = None, _TRIES

    def is_wanted(self, parent: Parent) -> bool:
        return parent.working and parent not in self._unwanted

    def to_cancel(self, in_flight_too: bool) -> Iterator[Order]:
        """Yield the withdrawn markers that are resting. A cancel could overtake one in flight."""
        for parent in list(self._unwanted):
            order = parent in self._orders and self._current(parent)
            status = order and order.status
            if status == enums.OrderStatus.ACCEPTED or (
                in_flight_too and status == enums.OrderStatus.SUBMITTED
            ):
                yield order

    def locked(self, parents: Iterable[Parent]) -> dict[str, Decimal]:
        """Return, by currency, the funds that these parents' markers lock in a cash account."""
        amounts: defaultdict[str, Decimal] = defaultdict(Decimal)
        for parent in parents:
            if (order := self._orders.get(parent)) and self._cache.is_order_open(
                order.client_order_id
            ):
                amount, base = order.quantity.as_decimal(), None
                if parent.side == "buy":
                    amount *= order.price.as_decimal() * parent.spec.multiplier
                else:
                    base = getattr(parent.submission.instrument, "base_currency", None)
                amounts[base.code if base else parent.spec.currency] += amount
        return amounts

    def _current(self, parent: Parent) -> Order | None:
        return self._cache.order(self._orders[parent].client_order_id)


def _size_and_price(parent: Parent, market: Decimal | None) -> tuple[int, Decimal]:
    """Return the smallest order that the instrument takes, far from the market where it can be."""
    spec, instrument = parent.spec, parent.submission.instrument
    tick = instrument.price_increment.as_decimal()
    price = tick
    if market and parent.side == "sell":
        price = 2 * market
    elif market and spec.min_notional:
        price = market / 2
    if instrument.min_price is not None:
        price = max(price, instrument.min_price.as_decimal())
    units = min(spec.least(price), spec.max_units)
    value = units * spec.unit_value(Decimal(1))
    ticks = max(price // tick, math.ceil(spec.min_notional / value / tick), 1)
    if spec.max_notional is not None:
        ticks = min(ticks, spec.max_notional / value // tick)
    if instrument.max_price is not None:
        ticks = min(ticks, instrument.max_price.as_decimal() // tick)
    return units, max(ticks, 1) * tick
