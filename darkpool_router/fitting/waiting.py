"""Whether a pool's shares wait, so that a full fill foretells more.

An order that is not filled in full empties the pool, so the order that follows it meets one fresh
draw. An order that follows a full fill also meets what was left, with the chance `stay`.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.limits import MAX_SHARES
from darkpool_router.pools.models import Model

_CLUSTER_LEVEL = 0.0002
_FILLS_A_BLOCK = 5
_LONG_BLOCKS = 10
_CHANGE = 12.0  # the gain in log-likelihood that marks one
_MOST_CHANGES = 3
_SINCE, _SHARE_SINCE = 200, 0.1  # the orders that a fit needs after a change
_WAITING_LEVEL = 0.001
_FAR_LARGER, _RARE = 4, 0.15
_MOST_STAY = 0.999
_NEAR = 2  # fresh draws after a full fill, which show the fill rate at that time


def clustering(hit: Bools, periods: Floats, after_fill: Bools) -> float | None:
    """Return how many times as much as independent fills these vary, if they clearly cluster."""
    if hit.all() or hit.sum() < 2 * _FILLS_A_BLOCK:
        return None
    rate = optimize.brentq(
        lambda x: -special.expm1(-math.exp(x) * periods).sum() - hit.sum(), -60, 60
    )
    chance = -special.expm1(-math.exp(rate) * periods)
    levels, ratios = [], [1.0]
    if after_fill.any():
        in_a_row = hit[after_fill].sum(), after_fill.sum(), chance[after_fill].mean()
        levels.append(stats.binom.sf(in_a_row[0] - 1, *in_a_row[1:]))
    most = int(min(hit.sum(), (~hit).sum())) // _FILLS_A_BLOCK
    for count in {most, min(most, _LONG_BLOCKS)} - {0, 1}:
        block = np.arange(len(hit)) * count // len(hit)
        spread = np.bincount(block, chance * (1 - chance)) + 1e-9
        squares = float((np.bincount(block, hit - chance) ** 2 / spread).sum())
        levels.append(stats.chi2.sf(squares, count - 1))
        ratios.append(squares / (count - 1))
    return max(ratios) if min(levels, default=1) < _CLUSTER_LEVEL else None


def last_change(hit: Bools, after_fill: Bools) -> int:
    """Return the order since which the chance of a fill has been steady, or 0.

    It is 0 unless a few sudden changes explain all the clustering. Where fills come and go, the
    latest stretch foretells no more than any other.
    """
    cuts = _changes(hit, 0, len(hit), _MOST_CHANGES)
    enough = max(_SINCE, _SHARE_SINCE * len(hit))
    if not 0 < len(cuts) <= _MOST_CHANGES or len(hit) - cuts[-1] < enough:
        return 0
    stretches = (slice(*ends) for ends in pairwise([0, *cuts, len(hit)]))
    is_steady = all(
        clustering(hit[s], np.ones(len(hit[s])), after_fill[s]) is None for s in stretches
    )
    return cuts[-1] if is_steady else 0


def _changes(hit: Bools, start: int, stop: int, depth: int) -> list[int]:
    """Cut a stretch where two chances of a fill fit best, and each part again."""
    if stop - start < 2 or depth < 0:
        return []

    def score(fills: Floats, tries: Floats) -> Floats:
        return np.asarray(-tries * (special.entr(fills / tries) + special.entr(1 - fills / tries)))

    fills, tries = np.cumsum(hit[start:stop], dtype=float), np.arange(1.0, stop - start + 1)
    split = score(fills[:-1], tries[:-1]) + score(fills[-1] - fills[:-1], tries[-1] - tries[:-1])
    if split.max() - score(fills[-1], tries[-1]) < _CHANGE:
        return []
    cut = start + int(split.argmax()) + 1
    return [*_changes(hit, start, cut, depth - 1), cut, *_changes(hit, cut, stop, depth - 1)]


class Predecessors(NamedTuple):
    """For each of one pool's orders, what the order just before it left."""

    is_fresh: Bools  # nothing
    taken: Ints  # the shares of the full fills in a row that end with it, or 0
    after_fill: Bools

    @classmethod
    def of(cls, orders: pd.DataFrame) -> "Predecessors":
        """Follow the orders of `periods.in_periods`."""
        previous = orders.index.get_indexer(orders["previous"])
        sent, filled = orders["sent"].to_numpy(), orders["filled"].to_numpy()
        after_full = (previous >= 0) & (filled == sent)[previous]
        taken = np.zeros(len(orders), dtype=np.int64)
        for order in np.flatnonzero(after_full):
            taken[order] = taken[previous[order]] + filled[previous[order]]
        return cls((previous >= 0) & ~after_full, taken, (previous >= 0) & (filled > 0)[previous])


