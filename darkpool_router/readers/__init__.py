"""Read quotes, trades, bars and order logs as vendors, brokers and spreadsheets write them."""

from darkpool_router.readers.market.bars import Bars, read_bars
from darkpool_router.readers.market.quotes import Quotes, read_quotes
from darkpool_router.readers.market.trades import Trades, read_trades
from darkpool_router.readers.orders.logs import OrderLog, read_log

__all__ = [
    "Bars",
    "OrderLog",
    "Quotes",
    "Trades",
    "read_bars",
    "read_log",
    "read_quotes",
    "read_trades",
]
