"""Pictures of stress tests, of systemic importance and of the market's deficit."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from netrisk.models.checks import Array
from netrisk.models.network import Network
from netrisk.plots.bars import mark_unknown, values_and_arms
from netrisk.plots.style import BLUE, GREY, INK, LIGHT, ORANGE, RED, canvas, label, note
from netrisk.results.words import Money, chance, span

if TYPE_CHECKING:
    from netrisk.analyses.supervision.deficit import MarketDeficit
    from netrisk.analyses.supervision.deficit_samples import Amounts
    from netrisk.analyses.supervision.importance import SystemicImportance
    from netrisk.analyses.supervision.stress_outcome import StressOutcome
    from netrisk.analyses.supervision.stress_set import StressResults

_MOST_ROWS = 25
_MOST_CAUSES = 12
_LEAST_SHARE = 0.005  # of a company's failures. A smaller one would read 0%.
_Z95 = 1.96
_CURVE_POINTS = 200
_TAIL_DRAWN = 10  # A curve goes on until its chance is so many times below the level's.
_FEW_DECADES = 1e3  # An axis that spans a smaller ratio has ticks between the powers of 10.
_PAPER = {"facecolor": "white", "linewidth": 0, "pad": 1}
_HATCHED: dict[str, Any] = {"color": ORANGE, "hatch": "////", "edgecolor": "white", "linewidth": 0}


def _rows(ax: Axes | None, title: str, names: list[str], total: int, axis: str) -> tuple[Figure, Axes]:
    """Axes with a row for each name, the first on top."""
    figure, ax = canvas(ax, title, (8.4, 2.0 + 0.34 * max(len(names), 3)))
    if total > len(names):
        axis += f" (the first {len(names)} of {total:,} are drawn)"
    ax.set_yticks(range(len(names)), [label(name, 40) for name in names])
    ax.set(ylim=(max(len(names), 1) - 0.4, -0.6), xlabel=axis)
    ax.grid(False, axis="y")
    return figure, ax


def _money(network: Network, amount: float) -> str:
    return label(Money.of(network)(amount))


def _in_money(ax: Axes, network: Network) -> None:
    ax.xaxis.set_major_formatter(FuncFormatter(lambda amount, _: _money(network, amount)))


def _legend(ax: Axes) -> None:
    """Below the axis's label, where it hides no bar."""
    pad = 3.6  # in font sizes
    ax.legend(frameon=False, ncols=4, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=pad)


def _stacked(ax: Axes, direct: Array, contagion: Array, remarks: list[str]) -> None:
    """Bars of the direct loss with the contagion on top, and a remark at the end of each."""
    places, added = np.arange(len(direct)), np.maximum(contagion, 0)
    borne = direct + contagion - added
    ax.barh(places, borne, 0.65, color=BLUE, label="direct")
    ax.barh(places, added, 0.65, left=borne, label="through others' failures", **_HATCHED)
    ends = np.maximum(borne + added, 0)
    for place, end, remark in zip(places, ends, remarks, strict=True):
        ax.annotate(
            remark, (end, place), (5, 0), textcoords="offset points", va="center", fontsize=9, bbox=_PAPER
        )
    room = 1.04 + 0.016 * max(map(len, remarks))
    ax.set_xlim(min(borne.min(), 0), room * ends.max() or 1)


def _counted(number: int, one: str, many: str) -> list[str]:
    return [f"{number} {one if number == 1 else many}"] if number else []


def stress_set(results: "StressResults", ax: Axes | None) -> Figure:
    rows = []
    for outcome, totals in zip(results, results.summary, strict=True):
        in_breach = len(set(outcome.breaches) - set(outcome.failures))
        counts = _counted(len(outcome.failures), "fails", "fail") + _counted(in_breach, *["in breach"] * 2)
        direct = totals["stress_loss"] - totals["contagion"]
        rows.append((outcome.name, direct, totals["contagion"], ", ".join(counts)))
    top = sorted(rows, key=lambda row: -row[1] - row[2])[:_MOST_ROWS]
    names, directs, contagions, remarks = map(list, zip(*top, strict=True))
    axis = "net loss beyond the ordinary"
    figure, ax = _rows(ax, "What each stress costs the insurers", names, len(rows), axis)
    _stacked(ax, np.array(directs), np.array(contagions), remarks)
    _in_money(ax, results.worst.cascade.network)
    _legend(ax)
    return figure


