"""A backtest's result as plain text."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from darkpool_router.analytics.differences import LIT
from darkpool_router.analytics.measures import EXECUTION, clock
from darkpool_router.errors import printable
from darkpool_router.pools.pool import by_symbol
from darkpool_router.reports.backtest.sections import BOUND, ERRORS, horizon_table
from darkpool_router.reports.backtest.tables import BacktestTables, rows_of
from darkpool_router.reports.notes import impact_in_words, is_generated, within_two
from darkpool_router.reports.text import (
    aligned,
    duration,
    estimate,
    interval,
    is_lower_bound,
    listed,
    measure,
    pool_label,
    wrapped,
)

LOWER_BOUND = (
    "≥ is a lower bound on the mean: the slowest parents ended first. A longer horizon tightens it."
)
SHORTFALL = (
    "Shortfall is the loss on all shares against the arrival midpoint, with unfilled ones charged "
    "as a sweep, and risk is its standard deviation over parents. Timing is the part that is the "
    "market's drift. Execution cost is the rest, and savings and verdicts rest on it alone."
)
_PARTS = {"adverse": "adverse selection"}
_MARKOUT_SECS, _MOST_POOLS, _MOST_SYMBOLS = 10, 6, 10  # on the terminal
_INTERVAL, _UNFILLED = "  95% interval", "Shares unfilled"
_OPEN, _NIGHTS = "half_life_open_secs", "  counting the hours when the market is shut"
_NOTHING_TO_SAY = {_NIGHTS: {""}, _INTERVAL: {"", "n/a"}, _UNFILLED: {"", "0"}}
_Row = Mapping[str, Any]
_Cells = list[tuple[str, str]]


def render(result: BacktestTables) -> str:
    """Return the answer with a column per policy, whether it is noise, and the warnings.

    A study's page holds the rest. A router's own result may never be saved, so its text also has
    the pools and every assumption.
    """
    rows, baseline = result.summary.to_dict("records"), result.baseline
    table = answer_table(result)
    assumptions: Sequence[str] = result.assumptions[0], impact_in_words(result.settings)
    if baseline is None:
        assumptions = result.assumptions
        if not all(each.tape for each in by_symbol(result.pools).values()):
            table += _side_by_side([_pools(row, result.by_pool) for row in rows])
    parts, legend = [aligned(table)], [errors_in_words(rows), SHORTFALL]
    if "starts" in result.settings:
        parts.append(wrapped(result.settings["starts"]))
    if baseline is not None and has_several_symbols(result):
        parts.append(aligned(symbol_table(result, _MOST_SYMBOLS)))
    if baseline is not None and result.other_horizons:
        parts[0] += f"\n(At a horizon of {result.settings['horizon_secs']:,g} s.)"
        parts.append(aligned(horizon_table(result)))
    durations = (_OPEN, f"bound_{_OPEN}") if "days" in rows[0] else ("half_life_rounds",)
    if any(is_lower_bound(row, name) for row in rows for name in durations):
        legend.append(LOWER_BOUND)
    parts += ["\n".join(map(wrapped, verdicts(result, rows[0]["policy"])))]
    parts += [wrapped(" ".join([*legend, *benchmarks(result.summary)]))]
    parts += [wrapped(_markouts(result.markouts, rows[0]["policy"]))]
    parts += [listed("Notes", result.notes), listed("Assumptions", assumptions)]
    return "\n\n".join(filter(None, parts))


def answer_table(result: BacktestTables) -> list[list[str]]:
    """Return the few measures that answer how fast, and at what cost, under the policies' names."""
    rows, fills = result.summary.to_dict("records"), partial(_fills, has_several_symbols(result))
    speed = partial(_speed, is_generated(result.pools))
    columns = [speed(row) + _costs(row) + fills(row) for row in rows]
    header = ["", *(printable(row["policy"]) for row in rows)]
    if result.baseline is not None:
        above, below = ([(label, "") for label, _ in part(rows[0])] for part in (speed, fills))
        columns.append(above + _costs(result.baseline) + below)
        header.append(f"{LIT}, {result.settings['schedule'] or 'at once'}")
    table = [[cells[0][0], *(cell for _, cell in cells)] for cells in zip(*columns, strict=True)]
    return [header, *(row for row in table if set(row[1:]) - _NOTHING_TO_SAY.get(row[0], set()))]


