"""The likeliest covers at finite reserves, with their shares, and the reserves at which the lead changes.

The sampler's search gives the covers, but their chances are rough: they leave out the help of ordinary
losses, and a search can miss a way. So the shares come from a small sample of failures. Each has a set of
causes, as in ``default_attribution``, and goes to the covers within that set, in proportion to their chances.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netrisk.analyses.failure.attribution import Causes
from netrisk.analyses.failure.big_draws import BigDraws, Cover, likeliest
from netrisk.analyses.failure.study import Study, with_reserves
from netrisk.analyses.failure.ways import families_of, ways_in
from netrisk.engine.options import options
from netrisk.engine.run import run
from netrisk.market.build.layout import Layout, listing
from netrisk.market.build.sources import Source
from netrisk.market.rules._records import Goal
from netrisk.market.shortcuts.bounds import why_impossible
from netrisk.market.shortcuts.cut import cut_to
from netrisk.market.shortcuts.reach import tail_indices
from netrisk.models.checks import LARGEST_AMOUNT
from netrisk.results.estimate import Estimate, exact
from netrisk.results.words import Money, percent, round_number
from netrisk.simulation.aims import mixture_for
from netrisk.solvers.covering import TIE

ANY_MEMBER = -1
"""In a wide target, the members' own sources count as one: a cover is then any few of them."""
_WIDE = 6  # Members.
_REL_ERROR, _MOST_SAMPLES = 0.05, 60_000  # Shares are then right to a few points.
_LEAST_SHARE, _MOST_ROWS = 0.01, 8
_SCALES = (2.0, 4.0, 16.0, 256.0, 2.0**16, 2.0**32, 2.0**64)  # At which a change of lead is looked for.
_NARROW, _STRAIGHT = (
    1.15,
    4.0,
)  # A bracket so narrow will do, or one so wide if the odds at its ends are known.
_MILD = 1.0  # A draw with a rate above e to minus this in a horizon is an ordinary loss.


class Kind(NamedTuple):
    """What tells covers apart: the sources with their numbers of big draws, and those that surge."""

    draws: tuple[tuple[int, int], ...]
    surging: tuple[int, ...] = ()
    in_limit: bool = False

    @property
    def sources(self) -> Counter[int]:
        drawn = Counter(source for source, _ in self.draws)
        return drawn | Counter(self.surging)


class Row(NamedTuple):
    words: str
    share: float
    in_limit: bool | None


class Listed(NamedTuple):
    """The covers at some reserves: every kind's share, and the leading ones in words."""

    probability: Estimate
    shares: dict[Kind, float]
    rows: list[Row]

    @property
    def limit_leads(self) -> bool:
        return _log_odds(self.shares, lambda kind: kind.in_limit) > 0


def _log_odds(chances: Mapping[Kind, float], is_later: Callable[[Kind], bool]) -> float:
    """Of some kinds together, against the likeliest of the others. It is NaN if there is no kind."""
    later = sum(chance for kind, chance in chances.items() if is_later(kind))
    other = max((chance for kind, chance in chances.items() if not is_later(kind)), default=0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.log(later) - np.log(other))


