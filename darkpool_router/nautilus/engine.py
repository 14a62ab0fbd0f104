"""One engine's run of a study, in this process or in a worker."""

import gc
import re
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pandas as pd
from nautilus_trader import config
from nautilus_trader.model import (
    ClientOrderId,
    Currency,
    ExecAlgorithmId,
    InstrumentId,
    Money,
    PositionId,
    Price,
    Quantity,
    QuoteTick,
    Symbol,
    Venue,
)

from darkpool_router.arrays import Ints
from darkpool_router.nautilus.binding import DarkPoolRouter
from darkpool_router.nautilus.config import DEFAULT_ID, DarkPoolRouterConfig
from darkpool_router.nautilus.framework import (
    IS_V2,
    BacktestEngine,
    Instrument,
    Strategy,
    TimeEvent,
    enums,
    instruments,
)
from darkpool_router.readers import Quotes
from darkpool_router.reports.backtest.result import BacktestResult

ASSUMED_SIZE = 100
FILLS_ON = "children" if IS_V2 else "parent"
_USD = Currency.from_str("USD")
_NO_RATE_LIMIT = "1000000/00:00:01"
_PARENTS_PER_POSITION = 50  # on 1.221, a fill takes longer the more fills its position has
_ONE_AT_A_TIME = threading.Lock()  # a Dask worker has threads, and the framework has global state


def make_instrument(quotes: Quotes) -> Instrument:
    symbol = Symbol(re.sub(r"[^ -~]|[*?]", "_", quotes.symbol or "STOCK"))
    return instruments.Equity(
        instrument_id=InstrumentId(symbol, Venue("LIT")),
        raw_symbol=symbol,
        currency=_USD,
        price_precision=quotes.price_precision,
        price_increment=Price(quotes.tick_size, quotes.price_precision),
        lot_size=Quantity.from_int(1),
        ts_event=0,
        ts_init=0,
    )


def make_ticks(quotes: Quotes, instrument: Instrument) -> list[QuoteTick]:
    """Return the framework's quotes. A missing side has no size, and the other side's price."""
    frame, precision = quotes.frame, instrument.price_precision
    fallback = frame["bid"].fillna(frame["ask"]).ffill().bfill()
    columns = []
    for side in ("bid", "ask"):
        sizes = np.ceil(frame[f"{side}_size"].where(frame[f"{side}_size"] > 0, ASSUMED_SIZE))
        columns.append(_shared(frame[side].fillna(fallback), Price, precision))
        columns.append(_shared(sizes.where(frame[side].notna(), 0), Quantity, 0))
    return [
        QuoteTick(instrument.id, bid, ask, bid_size, ask_size, time, time)
        for time, bid, bid_size, ask, ask_size in zip(frame["time"].tolist(), *columns, strict=True)
    ]


def _shared(values: pd.Series, kind: type, precision: int) -> list[Any]:
    objects = {value: kind(value, precision) for value in values.unique().tolist()}
    return [objects[value] for value in values.tolist()]


def make_engine(router: DarkPoolRouter, venue: Venue) -> BacktestEngine:
    """Return a silent engine with no rate limit, and a margin account that pays no lit fees."""
    options: dict[str, Any] = {"support_contingent_orders": False}
    if IS_V2:
        from nautilus_trader.common import LogLevel
        from nautilus_trader.execution import FixedFeeModel

        logging = config.LoggerConfig(stdout_level=LogLevel.OFF)
        options["fee_model"] = FixedFeeModel(Money(0, _USD))
    else:
        logging = config.LoggingConfig(bypass_logging=True)
    risk = config.RiskEngineConfig(max_order_submit_rate=_NO_RATE_LIMIT)
    engine = BacktestEngine(
        config.BacktestEngineConfig(risk_engine=risk, run_analysis=False, logging=logging)
    )
    account = enums.OmsType.HEDGING, enums.AccountType.MARGIN, [Money(9e9, _USD)]
    router.add_venue(engine, venue, *account, **options)
    return engine


