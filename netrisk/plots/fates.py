"""Who failed and why: a bar for each company, which passes a line where its reserve is used up."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from netrisk.analyses.scenarios.story import Fate
from netrisk.market.scenarios.recorder import FUND, Flow
from netrisk.plots.sheet import LEFT, RIGHT, SIZE, SMALL, SOFT, Drawing, shortened, width
from netrisk.plots.style import BLUE, GREY, INK, ORANGE, RED
from netrisk.results.words import Money, counted

_ROW, _TIGHT_ROW = 16.0, 12.5
_MOST_WIDE_ROWS = 14  # A group with more is set in columns, if the whole list would be long too.
_LONG_LIST = 32
_SHORT_NAME = 90.0  # In points. Up to this width there is room for three columns, and otherwise for two.
_MOST_NAMED = 180  # Of one group. The rest are counted, and ``Cascade.table`` lists them.
_MOST_SURVIVORS = 5
_LAST_ROUND = 4  # Later rounds share a group with it.
_LONGEST_BAR = 3.0  # In reserves. A longer bar ends in a point, or the short ones could not be read.
_NOTICEABLE = 0.005  # Of a reserve.
_INDENT, _NAME_ROOM, _CAUSE_ROOM = 10.0, 205.0, 210.0
_HATCH: dict[str, Any] = {"hatch": "////", "edgecolor": (1, 1, 1, 0.55)}
_DEBTOR_COLOURS = ("#8F2600", ORANGE, "#F08A6C", "#6B5B3E")  # Warm, and far apart in lightness.


@dataclass(frozen=True)
class FateWords:
    """The words of the list, which differ between a market and a clearing of debts."""

    money: Money
    period: str
    kinds: Mapping[str, str]  # Each company's, such as "insurer".
    bar: str  # What a bar shows.
    own: str  # What its first part is.
    first_round: str  # Why those of round 1 fail, with {their} for "its" or "their".

    def count(self, names: Collection[str]) -> str:
        """Such as "6 insurers and 1 reinsurer"."""
        counts = Counter(self.kinds[name] for name in names)
        return " and ".join(counted(count, kind) for kind, count in sorted(counts.items()))

    def fail(self, names: Collection[str]) -> str:
        """Such as "1 insurer fails"."""
        return f"{self.count(names)} {'fails' if len(names) == 1 else 'fail'}"


def debtor_colours(flows: Sequence[Flow]) -> dict[str, str]:
    """A colour for each of those that left the most unpaid. The rest share red."""
    debts = defaultdict[str, float](float)
    for flow in flows:
        debts[flow.debtor] += flow.amount
    largest = sorted(debts, key=lambda name: -debts[name])
    return dict(zip(largest, (RED,) if len(debts) == 1 else _DEBTOR_COLOURS, strict=False))


def outcome(fates: Sequence[Fate], terms: FateWords) -> str:
    """How many fail, and how many of them through others."""
    failed = [fate.company for fate in fates if fate.failure]
    dragged = [fate.company for fate in fates if fate.through_others]
    if not failed:
        return "No company fails."
    if not dragged:
        return f"{terms.fail(failed)}."
    first = set(failed) - set(dragged)
    if not first:
        return f"{terms.fail(dragged)} only because others do not pay."
    return f"{terms.fail(first)}, and then {terms.count(dragged)} only because others do not pay."


def _groups(fates: Sequence[Fate], terms: FateWords) -> list[tuple[str, str, list[Fate]]]:
    """Each group's heading, its colour and its members."""
    outside, weakened, survivors, rounds = [], [], [], defaultdict(list)
    for fate in fates:
        if fate.failure is None:
            survivors.append(fate)
        elif fate.from_outside:
            outside.append(fate)
        elif fate.through_others and fate.failure.round == 1:
            weakened.append(fate)
        else:
            rounds[min(fate.failure.round, _LAST_ROUND)].append(fate)
    groups = [(f"{terms.fail([fate.company for fate in outside])} from outside causes", GREY, outside)]
    for number, members in sorted(rounds.items()):
        last = max(fate.failure.round for fate in members if fate.failure)
        when = f"Round {number}" if last == number else f"Rounds {number} to {last}"
        why, colour = "only because others do not pay", RED
        if number == 1:
            why, colour = terms.first_round.format(their="its" if len(members) == 1 else "their"), BLUE
        groups.append((f"{when}: {terms.fail([fate.company for fate in members])} {why}", colour, members))
    who = terms.fail([fate.company for fate in weakened])
    groups.append((f"Later: {who} only because others did not pay before", RED, weakened))
    hit = [f for f in survivors if f.unpaid or f.before - f.after > _NOTICEABLE * f.before][:_MOST_SURVIVORS]
    heading = f"{len(survivors):,} {'survives' if len(survivors) == 1 else 'survive'}"
    if len(hit) < len(survivors):
        heading += "; the hardest hit"
    groups.append((heading, GREY, hit))
    return [group for group in groups if group[2]]


