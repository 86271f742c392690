"""Tables of estimates as bars, dots and a heat map."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from netrisk.engine.estimate import Estimate
from netrisk.engine.table import Table
from netrisk.plots.style import BLUE, GREY, INK, LIGHT, ORANGE, canvas, label, money, note

_MOST_ROWS = 20


def _values(cells: list[Any]) -> tuple[Any, Any]:
    """The values, and the half-widths of their 95% intervals."""
    pairs = [
        (c.value, 1.96 * c.std_error) if isinstance(c, Estimate) else (math.nan if c is None else c, 0)
        for c in cells
    ]
    values, errors = np.array(pairs, float).reshape(-1, 2).T
    return values, np.nan_to_num(errors)


def _rows(ax: Axes | None, title: str, names: list[Any], axis: str, total: int = 0) -> tuple[Figure, Axes]:
    more = f" (top {len(names)} of {total})" * (total > len(names))
    figure, ax = canvas(ax, title + more, (8.2, 1.5 + 0.32 * max(len(names), 3)))
    ax.set_yticks(range(len(names)), [label(name, 44) for name in names])
    ax.set(ylim=(max(len(names), 1) - 0.4, -0.6), xlabel=axis)
    ax.grid(False, axis="y")
    return figure, ax


def shares(rows: Table, names: str, column: str, title: str, axis: str, ax: Axes | None) -> Figure:
    top, percent = rows.head(12), column == "share"
    figure, ax = _rows(ax, title, top.column(names), axis, len(rows))
    if not top:
        note(ax, "None.")
        return figure
    values, errors = _values(top.column(column))
    bars = ax.barh(
        range(len(top)), values, 0.65, xerr=errors if percent else None, color=BLUE, ecolor=INK, capsize=2
    )
    ax.bar_label(bars, [f"{100 * x:.3g}%" if percent else money(x) for x in values], padding=4, fontsize=9)
    ax.set_xlim(0, 1.13 * (values + errors).max())
    ax.xaxis.set_major_formatter(PercentFormatter(1) if percent else FuncFormatter(lambda x, _: money(x)))
    return figure


def periods(rows: Table, ax: Axes | None) -> Figure:
    figure, ax = canvas(ax, "When the target fails", (7.5, 3.6))
    values, errors = _values(rows.column("share"))
    ax.bar(rows.column("period"), values, yerr=errors, color=BLUE, ecolor=INK, capsize=2)
    ax.set(xlabel="period", ylabel="share of the default probability")
    ax.xaxis.set_major_locator(MaxNLocator(12, integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def paired(rows: Table, columns: dict[str, str], title: str, axis: str, ax: Axes | None) -> Figure:
    top = rows.head(_MOST_ROWS)
    figure, ax = _rows(ax, title, top.column(top.columns[0]), axis, len(rows))
    for shift, (column, words), colour, hatch in zip(
        (-0.2, 0.2), columns.items(), (BLUE, ORANGE), ("", "////"), strict=True
    ):
        values, errors = _values(top.column(column))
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
    ax.set_xlim(left=0)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{100 * x:.3g}%"))
    ax.legend(frameon=False, loc="lower right")
    return figure


def matrix(rows: Table, order: list[str], ax: Axes | None) -> Figure:
    side = float(np.clip(3.5 + 0.2 * len(order), 5.5, 16))
    figure, ax = canvas(ax, "If the row's company fails, does the column's?", (side + 1, side))
    places = [rows.columns.index(name, 1) for name in order]
    cells = np.array([_values([rows.rows[i - 1][j] for j in places])[0] for i in places])
    np.fill_diagonal(cells, math.nan)
    image = ax.imshow(cells, cmap="cividis_r", vmin=0, vmax=1)
    names, size = [label(name, 20) for name in order], float(np.clip(520 / len(order) / 1.2, 3, 9))
    ax.set_xticks(range(len(order)), names, rotation=90, fontsize=size)
    ax.set_yticks(range(len(order)), names, fontsize=size)
    ax.grid(False)
    for (i, j), value in np.ndenumerate(cells) if len(order) <= 12 else ():
        ax.text(
            j,
            i,
            "" if math.isnan(value) else f"{value:.0%}",
            ha="center",
            va="center",
            fontsize=8,
            color="white" if value > 0.5 else INK,
        )
    figure.colorbar(
        image, ax=ax, shrink=0.7, format=PercentFormatter(1), label="probability within the horizon"
    )
    return figure


def changes(rows: Table, ax: Axes | None) -> Figure:
    figure, ax = _rows(
        ax, "From the first network to the second", rows.column("measure"), "change, with 95% interval"
    )
    base = _values(rows.column("first"))[0]
    values, errors = (x / np.where(base > 0, base, math.nan) for x in _values(rows.column("difference")))
    ax.axvline(0, color=GREY)
    ax.errorbar(values, range(len(rows)), xerr=errors, fmt="o", color=BLUE, capsize=4)
    for k in np.flatnonzero(np.isfinite(values)):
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
                "unreliable" * bool(row["note"]),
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
