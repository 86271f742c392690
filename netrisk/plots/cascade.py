"""A cascade round by round, and reserves over time."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Patch, Rectangle
from matplotlib.ticker import MaxNLocator, PercentFormatter

from netrisk.market.cascade import Cascade, Failure, Flow
from netrisk.plots.style import BLUE, GREY, INK, LIGHT, RED, SERIES, canvas, label, money, note

_MOST_COLUMNS, _MOST_FAILED, _MOST_HURT, _MOST_ARROWS = 7, 10, 2, 16
_WIDTH, _HEIGHT = 0.5, 0.74
_STYLES = {  # face, edge and text
    "reinsurer": ("#8F3300", "#8F3300", "white"),
    "failed": ("#FBD9BF", RED, INK),
    "hurt": ("white", BLUE, INK),
}

Step = tuple[int, int]  # period and round


@dataclass(eq=False)
class _Box:
    column: int
    kind: str
    names: list[str]
    amount: float
    row: float = 0.0


def _boxes(
    failures: Sequence[Failure], flows: Sequence[Flow], reinsurers: Collection[str]
) -> tuple[list[list[Step]], dict[tuple[str, int], _Box]]:
    """The steps in each column, and the box of each company in each period. The smallest share a box."""
    failed = {(f.company, f.period): f for f in failures}
    hurt, after = defaultdict[tuple[str, int], float](float), defaultdict[tuple[str, int], int](int)
    for flow in flows:
        if (key := (flow.bearer, flow.period)) not in failed:
            hurt[key] += flow.amount
            after[key] = max(after[key], failed[flow.debtor, flow.period].round + 1)
    steps = sorted({(f.period, f.round) for f in failures} | {(key[1], after[key]) for key in hurt})
    columns = [[step] for step in steps[: _MOST_COLUMNS - 1]] + [steps[_MOST_COLUMNS - 1 :]] * (
        len(steps) >= _MOST_COLUMNS
    )
    column_of = {step: k for k, group in enumerate(columns) for step in group}
    entries = [
        (key, column_of[f.period, f.round], "reinsurer" if f.company in reinsurers else "failed", f.deficit)
        for key, f in failed.items()
    ]
    entries += [(key, column_of[key[1], after[key]], "hurt", amount) for key, amount in hurt.items()]
    groups, boxes = defaultdict(list), {}
    for entry in sorted(entries, key=lambda entry: (entry[2] != "reinsurer", -entry[3])):
        groups[entry[1], entry[2] == "hurt"].append(entry)
    for (column, survived), group in groups.items():
        most = _MOST_HURT + 1 if survived else _MOST_FAILED
        rest = _Box(column, "hurt" if survived else "failed", [], 0.0)
        for rank, (key, _, kind, amount) in enumerate(group):
            boxes[key] = _Box(column, kind, [], 0.0) if rank < most - (len(group) > most) else rest
            boxes[key].names.append(key[0])
            boxes[key].amount += amount
    return columns, boxes


def _draw_box(ax: Axes, box: _Box) -> None:
    face, edge, ink = _STYLES[box.kind]
    corner = box.column - _WIDTH / 2, box.row - _HEIGHT / 2
    ax.add_patch(
        Rectangle(
            corner,
            _WIDTH,
            _HEIGHT,
            facecolor=face,
            edgecolor=edge,
            linestyle="--" if box.kind == "hurt" else "-",
            zorder=3,
        )
    )
    name = label(box.names[0], 18) if len(box.names) == 1 else f"{len(box.names)} others"
    ax.text(
        box.column,
        box.row - 0.13,
        name,
        ha="center",
        va="center",
        fontsize=9,
        fontweight="bold",
        color=ink,
        zorder=4,
    )
    ax.text(
        box.column,
        box.row + 0.17,
        f"{'loses' if box.kind == 'hurt' else 'deficit'} {money(box.amount)}",
        ha="center",
        va="center",
        fontsize=8,
        color=ink,
        zorder=4,
    )


def _draw_flow(ax: Axes, source: _Box, sink: _Box, weight: float, text: str) -> None:
    forward, gap = sink.column > source.column, sink.column - source.column
    start = source.column + _WIDTH / 2 * (1 if gap >= 0 else -1), source.row + 0.12 * (not forward)
    end = sink.column + _WIDTH / 2 * (-1 if forward else 1), sink.row + 0.12 * (not forward)
    bend = (
        0.0
        if gap == 1
        else 0.12
        if gap
        else math.copysign(min(0.5, 0.9 / abs(sink.row - source.row)), source.row - sink.row)
    )
    colour = BLUE if sink.kind == "hurt" else RED if forward else GREY
    ax.add_patch(
        FancyArrowPatch(
            start,
            end,
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={bend}",
            mutation_scale=8 + 8 * weight,
            linewidth=0.5 + 5 * weight,
            color=colour,
            alpha=0.6,
            shrinkA=0,
            shrinkB=0,
            zorder=2,
        )
    )
    if text:  # Beside the bearer's box, where no other amount can be.
        frame = {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
        beside = (-5, -9 if sink.row > source.row else 8)
        ax.annotate(
            text,
            end,
            beside,
            textcoords="offset points",
            fontsize=8,
            ha="right",
            va="center",
            color=INK,
            bbox=frame,
        )


def _draw_flows(ax: Axes, flows: Sequence[Flow], boxes: dict[tuple[str, int], _Box]) -> bool:
    """Draw each box's largest loss with its amount, and others while there is room. True if all are drawn."""
    amounts = defaultdict[tuple[_Box, _Box], float](float)
    for flow in flows:
        amounts[boxes[flow.debtor, flow.period], boxes[flow.bearer, flow.period]] += flow.amount
    ranked = sorted((pair for pair in amounts if pair[0] is not pair[1]), key=lambda pair: -amounts[pair])
    largest = {sink: source for source, sink in reversed(ranked) if source.column < sink.column}
    main = [pair for pair in ranked if largest.get(pair[1]) is pair[0]]
    others = [pair for pair in ranked if pair not in main][: max(_MOST_ARROWS - len(main), 4)]
    for pair in (*others, *main):
        _draw_flow(
            ax, *pair, math.sqrt(amounts[pair] / amounts[ranked[0]]), money(amounts[pair]) * (pair in main)
        )
    return len(main) + len(others) == len(ranked)


