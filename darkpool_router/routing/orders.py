"""The state of a parent and of its children.

Quantities are whole numbers of the instrument's size increment, so that sums are exact.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass, field
from decimal import Decimal
from enum import Enum, StrEnum, auto
from typing import Any, NamedTuple

from darkpool_router.pools.impact import ImpactCost
from darkpool_router.pools.matching import Hindsight
from darkpool_router.routing.params import AlgoParams
from darkpool_router.units import NIGHT

_ZERO, _ONE = Decimal(0), Decimal(1)
LIT = -1  # in the place of a pool's number
_NO_IMPACT = ImpactCost()
_PRICE_MARGIN = Decimal("1.02")  # an order's notional is checked at a later price


class BBO(NamedTuple):
    """The best bid and offer as of `time`. A side that is not quoted is None.

    `source` is "quotes", or "bars" or "trades" where one last price stands for both sides.
    """

    time: int
    bid: Decimal | None
    ask: Decimal | None
    bid_size: float = math.inf
    ask_size: float = math.inf
    source: str = "quotes"

    def midpoint(self) -> Decimal | None:
        """Return the price of a dark fill, or None if the quote is one-sided, locked or crossed."""
        is_locked = self.bid and self.ask and self.bid >= self.ask and self.source == "quotes"
        return None if is_locked else self.middle

    @property
    def middle(self) -> Decimal | None:
        """The mean of the two sides, even if they are locked or crossed."""
        return None if self.bid is None or self.ask is None else (self.bid + self.ask) / 2

    def far(self, side: str) -> Decimal | None:
        """Return the price of crossing the spread, or None if it is missing or crossed."""
        if self.bid is not None and self.ask is not None and self.bid > self.ask:
            return None
        return self.ask if side == "buy" else self.bid

    def far_size(self, side: str) -> float:
        """Return the quantity shown at the price of crossing the spread."""
        return self.ask_size if side == "buy" else self.bid_size


@dataclass(frozen=True, slots=True)
class InstrumentSpec:
    """What routing needs to know of an instrument. A pool's share is `share` increments."""

    symbol: str
    currency: str
    increment: Decimal
    share: int
    multiplier: Decimal
    min_units: int = 1
    max_units: int = sys.maxsize
    min_notional: Decimal = _ZERO
    max_notional: Decimal | None = None
    tick: Decimal = _ZERO
    taker_fee: Decimal = _ZERO  # a fraction of the value
    lit_fee: Decimal = _ZERO  # for each increment that is filled lit, beside the venue's fee
    is_us_stock: bool = False  # so that its schedules keep to New York's calendar

    @property
    def has_limits(self) -> bool:
        """Whether the instrument bounds the size of an order."""
        by_size = self.min_units > 1 or self.max_units < sys.maxsize
        return by_size or bool(self.min_notional or self.max_notional)

    def least(self, price: Decimal) -> int:
        """Return the increments in the smallest order that the instrument takes."""
        by_value = self.min_notional and self.min_notional * _PRICE_MARGIN / self.unit_value(price)
        return max(self.min_units, math.ceil(by_value))

    def most(self, price: Decimal) -> int:
        """Return the increments in the largest order that the instrument takes."""
        if self.max_notional is None:
            return self.max_units
        by_value = int(self.max_notional / _PRICE_MARGIN / self.unit_value(price))
        return min(self.max_units, max(by_value, 1))

    def unit_value(self, price: Decimal) -> Decimal:
        """Return what one increment costs at a price."""
        return price * self.increment * self.multiplier

    def amount(self, units: int) -> float:
        """Return a number of increments as a quantity of the instrument."""
        return float(units if self.increment == _ONE else units * self.increment)


class Fill(NamedTuple):
    """One fill that the venue reported. Its price is before impact."""

    time: int
    units: int
    price: Decimal
    midpoint: Decimal
    fee: Decimal
    impact: ImpactCost = _NO_IMPACT


@dataclass(slots=True)
class Fills:
    """Running totals: increments filled, the sum of increments times price, fees and impact."""

    units: int = 0
    value: Decimal = _ZERO
    fees: Decimal = _ZERO
    at_midpoint: Decimal = _ZERO  # the value, had each fill been at its midpoint
    impact: float = 0.0
    impact_at_full_leakage: float = 0.0

    def add(self, fill: Fill) -> None:
        self.units += fill.units
        self.value += fill.units * fill.price
        self.fees += fill.fee
        self.at_midpoint += fill.units * fill.midpoint
        self.impact += fill.impact.charged
        self.impact_at_full_leakage += fill.impact.at_full_leakage

    def __add__(self, other: Fills) -> Fills:
        return Fills(*(getattr(self, name) + getattr(other, name) for name in self.__slots__))

    @property
    def price(self) -> float | None:
        """The average price, or None if nothing was filled."""
        return float(self.value / self.units) if self.units else None


