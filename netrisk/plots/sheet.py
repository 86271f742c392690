"""A sheet measured in points, for pictures that are mostly text and must be laid out like a page.

Every text is measured, and shortened to the room that it is given, so labels cannot collide. On a user's
own axes the whole sheet is scaled to fit, its text included.
"""

import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Polygon
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from netrisk.models.checks import Array
from netrisk.plots import fonts
from netrisk.plots.style import DPI, INK, label, one_line

WIDTH, MARGIN = 720.0, 14.0
LEFT, RIGHT = MARGIN, WIDTH - MARGIN
SIZE, SMALL, HEADING, TITLE = 9.5, 8.5, 11.0, 15.0
SOFT = "#5A5A5A"  # For secondary text. It is darker than the grey of lines, as small print needs contrast.
_POINTS = 72  # in an inch
_SLACK = 1.05  # Fitting letters to pixels can widen a text by a few percent.
_LONGEST = 400  # No line holds so many characters, so a longer text need not be measured whole.

Point = tuple[float, float]


@lru_cache(maxsize=10_000)
def _em_width(text: str, bold: bool, families: tuple[str, ...]) -> float:
    font = FontProperties(family=list(families), weight="bold" if bold else "normal", size=1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]


def _in_bold(text: str, bold: bool) -> bool:
    """Fonts for other scripts often have no bold face, and matplotlib complains if it is asked for one."""
    return bold and fonts.families(text) == fonts.families("")


def width(text: str, size: float = SIZE, bold: bool = False) -> float:
    """How many points a text takes."""
    text = one_line(text)[:_LONGEST]
    return _SLACK * size * _em_width(text, _in_bold(text, bold), tuple(fonts.families(text)))


def shortened(text: str, room: float, size: float = SIZE, bold: bool = False) -> str:
    """A text cut to fit. The cut is in the middle, since long names often differ only at the end."""
    text = one_line(text)
    short, keep = text, min(len(text), _LONGEST)
    while keep and (taken := width(short, size, bold)) > room:
        keep = max(min(keep - 1, int(keep * room / taken) + 1), 0)
        tail = keep // 3
        short = f"{text[: keep - tail].rstrip()}…{text[len(text) - tail :].lstrip()}"
    return short


def s_curve(start: Point, end: Point) -> Array:
    """The points of a curve that leaves one point and reaches the other level."""
    along = np.linspace(0, 1, 30)
    return np.add(start, np.subtract(end, start) * np.c_[along, along**2 * (3 - 2 * along)])


class _Scaler(Artist):
    """Drawn first, it sizes the texts and lines for the scale at which the sheet is about to appear."""

    zorder = -1

    def __init__(self) -> None:
        super().__init__()
        self.sizes: dict[Text, float] = {}
        self.widths: dict[Line2D, float] = {}

    def draw(self, renderer: RendererBase) -> None:
        (left, _), (right, _) = self.get_transform().transform([(0, 0), (1, 0)])
        scale = (right - left) / renderer.points_to_pixels(1.0)
        for text, size in self.sizes.items():
            text.set_fontsize(size * scale)
        for line, thickness in self.widths.items():
            line.set_linewidth(thickness * scale)


