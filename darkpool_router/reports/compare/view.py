"""A comparison as text and as a page."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from darkpool_router.errors import printable
from darkpool_router.pools import PoolSet
from darkpool_router.pools.offer import offer_in_words, rounded, shares_a_day
from darkpool_router.pools.tape import Tape
from darkpool_router.reports import charts
from darkpool_router.reports.notes import TAPE_LIMITS, draws_in_words, tape_in_words
from darkpool_router.reports.page import Section, render_page
from darkpool_router.reports.text import Rows, aligned, estimate, measure, wrapped
from darkpool_router.simulation.prediction import PREDICTED
from darkpool_router.version import __version__

_TAPE_LEGEND = (
    "On a tape, the half-life is the mean seconds from a fresh parent's start to the print that "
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
_MEASURES = {  # label, scale, decimals
    "completion": ("Completion, %", 100, 2),
    "completion_final": ("Last 50, %", 100, 2),
    "share_of_ideal": ("Share of ideal", 1, 3),
    "half_life": ("Half-life", 1, 2),
    "rounds_to_finish": ("Rounds to finish", 1, 2),
    "full_fill": ("Full fill, %", 100, 2),
}
_TAPE_MEASURES = {
    "half_life_secs": ("Half-life, s", 1, 1),
    "times_bound": ("Times the bound", 1, 3),
    **{name: _MEASURES[name] for name in ("completion", "share_of_ideal", "rounds_to_finish")},
}
_LEGEND = (
    "± is one standard error over trials. Completion is the share of the volume filled in one "
    "round, over all episodes and over the last 50. Half-life and rounds to finish are mean rounds "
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


def errors_in_words(tape: Tape) -> str:
    """Return what the standard errors cover, or why there are none."""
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


class Case(NamedTuple):
    """One pool file's rows of the summary. On a tape, also the half-lives as [policy][date]."""

    pools: PoolSet
    rows: pd.DataFrame
    by_day: Mapping[str, Mapping[str, float]]


def as_text(cases: Sequence[Case]) -> str:
    """Return a table per pool file."""
    parts = []
    for case in cases:
        parts.append(f"{printable(case.pools.name)}: {_settings(case)}\n{aligned(_table(case))}")
        parts += [aligned(_days(case))] if case.pools.tape else []
        parts += [aligned(_predicted(case)), wrapped(_PREDICTED)] if case.pools.is_fitted else []
        parts.append(wrapped(printable(_about(case))))
    return "\n\n".join([*parts, *(wrapped(section.text) for section in _legends(cases))])


def as_page(cases: Sequence[Case], curves: pd.DataFrame, notes: Sequence[str]) -> str:
    """Return a page with a table and the learning curves of each pool file."""
    sections = []
    for case in cases:
        name = case.pools.name
        learning = charts.learning_curves("Learning curves", curves[curves["pools"] == name])
        sections.append(Section(f"Pools: {name}", _about(case), _table(case), [learning]))
        if case.pools.tape:
            sections.append(Section(f"By day: {name}", table=_days(case)))
        if case.pools.is_fitted:
            sections.append(Section(f"Prediction intervals: {name}", _PREDICTED, _predicted(case)))
    lead = f"{_settings(cases[0])}, version {__version__}."
    return render_page("compare", "Policies compared", lead, notes, sections + _legends(cases))


def _about(case: Case) -> str:
    """Return what the pools offer. Of a tape, also what is assumed and what the errors cover."""
    pools = case.pools
    if pools.tape is None:
        return offer_in_words(pools)
    return (
        f"{tape_in_words(pools.tape, 'The pools')} The pools in use offer each side "
        f"{rounded(shares_a_day(pools))} shares a day, and a round lasts "
        f"{pools.period_secs:g} seconds. {errors_in_words(pools.tape)}"
    )


def _legends(cases: Sequence[Case]) -> list[Section]:
    """Return the measures and assumptions of each kind of pool that was run."""
    draws = draws_in_words([case.pools for case in cases])
    synthetic = Section("Measures and assumptions", _LEGEND, items=(draws, *_ASSUMPTIONS))
    tape = Section("Measures and assumptions on a tape", _TAPE_LEGEND, items=_TAPE_ASSUMPTIONS)
    kinds = {case.pools.tape is None for case in cases}
    if len(kinds) == 2:
        synthetic = synthetic._replace(text=f"On synthetic pools, {_LEGEND}")
    return [synthetic if is_synthetic else tape for is_synthetic in sorted(kinds)]


def _settings(case: Case) -> str:
    run = case.rows.iloc[0]
    return (
        f"{run['volume']:,} shares, {run['trials']:,} trials of {run['episodes']:,} episodes, "
        f"seed {run['seed']}"
    )


def _table(case: Case) -> Rows:
    measures = _TAPE_MEASURES if case.pools.tape else _MEASURES
    has_ideal = case.rows["share_of_ideal"].notna().any()
    shown = {name: form for name, form in measures.items() if name != "share_of_ideal" or has_ideal}
    table = [["Policy", "Objective", *(label for label, _, _ in shown.values())]]
    for row in case.rows.to_dict("records"):
        cells = [measure(row, name, places, scale) for name, (_, scale, places) in shown.items()]
        table.append([printable(row["policy"]), row["objective"], *cells])
    if case.pools.tape:
        bound = measure(case.rows.iloc[0], "bound_secs", 1)
        table.append(["every open print", "the bound", bound, *[""] * (len(shown) - 1)])
    return table


def _predicted(case: Case) -> Rows:
    table = [["Policy", *(f"{_MEASURES[name][0]}: 95% prediction interval" for name in PREDICTED)]]
    for row in case.rows.to_dict("records"):
        table.append([printable(row["policy"])])
        for name in PREDICTED:
            _, scale, decimals = _MEASURES[name]
            ends = (row[f"{name}_{end}"] * scale for end in ("low", "high"))
            shown = ("?" if math.isnan(end) else f"{end:,.{decimals}f}" for end in ends)
            table[-1].append(" to ".join(shown))
    return table


def _days(case: Case) -> Rows:
    dates = next(iter(case.by_day.values()))
    return [["Half-life, s", *map(printable, case.by_day)]] + [
        [date, *(estimate(days[date], math.nan, 1) for days in case.by_day.values())]
        for date in dates
    ]
