"""The (sent, filled) histories that are learned from: checked arrays, or an order log's rows."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from darkpool_router.arrays import Bools, Ints
from darkpool_router.compiled import kernel
from darkpool_router.errors import DarkpoolWarning, InputError, unknown
from darkpool_router.limits import MAX_SHARES
from darkpool_router.pools.pool import PERIOD_SECS_RANGE
from darkpool_router.units import SECOND

_REST_RATIO = 2  # the ratio of two pools' rests that deserves a warning
_TOGETHER, _APART = 0.15, 0.5  # of the rows: those at another policy's time, and at their own's
_FIRST_TIME = 10**15  # a smaller number is not in nanoseconds
_FAR_BACK = 0.05  # of the log's length
STREAM = ("pool", "symbol", "side")  # each has liquidity of its own


def as_shares(name: str, values: ArrayLike) -> Ints:
    """Return `values` as whole numbers of shares, or say why they are not."""
    array = np.asarray(values)
    is_whole = array.dtype.kind in "iu" or (array.dtype.kind == "f" and (array == array // 1).all())
    if not is_whole or (array.size and not 0 <= array.min() <= array.max() <= MAX_SHARES):
        raise InputError(f"{name} must be whole numbers of shares from 0 to {MAX_SHARES:,}")
    return array.astype(np.int64, order="C", copy=False)


def as_observations(sent: ArrayLike, filled: ArrayLike) -> tuple[Ints, Ints]:
    """Return `sent` and `filled` as integer arrays of one shape, with no fill above its child."""
    sent, filled = np.asarray(sent), np.asarray(filled)
    is_plain = sent.dtype == filled.dtype == np.int64 and sent.shape == filled.shape
    if is_plain and _are_valid(sent.ravel(), filled.ravel()):  # the quick way, for every round
        return np.ascontiguousarray(sent), np.ascontiguousarray(filled)
    sent, filled = as_shares("sent", sent), as_shares("filled", filled)
    if sent.shape != filled.shape:
        raise InputError(f"sent has shape {sent.shape} but filled has shape {filled.shape}")
    if (over := filled > sent).any():
        raise InputError(f"filled ({filled[over][0]}) is above sent ({sent[over][0]})")
    return sent, filled


@kernel
def _are_valid(sent: Ints, filled: Ints) -> bool:
    is_valid = True
    for child in range(len(sent)):
        is_valid &= 0 <= filled[child] <= sent[child] <= MAX_SHARES
    return is_valid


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
    if {"sent_time", "time"} <= set(log) and _has_times(log):
        starts, ends = spans(log)
        rests = pd.Series((ends - starts) / SECOND, log.index)[log["filled"] < log["sent"]]
        usual = rests.groupby(log["pool"][log["filled"] < log["sent"]].to_numpy()).median()
        if usual.max() > max(_REST_RATIO * usual.min(), 1):
            yield (
                f"The log's orders rested {usual.max():.3g} s in {usual.idxmax()} and "
                f"{usual.min():.3g} s in {usual.idxmin()}. A policy counts each order as one "
                "round, so it will favour the first."
            )


def _has_times(log: pd.DataFrame) -> bool:
    """Say whether every row has a time that `spans` can read."""
    return "time" in log and not log.empty and _nanoseconds(log["time"]) is not None


def is_backtests(log: pd.DataFrame) -> bool:
    """Say whether a log is a backtest's: it has rounds, or policies that sent together."""
    if "policy" not in log or not _has_times(log):
        return False
    moment = [name for name in (*STREAM, "time") if name in log]
    repeated, within = (log.duplicated([*moment, *more]).mean() for more in ([], ["policy"]))
    return "round" in log or bool(repeated - within > _TOGETHER and within < _APART)


