"""Every company's and treaty's expected flows by period, each by the best method that applies to it."""

import functools
import math
import threading
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from netrisk.market.build.game import step
from netrisk.market.build.given import game_with_draws
from netrisk.market.build.layout import Layout
from netrisk.market.build.sources import Source, list_sources
from netrisk.market.rules._records import COMPANY_FLOW, TREATY_FLOW
from netrisk.market.rules._steps import REPLAY
from netrisk.market.shortcuts.expected.annual import Annual, LayerLosses, annual_flows
from netrisk.market.shortcuts.expected.quadrature import Feed, Given, SizedFeed, TableFeed, list_feeds
from netrisk.market.shortcuts.expected.responses import Responses
from netrisk.market.shortcuts.expected.simulation import TARGET, simulated
from netrisk.models.checks import Array
from netrisk.models.distributions import Constant
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.terms import ESTATES, require

TERMS = ESTATES
"""The terms under which an occurrence's cost is a function of its size and of the year's terms."""
QUICK, THOROUGH = 1e7, 3e8
"""Budgets for simulation, in draws, companies and treaties played: some 0.2 and 6 CPU seconds."""
_MOST_LAYERS = 10_000  # So many results of the FFT are remembered.
_AS_INFINITE = 1e250  # It stands for an infinite mean in the rulebook, where infinities would give NaN.


class Flows(NamedTuple):
    """Expected flows while nobody has failed. The arrays are shared, and must not be changed."""

    companies: Array  # [period, company] of COMPANY_FLOW
    treaties: Array  # [period, treaty] of TREATY_FLOW
    recovered_errors: Array  # by treaty, of the sum over the periods; infinite if no path reached it
    premium_errors: Array
    methods: tuple[str, ...]  # by treaty: "quadrature", "fft" or "simulation"


@dataclass(frozen=True)
class _Content:
    """A model, equal to any other with the same losses and contracts, whatever the reserves."""

    key: tuple[object, ...]
    model: Network | Layout = field(compare=False)


def _source_key(source: Source) -> Hashable:
    mappings = tuple(source.loadings.items()), tuple(source.shares.items())
    return source.key, source.law, source.counts, mappings, source.table


def expectations(model: Network | Layout) -> "Expectations":
    """The expectations of a network, or of a layout without its shocks. The last few are remembered."""
    companies = model.companies
    if isinstance(model, Layout):
        network, sources = model.network, model.sources[: len(model.source_index)]
    else:
        network, sources = model, list_sources(model, companies)
    parties = tuple((name, type(company)) for name, company in companies.items())
    treaties = defaultdict(list)  # A layout has each cedent's by priority, and a network as they were added.
    for treaty in sorted(model.treaties, key=lambda treaty: treaty.priority):
        treaties[treaty.cedent].append(treaty)
    contracts = tuple(tuple(treaties[name]) for name in companies), tuple(model.retrocessions)
    pools = tuple(tuple(pool.shares.items()) for pool in network.pools.values())
    key = (
        parties,
        pools,
        tuple(map(_source_key, sources)),
        contracts,
        network.horizon,
        network.periods_per_year,
    )
    return _remembered(_Content(key, model))


@functools.lru_cache(maxsize=8)
def _remembered(content: _Content) -> "Expectations":
    if isinstance(content.model, Layout):
        return Expectations(content.model.with_shocks(()))
    layout = Layout(content.model, TERMS)
    vars(layout)["premiums"] = dict.fromkeys(layout.names, 0.0)  # They may be what is asked for.
    return Expectations(layout)