def _result(fate: Fate, money: Money) -> str:
    if fate.failure is None:
        return f"{money(fate.after)} left"
    return f"deficit {money(fate.failure.deficit)}" if fate.failure.deficit else "no deficit"


@dataclass(frozen=True)
class _Rows:
    """What all rows of the list share."""

    sheet: Drawing
    terms: FateWords
    colours: Mapping[str, str]
    longest: float  # The bar that fills its room, in reserves.
    name_room: float
    result_room: float  # Amounts are never shortened.
    dated: bool  # Whether companies fail in different periods.

    def _bar(self, fate: Fate, left: float, room: float, y: float, row: float) -> None:
        """The company's own net loss, and after it what each debtor did not pay."""
        half, unit = 0.32 * row, room / self.longest
        parts: list[tuple[float, str, dict[str, Any]]] = [(fate.own, GREY if fate.from_outside else BLUE, {})]
        parts += [
            (lost, self.colours[name], _HATCH) for name, lost in fate.unpaid.items() if name in self.colours
        ]
        parts.append(
            (sum(lost for name, lost in fate.unpaid.items() if name not in self.colours), RED, _HATCH)
        )
        reached, last_colour = 0.0, BLUE
        for amount, colour, style in parts:
            start = max(reached, 0)
            reached += amount / fate.before
            if (end := min(reached, self.longest)) > start:
                self.sheet.box(left + unit * start, y - half, left + unit * end, y + half, colour, **style)
                last_colour = colour
        if reached > self.longest * (1 + _NOTICEABLE):
            tip = left + room + 1
            self.sheet.shape([(tip, y - half), (tip + 4, y), (tip, y + half)], last_colour)
        self.sheet.box(left, y - half, left + unit, y + half, "#EEEEEE", zorder=0)
        self.sheet.line([(left + unit, y - row / 2), (left + unit, y + row / 2)], INK, 1.1)

    def _cause(self, fate: Fate, room: float) -> str:
        """When it failed and who did not pay it, with as many names as fit."""
        failure, start = fate.failure, ""
        if failure is not None and self.dated:
            start = f"{self.terms.period} {failure.period}"
        if failure is not None and failure.because_of:
            debtors, words = list(failure.because_of), "because of"
        elif fate.through_others:
            debtors, words = list(fate.unpaid), "weakened by"
        else:
            debtors, words = list(fate.unpaid), "also hit by" if failure else "hit by"
        if not debtors:
            return start
        start = f"{start}, {words} " if start else f"{words} "
        for count in range(min(len(debtors), 3), 0, -1):
            more = f" +{len(debtors) - count}" if count < len(debtors) else ""
            if width(whole := start + ", ".join(debtors[:count]) + more, SMALL) <= room:
                return whole
        return start + shortened(debtors[0], room - width(start + more, SMALL) - 3, SMALL) + more

    def _name(self, fate: Fate, left: float, y: float, room: float, size: float) -> None:
        """A debtor's name is bold, with the colour in which its debts are drawn."""
        if colour := self.colours.get(fate.company):
            self.sheet.box(left, y - 4, left + 8, y + 4, colour, **_HATCH)
        self.sheet.text(left + 12, y, fate.company, room, size=size, bold=bool(colour))

    def wide(self, fates: Sequence[Fate]) -> None:
        """One company on a line, with the cause in words."""
        bar = LEFT + _INDENT + 20 + self.name_room
        cause = RIGHT - _CAUSE_ROOM
        result = cause - self.result_room - 12
        for fate in fates:
            y = self.sheet.y + _ROW / 2
            self._name(fate, LEFT + _INDENT, y, self.name_room, SIZE)
            self._bar(fate, bar, result - bar - 12, y, _ROW)
            self.sheet.text(result, y, _result(fate, self.terms.money), self.result_room, size=SMALL)
            if words := self._cause(fate, RIGHT - cause):
                self.sheet.text(cause, y, words, RIGHT - cause, size=SMALL, colour=SOFT)
            self.sheet.y += _ROW

    def in_columns(self, fates: Sequence[Fate]) -> None:
        """Many companies, each with its bar and its deficit."""
        named = fates[:_MOST_NAMED]
        columns = 3 if self.name_room <= _SHORT_NAME else 2
        rows, column = math.ceil(len(named) / columns), (RIGHT - LEFT - _INDENT) / columns
        deficits = [self.terms.money(-fate.after) for fate in named]
        name_room, deficit_room = min(self.name_room, column / 2), max(width(d, SMALL) for d in deficits)
        for k, (fate, deficit) in enumerate(zip(named, deficits, strict=True)):
            left, y = LEFT + _INDENT + column * (k // rows), self.sheet.y + _TIGHT_ROW * (k % rows + 0.5)
            bar, result = left + name_room + 16, left + column - deficit_room - 4
            self._name(fate, left, y, name_room, SMALL)
            self._bar(fate, bar, result - bar - 8, y, _TIGHT_ROW)
            self.sheet.text(result, y, deficit, deficit_room, size=SMALL, colour=SOFT)
        self.sheet.y += rows * _TIGHT_ROW
        if rest := len(fates) - len(named):
            words = f"and {counted(rest, 'other')}"
            self.sheet.text(LEFT + _INDENT + 12, self.sheet.y + _ROW / 2, words, column, size=SMALL)
            self.sheet.y += _ROW


def draw_fates(sheet: Drawing, fates: Sequence[Fate], terms: FateWords, colours: Mapping[str, str]) -> None:
    """Draw every company that failed, by round, and the survivors that were hit hardest."""
    groups = _groups(fates, terms)
    shown = [fate for _, _, members in groups for fate in members[:_MOST_NAMED]]
    if not shown:
        return
    failures = [fate.failure for fate in shown if fate.failure]
    sheet.heading("Who fails, and why" if failures else "Who is hit")
    sheet.paragraph(terms.bar, size=SMALL, colour=SOFT)
    debtors = {debtor for fate in shown for debtor in fate.unpaid}
    key: list[tuple[str, dict[str, Any]]] = [(terms.own, {"colour": BLUE})]
    if any(fate.from_outside for fate in shown):
        key.append(("lost to outside causes", {"colour": GREY}))
    for name, colour in colours.items():
        if name in debtors:
            words = (
                "levy of the guarantee fund" if name == FUND else f"unpaid by {shortened(name, 150, SMALL)}"
            )
            key.append((words, {"colour": colour, **_HATCH}))
    if debtors - set(colours):
        key.append(("unpaid by others", {"colour": RED, **_HATCH}))
    sheet.key(key)
    rows = _Rows(
        sheet,
        terms,
        colours,
        longest=min(max(1.0, *(1 - fate.after / fate.before for fate in shown)), _LONGEST_BAR),
        name_room=min(max(width(fate.company, bold=True) for fate in shown), _NAME_ROOM),
        result_room=max(width(_result(fate, terms.money), SMALL) for fate in shown),
        dated=len({failure.period for failure in failures}) > 1,
    )
    for heading, colour, members in groups:
        sheet.y += 7
        top = sheet.y
        in_columns = len(members) > _MOST_WIDE_ROWS and len(shown) > _LONG_LIST
        heading += " (with deficits)" if in_columns else ""
        sheet.text(LEFT + _INDENT, top + _ROW / 2, heading, RIGHT - LEFT - _INDENT, bold=True)
        sheet.y += _ROW
        if in_columns:
            rows.in_columns(members)
        else:
            rows.wide(members)
        sheet.box(LEFT, top + 2, LEFT + 3, sheet.y - 2, colour)
