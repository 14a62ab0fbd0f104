"""An estimator that starts from the pools' public volumes, and leaves them as the fills demand.

Public figures give each pool a prior chance of a fill and a prior for its sizes. An error that all
pools share is learned from all fills together, and so quickly. A pool then departs from the rest on
its own fills: slowly while the figures hold for the others, and quickly where they do not.

An `AdaptiveEstimator` learns alongside. It takes over for good where it predicts far better.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.estimators.adaptive import AdaptiveEstimator
from darkpool_router.estimators.sizes import family_for
from darkpool_router.estimators.tails import Tails, rule_kinds
from darkpool_router.pools import Rules

Figures = Sequence[tuple[float, float]]
"""For each pool, the shares open to one side in a round, and the mean size of a print."""

_STRENGTHS = np.array([100.0, 10.0, 1.0])[:, None, None]  # of a public rate as a prior, in fills
_PRIOR_STRENGTHS = np.log([0.6, 0.3, 0.1])[:, None]
_OUTLIER = 0.03  # the chance that a pool's rate has the weakest prior, whatever that of the others
_LEVEL_FILLS = 1.0  # what the rates' common level counts for
_COMMON_FILLS, _OWN_FILLS = 10.0, 40.0  # what sizes count for: with all pools, and with each
_MEMORY = 150  # fills a pool
# `doubt` is a CUSUM of the adaptive estimator's lead in log-likelihood. Its slack per fill and its
# limit are wide, since any burst adds to it, though a burst hardly bears on the split.
_CUSUM_SLACK, _CUSUM_LIMIT = 0.5, 100.0
_ALMOST_ONE = 1 - 1e-6


class PublicEstimator:
    """The beliefs of every trial about every pool. It stands in for an `AdaptiveEstimator`."""

    saved = ("hits", "due", "stops", "passes", "doubt")

    def __init__(self, n_trials: int, rules: Rules, max_size: int, figures: Figures) -> None:
        kinds, self._rows = rule_kinds(rules)
        self._family = family_for(kinds, max_size)
        self._edges, self._slope = self._family.edges[self._rows], self._family.slope[self._rows]
        shares, size = np.array(figures).T
        prints = np.maximum(shares / size, 1e-12)
        any_print = -np.expm1(-prints)
        # What a round holds, if anything, is log-normal with a spread of 1 and the public mean.
        centre = np.log(size * prints / any_print) - 0.5
        logs = special.log_ndtr(centre[:, None] - np.log(self._edges - 0.5))
        self._chance = np.maximum(any_print * np.exp(logs[:, 0]), 1e-12)
        self._hazard = np.clip(-np.expm1(np.diff(logs, append=-np.inf)), 1e-9, _ALMOST_ONE)
        self.hits, self.due = np.zeros((2, n_trials, len(prints)))
        self.stops, self.passes = np.zeros((2, n_trials, *self._edges.shape))
        self._reach = np.zeros(self.stops.shape)  # the chance of each edge, given a fill
        self._steps = np.zeros((2 * self.hits.size, self._edges.shape[1]))  # half of them spare
        self._is_stale = np.ones(n_trials, dtype=np.bool_)
        self._plain, self.doubt = AdaptiveEstimator(n_trials, rules, max_size), np.zeros(n_trials)

    def holders(self, prefix: str) -> list[tuple[str, Any]]:
        """Return the objects whose `saved` arrays make up the state, by their prefix in a file."""
        return [(f"{prefix}public.", self), *self._plain.holders(prefix)]

    def blank_tails(self) -> Tails:
        """Return tails for `write_tails` to fill in: a row per belief, and a spare per pool."""
        rows = np.tile(self._rows, (len(self.hits), 1))
        return Tails(self._family.edges, self._steps, rows, 0 * rows, np.ones(rows.shape))

    def update(self, sent: Ints, filled: Ints, learns: Bools) -> Floats:
        """Return the predicted chance of each child's fill, and learn from those in `learns`."""
        ours, plain = self._update(sent, filled, learns), self._plain.update(sent, filled, learns)
        lead = ((np.log(plain / ours) - _CUSUM_SLACK * (filled > 0)) * learns).sum(axis=1)
        is_rejected = self.doubt >= _CUSUM_LIMIT
        self.doubt = np.where(is_rejected, self.doubt, np.maximum(self.doubt + lead, 0))
        return np.where(is_rejected[:, None], plain, ours)

    def _update(self, sent: Ints, filled: Ints, learns: Bools) -> Floats:
        self._derive()
        is_seen, is_hit = sent >= self._edges[:, 0], filled >= self._edges[:, 0]
        chance = self._fill_chances(0.0)
        chances = np.where(is_hit, chance, 1 - chance * is_seen)
        self.due += self._chance * (is_seen & learns)
        if not is_hit.any():
            return chances
        trial, pool = np.nonzero(is_hit)
        index = (self._edges[pool] <= filled[is_hit][:, None]).sum(axis=1) - 1
        stopped = sent[is_hit] >= self._edges[pool, index + 1]
        reaching, passing = self._reach[trial, pool, index], self._reach[trial, pool, index + 1]
        chances[is_hit] *= np.maximum(reaching - passing * stopped, 1e-15)
        counts = learns[is_hit]
        self.hits[is_hit] += counts
        self.stops[trial, pool, index] += stopped & counts
        self.passes[is_hit] += np.arange(self._edges.shape[1]) < (index * counts)[:, None]
        fills = (is_hit & learns).sum(axis=1)
        self._is_stale = fills > 0
        kept = (1 - 1 / (_MEMORY * len(self._rows))) ** fills[self._is_stale]
        for counted in (self.hits, self.due, self.stops, self.passes):
            counted[self._is_stale] = (counted[self._is_stale].T * kept).T
        return chances

    def end_round(self) -> None:
        """Count a round."""
        self._plain.end_round()

    def write_tails(self, tails: Tails, chosen: Bools, up_to: int, optimism: Floats) -> None:
        """Point the chosen pools at their mean tails. `optimism` is in standard deviations."""
        self._derive()
        tails.value_row[chosen] = np.flatnonzero(chosen)
        tails.scale[chosen] = self._fill_chances(optimism)[chosen]
        if (is_rejected := self.doubt >= _CUSUM_LIMIT).any():
            self._plain.write_tails(tails, chosen & is_rejected[:, None], up_to, optimism)

    def _fill_chances(self, optimism: Floats | float) -> Floats:
        """Multiply the public chances by a common level, and by a gamma posterior for each pool."""
        hits, due = (a.sum(axis=1, keepdims=True) + _LEVEL_FILLS for a in (self.hits, self.due))
        level = hits / due
        shape, rate = self.hits + _STRENGTHS, level * self.due + _STRENGTHS
        logs = special.gammaln(shape) - shape * np.log(rate)
        logs += _STRENGTHS * np.log(_STRENGTHS) - special.gammaln(_STRENGTHS)
        as_outlier = logs[-1] + np.log(_OUTLIER)
        logs = np.logaddexp(logs + np.log1p(-_OUTLIER), as_outlier)
        overall = logs.sum(axis=2) + _PRIOR_STRENGTHS
        weights = np.exp(overall - overall.max(axis=0))[:, :, None]
        factors = (shape + optimism * np.sqrt(shape)) / rate
        factors += np.exp(as_outlier - logs) * (factors[-1] - factors)
        factor = (weights * factors).sum(axis=0) / weights.sum(axis=0)
        return np.asarray(np.minimum(self._chance * level * factor, _ALMOST_ONE))

    def _derive(self) -> None:
        """Work out the sizes in the trials that have had a fill since it last did."""
        if not self._is_stale.any():
            return
        stale, prior = self._is_stale, self._hazard
        stops, passes = self.stops[stale], self.passes[stale]
        odds = np.empty(stops.shape)
        for row in range(len(self._family.edges)):  # Mantel and Haenszel's common odds ratio
            own, hazard = self._rows == row, prior[self._rows == row]
            start = _COMMON_FILLS * (hazard * (1 - hazard)).mean(axis=0)
            more = (stops[:, own] * (1 - hazard)).sum(axis=1) + start
            fewer = (passes[:, own] * hazard).sum(axis=1) + start
            odds[:, own] = (more / fewer)[:, None] * hazard / (1 - hazard)
        # Far out, the shared prior counts only for those of its fills that would get there.
        worth = np.maximum(_OWN_FILLS * _reached(1 / (1 + odds)), _COMMON_FILLS)
        self._reach[stale] = reach = _reached(
            (passes + worth / (1 + odds)) / (passes + stops + worth)
        )
        steps = self._steps[: self.hits.size].reshape(self._reach.shape)
        steps[stale] = reach - np.diff(reach, prepend=1.0) * self._slope
        self._is_stale = np.zeros_like(stale)


def _reached(passing: Floats) -> Floats:
    """Return the chance of reaching each bin, from that of passing each."""
    reach = np.ones(passing.shape)
    reach[..., 1:] = np.cumprod(passing[..., :-1], axis=-1)
    return reach
