"""Liquidity models: a zero bin, and a distribution over sizes from 1 share (paper, section 5.2).

A model's fields are its keys in a pool file. A new model is a class here and a line in `MODELS`.
"""

import math
import re
from typing import Annotated

import msgspec
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from darkpool_router.arrays import Floats, Ints
from darkpool_router.limits import MAX_SHARES

Size = Annotated[int, msgspec.Meta(ge=1, le=MAX_SHARES)]
MAX_EXPONENT = 20
DEFAULT_MAX_SIZE = 50_000  # the largest order in the paper's data
_EVERY_SIZE_UP_TO = 65_536
_KNOT_SPACING = 1e-4


class Model(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The hidden size of one pool in one period."""

    zero_bin: Annotated[float, msgspec.Meta(ge=0, le=1)]

    @property
    def largest(self) -> int:
        """The largest size that can be drawn."""
        raise NotImplementedError

    def log_weight(self, sizes: Floats) -> Floats:
        """Return the log of each size's unnormalised probability, for sizes 1 to `largest`."""
        raise NotImplementedError

    def log_weight_from(self, sizes: Floats) -> Floats:
        """Return the log of the weights summed from each size up to `largest`."""
        raise NotImplementedError

    def log_size_tail(self, sizes: ArrayLike, floor: int = 1) -> Floats:
        """Return log P(at least s shares | at least `floor`) for each s from `floor` up."""
        points = np.append(np.asarray(sizes, dtype=float), floor)
        logs = self.log_weight_from(np.minimum(points, self.largest))
        tails = np.where(points > self.largest, -np.inf, np.minimum(logs - logs[-1], 0))
        return tails[:-1].reshape(np.shape(sizes))

    def tail(self, sizes: ArrayLike) -> Floats:
        """Return P(at least s shares) for each s."""
        sizes = np.asarray(sizes)
        beyond_zero = (1 - self.zero_bin) * np.exp(self.log_size_tail(np.maximum(sizes, 1)))
        return np.where(sizes <= 0, 1.0, beyond_zero)

    def knots(self) -> Ints:
        """Return the sizes that draws take: each one to 65,536, then steps of 0.01%."""
        dense = np.arange(1, min(self.largest, _EVERY_SIZE_UP_TO) + 1)
        steps = math.ceil(math.log(self.largest / dense[-1]) / _KNOT_SPACING)
        sparse = np.geomspace(dense[-1], self.largest, steps + 1).round()
        return np.append(dense, sparse[1:][np.diff(sparse) > 0]).astype(np.int64)


class PowerLaw(Model, frozen=True):
    """P(s) is proportional to `s ** -exponent`."""

    exponent: Annotated[float, msgspec.Meta(ge=-MAX_EXPONENT, le=MAX_EXPONENT)]
    max_size: Size

    @property
    def largest(self) -> int:
        return self.max_size

    def log_weight(self, sizes: Floats) -> Floats:
        return -self.exponent * np.log(sizes)

    def log_weight_from(self, sizes: Floats) -> Floats:
        # Small sizes are summed term by term; from 128 on, Euler-Maclaurin is exact to rounding.
        split, power, top = min(128, self.max_size), -self.exponent, float(self.max_size)
        head = np.append(np.cumsum((np.arange(1.0, split) ** power)[::-1])[::-1], 0.0)
        low = np.maximum(sizes, split)
        span = np.log(top / low)
        at_low, at_top = low**power, top**power
        total = at_low * low * span * special.exprel((power + 1) * span) + (at_low + at_top) / 2
        total += power * (at_top / top - at_low / low) / 12
        total -= power * (power - 1) * (power - 2) * (at_top / top**3 - at_low / low**3) / 720
        return np.asarray(np.log(total + head[np.minimum(sizes, split).astype(np.int64) - 1]))


class Uniform(Model, frozen=True):
    """Every size up to `max_size` is equally likely."""

    max_size: Size

    @property
    def largest(self) -> int:
        return self.max_size

    def log_weight(self, sizes: Floats) -> Floats:
        return np.zeros_like(sizes)

    def log_weight_from(self, sizes: Floats) -> Floats:
        return np.log(self.max_size + 1 - sizes)


class Exponential(Model, frozen=True):
    """P(s) is proportional to `exp(-rate * s)`."""

    rate: Annotated[float, msgspec.Meta(gt=0, le=100)]
    max_size: Size | None = None

    @property
    def largest(self) -> int:
        return self.max_size or math.ceil(min(40 / self.rate, MAX_SHARES))  # leaves out exp(-40)

    def log_weight(self, sizes: Floats) -> Floats:
        return -self.rate * sizes

    def log_weight_from(self, sizes: Floats) -> Floats:
        terms = np.expm1(-self.rate * (self.largest + 1 - sizes)) / math.expm1(-self.rate)
        return np.log(terms) - self.rate * sizes


class Poisson(Model, frozen=True):
    """P(s) is proportional to `mean ** s / s!`."""

    mean: Annotated[float, msgspec.Meta(gt=0, le=MAX_SHARES)]
    max_size: Size | None = None

    def __post_init__(self) -> None:
        if self.mean > self.largest:
            raise ValueError(f"mean ({self.mean:g}) is above max_size ({self.max_size})")

    @property
    def largest(self) -> int:
        ten_deviations_up = math.ceil(self.mean + 10 * math.sqrt(self.mean) + 20)
        return self.max_size or min(ten_deviations_up, MAX_SHARES)

    def log_weight(self, sizes: Floats) -> Floats:
        return np.asarray(sizes * math.log(self.mean) - self.mean - special.gammaln(sizes + 1))

    def log_weight_from(self, sizes: Floats) -> Floats:
        points = np.append(sizes, self.largest + 1)
        tails = special.gammainc(points, self.mean)
        logs = np.log(np.maximum(tails, 1e-280))
        far = points[tails <= 1e-280]  # past underflow the terms fall as a geometric series
        logs[tails <= 1e-280] = self.log_weight(far) - np.log1p(-self.mean / (far + 1))
        return np.asarray(logs[:-1] + np.log(-np.expm1(logs[-1] - logs[:-1])))


class Empirical(Model, frozen=True):
    """Each of `sizes` has a probability proportional to its entry in `weights`."""

    sizes: Annotated[tuple[Size, ...], msgspec.Meta(min_length=1)]
    weights: tuple[Annotated[float, msgspec.Meta(ge=0, le=1e100)], ...]

    def __post_init__(self) -> None:
        if len(self.weights) != len(self.sizes):
            raise ValueError(f"{len(self.sizes)} sizes but {len(self.weights)} weights")
        if not any(self.weights):
            raise ValueError("weights are all zero")

    @property
    def largest(self) -> int:
        return int(self.knots()[-1])

    def knots(self) -> Ints:
        return np.unique(np.array(self.sizes, dtype=np.int64)[np.array(self.weights) > 0])

    def log_weight(self, sizes: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self._weight_from(sizes) - self._weight_from(sizes + 1))

    def log_weight_from(self, sizes: Floats) -> Floats:
        return np.log(self._weight_from(sizes))

    def _weight_from(self, sizes: Floats) -> Floats:
        order = np.argsort(self.sizes)
        above = np.append(np.cumsum(np.array(self.weights)[order][::-1])[::-1], 0.0)
        return above[np.searchsorted(np.array(self.sizes)[order], sizes)]


class Replayed(Model, frozen=True):
    """Stands for the model of a pool that a tape fills. It has no tail, and draws nothing."""

    @property
    def largest(self) -> int:
        return DEFAULT_MAX_SIZE  # a learner's first guess, which must not come from the tape


REPLAYED = Replayed(zero_bin=1.0)
MODELS: dict[str, type[Model]] = {
    "empirical": Empirical,
    "uniform": Uniform,
    "power-law": PowerLaw,
    "poisson": Poisson,
    "exponential": Exponential,
}


def spelt_model(text: object) -> str | None:
    """Return the model that `text` names, in any letter case and with any word separator."""
    spelling = re.sub(r"[-_ ]", "", str(text).lower()).replace("nonparametric", "empirical")
    return next((name for name in MODELS if name.replace("-", "") == spelling), None)


def model_name(model: Model) -> str:
    """Return the name that a pool file gives to `model`'s kind."""
    return next(name for name, kind in MODELS.items() if type(model) is kind)
