"""Advice on a model that keeps every rule, but probably does not say what its author meant.

Each ``_find`` function yields one kind of slip, as a clause that says what happens and names the mend.
All of them together take time linear in the model, and none evaluates a law.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator

from netrisk.models import checks
from netrisk.models.companies import Line
from netrisk.models.contracts import Treaty
from netrisk.models.network import Network
from netrisk.models.reconstructed import link_notes
from netrisk.models.settings import DEFAULTS

Occurrence = tuple[str, str | None]
"""A kind ("attritional", "claim" or "event") and the label of a line or a peril."""

_MOST_ALIKE = 3  # A slip made in every row of a table is shown this often, and then counted.
_HIGHEST_RATE = 2.0  # Reinstatements are quoted at up to about 200% of the premium.
_LOWEST_RATE_ON_LINE = 1e-3  # No layer is sold for less than this fraction of its limit.
_UNIT_GAP = 100  # Units differ by at least 1,000, and no company expects to lose 100 times its means.
_KINDS = {"attritional": "attritional losses", "claim": "claims", "event": "events"}


def advice(network: Network) -> tuple[str, ...]:
    """What in a valid model is probably not what was meant, each with its mend.

    Parameters
    ----------
    network
        A model that keeps the rules.

    Returns
    -------
    tuple of str
        Clauses with no full stop, like a result's notes. It is empty for an ordinary model. If the links
        are reconstructed, the first says so.

    Examples
    --------
    >>> from netrisk import Lomax
    >>> net = Network()
    >>> net.add_factor("storm", Lomax(2.5, 100))
    >>> net.add_insurer("Alder", reserve=100, loadings={"storm": 0.1})
    >>> advice(net)[0].split(":")[0]
    "'Alder' has a loading on 'storm' but no claims, so it loses nothing"
    """
    model = _Model(network)
    found = list(link_notes(network.graph))
    for find in _FINDERS:
        alike = list(dict.fromkeys(find(model)))
        if len(alike) > _MOST_ALIKE:
            alike[_MOST_ALIKE - 1] += f" (and {len(alike) - _MOST_ALIKE:,} more like this)"
        found += alike[:_MOST_ALIKE]
    return tuple(found)


class _Model:
    """A network's parts, read once, and the occurrences that can reach each company."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.companies = network.companies
        self.perils = network.perils
        self.treaties = network.treaties
        self.lines = [
            (name, label, line)
            for name, company in self.companies.items()
            for label, line in company.stated_lines().items()
        ]
        self.reaching = self._follow_losses()

    def _own_losses(self) -> Iterator[tuple[str, Occurrence]]:
        for name, label, line in self.lines:
            if line.has_claims:
                yield name, ("claim", label)
            if line.attritional is not None:
                yield name, ("attritional", label)
        for label, peril in self.perils.items():
            yield from ((name, ("event", label)) for name in peril.companies)

    def _follow_losses(self) -> dict[str, set[Occurrence]]:
        programmes = defaultdict(list)
        for treaty in self.treaties:
            programmes[treaty.cedent].append(treaty)
        reaching: dict[str, set[Occurrence]] = defaultdict(set)
        pending = list(self._own_losses())
        while pending:
            name, occurrence = pending.pop()
            if occurrence not in reaching[name]:
                reaching[name].add(occurrence)
                pending += [(t.reinsurer, occurrence) for t in programmes[name] if t.sees(*occurrence)]
        return reaching

    def offered(self, treaty: Treaty) -> set[Occurrence]:
        """The cedent's occurrences within the treaty's ``covers``, whether or not its basis sees them."""
        reaching = self.reaching[treaty.cedent]
        return {loss for loss in reaching if treaty.covers is None or loss[1] in treaty.covers}


def _line_words(name: str, label: str | None) -> str:
    return repr(name) if label is None else f"the line {label!r} of {name!r}"


def _treaty_words(treaty: Treaty) -> str:
    layer = "" if treaty.layer is None else f" (layer {treaty.layer!r})"
    return f"the treaty {treaty.cedent!r} -> {treaty.reinsurer!r}{layer}"


def _factors_of(line: Line) -> list[str]:
    return [factor for factor, loading in line.loadings.items() if loading]


_PERIL_MEND = "for a share of a storm's market loss, make it a peril with add_peril and shares"


