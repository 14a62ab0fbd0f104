"""The result of fitting pools to an order log."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from darkpool_router.errors import printable
from darkpool_router.estimators.product_limit import product_limit
from darkpool_router.files import StrPath
from darkpool_router.fitting.markouts import Markouts
from darkpool_router.fitting.periods import Period
from darkpool_router.fitting.pool import TRAINING_SHARE, PoolFit
from darkpool_router.outputs import page_path, write_files
from darkpool_router.pools import Pool, PoolSet, Rules, pool_files
from darkpool_router.pools.models import MODELS, model_name
from darkpool_router.pools.offer import offer_in_words, shares_a_day
from darkpool_router.pools.pool import MAX_MARKOUT
from darkpool_router.reports import charts
from darkpool_router.reports.page import Headline, Report, Section, folded
from darkpool_router.reports.text import (
    Rows,
    aligned,
    estimate,
    json_rows,
    measure,
    number,
    plural,
    to_json,
    venue_label,
    wrapped,
)
from darkpool_router.version import __version__

_PoolRows = Sequence[Mapping[str, Any]]
_FORMATS = {"zero_bin": ".3f", "exponent": ".3f", "mean": ",.2f", "rate": ".3g", "max_size": ",.0f"}
_MODELS = (
    "Log-loss per period, lower is better, with each model fitted on a random half of each pool's "
    "orders and tested on the other. Wins counts the pools where it predicts best. Empirical is "
    "the nonparametric model; each of the others has a zero bin."
)
_POOLS = (
    "zero_bin is the chance that a pool is empty. 95% intervals are in brackets, where ? is a "
    "bound that the data do not set. An order that filled in full shows only that the pool held at "
    "least that much."
)
_TAILS = (
    "Kaplan-Meier follows the orders and assumes no shape. Where the model parts from it, the "
    "model is off or the orders are few."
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


class Fit(Report):
    """The result of `fit`. `print` it for the tables."""

    _job = "fit"

    def __init__(
        self,
        fits: Sequence[PoolFit],
        period: Period,
        warnings: Sequence[str],
        n_shared: int,
        markouts: Markouts | None = None,
    ) -> None:
        self._fits, self._period, self._markouts = fits, period, markouts
        rows = [] if markouts is None else json_rows(markouts.table)
        self._measured = {row["pool"]: row for row in rows}
        diluted = [
            f"pool {pool.name!r}: its shares wait, so a backtest will show less than its markout. "
            "Set stay = 0 to see the whole loss."
            for pool in (self._with_markout(fit.pool) for fit in fits)
            if pool.stay and pool.markout
        ]
        self._warnings = (*warnings, *(markouts.notes if markouts else ()), *diluted)
        self._n_shared = n_shared

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What the log cannot tell."""
        shared = (
            "Several policies, parents or rounds met the same liquidity in this log. Each draw "
            f"counts once, so {self._n_shared:,} children were merged or left out."
        )
        return (*self._warnings, *[shared] * (self._n_shared > 0))

    @property
    def pools(self) -> PoolSet:
        """The fitted pools, ready for `compare`, `make_policy` or the router."""
        pools = tuple(self._with_markout(fit.pool) for fit in self._fits)
        return PoolSet("fitted", pools, self._period.secs, warnings=self._warnings)

    @cached_property
    def models(self) -> pd.DataFrame:
        """The paper's Table 1: each model's log-loss per child, and the pools where it won."""
        scored = [fit for fit in self._fits if fit.losses]
        n_test = sum(fit.n_test for fit in scored) or math.nan
        n_train = sum(int(fit.draws.counts.sum()) for fit in scored) - n_test
        rows = []
        for name in MODELS:
            train, test, squares = np.sum([(0, 0, 0), *(f.losses[name] for f in scored)], axis=0)
            variance = max(squares / n_test - (test / n_test) ** 2, 0)
            rows.append(
                {
                    "model": name,
                    "train_loss": train / n_train,
                    "test_loss": test / n_test,
                    "test_loss_se": math.sqrt(variance / n_test),
                    "wins": sum(fit.winner == name for fit in scored),
                }
            )
        return pd.DataFrame(rows)

    def to_json(self) -> str:
        """Return Table 1 and each pool's parameters as JSON. What is not known is null."""
        content = {
            "format": 1,
            "version": __version__,
            "models": json_rows(self.models),
            "pools": self._pool_rows(),
            "notes": self.notes,
            "period_secs": self._period.secs,
            "period_from": self._period.source,
            "shares_a_day": shares_a_day(self.pools),
            "offer": _offer(self.pools, self._period),
        }
        return to_json(content)

    def save(self, path: StrPath) -> Path:
        """Write the pool file to `path` and the page beside it, and return the page's path.

        The page is `report.html`, unless another command's report has that name. Then it is the
        pool file's name followed by `.html`.
        """
        return save_fit(self.pools, self.to_html(), Path(path))

    def _headline(self) -> Headline:
        orders = sum(len(fit.orders) for fit in self._fits)
        title = f"{plural(len(self._fits), 'pool')} fitted to {plural(orders, 'order')}"
        lead = "Each pool's hidden size is estimated from what its orders sent and filled."
        return Headline(title, lead, assumed=[_offer(self.pools, self._period)])

    def _main_tables(self) -> list[str]:
        tables = [f"{aligned(_pools(self._pool_rows()))}\n{wrapped(_POOLS)}"]
        tables += [aligned(_markouts(self._markouts).table)] if self._markouts else []
        return [*tables, aligned(_models(self.models))]

    def _sections(self) -> list[Section]:
        rows, pools = self._pool_rows(), self.pools
        checked = [row for row in rows if row["unseen"]]
        holdout = (_HOLDOUT, _holdout(checked)) if checked else (_UNCHECKED, ())
        tails = [_tail_chart(fit, venue_label(pools, fit.pool.name)) for fit in self._fits]
        return [
            Section("The fitted pools", _POOLS, _pools(rows)),
            Section("How well the models fit", _TAILS, charts=tails),
            Section("The check on later orders", *holdout),
            *([_markouts(self._markouts)] if self._markouts else []),
            *folded(
                Section("Lots, minimums and waiting", _RULES, _rules(rows)),
                Section("Which model predicts best", _MODELS, _models(self.models)),
            ),
        ]

    def _with_markout(self, pool: Pool) -> Pool:
        row = self._measured.get(pool.name)
        if row is None or row["markout"] is None:
            return pool
        markout = float(np.clip(round(row["markout"], 4), -MAX_MARKOUT, MAX_MARKOUT))
        return replace(pool, markout=markout, markout_secs=row["markout_secs"])

    def _pool_rows(self) -> list[dict[str, Any]]:
        rows = []
        for fit in self._fits:
            pool, orders = fit.pool, fit.orders
            row: dict[str, Any] = {
                "pool": pool.name,
                "model": model_name(pool.model),
                "orders": len(orders),
                "censored": float(np.mean(orders["filled"] == orders["sent"])),
                "winner": fit.winner,
            }
            for key, value in (msgspec.structs.asdict(pool.model) | {"stay": pool.stay}).items():
                row |= {} if value is None else {key: value}
                row |= {f"{key}_ci": fit.intervals[key]} if key in fit.intervals else {}
            row |= {"lot_size": pool.lot_size, "min_quantity": pool.min_quantity}
            row |= {"tried": fit.evidence.tried, "unseen": fit.check and fit.check._asdict()}
            rows.append(row | self._measured.get(pool.name, {}))
        return rows


def _offer(pools: PoolSet, period: Period) -> str:
    """Return what fitted pools offer, and the period that it rests on."""
    if period.source in _PERIODS:
        known = f"A period is {period.secs:g} s, {_PERIODS[period.source]}."
    else:
        known = (
            "Seconds are unknown: this assumes one order to each pool every period_secs, which "
            f"the pool file sets to {period.secs:g}."
        )
    return f"{offer_in_words(pools, 'The fitted pools')} {known}"


def _tail_chart(fit: PoolFit, title: str) -> charts.Chart:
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
    return charts.tails(title, lines)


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
        train, test = number(row["train_loss"], 3), measure(row, "test_loss", 3)
        table.append([row["model"], train, test, str(row["wins"])])
    return table


def _pools(pools: _PoolRows) -> Rows:
    keys = [key for key in _FORMATS if any(key in row for row in pools)]
    table = [["Pool", "Orders", "Full, %", "Model", *keys]]
    for row in pools:
        orders = f"{row['orders']:,}", number(100 * row["censored"], 1)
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