class Covering:
    """A goal's covers at multiples of the reserves from ``least_scale`` up. ``exponent`` is the limit's."""

    def __init__(self, layout: Layout, goal: Goal, exponent: float, least_scale: float = 1.0) -> None:
        self.exponent, self.layout, self.goal = exponent, layout, goal
        if least_scale >= 1:  # With smaller reserves, more companies can matter.
            self.layout = cut_to(layout, layout.named(goal))
            kept = [layout.index[name] for name in self.layout.names]
            self.goal = goal._replace(members=goal.members[kept], floors=goal.floors[kept])
        self.indices = tail_indices(self.layout)
        members = set(layout.named(goal))
        is_wide = goal.needed < len(members) and len(members) > _WIDE
        self.causes = [
            ANY_MEMBER if is_wide and source.owner in members else number
            for number, source in enumerate(self.layout.sources)
        ]
        self._searched: dict[float, tuple[dict[Kind, float], dict[Kind, str]]] = {}

    def _scaled(self, scale: float) -> Layout:
        return self.layout if scale == 1 else with_reserves(self.layout, scale * self.layout.market.reserves)

    @cached_property
    def _of_the_limit(self) -> set[int]:
        """The sources that an optimal cover draws on or, if those are too many to list, all."""
        families = families_of(self.layout, self.goal, self.exponent)
        if families is None:
            return set(range(len(self.indices)))
        return {source for way in ways_in(families) for source in way.sources}

    def _is_in_limit(self, drawn: Iterable[int]) -> bool:
        """Whether some draws are an optimal cover. Outside defaults cost nothing, and may come with it."""
        huge = [source for source in drawn if not self.layout.sources[source].fails]
        if not math.isclose(self.indices[huge].sum(), self.exponent, rel_tol=TIE) or math.isinf(
            self.exponent
        ):
            return False
        return self._of_the_limit.issuperset(huge)

    def _kind(self, drawn: list[int], surging: Iterable[int]) -> Kind:
        draws = sorted((self.causes[source], count) for source, count in Counter(drawn).items())
        surges = tuple(sorted(self.causes[source] for source in set(surging)))
        return Kind(tuple(draws), surges, not surges and self._is_in_limit(drawn))

    def _label(self, cause: int) -> str:
        return "a member's own losses" if cause == ANY_MEMBER else self.layout.sources[cause].label

    def _words(self, kind: Kind, sizes: Mapping[int, str]) -> str:
        named = [(cause, count) for cause, count in kind.draws if cause != ANY_MEMBER]
        parts = []
        if members := len(kind.draws) - len(named):
            parts.append(f"big losses of their own at {members} of the target")
        for cause, count in named:
            times = {1: "", 2: ", twice"}.get(count, f", {count} times")
            parts.append(self.layout.sources[cause].phrase + times + sizes.get(cause, ""))
        if kind.surging:
            parts.append(f"more than usual from {listing(dict.fromkeys(map(self._label, kind.surging)))}")
        return listing(parts) if parts else "ordinary losses"

    def _amount(self, source: Source, amount: float) -> str:
        money = Money.of(self.layout.network)
        if source.cap < math.inf:
            return percent(amount)
        return money(amount, 2) if source.seen_as and money != Money() else round_number(amount)

    def _sizes(self, draws: BigDraws, cover: Cover) -> dict[int, str]:
        """For each source, the size of its draws in words, to follow its phrase."""
        amounts, found = defaultdict(list), {}
        for jump in cover.jumps:
            amounts[jump.source].append(draws.amount(jump))
        for number, sizes in amounts.items():
            source = self.layout.sources[number]
            ends = dict.fromkeys(self._amount(source, x) for x in (min(sizes), max(sizes)))
            if not source.fails:
                found[number] = f" (about {' to '.join(ends)}{' each' if sizes[1:] else ''})"
        return found

    def _distinct(self, draws: BigDraws, covers: list[Cover]) -> Iterator[Cover]:
        """The covers without their ordinary draws, and without those that are mostly another one's paths.

        That is so of the same draws at other times or sizes, and of a surge in a power law's draws, whose
        likeliest form is a few big ones.
        """
        plain = [{jump.source for jump in cover.jumps} for cover in covers if not cover.surging]
        seen = set()
        for cover in covers:
            jumps = [jump for jump in cover.jumps if draws.rate(jump) < math.exp(-_MILD)] or cover.jumps
            drawn = sorted(jump.source for jump in jumps)
            if np.isfinite(self.indices[cover.surging]).any() and {*drawn, *cover.surging} in plain:
                continue
            if (key := (tuple(drawn), tuple(sorted(cover.surging)))) not in seen:
                seen.add(key)
                yield cover._replace(jumps=jumps)

    def searched(self, scale: float) -> tuple[dict[Kind, float], dict[Kind, str]]:
        """The rough chance of each kind of cover that the search finds, and its likeliest cover in words."""
        if scale not in self._searched:
            layout, chances, words = self._scaled(scale), defaultdict[Kind, float](float), dict[Kind, str]()
            if not why_impossible(layout, self.goal):
                draws, covers = likeliest(layout, self.goal, options(rng=0))
                for cover in self._distinct(draws, covers):
                    kind = self._kind([jump.source for jump in cover.jumps], cover.surging)
                    chances[kind] += cover.chance
                    words.setdefault(kind, self._words(kind, self._sizes(draws, cover)))
            self._searched[scale] = dict(chances), words
        return self._searched[scale]

    def lead(self, scale: float) -> tuple[str | None, float | None]:
        """The likeliest kind of cover in words, and its rough chance."""
        chances = self.searched(scale)[0]
        if not chances:
            return None, None
        kind = max(chances, key=chances.__getitem__)
        return self._words(kind, {}), min(chances[kind], 1.0)

    def _causes(self, layout: Layout) -> tuple[Estimate, dict[tuple[int, ...], float]]:
        """The probability, and the share of each set of causes in it."""
        settings = options(None, _REL_ERROR, _MOST_SAMPLES, rng=0)
        mixture = mixture_for(layout, self.goal, "auto", settings, quick=True)
        state = run(Causes(Study(layout, self.goal, "auto", mixture)), settings)
        weights = defaultdict[tuple[int, ...], float](float)
        for hits, sets in state.extras:
            for causes, rows in sets.items():
                weights[causes] += float(hits["weight"][rows].sum())
        total = sum(weights.values())
        return state.probability("auto"), {causes: x / total for causes, x in weights.items() if x}

    def sampled(self, scale: float) -> Listed:
        """The covers with their shares. A set of causes that holds no cover is a kind of its own."""
        layout = self._scaled(scale)
        if reason := why_impossible(layout, self.goal):
            return Listed(exact(0, reason), {}, [])
        (chances, words), (probability, sets) = self.searched(scale), self._causes(layout)
        shares = defaultdict[Kind, float](float)
        for causes, share in sets.items():
            needed = Counter(self.causes[source] for source in causes)
            within = {kind: x for kind, x in chances.items() if x and kind.sources <= needed}
            within = within or {self._kind([], causes)._replace(in_limit=self._is_in_limit(causes)): 1.0}
            for kind, chance in within.items():
                shares[kind] += share * chance / sum(within.values())
        leading = sorted(shares, key=lambda kind: -shares[kind])[:_MOST_ROWS]
        rows = [
            Row(words.get(kind) or self._words(kind, {}), shares[kind], kind.in_limit)
            for kind in leading
            if shares[kind] >= _LEAST_SHARE or kind == leading[0]
        ]
        rest = 1 - sum(row.share for row in rows)
        if rows and rest >= _LEAST_SHARE:
            rows.append(Row("all other ways", rest, None))
        return Listed(probability, dict(shares), rows)

    def crossover(self, today: Listed) -> float | None:
        """The multiple of the reserves at which the limit's covers come to lead or, with none, other sources.

        The search's own chances bracket it, and one sample there corrects them. If they misjudge even
        today's lead, every step takes a sample.
        """
        leaders = max(today.shares, key=today.shares.__getitem__).sources

        def is_later(kind: Kind) -> bool:
            return kind.in_limit if math.isfinite(self.exponent) else kind.sources != leaders

        is_sound = _log_odds(self.searched(1.0)[0], is_later) <= 0
        odds = {1.0: _log_odds(today.shares, is_later)}
        low, high = 1.0, math.inf
        farther = (b for b in _SCALES if b * self.layout.market.reserves.max() <= LARGEST_AMOUNT)
        while high / low > _NARROW:
            if high / low <= _STRAIGHT and math.isfinite(odds[high] - odds[low]):
                break
            scale = next(farther, None) if math.isinf(high) else math.sqrt(low * high)
            if scale is None:
                return None
            odds[scale] = _log_odds(
                self.searched(scale)[0] if is_sound else self.sampled(scale).shares, is_later
            )
            if odds[scale] <= 0:
                low = scale
            else:  # Also where the failure is too rare to find: the lead may have changed before that.
                high = scale
        if math.isnan(odds[high]):
            return None
        slope = (odds[high] - odds[low]) / math.log(high / low)
        if not 0 < slope < math.inf:
            return math.sqrt(low * high)
        scale = low * math.exp(-odds[low] / slope)
        left = _log_odds(self.sampled(scale).shares, is_later)
        if math.isfinite(left):
            scale *= math.exp(float(np.clip(-left / slope, -math.log(_STRAIGHT), math.log(_STRAIGHT))))
        return max(scale, 1.0)
