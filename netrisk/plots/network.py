"""The contract network: reinsurers on an inner ring, and each insurer outside near its reinsurers."""

import cmath
import math
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from netrisk.models.network import Network
from netrisk.plots.style import BLUE, GREY, INK, ORANGE, RED, canvas, label

_MOST_LABELS = 130


def _ring(names: list[str], radius: float, start: float) -> dict[str, complex]:
    return {name: cmath.rect(radius, start + 2 * math.pi * k / len(names)) for k, name in enumerate(names)}


def _places(network: Network, shares: dict[tuple[str, str], float]) -> dict[str, complex]:
    reinsurers = list(network.reinsurers)
    places = _ring(reinsurers, 0.5 * (len(reinsurers) > 1), math.pi / 2)
    pull = dict.fromkeys(network.insurers, 0j)
    for (cedent, reinsurer), share in shares.items():
        if cedent in pull:
            pull[cedent] += share**2 * places[reinsurer]
    order = sorted(pull, key=lambda name: cmath.phase(pull[name]))
    turn = sum(pull[name] * place.conjugate() for name, place in _ring(order, 1, 0).items())
    return places | _ring(order, 1, cmath.phase(turn) if abs(turn) > 1e-9 else math.pi / 2)


def contracts(network: Network, ax: Axes | None) -> Figure:
    insurers, reserves, shares = (
        list(network.insurers),
        network.reserves,
        defaultdict[tuple[str, str], float](float),
    )
    for treaty in network.treaties:
        shares[treaty.cedent, treaty.reinsurer] = max(shares[treaty.cedent, treaty.reinsurer], treaty.share)
    places, crowded = _places(network, shares), len(insurers) > 12
    side = 6.5 + 4 * min(len(insurers), 100) / 100
    figure, ax = canvas(ax, "Contracts between insurers and reinsurers", (side, side + 0.6), axes=False)
    lines = [[(places[name].real, places[name].imag) for name in pair] for pair in shares]
    widths = [(0.4 + 2.6 * share) * (0.6 if crowded else 1) for share in shares.values()]
    ax.add_collection(
        LineCollection(
            lines,
            linewidths=widths,
            colors=GREY,
            alpha=max(0.08, min(0.6, 5 / math.sqrt(len(lines) + 1))),
            zorder=1,
        )
    )
    biggest = 900 if not crowded else max(60, min(500, 26_000 / len(insurers)))
    areas = {
        name: biggest * max(reserve / max(reserves.values()), 0.06) for name, reserve in reserves.items()
    }
    for contract in network.retrocessions:
        a, b = places[contract.cedent], places[contract.reinsurer]
        gaps: dict[str, Any] = {
            "shrinkA": math.sqrt(areas[contract.cedent]) / 1.5,
            "shrinkB": math.sqrt(areas[contract.reinsurer]) / 1.5 + 2,
        }
        style: dict[str, Any] = {
            "arrowstyle": "-|>",
            "connectionstyle": "arc3,rad=0.18",
            "mutation_scale": 13,
            "color": RED,
            "zorder": 2,
        }
        ax.add_patch(
            FancyArrowPatch(
                (a.real, a.imag), (b.real, b.imag), linewidth=0.8 + 4 * contract.share, **gaps, **style
            )
        )
    for names, marker, colour in ((insurers, "o", BLUE), (list(network.reinsurers), "s", ORANGE)):
        points = np.array([places[name] for name in names], complex)
        ax.scatter(
            points.real,
            points.imag,
            s=[areas[n] for n in names],
            c=colour,
            marker=marker,
            edgecolors="white",
            zorder=3,
        )
    largest = sorted(insurers, key=lambda name: -reserves[name])
    labelled = set(largest if len(insurers) <= _MOST_LABELS else largest[:30])
    for name, place in places.items():
        _name(
            ax, name, place, math.sqrt(areas[name]) / 2 + 4, crowded, name in labelled, name not in insurers
        )
    handles = [
        Line2D([], [], marker="o", color=BLUE, linestyle="", markersize=9, label="insurer"),
        Line2D([], [], marker="s", color=ORANGE, linestyle="", markersize=9, label="reinsurer"),
        Line2D([], [], color=GREY, linewidth=2, label="treaty"),
        Line2D([], [], color=RED, linewidth=2, marker=">", label="retrocession"),
    ]
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0.02),
        ncols=4,
        frameon=False,
        title="Area shows the reserve, and width the share",
        title_fontsize=9,
    )
    reach = 1.2 + 0.016 * max(len(label(name)) for name in reserves) * 7 / side * (1 + 0.3 * (not crowded))
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach) if crowded else (-1.3, 1.3), aspect="equal")
    return figure


def _name(
    ax: Axes, name: str, place: complex, gap: float, crowded: bool, labelled: bool, reinsurer: bool
) -> None:
    point, angle = (place.real, place.imag), cmath.phase(place)
    if reinsurer:
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
        ax.annotate(
            label(name, 18),
            point,
            (0, gap if place.imag > 0.01 else -gap),  # away from the arrows, which run inside the ring
            textcoords="offset points",
            ha="center",
            va="bottom" if place.imag > 0.01 else "top",
            fontsize=9,
            fontweight="bold",
            color=INK,
            bbox=box,
        )
    elif labelled:
        offset, left = (gap * math.cos(angle), gap * math.sin(angle)), place.real < -1e-9
        turned: dict[str, Any] = {
            "rotation": math.degrees(angle) + 180 * left,
            "rotation_mode": "anchor",
            "va": "center",
            "ha": "right" if left else "left",
        }
        level: dict[str, Any] = {
            "ha": "center" if abs(place.real) < 0.3 else "right" if left else "left",
            "va": "bottom" if place.imag > 0.3 else "top" if place.imag < -0.3 else "center",
        }
        ax.annotate(
            label(name),
            point,
            offset,
            textcoords="offset points",
            fontsize=8.5 if crowded else 10,
            color=INK,
            **(turned if crowded else level),
        )
