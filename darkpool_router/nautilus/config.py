"""The router's configuration."""

from typing import Any

from darkpool_router.nautilus.framework import AlgorithmConfig
from darkpool_router.routing.params import DEFAULT_POV_RATE

DEFAULT_ID = "DARKPOOL"


class DarkPoolRouterConfig(AlgorithmConfig, frozen=True, kw_only=True):  # type: ignore[misc, call-arg]
    """Configuration for `DarkPoolRouter` instances.

    Parameters
    ----------
    exec_algorithm_id : ExecAlgorithmId or str, default "DARKPOOL"
        The ID that parents name.
    pools : path, pools, or a dict of these by symbol, optional
        A pool file, or the result of `volume_pools`, `load_pools` or `tape_pools`. In a dict, ""
        stands for every other symbol. The default is the packaged synthetic pools.
    policy : str or Policy subclass, default "adaptive"
        As for `make_policy`. Each instrument gets a policy of its own.
    objective : str, default "fill"
        "fill", "half-life", "finish", "full-fill" or "cost".
    horizon_secs : float, default 30
        How long a parent is worked in the dark.
    interval_secs : float, default 1
        The time from one round to the next.
    on_timeout : str, default "sweep"
        "sweep" sends the leftover to the lit venue, and "cancel" drops it.
    max_quote_age_secs : float, default 60
        Nothing trades on an older price.
    share_size : float or dict[str, float], optional
        The quantity that a pool counts as one share, for every instrument or by symbol. The
        default is the instrument's size increment.
    seed : int, default 0
        Fixes the pools' liquidity.
    load_policy : str or path, optional
        A file of saved learning to start from.
    learn_from : str or path, optional
        An order log to learn from before the first parent.
    save_policy : str or path, optional
        Where to save the learning when the run ends.
    out : str or path, optional
        A folder for the result's files, written when the run ends.
    fills_on : str, default "children"
        With "parent", the strategy's own order collects every fill, and the framework holds no
        other. That needs NautilusTrader 1.x. With "children", each child is a framework order.
    route_above : float, optional
        With `fills_on="parent"`, market orders above this quantity are routed though they name no
        algorithm. Reduce-only orders and a bracket's exits stay lit.
    quotes : path, frame, quotes, or a dict of these by symbol, optional
        All of the backtest's quotes, for pools with a `markout`. The policy never sees them. They
        are needed on NautilusTrader 2.0 and in a streamed run. Otherwise the engine's are used.
    schedule : str, optional
        "twap", "vwap" or "pov". A parent that falls behind it trades a lit slice to catch up.
    pov_rate : float, default 0.1
        The share of the reported volume that is due under "pov".
    dark : bool, default True
        False uses no pools: the schedule alone, or with none a market order at once.
    impact : Impact, optional
        Charges the account the price impact of every fill that takes liquidity, routed or not.
    """

    pools: Any = None
    policy: Any = "adaptive"
    objective: str = "fill"
    horizon_secs: float = 30.0
    interval_secs: float = 1.0
    on_timeout: str = "sweep"
    max_quote_age_secs: float = 60.0
    share_size: float | dict[str, float] | None = None
    seed: int = 0
    load_policy: Any = None
    learn_from: Any = None
    save_policy: Any = None
    out: Any = None
    fills_on: str = "children"
    route_above: float | None = None
    quotes: Any = None
    schedule: str | None = None
    pov_rate: float = DEFAULT_POV_RATE
    dark: bool = True
    impact: Any = None


class JobConfig(DarkPoolRouterConfig, frozen=True, kw_only=True):  # type: ignore[call-arg]
    """The router of `backtest`, in an engine of our own that has no rate limit.

    `lit_fee` is money a share. `learned` is a policy to start from, in place of a fresh one.
    With `has_own_pressure`, no parent pays for another's impact. `volume` stands for the trades,
    which the engine does not see, and `midpoints` are samples that tell each day's drift. Unless
    the pools `can_select` adversely, a move after a fill is noise, and counts as timing.
    """

    lit_fee: float = 0.0
    learned: Any = None
    has_own_pressure: bool = False
    volume: Any = None
    midpoints: Any = None
    can_select: bool = True
    is_us_stock: bool = False
