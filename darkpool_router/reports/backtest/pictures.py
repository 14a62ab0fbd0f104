"""A backtest's charts. They show the first policy, unless they compare policies."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from darkpool_router.analytics.differences import LIT
from darkpool_router.analytics.measures import HALF_LIFE, half_life_curve
from darkpool_router.arrays import Floats
from darkpool_router.errors import printable
from darkpool_router.pools.offer import tails_under_rules
from darkpool_router.pools.pool import routed_pools
from darkpool_router.reports import charts
from darkpool_router.reports.backtest import answer
from darkpool_router.reports.backtest.tables import BacktestTables, rows_of
from darkpool_router.reports.charts import DOTTED, Chart
from darkpool_router.reports.text import measure, plural, stock_name, venue_label
from darkpool_router.units import NIGHT, SECOND, duration, time_unit

_DARK, _LIT = 0, 4  # their colours in every chart
_MOST_VENUES, _MOST_TAILS, _POINTS = 12, 6, 200


def main_charts(result: BacktestTables) -> Iterator[Chart]:
    """Yield how the orders were done, at what cost, where, and what was learned."""
    orders = answer.first_orders(result)
    policy = next(iter(result.objectives))
    if len(fills := _timed(rows_of(result.executions, policy), orders)):
        yield _shares_done(result, orders, fills)
        yield _parts_of_cost(result)
        yield _one_order(result, orders, fills)
    if len(dark := fills[fills["pool"] != ""]):
        yield _venues(result, dark)
        yield from _beliefs(result, dark)
        yield _short_of_half(result)


def cost_against_risk(result: BacktestTables) -> Chart:
    """Return a line for each policy through its horizons."""
    lines = []
    for index, own in enumerate(answer.by_horizon(result)):
        name = own["policy"].iloc[0]
        line = charts.policy_line(name, own["shortfall_sd_bps"], own["execution_bps"], index)
        margins = (own["execution_bps_high"] - own["execution_bps"]).fillna(0)
        line["error_y"] = {"array": list(margins), "thickness": 1, "width": 3}
        line["error_x"] = line["error_y"] | {"array": list(own["shortfall_sd_bps_se"].fillna(0))}
        line["text"] = [duration(secs) if secs else "at once" for secs in own["horizon_secs"]]
        mode = "lines+markers" + "+text" * (index == 0 or name == LIT)
        lines.append(line | {"mode": mode, "textposition": "top right", "cliponaxis": False})
    caption = (
        "Lower is cheaper. The bars are the cost's 95% interval and the risk's standard error. A "
        "few orders say little about risk, which truly grows with the time that shares are left."
    )
    axes = {"title": "Risk, bps"}, {"title": "Execution cost, bps"}
    return charts.chart("Cost against risk, by horizon", lines, *axes, caption)


def _short_of_half(result: BacktestTables) -> Chart:
    """Return each policy's share of orders that are not yet half filled, by time."""
    curves = {
        name: half_life_curve(parents, "open_secs")
        for name, parents in result.parents.groupby("policy", sort=False)
    }
    length, unit = time_unit(max(curve.times.max(initial=0) for curve in curves.values()))
    lines = [
        charts.policy_line(
            name, np.append(0, c.times / length), np.append(1, c.share), i, shape="hv"
        )
        for i, (name, c) in enumerate(curves.items())
    ]
    y_axis = {"title": "Share of the orders", "tickformat": ".0%", "range": [0, 1.02]}
    return charts.chart("Orders not yet half filled in the dark", lines, _since(unit), y_axis)


def _timed(rows: pd.DataFrame, orders: pd.DataFrame, time: str = "time") -> pd.DataFrame:
    """Add to rows in time order the seconds since their order arrived, without the nights."""
    rows = rows[rows["parent"].isin(orders["parent"])].reset_index(drop=True)
    own = orders.set_index("parent").loc[rows["parent"]].reset_index()
    secs = (rows[time] - own["start"]).dt.total_seconds()
    gaps = secs.groupby(rows["parent"]).diff().fillna(secs)
    nights = gaps.where(gaps > NIGHT / SECOND, 0).groupby(rows["parent"])
    shut = own["worked_secs"] - own["worked_open_secs"]
    return rows.assign(secs=secs - (shut * nights.cumsum() / nights.transform("sum")).fillna(0))


