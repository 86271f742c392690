"""The two checks of a fitted tail."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from netrisk.models.checks import Array
from netrisk.models.distributions import GeneralizedPareto
from netrisk.plots.style import BLUE, GREY, RED, SKY, canvas


def mean_excess(amounts: Array, law: GeneralizedPareto, ax: Axes | None) -> Figure:
    figure, ax = canvas(ax, "Mean excess: straight above a good threshold")
    ordered = np.sort(amounts)[::-1]
    levels, excesses = ordered[4:], (ordered.cumsum()[:-1] / np.arange(1, len(ordered)) - ordered[1:])[3:]
    ax.plot(levels, excesses, ".", color=BLUE, markersize=4, label="claims")
    if law.shape < 1:
        above = np.array([law.loc, levels[0]])
        ax.plot(
            above,
            (law.scale + law.shape * (above - law.loc)) / (1 - law.shape),
            color=RED,
            label="fitted law",
        )
    ax.axvline(law.loc, color=GREY, linestyle="--", label="threshold")
    ax.set(xlabel="level", ylabel="mean excess over the level")
    ax.legend(frameon=False)
    return figure


def quantiles(excesses: Array, law: GeneralizedPareto, ax: Axes | None) -> Figure:
    figure, ax = canvas(ax, "Claims above the threshold against the fitted law", (6.2, 5.4))
    ranks, size = np.arange(1, len(excesses) + 1), len(excesses)
    low, middle, high = (
        law.ppf(special.betaincinv(ranks, size + 1 - ranks, level)) for level in (0.025, 0.5, 0.975)
    )
    ax.fill_between(middle, low, high, color=SKY, alpha=0.3, linewidth=0, label="95% band for each claim")
    ax.plot(middle, middle, color=RED, linewidth=1)
    ax.loglog(middle, law.loc + excesses, ".", color=BLUE, label="claims")
    ax.set(xlabel="fitted quantile", ylabel="claim")
    ax.legend(frameon=False)
    return figure
