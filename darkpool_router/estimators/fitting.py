"""Censored maximum likelihood (paper, section 5.2), for a whole log or round by round.

A log is fitted with the five models of Table 1, with 95% intervals. The paper cuts every model off
at the largest order in its data. Orders that are small against a pool would then bias the fit, so
`max_size` is fitted too, unless it is given: the partial fills identify the shape, and the share of
full fills shows how much lies beyond the orders.

What the data cannot identify is guessed, and never taken to be nothing: sizes then reach the
paper's largest, with a tail that falls as fast as that of real prints.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np
from scipy import optimize, special

from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.compiled import lean_kernel
from darkpool_router.estimators.product_limit import product_limit
from darkpool_router.estimators.tails import Bins, RuleKinds, Tails, locate, rule_kinds
from darkpool_router.limits import MAX_SHARES
from darkpool_router.pools import Rules, models
from darkpool_router.pools.models import DEFAULT_MAX_SIZE, MODELS, Model

Interval = tuple[float | None, float | None]  # None where the data set no bound
Z_95 = float(special.ndtri(0.975))
_GUESSED_EXPONENT, _GUESSED_MEAN = 1.5, 200  # like real prints, of which half are above 100 shares
_GUESS_STEP = 1.5
_CRITICAL = float(special.gammaincinv(0.5, 0.999))  # of a likelihood-ratio test at 0.1%
_CAUTION = 0.5  # the log-likelihood that is given up for smaller sizes, where all fills are full
_TIE = 2.0  # in total test log-likelihood
EXPONENTS = np.linspace(-2, 3, 201)
_BIN_WIDTH = 0.02
_PRIOR_FILLS = 2  # fills, and as many misses, that every pool starts with
_EXPONENT_MEAN, _EXPONENT_SD = 0.75, 0.5  # a prior: most of the paper's lie from 0.25 to 1.3


@dataclass(frozen=True)
class Sample:
    """One pool's children, grouped: `counts` fills of each of `sizes`, which `stopped` or not."""

    misses: int
    sizes: Ints
    stopped: Bools
    counts: Ints
    lot: int
    smallest: int

    @classmethod
    def of(cls, sent: Ints, filled: Ints, rules: Rules, counts: Ints | None = None) -> Self:
        """Group children that are legal under one pool's `rules`, `counts` of each or else one."""
        counts, hit = np.ones_like(sent) if counts is None else counts, filled > 0
        keys, groups = np.unique((2 * filled + (filled < sent))[hit], return_inverse=True)
        fills = keys // 2, keys % 2 == 1, np.bincount(groups, counts[hit]).astype(np.int64)
        return cls(int(counts[~hit].sum()), *fills, int(rules.lot), int(rules.smallest))

    @property
    def hits(self) -> int:
        """The children that filled anything."""
        return int(self.counts.sum())

    @property
    def tries(self) -> int:
        """All the children."""
        return self.misses + self.hits

    @property
    def largest_fill(self) -> int:
        """A size that the pool is known to reach, or its smallest fill if it never filled."""
        return int(self.sizes.max(initial=self.smallest))


def log_size_chances(model: Model, sample: Sample) -> tuple[Floats, float]:
    """Return the log chance of each group given some shares, and that of reaching any fill."""
    count, largest = len(sample.sizes), model.largest
    sizes = np.minimum(sample.sizes, largest).astype(float)
    ends = sizes + sample.lot if sample.lot > 1 else sizes[:0]
    summed = model.log_weight_from(
        np.minimum(np.concatenate([sizes, ends, [sample.smallest, 1]]), largest)
    )
    reached, exactly = summed[:count], model.log_weight(sizes)
    if sample.lot > 1:  # a fill of f says f <= s < f + lot
        beyond = np.where(ends > largest, -np.inf, summed[count:-2])
        with np.errstate(divide="ignore"):
            within = reached + np.log(-np.expm1(np.minimum(beyond - reached, 0)))
        exactly = np.maximum(exactly, within)  # the difference can vanish in rounding
    chances = np.where(sample.stopped, exactly, reached) - summed[-1]
    any_fill = float(summed[-2] - summed[-1]) if sample.smallest <= largest else -np.inf
    return np.where(sample.sizes > largest, -np.inf, chances), any_fill


