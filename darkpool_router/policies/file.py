"""Saved learning, format 1: JSON that holds one policy, or one per instrument."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from darkpool_router.errors import InputError
from darkpool_router.files import StrPath
from darkpool_router.outputs import LEARNING, check_target, write_files

FORMAT = 1
# State that a file lacks if it is older than that kind of learning, which then starts afresh.
ADDED_LATER = ("costs.", "estimator.common.", "estimator.slot", "waiting.")


class Entry(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    """One policy: how to build it, and what it has learned."""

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


def write_entries(entries: Mapping[str, Entry], path: StrPath) -> None:
    """Write an entry per symbol, atomically."""
    plain = {symbol: msgspec.to_builtins(entry) for symbol, entry in entries.items()}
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
