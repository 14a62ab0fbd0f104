"""A backtest's tables and charts of horizons, of markouts, and of a tape."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from darkpool_router.analytics.measures import BLOCK_SECS, half_lives
from darkpool_router.analytics.statistics import FEWEST_MARKOUT_BLOCKS
from darkpool_router.errors import printable
from darkpool_router.pools.pool import BySymbol, by_symbol, pools_for
from darkpool_router.reports import charts
from darkpool_router.reports.backtest.tables import BacktestTables
from darkpool_router.reports.page import Section
from darkpool_router.reports.text import Rows, duration, estimate, interval, measure, pool_label
from darkpool_router.routing.journal import MARKOUT_SECS

ERRORS = (
    f"A markout's ± is one standard error over blocks of {BLOCK_SECS // 60} minutes, and needs "
    f"fills in {FEWEST_MARKOUT_BLOCKS} of them, with under a third of the shares in each."
)
_METHOD = (
    "A markout is what a dark fill lost against the midpoint that many seconds later, before fees. "
    "It is weighted by shares, and in spreads it is over the mean spread at the fills. "
    f"{ERRORS} A fill is left out where the later price is stale or past the data's end."
)
BOUND = "every open print"


def horizon_table(result: BacktestTables) -> Rows:
    """Return a row per policy and horizon, after those of the baseline."""
    header = ["Horizon", "Saving, bps", "95% interval", "Cost, bps", "Risk, bps", "Dark, %"]
    return [header] + [
        [
            f"{printable(row['policy'])}, {_label(row['horizon_secs'])}",
            measure(row, "execution_saving_bps", 2),
            interval(row, "execution_saving_bps", 2),
            measure(row, "execution_bps", 2),
            estimate(row["shortfall_sd_bps"], math.nan, 2),
            estimate(100 * row["dark_fill_rate"], math.nan, 1),
        ]
        for own in _by_horizon(result)
        for row in own.to_dict("records")
    ]


def horizon_section(result: BacktestTables) -> Section:
    """Return the table, and a line for each policy through its horizons."""
    lines = []
    for index, own in enumerate(_by_horizon(result)):
        points = own["shortfall_sd_bps"], own["execution_bps"]
        line = charts.policy_line(own["policy"].iloc[0], *points, index - 1)
        margins = (own["execution_bps_high"] - own["execution_bps"]).fillna(0)
        line["error_y"] = {"array": list(margins), "thickness": 1, "width": 3}
        line["text"] = list(map(_label, own["horizon_secs"]))
        mode = "lines+markers" + "+text" * (index < 2)
        lines.append(line | {"mode": mode, "textposition": "top right", "cliponaxis": False})
    x_axis = {"title": "Risk: standard deviation of shortfall over parents, bps"}
    chart = charts.chart("Cost against risk", lines, x_axis, {"title": "Execution cost, bps"})
    text = (
        "Every horizon works the same parents from the same starts. Lower is cheaper, and further "
        "left is safer. Bars are 95% intervals. The other sections are for the first horizon "
        f"given, {_label(result.settings['horizon_secs'])}."
    )
    return Section("How long to wait", text, horizon_table(result), [chart])


def _by_horizon(result: BacktestTables) -> list[pd.DataFrame]:
    """Return the baseline's measures by horizon (0 without a schedule), and each policy's."""
    horizons: list[BacktestTables] = [result, *result.other_horizons]
    lit = pd.DataFrame(each.baseline for each in horizons)
    lit["horizon_secs"] = result.settings["horizons_secs"] if result.settings["schedule"] else 0
    rows = pd.concat([lit.drop_duplicates("horizon_secs"), result.by_horizon])
    return [own.sort_values("horizon_secs") for _, own in rows.groupby("policy", sort=False)]


def _label(secs: float) -> str:
    return f"{secs:,g} s" if secs else "at once"


def markout_rows(table: pd.DataFrame) -> Rows:
    """Return a row per policy and pool, with each horizon in spreads and in basis points."""
    units = "spreads", "bps"
    rows = [["Markout", "Fills", *(f"{secs} s, {unit}" for unit in units for secs in MARKOUT_SECS)]]
    for (policy, pool), own in _labelled(table).groupby(["policy", "pool"], sort=False):
        cells = [
            estimate(*pair, 2) for u in units for pair in zip(own[u], own[f"{u}_se"], strict=True)
        ]
        rows.append([printable(f"{policy}, pool {pool}"), f"{own['fills'].max():,}", *cells])
    return rows


def markout_section(table: pd.DataFrame) -> Section:
    """Return the table, and a chart for each policy."""
    figures, labelled = [], _labelled(table)
    for policy, own in labelled.groupby("policy", sort=False):
        lines = []
        for pool, rows in own.groupby("pool"):
            errors = {"array": rows["spreads_se"].fillna(0).tolist(), "thickness": 1}
            index = sorted(labelled["pool"].unique()).index(pool)
            known = rows["spreads"].notna()
            points = rows["secs"][known], rows["spreads"][known]
            lines.append(charts.line(pool, *points, index, mode="lines+markers", error_y=errors))
        x_axis = {"title": "Seconds after the fill", "type": "log", "tickvals": list(MARKOUT_SECS)}
        figures.append(
            charts.chart(policy, lines, x_axis, {"title": "Loss, spreads", "zeroline": True})
        )
    return Section("What fills lost afterwards", _METHOD, markout_rows(table), figures)


def _labelled(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(pool=[pool_label(row) for row in table.to_dict("records")])


def by_day(parents: pd.DataFrame) -> Rows:
    """Return the mean half-life in seconds on each of the tape's days."""
    return _half_lives_by("Day of the tape", parents, parents["tape_day"])


