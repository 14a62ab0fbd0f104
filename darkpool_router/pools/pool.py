"""A pool, its rules and the evidence of its fit, and the set of pools that one file describes."""

import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Literal, NamedTuple, Self, TypeVar, cast

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from darkpool_router.arrays import Floats, Ints
from darkpool_router.compiled import lean_kernel
from darkpool_router.pools.models import Model, Size
from darkpool_router.pools.tape import Tape
from darkpool_router.units import SECOND

_Shares = TypeVar("_Shares", int, Ints)
_Count = Annotated[float, msgspec.Meta(ge=0, le=1e15)]
_Rule = Literal["lot_size", "min_quantity"]
_QUANTILES = (1, 0.95, 0.8, 0.6, 0.4, 0.25, 0.12, 0.05, 0.02, 1e-9)  # of the orders, from the top
_ENOUGH = 5  # fills, for a size to count as tried
DEFAULT_MARKOUT_SECS = 10.0
MARKOUT_SECS_RANGE = 1e-6, 86_400
PERIOD_SECS_RANGE = 1e-6, 1e9
MAX_MARKOUT = 1000


def rounded_down(shares: _Shares, lot: _Shares, smallest: _Shares) -> _Shares:
    """Return the whole lots in `shares`, or 0 below `smallest`."""
    whole = shares // lot * lot
    return whole * (whole >= smallest)


