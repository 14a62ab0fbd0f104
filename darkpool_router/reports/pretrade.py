"""The result of `pretrade`: sizes by methods, and what to use at each size."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from darkpool_router.analytics.differences import saving
from darkpool_router.analytics.measures import EXECUTION, blocks_of, clock, not_denied, summarize
from darkpool_router.files import StrPath
from darkpool_router.notes import summed
from darkpool_router.outputs import save_results
from darkpool_router.reports import charts
from darkpool_router.reports.backtest.result import BacktestResult
from darkpool_router.reports.notes import impact_in_words, is_generated, within_two
from darkpool_router.reports.page import Section, render_page
from darkpool_router.reports.text import (
    Rows,
    aligned,
    estimate,
    json_rows,
    listed,
    measure,
    wrapped,
)
from darkpool_router.units import BASIS_POINTS, SESSION_SECS

_ROUGH = "The pools are generated, so a half-life is good to the factor of two in its brackets. "
_LEGEND = (
    "Cost is spread, fees, impact and adverse selection, without the market's drift. Risk is the "
    "standard deviation of one order's cost, mostly from prices that move while shares are left. "
    "The half-life is the median time until half of an order has filled in the dark. Savings are "
    "against TWAP in the lit market. Beside each stand the saving if dark fills leaked in full, "
    "and the break-even markout: the further loss on each dark share at which nothing is saved."
)


class Pretrade:
    """The result of `pretrade`. `print` it for the table.

    Attributes
    ----------
    rows : pd.DataFrame
        A row per size and method.
    advice : tuple of str
        A sentence for each size.
    notes, assumptions : tuple of str
        What kept orders from being worked as was asked, and what the numbers take for granted.
    """

    def __init__(
        self,
        results: Mapping[tuple[int, str, str], BacktestResult],
        methods: Sequence[str],
        generated: Sequence[str],
        read: Sequence[str],
        currency: str,
    ) -> None:
        """`results` are by size, the method of their baseline, and that of their policy."""
        runs: dict[tuple[int, str], tuple[Any, Any]] = {}
        for (size, lit, dark), result in results.items():
            runs[size, lit] = result.baseline_parents, result.executions.query("policy == 'lit'")
            runs[size, dark] = result.parents, result.executions.query("policy != 'lit'")
        self._has_real_quotes = not generated
        first, self._currency = next(iter(results.values())), currency
        self._settings, sizes = first.settings, sorted({size for size, _ in runs})
        self.rows = pd.DataFrame(
            {"size": size, "method": method} | self._row(*runs[size, method], runs[size, "twap"][0])
            for size in sizes
            for method in methods
        )
        risks = {size: _risk(*runs[size, "twap"], self._settings["volatility"]) for size in sizes}
        self.advice = tuple(self._advice(own, risks[n]) for n, own in self.rows.groupby("size"))
        notes = {
            f"{dark} at {size:,} shares": each.notes for (size, _, dark), each in results.items()
        }
        self.notes = (*generated, *summed(notes))
        self._is_rough = is_generated(first.pools)
        self.assumptions = (*first.assumptions, *read)
        self._errors = blocks_of(not_denied(first.parents)).in_words()

    def __str__(self) -> str:
        assumed = [self.assumptions[0], impact_in_words(self._settings)]
        parts = [aligned(self._table()), "\n".join(map(wrapped, self.advice))]
        parts += [
            wrapped(self._about()),
            listed("Notes", self.notes),
            listed("Assumptions", assumed),
        ]
        return "\n\n".join(filter(None, parts))

    __repr__ = __str__

    def to_json(self) -> str:
        """Return the text of `pretrade.json`. What is not known is null."""
        per_run = ["size", "starts", "schedule", "interval_secs", "dark_fee", "quotes"]
        per_run += ["trades", "bars", "finra", "midpoint_share", "price", "spread_bps"]
        content = {"format": 1, "rows": json_rows(self.rows), "advice": self.advice}
        content["settings"] = {k: v for k, v in self._settings.items() if k not in per_run}
        content |= {"notes": self.notes, "assumptions": self.assumptions}
        return json.dumps(content, indent=2, allow_nan=False) + "\n"

    def to_html(self) -> str:
        """Return the text of `report.html`, one page that opens offline."""
        by_size = {
            "title": "Shares",
            "type": "log",
            "tickvals": self.rows["size"].unique().tolist(),
        }
        by_size["tickformat"] = ",d"
        cost, minutes = "Cost, bps", self.rows["half_life_secs"] / 60
        figures = [
            self._chart("Cost against size", "size", self.rows["execution_bps"], by_size, cost),
            self._chart(
                "Cost against risk",
                "risk_bps",
                self.rows["execution_bps"],
                {"title": "Risk, bps"},
                cost,
            ),
            self._chart("Half-life against size", "size", minutes, by_size, "Minutes"),
        ]
        caption = "A line joins one method's sizes. A half-life past the horizon is not drawn."
        sections = [
            Section("What to use", items=self.advice),
            Section("Sizes by methods", self._about(), self._table()),
            Section("Cost, risk and time", caption, charts=figures),
            Section("Assumptions", items=self.assumptions),
        ]
        lead = f"{self.assumptions[0]} {impact_in_words(self._settings)}"
        return render_page("pretrade", "Dark, lit or both?", lead, self.notes, sections)

    def save(self, directory: StrPath) -> Path:
        """Write `pretrade.json` and the page, both or neither, and return the page's path."""
        files = {"pretrade.json": self.to_json()}
        return save_results(directory, "pretrade", files, self.to_html())

    def _row(
        self, parents: pd.DataFrame, fills: pd.DataFrame, twap: pd.DataFrame
    ) -> dict[str, Any]:
        found = summarize(parents, parents[:0]) | saving(parents, twap)
        ends = ("", "_se", "_low", "_high")
        names = [
            f"{name}{end}" for name in ("execution_bps", "execution_saving_bps") for end in ends
        ]
        names += [*(f"{part}_bps" for part in EXECUTION), "dark_fill_rate", "parents"]
        names += ["saving_at_full_leakage_bps", "break_even_markout_bps"]
        value = found["order_value"] / (found["parents"] or math.nan)
        return {name: found[name] for name in names} | {
            "risk_bps": _risk(parents, fills, self._settings["volatility"]),
            "half_life_secs": found[f"half_life_{clock(parents)}_median"],
            "order_value": value,
            "execution_saving_money": found["execution_saving_bps"] * value / BASIS_POINTS,
        }

    def _of_a_day(self, shares: int, words: str = "") -> str:
        volume = self._settings["daily_volume"]
        return f" ({float(f'{100 * shares / volume:.2g}'):g}%{words})" if volume else ""

    def _about(self) -> str:
        orders, minutes = self._settings["orders"], self._settings["horizon_secs"] / 60
        return (
            f"Each row has {orders:,} order{'s' * (orders > 1)} of up to {minutes:,.4g} min, which "
            f"{self._settings['started']} {_LEGEND} {_ROUGH * self._is_rough}{self._errors}"
        )

    def _table(self) -> Rows:
        header = ["Shares (of a day)", "Method", "Cost, bps", "Risk, bps", "Dark, %"]
        table = [[*header, "Half-life, min", "Saving, bps", "Full leakage", "Break-even"]]
        for row in self.rows.to_dict("records"):
            is_dark, half_life = row["method"].split("+")[0] == "dark", row["half_life_secs"] / 60
            dark = [estimate(100 * row["dark_fill_rate"], math.nan, 0)]
            rough = f" ({within_two(half_life)})" if self._is_rough else ""
            dark.append("not reached" if math.isnan(half_life) else f"{half_life:,.1f}{rough}")
            what_if = (row["saving_at_full_leakage_bps"], row["break_even_markout_bps"])
            cells = [measure(row, "execution_bps", 2), estimate(row["risk_bps"], math.nan, 1)]
            cells += dark if is_dark else ["", ""]
            cells.append(measure(row, "execution_saving_bps", 2) * (row["method"] != "twap"))
            cells += [estimate(value, math.nan, 2) * is_dark for value in what_if]
            table.append([f"{row['size']:,}{self._of_a_day(row['size'])}", row["method"], *cells])
        return table

    def _advice(self, rows: pd.DataFrame, twap_risk: float) -> str:
        """Name the cheapest method that surely beats TWAP, or TWAP if it surely beats them all."""
        size, others = rows["size"].iloc[0], rows[rows["method"] != "twap"]
        start = f"For {size:,} shares{self._of_a_day(size, ' of a day')},"
        better = others[others["execution_saving_bps_low"] > 0]
        if others.empty:
            return f"{start} there is no other method here to hold against TWAP."
        if (others["execution_saving_bps_high"] < 0).all():
            return f"{start} use twap: no other method here costs as little."
        if better.empty:
            return f"{start} the data cannot tell whether any method costs less than TWAP."
        best = better.sort_values("execution_bps").iloc[0]
        bps = [best[f"execution_saving_bps{end}"] for end in ("", "_low", "_high")]
        saved, low, high, risk, its_risk = (
            f"{self._currency}{each * best['order_value'] / BASIS_POINTS:,.0f}"
            for each in (*bps, best["risk_bps"], twap_risk)
        )
        # Generated prices hardly scatter, so their interval would claim far too much.
        doubt = f"95%: {low} to {high}" if self._has_real_quotes else "on generated quotes"
        return (
            f"{start} use {best['method']}: it saves {saved} an order against TWAP ({bps[0]:.2f} "
            f"bps; {doubt}), at a risk of {risk} where TWAP's is {its_risk}."
        )

    def _chart(
        self, title: str, x: str, y: pd.Series, x_axis: dict[str, Any], unit: str
    ) -> charts.Chart:
        lines = []
        for index, (method, own) in enumerate(self.rows.assign(y=y).groupby("method", sort=False)):
            if len(own := own.dropna(subset="y")):
                lines.append(charts.line(method, own[x], own["y"], index, mode="lines+markers"))
        return charts.chart(title, lines, x_axis, {"title": unit, "rangemode": "tozero"})


def _risk(parents: pd.DataFrame, fills: pd.DataFrame, volatility: float) -> float:
    """Return the standard deviation of a parent's shortfall, in basis points.

    A few orders say little of how prices scatter. So timing's part comes from the volatility and
    the shares that were left over time, and only that of the execution cost from the orders.
    """
    parents = parents[parents["execution_bps"].notna()].set_index("parent")
    fills = fills[fills["parent"].isin(parents.index)]
    own = parents.loc[fills["parent"]]
    secs = (fills["time"].array - own["start"].array).total_seconds()
    after = 1 - fills.groupby("parent")["quantity"].cumsum().to_numpy() / own["quantity"].to_numpy()
    before = after + fills["quantity"].to_numpy() / own["quantity"].to_numpy()
    exposure = float(np.sum((before**2 - after**2) * secs))
    exposure += ((parents["unfilled"] / parents["quantity"]) ** 2 * parents["worked_secs"]).sum()
    timing = (BASIS_POINTS * volatility) ** 2 * exposure / (len(parents) or math.nan)
    return math.sqrt(timing / SESSION_SECS + np.nan_to_num(parents["execution_bps"].var()))
