"""The result of comparing policies in the simulator."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from darkpool_router.analytics.statistics import ratio_and_error
from darkpool_router.errors import printable
from darkpool_router.files import StrPath
from darkpool_router.outputs import save_results
from darkpool_router.policies.registry import resolve_policy
from darkpool_router.pools import PoolSet
from darkpool_router.pools.offer import offer_in_words, rounded, shares_a_day
from darkpool_router.pools.tape import Tape
from darkpool_router.reports import charts, text
from darkpool_router.reports.notes import (
    TAPE_LIMITS,
    dates_of,
    draws_in_words,
    fit_notes,
    ideal_is_no_bound,
    markouts_left_out,
    tape_in_words,
)
from darkpool_router.reports.page import Headline, Report, Section, folded
from darkpool_router.reports.text import Rows, aligned, json_rows, measure, time_or, wrapped
from darkpool_router.simulation.experiment import PREDICTED, Outcome, Prediction
from darkpool_router.simulation.parents import MAX_ROUNDS
from darkpool_router.version import __version__

_MOST_OVERNIGHT = 0.5  # of the parents
_TAPE_LEGEND = (
    "On a tape, the half-life is the mean time from a fresh parent's start to the print that "
    "passes half of it, after training and with learning off. The bound is the same for taking "
    "every open print. Parents start at places spread evenly over the tape, and count for the day "
    "on which they start. One that reaches a day's end goes on at the next day's open, or at the "
    "first day's after the last, and the night is not counted. Completion is the share of the "
    "volume filled in one round, over all episodes."
)
_TAPE_ASSUMPTIONS = (
    "An episode is one round of the tape, in time order. Each trial starts at a seeded place and "
    "draws for itself which prints are open. Children rest for the round and take the open prints "
    "of their venue. Each parent has the tape to itself.",
    *TAPE_LIMITS,
    "There are no prices or fees.",
    "All policies meet the same open prints, so the ratios to the bound and to ideal are far more "
    "precise than the half-lives.",
    "Policies train and are measured on the same days. Only ideal sees the tape: it is the best "
    "fixed split in hindsight, which a policy that follows the day can beat.",
)
_MEASURES = {  # label, decimals, scale
    "completion": ("Completion, %", 2, 100),
    "completion_final": ("Last 50, %", 2, 100),
    "share_of_ideal": ("Of ideal's", 3, 1),
    "half_life": ("Half-life", 2, 1),
    "rounds_to_finish": ("Rounds to finish", 2, 1),
    "full_fill": ("Full fill, %", 2, 100),
    "times_bound": ("Times the bound", 3, 1),
}
_LEGEND = (
    "Completion is the share of the volume that filled in one round, over all episodes and over "
    "the last 50, and also as a share of ideal's. The half-life and the rounds to finish are means "
    "for fresh parents, and full fill is their chance of filling at once, all after training and "
    "with learning off."
)
_PREDICTED = (
    "These pools were fitted to a log, and ± leaves out the error of that fit. The 95% prediction "
    "intervals hold it: they say where the result on the true pools lies, if those stay as they "
    "were. ? is a bound that the log does not set."
)
_ASSUMPTIONS = (
    "There are no prices, fees or market impact.",
    "All policies meet the same liquidity, so differences between them are more precise than the "
    "standard errors suggest.",
    "Only ideal knows the true models. Fresh parents meet the pools of the last episode.",
)


class _Case(NamedTuple):
    """One pool file's rows of the summary. On a tape, also the half-lives as [policy][date]."""

    pools: PoolSet
    rows: pd.DataFrame
    by_day: Mapping[str, Mapping[str, float]]