class Rules(NamedTuple):
    """Per pool: children and fills are multiples of `lot`, and 0 or at least `smallest`."""

    lot: Ints
    smallest: Ints

    @classmethod
    def of(cls, lot_sizes: Sequence[int], min_quantities: Sequence[int]) -> Self:
        """Return the rules for these pools. A minimum counts up to the next whole lot."""
        lot = np.array(lot_sizes, dtype=np.int64)
        return cls(lot, -(-np.array(min_quantities, dtype=np.int64) // lot) * lot)

    @classmethod
    def none(cls, n_pools: int) -> Self:
        """Return the rules of pools that take any size."""
        return cls.of([1] * n_pools, [1] * n_pools)

    def pool(self, index: int | Ints) -> "Rules":
        """Return one pool's rules, for an array of any shape, or those of a pool per entry."""
        return Rules(self.lot[index], self.smallest[index])

    def round_down(self, shares: ArrayLike) -> Ints:
        """Return the largest legal size that is not above `shares`, or 0."""
        if self.smallest.max(initial=1) == 1:  # the usual case, and division is slow
            return np.asarray(np.asarray(shares) * self.lot)
        return np.asarray(rounded_down(np.asarray(shares), self.lot, self.smallest))

    def round_up(self, shares: ArrayLike) -> Ints:
        """Return the smallest legal child that is not below `shares`."""
        return np.asarray(np.maximum(-(-np.asarray(shares) // self.lot) * self.lot, self.smallest))

    def match(self, sent: ArrayLike, hidden: ArrayLike) -> Ints:
        """Return the shares that children fill against hidden sizes: the censored observation."""
        return self.round_down(np.minimum(sent, hidden))


_compiled_rounded_down = lean_kernel(rounded_down)


@lean_kernel
def legal_below(rules: Rules, pool: int, shares: int) -> int:
    """Return `Rules.round_down` for one pool, in compiled code."""
    if rules.lot[pool] == 1:  # a constant lets the compiler drop the division
        return _compiled_rounded_down(shares, 1, rules.smallest[pool])
    return _compiled_rounded_down(shares, rules.lot[pool], rules.smallest[pool])


@lean_kernel
def legal_above(rules: Rules, pool: int, child: int) -> int:
    """Return the next legal size above a legal `child`."""
    return int(max(child + rules.lot[pool], rules.smallest[pool]))


class Evidence(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The `periods` that were watched, and the `fills` of orders for at least each of `sizes`.

    Where fills cluster, both are discounted. `tried` is the largest size that several orders with
    a fill asked for, and `inferred` names the rules that were read from the fills.
    """

    periods: _Count
    tried: Annotated[int, msgspec.Meta(ge=0)]
    sizes: tuple[Size, ...]
    fills: tuple[_Count, ...]
    stay_se: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0
    inferred: tuple[_Rule, ...] = ()

    def __post_init__(self) -> None:
        if len(self.sizes) != len(self.fills):
            raise ValueError(f"{len(self.sizes)} sizes but {len(self.fills)} fills")
        if (np.diff(self.sizes) <= 0).any() or (np.diff([self.periods, *self.fills]) > 0).any():
            raise ValueError("sizes must rise, and fills fall from no more than periods")

    @classmethod
    def of(
        cls, sent: Ints, periods: int, excess: float, stay_se: float, inferred: Sequence[str]
    ) -> Self:
        """Summarise the sizes of the orders with a fill. `excess` is the fills' overdispersion."""
        falling = np.sort(sent)[::-1]
        ranks = np.ceil(np.append(len(sent) * np.array(_QUANTILES), _ENOUGH)).astype(np.int64)
        sizes = np.unique(falling[np.minimum(ranks, len(sent)) - 1]) if len(sent) else sent
        fills = np.searchsorted(-falling, -sizes, side="right")
        return cls(
            periods=round(periods / excess, 2),
            tried=int(falling[:_ENOUGH][-1]) if len(sent) else 0,
            sizes=tuple(sizes.tolist()),
            fills=tuple(round(count / excess, 2) for count in fills.tolist()),
            stay_se=round(stay_se, 4) or 0,
            inferred=cast(tuple[_Rule, ...], tuple(inferred)),
        )

    def fills_at(self, sizes: Ints) -> Floats:
        """Return at least how many orders with a fill asked for each of `sizes` or more."""
        return np.append(self.fills, 0.0)[np.searchsorted(self.sizes, sizes)]


class PublicVolume(NamedTuple):
    """What public figures say of a pool: the shares a day open to one side, and a print's size."""

    shares_a_day: float
    mean_print: float


@dataclass(frozen=True)
class Pool:
    """One dark pool. `changes` holds (first period, model) in time order.

    `markout` is a fill's mean loss, in spreads, against the midpoint `markout_secs` later. `stay`
    is the chance that what is left of the hidden shares remains for the next period.
    """

    name: str
    model: Model
    changes: tuple[tuple[int, Model], ...] = ()
    lot_size: int = 1
    min_quantity: int = 1
    fee_per_share: float = 0.0
    markout: float = 0.0
    markout_secs: float = DEFAULT_MARKOUT_SECS
    stay: float = 0.0
    evidence: Evidence | None = None
    public: PublicVolume | None = None

    def model_at(self, period: int) -> Model:
        """Return the model in force in `period`, counted from 0 at the run's start."""
        passed = bisect.bisect_right(self.changes, period, key=lambda change: change[0])
        return self.changes[passed - 1][1] if passed else self.model


@dataclass(frozen=True)
class PoolSet:
    """The pools of one pool file. `name` is the file's stem.

    With a `tape`, its prints fill the pools, and a period is the length of a round in `compare`.
    `warnings` are those of the fit that made the pools.
    """

    name: str
    pools: tuple[Pool, ...]
    period_secs: float = 1.0
    tape: Tape | None = None
    warnings: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The pools' names, in the order of every per-pool array."""
        return tuple(pool.name for pool in self.pools)

    @property
    def period(self) -> int:
        """The length of a period in nanoseconds."""
        return max(1, round(self.period_secs * SECOND))

    @property
    def has_markouts(self) -> bool:
        """Whether any pool's liquidity depends on the coming prices."""
        return any(pool.markout for pool in self.pools)

    @property
    def is_fitted(self) -> bool:
        """Whether any pool carries the evidence of a fit."""
        return any(pool.evidence for pool in self.pools)

    @property
    def has_waiting(self) -> bool:
        """Whether any pool's shares may wait, so that its periods are not independent."""
        return any(pool.stay for pool in self.pools)

    def of(self, symbol: str) -> "PoolSet":
        """Return the pools as one symbol has them."""
        return self

    def with_fee(self, fee: float) -> Self:
        """Return the pools with this fee a share wherever they have none of their own."""
        pools = (replace(pool, fee_per_share=pool.fee_per_share or fee) for pool in self.pools)
        return replace(self, pools=tuple(pools))

    def in_rounds_of(self, interval: int) -> Self:
        """Return the pools as a policy is to plan for them. A tape's period is the round."""
        return replace(self, period_secs=interval / SECOND) if self.tape else self

    @cached_property
    def stays(self) -> Floats:
        """Each pool's `stay`."""
        return np.array([pool.stay for pool in self.pools], dtype=np.float64)

    @cached_property
    def rules(self) -> Rules:
        """The sizes that each pool accepts."""
        return Rules.of([p.lot_size for p in self.pools], [p.min_quantity for p in self.pools])

    @cached_property
    def max_size(self) -> int:
        """The largest size that any pool ever draws."""
        later = [model for pool in self.pools for _, model in pool.changes]
        return max(model.largest for model in [*(pool.model for pool in self.pools), *later])


BySymbol = PoolSet | Mapping[str, PoolSet]
"""The same pools for every symbol, or each symbol's own, with those for any other under ""."""


def by_symbol(pools: BySymbol) -> Mapping[str, PoolSet]:
    """Return pools as a mapping, in which "" stands for any symbol."""
    return {"": pools} if isinstance(pools, PoolSet) else pools


def pools_for(pools: BySymbol, symbol: str) -> PoolSet | None:
    """Return one symbol's pools, if it has any."""
    found = by_symbol(pools).get(symbol) or by_symbol(pools).get("")
    return found and found.of(symbol)


def routed_pools(pools: BySymbol, symbol: str) -> PoolSet:
    """Return the pools of a symbol that was routed, and so must have some."""
    own = pools_for(pools, symbol)
    assert own is not None
    return own
