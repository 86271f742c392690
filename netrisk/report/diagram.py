"""A cascade's steps laid out on the network: insurers on the left, and reinsurers on the right.

Lengths are in the units of a drawing that is ``WIDTH`` wide, which the page scales as a whole.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from netrisk.market.scenarios.cascade import Cascade
from netrisk.report.cells import Wording
from netrisk.report.steps import Links, Step, some, steps_of
from netrisk.results.words import counted, percent

WIDTH, CARD_WIDTH, CARD_HEIGHT = 860, 280, 27
_PITCH = 32
_LEFT_EDGES = (0, 500)
_MOST_CARDS = (22, 14)  # Beyond these, the companies that matter least share one card.
_MOST_LINES = {"contracts": 150, "owed": 45, "unpaid": 45}  # More would hide each other.
_THICKEST, _THINNEST = 8.0, 0.8
_ARROW = 7


class Card(NamedTuple):
    number: int
    left: float
    top: float
    name: str
    reserve: str
    state: str  # "sound", "short", "own", "contagion" or, for a group with failures in it, "mixed"
    kept: float  # the percentage of its first reserve that it still has
    lost: float  # and the percentage that this step took
    in_target: bool
    detail: str


class Line(NamedTuple):
    kind: str  # a key of _MOST_LINES
    debtor: int
    creditor: int
    path: str
    width: float
    detail: str


class Frame(NamedTuple):
    title: str
    words: str
    hint: str
    cards: list[Card]
    lines: list[Line]
    omitted: int  # lines


class Diagram(NamedTuple):
    height: int
    frames: list[Frame]
    has_reinsurers: bool
    states: set[str]  # of the cards and the lines, for the legend


class _Place(NamedTuple):
    members: list[int]
    side: int
    name: str
    top: float = 0.0


class _Drawing:
    def __init__(self, cascade: Cascade, target: Collection[str], wording: Wording) -> None:
        self.wording, self.steps = wording, steps_of(cascade, wording)
        self.layout = cascade._kept_books().stage.layout
        self.accounts, self.target = list(cascade.accounts), set(target)
        self.start = self.steps[0].reserves
        sides = [self._side(0), self._side(1)]
        self.height = _PITCH * max(map(len, sides))
        self.places = [
            place._replace(top=(row + 0.5) * self.height / len(side) - CARD_HEIGHT / 2)
            for side in sides
            for row, place in enumerate(side)
        ]
        self.place_of = {c: number for number, place in enumerate(self.places) for c in place.members}
        self.largest = self._largest_link()

    def _largest_link(self) -> float:
        """The amount that gets the thickest line. A spiral's would leave the insurers' lines too thin."""
        links = [
            link
            for step in self.steps
            for each in (step.owed, step.unpaid)
            for link in self._merged(each).items()
        ]
        direct = [amount for (_, creditor), amount in links if self.places[creditor].side == 0]
        return max(direct or [amount for _, amount in links], default=1.0)

    def _side(self, side: int) -> list[_Place]:
        """The failed come first, in their order, and then the hardest hit."""
        names, first, last = self.layout.names, len(self.layout.insurers), self.steps[-1]
        order = {c: rank for rank, c in enumerate(last.failed)}
        companies = sorted(
            range(first, len(names)) if side else range(first),
            key=lambda c: (order.get(c, len(order)), last.reserves[c] / (self.start[c] or 1)),
        )
        if len(companies) <= _MOST_CARDS[side]:
            return [_Place([c], side, names[c]) for c in companies]
        few = self.target if len(self.target) < _MOST_CARDS[side] else ()
        alone = set(sorted(companies, key=lambda c: names[c] not in few)[: _MOST_CARDS[side] - 1])
        rest = [c for c in companies if c not in alone]
        group = _Place(rest, side, counted(len(rest), "other reinsurer" if side else "other insurer"))
        return [*(_Place([c], side, names[c]) for c in companies if c in alone), group]

    def _merged(self, links: Links) -> Links:
        merged: Links = defaultdict(float)
        for (debtor, creditor), amount in links.items():
            merged[self.place_of[debtor], self.place_of[creditor]] += amount
        return {link: amount for link, amount in merged.items() if link[0] != link[1]}

    def _fate(self, place: _Place, step: Step) -> tuple[str, str]:
        failures = [step.failed[c] for c in place.members if c in step.failed]
        if len(place.members) > 1:
            return ("mixed", f"Failed: {some([f.company for f in failures])}") if failures else ("sound", "")
        if not failures:
            short = step.reserves[place.members[0]] <= 0
            return ("short", "Its losses so far exceed its reserve") if short else ("sound", "")
        if failures[0].round == 1:
            return "own", "Failed by its own losses"
        return "contagion", f"Failed because of {some(list(failures[0].because_of) or ['others'])}"

    def _totals(self, place: _Place) -> list[str]:
        parts = {
            "own_loss": "Own claims",
            "asset_loss": "Lost on assets",
            "assumed": "Owes as a reinsurer",
            "recoveries": "Is owed by reinsurers",
            "unpaid_recoveries": "Is not paid",
            "left_unpaid": "Leaves unpaid",
        }
        totals = {words: sum(self.accounts[c][key] for c in place.members) for key, words in parts.items()}
        return [f"{words}: {self.wording.amount(total)}" for words, total in totals.items() if total]

    def _card(self, number: int, step: Step, previous: Step, totals: list[str]) -> Card:
        place, amount = self.places[number], self.wording.amount
        start, before, now = (
            float(r[place.members].sum()) for r in (self.start, previous.reserves, step.reserves)
        )
        kept, had = np.clip(np.array([now, before]) / (start or 1), 0, 1).tolist()
        (state, fate), name = self._fate(place, step), place.name
        detail = [name, fate, f"Reserve: {amount(now)}, from {amount(start)} at the start"]
        if state == "mixed":
            name += f", {sum(c in step.failed for c in place.members):,} failed"
        if len(place.members) == 1 and (required := self.layout.companies[name].required_capital):
            detail.append(f"Solvency ratio: {percent(now / required)}")
        if totals and step is not self.steps[0]:
            detail += ["Over the whole cascade:", *totals]
        return Card(
            number=number,
            left=_LEFT_EDGES[place.side],
            top=place.top,
            name=name,
            reserve=amount(now),
            state=state,
            kept=100 * kept,
            lost=100 * max(had - kept, 0),
            in_target=place.name in self.target and len(self.target) < _MOST_CARDS[0] // 2,
            detail="\n".join(filter(None, detail)),
        )

    def _path(self, debtor: _Place, creditor: _Place, gap: float) -> str:
        """From the debtor to the creditor. Each end leans towards the other, so that lines fan out."""
        lean = 0.35 * CARD_HEIGHT * (creditor.top - debtor.top) / self.height
        y0, y1 = debtor.top + CARD_HEIGHT / 2 + lean, creditor.top + CARD_HEIGHT / 2 - lean
        if creditor.side == 0:
            x0, x1 = _LEFT_EDGES[1], CARD_WIDTH + gap
            bend = (x0 + x1) / 2
        else:
            x0 = _LEFT_EDGES[1] + CARD_WIDTH
            x1, y0, y1 = x0 + gap, y0 + 5, y1 - 5
            bend = x0 + 35 + 60 * abs(y1 - y0) / self.height
        return f"M{x0} {y0:.0f}C{bend:.0f} {y0:.0f} {bend:.0f} {y1:.0f} {x1} {y1:.0f}"

    def _lines(self, kind: str, links: Links) -> list[Line]:
        """The largest first."""
        lines = []
        for (a, b), amount in sorted(self._merged(links).items(), key=lambda item: -item[1]):
            debtor, creditor, money = self.places[a], self.places[b], self.wording.amount(amount)
            width = max(_THICKEST * amount / self.largest, _THINNEST)
            detail = f"Owed by {debtor.name} to {creditor.name}: {money}"
            if kind == "unpaid":
                detail = f"Not paid by {debtor.name} to {creditor.name}: {money}"
            if kind == "contracts":
                width, detail = _THINNEST, f"Cover from {debtor.name} for {creditor.name}"
            path = self._path(debtor, creditor, 0 if kind == "contracts" else _ARROW)
            lines.append(Line(kind, a, b, path, min(width, _THICKEST), detail))
        return lines

    def frames(self) -> list[Frame]:
        frames, totals = [], [self._totals(place) for place in self.places]
        for previous, step in zip([self.steps[0], *self.steps], self.steps, strict=False):
            cards = [self._card(number, step, previous, each) for number, each in enumerate(totals)]
            lines, omitted = [], 0
            for kind, most in _MOST_LINES.items():
                found = self._lines(kind, getattr(step, kind))
                lines += found[:most]
                omitted += len(found[most:])
            frames.append(Frame(step.title, step.words, step.hint, cards, lines, omitted))
        return frames


def diagram(cascade: Cascade, target: Collection[str], wording: Wording) -> Diagram:
    drawing = _Drawing(cascade, target, wording)
    frames = drawing.frames()
    states = {card.state for frame in frames for card in frame.cards}
    states |= {line.kind for frame in frames for line in frame.lines}
    if any(card.in_target for card in frames[0].cards):
        states.add("target")
    return Diagram(drawing.height, frames, any(place.side for place in drawing.places), states)
