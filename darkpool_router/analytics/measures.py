"""A backtest's measures, with standard errors over blocks of time that are nearly independent."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from darkpool_router.analytics.statistics import (
    Survival,
    jackknife_error,
    margin,
    ratio_and_error,
    ratio_over_blocks,
    survival,
)
from darkpool_router.arrays import Floats, Ints
from darkpool_router.pools import PoolSet
from darkpool_router.pools.adverse import loss_sign
from darkpool_router.routing.journal import MARKOUT_SECS
from darkpool_router.units import BASIS_POINTS, SECOND

FEWEST_BLOCKS = 5
HALF_LIFE = "half_life_open_secs"  # the one that results lead with, without the nights
EXECUTION = ("spread", "fees", "impact", "adverse")  # all but timing, which is the market's drift
PARTS = (*EXECUTION, "timing", "execution")
_IN_MONEY = ("shortfall", *PARTS)
_MOST_BLOCKS = 10  # few long blocks take in more of what learning carries from parent to parent
_LIVES = 5  # in a block that ends while parents overlap
Measures = dict[str, float]
BLOCK_SECS = 5 * max(MARKOUT_SECS)
_COLUMNS = ["policy", "symbol", "pool", "secs", "fills", "spreads", "spreads_se", "bps", "bps_se"]


class Blocks(NamedTuple):
    """Each parent's block, by the parent's number. On a tape, a block is a day."""

    labels: pd.Series
    are_days: bool

    @property
    def number(self) -> int:
        return int(self.labels.nunique())

    @property
    def are_enough(self) -> bool:
        return self.number >= (2 if self.are_days else FEWEST_BLOCKS)

    def leaving_out(self, parents: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """Yield the parents without each block in turn, or nothing if blocks are too few."""
        own = parents["parent"].map(self.labels)
        for label in self.labels.unique() if self.are_enough else ():
            yield parents[own != label]

    def in_words(self) -> str:
        """Say what a standard error covers, or why there is none."""
        if self.are_days and self.are_enough:
            return f"± is one standard error over the {self.number:,} days."
        if self.are_days:
            return "There is no standard error: parents of one day are alike, and this is one day."
        if self.are_enough:
            return (
                f"± is one standard error over {self.number} blocks of time, which allows for "
                "overlap and learning."
            )
        return (
            f"There is no standard error: it takes {FEWEST_BLOCKS} independent blocks of time, and "
            f"these parents make {self.number}. Use more parents over a longer time, or a shorter "
            "horizon."
        )


def blocks_of(parents: pd.DataFrame) -> Blocks:
    """Return the blocks. A parent that has a row for several policies counts at its longest."""
    if "tape_day" in parents:
        # A parent whose pools are synthetic takes its neighbour's day.
        days = parents["tape_day"].astype("string").ffill().bfill().fillna("")
        return Blocks(days.groupby(parents["parent"]).first(), are_days=True)
    lives = parents["worked_secs"].fillna(parents["last_round_secs"]).fillna(0)
    starts = (parents["start"] - parents["start"].min()).dt.total_seconds()
    spans = pd.DataFrame({"start": starts, "life": lives}).groupby(parents["parent"]).max()
    labels = _cut(spans["start"].to_numpy(float), spans["life"].to_numpy(float))
    return Blocks(pd.Series(labels, spans.index), are_days=False)


def _cut(starts: Floats, lives: Floats) -> Ints:
    """End each block at its share of the parents, once none is working or it is long enough."""
    labels = np.zeros(len(starts), dtype=np.int64)
    if not len(starts):
        return labels
    long_enough, share = _LIVES * lives.max(), len(starts) / _MOST_BLOCKS
    block, first, since, busy_until, is_clean = 0, 0, starts[0], starts[0] + lives[0], True
    for index in range(1, len(starts)):
        start = starts[index]
        is_idle = start >= busy_until and start > starts[index - 1]
        is_long = start - since >= long_enough and start > starts[index - 1]
        is_full = index - first >= math.floor(share) and index >= (block + 1) * share - 1e-9
        if is_full and (is_idle or is_long):
            block, first, since, is_clean = block + 1, index, start, is_idle
        elif is_idle:
            since = start
        labels[index], busy_until = block, max(busy_until, start + lives[index])
    is_stub = not is_clean and busy_until - starts[first] < long_enough
    return np.minimum(labels, block - is_stub)


def half_life_curve(parents: pd.DataFrame, unit: str = "rounds", prefix: str = "") -> Survival:
    """Return the share of parents still short of half, by "rounds", "secs" or "open_secs"."""
    return survival(*half_life_times(parents, unit, prefix))


def half_life_times(
    parents: pd.DataFrame, unit: str, prefix: str = ""
) -> tuple[pd.Series, pd.Series]:
    """Return how long each parent was seen short of half, and whether it was then censored."""
    if unit == "rounds":
        worked = parents[parents["rounds"] > 0]
        last = worked["rounds"].to_numpy(float)
    else:  # waiting counts, up to the instant at which no more rounds could be sent
        ends = np.fmax(parents["last_round_secs"], parents["worked_secs"] - 1e-9)
        ends -= (parents["worked_secs"] - parents[f"worked_{unit}"]).fillna(0)
        worked = parents[(ends >= 0) & (parents["status"] != "denied")]
        last = ends[worked.index].to_numpy(float)
    half_life = worked[f"{prefix}half_life_{unit}"].to_numpy(float, na_value=math.nan)
    times = pd.Series(np.where(np.isnan(half_life), last, half_life), worked.index)
    return times, pd.Series(np.isnan(half_life), worked.index)


def not_denied(parents: pd.DataFrame) -> pd.DataFrame:
    """Return the parents that enter the measures."""
    return parents[parents["status"] != "denied"]


def summarize(all_parents: pd.DataFrame, children: pd.DataFrame) -> dict[str, Any]:
    """Return one policy's measures. Denied parents are counted, and enter nothing else."""
    parents = not_denied(all_parents)
    totals = ("quantity", "dark_filled", "lit_filled", "unfilled")
    counts = {
        "parents": len(parents),
        "denied": len(all_parents) - len(parents),
        "censored": int(parents["censored"].sum()),
        "children": len(children),
        **{name: parents[name].sum().item() for name in totals},
    }
    blocks = blocks_of(parents)
    basis = {"blocks": blocks.number, "errors": blocks.in_words()}
    days = {"days": blocks.number} if blocks.are_days else {}
    found = _with_errors(_measures, parents, blocks)
    money = {k: v for name in _IN_MONEY for k, v in in_money(name, found, parents).items()}
    return counts | found | money | days | basis


