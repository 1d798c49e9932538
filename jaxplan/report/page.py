"""What a page is made of, and its HTML."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import jinja2
from matplotlib.figure import Figure

from jaxplan.report.drawing.svg import inline_svg


@dataclass(frozen=True)
class Chart:
    """A figure, under its name in `figures`.

    Attributes:
        sentence: what to take from it.
        alternative: what it looks like, for a reader who cannot see it.
    """

    name: str
    figure: Figure
    sentence: str
    alternative: str


@dataclass(frozen=True)
class Table:
    """Cells as text. The first `labels` columns are words, and the rest are numbers."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    labels: int = 1


@dataclass(frozen=True)
class Headline:
    """A number in large type. `field` is its name in the result's files."""

    label: str
    number: str
    unit: str = ""
    field: str = ""


@dataclass(frozen=True)
class Card:
    title: str
    tag: str
    headlines: Sequence[Headline]
    facts: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Points:
    title: str
    items: Sequence[str]
    caution: bool = False


Block = str | Chart | Table | Card | Points


@dataclass(frozen=True)
class Section:
    """A `folded` section shows only its title until the reader opens it."""

    title: str
    blocks: Sequence[Block]
    folded: bool = False


@dataclass(frozen=True)
class Page:
    """`lead` is the finding, for a reader who goes no further."""

    kind: str
    title: str
    scope: str
    lead: Sequence[str]
    sections: Sequence[Section]

    def charts(self) -> Iterator[Chart]:
        for section in self.sections:
            yield from (block for block in section.blocks if isinstance(block, Chart))

    def html(self) -> str:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("jaxplan.report"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters["kind"] = lambda block: type(block).__name__
        drawings = {
            chart.name: inline_svg(chart.figure, f"figure{number}")
            for number, chart in enumerate(self.charts())
        }
        sections = [section for section in self.sections if section.blocks]
        template = environment.get_template("page.html")
        return template.render(page=self, sections=sections, drawings=drawings)
