"""Paths of a process given an event, and the cheapest path through a corridor."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netrisk.plots.style import BLUE, INK, RED, SERIES, SKY, canvas
from netrisk.problems.jumps.general import Path
from netrisk.solvers.rates import CorridorPath


def given_event(
    paths: Sequence[Path], likeliest: Path, axis: str, marks: Sequence[tuple[str, float]], ax: Axes | None
) -> Figure:
    figure, ax = canvas(ax, "Paths given the event")
    coordinates = likeliest.values.shape[1]
    for i in range(coordinates):
        colour, suffix = SERIES[i % len(SERIES)], f", coordinate {i}" * (coordinates > 1)
        for k, path in enumerate(paths):
            words = "sampled" if k == i == 0 else None
            ax.step(
                path.times,
                path.values[:, i],
                where="post",
                color=SKY if coordinates == 1 else colour,
                alpha=0.55 / coordinates,
                linewidth=0.9,
                label=words,
            )
        ax.plot(
            likeliest.times,
            likeliest.values[:, i],
            color=colour,
            linewidth=2.4,
            linestyle=("-", "--", "-.")[i % 3],
            label=f"most likely{suffix}",
            zorder=3,
        )
    for name, level in marks:
        ax.axhline(level, color=INK, linestyle="--", linewidth=1)
        ax.annotate(
            name, (0, level), (4, 3), xycoords=ax.get_yaxis_transform(), textcoords="offset points", color=INK
        )
    # One enormous jump should not flatten the rest.
    reach = np.array([(path.values.min(), path.values.max()) for path in paths])
    low = min(np.median(reach[:, 0]), likeliest.values.min(), *(level for _, level in marks))
    high = max(np.median(reach[:, 1]), likeliest.values.max(), *(level for _, level in marks))
    pad = 0.35 * (high - low) or 1.0
    ax.set(
        xlabel="time",
        ylabel=axis,
        ylim=(max(low - pad, reach.min() - pad / 8), min(high + pad, reach.max() + pad / 8)),
    )
    ax.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=3)
    return figure


def corridor(path: CorridorPath, ax: Axes | None) -> Figure:
    figure, ax = canvas(ax, f"Through the corridor with {path.up} jumps up and {path.down} down")
    lower, upper = np.array(path.lower).T, np.array(path.upper).T
    ax.fill(np.r_[lower[0], upper[0][::-1]], np.r_[lower[1], upper[1][::-1]], facecolor=SKY, alpha=0.25)
    for bound in (lower, upper):
        ax.plot(*bound, color=BLUE, linewidth=1)
    levels = [0, *path.levels]
    ax.step(
        [lower[0][0], *path.times, lower[0][-1]],
        [*levels, levels[-1]],
        where="post",
        color=RED,
        linewidth=2.4,
    )
    ax.set(xlabel="time", ylabel="value")
    return figure
