"""The Kaplan-Meier estimator (paper, section 4.1), for a whole history or round by round.

A child that fills less than it sent *stops* at its fill: a direct observation. One that fills
in full is *censored*: it says "at least this many", and nothing about a stop at that size.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from darkpool_router.arrays import Bools, Floats, Ints
from darkpool_router.compiled import kernel, lean_kernel
from darkpool_router.errors import InputError
from darkpool_router.estimators.observations import as_observations
from darkpool_router.estimators.tails import ENDLESS, Tails, first_at_least, tail_at
from darkpool_router.pools import Rules


def kaplan_meier(sent: ArrayLike, filled: ArrayLike) -> Floats:
    """Estimate one pool's tail from its children (Equation 1).

    Returns
    -------
    Array of T(s), the chance of at least s shares, for s = 0 .. max(sent).

    Examples
    --------
    >>> kaplan_meier(sent=[3, 3, 3, 2], filled=[0, 1, 3, 2]).tolist()
    [1.0, 0.75, 0.5, 0.5]
    """
    sent, filled = as_observations(sent, filled)
    if sent.ndim != 1:
        raise InputError("kaplan_meier takes one pool's history: one number per child")
    edges, values = product_limit(filled, filled < sent, np.ones_like(filled))
    return np.repeat(values, np.diff(np.minimum(edges, sent.max(initial=0)), prepend=-1))


def product_limit(sizes: Ints, stopped: Bools, counts: Ints) -> tuple[Ints, Floats]:
    """Return the estimate as steps: T(s) is `values[j]` for `edges[j - 1] < s <= edges[j]`.

    There were `counts` fills of each of `sizes`, which `stopped` or not.
    """
    edges, index = np.unique(np.append(sizes, ENDLESS), return_inverse=True)
    stops, censored = np.zeros((2, len(edges)), dtype=np.int64)
    np.add.at(stops, index[:-1], counts * stopped)
    np.add.at(censored, index[:-1], counts * ~stopped)
    values = np.empty(len(edges))
    _product_limit(stops, censored, int(counts.sum()), values)
    return edges, values


def error_bound(sent: ArrayLike, filled: ArrayLike, delta: float) -> Floats:
    """Return Theorem 2's bound on the error of `kaplan_meier` at s = 0 .. max(sent).

    With probability at least 1 - `delta` it holds at every s at once.
    """
    sent, filled = as_observations(sent, filled)
    if not 0 < delta < 1:
        raise InputError(f"delta must lie between 0 and 1, not {delta!r}")
    volume = int(sent.max(initial=0))
    reached = np.sort(np.minimum(filled + 1, sent))  # at risk at s - 1 for every s up to this
    sizes = np.arange(1, volume + 1)
    at_risk = len(reached) - np.searchsorted(reached, sizes)
    with np.errstate(divide="ignore"):
        return np.append(0.0, sizes * np.sqrt(2 * math.log(2 * max(volume, 1) / delta) / at_risk))


class RunningKaplanMeier:
    """The estimate of every trial and pool, kept as counts at the sizes seen so far."""

    saved = ("tries", "hits", "edges", "stops", "censored")

    def __init__(self, n_trials: int, n_pools: int) -> None:
        self.tries = np.zeros((n_trials, n_pools), dtype=np.int64)
        self.hits = np.zeros_like(self.tries)
        self.edges = np.full((self.tries.size, 8), ENDLESS)
        self.stops, self.censored = np.zeros_like(self.edges), np.zeros_like(self.edges)
        self._rows = np.arange(self.tries.size).reshape(self.tries.shape)
        self._values = np.empty((0, 0))
        self._stale = np.ones(self.tries.size, dtype=np.bool_)

    def update(self, sent: Ints, filled: Ints) -> None:
        """Count one round's children."""
        if (self.edges[:, -3] != ENDLESS).any():  # room for this size, a cut-off and the last edge
            more = ((0, 0), (0, self.edges.shape[1] // 2))
            self.edges = np.pad(self.edges, more, constant_values=ENDLESS)
            self.stops, self.censored = np.pad(self.stops, more), np.pad(self.censored, more)
        self.tries += sent > 0
        self.hits += filled > 0
        self._stale |= filled.ravel() > 0
        _count(sent.ravel(), filled.ravel(), self.edges, self.stops, self.censored)

    def tails(self) -> Tails:
        """Return the estimates. A pool that was never tried has a tail of 1."""
        if self._values.shape != self.edges.shape:
            self._values = np.empty(self.edges.shape)
            self._stale[:] = True
        stale = np.flatnonzero(self._stale)
        _refresh(stale, self.hits.ravel(), self.stops, self.censored, self._values)
        self._stale[:] = False
        scale = np.where(self.tries > 0, self.hits / np.maximum(self.tries, 1), 1.0)
        return Tails(self.edges, self._values, self._rows, self._rows, scale)


@lean_kernel
def _product_limit(stops: Ints, censored: Ints, at_risk: int, values: Floats) -> None:
    tail = 1.0
    for step in range(len(values)):
        values[step] = tail
        at_risk -= censored[step]
        if stops[step]:
            tail *= 1 - stops[step] / at_risk
            at_risk -= stops[step]


@lean_kernel
def _refresh(rows: Ints, hits: Ints, stops: Ints, censored: Ints, values: Floats) -> None:
    for row in rows:
        _product_limit(stops[row], censored[row], hits[row], values[row])


@lean_kernel
def _count(sent: Ints, filled: Ints, edges: Ints, stops: Ints, censored: Ints) -> None:
    for row in range(len(sent)):
        if filled[row] == 0:
            continue
        step = first_at_least(edges, row, filled[row])
        if edges[row, step] != filled[row]:
            for later in range(first_at_least(edges, row, ENDLESS), step, -1):
                edges[row, later] = edges[row, later - 1]
                stops[row, later] = stops[row, later - 1]
                censored[row, later] = censored[row, later - 1]
            edges[row, step], stops[row, step], censored[row, step] = filled[row], 0, 0
        if filled[row] < sent[row]:
            stops[row, step] += 1
        else:
            censored[row, step] += 1


def cut_offs(estimate: RunningKaplanMeier, needed: Floats) -> Ints:
    """Return the largest s with `needed * s**2` children at risk at s - 1, per trial and pool."""
    counts = estimate.tries, estimate.hits, estimate.edges, estimate.stops, estimate.censored
    return _cut_offs(needed, *counts)


def optimistic_tails(tails: Tails, cut_off: Ints, rules: Rules, bold: bool) -> Tails:
    """Hold each tail level from its cut-off to the next legal size, or for ever if `bold`.

    This is the optimistic modification of Kaplan-Meier (paper, Algorithm 3 and footnote 3).
    """
    until = np.full_like(cut_off, ENDLESS) if bold else rules.round_up(cut_off + 1)
    edges, values = _hold_level(tails, rules.round_down(cut_off), until)
    return tails._replace(edges=edges, values=values, scale=np.ones_like(tails.scale))


@kernel
def _cut_offs(
    needed: Floats, tries: Ints, hits: Ints, edges: Ints, stops: Ints, censored: Ints
) -> Ints:
    cut_off = np.zeros_like(tries)
    for trial in range(tries.shape[0]):
        for pool in range(tries.shape[1]):
            if tries[trial, pool] < needed[trial]:
                continue
            row, at_risk, best = trial * tries.shape[1] + pool, hits[trial, pool], 1
            for step in range(edges.shape[1]):
                size = edges[row, step]
                supported = int(min(math.sqrt(at_risk / needed[trial]), ENDLESS))
                best = max(best, min(supported, size))
                at_risk -= censored[row, step]
                if at_risk < needed[trial] * float(size + 1) ** 2:
                    break
                best = size + 1
                at_risk -= stops[row, step]
            cut_off[trial, pool] = best
    return cut_off


@kernel
def _hold_level(tails: Tails, cut_off: Ints, until: Ints) -> tuple[Ints, Floats]:
    edges, values = np.full_like(tails.edges, ENDLESS), np.zeros_like(tails.values)
    for trial in range(cut_off.shape[0]):
        for pool in range(cut_off.shape[1]):
            row, written = tails.edge_row[trial, pool], 0
            level, is_held = tail_at(tails, trial, pool, cut_off[trial, pool]), False
            for step in range(first_at_least(tails.edges, row, ENDLESS) + 1):
                edge = tails.edges[row, step]
                if edge >= cut_off[trial, pool] and not is_held:
                    edges[row, written], values[row, written] = until[trial, pool], level
                    written, is_held = written + 1, True
                if edge < cut_off[trial, pool] or edge > until[trial, pool]:
                    edges[row, written] = edge
                    values[row, written] = tails.scale[trial, pool] * tails.values[row, step]
                    written += 1
    return edges, values
