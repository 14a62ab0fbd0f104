"""Beliefs about how large a pool's liquidity is, given that there is some.

A belief is Kaplan-Meier hazards on bins, shrunk towards the posterior mean over a family of
shapes. With few fills that is a parametric fit, and with many it is Kaplan-Meier. A *smooth*
version is shrunk hard and a *rough* one lightly, and the fills choose between them.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from darkpool_router.arrays import Floats, Ints
from darkpool_router.compiled import lean_kernel
from darkpool_router.estimators.tails import Bins, RuleKinds
from darkpool_router.limits import MAX_SHARES
from darkpool_router.pools.models import PowerLaw

NEGLIGIBLE = 1e-3  # a part with less weight is left out of a mean
_SMOOTH, _ROUGH = 300.0, 5.0  # the fills that the shapes count for, if they fit and if they don't
_PRIOR_ROUGHNESS = 0.2
_FLOOR_FILLS = 2.0  # what the floor on a tail's fall counts for, in fills
_LANES = 16  # bins that are summed at once; a remainder would be summed one by one


class Family(NamedTuple):
    """Bins, and the shapes' tails on them, with a row for each kind of rules."""

    edges: Ints
    slope: Floats
    by_shape: Floats  # [row, shape, bin]
    by_bin: Floats  # the same as [row, bin, shape], so that either is read in one run
    prior: Floats


class Sizes(NamedTuple):
    """Arrays over beliefs, then bins or shapes."""

    roughness: Floats  # the chance that the sizes fit none of the shapes
    shape_weight: Floats
    stops: Floats
    at_risk: Floats
    smooth_tail: Floats  # these three are derived, and hold for the first `valid` bins
    rough_tail: Floats
    steps: Floats  # the mean of both tails over each step, as `Tails` holds it
    valid: Ints


class SizeBeliefs:
    """Holds an array of beliefs, which kernels know by their place in its flat order."""

    saved: tuple[str, ...] = ("roughness", "shape_weight", "stops", "at_risk")

    def __init__(self, shape: tuple[int, ...], family: Family, spare: int = 0) -> None:
        count, bins = math.prod(shape), family.edges.shape[1]
        self.roughness = np.full(shape, _PRIOR_ROUGHNESS)
        self.shape_weight = np.tile(family.prior, (*shape, 1))
        self.stops, self.at_risk = np.zeros((*shape, bins)), np.zeros((*shape, bins))
        self.steps = np.zeros((count + spare, bins))  # the last rows are free for any use
        self._tails = np.zeros((count, bins)), np.zeros((count, bins))
        self._valid = np.zeros(count, dtype=np.int64)

    def sizes(self) -> Sizes:
        """Return flat views of the beliefs."""
        arrays = self.shape_weight, self.stops, self.at_risk
        weight, stops, at_risk = (array.reshape(len(self._valid), -1) for array in arrays)
        smooth, rough = self._tails
        roughness = self.roughness.ravel()
        return Sizes(roughness, weight, stops, at_risk, smooth, rough, self.steps, self._valid)


@lru_cache(maxsize=8)
def family_for(kinds: RuleKinds, max_size: int) -> Family:
    """Return the family for these rules. Most of its power laws end at `max_size`."""
    round_sizes = [10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90]  # liquidity clusters at these
    between = [11, 12, 13, 14, 16, 18, 22, 28, 33, 36, 45, 55, 65, 75]
    decades = 10 ** np.arange(round(math.log10(MAX_SHARES)) - 1)[:, None]
    sizes = [np.arange(1, 10), decades * round_sizes, decades * round_sizes + 1, decades * between]
    bins = Bins.near(np.unique(np.concatenate([*sizes, [MAX_SHARES]], axis=None)), kinds)

    def power_law(exponent: float, largest: float) -> Floats:
        largest = int(min(max(largest, 1), MAX_SHARES))
        return bins.size_tails(PowerLaw(zero_bin=0, exponent=exponent, max_size=largest))

    def log_normal(median: float, spread: float) -> Floats:
        logs = special.log_ndtr((math.log(median) - np.log(bins.edges - 0.5)) / spread)
        return np.asarray(np.exp(logs - logs[:, :1]))

    def weibull(scale: float, power: float) -> Floats:
        logs = -(((bins.edges - 0.5) / scale) ** power)
        return np.asarray(np.exp(logs - logs[:, :1]))

    exponents = [-0.5, 0, 0.25, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.35, 1.5, 1.8, 2.3]
    scales = np.geomspace(2, 2e7, 22).tolist()
    groups = [
        (0.55, [power_law(e, max_size) for e in exponents]),
        (0.05, [power_law(e, max_size * 100) for e in exponents[1::2]]),
        (0.2, [weibull(scale, power) for scale in scales for power in (0.5, 1)]),
        (0.2, [log_normal(median, spread) for median in scales for spread in (0.5, 1.4)]),
    ]
    shapes = np.stack([tail for _, tails in groups for tail in tails], axis=1)
    prior = np.concatenate([np.full(len(tails), share / len(tails)) for share, tails in groups])
    shapes = 0.999 * shapes + 0.001 * power_law(1, MAX_SHARES)[:, None]  # no size is impossible
    return Family(*bins, shapes.copy(), shapes.transpose(0, 2, 1).copy(), prior)