class Schedule(Strategy):  # type: ignore[misc]
    """Submits equal market parents at given times.

    Each alert slows every later quote, so few are set at a time. But an alert that is set inside
    another's callback can fire after the next quote, so each is set at least a quote ahead.
    """

    def prepare(
        self,
        instrument: Instrument,
        side: str,
        size: int,
        starts: Ints,
        quote_times: Ints,
        on_parent: Callable[[], None],
    ) -> None:
        self._instrument, self._size, self._on_parent = instrument, size, on_parent
        self._side = enums.OrderSide.BUY if side == "buy" else enums.OrderSide.SELL
        gaps = np.searchsorted(quote_times, starts)
        next_gap = np.minimum(np.searchsorted(gaps, gaps, side="right"), len(gaps) - 1)
        self._set_by = np.searchsorted(gaps, gaps[next_gap], side="right")
        self._starts = starts
        self._alerts = self._submitted = 0

    def on_start(self) -> None:
        self._set_alerts()

    def on_stop(self) -> None:
        """Leave the open parents to the router, which cancels them."""

    def _set_alerts(self) -> None:
        while self._alerts < self._set_by[self._submitted]:
            time = int(self._starts[self._alerts])
            self._alerts += 1
            self.clock.set_time_alert_ns(f"parent-{self._alerts}", time, self._submit)

    def _submit(self, event: TimeEvent) -> None:
        self._set_alerts()
        self._submitted += 1
        self.submit_order(
            self.order_factory.market(
                self._instrument.id,
                self._side,
                self._instrument.make_qty(self._size),
                exec_algorithm_id=ExecAlgorithmId(DEFAULT_ID),
                client_order_id=ClientOrderId(f"P-{self._submitted}"),
            ),
            PositionId(f"BLOCK-{self._submitted // _PARENTS_PER_POSITION}"),
        )
        self._on_parent()


class Job:
    """One router on one schedule of equal parents. It holds all that another machine needs."""

    def __init__(
        self, quotes: Quotes, config: DarkPoolRouterConfig, starts: Ints, size: int, side: str
    ) -> None:
        self.quotes, self.config = quotes, config
        self.starts, self.size, self.side = starts, size, side
        path = config.load_policy
        self.saved_learning = None if path is None else Path(path).read_bytes()


def run_here(jobs: Sequence[Job], on_parent: Callable[[], None]) -> list[BacktestResult]:
    """Run jobs on the same quotes in turn. `on_parent` is called as each parent starts."""
    instrument = make_instrument(jobs[0].quotes)
    ticks = make_ticks(jobs[0].quotes, instrument)
    gc.freeze()  # or every collection would go through all the quotes again
    try:
        return [_run(job, instrument, ticks, on_parent) for job in jobs]
    finally:
        gc.unfreeze()


def run_in_worker(job: Job) -> BacktestResult:
    """Run a job where the files that its config names may not be."""
    with _ONE_AT_A_TIME, _local_copy(job) as local:
        (result,) = run_here([local], lambda: None)
    if job.config.load_policy is None:
        return result
    return replace(result, settings={**result.settings, "load_policy": str(job.config.load_policy)})


@contextmanager
def _local_copy(job: Job) -> Iterator[Job]:
    if job.saved_learning is None:
        yield job
        return
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "policy.json")).write_bytes(job.saved_learning)
        config = msgspec.structs.replace(job.config, load_policy=path)
        yield Job(job.quotes, config, job.starts, job.size, job.side)


def _run(
    job: Job, instrument: Instrument, ticks: list[QuoteTick], on_parent: Callable[[], None]
) -> BacktestResult:
    strategy, times = Schedule(), job.quotes.frame["time"].to_numpy()
    strategy.prepare(instrument, job.side, job.size, job.starts, times, on_parent)
    router = DarkPoolRouter(job.config)
    engine = make_engine(router, instrument.id.venue)
    try:
        engine.add_instrument(instrument)
        engine.add_data(ticks)
        engine.add_strategy(strategy)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Timestamp.utcnow")  # 1.231 on pandas 3
            engine.run()
            result = router.result()
    finally:
        engine.dispose()
    if len(result.parents) != len(job.starts):  # the engine can stop early without raising
        raise RuntimeError(
            f"the run ended after {len(result.parents)} of {len(job.starts)} parents"
        )
    return result
