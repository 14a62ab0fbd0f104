"""The parts of each parent's shortfall, which add up to it."""

import numpy as np
import pandas as pd

from darkpool_router.analytics.measures import EXECUTION, PARTS, loss_per_share
from darkpool_router.arrays import Floats, Ints
from darkpool_router.units import BASIS_POINTS, NIGHT, SECOND

_ADVERSE_SECS = 10


def with_parts(
    parents: pd.DataFrame, fills: pd.DataFrame, midpoints: pd.Series | None
) -> pd.DataFrame:
    """Add adverse selection, timing and execution cost in money, and every part in basis points.

    Adverse selection is what dark fills lost 10 seconds later, beyond the day's mean drift in 10
    seconds. That drift is between the first and last midpoints of the day that the records show,
    or that `midpoints` does, by time, in a run of one symbol.
    """
    lost = pd.Series(0.0, fills.index)
    for symbol, own in fills.groupby("symbol"):
        times, arrivals = _nanoseconds(own["time"]), parents[parents["symbol"] == symbol]
        seen = [pd.Series(own["midpoint"].to_numpy(), times), midpoints]
        seen += [pd.Series(own[f"midpoint_{s}s"].to_numpy(), times + s * SECOND) for s in (10, 60)]
        seen.append(
            pd.Series(arrivals["arrival_midpoint"].to_numpy(), _nanoseconds(arrivals["start"]))
        )
        drift = _drift(pd.concat(seen).dropna().sort_index(), times) * _ADVERSE_SECS * SECOND
        later = own[f"midpoint_{_ADVERSE_SECS}s"] - drift
        lost[own.index] = loss_per_share(own["side"], own["midpoint"], later) * own["filled"]
    multiplier = parents["order_value"] / parents["quantity"] / parents["arrival_midpoint"]
    adverse = parents["parent"].map(lost.groupby(fills["parent"]).sum()).astype(float).fillna(0)
    money = parents.assign(
        adverse_money=(adverse * multiplier).where(parents["shortfall_money"].notna())
    )
    money["execution_money"] = sum(money[f"{part}_money"] for part in EXECUTION)
    money["timing_money"] = money["shortfall_money"] - money["execution_money"]
    in_bps = {f"{part}_bps": f"{part}_money" for part in (*PARTS, "impact_at_full_leakage")}
    value = parents["order_value"] / BASIS_POINTS
    money = money.assign(**{name: money[column] / value for name, column in in_bps.items()})
    return money.drop(columns="impact_at_full_leakage_money")


def _drift(prices: pd.Series, times: Ints) -> Floats:
    """Return the mean rise of the price in a nanosecond, on the day of each time."""
    at, values = prices.index.to_numpy(), prices.to_numpy()
    nights = np.flatnonzero(np.diff(at) > NIGHT)
    first, last = np.append(0, nights + 1), np.append(nights, len(at) - 1)
    rates = (values[last] - values[first]) / np.maximum(at[last] - at[first], 1)
    return np.asarray(rates[at[first].searchsorted(times, side="right") - 1])


def _nanoseconds(times: pd.Series) -> Ints:
    return np.asarray(times.astype("int64"))
