"""A backtest's answer: what was traded, how long it took, and what it saved."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from darkpool_router.analytics.differences import LIT
from darkpool_router.analytics.measures import EXECUTION, HALF_LIFE, not_denied
from darkpool_router.errors import printable
from darkpool_router.reports import notes
from darkpool_router.reports.backtest.tables import BacktestTables, rows_of
from darkpool_router.reports.page import Figure, Headline
from darkpool_router.reports.text import (
    Rows,
    aligned,
    interval,
    is_lower_bound,
    mean_of,
    mean_time,
    measure,
    money,
    number,
    plural,
    stock_name,
    wrapped,
)
from darkpool_router.units import BASIS_POINTS, duration

PARTS = {part: part for part in EXECUTION} | {"adverse": "adverse selection"}
BOUND = "every open print"
_MOST_SYMBOLS = 5  # on the terminal
_Row = Mapping[str, Any]


def headline(result: BacktestTables) -> Headline:
    """Return the first policy's answer."""
    row, orders = result.summary.to_dict("records")[0], first_orders(result)
    assumed = notes.main_assumptions(result.assumptions, result.settings)
    if orders.empty:
        return Headline("No order was worked", "The notes say why.", assumed=assumed)
    figures = [_half_life(result, row), _filled_dark(result, row), _cost(result, row)]
    advice = [] if result.baseline is None else _advice(result, row)
    return Headline(
        _title(orders, result.settings), _lead(result, row, orders), figures, advice, assumed
    )


def main_tables(result: BacktestTables) -> list[str]:
    """Return the policies side by side, and the largest symbols if there are several."""
    if first_orders(result).empty:
        return []
    row = result.summary.to_dict("records")[0]
    parts = ", ".join(f"{name} {number(row[f'{part}_bps'], 2)}" for part, name in PARTS.items())
    legend = f"The parts of {printable(row['policy'])}'s cost, in bps: {parts}. {errors(result)}"
    tables = [f"{aligned(policy_table(result))}\n{wrapped(legend)}"]
    return tables + [aligned(symbol_table(result, _MOST_SYMBOLS))] * has_several_symbols(result)


def first_orders(result: BacktestTables) -> pd.DataFrame:
    """Return the parents that the first policy worked."""
    return not_denied(rows_of(result.parents, next(iter(result.objectives))))


def has_several_symbols(result: BacktestTables) -> bool:
    """Say whether shares of different prices were traded, so that rates are weighted by value."""
    return bool(result.parents["symbol"].nunique() > 1)


def currency(result: BacktestTables, symbol: str | None = None) -> str:
    """Return the currency of the result's money or of a symbol's, or nothing if it is not known."""
    if "currency" in result.settings:
        return str(result.settings["currency"] or "")
    own = result.parents if symbol is None else result.parents.query("symbol == @symbol")
    return str(own["currency"].iloc[0])


def baseline_name(result: BacktestTables) -> str:
    """Return what the dark is held against."""
    return str(result.settings["schedule"] or "").upper() or "a market order"


def by_horizon(result: BacktestTables) -> list[pd.DataFrame]:
    """Return each policy's measures by horizon, and last the baseline's (0 without a schedule)."""
    rows = result.by_horizon
    if result.baseline is not None:
        horizons: list[BacktestTables] = [result, *result.other_horizons]
        lit = pd.DataFrame(each.baseline for each in horizons)
        secs = [each.settings["horizon_secs"] for each in horizons]
        lit["horizon_secs"] = secs if result.settings["schedule"] else 0
        rows = pd.concat([rows, lit.drop_duplicates("horizon_secs")])
    return [own.sort_values("horizon_secs") for _, own in rows.groupby("policy", sort=False)]


