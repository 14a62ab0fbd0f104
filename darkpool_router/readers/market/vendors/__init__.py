"""What can differ between vendors. Each has a record here, and a place in `rows.VENDORS`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from darkpool_router.readers.market import us_tapes
from darkpool_router.readers.market.events import Columns
from darkpool_router.readers.tables.files import PackedFile
from darkpool_router.readers.tables.table import Array, Table
from darkpool_router.readers.tables.times import ANY_CLOCK, Clock

OHLC = ("open", "high", "low", "close")


@dataclass(frozen=True)
class Vendor:
    """One vendor's rules, in the order in which a reader applies them."""

    # Says whether a table's headers are this vendor's.
    recognises: Callable[[Table], bool]
    # Its own headers for each field, as `table.key` writes them. The usual ones go first.
    quote_headers: Mapping[str, str] = field(default_factory=dict)
    trade_headers: Mapping[str, str] = field(default_factory=dict)
    # The header of a time that goes before the usual ones.
    best_time: str = ""
    # The header of a suffix that is always part of the symbol, even where all rows share it.
    class_header: str = ""
    # The pattern of its files in a folder of days, with {} for "quote" or "trade".
    daily_files: str = ""
    # Returns the columns of a file in its own binary format, or None for any other file.
    decode: Callable[[PackedFile], pa.Table | None] = lambda file: None
    # A pattern of the first line of a file without a header, and the names of its columns.
    headerless_quotes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    headerless_trades: Mapping[str, Sequence[str]] = field(default_factory=dict)
    headerless_bars: Mapping[str, Sequence[str]] = field(default_factory=dict)
    # Leaves out the rows that are not to be read, and adds what the file's name says.
    prepare: Callable[[Table], None] = lambda table: None
    # How it writes a time of day.
    clock: Clock = ANY_CLOCK
    # Turn prices and sizes into currency and shares. A price of zero withdraws its side.
    convert_quotes: Callable[[Table, Columns], None] = lambda table, quotes: None
    convert_trades: Callable[[Table, Columns], None] = lambda table, trades: None
    convert_bars: Callable[[Table, Columns], None] = lambda table, bars: None
    # Whether `convert_quotes` reads the conditions. Otherwise they are read as words.
    has_quote_codes: bool = False
    # Says whether a row leaves empty what has not changed, and not what is missing.
    has_changes_only: Callable[[Table, Columns], bool] = lambda table, quotes: False
    # The codes, in the place of an exchange, that stand for several.
    consolidated: Collection[str] = ("NBBO", "SIP", "CONSOLIDATED")
    # Ranks each trade's `Reason`.
    reasons: Callable[[Table], Array] = us_tapes.reasons
    # Returns the full names of its venues, given the codes that the table has.
    venue_names: Callable[[Table, Sequence[str]], Mapping[str, str]] = us_tapes.likely_venues
