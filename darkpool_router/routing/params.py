"""How a parent is to be worked: the router's defaults, and what one order changes in them."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from darkpool_router.errors import InputError, unknown
from darkpool_router.limits import number_between
from darkpool_router.units import SECOND

TIMEOUT_RULES = ("sweep", "cancel")
SCHEDULES = ("twap", "vwap", "pov")
DEFAULT_POV_RATE = 0.1
SHORTEST_SECS = 0.001
_LONGEST_SECS = 1e9
_KEYS = (
    "horizon_secs",
    "interval_secs",
    "on_timeout",
    "objective",
    "pools",
    "schedule",
    "pov_rate",
    "dark",
)


def nanoseconds(name: str, secs: Any) -> int:
    """Return a positive duration in nanoseconds, or say why `secs` is not one."""
    try:
        value = math.nan if isinstance(secs, bool) else float(secs)
    except (TypeError, ValueError):
        value = math.nan
    if not SHORTEST_SECS <= value <= _LONGEST_SECS:
        raise InputError(
            f"{name} must be from {SHORTEST_SECS} to {_LONGEST_SECS:,.0f} seconds, not {secs!r}"
        )
    return round(value * SECOND)


@dataclass(frozen=True, slots=True)
class AlgoParams:
    """Durations are in nanoseconds. `allowed` has a flag per pool, or is None for all pools."""

    horizon: int
    interval: int
    on_timeout: str
    objective: str
    allowed: tuple[bool, ...] | None = None
    dark: bool = True
    schedule: str | None = None
    pov_rate: float = DEFAULT_POV_RATE

    def __post_init__(self) -> None:
        if self.on_timeout not in TIMEOUT_RULES:
            raise InputError(unknown("on_timeout", self.on_timeout, TIMEOUT_RULES))
        if self.schedule not in (None, *SCHEDULES):
            raise InputError(unknown("schedule", self.schedule, SCHEDULES))
        if not isinstance(self.dark, bool):
            raise InputError(f"dark must be true or false, not {self.dark!r}")
        if not number_between("pov_rate, a share of the volume,", self.pov_rate, 0, 1):
            raise InputError("pov_rate must be above 0")

    def in_effect(self) -> Self:
        """Return these parameters as they work: with no pools or schedule, a sweep at once."""
        if self.dark or self.schedule:
            return self
        return replace(self, horizon=round(SHORTEST_SECS * SECOND), on_timeout="sweep")

    def amended(self, overrides: Mapping[str, Any], pool_names: Sequence[str]) -> Self:
        """Return these parameters with one order's settings, which may all be given as text."""
        changes: dict[str, Any] = {}
        for key, value in overrides.items():
            if key not in _KEYS:
                raise InputError(unknown("exec_algorithm_params key", key, _KEYS))
            if key == "pools":
                changes["allowed"] = _allowed(value, pool_names)
            elif key.endswith("_secs"):
                changes[key.removesuffix("_secs")] = nanoseconds(key, value)
            elif key in ("schedule", "pov_rate", "dark"):
                changes[key] = _as_written(value)
            else:
                changes[key] = str(value)
        return replace(self, **changes)


def _as_written(value: Any) -> Any:
    """Return text such as "False", "0.2" or "none" as what it stands for."""
    try:
        return (
            json.loads(value.lower().replace("none", "null")) if isinstance(value, str) else value
        )
    except ValueError:
        return value


def _allowed(value: Any, pool_names: Sequence[str]) -> tuple[bool, ...]:
    chosen = _names(value, pool_names)
    if not isinstance(chosen, list | tuple | set | frozenset) or not chosen:
        raise InputError(f"pools must name at least one pool, as in 'A,B', not {value!r}")
    for name in chosen:
        if name not in pool_names:
            raise InputError(unknown("pool", name, pool_names))
    return tuple(name in chosen for name in pool_names)


def _names(value: Any, pool_names: Sequence[str]) -> Any:
    """Unpack text that is one name, a JSON list, or names between commas."""
    if not isinstance(value, str):
        return value
    if value in pool_names:
        return [value]
    if value.startswith("["):
        try:
            return json.loads(value)
        except ValueError:
            return None
    return [name.strip() for name in value.split(",")]
