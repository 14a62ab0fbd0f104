import json
import signal
import subprocess
import sys

import numpy as np
import pytest

import darkpool_router as dr
from darkpool_router.policies.base import save_policies
from darkpool_router.policies.registry import POLICIES
from tests.helpers import hidden_sizes, play, venue, with_rules

POOLS = venue("stock-01")


@pytest.mark.parametrize(
    ("name", "objective"), [(n, o) for n, kind in POLICIES.items() for o in kind.objectives]
)
def test_a_loaded_policy_continues_exactly(tmp_path, name, objective):
    hidden, volumes = hidden_sizes(POOLS, 240)[:, 0], np.repeat([900, 40, 8000, 900], 60)
    policy = dr.make_policy(name, pools=POOLS, objective=objective)
    play(policy, POOLS, volumes[:143], hidden[:143])
    policy.save(tmp_path / "policy.json")
    loaded = dr.load_policy(tmp_path / "policy.json", pools=POOLS)
    ours, theirs = (play(each, POOLS, volumes[143:], hidden[143:]) for each in (policy, loaded))
    assert (ours == theirs).all()


@pytest.mark.parametrize(
    ("edit", "options", "message"),
    [
        (lambda text: text[:200], {}, "truncated"),
        (lambda text: "[]", {}, "not a saved policy"),
        (lambda text: text.replace('"format":1', '"format":2'), {}, "newer format 2"),
        (lambda text: text.replace('"rounds":0', '"rounds":5'), {}, "damaged"),
        (str, {"name": "uniform"}, "holds the policy 'bandit', not 'uniform'"),
        (str, {"name": "bandit,factor=2"}, "settings"),
        (str, {"pools": with_rules(POOLS, name="Z")}, "learned the pools A, B, C, D"),
        (str, {"pools": with_rules(POOLS, lot_size=100)}, "another lot_size"),
    ],
)
def test_bad_files_are_refused_with_the_cause(tmp_path, edit, options, message):
    path = tmp_path / "policy.json"
    dr.make_policy("bandit", pools=POOLS).save(path)
    path.write_text(edit(path.read_text()))
    with pytest.raises(dr.InputError, match=rf"policy\.json: .*{message}"):
        dr.load_policy(path, **options)


def test_a_file_with_several_symbols_needs_one_named(tmp_path):
    path = tmp_path / "policy.json"
    save_policies({"X": dr.make_policy("bandit", 2), "Y": dr.make_policy("bandit", 3)}, path)
    assert dr.load_policy(path, symbol="Y").n_pools == 3
    with pytest.raises(dr.InputError, match="X, Y"):
        dr.load_policy(path)


def test_a_process_killed_while_saving_leaves_the_earlier_file_whole(tmp_path):
    path = tmp_path / "policy.json"
    dr.make_policy("bandit", 2).save(path)
    # The kernel kills the process once it has written 1,000 bytes of the new file.
    script = f"""
import resource, signal, darkpool_router as dr
policy = dr.make_policy("adaptive", 4)
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
policy.save({str(path)!r})
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGXFSZ
    assert [draft.stat().st_size for draft in tmp_path.glob(".*.tmp")] == [1000]
    assert json.loads(path.read_text())["policies"][""]["policy"] == "bandit"
    assert dr.load_policy(path).n_pools == 2