def has_several_symbols(result: BacktestTables) -> bool:
    """Say whether shares of different prices were traded, so that rates are weighted by value."""
    return bool(result.parents["symbol"].nunique() > 1)


def symbol_table(result: BacktestTables, most: int | None = None) -> list[list[str]]:
    """Return the first policy's answer in each symbol, from the largest value down."""
    name = next(iter(result.objectives))
    own = rows_of(result.by_symbol, name).sort_values("order_value", ascending=False)
    header = ["Parents", "Value", "Half-life, s", "Dark, %", "Saving, bps", "in money"]
    table = [[f"{printable(name)}, by symbol", *header]] + [
        [
            printable(row["symbol"]),
            f"{row['parents']:,}",
            estimate(row["order_value"], math.nan, 0),
            duration(row, f"half_life_{clock(row)}", 0),
            estimate(100 * row["dark_fill_rate"], math.nan, 1),
            measure(row, "execution_saving_bps", 2),
            estimate(row["execution_saving_money"], math.nan, 0),
        ]
        for row in own[:most].to_dict("records")
    ]
    rest = len(own) + 1 - len(table)
    return table + [[f"and {rest:,} more", *[""] * len(header)]] * (rest > 0)


def verdicts(result: BacktestTables, policy: str | None = None) -> list[str]:
    """Return a sentence on each difference in cost or half-life, of one policy or of all."""
    table = result.differences
    half_life = _OPEN if "days" in result.summary else "half_life_rounds"
    table = table[table["measure"].isin([half_life, "execution_bps"])]
    return list(table["verdict"] if policy is None else table["verdict"][table["policy"] == policy])


def errors_in_words(rows: Sequence[_Row]) -> str:
    """Say what the standard errors cover, by policy if that differs."""
    names: dict[str, list[str]] = {}
    for row in rows:
        names.setdefault(row["errors"], []).append(printable(row["policy"]))
    if len(names) == 1:
        return next(iter(names))
    return " ".join(f"{', '.join(own)}: {words}" for words, own in names.items())


def _markouts(table: pd.DataFrame, policy: str) -> str:
    """Say what one policy's fills lost afterwards in the pools that filled it most often."""
    own = table[(table["policy"] == policy) & (table["secs"] == _MARKOUT_SECS)]
    if (own := own[own["spreads"].notna()]).empty:
        return ""
    shown = own.nlargest(_MOST_POOLS, "fills").sort_index().to_dict("records")
    cells = [f"{pool_label(r)} {measure(r, 'spreads', 2)} ({r['fills']:,})" for r in shown]
    cells += ["and others"] * (len(own) > _MOST_POOLS)
    whose = f"Markouts of {printable(policy)} at {_MARKOUT_SECS} s, in spreads lost (fills)"
    return f"{whose}: {', '.join(cells)}. {ERRORS}"


def _speed(is_rough: bool, row: _Row) -> _Cells:
    objective = ("Objective", row["objective"])
    if "days" in row:
        whole = duration(row, "half_life_secs", 0)
        rough = within_two(row[f"{_OPEN}_restricted_mean"], is_lower_bound(row, _OPEN))
        return [
            ("Mean half-life, seconds", duration(row, _OPEN, 0)),
            *[("  within a factor of two", rough)] * is_rough,
            (_INTERVAL, interval(row, _OPEN, int(row[f"{_OPEN}_low"] < 10))),
            (f"  taking {BOUND}", duration(row, f"bound_{_OPEN}", 0)),
            (_NIGHTS, whole * (whole != duration(row, _OPEN, 0))),
            objective,
        ]
    return [
        objective,
        ("Mean half-life, rounds", duration(row, "half_life_rounds", 2)),
        (_INTERVAL, interval(row, "half_life_rounds", 2)),
    ]


def _fills(by_value: bool, row: _Row) -> _Cells:
    rate = "dark_fill_rate" + "_by_value" * by_value
    return [
        ("Parents censored before half", f"{row['censored']:,} of {row['parents']:,}"),
        (f"Dark fill rate{' by value' * by_value}, %", measure(row, rate, 1, 100)),
        (_UNFILLED, _shares(row["unfilled"])),
    ]


