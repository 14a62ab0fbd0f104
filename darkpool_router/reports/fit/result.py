"""The result of fitting pools to an order log."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from darkpool_router.files import StrPath
from darkpool_router.fitting.markouts import Markouts
from darkpool_router.fitting.periods import Period
from darkpool_router.fitting.pool import PoolFit
from darkpool_router.pools import Pool, PoolSet
from darkpool_router.pools.models import MODELS, model_name
from darkpool_router.pools.offer import shares_a_day
from darkpool_router.pools.pool import MAX_MARKOUT
from darkpool_router.reports.fit import view
from darkpool_router.reports.page import Section
from darkpool_router.reports.text import json_rows
from darkpool_router.version import __version__


class Fit:
    """The result of `fit`. `print` it for the tables."""

    def __init__(
        self,
        fits: Sequence[PoolFit],
        period: Period,
        warnings: Sequence[str],
        n_shared: int,
        markouts: Markouts | None = None,
    ) -> None:
        self._fits, self._period, self._markouts = fits, period, markouts
        self._n_shared = n_shared
        rows = [] if markouts is None else json_rows(markouts.table)
        self._measured = {row["pool"]: row for row in rows}
        diluted = [
            f"pool {pool.name!r}: its shares wait, so a backtest will show less than its markout. "
            "Set stay = 0 to see the whole loss."
            for pool in (self._with_markout(fit.pool) for fit in fits)
            if pool.stay and pool.markout
        ]
        self._warnings = (*warnings, *(markouts.notes if markouts else ()), *diluted)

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

    @property
    def notes(self) -> tuple[str, ...]:
        """What the log cannot tell."""
        shared = (
            "Several policies, parents or rounds met the same liquidity in this log. Each draw "
            f"counts once, so {self._n_shared:,} children were merged or left out."
        )
        return (*self._warnings, *[shared] * (self._n_shared > 0))

    def __str__(self) -> str:
        return view.as_text(self._sections)

    __repr__ = __str__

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
            "offer": view.offer(self.pools, self._period),
        }
        return json.dumps(content, indent=2, allow_nan=False) + "\n"

    def to_html(self) -> str:
        """Return the page with each fitted tail over its Kaplan-Meier curve."""
        return view.as_page(self._sections, self._fits, self.notes)

    def save(self, path: StrPath) -> Path:
        """Write the pool file to `path` and the page beside it, and return the page's path.

        The page is `report.html`, unless another command's report has that name. Then it is the
        pool file's name followed by `.html`.
        """
        return view.save_fit(self.pools, self.to_html(), Path(path))

    @property
    def _sections(self) -> list[Section]:
        offer = view.offer(self.pools, self._period)
        return view.sections(self.models, self._pool_rows(), self._markouts, offer)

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
