"""Logs from a plain period-by-period market, which shares no code with the simulator."""

import warnings

import numpy as np
import pandas as pd

import darkpool_router as dr
from backtests import exact

START = pd.Timestamp("2024-01-02 14:30", tz="UTC")


def draws(model, count, random):
    sizes = np.append(0, model.knots())
    return random.choice(sizes, count, p=np.maximum(-np.diff(model.tail(sizes), append=0), 0))


def log_of(pool, sent, rests=1, seed=0, ends_early=False, gap=0):
    """Send orders one after another, each resting for its number of one-second periods."""
    random, rests = np.random.default_rng(seed), np.broadcast_to(rests, len(sent))
    drawn = draws(pool.model, int(rests.sum()) + gap * len(sent), random).tolist()
    stays = (random.random(len(drawn)) < pool.stay).tolist()
    rows, now, left = [], 0, 0
    for size, rest in zip(sent, rests.tolist(), strict=True):
        filled, end = 0, now + rest
        for period in range(now, now + rest + gap):
            left = left * stays[period] + drawn[period]
            take = min(size - filled, left) // pool.lot_size * pool.lot_size
            if take >= pool.min_quantity and period < now + rest:
                filled, left = filled + take, left - take
                end = period + random.random() if ends_early and filled == size else end
        rows.append((pool.name, size, filled, now, end))
        now += rest + gap
    log = pd.DataFrame(rows, columns=["pool", "sent", "filled", "sent_time", "time"])
    return log.assign(**{k: START + pd.to_timedelta(log[k], "s") for k in ("sent_time", "time")})


def log_of_all(pools, sent, seed=0):
    return pd.concat(log_of(pool, sent, seed=[seed, at]) for at, pool in enumerate(pools.pools))


def fit(log, *model, **options):
    with warnings.catch_warnings(action="ignore", category=dr.DarkpoolWarning):
        return dr.fit(log, *model, **options)


def half_life(pools, volume, policy="uniform"):
    """Return the expected rounds to pass half, without sampling."""
    splits = exact.splits_of(dr.make_policy(policy, pools=pools), volume)
    return exact.expected_rounds(exact.true_tails(pools, volume), volume, volume // 2 + 1, splits)
