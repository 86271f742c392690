"""Where the search for routes starts, and the moves by which it goes from one route to its neighbours.

No move knows what a source or a contract is. Each keeps about the same total cost, and the rulebook
then says what the new route really takes.
"""

from collections.abc import Iterator
from random import Random

import numpy as np
from scipy import special

from netrisk.models.checks import Array
from netrisk.sampling._routes import ELEMENT, HIGHEST_COST, JUMP, SURGE
from netrisk.sampling.hints import Hints
from netrisk.sampling.routes import MOST_JUMPS, Element, Elements
from netrisk.sampling.space import Space

FIRST_COST = 4.0  # Of a single element. The rulebook scales it up from there.
LEAST_COST = 0.02  # Of each of a series of jumps, which must not meet the goal until it is scaled up.
FEWEST_FOR_A_SURGE = 2  # The mean number of draws. With fewer, a surge is a few jumps.
TRIED = 8
"""So many other sources are tried, at random, for each hand-over or addition."""
CROWDS = 12
"""So many starts have jumps in all sources at once."""
_MOST_IN_A_CROWD = 3_000
_MOST_ADDED = 60  # Sources.


class Moves:
    def __init__(self, space: Space, hints: Hints, seed: int) -> None:
        self.space, self.hints, self.random = space, hints, Random(seed)
        self.sources: list[int] = hints.sources.tolist()
        self.periods = {s: np.flatnonzero(space.means[s]).tolist() for s in self.sources}
        # One more draw of a common source is no rare event unless its size is.
        self.jumpers = [s for s in self.sources if space.sized[s] or space.expected[s] < 1]
        self.surgers = {
            s for s in self.sources if space.expected[s] > (FEWEST_FOR_A_SURGE if space.sized[s] else 0.5)
        }
        self.direct = [s for s in self.jumpers if hints.struck[s]]

    def jump(self, source: int, cost: float, period: int | None = None) -> Element:
        """In the period if the source has draws then, and else in a random one."""
        periods = self.periods[source]
        return Element(source, period if period in periods else self.random.choice(periods), JUMP, cost)

    def jumps(self, source: int, count: int, cost: float) -> list[Element]:
        """Several jumps, spread evenly over the first periods that have room."""
        periods = self.periods[source]
        together = self.space.caps[source, periods[0]] >= count
        return [
            Element(source, periods[0 if together else k % len(periods)], JUMP, cost) for k in range(count)
        ]

    def surges(self, source: int, cost: float, last: int | None = None) -> list[Element]:
        """The kinds of surge that a source allows: in its sizes, in its counts and in both."""
        if source not in self.surgers:
            return []
        shares = (
            (0.0,) if self.space.fixed[source] else (0.0, 0.5, 1.0) if self.space.sized[source] else (1.0,)
        )
        last = self.periods[source][-1] if last is None else max(last, self.periods[source][0])
        return [Element(source, last, SURGE, cost, share) for share in shares]

    def singles(self, sources: list[int]) -> Iterator[Elements]:
        jumpers = set(self.jumpers)
        for source in sources:
            if source in jumpers:
                yield self.jumps(source, 1, FIRST_COST)
            for surge in self.surges(source, FIRST_COST):
                yield [surge]

    def series(self, source: int) -> Iterator[Elements]:
        """Twice as many jumps of one size, again and again. It finds harms that do not add up."""
        count, periods = 2, self.periods[source]
        while count <= min(self.space.caps[source].sum(), MOST_JUMPS / 2) and source in self.jumpers:
            yield self.jumps(source, count, LEAST_COST)
            if len(periods) > 1 and self.space.caps[source].max() > 1:
                yield [
                    Element(source, periods[k * len(periods) // count], JUMP, LEAST_COST)
                    for k in range(count)
                ]
            count *= 2

    def scattered(self, cost: float, number: int, most_jumps: int) -> tuple[Array, Array]:
        """Random routes of two or more jumps, a little less likely than one of the given cost.

        They assume nothing of how the goal depends on a size, and so find what a table's order hides.
        Returns each one's size, and all their ELEMENT rows.
        """
        rng, jumpers = np.random.default_rng(self.random.getrandbits(63)), np.array(self.jumpers)
        sizes = np.minimum(1 + rng.geometric(0.45, number), most_jumps)
        route = np.repeat(np.arange(number), sizes)
        chances = np.where(self.hints.struck[jumpers], 1.0, 0.3) * (1 + self.hints.struck[jumpers]) ** 0.5
        sources = rng.choice(jumpers, len(route), p=chances / chances.sum())
        firsts = (sizes.cumsum() - sizes)[route]
        sources = np.where(rng.random(len(route)) < 0.4, sources[firsts], sources)
        elements, shares = np.zeros(len(route), ELEMENT), rng.gamma(3.0, size=len(route))
        elements["source"], elements["kind"] = sources, JUMP
        totals = np.maximum(cost + rng.uniform(0, 5, number) - 0.6 * special.gammaln(sizes + 1), 1.0)
        elements["cost"] = shares * (totals / np.bincount(route, shares))[route]
        times = rng.random(len(route))
        times = np.where((rng.random(number) < 0.3)[route], times[firsts], times)
        elements["period"] = (self.space.timings.cumsum(axis=1)[sources, :-1] < times[:, None]).sum(axis=1)
        return sizes, elements

    def crowds(self, count: int) -> Iterator[Elements]:
        """Jumps everywhere. Pruning drops the first ones first, so each order leaves another route."""
        for number in range(count if self.jumpers else 0):
            copies = min((1, 2, 1, 4, 1, 8)[number % 6], max(_MOST_IN_A_CROWD // len(self.jumpers), 1))
            period = (0, None, None)[number % 3]
            crowd = [self.jump(s, HIGHEST_COST / 4, period) for s in self.jumpers for _ in range(copies)]
            self.random.shuffle(crowd)
            if number % 4 < 2:  # Keep the sources that strike many members, or few.
                crowd.sort(key=lambda jump: self.hints.struck[jump.source], reverse=number % 4 == 1)
            yield crowd
        for kind in range(min(count, 3)):
            choices = [self.surges(source, FIRST_COST) for source in sorted(self.surgers)]
            if len(choices) > 1 and (kind == 0 or any(len(each) > 1 for each in choices)):
                yield [each[kind % len(each)] for each in choices[:_MOST_IN_A_CROWD]]

    def additions(self, elements: Elements) -> Iterator[Elements]:
        """A route with one more jump: in each source, in the first period and in that of its own last."""
        last = max((element.period for element in elements), default=0)
        for source in self.random.sample(self.jumpers, min(len(self.jumpers), _MOST_ADDED)):
            for period in {0, last}:
                yield [*elements, self.jump(source, FIRST_COST, period)]

    def _others(self) -> list[int]:
        """A few sources at random, of which half strike a member themselves."""
        if len(self.jumpers) <= TRIED:
            return self.jumpers
        direct = self.random.sample(self.direct, min(TRIED // 2, len(self.direct)))
        return list(dict.fromkeys(direct + self.random.sample(self.jumpers, TRIED - len(direct))))

    def neighbours(self, elements: Elements) -> Iterator[Elements]:
        total = sum(element.cost for element in elements) + 1
        groups = list(dict.fromkeys((element.source, element.kind) for element in elements))
        for source, kind in self.random.sample(groups, min(len(groups), 3)):
            own = [e for e in elements if (e.source, e.kind) == (source, kind)]
            rest = [e for e in elements if (e.source, e.kind) != (source, kind)]
            for changed in (self._jump_moves if kind == JUMP else self._surge_moves)(own):
                if not any(e.kind == SURGE and (e.source, SURGE) in groups and kind == JUMP for e in changed):
                    yield [*rest, *changed]
        for source in self._others():
            for share in (0.2, 0.5):  # Add a jump, at the others' expense.
                smaller = [element._replace(cost=element.cost * (1 - share)) for element in elements]
                period = self.random.choice([0, None, *(element.period for element in elements[:1])])
                yield [*smaller, self.jump(source, share * total, period)]
            if (source, SURGE) not in groups:
                for surge in self.surges(source, 0.3 * total)[-2:][:1]:
                    yield [*(element._replace(cost=element.cost * 0.7) for element in elements), surge]
        if len(elements) > 1:
            last = self.space.means.shape[1] - 1
            for order in (elements, elements[::-1]) if last else ():  # One after another, either way round.
                periods = np.linspace(0, last, len(order)).round().astype(int).tolist()
                timed = zip(order, periods, strict=True)
                yield [self.jump(e.source, total / len(order), t) if e.kind == JUMP else e for e, t in timed]
            for _ in range(2):  # Share the cost out differently, and move the jumps in time.
                shares = [self.random.uniform(0.3, 1.7) * element.cost for element in elements]
                yield [element._replace(cost=cost) for element, cost in zip(elements, shares, strict=True)]
                yield [self.jump(e.source, e.cost) if e.kind == JUMP else e for e in elements]

    def _jump_moves(self, own: list[Element]) -> Iterator[list[Element]]:
        source, count, total = own[0].source, len(own), sum(element.cost for element in own)
        yield sorted(own, key=lambda element: element.cost)[1:]  # Drop one, or merge it into the others.
        for more in (count + 1, 2 * count + 1):  # Split.
            if more <= MOST_JUMPS:
                yield self.jumps(source, more, total / more)
                if len(self.periods[source]) > 1:
                    yield [self.jump(source, total / more) for _ in range(more)]
        for surge in self.surges(source, total):
            yield [surge]
        for other in self._others():  # Hand one over.
            if other != source:
                yield [*own[1:], self.jump(other, own[0].cost, own[0].period)]
        for period in {self.periods[source][0], self.periods[source][-1]} - {own[0].period}:
            yield [self.jump(source, element.cost, period) for element in own]

    def _surge_moves(self, own: list[Element]) -> Iterator[list[Element]]:
        surge = own[0]
        yield []
        if surge.source in self.jumpers:
            for count in (1, 2, 4):
                yield self.jumps(surge.source, count, surge.cost / count)
        for last in {surge.period // 2, 0, min(2 * surge.period + 1, self.periods[surge.source][-1])}:
            if last != surge.period and last >= self.periods[surge.source][0]:
                yield [surge._replace(period=last)]
        for other in self._others()[: TRIED // 2]:
            if other != surge.source:
                yield self.surges(other, surge.cost, surge.period)[-2:][:1]
