"""How every result shows itself: as a screen of text, as a page, and in a notebook."""

import html
from collections.abc import Sequence
from importlib import resources
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from darkpool_router.outputs import page_marker
from darkpool_router.reports.charts import Chart
from darkpool_router.reports.text import Rows, listed, wrapped

_MOST_CHARTS = 40  # in a section; more would make the page slow to open


class Figure(NamedTuple):
    """One number of the headline, with the words that continue it and its range."""

    label: str
    value: str
    meaning: str = ""
    range: str = ""


class Headline(NamedTuple):
    """The first screen: what was run, the answer, and what the answer rests on most."""

    title: str
    lead: str
    figures: Sequence[Figure] = ()
    advice: Sequence[str] = ()
    assumed: Sequence[str] = ()


class Section(NamedTuple):
    """A heading over any of: a table, a paragraph, charts and a list. All of it is plain text."""

    title: str
    text: str = ""
    table: Rows = ()
    charts: Sequence[Chart] = ()
    items: Sequence[str] = ()
    is_folded: bool = False


def folded(*sections: Section) -> list[Section]:
    """Return sections without charts that open only on a click. Empty ones are left out."""
    return [each._replace(is_folded=True) for each in sections if any(each[1:])]


class Report:
    """A result's views. The text holds the headline and the main tables, and the page holds all."""

    _job: ClassVar[str]

    if TYPE_CHECKING:

        @property
        def notes(self) -> tuple[str, ...]: ...

    def _headline(self) -> Headline:
        raise NotImplementedError

    def _main_tables(self) -> list[str]:
        """Return the tables for the terminal, each with what it takes to read it."""
        raise NotImplementedError

    def _sections(self) -> list[Section]:
        raise NotImplementedError

    def __format__(self, form: str) -> str:
        """Return the text, and for the form "brief" leave out the notes."""
        head = self._headline()
        width = max((len(figure.label) for figure in head.figures), default=0) + 3
        figures = [
            wrapped(f"{value} {meaning}" + f" ({within})" * bool(within), label.ljust(width))
            for label, value, meaning, within in head.figures
        ]
        parts = [
            f"{wrapped(head.title)}\n{wrapped(head.lead)}",
            "\n".join(figures),
            "\n".join(map(wrapped, head.advice)),
            *self._main_tables(),
            listed("Notes", self.notes if form != "brief" else ()),
            listed("Main assumptions", (a for a in head.assumed if a not in " ".join(self.notes))),
        ]
        return "\n\n".join(filter(None, parts))

    def __repr__(self) -> str:
        return format(self)

    def to_html(self) -> str:
        """Return the text of `report.html`, one page that opens offline."""
        return render_page(self._job, self._headline(), self.notes, self._sections())

    def _repr_html_(self) -> str:
        """Return the page in a frame, so that its styles and the notebook's keep apart."""
        page = html.escape(self.to_html())
        return f'<iframe srcdoc="{page}" style="width: 100%; height: 900px; border: 0"></iframe>'


def render_page(job: str, head: Headline, notes: Sequence[str], sections: Sequence[Section]) -> str:
    """Return the page, with Plotly's library inside it."""
    import jinja2
    from plotly.offline import get_plotlyjs

    source = (resources.files(__package__) / "page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    return template.render(
        marker=page_marker(job),
        head=head,
        notes=notes,
        sections=sections,
        most_charts=_MOST_CHARTS,
        plotly=get_plotlyjs(),
    )