class Expectations:
    """The expected flows of one network, given any values of its factors and attritional losses."""

    def __init__(self, layout: Layout) -> None:
        require(layout.terms, TERMS, "the calculation of expected losses", 'use background "sampled"')
        self.layout = layout
        self.market = layout.market
        self._lock, self._layers = threading.Lock(), dict[Hashable, Annual]()
        self._flows = functools.lru_cache(maxsize=64)(self._work_out)

    @functools.cached_property
    def responses(self) -> Responses:
        return Responses(self.layout)

    @functools.cached_property
    def feeds(self) -> list[Feed]:
        return list_feeds(self.layout, self.responses)

    def flows(self, given: Given | None = None, work: float = QUICK) -> Flows:
        """The flows, with a budget for whatever must be simulated."""
        with self._lock:
            return self._flows(tuple(sorted((given or {}).items())), work)

    def _behind(self, k: int, stream: int) -> list[int]:
        """The treaties whose loss on an occurrence depends directly on what a treaty pays on it."""
        treaties, companies, sees = self.layout.treaties, self.market.companies, self.market.sees[stream]
        cedent, reinsurer = (companies[self.market.treaties[party][k]] for party in ("cedent", "reinsurer"))
        later = [j for j in range(k, cedent["treaty1"]) if treaties[j].priority > treaties[k].priority]
        return [j for j in (*later, *range(reinsurer["treaty0"], reinsurer["treaty1"])) if sees[j]]

    @functools.cached_property
    def _feeding(self) -> dict[int, list[Feed]]:
        """The feeds that reach each treaty with the year's terms off."""
        found, first = defaultdict(list), self.responses.first_treaty
        for feed in self.feeds:
            for column in feed.columns[feed.columns >= first].tolist():
                found[column - first].append(feed)
        return dict(found)

    @functools.cached_property
    def _entangled(self) -> dict[int, set[int]]:
        """The treaties whose losses are no function of single occurrences' sizes, with their sources.

        They lie behind annual terms, or see uncertain losses, or cover a factor.
        """
        market, found = self.market, defaultdict[int, set[int]](set)
        annual = (market.treaties["aggregate_deductible"] > 0) | np.isfinite(market.treaties["annual_limit"])
        first = self.responses.first_treaty
        for feed in self.feeds:
            reached = (feed.columns[feed.columns >= first] - first).tolist()
            waiting = [j for k in reached if annual[k] for j in self._behind(k, feed.stream)]
            if isinstance(feed, TableFeed) and feed.uncertain:
                struck = np.isin(market.treaties["cedent"], feed.columns[feed.columns < first // 2])
                waiting += np.flatnonzero(struck & (market.sees[feed.stream] > 0)).tolist()
            while waiting:
                k = waiting.pop()
                if feed.source not in found[k]:
                    found[k] |= _sources(feed)
                    waiting += self._behind(k, feed.stream)
        claims = defaultdict[str | None, set[int]](set)
        for feed in self.feeds:
            source = self.layout.sources[feed.source]
            if source.seen_as == "claim":
                claims[source.owner] |= _sources(feed)
        for k, treaty in enumerate(self.layout.treaties):
            if treaty.event is not None and treaty.cedent in claims:
                found[k] |= claims[treaty.cedent]
        return dict(found)

    def _free(self, given: Given) -> tuple[Array, Array]:
        """The mean costs [period, column] with the year's terms off, and their errors."""
        means, errors = np.zeros((2, self.layout.horizon, self.responses.width))
        for feed in self.feeds:
            mean, error = feed.means(given)
            means[:, feed.columns] += mean
            errors[:, feed.columns] += error
        return means, errors

    def _by_fft(self, k: int, free: Array, given: Given) -> Annual | None:
        feeds, treaty = self._feeding[k], self.market.treaties[k]
        layer = LayerLosses(feeds, k, self.responses.first_treaty + k, given, self.market.periods_per_year)
        if not layer.is_compound or _is_certain(layer):
            return None
        steps = self.market.steps[treaty["step0"] : treaty["step1"]]
        terms = treaty[["cedent", "ceded", "deductible", "limit", "franchise", "aggregate_deductible"]].item()
        sources = set[int]().union(*map(_sources, feeds))
        stated = tuple(item for item in given.items() if item[0][0] in sources)
        # The members of a panel have the same flows at 100%.
        key = terms, treaty["annual_limit"], self.layout.treaties[k].placement, steps.tobytes(), stated
        if key not in self._layers:
            if len(self._layers) > _MOST_LAYERS:
                self._layers.clear()
            self._layers[key] = annual_flows(layer, free, treaty, steps)
        return self._layers[key]

    def _work_out(self, stated: tuple[tuple[tuple[int, int], float], ...], work: float) -> Flows:
        given, layout, size = dict(stated), self.layout, len(self.layout.names)
        means, errors = self._free(given)
        free = means[:, 2 * size :]
        tally = _Tally(free, errors[:, 2 * size :].sum(axis=0))
        sampled = set(self._entangled)
        for k in self._feeding.keys() - sampled:
            if self.market.treaties["has_annual_terms"][k]:
                annual = self._by_fft(k, free[:, k], given)
                if annual is not None:
                    tally.enter(k, annual, "fft")
                if annual is None or annual.rel_error > 2 * TARGET:
                    sampled.add(k)
        if sampled:
            self._simulate(np.array(sorted(sampled)), tally, given, work)
        companies = np.zeros((layout.horizon, size), COMPANY_FLOW)
        companies["own"], companies["kept"] = means[:, :size], means[:, size : 2 * size]
        for k in np.flatnonzero(tally.withheld.any(axis=0)).tolist():
            treaty = self.market.treaties[k]
            with np.errstate(invalid="ignore"):
                companies["kept"][:, treaty["cedent"]] += treaty["share"] * tally.withheld[:, k]
                if treaty["onward"]:
                    companies["kept"][:, treaty["reinsurer"]] -= treaty["share"] * tally.withheld[:, k]
        return Flows(companies, tally.treaties, tally.errors[0], tally.errors[1], tuple(tally.methods))

    def _simulate(self, wanted: Array, tally: "_Tally", given: Given, work: float) -> None:
        on_factors = np.array([self.layout.treaties[k].event is not None for k in wanted])
        known = np.where(on_factors, math.nan, tally.free[:, wanted])
        sources = set[int]().union(*(self._entangled.get(k, ()) for k in wanted))
        sources = sources.union(*(_sources(feed) for k in wanted for feed in self._feeding.get(k, ())))
        found = simulated(self.layout, self.responses.market, wanted, known, sources, given, work)
        for j, k in enumerate(wanted):
            result = Annual._make(flows[..., j] for flows in found)
            treaty = self.layout.treaties[k]
            endless = np.isinf(tally.free[:, k])
            if treaty.event is not None and math.isinf(min(treaty.limit, treaty.annual_limit)):
                factor = self.layout.source_index["factor", treaty.event, None]
                if self.layout.sources[factor].law.tail_index <= 1 and self._keeps_the_tail(k):
                    endless = np.array([(factor, t) not in given for t in range(self.layout.horizon)])
            if math.isfinite(treaty.annual_limit):
                endless[:] = False
            withheld = np.where(
                endless & (treaty.event is None), result.withheld, tally.free[:, k] - result.recovered
            )
            result = result._replace(
                recovered=np.where(endless, math.inf, result.recovered), withheld=withheld
            )
            if tally.methods[k] != "fft" or result.recovered_error < tally.errors[0, k]:
                tally.enter(k, result, "simulation")

    def _keeps_the_tail(self, k: int) -> bool:
        """Whether the cedent of a cover keeps a part of very large claims on its factor."""
        treaty, size = self.layout.treaties[k], len(self.layout.names)
        return any(
            feed.curve.slopes[-1, feed.columns == size + self.layout.index[treaty.cedent]].any()
            for feed in self.feeds
            if isinstance(feed, SizedFeed) and treaty.event in self.layout.sources[feed.source].loadings
        )

    @functools.cached_property
    def net_claims(self) -> dict[str, float]:
        """What a period's occurrences are expected to cost each company, on average over the horizon."""
        flows, layout = self.flows(), self.layout
        game = game_with_draws(layout, self.responses.game.goal, {})
        game.market.always_pays[:] = True
        companies, treaties = flows.companies.copy(), flows.treaties.copy()
        for array, name in ((companies, "own"), (companies, "kept"), (treaties, "recovered")):
            array[name] = np.nan_to_num(array[name], nan=_AS_INFINITE, posinf=_AS_INFINITE)
        losses = game.losses._replace(company_flows=companies, treaty_flows=treaties)
        game = game._replace(market=game.market._replace(reacts=False), losses=losses)
        step(game, REPLAY)
        claims = game.state.companies["total_claims"] / layout.horizon
        claims[np.abs(claims) > math.sqrt(_AS_INFINITE)] = math.inf
        return dict(zip(layout.names, claims.tolist(), strict=True))


class _Tally:
    """The treaties' flows as they are found. They start as those with the year's terms off."""

    def __init__(self, free: Array, errors: Array) -> None:
        self.free, self.withheld = free, np.zeros_like(free)
        self.treaties = np.zeros(free.shape, TREATY_FLOW)
        self.treaties["recovered"] = free
        self.errors = np.array([errors, np.zeros(len(errors))])
        self.methods = ["quadrature"] * len(errors)
        totals = free.sum(axis=0)
        usable = np.isfinite(totals) & (totals > 0)
        self._free_rel_errors = np.divide(errors, totals, out=np.zeros(len(errors)), where=usable)

    def enter(self, k: int, found: Annual, method: str) -> None:
        for name in ("recovered", "premium", "absorbed"):
            self.treaties[name][:, k] = getattr(found, name)
        self.withheld[:, k], self.methods[k] = found.withheld, method
        self.errors[:, k] = found.recovered_error, found.premium_error
        if self._free_rel_errors[k]:  # The other methods lean on the quadrature, and inherit its error.
            self.errors[0, k] += self._free_rel_errors[k] * found.recovered.sum()


def _sources(feed: Feed) -> set[int]:
    factors = [factor for factor, _, _ in feed.loads] if isinstance(feed, SizedFeed) else []
    return {feed.source, *factors}


def _is_certain(layer: LayerLosses) -> bool:
    """Whether a layer has the same losses on every path, so that any path gives its flows exactly."""
    fixed = not any(count.dispersion and count.expected for feed in layer.sized for count in feed.counts)
    constant = all(isinstance(own, Constant) for sizes in layer.sizes for own, _, _ in sizes)
    return fixed and constant and not layer.factors and not layer.tables


def kept_claims(network: Network, companies: list[str]) -> dict[str, float]:
    """The claims that each of the companies expects to keep in a period, for a premium from ``loading``."""
    if not network.insurers:
        return dict.fromkeys(companies, 0.0)
    claims = expectations(network).net_claims
    for name in companies:
        if not math.isfinite(claims[name]):
            raise InputError(
                f"{name!r} has infinite expected claims, so no loading gives its premium; state one"
            )
    return {name: claims[name] for name in companies}
