"""The result of `pretrade`: sizes by methods, and what to use at each size."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from darkpool_router.analytics.differences import saving
from darkpool_router.analytics.measures import (
    EXECUTION,
    HALF_LIFE,
    blocks_of,
    not_denied,
    summarize,
)
from darkpool_router.errors import summed
from darkpool_router.files import StrPath
from darkpool_router.outputs import save_results
from darkpool_router.reports import charts, text
from darkpool_router.reports.backtest.result import BacktestResult
from darkpool_router.reports.notes import SHORT_OF_HALF, is_generated, main_assumptions, within_two
from darkpool_router.reports.page import Figure, Headline, Report, Section, folded, render_page
from darkpool_router.reports.text import Rows, measure, number
from darkpool_router.units import BASIS_POINTS, duration

_LEGEND = (
    "Cost is spread, fees, impact and adverse selection, without the market's drift. Risk is the "
    "standard deviation of one order's cost, mostly from prices that move while shares are left. "
    "The half-life is the median time until half of an order has filled in the dark. Savings are "
    "against TWAP in the lit market. Beside each stand the saving if dark fills leaked in full, "
    "and the break-even markout: the further loss on each dark share at which nothing is saved."
)
_RISKIER = 1.1  # times TWAP's risk, above which the advice says so
_HEADER = (
    *(("", "Shares"), ("", "Method"), ("Cost,", "bps"), ("Risk,", "bps"), ("Dark,", "%")),
    *(
        ("Median", "half-life"),
        ("Saving,", "bps"),
        ("At full", "leakage"),
        ("Break-", "even"),
    ),
)


class Pretrade(Report):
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

    _job = "pretrade"
    notes: tuple[str, ...] = ()

    def __init__(
        self,
        results: Mapping[tuple[int, str, str], BacktestResult],
        methods: Sequence[str],
        generated: Sequence[str],
        read: Sequence[str],
        files: Mapping[str, str | None],
        day_secs: float,
    ) -> None:
        """`results` are by size, the method of their baseline, and that of their policy.

        `day_secs` is the length of the trading day that the daily volatility is over.
        """
        runs: dict[tuple[int, str], tuple[Any, Any]] = {}
        for (size, lit, dark), result in results.items():
            runs[size, lit] = result.baseline_parents, result.executions.query("policy == 'lit'")
            runs[size, dark] = result.parents, result.executions.query("policy != 'lit'")
        first = next(iter(results.values()))
        self._symbol, self._is_rough = first.parents["symbol"].iloc[0], is_generated(first.pools)
        self._settings, sizes = {**first.settings, **files}, sorted({size for size, _ in runs})
        self._variance = self._settings["volatility"] ** 2 / day_secs  # in a second
        self.rows = pd.DataFrame(
            {"size": size, "method": method} | self._row(*runs[size, method], runs[size, "twap"][0])
            for size in sizes
            for method in methods
        )
        risks = {size: _risk(*runs[size, "twap"], self._variance) for size in sizes}
        self.advice = tuple(self._advice(own, risks[n]) for n, own in self.rows.groupby("size"))
        notes = {  # the table itself says where half was not reached
            f"{dark} at {size:,} shares": [
                note for note in each.notes if getattr(note, "code", "") != SHORT_OF_HALF
            ]
            for (size, _, dark), each in results.items()
        }
        self.notes = (*generated, *summed(notes))
        self.assumptions = (*first.assumptions, *read)
        self._errors = blocks_of(not_denied(first.parents)).in_words()

    def to_json(self) -> str:
        """Return the text of `pretrade.json`. What is not known is null."""
        per_run = ["size", "starts", "schedule", "interval_secs", "dark_fee", "quotes"]
        per_run += ["trades", "bars", "finra", "midpoint_share", "price", "spread_bps"]
        content = {"format": 1, "rows": text.json_rows(self.rows), "advice": self.advice}
        content["settings"] = {k: v for k, v in self._settings.items() if k not in per_run}
        content |= {"notes": self.notes, "assumptions": self.assumptions}
        return text.to_json(content)

    def to_html(self) -> str:
        """Return the text of `report.html`, which leads with the best method at each size."""
        others = self.rows[self.rows["method"] != "twap"].dropna(subset="execution_saving_bps")
        figures = [self._figure(own) for _, own in others.groupby("size")]
        head = self._headline()._replace(figures=figures)
        return render_page(self._job, head, self.notes, self._sections())

    def save(self, directory: StrPath) -> Path:
        """Write `pretrade.json` and the page, both or neither, and return the page's path."""
        files = {"pretrade.json": self.to_json()}
        return save_results(directory, "pretrade", files, self.to_html())

    def _headline(self) -> Headline:
        settings = self._settings
        lead = (
            f"Each row has {text.plural(settings['orders'], 'order')} to "
            f"{settings['side'].replace('both', 'buy or sell')} within "
            f"{duration(settings['horizon_secs'])}, which {settings['started']} "
            "Savings are for one order."
        )
        title = f"Dark, lit or both for {text.stock_name(self._symbol, settings)}?"
        return Headline(title, lead, (), self.advice, main_assumptions(self.assumptions, settings))

    def _main_tables(self) -> list[str]:
        table = [*zip(*_HEADER, strict=True), *self._table()]
        return [f"{text.aligned(table)}\n{text.wrapped(self._errors)}"]

    def _sections(self) -> list[Section]:
        sizes = self.rows["size"].unique().tolist()
        by_size = {"title": "Shares", "type": "log", "tickvals": sizes, "tickformat": ",d"}
        cost, minutes = self.rows["execution_bps"], self.rows["half_life_secs"] / 60
        figures = [
            self._chart("Cost against size", "size", cost, by_size, "Cost, bps"),
            self._chart("Cost against risk", "risk_bps", cost, {"title": "Risk, bps"}, "Cost, bps"),
            self._chart("Half-life against size", "size", minutes, by_size, "Minutes"),
        ]
        caption = "A line joins one method's sizes. A half-life past the horizon is not drawn."
        table = [[" ".join(words).strip().replace("- ", "-") for words in _HEADER], *self._table()]
        return [
            Section("Cost, risk and time", caption, charts=[each for each in figures if each.data]),
            Section("Sizes by methods", f"{_LEGEND} {self._errors}", table),
            *folded(Section("Assumptions", items=self.assumptions)),
        ]

    def _row(
        self, parents: pd.DataFrame, fills: pd.DataFrame, twap: pd.DataFrame
    ) -> dict[str, Any]:
        found = summarize(parents, parents[:0]) | saving(parents, twap)
        ends = ("", "_se", "_low", "_high")
        with_errors = "execution_bps", "execution_saving_bps", "dark_fill_rate"
        names = [f"{name}{end}" for name in with_errors for end in ends]
        names += [*(f"{part}_bps" for part in EXECUTION), "parents"]
        names += ["saving_at_full_leakage_bps", "break_even_markout_bps"]
        value = found["order_value"] / (found["parents"] or math.nan)
        return {name: found[name] for name in names} | {
            "risk_bps": _risk(parents, fills, self._variance),
            "half_life_secs": found[f"{HALF_LIFE}_median"],
            "order_value": value,
            "execution_saving_money": found["execution_saving_bps"] * value / BASIS_POINTS,
        }

    def _of_a_day(self, shares: int) -> str:
        volume = self._settings["daily_volume"]
        return f" ({float(f'{100 * shares / volume:.2g}'):g}% of a day)" if volume else ""

    def _table(self) -> Rows:
        table = []
        for row in self.rows.to_dict("records"):
            is_dark, secs = row["method"].split("+")[0] == "dark", row["half_life_secs"]
            half_life = text.time_or(secs, "not reached")
            if self._is_rough and secs > 0:
                half_life += f" ({within_two(secs).rpartition(' ')[0]})"
            cells = [measure(row, "execution_bps", 2), number(row["risk_bps"], 1)]
            cells += [number(100 * row["dark_fill_rate"], 0) * is_dark, half_life * is_dark]
            cells.append(measure(row, "execution_saving_bps", 2) * (row["method"] != "twap"))
            what_if = (row["saving_at_full_leakage_bps"], row["break_even_markout_bps"])
            cells += [number(value, 2) * is_dark for value in what_if]
            table.append([f"{row['size']:,}", row["method"], *cells])
        return table

    def _figure(self, rows: pd.DataFrame) -> Figure:
        size, sure = rows["size"].iloc[0], _best(rows)
        best = rows.sort_values("execution_bps").iloc[0] if sure is None else sure
        label, bps = f"{size:,} shares{self._of_a_day(size)}", best["execution_saving_bps"]
        meaning = f"{'saved' if bps >= 0 else 'lost against TWAP'} on an order by {best['method']}"
        if sure is None and not best["execution_saving_bps_high"] < 0:
            meaning += ", but that could be noise"
        if best["dark_fill_rate"]:
            secs = best["half_life_secs"]
            meaning += f". {best['dark_fill_rate']:.0%} fills dark"
            meaning += f", and half of the order in {duration(secs)}" if secs >= 0 else ""
            meaning += f" ({within_two(secs)})" if self._is_rough and secs > 0 else ""
        return Figure(label, self._money(bps, best), meaning, self._range(best))

    def _advice(self, rows: pd.DataFrame, twap_risk: float) -> str:
        size, others = rows["size"].iloc[0], rows[rows["method"] != "twap"]
        start = f"For {size:,} shares{self._of_a_day(size)},"
        if others.empty:
            return f"{start} there is no other method here to hold against TWAP."
        if (others["execution_saving_bps_high"] < 0).all():
            return f"{start} use twap: no other method here costs as little."
        if (best := _best(rows)) is None:
            return f"{start} the data cannot tell whether any method costs less than TWAP."
        saved, risk = (
            self._money(best["execution_saving_bps"], best),
            best["risk_bps"] / (twap_risk or math.nan),
        )
        riskier = f", at {risk:.1f} times the risk" if risk > _RISKIER else ""
        saves = f"it saves {saved} against TWAP ({self._range(best)})"
        return f"{start} use {best['method']}: {saves}{riskier}."

    def _money(self, bps: float, row: pd.Series) -> str:
        return text.money(bps * row["order_value"] / BASIS_POINTS, self._settings["currency"] or "")

    def _range(self, row: pd.Series) -> str:
        if not self._settings["has_real_quotes"]:  # they hardly scatter, so it would claim too much
            return "on generated quotes"
        within = text.interval(row, "execution_saving_bps", lambda bps: self._money(bps, row))
        return f"95%: {within}" if within else "too little data for a range"

    def _chart(
        self, title: str, x: str, y: pd.Series, x_axis: dict[str, Any], unit: str
    ) -> charts.Chart:
        lines = []
        for index, (method, own) in enumerate(self.rows.assign(y=y).groupby("method", sort=False)):
            if len(own := own.dropna(subset="y")):
                lines.append(charts.line(method, own[x], own["y"], index, mode="lines+markers"))
        return charts.chart(title, lines, x_axis, {"title": unit, "rangemode": "tozero"})


def _best(rows: pd.DataFrame) -> pd.Series | None:
    """Return the row of the cheapest method that surely beats TWAP, if one does."""
    better = rows[rows["execution_saving_bps_low"] > 0].sort_values("execution_bps")
    return better.iloc[0] if len(better) else None


def _risk(parents: pd.DataFrame, fills: pd.DataFrame, variance: float) -> float:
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
    timing = BASIS_POINTS**2 * variance * exposure / (len(parents) or math.nan)
    return math.sqrt(timing + np.nan_to_num(parents["execution_bps"].var()))
