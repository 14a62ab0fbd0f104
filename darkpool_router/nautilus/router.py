"""What the router is on both lines of the framework, and its result."""

import platform
import warnings
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from nautilus_trader.model import Venue

from darkpool_router.analytics.shortfall import with_parts
from darkpool_router.errors import DarkpoolWarning, InputError, some_of
from darkpool_router.nautilus.broker import NautilusBroker
from darkpool_router.nautilus.config import DarkPoolRouterConfig, Settings
from darkpool_router.nautilus.framework import IS_V2, VERSION, Algorithm, BacktestEngine, Order
from darkpool_router.nautilus.submissions import refused_beside
from darkpool_router.policies.base import save_policies
from darkpool_router.pools.offer import excess_in_words
from darkpool_router.reports import notes
from darkpool_router.reports.backtest.records import (
    children_table,
    executions_table,
    fills_table,
    parents_table,
)
from darkpool_router.reports.backtest.result import BacktestResult
from darkpool_router.reports.text import money

_NO_ORDER = 'No order reached the router: set exec_algorithm_id=ExecAlgorithmId("{}").'
_UNROUTED = "Orders that traded without the router, such as exits, and are in no measure: {:,}.{}"
_MISSTATED = (
    "Parents whose open orders did not show their leftover: {:,}. On NautilusTrader 2.0 the marker "
    "stays small where it would lock cash or much margin, and it lags while a round is under way. "
    "A strategy that nets the quantity of its open orders then orders too much: wait until none "
    "is open, or use subscribe_outcomes."
)
_ENDED_AT_CLOSE = "Parents whose horizon would have ended at night, and ended at the close: {:,}."
_NOT_US = (
    "Volume pools are for US stocks, and the data of {} are not in dollars or do not keep New "
    "York's hours. Orders waited for New York's open and ended at its close. Check the time zone "
    "of the data, or give other pools."
)
_PACKAGED = (
    "These are the packaged synthetic pools, which offer far more than most stocks trade. For a "
    "real stock, set pools=darkpool_router.volume_pools(), or make pools with tape_pools."
)
NO_POOLS = (
    "the router has no dark pools. Replace engine.add_venue(...) with "
    "router.add_venue(engine, ...), which also adds the router to the engine. "
    "For a BacktestNode, use build_node"
)


def _result(
    run: NautilusBroker, warned: list[str], changes: list[str], unrouted: int
) -> BacktestResult:
    """Return the records so far. In a streamed run, the result's policies go on learning."""
    settings, journal, pools = run.settings, run.manager.journal, run.markets.pools()
    fills = fills_table(settings.label, journal, pools)
    parents = parents_table(settings.label, journal.parents, pools)
    is_quoted = any(p.arrival and p.arrival.source == "quotes" for p in journal.parents)
    marked = fills if settings.job.can_select and is_quoted else fills[:0]
    parents = with_parts(parents, marked, settings.job.midpoints)
    depths = sorted(
        {run.markets.has_depth(parent) for parent in journal.parents if parent.lit.units}
    )
    assumed = [
        *notes.assumptions(journal.parents, pools),
        *(
            [notes.IN_PLACE_OF_DEPTH] * (True in depths)
            if run.impact
            else [notes.DEPTH if has_depth else notes.TOP_OF_BOOK for has_depth in depths]
        ),
        *[notes.impact_in_words(settings.as_dict())] * (not settings.has_own_engine),
        *[notes.HALF_TICK] * IS_V2,
    ]
    objectives = {parent.params.objective for parent in journal.parents if parent.rounds}
    versions = {
        "darkpool_router": version("darkpool-router"),
        "nautilus_trader": VERSION,
        "numpy": version("numpy"),
        "python": platform.python_version(),
    }
    children, last_period = children_table(settings.label, journal, pools), 0
    if len(children):
        last = children.iloc[-1]
        last_period = run.matchers[last["symbol"]].dark.period(last["time"].value)
    cut = sum(p.ends_at_close for p in journal.parents)
    is_packaged = settings.config.pools is None and not settings.has_own_engine
    return BacktestResult(
        children=children,
        parents=parents,
        fills=fills,
        executions=executions_table(settings.label, journal.parents, pools),
        pools=pools,
        policies={settings.label: dict(run.learners.policies)},
        objectives={settings.label: ", ".join(sorted(objectives)) or settings.params.objective},
        settings={"policies": [settings.label], **settings.as_dict(), "versions": versions},
        assumptions=tuple(assumed),
        notes=(
            *[_PACKAGED] * (is_packaged and not parents.empty),
            *warned,
            *notes.tape_notes(journal.parents, pools),
            *[_ENDED_AT_CLOSE.format(cut)] * (cut > 0),
            *notes.fit_notes_for(journal.parents, pools),
            *[_NO_ORDER.format(settings.router_id)] * parents.empty,
            *notes.parent_notes(journal.parents, parents, journal.refusals),
            *notes.ideal_notes(run.learners.policies, children, pools),
            *changes,
            *settings.unsuited_learning(run.learners),
            *run.notes,
            *[_UNROUTED.format(unrouted, _unrouted_impact(run))] * (unrouted > 0),
        ),
        last_period=last_period,
    )