def _find_idle_sources(model: _Model) -> Iterator[str]:
    for name, label, line in model.lines:
        if line.has_claims:
            continue
        if factors := _factors_of(line):
            yield (
                f"{_line_words(name, label)} has a loading on {checks.listed(factors)} but no claims, so it "
                f"loses nothing: a loading adds to each claim; set claims_per_period, or, {_PERIL_MEND}"
            )
        elif line.severity is not None:
            yield f"{_line_words(name, label)} has a severity but no claims; set claims_per_period"
    for label, peril in model.perils.items():
        if peril.table is None and not any(count.expected for count in peril.counts(1)):
            yield f"the peril {label!r} has no events; set events_per_period"


def _find_loadings_meant_as_shares(model: _Model) -> Iterator[str]:
    for name, label, line in model.lines:
        factors = _factors_of(line)
        several_claims = any(count.most > 1 for count in line.counts(1))
        if line.severity is None and several_claims and all(line.loadings[factor] < 1 for factor in factors):
            yield (
                f"{_line_words(name, label)} has no severity, so each of its claims is the same fraction of "
                f"{checks.listed(factors)}, and the loading is multiplied by the claim count; {_PERIL_MEND}"
            )


def _find_blind_treaties(model: _Model) -> Iterator[str]:
    if not any(model.reaching.values()):  # A model with no losses of its own is meant for scenarios.
        return
    for treaty in model.treaties:
        offered = model.offered(treaty)
        unseen = {loss for loss in offered if not treaty.sees(*loss)}
        if not offered and treaty.covers is None:
            yield (
                f"{_treaty_words(treaty)} sees nothing, as no loss reaches {treaty.cedent!r}; give that "
                "company a line, a part in a peril or a treaty that it writes"
            )
        elif not offered:
            yield (
                f"{_treaty_words(treaty)} sees nothing, as {treaty.cedent!r} has no loss from "
                f"{checks.listed(treaty.covers or ())}; mend its covers"
            )
        elif unseen == offered:
            kinds = [kind for kind in _KINDS if any(loss[0] == kind for loss in offered)]
            yield (
                f"{_treaty_words(treaty)} sees nothing, as it has basis={treaty.basis!r} and all that it "
                f"could cover is {' and '.join(_KINDS[kind] for kind in kinds)}; {_basis_mend(kinds)}"
            )
        elif unseen and treaty.event is None:
            yield from _partly_blind(treaty, offered, unseen)


def _basis_mend(kinds: list[str]) -> str:
    if "event" in kinds:
        return 'set basis="event" for a cover of each event, or basis="all" for the whole account'
    if "claim" in kinds:
        return 'set basis="risk" for a cover of each claim, or basis="all" for the whole account'
    return (
        'attritional losses need basis="all" and no deductible or franchise, so write a stop loss with '
        "aggregate_deductible and aggregate_limit"
    )


def _partly_blind(treaty: Treaty, offered: set[Occurrence], unseen: set[Occurrence]) -> Iterator[str]:
    seen_labels = {label for _, label in offered - unseen}
    named_in_vain = [label for label in treaty.covers or () if label not in seen_labels]
    kinds_in_vain = [kind for kind, label in unseen if label in named_in_vain]
    from_first_unit = not treaty.deductible and not treaty.franchise and math.isinf(treaty.limit)
    unseen_kinds = {kind for kind, _ in unseen}
    if "event" in kinds_in_vain or "claim" in kinds_in_vain:
        yield (
            f"{_treaty_words(treaty)} names {checks.listed(named_in_vain)} in covers, which "
            f'basis={treaty.basis!r} does not see; set basis="all", or mend its covers'
        )
    elif treaty.basis != "risk" or not from_first_unit:
        return
    elif treaty.aggregate_deductible and unseen_kinds:
        left_out = " and ".join(_KINDS[kind] for kind in _KINDS if kind in unseen_kinds)
        yield (
            f"{_treaty_words(treaty)} looks like a stop loss, but counts only claims and not {left_out}; "
            'set basis="all", and give it the last priority'
        )
    elif "event" in unseen_kinds and treaty.covers is None:
        yield (
            f"{_treaty_words(treaty)} looks like a quota share, but takes only claims and no part of an "
            'event; set basis="all" for the whole account, or name its lines in covers'
        )


