"""A run that is stopped leaves no worker, no temporary file and no traceback."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import darkpool_router as dr

pytestmark = pytest.mark.skipif(not os.path.isdir("/proc/self"), reason="needs Linux")
LONG = "backtest --orders 3000 --size 200000 --horizon 60 --policy uniform"


def workers_of(process):
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    return [pid for pid in children if b"spawn_main" in Path(f"/proc/{pid}/cmdline").read_bytes()]


def start(folder, line):
    (folder / "tmp").mkdir()
    return subprocess.Popen(
        [sys.executable, "-m", "darkpool_router", *line.split()],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder / "tmp")},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


@pytest.mark.parametrize(
    ("send", "number", "code"),
    [
        (os.killpg, signal.SIGINT, 130),
        (os.kill, signal.SIGTERM, 143),
        (os.kill, signal.SIGKILL, -9),
    ],
)
def test_workers_end_with_the_command(tmp_path, send, number, code):
    process = start(tmp_path, f"{LONG} --workers 2")
    try:
        while len(workers_of(process)) < 2:
            assert process.poll() is None
            time.sleep(0.02)
        send(process.pid, number)  # they are still starting
        _, err = process.communicate(timeout=120)  # the workers hold this pipe open too
    finally:
        if process.returncode is None:
            os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == code
    if number != signal.SIGKILL:
        assert (err.splitlines()[1:], list((tmp_path / "tmp").iterdir())) == ([], [])


def test_ctrl_c_within_an_engine_ends_the_backtest():
    class Interrupted(dr.Policy):
        def weights(self, volume):
            rounds.append(signal.raise_signal(signal.SIGINT))
            return np.ones((self.n_trials, self.n_pools))

    rounds, handler = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            dr.backtest(policy=Interrupted, orders=50, horizon=3)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert len(rounds) <= 3  # those of the first parent
