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
from darkpool_router.pools.pool import BySymbol, by_symbol, routed_pools
from darkpool_router.routing.journal import MARKOUT_SECS, Journal, Records
from darkpool_router.routing.orders import LIT, Fills, InstrumentSpec, Parent, unfilled_cost
from darkpool_router.routing.params import AlgoParams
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
EXECUTIONS = {
    "policy": object,
    "parent": "int64",
    "symbol": object,
    "side": object,
    "time": _TIME,
    "pool": object,
    "quantity": _SIZE,
    **dict.fromkeys(("price", "midpoint", "fee", "impact"), float),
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
SHORTFALL = {"order_value": float, "shortfall_bps": float, "shortfall_money": float}
SHORTFALL |= {
    f"{part}_money": float for part in ("spread", "fees", "impact", "impact_at_full_leakage")
}
_AS_THEY_ARE = ("start", "end", "status", "reason", "strategy", "order_id")
ON_A_TAPE = {"tape_day": object, "bound_half_life_secs": float, "bound_filled": float}
_WHILE_OPEN = {"half_life_open_secs": float, "worked_open_secs": float}


def children_table(policy: str, journal: Journal, pools: BySymbol) -> pd.DataFrame:
    """Return a row per child that a pool answered."""
    table = _described(policy, journal.children, CHILDREN, journal.parents, pools)
    return table.drop(columns="share_size") if (table["share_size"] == 1).all() else table


def fills_table(policy: str, journal: Journal, pools: BySymbol) -> pd.DataFrame:
    """Return a row per dark fill."""
    return _described(policy, journal.fills, FILLS, journal.parents, pools)


def executions_table(policy: str, parents: Sequence[Parent], pools: BySymbol) -> pd.DataFrame:
    """Return a row for what each parent filled at each instant, in a pool or in the lit market."""
    rows = [
        {
            "policy": policy,
            "parent": parent.number,
            "symbol": parent.spec.symbol,
            "side": parent.side,
        }
        | {"time": time, "pool": "" if pool == LIT else _pools_of(parent, pools).pools[pool].name}
        | {"quantity": parent.spec.amount(fills.units), "price": fills.price, "fee": fills.fees}
        | {"midpoint": fills.at_midpoint / fills.units, "impact": fills.impact}
        for parent in parents
        for (time, pool), fills in parent.executions.items()
    ]
    table = _table({name: [row[name] for row in rows] for name in EXECUTIONS}, EXECUTIONS, parents)
    return table.sort_values("time", kind="stable", ignore_index=True)


def parents_table(policy: str, parents: Sequence[Parent], pools: BySymbol) -> pd.DataFrame:
    """Return a row per parent, those denied included."""
    has_bounds = any(each.tape for each in by_symbol(pools).values())
    types = PARENTS | (ON_A_TAPE if has_bounds else {}) | _WHILE_OPEN
    types |= ({"bound_half_life_open_secs": float} if has_bounds else {}) | SHORTFALL
    rows = [
        _parent_row(parent, _pools_of(parent, pools)) | {"policy": policy} for parent in parents
    ]
    return _table({name: [row.get(name) for row in rows] for name in types}, types, parents)


def unworked_table(policy: str, orders: pd.DataFrame, pools: BySymbol) -> pd.DataFrame:
    """Return the rows of orders that reached no engine, as parents that were denied."""
    parents, params = [], AlgoParams(0, 0, "sweep", "fill")
    for row in orders.itertuples():
        spec = InstrumentSpec(row.symbol, "USD", Decimal(1), 1, Decimal(1))
        ending = {"number": row.parent, "status": "denied", "end_reason": row.reason}
        parents.append(
            Parent(row.order_id, "", spec, row.side, row.quantity, row.start, params, **ending)
        )
    return parents_table(policy, parents, pools).drop(columns="impact_at_full_leakage_money")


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
    return routed_pools(pools, parent.spec.symbol)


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
        if isinstance(values, list):
            values = [pd.NaT.value if time is None else time for time in values]
        return pd.Series(values, dtype="int64").astype("datetime64[ns]").dt.tz_localize("UTC")
    return pd.Series(values, dtype=kind)


def _parent_row(parent: Parent, pools: PoolSet) -> dict[str, Any]:
    """Return a parent's cells by column. One that is not known is None, or left out."""
    spec, dark, lit, amount = parent.spec, parent.dark, parent.lit, parent.spec.amount
    half_round, half_time = parent.half_life or (None, None)
    shown = round(min(Decimal(parent.shown_at_sweep) / spec.increment, Decimal(lit.units)))
    smallest = int(pools.rules.smallest.min()) * spec.share
    row: dict[str, Any] = {
        "parent": parent.number,
        "symbol": spec.symbol,
        "side": parent.side,
        "quantity": amount(parent.units),
        "dark_filled": amount(dark.units),
        "lit_filled": amount(lit.units),
        "unfilled": amount(parent.leftover),
        "rounds": parent.rounds,
        "half_life_rounds": half_round,
        "half_life_secs": _secs(half_time),
        "censored": half_round is None,
        "last_round_secs": _secs(parent.last_round, parent.start),
        "worked_secs": _secs(parent.end and min(parent.end, parent.deadline), parent.start),
        "first_round_filled": amount(parent.first_round_units),
        "finished_dark": parent.rounds > 0 and parent.units - dark.units < smallest,
        **{name: getattr(parent, name) for name in _AS_THEY_ARE},
        "currency": spec.currency,
        "dark_price": dark.price,
        "lit_price": lit.price,
        "average_price": (dark + lit).price,
        "dark_fees": dark.fees,
        "lit_fees": lit.fees,
        "lit_beyond_quote": amount(lit.units - shown),
    }
    if (seen := parent.hindsight) is not None:
        row["tape_day"] = datetime.date.fromordinal(seen.date).isoformat()
        row["bound_half_life_secs"] = _secs(seen.half_life)
        row["bound_filled"] = amount(min(seen.shares * spec.share, parent.units))
    for name in ("half_life", "worked", "bound_half_life"):
        secs = row.get(f"{name}_secs")
        row[f"{name}_open_secs"] = secs and _secs(parent.while_open(round(secs * SECOND)))
    return row | _costs(parent)


def _secs(time: int | None, since: int = 0) -> float | None:
    return None if time is None else (time - since) / SECOND


def _costs(parent: Parent) -> dict[str, Decimal | None]:
    """Return what a parent lost against its arrival, if it saw a price."""
    if (bbo := parent.arrival) is None or bbo.bid is None or bbo.ask is None:
        return {}
    midpoint, spec, filled = (bbo.bid + bbo.ask) / 2, parent.spec, parent.dark + parent.lit
    touch = bbo.far(parent.side) if bbo.source == "quotes" or bbo.bid != bbo.ask else None
    value, whole = (units * spec.unit_value(midpoint) for units in (filled.units, parent.units))

    def loss(fills: Fills, benchmark: Decimal) -> Decimal:
        paid_more = spec.unit_value(fills.value - fills.units * benchmark)
        return parent.sign * paid_more + fills.fees + Decimal(fills.impact)

    row = {"arrival_midpoint": midpoint, "arrival_touch": touch}
    row |= {"arrival_value": value, "order_value": whole}
    for name, benchmark in (("cost_bps", midpoint), ("cost_vs_crossing_bps", touch)):
        if benchmark and value:
            row[name] = loss(filled, benchmark) / value * BASIS_POINTS
    if whole and (rest := unfilled_cost(parent)) is not None:
        every = filled + rest
        row["spread_money"] = parent.sign * spec.unit_value(every.value - every.at_midpoint)
        row |= {"fees_money": every.fees, "impact_money": Decimal(every.impact)}
        row["impact_at_full_leakage_money"] = Decimal(every.impact_at_full_leakage)
        row["shortfall_money"] = shortfall = loss(every, midpoint)
        row["shortfall_bps"] = shortfall / whole * BASIS_POINTS
    return row
