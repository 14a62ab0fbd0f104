"""Blocks of time, paired differences, and how often their intervals hold the truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from backtests.coverage_of_intervals import Case, coverage
from darkpool_router.analytics.measures import blocks_of
from darkpool_router.analytics.statistics import ratio_over_blocks
from darkpool_router.jobs.market import generate_quotes
from darkpool_router.reports.text import estimate
from tests.jobs.test_equal_orders import study


def sizes_of_blocks(starts, life):
    parents = pd.DataFrame({"start": pd.to_datetime(list(starts), unit="s", utc=True)})
    parents = parents.assign(parent=parents.index + 1, worked_secs=life, last_round_secs=life)
    return blocks_of(parents).labels.value_counts().sort_index().tolist()


@pytest.mark.parametrize(
    ("starts", "life", "expected"),
    [
        (range(0, 1000, 10), 10, [10] * 10),
        (range(0, 60, 10), 10, [1] * 6),
        (range(300), 10, [50] * 6),
        (range(310), 10, [50] * 5 + [60]),
        (range(100), 30, [100]),
        ([hour * 3600 + n for hour in range(3) for n in range(20)], 30, [20] * 3),
        ([0] * 20, 0, [20]),
    ],
)
def test_a_block_ends_when_no_parent_works_or_after_five_lives(starts, life, expected):
    assert sizes_of_blocks(starts, life) == expected


def test_a_paired_difference_against_scipy():
    result = study(generate_quotes(2, secs=900), 10, 4000, policies=["adaptive", "uniform"])
    one, other = (
        own["half_life_rounds"].astype(float) for _, own in result.parents.groupby("policy")
    )
    expected = stats.ttest_rel(one, other)
    row = result.differences.set_index("measure").loc["half_life_rounds"]
    assert (row.policy, row.against, row.blocks) == ("adaptive", "uniform", 10)
    assert (row.low, row.high) == pytest.approx(tuple(expected.confidence_interval()))
    assert ("is more than noise" in row.verdict) == (expected.pvalue < 0.05)


def test_with_overlap_the_error_is_that_of_the_blocks_means():
    result = study(generate_quotes(3, secs=306), 150, policies=["uniform"], horizon=5)
    rates, row = result.parents["dark_filled"] / 8000, result.summary.iloc[0]
    means = rates.to_numpy().reshape(10, 15).mean(axis=1)
    assert stats.sem(means) > stats.sem(rates)
    expected = stats.t.interval(0.95, 9, means.mean(), stats.sem(means))
    assert (row.dark_fill_rate_low, row.dark_fill_rate_high) == pytest.approx(expected)


def test_parents_that_all_overlap_get_no_error_and_the_reason():
    result = study(generate_quotes(0, secs=80), 30, policies=["adaptive", "uniform"])
    assert result.summary.filter(regex="_(se|low|high)$").isna().all(axis=None)
    assert result.differences["se"].isna().all()
    text = " ".join(str(result).split())
    assert "it takes 5 independent blocks of time, and these parents make 1" in text
    assert "more than noise" not in text


@pytest.mark.parametrize(
    "case", [Case(10, 1000, 15, 170), Case(70, 600, 3, 100)], ids=["apart", "overlap"]
)
def test_intervals_hold_the_truth_in_a_quick_study(case):
    found = coverage(case, runs=8)
    assert found["covered"].mean() >= 0.9
    assert 0.7 < np.median(found["ratio"]) < 1.6


def test_no_error_is_shown_as_zero():
    shown = [estimate(0.9871, se, 3) for se in (0.002, 0.0002, 0, np.nan)]
    assert shown == ["0.987 ± 0.002", "0.987 ± 0.0002", "0.987", "0.987"]
    assert estimate(4.6, 0.000004, 2) == "4.60"


def test_a_mean_that_one_block_decides_has_no_error():
    losses, blocks = np.arange(20.0), np.arange(20)
    even = ratio_over_blocks(losses, np.ones(20), blocks)
    assert even == pytest.approx((9.5, np.std(losses, ddof=1) / np.sqrt(20)))
    shares = np.append(1000, np.ones(19))
    assert np.isnan(ratio_over_blocks(losses * shares, shares, blocks)[1])
