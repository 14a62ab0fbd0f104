"""What every policy does: allocate, observe and save, for any number of independent trials."""

import hashlib
import json
import reprlib
from collections.abc import Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from darkpool_router.allocation import known_objective
from darkpool_router.allocation.fill import proportional
from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.errors import InputError
from darkpool_router.estimators.observations import as_observations, as_shares, rounds_in_log
from darkpool_router.estimators.public import Figures
from darkpool_router.files import StrPath
from darkpool_router.limits import MAX_PERIOD, MAX_SHARES, whole_number
from darkpool_router.outputs import LEARNING, check_target, write_files
from darkpool_router.pools import PoolSet, Rules

FORMAT = 1  # of saved learning: JSON that holds one policy, or one per instrument
# State that a file lacks if it is older than that kind of learning, which then starts afresh.
_ADDED_LATER = ("costs.", "estimator.common.", "estimator.slot", "waiting.")


class Setup(NamedTuple):
    """What `make_policy` was told. Only `ideal` is handed `true_pools`."""

    name: str
    rules: Rules
    pool_names: tuple[str, ...] | None
    max_size: int
    seed: int
    objective: str
    n_trials: int | None
    settings: Mapping[str, Any]
    true_pools: PoolSet | None = None
    public: Figures | None = None


class Request(NamedTuple):
    """One round's arguments, with `volume` and `done` per trial and `allowed` per pool."""

    volume: Ints
    done: Ints
    objective: str
    allowed: Bools
    period: int