def _shares_done(result: BacktestTables, orders: pd.DataFrame, fills: pd.DataFrame) -> Chart:
    # One order that waits a night for its sweep must not flatten the picture of the others.
    last = max(fills.groupby("parent")["secs"].max().quantile(0.95, "higher"), 1)
    times, (length, unit) = np.linspace(0, 1.02 * last, _POINTS), time_unit(last)

    def done(rows: pd.DataFrame) -> Floats:
        rows = rows.sort_values("secs")
        parts = rows["quantity"] / rows["parent"].map(orders.set_index("parent")["quantity"])
        so_far = np.append(0, parts.cumsum() / len(orders))
        return np.asarray(so_far[rows["secs"].searchsorted(times, side="right")])

    is_lit = fills["pool"] == ""
    lines = [
        charts.line(name, times / length, done(rows), colour, stackgroup="done", line={"width": 1})
        for name, rows, colour in (("dark", fills[~is_lit], _DARK), ("lit", fills[is_lit], _LIT))
    ]
    schedule, due = result.settings["schedule"], None
    if schedule and result.baseline is not None:
        due = done(_timed(rows_of(result.executions, LIT), orders))
    elif schedule == "twap":
        due = np.minimum(times / result.settings["horizon_secs"], 1)
    caption = f"The mean of {plural(len(orders), 'order')}."
    if due is not None:
        lines.append(
            charts.line(f"{schedule.upper()} schedule", times / length, due, 0, line=DOTTED)
        )
    elif not schedule:
        caption += " There is no schedule, so nothing is due before the horizon."
    y_axis = {"title": "Share of the order done", "tickformat": ".0%", "range": [0, 1.02]}
    return charts.chart("Shares done over time", lines, _since(unit), y_axis, caption)


def _parts_of_cost(result: BacktestTables) -> Chart:
    rows = result.summary.to_dict("records") + [result.baseline] * (result.baseline is not None)
    names = [row["policy"] for row in rows]
    bars = [
        charts.bars(label, names, [row[f"{part}_bps"] for row in rows], index + 1)
        for index, (part, label) in enumerate(answer.PARTS.items())
    ]
    caption = (
        f"The market's drift is left out. It added {measure(rows[0], 'timing_bps', 1)} bps to the "
        f"shortfall of {printable(names[0])}, and changes its sign with the orders' side."
    )
    if rows[0]["unfilled"]:
        caption += " Unfilled shares count as if they had been swept."
    x_axis = {"title": "Execution cost, bps", "zeroline": True}
    return charts.bar_chart("The parts of cost", bars, x_axis, caption, "relative")


