"""A backtest's page below its headline: the pictures, and then the details, folded away."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from darkpool_router.analytics.differences import LIT
from darkpool_router.analytics.measures import BLOCK_SECS, HALF_LIFE, half_lives, not_denied
from darkpool_router.analytics.statistics import FEWEST_MARKOUT_BLOCKS
from darkpool_router.errors import printable
from darkpool_router.pools.pool import pools_for, routed_pools
from darkpool_router.reports.backtest import answer, pictures
from darkpool_router.reports.backtest.answer import BOUND
from darkpool_router.reports.backtest.tables import BacktestTables, rows_of
from darkpool_router.reports.page import Section, folded
from darkpool_router.reports.text import (
    Rows,
    estimate,
    interval,
    mean_of,
    mean_time,
    measure,
    number,
    time_or,
    venue_label,
)
from darkpool_router.routing.journal import MARKOUT_SECS

_POLICIES = (
    "Cost is the execution cost: spread, fees, impact and adverse selection, without the market's "
    "drift. Risk is the standard deviation of an order's whole shortfall, drift included. ≥ marks "
    "a lower bound, where the slowest orders ended before half had filled."
)
_IDEAL = {
    False: "ideal knows the true pools, so it is a benchmark that no real router could run.",
    True: "ideal is the best fixed split in hindsight, which no real router could run.",
}
_MEASURES = (
    "Shortfall is the loss on all shares against the midpoint at arrival, with unfilled ones "
    "charged as a sweep. Timing is the part of it that is the market's drift. The break-even "
    "markout is the further loss on each dark share at which the saving vanishes."
)
_MARKOUTS = (
    "A markout is what a dark fill lost against the midpoint that many seconds later, before fees "
    "and weighted by shares. A fill is left out where the later price is stale. ± is one standard "
    f"error over blocks of {BLOCK_SECS // 60} minutes, and needs fills in {FEWEST_MARKOUT_BLOCKS} "
    "of them, with under a third of the shares in each."
)
_PAIRED = "Each difference is paired: both policies had the same orders, quotes and liquidity."
_NO_ROUTER_BEATS = f"No router can beat taking {BOUND} on every venue."
_Row = Mapping[str, Any]


def sections(result: BacktestTables) -> list[Section]:
    """Return the page's sections in their order."""
    settings = [f"{name}: {_plain(value)}" for name, value in result.settings.items()]
    last = folded(
        Section("Assumptions", items=result.assumptions), Section("Settings", items=settings)
    )
    if answer.first_orders(result).empty:
        return last
    is_tape = "days" in result.summary
    legend = [_POLICIES, answer.errors(result), *[_IDEAL[is_tape]] * ("ideal" in result.objectives)]
    shown = [Section("How the orders were worked", charts=list(pictures.main_charts(result)))]
    waits = [pictures.cost_against_risk(result)] if result.other_horizons else []
    title = "How long to wait" if waits else "Side by side"
    shown.append(Section(title, " ".join(legend), answer.policy_table(result), waits))
    if answer.has_several_symbols(result):
        shown.append(Section("By symbol", table=answer.symbol_table(result)))
    pairs = result.differences[result.differences["against"] != LIT]
    verdicts = pairs["verdict"][pairs["measure"].isin([HALF_LIFE, "execution_bps"])]
    details = [
        Section("Do the policies differ?", _PAIRED * bool(len(pairs)), items=list(verdicts)),
        Section("Every measure", _MEASURES, _measures(result)),
        *(_by_day_and_hour(result) if is_tape else ()),
        Section("Each pool's totals", table=_pools(result) if len(result.children) else ()),
        *[Section("Markouts", _MARKOUTS, _markouts(result))] * bool(len(result.markouts)),
    ]
    return [*shown, *folded(*details), *last]


def _measures(result: BacktestTables) -> Rows:
    """Return a row per measure and a column per policy, leaving out what none of them has."""
    rows = result.summary.to_dict("records")
    columns = [_speed(row) | _costs(row) for row in rows]
    if result.baseline is not None:
        rows, columns = [*rows, result.baseline], [*columns, _costs(result.baseline)]
    table = [[label, *(column.get(label, "") for column in columns)] for label in columns[0]]
    return [["", *(printable(row["policy"]) for row in rows)], *table]


def _speed(row: _Row) -> dict[str, str]:
    cells = {
        "Objective": row["objective"],
        "Mean half-life": mean_time(row, HALF_LIFE),
        "  with the nights": mean_time(row, "half_life_secs"),
        "  in rounds": mean_of(row, "half_life_rounds", 2),
        "Median half-life": time_or(row[f"{HALF_LIFE}_median"], "not reached"),
        "Orders that ended before half": f"{row['censored']:,} of {row['parents']:,}",
        "Filled dark, % of shares": measure(row, "dark_fill_rate", 1, 100),
    }
    if "days" in row:
        return cells | {
            f"Half-life taking {BOUND}": mean_time(row, f"bound_{HALF_LIFE}"),
            f"Filled taking {BOUND}, %": measure(row, "bound_dark_fill_rate", 1, 100),
        }
    return cells | {
        "Filled in round 1, %": measure(row, "completion", 1, 100),
        "Orders done in round 1, %": measure(row, "full_fill", 1, 100),
        "Mean rounds to finish": mean_of(row, "rounds_to_finish", 2),
    }