class Entry(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    """One policy in a file: how to build it, and what it has learned."""

    policy: str
    settings: dict[str, Any]
    objective: str
    pools: tuple[str, ...] | None
    lot_size: list[int]
    min_quantity: list[int]
    max_size: int
    seed: int
    n_trials: int | None
    rounds: int
    frozen: bool
    frozen_turns: int
    state: dict[str, Any]
    public: list[tuple[float, float]] | None = None


class Policy:
    """Splits a volume across pools and learns from the fills. Build one with `make_policy`.

    A policy of your own overrides `weights`, and `start` and `learn` if it learns. Its arrays have
    a row per trial: the router has one trial, and the simulator hundreds.
    """

    objectives: ClassVar[tuple[str, ...]] = ("fill",)
    has_tails: ClassVar[bool] = False
    saved: ClassVar[tuple[str, ...] | None] = None
    """The names of the array attributes that hold all that was learned, for `save`."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._rules = setup, setup.rules
        self.name, self.objective, self.seed = setup.name, setup.objective, setup.seed
        self.n_trials, self.n_pools = setup.n_trials or 1, len(setup.rules.lot)
        self._shape = (self.n_trials, self.n_pools) if setup.n_trials else (self.n_pools,)
        self.rounds = 0
        self._is_frozen, self._frozen_turns = False, 0
        self._each_trial = np.ones(self.n_trials, dtype=np.int64)
        self._every_pool = np.ones(self.n_pools, dtype=np.bool_)
        self.check_objective(setup.objective)
        self.start(**setup.settings)

    def start(self) -> None:
        """Set up the state before the first round. Keyword arguments are the policy's settings."""

    def weights(self, volume: Ints) -> Floats:
        """Return the pools' relative claims on each trial's volume, as [trial, pool]."""
        raise NotImplementedError(f"policy {self.name!r} must define weights(self, volume)")

    def learn(self, sent: Ints, filled: Ints) -> None:
        """Update the state from one round's children, given as [trial, pool]."""

    def allocate(
        self,
        volume: ArrayLike,
        *,
        done: ArrayLike = 0,
        objective: str | None = None,
        allowed: ArrayLike | None = None,
        period: int | None = None,
    ) -> Ints:
        """Return the shares to send to each pool.

        Parameters
        ----------
        volume
            The parent's leftover. Less may be sent, under `half-life` or the pools' rules.
        done
            The parent's shares that have filled in the dark so far.
        objective
            Replaces the policy's own objective for this round.
        allowed
            A mask: for each pool, whether it may be used, as a boolean or as 0 or 1.
        period
            The period, for `ideal` to follow changes and `adaptive` to know how old a full fill is.
            By default each observed round is one period.
        """
        if objective is not None:
            self.check_objective(objective)
        mask = self._every_pool if allowed is None else self._mask(allowed)
        shares = self._per_trial("volume", volume), self._per_trial("done", done)
        if period is None:
            period = self.rounds
        else:
            if type(period) is not int or not 0 <= period <= MAX_PERIOD:
                period = whole_number("period", period, 0, MAX_PERIOD)
            self._set_period(period)
        sent = self._allocate(Request(*shares, objective or self.objective, mask, period))
        return sent if self._setup.n_trials else sent[0]

    def observe(self, sent: ArrayLike, filled: ArrayLike) -> None:
        """Learn from one round. A pool that was sent nothing is not observed."""
        sent, filled = as_observations(sent, filled)
        if sent.shape != self._shape:
            raise InputError(f"sent and filled need shape {self._shape}, one entry per pool")
        sent, filled = sent.reshape(-1, self.n_pools), filled.reshape(-1, self.n_pools)
        if self._is_frozen:
            self._track_fills(sent, filled)
        else:
            self.learn(sent, filled)
            self.rounds += 1

    def freeze(self) -> None:
        """Turn learning and exploration off for good."""
        self._is_frozen = True

    def tails(self, sizes: ArrayLike) -> Floats:
        """Return the believed chance of at least each of `sizes` shares, as [pool, size]."""
        raise InputError(f"policy {self.name!r} keeps no tails")

    def check_objective(self, objective: str) -> None:
        """Raise `InputError` unless this policy can serve `objective`."""
        if known_objective(objective) not in self.objectives:
            raise InputError(
                f"policy {self.name!r} cannot serve the objective {objective!r}: it keeps no "
                "tails. Use the objective 'fill', or a policy such as 'adaptive'"
            )

    def replay(self, log: Any) -> None:
        """Learn from an order log: a DataFrame with `pool`, `sent` and `filled`, oldest first."""
        for sent, filled in zip(*rounds_in_log(log, self._setup.pool_names), strict=True):
            self.observe(*(np.broadcast_to(x, self._shape).copy() for x in (sent, filled)))

    def save(self, path: StrPath) -> None:
        """Write what was learned as JSON, atomically. `load_policy` reads it back."""
        save_policies({"": self}, path)

    # The two hooks of storage. Their names are neither public nor in a subclass's way.

    def __darkpool_entry__(self) -> Entry:
        """Return what a file keeps of this policy."""
        setup = self._setup
        state = {key: np.asarray(getattr(*slot)).tolist() for key, *slot in self._state_slots()}
        return Entry(
            policy=setup.name,
            settings={key: np.asarray(value).tolist() for key, value in setup.settings.items()},
            objective=self.objective,
            pools=setup.pool_names,
            lot_size=setup.rules.lot.tolist(),
            min_quantity=setup.rules.smallest.tolist(),
            max_size=setup.max_size,
            seed=int(setup.seed),
            n_trials=setup.n_trials,
            rounds=self.rounds,
            frozen=self._is_frozen,
            frozen_turns=self._frozen_turns,
            state=state,
            public=list(setup.public) if setup.public else None,
        )

    def __darkpool_restore__(self, entry: Entry) -> None:
        """Load an entry's state into this policy, which was newly built from that entry."""
        self.rounds = entry.rounds
        self._is_frozen, self._frozen_turns = entry.frozen, entry.frozen_turns
        for key, holder, attribute in self._state_slots():
            if key not in entry.state and key.startswith(_ADDED_LATER):
                continue
            fresh = np.asarray(getattr(holder, attribute))
            array = np.array(entry.state.get(key, []), dtype=fresh.dtype)
            if key not in entry.state or array.shape[:-1] != fresh.shape[:-1]:  # the last may grow
                raise InputError(f"its state {key!r} does not fit the policy {entry.policy!r}")
            setattr(holder, attribute, array)

    def _state_slots(self) -> Iterator[tuple[str, Any, str]]:
        """Yield each saved array's key in the file, its holder and its attribute."""
        if self.saved is None:
            raise InputError(f"policy {self.name!r} cannot be saved: list its arrays in `saved`")
        for prefix, holder in self._holders():
            for attribute in holder.saved:
                yield prefix + attribute.lstrip("_"), holder, attribute

    def _allocate(self, request: Request) -> Ints:
        weights = np.asarray(self.weights(request.volume), dtype=float)
        shape = self.n_trials, self.n_pools
        has_shape = weights.shape in (shape, shape[1:])
        if not (has_shape and 0 <= weights.min() <= weights.max() < 1e300):
            raise InputError(
                f"policy {self.name!r}: weights must be finite, not negative, and of shape {shape}"
            )
        self._frozen_turns += self._is_frozen
        turn = self.rounds + self._frozen_turns
        per_trial = np.broadcast_to(weights, shape).copy()
        return proportional(per_trial, request.volume, request.allowed, self._rules, turn)

    def _track_fills(self, sent: Ints, filled: Ints) -> None:
        """Note what a round predicts of the next one. A frozen policy still does this."""

    def _set_period(self, period: int) -> None:
        """Take the period of the round at hand, where the caller knows it."""

    def _holders(self) -> list[tuple[str, Any]]:
        """Return the objects whose `saved` attributes make up the state, by prefix."""
        return [("", self)]

    def _mask(self, allowed: ArrayLike) -> Bools:
        try:
            mask = np.array(allowed)
        except ValueError:  # rows of different lengths
            mask = np.array(None)
        if mask.dtype.kind != "b":
            if not all(isinstance(x, Real | np.bool_) and x in (0, 1) for x in mask.flat):
                raise InputError(
                    "allowed must be a mask, with True or False (or 1 or 0) for each pool in "
                    f"order, not {reprlib.repr(allowed)}"
                )
            mask = mask.astype(np.bool_)
        if mask.shape != (self.n_pools,):
            raise InputError(f"allowed needs one entry for each of {self.n_pools} pools")
        return mask

    def _per_trial(self, name: str, shares: ArrayLike) -> Ints:
        if type(shares) is int and self.n_trials == 1 and 0 <= shares <= MAX_SHARES:
            return np.array([shares], dtype=np.int64)  # the router's case, in every round
        if isinstance(shares, int):
            return self._each_trial * whole_number(name, shares, 0, MAX_SHARES)
        array = as_shares(name, shares)
        if array.shape not in ((), (self.n_trials,)):
            raise InputError(f"{name} must be one number, or one for each trial")
        return self._each_trial * array


def save_policies(policies: Mapping[str, Policy], path: StrPath) -> None:
    """Write a policy per symbol, atomically. The symbol "" stands for any instrument."""
    plain = {key: msgspec.to_builtins(each.__darkpool_entry__()) for key, each in policies.items()}
    file = {"format": FORMAT, "checksum": _checksum(plain), "policies": plain}
    check_target(path, LEARNING)
    write_files({Path(path): json.dumps(file, separators=(",", ":")) + "\n"})


def parse_entries(text: str) -> dict[str, Entry]:
    """Return a file's entries by symbol, unless it is damaged or of another format."""
    try:
        file = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"truncated, or not JSON: {error}") from None
    if not isinstance(file, dict) or not isinstance(file.get("format"), int):
        raise InputError("not a saved policy: it has no format number")
    if file["format"] != FORMAT:
        age = "newer" if file["format"] > FORMAT else "unknown"
        raise InputError(f"{age} format {file['format']}: this release reads format {FORMAT}")
    if file.get("checksum") != _checksum(file.get("policies")):
        raise InputError("damaged or edited: its contents do not match its checksum")
    try:
        return msgspec.convert(file["policies"], dict[str, Entry])
    except msgspec.ValidationError as error:
        raise InputError(f"not a saved policy: {error}") from None


def _checksum(entries: object) -> str:
    return hashlib.sha256(json.dumps(entries, sort_keys=True).encode()).hexdigest()