def log_chances(model: Model, sample: Sample) -> tuple[Floats, Ints]:
    """Return the censored likelihood (paper, section 5.2) as each group's log chance and count.

    The misses come last.
    """
    sizes, any_fill = log_size_chances(model, sample)
    with np.errstate(divide="ignore"):
        some = np.log1p(-model.zero_bin)
        miss = np.log1p(-np.exp(some + any_fill))
    counts = np.append(sample.counts, sample.misses)
    return np.append(some + sizes, miss)[counts > 0], counts[counts > 0]


class _Family(NamedTuple):
    """A model's shape parameter, searched as x between `low` and `high`."""

    parameter: str | None
    low: float
    high: float
    guess: float
    value: Callable[[float], float]


_FAMILIES = {
    "uniform": _Family(None, 0, 0, 0, float),
    "power-law": _Family("exponent", -10, 10, _GUESSED_EXPONENT, float),
    "poisson": _Family("mean", -7, 20.7, math.log(_GUESSED_MEAN), math.exp),
    "exponential": _Family("rate", -28, 3, -math.log(_GUESSED_MEAN), math.exp),
}


def fit_model(name: str, sample: Sample, max_size: int | None = None, reach: int = 1) -> Model:
    """Return the most likely model. A fitted `max_size` is at least `reach`."""
    if name == "empirical":
        return _empirical(sample, max_size)
    return _Search(name, sample, max_size, reach).best_model()


def intervals(
    name: str, sample: Sample, max_size: int | None = None, repeats: float = 1.0
) -> dict[str, Interval]:
    """Return Wilson's interval for the zero bin, and profile-likelihood ones for the rest.

    They widen as if the sample were `repeats` copies of a smaller one.
    """
    tries, hit_rate, z2 = sample.tries / repeats, sample.hits / sample.tries, Z_95**2
    widened = 1 + z2 / tries
    middle = (hit_rate + z2 / (2 * tries)) / widened
    half = math.sqrt(z2 * hit_rate * (1 - hit_rate) / tries + (z2 / tries) ** 2 / 4) / widened
    found: dict[str, Interval] = {}
    reaching = [1.0]
    if name != "empirical":
        found, extremes = _Search(name, sample, max_size, 1).intervals(repeats * z2 / 2)
        reaching = [math.exp(log_size_chances(model, sample)[1]) for model in extremes]
    # Under a minimum, some misses are small sizes and not the zero bin, depending on the shape.
    low = _zero_bin(middle + half, min(reaching))
    return {"zero_bin": (low, _zero_bin(middle - half, max(reaching))), **found}


def _zero_bin(hit_rate: float, reaching: float) -> float:
    return min(1 - hit_rate / reaching, 1.0) if hit_rate < reaching else 0.0


def _guessed_top(largest_fill: int) -> int:
    return min(max(DEFAULT_MAX_SIZE, 2 * largest_fill), MAX_SHARES)


def _empirical(sample: Sample, max_size: int | None) -> Model:
    """Return Kaplan-Meier as a model, with a guess for what lies beyond every fill."""
    zero_bin = sample.misses / sample.tries
    if not sample.hits:
        return models.Empirical(zero_bin=zero_bin, sizes=(sample.smallest,), weights=(1.0,))
    sizes, tails = product_limit(sample.sizes, sample.stopped, sample.counts)
    largest, top = sample.largest_fill, max_size or _guessed_top(sample.largest_fill)
    steps = np.unique(np.minimum(np.ceil(largest * _GUESS_STEP ** np.arange(100)), top))
    guess = tails[-1] * (largest + _GUESSED_MEAN / 2) / (steps[:-1] + _GUESSED_MEAN / 2)
    beyond = np.ceil((steps[:-1] + steps[1:]) / 2).astype(np.int64)  # the middle of each step
    sizes, weights = np.append(sizes[:-1], beyond), -np.diff(np.append(tails[:-1], guess), append=0)
    kept = sizes[weights > 0].tolist(), weights[weights > 0].tolist()
    return models.Empirical(zero_bin=zero_bin, sizes=tuple(kept[0]), weights=tuple(kept[1]))


