"""The result's measures, on runs small enough to work out by hand."""

import math

import pytest
from scipy import stats

from tests.nautilus.harness import SELL, Script, place, quote, run


def test_censored_parents_stay_in_the_half_life():
    orders = [(1, place(2000)), (2.5, Script.cancel), (10, place(200)), (20, place(1000))]
    result = run(orders).result
    summary = result.summary.iloc[0]
    # Past half in rounds 1 and 3, and one censored after 2: 1 + 2/3 + 2/3.
    assert summary.half_life_rounds_mean == pytest.approx(7 / 3)
    assert summary.half_life_secs_mean == pytest.approx(4 / 3)
    assert (summary.parents, summary.censored) == (3, 1)
    assert summary.dark_fill_rate == 1600 / 3200
    assert summary.completion == 600 / 3200
    assert summary.full_fill == pytest.approx(1 / 3)
    assert list(result.by_pool["filled"]) == [800, 800]


def test_a_restricted_mean_is_shown_as_a_lower_bound():
    text = str(run([(1, place(200)), (10, place(9000))], horizon_secs=5).result)
    assert "Mean half-life   at least 2.5 s" in text
    assert "≥ 3.00" in text  # rounds


def test_a_half_life_whose_scatter_is_all_censored_has_no_error():
    orders = [(10 * n, place(size)) for n, size in enumerate([700, 700, 9000, 9000, 9000])]
    summary = run(orders, horizon_secs=2).result.summary.iloc[0]
    assert (summary.half_life_rounds_restricted_mean, summary.blocks) == (2, 5)
    assert math.isnan(summary.half_life_rounds_se)


def test_costs_are_weighted_by_value_and_a_rising_price_helps_a_seller():
    data = [quote(0), quote(1.5, 10.10, 10.12), quote(10), quote(11.5, 10.10, 10.12), quote(30)]
    test = run([(1, place(400)), (11, place(800, SELL))], data=data)
    assert list(test.parents["cost_bps"]) == pytest.approx([0.05 / 10.01e-4, -0.075 / 10.01e-4])
    assert test.result.summary["cost_bps"][0] == pytest.approx((20 - 60) / 12_012 * 1e4)


def test_with_equal_parents_a_ratios_standard_error_is_the_usual_one():
    horizons = ["1", "2", "4", "3", "1"]
    orders = [
        (10 * n, place(1000, exec_algorithm_params={"horizon_secs": horizon}))
        for n, horizon in enumerate(horizons)
    ]
    summary = run(orders).result.summary.iloc[0]
    assert summary.dark_fill_rate_se == pytest.approx(stats.sem([0.2, 0.4, 0.8, 0.6, 0.2]))


def test_unfilled_shares_are_charged_as_a_sweep_when_the_parent_ended():
    data = [quote(0), quote(2.5, 10.10, 10.12), quote(30)]
    test = run([(1, place(1000))], data=data, horizon_secs=2, on_timeout="cancel")
    # 400 fill at the arrival midpoint, 100 are shown at the ask, and 500 go a tick beyond it.
    assert test.parents["cost_bps"][0] == 0
    assert test.parents["shortfall_bps"][0] == pytest.approx((11 + 60) / 10_010 * 1e4)


def test_a_missing_ask_does_not_let_unfilled_shares_go_free():
    data = [quote(0), quote(2.5, 10.10, None), quote(30)]
    test = run([(1, place(1000))], data=data, horizon_secs=2, on_timeout="cancel")
    assert test.parents["shortfall_bps"][0] == pytest.approx(600 * 0.12 / 10_010 * 1e4)
