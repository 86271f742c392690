"""One company's year: its losses by return period, and the parts of its shortfall."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import NullFormatter

from netrisk.analyses.company.year import LossDistribution
from netrisk.models.network import Network
from netrisk.plots.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, canvas, label, note
from netrisk.results.estimate import Estimate
from netrisk.results.table import Table
from netrisk.results.words import Money, percent

_CURVES = {
    "gross_aep": ("gross, all losses (AEP)", RED, "-", "o"),
    "gross_oep": ("gross, largest event (OEP)", RED, "--", "o"),
    "net_aep": ("net, all losses (AEP)", BLUE, "-", "s"),
    "net_oep": ("net, largest event (OEP)", BLUE, "--", "s"),
}
_KINDS = {
    "line": ("a line, net", BLUE, ""),
    "peril": ("a peril, net", GREEN, "\\\\\\"),
    "cedent": ("business assumed, net", PURPLE, ".."),
    "factor": ("covers of a factor", GREY, "xx"),
    "reinsurer": ("left unpaid by a reinsurer", ORANGE, "////"),
}
_MOST_BARS = 15
_TICK_DIGITS = 6  # Ticks are round, but an axis may span a small part of its amounts.


def amounts(network: Network) -> Callable[..., str]:
    """Words an amount in a network's currency, as a label or, with more digits, as a tick."""
    money = Money.of(network)
    return lambda amount, tick=None: label(money(amount, 3 if tick is None else _TICK_DIGITS))


def with_arms(estimates: list[Estimate]) -> tuple[Any, Any]:
    """The values, and how far their 95% intervals reach down and up."""
    values = np.array([each.value for each in estimates])
    ends = np.array([each.interval() for each in estimates]).T
    return values, np.nan_to_num(np.abs(ends - values), posinf=0.0)


def return_periods(year: LossDistribution, ax: Axes | None) -> Figure:
    rows = year.return_periods()
    figure, ax = canvas(ax, f"{year.company}: loss by return period")
    periods = rows.column("return_period")
    for column, (words, colour, dashes, marker) in _CURVES.items():
        if column in rows.columns:
            values, arms = with_arms(rows.column(column))
            face = colour if dashes == "-" else "white"
            style: dict[str, Any] = {
                "linestyle": dashes,
                "marker": marker,
                "markersize": 4,
                "markerfacecolor": face,
            }
            ax.errorbar(periods, values, arms, color=colour, capsize=2, label=words, **style)
    marked = 1 / (1 - year.level)
    if periods[0] <= marked <= periods[-1]:
        ax.axvline(marked, color=GREY, linewidth=0.8, linestyle=":", label=f"{100 * year.level:.6g}%")
    layout = year._study.layout
    unit = "years" if layout.horizon == layout.market.periods_per_year else "horizons"
    ax.set(xscale="log", xlabel=f"return period in {unit}", ylabel="loss, with 95% intervals")
    ticks = [period for period in periods if period != 250]  # It would run into the 200.
    ax.set_xticks(ticks, [f"{period:,.0f}" for period in ticks])
    ax.set_ylim(bottom=min(0.0, ax.dataLim.ymin))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.yaxis.set_major_formatter(amounts(year._network))
    ax.legend(frameon=False, loc="upper left")
    return figure


def contributions(year: LossDistribution, ax: Axes | None) -> Figure:
    rows: Table = year.contributions
    top = rows.head(_MOST_BARS)
    more = f" (top {len(top)} of {len(rows)})" if len(rows) > len(top) else ""
    title = f"{label(year.company)}: parts of the net shortfall at {100 * year.level:.6g}%{more}"
    figure, ax = canvas(ax, title, (8.2, 1.9 + 0.32 * max(len(top), 3)))
    if not top:
        note(ax, "The shortfall is 0 or infinite.")
        return figure
    values, arms = with_arms(top.column("shortfall"))
    _, colours, hatches = zip(*(_KINDS[kind] for kind in top.column("kind")), strict=True)
    bars = ax.barh(
        range(len(top)), values, 0.65, xerr=arms, color=colours, hatch=hatches, edgecolor="white", ecolor=INK
    )
    money = amounts(year._network)
    texts = [f"{money(row['shortfall'].value)} ({percent(row['share'])})" for row in top]
    ax.bar_label(bars, texts, padding=4, fontsize=9)
    ax.set_yticks(range(len(top)), [label(name, 36) for name in top.column("part")])
    ax.set(ylim=(len(top) - 0.4, -0.6), xlabel="mean over the worst years, with 95% intervals")
    ax.margins(x=0.2)
    ax.grid(False, axis="y")
    ax.xaxis.set_major_formatter(amounts(year._network))
    keys = [
        Patch(label=words, facecolor=colour, hatch=hatch, edgecolor="white")
        for kind, (words, colour, hatch) in _KINDS.items()
        if kind in top.column("kind")
    ]
    ax.legend(handles=keys, frameon=False, loc="lower right")
    return figure
