"""The simulated pools' side of a round: what a child fills, and at what fee."""

from collections.abc import Iterator, MutableMapping, Sequence
from decimal import Decimal

from darkpool_router.pools import PoolSet, Rules
from darkpool_router.pools.adverse import Prices
from darkpool_router.pools.matching import DarkPools, Hindsight
from darkpool_router.pools.open_prints import Print
from darkpool_router.routing.orders import BBO, Child, Kind, Parent


class Resting:
    """One round's children, and the open prints that will pass their pools until `end`.

    A resting child is a conditional order, which the framework does not know of. At each print that
    it meets, it firms up as an order for just the shares that the print has for it.
    """

    def __init__(
        self, children: Sequence[Child], end: int, prints: Iterator[Print], rules: Rules
    ) -> None:
        self.children, self.end, self._rules = children, end, rules
        self._by_pool = {child.pool: child for child in children}
        self._prints = (each for each in prints if self._wants(each))
        self._next = next(self._prints, None)

    @property
    def due(self) -> int:
        """When the next print comes, or else the round's end."""
        return self.end if self._next is None else self._next.time

    def passed(self, now: int) -> list[Print]:
        """Return the prints that have come since the last call."""
        prints = []
        while self._next is not None and self._next.time <= now:
            prints.append(self._next)
            self._next = next(self._prints, None)
        return prints

    def firm_up(self, prints: list[Print], most: int, now: int, midpoint: Decimal) -> list[Child]:
        """Take up to `most` increments from `prints`, and return an order for each pool."""
        orders: dict[int, Child] = {}
        for each in prints:
            child = self._by_pool[each.pool]
            parent, rules = child.parent, self._rules.pool(each.pool)
            order = orders.get(each.pool) or Child(
                parent, Kind.DARK, 0, now, each.pool, midpoint, resting=child
            )
            share, firm = parent.spec.share, sum(other.units for other in orders.values())
            wanted = min(child.units - child.fills.units - order.units, most - firm) // share
            offered = int(rules.match(wanted, each.left)) * share
            shares = int(rules.round_down(leaving_enough(parent, offered, midpoint, firm) // share))
            if shares and order.units + shares * share >= parent.spec.least(midpoint):
                each.left -= shares
                order.units += shares * share
                orders[each.pool] = order
        return list(orders.values())

    def close(self, now: int) -> None:
        """End the children that are still resting. One that never rested was not answered."""
        for child in self.children:
            if child.answered is None and now > child.sent_at:
                child.answered = min(now, self.end)

    def _wants(self, each: Print) -> bool:
        child = self._by_pool.get(each.pool)
        return child is not None and child.fills.units < child.units


class Matcher:
    """One instrument's pools. The policy sees only the fills that follow from them."""

    def __init__(self, pools: PoolSet, dark: DarkPools) -> None:
        self.pools, self.dark = pools, dark
        self._fees = [Decimal(repr(pool.fee_per_share)) for pool in pools.pools]
        self._sides_shown: set[str] = set()

    def look_ahead(self, side: str, prices: Prices) -> None:
        """Show the coming prices to the pools, before a side's first child."""
        if side not in self._sides_shown:
            self.dark.look_ahead(side, prices)
            self._sides_shown.add(side)

    def submit(self, parent: Parent, children: Sequence[Child], now: int) -> Resting | None:
        """Return the round as it rests, or None if the pools answer its children on arrival."""
        end = parent.round_end(now)
        # A print at `now` belongs to the round before.
        prints = self.dark.prints(parent.side, now, end - 1 if end == parent.expiry else end)
        return None if prints is None else Resting(children, end, prints, self.pools.rules)

    def reprice(self, child: Child, bbo: BBO | None) -> None:
        """Price a child that took time to reach its pool from the quote that it finds there."""
        child.midpoint = child.parent.dark_price(bbo)

    def match(self, child: Child, now: int) -> int:
        """Return the increments that `child` fills at its midpoint.

        A child with no midpoint, or whose parent has ended, meets no liquidity and stays
        unanswered.
        """
        parent = child.parent
        expired = parent.expiry is not None and now >= parent.expiry
        if child.kind is not Kind.DARK or child.midpoint is None or expired or not parent.working:
            return 0
        child.answered = now
        spec = parent.spec
        if child.resting is not None:  # its shares were set aside when it firmed up
            child.matched = child.units
            return child.matched
        stream = child.pool, parent.side, now
        shares = child.units // spec.share
        if spec.has_limits:
            offered = self.dark.offer(*stream, shares) * spec.share
            unreported = sum(max(each.matched - each.fills.units, 0) for each in parent.batch)
            taken = leaving_enough(parent, offered, child.midpoint, unreported)
            shares, child.is_held_back = taken // spec.share, taken < offered
        child.matched = spec.share * self.dark.take(*stream, shares)
        return child.matched

    def fee(self, child: Child, units: int, decimals: int) -> Decimal:
        """Return the pool's fee for `units` more of a child, so that its total is rounded once."""
        before, rate = (child.resting or child).fills.units, self._fees[child.pool]
        share = child.parent.spec.share
        return round(rate * (before + units) / share, decimals) - round(
            rate * before / share, decimals
        )

    def hindsight(self, parent: Parent, now: int) -> Hindsight | None:
        """Return the best that a parent could have done until `now`, if the pools can tell."""
        half = parent.units // 2 // parent.spec.share
        until, fills = min(now, parent.deadline), (time for time, _ in parent.executions)
        return self.dark.hindsight(parent.side, parent.start, until, half, fills)


def within_limits(
    sent: list[int],
    volume: int,
    least: int,
    most: int,
    rules: Rules,
    owed: MutableMapping[int, int],
) -> list[int]:
    """Return a split of at most `volume` shares whose children are from `least` to `most`.

    Children that are too small are pooled. `owed` keeps what each pool has gone without, and a
    pool gets a child once that has added up, so that a policy's probes still happen.
    """
    floors, ceilings = rules.round_up(least).tolist(), rules.round_down([most] * len(sent)).tolist()
    sizes = [min(size, ceiling) for size, ceiling in zip(sent, ceilings, strict=True)]
    small = [pool for pool, size in enumerate(sizes) if 0 < size < floors[pool]]
    spare = sum(sizes[pool] for pool in small)
    for pool in small:
        owed[pool], sizes[pool] = owed[pool] + sizes[pool], 0
    for pool in sorted(small, key=lambda pool: -owed[pool]):
        floor, largest = floors[pool], sizes.index(max(sizes))
        rest = int(rules.pool(largest).round_down(max(sizes[largest] - floor + spare, 0)))
        if floor > min(volume, ceilings[pool]):
            continue
        if spare < floor and owed[pool] >= floor and rest >= floors[largest]:
            spare, sizes[largest] = spare + sizes[largest] - rest, rest
        if spare >= floor or not any(sizes):
            sizes[pool], spare, owed[pool] = (
                floor,
                max(spare - floor, 0),
                max(owed[pool] - floor, 0),
            )
    if size := max(sizes):
        largest = sizes.index(size)
        sizes[largest] = int(rules.pool(largest).round_down(min(size + spare, ceilings[largest])))
    return sizes


def leaving_enough(parent: Parent, units: int, price: Decimal, matched: int = 0) -> int:
    """Cut a fill or a sweep so that it leaves the parent nothing, or enough for an order.

    `matched` increments are spoken for, and have not been reported as filled yet.
    """
    rest, least = parent.leftover - matched, parent.spec.least(price)
    return max(rest - least, 0) if 0 < rest - units < least else units
