import numpy as np
import pytest
from scipy import stats

import darkpool_router as dr
from darkpool_router.estimators.product_limit import RunningKaplanMeier, cut_offs, optimistic_tails
from darkpool_router.pools import Rules


def history(seed, count=80, volume=12):
    random = np.random.default_rng(seed)
    sent = random.integers(1, volume + 1, count)
    return sent, np.minimum(
        sent, random.integers(0, volume + 3, count) * (random.random(count) > 0.3)
    )


def running(sent, filled):
    estimate = RunningKaplanMeier(1, 1)
    for pair in zip(sent, filled, strict=True):
        estimate.update(*np.reshape(pair, (2, 1, 1)))
    return estimate


@pytest.mark.parametrize("seed", range(20))
def test_against_scipy(seed):
    sent, filled = history(seed)
    # A full fill of v says "at least v", which for SciPy is "more than v - 1".
    data = stats.CensoredData(uncensored=filled[filled < sent], right=filled[filled == sent] - 1)
    sizes = np.arange(sent.max() + 1)
    expected = stats.ecdf(data).sf.evaluate(sizes - 0.5)
    assert dr.kaplan_meier(sent, filled) == pytest.approx(expected)
    assert running(sent, filled).tails().at(sizes[None, None])[0, 0] == pytest.approx(expected)


def test_against_r_on_the_aml_data():
    """The maintained group of `survival::aml`, and the curve that `survfit` prints for it."""
    died, outlived = np.array([9, 13, 18, 23, 31, 34, 48]), np.array([13, 28, 45, 161])
    tail = dr.kaplan_meier(np.r_[died + 1, outlived + 1], np.r_[died, outlived + 1])
    assert tail[died + 1].round(3).tolist() == [0.909, 0.818, 0.716, 0.614, 0.491, 0.368, 0.184]


@pytest.mark.parametrize(
    ("sent", "filled"), [([1], [2]), ([1], [-1]), ([1.5], [1]), ([1, 2], [1]), (["a"], [0])]
)
def test_bad_histories_are_refused(sent, filled):
    with pytest.raises(dr.InputError):
        dr.kaplan_meier(sent, filled)


def test_theorem_2_holds_when_children_depend_on_the_past():
    random, truth, delta, held = np.random.default_rng(0), np.array([1, 0.7, 0.4, 0.2]), 0.2, []
    for _ in range(200):
        hidden = random.choice(4, 3000, p=-np.diff(truth, append=0))
        sent = np.where(np.roll(hidden, 1) > 0, 3, 1)  # more after a fill
        filled = np.minimum(sent, hidden)
        bound = dr.error_bound(sent, filled, delta)
        held.append((abs(dr.kaplan_meier(sent, filled) - truth) <= bound).all())
    assert np.mean(held) >= 1 - delta
    at_risk = [((filled >= s) & (sent > s)).sum() for s in range(3)]
    assert bound[1:] == pytest.approx([1, 2, 3] * np.sqrt(2 * np.log(6 / delta) / at_risk))
    assert bound.max() < 1


@pytest.mark.parametrize("bold", [False, True])
@pytest.mark.parametrize("needed", [0.01, 0.1, 0.5, 2, 9, 70, 1000])
@pytest.mark.parametrize("seed", range(4))
def test_algorithm_3_against_its_plain_statement(seed, needed, bold):
    sent, filled = history(seed)
    at_risk = [((filled >= s) & (sent > s)).sum() for s in range(13)]
    cut_off = max(s for s in range(13) if s == 0 or at_risk[s - 1] >= needed * s**2)
    expected = dr.kaplan_meier(sent, filled)
    expected[cut_off + 1 : None if bold else cut_off + 2] = expected[cut_off]
    estimate = running(sent, filled)
    found = cut_offs(estimate, np.array([float(needed)]))
    tails = optimistic_tails(estimate.tails(), found, Rules.none(1), bold)
    assert found == cut_off
    assert tails.at(np.arange(13)[None, None])[0, 0] == pytest.approx(expected)
