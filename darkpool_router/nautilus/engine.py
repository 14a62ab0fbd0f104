"""The framework's side of `backtest`: one router in an engine, on one symbol's orders."""

import threading
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from nautilus_trader import config, model

from darkpool_router.nautilus import DarkPoolRouter, framework
from darkpool_router.nautilus.config import DEFAULT_ID, JobConfig
from darkpool_router.nautilus.framework import IS_V2, BacktestEngine, Instrument, enums
from darkpool_router.readers import Quotes
from darkpool_router.readers.symbols import traded_symbol
from darkpool_router.reports.backtest.result import BacktestResult
from darkpool_router.simulation.workers import signals_deferred
from darkpool_router.units import SECOND

ASSUMED_SIZE = 100
FILLS_ON = "children" if IS_V2 else "parent"
_USD = model.Currency.from_str("USD")
_NO_RATE_LIMIT = "1000000/00:00:01"
_PARENTS_PER_POSITION = 50  # on 1.221, a fill takes longer the more fills its position has
_ONE_AT_A_TIME = threading.Lock()  # a Dask worker has threads, and the framework has global state


class Task:
    """All that an engine needs, here or on another machine.

    `orders` is sorted by `start`, and has `parent`, `order_id`, `side`, `quantity`, `limit` and
    `deadline`.
    """

    def __init__(self, quotes: Quotes, orders: pd.DataFrame, config: JobConfig) -> None:
        self.quotes, self.orders, self.config = quotes, orders, config


def run_task(task: Task) -> BacktestResult:
    """Return an engine's result, under the task's own symbol, parent numbers and ids."""
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Timestamp.utcnow")  # 1.231 on pandas 3
        instrument, strategy = make_instrument(task.quotes), Submitter()
        strategy.prepare(instrument, task)
        router = DarkPoolRouter(task.config)
        engine = _make_engine(router, instrument.id.venue)
        try:
            engine.add_instrument(instrument)
            engine.add_data(make_ticks(task.quotes, instrument))
            engine.add_strategy(strategy)
            with signals_deferred() as strategy.interrupts:  # 2.0 would swallow their exceptions
                engine.run()
            result = router.result()
            engine.reset()  # frees its orders: see `RouterBase.on_dispose`
        finally:
            engine.dispose()
    if len(result.parents) != len(task.orders):  # the engine can stop early without raising
        raise RuntimeError(
            f"the run ended after {len(result.parents)} of {len(task.orders)} parents"
        )
    symbol, numbers = str(task.quotes.symbol), task.orders["parent"].to_numpy()
    for table in (result.children, result.parents, result.fills, result.executions):
        table["parent"] = numbers[table["parent"] - 1]
        table["symbol"] = pd.Series(symbol, table.index, object)
    result.parents["order_id"] = task.orders["order_id"].reset_index(drop=True).astype(object)
    ((name, learned),) = result.policies.items()
    return replace(result, policies={name: {symbol: learned[str(instrument.id.symbol)]}})


def make_instrument(quotes: Quotes) -> Instrument:
    symbol = model.Symbol(traded_symbol(quotes.symbol))
    return framework.instruments.Equity(
        instrument_id=model.InstrumentId(symbol, model.Venue("LIT")),
        raw_symbol=symbol,
        currency=_USD,
        price_precision=quotes.price_precision,
        price_increment=model.Price(quotes.tick_size, quotes.price_precision),
        lot_size=model.Quantity.from_int(1),
        ts_event=0,
        ts_init=0,
    )


