"""One HTML page that opens offline."""

from collections.abc import Sequence
from importlib import resources
from typing import NamedTuple

from darkpool_router.outputs import page_marker
from darkpool_router.reports.charts import Chart
from darkpool_router.reports.text import Rows

MOST_CHARTS = 40  # in a section; more would make the page slow to open


class Section(NamedTuple):
    """A heading over any of: a paragraph, a table, charts and a list. All of it is plain text."""

    title: str
    text: str = ""
    table: Rows = ()
    charts: Sequence[Chart] = ()
    items: Sequence[str] = ()


def render_page(
    kind: str, title: str, lead: str, notes: Sequence[str], sections: Sequence[Section]
) -> str:
    """Return the page, with Plotly's library inside it."""
    import jinja2
    from plotly.offline import get_plotlyjs

    source = (resources.files(__package__) / "page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    return template.render(
        marker=page_marker(kind),
        title=title,
        lead=lead,
        notes=notes,
        sections=sections,
        most_charts=MOST_CHARTS,
        plotly=get_plotlyjs(),
    )
