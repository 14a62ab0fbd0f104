"""What the simulator studies share: options, running, averaging over pool files, and output."""

import argparse
import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from darkpool_router.cli.common import progress_bar
from darkpool_router.outputs import write_files
from darkpool_router.pools import PoolSet, load_pools
from darkpool_router.reports.compare import Comparison
from darkpool_router.reports.page import Headline, Section, render_page
from darkpool_router.reports.text import Rows, estimate
from darkpool_router.simulation.experiment import Experiment, run_experiments

VENUES = Path(__file__).resolve().parent.parent / "venues"


def stocks() -> list[PoolSet]:
    """Return the twelve synthetic stocks."""
    return [load_pools(path) for path in sorted(VENUES.glob("stock-*.toml"))]


def options(description: str | None, name: str, trials: int) -> argparse.Namespace:
    """Parse the options that every study takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--trials", type=int, default=trials)
    parser.add_argument("--episodes", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=min(os.cpu_count() or 1, 4))
    parser.add_argument("--out", type=Path, default=Path("results", name))
    return parser.parse_args()


def run(experiments: Sequence[Experiment], workers: int) -> list[Comparison]:
    """Run everything at once. Return a comparison per pools, volume and objective."""
    with progress_bar("Running trials") as advance:
        outcomes = run_experiments(experiments, workers, progress=advance)
    cases = [(e.pools.name, e.volume, e.objective) for e in experiments]
    return [
        Comparison([outcome for outcome, own in zip(outcomes, cases, strict=True) if own == case])
        for case in dict.fromkeys(cases)
    ]


def average(rows: pd.DataFrame, measure: str, decimals: int, scale: float = 1) -> str:
    """Return a measure's mean over pool files, whose draws are independent, and its error."""
    error = np.sqrt((rows[f"{measure}_se"] ** 2).sum(skipna=False)) / len(rows)
    return estimate(rows[measure].mean(skipna=False) * scale, error * scale, decimals)


def markdown(table: Rows) -> str:
    """Return a table as the docs hold it."""
    lines = [table[0], ["---"] * len(table[0]), *table[1:]]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def save_figure(path: Path, title: str, lead: str, sections: Sequence[Section]) -> None:
    """Write a page at `path`, and a PNG of it beside it where Chromium is installed."""
    write_files({path: render_page("study", Headline(title, lead), (), sections)})
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        return
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
    flags += ["--disable-component-update", "--disable-sync", "--hide-scrollbars"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium refuses to start as root without it
    height = 130 + sum(70 + 362 * -(-len(section.charts) // 2) for section in sections)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        picture = [f"--window-size=1112,{height}", f"--screenshot={path.with_suffix('.png')}"]
        command = [browser, *flags, f"--user-data-dir={profile}", *picture, path.resolve().as_uri()]
        subprocess.run(command, check=True, capture_output=True, timeout=120)
