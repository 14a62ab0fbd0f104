"""What dark fills lost afterwards: by pool, in spreads and in basis points."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from darkpool_router.analytics.statistics import ratio_over_blocks
from darkpool_router.arrays import Floats
from darkpool_router.pools.adverse import loss_sign
from darkpool_router.routing.journal import MARKOUT_SECS
from darkpool_router.units import BASIS_POINTS, SECOND

BLOCK_SECS = 5 * max(MARKOUT_SECS)
_COLUMNS = ["policy", "symbol", "pool", "secs", "fills", "spreads", "spreads_se", "bps", "bps_se"]


def loss_per_share(sides: pd.Series, midpoint: ArrayLike, later: ArrayLike) -> Floats:
    """Return what fills at `midpoint` lost against a `later` one. Negative is a gain."""
    signs: Floats = np.asarray(sides.map(loss_sign), dtype=float)
    rise: Floats = np.asarray(later, dtype=float) - np.asarray(midpoint, dtype=float)
    return signs * rise


def markout_table(fills: pd.DataFrame) -> pd.DataFrame:
    """Return a row per policy, symbol, pool and horizon. Positive is a loss."""
    rows = []
    for (policy, symbol, pool), own in fills.groupby(["policy", "symbol", "pool"], sort=False):
        for secs in MARKOUT_SECS:
            known = own[own[f"midpoint_{secs}s"].notna()]
            later = known[f"midpoint_{secs}s"]
            loss = loss_per_share(known["side"], known["midpoint"], later) * known["filled"]
            blocks = known["time"].astype("int64") // (BLOCK_SECS * SECOND)
            spreads = ratio_over_blocks(loss, known["spread"] * known["filled"], blocks)
            bps = ratio_over_blocks(
                loss * BASIS_POINTS, known["midpoint"] * known["filled"], blocks
            )
            rows.append((policy, symbol, pool, secs, len(known), *spreads, *bps))
    order = {policy: place for place, policy in enumerate(fills["policy"].unique())}
    return pd.DataFrame(sorted(rows, key=lambda row: (order[row[0]], *row[1:4])), columns=_COLUMNS)
