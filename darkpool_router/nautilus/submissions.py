"""A strategy's orders: which become parents, and what the others mean for those."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from nautilus_trader.model import InstrumentId, PositionId, Quantity

from darkpool_router.errors import InputError
from darkpool_router.limits import MAX_SHARES
from darkpool_router.nautilus.config import Settings
from darkpool_router.nautilus.framework import Cache, Instrument, Order, enums
from darkpool_router.routing.orders import InstrumentSpec, Parent

_WORKABLE = (enums.TimeInForce.GTC, enums.TimeInForce.GTD, enums.TimeInForce.DAY)
_AUCTIONS = (enums.TimeInForce.AT_THE_OPEN, enums.TimeInForce.AT_THE_CLOSE)
_REFUSED = (enums.OrderStatus.DENIED, enums.OrderStatus.REJECTED)
_EXPIRING = ("FUTURE", "FUTURES_SPREAD", "OPTION", "OPTION_SPREAD")


@dataclass(slots=True)
class Submission:
    """The framework's objects behind a parent."""

    order: Order
    instrument: Instrument
    position_id: PositionId | None
    only_reduces: bool = False

    @property
    def position_key(self) -> PositionId:
        """The ID of the position that its fills go to."""
        return position_key(self.order, self.position_id)

    def quantity(self, units: int) -> Quantity:
        increment = self.instrument.size_increment
        return Quantity.from_raw(units * increment.raw, increment.precision)


def position_key(order: Order, position_id: PositionId | None) -> PositionId:
    """Return the ID of an order's position: the one that it was given, or else the netted one."""
    return position_id or PositionId(f"{order.instrument_id}-{order.strategy_id}")


def net_position(cache: Cache, position_id: PositionId | None) -> Decimal:
    """Return a position's quantity, which is negative if it is short."""
    if position_id is None or (position := cache.position(position_id)) is None:
        return Decimal(0)
    quantity: Decimal = position.quantity.as_decimal()
    return -quantity if position.side == enums.PositionSide.SHORT else quantity


def symbols(instrument_ids: list[InstrumentId]) -> dict[InstrumentId, str]:
    """Name each instrument by its symbol, with the venue only where two share a symbol."""
    uses = Counter(str(each.symbol) for each in instrument_ids)
    return {
        each: str(each if uses[str(each.symbol)] > 1 else each.symbol) for each in instrument_ids
    }


def stocks(instruments: list[Instrument]) -> dict[InstrumentId, str]:
    """Name what each instrument trades. Listings that differ only in their venue get one name."""
    terms = {(str(i.id.symbol), type(i), i.quote_currency.code) for i in instruments}
    kinds = Counter(symbol for symbol, _, _ in terms)
    return {i.id: str(i.id if kinds[str(i.id.symbol)] > 1 else i.id.symbol) for i in instruments}


def make_spec(
    instrument: Instrument, symbol: str, settings: Settings, is_us_stock: bool
) -> InstrumentSpec:
    increment = instrument.size_increment.as_decimal()
    size = settings.of(settings.share_sizes, symbol) or increment
    share = size / increment
    if share % 1:
        raise InputError(
            f"share_size {size} is not a multiple of {symbol}'s size increment, {increment}"
        )
    currency, multiplier = instrument.quote_currency.code, instrument.multiplier.as_decimal()
    limits: dict[str, Any] = {"is_us_stock": is_us_stock}
    for name, rounding in (("min", math.ceil), ("max", math.floor)):
        if (
            quantity := getattr(instrument, f"{name}_quantity")
        ) is not None and quantity.as_decimal():
            limits[f"{name}_units"] = max(rounding(quantity.as_decimal() / increment), 1)
        money = getattr(instrument, f"{name}_notional", None)
        if money is not None and money.currency.code == currency and money.as_decimal():
            limits[f"{name}_notional"] = money.as_decimal()
    tick, fee = instrument.price_increment.as_decimal(), getattr(instrument, "taker_fee", None)
    lit = {"tick": tick, "taker_fee": Decimal(fee or 0), "lit_fee": settings.lit_fee}
    return InstrumentSpec(symbol, currency, increment, int(share), multiplier, **limits, **lit)


def make_parent(
    submission: Submission, spec: InstrumentSpec, settings: Settings, now: int
) -> tuple[Parent, str]:
    """Return the parent for an order, and the reason to deny it, which is empty if none."""
    order = submission.order
    units: Decimal = order.quantity.as_decimal() / spec.increment
    side = "buy" if order.side == enums.OrderSide.BUY else "sell"
    ids = str(order.client_order_id), str(order.strategy_id)
    parent = Parent(*ids, spec, side, int(units), now, settings.params, submission=submission)
    parent.collects_fills = settings.fills_on_parent
    if reason := _unsupported(order, submission.instrument, settings.fills_on_parent):
        return parent, reason
    if units % 1:
        return parent, f"its quantity is not a multiple of the size increment, {spec.increment}"
    if units > MAX_SHARES * spec.share:
        return parent, f"it is more than {MAX_SHARES:,} pool shares: raise the config's share_size"
    if order.order_type == enums.OrderType.LIMIT:
        parent.limit, parent.expiry = order.price.as_decimal(), order.expire_time_ns or None
        if parent.limit % submission.instrument.price_increment.as_decimal():
            return parent, "its limit price is not on a tick"
    if (instrument := submission.instrument).instrument_class.name in _EXPIRING:
        if not instrument.activation_ns <= now < instrument.expiration_ns:
            return parent, f"the contract {instrument.id} has expired, or is not active yet"
        parent.expiry = min(parent.expiry or instrument.expiration_ns, instrument.expiration_ns)
    try:
        if order.exec_algorithm_params:
            names = settings.pools_of(spec.symbol).names
            parent.params = settings.params.amended(order.exec_algorithm_params, names)
            settings.policy.check_objective(parent.params.objective)
    except InputError as error:
        return parent, str(error)
    parent.params = parent.params.in_effect()
    return parent, ""