def _heading(steps: list[Step], periods: bool) -> str:
    (period, number), last = steps[0], steps[-1]
    if len(steps) > 1:
        return (
            f"Period {period}, round {number}\nto period {last[0]}, round {last[1]}"
            if periods
            else f"Rounds {number} to {last[1]}"
        )
    return f"Period {period}\nround {number}" if periods else f"Round {number}"


def rounds(
    failures: Sequence[Failure], flows: Sequence[Flow], reinsurers: Collection[str] | None, ax: Axes | None
) -> Figure:
    """``reinsurers`` is None for a clearing, which has one kind of node and no periods."""
    columns, boxes = _boxes(failures, flows, reinsurers or ())
    unique = list(dict.fromkeys(boxes.values()))
    stacks = [
        sorted((b for b in unique if b.column == k), key=lambda b: b.kind == "hurt")
        for k in range(len(columns))
    ]
    rows = max(2, *map(len, stacks), 0)
    size = max(8.0, 2.75 * len(columns)), 1.7 + 0.58 * rows
    figure, ax = canvas(
        ax, f"Default cascade: {len(failures):,} failure{'s' * (len(failures) != 1)}", size, axes=False
    )
    if not failures:
        note(ax, "No company fails.")
        return figure
    for k, stack in enumerate(stacks):
        ax.text(
            k,
            -0.6,
            _heading(columns[k], reinsurers is not None),
            ha="center",
            va="bottom",
            fontsize=9.5,
            color=GREY,
        )
        if k and columns[k][0][0] != columns[k - 1][-1][0]:
            ax.axvline(k - 0.5, color=LIGHT, linewidth=0.8, linestyle=":")
        for place, box in enumerate(stack):
            box.row = place + (rows - len(stack)) / 2
            _draw_box(ax, box)
    arrows = "unpaid amount" if _draw_flows(ax, flows, boxes) else "largest unpaid amounts"
    words = {
        "reinsurer": "failed reinsurer",
        "failed": "failed" + " insurer" * (reinsurers is not None),
        "hurt": "loses but survives",
    }
    handles: list[Patch | Line2D] = [
        Patch(facecolor=face, edgecolor=edge, linestyle="--" if kind == "hurt" else "-", label=words[kind])
        for kind, (face, edge, _) in _STYLES.items()
        if any(box.kind == kind for box in unique)
    ]
    handles += [Line2D([], [], color=RED, alpha=0.6, linewidth=2.5, marker=">", label=arrows)] * bool(flows)
    if any(
        to_rgb(patch.get_edgecolor()) == to_rgb(GREY)
        for patch in ax.patches
        if isinstance(patch, FancyArrowPatch)
    ):
        handles.append(
            Line2D([], [], color=GREY, alpha=0.6, linewidth=2.5, marker=">", label="to one already failed")
        )
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=3 if len(handles) > 4 else 4,
        frameon=False,
        fontsize=9,
    )
    margin = max(0.0, 3 - len(columns)) / 2
    ax.set(xlim=(-0.5 - margin, len(columns) - 0.5 + margin), ylim=(rows - 0.45, -1.45))
    return figure


def reserves(cascade: Cascade, ax: Axes | None) -> Figure:
    figure, ax = canvas(ax, "Reserves over time")
    ended = {failure.company: failure.period for failure in cascade.failures}
    lowest = sorted(
        cascade.reserves,
        key=lambda name: (
            name not in ended,
            cascade.reserves[name][-1]
            if name in ended
            else cascade.reserves[name].min() / cascade.reserves[name][0],
        ),
    )
    named, handles = lowest[: len(SERIES)], []
    for name, path in cascade.reserves.items():
        share = np.maximum(path / path[0], 0)[: ended.get(name, len(path)) + 1]
        k = named.index(name) if name in named else -1
        colour, width = (SERIES[k], 2.0) if k >= 0 else (GREY if name in ended else LIGHT, 0.8)
        ax.plot(
            share,
            color=colour,
            linewidth=width,
            linestyle=("-", "--", "-.")[max(k, 0) % 3],
            zorder=2 + (k >= 0),
        )
        if name in ended:
            ax.plot(ended[name], 0, "X", color=colour, markersize=8, zorder=4, clip_on=False)
    for k, name in enumerate(named):
        text = label(name) + (f", deficit {money(-cascade.reserves[name][-1])}" if name in ended else "")
        handles.append(
            Line2D([], [], color=SERIES[k], linewidth=2, linestyle=("-", "--", "-.")[k % 3], label=f" {text}")
        )
    for count, colour, words in (
        (len(set(ended) - set(named)), GREY, "more failed"),
        (len(set(lowest) - set(ended) - set(named)), LIGHT, "more survived"),
    ):
        handles += [Line2D([], [], color=colour, label=f" {count} {words}")] * bool(count)
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    ax.set(xlabel="period", ylabel="share of the starting reserve", ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return figure
