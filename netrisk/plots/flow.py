"""Where a cascade's money went, as a flow diagram: from the shocks, through reinsurers, to who bore it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from netrisk.analyses.scenarios.story import Passage
from netrisk.plots.sheet import LEFT, RIGHT, SMALL, SOFT, Drawing, s_curve, width
from netrisk.plots.style import BLUE, GREEN, GREY, INK, LIGHT, PURPLE, RED
from netrisk.results.words import Money, counted

_SOURCES, _TOTAL, _REINSURERS, _ENDS = 176.0, 250.0, 385.0, 505.0  # The columns' left edges.
_BAR = 7.0  # The width of a node.
_LEFT_ROOM, _RIGHT_ROOM = _SOURCES - 6 - LEFT, RIGHT - _ENDS - _BAR - 6  # For labels.
_UNPAID = "unpaid by "
_THICKEST = 125.0  # That of the ribbon which carries everything.
_LINE = 12.5  # The height of a label's line.
_GAP = 5.0
_THINNEST = 0.8  # A ribbon stays visible, however little it carries.
_NEGLIGIBLE = 1e-9  # Of the total. Such an amount is rounding error.


@dataclass
class Node:
    """An amount where money enters or ends up. Its label has the name and amount, and then the notes."""

    name: str
    amount: float
    colour: str
    notes: Sequence[str] = ()
    top: float = 0.0
    height: float = 0.0

    @property
    def room(self) -> float:
        """The height that it takes with its label."""
        return max(self.height, _LINE * (1 + len(self.notes)))


def _fitted(node: Node, room: float, money: Money) -> Node:
    """A name that does not fit beside the amount gets a line of its own."""
    if width(money(node.amount), bold=True) + _GAP + width(node.name) <= room:
        return node
    lead = _UNPAID if node.name.startswith(_UNPAID) else ""
    return replace(node, name=lead.strip(), notes=[node.name.removeprefix(lead), *node.notes])


def _stack(nodes: Sequence[Node], scale: float, top: float) -> float:
    """Place nodes one under another, and return the height that they take."""
    y = top
    for node in nodes:
        node.height = max(node.amount * scale, _THINNEST)
        node.top = y + (node.room - node.height) / 2
        y += node.room + _GAP
    return max(y - _GAP - top, 0)


def _ribbon(sheet: Drawing, start: tuple[float, float], end: tuple[float, float], node: Node) -> None:
    """Draw a node's amount flowing between two points of the ribbon's upper edge."""
    xs, ys = s_curve(start, end).T
    sheet.shape(np.c_[np.r_[xs, xs[::-1]], np.r_[ys, ys[::-1] + node.height]], node.colour, alpha=0.4)


def _labelled(sheet: Drawing, x: float, node: Node, money: Money) -> None:
    """Draw a node of the first or last column, with its label on the outer side."""
    sheet.box(x, node.top, x + _BAR, node.top + node.height, node.colour)
    y = node.top + node.height / 2 - _LINE * len(node.notes) / 2
    amount = money(node.amount)
    taken = width(amount, bold=True) + _GAP
    if x == _SOURCES:
        edge, room, side = x - 6, _LEFT_ROOM, "right"
        sheet.text(edge - taken, y, node.name, room - taken, side=side)
    else:
        edge, room, side = x + _BAR + 6, _RIGHT_ROOM, "left"
        sheet.text(edge + taken, y, node.name, room - taken)
    sheet.text(edge, y, amount, room, bold=True, side=side)
    for k, note in enumerate(node.notes, 1):
        sheet.text(edge, y + k * _LINE, note, room, size=SMALL, colour=SOFT, side=side)


def _unpaid_ends(found: Passage, colours: Mapping[str, str]) -> list[Node]:
    """One for each debtor with a colour of its own, and one for the rest."""
    ends = [
        Node(_UNPAID + debtor, amount, colours[debtor])
        for debtor, amount in found.unpaid.items()
        if debtor in colours
    ]
    if rest := [amount for debtor, amount in found.unpaid.items() if debtor not in colours]:
        ends.append(Node(f"unpaid by {counted(len(rest), 'other')}", sum(rest), RED))
    if len(ends) > 1:
        return ends
    return [Node(end.name, end.amount, end.colour, ["it falls back on insurers"]) for end in ends]


def _draw_between(sheet: Drawing, top: float, clear: float, found: Passage, money: Money) -> float:
    """Draw what reinsurers owe one another under their node, and return where its label ends.

    Its sign is not to scale: a loop for a spiral, and an arrow for losses that are passed on once.
    The label starts below the height ``clear``, where no ribbon is.
    """
    centre = _REINSURERS + _BAR / 2
    if found.round_spiral:
        path = centre + 1j * (top + 23) + 16 * np.exp(1j * np.radians(np.linspace(-65, 245, 60)))
    else:
        path = centre + 1j * (top + np.linspace(3, 24, 20))
    sheet.arrow(path, PURPLE, 5)
    lines = [f"{money(found.retroceded)} passed between reinsurers"]
    if found.round_spiral:
        lines.insert(0, f"{money(found.round_spiral)} round the spiral")
        lines[1] = f"of {lines[1]}"
        if money(found.round_spiral) == money(found.retroceded):
            del lines[1]
    if found.unpaid_between:
        lines.append(f"reinsurers lose {money(found.unpaid_between)} to failed ones")
    y, room = max(path.imag.max(), clear) + _LINE, 2 * (_ENDS - centre - 4)
    sheet.text(centre, y, lines[0], room, bold=True, side="center")
    for k, line in enumerate(lines[1:], 1):
        sheet.text(centre, y + k * _LINE, line, room, size=SMALL, colour=SOFT, side="center")
    return y + (len(lines) - 0.5) * _LINE


def draw_flow(
    sheet: Drawing,
    shocks: Sequence[Node],
    asset_loss: float,
    found: Passage,
    colours: Mapping[str, str],
    money: Money,
) -> None:
    """Draw the diagram. ``asset_loss`` is the part of the shocks that is no insured loss."""
    losses = found.insurers_own + found.reinsurers_own + found.after_failure + asset_loss
    rest = losses - sum(shock.amount for shock in shocks)
    sources = [
        *shocks,
        Node("other losses" if shocks else "ordinary losses", rest, LIGHT),
        Node("past losses", found.written_off, LIGHT, ["recoveries written off"]),
    ]
    borne = [
        Node("lost on assets", asset_loss, GREY),
        Node("on failed companies", found.after_failure, LIGHT, ["after their failure"]),
        Node("reinsurers' own losses", found.reinsurers_own, LIGHT),
        Node("kept by insurers", found.kept, BLUE),
    ]
    # A negative amount, as after a good year's attritional result, goes to the other side.
    gains = Node("gains", -sum(min(node.amount, 0) for node in borne), LIGHT)
    borne.insert(0, Node("offset by gains", -rest, LIGHT))
    sources.append(gains)
    settled = [Node("recovered", found.recovered, GREEN), *_unpaid_ends(found, colours)]
    least = _NEGLIGIBLE * (abs(losses) + found.written_off)
    sources, borne, settled = ([n for n in nodes if n.amount > least] for nodes in (sources, borne, settled))
    sources = [_fitted(node, _LEFT_ROOM, money) for node in sources]
    borne, settled = ([_fitted(node, _RIGHT_ROOM, money) for node in nodes] for nodes in (borne, settled))
    if not sources:
        sheet.paragraph("There are no losses.", colour=SOFT)
        return
    scale = _THICKEST / max(sum(node.amount for node in nodes) for nodes in (sources, borne + settled))
    top = sheet.y + 22
    height = max(_stack(sources, scale, top), _stack(borne + settled, scale, top))
    _stack(sources, scale, top + (height - _stack(sources, scale, top)) / 2)
    total = max(sum(node.height for node in nodes) for nodes in (sources, borne + settled))
    sheet.box(_TOTAL, top, _TOTAL + _BAR, top + total, INK)
    in_all = f"{money(sum(node.amount for node in sources))} in all"
    sheet.text(_TOTAL + _BAR / 2, top - 9, in_all, 140, bold=True, side="center")
    y = top
    for node in sources:
        _labelled(sheet, _SOURCES, node, money)
        _ribbon(sheet, (_SOURCES + _BAR, node.top), (_TOTAL, y), node)
        y += node.height
    y = top
    for node in borne:
        _labelled(sheet, _ENDS, node, money)
        _ribbon(sheet, (_TOTAL + _BAR, y), (_ENDS, node.top), node)
        y += node.height
    sheet.y = top + height
    if settled:
        sheet.y = max(sheet.y, _draw_reinsurers(sheet, y, settled, found, money))
    elif found.retroceded > least:
        sheet.y = _draw_between(sheet, sheet.y + _GAP, sheet.y, found, money)


def _draw_reinsurers(
    sheet: Drawing, start: float, settled: Sequence[Node], found: Passage, money: Money
) -> float:
    """Draw what is ceded, from the height ``start`` of the total, and return the lowest point reached."""
    ceded = Node("ceded", found.owed, GREY, height=sum(node.height for node in settled))
    y = top = max(start + _GAP, settled[0].top)
    _ribbon(sheet, (_TOTAL + _BAR, start), (_REINSURERS, top), ceded)
    sheet.box(_REINSURERS, top, _REINSURERS + _BAR, top + ceded.height, INK)
    for node in settled:
        _labelled(sheet, _ENDS, node, money)
        _ribbon(sheet, (_REINSURERS + _BAR, y), (_ENDS, node.top), node)
        y += node.height
    inside = ceded.height > 3 * _LINE + top - start
    middle = (start + top + ceded.height) / 2 if inside else y + _LINE + _GAP
    edge, room = _REINSURERS - (8 if inside else 30), _REINSURERS - _TOTAL - _BAR - 34
    sheet.text(edge, middle - _LINE / 2, money(found.owed), room, bold=True, side="right")
    sheet.text(edge, middle + _LINE / 2, "owed by reinsurers", room, size=SMALL, side="right")
    if found.retroceded > _NEGLIGIBLE * found.owed:
        return _draw_between(sheet, y, settled[-1].top + settled[-1].height, found, money)
    return max(y, middle + _LINE)
