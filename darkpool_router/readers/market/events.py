"""Tell what each row of a table reports: a quote, one side of it, or a trade."""

import re
import warnings
from typing import TypeAlias

import numpy as np

from darkpool_router.errors import DarkpoolWarning
from darkpool_router.readers.tables.table import NO_VALUE, Array, Origin, Table, key, listed, tidy

Columns: TypeAlias = dict[str, Array]
SIDES = ("bid", "ask")
_TRADE = re.compile(r"^t$|(?<!non)trade|last(?!bid|ask)|print")
# Beside quotes these are the trades. Alone they may be one kind of trade among several.
_EXECUTION = re.compile(r"^e$|trd|exec|fill|match")
_WHOLE_QUOTE = re.compile(r"^q$|quote|bbo")
_QUOTE = re.compile(rf"{_WHOLE_QUOTE.pattern}|bid|ask|offer")
_BID = re.compile(r"^b$|^(quote|best)?bid(?!.*(ask|offer))")
_ASK = re.compile(r"^[ao]$|^(quote|best)?(ask|offer)(?!.*bid)")
_TOTALS = re.compile(r"summary|statistic|imbalance|heartbeat")
_AMENDS = re.compile(r"(?<!un)(?<!not)(?<!non)(cancel|cxl|correct|bust|break|amend|delet|revers)")
# A halt or a cleared book is not among these, since it does end the quote.
_NEWS = re.compile(rf"auction|correction|volume|{_TOTALS.pattern}")
_NOT_FIRM = re.compile(
    r"(trading|market)?(halt(ed)?|closed|suspended|paused?)|(non|not)firm|indicative"
)
_FIRM = re.compile(r"|r|open|regular|normal|firm|active|trading")
_MANY_TURNS = 10
_OFTEN_CROSSED = 0.1


def warn(origin: Origin, finding: str, advice: str) -> None:
    """Note a finding that makes the quotes unfit for results, and warn of it."""
    origin.note(finding)
    warnings.warn(f"{origin.name}: {finding}, {advice}", DarkpoolWarning, stacklevel=2)


def only_quotes(table: Table, rows: Columns) -> Columns:
    """Leave out the rows that have no bid and no ask because they report something else."""
    if "event" not in table and "trade_price" not in table:
        return rows
    unpriced = ~((rows["bid"] > 0) | (rows["ask"] > 0))
    others = _marked(table, _TRADE) | _marked(table, _NEWS)
    if "trade_price" in table and unpriced.any():
        traded = table.mapped("trade_price", _is_price, bool)
        others |= traded & ~_is_repeated(traded, ~unpriced) & ~_sizes_alone(table, rows)
    others &= unpriced
    if others.all():
        raise table.origin.error("it holds no quotes")
    table.leave_out(others, "not a quote")
    return {field: values[~others] for field, values in rows.items()}


def flagged_by_word(
    table: Table, field: str, bad: re.Pattern[str], good: re.Pattern[str], kind: str, effect: str
) -> Array:
    """Mark the rows whose word in a field is `bad`, and name the words that are not known."""
    if field in table:
        cells = [
            cell for cell in map(tidy, table.distinct(field)[1]) if cell.lower() not in NO_VALUE
        ]
        if unknown := [c for c in cells if not (good.fullmatch(key(c)) or bad.fullmatch(key(c)))]:
            table.origin.note(f"these {kind} were not used, so their {effect}: {listed(unknown)}")
    return table.mapped(field, lambda cell: bool(bad.fullmatch(key(cell))), bool)


def withdraw(table: Table, quotes: Columns, unfirm: Array) -> None:
    """Withdraw both sides of the quotes that are not firm, and count them in the notes."""
    table.origin.count("withdrew", table.lines[unfirm], "quote", "its condition is not firm")
    for side in SIDES:
        quotes[side] = np.where(unfirm, 0, quotes[side])


def withdraw_unfirm(table: Table, quotes: Columns) -> None:
    """Withdraw the quotes whose condition says in words that they do not stand."""
    if "condition" in table:
        unfirm = flagged_by_word(table, "condition", _NOT_FIRM, _FIRM, "conditions", "quotes stand")
        withdraw(table, quotes, unfirm)


def mark_changes(table: Table, rows: Columns) -> None:
    """Where `event` tells, leave empty what a row does not change, and zero what it withdraws."""
    if "event" not in table:
        return
    ends = ~_marked(table, _QUOTE)
    ends &= np.isnan(rows["bid"]) & np.isnan(rows["ask"])
    if named := _named_sides(table, rows):
        ends = ~(named[0] | named[1])  # any other row is a whole quote
        for side, other, own in zip(SIDES, SIDES[::-1], named, strict=True):
            is_empty = np.isnan(rows[side]) & ~(rows[f"{side}_size"] > 0)
            rows[side] = np.where(own & is_empty, 0, rows[side])
            for field in (other, f"{other}_size"):
                rows[field] = np.where(own, np.nan, rows[field])
    ends &= ~_sizes_alone(table, rows)
    for side in SIDES:
        rows[side] = np.where(ends & np.isnan(rows[side]), 0, rows[side])


