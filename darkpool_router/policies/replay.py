"""An order log as the rounds that a policy observes."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from darkpool_router.arrays import Ints
from darkpool_router.errors import DarkpoolWarning, InputError, unknown
from darkpool_router.estimators.draws import has_times, once_per_draw, spans
from darkpool_router.estimators.observations import as_observations
from darkpool_router.units import SECOND

_UNLIKE = 2  # the ratio of two pools' rests that deserves a warning


def rounds_in_log(log: Any, pool_names: Sequence[str] | None) -> tuple[Ints, Ints]:
    """Return sent and filled as [round, pool]. A round ends where a pool comes up again."""
    if pool_names is None:
        raise InputError("a log names its pools, so build the policy with pools=load_pools(FILE)")
    frame = getattr(log, "timed", log)
    if missing := [name for name in ("pool", "sent", "filled") if name not in frame]:
        raise InputError(f"the log has no column {missing[0]!r}")
    frame = pd.DataFrame(frame)
    as_observations(frame["sent"], frame["filled"])
    for note in _notes(frame):
        warnings.warn(note, DarkpoolWarning, stacklevel=3)
    frame = once_per_draw(frame, join=False)  # it learns what the router of that run did
    columns = {name: index for index, name in enumerate(pool_names)}
    rounds, pools, current = [], [], 0
    seen: set[str] = set()
    for name in map(str, frame["pool"]):
        if name not in columns:
            raise InputError(f"the log has an {unknown('pool', name, pool_names)}")
        if name in seen:
            current, seen = current + 1, set()
        seen.add(name)
        rounds.append(current)
        pools.append(columns[name])
    shares = np.zeros((2, current + bool(rounds), len(pool_names)), dtype=np.int64)
    shares[:, rounds, pools] = as_observations(frame["sent"], frame["filled"])
    return shares[0], shares[1]


def _notes(log: pd.DataFrame) -> Iterator[str]:
    symbols = sorted(map(str, log["symbol"].dropna().unique())) if "symbol" in log else []
    if len(symbols) > 1:
        yield (
            f"The log mixes {len(symbols):,} symbols ({', '.join(symbols[:5])}), and the policy "
            "learns them as one stock. To keep them apart, give it one symbol's rows."
        )
    if {"sent_time", "time"} <= set(log) and has_times(log):
        starts, ends = spans(log)
        rests = pd.Series((ends - starts) / SECOND, log.index)[log["filled"] < log["sent"]]
        usual = rests.groupby(log["pool"][log["filled"] < log["sent"]].to_numpy()).median()
        if usual.max() > max(_UNLIKE * usual.min(), 1):
            yield (
                f"The log's orders rested {usual.max():.3g} s in {usual.idxmax()} and "
                f"{usual.min():.3g} s in {usual.idxmin()}. A policy counts each order as one "
                "round, so it will favour the first."
            )
