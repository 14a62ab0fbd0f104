"""Trials on a tape: episodes in time order, then fresh parents, with each measure summed by day."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from darkpool_router.allocation.fill import shares_to_pass_half
from darkpool_router.arrays import Floats, Ints
from darkpool_router.compiled import kernel
from darkpool_router.limits import MAX_SHARES
from darkpool_router.policies import Policy
from darkpool_router.pools import PoolSet, Rules
from darkpool_router.pools.liquidity import GOLDEN, Keys, stream_key, stream_keys, uniform_at
from darkpool_router.pools.pool import legal_below
from darkpool_router.simulation.parents import FINAL_EPISODES, MAX_ROUNDS, Parents, trial_names
from darkpool_router.units import SECOND

_REPORT_EVERY = 250  # episodes


class Replay(NamedTuple):
    """A tape's prints in time order, cut into rounds, with its days joined in a loop.

    Rounds are numbered from the first day's open, and go on counting lap after lap. A day's last
    round ends with its session, and the clock stands still overnight. Times are in seconds.
    """

    rounds: Ints
    times: Floats
    pools: Ints  # -1 for a venue that has no pool
    sizes: Ints
    day_rounds: Ints  # with one more entry, for the end of the lap
    day_times: Floats
    round_secs: float
    participation: float
    rules: Rules

    @classmethod
    def of(cls, pools: PoolSet) -> "Replay":
        """Return the tape in rounds of the pools' period."""
        tape, length = pools.tape, pools.period
        assert tape is not None
        firsts, lasts = np.array(tape.sessions).T
        day_rounds = tape.first_rounds(length)
        day_times = np.append(0, np.cumsum(lasts - firsts))
        each_day = [tape.day(index) for index in range(len(firsts))]
        prints, days = pd.concat(each_day), np.repeat(range(len(firsts)), list(map(len, each_day)))
        since_open = prints["time"].to_numpy(np.int64) - firsts[days]
        return cls(
            tape.rounds_at(firsts[days] + since_open, length),
            (day_times[days] + since_open) / SECOND,
            pd.Index(pools.names).get_indexer(prints["venue"]).astype(np.int64),
            np.array(prints["size"], dtype=np.int64),
            day_rounds,
            day_times / SECOND,
            length / SECOND,
            tape.participation,
            pools.rules,
        )

    def day_of(self, rounds: Ints) -> Ints:
        """Return the day of the tape that each round lies in."""
        within_lap: Ints = rounds % self.day_rounds[-1]
        return np.asarray(np.searchsorted(self.day_rounds, within_lap, side="right") - 1)

    def time_of(self, rounds: Ints) -> Floats:
        """Return when each round of the first lap starts."""
        days = self.day_of(rounds)
        return self.day_times[days] + (rounds - self.day_rounds[days]) * self.round_secs

    def places(self, seed: int, purpose: str, numbers: Ints) -> Ints:
        """Return a seeded round for each number. Any run of numbers is spread evenly over a lap."""
        shift = uniform_at(stream_key(seed, "", "", purpose), 0)
        return np.asarray((shift + numbers * GOLDEN) % 1 * self.day_rounds[-1]).astype(np.int64)


class Played(NamedTuple):
    """Per trial: the fills by pool, the rounds played, and when `needed` was reached, or NaN."""

    filled: Ints
    rounds: Ints
    passed_at: Floats


@kernel
def play(replay: Replay, keys: Keys, first: Ints, most: Ints, sent: Ints, needed: Ints) -> Played:
    """Rest each trial's children from its `first` round, until a round fills or `most` have passed.

    Where `needed` is above 0, the time of the print that brings the fills to it is recorded.
    """
    filled, rounds = np.zeros(sent.shape, dtype=np.int64), np.zeros(len(sent), dtype=np.int64)
    passed_at = np.full(len(sent), np.nan)
    for trial in range(len(sent)):
        total = 0
        while total == 0 and rounds[trial] < most[trial]:
            lap, now = divmod(first[trial] + rounds[trial], replay.day_rounds[-1])
            rounds[trial] += 1
            index = np.searchsorted(replay.rounds, now)
            while index < len(replay.rounds) and replay.rounds[index] == now:
                pool, place = replay.pools[index], (lap << 32) + index
                if pool >= 0 and uniform_at(keys[pool, trial], place) < replay.participation:
                    wanted = min(sent[trial, pool] - filled[trial, pool], replay.sizes[index])
                    shares = legal_below(replay.rules, pool, wanted)
                    if total < needed[trial] <= total + shares:
                        passed_at[trial] = lap * replay.day_times[-1] + replay.times[index]
                    filled[trial, pool] += shares
                    total += shares
                index += 1
    return Played(filled, rounds, passed_at)


class TapeEpisodes(NamedTuple):
    """Exact sums, so that it does not matter how trials were grouped."""

    filled: Ints  # [all episodes or the final ones, day]
    played: Ints
    per_episode: Ints


class TapeTrials(NamedTuple):
    """Some trials' records, with the day on which each parent started."""

    episodes: TapeEpisodes
    parents: dict[str, Floats]
    days: Ints


