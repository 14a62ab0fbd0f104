"""The synthetic pools of real scale, against the IBM sample that they are fitted to."""

import runpy

import numpy as np
import pytest

import darkpool_router as dr
from darkpool_router.pools.file import parse_pools
from tests.helpers import ROOT, SAMPLES, venue


def test_they_offer_a_quarter_of_the_samples_prints():
    models = [pool.model for pool in venue("ibm").pools]
    a_period = sum((1 - m.zero_bin) * np.average(m.sizes, weights=m.weights) for m in models)
    periods = 3 * 6.5 * 3600 / venue("ibm").period_secs
    assert a_period * periods == pytest.approx(0.25 * 1_182_383, rel=0.02)


@pytest.mark.skipif(not (SAMPLES / "ibm_trades.csv.gz").exists(), reason="the IBM sample is absent")
def test_the_script_makes_them_again():
    tape = dr.tape_pools(SAMPLES / "ibm_trades.csv.gz", SAMPLES / "ibm_quotes.csv.gz")
    text = runpy.run_path(str(ROOT / "venues" / "fit_to_tape.py"))["as_text"](tape, "IBM")
    assert parse_pools(text, "ibm") == venue("ibm")