def _find_mixed_placements(model: _Model) -> Iterator[str]:
    if model.network.after_failure != "reroute":
        return
    placements: dict[Hashable, list[Treaty]] = defaultdict(list)
    for treaty in model.treaties:
        if treaty.layer is None:
            placements[treaty.placement].append(treaty)
    for treaties in placements.values():
        reinsurers = dict.fromkeys(treaty.reinsurer for treaty in treaties)
        if len(reinsurers) > 1 and _are_different_covers(treaties):
            yield (
                f"the treaties of {treaties[0].cedent!r} with {checks.listed(reinsurers)} are different "
                "covers with no layer names, so if one reinsurer fails its share moves onto the others' "
                'terms; give each cover its own layer name, or set after_failure="run-off"'
            )


def _are_different_covers(treaties: list[Treaty]) -> bool:
    """Whether they differ in kind or lie above one another. A panel's terms may differ in degree."""
    kinds = {
        (treaty.deductible + treaty.franchise > 0, treaty.aggregate_deductible > 0) for treaty in treaties
    }
    highest_start = max(treaty.deductible / treaty.ceded for treaty in treaties)
    lowest_end = min(treaty.top / treaty.ceded for treaty in treaties)
    return len(kinds) > 1 or highest_start >= lowest_end


def _find_dead_end_retrocessions(model: _Model) -> Iterator[str]:
    retrocessions = model.network.retrocessions
    receiving = {contract.reinsurer for contract in retrocessions}
    writing = {treaty.reinsurer for treaty in model.treaties}
    for contract in retrocessions:
        if contract.cedent in receiving and contract.cedent not in writing:
            yield (
                f"the retrocession {contract.cedent!r} -> {contract.reinsurer!r} passes on nothing, as it "
                f"shares only direct business and {contract.cedent!r} has none; for a loss to travel on, "
                'write the retrocessions as treaties, under after_failure="run-off"'
            )


def _find_years_meant_as_periods(model: _Model) -> Iterator[str]:
    horizon, year = model.network.horizon, model.network.periods_per_year
    if year != DEFAULTS["periods_per_year"] or horizon % year == 0:
        return
    yearly = {
        "annual limits and aggregate terms": any(treaty.has_annual_terms for treaty in model.treaties),
        "prices": any(treaty.price for treaty in model.treaties),
        "loss tables": any(peril.table is not None for peril in model.perils.values()),
        "default probabilities": any(company.outside_default for company in model.companies.values()),
        "the guarantee fund's levies": model.network.guarantee_fund is not None,
    }
    if used := [words for words, present in yearly.items() if present]:
        yield (
            f"horizon={horizon} with periods_per_year={year} is {horizon} month{'s' if horizon > 1 else ''}, "
            f"while {' and '.join(used)} run by the year; if a period is a year, set periods_per_year=1"
        )


def _find_rates_meant_as_amounts(model: _Model) -> Iterator[str]:
    for treaty in model.treaties:
        prices = treaty.reinstatement_premium
        dearest = max(prices) if isinstance(prices, tuple) else prices
        if 0 < dearest <= _HIGHEST_RATE and dearest < _LOWEST_RATE_ON_LINE * treaty.limit:
            yield (
                f"{_treaty_words(treaty)} reinstates a limit of {treaty.limit:,.10g} for {dearest:g}, as "
                "reinstatement_premium is an amount; for a percentage, multiply it by the layer's price"
            )


def _find_unused_recoveries(model: _Model) -> Iterator[str]:
    if model.network.after_failure == "reroute":
        for name, company in model.companies.items():
            if company.recovery is not None:
                yield (
                    f'the recovery of {name!r} has no effect under after_failure="reroute", where others '
                    'take over its shares; set after_failure="run-off" or "estate"'
                )


def _find_tables_in_other_units(model: _Model) -> Iterator[str]:
    for label, peril in model.perils.items():
        means = {} if peril.table is None else peril.table.annual_means()
        for name, mean in means.items():
            company = model.companies[name]
            income = max(company.premium or 0.0, 0.0) * model.network.periods_per_year
            if mean > _UNIT_GAP * (company.reserve + income):
                yield (
                    f"the table of {label!r} costs {name!r} {mean:,.6g} in an average year, against a "
                    f"reserve of {company.reserve:,.6g}; give the table and the model the same unit of money"
                )


_FINDERS = (
    _find_idle_sources,
    _find_loadings_meant_as_shares,
    _find_blind_treaties,
    _find_mixed_placements,
    _find_dead_end_retrocessions,
    _find_years_meant_as_periods,
    _find_rates_meant_as_amounts,
    _find_unused_recoveries,
    _find_tables_in_other_units,
)
