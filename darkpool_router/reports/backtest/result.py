"""The result of a backtest: its text and files, and how several results become one."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from darkpool_router.analytics.differences import LIT
from darkpool_router.analytics.measures import PARTS
from darkpool_router.errors import summed
from darkpool_router.files import StrPath
from darkpool_router.outputs import save_results
from darkpool_router.pools import PoolSet, format_pools
from darkpool_router.pools.pool import by_symbol
from darkpool_router.reports.backtest import answer, page
from darkpool_router.reports.backtest.records import unworked_table
from darkpool_router.reports.backtest.tables import BacktestTables, rows_of, stacked
from darkpool_router.reports.notes import tapes_in_words
from darkpool_router.reports.page import Report
from darkpool_router.reports.text import json_rows, to_csv, to_json
from darkpool_router.units import duration

_FORMAT = 1
_ADDED_COLUMNS = re.compile(rf".*_money|.*_open_secs|.*saving_bps|({'|'.join(PARTS)}).*_bps")


@dataclass(frozen=True, eq=False, repr=False)
class BacktestResult(BacktestTables, Report):
    """What one or several policies did on the same liquidity. `print` it for a table.

    Attributes
    ----------
    children : pd.DataFrame
        A row per child that a pool answered.
    parents : pd.DataFrame
        A row per parent.
    fills : pd.DataFrame
        A row per dark fill. A child that rests can have several.
    executions : pd.DataFrame
        A row per fill, dark or lit, with its fee and impact. The baseline's are among them.
    pools : PoolSet or Mapping[str, PoolSet]
        The pools, by symbol if the config gave them so.
    policies : Mapping[str, Mapping[str, Policy]]
        What was learned, by the policy's name and then by symbol.
    objectives : Mapping[str, str]
        The objective that each policy ran under.
    settings : Mapping[str, Any]
        The settings, seed and versions that reproduce the result.
    assumptions : tuple[str, ...]
        What the numbers take for granted.
    notes : tuple[str, ...]
        What kept parents from being worked as the settings say.
    last_period : int
        The period of the last child, which tells what changing pools were like at the end.
    baseline_parents : pd.DataFrame or None
        The same parents traded lit, at once or by the schedule, in `backtest`.
    other_horizons : tuple[BacktestResult, ...]
        The same parents at each further horizon. The other attributes are for the first.
    """

    _job = "backtest"
    _headline, _main_tables, _sections = answer.headline, answer.main_tables, page.sections

    def to_json(self) -> str:
        """Return the text of `summary.json`. What is not known is null."""
        baseline = self.baseline and json_rows(pd.DataFrame([self.baseline]))[0]
        files = {symbol: format_pools(pools) for symbol, pools in by_symbol(self.pools).items()}
        content = {
            "format": _FORMAT,
            "results": json_rows(self._for_files(_results)),
            "baseline": baseline,
            "by_symbol": json_rows(self._for_files(lambda each: each.by_symbol)),
            "differences": json_rows(self._for_files(lambda each: each.differences)),
            "markouts": json_rows(self._for_files(lambda each: each.markouts)),
            "settings": dict(self.settings),
            "pool_file": files[""] if isinstance(self.pools, PoolSet) else files,
            "notes": self.notes,
            "assumptions": self.assumptions,
        }
        return to_json(content)

    def save(self, directory: StrPath) -> Path:
        """Write the result's files, all or none, and return the path of its page."""
        tables = {
            "children.csv": self._for_files(lambda each: each.children),
            "parents.csv": self._for_files(lambda each: each.parents),
            "executions.csv": self._for_files(lambda each: each.executions),
        }
        if self.baseline_parents is not None and self.settings["schedule"]:
            tables["baseline.csv"] = self._for_files(lambda each: each.baseline_parents)
        elif self.baseline_parents is not None:
            tables["baseline.csv"] = self.baseline_parents
        files = {name: to_csv(_as_written(each)) for name, each in tables.items()}
        files["summary.json"] = self.to_json()
        return save_results(directory, "backtest", files, self.to_html())

    def _for_files(self, table: Callable[[Self], pd.DataFrame]) -> pd.DataFrame:
        """Return a table as it is written: with several horizons, it has the rows of them all."""
        return self._at_each_horizon(table) if self.other_horizons else table(self)