def _fate(row: dict[str, Any]) -> str:
    if row["cause"] == "stated":
        return "fails, as stated"
    words = {"failed": "fails", "breach": "in breach", "sound": ""}[row["status"]]
    return f"{words} by contagion" if row["cause"] == "contagion" else words


def stress_losses(outcome: "StressOutcome", ax: Axes | None) -> Figure:
    top, axis = outcome.companies.head(_MOST_ROWS), "net loss beyond the ordinary, as a share of the reserve"
    figure, ax = _rows(ax, f"Who is hit: {outcome.name}", top.column("company"), len(outcome.companies), axis)
    whole, contagion = (
        np.array([row[part] / row["reserve_before"] for row in top]) for part in ("stress_loss", "contagion")
    )
    ax.axvline(1, color=GREY, linestyle="--", linewidth=1, zorder=0.8)
    _stacked(ax, whole - contagion, contagion, [_fate(row) for row in top])
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    _legend(ax)
    return figure


def solvency(outcome: "StressOutcome", ax: Axes | None) -> Figure:
    rated = [row for row in outcome.companies if row["solvency_lowest"] is not None]
    top = sorted(rated, key=lambda row: row["solvency_lowest"])[:_MOST_ROWS]
    names, axis = [row["company"] for row in top], "reserve over required capital"
    figure, ax = _rows(ax, f"Solvency ratios: {outcome.name}", names, len(rated), axis)
    if not top:
        note(ax, "No company has a required capital.")
        return figure
    before, after = (np.array([row[f"solvency_{when}"] for row in top]) for when in ("before", "lowest"))
    places, status = np.arange(len(top)), np.array([row["status"] for row in top])
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.axvline(1, color=GREY, linestyle="--", linewidth=1)
    ax.hlines(places, before, after, color=LIGHT, linewidth=2.5)
    ax.plot(before, places, "o", color=GREY, markerfacecolor="white", label="before")
    marks = {
        "sound": ("o", BLUE, "at its lowest"),
        "breach": ("D", ORANGE, "in breach"),
        "failed": ("X", RED, "failed"),
    }
    for name, (marker, colour, words) in marks.items():
        if (at := status == name).any():
            ax.plot(after[at], places[at], marker, color=colour, markersize=7, label=words)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    _legend(ax)
    return figure


def spirals(outcome: "StressOutcome", ax: Axes | None) -> Figure:
    top = sorted(outcome.spiral_members, key=lambda row: -row["gross"])[:_MOST_ROWS]
    names, total = [row["company"] for row in top], len(outcome.spiral_members)
    figure, ax = _rows(ax, f"Where the spiral's loss ends up: {outcome.name}", names, total, "loss")
    if not top:
        note(ax, "No loss went round a cycle of treaties.")
        return figure
    places = np.arange(len(top))
    entered, gross, kept = ([row[name] for row in top] for name in ("entered", "gross", "kept"))
    bars = ax.barh(places, gross, 0.8, color=LIGHT, label="booked gross")
    ax.barh(places - 0.18, entered, 0.34, color=BLUE, label="entered here")
    ax.barh(places + 0.18, kept, 0.34, label="ends up here", **_HATCHED)
    ax.bar_label(bars, [f"{row['turns']:.2g} turns" for row in top], padding=5, fontsize=9)
    ax.set_xlim(0, 1.2 * max(gross))
    _in_money(ax, outcome.cascade.network)
    _legend(ax)
    return figure


def importance(found: "SystemicImportance", ax: Axes | None) -> Figure:
    seen = found._leading("loss_caused", "shapley")
    top, axis = seen[:_MOST_ROWS], "expected deficit of other insurers, with 95% interval"
    figure, ax = _rows(
        ax, "Whose failure costs the others most", [r["company"] for r in top], len(seen), axis
    )
    if not top:
        note(ax, "No company's failure was seen to add to another's deficit.")
        return figure
    styles: dict[str, dict[str, Any]] = {
        "loss_caused": {"color": BLUE, "label": "the fall if it always paid"},
        "shapley": {**_HATCHED, "label": "its Shapley value among the reinsurers"},
    }
    for shift, (name, style) in zip((-0.2, 0.2), styles.items(), strict=True):
        cells = [row[name] for row in top]
        values, errors = values_and_arms(cells)
        ax.barh(np.arange(len(top)) + shift, values, 0.38, xerr=errors, ecolor=INK, **style)
        mark_unknown(ax, cells, shift)
    _in_money(ax, found._figures.layout.network)
    _legend(ax)
    return figure