def _unsuited_pools(run: NautilusBroker) -> list[str]:
    """Return a warning for each symbol whose pools do not suit its volume or its hours."""
    volumes, foreign = run.markets.volumes().items(), run.markets.outside_us_hours()
    found = (excess_in_words(run.settings.pools_of(s), s, traded) for s, traded in volumes)
    return [*filter(None, found), *[_NOT_US.format(some_of(foreign))] * bool(foreign)]


def _changed_by_routing(run: NautilusBroker, lit: list[Order]) -> list[str]:
    """Return the warnings that routing changed what a strategy does."""
    seen, refused = run.diagnostics, refused_beside(run.manager.journal.parents, lit)
    found = notes.changed_by_routing(seen.piled_up, refused, len(seen.cut))
    return found + [_MISSTATED.format(len(seen.misstated))] * bool(seen.misstated)


def _unrouted_impact(run: NautilusBroker) -> str:
    paid = [money(total, code) for code, total in run.impact.unrouted.items()] if run.impact else []
    return f" They paid {' and '.join(paid)} of impact." if paid else ""


class RouterBase(Algorithm):  # type: ignore[misc]
    """Works parent orders in simulated dark pools, and learns each pool from its fills.

    Parameters
    ----------
    config : DarkPoolRouterConfig, optional
        The configuration for the instance.

    Raises
    ------
    InputError
        If a setting or a file that `config` names cannot be used.
    """

    def _configure(self, config: DarkPoolRouterConfig | None) -> None:
        if not isinstance(config, DarkPoolRouterConfig | None):
            raise InputError(f"the router takes a DarkPoolRouterConfig, not {config!r}")
        self._settings = Settings(config or DarkPoolRouterConfig())
        self._venues: dict[Venue, Any] = {}  # the line's own DarkPoolVenue
        self._engine_id: str | None = None
        self._run: NautilusBroker | None = None

    @property
    def config(self) -> DarkPoolRouterConfig:
        """The configuration that the router was made with."""
        return self._settings.config

    def result(self) -> BacktestResult:
        """Return the records and measures of the latest run, so far."""
        if (run := self._run) is None:
            raise InputError("the router has not run: call router.add_venue, then engine.run()")
        is_job = self._settings.has_own_engine  # whose parents overlap on purpose
        lit = [] if is_job else run.unrouted_orders()
        first = [*_unsuited_pools(run), *(run.impact.notes if run.impact else ())]
        changes = [] if is_job else _changed_by_routing(run, lit)
        for warning in (*first, *changes):
            warnings.warn(warning, DarkpoolWarning, stacklevel=2)
        return _result(run, first, changes, sum(o.filled_qty.as_double() > 0 for o in lit))

    def on_resume(self) -> None:
        """Go on with the same run. Stopping ended its parents."""

    def on_dispose(self) -> None:
        """Free a job's run. On 1.x the clocks keep a disposed engine alive, and a job has many."""
        if self._settings.has_own_engine and self._run is not None:
            vars(self._run).clear()
            self._run = None

    def _join(self, engine: BacktestEngine) -> bool:
        """Return whether this is the first venue that the router adds to `engine`."""
        if self._engine_id not in (None, str(engine.instance_id)):
            raise InputError("this router belongs to another engine: make one for each engine")
        is_first, self._engine_id = self._engine_id is None, str(engine.instance_id)
        return is_first

    def _start_run(
        self, make_run: Callable[[Algorithm, Settings, dict[Venue, Any]], NautilusBroker]
    ) -> None:
        if not self._venues:
            raise InputError(NO_POOLS)
        self._run = make_run(self, self._settings, self._venues)

    def _end_run(self) -> None:
        if self._run is None:
            return
        self._run.stop()
        config = self._settings.config
        if config.save_policy is not None:
            save_policies(self._run.learners.to_save(), config.save_policy)
        if config.out is not None:
            self.result().save(config.out)
