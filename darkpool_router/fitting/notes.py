"""What a log cannot tell, and where its pools will predict badly."""

import shlex
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from darkpool_router.fitting.periods import Period, is_one_period
from darkpool_router.fitting.pool import FEW, PoolFit
from darkpool_router.pools.models import model_name
from darkpool_router.units import ROUND_LOT

_PROBE = 0.1  # of the size up to which the best-known pool was tried
_SATURATED = 0.95  # of the orders got a fill
_SIDES_DIFFER = 1e-5  # a p-value
_RARELY = 0.05  # of the orders follow another


def notes_on(fits: Sequence[PoolFit], period: Period) -> list[str]:
    """Return the warnings that belong in the pool file."""
    most = max(fit.evidence.tried for fit in fits)
    each = list(period.notes)
    each += [(fit.pool.name, note) for fit in fits for note in _of_pool(fit, period, most)]
    found = []
    for note in dict.fromkeys(note for _, note in sorted(each, key=lambda pair: pair[0])):
        names = [repr(pool) for pool, own in each if own == note]
        subject = "pool" if len(names) == 1 else "each of the pools"
        found.append(f"{subject} {', '.join(names)}: {note}")
    if period.source == "unknown":
        found.append(
            "The log has no resting times, so seconds are unknown: a period is one order, and "
            "period_secs = 1 only stands in. Trust results in rounds, not in seconds. Add the "
            "columns sent_time and time, or give --period-secs if all orders rested equally long."
        )
    orders = sum(len(fit.orders) for fit in fits)
    if sum((fit.orders["previous"] >= 0).sum() for fit in fits) < _RARELY * (orders - len(fits)):
        found.append(
            "Few orders follow one another in a pool, so the log cannot show whether shares wait. "
            "If they do, each order met a pile, and an order in every period will fill less than "
            "these pools predict."
        )
    return found


def _of_pool(fit: PoolFit, period: Period, most: int) -> Iterator[str]:
    sent, filled = fit.orders["sent"].to_numpy(), fit.orders["filled"].to_numpy()
    partial, tried = np.count_nonzero((filled > 0) & (filled < sent)), fit.evidence.tried
    shares = "1 share" if tried == 1 else f"{tried:,} shares"
    if not filled.any():
        yield (
            f"no fills in {len(sent):,} order{'s' * (len(sent) > 1)}, so the data cannot tell "
            "its sizes, nor whether it fills rarely or never. The pool file says never."
        )
    elif not partial:
        yield (
            f"only full fills, so its sizes are unknown beyond {shares}. "
            "The pool file guesses there: do not use it for larger orders."
        )
    elif tried < _PROBE * most and fit.pool.model.tail(tried + 1) > 0:
        yield (
            f"it was mostly probed, so its sizes are unknown beyond {shares}. The pool "
            "file guesses there. Send it larger orders to find out."
        )
    elif partial < FEW:
        yield f"fewer than {FEW} partial fills, too few to tell the shape of its sizes."
    is_minimum_untried = tried > 0 and "min_quantity" in fit.evidence.inferred
    if is_minimum_untried and fit.pool.min_quantity >= max(sent.min(), ROUND_LOT + 1):
        yield (
            f"no order or fill was below {fit.pool.min_quantity:,} shares, so that is taken as its "
            f"minimum. If it trades less, give --min-quantity {shlex.quote(f'{fit.pool.name}=1')}."
        )
    if fit.is_rejected:
        yield (
            f"the data reject the model {model_name(fit.pool.model)}, so it will predict badly. "
            "Leave out --model."
        )
    periods = fit.orders["periods"].to_numpy()
    if not is_one_period(periods) and periods.mean() > 1 and np.mean(filled > 0) > _SATURATED:
        yield (
            "nearly all its orders got a fill in a rest of several periods, so the data hardly "
            "tell what one period holds. Give --period-secs "
            f"{np.median(periods) * period.secs:.3g}, and route at that interval."
        )
    if "side" in fit.orders and fit.orders["side"].nunique() == 2:
        sides = pd.crosstab(fit.orders["side"], filled > 0)
        rates = sides.iloc[:, -1] / sides.sum(axis=1)
        if sides.shape == (2, 2) and stats.chi2_contingency(sides).pvalue < _SIDES_DIFFER:
            yield (
                f"its sides differ: {rates.iloc[0]:.1%} of {rates.index[0]} orders got a fill, and "
                f"{rates.iloc[1]:.1%} of {rates.index[1]} orders. The pool file has one model for "
                "both. Fit each side's rows apart."
            )
    if fit.since_change:
        before, since = filled[: -fit.since_change], filled[-fit.since_change :]
        yield (
            f"its fills cluster because it changed: {np.mean(before > 0):.0%} of its earlier "
            f"orders got one, and {np.mean(since > 0):.0%} of the last {len(since):,}. It is "
            "fitted to those last. It may change again, which no interval holds."
        )
    elif fit.is_clustered:
        yield (
            "its fills cluster in time in a way that the pool file cannot hold, as when a pool "
            "is busy at some times. Real half-lives will vary more, and tend to be longer. The "
            "intervals are widened. Fit a calmer stretch, or replay the tape."
        )
    elif fit.check and fit.check.fails:
        yield (
            "a fit to the log's first part did not predict the rest: "
            f"{fit.check.fills_predicted:,.0f} fills of {fit.check.shares_predicted:,.0f} shares, "
            f"against an actual {fit.check.fills:,} of {fit.check.shares:,}."
        )
