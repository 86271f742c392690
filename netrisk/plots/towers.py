"""A cedent's programme as towers: layers from the bottom up, each divided among its reinsurers."""

import math
import textwrap
from collections.abc import Hashable, Mapping, Sequence

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from netrisk.models.layers import Layer, amount, percent
from netrisk.plots.style import GREY, INK, LIGHT, SERIES, label

_MOST_TOWERS = 8
_MOST_LAYERS = 12  # In one tower. More would leave no room for their words.
_TOWER_WIDTH = 3.7  # Inches, like the heights below.
_BAND_HEIGHT = 1.0
_MARGIN_HEIGHT = 1.3
_LINE_LENGTH = 46  # Characters across a tower.
_KEPT_HEIGHT = 0.5  # Of a band that no layer covers, where a covered one has 1.
_PANEL_HEIGHT = 0.42  # The strip at the foot of a layer that shows its panel.
_NARROWEST_LABELLED = 0.09  # A smaller share has no room for a word.


def towers(cedent: str, layers: Sequence[Layer], money: str = "") -> Figure:
    """One tower for each priority and kind of loss. ``money`` says what the amounts are in."""
    groups: dict[Hashable, list[Layer]] = {}
    for layer in layers:
        groups.setdefault((layer.terms.priority, layer.subject, layer.is_aggregate), []).append(layer)
    drawn = [group[:_MOST_LAYERS] for group in list(groups.values())[:_MOST_TOWERS]]
    reinsurers = dict.fromkeys(treaty.reinsurer for layer in layers for treaty in layer.panel)
    colours = {name: SERIES[k % len(SERIES)] for k, name in enumerate(reinsurers)}
    levels = [_levels(group) for group in drawn]
    tallest = max(max(heights.values()) for heights in levels)
    size = max(_TOWER_WIDTH * len(drawn), 1.5 * _TOWER_WIDTH), _BAND_HEIGHT * tallest + _MARGIN_HEIGHT
    figure, grid = plt.subplots(1, len(drawn), figsize=size, dpi=130, layout="constrained", squeeze=False)
    inuring = len({layer.terms.priority for layer in layers}) > 1
    for ax, group, heights in zip(grid[0], drawn, levels, strict=True):
        _draw_tower(ax, group, heights, colours)
        ax.set_ylim(0, tallest)
        heading = group[0].subject + (", the year's total" if group[0].is_aggregate else "")
        heading = (
            f"Priority {group[0].terms.priority}: {heading}" if inuring else heading[0].upper() + heading[1:]
        )
        ax.set_xlabel(_wrapped(heading, 2), fontsize=9.5, color=INK)
    figure.suptitle(f"Reinsurance of {label(cedent, 40)}", x=0.01, ha="left", fontweight="bold", color=INK)
    remarks = [f"Amounts in {label(money, 40)}."] if money else []
    remarks.append("Heights are not to scale. Hatching is kept by the cedent.")
    if left_out := len(layers) - sum(map(len, drawn)):
        remarks.append(f"{left_out:,} more layers are not drawn.")
    figure.supxlabel(" ".join(remarks), x=0.01, ha="left", fontsize=8, color=GREY)
    return figure


def _span(layer: Layer) -> tuple[float, float]:
    """The range of the loss, or of the year's total, that the layer takes from."""
    terms = layer.terms
    if layer.is_aggregate:
        low, high = terms.aggregate_deductible, terms.aggregate_deductible + terms.aggregate_limit
    else:
        low, high = terms.deductible, terms.top
    # Rounded, so that layers which meet share one level.
    return float(f"{low / terms.ceded:.12g}"), float(f"{high / terms.ceded:.12g}")


