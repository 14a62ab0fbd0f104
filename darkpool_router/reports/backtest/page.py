"""A backtest's result as a page."""

import math
from typing import Any

import numpy as np
import pandas as pd

from darkpool_router.analytics.measures import half_life_curve
from darkpool_router.pools import PoolSet
from darkpool_router.pools.offer import tails_under_rules
from darkpool_router.pools.pool import pools_for
from darkpool_router.reports import charts
from darkpool_router.reports.backtest import sections, text
from darkpool_router.reports.backtest.tables import BacktestTables
from darkpool_router.reports.notes import impact_in_words
from darkpool_router.reports.page import MOST_CHARTS, Section, render_page
from darkpool_router.reports.text import Rows, estimate, interval, is_lower_bound, pool_label

_SLICES = 25  # of the run, in the allocation charts


def as_page(result: BacktestTables) -> str:
    """Return the page: the answer first, then the evidence, then what it rests on."""
    rows = result.summary.to_dict("records")
    answer = [
        text.errors_in_words(rows),
        text.SHORTFALL,
        "A parent that ends before half of it fills in the dark is censored, and still counts "
        "(Kaplan-Meier).",
        *text.benchmarks(result.summary),
        *[text.LOWER_BOUND] * any(is_lower_bound(row, "half_life_rounds") for row in rows),
    ]
    parts = [Section("The answer", " ".join(answer), text.answer_table(result))]
    if result.baseline is not None and text.has_several_symbols(result):
        parts.append(Section("By symbol", table=text.symbol_table(result)))
    if result.baseline is not None and result.other_horizons:
        parts.append(sections.horizon_section(result))
    if sentences := text.verdicts(result):
        paired = "Each difference is paired: both sides had the same parents, quotes and liquidity."
        parts.append(Section("Is it more than noise?", paired, items=sentences))
    if len(result.children):
        symbol = result.children["symbol"].value_counts().index[0]
        pools = pools_for(result.pools, symbol)
        assert pools is not None
        served = result.children
        served = served if pools is result.pools else served[served["symbol"] == symbol]
        parts += [sections.markout_section(result.markouts)] if len(result.markouts) else []
        parts += _tape(result) if "days" in rows[0] else []
        parts += [
            Section("Parents still short of half", charts=[_short_of_half(result)]),
            Section(
                "Allocation over time",
                "Each pool's share of the shares sent, as the run goes on.",
                charts=[
                    _allocation(name, own, pools)
                    for name, own in served.groupby("policy", sort=False)
                ],
            ),
            *([] if pools.tape else [_tails(result, symbol, pools)]),
        ]
    parts += [
        Section("Pools", table=_pools(result.by_pool)),
        Section("Every measure", table=text.measures_table(result.summary)),
        Section("Assumptions", items=result.assumptions),
        Section("Settings", items=[f"{k}: {_plain(v)}" for k, v in result.settings.items()]),
    ]
    return render_page("backtest", "Dark pool backtest", _lead(result), result.notes, parts)


def _tape(result: BacktestTables) -> list[Section]:
    caption, figures = sections.one_parent(result.parents, result.children, result.fills)
    hours = sections.by_time_of_day(result.parents, result.pools)
    return [
        Section("Half-life in seconds, by day", table=sections.by_day(result.parents)),
        Section("Half-life in seconds, by time of day", "In the exchange's time.", hours),
        Section("Venues", table=sections.venues(result.by_pool, result.pools)),
        Section("One parent", caption, charts=figures),
    ]


def _half_life(row: dict[str, Any], name: str) -> str:
    value = row[f"{name}_restricted_mean"]
    decimals = 0 if value >= 100 else 2
    bounds = "" if math.isnan(row[f"{name}_se"]) else f" (95%: {interval(row, name, decimals)})"
    unit = "seconds" if name.endswith("secs") else "rounds"
    return f"{'≥ ' * is_lower_bound(row, name)}{estimate(value, math.nan, decimals)} {unit}{bounds}"