def are_changes(table: Table, rows: Columns) -> bool:
    """Say whether the rows show that an empty price is one that has not changed."""
    if not any(np.isnan(rows[side]).any() for side in SIDES):
        return False
    if _named_sides(table, rows) or _sizes_alone(table, rows).any() or _take_turns(rows):
        return True
    table.origin.note("read an empty price as no quote on that side, and not as an unchanged one")
    return False


def keep_trades(table: Table) -> None:
    """Leave out what is no trade. Where no row says trade, bid and ask are their sides."""
    if "event" not in table:
        return
    codes, kinds = table.first_rows("event")
    trades, executions, quotes = (_marked(kinds, words) for words in (_TRADE, _EXECUTION, _QUOTE))
    among_others = trades.any() or (executions.any() and (quotes & ~executions).any())
    amends = _marked(kinds, _AMENDS)[codes]
    table.leave_out(amends, "a cancel or correction, which is not applied to an earlier row")
    codes = codes[~amends]
    if among_others:
        sides = quotes | _marked(kinds, _BID) | _marked(kinds, _ASK)
        others = (_marked(kinds, _NEWS) | (sides & ~trades))[codes]
    else:
        others = (_marked(kinds, _TOTALS) | _marked(kinds, _WHOLE_QUOTE))[codes]
    if not among_others and (quotes[codes] & ~others).any():
        table.origin.note(
            "no row says trade, so bid and ask were read as the sides of trades. If those rows "
            "are quotes, take them out"
        )
    if others.all():
        raise table.origin.error("it holds no trades")
    table.leave_out(others, "not a trade")
    _leave_out_unknown(table)


def _leave_out_unknown(table: Table) -> None:
    """Leave out rows of some other type where others say trade, unless they are the most."""
    trades = _marked(table, _TRADE)
    unknown = ~trades & table.stated("event")
    if not (trades.any() and unknown.any()):
        return
    codes, cells = table.distinct("event")
    types = listed(cells[code] for code in np.unique(codes[unknown]))
    reason = f"{types} may be no trade. If every row is one, give --column event="
    if 2 * unknown.sum() > len(table):
        raise table.origin.error(f"most rows do not say trade: {reason}", table.lines[unknown][0])
    table.leave_out(unknown, reason)


def _named_sides(table: Table, rows: Columns) -> tuple[Array, Array] | None:
    """Mark the rows that name the bid, and the ask, unless one of them prices the other side."""
    bids, asks = _marked(table, _BID), _marked(table, _ASK)
    if not (bids | asks).any() or (rows["ask"][bids] > 0).any() or (rows["bid"][asks] > 0).any():
        return None
    return bids, asks


def _sizes_alone(table: Table, rows: Columns) -> Array:
    """Mark the rows that give one side's size and nothing else, as no whole quote does."""
    if "bid_size" not in table or "ask_size" not in table:
        return np.zeros(len(table), dtype=bool)
    bid, ask = rows["bid_size"], rows["ask_size"]
    one_size = ((bid > 0) & np.isnan(ask)) | ((ask > 0) & np.isnan(bid))
    return np.asarray(one_size & np.isnan(rows["bid"]) & np.isnan(rows["ask"]))


def _take_turns(rows: Columns) -> bool:
    """Say whether bids and asks come only apart, after any opening quote, and make a market."""
    order = np.argsort(rows["time"], kind="stable")
    time, bid, ask = (rows[field][order] for field in ("time", *SIDES))
    alone = np.isnan(bid) != np.isnan(ask)
    whole = (bid > 0) & (ask > 0)
    turns = np.count_nonzero(np.diff(np.isnan(bid[alone])))
    if turns < (_MANY_TURNS if whole.any() else 1) or whole[alone.argmax() :].any():
        return False
    bid, ask = (side[_last_marked(~np.isnan(side))] for side in (bid, ask))
    crossed = ((bid > ask) & (ask > 0))[np.append(np.diff(time) > 0, True)]
    return bool(2 * alone.sum() > len(time) and crossed.mean() < _OFTEN_CROSSED)


def _is_repeated(traded: Array, priced: Array) -> Array:
    """Mark the rows beside a quote that has a last price too, which so tells of no trade."""
    repeats = traded & priced
    before = repeats[_last_marked(priced)]
    after = repeats[::-1][_last_marked(priced[::-1])][::-1]
    return np.asarray(before | after)


def _last_marked(marked: Array) -> Array:
    """Return for each row the last marked one up to it, or the first row."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))


def _marked(table: Table, words: re.Pattern[str]) -> Array:
    return table.mapped("event", lambda cell: bool(words.search(key(cell))), bool)


def _is_price(cell: str) -> bool:
    return tidy(cell).lower().strip("0.,") not in NO_VALUE
