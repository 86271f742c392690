"""The three checks of a fitted tail."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from scipy import special

from netrisk.models.checks import Array
from netrisk.models.distributions import GeneralizedPareto
from netrisk.plots.style import BLUE, GREEN, GREY, PLAIN, RED, SKY, canvas, note
from netrisk.results.table import Table

_MONEY = FuncFormatter(lambda amount, _: PLAIN(amount))
_FEWEST_ABOVE = 4  # The mean of fewer claims is noise.


def _log_money(ax: Axes, which: str) -> None:
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    if high < 1e3 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 10 * low else (1, 1.5, 2, 3, 4, 5, 7)))
    axis.set_major_formatter(_MONEY)
    axis.set_minor_formatter(NullFormatter())


def mean_excess(amounts: Array, limits: Array, law: GeneralizedPareto, ax: Axes | None) -> Figure:
    capped = bool((amounts >= limits).any())
    title = "Mean excess: limits bend it down" if capped else "Mean excess: straight above a good threshold"
    figure, ax = canvas(ax, title)
    ordered = np.sort(amounts)[::-1]
    excesses = ordered.cumsum()[:-1] / np.arange(1, len(ordered)) - ordered[1:]
    levels = ordered[_FEWEST_ABOVE:]
    ax.plot(levels, excesses[_FEWEST_ABOVE - 1 :], ".", color=BLUE, markersize=4, label="claims")
    if law.shape < 1:
        above = np.array([law.loc, levels[0]])
        fitted = (law.scale + law.shape * (above - law.loc)) / (1 - law.shape)
        ax.plot(above, fitted, color=RED, label="fitted law, with no limit" if capped else "fitted law")
    ax.axvline(law.loc, color=GREY, linestyle="--", label="threshold")
    ax.set(xlabel="level", ylabel="mean excess over the level")
    ax.xaxis.set_major_formatter(_MONEY)
    ax.yaxis.set_major_formatter(_MONEY)
    ax.legend(edgecolor="white", framealpha=0.9)
    return figure


def quantiles(
    excesses: Array, floors: Array, ceilings: Array, law: GeneralizedPareto, verdict: str, ax: Axes | None
) -> Figure:
    """Claims are placed by Nelson and Aalen's hazard, which allows for floors and ceilings."""
    figure, ax = canvas(ax, f"Claims against the fitted law: {verdict}", (6.2, 5.4))
    capped = excesses >= ceilings
    order = np.lexsort((capped, excesses))
    claims, whole = excesses[order], ~capped[order]
    at_risk = np.searchsorted(np.sort(floors), claims, "right") - np.arange(len(claims))
    steps = 1 / at_risk[whole]
    # A claim's hazard is a sum of exponentials with these means, and so is close to a gamma variable.
    mean, variance = np.cumsum(steps), np.cumsum(steps**2)
    low, middle, high = (
        law.from_hazard(
            law.hazard(law.loc + floors.min()) + special.gammaincinv(mean**2 / variance, p) * variance / mean
        )
        for p in (0.025, 0.5, 0.975)
    )
    ax.fill_between(middle, low, high, color=SKY, alpha=0.3, linewidth=0, label="95% band for each claim")
    ax.plot(middle, middle, color=RED, linewidth=1)
    named = f"claims, without {capped.sum():,} at their limit" if capped.any() else "claims"
    ax.plot(middle, law.loc + claims[whole], ".", color=BLUE, label=named)
    ax.set(xlabel="fitted quantile", ylabel="claim")
    _log_money(ax, "x")
    _log_money(ax, "y")
    ax.legend(edgecolor="white", framealpha=0.9)
    return figure


def stability(levels: Table, chosen: float, suggested: float | None, poor: float, ax: Axes | None) -> Figure:
    figure, ax = canvas(ax, "Fitted shape: level above a good threshold")
    if suggested is None:
        note(ax, "There are too few claims to compare thresholds.")
        return figure
    at, shapes, low, high, p_values = (
        np.array(levels.column(name)) for name in ("threshold", "shape", "low", "high", "p_value")
    )
    ax.fill_between(at, low, high, color=SKY, alpha=0.3, linewidth=0, label="95% interval")
    ax.plot(at, shapes, color=BLUE, linewidth=1)
    for which, marker, colour, name in (
        (p_values > poor, "o", BLUE, "fits"),
        (p_values <= poor, "X", RED, "poor fit"),
    ):
        if which.any():
            ax.plot(at[which], shapes[which], marker, color=colour, label=name)
    ax.axvline(suggested, color=GREEN, linestyle=":", label=f"suggested, {PLAIN(suggested)}")
    if chosen != suggested:
        ax.axvline(chosen, color=GREY, linestyle="--", label=f"chosen, {PLAIN(chosen)}")
    if min(chosen, at[0]) > 0:
        _log_money(ax, "x")
    else:
        ax.xaxis.set_major_formatter(_MONEY)
    ax.set(xlabel="threshold", ylabel="shape (1 / tail index)")
    ax.legend(edgecolor="white", framealpha=0.9)
    return figure
