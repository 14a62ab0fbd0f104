"""Censored maximum likelihood for the zero bin + power law, updated round by round (section 5.2).

The likelihood separates: the zero bin depends on the count of fills alone, and the exponent on
their sizes. A running log-likelihood on a grid of exponents then costs the same for every fill.
"""

import math
from functools import lru_cache

import numpy as np

from darkpool_router.arrays import Floats, Ints
from darkpool_router.compiled import lean_kernel
from darkpool_router.estimators.tails import Bins, RuleKinds, Tails, locate, rule_kinds
from darkpool_router.pools import Rules
from darkpool_router.pools.models import PowerLaw

EXPONENTS = np.linspace(-2, 3, 201)
_BIN_WIDTH = 0.02
_GUARD = 2  # fills, and as many misses, that every pool starts with
_PRIOR_MEAN, _PRIOR_SD = 0.75, 0.5  # most of the paper's exponents lie from 0.25 to 1.3


class RunningPowerLaw:
    """The fit of every trial and pool.

    Plain maximum likelihood starves pools: after a few early misses, or one small fill, a pool is
    sent nothing more, and its estimate never recovers. So the zero bin's counts do not start at
    0, and the exponent has a weak normal prior. Both guards fade as fills arrive.
    """

    saved = ("tries", "hits", "log_likelihood", "best")

    def __init__(self, n_trials: int, rules: Rules, max_size: int) -> None:
        kinds, rows = rule_kinds(rules)
        self._bins, self._values, self._evidence = _tables(kinds, max_size)
        self._rows = np.tile(rows, (n_trials, 1))
        self.tries = np.zeros_like(self._rows)
        self.hits = np.zeros_like(self._rows)
        start = -(((EXPONENTS - _PRIOR_MEAN) / _PRIOR_SD) ** 2) / 2
        self.log_likelihood = np.tile(start, (*self._rows.shape, 1))
        self.best = np.full_like(self._rows, start.argmax())

    def update(self, sent: Ints, filled: Ints) -> None:
        """Add one round's children to the likelihood."""
        state = self.tries, self.hits, self.log_likelihood, self.best
        _update(sent, filled, self._bins.edges, self._rows, self._evidence, *state)

    def tails(self) -> Tails:
        """Return the tails of the fitted models."""
        value_row = self._rows * len(EXPONENTS) + self.best
        scale = (self.hits + _GUARD) / (self.tries + 2 * _GUARD)
        return Tails(self._bins.edges, self._values, self._rows, value_row, scale)


@lru_cache(maxsize=8)
def _tables(kinds: RuleKinds, max_size: int) -> tuple[Bins, Floats, Floats]:
    """Return the bins, each exponent's steps, and log-likelihoods [stopped, row, bin, exponent]."""
    count = math.ceil(math.log(max_size) / _BIN_WIDTH) + 1
    bins = Bins.near(np.unique(np.geomspace(1, max_size, count).round().astype(np.int64)), kinds)
    models = [PowerLaw(zero_bin=0, exponent=e, max_size=max_size) for e in EXPONENTS.tolist()]
    tails = np.stack([bins.size_tails(model) for model in models], axis=1)
    steps = tails - np.diff(tails, prepend=1) * bins.slope[:, None]
    chances = np.stack([tails, -np.diff(tails, append=0)]).swapaxes(2, 3)
    evidence = np.ascontiguousarray(np.log(np.maximum(chances, 1e-30)))
    return bins, np.minimum.accumulate(steps, axis=2).reshape(-1, tails.shape[2]), evidence


@lean_kernel
def _update(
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
