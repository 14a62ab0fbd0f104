"""What a result assumed, and what happened in it that a reader has to know."""

import datetime
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from darkpool_router.errors import Note, counted
from darkpool_router.policies import Policy
from darkpool_router.policies.tail_policy import Ideal
from darkpool_router.pools.offer import offer_in_words, rounded
from darkpool_router.pools.pool import BySymbol, PoolSet, by_symbol, pools_for
from darkpool_router.pools.tape import Tape
from darkpool_router.readers.symbols import is_same_symbol
from darkpool_router.routing.orders import EndReason, Parent
from darkpool_router.units import SECOND, time_unit

_MOST_REASONS = 3
_MANY = 5
_SYNTHETIC = (
    "Pools are simulated. Their liquidity is independent of prices, so there is no adverse "
    "selection, and nothing that is traded moves a later quote."
)
_ADVERSE = "Pools are simulated, and nothing that is traded moves a later quote."
IN_PLACE_OF_DEPTH = (
    "The impact model stands in for the book's depth: what a lit order paid beyond its first price "
    "is refunded. In a thin book, that can cost less than the book would."
)
NO_IMPACT = (
    "Price impact is not counted, so a large lit order costs far too little, and dark fills leak "
    "nothing."
)
_INDEPENDENT = "independently of the others and of what is sent"
_MARKOUTS = (
    "A pool with a markout sees the coming quotes, and offers more in the moments before "
    "an adverse move; the router never sees them. The markout holds on average over all the "
    "quotes, for children of one size. Weighted by shares, parents that fill up meet less of it, "
    "since they have less left to send while the price is turning."
)
_WAITED = (
    "Adverse selection applies only to new liquidity. If stay is above 0, the measured markout is "
    "below the configured one."
)
_PARTICIPATION = (
    "is assumed, which is the share of those prints that is open to us. No data can tell it, and "
    "half as much would take about twice as long."
)
_ROUGH = "So a half-life is good to a factor of two, which is far wider than its standard error."
_NO_MARKOUT = "A tape pool with no markout has no adverse selection: the tape cannot measure it."
TAPE_LIMITS = (
    "The tape does not say which side a print would have served, who else was waiting, or which "
    "off-exchange pool printed it. Without --finra those pools count as one. Their prints include "
    "the wholesalers', whose flow most traders cannot reach.",
    "Liquidity that never traded is not on the tape. Nothing that we trade moves a later price or "
    "print.",
)
_COSTS = (
    "Costs include fees, and compare with the quote at the parent's arrival. Shortfall covers all "
    "shares, and any other cost only the filled ones. A cost against crossing the spread is "
    "against trading every share at that quote, free of fees."
)
_PRICED_BY = {
    "bars": "Without quotes, the last bar's close stands for the midpoint (or the mean of the bid "
    "and ask bars' closes), so no cost holds a move before the next bar. With one close there is "
    "no spread, so none is saved or paid.",
    "trades": "Without quotes, the last trade's price stands for the midpoint. There is no spread, "
    "so none is saved or paid.",
}
TOP_OF_BOOK = (
    "The lit venue has no depth: a market sweep fills the size shown at the quote, and all the "
    "rest just one tick worse. A large sweep would really cost more."
)
DEPTH = "On a venue with depth, a sweep walks the book, and what the book lacks stays unfilled."
HALF_TICK = (
    "NautilusTrader 2.0 fills on ticks only: a half-tick midpoint is split over the two ticks, "
    "and an odd share gets the worse one."
)
SHORT_OF_HALF = (
    "{count} parents ended before half had filled in the dark, so the half-life is not known. Give "
    "them a longer horizon."
)
_BEYOND = 1.25  # times the size tried, up to which a guess hardly counts
_MATTERS = 0.05  # of a pool's fills lie beyond the size tried


