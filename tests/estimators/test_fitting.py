import msgspec
import numpy as np
import pytest
from scipy import optimize, stats

from darkpool_router.estimators.fitting import (
    EXPONENTS,
    RunningPowerLaw,
    Sample,
    fit_model,
    intervals,
    losses,
    winner,
)
from darkpool_router.pools import Rules
from darkpool_router.pools.models import Exponential, Poisson, PowerLaw, Uniform, model_name
from tests.helpers import atoms, hidden_sizes, pools_of

NO_RULES = Rules.none(1).pool(0)
SIZES = np.arange(1, 2001)
POWER_LAW = PowerLaw(zero_bin=0.7, exponent=0.8, max_size=2000)
POISSON, EXPONENTIAL = Poisson(zero_bin=0.7, mean=300), Exponential(zero_bin=0.7, rate=0.004)
UNIFORM = Uniform(zero_bin=0.7, max_size=900)


def log(model, count, seed=0, rules=NO_RULES, sizes=(100, 300, 600)):
    sent = np.random.default_rng(seed).choice(sizes, count)
    return sent, rules.match(sent, hidden_sizes(pools_of(model), count, seed=seed).ravel())


def scipy_fit(sent, filled, log_weights, start):
    """Maximise the likelihood, written out size by size, over both parameters at once."""

    def loss(point):
        weights = np.exp(log_weights(point[1]))
        chances = np.r_[point[0], (1 - point[0]) * weights / weights.sum()]
        tails = chances[::-1].cumsum()[::-1]
        return -np.log(np.where(filled < sent, chances[filled], tails[filled])).sum()

    return optimize.minimize(loss, [0.7, start], method="Nelder-Mead", tol=1e-9).x


@pytest.mark.parametrize(
    ("truth", "parameter", "log_weights"),
    [
        (POWER_LAW, "exponent", lambda exponent: -exponent * np.log(SIZES)),
        (POISSON, "mean", lambda mean: stats.poisson.logpmf(SIZES, mean)),
        (EXPONENTIAL, "rate", lambda rate: -rate * SIZES),
    ],
)
def test_fits_against_scipy(truth, parameter, log_weights):
    sent, filled = log(truth, 1500)
    model = fit_model(model_name(truth), Sample.of(sent, filled, NO_RULES), max_size=2000)
    expected = scipy_fit(sent, filled, log_weights, getattr(truth, parameter))
    assert [model.zero_bin, getattr(model, parameter)] == pytest.approx(expected, rel=1e-5)


def test_the_running_fit_against_scipy():
    sent, filled = log(POWER_LAW, 4000)
    fit = RunningPowerLaw(1, Rules.none(1), 2000)
    for pair in zip(sent, filled, strict=True):
        fit.update(*np.reshape(pair, (2, 1, 1)))
    zero_bin, exponent = scipy_fit(sent, filled, lambda e: -e * np.log(SIZES), 0.8)
    assert 1 - fit.tails().scale[0, 0] == pytest.approx(zero_bin, abs=0.001)
    assert EXPONENTS[fit.best[0, 0]] == pytest.approx(exponent, abs=0.015)  # half a grid step


@pytest.mark.parametrize("truth", [POWER_LAW, POISSON, EXPONENTIAL, UNIFORM])
@pytest.mark.parametrize("rules", [NO_RULES, Rules.of([20], [60]).pool(0)])
def test_parameters_are_recovered_from_orders_smaller_than_the_pool(truth, rules):
    sample = Sample.of(*log(truth, 200_000, rules=rules), rules)
    fitted = msgspec.structs.asdict(fit_model(model_name(truth), sample))
    for key, value in msgspec.structs.asdict(truth).items():
        assert value is None or fitted[key] == pytest.approx(value, rel=0.06), key


def coverage(name, logs, key):
    """Return how often the interval for each of `key` holds the power law's true value."""
    found = [intervals(name, Sample.of(*log(POWER_LAW, 800, s), NO_RULES)) for s in range(logs)]
    low, high = np.array([[each[k] for k in key] for each in found], dtype=float).T
    truth = np.array([[getattr(POWER_LAW, k)] for k in key])
    return ((low <= truth) & ~(high < truth)).mean(axis=1)


def test_intervals_cover_95_percent_of_the_time():
    # The bounds are three standard errors from 0.95.
    assert coverage("empirical", 2000, ["zero_bin"]) == pytest.approx(0.95, abs=0.015)
    shape = coverage("power-law", 100, ["exponent", "max_size"])
    assert shape.min() >= 0.88
    assert shape.mean() < 0.99


def test_the_zero_bins_interval_against_scipy():
    sample = Sample.of(*log(POWER_LAW, 60), NO_RULES)
    expected = stats.binomtest(sample.misses, 60).proportion_ci(method="wilson")
    assert intervals("empirical", sample)["zero_bin"] == pytest.approx(tuple(expected))


@pytest.mark.parametrize("truth", [POWER_LAW, POISSON, EXPONENTIAL, UNIFORM, atoms(0.7, 50, 200)])
@pytest.mark.parametrize("seed", range(2))
def test_the_true_model_wins_table_1(truth, seed):
    by_model = losses(*log(truth, 4000, seed), np.arange(4000) % 2 == 1, NO_RULES, None)
    assert winner(by_model) == model_name(truth)
    assert min(by_model, key=lambda name: by_model[name].train) == "empirical"