def run_trials(
    policy: Policy,
    pools: PoolSet,
    trials: range,
    volume: int,
    episodes: int,
    n_parents: int,
    advance: Callable[[float], None],
) -> TapeTrials:
    """Train a policy, freeze it, and work `n_parents` in each trial.

    A parent's start is seeded, and does not follow from the end of the one before. If it did, busy
    hours would hold more of the parents, and the mean would be too low.
    """
    trained = run_episodes(policy, pools, trials, volume, episodes, advance)
    policy.freeze()
    replay = Replay.of(pools)
    keys = stream_keys(pools, policy.seed, trial_names(trials), "parents")
    numbers = np.array(trials)[:, None] * n_parents + np.arange(n_parents)
    starts = replay.places(policy.seed, "parents", numbers)
    parents = _work_parents(policy, replay, keys, starts, volume)
    parents["bound_secs"] = _work_parents(None, replay, keys, starts, volume)["half_life_secs"]
    days = replay.day_of(starts)
    is_overnight = starts + parents["half_life"] > replay.day_rounds[days + 1]
    parents["overnight"] = np.where(np.isinf(parents["half_life"]), np.inf, is_overnight)
    return TapeTrials(trained, parents, days)


def sums_by_day(
    blocks: Sequence[TapeTrials], volume: int
) -> tuple[dict[str, Floats], dict[str, Ints]]:
    """Return each measure's sum by day, and the number of episodes or parents in that sum."""
    filled = np.sum([block.episodes.filled for block in blocks], axis=0)
    played = np.sum([block.episodes.played for block in blocks], axis=0)
    days, n_days = np.concatenate([block.days for block in blocks]).ravel(), filled.shape[1]
    sums, counts = {}, {}
    for name in blocks[0].parents:
        values = np.concatenate([block.parents[name] for block in blocks]).ravel()
        sums[name] = np.bincount(days, values, n_days).astype(float)
        counts[name] = np.bincount(days, minlength=n_days)
    for row, name in enumerate(("completion", "completion_final")):
        sums[name], counts[name] = filled[row] / volume, played[row]
    return sums, counts


def run_episodes(
    policy: Policy,
    pools: PoolSet,
    trials: range,
    volume: int,
    episodes: int,
    advance: Callable[[float], None] = lambda fraction: None,
) -> TapeEpisodes:
    """Run one episode per round of the tape, in time order from each trial's seeded start."""
    replay = Replay.of(pools)
    keys = stream_keys(pools, policy.seed, trial_names(trials), "episodes")
    starts = replay.places(policy.seed, "episodes", np.array(trials))
    by_day, played = np.zeros((2, 2, len(replay.day_rounds) - 1), dtype=np.int64)
    per_episode = np.zeros(episodes, dtype=np.int64)
    one_round, none_needed = np.ones_like(starts), np.zeros_like(starts)
    for episode in range(episodes):
        sent = policy.allocate(volume, period=episode)
        filled = play(replay, keys, starts + episode, one_round, sent, none_needed).filled
        policy.observe(sent, filled)
        days, shares = replay.day_of(starts + episode), filled.sum(axis=1)
        for row in range(1 if episode < episodes - FINAL_EPISODES else 2):
            np.add.at(by_day[row], days, shares)
            np.add.at(played[row], days, 1)
        per_episode[episode] = shares.sum()
        if (episodes - 1 - episode) % _REPORT_EVERY == 0:
            advance(min(episode + 1, _REPORT_EVERY) / episodes)
    return TapeEpisodes(by_day, played, per_episode)


def _work_parents(
    policy: Policy | None, replay: Replay, keys: Keys, starts: Ints, quantity: int
) -> dict[str, Floats]:
    """Work a parent from each of `starts`. With no policy, take every open print until half.

    Returns each measure as [trial, parent]. It is infinite for a parent given up or not tried.
    """
    (n_trials, n_parents), smallest = starts.shape, replay.rules.smallest.min()
    found = {name: np.full(starts.shape, np.inf) for name in ("half_life_secs", *Parents._fields)}
    trials = np.arange(n_trials)
    parent, rounds, done = np.zeros((3, n_trials), dtype=np.int64)
    is_working, half_is_enough = np.ones(n_trials, dtype=bool), np.full(n_trials, policy is None)
    sent = np.full(keys.shape[::-1], MAX_SHARES)
    # A frozen policy with tails repeats itself until something fills, so it need not be asked.
    repeats = policy is None or policy.has_tails
    while is_working.any():
        left, start = (quantity - done) * is_working, starts[trials, parent % n_parents]
        if policy is not None:
            sent = policy.allocate(left, done=done)
        most = (MAX_ROUNDS - rounds if repeats else 1) * is_working.astype(np.int64)
        needed = shares_to_pass_half(left, done)
        played = play(replay, keys, start + rounds, most, sent, needed)
        rounds += played.rounds
        done += played.filled.sum(axis=1)
        if (passed := ~np.isnan(played.passed_at)).any():
            which = passed, parent[passed]
            secs = played.passed_at[passed] - replay.time_of(start[passed])
            found["half_life_secs"][which] = secs
            found["half_life"][which] = rounds[passed]
        is_past_half, is_finished = 2 * done > quantity, quantity - done < smallest
        ended = is_working & (is_finished | (rounds >= MAX_ROUNDS) | is_past_half & half_is_enough)
        if ended.any():
            finished = ended & is_finished & is_past_half
            which = ended, parent[ended]
            found["rounds_to_finish"][which] = np.where(finished, rounds, np.inf)[ended]
            found["full_fill"][which] = ((rounds == 1) & (done == quantity))[ended]
            found["stranded"][which] = (finished * (quantity - done))[ended] / quantity
            # One parent that is given up leaves no mean, so the next need not go as far.
            half_is_enough |= ended & ~finished
            parent += ended
            is_working &= (parent < n_parents) & (is_past_half | ~ended)
            rounds[ended], done[ended] = 0, 0
    return found
