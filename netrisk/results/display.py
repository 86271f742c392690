"""Results as HTML, for notebooks. Every text is escaped here, so users' names stay text."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

MOST_ROWS = 60
"""A longer table shows its first rows and a count of the rest, as a long page slows a notebook down."""

# Jupyter would typeset whatever stands between two dollar signs. Versions 3 and 2 of MathJax skip these.
_NO_MATHS = 'class="mathjax_ignore tex2jax_ignore"'


def paragraph(text: object) -> str:
    """A text with its line breaks."""
    return f'<p {_NO_MATHS} style="white-space:pre-wrap">{escape(str(text))}</p>'


def grid(columns: Sequence[str], rows: Sequence[Sequence[str]], sides: Sequence[str]) -> str:
    """A table of texts. ``sides`` holds "left" or "right" for each column."""

    def line(tag: str, cells: Sequence[str]) -> str:
        pairs = zip(cells, sides, strict=True)
        inner = "".join(f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>' for cell, side in pairs)
        return f"<tr>{inner}</tr>"

    head = f"<thead>{line('th', columns)}</thead>" if columns else ""
    return f"<table {_NO_MATHS}>{head}<tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"


def record(result: object) -> str:
    """A small result's fields, one to a row."""
    return grid((), [(name, str(value)) for name, value in vars(result).items()], ("left", "left"))


def html(parts: Iterable[Any]) -> str:
    """Parts one under another: each by its own HTML if it has any, and otherwise as text."""
    shown = (part if hasattr(part, "_repr_html_") else _Printed(str(part)) for part in parts)
    return f"<div>{''.join(part._repr_html_() for part in shown)}</div>"


class _Printed:
    """Printed text, whose columns may be lined up with spaces."""

    def __init__(self, text: str) -> None:
        self.text = text.strip("\n")

    def _repr_html_(self) -> str:
        if "  " in self.text:
            return f'<pre {_NO_MATHS} style="white-space:pre-wrap">{escape(self.text)}</pre>'
        return paragraph(self.text) if self.text else ""
