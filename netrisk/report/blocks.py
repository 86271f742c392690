"""What a section is made of. The page and the workbook each render these in their own way."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from netrisk.results.table import Table

Kind = Literal["text", "amount", "chance", "share", "number", "solvency"]


class Text(NamedTuple):
    words: str
    style: Literal["plain", "heading", "aside", "finding", "warning", "code"] = "plain"


class Folded(NamedTuple):
    """A long listing that stays closed until the reader opens it."""

    title: str
    listing: str


class Tile(NamedTuple):
    """One of the few figures that the page opens with."""

    title: str
    figure: str
    remark: str


class Column(NamedTuple):
    key: str
    title: str
    kind: Kind = "text"


@dataclass(frozen=True)
class Grid:
    """A table, which can be its own bar chart.

    Attributes
    ----------
    title
        Its caption, and the name of its sheet.
    wanted
        The columns to show, unless they are empty throughout.
    bars
        The columns that are drawn, end to end, as one bar for each row.
    mark
        A value at which a line crosses the bars.
    on_page
        False for a table that only the workbook has room for.
    """

    title: str
    table: Table
    wanted: tuple[Column, ...]
    bars: tuple[str, ...] = ()
    mark: float | None = None
    note: str = ""
    on_page: bool = True

    @property
    def columns(self) -> list[Column]:
        return [c for c in self.wanted if any(cell not in (None, "") for cell in self.table.column(c.key))]


@dataclass
class Section:
    title: str
    blocks: list[Any] = field(default_factory=list)
    tiles: list[Tile] = field(default_factory=list)
    finding: str = ""  # one sentence for the summary

    def say(self, words: str, style: Any = "plain") -> None:
        self.blocks.append(Text(words, style))

    def show(self, grid: Grid) -> None:
        if grid.table.rows:
            self.blocks.append(grid)


def sentence(clause: str) -> str:
    """A note or a warning as a sentence. These start with a plain word or a quoted name."""
    return clause[:1].upper() + clause[1:].rstrip(".") + "."
