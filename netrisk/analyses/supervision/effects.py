"""One sample for the effects of every company's failure, and the mixture that it is drawn from."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from netrisk.analyses.supervision import _effects as columns
from netrisk.analyses.supervision._effects import COMPANY_COLUMNS, MARKET_COLUMNS, Effects, sample_effects
from netrisk.engine.options import Options
from netrisk.engine.run import Batch, Run, Sampler, run
from netrisk.engine.tally import ANY, POSITIVE, Tally
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import DEFICIT, Goal
from netrisk.market.shortcuts.bounds import can_fail, why_impossible
from netrisk.market.shortcuts.reach import spillover_indices
from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate
from netrisk.sampling._proposal import BINS
from netrisk.sampling.mixture import Mixture, Tilt, guarded, merged, plain
from netrisk.sampling.pilot import tune
from netrisk.simulation.paths import Player
from netrisk.simulation.quantities import other_claims

_BATCH_CELLS = 4_000_000  # A batch's rows then take 32 MB at most.
_FIRST_TRIAL_SAMPLES, _TRIAL_SAMPLES = 256, 8_192
_TRIAL_WORK = 2_000_000  # failed reinsurers times companies, in all of a trial's paths: a few CPU seconds
_WELL_SEEN = 25  # effective samples in a trial: a run 20 times as long has an error of 5%
_ROUNDS = 2  # The first may only find a reinsurer's failure, and the second then finds its victims.
_MOST_TUNED = 6  # reinsurers in a round: tuning for one costs about as much as a trial
_KEPT_SHARE = 0.4  # of the samples, for the mixture that a round starts from
_WEAK = 1e-6  # A reinsurer with this part of its reserve fails on its first loss.
_OCTAVES = 2_200  # The powers of 2 that floating point spans.


def column(company: int, which: int) -> int:
    return MARKET_COLUMNS + COMPANY_COLUMNS * company + which


def matters_until(layout: Layout) -> Array:
    """For each company, the first period in which its failure can no longer touch anybody else.

    A failure reaches its creditors and the fund at once. It reaches the company's own reinsurers only in
    later periods, whose losses it does not cede.
    """
    market, periods = layout.market, np.zeros(len(layout.names), np.int64)
    pairs = [*other_claims(layout).values()]
    for contracts in (market.treaties, market.retrocessions):
        pairs += contracts[["cedent", "reinsurer"]].tolist()
    periods[[creditor for creditor, _ in pairs]] = layout.horizon - 1
    periods[[debtor for _, debtor in pairs]] = layout.horizon
    if market.fund_cap > 0:
        periods[: market.insurers] = layout.horizon
    return periods


def signed(tally: Tally, at: int) -> Estimate:
    """The mean of an effect, which may be negative, with the warnings that few samples call for."""
    return replace(tally.average(at, POSITIVE), _range=ANY)


class Sums(NamedTuple):
    """What a run keeps besides its tally. ``Effects`` describes ``links`` and ``unpaid``."""

    cells: Array  # The places, in the flattened matrix, of the links that were seen. Most never are.
    links: Array
    unpaid: Array
    octaves: Array  # The size of the reinsurers' effect, by the power of 2 of the path's deficits.
    failures: int  # of reinsurers, in all paths. Each costs up to three replays.


class EffectSampler(Sampler):
    """Its columns are those of ``_effects``."""

    def __init__(self, layout: Layout, goal: Goal, mixture: Mixture, finite: bool = True) -> None:
        self.player, self.goal = Player(layout, mixture), goal._replace(play_on=True)
        self.finite_loss = bool(spillover_indices(layout).min(initial=math.inf) > 1)
        self.matters_until, self.finite = matters_until(layout), finite
        self.insurers, self.treaties = len(layout.insurers), len(layout.treaties)
        self.width = column(len(layout.names), 0)
        self.largest_batch = max(_BATCH_CELLS // self.width, 64)
        self.cost = 2 * self.player.cost
        self.harmful = bool(self.matters_until[can_fail(layout)].any())
        self.shared_chance = not goal.members[self.insurers :].any()

    def sample(self, key: int, size: int) -> Batch:
        companies = len(self.matters_until)
        effects = Effects(
            rows=np.zeros((size, self.width)),
            links=np.zeros((companies, companies), columns.LINK),
            unpaid=np.zeros(self.treaties),
            fates=np.zeros(companies, columns.FATE),
            order=np.zeros(companies - self.insurers, np.int64),
        )
        rows = effects.rows[: sample_effects(self.player.trial(self.goal), key, self.matters_until, effects)]
        if not self.finite_loss:
            rows[:, columns.DEFICITS] = 0
        octave = np.frexp(rows[:, columns.DEFICITS] / rows[:, columns.WEIGHT])[1] + _OCTAVES // 2
        octaves = np.bincount(octave, np.abs(rows[:, columns.WHOLE_LOSS]), _OCTAVES)
        fails = np.count_nonzero(rows[:, column(0, columns.FAILS) :: COMPANY_COLUMNS], axis=0)
        failed, failures = np.flatnonzero(fails), int(fails[self.insurers :].sum())
        causes, victims = np.nonzero(effects.links["root"][failed])
        cells = failed[causes] * companies + victims
        return Batch(rows.T, Sums(cells, effects.links.flat[cells], effects.unpaid, octaves, failures), size)

    def gather(self, extras: list[Any], extra: Any) -> list[Any]:
        if not extras:
            return [extra]
        (sums,) = extras
        cells = np.union1d(sums.cells, extra.cells)
        links = np.zeros(len(cells), columns.LINK)
        links[np.searchsorted(cells, sums.cells)] = sums.links
        at = np.searchsorted(cells, extra.cells)
        links["total"][at] += extra.links["total"]
        links["root"][at] = np.hypot(links["root"][at], extra.links["root"])
        unpaid, octaves = sums.unpaid + extra.unpaid, sums.octaves + extra.octaves
        return [Sums(cells, links, unpaid, octaves, sums.failures + extra.failures)]

    def _leading(self, tally: Tally, whole: int, which: int) -> list[Estimate]:
        """The whole effect and the largest single one, which answers for the largest error of any."""
        at = column(0, which) + COMPANY_COLUMNS * np.arange(len(self.matters_until))
        if not tally.unit[at].any() and not tally.unit[whole]:
            return []
        largest = signed(tally, at[np.argmax(np.abs(tally.mean[at] * tally.unit[at]))])
        error = float((np.sqrt(tally.squares[at]) * tally.unit[at]).max()) / tally.count
        found = [replace(largest, std_error=error)] if largest.value else []
        return [*found, signed(tally, whole)] if tally.unit[whole] else found

    def watched(self, tally: Tally) -> list[Estimate]:
        """Until any effect is seen, it waits for one."""
        found = self._leading(tally, columns.WHOLE_LOSS, columns.LOSS)
        if found and not self.finite:  # No error bar settles round an infinite mean.
            found = [tally.average(columns.WEIGHT, POSITIVE)]
        if self.goal.members.any():
            found += [tally.average(columns.TARGET)] if tally.unit[columns.TARGET] else []
            found += self._leading(tally, columns.WHOLE_CHANCE, columns.CHANCE)
        return found or [tally.average(columns.WHOLE_LOSS if self.harmful else columns.WEIGHT, POSITIVE)]


def _with_defaults(layout: Layout, mixture: Mixture) -> Mixture:
    """The mixture with about one outside default in every path, of any reinsurer alike.

    A default does harm only together with a large loss, and the two are seldom drawn together by chance.
    """
    sources = [s for s, source in enumerate(layout.sources) if source.fails]
    wanted = 1 / (len(sources) + 1)
    factors = {s: wanted / (1 - wanted) / layout.expected_draws[s] for s in sources}
    tilts = [Tilt(s, z, np.ones(BINS), 0, layout.horizon) for s, z in factors.items() if z > 1]
    components = []
    for component in mixture.components:
        taken = {plant.source for plant in component.plants} | {tilt.source for tilt in component.tilts}
        more = [tilt for tilt in tilts if tilt.source not in taken]
        components.append(replace(component, tilts=(*component.tilts, *more)))
    return mixture.having(components)


def _harmful_deficit(sums: Sums) -> float:
    """A deficit that is exceeded in the paths which give three quarters of the reinsurers' effect."""
    if not sums.octaves.any():
        return 0.0
    octave = int(np.searchsorted(sums.octaves.cumsum(), sums.octaves.sum() / 4))
    return math.ldexp(0.5, octave - _OCTAVES // 2)


def _chain(layout: Layout, reinsurer: int, sums: Sums) -> list[str]:
    """A reinsurer, the cedent that lost most to it for its reserve, and so on down to an insurer."""
    treaties, reserves, chain = layout.market.treaties, layout.market.reserves, [reinsurer]
    while chain[-1] >= len(layout.insurers):
        unpaid = np.where(treaties["reinsurer"] == chain[-1], sums.unpaid, 0)
        strain = np.bincount(treaties["cedent"], unpaid, len(reserves)) / reserves
        strain[chain] = 0
        if not strain.any():
            break
        of_insurers = strain[: len(layout.insurers)]
        chain.append(int(np.argmax(of_insurers if of_insurers.any() else strain)))
    return [layout.names[c] for c in chain]


def _poorly_seen(layout: Layout, trial: Run) -> list[int]:
    """The reinsurers that a trial says little of, those with the largest effect or chance first."""
    tally, found = trial.tally, []
    possible = can_fail(layout) & (matters_until(layout) == layout.horizon)
    for c in range(len(layout.insurers), len(layout.names)):
        effect = signed(tally, column(c, columns.LOSS))
        if possible[c] and effect.effective_samples < _WELL_SEEN:
            found.append((abs(effect.value), tally.average(column(c, columns.FAILS)).value, c))
    return [c for *_, c in sorted(found, reverse=True)]


def _market_goals(layout: Layout, goal: Goal, trial: Run, poor: list[int]) -> Iterator[tuple[Layout, Goal]]:
    """The goals that serve many companies at once, as far as a trial has missed them."""
    tally, market = trial.tally, layout.market
    if goal.members.any() and tally.average(columns.TARGET).effective_samples < 10 * _WELL_SEEN:
        yield layout, goal
    if poor or signed(tally, columns.WHOLE_LOSS).effective_samples < 10 * _WELL_SEEN:
        harm = layout.loss_goal(DEFICIT, _harmful_deficit(trial.extras[0]))
        yield layout, harm
        if len(market.defaults):
            weak = market.reserves.copy()
            weak[market.insurers :] *= _WEAK
            yield layout.with_reserves(weak), harm
    if len(poor) > _MOST_TUNED:
        yield layout, layout.goal([layout.names[c] for c in poor], 1)
        yield layout, layout.goal(list(layout.insurers), 1)  # Its pool holds a route for every insurer.


def _trial(sampler: EffectSampler, settings: Options, stage: int) -> Run:
    """A trial run, which is shorter if a first look finds many failures in a large market."""
    look = run(sampler, settings.pilot(stage, _FIRST_TRIAL_SAMPLES))
    work = max(look.extras[0].failures * len(sampler.matters_until), 1) / look.tally.count
    samples = min(int(_TRIAL_WORK / work), _TRIAL_SAMPLES)
    return run(sampler, settings.pilot(stage + 1, samples)) if samples > look.tally.count else look


def shared_mixture(layout: Layout, goal: Goal, settings: Options) -> Mixture:
    """A mixture that sees every reinsurer do harm. Trial runs show for which of them it must be tuned."""
    mixture, done = guarded(plain(layout)), set()
    first: Mixture | None = None

    def tuned(where: Layout, aim: Goal) -> list[Mixture]:
        nonlocal first
        if settings.pilot_spent or why_impossible(where, aim):
            return []
        found = tune(where, aim, settings, quick=True, like=first)
        first = first or found
        return [found]

    for step in range(_ROUNDS):
        trial = _trial(EffectSampler(layout, goal, mixture), settings, 2**10 + 2 * step)
        poor, more = _poorly_seen(layout, trial), []
        if step == 0:
            for where, aim in _market_goals(layout, goal, trial, poor):
                more += tuned(where, aim)
            if more and len(layout.market.defaults):
                more += [_with_defaults(layout, merged([mixture, *more]))] * len(more)
        if step or len(poor) <= _MOST_TUNED:
            chains = [chain for c in poor if (chain := tuple(_chain(layout, c, trial.extras[0]))) not in done]
            for chain in chains[:_MOST_TUNED]:
                done.add(chain)
                more += tuned(layout, layout.goal(chain))
        if first is None or not more:
            break
        kept = _KEPT_SHARE if step else _KEPT_SHARE / 2
        shares = [kept, *[(1 - kept) / len(more)] * len(more)]
        mixture = replace(merged([mixture, *more], shares), catalogue=first.catalogue)
    return mixture
