"""Charge price impact to the account as a part of each commission. Inverse instruments pay none."""

import math
from collections import defaultdict, deque
from collections.abc import Callable
from copy import copy
from decimal import Decimal
from typing import NamedTuple

from nautilus_trader.model import ClientOrderId, InstrumentId, Money, Price, Quantity

from darkpool_router.errors import InputError, counted
from darkpool_router.nautilus.config import Settings
from darkpool_router.nautilus.framework import Clock, Instrument, Order, enums
from darkpool_router.nautilus.markets import Markets
from darkpool_router.pools import impact as model
from darkpool_router.pools.impact import Impact, ImpactCost, Pressure
from darkpool_router.pools.offer import Traded
from darkpool_router.routing.orders import Parent, last_midpoint

_NOT_CHARGED = (
    "Fills that paid no impact, since they are inverse or their daily volume was not known yet: "
    "{count}. Give Impact(daily_volume=...), or add trades or bars."
)
_SCALED = (
    "Fills whose impact took the daily volume from less than a day of trades or bars, which can be "
    "several times off: {count}. Give Impact(daily_volume=...)."
)
_GUESSED = (
    f"Fills whose impact assumed a daily volatility of {model.DEFAULT_VOLATILITY:.0%}, since too "
    "few prices had been seen: {count}. Give Impact(volatility=...)."
)


class Charge(NamedTuple):
    """What was added to a fill's commission, the fill's price before impact, and its impact."""

    money: Decimal
    price: Decimal
    impact: ImpactCost


