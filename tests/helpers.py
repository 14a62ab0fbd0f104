"""Small pools and runs that many tests need."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from darkpool_router.pools import Liquidity, Pool, PoolSet, load_pools
from darkpool_router.pools.liquidity import draw_periods, remains, stream_keys
from darkpool_router.pools.models import Empirical

ROOT = Path(__file__).resolve().parents[1]
SAMPLES = ROOT.parent / "shared" / "data"  # third-party data, which is no part of the repository
SECOND = 10**9
T0 = pd.Timestamp("2024-01-02T15:00:00Z").value


def at(secs):
    return T0 + round(secs * SECOND)


def seconds(times):
    return [(time.value - T0) / SECOND for time in times]


def steady_pools(*sizes, **rules):
    """Pools A, B, ... that hold exactly these sizes in every period."""
    models = [
        Empirical(zero_bin=float(not size), sizes=(size or 1,), weights=(1.0,)) for size in sizes
    ]
    return PoolSet("steady", tuple(Pool(n, m, **rules) for n, m in zip("ABCDEF", models)))  # noqa: B905


def venue(name):
    return load_pools(ROOT / "venues" / f"{name}.toml")


def exact(name, volume):
    """Return a pool file's exact completions and half-lives."""
    table = pd.read_csv(ROOT / "venues" / "exact.csv", index_col=["pools", "volume"])
    return table.loc[name, volume]


def pools_of(*models, **rules):
    return PoolSet("test", tuple(Pool(f"P{i}", model, **rules) for i, model in enumerate(models)))


def with_rules(pools, **rules):
    return replace(pools, pools=tuple(replace(pool, **rules) for pool in pools.pools))


def with_fees(pools, *fees):
    priced = (replace(pool, fee_per_share=fee) for pool, fee in zip(pools.pools, fees, strict=True))
    return replace(pools, pools=tuple(priced))


def atoms(zero_bin, *sizes):
    return Empirical(zero_bin=zero_bin, sizes=sizes, weights=(1.0,) * len(sizes))


def random_pools(random, n_pools, largest):
    """Return pools with a few sizes each, so that tails have ties, cliffs and zeros."""
    return pools_of(
        *(
            atoms(random.choice([0, 0.3, 0.5, 0.9]), *random.integers(1, largest + 1, 3).tolist())
            for _ in range(n_pools)
        )
    )


def hidden_sizes(pools, periods, trials=1, seed=0):
    keys = stream_keys(pools, seed, [str(trial) for trial in range(trials)], "buy")
    return draw_periods(pools, keys, 0, periods)


def play(policy, pools, volumes, hidden=None, **options):
    """Run one trial, and return what it sent in each round."""
    hidden = hidden_sizes(pools, len(volumes))[:, 0] if hidden is None else hidden
    history = []
    for volume, available in zip(volumes, hidden, strict=True):
        history.append(policy.allocate(volume, **options))
        policy.observe(history[-1], pools.rules.match(history[-1], available))
    return np.array(history)


class Replayed:
    """One stream's pools, walked through every period with the rule of `stay` spelt out."""

    def __init__(self, pools, seed, instrument="X", side="buy"):
        self.pools, self.stream = pools.pools, (instrument, side)
        self.draws = Liquidity(with_rules(pools, stay=0.0), seed)
        self.keys = stream_keys(pools, seed, [instrument], side)[:, 0]
        self.held, self.period = [0] * len(self.pools), -1

    def take(self, index, period, sent):
        while self.period < period:
            self.period += 1
            for each, pool in enumerate(self.pools):
                if not remains(self.keys[each], float(pool.stay), self.period):
                    self.held[each] = 0
                self.held[each] += self.draws.hidden(each, *self.stream, self.period)
        pool = self.pools[index]
        filled = min(sent, self.held[index]) // pool.lot_size * pool.lot_size
        filled = filled if filled >= pool.min_quantity else 0
        self.held[index] -= filled
        return filled


def run_program(path, folder):
    """Run a user's program in a folder, and return that."""
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, path], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr[-5:]) == (0, "Done\n"), done.stderr
    return folder


def impact_by_integration(fills, volume, volatility, leakage=0.0):
    """Return each fill's impact, summing the price shift share by share over all earlier fills.

    `fills` is in time order, and has the columns of `executions.csv`.
    """
    secs = (pd.to_datetime(fills["time"], format="ISO8601") - pd.Timestamp(0, tz="UTC")).array
    secs, is_dark = secs.total_seconds(), (fills["pool"].fillna("") != "").to_numpy()
    signed = np.where(fills["side"] == "buy", 1, -1) * fills["quantity"].to_numpy()
    pushes, costs = signed * np.where(is_dark, leakage, 1), []
    for n, shares in enumerate(signed):
        before = pushes[:n] @ np.exp((secs[:n] - secs[n]) / 4680)
        along = np.sign(shares) * (before + pushes[n] * (np.arange(20_000) + 0.5) / 20_000)
        along = np.maximum(along, 0) if is_dark[n] else along
        costs.append(abs(shares) * np.mean(np.sign(along) * np.sqrt(abs(along) / volume)))
    return 0.7 * volatility * fills["midpoint"].to_numpy() * costs
