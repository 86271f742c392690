"""The look that all plots share. Colours are Okabe and Ito's, and never the only cue."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from netrisk.plots import fonts
from netrisk.results.words import Money

BLUE, ORANGE, GREEN, RED, SKY, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7"
INK, GREY, LIGHT = "#222222", "#777777", "#C8C8C8"
SERIES = (RED, BLUE, GREEN, ORANGE, PURPLE, SKY)
DPI = 130

PLAIN = Money()
"""Words an amount that belongs to no model, and so has no currency."""


class FontLayout(ConstrainedLayoutEngine):
    """matplotlib's constrained layout, once every text has the fonts that it needs."""

    def execute(self, fig: Figure) -> Any:
        fonts.supply(fig)
        return super().execute(fig)


class _Fonts(Artist):
    """Drawn first on a user's own axes, whose layout is not ours to set, it supplies the fonts."""

    zorder = -1

    def draw(self, renderer: RendererBase) -> None:
        if self.axes is not None:
            fonts.supply(self.axes)


def canvas(
    ax: Axes | None, title: str, size: tuple[float, float] = (7.5, 4.6), *, axes: bool = True
) -> tuple[Figure, Axes]:
    if ax is None:
        _, ax = plt.subplots(figsize=size, dpi=DPI, layout=FontLayout())
    else:
        ax.add_artist(_Fonts()).set_in_layout(False)
    ax.set_title(label(title, 90), loc="left", fontsize=12, fontweight="bold", color=INK)
    if axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#E8E8E8", linewidth=0.7)
        ax.set_axisbelow(True)
    else:
        ax.set_axis_off()
    figure: Any = ax.figure
    return figure.figure, ax


def one_line(text: Any) -> str:
    """A user's text with spaces for line breaks and other characters that cannot be printed."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def label(text: Any, most: int = 26) -> str:
    """A user's text on one line, shortened, and with dollar signs that matplotlib will not read as maths."""
    line = one_line(text)
    fonts.warn_if_missing(line)
    return (line if len(line) <= most else line[: most - 1] + "…").replace("$", r"\$")


def note(ax: Axes, text: str) -> None:
    """Say why there is nothing to draw."""
    ax.set_axis_off()
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes, color=GREY, fontsize=12)
