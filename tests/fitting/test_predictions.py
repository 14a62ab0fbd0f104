"""A default fit against the exact half-life of the pools that its log came from."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import darkpool_router as dr
from backtests import fit_predicts
from darkpool_router.pools import Pool, PoolSet
from darkpool_router.pools.models import Exponential, PowerLaw, model_name
from tests.fitting.logs import fit, half_life, log_of, log_of_all
from tests.helpers import atoms, pools_of, venue

ORDINARY = PowerLaw(zero_bin=0.75, exponent=1.2, max_size=20_000)
RARE = PowerLaw(zero_bin=0.98, exponent=1.0, max_size=20_000)
MODELS = ["power-law", "uniform", "poisson", "exponential", "empirical", "best", None]


def rows(result):
    return {row["pool"]: row for row in json.loads(result.to_json())["pools"]}


def mean_fill(pool, sent):
    return pool.model.tail(np.arange(1, sent + 1)).sum()


def test_round_lots_are_not_forced_into_a_power_law():
    truth = venue("round-lots")
    log = log_of_all(truth, [8000] * 5000)
    fitted, forced = fit(log), fit(log, "power-law")
    assert half_life(truth, 8000, "ideal") == pytest.approx(19.8, abs=0.05)
    assert half_life(fitted.pools, 8000, "ideal") == pytest.approx(19.8, rel=0.1)
    assert {row["model"] for row in rows(fitted).values()} == {"empirical"}
    assert not any("reject" in note for note in fitted.notes)
    assert any("'A', 'B', 'C', 'D': the data reject the model" in note for note in forced.notes)


@pytest.mark.parametrize("model", [ORDINARY, Exponential(zero_bin=0.75, rate=0.003)])
def test_a_true_model_is_usually_kept(model):
    logs = (log_of(Pool("A", model), [1000] * 1500, seed=seed) for seed in range(10))
    names = [model_name(fit(log.drop(columns="time")).pools.pools[0].model) for log in logs]
    assert names.count(model_name(model)) >= 8


def test_like_pools_whose_orders_rested_for_different_times_are_alike():
    truth = pools_of(RARE, RARE)
    first, second = truth.pools
    log = pd.concat([log_of(first, [2000] * 40_000), log_of(second, [2000] * 3000, rests=30)])
    pools = fit(log).pools
    assert pools.period_secs == 1
    assert half_life(pools, 2000) == pytest.approx(half_life(truth, 2000), rel=0.1)
    assert mean_fill(pools.pools[1], 2000) == pytest.approx(mean_fill(second, 2000), rel=0.15)


@pytest.mark.parametrize("ends_early", [False, True])
@pytest.mark.parametrize("rests", [[20], [1, 20], range(1, 21)])
def test_any_rests_give_the_draws_of_one_period(rests, ends_early):
    pool = Pool("A", atoms(0.95, 100, 300, 2000))
    rests = np.random.default_rng(0).choice(rests, 4000)
    log = log_of(pool, [500] * 4000, rests, ends_early=ends_early)
    (fitted,) = fit(log, period_secs=1).pools.pools
    assert fitted.model.tail([100, 300, 500]) == pytest.approx(
        pool.model.tail([100, 300, 500]), rel=0.12
    )


def test_a_few_long_rests_are_not_taken_for_rare_large_counterparties():
    pool = Pool("A", Exponential(zero_bin=0.9, rate=0.0025))
    logs = (log_of(pool, [3000] * 300, rests=25, seed=seed) for seed in range(6))
    fitted = [fit(log, period_secs=1).pools.pools[0] for log in logs]
    assert np.mean([1 - each.model.zero_bin for each in fitted]) == pytest.approx(0.1, rel=0.12)
    for sent in (200, 3000):
        found = np.mean([mean_fill(each, sent) for each in fitted])
        assert found == pytest.approx(mean_fill(pool, sent), rel=0.12)


def test_a_longer_period_holds_the_sum_of_its_draws():
    pool = Pool("A", atoms(0.97, 100, 300))
    (fitted,) = fit(log_of(pool, [5000] * 20_000), period_secs=20).pools.pools
    assert fitted.model.zero_bin == pytest.approx(0.97**20, abs=0.03)
    assert mean_fill(fitted, 5000) == pytest.approx(20 * mean_fill(pool, 5000), rel=0.1)


def test_a_block_pool_does_not_serve_small_parents():
    block = Pool("B", PowerLaw(zero_bin=0.8, exponent=0.5, max_size=50_000), min_quantity=5000)
    truth = PoolSet("true", (Pool("A", ORDINARY), block))
    pools = fit(log_of_all(truth, [10_000] * 5000)).pools
    assert 5000 <= pools.pools[1].min_quantity < 5100
    assert half_life(pools, 2000) == pytest.approx(half_life(truth, 2000), rel=0.1)
    assert mean_fill(pools.pools[1], 10_000) - pools.pools[1].model.tail(
        np.arange(1, 5000)
    ).sum() == pytest.approx(block.model.tail(np.arange(5000, 10_001)).sum(), rel=0.1)
    with pytest.warns(dr.DarkpoolWarning, match="cannot use pools .* B below 5,0"):
        dr.compare(pools, "uniform", volume=2000, episodes=5, trials=2)


@pytest.mark.parametrize("minimum", [5000, 1])
def test_small_orders_that_missed_count_unless_they_show_a_minimum(minimum):
    pool = Pool("A", atoms(0.8, 5000, 9000), min_quantity=minimum)
    (fitted,) = fit(log_of(pool, [1000, 6000] * 1500)).pools.pools
    assert fitted.min_quantity == max(minimum, 1000)
    assert fitted.model.tail(5000) == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("probes", [[1], [1, 2]])
def test_a_pool_that_was_only_probed_is_unknown_beyond_the_probes(model, probes):
    truth = pools_of(ORDINARY, ORDINARY)
    log = pd.concat([log_of(truth.pools[0], [4000] * 600), log_of(truth.pools[1], probes * 300)])
    result = fit(log, model)
    assert rows(result)["P1"]["tried"] == max(probes)
    assert any(f"unknown beyond {max(probes)} share" in note for note in result.notes)
    if model in (None, "power-law", "empirical"):
        assert 0 < result.pools.pools[1].model.tail(4000) < 0.1


def test_the_interval_on_a_probed_pool_holds_what_was_never_tried():
    truth = pools_of(ORDINARY, atoms(0.75, 3000))
    log = pd.concat([log_of(truth.pools[0], [4000] * 2000), log_of(truth.pools[1], [1] * 2000)])
    with pytest.warns(dr.DarkpoolWarning, match="never tried, .* P1 beyond 1\\b"):
        summary = dr.compare(fit(log).pools, "uniform", volume=4000, episodes=5).summary
    (row,) = summary.to_dict("records")
    assert row["half_life_low"] < half_life(truth, 4000) < row["half_life"] / 2


def test_the_interval_is_as_wide_as_the_scatter_between_logs():
    truth = venue("stock-11")
    exact = half_life(truth, 2000)
    fits = [fit(log_of_all(truth, [2000] * 250, seed)).pools for seed in range(8)]
    runs = (dr.compare(pools, "uniform", volume=2000, episodes=50, trials=20) for pools in fits)
    found = pd.concat(run.summary for run in runs)
    assert (found["half_life_low"] < exact).sum() >= 7
    assert (found["half_life_high"] > exact).sum() >= 7
    scatter = found["half_life"].std()
    assert 2 * scatter < (found["half_life_high"] - found["half_life_low"]).mean() < 8 * scatter
    assert found["half_life_se"].mean() < scatter / 2
    assert "half_life_low" not in dr.compare(truth, "uniform", episodes=1, trials=2).summary


@pytest.mark.parametrize("stay", [0, 0.3, 0.8])
def test_stay_is_recovered_with_the_draws(stay):
    pool = Pool("A", PowerLaw(zero_bin=0.9, exponent=0.7, max_size=50_000), stay=stay)
    result = fit(log_of(pool, [2000] * 8000))
    (fitted,) = result.pools.pools
    assert fitted.stay == pytest.approx(stay, abs=0.06 if stay else 0)
    assert fitted.model.zero_bin == pytest.approx(0.9, abs=0.012)
    assert result.notes == ()


def test_probes_that_are_followed_up_show_the_sizes_of_shares_that_wait():
    truth = venue("sticky")
    pools = fit(fit_predicts.gather(truth, "adaptive", 4000, 0)).pools
    for fitted, true in zip(pools.pools, truth.pools, strict=True):
        assert fitted.evidence.tried > 2000
        assert mean_fill(fitted, 4000) == pytest.approx(mean_fill(true, 4000), rel=0.3)


def test_a_probe_and_its_follow_up_stay_within_a_given_largest_size():
    log = log_of(Pool("A", atoms(0.9, 300, 700, 5000), stay=0.8), [1, 1000] * 1500)
    (fitted,) = fit(log, "power-law", max_size=1000).pools.pools
    assert fitted.stay > 0
    assert fitted.model.tail(300) == pytest.approx(0.1, abs=0.03)


def test_orders_far_apart_cannot_show_waiting():
    log = log_of(Pool("A", ORDINARY, stay=0.8), [2000] * 500, gap=10)
    result = fit(log)
    assert result.pools.pools[0].stay == 0
    assert any("cannot show whether shares wait" in note for note in result.notes)


def test_a_sorted_log_shows_neither_waiting_nor_clusters():
    log = log_of(Pool("A", ORDINARY), [200] * 2000)[["pool", "sent", "filled"]]
    result = fit(log.sort_values("filled"))
    assert result.pools.pools[0].stay == 0
    assert not any("cluster" in note for note in result.notes)


def changing(zero_bins, orders):
    parts = []
    for number, zero_bin in enumerate(zero_bins):
        part = log_of(Pool("A", atoms(zero_bin, 20, 100)), [50] * orders, seed=number)
        part[["sent_time", "time"]] += pd.Timedelta(seconds=number * orders)
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def test_a_pool_that_changed_is_fitted_as_it_is_now():
    log = changing([0.6, 0.95, 0.75], 1500)
    result = fit(log)
    row = rows(result)["A"]
    assert any("because it changed" in note for note in result.notes)
    assert (row["stay"], row["zero_bin"]) == (0, pytest.approx(0.75, abs=0.03))
    assert row["unseen"]["fills"] == (log["filled"][3150:] > 0).sum()


def test_fills_in_bursts_get_a_warning_and_wider_intervals_but_no_stay():
    result = fit(changing([0.6, 0.98] * 20, 100))
    row = rows(result)["A"]
    assert any("cluster in time" in note for note in result.notes)
    assert (row["stay"], row["zero_bin"]) == (0, pytest.approx(0.79, abs=0.03))
    independent = 2 * 1.96 * np.sqrt(0.79 * 0.21 / 4000)
    assert row["zero_bin_ci"][1] - row["zero_bin_ci"][0] > 2 * independent


def test_sizes_that_shrink_fail_the_check_on_the_holdout():
    log = log_of(Pool("A", atoms(0.7, 100, 1000)), [2000] * 2000)
    log.loc[1400:, "filled"] = log["filled"].clip(upper=100)
    assert any("did not predict the rest" in note for note in fit(log).notes)


def test_the_errors_of_the_check_are_those_of_chance():
    pool, scores = Pool("A", atoms(0.8, 100, 300, 1000)), []
    for seed in range(40):
        check = rows(fit(log_of(pool, [500] * 600, seed=seed), "empirical"))["A"]["unseen"]
        keys = ("fills", "shares")
        scores.append([(check[k] - check[f"{k}_predicted"]) / check[f"{k}_se"] for k in keys])
    assert np.mean(scores, axis=0) == pytest.approx(0, abs=0.5)
    assert np.std(scores, axis=0) == pytest.approx(1, abs=0.35)


def test_the_pool_file_keeps_the_warnings_and_the_evidence(tmp_path):
    log = log_of_all(venue("sticky"), [2000] * 1000).drop(columns=["sent_time", "time"])
    result = fit(log)
    result.save(tmp_path / "fitted.toml")
    assert dr.load_pools(tmp_path / "fitted.toml") == result.pools
    assert result.pools.warnings == result.notes != ()
    assert all(pool.evidence.stay_se > 0 for pool in result.pools.pools)
    text = (tmp_path / "fitted.toml").read_text()
    for old, new, cause in [
        ("periods = ", "periods = -", "pools.A.evidence.periods"),
        ("tried = ", "tride = ", "Did you mean 'tried'"),
        ("fills = [", "fills = [1,", "1 sizes but 2 fills"),
    ]:
        (tmp_path / "bad.toml").write_text(text.replace(old, new, 1))
        with pytest.raises(dr.InputError, match=cause):
            dr.load_pools(tmp_path / "bad.toml")


def test_a_hand_made_pool_beside_fitted_ones_adds_no_uncertainty():
    fitted = fit(log_of(Pool("A", atoms(0.999, 5)), [10] * 20_000)).pools
    pools = replace(fitted, pools=(*fitted.pools, Pool("B", atoms(0, 1000))), warnings=())
    row = dr.compare(pools, "ideal", volume=5, episodes=5, trials=4).summary.iloc[0]
    assert (row["half_life_low"], row["half_life_high"]) == (1, 1)


def test_the_study_compares_its_predictions_with_the_exact_half_life():
    cases = [fit_predicts.Case("blocks", each, 250, 0) for each in fit_predicts.GATHERERS]
    found = fit_predicts.study(cases, 20, True, 1)
    uniform = found[found["policy"] == "uniform"]
    exact = half_life(venue("blocks"), fit_predicts.VOLUME)
    assert uniform["truth"].tolist() == pytest.approx([exact] * 2, rel=0.1)
    assert (uniform["half_life_low"] < exact).all()
    assert (uniform["half_life_high"] > exact).all()


def test_the_studys_tables_hold_its_errors_and_coverage():
    logs = {"half_life": [105, 125], "half_life_low": [80, 110], "half_life_high": [160, 330]}
    uniform = pd.DataFrame(logs).assign(policy="uniform", truth=100)
    found = pd.concat([uniform, uniform.assign(policy="adaptive", truth=125)], ignore_index=True)
    found = found.assign(kind="blocks", orders=250, gatherer="any size")
    assert fit_predicts.errors(found)[1:] == [["blocks", "15.0 ± 10.0", "-8.0 ± 8.0", "2 of 4"]]
    assert fit_predicts.coverage(found)[1:] == [["250", "any size", "2", "50 ± 50", "100", "2.50"]]