def make_ticks(quotes: Quotes, instrument: Instrument) -> list[model.QuoteTick]:
    """Return the framework's quotes. A missing side has no size, and the other side's price."""
    frame, precision = quotes.frame, instrument.price_precision
    fallback = frame["bid"].fillna(frame["ask"]).ffill().bfill()
    columns = []
    for side in ("bid", "ask"):
        sizes = np.ceil(frame[f"{side}_size"].where(frame[f"{side}_size"] > 0, ASSUMED_SIZE))
        columns.append(_shared(frame[side].fillna(fallback), model.Price, precision))
        columns.append(_shared(sizes.where(frame[side].notna(), 0), model.Quantity, 0))
    return [
        model.QuoteTick(instrument.id, bid, ask, bid_size, ask_size, time, time)
        for time, bid, bid_size, ask, ask_size in zip(frame["time"].tolist(), *columns, strict=True)
    ]


def _shared(values: pd.Series, kind: type, precision: int) -> list[Any]:
    objects = {value: kind(value, precision) for value in values.unique().tolist()}
    return [objects[value] for value in values.tolist()]


def _make_engine(router: DarkPoolRouter, venue: model.Venue) -> BacktestEngine:
    """Return a silent engine with no rate limit, a margin account, and no commission."""
    options: dict[str, Any] = {"support_contingent_orders": False}
    if IS_V2:
        from nautilus_trader.common import LogLevel
        from nautilus_trader.execution import FixedFeeModel

        logging = config.LoggerConfig(stdout_level=LogLevel.OFF)
        options["fee_model"] = FixedFeeModel(model.Money(0, _USD))
    else:
        logging = config.LoggingConfig(bypass_logging=True)
    risk = config.RiskEngineConfig(max_order_submit_rate=_NO_RATE_LIMIT)
    engine = BacktestEngine(
        config.BacktestEngineConfig(risk_engine=risk, run_analysis=False, logging=logging)
    )
    account = enums.OmsType.HEDGING, enums.AccountType.MARGIN, [model.Money(9e9, _USD)]
    router.add_venue(engine, venue, *account, **options)
    return engine


class Submitter(framework.Strategy):  # type: ignore[misc]
    """Submits a table of orders, each at its start.

    Each alert slows every later quote, so few are set at a time. But an alert that is set inside
    another's callback can fire after the next quote, so each is set at least a quote ahead.
    """

    def prepare(self, instrument: Instrument, task: Task) -> None:
        self._instrument, self._orders = instrument, list(task.orders.itertuples())
        self._per_position = _PARENTS_PER_POSITION // (10 if task.config.schedule else 1)
        gaps = np.searchsorted(task.quotes.frame["time"], task.orders["start"])
        next_gap = np.minimum(np.searchsorted(gaps, gaps, side="right"), len(gaps) - 1)
        self._set_by = np.searchsorted(gaps, gaps[next_gap], side="right")
        self._alerts = self._submitted = 0
        self.interrupts: list[int] = []  # after the first, no order is submitted

    def on_start(self) -> None:
        self._set_alerts()

    def on_stop(self) -> None:
        """Leave the open parents to the router, which cancels them."""

    def _set_alerts(self) -> None:
        while self._alerts < self._set_by[self._submitted]:
            time = self._orders[self._alerts].start
            self._alerts += 1
            self.clock.set_time_alert_ns(f"parent-{self._alerts}", time, self._submit)

    def _submit(self, event: framework.TimeEvent) -> None:
        if self.interrupts:
            return
        self._set_alerts()
        row, instrument = self._orders[self._submitted], self._instrument
        self._submitted += 1
        side = enums.OrderSide.BUY if row.side == "buy" else enums.OrderSide.SELL
        terms = instrument.id, side, instrument.make_qty(row.quantity)
        routing = {
            "exec_algorithm_id": model.ExecAlgorithmId(DEFAULT_ID),
            "exec_algorithm_params": {"horizon_secs": str((row.deadline - row.start) / SECOND)},
            "client_order_id": model.ClientOrderId(f"P-{self._submitted}"),
        }
        if np.isnan(row.limit):
            order = self.order_factory.market(*terms, **routing)
        else:
            order = self.order_factory.limit(*terms, instrument.make_price(row.limit), **routing)
        position = f"{row.side}-{self._submitted // self._per_position}"
        self.submit_order(order, model.PositionId(position))
