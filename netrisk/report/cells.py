"""A table's numbers in a reader's words, with the keys to sort by and the lengths of the bars."""

import math
from typing import Any, NamedTuple

from netrisk.models.network import Network
from netrisk.report.blocks import Column, Grid, Kind
from netrisk.results.estimate import Estimate
from netrisk.results.words import Money, chance, percent, round_number

MOST_ROWS = 300
"""The page keeps so many rows of a table. The workbook has them all."""
_VISIBLE_ERROR = 1e-3  # A smaller relative error would not show in three digits.
_LEAST_CONTRAST = 0.05  # Bars whose lengths differ by less than this say nothing.


class Cell(NamedTuple):
    text: str
    key: float | None = None
    error: str = ""
    detail: str = ""
    doubtful: bool = False

    @property
    def margin(self) -> str:
        """What follows the figure, in a strip of its own so that the figures line up."""
        return ("*" if self.doubtful else "") + (f" ±{self.error}" if self.error else "")


class Row(NamedTuple):
    cells: list[Cell]
    bars: list[float]  # as percentages of the width


class Rendered(NamedTuple):
    columns: list[Column]
    rows: list[Row]
    drawn: list[Column]
    mark: float | None
    margins: list[int]  # the characters in each column's longest


class Wording:
    """Words the numbers of one model. A chance under a stress is no return period, so it gets no years."""

    def __init__(self, network: Network, stressed: bool = False) -> None:
        self.money = Money.of(network)
        self.timed = None if stressed else network

    def number(self, value: float, kind: Kind) -> str:
        if kind == "solvency" and value <= 0:
            return "fails"
        if value < 0:
            return f"\N{MINUS SIGN}{self.number(-value, kind)}"
        if kind == "amount":
            return self.money(value)
        if kind == "chance":
            return chance(value, self.timed)
        if kind in ("share", "solvency"):
            return percent(value)
        return f"{value:,}" if isinstance(value, int) else round_number(value) if value else "0"

    def amount(self, value: float) -> str:
        return self.number(value, "amount")

    def interval(self, estimate: Estimate, kind: Kind) -> str:
        """The 95% interval."""
        low, high = (self.number(end, "share" if kind == "chance" else kind) for end in estimate.interval())
        if kind == "chance" and estimate.interval()[0] > 0 and estimate.value < 0.1:
            high, low = (chance(end) for end in estimate.interval())
            if low.startswith("1 in") and low != high:
                high = high.removeprefix("1 in ")
        return f"about {low}" if low == high else f"{low} to {high}"

    def cell(self, value: Any, kind: Kind) -> Cell:
        if value is None or kind == "text":
            return Cell("" if value is None else str(value))
        if not isinstance(value, Estimate):
            return self._plain(value, kind)
        if value.exact:
            return self._plain(value.value, kind)._replace(detail=f"Exact: {value.reason}")
        doubts = "; ".join(value.warnings)
        if math.isnan(value.value) or (math.isnan(value.std_error) and not value.value):
            return Cell("not seen", 0.0, detail=doubts)
        if math.isnan(value.std_error) or (kind == "share" and value.value == 1):
            text = "always seen" if value.value == 1 else self.number(value.value, kind)
            return Cell(text, value.value, detail=doubts, doubtful=value.value != 1)
        error = ""
        if kind != "chance" and value.rel_error > _VISIBLE_ERROR:
            error = self.number(float(f"{value.std_error:.1g}"), kind)
        detail = "\n".join(filter(None, [f"95% range: {self.interval(value, kind)}", doubts]))
        return Cell(self.number(value.value, kind), value.value, error, detail, bool(doubts))

    def _plain(self, value: float, kind: Kind) -> Cell:
        if math.isnan(value):
            return Cell("")
        if kind == "amount" and not value:
            return Cell("\N{EN DASH}", 0.0)
        return Cell(self.number(value, kind), max(min(value, 1e308), -1e308))

    def grid(self, grid: Grid) -> Rendered:
        columns, rows = grid.columns, list(grid.table.head(MOST_ROWS))
        drawn = [column for key in grid.bars for column in columns if column.key == key]
        drawn = [column for column in drawn if any(_length(row[column.key]) for row in rows)]
        lengths = [[_length(row[column.key]) for column in drawn] for row in rows]
        totals = [sum(parts) for parts in lengths]
        longest = max(*totals, grid.mark or 0)
        if len(rows) < 2 or max(totals) - min(totals) <= _LEAST_CONTRAST * longest:
            drawn, lengths = [], [[] for _ in rows]
        shown = [
            Row([self.cell(row[c.key], c.kind) for c in columns], [100 * part / longest for part in parts])
            for row, parts in zip(rows, lengths, strict=True)
        ]
        margins = [max(len(row.cells[k].margin) for row in shown) for k in range(len(columns))]
        return Rendered(columns, shown, drawn, 100 * grid.mark / longest if grid.mark else None, margins)


def _length(value: Any) -> float:
    length = 0.0 if value is None else float(value)
    return length if 0 < length < math.inf else 0.0