def assumptions(parents: Sequence[Parent], pools: BySymbol) -> list[str]:
    """Return the assumptions that follow from the pools, and the parents' instruments and data."""
    sources = {parent.arrival.source for parent in parents if parent.arrival}
    specs = {parent.spec for parent in parents}
    sizes = sorted({(x.symbol, x.increment * x.share) for x in specs})
    odd_sizes = [f"{size.normalize():f} of {symbol}" for symbol, size in sizes if size != 1]
    found = [
        *_of_pools(pools),
        _COSTS,
        *(text for source, text in _PRICED_BY.items() if source in sources),
    ]
    if odd_sizes:
        found.append(f"A pool's share is {', '.join(odd_sizes)}. The setting is share_size.")
    if len({spec.currency for spec in specs}) > 1:
        found.append("With several currencies, mean costs weigh each parent equally.")
    return found


def main_assumptions(assumed: Sequence[str], settings: Mapping[str, Any]) -> list[str]:
    """Return what a result rests on most: its pools, and any lack of impact or of quotes."""
    priced_by = [text for text in _PRICED_BY.values() if text in assumed]
    return [assumed[0], *([] if settings["impact"] else [NO_IMPACT]), *priced_by]


def impact_in_words(settings: Mapping[str, Any]) -> str:
    """Say what a backtest with these settings assumes of price impact."""
    if not settings["impact"]:
        return NO_IMPACT
    volume, volatility = settings["daily_volume"], settings["volatility"]
    volume = f"of {rounded(volume)}" if isinstance(volume, float) else "of each symbol"
    volatility = f"of {volatility:.2%}" if isinstance(volatility, float) else "of each symbol"
    return (
        f"Price impact follows the square-root law at a strength of {settings['impact']:g}, with "
        f"the daily volume {volume} and the daily volatility {volatility}. Dark fills leak "
        f"{settings['leakage']:.0%} of it. The model flatters a market order."
    )


def _of_pools(pools: BySymbol) -> list[str]:
    sets, general = by_symbol(pools), dict[str, None]()
    are_many = len(sets) > _MANY and all(each.tape for each in sets.values())
    found = tapes_in_words(sets) if are_many else []
    for symbol, each in sets.items():
        whose = f"{symbol}'s pools" if symbol and not are_many else "The pools"
        if not are_many:
            found += [tape_in_words(each.tape, whose) if each.tape else offer_in_words(each, whose)]
        if free := [pool.name for pool in each.pools if not pool.fee_per_share]:
            which = f" in {', '.join(free)}" if len(free) < len(each.pools) else ""
            found.append(
                f"{whose} charge no fee{which}. Real ones do: set fee_per_share, or --dark-fee."
            )
        if each.tape:
            general |= dict.fromkeys(TAPE_LIMITS)
            general |= dict.fromkeys([_NO_MARKOUT] * (not all(p.markout for p in each.pools)))
        else:
            general[_ADVERSE if each.has_markouts else _SYNTHETIC] = None
        if each.has_markouts:
            found.append(_markouts_in_words(each, whose))
            general[_MARKOUTS] = None
            general |= dict.fromkeys(_WAITED for p in each.pools if p.markout and p.stay)
    return [*dict.fromkeys(found), *general]


def _markouts_in_words(pools: PoolSet, whose: str) -> str:
    named = [f"{p.name} {p.markout:g} at {p.markout_secs:g} s" for p in pools.pools if p.markout]
    others = ". The others have none" if len(named) < len(pools.pools) else ""
    return (
        f"{whose} have adverse selection, with markouts in spreads of {', '.join(named)}{others}."
    )


def markouts_left_out(pools: PoolSet) -> list[str]:
    """Return what a simulation with no prices must say of pools that have markouts."""
    text = (
        f"{pools.name}: its markouts are left out, because compare has no prices. Fills are as "
        "frequent as with them, but lose nothing. Use `darkpool backtest` to see what they cost."
    )
    return [text] * pools.has_markouts


