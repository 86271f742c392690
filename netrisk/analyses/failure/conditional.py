"""Figures that are conditional on a failure: their error bars, and labels that say what is given."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

from netrisk.engine.tally import FEWEST_EFFECTIVE, PROBABILITY, Tally
from netrisk.engine.weighted import Quantile
from netrisk.results import display
from netrisk.results.estimate import Estimate
from netrisk.results.table import Table

UNSEEN = 3.84
"""Where few paths show something, the variance allows for so many more. With this number a 95% interval
ends where Wilson's does if none has been seen."""


def share(tally: Tally, column: int) -> Estimate:
    """The share of the hits' weight, in column 0, that those in another column have.

    The delta method's error vanishes when no path goes the other way, though the share is then only known
    to about one path's weight. So paths that may have been missed are added to the variance.
    """
    found = tally.ratio(column, PROBABILITY)
    if not tally.unit[0]:
        return found
    count, scale = tally.count, tally.unit[column] / tally.unit[0]
    total, part = count * tally.mean[0], count * tally.mean[column] * scale
    squares = tally.squares[0] + count * tally.mean[0] ** 2
    if not part:
        seen = round(total**2 / squares)
        never = f"never seen in {seen:,} paths with the given failure, so the value is unknown, not 0"
        return replace(found, samples=seen, warnings=(never,))
    rare, rare_squares = part, (tally.squares[column] + count * tally.mean[column] ** 2) * scale**2
    if part > total / 2:
        rare, rare_squares = total - part, squares - rare_squares
    value = min(found.value, 1.0)
    if rare > 1e-9 * total or part < total / 2:  # Below that, a difference is only rounding.
        if rare**2 >= FEWEST_EFFECTIVE * rare_squares:
            return replace(found, value=value)
        step = max(squares / total, rare_squares / rare) / total
    else:
        step = squares / total**2
    return replace(found, value=value, std_error=math.sqrt(found.std_error**2 + UNSEEN * step**2))


@dataclass(frozen=True, repr=False)
class Captioned(Table):
    """A table that says on what its figures are conditional.

    It prints its ``caption`` above itself. A file or a DataFrame has no place for that, so there a
    ``condition`` becomes a last column.
    """

    caption: str = ""
    condition: str = ""

    def head(self, rows: int = 10) -> "Captioned":
        return replace(self, rows=self.rows[:rows])

    def _flat(self) -> tuple[list[str], list[list[Any]]]:
        names, rows = super()._flat()
        if not self.condition:
            return names, rows
        return [*names, "condition"], [[*row, self.condition] for row in rows]

    def _repr_html_(self) -> str:
        return display.paragraph(self.caption) + super()._repr_html_()

    def __str__(self) -> str:
        return f"{self.caption}\n{super().__str__()}"

    __repr__ = __str__


def captioned(caption: str, rows: Table, condition: str = "") -> Captioned:
    return Captioned(rows.columns, rows.rows, caption=caption, condition=condition)


@dataclass(frozen=True, repr=False)
class Given(Quantile):
    """An estimate that prints with its condition. Unless it is a quantile, its interval is the normal one."""

    given: str = field(default="", kw_only=True)

    def __str__(self) -> str:
        return f"{super().__str__()}, given the {self.given}"


def given(condition: str, estimate: Estimate) -> Estimate:
    parts = {each.name: getattr(estimate, each.name) for each in fields(estimate)}
    return Given(**parts, given=condition)