def causes(found: "SystemicImportance", ax: Axes | None) -> Figure:
    """The shares of the largest links, for the causes and the companies that those join."""
    links = [link for link in found.links if (link["share"] or 0) >= _LEAST_SHARE]
    rows = list(dict.fromkeys(link["cause"] for link in links))[:_MOST_CAUSES]
    names = list(dict.fromkeys(link["company"] for link in links if link["cause"] in rows))[:_MOST_CAUSES]
    size = (max(3.4 + 0.5 * len(names), 7), 2.2 + 0.4 * max(len(rows), 3))
    figure, ax = canvas(ax, "Who causes whose failure", size)
    if not links:
        note(ax, "No company's failure was seen to cause 1% of another's.")
        return figure
    cells = np.full((len(rows), len(names)), math.nan)
    rough = np.zeros(cells.shape, bool)
    for link in links:
        if link["cause"] in rows and link["company"] in names:
            at = rows.index(link["cause"]), names.index(link["company"])
            cells[at], rough[at] = link["share"], bool(link["probability"].warnings)
    image = ax.imshow(cells, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for i, j in np.argwhere(np.isfinite(cells)).tolist():
        text = f"{cells[i, j]:.0%}{'?' if rough[i, j] else ''}"
        ax.text(
            j, i, text, ha="center", va="center", fontsize=8, color="white" if cells[i, j] > 0.55 else INK
        )
    ax.set_xticks(range(len(names)), [label(name, 20) for name in names], rotation=40, ha="right")
    ax.set_yticks(range(len(rows)), [label(name, 20) for name in rows])
    ax.set(ylabel="if this company always paid", xlabel="? rests on few samples" if rough.any() else "")
    ax.grid(False)
    figure.colorbar(image, ax=ax, format=PercentFormatter(1), label="share of its failures avoided")
    return figure


def _tail(law: "Amounts", largest: float) -> tuple[Array, Array, Array]:
    """Amounts up to the largest, the chance of more, and the half-width of its 95% interval."""
    amounts = np.linspace(0, largest, _CURVE_POINTS)
    above = np.searchsorted(-law.values, -amounts, side="left")
    chances = np.r_[0, law.tails][above]
    second_moments = np.r_[0, (law.weights**2).cumsum()][above] * law.size
    errors = _Z95 * np.sqrt(np.maximum(second_moments - chances**2, 0) / law.size)
    return amounts, np.where(chances > 0, chances, math.nan), errors


def deficit(found: "MarketDeficit", ax: Axes | None) -> Figure:
    figure, ax = canvas(ax, "How large a guarantee fund must be")
    if not found.probability.value:
        note(ax, "No insurer can fail." if found.probability.exact else "No deficit was seen.")
        return figure
    network, allowed = found._layout.network, 1 - found.level
    largest = found._laws["fund"]._at(min(allowed, found.probability.value) / _TAIL_DRAWN)
    largest = max(largest, 1.1 * found.cap.value if math.isfinite(found.cap.value) else 0)
    curves = (("fund", "a fund held in advance", BLUE, "-"), ("cap", "a yearly cap on levies", RED, "--"))
    for name, words, colour, line in curves:
        amounts, chances, errors = _tail(found._laws[name], largest)
        enough = getattr(found, name).value
        words += f": {_money(network, enough)} suffices" if math.isfinite(enough) else ": none suffices"
        ax.plot(amounts, chances, line, color=colour, label=words)
        low = np.maximum(chances - errors, chances / 3)
        ax.fill_between(amounts, low, chances + errors, color=colour, alpha=0.15, linewidth=0)
        if 0 < enough < math.inf:
            ax.plot(enough, allowed, "o", color=colour)
    ax.axhline(allowed, color=GREY, linestyle=":", label=f"confidence {100 * found.level:.10g}%")
    ax.set(
        yscale="log",
        xlim=(0, largest),
        xlabel="amount",
        ylabel=f"chance that it is not enough for {span(network)}",
    )
    low_end, high_end = ax.get_ylim()
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high_end < _FEW_DECADES * low_end else (1,)))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda probability, _: chance(probability)))
    ax.yaxis.set_minor_formatter(NullFormatter())
    _in_money(ax, network)
    ax.legend(frameon=False)
    return figure
