"""A cascade's reserves over time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from netrisk.market.scenarios.cascade import Cascade
from netrisk.plots.style import GREY, LIGHT, SERIES, canvas, label
from netrisk.results.words import Money, period_noun

_DASHES = ("-", "--", "-.")


def reserves(cascade: Cascade, ax: Axes | None) -> Figure:
    """The largest deficits, and then the deepest falls, are named."""
    figure, ax = canvas(ax, "Reserves over time")
    money, failures = Money.of(cascade.network), {failure.company: failure for failure in cascade.failures}
    shares = {name: np.maximum(path / path[0], 0) for name, path in cascade.reserves.items()}
    failed = sorted(failures, key=lambda name: -failures[name].deficit)
    survived = sorted((name for name in shares if name not in failures), key=lambda name: shares[name].min())
    handles = []
    for rank, name in enumerate(failed + survived):
        style: dict[str, Any] = {"color": GREY if name in failures else LIGHT, "linewidth": 0.8}
        if rank < len(SERIES):
            style = {"color": SERIES[rank], "linewidth": 2, "linestyle": _DASHES[rank % 3], "zorder": 3}
            deficit = f", deficit {label(money(failures[name].deficit))}" if name in failures else ""
            handles.append(Line2D([], [], label=f" {label(name)}{deficit}", **style))
        if name in failures:
            end = failures[name].period
            ax.plot(shares[name][: end + 1], **style)
            ax.plot(end, 0, "X", color=style["color"], markersize=8, zorder=4, clip_on=False)
        else:
            ax.plot(shares[name], **style)
    unnamed = (failed + survived)[len(SERIES) :]
    for group, colour, words in ((failed, GREY, "more failed"), (survived, LIGHT, "more survived")):
        if count := len(set(group).intersection(unnamed)):
            handles.append(Line2D([], [], color=colour, label=f" {count} {words}"))
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    ax.set(xlabel=period_noun(cascade.network), ylabel="share of the starting reserve", ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return figure