def _levels(layers: Sequence[Layer]) -> dict[float, float]:
    """The height at which each amount is drawn. A true scale would crush the low layers."""
    spans = [_span(layer) for layer in layers]
    ends = sorted({0.0, *(end for span in spans for end in span)})
    heights = {0.0: 0.0}
    for low, high in zip(ends, ends[1:], strict=False):
        covered = any(start <= low < end for start, end in spans)
        heights[high] = heights[low] + (1 if covered else _KEPT_HEIGHT)
    return heights


def _columns(layers: Sequence[Layer]) -> tuple[list[int], int]:
    """A column for each layer, so that those which share a range stand side by side, and their number."""
    tops: list[float] = []
    columns = [0] * len(layers)
    for k in sorted(range(len(layers)), key=lambda k: _span(layers[k])):
        low, high = _span(layers[k])
        columns[k] = next((c for c, top in enumerate(tops) if top <= low), len(tops))
        tops[columns[k] : columns[k] + 1] = [high]
    return columns, len(tops)


def _draw_tower(
    ax: Axes, layers: Sequence[Layer], heights: Mapping[float, float], colours: Mapping[str, str]
) -> None:
    top = max(heights.values())
    ax.add_patch(Rectangle((0, 0), 1, top, facecolor="white", edgecolor=LIGHT, hatch="///", linewidth=0))
    columns, count = _columns(layers)
    for layer, column in zip(layers, columns, strict=True):
        low, high = (heights[end] for end in _span(layer))
        _draw_layer(ax, layer, Rectangle((column / count, low), 1 / count, high - low), colours)
    ticks = [amount(float(f"{end:.6g}")) if math.isfinite(end) else "no limit" for end in heights]
    ax.set_yticks(list(heights.values()), ticks, fontsize=9)
    ax.set(xlim=(0, 1), xticks=[])
    ax.spines[["top", "right", "left"]].set_visible(False)


def _draw_layer(ax: Axes, layer: Layer, box: Rectangle, colours: Mapping[str, str]) -> None:
    (left, bottom), width, height = box.get_xy(), box.get_width(), box.get_height()
    words_bottom = bottom + _PANEL_HEIGHT
    ax.add_patch(Rectangle((left, words_bottom), width, height - _PANEL_HEIGHT, color="#F4F4F4", linewidth=0))
    start = left
    for treaty in layer.panel:
        part = width * treaty.share
        for colour in ("white", to_rgba(colours[treaty.reinsurer], 0.45)):
            ax.add_patch(Rectangle((start, bottom), part, _PANEL_HEIGHT, facecolor=colour, edgecolor="white"))
        if part >= _NARROWEST_LABELLED:
            words = f"{label(treaty.reinsurer, max(int(part * _LINE_LENGTH), 4))}\n{percent(treaty.share)}"
            ax.text(
                start + part / 2, bottom + _PANEL_HEIGHT / 2, words, ha="center", va="center", fontsize=7.5
            )
        start += part
    box.set(fill=False, edgecolor=INK, linewidth=1.1, clip_on=False)
    ax.add_patch(box)
    length = max(int(width * _LINE_LENGTH), 8)
    named = f"{layer.terms.layer}: {layer.cover}"
    name = named if layer.terms.layer is not None and len(named) <= length * 0.8 else layer.cover
    middle = left + width / 2, (words_bottom + bottom + height) / 2
    if not layer.conditions:
        ax.text(*middle, label(name, length), ha="center", va="center", fontsize=9, fontweight="bold")
        return
    x, y = middle[0], middle[1] + 0.06
    ax.text(x, y, label(name, length), ha="center", va="bottom", fontsize=9, fontweight="bold")
    conditions = _wrapped(", ".join(layer.conditions), 2, length)
    ax.text(x, y - 0.03, conditions, ha="center", va="top", fontsize=7.5, color="#444444")


def _wrapped(text: str, most_lines: int, length: int = _LINE_LENGTH) -> str:
    lines = textwrap.wrap(text, length, max_lines=most_lines, placeholder="…")
    return "\n".join(label(line, length) for line in lines)
