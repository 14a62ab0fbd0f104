"""Tail probabilities as step functions, and the size bins on which the learners keep them."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from darkpool_router.arrays import Floats, Ints
from darkpool_router.compiled import kernel, lean_kernel
from darkpool_router.pools import Rules
from darkpool_router.pools.models import Model

ENDLESS = 2**53  # the right edge of every tail's last step
RuleKinds = tuple[tuple[int, int], ...]


class Tails(NamedTuple):
    """One tail per trial and pool, in rows that many of them may share.

    With `e = edges[edge_row[trial, pool]]` and `v = values[value_row[trial, pool]]`, the chance
    of at least s shares is `scale[trial, pool] * v[j]` for `e[j - 1] < s <= e[j]`. Values never
    rise, and every edge but the last is a size that the pool accepts.
    """

    edges: Ints
    values: Floats
    edge_row: Ints
    value_row: Ints
    scale: Floats

    @classmethod
    def shared(cls, steps: Sequence[tuple[Ints, Floats]], n_trials: int) -> Self:
        """Give all trials the same (edges, values) per pool, and a tail of 0 past them."""
        shape = len(steps), max(len(edges) for edges, _ in steps) + 1
        all_edges, all_values = np.full(shape, ENDLESS), np.zeros(shape)
        for pool, (edges, values) in enumerate(steps):
            all_edges[pool, : len(edges)] = edges
            all_values[pool, : len(edges)] = values
        rows = np.tile(np.arange(len(steps)), (n_trials, 1))
        return cls(all_edges, all_values, rows, rows, np.ones(rows.shape))

    def at(self, sizes: Ints) -> Floats:
        """Return the tails at `sizes`, which are [trial, pool, any number]."""
        return _tails_at(self, np.ascontiguousarray(sizes))


@lean_kernel
def first_at_least(edges: Ints, row: int, size: int) -> int:
    """Return the index of the first edge in a row that is not below `size`."""
    low, high = 0, edges.shape[1] - 1
    while low < high:
        middle = (low + high) // 2
        if edges[row, middle] < size:
            low = middle + 1
        else:
            high = middle
    return low


@lean_kernel
def tail_at(tails: Tails, trial: int, pool: int, size: int) -> float:
    """Return the chance of at least `size` shares."""
    if size <= 0:
        return 1.0
    step = first_at_least(tails.edges, tails.edge_row[trial, pool], size)
    return float(tails.scale[trial, pool] * tails.values[tails.value_row[trial, pool], step])


@kernel
def _tails_at(tails: Tails, sizes: Ints) -> Floats:
    chances = np.empty(sizes.shape)
    for trial in range(sizes.shape[0]):
        for pool in range(sizes.shape[1]):
            for index in range(sizes.shape[2]):
                chances[trial, pool, index] = tail_at(tails, trial, pool, sizes[trial, pool, index])
    return chances


def rule_kinds(rules: Rules) -> tuple[RuleKinds, Ints]:
    """Return the distinct (lot, smallest) among the pools, and each pool's place among them."""
    pairs = list(zip(rules.lot.tolist(), rules.smallest.tolist(), strict=True))
    kinds = tuple(sorted(set(pairs)))
    return kinds, np.array([kinds.index(pair) for pair in pairs])


class Bins(NamedTuple):
    """One row per kind of rules. Bin j holds the sizes from `edges[j]` to below `edges[j + 1]`.

    Every edge is a legal size, so a fill that was rounded down to a lot still lies in the bin of
    the hidden size, and the learners stay unbiased under the rules. A child counts as if it had
    sent only the edge below it, which loses a little information and adds no bias. Sizes are
    conditional on reaching the pool's smallest fill.
    """

    edges: Ints
    slope: Floats  # how far the mean tail over a step lies from its right end towards its left

    @classmethod
    def near(cls, sizes: Ints, kinds: RuleKinds) -> Self:
        """Return bins whose edges are `sizes`, each raised to a legal size."""
        edges = np.full((len(kinds), len(sizes) + 1), ENDLESS)
        slope = np.zeros(edges.shape)
        for row, (lot, smallest) in enumerate(kinds):
            legal = np.unique(Rules.of([lot], [smallest]).round_up(sizes))
            edges[row, : len(legal)] = legal
            slope[row, 1 : len(legal)] = (1 - lot / np.diff(legal)) / 2
        return cls(edges, slope)

    def size_tails(self, model: Model) -> Floats:
        """Return a model's chance of reaching each edge, given that it reaches the first."""
        tails = np.zeros(self.edges.shape)
        tails[:, 0] = 1
        for row, edges in enumerate(self.edges):
            if edges[0] <= model.largest:
                tails[row] = np.exp(model.log_size_tail(edges, floor=edges[0]))
        return np.minimum.accumulate(tails, axis=1)


@lean_kernel
def locate(edges: Ints, row: int, sent: int, filled: int) -> tuple[int, bool]:
    """Return the bin of a fill (-1 for none), and whether the pool stopped inside that bin."""
    index = first_at_least(edges, row, filled + 1) - 1
    return index, bool(sent >= edges[row, index + 1])
