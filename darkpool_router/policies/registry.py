"""Build a policy by its name, or again from a file that suits its name and pools."""

import importlib
import inspect
import json
import os
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from darkpool_router import limits
from darkpool_router.allocation import known_objective
from darkpool_router.errors import InputError, unknown
from darkpool_router.estimators.public import Figures
from darkpool_router.files import StrPath, read_text
from darkpool_router.policies import baselines
from darkpool_router.policies.adaptive import Adaptive
from darkpool_router.policies.base import Entry, Policy, Setup, parse_entries
from darkpool_router.policies.tail_policy import Ideal, KaplanMeier, OptimisticKM, PowerLawLearner
from darkpool_router.pools import PoolSet, Rules
from darkpool_router.pools.models import DEFAULT_MAX_SIZE
from darkpool_router.pools.pool import BySymbol, pools_for
from darkpool_router.units import SESSION_SECS

POLICIES: dict[str, type[Policy]] = {
    "adaptive": Adaptive,
    "power-law": PowerLawLearner,
    "kaplan-meier": KaplanMeier,
    "optimistic-km": OptimisticKM,
    "exponentiated-gradient": baselines.ExponentiatedGradient,
    "stochastic-lagrangian": baselines.StochasticLagrangian,
    "bandit": baselines.Bandit,
    "uniform": baselines.Uniform,
    "ideal": Ideal,
}
"""The policies that run on any pools."""
_BUILT_IN = POLICIES | {"by-volume": baselines.ByVolume}
PolicyName = str | type[Policy]


def make_policy(
    name: PolicyName = "adaptive",
    n_pools: int | None = None,
    max_size: int | None = None,
    seed: int = 0,
    *,
    objective: str = "fill",
    pools: PoolSet | None = None,
    n_trials: int | None = None,
    **settings: Any,
) -> Policy:
    """Return a policy that has seen nothing yet.

    Parameters
    ----------
    name
        A built-in policy, a subclass of `Policy`, or "module:Class". Settings may follow the
        name, as in "bandit,factor=1.1".
    n_pools
        The number of pools. Not needed with `pools`.
    max_size
        The largest hidden size, by default 50,000. `adaptive` takes it as a first guess.
        `power-law` takes it as given, and by default is told the true one of `pools`.
    seed
        For a policy of your own that draws random numbers. No built-in one does.
    objective
        "fill", "half-life", "finish", "full-fill", or for the router "cost".
    pools
        Gives the pools' names, rules and public volumes. Only `ideal` is shown their models.
    n_trials
        Runs this many independent copies at once. Every array then has a row per trial.

    Examples
    --------
    >>> policy = make_policy("power-law", n_pools=4, max_size=50_000, seed=0)
    >>> sent = policy.allocate(8000)
    >>> int(sent.sum())
    8000
    >>> policy.observe(sent, [0, 150, 0, 0])
    """
    label, kind, named_settings = resolve_policy(name)
    if pools is None:
        rules = Rules.none(limits.whole_number("n_pools", n_pools, 1, limits.MAX_POOLS))
    elif not isinstance(pools, PoolSet):
        raise InputError(f"pools must come from load_pools(FILE), not be {pools!r}")
    elif n_pools not in (None, len(pools.pools)):
        raise InputError(f"n_pools is {n_pools}, but {pools.name} has {len(pools.pools)} pools")
    else:
        rules = pools.rules
    if max_size is None:
        is_told = issubclass(kind, PowerLawLearner)
        max_size = pools.max_size if pools and is_told else DEFAULT_MAX_SIZE
    max_size = limits.whole_number("max_size", max_size, 1, limits.MAX_SHARES)
    if n_trials is not None:
        n_trials = limits.whole_number("n_trials", n_trials, 1, limits.MAX_TRIALS)
    names, settings = pools.names if pools else None, named_settings | settings
    setup = Setup(label, rules, names, max_size, seed, objective, n_trials, settings)
    return _build(kind, setup._replace(public=_public(pools) if pools else None), pools)


def _public(pools: PoolSet) -> Figures | None:
    """Return the pools' public volumes in a round, unless one of them has none."""
    figures = []
    for pool in pools.pools:
        if pool.public is None:
            return None
        shares, size = pool.public
        shares = limits.number_between(f"shares_a_day of {pool.name!r}", shares, 0, 1e15)
        size = limits.number_between(f"mean_print of {pool.name!r}", size, 1, limits.MAX_SHARES)
        figures.append((shares * pools.period_secs / SESSION_SECS, float(size)))
    return figures


def _build(kind: type[Policy], setup: Setup, pools: PoolSet | None) -> Policy:
    """Return a policy of this kind, once its settings are known to be its own."""
    parameters = list(inspect.signature(kind.start).parameters.values())[1:]
    known = [parameter.name for parameter in parameters]
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    for key in setup.settings:
        if key not in known and not takes_any:
            cause = unknown("setting", key, known) if known else f"it has no setting {key!r}"
            raise InputError(f"policy {setup.name!r}: {cause}")
    return kind(setup._replace(true_pools=pools if kind is Ideal else None))