def in_money(name: str, found: Mapping[str, float], parents: pd.DataFrame) -> Measures:
    """Return a measure in bps, and its errors, in money. That needs a single currency."""
    priced = parents[parents["shortfall_bps"].notna()]
    value = float(priced["order_value"].sum()) if priced["currency"].nunique() == 1 else math.nan
    return {"order_value": value} | {
        f"{name}_money{end}": found[f"{name}_bps{end}"] * value / BASIS_POINTS
        for end in ("", "_se", "_low", "_high")
    }


def half_lives(parents: pd.DataFrame) -> Measures:
    """Return the half-life in seconds and its bound, for some of a tape's parents."""
    return _with_errors(_half_lives, parents, blocks_of(parents))


def cost(name: str, parents: pd.DataFrame) -> Measures:
    """Return a cost in basis points over all parents."""
    weight = "arrival_value" if name.startswith("cost_") else "order_value"
    return _by_value(name, parents[name], parents, weight)


def _by_value(
    name: str, each: pd.Series, parents: pd.DataFrame, weight: str = "order_value"
) -> Measures:
    """Weigh parents by value, or equally if their values are in several currencies."""
    values, weights = each.to_numpy(float), parents[weight].to_numpy(float)
    is_priced = ~np.isnan(values + weights)
    values, weights = values[is_priced], weights[is_priced]
    if len(set(parents["currency"].to_numpy()[is_priced])) > 1:
        weights = np.ones(len(values))
    return _ratio(name, values * weights, weights)


def per_pool(children: pd.DataFrame, pools: PoolSet) -> list[dict[str, Any]]:
    """Return one policy's totals for each pool, in the pool file's order."""
    rows, dark = [], children["filled"].sum()
    for name in pools.names:
        own = children[children["pool"] == name]
        sent, filled = own["sent"].sum().item(), own["filled"].sum().item()
        rows.append(
            {
                "pool": name,
                "children": len(own),
                "sent": sent,
                "filled": filled,
                "fill_rate": filled / sent if sent else math.nan,
                "share_of_dark": float(filled / dark) if dark else math.nan,
                "fees": round(float(own["fee"].sum()), 10),
            }
        )
    return rows