class Drawing:
    """A page ``WIDTH`` points wide, written from the top down. ``y`` is how far the writing has got."""

    def __init__(self, ax: Axes | None) -> None:
        self._own_figure = ax is None
        self.ax = plt.figure(dpi=DPI, layout="none").add_axes((0, 0, 1, 1)) if ax is None else ax
        self.ax.set_axis_off()
        self._scaler = _Scaler()
        self._scaler.set_in_layout(False)
        self.ax.add_artist(self._scaler)
        self.y = MARGIN

    def text(
        self,
        x: float,
        y: float,
        text: str,
        room: float,
        *,
        size: float = SIZE,
        bold: bool = False,
        colour: str = INK,
        side: str = "left",
    ) -> float:
        """Write one line whose middle is at the height ``y``, and return its width."""
        text = shortened(text, room, size, bold)
        drawn = self.ax.text(
            x,
            y + 0.35 * size,  # The baseline, so that texts of all scripts line up.
            label(text, _LONGEST),
            fontsize=size,
            fontweight="bold" if _in_bold(text, bold) else "normal",
            fontfamily=fonts.families(text),
            color=colour,
            ha=side,
            va="baseline",
            in_layout=False,
            zorder=5,
        )
        self._scaler.sizes[drawn] = size
        return width(text, size, bold)

    def paragraph(self, text: str, *, size: float = SIZE, bold: bool = False, colour: str = INK) -> None:
        """Write across the sheet on as many lines as it takes, and move down."""
        lines: list[str] = []
        for word in text.split():
            if lines and width(f"{lines[-1]} {word}", size, bold) <= RIGHT - LEFT:
                lines[-1] += f" {word}"
            else:
                lines.append(word)
        for line in lines:
            self.text(LEFT, self.y + 0.7 * size, line, RIGHT - LEFT, size=size, bold=bold, colour=colour)
            self.y += 1.45 * size

    def heading(self, text: str) -> None:
        """Start a part of the picture, under a rule."""
        self.line([(LEFT, self.y + 10), (RIGHT, self.y + 10)], "#DDDDDD")
        self.y += 17
        self.paragraph(text, size=HEADING, bold=True)

    def shape(self, corners: Any, colour: str, **style: Any) -> None:
        """Fill a polygon."""
        self.ax.add_artist(Polygon(corners, facecolor=colour, linewidth=0, in_layout=False, **style))

    def box(self, left: float, top: float, right: float, bottom: float, colour: str, **style: Any) -> None:
        """Fill a rectangle."""
        self.shape([(left, top), (right, top), (right, bottom), (left, bottom)], colour, **style)

    def line(
        self, points: Sequence[Point] | Array, colour: str, thickness: float = 0.8, **style: Any
    ) -> None:
        """Draw a line through the points."""
        xs, ys = zip(*points, strict=True)
        line = Line2D(xs, ys, color=colour, linewidth=thickness, solid_capstyle="butt", **style)
        line.set_in_layout(False)
        self.ax.add_artist(line)
        self._scaler.widths[line] = thickness

    def dot(self, x: float, y: float, radius: float, colour: str) -> None:
        """Fill a circle."""
        self.ax.add_artist(Circle((x, y), radius, facecolor=colour, linewidth=0, in_layout=False, zorder=3))

    def arrow(self, path: Array, colour: str, thickness: float) -> None:
        """Draw an arrow along points that are given as complex numbers."""
        length = 4 + 1.6 * thickness
        last = max(np.flatnonzero(np.abs(path - path[-1]) >= length), default=0)
        back = length * (path[last] - path[-1]) / abs(path[last] - path[-1])
        shaft = np.r_[path[: last + 1], path[-1] + 0.8 * back]
        self.line(np.c_[shaft.real, shaft.imag], colour, thickness)
        head = path[-1] + back * np.array([0, 1 + 0.5j, 1 - 0.5j])
        self.shape(np.c_[head.real, head.imag], colour, zorder=2)

    def key(self, entries: Sequence[tuple[str, dict[str, Any]]]) -> None:
        """Write a legend of words, each with the arguments of ``box`` for its swatch, and move down."""
        x, swatch, gap = LEFT, 15, 14
        for words, style in entries:
            if x > LEFT and x + swatch + width(words, SMALL) > RIGHT:
                x = LEFT
                self.y += 14
            self.box(x, self.y + 3, x + swatch - 4, self.y + 11, **style)
            x += swatch
            x += self.text(x, self.y + 7, words, RIGHT - x, size=SMALL, colour=SOFT) + gap
        self.y += 16

    def finished(self) -> Figure:
        """The figure, cut to what has been written."""
        height = self.y + MARGIN
        self.ax.set(xlim=(0, WIDTH), ylim=(height, 0), aspect="equal", anchor="N")
        figure: Any = self.ax.figure
        if self._own_figure:
            figure.set_size_inches(WIDTH / _POINTS, height / _POINTS)
        return figure.figure