class Comparison(Report):
    """The result of `compare`. `print` it for a table."""

    _job = "compare"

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

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Why a measure is missing, or means less than it seems to."""
        found = []
        for pools, rows, _ in self._cases:
            found += [f"{pools.name}: {note}" for note in _tape_notes(pools, rows)]
            found += markouts_left_out(pools)
            found += fit_notes(pools, int(rows["volume"].iloc[0]))
        for outcome in self._outcomes:
            pools, gap = outcome.experiment.pools, outcome.optimality_gap
            if gap is not None:
                found += [f"{pools.name}: {note}" for note in ideal_is_no_bound(pools, gap)]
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

    def to_json(self) -> str:
        """Return the summary as a JSON list. What is not known is null."""
        rows = [
            _known(row) | _tape_details(outcome)
            for row, outcome in zip(self._rows, self._outcomes, strict=True)
        ]
        return text.to_json(rows)

    def save(self, directory: StrPath) -> Path:
        """Write `compare.json`, `curves.csv` and the page, all or none. Return the page's path."""
        files = {"compare.json": self.to_json(), "curves.csv": text.to_csv(self.curves)}
        return save_results(directory, "compare", files, self.to_html())

    def _headline(self) -> Headline:
        run = self._outcomes[0].experiment
        objective = max(self.summary["objective"], key=lambda name: name != "fill")
        lead = (
            f"Each policy split {run.volume:,} shares in {run.trials:,} trials of {run.episodes:,} "
            f"episodes, with the seed {run.seed}. The objective is {objective}."
        )
        advice = [said for case in self._cases if (said := _soonest(case))]
        name = "{}: " * (len(self._cases) > 1)
        assumed = [name.format(printable(c.pools.name)) + _about(c.pools) for c in self._cases]
        return Headline("Policies compared", lead, (), advice, assumed)

    def _main_tables(self) -> list[str]:
        tables = []
        for case in self._cases:
            name = f"{printable(case.pools.name)}\n" * (len(self._cases) > 1)
            tables.append(f"{name}{aligned(_table(case))}\n{wrapped(_errors(case.pools.tape))}")
            if case.pools.is_fitted:
                tables.append(f"{aligned(_predicted(case))}\n{wrapped(_PREDICTED)}")
        return tables

    def _sections(self) -> list[Section]:
        shown, details = [], []
        for case in self._cases:
            pools, name = case.pools, case.pools.name
            curves = charts.learning_curves("Learning curves", self.curves.query("pools == @name"))
            legend = f"{_TAPE_LEGEND if pools.tape else _LEGEND} {_errors(pools.tape)}"
            shown.append(Section(f"On {name}", legend, _table(case), [curves]))
            if pools.is_fitted:
                shown.append(
                    Section(f"Prediction intervals on {name}", _PREDICTED, _predicted(case))
                )
            if pools.tape:
                details.append(Section(f"By day on {name}", table=_days(case)))
        assumed = list(self._headline().assumed)
        if synthetic := [case.pools for case in self._cases if not case.pools.tape]:
            assumed += draws_in_words(synthetic), *_ASSUMPTIONS
        assumed += _TAPE_ASSUMPTIONS * (len(synthetic) < len(self._cases))
        return [*shown, *folded(*details, Section("Assumptions", items=assumed))]

    @cached_property
    def _rows(self) -> list[dict[str, Any]]:
        named = [(outcome.experiment.pools.name, outcome) for outcome in self._outcomes]
        ideal = {name: each for name, each in named if _label(each) == "ideal"}
        return [_row(each, ideal.get(name), self._predictions.get(name)) for name, each in named]

    @cached_property
    def _cases(self) -> list[_Case]:
        cases = []
        for _, rows in self.summary.groupby("pools", sort=False):
            own = [self._outcomes[index] for index in rows.index]
            by_day = {_label(outcome): _by_day(outcome) for outcome in own}
            cases.append(_Case(own[0].experiment.pools, rows, by_day))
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
        "standard_errors": _errors(tape),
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


def _errors(tape: Tape | None) -> str:
    """Return what the standard errors cover, or why there are none."""
    if tape is None:
        return "The half-life is in rounds, and ± is one standard error over trials."
    if (days := len(tape.sessions)) == 1:
        return (
            "There are no standard errors: all trials share the tape's one day, which cannot tell "
            "how much days differ."
        )
    return (
        f"± is one standard error over the tape's {days:,} days, since all trials share them. It "
        "covers how those days differ, and not the participation or other weeks"
        f"{'; from so few days it is itself rough' if days < 10 else ''}."
    )


def _about(pools: PoolSet) -> str:
    """Return what the pools offer, and of a tape what is assumed."""
    if pools.tape is None:
        return offer_in_words(pools)
    return (
        f"{tape_in_words(pools.tape, 'The pools')} The pools in use offer each side "
        f"{rounded(shares_a_day(pools))} shares a day, in rounds of {pools.period_secs:g} s."
    )


def _soonest(case: _Case) -> str:
    """Name the shortest and longest half-lives, of the policies that a router could run."""
    name = "half_life_secs" if case.pools.tape else "half_life"
    rows = case.rows[case.rows["policy"] != "ideal"].dropna(subset=name).sort_values(name)
    unit = "" if case.pools.tape else " rounds"
    said = [
        f"{_half_life(r, case)}{unit} with {printable(r['policy'])}"
        for r in rows.to_dict("records")
    ]
    if not said[1:]:
        return ""
    return f"On {printable(case.pools.name)}, half of an order takes from {said[0]} to {said[-1]}."


def _half_life(row: Mapping[str, Any], case: _Case) -> str:
    if case.pools.tape is None:
        return measure(row, "half_life", 2)
    return time_or(row["half_life_secs"], se=row["half_life_secs_se"])


def _table(case: _Case) -> Rows:
    tape, has_ideal = case.pools.tape, bool(case.rows["share_of_ideal"].notna().any())
    names = (
        ["times_bound", "completion"] if tape else ["completion", "completion_final", "full_fill"]
    )
    names += [*["share_of_ideal"] * has_ideal, "rounds_to_finish"]
    table = [["Policy", "Half-life", *(_MEASURES[n][0] for n in names)]]
    for row in case.rows.to_dict("records"):
        cells = [measure(row, name, *_MEASURES[name][1:]) for name in names]
        table.append([printable(row["policy"]), _half_life(row, case), *cells])
    if tape:
        bound = time_or(case.rows["bound_secs"].iloc[0], se=case.rows["bound_secs_se"].iloc[0])
        table.append(["every open print", bound, *[""] * len(names)])
    return table


def _predicted(case: _Case) -> Rows:
    table = [["Policy", *(f"{_MEASURES[name][0]}: 95% prediction interval" for name in PREDICTED)]]
    for row in case.rows.to_dict("records"):
        table.append([printable(row["policy"])])
        for name in PREDICTED:
            _, decimals, scale = _MEASURES[name]
            ends = (row[f"{name}_{end}"] * scale for end in ("low", "high"))
            shown = ("?" if math.isnan(end) else f"{end:,.{decimals}f}" for end in ends)
            table[-1].append(" to ".join(shown))
    return table


def _days(case: _Case) -> Rows:
    dates = next(iter(case.by_day.values()))
    return [["Half-life", *map(printable, case.by_day)]] + [
        [date, *(time_or(days[date]) for days in case.by_day.values())] for date in dates
    ]