def has_waiting(hit: Bools, before: Predecessors) -> bool:
    """Say whether fills are clearly more common after a full fill than on fresh draws."""
    after, fresh = hit[before.taken > 0], _comparable(hit, before)
    if not len(after) or not len(fresh):
        return False
    totals = len(after) + len(fresh), after.sum() + fresh.sum(), len(after)
    return bool(stats.hypergeom.sf(after.sum() - 1, *totals) < _WAITING_LEVEL)


def fit_stay(
    hit: Bools, before: Predecessors, model: Model, smallest: int, periods: float
) -> tuple[float, float]:
    """Return the most likely `stay` and its standard error, given the model of fresh draws.

    The orders rested for `periods`, so what a fill left had to wait for the rest of that time.
    """
    after, taken = hit[before.taken > 0], before.taken[before.taken > 0]
    reached, beyond = model.tail(taken), model.tail(taken + smallest)
    has_more = np.divide(beyond, reached, out=np.ones(len(taken)), where=beyond > 0)
    no_draw = 1 - _comparable(hit, before).mean()

    def chances(stay: float) -> Floats:
        return np.asarray(np.clip(1 - no_draw * (1 - stay * has_more), 1e-9, 1 - 1e-9))

    def loss(stay: float) -> float:
        return -float(np.log(np.where(after, chances(stay), 1 - chances(stay))).sum())

    stay = float(optimize.minimize_scalar(loss, bounds=(0, _MOST_STAY), method="bounded").x)
    # The error is taken one order towards the middle, since it would vanish at either end.
    middling = chances((stay * len(after) + 1) / (len(after) + 2))
    information = ((no_draw * has_more) ** 2 / (middling * (1 - middling))).sum()
    power = 2 / (periods + 1) if periods > 1 else 1 / periods
    error = min(1 / math.sqrt(information), 0.5)
    high, low = min(stay + error, 1) ** power, max(stay - error, 0) ** power
    return round(stay**power, 4), (high - low) / 2


def with_follow_ups(
    orders: pd.DataFrame, before: Predecessors, max_size: int | None
) -> pd.DataFrame:
    """Add to each probe of a fresh draw the far larger order that took more of the same draw.

    Without this, a router that follows up its probes would leave the sizes unknown. The later
    order also meets a new draw, which adds little only in a pool where draws are rare.
    """
    sent, filled = (orders[key].to_numpy(copy=True) for key in ("sent", "filled"))
    later = np.flatnonzero((before.taken > 0) & (filled > 0))
    probe = orders.index.get_indexer(orders["previous"])[later]
    is_joined = before.is_fresh[probe] & (sent[later] >= _FAR_LARGER * sent[probe])
    is_joined &= filled[probe] + filled[later] <= (max_size or MAX_SHARES)
    if np.mean(filled[before.is_fresh] > 0) <= _RARE:
        for shares in (sent, filled):
            shares[probe[is_joined]] += shares[later[is_joined]]
    return orders.assign(sent=sent, filled=filled)


def _comparable(hit: Bools, before: Predecessors) -> Bools:
    """Return the fills of fresh draws: only those soon after full fills, if fills cluster."""
    fresh = hit[before.is_fresh]
    if clustering(fresh, np.ones(len(fresh)), before.after_fill[before.is_fresh]) is None:
        return fresh
    firsts = np.cumsum(before.is_fresh)[before.taken > 0]
    places = (firsts[:, None] + np.arange(_NEAR)).ravel()
    near = fresh[places[places < len(fresh)]]
    return near if len(near) and near.mean() > fresh.mean() else fresh
