"""Train a policy in episodes, and work whole parents until nothing is left to send."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from darkpool_router.allocation.fill import shares_to_pass_half
from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.compiled import kernel, lean_kernel
from darkpool_router.policies import Policy
from darkpool_router.policies.adaptive import Adaptive
from darkpool_router.pools import PoolSet, Rules, liquidity
from darkpool_router.pools.liquidity import Keys, Sampler, accumulated, draw, remains
from darkpool_router.pools.pool import legal_below

FINAL_EPISODES = 50
_CHUNK = 250  # episodes whose draws are held at once
MAX_ROUNDS = 10_000
_MAX_FUTILE = 100  # rounds in a row sent only to pools that never fill, before a parent is given up
_FIRST_ROUNDS = 20  # independent draws that each parent's first round is scored against


class Episodes(NamedTuple):
    """Shares filled, as exact sums, so that it does not matter how trials were grouped."""

    per_trial: Ints
    per_trial_final: Ints
    per_episode: Ints


def trial_names(numbers: range) -> list[str]:
    """Return the instruments' names that key these trials' draws."""
    return [f"trial {number}" for number in numbers]


def run_episodes(
    policy: Policy,
    pools: PoolSet,
    keys: Keys,
    volume: int,
    episodes: int,
    advance: Callable[[float], None] = lambda fraction: None,
) -> Episodes:
    """Run one episode per period from period 0, with a trial for each stream in `keys`."""
    per_trial, final = np.zeros((2, policy.n_trials), dtype=np.int64)
    per_episode = np.zeros(episodes, dtype=np.int64)
    left, waits = np.zeros((policy.n_trials, policy.n_pools), dtype=np.int64), pools.has_waiting
    for start in range(0, episodes, _CHUNK):
        stop = min(start + _CHUNK, episodes)
        shares = liquidity.draw_periods(pools, keys, start, stop)
        for period, hidden in enumerate(shares, start):
            sent = policy.allocate(volume, period=period)
            if waits:
                liquidity.add_waiting(hidden, left, keys, pools.stays, period)
            fills = pools.rules.match(sent, hidden)
            if waits:
                left = hidden - fills
            hidden[:] = fills  # the fills replace the draws
            policy.observe(sent, hidden)
        filled = np.einsum("etp->et", shares)
        per_trial += filled.sum(axis=0)
        final += filled[max(episodes - FINAL_EPISODES - start, 0) :].sum(axis=0)
        per_episode[start:stop] = filled.sum(axis=1)
        advance((stop - start) / episodes)
    return Episodes(per_trial, final, per_episode)


class Parents(NamedTuple):
    """Means over each trial's parents. A time is infinite if any parent never got there."""

    half_life: Floats
    rounds_to_finish: Floats
    full_fill: Floats
    stranded: Floats  # the share of a finished parent that was too small for every pool


class _Pools(NamedTuple):
    """The pools as the kernels see them."""

    sampler: Sampler
    keys: Keys
    rules: Rules
    can_fill: Bools
    stays: Floats
    waiting: Ints  # [trial, pool]: what was left after the last round
    is_full: Bools  # [trial, pool]: whether the parent's last round filled that child in full


def work_parents(
    policy: Policy,
    pools: PoolSet,
    keys: Keys,
    quantity: int,
    counts: Ints,
    period: int,
    to_half: bool = False,
) -> Parents:
    """Work `counts[trial]` parents one after another, on the pools as they are in `period`.

    Each parent meets pools from which nobody has taken for long, and its own fills deplete them.
    """
    rules, models = pools.rules, [pool.model_at(period) for pool in pools.pools]
    needed = np.where(pools.stays > 0, 1, rules.smallest)  # small draws can add up to a minimum
    can_fill = np.array([m.tail(s) > 0 for m, s in zip(models, needed, strict=True)])
    waiting = np.zeros((len(counts), len(models)), dtype=np.int64)
    stays, is_full = pools.stays * can_fill, np.zeros(waiting.shape, dtype=np.bool_)
    state = _Pools(Sampler.of(models), keys, rules, can_fill, stays, waiting, is_full)
    progress, totals = np.zeros((5, len(counts)), dtype=np.int64), np.zeros((4, len(counts)))
    left, done, parents = progress[:3]
    left[:] = quantity
    totals[1] = np.inf if to_half else 0  # with no time to finish, a parent stops at half
    # A frozen policy with tails repeats itself until something fills, so it need not be asked,
    # except straight after a full fill that predicts more.
    repeats = np.full(len(counts), policy.has_tails)
    follower = policy if isinstance(policy, Adaptive) and policy.has_seen_waiting else None
    while left.any():
        if follower is not None:
            repeats = ~follower.recall(is_full, period)
        sent = policy.allocate(left, done=done, period=period)
        _advance(state, sent, repeats, quantity, counts, progress, totals)
    return Parents(*(totals / parents / np.array([[1], [1], [_FIRST_ROUNDS], [quantity]])))