class _Search:
    """Maximises over the shape x and over y, which sets `max_size`; the zero bin is closed-form."""

    def __init__(self, name: str, sample: Sample, max_size: int | None, reach: int) -> None:
        self._kind, self._family, self._sample = MODELS[name], _FAMILIES[name], sample
        self._least = max_size or max(sample.largest_fill, reach)
        self._is_top_fitted = max_size is None and name != "poisson"
        self._y_high = math.log1p(MAX_SHARES - self._least) if self._is_top_fitted else 0.0
        guessed = math.log1p(max(_guessed_top(sample.largest_fill) - self._least, 0))
        self._y_guess = min(guessed, self._y_high)
        if sample.stopped.any():
            self._y = _argmax(self._best_at_y, 0, self._y_high, 1e-3)
        else:  # the likelihood rises for ever
            self._y = self._y_guess
        self._x = self._best_x(self._y) if sample.hits else 0.0

    def best_model(self) -> Model:
        model = self._model(*self._chosen())
        if isinstance(model, models.Poisson):
            top = max(models.Poisson(zero_bin=0, mean=model.mean).largest, self._least)
            model = msgspec.structs.replace(model, max_size=top)
        reaching = math.exp(log_size_chances(model, self._sample)[1])
        zero_bin = _zero_bin(self._sample.hits / self._sample.tries, reaching)
        return msgspec.structs.replace(model, zero_bin=zero_bin if self._sample.hits else 1.0)

    def intervals(self, drop: float) -> tuple[dict[str, Interval], list[Model]]:
        """Return where the profiles fall by `drop`, and the models at the shape's two ends."""
        family, level = self._family, self._score(self._x, self._y) - drop
        found: dict[str, Interval] = {}
        shapes = [self._x]
        if family.parameter:
            ends = family.low, family.high
            low, high = (_crossing(self._best_at_x, level, self._x, end) for end in ends)
            values = [None if x is None else family.value(x) for x in (low, high)]
            found[family.parameter] = values[0], values[1]
            shapes = [family.low if low is None else low, family.high if high is None else high]
        if self._is_top_fitted:
            low, high = (_crossing(self._best_at_y, level, self._y, e) for e in (0, self._y_high))
            found["max_size"] = self._top(low or 0), None if high is None else self._top(high)
        x, y = self._chosen()
        for key, (least, most) in found.items():  # a guess lies within its interval
            value = self._top(y) if key == "max_size" else family.value(x)
            found[key] = least and min(least, value), most and max(most, value)
        return found, [self._model(x, self._best_y(x)) for x in shapes]

    def _chosen(self) -> tuple[float, float]:
        """Return the most likely x and y, or the guesses where the data do not identify them."""
        if not self._sample.hits:
            return self._x, self._y
        best = self._score(self._x, self._y)
        if not self._sample.stopped.any():
            guess, level = self._family.guess, best - _CAUTION
            if self._score(guess, self._y) >= level:
                return guess, self._y
            cautious = _crossing(lambda x: self._score(x, self._y), level, self._x, guess)
            return self._x if cautious is None else cautious, self._y
        if all(self._best_at_y(y) > best - _CRITICAL for y in (self._y_high, self._y_guess)):
            return self._best_x(self._y_guess), self._y_guess
        return self._x, self._y

    def _top(self, y: float) -> int:
        return min(self._least + round(math.expm1(y)), MAX_SHARES)

    def _model(self, x: float, y: float) -> Model:
        is_uncut = self._kind is models.Poisson  # so that every fill keeps some chance
        keys: dict[str, Any] = {"max_size": MAX_SHARES if is_uncut else self._top(y)}
        if self._family.parameter:
            keys[self._family.parameter] = self._family.value(x)
        return self._kind(zero_bin=0, **keys)

    def _score(self, x: float, y: float) -> float:
        sample = self._sample
        chances, any_fill = log_size_chances(self._model(x, y), sample)
        log_hit = min(math.log(max(sample.hits, 1e-300) / sample.tries), any_fill)
        misses = special.xlog1py(sample.misses, -math.exp(log_hit))
        return float(sample.counts @ (chances + log_hit - any_fill) + misses)

    def _best_x(self, y: float) -> float:
        low, high = self._family.low, self._family.high
        if self._family.parameter == "mean":  # above every fill the likelihood can be flat
            high = min(math.log(2 * self._sample.largest_fill + 20), high)
        return _argmax(lambda x: self._score(x, y), low, high, 1e-7)

    def _best_y(self, x: float) -> float:
        return _argmax(lambda y: self._score(x, y), 0, self._y_high, 1e-3)

    def _best_at_y(self, y: float) -> float:
        return self._score(self._best_x(y), y)

    def _best_at_x(self, x: float) -> float:
        return self._score(x, self._best_y(x))


