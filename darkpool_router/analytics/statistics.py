"""Means with their standard errors, and Kaplan-Meier curves of durations. NaN means not known."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from darkpool_router.arrays import Floats
from darkpool_router.estimators.product_limit import product_limit

FEWEST_MARKOUT_BLOCKS = 10
_HEAVIEST = 1 / 3  # of the weight, in one block


def ratio_and_error(top: ArrayLike, bottom: ArrayLike) -> tuple[float, float]:
    """Return a ratio of sums over paired observations, and its error by the delta method."""
    top, bottom = np.asarray(top, dtype=float), np.asarray(bottom, dtype=float)
    total, count = float(bottom.sum()), len(top)
    if not (total > 0 and np.isfinite(top).all()):
        return math.nan, math.nan
    ratio = float(top.sum()) / total
    squares = float(((top - ratio * bottom) ** 2).sum())
    return ratio, math.sqrt(squares * count / (count - 1)) / total if count > 1 else math.nan


def ratio_over_blocks(top: ArrayLike, bottom: ArrayLike, blocks: ArrayLike) -> tuple[float, float]:
    """Return a ratio of sums, and its error over labelled blocks if there are enough of them.

    Where one block holds most of the weight, the ratio is that block's, and seems to have no error.
    """
    labels, places = np.unique(blocks, return_inverse=True)
    sums, weights = (np.bincount(places, np.asarray(each, dtype=float)) for each in (top, bottom))
    ratio, error = ratio_and_error(sums, weights)
    is_spread = len(labels) >= FEWEST_MARKOUT_BLOCKS and weights.max() < _HEAVIEST * weights.sum()
    return ratio, error if is_spread else math.nan


def mean_and_error(values: ArrayLike) -> tuple[float, float]:
    """Return the mean and its standard error."""
    return ratio_and_error(values, np.ones(np.shape(values)))


def jackknife_error(without: ArrayLike) -> float:
    """Return an estimate's standard error from its values with each block left out in turn."""
    values = np.asarray(without, dtype=float)
    return math.sqrt(np.var(values) * (len(values) - 1)) if len(values) > 1 else math.nan


def margin(error: float, count: int) -> float:
    """Return half the width of the 95% interval, for an error from `count` observations."""
    if count < 2:
        return math.nan
    # Student's t through the beta function, since older releases of SciPy round `stdtrit`.
    share = special.betaincinv(0.5, (count - 1) / 2, 0.95)
    return math.sqrt((count - 1) * share / (1 - share)) * error


class Survival(NamedTuple):
    """`share[i]` of the parents are still waiting just after `times[i]`.

    `restricted_mean` is the area under that curve up to the last time. It is the mean only if the
    curve reaches 0, and a lower bound otherwise. `se` is its standard error.
    """

    times: Floats
    share: Floats
    restricted_mean: float
    se: float

    @property
    def mean(self) -> float:
        """The mean, or NaN where the longest duration is censored."""
        return self.restricted_mean if len(self.share) and self.share[-1] == 0 else math.nan

    @property
    def median(self) -> float:
        """The first time at which at most half still wait, or NaN if there is none."""
        reached = self.times[self.share <= 0.5 + 1e-12]
        return float(reached[0]) if len(reached) else math.nan


def survival(durations: ArrayLike, censored: ArrayLike) -> Survival:
    """Return the curve. A duration that is censored at t is known to be longer than t."""
    times, index, counts = np.unique(
        np.asarray(durations, dtype=float), return_inverse=True, return_counts=True
    )
    if not len(times):
        return Survival(times, times, math.nan, math.nan)
    ended = ~np.asarray(censored, dtype=bool)
    # The estimator takes whole sizes, and reads a censored one as "at least". So it is given
    # ranks, and "longer than this time" becomes "at least the next rank".
    edges, tails = product_limit(index + ~ended, ended, np.ones_like(index))
    share = tails[edges.searchsorted(np.arange(len(times)), side="right")]
    events, at_risk = np.bincount(index, ended, len(times)), counts[::-1].cumsum()[::-1]
    areas = np.append(share[:-1] * np.diff(times), 0.0)
    area_after = areas[::-1].cumsum()[::-1]
    # Greenwood's variance of the area, scaled so that it is the usual one without censoring.
    variance = np.sum(area_after**2 * events / (at_risk * np.maximum(at_risk - events, 1)))
    n_events = events.sum()
    se = math.sqrt(variance * n_events / (n_events - 1)) if n_events > 1 else math.nan
    return Survival(times, share, float(times[0] + area_after[0]), se)
