"""A market's contracts: insurers on the left, reinsurers on the right, and arcs between reinsurers."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netrisk.models.network import Network
from netrisk.plots.sheet import LEFT, RIGHT, SMALL, SOFT, TITLE, Drawing, s_curve, shortened, width
from netrisk.plots.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY
from netrisk.results.words import Money, counted

_MOST_INSURERS, _MOST_REINSURERS = 200, 50  # Of a larger market, those with the largest reserves are drawn.
_CAUSE_COLOURS = (BLUE, GREEN, ORANGE, SKY, INK, GREY)
_ROW, _TIGHT_ROW, _MOST_WIDE_ROWS = 19.0, 11.5, 40
_BOXES, _BOX_WIDTH, _BOX_HEIGHT, _BOX_GAP = 470.0, 150.0, 30.0, 10.0  # The first is their left edge.
_NAME_ROOM, _DOT_ROOM = 170.0, 12.0

Shares = dict[tuple[str, str], float]  # by cedent and reinsurer


def _largest_shares(contracts: Iterable[Any]) -> Shares:
    shares: Shares = defaultdict(float)
    for contract in contracts:
        pair = contract.cedent, contract.reinsurer
        shares[pair] = max(shares[pair], contract.share)
    return shares


def _exposures(network: Network) -> dict[str, Mapping[str, float]]:
    """For each peril and factor, numbers in proportion to what it costs each company on average."""
    factors: dict[str, dict[str, float]] = {name: defaultdict(float) for name in network.factors}
    for name, company in network.companies.items():
        for line in company.all_lines().values():
            for factor, loading in line.loadings.items():
                factors[factor][name] += loading * sum(c.expected for c in line.counts(network.horizon))
    perils = {
        name: peril.shares if peril.table is None else peril.table.annual_means()
        for name, peril in network.perils.items()
    }
    return {name: costs for name, costs in (perils | factors).items() if any(costs.values())}


def _spirals(treaties: Shares) -> dict[str, str]:
    """For each reinsurer on a cycle of treaties, the first name in its spiral."""
    rings = nx.strongly_connected_components(nx.DiGraph(list(treaties)))
    return {name: min(ring) for ring in rings if len(ring) > 1 for name in ring}


def _spread(names: Sequence[str], top: float, height: float) -> dict[str, float]:
    return {name: top + height * (k + 0.5) / len(names) for k, name in enumerate(names)}


def _near_their_reinsurers(
    insurers: Sequence[str], treaties: Shares, places: Mapping[str, float]
) -> list[str]:
    """In order of their reinsurers' mean height, so that few lines cross. Those with none come last."""
    pulls = defaultdict(list)
    for (cedent, reinsurer), share in treaties.items():
        if share and reinsurer in places:
            pulls[cedent].append((places[reinsurer], share))
    heights = {name: np.average(np.array(p)[:, 0], weights=np.array(p)[:, 1]) for name, p in pulls.items()}
    return sorted(insurers, key=lambda name: heights.get(name, math.inf))


def _draw_dots(sheet: Drawing, x: float, y: float, name: str, causes: Iterable[Mapping[str, float]]) -> None:
    for k, (costs, colour) in enumerate(zip(causes, _CAUSE_COLOURS, strict=False)):
        if costs.get(name):
            radius = 0.43 * _DOT_ROOM * math.sqrt(costs[name] / max(costs.values()))
            sheet.dot(x + (k + 0.5) * _DOT_ROOM, y, max(radius, 1), colour)


def _draw_arc(sheet: Drawing, start: float, end: float, height: float, share: float, colour: str) -> None:
    """An arrow from one reinsurer's box to another's. It leaves and arrives off centre, to part the ways."""
    edge, down = _BOXES + _BOX_WIDTH + 1, math.copysign(1, end - start)
    start, end = start + 4 * down, end - 10 * down
    reach = (RIGHT - edge) * (0.2 + 0.8 * math.sqrt(abs(end - start) / height))
    turn = np.linspace(0, math.pi, 90)
    path = edge + reach * np.sin(turn) ** 0.7 + 1j * (start + (end - start) * (1 - np.cos(turn)) / 2)
    sheet.arrow(path, colour, 0.6 + 1.6 * share)


