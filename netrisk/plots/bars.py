"""Tables of estimates as bars, dots and a heat map."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from netrisk.plots.style import BLUE, GREY, INK, LIGHT, ORANGE, PLAIN, canvas, label, note
from netrisk.results.estimate import Estimate
from netrisk.results.table import Table
from netrisk.results.words import Money

_MOST_ROWS = 20
_MOST_WRITTEN = 12  # A larger matrix has no room for numbers.


def values_and_arms(cells: list[Any]) -> tuple[Any, Any]:
    """The values, and how far their 95% intervals reach down and up. An unknown value is NaN, never 0."""
    values, arms = np.full(len(cells), math.nan), np.zeros((2, len(cells)))
    for k, cell in enumerate(cells):
        if cell is not None and not _is_unknown(cell):
            values[k] = float(cell)
        if isinstance(cell, Estimate) and cell.std_error > 0:
            low, high = cell.interval()
            arms[:, k] = max(cell.value - low, 0), max(high - cell.value, 0)
    return values, arms


def _is_unknown(cell: Any) -> bool:
    return isinstance(cell, Estimate) and cell._unseen


def _excuse(cell: Estimate) -> str:
    return "never seen" if cell.samples else "not estimated"


def mark_unknown(ax: Axes, cells: list[Any], shift: float = 0.0) -> None:
    """Write a word in the row of each cell that has no value to draw."""
    for k, cell in enumerate(cells):
        if _is_unknown(cell):
            place, style = ax.get_yaxis_transform(), {"color": GREY, "fontsize": 7, "style": "italic"}
            ax.text(0.005, k + shift, _excuse(cell), style, transform=place, va="center")


def _rows(ax: Axes | None, title: str, names: list[Any], axis: str, total: int = 0) -> tuple[Figure, Axes]:
    more = f" (top {len(names)} of {total})" if total > len(names) else ""
    figure, ax = canvas(ax, title + more, (8.2, 1.5 + 0.32 * max(len(names), 3)))
    ax.set_yticks(range(len(names)), [label(name, 44) for name in names])
    ax.set(ylim=(max(len(names), 1) - 0.4, -0.6), xlabel=axis)
    ax.grid(False, axis="y")
    return figure, ax


def shares(
    rows: Table, names: str, column: str, title: str, axis: str, ax: Axes | None, money: Money = PLAIN
) -> Figure:
    top, percent = rows.head(12), column == "share"
    figure, ax = _rows(ax, title, top.column(names), axis, len(rows))
    if not top:
        note(ax, "None.")
        return figure
    values, errors = values_and_arms(top.column(column))
    bars = ax.barh(
        range(len(top)), values, 0.65, xerr=errors if percent else None, color=BLUE, ecolor=INK, capsize=2
    )
    written = [f"{100 * x:.3g}%" if percent else label(money(x)) for x in values]
    ax.bar_label(bars, np.where(np.isnan(values), "", written), padding=4, fontsize=9)
    mark_unknown(ax, top.column(column))
    ax.set_xlim(0, 1.13 * np.nan_to_num(values + errors[1]).max() or 1)
    ax.xaxis.set_major_formatter(
        PercentFormatter(1) if percent else FuncFormatter(lambda x, _: label(money(x)))
    )
    return figure


def periods(rows: Table, ax: Axes | None) -> Figure:
    figure, ax = canvas(ax, "When the target fails", (7.5, 3.6))
    values, errors = values_and_arms(rows.column("share"))
    ax.bar(rows.column("period"), values, yerr=errors, color=BLUE, ecolor=INK, capsize=2)
    unknown = [row["period"] for row in rows if _is_unknown(row["share"])]
    if unknown:
        ax.plot(unknown, np.zeros(len(unknown)), "x", color=GREY, clip_on=False, label="never seen")
        ax.legend(frameon=False)
    ax.set(xlabel="period", ylabel="share of the default probability", xlim=(0.4, len(rows) + 0.6))
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def paired(rows: Table, columns: dict[str, str], title: str, axis: str, ax: Axes | None) -> Figure:
    top = rows.head(_MOST_ROWS)
    figure, ax = _rows(ax, title, top.column(top.columns[0]), axis, len(rows))
    for shift, (column, words), colour, hatch in zip(
        (-0.2, 0.2), columns.items(), (BLUE, ORANGE), ("", "////"), strict=True
    ):
        values, errors = values_and_arms(top.column(column))
        ax.barh(
            np.arange(len(top)) + shift,
            values,
            0.38,
            xerr=errors,
            color=colour,
            hatch=hatch,
            edgecolor="white",
            linewidth=0,
            ecolor=INK,
            label=words,
        )
        mark_unknown(ax, top.column(column), shift)
    ax.set(xlim=(0, None), xlabel=label(axis, 100))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{100 * x:.3g}%"))
    ax.legend(frameon=False, loc="best")
    return figure


def _whole_percent(chance: float) -> str:
    """Only what is impossible reads 0%."""
    return "<1%" if 0 < chance < 0.01 else ">99%" if 0.99 < chance < 1 else f"{chance:.0%}"


def matrix(rows: Table, order: list[str], ax: Axes | None) -> Figure:
    side = float(np.clip(3.5 + 0.2 * len(order), 5.5, 16))
    figure, ax = canvas(ax, "If the row's company fails, does the column's?", (side + 1, side))
    places = [rows.columns.index(name, 1) for name in order]
    found = [[rows.rows[i - 1][j] for j in places] for i in places]
    cells = np.array([values_and_arms(row)[0] for row in found])
    np.fill_diagonal(cells, math.nan)
    image = ax.imshow(cells, cmap="cividis_r", vmin=0, vmax=1)
    names, size = [label(name, 20) for name in order], float(np.clip(520 / len(order) / 1.2, 3, 9))
    ax.set_xticks(range(len(order)), names, rotation=90, fontsize=size)
    ax.set_yticks(range(len(order)), names, fontsize=size)
    ax.grid(False)
    unknown = np.argwhere([[_is_unknown(cell) for cell in row] for row in found])
    if len(unknown):
        ax.plot(unknown[:, 1], unknown[:, 0], "x", color=GREY, markersize=0.6 * size)
        ax.set_xlabel("×: never seen together, which is not a probability of 0", color=GREY, fontsize=9)
    if len(order) <= _MOST_WRITTEN:
        for i, j in np.argwhere(np.isfinite(cells)).tolist():
            colour = "white" if cells[i, j] > 0.5 else INK
            ax.text(j, i, _whole_percent(cells[i, j]), ha="center", va="center", fontsize=8, color=colour)
    figure.colorbar(
        image, ax=ax, shrink=0.7, format=PercentFormatter(1), label="probability, given the row's failure"
    )
    return figure


def changes(rows: Table, names: list[str], ax: Axes | None) -> Figure:
    figure, ax = _rows(ax, "From the first network to the second", names, "change, with 95% interval")
    base = values_and_arms(rows.column("first"))[0]
    differences = values_and_arms(rows.column("difference"))
    values, errors = (x / np.where(base > 0, base, math.nan) for x in differences)
    ax.axvline(0, color=GREY)
    for k in np.flatnonzero(np.isnan(values)).tolist():
        ax.text(
            0.5, k, "no relative change is known", transform=ax.get_yaxis_transform(), ha="center", color=GREY
        )
    ax.errorbar(values, range(len(rows)), xerr=errors, fmt="o", color=BLUE, capsize=4)
    for k in np.flatnonzero(np.isfinite(values)).tolist():
        ax.annotate(
            f"{100 * values[k]:+.3g}%", (values[k], k), (0, 8), textcoords="offset points", ha="center"
        )
    ax.margins(x=0.15)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


def methods(rows: Table, ax: Axes | None) -> Figure:
    figure, ax = _rows(
        ax,
        "Methods by work-normalised error",
        rows.column("method"),
        "relative error after one second on one core (less is better)",
    )
    for k, row in enumerate(rows):
        if row["work_error"] > 0:
            ax.plot(
                row["work_error"],
                k,
                "o",
                color=BLUE,
                markerfacecolor="white" if row["note"] else BLUE,
                markersize=8,
            )
            ax.annotate(
                "unreliable" if row["note"] else "",
                (row["work_error"], k),
                (-8, 0),
                textcoords="offset points",
                ha="right",
                va="center",
                color=GREY,
                fontsize=8,
            )
        else:
            ax.text(
                0.01,
                k,
                "no estimate" if row["note"] else "exact",
                transform=ax.get_yaxis_transform(),
                va="center",
                color=GREY,
                fontsize=8,
            )
    ax.set_xscale("log" if any(row["work_error"] > 0 for row in rows) else "linear")
    ax.grid(True, axis="y", color=LIGHT, linestyle=":")
    return figure
