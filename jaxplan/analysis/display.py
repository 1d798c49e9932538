"""How a result shows itself at a prompt and in Jupyter."""

from html import escape
from typing import Any, ClassVar

import pandas as pd

_MOST_ROWS, _MOST_NOTICES = 20, 10


class Displayed:
    """A base for results. `_shown` names the attributes that are worth a first look."""

    _shown: ClassVar[tuple[str, ...]] = ("summary",)
    notices: tuple[str, ...]

    def __repr__(self) -> str:
        parts = [
            f"{name}=<{len(value):,} rows>"
            if isinstance(value, pd.DataFrame)
            else f"{name}={value!r}"
            for name, value in vars(self).items()
            if isinstance(value, pd.DataFrame | str | int | float)
        ]
        return f"{type(self).__name__}({', '.join([*parts, f'notices=<{len(self.notices)}>'])})"

    def _repr_html_(self) -> str:
        notices = list(self.notices[:_MOST_NOTICES])
        if more := len(self.notices) - len(notices):
            notices.append(f"And {more} more, in .notices.")
        items = "".join(f"<li>{escape(notice)}</li>" for notice in notices)
        tables = "".join(_table(self, name) for name in self._shown)
        # These classes keep MathJax from reading a name such as `$x_1$` as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><code>{escape(repr(self))}</code></p>'
            f"{tables}<ul>{items}</ul></div>"
        )


def _table(result: Any, path: str) -> str:
    for name in path.split("."):
        result = getattr(result, name)
    table = pd.Series(result, name="value").to_frame() if isinstance(result, dict) else result
    labelled = not isinstance(table.index, pd.RangeIndex)
    html = table.to_html(max_rows=_MOST_ROWS, index=labelled, border=0, float_format=_number)
    return f"<p><b>{path}</b></p>{html}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
