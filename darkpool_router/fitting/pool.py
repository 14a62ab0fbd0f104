"""Fit one pool to its orders: its lot and minimum, its model, and a check on a holdout."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from darkpool_router import limits
from darkpool_router.arrays import Bools, Ints
from darkpool_router.errors import InputError, unknown
from darkpool_router.estimators import fitting
from darkpool_router.estimators.fitting import Z_95, Interval, Loss, Sample, fit_model, losses
from darkpool_router.fitting import waiting
from darkpool_router.fitting.periods import Draws, one_period
from darkpool_router.pools import Pool, Rules
from darkpool_router.pools.models import Model
from darkpool_router.pools.pool import Evidence
from darkpool_router.units import ROUND_LOT

PerPool = int | Mapping[str, int] | None
"""One size for all pools, or each pool's own, with that of any other under ""."""

FEW = 10  # partial fills
TRAINING_SHARE = 0.7  # of the log's orders; the rest are the holdout
_STEADY = 0.25  # the spread of rests up to which a change in fills is the pool's
_DISTINCT = 5  # fills of different sizes, for their common divisor to be a lot
_ODDS = 1000  # against such a divisor by chance
_MINIMUM_LEVEL, _MODEL_LEVEL = 0.01, 0.05  # of significance
_CLEAR_WIN = 10.0  # in total test log-likelihood
_BANDS, _FILLS_A_BAND = 12, 4
_LEAST_OBSERVED = 0.1  # of a model's draws must reach the minimum, below which none is observed
_PARAMETERS = 2  # a shape and a largest size
_MOST_ERRORS = 3.5  # standard errors


def per_pool(option: str, given: PerPool, pools: Collection[str]) -> dict[str, int]:
    """Return the size that an option gives to each pool, for the pools that it gives one."""
    sizes = given if isinstance(given, Mapping) else {} if given is None else {"": given}
    for name in sizes:
        if name != "" and name not in pools:
            raise InputError(f"{option}: {unknown('pool', name, pools)}")
    sizes = {k: limits.whole_number(option, v, 1, limits.MAX_SHARES) for k, v in sizes.items()}
    return {pool: size for pool in pools if (size := sizes.get(pool) or sizes.get(""))}


def _inferred_lot(filled: Ints) -> int:
    """Return the common divisor of the fills, or the round lot where they are too few to tell."""
    sizes = np.unique(filled[filled > 0])
    divisor = max(int(np.gcd.reduce(sizes)), 1)
    if len(sizes) >= _DISTINCT and divisor ** min(len(sizes), 10) > _ODDS:
        return divisor
    return 1 if divisor % ROUND_LOT else ROUND_LOT


def _inferred_minimum(sent: Ints, filled: Ints) -> int:
    """Return the smallest fill, or the smallest order of a pool that never filled."""
    return int(filled[filled > 0].min() if filled.any() else sent.min())


def _under_rules(name: str, orders: pd.DataFrame, rules: Rules, is_given: bool) -> pd.DataFrame:
    """Return one pool's orders with legal sizes, less those that were too small to fill.

    Small orders that missed no more than others do are no sign of a minimum that was only
    inferred. They stay, since the pool would look better without them.
    """
    filled, sent = orders["filled"].to_numpy(), rules.round_down(orders["sent"].to_numpy())
    if (illegal := rules.round_down(filled) != filled).any():
        row = orders[illegal].iloc[0]
        raise InputError(
            f"pool {name!r}: an order that sent {row['sent']} and filled {row['filled']} does not "
            f"fit a --lot-size of {rules.lot} and a --min-quantity of {rules.smallest}"
        )
    if not sent.any():
        raise InputError(
            f"pool {name!r}: no order is as large as its smallest size, {rules.smallest:,}. Check "
            "--lot-size and --min-quantity"
        )
    all_missed = stats.hypergeom.pmf(0, len(sent), np.count_nonzero(filled), np.sum(sent == 0))
    kept = sent > 0 if is_given or all_missed < _MINIMUM_LEVEL else slice(None)
    return orders.assign(sent=np.maximum(sent, rules.smallest))[kept]


class Given(NamedTuple):
    """What the user set for a pool. None is left to the data."""

    model: str | None
    max_size: int | None
    lot_size: int | None
    min_quantity: int | None


class Holdout(NamedTuple):
    """The later periods with a fill, and their shares, against a fit to the earlier ones.

    An error is that of the difference, and holds the chance in both parts of the log.
    """

    periods: int
    fills: int
    fills_predicted: float
    fills_se: float
    shares: int
    shares_predicted: float
    shares_se: float

    @property
    def fails(self) -> bool:
        """Whether chance cannot explain a difference."""
        return (
            abs(self.fills - self.fills_predicted) > _MOST_ERRORS * self.fills_se
            or abs(self.shares - self.shares_predicted) > _MOST_ERRORS * self.shares_se
        )