def _unsupported(order: Order, instrument: Instrument, fills_on_parent: bool) -> str:
    is_limit = order.order_type == enums.OrderType.LIMIT
    if not fills_on_parent and (order.order_list_id is not None or order.linked_order_ids):
        return (
            'brackets and order lists can be routed only with fills_on="parent", on '
            "NautilusTrader 1.x: otherwise submit the entry alone"
        )
    if order.linked_order_ids and order.contingency_type != enums.ContingencyType.OTO:
        return "an order that another cancels or updates (OCO, OUO) cannot be routed"
    if not is_limit and order.order_type != enums.OrderType.MARKET:
        return "only market and limit orders can be routed: give a stop an emulation_trigger"
    if order.is_quote_quantity:
        return "a quantity in the quote currency cannot be routed: size it in the base asset"
    if instrument.is_inverse:
        return "inverse instruments cannot be routed"
    if order.time_in_force in _AUCTIONS:
        return "an auction order cannot be routed"
    if is_limit and order.time_in_force not in _WORKABLE:
        return "an IOC or FOK limit order cannot be worked over time: use GTC, GTD or DAY"
    if is_limit and order.is_post_only:
        return "a post-only order cannot be routed: dark fills and the sweep take liquidity"
    return ""


def flattened_by(order: Order, cache: Cache, parents: Collection[Parent]) -> list[Parent]:
    """Return the parents that a market order stops, because it is meant to close their position.

    That is one for the position as it stands, as `close_position` sends, or for all that the
    position would be with the parents filled.
    """
    position_id = cache.position_id(order.client_order_id)
    if order.order_type != enums.OrderType.MARKET or not (order.is_reduce_only or position_id):
        return []
    key = position_key(order, position_id)
    own = [p for p in entries(key, parents) if p.order_id != str(order.client_order_id)]
    held = net_position(cache, key)
    coming = sum(p.leftover * p.spec.increment * p.sign for p in own)
    size, sign = order.quantity.as_decimal(), 1 if order.side == enums.OrderSide.SELL else -1
    closes_all = 0 < sign * (held + coming) <= size and order.is_reduce_only
    return own if closes_all or sign * held == size else []


def entries(position_id: PositionId, parents: Collection[Parent]) -> Iterator[Parent]:
    """Yield the working parents that could open a position again once it is flat."""
    for parent in parents:
        submission = parent.submission
        if (
            parent.working
            and not submission.order.is_reduce_only
            and submission.position_key == position_id
        ):
            yield parent


class StrategyDiagnostics:
    """Counts what a strategy does when it takes an order for filled that is still being worked."""

    def __init__(self, parents: Collection[Parent]) -> None:
        self._parents = parents
        self.piled_up = 0
        self.cut: set[str] = set()
        self.misstated: set[Parent] = set()  # whose open orders did not add up to their leftover

    def on_parent(self, order: Order) -> None:
        """Count a new parent that joins a working one on the same side."""
        aim = order.strategy_id, order.instrument_id, order.side
        self.piled_up += any(
            (other.strategy_id, other.instrument_id, other.side) == aim
            for other in (p.submission.order for p in self._parents if p.working)
            if other.client_order_id != order.client_order_id
        )

    def on_market_order(self, order: Order, cache: Cache) -> None:
        """Note a lit order that the venue will cut, as it is to reduce more than there is yet."""
        if (
            order.is_reduce_only
            and order.exec_algorithm_id is None
            and order.order_type == enums.OrderType.MARKET
        ):
            key = position_key(order, cache.position_id(order.client_order_id))
            is_short = 0 < abs(net_position(cache, key)) < order.quantity.as_decimal()
            if is_short and any(entries(key, self._parents)):
                self.cut.add(str(order.client_order_id))


def refused_beside(parents: Collection[Parent], lit: list[Order]) -> Counter[str]:
    """Count, by reason, the lit orders refused while a parent of their strategy was working."""
    lives = defaultdict(list)
    for parent in parents:
        if parent.status != "denied":
            lives[parent.strategy].append((parent.start, parent.end or math.inf))
    return Counter(
        order.last_event.reason
        for order in lit
        if order.status in _REFUSED
        and any(start <= order.ts_last <= end for start, end in lives[str(order.strategy_id)])
    )
