"""What a page is made of, and its HTML."""

import base64
import functools
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jinja2
from markupsafe import Markup

from jaxplan.report.drawing.panel import Panel
from jaxplan.report.drawing.svg import inline_svg


@dataclass(frozen=True)
class Chart:
    """A figure, under its name in `figures`.

    Attributes:
        sentence: what to take from it.
        alternative: what it looks like, for a reader who cannot see it.
    """

    name: str
    figure: Panel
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
    bold_row: int | None = None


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


class Stop(NamedTuple):
    """One position of a slider: where its marker stands, in % of the figure, and what it reads."""

    left: float
    top: float
    texts: Sequence[str]


@dataclass(frozen=True)
class Slider:
    """A curve to move along, from the stop `start`. The table serves where scripts do not run."""

    label: str
    chart: Chart
    headings: Sequence[str]
    stops: Sequence[Stop]
    start: int
    table: Table


Block = str | Chart | Table | Card | Points | Slider


@dataclass(frozen=True)
class Section:
    """A `folded` section shows only its title until the reader opens it."""

    title: str
    blocks: Sequence[Block]
    folded: bool = False


@dataclass(frozen=True)
class Order:
    """A row of the table of what to buy."""

    label: str
    reason: str
    figures: Sequence[Headline]


@dataclass(frozen=True)
class Answer:
    """`lines` pair a resource's label, which may be empty, with what is said of it."""

    question: str
    lines: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Sheet:
    """A decision that fits the first screen, and one printed page.

    Attributes:
        others: how many resources the answers have no room for.
        assumed: what the forecast assumes, if there is one.
    """

    orders: Sequence[Order]
    total: str
    terms: str
    answers: Sequence[Answer]
    others: int
    picture: Chart
    caveat: str
    more_caveats: int
    assumed: str


@dataclass(frozen=True)
class Page:
    """`lead` is the finding, for a reader who goes no further."""

    kind: str
    title: str
    scope: str
    lead: Sequence[str]
    sections: Sequence[Section]
    sheet: Sheet | None = None

    def charts(self) -> Iterator[Chart]:
        if self.sheet is not None:
            yield self.sheet.picture
        for block in self._blocks():
            if isinstance(block, Chart | Slider):
                yield block if isinstance(block, Chart) else block.chart

    def _blocks(self) -> Iterator[Block]:
        return (block for section in self.sections for block in section.blocks)

    def html(self) -> str:
        environment = _environment()
        drawings = {
            chart.name: inline_svg(chart.figure, f"figure{number}")
            for number, chart in enumerate(self.charts())
        }
        sections = [section for section in self.sections if section.blocks]
        template = environment.get_template("page.html")
        slides = any(isinstance(block, Slider) for block in self._blocks())
        # The page's policy lets this one script run, by its digest, and no other.
        script = environment.get_template("slider.js").render() if slides else ""
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        return template.render(
            page=self, sections=sections, drawings=drawings, script=Markup(script), digest=digest
        )


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxplan.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment
