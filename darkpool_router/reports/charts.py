"""The reports' Plotly charts."""

import html
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from darkpool_router.arrays import Ints

_COLOURS = (  # Okabe and Ito's palette, which colour-blind readers can tell apart, then others
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"),
    *("#56B4E9", "#7B3294", "#8C6D31", "#B2182B", "#4D9221"),
    *("#F0E442", "#00264D", "#FB9A99", "#00CED1", "#B2DF8A"),
    *("#5A0A3C", "#FDBF6F", "#CAB2D6", "#556B2F", "#708090"),
)
DOTTED = {"color": "#111111", "dash": "dot"}
_BASELINES = {
    "ideal": DOTTED,
    "uniform": {"color": "#888888", "dash": "dash"},
}
_MOST_POINTS = 500


class Chart(NamedTuple):
    """A titled figure, as Plotly's `data` and `layout`."""

    title: str
    data: list[dict[str, Any]]
    layout: dict[str, Any]
    caption: str = ""


def line(name: str, x: ArrayLike, y: ArrayLike, index: int, **style: Any) -> dict[str, Any]:
    """Return a line in the `index`th colour. `style` adds to its Plotly attributes."""
    look = {"color": _COLOURS[index % len(_COLOURS)], "width": 2} | style.pop("line", {})
    return {
        "type": "scatter",
        "mode": "lines",
        "name": html.escape(name, quote=False),  # Plotly reads tags in names
        "x": np.asarray(x).tolist(),
        "y": np.asarray(y, dtype=float).round(7).tolist(),
        "line": look,
        **style,
    }


def dots(name: str, x: ArrayLike, y: ArrayLike, index: int, **marker: Any) -> dict[str, Any]:
    """Return points in the `index`th colour."""
    look = {"color": _COLOURS[index % len(_COLOURS)], "opacity": 0.75} | marker
    return line(name, x, y, index, mode="markers", marker=look)


def policy_line(name: str, x: ArrayLike, y: ArrayLike, index: int, **look: Any) -> dict[str, Any]:
    """Return a policy's line. The baselines look the same in every chart."""
    return line(name, x, y, index, line=_BASELINES.get(name, {}) | look)


def chart(
    title: str,
    lines: Iterable[dict[str, Any]],
    x_axis: dict[str, Any],
    y_axis: dict[str, Any],
    caption: str = "",
) -> Chart:
    """Return a chart in the reports' style. An axis's `title` is plain text."""

    def axis(given: dict[str, Any]) -> dict[str, Any]:
        usual = {"gridcolor": "#e8e8e8", "zeroline": False, "automargin": True, "fixedrange": True}
        return usual | given | {"title": {"text": given["title"], "standoff": 8}}

    layout = {
        "xaxis": axis(x_axis),
        "yaxis": axis(y_axis),
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#222"},
        "margin": {"l": 50, "r": 12, "t": 8, "b": 40},
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1.02,
            "yanchor": "bottom",
            "traceorder": "normal",
        },
        "showlegend": True,
    }
    return Chart(title, list(lines), layout, caption)


def bars(name: str, labels: Iterable[str], values: ArrayLike, index: int) -> dict[str, Any]:
    """Return horizontal bars in the `index`th colour."""
    return {
        "type": "bar",
        "orientation": "h",
        "name": name,
        "y": [html.escape(label, quote=False) for label in labels],
        "x": np.nan_to_num(np.asarray(values, dtype=float)).round(7).tolist(),
        "marker": {"color": _COLOURS[index % len(_COLOURS)]},
    }


def bar_chart(
    title: str,
    data: list[dict[str, Any]],
    x_axis: dict[str, Any],
    caption: str = "",
    mode: str = "group",
) -> Chart:
    """Return bars side by side, or stacked under the mode "relative"."""
    y_axis = {
        "title": "",
        "type": "category",
        "autorange": "reversed",
        "ticksuffix": " ",
        "dtick": 1,
    }
    drawn = chart(title, data, x_axis, y_axis, caption)
    return drawn._replace(layout=drawn.layout | {"barmode": mode})


def learning_curves(title: str, curves: pd.DataFrame) -> Chart:
    """Return completion by episode, smoothed with an exponential moving average as in the paper."""
    lines = []
    for index, (name, curve) in enumerate(curves.groupby("policy", sort=False)):
        smooth = curve["completion"].ewm(span=max(len(curve) / 20, 1)).mean()
        shown = slice(len(curve) // 200, None, max(len(curve) // _MOST_POINTS, 1))
        lines.append(policy_line(name, curve["episode"].iloc[shown], smooth.iloc[shown], index))
    y_axis = {"title": "Completion, smoothed", "tickformat": ".1%"}
    return chart(title, lines, {"title": "Episode"}, y_axis)


def tail_sizes(largest: int) -> Ints:
    """Return sizes at which to draw tails."""
    return np.unique(np.geomspace(1, max(largest, 2), 200).round().astype(np.int64))


def tails(title: str, lines: Iterable[dict[str, Any]], caption: str = "") -> Chart:
    """Return the chances of at least each size."""
    x_axis = {"title": "Shares", "type": "log", "dtick": 1, "tickformat": ",d"}
    y_axis = {"title": "Chance of at least this many", "tickformat": ".1~%", "rangemode": "tozero"}
    return chart(title, lines, x_axis, y_axis, caption)
