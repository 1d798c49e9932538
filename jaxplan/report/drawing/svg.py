"""A figure as SVG that can stand among others in one page."""

import io
import re

from markupsafe import Markup
from matplotlib.figure import Figure

from jaxplan.report.drawing.canvas import house_style

_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_REFERENCE = re.compile(r'(href="#|url\(#)([^")]+)')


def inline_svg(figure: Figure, prefix: str) -> Markup:
    """Matplotlib escapes all text, so every `<` opens a tag, and only tags are edited."""
    text = io.StringIO()
    with house_style():
        figure.savefig(text, format="svg", metadata=_NO_METADATA)
    svg = text.getvalue()
    svg = re.sub(r"<style.*?</style>", "", svg[svg.index("<svg") :], count=1, flags=re.DOTALL)
    used = dict.fromkeys(name for _, name in _REFERENCE.findall(svg))
    ids = {name: f"{prefix}-{number}" for number, name in enumerate(used)}

    def tidied(match: re.Match[str]) -> str:
        tag = " ".join(match[0].split())
        tag = re.sub(r' id="([^"]+)"', lambda m: f' id="{ids[m[1]]}"' if m[1] in ids else "", tag)
        tag = _REFERENCE.sub(lambda m: m[1] + ids[m[2]], tag)
        # A hundredth of a point is finer than any screen or printer.
        return re.sub(r"(\.\d\d)\d+", r"\1", tag) if tag.startswith(("<path", "<use")) else tag

    svg = re.sub(r">\s*\n\s*<", "><", re.sub(r"<[^>]+>", tidied, svg))
    return Markup(svg.replace("<svg ", '<svg aria-hidden="true" ', 1))