def policy_table(result: BacktestTables) -> Rows:
    """Return a row for each policy at each horizon, and for the baseline."""
    rate, is_synthetic = _dark_rate(result), "days" not in result.summary
    has_saving = result.baseline is not None
    header = ["Policy", "Half-life", *["in rounds"] * is_synthetic, "Dark, %", "Cost, bps"]
    table = [[*header, "Risk, bps", *["Saving, bps"] * has_saving]]
    for row in pd.concat(by_horizon(result)).to_dict("records"):
        is_lit = has_saving and row["policy"] == LIT
        label = f"{LIT}, {result.settings['schedule'] or 'at once'}" if is_lit else row["policy"]
        if not is_lit and len(set(result.objectives.values())) > 1:
            label += f" ({row['objective']})"
        if result.other_horizons and row["horizon_secs"]:
            label += f", {duration(row['horizon_secs'])}"
        dark = [mean_time(row, HALF_LIFE)]
        dark += [mean_of(row, "half_life_rounds", 2)] * is_synthetic + [measure(row, rate, 1, 100)]
        cells = [""] * len(dark) if is_lit else dark
        cells += [measure(row, "execution_bps", 2), measure(row, "shortfall_sd_bps", 1)]
        if has_saving:
            cells.append("" if is_lit else measure(row, "execution_saving_bps", 2))
        table.append([printable(label), *cells])
    return table


def symbol_table(result: BacktestTables, most: int | None = None) -> Rows:
    """Return the first policy's answer in each symbol, from the largest value down."""
    own = rows_of(result.by_symbol, next(iter(result.objectives)))
    label, name = (
        ("Cost", "execution") if result.baseline is None else ("Saving", "execution_saving")
    )
    units = {symbol: currency(result, symbol) for symbol in own["symbol"]}
    header = ["Symbol", "Orders", "Value", "Half-life", "Dark, %", f"{label}, bps", "in money"]
    table = [header] + [
        [
            printable(row["symbol"]),
            f"{row['parents']:,}",
            money(row["order_value"], units[row["symbol"]]),
            mean_time(row, HALF_LIFE),
            number(100 * row["dark_fill_rate"], 1),
            measure(row, f"{name}_bps", 2),
            money(row[f"{name}_money"], units[row["symbol"]]),
        ]
        for row in own.sort_values("order_value", ascending=False)[:most].to_dict("records")
    ]
    rest = len(own) + 1 - len(table)
    return table + [[f"and {rest:,} more", *[""] * len(header[1:])]] * (rest > 0)


def errors(result: BacktestTables) -> str:
    """Say what the standard errors cover, by policy if that differs."""
    names = result.summary.groupby("errors", sort=False)["policy"].agg(", ".join)
    if len(names) == 1:
        return str(names.index[0])
    return " ".join(f"{printable(own)}: {words}" for words, own in names.items())


def _title(orders: pd.DataFrame, settings: _Row) -> str:
    sides = " and ".join(f"{side}ing" for side in sorted(orders["side"].unique())).capitalize()
    if (symbols := orders["symbol"].nunique()) > 1:
        return f"{sides} {symbols:,} symbols in {len(orders):,} orders"
    sizes = dict.fromkeys(f"{size:,.12g}" for size in orders["quantity"].agg(["min", "max"]))
    return (
        f"{sides} {' to '.join(sizes)} shares of {stock_name(orders['symbol'].iloc[0], settings)}"
    )


def _lead(result: BacktestTables, row: _Row, orders: pd.DataFrame) -> str:
    settings, days = result.settings, orders["start"].dt.strftime("%Y-%m-%d")
    when = f"started on {' to '.join(dict.fromkeys([days.min(), days.max()]))} (UTC)."
    value = float(f"{row['order_value']:.3g}")
    worth = "" if math.isnan(value) else f" worth {money(value, currency(result))}"
    ends = settings.get("worked", f"for up to {duration(settings['horizon_secs'])}")
    first = (
        f" The headline is for {duration(settings['horizon_secs'])}."
        if result.other_horizons
        else ""
    )
    how = f"by the policy {printable(row['policy'])} (objective: {row['objective']})"
    if settings["schedule"]:
        how += f", with lit slices to keep up with {baseline_name(result)}"
    return (
        f"{plural(len(orders), 'order')}{worth} {settings.get('started', when)} Each was worked "
        f"{ends} {how if settings['dark'] else 'in the lit market alone'}.{first}"
    )


def _half_life(result: BacktestTables, row: _Row) -> Figure:
    name, label = HALF_LIFE, "Mean half-life"
    secs, is_cut = row[f"{name}_restricted_mean"], is_lower_bound(row, name)
    if math.isnan(secs):
        return Figure(label, "none", "as no order was worked in the dark")
    meaning = "until half of an order had filled in the dark"
    if duration(whole := row["half_life_secs_restricted_mean"]) != duration(secs):
        meaning += f", or {duration(whole)} counting the hours when the market was shut"
    if row["censored"]:
        meaning += f"; {row['censored']:,} of {row['parents']:,} orders ended short of that"
    within = _range(result, row, name, duration)
    if notes.is_generated(result.pools):
        within = f"within a factor of two: {notes.within_two(secs, is_cut)}"
    elif is_cut and row[f"{name}_low"] >= 0:
        within = f"95%: at least {duration(row[f'{name}_low'])}"
    return Figure(label, "at least " * is_cut + duration(secs), meaning, within)


def _filled_dark(result: BacktestTables, row: _Row) -> Figure:
    def percent(share: float) -> str:
        return f"{number(100 * min(max(share, 0), 1), 1)}%"

    rate = _dark_rate(result)
    meaning = "of the value ordered" if has_several_symbols(result) else "of the shares ordered"
    if result.parents["currency"].nunique() > 1:  # their values cannot be added up
        meaning = "of an order, on average"
    return Figure("Filled dark", percent(row[rate]), meaning, _range(result, row, rate, percent))


def _cost(result: BacktestTables, row: _Row) -> Figure:
    label, name, meaning = "Execution cost", "execution", "without the market's drift"
    if result.baseline is not None:
        label, name, meaning = "Saving", "execution_saving", f"against {baseline_name(result)}"
    unfilled = f". Costs count {row['unfilled']:,.12g} shares left unfilled as if swept"
    unfilled = unfilled if row["unfilled"] else ""
    if result.baseline is not None and not row["dark_filled"]:
        return Figure(label, "none", f"as nothing filled in the dark{unfilled}")
    meaning += unfilled
    bps, unit = f"{number(row[f'{name}_bps'], 2)} bps", currency(result)
    if math.isnan(total := row[f"{name}_money"]):  # as with several currencies
        return Figure(label, bps, meaning, _range(result, row, f"{name}_bps", "{:z.2f}".format))
    within = _range(result, row, f"{name}_money", lambda value: money(value, unit))
    if result.baseline is not None and result.settings["impact"] and _is_generated(result):
        leaked = row["saving_at_full_leakage_bps"] * row["order_value"] / BASIS_POINTS
        within = f"{money(leaked, unit)} at full leakage"  # an interval would claim too much
    return Figure(label, money(total, unit), f"in all, or {bps}, {meaning}", within)


def _advice(result: BacktestTables, row: _Row) -> list[str]:
    """Say whether the dark was worth it, and how much worse the assumptions could be."""
    saved, low, high = (row[f"execution_saving_bps{end}"] for end in ("", "_low", "_high"))
    against = baseline_name(result)
    if math.isnan(saved) or not row["dark_filled"]:
        return []
    verdict = (
        f"Working the orders in the dark cost {'less' if saved > 0 else 'more'} than {against}"
    )
    if not result.settings["has_real_quotes"]:  # generated prices hardly scatter
        verdict += " on generated quotes, whose errors leave out how far the real stock differs."
    elif math.isnan(low):
        verdict += ", but there is too little data to tell that from noise."
    elif low > 0 or high < 0:
        verdict += ", by more than noise."
    else:
        verdict = f"The data cannot tell whether the dark costs less than {against}."
    assert result.baseline is not None
    if not math.isnan(row["shortfall_sd_bps"]):
        risk, lit = (measure(each, "shortfall_sd_bps", 1) for each in (row, result.baseline))
        verdict += f" One order's risk was {risk} bps, against {lit} lit."
    if result.settings["impact"]:
        leaked = row["saving_at_full_leakage_bps"]
        verdict += f" If dark fills leaked in full, the saving would be {leaked:z.2f} bps."
    if saved > 0:
        verdict += (
            f" The saving vanishes if each dark share loses {row['break_even_markout_bps']:.2f} "
            "bps more to adverse selection."
        )
    return [verdict]


def _dark_rate(result: BacktestTables) -> str:
    return "dark_fill_rate" + "_by_value" * has_several_symbols(result)


def _is_generated(result: BacktestTables) -> bool:
    return notes.is_generated(result.pools) or not result.settings.get("has_real_quotes", True)


def _range(result: BacktestTables, row: _Row, name: str, form: Callable[[float], str]) -> str:
    if not (within := interval(row, name, form)):
        return "too little data for a range"
    return f"95% on generated data: {within}" if _is_generated(result) else f"95%: {within}"
