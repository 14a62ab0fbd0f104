"""The manager's records as the tables of children and parents."""

import datetime
import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from darkpool_router.pools import PoolSet
from darkpool_router.pools.pool import BySymbol, by_symbol, pools_for
from darkpool_router.routing.journal import MARKOUT_SECS, Journal, Records
from darkpool_router.routing.orders import Fills, Parent, unfilled_cost
from darkpool_router.units import BASIS_POINTS, SECOND

_TIME = "datetime64[ns, UTC]"
_SIZE = "size"  # whole numbers, unless an instrument trades fractions

CHILDREN = {
    "policy": object,
    "time": _TIME,
    "parent": "int64",
    "symbol": object,
    "side": object,
    "round": "int64",
    "pool": object,
    "sent": _SIZE,
    "filled": _SIZE,
    "price": float,
    "fee": float,
    "midpoint": float,
    "share_size": float,
    "sent_time": _TIME,
    "period_secs": float,
}
FILLS = {
    "policy": object,
    "time": _TIME,
    "parent": "int64",
    "symbol": object,
    "side": object,
    "pool": object,
    "filled": _SIZE,
    "midpoint": float,
    "spread": float,
    **{f"midpoint_{secs}s": float for secs in MARKOUT_SECS},
}
PARENTS = {
    "policy": object,
    "parent": "int64",
    "symbol": object,
    "side": object,
    "quantity": _SIZE,
    "dark_filled": _SIZE,
    "lit_filled": _SIZE,
    "unfilled": _SIZE,
    "rounds": "int64",
    "half_life_rounds": "Int64",
    "half_life_secs": float,
    "censored": bool,
    "last_round_secs": float,
    "worked_secs": float,
    "first_round_filled": _SIZE,
    "finished_dark": bool,
    "start": _TIME,
    "end": _TIME,
    "status": object,
    "reason": object,
    "strategy": object,
    "order_id": object,
    "currency": object,
    "arrival_midpoint": float,
    "arrival_touch": float,
    "dark_price": float,
    "lit_price": float,
    "average_price": float,
    "dark_fees": float,
    "lit_fees": float,
    "lit_beyond_quote": _SIZE,
    "arrival_value": float,
    "cost_bps": float,
    "cost_vs_crossing_bps": float,
}
SHORTFALL = {"order_value": float, "shortfall_bps": float}
ON_A_TAPE = {"tape_day": object, "bound_half_life_secs": float, "bound_filled": float}


def children_table(policy: str, journal: Journal, pools: BySymbol) -> pd.DataFrame:
    """Return a row per child that a pool answered."""
    table = _described(policy, journal.children, CHILDREN, journal.parents, pools)
    return table.drop(columns="share_size") if (table["share_size"] == 1).all() else table


def fills_table(policy: str, journal: Journal, pools: BySymbol) -> pd.DataFrame:
    """Return a row per dark fill."""
    return _described(policy, journal.fills, FILLS, journal.parents, pools)


def parents_table(policy: str, parents: Sequence[Parent], pools: BySymbol) -> pd.DataFrame:
    """Return a row per parent, those denied included."""
    smallest = (int(_pools_of(parent, pools).rules.smallest.min()) for parent in parents)
    rows = [_parent_row(policy, *each) for each in zip(parents, smallest, strict=True)]
    types = PARENTS
    if any(each.tape for each in by_symbol(pools).values()):
        rows = [(*row, *_hindsight(parent)) for row, parent in zip(rows, parents, strict=True)]
        types = PARENTS | ON_A_TAPE
    rows = [(*row, *_shortfall(parent)) for row, parent in zip(rows, parents, strict=True)]
    types = types | SHORTFALL
    columns = zip(*rows, strict=True) if rows else [() for _ in types]
    return _table(dict(zip(types, columns, strict=True)), types, parents)


def _described(
    policy: str, records: Records, types: dict[str, Any], parents: Sequence[Parent], pools: BySymbol
) -> pd.DataFrame:
    """Return records with the names that their numbers stand for."""
    columns: dict[str, Any] = records.columns()
    owner = columns["parent"] - 1
    sets = [_pools_of(parent, pools) for parent in parents]
    names = [each.names for each in sets]
    firsts = np.cumsum([0, *map(len, names)])
    of_parents = {
        "policy": [policy] * len(parents),
        "symbol": [parent.spec.symbol for parent in parents],
        "side": [parent.side for parent in parents],
        "share_size": [parent.spec.amount(parent.spec.share) for parent in parents],
        "period_secs": [math.nan if each.tape else each.period_secs for each in sets],
    }
    columns |= {name: np.array(values, dtype=object)[owner] for name, values in of_parents.items()}
    columns["pool"] = np.array([*chain(*names)], dtype=object)[firsts[owner] + columns["pool"]]
    return _table(columns, types, [parents[index] for index in np.unique(owner)])


