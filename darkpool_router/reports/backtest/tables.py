"""A backtest's records, and the tables of measures that follow from them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import pandas as pd

from darkpool_router.analytics.differences import LIT, differences, saving
from darkpool_router.analytics.measures import PARTS, markout_table, per_pool, summarize
from darkpool_router.policies import Policy
from darkpool_router.pools import PoolSet
from darkpool_router.pools.pool import BySymbol, by_symbol

_OF_BASELINE = (  # how the names begin of the measures that need no dark pool
    *("parents", "denied", "quantity", "lit_filled", "unfilled", "dark_fill_rate"),
    *("cost_", "order_value", "shortfall_", "blocks", "errors", *PARTS),
)


@dataclass(frozen=True, eq=False, repr=False)
class BacktestTables:
    """What the text and the page are made from. `BacktestResult` describes the attributes."""

    children: pd.DataFrame
    parents: pd.DataFrame
    fills: pd.DataFrame
    executions: pd.DataFrame
    pools: BySymbol
    policies: Mapping[str, Mapping[str, Policy]]
    objectives: Mapping[str, str]
    settings: Mapping[str, Any]
    assumptions: tuple[str, ...]
    notes: tuple[str, ...]
    last_period: int
    baseline_parents: pd.DataFrame | None = None
    other_horizons: tuple[Self, ...] = ()

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The measures and their standard errors, in a row per policy."""
        return self._summary(self.parents, self.children, self.baseline_parents)

    @cached_property
    def by_symbol(self) -> pd.DataFrame:
        """The same measures in a row per symbol and policy."""
        if self.parents["symbol"].nunique() < 2:
            rows = self.summary.assign(symbol=next(iter(self.parents["symbol"]), None))
        else:
            lit, children = self.baseline_parents, dict(list(self.children.groupby("symbol")))
            rows = stacked(
                self._summary(own, children.get(symbol, self.children[:0]), lit).assign(
                    symbol=symbol
                )
                for symbol, own in self.parents.groupby("symbol")
            )
        return rows[["symbol", *rows.columns.drop("symbol")]]

    @cached_property
    def baseline(self) -> dict[str, Any] | None:
        """The measures of the same parents traded lit, at once or by the schedule, if they were."""
        if (parents := self.baseline_parents) is None:
            return None
        found = summarize(parents, self.children[:0])
        kept = {name: value for name, value in found.items() if name.startswith(_OF_BASELINE)}
        return {"policy": LIT} | kept | saving(parents, parents)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Paired differences, in a row per measure and pair of policies, or policy and baseline."""
        return differences(self.parents, self.baseline_parents)

    @cached_property
    def markouts(self) -> pd.DataFrame:
        """What dark fills lost afterwards, in a row per policy, pool and number of seconds."""
        return self._named(markout_table(self.fills.assign(symbol=self._served_by(self.fills))))

    @property
    def by_horizon(self) -> pd.DataFrame:
        """The rows of `summary` for every horizon, with `horizon_secs`."""
        return self._at_each_horizon(lambda each: each.summary)

    @cached_property
    def by_pool(self) -> pd.DataFrame:
        """What each pool was sent and filled, in a row per policy and pool."""
        served = dict(list(self.children.groupby(self._served_by(self.children))))
        table = pd.DataFrame(
            {"policy": name, "symbol": symbol} | row
            for name in self.objectives
            for symbol, pools in by_symbol(self.pools).items()
            for row in per_pool(rows_of(served.get(symbol, self.children[:0]), name), pools)
        )
        return self._named(table)

    def _served_by(self, records: pd.DataFrame) -> pd.Series:
        """Return the symbol under which each record's pools were given."""
        return records["symbol"].where(records["symbol"].isin(list(by_symbol(self.pools))), "")

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        """Keep the symbol in a table of pools only where they differ by symbol."""
        return table.drop(columns="symbol") if isinstance(self.pools, PoolSet) else table

    def _summary(
        self, parents: pd.DataFrame, children: pd.DataFrame, lit: pd.DataFrame | None
    ) -> pd.DataFrame:
        return pd.DataFrame(
            {"policy": name, "objective": objective}
            | summarize(rows_of(parents, name), rows_of(children, name))
            | ({} if lit is None else saving(rows_of(parents, name), lit))
            for name, objective in self.objectives.items()
        )

    def _at_each_horizon(self, table: Callable[[Self], pd.DataFrame]) -> pd.DataFrame:
        return stacked(
            table(each).assign(horizon_secs=each.settings["horizon_secs"])
            for each in (self, *self.other_horizons)
        )


def stacked(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Return the tables one below the other. An empty one changes no column's type."""
    first, *rest = tables
    filled = [table for table in (first, *rest) if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else first


def rows_of(table: pd.DataFrame, policy: str) -> pd.DataFrame:
    """Return one policy's rows."""
    return table[table["policy"] == policy]