def _lead(result: BacktestTables) -> str:
    row = result.summary.to_dict("records")[0]
    if math.isnan(row["half_life_rounds_restricted_mean"]):
        return "No parent was worked in the dark, so there is no half-life."
    name = "half_life_open_secs" if "days" in row else "half_life_rounds"
    against_lit = [] if result.baseline is None else text.verdicts(result)[:1]
    share = f"{row['dark_fill_rate']:.1%} of their shares"
    if text.has_several_symbols(result):
        share = f"{row['dark_fill_rate_by_value']:.1%} of their value"
    speed = (
        f"With {row['policy']}, the mean half-life of {row['parents']:,} parents was "
        f"{_half_life(row, name)}, and {share} filled in the dark."
    )
    return " ".join(
        [
            result.settings.get("starts", ""),
            speed,
            *against_lit,
            result.assumptions[0],
            impact_in_words(result.settings),
        ]
    ).strip()


def _short_of_half(result: BacktestTables) -> charts.Chart:
    unit, title = ("open_secs", "Seconds") if "tape_day" in result.parents else ("rounds", "Round")
    curves = {
        name: half_life_curve(parents, unit)
        for name, parents in result.parents.groupby("policy", sort=False)
    }
    lines = [
        charts.policy_line(name, np.append(0, c.times), np.append(1, c.share), index, shape="hv")
        for index, (name, c) in enumerate(curves.items())
    ]
    y_axis = {"title": "Parents still short of half", "tickformat": ".0%", "range": [0, 1.02]}
    return charts.chart("Since they arrived", lines, {"title": title}, y_axis)


def _allocation(policy: str, children: pd.DataFrame, pools: PoolSet) -> charts.Chart:
    order = children.groupby(["sent_time", "parent", "round"]).ngroup() + 1
    width = math.ceil(order.max() / _SLICES)
    slice_end = np.minimum((order + width - 1) // width * width, order.max())
    sent = children.groupby([slice_end, "pool"])["sent"].sum().unstack(fill_value=0)
    shares = sent.reindex(columns=pools.names, fill_value=0).div(sent.sum(axis=1), axis=0)
    lines = [
        charts.line(pool, shares.index, shares[pool], index, stackgroup="pools", line={"width": 1})
        for index, pool in enumerate(shares)
    ]
    y_axis = {"title": "Share of shares sent", "tickformat": ".0%", "range": [0, 1]}
    return charts.chart(policy, lines, {"title": "Rounds so far"}, y_axis)


def _tails(result: BacktestTables, symbol: str, pools: PoolSet) -> Section:
    """Return one symbol's learned against true tails, at the end of the run."""
    children = result.children[result.children["symbol"] == symbol]
    shares = children["sent"] / children.get("share_size", 1)
    sizes = charts.tail_sizes(round(shares.max()))
    learned = {
        name: (index, by_symbol[symbol].tails(sizes))
        for index, (name, by_symbol) in enumerate(result.policies.items())
        if name != "ideal" and symbol in by_symbol and by_symbol[symbol].has_tails
    }
    true = tails_under_rules(pools, sizes, result.last_period)
    figures = []
    for pool, name in enumerate(pools.names[: MOST_CHARTS + 1]):
        label = "one draw" if pools.pools[pool].stay else "true"
        lines = [charts.line(label, sizes, true[pool], 0, line={"color": "#111", "dash": "dot"})]
        lines += [charts.line(who, sizes, tails[pool], i) for who, (i, tails) in learned.items()]
        figures.append(charts.tails(name, lines))
    caption = (
        f"For {symbol}, at the end of the run. A learner sees no sizes beyond what it sends, so it "
        "knows little of a pool that it has no reason to use."
    )
    if pools.has_waiting:
        caption += " Where shares wait, a child meets more than the one draw that is shown."
    return Section("Learned against true tails", caption, charts=figures)


def _pools(by_pool: pd.DataFrame) -> Rows:
    header = [
        "Pool",
        "Policy",
        "Children",
        "Sent",
        "Filled",
        "Fill rate, %",
        "Of all dark, %",
        "Fees",
    ]
    return [header] + [
        [
            pool_label(row),
            row["policy"],
            *(f"{row[name]:,.12g}" for name in ("children", "sent", "filled")),
            *(estimate(100 * row[name], math.nan, 1) for name in ("fill_rate", "share_of_dark")),
            f"{row['fees']:,.2f}",
        ]
        for _, rows in by_pool.groupby(
            [key for key in ("symbol", "pool") if key in by_pool], sort=False
        )
        for row in rows.to_dict("records")
    ]


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_plain(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(_plain, value))
    return "not set" if value is None else str(value)
