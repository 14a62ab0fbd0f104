import argparse
import importlib
import sys
from dataclasses import replace

import numpy as np
import pytest

import darkpool_router as dr
from darkpool_router.allocation import OBJECTIVES
from darkpool_router.pools.pool import PublicVolume
from tests.helpers import ROOT, hidden_sizes, play, venue


def told(name="stock-01", shares=(4e5, 3e5, 2e5, 1e5), size=200):
    pools = venue(name)
    known = zip(pools.pools, shares, strict=False)
    return replace(pools, pools=tuple(replace(p, public=PublicVolume(s, size)) for p, s in known))


def test_by_volume_splits_in_proportion():
    policy = dr.make_policy("by-volume", pools=told())
    assert policy.allocate(1000).tolist() == [400, 300, 200, 100]
    assert policy.allocate(600, allowed=[0, 1, 1, 1]).tolist() == [0, 300, 200, 100]


def test_pools_without_sound_public_volumes_are_refused():
    with pytest.raises(dr.InputError, match="needs every pool's public volume"):
        dr.make_policy("by-volume", pools=venue("stock-01"))
    with pytest.raises(dr.InputError, match="mean_print of 'A'"):
        dr.make_policy(pools=told(size=0))


@pytest.mark.parametrize("secs", [1, 10])
def test_adaptive_starts_from_the_prints_that_are_due_in_a_round(secs):
    policy = dr.make_policy(pools=replace(told(), period_secs=secs))
    due = np.array([4e5, 3e5, 2e5, 1e5]) / 200 * secs / 23_400
    assert policy.tails([1])[:, 0] == pytest.approx(1 - np.exp(-due))


@pytest.mark.parametrize("name", ["stock-01", "blocks", "round-lots", "sticky"])
@pytest.mark.parametrize("shares", [(0, 1e3, 1e5, 1e7), (1e9, 1e7, 1e3, 1e3)])
def test_adaptive_overrules_volumes_that_are_far_off(name, shares):
    def late(pools):
        hidden = hidden_sizes(pools, 2000, trials=4)
        sent = play(dr.make_policy(pools=pools, n_trials=4), pools, [8000] * 2000, hidden)
        return pools.rules.match(sent, hidden)[1000:].sum()

    assert late(told(name, shares)) > 0.95 * late(venue(name))


@pytest.mark.parametrize("is_given_pools", [False, True])
@pytest.mark.parametrize(
    ("name", "objective"), [("by-volume", "fill"), *(("adaptive", each) for each in OBJECTIVES)]
)
def test_a_loaded_policy_continues_exactly(tmp_path, name, objective, is_given_pools):
    pools = told("round-lots")
    policy, hidden = (
        dr.make_policy(name, pools=pools, objective=objective),
        hidden_sizes(pools, 120)[:, 0],
    )
    play(policy, pools, [8000] * 60, hidden[:60])
    policy.save(tmp_path / "policy.json")
    loaded = dr.load_policy(tmp_path / "policy.json", pools=pools if is_given_pools else None)
    ours, theirs = (play(each, pools, [8000] * 60, hidden[60:]) for each in (policy, loaded))
    assert (ours == theirs).all()
    assert (pools.rules.round_down(ours) == ours).all()


def test_learning_from_before_there_were_public_volumes_goes_on_without_them(tmp_path):
    policy = dr.make_policy(pools=venue("stock-01"))
    play(policy, venue("stock-01"), [8000] * 40)
    policy.save(tmp_path / "policy.json")
    assert "public" not in (tmp_path / "policy.json").read_text()
    loaded = dr.load_policy(tmp_path / "policy.json", pools=told())
    assert (loaded.allocate(8000) == policy.allocate(8000)).all()


def test_trials_in_a_batch_do_what_they_would_alone():
    pools = told()
    hidden = hidden_sizes(pools, 200, trials=3)
    together = play(dr.make_policy(pools=pools, n_trials=3), pools, [900] * 200, hidden)
    assert (
        together[:, 1] == play(dr.make_policy(pools=pools), pools, [900] * 200, hidden[:, 1])
    ).all()


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "backtests")
    return importlib.import_module("named_pools")


@pytest.mark.parametrize(
    ("error", "n_pools", "size", "least"),
    [
        *((0, n_pools, size, 0.99) for n_pools in (12, 25) for size in (1000, 8000, 40_000)),
        (1, 12, 1000, 1.02),
        (1, 25, 8000, 1.01),
        (1, 25, 40_000, 1.0),
    ],
)
def test_adaptive_keeps_up_with_by_volume_and_beats_it_where_volumes_mislead(
    study, error, n_pools, size, least
):
    random = np.random.default_rng([7, error, n_pools])
    stocks = [study.invented(n_pools, 4e6, error, random) for _ in range(3)]
    options = argparse.Namespace(episodes=1170, trials=2, seed=0)
    ours, theirs = (sum(study.filled(s, p, size, options) for s in stocks) for p in study.POLICIES)
    assert ours > least * theirs


def test_the_study_prints_its_table(study, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["named_pools", "--stocks", "2", "--episodes", "60"])
    study.main()
    assert "| Mislead | 25 |" in capsys.readouterr().out