def combine(results: Sequence[BacktestResult]) -> BacktestResult:
    """Return one result from those of different policies on the same data and pools."""
    first = results[0]
    objectives = {name: value for result in results for name, value in result.objectives.items()}
    return BacktestResult(
        children=stacked(result.children for result in results),
        parents=stacked(result.parents for result in results),
        fills=stacked(result.fills for result in results),
        executions=stacked(result.executions for result in results),
        pools=first.pools,
        policies={name: value for result in results for name, value in result.policies.items()},
        objectives=objectives,
        settings={**first.settings, "policies": list(objectives)},
        assumptions=tuple(dict.fromkeys(text for r in results for text in r.assumptions)),
        notes=_notes(results, [", ".join(result.objectives) for result in results]),
        last_period=max(result.last_period for result in results),
    )


def across_symbols(results: Mapping[str, BacktestResult], unworked: pd.DataFrame) -> BacktestResult:
    """Return one policy's result in all symbols, with a row for each order that was not worked."""
    first, each = next(iter(results.values())), results.values()
    (label,) = first.objectives
    parents = stacked([*(r.parents for r in each), unworked_table(label, unworked, first.pools)])
    first = replace(first, parents=parents.sort_values("parent", ignore_index=True))
    if len(results) == 1:
        return first

    def in_time_order(name: str) -> pd.DataFrame:
        rows = stacked(getattr(result, name) for result in each)
        return rows.sort_values("time", kind="stable", ignore_index=True)

    pools = {symbol: by_symbol(result.pools)[""] for symbol, result in results.items()}
    is_shared = all(own == first.pools and not own.tape for own in pools.values())
    assumed = dict.fromkeys(text for result in each for text in result.assumptions)
    return replace(
        first,
        children=in_time_order("children"),
        fills=in_time_order("fills"),
        executions=in_time_order("executions"),
        pools=first.pools if is_shared else pools,
        policies={label: {symbol: r.policies[label][symbol] for symbol, r in results.items()}},
        assumptions=(*tapes_in_words(pools), *assumed),
        notes=tuple(summed({symbol: result.notes for symbol, result in results.items()})),
        last_period=max(result.last_period for result in each),
    )


def with_baseline(result: BacktestResult, lit: BacktestResult) -> BacktestResult:
    """Return a result beside that of the same parents traded lit."""
    parents = lit.parents.assign(policy=LIT)
    if "tape_day" in result.parents:  # so that its errors are over the same days
        days = result.parents.groupby("parent")["tape_day"].first()
        parents["tape_day"] = parents["parent"].map(days)
        parents[["bound_half_life_secs", "bound_filled", "bound_half_life_open_secs"]] = np.nan
        parents[["half_life_open_secs", "worked_open_secs"]] = np.nan, np.nan
    lit_costs = parents.set_index("parent").loc[result.parents["parent"]].reset_index()
    savings = {
        f"{name}_{unit}": lit_costs[f"{cost}_{unit}"] - result.parents[f"{cost}_{unit}"]
        for name, cost in (("saving", "shortfall"), ("execution_saving", "execution"))
        for unit in ("bps", "money")
    }
    executions = stacked([result.executions, lit.executions.assign(policy=LIT)])
    own = result.parents.assign(**savings)
    return replace(result, parents=own, executions=executions, baseline_parents=parents)


def across_horizons(results: Sequence[BacktestResult]) -> BacktestResult:
    """Return the first of results that differ only in their horizon, holding the others."""
    first, *others = results
    if not others:
        return first
    horizons = [result.settings["horizon_secs"] for result in results]
    return replace(
        first,
        other_horizons=tuple(others),
        settings={**first.settings, "horizons_secs": horizons},
        assumptions=tuple(dict.fromkeys(text for r in results for text in r.assumptions)),
        notes=_notes(results, [f"At {duration(secs)}" for secs in horizons]),
    )


def _notes(results: Sequence[BacktestResult], names: Sequence[str]) -> tuple[str, ...]:
    """Return the notes that all results share, and then the others after their result's name."""
    shared = [note for note in results[0].notes if all(note in each.notes for each in results)]
    own = [
        f"{name}: {note}"
        for name, result in zip(names, results, strict=True)
        for note in result.notes
        if note not in shared
    ]
    return *shared, *own


def _results(result: BacktestResult) -> pd.DataFrame:
    pools = (rows_of(result.by_pool, name).drop(columns="policy") for name in result.objectives)
    return result.summary.assign(pools=list(map(json_rows, pools)))


def _as_written(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with times in ISO 8601, and earlier releases' columns in their places."""
    table = table[sorted(table, key=lambda name: bool(_ADDED_COLUMNS.fullmatch(name)))]

    def iso(column: pd.Series) -> pd.Series:
        text = np.datetime_as_string(column.dt.tz_localize(None).to_numpy(), timezone="UTC")
        return pd.Series(text, column.index, dtype=object).where(column.notna(), "")

    return table.assign(**{name: iso(table[name]) for name in table.select_dtypes("datetimetz")})