class PoolFit(NamedTuple):
    """A fitted pool, and what its orders say of it."""

    pool: Pool
    evidence: Evidence  # the pool's
    orders: pd.DataFrame
    draws: Draws
    intervals: dict[str, Interval]
    losses: dict[str, Loss]  # empty where the orders are too few to split
    n_test: int
    winner: str | None
    is_rejected: bool
    is_clustered: bool
    since_change: int | None  # the last orders, to which alone a pool that changed is fitted
    check: Holdout | None


class _Choice(NamedTuple):
    name: str
    model: Model
    sample: Sample
    rules: Rules  # those that the likelihood allows for
    losses: dict[str, Loss]
    n_test: int
    winner: str | None


def fit_pool(name: str, orders: pd.DataFrame, given: Given, holdout_from: int) -> PoolFit:
    """Fit the orders of `periods.in_periods`. The check predicts those from `holdout_from` on."""
    sent, filled = orders["sent"].to_numpy(), orders["filled"].to_numpy()
    lot = given.lot_size or _inferred_lot(filled)
    minimum = given.min_quantity or _inferred_minimum(sent, filled)
    rules = Rules.of([lot], [minimum]).pool(0)
    orders = _under_rules(name, orders, rules, given.min_quantity is not None)
    hit, periods = orders["filled"].to_numpy() > 0, orders["periods"].to_numpy()
    predecessors = waiting.Predecessors.of(orders)
    waits = waiting.has_waiting(hit, predecessors)
    can_use = predecessors.is_fresh if waits else np.ones(len(orders), dtype=np.bool_)
    is_in_order = "time" in orders or bool((orders["previous"] >= 0).any())

    def latest(rows: Bools) -> Bools:
        """Return those of `rows` that came after the last lasting change among them."""
        if not (is_in_order and periods.std() < _STEADY * periods.mean()):
            return rows
        return rows & (
            np.cumsum(rows) > waiting.last_change(hit[rows], predecessors.after_fill[rows])
        )

    used, overdispersion = latest(can_use), None
    if is_in_order:
        overdispersion = waiting.clustering(hit[used], periods[used], predecessors.after_fill[used])
    met = waiting.with_follow_ups(orders, predecessors, given.max_size) if waits else orders
    draws = _draws(met[used], rules)
    found = _choice(draws, rules, given)
    repeats = draws.overdispersion * (overdispersion or 1)
    bounds = fitting.intervals(found.name, found.sample, given.max_size, repeats)
    stay = stay_se = 0.0
    if waits:
        smallest, rest = int(rules.smallest), float(periods.mean())
        stay, stay_se = waiting.fit_stay(hit, predecessors, found.model, smallest, rest)
        bounds["stay"] = max(stay - Z_95 * stay_se, 0.0), min(stay + Z_95 * stay_se, 1.0)
    guesses = {
        "lot_size": given.lot_size is None and lot > 1,
        "min_quantity": given.min_quantity is None and minimum > 1 and len(orders) == len(sent),
    }
    inferred = [key for key, is_guess in guesses.items() if is_guess]
    with_fills, watched = draws.sent[draws.filled > 0], int(draws.counts.sum())
    evidence = Evidence.of(with_fills, watched, overdispersion or 1.0, stay_se, inferred)
    pool = Pool(name, found.model, lot_size=lot, min_quantity=minimum, stay=stay, evidence=evidence)
    is_early = orders.index < holdout_from
    early, late = met[latest(can_use & is_early)], met[can_use & ~is_early]
    holdout = None
    if len(early) and len(late):
        before = _draws(early, rules)
        holdout = _holdout(_choice(before, rules, given).model, before, _draws(late, rules), rules)
    return PoolFit(
        pool=pool,
        evidence=evidence,
        orders=orders,
        draws=draws,
        intervals=bounds,
        losses=found.losses,
        n_test=found.n_test,
        winner=found.winner,
        is_rejected=_is_rejected(found, draws),
        is_clustered=overdispersion is not None,
        since_change=len(orders) - int(used.argmax()) if (used != can_use).any() else None,
        check=holdout,
    )


def _draws(orders: pd.DataFrame, rules: Rules) -> Draws:
    rows = orders.sort_values(["sent", "filled", "periods"])  # so that order cannot change a split
    sent, filled, periods = (rows[key].to_numpy() for key in ("sent", "filled", "periods"))
    return one_period(sent, filled, periods, rules)