def _pools_of(parent: Parent, pools: BySymbol) -> PoolSet:
    own = pools_for(pools, parent.spec.symbol)
    assert own is not None
    return own


def _hindsight(parent: Parent) -> tuple[str | None, float, float]:
    if (seen := parent.hindsight) is None:
        return None, math.nan, math.nan
    half_life = math.nan if seen.half_life is None else seen.half_life / SECOND
    return (
        datetime.date.fromordinal(seen.date).isoformat(),
        half_life,
        parent.spec.amount(min(seen.shares * parent.spec.share, parent.units)),
    )


def _table(
    columns: dict[str, Any], types: dict[str, Any], parents: Iterable[Parent]
) -> pd.DataFrame:
    size = float if any(parent.spec.increment % 1 for parent in parents) else "int64"
    return pd.DataFrame(
        {
            name: _column(columns[name], size if kind == _SIZE else kind)
            for name, kind in types.items()
        }
    )


def _column(values: Any, kind: Any) -> pd.Series:
    if kind == _TIME:
        if isinstance(values, tuple):
            values = [pd.NaT.value if time is None else time for time in values]
        return pd.Series(values, dtype="int64").astype("datetime64[ns]").dt.tz_localize("UTC")
    return pd.Series(values, dtype=kind)


def _parent_row(policy: str, parent: Parent, smallest: int) -> tuple[Any, ...]:
    spec, dark, lit = parent.spec, parent.dark, parent.lit
    sizes = map(spec.amount, (parent.units, dark.units, lit.units, parent.leftover))
    half_round, half_time = parent.half_life or (None, math.nan)
    last_round = math.nan if parent.last_round is None else parent.last_round - parent.start
    worked = math.nan if parent.end is None else min(parent.end, parent.deadline) - parent.start
    is_finished = parent.rounds > 0 and parent.units - dark.units < smallest * spec.share
    midpoint, bbo = _arrival(parent)
    shown = round(min(Decimal(parent.shown_at_sweep) / spec.increment, Decimal(lit.units)))
    value = (dark.units + lit.units) * spec.increment * spec.multiplier * (midpoint or 0)
    return (
        *(policy, parent.number, spec.symbol, parent.side, *sizes, parent.rounds),
        *(half_round, half_time / SECOND, half_round is None, last_round / SECOND, worked / SECOND),
        *(spec.amount(parent.first_round_units), is_finished, parent.start, parent.end),
        *(parent.status, parent.reason, parent.strategy, parent.order_id, spec.currency),
        *(midpoint, bbo, dark.price, lit.price, (dark + lit).price, dark.fees, lit.fees),
        *(spec.amount(lit.units - shown), value if midpoint else None),
        *(_cost(parent, dark + lit, benchmark, value) for benchmark in (midpoint, bbo)),
    )


def _shortfall(parent: Parent) -> tuple[Decimal | None, Decimal | None]:
    """Return the value of all the parent's shares at its arrival, and what they lost against it."""
    if (midpoint := _arrival(parent)[0]) is None:
        return None, None
    value, rest = parent.units * parent.spec.unit_value(midpoint), unfilled_cost(parent)
    if rest is None:
        return value, None
    return value, _cost(parent, parent.dark + parent.lit + rest, midpoint, value)


def _arrival(parent: Parent) -> tuple[Decimal | None, Decimal | None]:
    """Return the arrival midpoint and the price of crossing the spread, where they are known."""
    bbo = parent.arrival
    if bbo is None or bbo.bid is None or bbo.ask is None:
        return None, None
    has_spread = bbo.source == "quotes" or bbo.bid != bbo.ask
    return (bbo.bid + bbo.ask) / 2, bbo.far(parent.side) if has_spread else None


def _cost(
    parent: Parent, fills: Fills, benchmark: Decimal | None, value: Decimal
) -> Decimal | None:
    """Return what the fills and fees lost against `benchmark`, in basis points of `value`."""
    if benchmark is None or not value:
        return None
    spec = parent.spec
    paid_more = (fills.value - fills.units * benchmark) * spec.increment * spec.multiplier
    return (parent.sign * paid_more + fills.fees) / value * BASIS_POINTS