class ImpactCharges:
    """The pressure of every fill that takes liquidity, whether or not it was routed.

    The venue's fee model calls `add_to` once for each fill. The router's own questions about fees
    go to the user's model, and so move nothing.
    """

    def __init__(
        self,
        impact: Impact,
        settings: Settings,
        clock: Clock,
        markets: Markets,
        owner: Callable[[ClientOrderId], Parent | None],
    ) -> None:
        self._impact, self._markets, self._owner = impact, markets, owner
        self._settings, self._now = settings, clock.timestamp_ns
        self._pressures: defaultdict[object, Pressure] = defaultdict(lambda: Pressure(impact))
        # With the sweeps that stand for unfilled shares, and the last parent that left any.
        self._assumed: dict[object, tuple[Pressure, Parent]] = {}
        self._charges: defaultdict[ClientOrderId, deque[Charge]] = defaultdict(deque)
        self._unrounded: defaultdict[InstrumentId, Decimal] = defaultdict(Decimal)
        self._touch: tuple[object, Decimal] = None, Decimal(0)
        self._estimates: dict[InstrumentId, tuple[int, Traded | None, float | None]] = {}
        self.unrouted: defaultdict[str, float] = defaultdict(float)  # their impact, by currency
        self._counts = dict.fromkeys((_NOT_CHARGED, _SCALED, _GUESSED), 0)

    @property
    def notes(self) -> list[str]:
        return [counted(text, count) for text, count in self._counts.items() if count]

    def add_to(
        self,
        fee: Money,
        order: Order,
        quantity: Quantity,
        price: Price,
        instrument: Instrument,
        dark_midpoint: Decimal | None = None,
    ) -> Money:
        """Return the commission of a fill that takes liquidity, and add it to the pressure."""
        now, paid, currency = self._now(), price.as_decimal(), instrument.quote_currency
        parent = self._owner(order.client_order_id)
        shares = quantity.as_decimal() * (1 if order.side == enums.OrderSide.BUY else -1)
        midpoint = dark_midpoint or self._markets.midpoint(instrument.id) or paid
        fill = now, float(shares), dark_midpoint is not None
        key = self._key(parent, instrument)
        pressure, assumed = self._pressures[key], self._assumed.get(key)
        scale = self._scale(instrument, midpoint, is_fill=True)
        charge = Charge(Decimal(0), paid, ImpactCost())
        if scale is not None:
            # The model stands in for what the venue charges beyond the order's first price.
            if dark_midpoint is None and self._touch[0] != (order.client_order_id, now):
                self._touch = (order.client_order_id, now), paid
            cost, touch = pressure.cost(*fill, scale), paid if dark_midpoint else self._touch[1]
            owed = Decimal(cost.charged) + self._unrounded[instrument.id]
            owed -= (paid - touch) * shares * instrument.multiplier.as_decimal()
            charge = Charge(round(owed, currency.precision), touch, cost)
            self._unrounded[instrument.id] = owed - charge.money
            if assumed and parent:
                _add_to_unfilled(assumed[1], assumed[0].cost(*fill, scale), less=cost)
        pressure.add(*fill)
        if assumed:
            assumed[0].add(*fill)
        if parent is not None:
            self._charges[order.client_order_id].append(charge)
        else:
            self.unrouted[currency.code] += charge.impact.charged
        if charge.money and fee.as_decimal() and fee.currency.code != currency.code:
            raise InputError(f"impact is in {currency}, and cannot join a fee in {fee.currency}")
        return Money(fee.as_decimal() + charge.money, currency) if charge.money else fee

    def take(self, order_id: ClientOrderId) -> Charge | None:
        """Return the charge on the next fill that is reported of one of the router's orders."""
        if not (charges := self._charges.get(order_id)):
            return None
        if len(charges) == 1:
            del self._charges[order_id]
        return charges.popleft()

    def most(self, parent: Parent, units: int, price: Decimal) -> Decimal:
        """Return the most that more of a parent would pay if it were traded now."""
        instrument = parent.submission.instrument
        pressure = self._pressures[self._key(parent, instrument)]
        scale, shares = self._scale(instrument, price) or 0, parent.sign * parent.spec.amount(units)
        return Decimal(max(0, *pressure.cost(self._now(), shares, False, scale)))

    def assume_sweep(self, parent: Parent) -> None:
        """Put into the records, and not the account, the impact of sweeping what a parent left.

        That includes what later parents would then pay more, or canceling would seem to save it.
        """
        instrument = parent.submission.instrument
        if (scale := self._scale(instrument, last_midpoint(parent))) is not None:
            key = self._key(parent, instrument)
            pressure = self._assumed[key][0] if key in self._assumed else copy(self._pressures[key])
            fill = self._now(), parent.sign * parent.spec.amount(parent.leftover), False
            parent.unfilled_impact = pressure.cost(*fill, scale)
            pressure.add(*fill)
            self._assumed[key] = pressure, parent

    def _key(self, parent: Parent | None, instrument: Instrument) -> object:
        """Return whose pressure a fill meets."""
        return parent if self._settings.job.has_own_pressure else self._markets.stock(instrument.id)

    def _scale(
        self, instrument: Instrument, midpoint: Decimal, is_fill: bool = False
    ) -> float | None:
        symbol = self._markets.symbols.get(instrument.id, str(instrument.id))
        volume: float | None = self._settings.of(self._impact.daily_volume, symbol)
        volatility: float | None = self._settings.of(self._impact.volatility, symbol)
        if volume is None or volatility is None:
            traded, seen_volatility = self._seen(instrument.id)
            if volume is None and traded is not None:
                volume = traded.a_day
                self._counts[_SCALED] += is_fill and traded.is_scaled
            volatility = seen_volatility if volatility is None else volatility
        if not volume or instrument.is_inverse:
            self._counts[_NOT_CHARGED] += is_fill
            return None
        if volatility is None:
            self._counts[_GUESSED] += is_fill
            volatility = model.DEFAULT_VOLATILITY
        return float(midpoint * instrument.multiplier.as_decimal()) * volatility / math.sqrt(volume)

    def _seen(self, instrument_id: InstrumentId) -> tuple[Traded | None, float | None]:
        """Return the daily volume and volatility of the data so far, as of a few minutes ago."""
        time, volume, volatility = self._estimates.get(instrument_id, (0, None, None))
        if self._now() - time >= (model.SAMPLE if volume else model.SAMPLE // 60):
            volume = self._markets.daily_volume(instrument_id)
            volatility = self._markets.history.volatility(instrument_id)
            self._estimates[instrument_id] = self._now(), volume, volatility
        return volume, volatility


def _add_to_unfilled(parent: Parent, cost: ImpactCost, less: ImpactCost) -> None:
    parts = zip(parent.unfilled_impact or ImpactCost(), cost, less, strict=True)
    parent.unfilled_impact = ImpactCost(*(before + more - paid for before, more, paid in parts))