def resolve_policy(name: PolicyName) -> tuple[str, type[Policy], dict[str, Any]]:
    """Return the policy's plain name, its class, and the settings written after the name."""
    if isinstance(name, type) and issubclass(name, Policy):
        module = name.__module__.replace("__mp_main__", "__main__")  # a script, in a worker
        return f"{module}:{name.__qualname__}", name, {}
    if not isinstance(name, str):
        raise InputError(f"a policy is given by name or as a subclass of Policy, not as {name!r}")
    label, *pairs = (part.strip() for part in name.split(","))
    settings = {}
    for pair in pairs:
        key, _, value = pair.partition("=")
        try:
            settings[key.strip()] = json.loads(value.lower())
        except ValueError:
            raise InputError(f"policy {name!r}: write {pair!r} as setting=number") from None
    if ":" in label:
        return label, _imported(label), settings
    if label not in _BUILT_IN:
        raise InputError(unknown("policy", label, _BUILT_IN))
    return label, _BUILT_IN[label], settings


def objective_for(name: PolicyName, objective: str) -> str:
    """Return the objective under which a policy runs beside others that pursue `objective`.

    One that has no objective of its own, such as `uniform`, splits alike under all of them.
    """
    known_objective(objective)
    return "fill" if resolve_policy(name)[1].objectives == Policy.objectives else objective


def _imported(path: str) -> type[Policy]:
    module, _, attribute = path.partition(":")
    if os.getcwd() not in sys.path:  # a console script does not look there by itself
        sys.path.append(os.getcwd())
    try:
        kind = getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(f"policy {path!r} cannot be imported: {error}") from None
    if not (isinstance(kind, type) and issubclass(kind, Policy)):
        raise InputError(f"policy {path!r} is not a subclass of darkpool_router.Policy")
    return kind


def load_policies(
    path: StrPath, name: PolicyName | None = None, pools: BySymbol | None = None
) -> dict[str, Policy]:
    """Read every policy in a file, and refuse one that is not `name` or not for `pools`."""
    text = read_text(path, limits.MAX_POLICY_FILE_BYTES)
    try:
        entries = parse_entries(text)
        if "" in entries and isinstance(pools, Mapping):  # it has to suit each symbol's pools
            entries = dict.fromkeys(pools, entries.pop("")) | entries
        return {
            symbol: _policy(entry, name, pools_for(pools, symbol) if pools else None)
            for symbol, entry in entries.items()
        }
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def load_policy(
    path: StrPath,
    *,
    symbol: str | None = None,
    name: PolicyName | None = None,
    pools: PoolSet | None = None,
) -> Policy:
    """Read a policy that `Policy.save` or the router wrote. It continues exactly where it was.

    Parameters
    ----------
    symbol
        The instrument, where the file holds a policy for each of several.
    name
        The policy that the file must hold. One of your own has to be named here: a file alone
        never causes code to be imported.
    pools
        The pools that it must have learned. `ideal` needs them.
    """
    policies = load_policies(path, name, pools)
    if "" in policies or (symbol is None and len(policies) == 1):
        return policies.get("") or next(iter(policies.values()))
    if symbol is None:
        raise InputError(f"{path}: name a symbol. It has policies for: {', '.join(policies)}")
    if symbol not in policies:
        raise InputError(f"{path}: {unknown('symbol', symbol, policies)}")
    return policies[symbol]


def _policy(entry: Entry, name: PolicyName | None, pools: PoolSet | None) -> Policy:
    if name is None and entry.policy not in _BUILT_IN:
        raise InputError(f"it holds the policy {entry.policy!r}; name that policy to load it")
    label, kind, settings = resolve_policy(name or entry.policy)
    if label != entry.policy:
        raise InputError(f"it holds the policy {entry.policy!r}, not {label!r}")
    if settings and settings != entry.settings:
        raise InputError(f"it was saved with the settings {entry.settings}, not {settings}")
    rules = Rules.of(entry.lot_size, entry.min_quantity)
    if pools is not None:
        _check_pools(entry, rules, pools)
    names = pools.names if pools else entry.pools
    options = entry.max_size, entry.seed, entry.objective, entry.n_trials, entry.settings
    policy = _build(kind, Setup(label, rules, names, *options, public=entry.public), pools)
    policy.__darkpool_restore__(entry)
    return policy


def _check_pools(entry: Entry, rules: Rules, pools: PoolSet) -> None:
    if len(rules.lot) != len(pools.pools) or entry.pools not in (None, pools.names):
        learned = ", ".join(entry.pools) if entry.pools else f"{len(rules.lot)} without names"
        raise InputError(f"it learned the pools {learned}, not {', '.join(pools.names)}")
    if not np.array_equal(rules, pools.rules):
        raise InputError("it learned pools with another lot_size or min_quantity")