def _costs(row: _Row) -> dict[str, str]:
    labels = {"execution": "Execution cost"} | {k: f"  {v}" for k, v in answer.PARTS.items()}
    labels |= {"timing": "Timing", "shortfall": "Shortfall", "shortfall_sd": "Risk"}
    labels |= {"cost": "Filled shares' loss to arrival", "cost_vs_crossing": "  to the far quote"}
    cells = {f"{label}, bps": measure(row, f"{name}_bps", 2) for name, label in labels.items()}
    cells["Execution cost in money"] = measure(row, "execution_money", 0)
    if "execution_saving_bps" in row and row["policy"] != LIT:
        cells["Saving, bps"] = measure(row, "execution_saving_bps", 2)
        cells["  95% interval"] = interval(row, "execution_saving_bps", "{:z.2f}".format) or "n/a"
        cells["  at full leakage"] = number(row["saving_at_full_leakage_bps"], 2)
        cells["Break-even markout, bps"] = number(row["break_even_markout_bps"], 2)
    shares = {"Shares filled lit": row["lit_filled"], "Shares unfilled": row["unfilled"]}
    return cells | {label: f"{count:,.12g}" for label, count in shares.items()}


def _by_day_and_hour(result: BacktestTables) -> list[Section]:
    parents = not_denied(result.parents.dropna(subset="tape_day"))
    hours = pd.Series(None, parents.index, dtype=object)
    for symbol, own in parents.groupby("symbol"):
        if (pools := pools_for(result.pools, symbol)) and pools.tape:
            local = own["start"].dt.tz_convert(pools.tape.timezone)
            hours[own.index] = local.dt.strftime("%H:00 to %H:59")
    found = []
    for title, groups in (("Day of the tape", parents["tape_day"]), ("Hour of arrival", hours)):
        table = [[title, "Orders", *map(printable, result.objectives), BOUND]]
        for label, rows in parents.groupby(groups):
            each = [half_lives(rows_of(rows, policy)) for policy in result.objectives]
            cells = [mean_time(row, HALF_LIFE) for row in each]
            bound = mean_time(each[0], f"bound_{HALF_LIFE}")
            table.append([str(label), f"{rows['parent'].nunique():,}", *cells, bound])
        found.append(Section(f"Half-life by {title.lower()}", _NO_ROUTER_BEATS, table))
    return found


def _pools(result: BacktestTables) -> Rows:
    header = [
        "Pool",
        "Policy",
        "Children",
        "Sent",
        "Filled",
        "Of sent, %",
        "Of all dark, %",
        "Fees",
    ]
    keys = [key for key in ("symbol", "pool") if key in result.by_pool]
    return [header] + [
        [
            _pool_label(result, row),
            printable(row["policy"]),
            *(f"{row[name]:,.12g}" for name in ("children", "sent", "filled")),
            *(number(100 * row[name], 1) for name in ("fill_rate", "share_of_dark")),
            f"{row['fees']:,.2f}",
        ]
        for _, rows in result.by_pool.groupby(keys, sort=False)
        for row in rows.to_dict("records")
    ]


def _markouts(result: BacktestTables) -> Rows:
    """Return a row per policy and pool, with each horizon in spreads and in basis points."""
    units, keys = (
        ("spreads", "bps"),
        [k for k in ("policy", "symbol", "pool") if k in result.markouts],
    )
    table = [
        ["Pool", "Policy", "Fills", *(f"{s} s, {unit}" for unit in units for s in MARKOUT_SECS)]
    ]
    for _, own in result.markouts.groupby(keys, sort=False):
        pairs = (pair for unit in units for pair in zip(own[unit], own[f"{unit}_se"], strict=True))
        names = _pool_label(result, own.iloc[0]), printable(own["policy"].iloc[0])
        table.append([*names, f"{own['fills'].max():,}", *(estimate(*pair, 2) for pair in pairs)])
    return table


def _pool_label(result: BacktestTables, row: _Row) -> str:
    """Return a pool's name, after its symbol's where pools differ by symbol."""
    symbol = row.get("symbol", "")
    pools = routed_pools(result.pools, symbol)
    return f"{printable(symbol)} {venue_label(pools, row['pool'])}".strip()


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_plain(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(_plain, value))
    return "not set" if value is None else str(value)