@kernel
def _advance(
    state: _Pools,
    sent: Ints,
    repeats: Bools,
    quantity: int,
    counts: Ints,
    progress: Ints,
    totals: Floats,
) -> None:
    """Play a round of each trial's parent, and start its next one where that ends it."""
    left, done, parent = progress[0], progress[1], progress[2]
    rounds, futile = progress[3], progress[4]
    half_life, finish, full, stranded = totals[0], totals[1], totals[2], totals[3]
    smallest, waits = state.rules.smallest.min(), state.stays.max() > 0
    for trial in range(len(left)):
        if left[trial] == 0:
            continue
        first_draw, is_hopeless = parent[trial] * (MAX_ROUNDS + _FIRST_ROUNDS), True
        for pool in range(sent.shape[1]):
            is_hopeless &= sent[trial, pool] == 0 or not state.can_fill[pool]
        for spare in range(_FIRST_ROUNDS if rounds[trial] == 0 else 0):
            period = first_draw + MAX_ROUNDS + spare
            if waits:
                _build_up(state, trial, period, quantity)
            full[trial] += _fill(state, sent, trial, period, waits) == quantity
        if waits and rounds[trial] == 0:
            _build_up(state, trial, first_draw, quantity)
        while True:
            filled = _fill(state, sent, trial, first_draw + rounds[trial], waits)
            rounds[trial] += 1
            futile[trial] = futile[trial] + 1 if is_hopeless else 0
            is_given_up = rounds[trial] >= MAX_ROUNDS or futile[trial] >= _MAX_FUTILE
            if filled or is_given_up or not repeats[trial]:
                break
        needed = shares_to_pass_half(left[trial], done[trial])
        half_life[trial] += rounds[trial] if 0 < needed <= filled else 0
        done[trial] += filled
        left[trial] -= filled
        if left[trial] < smallest:
            finish[trial] += rounds[trial]
            stranded[trial] += left[trial]
        elif is_given_up:
            finish[trial] = np.inf
        elif filled < needed or finish[trial] < np.inf:  # once that is infinite, half is enough
            continue
        if filled < needed:
            half_life[trial], finish[trial] = np.inf, np.inf
        parent[trial] += 1
        left[trial] = quantity if parent[trial] < counts[trial] and filled >= needed else 0
        rounds[trial], done[trial], futile[trial] = 0, 0, 0
        state.is_full[trial] = False


@lean_kernel
def _build_up(state: _Pools, trial: int, period: int, quantity: int) -> None:
    """Put into a trial's pools what builds up before a parent that starts in `period`."""
    for pool, stay in enumerate(state.stays):
        if stay:
            key = state.keys[pool, trial]
            state.waiting[trial, pool] = accumulated(
                state.sampler, pool, key, stay, period, quantity
            )


@lean_kernel
def _fill(state: _Pools, sent: Ints, trial: int, period: int, waits: bool) -> int:
    filled = 0
    for pool in range(sent.shape[1]):
        state.is_full[trial, pool] = False
        if sent[trial, pool] or waits:
            key = state.keys[pool, trial]
            hidden = draw(state.sampler, pool, key, period)
            if waits and remains(key, state.stays[pool], period):
                hidden += state.waiting[trial, pool]
            fill = legal_below(state.rules, pool, min(sent[trial, pool], hidden))
            if waits:
                state.waiting[trial, pool] = hidden - fill
            state.is_full[trial, pool] = 0 < fill == sent[trial, pool]
            filled += fill
    return filled
