"""References for the studies and the tests: exact expected values, and a plain trace of parents."""

import itertools
import math
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from scipy import signal

from darkpool_router.arrays import Floats, Ints
from darkpool_router.errors import InputError
from darkpool_router.policies import Policy
from darkpool_router.pools import Liquidity, PoolSet
from darkpool_router.pools.offer import tails_under_rules


def true_tails(pools: PoolSet, up_to: int, period: int = 0) -> Floats:
    """Return those chances as [pool, s = 0 .. up_to], which the functions below take.

    Those take the rounds for independent, so pools whose shares wait are refused.
    """
    if pools.has_waiting:
        raise InputError(f"{pools.name}: exact values need pools without stay. Use compare")
    return tails_under_rules(pools, np.arange(up_to + 1), period)


def expected_fill(tails: Floats, sent: Iterable[int]) -> float:
    """Return one round's expected shares: the tail sums in the proof of Theorem 1."""
    return float(sum(tail[1 : size + 1].sum() for tail, size in zip(tails, sent, strict=True)))


def full_fill_chance(tails: Floats, sent: Iterable[int]) -> float:
    """Return the chance that every child fills in full."""
    return float(math.prod(tail[size] for tail, size in zip(tails, sent, strict=True)))


def expected_rounds(
    tails: Floats, quantity: int, goal: int, splits: Callable[[int], Iterable[Ints]]
) -> float:
    """Return the expected rounds until `goal` of a parent's shares have filled.

    `splits(leftover)` gives the allocations to choose from, and the best is taken: one for a
    fixed rule, or `every_split` for the optimum. The half-life's goal is `quantity // 2 + 1`.
    """
    rounds = np.zeros(goal + 1)  # by the shares still needed
    for needed in range(1, goal + 1):
        options = []
        for sent in splits(quantity - goal + needed):
            each = [
                -np.diff(tail[: size + 1], append=0)[:needed]
                for tail, size in zip(tails, sent, strict=True)
            ]
            total = each[0]
            for chances in each[1:]:
                total = signal.convolve(total, chances)[:needed]
            nothing = math.prod(chances[0] for chances in each)
            onward = total[1:] @ rounds[needed - 1 : needed - len(total) : -1]
            options.append((1 + onward) / (1 - nothing) if nothing < 1 else math.inf)
        rounds[needed] = min(options)
        if math.isinf(rounds[needed]):
            return math.inf
    return float(rounds[goal])


def splits_of(policy: Policy, quantity: int) -> Callable[[int], Iterable[Ints]]:
    """Return the one allocation that a fixed policy makes for each leftover of a parent."""
    return lambda leftover: [policy.allocate(leftover, done=quantity - leftover)]


def every_split(volume: int, n_pools: int) -> Iterable[Ints]:
    """Yield every way to send exactly `volume` shares."""
    for cuts in itertools.combinations_with_replacement(range(volume + 1), n_pools - 1):
        yield np.diff([0, *cuts, volume])


def trace_parents(
    pools: PoolSet,
    policy: Policy,
    quantity: int,
    start_periods: Iterable[int],
    max_rounds: int,
    seed: int,
    instrument: str,
    side: str,
) -> pd.DataFrame:
    """Return every child of parents that do not overlap and send one round per period.

    The policy learns as it goes, and meets the liquidity of a backtest with the same seed,
    instrument and side. Columns: `parent` (from 0), `round` (from 1), `pool`, `sent`, `filled`.
    """
    liquidity, children, last = Liquidity(pools, seed), [], 0
    for parent, start in enumerate(start_periods):
        if start < last and pools.has_waiting:
            raise InputError(f"parent {parent} starts in period {start}, before period {last}")
        done = 0
        for age in range(max_rounds):
            if quantity - done < pools.rules.smallest.min():
                break
            last = start + age
            sent = policy.allocate(quantity - done, done=done, period=last)
            filled = np.zeros_like(sent)
            for pool in np.flatnonzero(sent):
                filled[pool] = liquidity.take(int(pool), instrument, side, last, int(sent[pool]))
            policy.observe(sent, filled)
            done += int(filled.sum())
            for pool in np.flatnonzero(sent):
                children.append((parent, age + 1, pools.names[pool], sent[pool], filled[pool]))
    return pd.DataFrame(children, columns=["parent", "round", "pool", "sent", "filled"])
