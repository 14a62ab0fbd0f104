"""A fit as text, as a page and as files."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from darkpool_router.errors import printable
from darkpool_router.estimators.product_limit import product_limit
from darkpool_router.fitting.markouts import Markouts
from darkpool_router.fitting.periods import Period
from darkpool_router.fitting.pool import TRAINING_SHARE, PoolFit
from darkpool_router.outputs import page_path, write_files
from darkpool_router.pools import PoolSet, Rules, pool_files
from darkpool_router.pools.models import model_name
from darkpool_router.pools.offer import offer_in_words
from darkpool_router.reports import charts
from darkpool_router.reports.page import Section, render_page
from darkpool_router.reports.text import Rows, aligned, estimate, measure, wrapped

_PoolRows = Sequence[Mapping[str, Any]]
_FORMATS = {"zero_bin": ".3f", "exponent": ".3f", "mean": ",.2f", "rate": ".3g", "max_size": ",.0f"}
_MODELS = (
    "Log-loss per period, lower is better, with each model fitted on a random half of each pool's "
    "orders and tested on the other. Wins counts the pools where it predicts best. Empirical is "
    "the nonparametric model; each of the others has a zero bin."
)
_POOLS = (
    "Fitted on all the orders, with 95% intervals in brackets; ? is a bound that the data do not "
    "set. Censored orders filled in full."
)
_RULES = (
    "Unless given, the lot is the fills' common divisor and the minimum the smallest fill. Stay is "
    "the chance that shares which were left wait for the next period. Beyond the size tried, a "
    "model is a guess."
)
_HOLDOUT = (
    f"A fit to the log's first {TRAINING_SHARE:.0%} predicts the rest: the periods with a fill, "
    "and their shares. ± is one standard error of the difference. Where shares wait, only periods "
    "after the pool was emptied count."
)
_UNCHECKED = "The fit is not checked on time that it has not seen: that needs orders with times."
_PERIODS = {
    "given": "as given",
    "backtest": "that of the backtest's pools",
    "rests": "the log's shortest usual rest",
    "spacing": "the usual time between the log's orders, which did not rest",
}


def offer(pools: PoolSet, period: Period) -> str:
    """Return what fitted pools offer, and the period that it rests on."""
    if period.source in _PERIODS:
        known = f"A period is {period.secs:g} s, {_PERIODS[period.source]}."
    else:
        known = (
            "Seconds are unknown: this assumes one order to each pool every period_secs, which "
            f"the pool file sets to {period.secs:g}."
        )
    return f"{offer_in_words(pools, 'The fitted pools')} {known}"


def sections(
    models: pd.DataFrame, pools: _PoolRows, markouts: Markouts | None, offered: str
) -> list[Section]:
    """Return Table 1, the pools' parameters and rules, their check, and what they offer."""
    checked = [row for row in pools if row["unseen"]]
    holdout = (_HOLDOUT, _holdout(checked)) if checked else (_UNCHECKED, ())
    return [
        Section("Which model predicts best", _MODELS, _models(models)),
        Section("The fitted pools", _POOLS, _pools(pools)),
        Section("Their rules", _RULES, _rules(pools)),
        Section("On time that the fit has not seen", *holdout),
        *([_markouts(markouts)] if markouts else []),
        Section("What they offer", offered),
    ]


def as_text(sections: Sequence[Section]) -> str:
    """Return each table over its legend."""
    parts = ((aligned(each.table) if each.table else "", wrapped(each.text)) for each in sections)
    return "\n\n".join(text for part in parts for text in part if text)


def as_page(sections: Sequence[Section], fits: Sequence[PoolFit], notes: Sequence[str]) -> str:
    """Return the same tables, and the tails."""
    tails = Section(
        "Fitted tails over Kaplan-Meier",
        "Kaplan-Meier assumes no shape. Where they part, the model is off or orders are few.",
        charts=[_tail_chart(fit) for fit in fits],
    )
    lead = f"Orders: {sum(len(fit.orders) for fit in fits):,}. Pools: {len(fits)}."
    return render_page("fit", "Pools fitted to an order log", lead, notes, [*sections, tails])