def _argmax(score: Callable[[float], float], low: float, high: float, tolerance: float) -> float:
    """Return where a single-peaked score is highest; `low` where that is as good."""
    if low == high:
        return low
    best = optimize.minimize_scalar(
        lambda x: -score(x), bounds=(low, high), method="bounded", options={"xatol": tolerance}
    )
    return low if score(low) >= -best.fun - 1e-9 else float(best.x)


def _crossing(
    score: Callable[[float], float], level: float, peak: float, end: float
) -> float | None:
    """Return where a score first falls to `level` on the way from `peak` to `end`, if it does."""
    inside, step = peak, (end - peak) / 128
    while inside != end:
        outside = end if abs(step) >= abs(end - inside) else inside + step
        if score(outside) < level:
            if score(inside) <= level:
                return inside
            return float(optimize.brentq(lambda x: score(x) - level, inside, outside, xtol=1e-5))
        inside, step = outside, step * 4
    return None


class Loss(NamedTuple):
    """A model's log-loss on one pool: the sums over the children of each half."""

    train: float
    test: float
    test_squares: float


def losses(
    sent: Ints,
    filled: Ints,
    is_test: Bools,
    rules: Rules,
    max_size: int | None,
    counts: Ints | None = None,
) -> dict[str, Loss]:
    """Fit each model on one half of a pool's children, and score it on both (paper, Table 1).

    A fill that a model holds impossible would cost infinity. So every model is scored mixed with a
    flat one, which counts for one more child.
    """
    counts = np.ones_like(sent) if counts is None else counts
    train, test = (Sample.of(sent[h], filled[h], rules, counts[h]) for h in (~is_test, is_test))
    reach = max(train.largest_fill, test.largest_fill)
    flat, found = models.Uniform(zero_bin=0.5, max_size=reach), {}

    def scores(model: Model, half: Sample) -> tuple[Floats, Ints]:
        own, counts = log_chances(model, half)
        mixed = np.logaddexp(own + math.log(train.tries), log_chances(flat, half)[0])
        return math.log(train.tries + 1) - mixed, counts

    for name in MODELS:
        model = fit_model(name, train, max_size, reach)
        each, tested = scores(model, test)
        trained = float(np.dot(*scores(model, train)))
        found[name] = Loss(trained, float(tested @ each), float(tested @ each**2))
    return found


def winner(by_model: dict[str, Loss]) -> str:
    """Return the model with the lowest test loss.

    The uniform model is a special case of two others, which beat it by luck half of the time when
    it is true. So it wins a near tie.
    """
    best = min(by_model, key=lambda name: by_model[name].test)
    return "uniform" if by_model["uniform"].test <= by_model[best].test + _TIE else best


