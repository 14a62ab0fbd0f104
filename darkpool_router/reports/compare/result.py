"""The result of comparing policies in the simulator."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from darkpool_router.analytics.statistics import ratio_and_error
from darkpool_router.files import StrPath
from darkpool_router.outputs import save_results
from darkpool_router.policies.registry import resolve_policy
from darkpool_router.pools import PoolSet
from darkpool_router.pools.offer import shares_a_day
from darkpool_router.reports.compare.view import Case, as_page, as_text, errors_in_words
from darkpool_router.reports.notes import dates_of, fit_notes, ideal_is_no_bound, markouts_left_out
from darkpool_router.reports.text import json_rows, to_csv
from darkpool_router.simulation.experiment import Outcome
from darkpool_router.simulation.parents import MAX_ROUNDS
from darkpool_router.simulation.prediction import PREDICTED, Prediction
from darkpool_router.version import __version__

_MOST_OVERNIGHT = 0.5  # of the parents


class Comparison:
    """The result of `compare`. `print` it for a table."""

    def __init__(
        self, outcomes: Sequence[Outcome], predictions: Mapping[str, Prediction] | None = None
    ) -> None:
        self._outcomes, self._predictions = outcomes, predictions or {}

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The measures and their standard errors, in a row per pool file and policy."""
        return pd.DataFrame(self._rows)

    @cached_property
    def curves(self) -> pd.DataFrame:
        """The learning curves: the mean completion of each episode, counted from 1."""
        return pd.concat(map(_curve, self._outcomes), ignore_index=True)

    @property
    def notes(self) -> tuple[str, ...]:
        """Why a measure is missing, or means less than it seems to."""
        found = []
        for pools, rows, _ in self._cases:
            found += [f"{pools.name}: {text}" for text in _tape_notes(pools, rows)]
            found += markouts_left_out(pools)
            found += fit_notes(pools, int(rows["volume"].iloc[0]))
        for outcome in self._outcomes:
            pools, gap = outcome.experiment.pools, outcome.optimality_gap
            if gap is not None:
                found += [f"{pools.name}: {text}" for text in ideal_is_no_bound(pools, gap)]
        for row in self._rows:
            who = f"{row['policy']} on {row['pools']}"
            if math.isnan(row["rounds_to_finish"]):
                goal = "pass half" if math.isnan(row["half_life"]) else "finish"
                found.append(
                    f"{who}: some parents never {goal}, or not within {MAX_ROUNDS:,} rounds, so "
                    "no mean is given."
                )
            elif row["stranded"] > 0:
                found.append(
                    f"{who}: a parent counts as finished when its leftover is too small for every "
                    f"pool. That leaves {row['stranded']:.2%} of the shares unfilled."
                )
        return tuple(found)

    def __str__(self) -> str:
        return as_text(self._cases)

    __repr__ = __str__

    def to_json(self) -> str:
        """Return the summary as a JSON list. What is not known is null."""
        rows = [
            _known(row) | _tape_details(outcome)
            for row, outcome in zip(self._rows, self._outcomes, strict=True)
        ]
        return json.dumps(rows, indent=2, allow_nan=False) + "\n"

    def to_html(self) -> str:
        """Return the text of `report.html`."""
        return as_page(self._cases, self.curves, self.notes)

    def save(self, directory: StrPath) -> Path:
        """Write `compare.json`, `curves.csv` and the page, all or none. Return the page's path."""
        files = {"compare.json": self.to_json(), "curves.csv": to_csv(self.curves)}
        return save_results(directory, "compare", files, self.to_html())

    @cached_property
    def _rows(self) -> list[dict[str, Any]]:
        named = [(outcome.experiment.pools.name, outcome) for outcome in self._outcomes]
        ideal = {name: each for name, each in named if _label(each) == "ideal"}
        return [_row(each, ideal.get(name), self._predictions.get(name)) for name, each in named]

    @cached_property
    def _cases(self) -> list[Case]:
        cases = []
        for _, rows in self.summary.groupby("pools", sort=False):
            own = [self._outcomes[index] for index in rows.index]
            by_day = {_label(outcome): _by_day(outcome) for outcome in own}
            cases.append(Case(own[0].experiment.pools, rows, by_day))
        return cases


def _label(outcome: Outcome) -> str:
    policy = outcome.experiment.policy
    return policy if isinstance(policy, str) else resolve_policy(policy)[0]


def _curve(outcome: Outcome) -> pd.DataFrame:
    names = {"pools": outcome.experiment.pools.name, "policy": _label(outcome)}
    episodes = np.arange(1, len(outcome.curve) + 1)
    return pd.DataFrame({**names, "episode": episodes, "completion": outcome.curve})


def _row(outcome: Outcome, ideal: Outcome | None, prediction: Prediction | None) -> dict[str, Any]:
    run, tape = outcome.experiment, outcome.experiment.pools.tape
    row: dict[str, Any] = {"pools": run.pools.name, "policy": _label(outcome)}
    row |= {"objective": run.objective, "volume": run.volume}

    def add(name: str, measure: str, bottom: ArrayLike) -> None:
        seen = outcome.counts[measure] > 0  # a short run does not reach every day of a tape
        top = outcome.measures[measure]
        row[name], row[f"{name}_se"] = ratio_and_error(top[seen], np.asarray(bottom)[seen])

    for name, counts in outcome.counts.items():
        add(name, name, counts)
    row["share_of_ideal"] = row["share_of_ideal_se"] = math.nan
    if ideal is not None:
        add("share_of_ideal", "completion", ideal.measures["completion"])
    if tape is not None:
        add("times_bound", "half_life_secs", outcome.measures["bound_secs"])
    row |= {"episodes": run.episodes, "trials": run.trials, "seed": run.seed}
    row |= {"version": __version__, "shares_a_day": shares_a_day(run.pools)}
    if tape is not None:
        row |= {"participation": tape.participation, "period_secs": run.pools.period_secs}
    if prediction is not None:  # the pools were fitted
        for name in PREDICTED:
            ends = prediction.interval(row["policy"], name, row[name], row[f"{name}_se"])
            row[f"{name}_low"], row[f"{name}_high"] = ends
    return row


def _by_day(outcome: Outcome) -> dict[str, float]:
    """Return the mean half-life in seconds of the parents that started on each day of a tape."""
    if (tape := outcome.experiment.pools.tape) is None:
        return {}
    sums, counts = outcome.measures["half_life_secs"], outcome.counts["half_life_secs"]
    return {
        date: ratio_and_error([total], [count])[0]
        for date, total, count in zip(dates_of(tape), sums, counts, strict=True)
    }


def _tape_details(outcome: Outcome) -> dict[str, Any]:
    """Return what a tape adds to a row of the JSON, and does not fit a cell of the summary."""
    if (tape := outcome.experiment.pools.tape) is None:
        return {}
    return {
        "half_life_secs_by_day": _known(_by_day(outcome)),
        "standard_errors": errors_in_words(tape),
        "warnings": tape.warnings,
    }


def _tape_notes(pools: PoolSet, rows: pd.DataFrame) -> Iterator[str]:
    if pools.tape is not None:
        yield from pools.tape.warnings
        if rows["overnight"].min() > _MOST_OVERNIGHT:
            yield (
                "most parents reach a day's end before they pass half. Their half-lives join days "
                "together, and may meet the same prints again."
            )


def _known(row: dict[str, Any]) -> dict[str, Any]:
    return json_rows(pd.DataFrame([row]))[0]
