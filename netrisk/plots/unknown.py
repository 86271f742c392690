"""Unknown links: an answer on each reconstructed network, and the links that do the most harm."""

from collections import Counter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netrisk.analyses.links.spread import LinkSpread
from netrisk.analyses.links.worst import HARMS, WorstLinks
from netrisk.plots.style import BLUE, GREEN, GREY, INK, RED, canvas, label
from netrisk.results.estimate import Estimate
from netrisk.results.words import Money

_STYLES = {"dense": (RED, "D"), "sparse": (BLUE, "o"), "random": (GREEN, "s")}
_MOST_CEDENTS, _MOST_REINSURERS = 15, 10
_BAND = 0.7  # The height that a kind's networks share.


def spread(found: LinkSpread, quantity: str, ax: Axes | None) -> Figure:
    figure, ax = canvas(ax, f"Across reconstructed links: {quantity}", (7.5, 4.0))
    rows = [row for row in found.values if row["quantity"] == quantity]
    names, has_intervals = [], False
    for place, (kind, (colour, marker)) in enumerate(_STYLES.items()):
        answers = sorted((row["value"] for row in rows if row["kind"] == kind), key=float)
        heights = place + _BAND * ((np.arange(len(answers)) + 0.5) / len(answers) - 0.5)
        for height, answer in zip(heights, answers, strict=True):
            if isinstance(answer, Estimate) and answer.std_error > 0:
                ax.plot(answer.interval(), (height, height), color=colour, linewidth=1)
                has_intervals = True
        ax.plot([float(answer) for answer in answers], heights, marker, color=colour, markersize=5)
        names.append(kind if kind == "dense" else f"{len(answers)} {kind}")
        if kind == "dense":
            ax.axvline(float(answers[0]), color=colour, linewidth=0.8, linestyle=":")
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.grid(False, axis="y")
    ax.set_xlabel(label(quantity, 50) + (", with 95% sampling intervals" if has_intervals else ""))
    return figure


def _hardest(found: WorstLinks, side: str, most: int) -> list[str]:
    """The parties with the most unpaid and, among equals, with the most premium."""
    unpaid, premium = Counter[str](), Counter[str]()
    for row in found.links:
        unpaid[row[side]] += row["unpaid"]
        premium[row[side]] += row["premium"]
    return sorted(premium, key=lambda name: (-unpaid[name], -premium[name]))[:most]


def worst(found: WorstLinks, ax: Axes | None) -> Figure:
    cedents, reinsurers = (
        _hardest(found, "cedent", _MOST_CEDENTS),
        _hardest(found, "reinsurer", _MOST_REINSURERS),
    )
    title = "The worst reconstructed links" + (" (proven)" if found.proven else " found (not proven)")
    figure, ax = canvas(ax, title, (max(7.5, 2 + len(reinsurers)), 2.0 + 0.45 * len(cedents)))
    money = Money.of(found.network)
    shares = np.zeros((len(cedents), len(reinsurers)))
    for row in found.links:
        if row["cedent"] in cedents and row["reinsurer"] in reinsurers:
            i, j = cedents.index(row["cedent"]), reinsurers.index(row["reinsurer"])
            shares[i, j] = row["share"]
            text = f"{row['share']:.0%}" if row["share"] >= 0.01 else "<1%"
            if row["unpaid"]:
                text += f"\n{label(money(row['unpaid']))} unpaid"
            weight = "bold" if row["unpaid"] else "normal"
            ax.text(j, i, text, ha="center", va="center", fontsize=7.5, color=INK, fontweight=weight)
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=2, aspect="auto")  # The pale half, under dark text.
    ax.set_xticks(range(len(reinsurers)), [label(name, 14) for name in reinsurers], fontsize=8.5)
    ax.set_yticks(range(len(cedents)), [label(name) for name in cedents])
    ax.grid(False)
    ax.tick_params(length=0)
    words = "Each cedent's cover, as shared among reinsurers"
    if any(row["cedent"] not in cedents or row["reinsurer"] not in reinsurers for row in found.links):
        words += " (those with most unpaid)"
    harms = f"{money(found.harm)}, against {money(found.dense_harm)} under dense links"
    ax.set_xlabel(f"{words}.\n{HARMS[found.measure].capitalize()}: {label(harms, 80)}.", color=GREY)
    return figure