class EndReason(StrEnum):
    """Why the router ended a parent early. A refusal by the framework has its own words."""

    STOPPED = "its strategy or the run stopped"
    CANCELED = "its strategy canceled it"
    FLATTENED = "its position was closed while it was being worked"
    EXPIRED = "its expiry time passed"
    DELISTED = "its instrument expired or was delisted"
    TIMED_OUT = "the timeout rule canceled the leftover"
    NO_VOLUME = "the schedule pov needs trades or bars of up to 5 minutes, and none has come"
    NO_VOLUME_CURVE = "the schedule vwap needs a horizon that meets 09:30 to 16:00 in New York"
    SWEEP_INCOMPLETE = "the sweep did not fill the leftover"


class Kind(Enum):
    """Why a child exists."""

    CHECK = auto()  # shows the parent's whole size to the risk checks, and never fills
    DARK = auto()
    SWEEP = auto()


@dataclass(frozen=True, slots=True)
class Refusal:
    """Why a child was denied or rejected. One that is `throttled` may pass later."""

    reason: str
    throttled: bool = False


@dataclass(eq=False, slots=True)
class Child:
    """One order that the router sends. `answered` is when a pool was done with it, if one was.

    An order that firms up a part of a resting child names that child as `resting`.
    """

    parent: Parent
    kind: Kind
    units: int
    sent_at: int
    pool: int = LIT
    midpoint: Decimal | None = None
    answered: int | None = None
    refusal: Refusal | None = None
    fills: Fills = field(default_factory=Fills)
    resting: Child | None = None
    matched: int = 0
    is_held_back: bool = False  # it filled less than its pool offered, so it is no observation
    is_part: bool = False  # a sweep that the largest order does not let take everything
    is_slice: bool = False  # a sweep of only what the parent's schedule has fallen behind

    def add_fill(self, fill: Fill) -> None:
        """Add a fill to this order, its parent, and the child that it firms up."""
        if self.kind is Kind.SWEEP:
            fill = fill._replace(fee=fill.fee + fill.units * self.parent.spec.lit_fee)
        self.fills.add(fill)
        self.parent.add_fill(fill, self.pool)
        if (child := self.resting) is not None and child.midpoint and self.midpoint:
            child.fills.add(fill)
            child.midpoint += (self.midpoint - child.midpoint) * fill.units / child.fills.units
            if child.fills.units == child.units:
                child.answered = self.answered


@dataclass(eq=False, slots=True)
class Parent:
    """One order that a strategy gave to the router. `submission` belongs to the binding."""

    order_id: str
    strategy: str
    spec: InstrumentSpec
    side: str
    units: int
    start: int
    params: AlgoParams
    limit: Decimal | None = None
    expiry: int | None = None
    collects_fills: bool = False  # its own order fills, and the framework holds no child
    submission: Any = None
    number: int = 0

    status: str = "working"
    end_reason: EndReason | str = ""
    end_detail: str = ""
    end: int | None = None
    due: int | None = None
    begun: int | None = None
    wait: int = 0  # for the market to open, before its horizon begins
    ends_at_close: bool = False  # before its horizon would have
    checked: bool = False
    funded: bool = False
    timed_out: bool = False
    batch: list[Child] = field(default_factory=list)
    unanswered: int = 0
    first_pool: int = 0
    resting_since: int | None = None

    arrival: BBO | None = None
    last_bbo: BBO | None = None  # when it ended, however old
    spread: float = 0.0  # at its latest round or print
    swept_at: Decimal | None = None  # the quote that its latest sweep was sent at
    dark: Fills = field(default_factory=Fills)
    lit: Fills = field(default_factory=Fills)
    executions: dict[tuple[int, int], Fills] = field(default_factory=dict)  # by time and pool
    unfilled_impact: ImpactCost | None = None  # of sweeping what was left, where impact is on
    schedule: Any = None
    has_caught_up: bool = False  # in the round that is about to be sent
    shown_at_sweep: float = 0.0
    rounds: int = 0
    last_round: int | None = None
    first_round_units: int = 0
    half_life: tuple[int, int] | None = None  # the round, and nanoseconds since the start
    hindsight: Hindsight | None = None
    met_stale_price: bool = False
    silence: tuple[int, int] | None = None  # the last price's time, and since when it has waited
    nights: list[tuple[int, int]] = field(default_factory=list)  # in which it waited for a price

    @property
    def working(self) -> bool:
        return self.status == "working"

    @property
    def reason(self) -> str:
        """Why it was not filled in full, in words."""
        return f"{self.end_reason}{self.end_detail}"

    @property
    def sign(self) -> int:
        return 1 if self.side == "buy" else -1

    @property
    def leftover(self) -> int:
        return self.units - self.dark.units - self.lit.units

    @property
    def in_flight(self) -> int:
        """The increments that children already sent may still fill."""
        trading = (c for c in self.batch if c.kind is not Kind.CHECK and c.refusal is None)
        return sum(child.units - child.fills.units for child in trading)

    @property
    def served(self) -> int:
        """When its latest round was sent, or else when it arrived."""
        return self.resting_since or self.last_round or self.start

    @property
    def deadline(self) -> int:
        return (self.start if self.begun is None else self.begun) + self.wait + self.params.horizon

    @property
    def next_limit(self) -> int | None:
        """When it next has to stop what it is doing: at its deadline or its expiry."""
        if self.timed_out:
            return self.expiry
        return self.deadline if self.expiry is None else min(self.deadline, self.expiry)

    def add_fill(self, fill: Fill, pool: int) -> None:
        (self.lit if pool == LIT else self.dark).add(fill)
        if fill.units:
            self.executions.setdefault((fill.time, pool), Fills()).add(fill)

    def end_silence(self, now: int) -> None:
        """Note that it waits for a price no longer. After hours without one, it was night."""
        if self.silence is not None and now - self.silence[0] > NIGHT:
            self.nights.append((self.silence[1] - self.start, now - self.start))
        self.silence = None

    def while_open(self, duration: int) -> int:
        """Return how much of a duration from its start the market was open.

        Synthetic pools have no hours of their own, and are open whenever there are prices.
        """
        if self.hindsight is not None:
            return self.hindsight.while_open(duration)
        return duration - sum(max(min(duration, last) - first, 0) for first, last in self.nights)

    def is_within_limit(self, price: Decimal) -> bool:
        return self.limit is None or self.sign * (price - self.limit) <= 0

    def without_depth(self, units: int, price: Decimal, shown: float) -> list[tuple[Decimal, int]]:
        """Return a sweep's prices and increments: the size `shown`, and the rest a tick worse."""
        at_quote = round(min(shown / float(self.spec.increment), units))
        return [(price, at_quote), (price + self.sign * self.spec.tick, units - at_quote)]

    def round_end(self, start: int) -> int:
        """Return when a round that began at `start` is over."""
        end, limit = start + self.params.interval, self.next_limit
        return end if limit is None else min(end, limit)

    def dark_price(self, bbo: BBO | None) -> Decimal | None:
        """Return the midpoint, if there is one and it is within the parent's limit."""
        midpoint = bbo.midpoint() if bbo else None
        return midpoint if midpoint is not None and self.is_within_limit(midpoint) else None

    def outcome(self) -> ParentOutcome:
        amount = self.spec.amount
        return ParentOutcome(
            order_id=self.order_id,
            status=self.status,
            reason=self.reason,
            quantity=amount(self.units),
            filled=amount(self.units - self.leftover),
            dark_filled=amount(self.dark.units),
            average_price=(self.dark + self.lit).price,
        )