def draws_in_words(sets: Sequence[PoolSet]) -> str:
    """Say how synthetic pools come by their shares in `compare`."""
    waiting = [pools.name for pools in sets if pools.has_waiting]
    if not waiting:
        return f"Each pool draws its hidden size afresh in every round, {_INDEPENDENT}."
    return (
        f"Each pool draws new shares in every round, {_INDEPENDENT}. In the file "
        f"{', '.join(waiting)}, they add to what nobody took, which remains with the chance that "
        "stay gives. There a fresh parent meets what has piled up, and its own fills deplete it."
    )


def ideal_is_no_bound(
    pools: PoolSet, optimality_gap: float, shares_draws: bool = False
) -> list[str]:
    """Return the note on a run of `ideal` that another policy could beat, if it was one."""
    reasons = {
        "liquidity waits, and ideal ignores what earlier fills say of it": pools.has_waiting,
        "rounds came faster than the pools' periods or parents shared a period's draw, and ideal "
        "takes every round for a fresh draw": shares_draws,
        "the search for the best split under lots and minimums was too large to finish, so ideal "
        f"may fill up to {100 * optimality_gap:.2g}% less than that split": optimality_gap > 0,
    }
    why = "; ".join(reason for reason, holds in reasons.items() if holds)
    return [f"Here ideal is no upper bound, and another policy can beat it: {why}."] * bool(why)