def _tail_chart(fit: PoolFit) -> charts.Chart:
    """Return a pool's fitted tail over its Kaplan-Meier curve, up to the largest order."""
    pool, (sent, filled, counts, _) = fit.pool, fit.draws
    sizes = charts.tail_sizes(int(sent.max()))
    edges, values = product_limit(filled, filled < sent, counts)
    fitted = pool.model.tail(Rules.of([pool.lot_size], [pool.min_quantity]).round_up(sizes))
    observed = values[np.searchsorted(edges, sizes)]
    lines = [
        charts.line("Kaplan-Meier", sizes, observed, 0, line={"color": "#111", "shape": "vh"}),
        charts.line(model_name(pool.model), sizes, fitted, 1),
    ]
    return charts.tails(pool.name, lines)


def _rules(pools: _PoolRows) -> Rows:
    table = [["Pool", "Lot", "Minimum", "Tried up to", "Stay"]]
    for row in pools:
        sizes = (f"{row[key]:,}" for key in ("lot_size", "min_quantity", "tried"))
        table.append([printable(row["pool"]), *sizes, _parameter(row, "stay", ".2f")])
    return table


def _holdout(pools: _PoolRows) -> Rows:
    table = [["Pool", "Periods", "Fills, predicted", "Actual", "Shares, predicted", "Actual"]]
    for row in pools:
        check = row["unseen"]
        table.append([printable(row["pool"]), f"{check['periods']:,}"])
        for key in ("fills", "shares"):
            predicted = estimate(check[f"{key}_predicted"], check[f"{key}_se"], 0)
            table[-1] += predicted, f"{check[key]:,}"
    return table


def _models(models: pd.DataFrame) -> Rows:
    table = [["Model", "Train loss", "Test loss", "Wins"]]
    for row in models.to_dict("records"):
        train, test = estimate(row["train_loss"], math.nan, 3), measure(row, "test_loss", 3)
        table.append([row["model"], train, test, str(row["wins"])])
    return table


def _pools(pools: _PoolRows) -> Rows:
    keys = [key for key in _FORMATS if any(key in row for row in pools)]
    table = [["Pool", "Orders", "Censored", "Model", *keys]]
    for row in pools:
        orders = f"{row['orders']:,}", f"{row['censored']:.1%}"
        parameters = (_parameter(row, key, _FORMATS[key]) for key in keys)
        table.append([printable(row["pool"]), *orders, row["model"], *parameters])
    return table


def _parameter(row: Mapping[str, Any], key: str, form: str) -> str:
    if key not in row:
        return ""
    value, *bounds = (
        "?" if number is None else format(number, form)
        for number in (row[key], *row.get(f"{key}_ci", ()))
    )
    return f"{value} [{' to '.join(bounds)}]" if bounds else value


def _markouts(markouts: Markouts) -> Section:
    """Return the table of what fills lost afterwards, and its method."""
    rows = [["Pool", "Fills", "Markout, spreads", "bps", "By shares, spreads"]]
    for row in markouts.table.to_dict("records"):
        names = "markout", "markout_bps", "markout_by_shares"
        cells = (measure(row, name, 3) for name in names)
        rows.append([printable(row["pool"]), f"{row['markout_fills']:,}", *cells])
    method = (
        f"The markout is the fills' mean loss against the midpoint {markouts.secs:g} s later, over "
        "their mean spread. The pool file has the first figure, in which fills count equally, "
        "since an order's size depends on earlier fills. ± is one standard error over blocks "
        f"of {markouts.block_secs:g} s, which keep overlapping windows together."
    )
    return Section("What fills lost afterwards", method, rows)


def save_fit(pools: PoolSet, html: str, path: Path) -> Path:
    """Write them all or none, and return the page's path. Another command's page is left alone."""
    page = page_path(path, "fit")
    write_files(pool_files(pools, path) | {page: html})
    return page
