"""The job of `darkpool fit`: pools from an order log, or from a stock's trades and quotes."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from darkpool_router import limits
from darkpool_router.errors import DarkpoolWarning, InputError, unknown
from darkpool_router.estimators.observations import once_per_draw
from darkpool_router.files import StrPath
from darkpool_router.fitting.markouts import measure_markouts
from darkpool_router.fitting.notes import notes_on
from darkpool_router.fitting.periods import in_periods
from darkpool_router.fitting.pool import TRAINING_SHARE, Given, PerPool, fit_pool, per_pool
from darkpool_router.jobs.inputs import Inputs, scratch_folder
from darkpool_router.jobs.market import pools_of_tape
from darkpool_router.limits import checked_participation
from darkpool_router.pools import PoolSet
from darkpool_router.pools.impact import Impact
from darkpool_router.pools.models import MODELS, spelt_model
from darkpool_router.pools.pool import DEFAULT_MARKOUT_SECS, MARKOUT_SECS_RANGE, PERIOD_SECS_RANGE
from darkpool_router.pools.running_volume import VolumeRule
from darkpool_router.pools.tape import DEFAULT_PARTICIPATION
from darkpool_router.pools.volume import DEFAULT_MIDPOINT_SHARE
from darkpool_router.readers import OrderLog, Quotes, Trades, read_log, read_quotes
from darkpool_router.readers.finra import read_finra
from darkpool_router.readers.market.history import Sources
from darkpool_router.readers.market.prints import find_prints
from darkpool_router.readers.market.quotes import QUOTE_READER
from darkpool_router.readers.market.trades import TRADE_READER
from darkpool_router.readers.tables.table import Options
from darkpool_router.reports.log_fit import Fit
from darkpool_router.reports.tape_fit import TapeFit


def fit(
    log: StrPath | pd.DataFrame | OrderLog,
    model: str | None = None,
    *,
    max_size: int | None = None,
    lot_size: PerPool = None,
    min_quantity: PerPool = None,
    period_secs: float | None = None,
    quotes: Sources | Quotes | None = None,
    markout_secs: float = DEFAULT_MARKOUT_SECS,
) -> Fit:
    """Fit a model to each pool in an order log, and compare the five models (Table 1).

    The arguments are the options of `darkpool fit`, and what is None is read from the log. A lot
    or a minimum is one size for all pools, or a dict by pool, in which "" stands for the others.
    To choose a symbol or name the columns, pass the result of `read_log`. With `quotes`, which may
    be the result of `read_quotes`, each pool's markout is measured too.
    """
    name = model if model in (None, "best") else spelt_model(model)
    if name is None and model is not None:
        raise InputError(unknown("model", model, [*MODELS, "best"]))
    markout_secs = limits.number_between("markout_secs", markout_secs, *MARKOUT_SECS_RANGE)
    if period_secs is not None:
        period_secs = limits.number_between("period_secs", period_secs, *PERIOD_SECS_RANGE)
    log = log if isinstance(log, OrderLog) else read_log(log)
    logged = log.timed[log.frame["sent"] > 0]
    pools = sorted(logged["pool"].unique())
    limits.whole_number("the log's number of pools", len(pools), 1, limits.MAX_POOLS)
    lots, minimums = (
        per_pool("lot_size", lot_size, pools),
        per_pool("min_quantity", min_quantity, pools),
    )
    draws = once_per_draw(logged)
    orders, period = in_periods(draws, period_secs)
    if max_size is not None:
        least = max(int(orders["filled"].max()), *lots.values(), *minimums.values(), 1)
        max_size = limits.whole_number("max_size, given these fills,", max_size, least, 10**9)
    markouts = None
    if quotes is not None:
        quotes = quotes if isinstance(quotes, Quotes) else read_quotes(quotes)
        markouts = measure_markouts(log, quotes, markout_secs)
    holdout_from = int(TRAINING_SHARE * len(draws)) if "time" in orders else len(draws)
    fits = [
        fit_pool(pool, own, Given(name, max_size, lots.get(pool), minimums.get(pool)), holdout_from)
        for pool, own in orders.groupby("pool")
    ]
    notes = [*(f"The order log: {warning}." for warning in log.warnings), *notes_on(fits, period)]
    result = Fit(fits, period, notes, len(logged) - len(draws), markouts)
    for note in result.notes:
        warnings.warn(note, DarkpoolWarning, stacklevel=2)
    return result


def fit_files(
    log: StrPath | None,
    quotes: Sources | None,
    trades: Sources | None,
    participation: float | None,
    options: Options,
    column: Iterable[str] | None,
    **rules: Any,
) -> Fit | TapeFit:
    """Fit a log, or else make tape pools of trades and quotes. `rules` are arguments of `fit`."""
    given = {"log": log, "quotes": quotes, "trades": trades}
    with scratch_folder() as folder:
        inputs = Inputs(options, column, [kind for kind in given if given[kind]], folder)
        if log is not None:
            orders = inputs.log(log, options.symbol)
            lit = inputs.histories(QUOTE_READER, quotes)[0].whole() if quotes else None
            return fit(orders, quotes=lit, **rules)
        chance = DEFAULT_PARTICIPATION if participation is None else participation
        pools = _tape_pools(inputs, trades, quotes, chance)
    assert pools.tape is not None
    lots = per_pool("lot_size", rules["lot_size"], pools.names)
    minimums = per_pool("min_quantity", rules["min_quantity"], pools.names)
    ruled = (
        replace(pool, lot_size=lots.get(pool.name, 1), min_quantity=minimums.get(pool.name, 1))
        for pool in pools.pools
    )
    return TapeFit(replace(pools, pools=tuple(ruled)), pools.tape)


def tape_pools(
    trades: Sources | Trades,
    quotes: Sources | Quotes,
    participation: float = DEFAULT_PARTICIPATION,
) -> PoolSet:
    """Return one pool per venue, filled by that venue's real midpoint prints.

    Parameters
    ----------
    trades, quotes : path, DataFrame, or a list of them
        One stock's trades and best quotes. To choose a symbol, a time zone or the columns, pass
        the results of `read_trades` and `read_quotes`.
    participation : float, default 0.25
        The chance that a print is open to our side. It is an assumption: the tape has no side.

    Raises
    ------
    InputError
        If the two are not of the same stock, dates and time zone, or no trade is a print.
    """
    if isinstance(trades, Mapping) or isinstance(quotes, Mapping):
        raise InputError("tape_pools takes one stock's paths or DataFrames, and not a dict")
    with scratch_folder() as folder:
        return _tape_pools(Inputs(Options(), None, (), folder), trades, quotes, participation)


def _tape_pools(inputs: Inputs, trades: Any, quotes: Any, participation: float) -> PoolSet:
    checked_participation(participation)
    (quoted,) = inputs.histories(QUOTE_READER, quotes)
    (traded,) = inputs.histories(TRADE_READER, trades)
    tape = find_prints(traded, quoted)
    for warning in tape.warnings:
        warnings.warn(warning, DarkpoolWarning, stacklevel=3)
    return pools_of_tape(replace(tape, participation=participation))


def volume_pools(
    daily_volume: float | Mapping[str, float] | None = None,
    *,
    participation: float = DEFAULT_PARTICIPATION,
    midpoint_share: float = DEFAULT_MIDPOINT_SHARE,
    finra: Sources | None = None,
) -> VolumeRule:
    """Return pools for `DarkPoolRouterConfig` that are generated from each US stock's volume.

    Parameters
    ----------
    daily_volume : float or dict[str, float], optional
        The shares traded in a day, for every instrument or by symbol. By default it comes from
        the bars or trades that the engine has delivered so far.
    participation : float, default 0.25
        The share of the midpoint prints that is open to us.
    midpoint_share : float, default 0.077
        The share of the daily volume that trades at the midpoint.
    finra : path, frame or a list of these, optional
        FINRA's weekly figures, which split the off-exchange pool into each stock's dark pools.
    """
    return VolumeRule(
        Impact(daily_volume=daily_volume).daily_volume,  # which checks it
        checked_participation(participation),
        limits.number_between("midpoint_share", midpoint_share, 1e-6, 1),
        None if finra is None else read_finra(finra).of,
    )