def _one_order(result: BacktestTables, orders: pd.DataFrame, fills: pd.DataFrame) -> Chart:
    children = rows_of(result.children, orders["policy"].iloc[0])
    traded = orders[orders["parent"].isin(fills["parent"])]
    typical = traded.sort_values(HALF_LIFE, kind="stable")
    typical = typical[(len(traded) - 1) // 2 :][:1]
    order, fills = typical.iloc[0], fills[fills["parent"] == typical["parent"].iloc[0]]
    rounds = _timed(
        children[children["filled"] == 0].sort_values("sent_time"), typical, "sent_time"
    )
    path = pd.concat([rounds[["secs", "midpoint"]], fills]).groupby("secs")["midpoint"].first()
    (length, unit), grey = time_unit(path.index.max()), {"color": "#888", "width": 1, "shape": "hv"}
    lines = [charts.line("midpoint", path.index / length, path, 0, line=grey)]
    is_lit, largest = fills["pool"] == "", fills["quantity"].max()
    for name, rows, colour in (("dark", fills[~is_lit], _DARK), ("lit", fills[is_lit], _LIT)):
        sizes = (4 + 14 * np.sqrt(rows["quantity"] / largest)).round(1).tolist()
        lines.append(charts.dots(name, rows["secs"] / length, rows["price"], colour, size=sizes))
    tape = routed_pools(result.pools, order["symbol"]).tape
    start = order["start"].tz_convert(tape.timezone if tape else "UTC")
    caption = (
        f"Order {printable(order['order_id'])}, from the middle by half-life, was to "
        f"{order['side']} {order['quantity']:,.12g} shares of {stock_name(order['symbol'], {})} "
        f"from {start:%Y-%m-%d %H:%M %Z}. A larger dot is a larger fill, and prices are before "
        "impact."
    )
    return charts.chart("One order's fills", lines, _since(unit), {"title": "Price"}, caption)


def _venues(result: BacktestTables, fills: pd.DataFrame) -> Chart:
    """Return each venue's share of the dark fills by value, beside its share of a tape's prints."""
    values = (fills["quantity"] * fills["price"]).groupby([fills["symbol"], fills["pool"]]).sum()
    rows = []
    for symbol, own in values.groupby("symbol"):
        pools = routed_pools(result.pools, symbol)
        prints = pd.Series(np.nan, pools.names)
        if pools.tape is not None:
            prints = pools.tape.prints.groupby("venue", observed=True)["size"].sum()
            prints = prints.reindex(pools.names, fill_value=0)
        rows += [
            (venue_label(pools, name), own.get((symbol, name), 0), own.sum() * part)
            for name, part in (prints / prints.sum()).items()
        ]
    table = pd.DataFrame(rows, columns=["venue", "of our dark fills", "of the midpoint prints"])
    shares = table.groupby("venue").sum(min_count=1) / values.sum()
    shares = shares.dropna(axis=1).sort_values("of our dark fills", ascending=False)
    if len(rest := shares[_MOST_VENUES:]) > 1:
        shares = pd.concat([shares[:_MOST_VENUES], rest.sum().to_frame(f"{len(rest)} others").T])
    bars = [charts.bars(name, shares.index, shares[name], 5 * i) for i, name in enumerate(shares)]
    x_axis = {"title": "Share, by value", "tickformat": ".0%"}
    return charts.bar_chart("Where the dark fills came from", bars, x_axis)


def _beliefs(result: BacktestTables, fills: pd.DataFrame) -> Iterator[Chart]:
    """Yield the first learner's tails in the busiest symbol, beside any true ones."""
    symbol = fills["symbol"].value_counts().index[0]
    learners = [
        (name, own[symbol])
        for name, own in result.policies.items()
        if name != "ideal" and symbol in own and own[symbol].has_tails
    ]
    for name, policy in learners[:1]:
        pools = routed_pools(result.pools, symbol)
        sent = result.children.query("symbol == @symbol")
        sizes = charts.tail_sizes(round((sent["sent"] / sent.get("share_size", 1)).max()))
        stock = stock_name(symbol, {})
        learned, lines = policy.tails(sizes), []
        shown = np.argsort(-learned[:, 0], kind="stable")[:_MOST_TAILS]
        for colour, pool in enumerate(shown):
            label = venue_label(pools, pools.names[pool])
            lines.append(charts.line(label, sizes, learned[pool], colour))
            if pools.tape is None:
                true = tails_under_rules(pools, sizes, result.last_period)[pool]
                look = {"showlegend": False, "line": {"dash": "dot", "width": 1}}
                lines.append(charts.line(f"{label}, true", sizes, true, colour, **look))
        caption = (
            f"The chance that a pool fills at least so many shares of {stock} in a "
            f"round, as {printable(name)} saw it at the end. It learns nothing of sizes beyond "
            "those that it sends."
        )
        caption += f" These are the likeliest of {len(learned)} pools." * (
            len(learned) > len(shown)
        )
        caption += " Dotted lines are the true chances of one draw." * (pools.tape is None)
        yield charts.tails("What the learner came to believe", lines, caption)


def _since(unit: str) -> dict[str, str]:
    return {"title": f"Time since the order arrived, {unit}"}