def _draw_head(sheet: Drawing, network: Network, causes: Sequence[str], left_out: int) -> None:
    sheet.paragraph(network.title or "Contracts between insurers and reinsurers", size=TITLE, bold=True)
    words = (
        f"{counted(len(network.insurers), 'insurer')} and {counted(len(network.reinsurers), 'reinsurer')}, "
        "with their reserves. A line's width is the reinsurer's largest share of a layer."
    )
    if not network.insurers.keys().isdisjoint(treaty.reinsurer for treaty in network.treaties):
        words += " Insurers that assume business stand among the reinsurers."
    if network.pools or network.debts:
        words += " Pools and plain debts are not drawn."
    if left_out:
        words += f" Not drawn: the smallest {counted(left_out, 'company', 'companies')}."
    sheet.paragraph(words, colour=SOFT)
    if causes:
        words = "A dot's area is the company's part of the mean loss from:"
        sheet.paragraph(words, colour=SOFT)
        key = [
            (f"{k}: {shortened(name, _NAME_ROOM, SMALL)}", {"colour": colour})
            for k, (name, colour) in enumerate(zip(causes, _CAUSE_COLOURS, strict=False), 1)
        ]
        if rest := causes[len(key) :]:
            key.append((f"and {len(rest):,} more, not drawn", {"colour": "none"}))
        sheet.key(key)


def contracts(network: Network, ax: Axes | None) -> Figure:
    reserves, money, causes = network.reserves, Money.of(network), _exposures(network)
    treaties, retrocessions = _largest_shares(network.treaties), _largest_shares(network.retrocessions)
    spirals, assuming = _spirals(treaties), {*network.reinsurers, *(name for _, name in treaties)}
    largest_first = sorted(reserves, key=lambda name: -reserves[name])
    insurers = [name for name in largest_first if name not in assuming][:_MOST_INSURERS]
    reinsurers = [name for name in largest_first if name in assuming][:_MOST_REINSURERS]
    reinsurers.sort(key=lambda name: spirals.get(name, ""))
    sheet = Drawing(ax)
    _draw_head(sheet, network, list(causes), len(reserves) - len(insurers) - len(reinsurers))

    top, row = sheet.y + 20, _ROW if len(insurers) <= _MOST_WIDE_ROWS else _TIGHT_ROW
    height = max(row * len(insurers), (_BOX_HEIGHT + _BOX_GAP) * len(reinsurers))
    boxes = _spread(reinsurers, top, height)
    rows = _spread(_near_their_reinsurers(insurers, treaties, boxes), top, height)
    name_room = min(max((width(name, SMALL) for name in rows), default=0), _NAME_ROOM)
    reserve_room = max((width(money(reserves[name]), SMALL) for name in rows | boxes), default=0)
    dots, columns = LEFT + name_room + reserve_room + 14, min(len(causes), len(_CAUSE_COLOURS))
    start = dots + _DOT_ROOM * columns + 6
    for k in range(columns):
        sheet.text(dots + (k + 0.5) * _DOT_ROOM, top - 7, str(k + 1), _DOT_ROOM, size=SMALL, side="center")
    for k, (name, y) in enumerate(rows.items()):
        if k % 2 == 0:
            sheet.box(LEFT - 3, y - row / 2, start, y + row / 2, "#F3F3F3", zorder=0)
        sheet.text(LEFT, y, name, name_room, size=SMALL)
        sheet.text(dots - 6, y, money(reserves[name]), reserve_room, size=SMALL, colour=SOFT, side="right")
        _draw_dots(sheet, dots, y, name, causes.values())
    for name, y in boxes.items():
        right, fill = _BOXES + _BOX_WIDTH, "#F5E1EC" if name in spirals else "#E9ECF1"
        sheet.box(_BOXES, y - _BOX_HEIGHT / 2, right, y + _BOX_HEIGHT / 2, fill)
        sheet.text(_BOXES + 6, y - 6.5, name, _BOX_WIDTH - 12, bold=True)
        sheet.text(_BOXES + 6, y + 7, money(reserves[name]), reserve_room, size=SMALL, colour=SOFT)
        _draw_dots(sheet, right - 4 - _DOT_ROOM * columns, y + 7, name, causes.values())

    faintness = float(np.clip(3.5 / math.sqrt(len(treaties) + 1), 0.2, 0.6))
    arcs = {}
    for (cedent, reinsurer), share in (*treaties.items(), *retrocessions.items()):
        if cedent in rows and reinsurer in boxes:
            line = s_curve((start, rows[cedent]), (_BOXES, boxes[reinsurer]))
            sheet.line(line, PURPLE if reinsurer in spirals else GREY, 0.4 + 2 * share, alpha=faintness)
        elif cedent in boxes and reinsurer in boxes:
            circling = cedent in spirals and spirals[cedent] == spirals.get(reinsurer)
            words, colour = (
                ("a spiral: losses come round again", PURPLE) if circling else ("retrocession", RED)
            )
            _draw_arc(sheet, boxes[cedent], boxes[reinsurer], height, share, colour)
            arcs[words] = {"colour": colour}
    sheet.y = top + height + 6
    if arcs:
        sheet.key(list(arcs.items()))
        sheet.paragraph("An arrow points to the reinsurer that takes the loss.", size=SMALL, colour=SOFT)
    return sheet.finished()
