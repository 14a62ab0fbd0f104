"""Differences between policies, and savings against the lit market, paired by parent."""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from darkpool_router.analytics import measures
from darkpool_router.analytics.statistics import jackknife_error, margin, ratio_and_error
from darkpool_router.errors import printable
from darkpool_router.units import duration

LIT = "lit"
_HALF_LIVES = {f"half_life_{unit}": unit for unit in ("rounds", "secs", "open_secs")}
_WITH_TIMING = {"shortfall_bps": "shortfall", "cost_bps": "cost of filled shares"}
_COSTS = (*_WITH_TIMING, "execution_bps")
_WORDS = {  # the unit, and what less and more of it is
    "half_life_rounds": ("rounds", "faster to half", "slower to half"),
    "half_life_secs": ("s", "faster to half", "slower to half"),
    "half_life_open_secs": ("s", "faster to half", "slower to half"),
    "execution_bps": ("bps", "cheaper", "dearer"),
}
_COLUMNS = (
    *("policy", "against", "measure", "difference", "se", "low", "high"),
    *("blocks", "is_restricted", "verdict"),
)


def differences(parents: pd.DataFrame, baseline: pd.DataFrame | None) -> pd.DataFrame:
    """Return a row per measure for each policy less the baseline, and less each later policy."""
    tables = [own for _, own in parents.groupby("policy", sort=False)]
    pairs = [] if baseline is None else [(own, baseline, _COSTS) for own in tables]
    rows = [row for pair in pairs for row in _compare(*pair)]
    for one, other in combinations(tables, 2):
        rows += _compare(one, other, (*_HALF_LIVES, *_COSTS))
    return pd.DataFrame(rows, columns=_COLUMNS)


def saving(parents: pd.DataFrame, baseline: pd.DataFrame) -> dict[str, float]:
    """Return the baseline's costs less those of one policy's parents, with and without timing.

    Beside the second stand what it would be if dark fills leaked in full, and the further loss on
    each dark share at which it would vanish.
    """
    found, rows = {}, _compare(baseline, parents, ("shortfall_bps", "execution_bps"))
    for name, row in zip(("saving", "execution_saving"), rows, strict=True):
        found[f"{name}_bps"] = row["difference"]
        found |= {f"{name}_bps_{key}": row[key] for key in ("se", "low", "high")}
        found |= measures.in_money(name, found, parents)
    saved, share = found["execution_saving_bps"], parents["dark_filled"] / parents["quantity"]
    leaked = _mean(parents, "impact_at_full_leakage_bps") - _mean(parents, "impact_bps")
    dark = _mean(parents.assign(share=share), "share")
    return found | {
        "saving_at_full_leakage_bps": saved - leaked,
        "break_even_markout_bps": saved / dark if dark > 0 else math.nan,
    }


def _compare(one: pd.DataFrame, other: pd.DataFrame, of: tuple[str, ...]) -> list[dict[str, Any]]:
    names = {"policy": one["policy"].iloc[0], "against": other["policy"].iloc[0]}
    shared = np.intersect1d(
        measures.not_denied(one)["parent"], measures.not_denied(other)["parent"]
    )
    one, other = (t[t["parent"].isin(shared)].reset_index(drop=True) for t in (one, other))
    blocks = _shared_blocks(one, other)
    parts = list(zip(blocks.leaving_out(one), blocks.leaving_out(other), strict=True))
    sizes = one["quantity"] * one.groupby("symbol")["arrival_midpoint"].transform("mean")
    rows = []
    for name in of:
        value = _mean(one, name) - _mean(other, name)
        error = jackknife_error([_mean(a, name) - _mean(b, name) for a, b in parts])
        each = (_each(one, name) - _each(other, name)).dropna()
        weights = sizes[each.index] if name in _COSTS else np.ones(len(each))
        _, least = ratio_and_error(each * weights, weights)
        error = float(np.maximum(error, least))  # few blocks can agree by luck
        is_restricted = name in _HALF_LIVES and any(
            math.isnan(measures.half_life_curve(own, _HALF_LIVES[name]).mean)
            for own in (one, other)
        )
        error = math.nan if is_restricted and error == 0 else error  # censoring hid all scatter
        half = margin(error, blocks.number)
        row = names | {"measure": name, "difference": value, "se": error}
        row |= {"low": value - half, "high": value + half}
        row |= {"blocks": blocks.number, "is_restricted": is_restricted}
        rows.append(row | {"verdict": _verdict(row)})
    return rows


def _shared_blocks(one: pd.DataFrame, other: pd.DataFrame) -> measures.Blocks:
    columns = ["parent", "start", "worked_secs", "last_round_secs"]
    both = pd.concat([one[columns], other[columns]], ignore_index=True)
    on_tape = [each for each in (one, other) if "tape_day" in each]
    return measures.blocks_of(on_tape[0] if on_tape else both)


def _mean(parents: pd.DataFrame, name: str) -> float:
    if name in _HALF_LIVES:
        return measures.half_life_curve(parents, _HALF_LIVES[name]).restricted_mean
    return measures.cost(name, parents)[name]


def _each(parents: pd.DataFrame, name: str) -> pd.Series:
    return (
        measures.half_life_times(parents, _HALF_LIVES[name])[0]
        if name in _HALF_LIVES
        else parents[name]
    )


def _verdict(row: Mapping[str, Any]) -> str:
    """Say in one sentence which way a difference goes, and whether it is more than noise."""
    one, other, value = printable(row["policy"]), printable(row["against"]), row["difference"]
    if what := _WITH_TIMING.get(row["measure"]):
        return f"The {what} of {one} and {other} holds the market's drift, so it gives no verdict."
    unit, less, more = _WORDS[row["measure"]]
    if math.isnan(value):
        return f"There is nothing to tell whether {one} was {less} than {other}."
    within = " within the horizon" * row["is_restricted"]
    if value == 0:
        return f"{one} was neither {less} nor {more.split()[0]} than {other}{within}."
    low, high = sorted(math.copysign(1, value) * row[end] for end in ("low", "high"))
    decimals = 0 if abs(value) >= 100 else 2 if abs(value) >= 0.01 else 4
    size, low_end, high_end = (
        duration(each) if unit == "s" else f"{each:,.{decimals}f} {unit}"
        for each in (abs(value), low, high)
    )
    found = f"{one} was {size} {less if value < 0 else more} than {other}"
    if math.isnan(row["se"]):
        return f"{found}{within}, but there is too little to tell that from noise."
    reading = "is more than noise" if low > 0 else "could be noise"
    return f"{found}{within} (95%: {low_end} to {high_end}), which {reading}."
