"""Check a pool's model: whether the data reject the power law, and how it predicts a holdout."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from darkpool_router.estimators.fitting import Loss, Sample, fit_model, winner
from darkpool_router.fitting.compound import Draws
from darkpool_router.pools import Rules
from darkpool_router.pools.models import Model

_LEVEL = 0.05
_CLEAR_WIN = 10.0  # in total test log-likelihood
_BANDS, _FILLS_A_BAND = 12, 4
_SEEN = 0.1  # of a model's draws must reach the minimum, or it rests on sizes that nobody saw
_PARAMETERS = 2  # a shape and a largest size
SEEN = 0.7  # of the log's orders
_FAR = 3.5  # standard errors


def best(sample: Sample, by_model: dict[str, Loss]) -> str | None:
    """Return the model that predicts best. Without a partial fill, no shape can be told."""
    return winner(by_model) if by_model and sample.stopped.any() else None


def choose(
    draws: Draws, sample: Sample, rules: Rules, by_model: dict[str, Loss], max_size: int | None
) -> tuple[str, Model]:
    """Return the first that the data do not reject: the power law, the winner, or `empirical`."""
    shapes = ["power-law", best(sample, by_model)] if sample.stopped.any() else []
    for name in dict.fromkeys(name for name in shapes if name and name != "empirical"):
        model = fit_model(name, sample, max_size)
        is_seen = model.tail(sample.smallest) >= _SEEN * model.tail(1)
        if is_seen and not is_rejected(name, model, draws, rules, by_model):
            return name, model
    return "empirical", fit_model("empirical", sample, max_size)


def is_rejected(
    name: str, model: Model, draws: Draws, rules: Rules, by_model: dict[str, Loss]
) -> bool:
    """Say whether another model predicts far better, or the fills miss its bands of sizes."""
    if name == "empirical":
        return False
    if by_model and by_model[name].test > by_model[winner(by_model)].test + _CLEAR_WIN:
        return True
    return _fits_bands(model, draws, rules) < _LEVEL


def _fits_bands(model: Model, draws: Draws, rules: Rules) -> float:
    """Return the p-value of a likelihood-ratio test on the chance of passing each band of sizes."""
    sent, filled = draws.sent[draws.filled > 0], draws.filled[draws.filled > 0]
    partial = filled[filled < sent]
    if not len(partial):
        return 1.0
    count = int(np.clip(len(partial) // _FILLS_A_BAND, 1, _BANDS))
    # A band ends at a common size and another just past it, so that lumps show.
    cuts = np.quantile(partial, np.arange(1, count + 1) / count, method="lower")
    sizes, repeats = np.unique(partial, return_counts=True)
    lumps = sizes[repeats >= max(2, len(partial) / _BANDS)]
    ends = np.concatenate([[1], cuts + 1, lumps, lumps + 1, [sent.max()]])
    edges = np.unique(rules.round_up(ends))
    at_risk = ((filled[:, None] >= edges[:-1]) & (sent[:, None] >= edges[1:])).sum(axis=0)
    passed = (filled[:, None] >= edges[1:]).sum(axis=0)
    tails = np.maximum(model.tail(np.append(edges, 0))[:-1], 1e-300)
    expected = at_risk * np.clip(tails[1:] / tails[:-1], 1e-12, 1 - 1e-12)
    deviance = special.rel_entr(passed, expected)
    deviance += special.rel_entr(at_risk - passed, at_risk - expected)
    # The misses count too, since under a minimum a model may not reach the rate of fills.
    tries, hits = draws.counts.sum(), len(filled)
    due = tries * np.clip(tails[0], 1e-12, 1 - 1e-12)
    total = deviance.sum() + special.rel_entr([hits, tries - hits], [due, tries - due]).sum()
    return float(stats.chi2.sf(2 * total, max(np.count_nonzero(at_risk) - _PARAMETERS, 1)))


class Check(NamedTuple):
    """The later periods with a fill, and their shares, against a fit to the earlier ones.

    An error is that of the difference, and holds the chance in both parts of the log.
    """

    periods: int
    fills: int
    fills_predicted: float
    fills_se: float
    shares: int
    shares_predicted: float
    shares_se: float

    @property
    def fails(self) -> bool:
        """Whether chance cannot explain a difference."""
        return (
            abs(self.fills - self.fills_predicted) > _FAR * self.fills_se
            or abs(self.shares - self.shares_predicted) > _FAR * self.shares_se
        )


def check(model: Model, early: Draws, late: Draws, rules: Rules) -> Check:
    """Hold the `late` orders against the `model` of the `early` ones."""
    sent, filled, counts, _ = late
    sizes = np.unique(rules.round_down(np.append(0, model.knots())))
    chances = -np.diff(model.tail(sizes), append=0)
    below = sizes.searchsorted(sent)  # the sizes that an order does not censor
    full = model.tail(sent)

    def predicted(power: int) -> float:
        partial = np.append(0, np.cumsum(chances * sizes.astype(float) ** power))[below]
        return float(counts @ (partial + full * sent.astype(float) ** power))

    n_late = int(counts.sum())
    widening = 1 + n_late / early.counts.sum()
    fills, due = int(counts @ (filled > 0)), n_late * float(model.tail(rules.smallest))
    rate = (max(fills, due) + 0.5) / (n_late + 1)
    squares = max(predicted(2), float(counts @ filled.astype(float) ** 2))
    overdispersion = max(early.overdispersion, late.overdispersion)
    fills_se = math.sqrt(n_late * rate * (1 - rate) * widening * overdispersion)
    shares_se = math.sqrt(max(squares - predicted(1) ** 2 / n_late, 1) * widening)
    return Check(n_late, fills, due, fills_se, int(counts @ filled), predicted(1), shares_se)