@lean_kernel
def derive(sizes: Sizes, at: int, family: Family, row: int, count: int) -> None:
    """Work out a belief's tails on the first `count` bins. Loops are split so as to vectorize."""
    smooth, rough, steps = sizes.smooth_tail[at], sizes.rough_tail[at], sizes.steps[at]
    stops, at_risk, shape_weight = sizes.stops[at], sizes.at_risk[at], sizes.shape_weight[at]
    edges, slope, shaped = family.edges[row], family.slope[row], steps
    padded = min(-(-count // _LANES) * _LANES, len(edges))
    for index in range(padded):
        shaped[index] = 0.0
    for shape in range(len(shape_weight)):
        weight, tail = shape_weight[shape], family.by_shape[row, shape]
        if weight > NEGLIGIBLE:
            for index in range(padded):
                shaped[index] += weight * tail[index]
    scale = 1 / shaped[0]
    for index in range(count - 1):
        entering, passing = shaped[index] * scale, shaped[index + 1] * scale
        entering, passing = max(entering, 1e-300), max(min(passing, entering), 1e-300)
        reached, passed = at_risk[index], at_risk[index] - stops[index]
        # A cliff that only the shapes predict would keep children short of it, and so never be
        # disproved. Where few fills have been, a tail is taken to fall no faster than 1 / size.
        floor_weight = _FLOOR_FILLS / (_FLOOR_FILLS + reached)
        floor = edges[index] / edges[index + 1] * floor_weight
        survival = (passed + _SMOOTH * passing) / (reached + _SMOOTH * entering)
        smooth[index + 1] = max(survival, floor + (1 - floor_weight) * survival)
        survival = (passed + _ROUGH * passing) / (reached + _ROUGH * entering)
        rough[index + 1] = max(survival, floor + (1 - floor_weight) * survival)
    smooth[0], rough[0], steps[0] = 1.0, 1.0, 1.0
    if_smooth, if_rough, left, roughness = 1.0, 1.0, 1.0, sizes.roughness[at]
    for index in range(count - 1):
        if_smooth, if_rough = if_smooth * smooth[index + 1], if_rough * rough[index + 1]
        smooth[index + 1], rough[index + 1] = if_smooth, if_rough
        right = (1 - roughness) * if_smooth + roughness * if_rough
        steps[index + 1], left = right + (left - right) * slope[index + 1], right
    sizes.valid[at] = count


@lean_kernel
def observe_size(
    sizes: Sizes, at: int, family: Family, row: int, index: int, stopped: bool, learns: bool
) -> float:
    """Return the chance of stopping in a bin, or of reaching it, and update if it `learns`."""
    if sizes.valid[at] < index + 2:
        derive(sizes, at, family, row, index + 2)
    smooth, rough, roughness = sizes.smooth_tail[at], sizes.rough_tail[at], sizes.roughness[at]
    if_rough = roughness * _chance(rough[index], rough[index + 1], stopped)
    either = if_rough + (1 - roughness) * _chance(smooth[index], smooth[index + 1], stopped)
    if learns:
        sizes.roughness[at], sizes.valid[at] = min(max(if_rough / either, 1e-9), 1 - 1e-9), 0
        sizes.stops[at, index] += stopped
        at_risk = sizes.at_risk[at]
        for passed in range(index + stopped):
            at_risk[passed] += 1
        tails = family.by_bin[row]
        _weigh_shapes(sizes.shape_weight[at], tails[index], tails[index + 1], stopped)
    return float(either)


@lean_kernel
def _chance(reaching: float, passing: float, stopped: bool) -> float:
    return max(reaching - passing * stopped, 1e-15)


@lean_kernel
def _weigh_shapes(weight: Floats, reaching: Floats, passing: Floats, stopped: bool) -> None:
    for shape in range(len(weight)):
        chance = _chance(reaching[shape], passing[shape], stopped)
        weight[shape] = max(weight[shape], 1e-30) * chance
    total = 0.0
    for shape in range(len(weight)):
        total += weight[shape]
    for shape in range(len(weight)):
        weight[shape] /= total


@lean_kernel
def forget(sizes: Sizes, at: int, family: Family) -> None:
    """Put a belief back to the prior."""
    sizes.roughness[at], sizes.valid[at] = _PRIOR_ROUGHNESS, 0
    for shape in range(len(family.prior)):
        sizes.shape_weight[at, shape] = family.prior[shape]
    for index in range(sizes.stops.shape[1]):
        sizes.stops[at, index], sizes.at_risk[at, index] = 0.0, 0.0
