"""LEAN's files for US stocks, which have no header. A tick is a trade or one side of a quote."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from darkpool_router.errors import Note
from darkpool_router.hours import NEW_YORK
from darkpool_router.readers.market import us_tapes
from darkpool_router.readers.market.events import SIDES, Columns, withdraw
from darkpool_router.readers.market.us_tapes import Reason, flagged, read_reasons
from darkpool_router.readers.market.vendors import OHLC, Vendor
from darkpool_router.readers.tables.files import DAMAGE
from darkpool_router.readers.tables.table import Array, Table, shown
from darkpool_router.readers.tables.times import Clock

_PRICE_UNITS = 10_000
_LINE = r"\d{{1,8}}(\.\d+)?(,\d+(\.\d+)?){{{numbers}}},[A-Z],[^,]*,[01]"
_TRADE_NAMES = "Time,TradeSale,Trade Volume,Exchange,Trade Sale Condition,Suspicious"
_QUOTE_NAMES = "Time,Bid Sale,Bid Size,Ask Sale,Ask Size,Exchange,Quote Sale Condition,Suspicious"
_BAR_LINE = r"(,\d{3,}){4},\d+"
_BAR_NAMES = ("LEAN Open", "High", "Low", "Close", "Volume")
# A condition is a hexadecimal number, and these are the positions of its bits.
_BITS = {
    Reason.REGULAR: (0, 4, 5, 28, 29, 31),
    Reason.SPECIAL: (1, 2, 3, 12, 15, 16, 18, 19, 22, 23, 27),
    Reason.LATE: (11, 25),
    Reason.DERIVED: (9,),
    Reason.AVERAGE: (17, 20),
    Reason.EXTENDED: (10, 13, 14),
    Reason.AUCTION: (6, 7, 8, 21),
    Reason.OFFICIAL: (24, 26),
}
_MEANINGS = {bit: reason for reason, bits in _BITS.items() for bit in bits}
_FIRM_BITS = {0, 1, 3, 11, 13}  # regular, slow, closing, opening and resumed


def _prepare(table: Table) -> None:
    if "bid" in table:
        # The rows are the best quotes already, and name the exchange that set each.
        table.forget("exchange")
        suspicious = read_reasons(table, "suspicious", flagged(Reason.SUSPICIOUS))
        table.leave_out(suspicious > 0, Reason.SUSPICIOUS.value)
    if "symbol" not in table and (symbol := _symbol(Path(table.origin.name))):
        kind = "bars" if "close" in table else "ticks"
        text = f"read it as LEAN's {kind}, and took the symbol{{}} from its path"
        table.origin.note(Note(text.format(f" {shown(symbol)}"), text.format("")))
        table.fill("symbol", symbol)


def _symbol(path: Path) -> str | None:
    """The name inside the archive goes first, since a copy may lie in any folder."""
    names = [path.name]
    with suppress(*DAMAGE), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    for name in names:
        if found := re.match(r"(?i)\d{8}_(.+)_((trade|quote)_tick|(minute|second)_trade)\.", name):
            return found[1].upper()
    is_in_place = re.match(r"\d{8}_(trade|quote)\.", path.name)
    return path.resolve().parent.name.upper() if is_in_place else None


def _bits(cell: str) -> set[int]:
    """Return the bits that a condition sets, or one that no condition has if it is no number."""
    if not re.fullmatch(r"[0-9a-fA-F]{0,8}", cell):
        return {-1}
    return {bit for bit in range(32) if int(cell or "0", 16) >> bit & 1}


def _convert_quotes(table: Table, quotes: Columns) -> None:
    unfirm = table.mapped("condition", lambda cell: not _bits(cell.strip()) <= _FIRM_BITS, bool)
    withdraw(table, quotes, unfirm)
    # Zero stands for the side that has not changed, and on both sides withdraws the quote.
    withdrawn = ~((quotes["bid"] > 0) | (quotes["ask"] > 0))
    for side in SIDES:
        unchanged = ~(quotes[side] > 0)
        for field, units in ((side, _PRICE_UNITS), (f"{side}_size", 1)):
            quotes[field] = np.select([withdrawn, unchanged], [0, np.nan], quotes[field] / units)


def _convert_trades(table: Table, trades: Columns) -> None:
    trades["price"] = trades["price"] / _PRICE_UNITS


def _prepare_days(table: Table) -> None:
    """All daily or hourly bars of a stock are in one archive, as ibm.csv is in ibm.zip."""
    with suppress(*DAMAGE), zipfile.ZipFile(table.origin.name) as archive:
        if found := re.fullmatch(r"([a-z.]{1,7})\.csv", archive.namelist()[0]):
            table.fill("symbol", found[1].upper())


def _convert_bars(table: Table, bars: Columns) -> None:
    table.origin.note("read prices as LEAN's, in units of 1/10,000 and not adjusted for splits")
    for field in OHLC:
        table.refuse(bars[field] % 1 > 0, field, "but LEAN's prices are whole. Add a header row")
        bars[field] = bars[field] / _PRICE_UNITS


def _reasons(table: Table) -> Array:
    if "condition" in table and "@" in table.distinct("condition")[1]:
        return us_tapes.reasons(table)  # older files have the tapes' letters
    return read_reasons(
        table, "condition", lambda cell: [_MEANINGS.get(bit, Reason.UNKNOWN) for bit in _bits(cell)]
    )


LEAN = Vendor(
    recognises=lambda table: (
        table.header_key("price") == "tradesale" or table.header_key("bid") == "bidsale"
    ),
    quote_headers={
        "bid": "bidsale",
        "ask": "asksale",
        "condition": "quotesalecondition",
        "suspicious": "suspicious",
    },
    trade_headers={"price": "tradesale", "condition": "tradesalecondition"},
    daily_files="[0-9]" * 8 + "_{}.zip",
    headerless_quotes={_LINE.format(numbers=4): _QUOTE_NAMES.split(",")},
    headerless_trades={_LINE.format(numbers=2): _TRADE_NAMES.split(",")},
    prepare=_prepare,
    clock=Clock(NEW_YORK, is_milliseconds=True),
    convert_quotes=_convert_quotes,
    has_quote_codes=True,
    convert_trades=_convert_trades,
    has_changes_only=lambda table, quotes: True,
    reasons=_reasons,
    venue_names=lambda table, codes: us_tapes.VENUES,
)
LEAN_DAYS = Vendor(
    recognises=lambda table: table.header_key("open") == "leanopen" and "date" in table,
    headerless_bars={rf"\d{{8}} \d\d:00{_BAR_LINE}": ("Date", *_BAR_NAMES)},
    prepare=_prepare_days,
    clock=Clock(NEW_YORK),
    convert_bars=_convert_bars,
)
LEAN_MINUTES = Vendor(
    recognises=lambda table: table.header_key("open") == "leanopen",
    headerless_bars={rf"\d{{1,5}}000{_BAR_LINE}": ("Time", *_BAR_NAMES)},
    prepare=_prepare,
    clock=LEAN.clock,
    convert_bars=_convert_bars,
)
