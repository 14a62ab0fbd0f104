"""How much of a parent the account allows.

The framework checks each child alone, or none, so several could together spend cash or sell
shares that are not there. A negative cash balance would abort the run.
"""

from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from typing import NamedTuple

from nautilus_trader.model import Money, Venue

from darkpool_router.nautilus.framework import Cache, CashAccount, Instrument, enums, instruments
from darkpool_router.nautilus.submissions import net_position
from darkpool_router.pools.pool import BySymbol, by_symbol
from darkpool_router.routing.broker import Capacity, Claims, MarketData
from darkpool_router.routing.orders import Kind, Parent


class _OtherOrders(NamedTuple):
    """What other orders take from an account, bring to it, and lock in it but could release."""

    claims: Claims
    coming: Claims
    unlocked: Mapping[str, Decimal]


class Accounts:
    """Reads positions and balances from the cache. Margin is left to the framework."""

    def __init__(
        self,
        cache: Cache,
        pools: BySymbol,
        parents: Collection[Parent],
        markets: MarketData,
        commission: Callable[[Parent, int, Decimal, Kind], Decimal],
        impact: Callable[[Parent, int, Decimal], Decimal] | None,
    ) -> None:
        self._impact = impact
        sets = [each.pools for each in by_symbol(pools).values()]
        self._cache, self._parents, self._bbo = cache, parents, markets.bbo
        self._commission, self._n_pools = commission, max(map(len, sets))
        self._top_fee = Decimal(repr(max(0.0, *(p.fee_per_share for each in sets for p in each))))
        self._is_bounded: dict[Venue, bool] = {}

    def capacity(
        self,
        parent: Parent,
        price: Decimal,
        kind: Kind,
        claims: Claims,
        coming: Claims = (),
        unlocked: Mapping[str, Decimal] | None = None,
    ) -> Capacity | None:
        """Return the bound on what the parent may trade at `price`, or None if there is none.

        `unlocked` has, by currency, locked funds that are to count as free.
        """
        others = _OtherOrders(claims, coming, unlocked or {})
        order, instrument = parent.submission.order, parent.submission.instrument
        if order.is_reduce_only:
            units = self.reducible(parent, () if kind is Kind.CHECK else claims, coming)
            return Capacity(
                units, "it is reduce-only, and no position is left to reduce", trims=True
            )
        if (account := self.cash_account(instrument.id.venue)) is None:
            return None
        if parent.side == "buy":
            return self._affordable(parent, account, price, kind, others)
        if isinstance(instrument, instruments.Equity):
            return Capacity(
                self.reducible(parent, claims, coming), "a cash account cannot sell short"
            )
        return self._held(parent, account, others)

    def only_reduces(self, parent: Parent) -> bool:
        """Return whether the parent's children are reduce-only, by its wish or the account's."""
        order, instrument = parent.submission.order, parent.submission.instrument
        return bool(order.is_reduce_only) or (
            parent.side == "sell"
            and isinstance(instrument, instruments.Equity)
            and self.cash_account(instrument.id.venue) is not None
        )

    def cash_account(self, venue: Venue) -> CashAccount | None:
        """Return the venue's account if it is a cash account, or else None."""
        if not self._is_bounded.get(venue, True):
            return None
        account = self._cache.account_for_venue(venue)
        self._is_bounded[venue] = type(account).__name__ == "CashAccount"
        return account if self._is_bounded[venue] else None

    def reducible(self, parent: Parent, claims: Claims = (), coming: Claims = ()) -> int:
        """Return the increments of the parent's position that lie on its other side."""
        position_id = parent.submission.position_key
        units = int(-parent.sign * net_position(self._cache, position_id) / parent.spec.increment)

        def total(parents: Claims, on_its_side: bool) -> int:
            return sum(
                count
                for other, count in parents
                if (other.side == parent.side) == on_its_side
                and other.submission.position_key == position_id
            )

        return units - total(claims, True) + total(coming, False)

    def proceeds(self, instrument: Instrument, coming: Claims) -> Decimal:
        """Return the cash that sales will bring in an instrument's currency, at their bids."""
        total = Decimal(0)
        for other, units in coming:
            if other.side == "sell" and _same_cash(other.submission.instrument, instrument):
                bbo = self._bbo(other)
                total += units * other.spec.unit_value((bbo.bid if bbo else None) or Decimal(0))
        return total

    def _held(self, parent: Parent, account: CashAccount, others: _OtherOrders) -> Capacity | None:
        base = getattr(parent.submission.instrument, "base_currency", None)
        if base is None or account.base_currency is not None or account.allow_borrowing:
            return None

        def total(parents: Claims, side: str) -> Decimal:
            amounts = (
                units * other.spec.increment
                for other, units in parents
                if other.side == side and _base_code(other.submission.instrument) == base.code
            )
            return sum(amounts, Decimal(0))

        own_locks = total(self._locking(), "sell") + others.unlocked.get(base.code, 0)
        locked = min(_balance(account.balance_locked(base)), own_locks)
        free = _balance(account.balance_free(base)) + locked
        free += total(others.coming, "buy") - total(others.claims, "sell")
        return Capacity(
            int(free / parent.spec.increment), f"the account has too little {base.code}"
        )

    def _affordable(
        self, parent: Parent, account: CashAccount, price: Decimal, kind: Kind, others: _OtherOrders
    ) -> Capacity | None:
        instrument = parent.submission.instrument
        venue, currency = instrument.id.venue, instrument.quote_currency
        if account.allow_borrowing:
            return None
        rate, held_in = Decimal(1), account.base_currency or currency
        if held_in.code != currency.code:
            rate = Decimal(
                self._cache.get_xrate(venue, held_in, currency, enums.PriceType.MID) or 0
            )
            if not rate:
                return None

        def buys(parents: Claims) -> Claims:
            return (
                (other, units)
                for other, units in parents
                if other.side == "buy" and _same_cash(other.submission.instrument, instrument)
            )

        own_locks = others.unlocked.get(currency.code, 0) + sum(
            n * p.spec.unit_value(p.limit or Decimal(0)) for p, n in buys(self._locking())
        )
        free = _balance(account.balance_free(held_in)) * rate + self.proceeds(
            instrument, others.coming
        )
        free += min(_balance(account.balance_locked(held_in)) * rate, own_locks)
        claims = [(other, units, self._ask(other)) for other, units in buys(others.claims)]
        free -= sum(units * self._unit_cost(other, ask, kind) for other, units, ask in claims)
        if kind is Kind.DARK:  # the framework rounds the cash and the fee of each fill
            free -= Decimal(2 * self._n_pools).scaleb(-currency.precision)
        units = int(free / self._unit_cost(parent, price, kind))
        if kind is not Kind.CHECK and units > 0:
            free -= self._commission(parent, min(units, parent.leftover), price, kind)
            free -= self._impact_of([*claims, (parent, min(units, parent.leftover), price)])
            units = int(free / self._unit_cost(parent, price, kind))
        return Capacity(units, f"the account has too little free {currency.code}")

    def _ask(self, parent: Parent) -> Decimal:
        return (bbo.ask if (bbo := self._bbo(parent)) else None) or Decimal(0)

    def _impact_of(self, buys: list[tuple[Parent, int, Decimal]]) -> Decimal:
        """Return the impact of some buys. Those of one instrument raise each other's."""
        joined: dict[str, tuple[Parent, int, Decimal]] = {}
        for parent, units, price in buys:
            before = joined[parent.spec.symbol][1] if parent.spec.symbol in joined else 0
            joined[parent.spec.symbol] = parent, before + units, price
        return sum((self._impact(*each) for each in joined.values() if self._impact), Decimal(0))

    def _locking(self) -> Claims:
        """Yield the parents that are open limit orders, for which the framework locks funds."""
        for parent in self._parents:
            if parent.collects_fills and parent.limit is not None:
                yield parent, parent.units

    def _unit_cost(self, parent: Parent, price: Decimal, kind: Kind) -> Decimal:
        if parent.limit is not None:
            price = min(price, parent.limit)
        if kind is Kind.SWEEP:
            price += parent.submission.instrument.price_increment.as_decimal()
        fee = self._top_fee / parent.spec.share if kind is Kind.DARK else 0
        return parent.spec.unit_value(price) + fee


def _same_cash(one: Instrument, other: Instrument) -> bool:
    return bool(
        one.id.venue == other.id.venue and one.quote_currency.code == other.quote_currency.code
    )


def _base_code(instrument: Instrument) -> str | None:
    """Return a base currency's code. On 1.221, comparing a `Currency` with None raises."""
    currency = getattr(instrument, "base_currency", None)
    return None if currency is None else str(currency.code)


def _balance(money: Money | None) -> Decimal:
    return Decimal(0 if money is None else money.as_decimal())
