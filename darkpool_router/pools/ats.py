"""Split a tape's off-exchange pool into the stock's dark pools (ATSs), by their public volumes."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from darkpool_router import limits
from darkpool_router.arrays import Floats, Ints
from darkpool_router.errors import InputError
from darkpool_router.pools.liquidity import GOLDEN, stream_key
from darkpool_router.pools.pool import Pool, PoolSet, PublicVolume
from darkpool_router.pools.tape import Tape
from darkpool_router.pools.volume import DEFAULT_MIDPOINT_SHARE, SHARES, mean_print
from darkpool_router.units import ROUND_LOT

_OFF_EXCHANGE_CODES = ("D", "FINRA")
_OFF_EXCHANGE_SHARE = SHARES["D"]
_LEAST_VARIANCE = 0.5  # of the logarithm of a print's size
_MOST_RATIO = 20  # of an ATS's mean trade to that of all, either way
_FITTING_STEPS = 500


def assign(sizes: ArrayLike, ats: pd.DataFrame, random: np.random.Generator) -> Ints:
    """Draw a row of `ats`, by its position, for each print.

    An ATS's chance goes with a power of the print's size, which rises with its mean trade. The
    chances are scaled so that each expects its part of the shares.
    """
    parts, ratios = _parts_and_ratios(ats)
    sizes = np.asarray(sizes)
    if not len(sizes):
        return np.zeros(0, dtype=np.int64)
    distinct, kinds, counts = np.unique(sizes, return_inverse=True, return_counts=True)
    powers = np.log(ratios) / max(np.log(sizes).var(), _LEAST_VARIANCE)
    chances = special.softmax(np.log(distinct / sizes.mean())[:, None] * powers, axis=1)
    shares = distinct * counts / sizes.sum()
    for _ in range(_FITTING_STEPS):
        chances *= parts / (chances * shares[:, None]).sum(axis=0)
        chances /= chances.sum(axis=1, keepdims=True)
    # Evenly spread numbers, in order of size, keep the parts nearer than independent ones would.
    draws = np.empty(len(sizes))
    order = np.lexsort((random.random(len(sizes)), sizes))
    draws[order] = (random.random() + GOLDEN * np.arange(len(sizes))) % 1
    chosen = np.zeros(len(sizes), dtype=np.int64)
    for bounds in chances.cumsum(axis=1).T[:-1]:
        chosen += draws >= bounds[kinds]
    return chosen


def with_ats(pools: PoolSet, ats: pd.DataFrame, daily_volume: float, seed: int) -> PoolSet:
    """Return the pools with the ATSs of `Finra.of` in the place of the off-exchange pool.

    Every pool gets its `public` volume, which does not depend on the tape's prints.
    """
    if (tape := pools.tape) is None:
        raise InputError(
            f"FINRA's figures split off-exchange prints, and the pools {pools.name!r} have no "
            "prints. Give trades, bars or a daily volume instead"
        )
    off = [pool for pool in pools.pools if _is_off_exchange(pool.name, tape)]
    others = [pool for pool in pools.pools if not _is_off_exchange(pool.name, tape)]
    mpids = [str(mpid) for mpid in ats["mpid"]]
    _check(pools, off, mpids)
    whole, public_of_others = _public(off, others, tape.participation, daily_volume)
    least = min(whole.mean_print, ROUND_LOT)
    parts, ratios = _parts_and_ratios(ats)
    shares, sizes = whole.shares_a_day * parts, np.maximum(whole.mean_print * ratios, least)
    public = map(PublicVolume, shares.tolist(), sizes.tolist())
    named = [replace(off[0], name=m, public=own) for m, own in zip(mpids, public, strict=True)]
    named += [replace(p, public=own) for p, own in zip(others, public_of_others, strict=True)]

    codes = [pool.name for pool in off]
    is_off = tape.prints["venue"].isin(codes).to_numpy()
    random = np.random.default_rng(int(stream_key(seed, "", tape.symbol or "", "ats")))
    venues = tape.prints["venue"].to_numpy(object, copy=True)
    venues[is_off] = np.array(mpids, object)[assign(tape.prints["size"][is_off], ats, random)]
    names = {code: name for code, name in tape.venue_names.items() if code not in codes}
    names |= dict(zip(mpids, ats["name"], strict=True))
    tape = replace(tape, prints=tape.prints.assign(venue=venues), venue_names=names)
    return replace(pools, pools=tuple(named), tape=tape)


def _is_off_exchange(code: str, tape: Tape) -> bool:
    return code in _OFF_EXCHANGE_CODES or "off-exchange" in tape.venue_names.get(code, code).lower()


def _check(pools: PoolSet, off: list[Pool], mpids: list[str]) -> None:
    if not off:
        raise InputError(
            f"FINRA's figures split the off-exchange pool, and none of {', '.join(pools.names)} "
            "is known as that. In the trades, give off-exchange prints the venue D"
        )
    if len({replace(pool, name="", public=None) for pool in off}) > 1:
        raise InputError(
            f"the off-exchange pools {', '.join(pool.name for pool in off)} differ in their fees "
            "or rules, so it is not known which of them the ATSs have"
        )
    names = pd.Index([*mpids, *pools.names])
    if names.has_duplicates:
        raise InputError(f"two pools would be named {names[names.duplicated()][0]!r}; rename one")
    limits.whole_number("the number of pools", len(names) - len(off), 1, limits.MAX_POOLS)


def _public(
    off: list[Pool], others: list[Pool], participation: float, daily_volume: float
) -> tuple[PublicVolume, list[PublicVolume]]:
    """Return the public volume of the off-exchange pools together, and that of each other pool."""

    def by_rule(part: float) -> PublicVolume:
        volume = limits.number_between("daily_volume", daily_volume, 1, 1e12)
        return PublicVolume(
            participation * DEFAULT_MIDPOINT_SHARE * volume * part, mean_print(volume)
        )

    known = [pool.public or by_rule(_OFF_EXCHANGE_SHARE / len(off)) for pool in off]
    whole = PublicVolume(sum(each.shares_a_day for each in known), known[0].mean_print)
    return whole, [p.public or by_rule((1 - _OFF_EXCHANGE_SHARE) / len(others)) for p in others]


def _parts_and_ratios(ats: pd.DataFrame) -> tuple[Floats, Floats]:
    """Return each ATS's part of the shares, and its mean trade over that of all."""
    figures = ats[["shares", "trades"]].to_numpy(float).T
    if not (figures.size and np.isfinite(figures).all() and figures.min() > 0):
        raise InputError("there must be at least one ATS, and each needs shares and trades above 0")
    shares, trades = figures / figures.sum(axis=1, keepdims=True)
    return shares, np.clip(shares / trades, 1 / _MOST_RATIO, _MOST_RATIO)