def by_time_of_day(parents: pd.DataFrame, pools: BySymbol) -> Rows:
    """Return the mean half-life in seconds by the exchange's hour in which parents arrived."""
    hours = pd.Series(None, parents.index, dtype=object)
    for symbol, own in parents.groupby("symbol"):
        if (found := pools_for(pools, symbol)) and found.tape:
            local = own["start"].dt.tz_convert(found.tape.timezone)
            hours[own.index] = local.dt.strftime("%H:00 to %H:59")
    return _half_lives_by("Arrival", parents, hours)


def venues(by_pool: pd.DataFrame, pools: BySymbol) -> Rows:
    """Return each venue's name, its share of the prints, and its share of each policy's fills."""
    policies = list(by_pool["policy"].unique())
    table = [["Venue, % of the shares", "on the tape", *map(printable, policies)]]
    for symbol, each in by_symbol(pools).items():
        if each.tape is None:
            continue
        rows = by_pool[by_pool["symbol"] == symbol] if "symbol" in by_pool else by_pool
        shares = rows.set_index(["pool", "policy"])["share_of_dark"]
        volumes = each.tape.prints.groupby("venue", observed=True)["size"].sum()
        volumes = volumes.reindex(each.names, fill_value=0)
        for name, volume in volumes.sort_values(ascending=False, kind="stable").items():
            parts = [volume / max(volumes.sum(), 1), *(shares[name, p] for p in policies)]
            label = _venue(name, each.tape.venue_names)
            cells = [estimate(100 * part, math.nan, 1) for part in parts]
            table.append([printable(f"{symbol} {label}".strip()), *cells])
    return table


def one_parent(
    parents: pd.DataFrame, children: pd.DataFrame, fills: pd.DataFrame
) -> tuple[str, list[charts.Chart]]:
    """Return a caption and charts for the first policy's parent of median half-life."""
    own = parents[(parents["policy"] == parents["policy"].iloc[0]) & parents["tape_day"].notna()]
    if (own := own[own["dark_filled"] > 0].sort_values("half_life_secs", kind="stable")).empty:
        return "No parent filled in the dark.", []
    parent = own.iloc[(len(own) - 1) // 2]

    def its(table: pd.DataFrame, time: str) -> pd.DataFrame:
        rows = table[(table["policy"] == parent["policy"]) & (table["parent"] == parent["parent"])]
        return rows.assign(secs=(rows[time] - parent["start"]).dt.total_seconds())

    rested, filled = its(children, "sent_time"), its(fills, "time")
    path = pd.concat([rested[rested["filled"] == 0], filled]).groupby("secs")["midpoint"].first()
    grey = {"color": "#888", "width": 1, "shape": "hv"}
    lines = [charts.line("midpoint", path.index, path, 0, line=grey)]
    for name, rows in filled.groupby("pool"):
        index = sorted(children["pool"].unique()).index(name)  # its colour in the other charts
        marker = {"size": (6 + 16 * np.sqrt(rows["filled"] / filled["filled"].max())).tolist()}
        lines.append(charts.dots(name, rows["secs"], rows["midpoint"], index, **marker))
    x_axis = {"title": "Seconds since it arrived"}
    secs, total = np.append(0, filled["secs"]), np.append(0, filled["filled"].cumsum())
    half = [parent["quantity"] / 2] * 2
    progress = [
        charts.line("filled dark", secs, total, 0, line={"shape": "hv"}),
        charts.line("half", [0, secs[-1]], half, 0, line={"color": "#111", "dash": "dot"}),
    ]
    caption = (
        f"Parent {parent['parent']} of {parent['policy']}, whose half-life is the median: "
        f"{parent['side']} {parent['quantity']:,.12g} {parent['symbol']} at "
        f"{parent['start']:%Y-%m-%d %H:%M:%S} UTC. A larger dot is a larger fill. The midpoint is "
        "drawn as it was at each round and fill."
    )
    return caption, [
        charts.chart("Fills by venue", lines, x_axis, {"title": "Price"}),
        charts.chart("Progress", progress, x_axis, {"title": "Shares", "rangemode": "tozero"}),
    ]


def _half_lives_by(title: str, parents: pd.DataFrame, groups: pd.Series) -> Rows:
    policies = list(parents["policy"].unique())
    table = [[title, "Parents", *map(printable, policies), BOUND]]
    counted = parents[parents["tape_day"].notna() & (parents["status"] != "denied")]
    for label, rows in counted.groupby(groups):
        each = [rows[rows["policy"] == policy] for policy in policies]
        found = [half_lives(own) for own in each]
        cells = [duration(row, "half_life_open_secs", 0) for row in found]
        bound = duration(found[0], "bound_half_life_open_secs", 0)
        table.append([str(label), f"{len(each[0]):,}", *cells, bound])
    return table


def _venue(code: str, names: Mapping[str, str]) -> str:
    return f"{code}: {names[code]}" if code in names else code