def once_per_draw(log: pd.DataFrame, join: bool = True) -> pd.DataFrame:
    """Return a backtest's log in time order with each draw counted once, or any other as it is.

    A backtest's policies meet the same liquidity, and parents or rounds of one period share it.
    Counted as independent, such children would look like pools whose fills come in bursts.

    With `join`, that run's children of one draw become one row. `policy` then numbers the runs.
    """
    if not is_backtests(log):
        return log
    starts, ends = spans(log)
    stream = [name for name in STREAM if name in log]
    rows = log.assign(start=starts, end=ends).reset_index(drop=True)
    rows["policy"] = _runs(rows)
    rows = _joined(rows, [*stream, "policy", "start"]) if join else rows
    kept = [
        _one_run_at_a_time(each) for _, each in rows.groupby(stream, dropna=False, observed=True)
    ]
    return pd.concat(kept).sort_index().sort_values("start", kind="stable")[log.columns]


def _joined(rows: pd.DataFrame, draw: list[str]) -> pd.DataFrame:
    """Children of one run took from a draw in turn, so together they are one larger child."""
    rows = rows.assign(unfilled=rows["sent"] - rows["filled"])
    together = rows.groupby(draw, dropna=False, observed=True)
    filled = together["filled"].transform("sum")
    rows = rows.assign(filled=filled, sent=filled + together["unfilled"].transform("max"))
    return rows.loc[np.sort(together["end"].idxmax())]


def spans(log: pd.DataFrame) -> tuple[Ints, Ints]:
    """Return the nanoseconds at which each row's observation of its pool starts and ends."""
    ends = _nanoseconds(log["time"])
    ends = np.asarray(log["time"], dtype=np.int64) if ends is None else ends
    starts = _nanoseconds(log["sent_time"].fillna(log["time"])) if "sent_time" in log else None
    starts = ends if starts is None else starts
    has_periods = {"period_secs", "round"} <= set(log)
    secs = log["period_secs"].to_numpy(float, na_value=0) if has_periods else 0 * ends
    is_period = (secs > 0) & (secs <= PERIOD_SECS_RANGE[1])
    length = np.round(np.where(is_period, secs, 0) * SECOND).astype(np.int64)
    starts = np.where(length > 0, ends - ends % np.maximum(length, 1), starts)
    return starts, np.where(length > 0, starts + length, ends)


def _runs(rows: pd.DataFrame) -> pd.Series:
    """Number the runs: a policy's rows start another where their time goes far back in the file.

    So do the horizons of one backtest, and the logs of several that were joined.
    """
    rows = rows.sort_values("line") if "line" in rows else rows
    policy = rows["policy"]
    is_back = rows["start"].groupby(policy).diff() < -_FAR_BACK * np.ptp(rows["start"])
    return rows.groupby([policy, is_back.groupby(policy).cumsum()], dropna=False).ngroup()


def _nanoseconds(times: pd.Series) -> Ints | None:
    """Return times as a backtest or `read_log` writes them, or None if they are anything else."""
    if not pd.api.types.is_numeric_dtype(times):
        times = pd.to_datetime(times, utc=True, format="ISO8601", errors="coerce").dt.as_unit("ns")
    if times.isna().any():
        return None
    found = np.asarray(times.astype("int64"), dtype=np.int64)
    is_nanoseconds = found.max() >= _FIRST_TIME or pd.api.types.is_datetime64_any_dtype(times)
    return found if is_nanoseconds else None


def _one_run_at_a_time(stream: pd.DataFrame) -> pd.DataFrame:
    """Keep the run that sent most, and the others' rows only for the times that it missed."""
    ranked = stream.groupby("policy", dropna=False, observed=True)
    first, *others = sorted((rows for _, rows in ranked), key=lambda rows: -rows["sent"].sum())
    for rows in others:
        first = pd.concat([first, rows[~_overlap(rows, first.sort_values("start"))]])
    return first


def _overlap(rows: pd.DataFrame, kept: pd.DataFrame) -> Bools:
    starts = rows["start"].to_numpy()
    reach = np.maximum.accumulate(np.maximum(kept["end"], kept["start"] + 1).to_numpy())
    before = kept["start"].searchsorted(np.maximum(rows["end"].to_numpy(), starts + 1))
    return np.asarray((before > 0) & (reach[before - 1] > starts))
