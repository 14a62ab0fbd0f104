"""Which line of the framework is installed, and the names that the two lines share."""

import re
import warnings
from typing import TYPE_CHECKING, Any, Protocol

import msgspec
import nautilus_trader
from nautilus_trader.model import ClientOrderId

from darkpool_router.errors import DarkpoolWarning

TESTED = ("1.221.0", "1.231.0", "2.0.0rc6", "2.0.0rc7")


def release(version: str) -> tuple[int, int]:
    """Return the major and minor number of a version that can be used. Warn if it is untested."""
    found = re.match(r"(\d+)\.(\d+)", version)
    number = (int(found[1]), int(found[2])) if found else (0, 0)
    early = re.match(r"2\.0\.0\.?(a|b|dev|rc[1-5](?!\d))", version)
    tested = ", ".join(TESTED)
    if early or not (1, 221) <= number < (3, 0):
        raise ImportError(
            f"darkpool-router cannot run on nautilus_trader {version}. Install one of {tested}"
        )
    if version not in TESTED:
        warnings.warn(
            f"darkpool-router was tested on nautilus_trader {tested}, and not on {version}",
            DarkpoolWarning,
            stacklevel=2,
        )
    return number


VERSION: str = nautilus_trader.__version__
RELEASE = release(VERSION)
IS_V2 = RELEASE >= (2, 0)

if IS_V2 and not TYPE_CHECKING:
    from nautilus_trader import model as enums
    from nautilus_trader import model as events
    from nautilus_trader import model as instruments
    from nautilus_trader.backtest import BacktestEngine
    from nautilus_trader.common import Cache, Clock, TimeEvent
    from nautilus_trader.model import CashAccount, OrderList
    from nautilus_trader.trading import ExecutionAlgorithm as Algorithm
    from nautilus_trader.trading import Strategy

    Instrument = Order = OrderEvent = Any  # the classes of 2.0 have no common base

    class AlgorithmConfig(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
        """The fields of `ExecutionAlgorithmConfig`, which cannot be the base of a frozen struct."""

        exec_algorithm_id: Any = None
        log_events: bool = True
        log_commands: bool = True

else:
    from nautilus_trader import config as _config
    from nautilus_trader.accounting.accounts.cash import CashAccount
    from nautilus_trader.backtest.engine import BacktestEngine
    from nautilus_trader.cache.cache import Cache
    from nautilus_trader.common.component import Clock, TimeEvent
    from nautilus_trader.execution.algorithm import ExecAlgorithm as Algorithm
    from nautilus_trader.model import enums, events, instruments
    from nautilus_trader.model.events import OrderEvent
    from nautilus_trader.model.instruments import Instrument
    from nautilus_trader.model.orders import Order, OrderList
    from nautilus_trader.trading.strategy import Strategy

    AlgorithmConfig = _config.ExecAlgorithmConfig


def ids_of(order: Order) -> tuple[Any, Any, Any, ClientOrderId]:
    """Return the four IDs with which the arguments of an order, or of its event, begin."""
    return order.trader_id, order.strategy_id, order.instrument_id, order.client_order_id


def listed_ids(order_list: OrderList) -> list[ClientOrderId]:
    if IS_V2:
        return list(order_list.client_order_ids())
    return [order.client_order_id for order in order_list.orders]


class LitVenue(Protocol):
    """The lit side of each line's `DarkPoolVenue`."""

    has_depth: bool  # whether it keeps more than the top of the book
    lit_fees: Any  # its fee model for lit fills, with `get_commission`