@dataclass(frozen=True, slots=True)
class ParentOutcome:
    """How a parent ended.

    Attributes
    ----------
    order_id : str
        The parent's client order ID.
    status : str
        "filled", "canceled", "expired" or "denied".
    reason : str
        Why it was not filled in full; otherwise empty.
    quantity, filled, dark_filled : float
        What was asked for, what was filled in all, and the part of that filled in the dark.
    average_price : float or None
        Over all fills, before fees. None if nothing was filled.
    """

    order_id: str
    status: str
    reason: str
    quantity: float
    filled: float
    dark_filled: float
    average_price: float | None


def unfilled_cost(parent: Parent) -> Fills | None:
    """Return what sweeping the unfilled shares at the parent's end would have given.

    The terms are those of a venue without depth: the size shown at the quote, the rest one tick
    worse or else the impact, and the lit fee. None if the parent is still working or saw no price.
    """
    if parent.status in ("working", "denied") or parent.arrival is None:
        return None
    fills, spec = Fills(), parent.spec
    bbo = parent.last_bbo or parent.arrival
    if parent.leftover <= 0:
        return fills
    price, midpoint, impact = last_far_touch(parent), last_midpoint(parent), parent.unfilled_impact
    shown = bbo.far_size(parent.side) if impact is None else math.inf
    levels = parent.without_depth(parent.leftover, price, shown)
    for (paid, units), cost in zip(levels, (impact or _NO_IMPACT, _NO_IMPACT), strict=True):
        fee = units * (spec.unit_value(paid) * spec.taker_fee + spec.lit_fee)
        fills.add(Fill(0, units, paid, midpoint, fee, cost))
    return fills


def last_midpoint(parent: Parent) -> Decimal:
    """Return the midpoint at the end."""
    midpoint = parent.last_bbo and parent.last_bbo.middle
    return midpoint or midpoint_behind(parent, last_far_touch(parent))


def midpoint_behind(parent: Parent, far: Decimal) -> Decimal:
    """Return what stands for the midpoint where a side is missing, by the arrival's spread."""
    bid, ask = (parent.arrival.bid, parent.arrival.ask) if parent.arrival else (None, None)
    return far - parent.sign * (ask - bid) / 2 if bid and ask else far


def last_far_touch(parent: Parent) -> Decimal:
    """Return the far side at the end. If missing, it lies the arrival's spread from the near."""
    arrival, sign = parent.arrival, parent.sign
    assert arrival is not None
    bbo = parent.last_bbo or arrival
    assert arrival.bid is not None
    assert arrival.ask is not None
    near, far = (bbo.bid, bbo.ask)[::sign]
    if far is not None:
        return far
    near = (arrival.bid, arrival.ask)[::sign][0] if near is None else near
    return near + sign * (arrival.ask - arrival.bid)
