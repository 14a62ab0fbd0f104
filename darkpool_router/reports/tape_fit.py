"""Tape pools as the result of `fit`: what the tape holds, as text, JSON and a page."""

from pathlib import Path
from typing import Any

import pandas as pd

from darkpool_router.errors import printable
from darkpool_router.files import StrPath
from darkpool_router.pools import PoolSet
from darkpool_router.pools.offer import rounded, shares_a_day
from darkpool_router.pools.tape import Tape
from darkpool_router.reports import charts
from darkpool_router.reports.log_fit import save_fit
from darkpool_router.reports.notes import TAPE_LIMITS, dates_of, tape_in_words
from darkpool_router.reports.page import Figure, Headline, Report, Section, folded
from darkpool_router.reports.text import Rows, aligned, plural, to_json, venue_label
from darkpool_router.units import MINUTE, SECOND
from darkpool_router.version import __version__

_STEP = 5  # minutes between a chart's points
_MOST_NAMED = 10  # days in its legend


class TapeFit(Report):
    """The result of fitting to trades and quotes. `print` it for the tables."""

    _job = "fit"
    notes: tuple[str, ...] = ()

    def __init__(self, pools: PoolSet, tape: Tape) -> None:
        self.pools, self.notes, self._tape = pools, tape.warnings, tape
        self._whole = _figures(tape.prints, tape.secs, len(tape.sessions))
        self._venues, self._days = _venues(tape, self._whole["shares"]), _days(tape)
        traded = max(sum(tape.volume.values()), 1)
        self._volume: list[dict[str, Any]] = [
            {"kind": kind, "shares": int(shares), "share": shares / traded}
            for kind, shares in tape.volume.items()
        ]

    def to_json(self) -> str:
        """Return the same figures as JSON."""
        tape = self._tape
        content = {
            "format": 1,
            "version": __version__,
            "symbol": tape.symbol,
            "participation": tape.participation,
            "shares_a_day": shares_a_day(self.pools),
            "tape": self._whole,
            "pools": self._venues,
            "days": self._days,
            "volume": self._volume,
            "assumptions": [self._assumed(), *TAPE_LIMITS],
            "notes": self.notes,
        }
        return to_json(content)

    def save(self, path: StrPath) -> Path:
        """Write the pool file to `path`, and its prints and page beside it. Return the page's."""
        return save_fit(self.pools, self.to_html(), Path(path))

    def _assumed(self) -> str:
        offered = rounded(shares_a_day(self.pools))
        return (
            f"{tape_in_words(self._tape, 'The pools')} It leaves each side {offered} shares a day."
        )

    def _headline(self) -> Headline:
        dates, symbol = dates_of(self._tape), printable(self._tape.symbol or "a stock")
        span = " to ".join(dict.fromkeys([dates[0], dates[-1]]))
        lead = (
            f"A print is a regular trade at the midpoint, and each venue's prints make one pool. "
            f"The tape has {plural(len(dates), 'day')}: {span}. The tables count every print."
        )
        figures = [
            Figure("At the midpoint", rounded(self._whole["shares_a_day"]), "shares a day"),
            Figure(
                "Open to us",
                rounded(shares_a_day(self.pools)),
                "shares a day, on each side",
            ),
        ]
        return Headline(
            f"Pools from the tape of {symbol}", lead, figures, assumed=[self._assumed()]
        )

    def _main_tables(self) -> list[str]:
        return [aligned(self._venue_table())]

    def _sections(self) -> list[Section]:
        days = [["Day", "Hours", "Prints", "Shares", "Shares a second"]] + [
            [row["date"], f"{row['secs'] / 3600:.2f}", *_cells(row, "shares")] for row in self._days
        ]
        volume = [["The volume that traded", "Shares", "Share"]] + [
            [row["kind"], f"{row['shares']:,}", f"{row['share']:.1%}"] for row in self._volume
        ]
        return [
            Section("Venues", table=self._venue_table(), charts=[self._chart()]),
            Section("What counted as prints, and why the rest did not", table=volume),
            *folded(
                Section("Days", table=days), Section("What the tape cannot tell", items=TAPE_LIMITS)
            ),
        ]

    def _venue_table(self) -> Rows:
        rows = [
            [
                venue_label(self.pools, row["pool"]),
                f"{row['share']:.1%}",
                *_cells(row, "shares_a_day"),
            ]
            for row in self._venues
        ]
        header = ["Venue", "Share", "Prints", "Shares a day", "Shares a second"]
        return [header, *rows, ["All", "100.0%", *_cells(self._whole, "shares_a_day")]]

    def _chart(self) -> charts.Chart:
        tape, lines = self._tape, []
        for index, date in enumerate(dates_of(tape)):
            (first, last), day = tape.sessions[index], tape.day(index)
            times = [*range(first, last, _STEP * MINUTE), last]
            totals = pd.Series([0, *day["size"].cumsum()])
            so_far = totals.iloc[day["time"].searchsorted(times, side="right")]
            clock = pd.Timestamp(first, tz="UTC").tz_convert(tape.timezone)
            opening = clock.hour + clock.minute / 60
            hours = [round(opening + (time - first) / MINUTE / 60, 3) for time in times]
            lines.append(charts.line(date, hours, so_far, index))
        x_axis = {"title": f"Hour of the day, {tape.timezone}"}
        y_axis = {"title": "Shares so far", "rangemode": "tozero"}
        chart = charts.chart("Midpoint prints on all venues", lines, x_axis, y_axis)
        return chart._replace(layout=chart.layout | {"showlegend": len(lines) <= _MOST_NAMED})


def _venues(tape: Tape, all_shares: int) -> list[dict[str, Any]]:
    rows = []
    for code, prints in tape.prints.groupby("venue", observed=True):
        row = {"pool": code, "name": tape.venue_names.get(code)}
        row |= _figures(prints, tape.secs, len(tape.sessions))
        rows.append(row | {"share": row["shares"] / all_shares})
    return sorted(rows, key=lambda row: -row["shares"])


def _days(tape: Tape) -> list[dict[str, Any]]:
    lengths = [(last - first) / SECOND for first, last in tape.sessions]
    return [
        {"date": date, "secs": secs} | _figures(tape.day(index), secs)
        for index, (date, secs) in enumerate(zip(dates_of(tape), lengths, strict=True))
    ]


def _figures(prints: pd.DataFrame, secs: float, days: int | None = None) -> dict[str, Any]:
    shares = int(prints["size"].sum())
    figures = {"prints": len(prints), "shares": shares}
    a_day = {} if days is None else {"shares_a_day": shares / days}
    return figures | a_day | {"shares_a_second": shares / secs if secs else None}


def _cells(row: dict[str, Any], shares: str) -> list[str]:
    rate = row["shares_a_second"]
    return [f"{row['prints']:,}", f"{row[shares]:,.0f}", "n/a" if rate is None else f"{rate:,.2f}"]
