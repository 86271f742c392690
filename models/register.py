"""The rules that span a model: which features go together, and that every name is known.

A ``Register`` holds the checked parts of one network. Each ``check_`` method refuses a new part that
cannot go with those recorded, in a time that does not grow with the model. ``problems`` holds the
finished model to the rules that a later part could still have met.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import networkx as nx

from netrisk.models import checks
from netrisk.models.companies import Company, GuaranteeFund, Insurer, Line, Reinsurer
from netrisk.models.contracts import Retrocession, Treaty
from netrisk.models.errors import InputError, located
from netrisk.models.estates import FireSale
from netrisk.models.perils import Peril
from netrisk.models.programmes import WHOLE, PriorityLevel
from netrisk.models.records import build
from netrisk.models.scenarios import check_shock_names
from netrisk.models.spirals import franchise_words, spiral_problems


def check_settings(settings: Mapping[str, Any]) -> None:
    """Refuse settings that do not go together."""
    rule = settings["after_failure"]
    if rule != "reroute" and (settings["netting"] or settings["allocation"] != "gross"):
        raise InputError(
            f'under after_failure="{rule}" all debts of a failed reinsurer rank equally and none is '
            'forgiven; set allocation="gross" and netting=0'
        )


class Register:
    """The checked parts of the network on ``graph``, and what the rules need to know of them."""

    def __init__(self, graph: nx.MultiDiGraph) -> None:
        self.graph = graph
        self.companies: dict[str, Company] = {}
        self.perils: dict[str, Peril] = {}
        self.treaties: list[Treaty] = []
        self.retrocessions: list[Retrocession] = []
        self.kinds: dict[str, str] = {}  # "claim" for a line's name, and "event" for a peril's.
        self.attritional: dict[str | None, None] = {}  # The labels with attritional losses, in order.
        self.loaded: dict[str, set[str]] = defaultdict(set)  # The factors that a company loads on.
        self.exposed: dict[str, str] = {}  # A peril that strikes the company.
        self.market_feature: dict[str, str] = {}  # Words for a reinsurer's feature that needs run-off.
        self.retroceded: dict[str, float] = {}  # The share passed on by each party to a retrocession.
        self.programmes: dict[tuple[str, str | None, int], PriorityLevel] = {}
        self.factor_covers: set[str] = set()  # Cedents with a treaty on a factor's event.
        self.inuring: set[str] = set()  # Cedents with a priority, or with basis "all".
        self.retro_graph = nx.DiGraph()  # The treaties between reinsurers.
        self.franchised: set[str] = set()  # Reinsurers with a franchise on their own cover.

    def _setting(self, name: str) -> Any:
        return self.graph.graph.get(name)

    @property
    def is_estate(self) -> bool:
        """Whether the failure rule is "estate"."""
        return bool(self._setting("after_failure") == "estate")

    def _is_reinsurer(self, name: str) -> bool:
        return isinstance(self.companies.get(name), Reinsurer)

    def _check_market_feature(self, reinsurer: str, feature: str) -> None:
        if reinsurer in self.retroceded:
            raise InputError(_retrocession_words(reinsurer, feature))
        if self._setting("after_failure") == "reroute":
            raise InputError(
                f'{feature} needs after_failure="run-off" or "estate", as the rule "reroute" '
                "knows only reinsurers that take business from insurers or by retrocession; "
                "set one of them on the network"
            )

    def _own_feature(self, name: str, company: Company) -> str | None:
        if not isinstance(company, Reinsurer):
            return None
        if company.outside_default:
            return "a default_probability" if company.default_probability else "a credit_quality_step"
        if any(company.assets.values()):
            return "a reinsurer's holding of assets"
        if name in self.exposed:
            return _exposure_words(name, self.exposed[name])
        return None

    def check_company(self, name: str, company: Company) -> None:
        """Refuse a company that cannot join."""
        if feature := self._own_feature(name, company):
            self._check_market_feature(name, feature)
        for label, line in company.stated_lines().items():
            if label is None:
                self.check_line(name, company, label, line)
            else:
                with located(f"line {label!r}"):
                    self.check_line(name, company, label, line)

    def add_company(self, name: str, company: Company) -> None:
        """Record a company, with its lines."""
        self.companies[name] = company
        if feature := self._own_feature(name, company):
            self.market_feature[name] = feature
        for label, line in company.stated_lines().items():
            self.add_line(name, label, line)

    def check_line(self, name: str, company: Company, label: str | None, line: Line) -> None:
        """Refuse a line that the company cannot write."""
        for factor in line.loadings:
            checks.choice("factor", factor, self._setting("factors"))
        self._check_periods("claims_per_period", line)
        if label in self.perils:
            raise InputError("a peril has that name, and covers could not tell the two apart; rename one")
        if isinstance(company, Reinsurer):
            self._check_market_feature(name, _OWN_LINE)

    def add_line(self, name: str, label: str | None, line: Line) -> None:
        """Record a line of the company ``name``."""
        if label is not None:
            self.companies[name].lines[label] = line  # type: ignore[index]
            self.kinds[label] = "claim"
        if line.attritional is not None:
            self.attritional[label] = None
        self.loaded[name].update(factor for factor, loading in line.loadings.items() if loading)
        if self._is_reinsurer(name):
            self.market_feature[name] = _OWN_LINE

    def _check_periods(self, field: str, source: Line | Peril) -> None:
        horizon = self._setting("horizon")
        if len(source.counts(horizon)) != horizon:
            raise InputError(f"{field} needs one entry for each of the {horizon} periods")

    def check_peril(self, name: str, peril: Peril) -> None:
        """Refuse a peril that cannot join."""
        if self.kinds.get(name) == "claim":
            raise InputError("a line has that name, and covers could not tell the two apart; rename one")
        self._check_periods("events_per_period", peril)
        for company in filter(self._is_reinsurer, peril.companies):
            self._check_market_feature(company, _exposure_words(company, name))

    def add_peril(self, name: str, peril: Peril) -> None:
        """Record a peril."""
        self.perils[name] = peril
        self.kinds[name] = "event"
        for company in peril.companies:
            self.exposed[company] = name
            if self._is_reinsurer(company):
                self.market_feature[company] = _exposure_words(company, name)

    def _treaty_features(self, treaty: Treaty) -> dict[str, str]:
        if self._is_reinsurer(treaty.cedent):
            return dict.fromkeys((treaty.cedent, treaty.reinsurer), _BETWEEN_REINSURERS)
        return {treaty.reinsurer: "a recoverable"} if treaty.recoverable else {}

    def _programme(self, treaty: Treaty) -> PriorityLevel:
        key = treaty.cedent, treaty.event, treaty.priority
        if key not in self.programmes:
            self.programmes[key] = PriorityLevel(rerouted=self._setting("after_failure") == "reroute")
        return self.programmes[key]

    def check_treaty(self, treaty: Treaty) -> None:
        """Refuse a treaty whose terms do not go with its parties, or with the settings."""
        for reinsurer, feature in self._treaty_features(treaty).items():
            self._check_market_feature(reinsurer, feature)
        if self.is_estate and treaty.event is not None:
            raise InputError(
                'after_failure="estate" has no cover of a factor; make the factor a peril, '
                'and cover it with basis="event"'
            )
        if treaty.recoverable and self.companies[treaty.reinsurer].recovery is None and not self.is_estate:
            raise InputError(
                f"a recoverable needs the recovery of {treaty.reinsurer!r}, the fraction of its debts "
                "that it pays once it has failed; state it, even if it is 0"
            )
        if treaty.price and self._setting("loading") is not None:
            for party in (treaty.cedent, treaty.reinsurer):
                if self.companies[party].premium is None:
                    raise InputError(
                        f"the premium of {party!r} is derived from loading, which is already net of "
                        "reinsurance, so the price would count twice; state its premium, or drop the price"
                    )
        if treaty.event is not None:
            checks.choice("factor", treaty.event, self._setting("factors"))
            if None in self.companies[treaty.cedent].all_lines():  # Otherwise its lines may yet follow.
                self._check_loaded(treaty)
        on_factor = treaty.event is not None or treaty.cedent in self.factor_covers
        if on_factor and (_inures(treaty) or treaty.cedent in self.inuring):
            raise InputError(
                f"{treaty.cedent!r} cannot have both a treaty with event=<factor> and one with a priority or "
                'basis="all", as a cover of a factor has no place in the inuring order; make the factor '
                'a peril, and cover it with basis="event"'
            )

    def _check_loaded(self, treaty: Treaty) -> None:
        if treaty.event not in self.loaded[treaty.cedent]:
            raise InputError(f"{treaty.cedent!r} has no loading on the event's factor {treaty.event!r}")

    def check_fit(self, treaty: Treaty) -> None:
        """Refuse at once an overlap, or a franchise on a cycle, which ``problems`` would find later."""
        self._programme(treaty).check_new(treaty, self.kinds)
        graph = self.retro_graph
        if treaty.cedent not in graph or treaty.reinsurer not in graph:
            return
        if treaty.franchise or (self.franchised and not graph.has_edge(treaty.cedent, treaty.reinsurer)):
            onward = nx.descendants(graph, treaty.reinsurer) | {treaty.reinsurer}
            cycle = onward & (nx.ancestors(graph, treaty.cedent) | {treaty.cedent})
            for name in sorted(cycle):
                if name in self.franchised or (name == treaty.cedent and treaty.franchise):
                    raise InputError(franchise_words(name, cycle))

    def add_treaty(self, treaty: Treaty) -> None:
        """Record a treaty."""
        self.treaties.append(treaty)
        self._programme(treaty).add(treaty)
        self.market_feature |= self._treaty_features(treaty)
        if treaty.event is not None:
            self.factor_covers.add(treaty.cedent)
        if _inures(treaty):
            self.inuring.add(treaty.cedent)
        if self._is_reinsurer(treaty.cedent):
            self.retro_graph.add_edge(treaty.cedent, treaty.reinsurer)
            if treaty.franchise:
                self.franchised.add(treaty.cedent)

    def check_retrocession(self, contract: Retrocession) -> None:
        """Refuse a retrocession that passes on too much, or whose parties need treaties."""
        if self.is_estate:
            raise InputError(
                'after_failure="estate" has no retrocession; write it as a treaty with basis="all"'
            )
        for party in (contract.cedent, contract.reinsurer):
            if party in self.market_feature:
                raise InputError(_retrocession_words(party, self.market_feature[party]))
        share = self.retroceded.get(contract.cedent, 0.0) + contract.share
        if share > WHOLE:
            raise InputError(f"the retroceded shares add up to {share:.6g}, more than 1")
        if self._setting("allocation") == "net" and share >= 1 - checks.SHARE_TOLERANCE:
            raise InputError(
                'it passes on all its business, so allocation "net" cannot share out its shortfall; '
                'use allocation "gross"'
            )

    def add_retrocession(self, contract: Retrocession) -> None:
        """Record a retrocession."""
        self.retrocessions.append(contract)
        self.retroceded[contract.cedent] = self.retroceded.get(contract.cedent, 0.0) + contract.share
        self.retroceded.setdefault(contract.reinsurer, 0.0)

    def problems(self) -> list[InputError]:
        """All that is wrong with the finished model, whose parts have each passed their own check."""
        found: list[InputError] = []

        @contextmanager
        def noted(place: str) -> Iterator[None]:
            try:
                with located(place):
                    yield
            except InputError as error:
                found.append(error)

        attributes = self.graph.graph
        for name, company in self.companies.items():
            for asset_class in company.assets:
                with noted(f"{type(company).__name__.lower()} {name!r}"):
                    checks.choice("asset class", asset_class, attributes.get("asset_classes", {}))
        for name, peril in self.perils.items():
            for struck in peril.shares or peril.companies:
                with noted(f"peril {name!r}"):
                    checks.choice("company", struck, self.companies)
        for treaty in self.treaties:
            if treaty.covers or treaty.event:
                with noted(f"treaty {treaty.cedent!r} -> {treaty.reinsurer!r}"):
                    for label in treaty.covers or ():
                        checks.choice("line or peril in covers:", label, self.kinds)
                    if treaty.event is not None:
                        self._check_loaded(treaty)
        before = len(found)
        for (cedent, _, _), programme in self.programmes.items():
            with noted(f"the treaties of {cedent!r}"):
                programme.check(self.kinds)
        if len(found) == before:  # The test of a spiral takes for granted that nothing overlaps.
            assuming = {treaty.reinsurer for treaty in self.treaties}
            onward = [treaty for treaty in self.treaties if treaty.cedent in assuming]
            lapsing = self.is_estate and attributes["horizon"] > attributes["periods_per_year"]
            found += map(InputError, spiral_problems(onward, self.kinds, self.attritional, lapsing))
        for asset_class, sale in attributes.get("fire_sales", {}).items():
            with noted(f"fire sale of {asset_class!r}"):
                checks.choice("asset class", asset_class, attributes.get("asset_classes", {}))
                build(FireSale, sale).check(asset_class, self.companies)
        if attributes.get("guarantee_fund") is not None:
            insurers = {name: None for name, firm in self.companies.items() if isinstance(firm, Insurer)}
            for name in build(GuaranteeFund, attributes["guarantee_fund"]).shares or ():
                with noted("guarantee_fund"):
                    checks.choice("insurer", name, insurers)
        for name, scenario in attributes.get("scenarios", {}).items():
            for place, shock in enumerate(scenario.get("shocks", ()), 1):
                with noted(f"scenario {name!r}: shock {place}"):
                    check_shock_names(shock, attributes, self.companies, self.perils)
        return found


_OWN_LINE = "a reinsurer's own line"
_BETWEEN_REINSURERS = "a treaty between reinsurers"


def _inures(treaty: Treaty) -> bool:
    return treaty.priority != 1 or treaty.basis == "all"


def _exposure_words(reinsurer: str, peril: str) -> str:
    return f"the part of the reinsurer {reinsurer!r} in the peril {peril!r}"


def _retrocession_words(party: str, feature: str) -> str:
    other_mend = ", or use a retrocession here too" if feature == _BETWEEN_REINSURERS else ""
    return (
        f"{party!r} cannot have both a retrocession, which passes on direct business for one hop only, "
        f'and {feature}; write its retrocessions as treaties with basis="all"{other_mend}'
    )