def _choice(draws: Draws, rules: Rules, given: Given) -> _Choice:
    """Fit the given model, or else the power law or the winner, unless the data reject them."""
    sent, filled, counts, _ = draws
    if given.min_quantity is None and np.count_nonzero((filled > 0) & (filled < sent)) < FEW:
        # So few sizes cannot tell how much lies below the minimum, so none is put there.
        rules = Rules(rules.lot, rules.lot)
    is_test = np.random.default_rng(0).permutation(len(sent)) % 2 == 1
    by_model = losses(sent, filled, is_test, rules, given.max_size, counts) if is_test.any() else {}
    sample = Sample.of(sent, filled, rules, counts)
    has_shape = sample.stopped.any()  # only partial fills tell it
    winner = fitting.winner(by_model) if by_model and has_shape else None

    def fitted(name: str) -> _Choice:
        model = fit_model(name, sample, given.max_size)
        return _Choice(name, model, sample, rules, by_model, int(counts[is_test].sum()), winner)

    if given.model:
        return fitted((winner or "empirical") if given.model == "best" else given.model)
    for name in dict.fromkeys(["power-law", winner or "power-law"] if has_shape else []):
        found = fitted(name)
        is_observed = found.model.tail(sample.smallest) >= _LEAST_OBSERVED * found.model.tail(1)
        if is_observed and not _is_rejected(found, draws):
            return found
    return fitted("empirical")


def _is_rejected(found: _Choice, draws: Draws) -> bool:
    """Say whether another model predicts far better, or the fills miss its bands of sizes."""
    if found.name == "empirical":
        return False
    scores = found.losses
    if scores and scores[found.name].test > scores[fitting.winner(scores)].test + _CLEAR_WIN:
        return True
    return _fits_bands(found.model, draws, found.rules) < _MODEL_LEVEL


def _fits_bands(model: Model, draws: Draws, rules: Rules) -> float:
    """Return the p-value of a likelihood-ratio test on the chance of passing each band of sizes."""
    sent, filled = draws.sent[draws.filled > 0], draws.filled[draws.filled > 0]
    partial = filled[filled < sent]
    if not len(partial):
        return 1.0
    count = int(np.clip(len(partial) // _FILLS_A_BAND, 1, _BANDS))
    # A band ends at a common size and another just past it, so that lumps show.
    cuts = np.quantile(partial, np.arange(1, count + 1) / count, method="lower")
    sizes, repeats = np.unique(partial, return_counts=True)
    lumps = sizes[repeats >= max(2, len(partial) / _BANDS)]
    ends = np.concatenate([[1], cuts + 1, lumps, lumps + 1, [sent.max()]])
    edges = np.unique(rules.round_up(ends))
    at_risk = ((filled[:, None] >= edges[:-1]) & (sent[:, None] >= edges[1:])).sum(axis=0)
    passed = (filled[:, None] >= edges[1:]).sum(axis=0)
    tails = np.maximum(model.tail(np.append(edges, 0))[:-1], 1e-300)
    expected = at_risk * np.clip(tails[1:] / tails[:-1], 1e-12, 1 - 1e-12)
    deviance = special.rel_entr(passed, expected)
    deviance += special.rel_entr(at_risk - passed, at_risk - expected)
    # The misses count too, since under a minimum a model may not reach the rate of fills.
    tries, hits = draws.counts.sum(), len(filled)
    expected_fills = tries * np.clip(tails[0], 1e-12, 1 - 1e-12)
    total = (
        deviance.sum()
        + special.rel_entr([hits, tries - hits], [expected_fills, tries - expected_fills]).sum()
    )
    return float(stats.chi2.sf(2 * total, max(np.count_nonzero(at_risk) - _PARAMETERS, 1)))


def _holdout(model: Model, early: Draws, late: Draws, rules: Rules) -> Holdout:
    """Compare the `late` orders with what the `model` of the `early` ones predicts."""
    sent, filled, counts, _ = late
    sizes = np.unique(rules.round_down(np.append(0, model.knots())))
    chances = -np.diff(model.tail(sizes), append=0)
    below = sizes.searchsorted(sent)  # the sizes that an order does not censor
    full = model.tail(sent)

    def predicted(power: int) -> float:
        partial = np.append(0, np.cumsum(chances * sizes.astype(float) ** power))[below]
        return float(counts @ (partial + full * sent.astype(float) ** power))

    n_late = int(counts.sum())
    widening = 1 + n_late / early.counts.sum()
    fills, expected_fills = int(counts @ (filled > 0)), n_late * float(model.tail(rules.smallest))
    rate = (max(fills, expected_fills) + 0.5) / (n_late + 1)
    squares = max(predicted(2), float(counts @ filled.astype(float) ** 2))
    overdispersion = max(early.overdispersion, late.overdispersion)
    fills_se = math.sqrt(n_late * rate * (1 - rate) * widening * overdispersion)
    shares_se = math.sqrt(max(squares - predicted(1) ** 2 / n_late, 1) * widening)
    return Holdout(
        n_late, fills, expected_fills, fills_se, int(counts @ filled), predicted(1), shares_se
    )
