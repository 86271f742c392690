"""Probabilities on log scales."""

import math
from collections import defaultdict
from itertools import cycle
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from netrisk.analyses.failure.curves import Curve
from netrisk.models.checks import Array
from netrisk.plots.style import BLUE, GREY, PLAIN, RED, SERIES, canvas, label, note
from netrisk.results.table import Table
from netrisk.results.words import Money

_MARKERS = "s^DvPX"


def _covers(theory: Table, ax: Axes) -> None:
    """The likeliest cover's rough chance at each point, with a marker for each cover."""
    by_cover = defaultdict(list)
    for scale, _, cover, chance in theory.rows:
        if chance:
            by_cover[cover].append((scale, chance))
    for (cover, points), marker, colour in zip(by_cover.items(), cycle(_MARKERS), cycle(SERIES[2:])):
        legend = fill(label(f"likeliest cover: {cover}", 110), 60, break_long_words=False)
        ax.plot(*np.array(points).T, marker, color=colour, fillstyle="none", markersize=9, label=legend)


def probabilities(curve: Curve, ax: Axes | None) -> Figure:
    figure, ax = canvas(ax, curve._title)
    seen = [(x, e) for x, e in zip(curve.points, curve.probabilities, strict=True) if e.value > 0]
    if not seen:
        note(ax, "The probability is 0, or no sample hit the event.")
        return figure
    xs, ys = np.array([(x, e.value) for x, e in seen]).T
    ends = np.array([e.interval() for _, e in seen]).T
    ax.errorbar(
        xs,
        ys,
        np.abs(np.maximum(ends, ys / 100) - ys),
        color=BLUE,
        marker="o",
        capsize=3,
        label="estimate, with 95% interval",
    )
    if doubtful := [(x, e.value) for x, e in seen if e.warnings]:
        ax.plot(*np.array(doubtful).T, "o", color="white", markeredgecolor=BLUE, zorder=3, label="unreliable")
    theory = curve.theory
    if theory is not None:
        _covers(theory, ax)
    if theory is not None and all(theory.column("approximation")):
        legend = f"the limit's leading term, with slope −{curve.exponent:.3g}"
        ax.plot(curve.points, theory.column("approximation"), "--", color=RED, label=legend)
    elif math.isfinite(curve.exponent):
        legend = f"limiting slope, −{curve.exponent:.3g}"
        ax.plot(xs, ys[-1] * (xs / xs[-1]) ** -curve.exponent, "--", color=RED, label=legend)
    ax.set(yscale="log", xlabel=curve._axis, ylabel="probability")
    if (
        xs.min() > 0
        and (xs.max() / xs.min() >= 8 or not math.isnan(curve.exponent))
        and "shape" not in curve._axis
    ):
        ax.set_xscale("log")
        if len(xs) <= 10:
            ax.set_xticks(xs, [PLAIN(x) for x in xs])
            ax.xaxis.set_minor_formatter(NullFormatter())
    if len(seen) < len(curve.points):
        ax.plot([], [], " ", label=f"{len(curve.points) - len(seen)} more: never seen, or impossible")
    ax.legend(frameon=False)
    return figure


def loss_tail(
    losses: Array, tails: Array, quantiles: Table, given: str, ax: Axes | None, money: Money
) -> Figure:
    figure, ax = canvas(ax, f"The system's loss, given the {given}")
    shown = np.flatnonzero((losses > 0) & (tails > 1e-3) & (tails < 0.995))
    if not shown.size:
        note(ax, "No insurer fails.")
        return figure
    shown = shown[:: max(1, len(shown) // 4000)]
    narrow = losses[shown].max() < 10 * losses[shown].min()  # There may be no major tick.
    ax.loglog(losses[shown], tails[shown], color=BLUE, linewidth=2)
    for row in quantiles:
        if (value := row["value_at_risk"].value) > 0:
            ax.plot(value, 1 - row["level"], "o", color=RED)
            ax.annotate(
                f"{row['level']:.0%} quantile, given the failure: {label(money(value))}",
                (value, 1 - row["level"]),
                (-8, -12),
                textcoords="offset points",
                ha="right",
                color=GREY,
            )
    ax.xaxis.set_major_formatter(lambda amount, _: label(money(amount)))
    ax.xaxis.set_minor_formatter(lambda amount, _: label(money(amount)) if narrow else "")
    ax.set(xlabel="sum of the insurers' deficits", ylabel="probability of a larger loss, given the failure")
    return figure