class RunningPowerLaw:
    """The zero bin + power law of every trial and pool, fitted round by round (section 5.3).

    The likelihood separates: the zero bin depends on the count of fills alone, and the exponent on
    their sizes. A running log-likelihood on a grid of exponents costs the same for every fill.

    Plain maximum likelihood starves pools: after a few early misses, or one small fill, a pool is
    sent nothing more, and its estimate never recovers. So the zero bin's counts do not start at
    0, and the exponent has a weak normal prior. Both priors fade as fills arrive.
    """

    saved = ("tries", "hits", "log_likelihood", "best")

    def __init__(self, n_trials: int, rules: Rules, max_size: int) -> None:
        kinds, rows = rule_kinds(rules)
        self._bins, self._values, self._evidence = _power_law_tables(kinds, max_size)
        self._rows = np.tile(rows, (n_trials, 1))
        self.tries = np.zeros_like(self._rows)
        self.hits = np.zeros_like(self._rows)
        start = -(((EXPONENTS - _EXPONENT_MEAN) / _EXPONENT_SD) ** 2) / 2
        self.log_likelihood = np.tile(start, (*self._rows.shape, 1))
        self.best = np.full_like(self._rows, start.argmax())

    def update(self, sent: Ints, filled: Ints) -> None:
        """Add one round's children to the likelihood."""
        state = self.tries, self.hits, self.log_likelihood, self.best
        _update_power_law(sent, filled, self._bins.edges, self._rows, self._evidence, *state)

    def tails(self) -> Tails:
        """Return the tails of the fitted models."""
        value_row = self._rows * len(EXPONENTS) + self.best
        scale = (self.hits + _PRIOR_FILLS) / (self.tries + 2 * _PRIOR_FILLS)
        return Tails(self._bins.edges, self._values, self._rows, value_row, scale)


@lru_cache(maxsize=8)
def _power_law_tables(kinds: RuleKinds, max_size: int) -> tuple[Bins, Floats, Floats]:
    """Return the bins, each exponent's steps, and log-likelihoods [stopped, row, bin, exponent]."""
    count = math.ceil(math.log(max_size) / _BIN_WIDTH) + 1
    bins = Bins.near(np.unique(np.geomspace(1, max_size, count).round().astype(np.int64)), kinds)
    laws = [models.PowerLaw(zero_bin=0, exponent=e, max_size=max_size) for e in EXPONENTS.tolist()]
    tails = np.stack([bins.size_tails(law) for law in laws], axis=1)
    steps = tails - np.diff(tails, prepend=1) * bins.slope[:, None]
    chances = np.stack([tails, -np.diff(tails, append=0)]).swapaxes(2, 3)
    evidence = np.ascontiguousarray(np.log(np.maximum(chances, 1e-30)))
    return bins, np.minimum.accumulate(steps, axis=2).reshape(-1, tails.shape[2]), evidence


@lean_kernel
def _update_power_law(
    sent: Ints,
    filled: Ints,
    edges: Ints,
    rows: Ints,
    evidence: Floats,
    tries: Ints,
    hits: Ints,
    log_likelihood: Floats,
    best: Ints,
) -> None:
    for trial in range(sent.shape[0]):
        for pool in range(sent.shape[1]):
            row = rows[trial, pool]
            if sent[trial, pool] < edges[row, 0]:
                continue
            tries[trial, pool] += 1
            if filled[trial, pool] < edges[row, 0]:
                continue
            hits[trial, pool] += 1
            index, stopped = locate(edges, row, sent[trial, pool], filled[trial, pool])
            total, added = log_likelihood[trial, pool], evidence[int(stopped), row, index]
            for exponent in range(len(total)):
                total[exponent] += added[exponent]
            peak, height = 0, total[0]
            for exponent in range(1, len(total)):
                if total[exponent] > height:
                    peak, height = exponent, total[exponent]
            best[trial, pool] = peak