def ideal_notes(
    policies: Mapping[str, Policy], children: pd.DataFrame, pools: BySymbol
) -> list[str]:
    """Return where a backtest's policies, by symbol, are `ideal` and yet no upper bound."""
    found = []
    for symbol, policy in policies.items():
        if isinstance(policy, Ideal) and (own := pools_for(pools, symbol)):
            sent = children.loc[children["symbol"] == symbol, ["side", "pool", "time"]]
            draws = sent.assign(time=sent["time"].astype("int64") // own.period)
            is_shared = own.tape is None and bool(draws.duplicated().any())
            found += ideal_is_no_bound(own, policy.optimality_gap, is_shared)
    return list(dict.fromkeys(found))


def tape_in_words(tape: Tape, whose: str) -> str:
    """Say what a tape holds, and what is assumed of it."""
    shares, days = int(tape.prints["size"].sum()), len(tape.dates)
    if tape.generated_from:
        return (
            f"{whose} are generated from {tape.generated_from}: {rounded(shares / days)} shares a "
            f"day at the midpoint, on {days:,} day{'s' * (days > 1)}. {_ROUGH} A participation of "
            f"{tape.participation:g} {_PARTICIPATION}"
        )
    traded = sum(tape.volume.values())
    of_volume = f", {shares / traded:.1%} of the reported volume" if traded else ""
    return (
        f"{whose} are {len(tape.prints):,} real midpoint prints of {tape.symbol or 'the stock'} on "
        f"{days:,} day{'s' * (days > 1)} ({rounded(shares / days)} shares a day{of_volume}). "
        f"A participation of {tape.participation:g} {_PARTICIPATION}"
    )


def is_generated(pools: BySymbol) -> bool:
    """Say whether any prints were generated from a volume."""
    return any(each.tape and each.tape.generated_from for each in by_symbol(pools).values())


def within_two(secs: float, is_lower_bound: bool = False) -> str:
    """Return the range in which the half-life of generated pools puts the real one."""
    length, unit = time_unit(secs)
    low, high = (f"{float(f'{secs * factor / length:.2g}'):,g}" for factor in (0.5, 2))
    return f"at least {low} {unit}" if is_lower_bound else f"{low} to {high} {unit}"


def tapes_in_words(pools: Mapping[str, PoolSet]) -> list[str]:
    """Say in one sentence what the tapes of several symbols hold, if they have any."""
    tapes = [each.tape for each in pools.values() if each.tape]
    prints = sum(count for _, count in {(tape.symbol, len(tape.prints)) for tape in tapes})
    kind, rough = ("generated", f"{_ROUGH} ") if is_generated(pools) else ("real", "")
    if len({bool(tape.generated_from) for tape in tapes}) > 1:
        kind = "real or generated"
    chances = " or ".join(sorted({f"{tape.participation:g}" for tape in tapes}))
    text = (
        f"The pools of {len(tapes):,} symbols are {prints:,} {kind} midpoint prints. {rough}"
        f"A participation of {chances} {_PARTICIPATION}"
    )
    return [text] * (len(tapes) > 1)


def tape_notes(parents: Sequence[Parent], pools: BySymbol) -> list[str]:
    """Return where a tape did not suit the parents that it served."""
    tapes = [each.tape for each in by_symbol(pools).values() if each.tape]
    found = [warning for tape in tapes for warning in tape.warnings]
    replayed = waited = at_the_close = off_hours = stale = 0
    for parent in parents:
        symbol, seen = parent.spec.symbol, parent.hindsight
        own = pools_for(pools, symbol)
        if seen is None or own is None or own.tape is None or parent.status == "denied":
            continue
        if not is_same_symbol(taped := own.tape.symbol, symbol):
            found.append(f"{symbol} was filled from the tape of {taped}.")
        replayed += seen.date != own.tape.date_at(parent.start)
        waited += parent.wait > 0
        if parent.wait and (first := parent.arrival) and first.source == "bars":
            at_the_close += parent.last_bbo is None or parent.last_bbo.time == first.time
        off_hours += seen.off_hours - parent.wait > parent.params.interval
        stale += parent.met_stale_price
    counts = {
        "parents on dates that the tape lacks, which met one of its days again": replayed,
        "parents that came while the market was shut, so their horizon began at the open": waited,
        "parents that waited for the open and then traded at the last close, for lack of quotes, "
        "so their cost and risk leave out the overnight move": at_the_close,
        "parents worked outside the tape's hours, when no print can come": off_hours,
        "parents that missed prints while the price was older than max_quote_age_secs (on bars, "
        "raise it to their length, or use volume_pools)": stale,
    }
    return [*dict.fromkeys(found), *(_count(n, what) for what, n in counts.items() if n)]


def parent_notes(
    parents: Sequence[Parent], table: pd.DataFrame, refusals: Mapping[str, int]
) -> list[str]:
    """Return what kept parents from being worked as the settings say. `table` has their rows."""

    def ended_by(reason: EndReason) -> pd.Series:
        return pd.Series([parent.end_reason is reason for parent in parents], table.index, bool)

    is_denied, has_rounds = table["status"] == "denied", table["rounds"] > 0
    by_reason = {
        "parents denied, and left out of the measures": Counter(table["reason"][is_denied]),
        "children denied or rejected, which slowed their parents": Counter(refusals),
        "parents left with unfilled shares": Counter(
            table["reason"][ended_by(EndReason.SWEEP_INCOMPLETE)]
        ),
    }
    found = [_count(c.total(), what, f" ({_reasons(c)}).") for what, c in by_reason.items() if c]
    is_dark = pd.Series([parent.params.dark for parent in parents], table.index, bool)
    is_free = pd.Series([not parent.params.schedule for parent in parents], table.index, bool)
    timed_out = (table["censored"] & has_rounds & is_free & ~ended_by(EndReason.CANCELED)).sum()
    if timed_out >= _MANY and timed_out > len(table) / 2:
        text = SHORT_OF_HALF.format(count=f"{timed_out:,} of {len(table):,}")
        found.append(Note(text, SHORT_OF_HALF, int(timed_out)))
    totals = {
        "parents cut short when a strategy or the data ended": ended_by(EndReason.STOPPED),
        "parents stopped because their position was closed": ended_by(EndReason.FLATTENED),
        "parents with no round, so not in the half-life in rounds": ~is_denied
        & ~has_rounds
        & is_dark,
        "parents that overlapped an earlier one, and so shared its liquidity": _overlaps(
            table[has_rounds]
        ),
        "parents still being worked": table["status"] == "working",
        "market parents that a cancel cut short, where a plain order would have filled": [
            parent.end_reason is EndReason.CANCELED and parent.limit is None for parent in parents
        ],
        "parents that ended over a minute after their horizon, having waited for a price, funds or "
        "orders in flight": [(p.end or 0) - p.deadline > 60 * SECOND for p in parents],
    }
    return [*found, *(_count(sum(rows), what) for what, rows in totals.items() if any(rows))]


def changed_by_routing(piled_up: int, refused: Counter[str], cut: int) -> list[str]:
    """Return the signs that a strategy takes its orders for filled while they are being worked."""
    counts = {
        "parents that piled up on a working one of the same strategy, symbol and side": (
            piled_up,
            ". A strategy that looks only at its position, as with is_flat, orders again while the "
            "first is being worked: look at its open orders too.",
        ),
        "orders denied or rejected while a parent of their strategy was being worked": (
            refused.total(),
            f" ({_reasons(refused)}). An exit that is sized for the whole order can come before "
            "its position does, which then has no exit, and a lit buy before the cash of a sale.",
        ),
        "reduce-only orders that were cut to a position which a parent was still building": (
            cut,
            ". The position ends larger than it would have.",
        ),
    }
    return [_count(count, what, rest) for what, (count, rest) in counts.items() if count]


def _overlaps(parents: pd.DataFrame) -> pd.Series:
    """Return which parents started before an earlier one's last round, on its symbol and side."""
    start = (parents["start"] - parents["start"].min()).dt.total_seconds()
    keys = [parents["symbol"], parents["side"]]
    busy_until = (start + parents["last_round_secs"]).groupby(keys).cummax()
    return start <= busy_until.groupby(keys).shift()


def _count(number: int, what: str, rest: str = ".") -> Note:
    return counted(f"{what[0].upper()}{what[1:]}: {{count}}{rest}", number)


def _reasons(counts: Counter[str]) -> str:
    shown = [reason for reason, _ in counts.most_common(_MOST_REASONS)]
    return "; ".join(shown + ["and others"] * (len(counts) > _MOST_REASONS))


def fit_notes(pools: PoolSet, parent: int) -> list[str]:
    """Return the notes for parents of up to `parent` shares."""
    found = [f"{pools.name}, from its fit: {warning}" for warning in pools.warnings]
    fitted = [(pool, pool.evidence) for pool in pools.pools if pool.evidence]
    guessed = [
        f"{pool.name} beyond {seen.tried:,}"
        for pool, seen in fitted
        if 0 < seen.tried * _BEYOND < parent
        and pool.model.tail(seen.tried) > _MATTERS * pool.model.tail(pool.min_quantity)
    ]
    if guessed:
        found.append(
            f"{pools.name}: parents of {parent:,} shares can meet sizes that the log never tried, "
            f"which are guesses: {', '.join(guessed)}."
        )
    unused = [
        f"{pool.name} below {pool.min_quantity:,}"
        for pool, seen in fitted
        if "min_quantity" in seen.inferred and pool.min_quantity > parent
    ]
    if unused:
        found.append(
            f"{pools.name}: parents of {parent:,} shares cannot use pools in which the log showed "
            f"no fill so small: {', '.join(unused)}."
        )
    return found


def fit_notes_for(parents: Sequence[Parent], pools: BySymbol) -> list[str]:
    """Return the notes for a backtest's parents, each on its symbol's pools."""
    found = []
    for each in by_symbol(pools).values():
        own = (p for p in parents if pools_for(pools, p.spec.symbol) is each)
        found += fit_notes(each, max((p.units // p.spec.share for p in own), default=1))
        if each.is_fitted:
            found.append(
                f"{each.name} was fitted to a log, and the errors here leave out that of the fit. "
                "`darkpool compare` gives an interval that holds it."
            )
    return found


def dates_of(tape: Tape) -> list[str]:
    """Return each session's date, as in 2024-01-31."""
    return [datetime.date.fromordinal(date).isoformat() for date in tape.dates]