def _costs(row: _Row) -> _Cells:
    def figure(name: str) -> str:
        return "" if row["policy"] == LIT else estimate(row[name], math.nan, 2)

    def in_full(label: str, name: str) -> _Cells:
        return [
            (f"{label}, bps", measure(row, f"{name}_bps", 2)),
            (_INTERVAL, interval(row, f"{name}_bps", 2)),
            ("  in money", measure(row, f"{name}_money", 0)),
        ]

    cells = []
    if "execution_saving_bps" in row:
        cells += in_full("Saving vs lit", "execution_saving")
        cells.append(("  at full leakage, bps", figure("saving_at_full_leakage_bps")))
        cells.append(("  break-even markout, bps", figure("break_even_markout_bps")))
    cells += in_full("Execution cost", "execution")
    cells += [
        (f"  {_PARTS.get(part, part)}, bps", measure(row, f"{part}_bps", 2)) for part in EXECUTION
    ]
    labels = {"timing_bps": "Timing", "shortfall_bps": "Shortfall", "shortfall_sd_bps": "Risk"}
    return cells + [(f"{label}, bps", measure(row, name, 2)) for name, label in labels.items()]


def benchmarks(summary: pd.DataFrame) -> list[str]:
    """Say what `ideal` and the bound are, where the result has them."""
    has_ideal = "ideal" in summary["policy"].tolist()
    if "days" not in summary:
        ideal = "ideal knows the true pools. It is a benchmark, which no real router could run."
        return [ideal] * has_ideal
    return [
        *["ideal is the best fixed split in hindsight, over the whole tape."] * has_ideal,
        f"No router can beat the bound of taking {BOUND} on every venue."
        if summary["bound_dark_fill_rate"].notna().any()
        else "The bound is given only by day and time of day, for the parents that had a tape.",
    ]


def measures_table(summary: pd.DataFrame) -> list[list[str]]:
    """Return a row per measure under a header of the policies."""
    columns = [_measures(row) for row in summary.to_dict("records")]
    return [["", *map(printable, summary["policy"])], *_side_by_side(columns)]


def _side_by_side(columns: Sequence[dict[str, str]]) -> list[list[str]]:
    return [[label, *(column[label] for column in columns)] for label in columns[0]]


def _measures(row: _Row) -> dict[str, str]:
    setup = {"Objective": row["objective"], "Parents": f"{row['parents']:,}"}
    censored = {"Parents censored before half": f"{row['censored']:,}"}
    if "days" in row:
        speed = {
            "Mean half-life, seconds": duration(row, _OPEN, 0),
            f"  taking {BOUND}": duration(row, f"bound_{_OPEN}", 0),
            "Median half-life, seconds": estimate(row[f"{_OPEN}_median"], math.nan, 0),
            "Mean half-life, rounds": duration(row, "half_life_rounds", 1),
            **setup,
            **censored,
            "Dark fill rate, %": measure(row, "dark_fill_rate", 1, 100),
            "  at most": measure(row, "bound_dark_fill_rate", 1, 100),
        }
    else:
        speed = {
            **setup,
            "Mean half-life, rounds": duration(row, "half_life_rounds", 2),
            "Mean half-life, seconds": duration(row, "half_life_secs", 2),
            "Median half-life, rounds": estimate(row["half_life_rounds_median"], math.nan, 0),
            **censored,
            "Dark fill rate, %": measure(row, "dark_fill_rate", 1, 100),
            "Filled in round 1, %": measure(row, "completion", 1, 100),
            "Full fills in round 1, %": measure(row, "full_fill", 1, 100),
            "Mean rounds to finish": duration(row, "rounds_to_finish", 2),
        }
    return speed | {
        "Cost vs arrival midpoint, bps": measure(row, "cost_bps", 2),
        "  its 95% interval": interval(row, "cost_bps", 2),
        "Cost vs crossing the spread, bps": measure(row, "cost_vs_crossing_bps", 2),
        "Shares filled dark": _shares(row["dark_filled"]),
        "Shares filled lit": _shares(row["lit_filled"]),
        _UNFILLED: _shares(row["unfilled"]),
    }


def _pools(row: _Row, by_pool: pd.DataFrame) -> dict[str, str]:
    own = by_pool[by_pool["policy"] == row["policy"]].to_dict("records")
    return {f"Filled in pool {pool_label(each)}": _shares(each["filled"]) for each in own}


def _shares(quantity: float) -> str:
    return f"{quantity:,.0f}" if quantity == int(quantity) else f"{round(quantity, 9):,}"
