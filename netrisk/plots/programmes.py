"""Reinsurance programmes: the efficient frontier, the parts of their costs, and a panel's failures."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netrisk.analyses.company.design import ProgrammeDesign
from netrisk.analyses.company.panel import MODELLED, PAYS, PanelRisk
from netrisk.analyses.company.programmes import ProgrammeComparison
from netrisk.plots.style import BLUE, GREEN, GREY, INK, ORANGE, RED, canvas, label
from netrisk.plots.year import amounts, with_arms
from netrisk.results.estimate import exact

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
        ("chosen", f"chosen, at {100 * design._problem.terms.charge:.3g}%", RED, "*"),
    ):
        row = design.comparison[name]
        capital, cost = (
            row["capital"].value,
            row["cost"].value - design._problem.terms.charge * row["capital"].value,
        )
        ax.plot(
            capital, cost, marker, color=colour, markersize=14 if marker == "*" else 7, label=words, zorder=4
        )
    ax.margins(0.08)
    spans, named = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1), np.full(2, np.inf)
    for charge, *point in zip(rows.column("cost_of_capital"), capitals, costs, strict=True):
        if (np.abs(point - named) > _APART * spans).any():
            ax.annotate(f"{100 * charge:.3g}%", tuple(point), (7, 7), textcoords="offset points", color=GREY)
            named = np.array(point)
    ax.set_xlabel(f"capital: the {100 * level:.6g}% {design.loss} shortfall less the mean")
    ax.set_ylabel("price + mean net loss" if design.loss == "net" else "mean total loss")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(amounts(design.network))
    ax.legend(frameon=False, loc="upper right")
    return figure


def _bars(ax: Axes | None, title: str, names: list[Any], axis: str, room: float = 1.5) -> tuple[Figure, Axes]:
    figure, ax = canvas(ax, title, (8.2, room + 0.42 * max(len(names), 3)))
    ax.set_yticks(range(len(names)), [label(name, 40) for name in names])
    ax.set(ylim=(len(names) - 0.4, -0.6), xlabel=axis)
    ax.grid(False, axis="y")
    return figure, ax


def costs(comparison: ProgrammeComparison, ax: Axes | None) -> Figure:
    rows, charge = comparison.table, comparison.cost_of_capital
    title = f"{comparison.company}: what each programme costs beyond “{rows.rows[0][0]}”"
    axis = "change in cost, with 95% intervals; less is better"
    figure, ax = _bars(ax, title, rows.column("programme"), axis, room=1.9)
    money, places = amounts(comparison._network), np.arange(len(rows))
    prices, means = np.array(rows.column("price")), with_arms(rows.column(f"mean_{comparison.loss}"))[0]
    if comparison.loss == "total":  # Only the prices and the net loss differ between programmes.
        means = means - prices
    parts = (
        ("price", prices, ORANGE, "////"),
        ("mean net loss", means, BLUE, ""),
        (f"{100 * charge:.3g}% of capital", charge * with_arms(rows.column("capital"))[0], GREEN, "\\\\\\"),
    )
    above, below = np.zeros((2, len(rows)))
    for words, figures, colour, hatch in parts:
        widths = figures - figures[0]
        left = np.where(widths > 0, above, below)
        ax.barh(places, widths, 0.55, left=left, color=colour, hatch=hatch, edgecolor="white", label=words)
        above, below = above + np.maximum(widths, 0), below + np.minimum(widths, 0)
    savings, arms = with_arms([exact(0, "it is the first"), *rows.column("saving")[1:]])
    ax.errorbar(-savings, places, xerr=arms, fmt="D", color=INK, markeredgecolor="white", label="in all")
    for place, name, saving in zip(places, rows.column("programme"), savings, strict=True):
        change = f"saves {money(saving)}" if saving > 0 else f"costs {money(-saving)} more"
        text = change if place else f"costs {money(rows[name]['cost'].value)}"
        text += " (least)" if name == comparison.best else ""
        ax.annotate(text, (above[place], place), (8, 0), textcoords="offset points", va="center", fontsize=9)
    width = above.max() - below.min() or 1.0
    ax.set_xlim(below.min() - 0.05 * width, above.max() + 0.35 * width)
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.xaxis.set_major_formatter(money)
    ax.legend(frameon=False, ncols=4, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=3.4)
    return figure


def panel(risk: PanelRisk, ax: Axes | None) -> Figure:
    money = amounts(risk._network)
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
    ax.xaxis.set_major_formatter(money)
    return figure