def _measures(parents: pd.DataFrame) -> Measures:
    worked = parents[parents["rounds"] > 0]
    is_full = worked["first_round_filled"] == worked["quantity"]
    found = {
        **_duration("half_life_rounds", half_life_curve(parents, "rounds")),
        **_half_lives(parents),
        **_duration("rounds_to_finish", survival(worked["rounds"], ~worked["finished_dark"])),
        **_ratio("dark_fill_rate", parents["dark_filled"], parents["quantity"]),
        **_by_value(
            "dark_fill_rate_by_value", parents["dark_filled"] / parents["quantity"], parents
        ),
        **_ratio("completion", worked["first_round_filled"], worked["quantity"]),
        **_ratio("full_fill", is_full, pd.Series(1, worked.index)),
        **cost("cost_bps", parents),
        **cost("cost_vs_crossing_bps", parents),
        **{k: v for name in _IN_MONEY for k, v in cost(f"{name}_bps", parents).items()},
        **_spread("shortfall_sd_bps", parents["shortfall_bps"].dropna()),
    }
    if "tape_day" in parents:
        taped = _bounded(parents)
        found |= _ratio("bound_dark_fill_rate", taped["bound_filled"], taped["quantity"])
    return found


def _half_lives(parents: pd.DataFrame) -> Measures:
    found: Measures = {}
    for unit in ("secs", "open_secs"):
        found |= _duration(f"half_life_{unit}", half_life_curve(parents, unit))
        if "tape_day" in parents:
            bound = half_life_curve(_bounded(parents), unit, "bound_")
            found |= _duration(f"bound_half_life_{unit}", bound)
    return found


def _bounded(parents: pd.DataFrame) -> pd.DataFrame:
    """Return the parents that the bound is over: none if some drew from pools without a tape."""
    ended = parents[parents["status"] != "working"]
    return ended if ended["tape_day"].notna().all() else ended[:0]


def _with_errors(
    measure: Callable[[pd.DataFrame], Measures], parents: pd.DataFrame, blocks: Blocks
) -> Measures:
    """Widen each standard error to the jackknife's over blocks, and add the 95% interval.

    Few blocks can agree by luck, so the error over parents is the least that is given.
    """
    found, without = measure(parents), list(map(measure, blocks.leaving_out(parents)))
    for name in [key.removesuffix("_se") for key in found if key.endswith("_se")]:
        key = name if name in found else f"{name}_restricted_mean"
        spread = jackknife_error([each[key] for each in without])
        value, error = found[key], float(np.maximum(spread, found[f"{name}_se"]))
        half = margin(error, blocks.number)
        low, high = value - half, value + half
        if key != name and blocks.are_days and value > 0:  # days differ by factors
            low, high = value * math.exp(-half / value), value * math.exp(half / value)
        if key != name:  # a duration, which is at least one round or no seconds
            low = float(np.maximum(low, "rounds" in name))
        found |= {f"{name}_se": error, f"{name}_low": low, f"{name}_high": high}
    return found


def _duration(name: str, curve: Survival) -> Measures:
    is_blind = curve.se == 0 and math.isnan(curve.mean)  # censoring hid all the scatter
    return {
        f"{name}_mean": curve.mean,
        f"{name}_restricted_mean": curve.restricted_mean,
        f"{name}_se": math.nan if is_blind else curve.se,
        f"{name}_median": curve.median,
    }


def _spread(name: str, values: pd.Series) -> Measures:
    """Return a standard deviation, and the standard error that it has for normal values."""
    spread = float(values.std())
    return {name: spread, f"{name}_se": spread / math.sqrt(2 * max(len(values) - 1, 1))}


def _ratio(name: str, top: ArrayLike, bottom: ArrayLike) -> Measures:
    """Return a ratio of sums over parents, and its standard error by the delta method."""
    ratio, se = ratio_and_error(top, bottom)
    return {name: ratio, f"{name}_se": se}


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
