"""Reinsurance programmes: the efficient frontier, the parts of their costs, and a panel's failures."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netrisk.analyses.design import ProgrammeDesign
from netrisk.analyses.panel import MODELLED, PAYS, PanelRisk
from netrisk.analyses.programmes import ProgrammeComparison
from netrisk.plots.style import BLUE, GREEN, GREY, INK, ORANGE, RED, canvas, label, money
from netrisk.plots.year import MONEY, with_arms

_APART = 0.05  # Of an axis. A point on the frontier that is nearer to the last one named goes unnamed.


def frontier(design: ProgrammeDesign, ax: Axes | None) -> Figure:
    rows, level = design.frontier, design.check.level
    figure, ax = canvas(ax, f"{design.check.company}: expected cost against capital")
    (capitals, across), (costs, upward) = (
        with_arms(rows.column(name)) for name in ("capital", "expected_cost")
    )
    words = "the best at each cost of capital, with 95% intervals"
    ax.errorbar(capitals, costs, upward, across, "o-", color=BLUE, markersize=4, elinewidth=0.8, label=words)
    for name, words, colour, marker in (
        ("none", "none of the offers", GREY, "s"),
        ("chosen", "chosen", RED, "*"),
    ):
        row = design.comparison[name]
        point = row["capital"].value, row["price"] + row["mean_net"].value
        ax.plot(*point, marker, color=colour, markersize=14 if marker == "*" else 7, label=words, zorder=4)
    ax.margins(0.08)
    spans, named = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1), np.full(2, np.inf)
    for charge, *point in zip(rows.column("cost_of_capital"), capitals, costs, strict=True):
        if (np.abs(point - named) > _APART * spans).any():
            ax.annotate(f"{100 * charge:.3g}%", tuple(point), (7, 7), textcoords="offset points", color=GREY)
            named = np.array(point)
    ax.set_xlabel(f"capital: the {100 * level:.6g}% net shortfall less the mean")
    ax.set_ylabel("price + mean net loss")
    ax.xaxis.set_major_formatter(MONEY)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend(frameon=False, loc="upper right")
    return figure


def _bars(ax: Axes | None, title: str, names: list[Any], axis: str, room: float = 1.5) -> tuple[Figure, Axes]:
    figure, ax = canvas(ax, title, (8.2, room + 0.42 * max(len(names), 3)))
    ax.set_yticks(range(len(names)), [label(name, 40) for name in names])
    ax.set(ylim=(len(names) - 0.4, -0.6), xlabel=axis)
    ax.grid(False, axis="y")
    ax.xaxis.set_major_formatter(MONEY)
    return figure, ax


def costs(comparison: ProgrammeComparison, ax: Axes | None) -> Figure:
    rows, charge = comparison.table, comparison.cost_of_capital
    title = f"{comparison.company}: the cost of each programme"
    figure, ax = _bars(ax, title, rows.column("programme"), "cost, with 95% intervals", room=1.9)
    totals, arms = with_arms(rows.column("cost"))
    parts = (
        ("mean net loss", with_arms(rows.column("mean_net"))[0], BLUE, ""),
        ("price", np.array(rows.column("price")), ORANGE, "////"),
        (f"{100 * charge:.3g}% of capital", charge * with_arms(rows.column("capital"))[0], GREEN, "\\\\\\"),
    )
    left, places = np.zeros(len(rows)), range(len(rows))
    for words, widths, colour, hatch in parts:
        ax.barh(places, widths, 0.6, left=left, color=colour, hatch=hatch, edgecolor="white", label=words)
        left = left + widths
    ax.errorbar(totals, places, xerr=arms, fmt="none", ecolor=INK, capsize=2)
    for place, name, total, arm in zip(places, rows.column("programme"), totals, arms[1], strict=True):
        text = money(total) + (" (least)" if name == comparison.best else "")
        ax.annotate(text, (total + arm, place), (5, 0), textcoords="offset points", va="center", fontsize=9)
    ax.set_xlim(min(totals.min(), 0.0), 1.18 * max(totals.max(), 1e-300))
    ax.legend(frameon=False, ncols=3, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=3.4)
    return figure


def panel(risk: PanelRisk, ax: Axes | None) -> Figure:
    rows = [row for row in risk.table if row["panel"] != PAYS]
    names, paying = [row["panel"] for row in rows], money(risk.table[PAYS]["capital"].value)
    axis = f"capital beyond the {paying} for a panel that always pays, with 95% intervals"
    title = f"{label(risk.company)}: what its panel's failures cost at {100 * risk.level:.6g}%"
    figure, ax = _bars(ax, title, names, axis)
    values, arms = with_arms([row["extra_capital"] for row in rows])
    colours = [RED if name == MODELLED else BLUE for name in names]
    bars = ax.barh(range(len(rows)), values, 0.6, xerr=arms, color=colours, ecolor=INK, capsize=2)
    ax.bar_label(bars, [money(value) for value in values], padding=4, fontsize=9)
    ax.margins(x=0.12)
    return figure
