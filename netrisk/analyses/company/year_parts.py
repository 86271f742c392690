"""A company's year in parts: who and what bring its shortfall, and how each treaty fares."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from netrisk.analyses.company._years import LOST, PREMIUM, RECOVERED, USED_UP
from netrisk.analyses.company.year_laws import LossLaw
from netrisk.analyses.company.year_samples import Books
from netrisk.analyses.company.year_study import Study
from netrisk.engine.tally import ANY, PROBABILITY, ROUNDING
from netrisk.market.build.covers import covers_of
from netrisk.market.build.layout import Layout
from netrisk.market.build.sources import Source
from netrisk.market.rules._records import NET
from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate, exact
from netrisk.results.table import Table, table

_NEIGHBOURS = 200  # Years just above the value at risk, which show what a year at it is made of.


def _part_of(source: Source, company: str) -> tuple[str, str]:
    """The name and the kind of the part to which a source belongs."""
    if source.kind == "peril":
        return source.name, "peril"
    if source.kind == "factor":
        return f"covers of {source.name}", "factor"
    if source.name == company:
        return source.line or "own claims", "line"
    return source.name if source.line is None else f"{source.name} ({source.line})", "cedent"


def _grouping(layout: Layout, company: str) -> tuple[list[tuple[str, str]], Array]:
    """The parts, and the part of each account and then of each contract's unpaid amount."""
    names = [_part_of(source, company) for source in layout.sources] + [("retrocessions", "cedent")]
    names += [(contract.reinsurer, "reinsurer") for contract in covers_of(layout, company)]
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return list(numbers), np.array([numbers[name] for name in names])


def shortfall_parts(net: LossLaw, study: Study, level: float) -> Table:
    """Euler's allocation: each part's mean over the worst 1 − level of years, which add up to the shortfall.

    With m the parts of a year at the value at risk v, that mean is m + E[(part − m); net > v] / (1 − level).
    """
    columns = "part kind shortfall share"
    total = net._shortfall(level)
    if not math.isfinite(total.value):
        return table(columns, [])
    years = study.beyond(NET, level)
    law, chance = years.law(NET), 1 - level
    names, groups = _grouping(study.layout, study.company)

    def parts(books: Books) -> Array:
        found = np.zeros((len(names), len(books.places)))
        np.add.at(found, groups, np.hstack([books.accounts, books.contracts[:, LOST]]).T)
        return found

    def average(start: int, stop: int) -> Array:
        sums = sum(parts(books) @ law.weights[books.places] for books in years.books(law, start, stop))
        return np.asarray(sums) / law.weights[start:stop].sum()

    value = law._at(chance)
    beyond, reached = law.count_above(value), law.count_above(value, inclusive=True)
    at_value = average(beyond, reached)
    is_atom = reached > beyond + 1 or total.exact
    centre = at_value if is_atom else average(max(reached - min(_NEIGHBOURS, beyond // 4 + 1), 0), reached)
    left = max(1 - law.chance_above(value) / chance, 0.0)  # Of the worst years, those at the value at risk.
    part_of_atom = left * chance / law.weights[beyond:reached].sum()

    def influences() -> Iterator[tuple[Array, Array]]:
        for books in years.books(law, 0, reached):
            inside = np.where(books.places < beyond, 1.0, part_of_atom)
            yield books.places, (parts(books) - centre[:, None]) * inside / chance

    rows = []
    for (name, kind), middle, rest in zip(names, centre, law.means(influences(), ANY), strict=True):
        amount = float(middle + rest.value)
        if abs(amount) > ROUNDING * abs(total.value):
            error = 0.0 if total.exact else float(np.fmax(rest.std_error, ROUNDING * abs(amount)))
            found = Estimate(
                amount, error, total.samples, total.method, warnings=total.warnings, reason=total.reason
            )
            rows.append((name, kind, found, amount / total.value))
    return table(columns, sorted(rows, key=lambda row: -row[3]))


def _price_ratio(price: float, recovery: Estimate) -> Estimate | None:
    if not price or not recovery.value > 0:
        return None
    ratio = price / recovery.value
    return replace(recovery, value=ratio, std_error=ratio * recovery.rel_error)


def _as_chance(mean: Estimate) -> Estimate:
    if mean.value > 1 - ROUNDING and not mean.exact:
        doubt = f"it happened in all {mean.samples:,} samples, so the distance from 1 is unknown"
        mean = replace(mean, value=1.0, std_error=math.nan)._warned(doubt)
    return replace(mean, _range=PROBABILITY)


def treaty_table(ceded: LossLaw, study: Study) -> Table:
    """For each of the company's contracts, its means and chances over the horizon."""
    columns = "treaty reinsurer share recovery reinstatement_premium unpaid hit used_up price price_to_loss"
    layout, years = study.layout, study.whole
    contracts, law = covers_of(layout, study.company), years.law(NET)
    if not contracts:
        return table(columns, [])

    def quantities() -> Iterator[tuple[Array, Array]]:
        for books in years.books(law, 0, len(law.values)):
            terms = books.contracts.transpose(1, 2, 0)
            hit = terms[RECOVERED] > 0
            yield (
                books.places,
                np.vstack([terms[RECOVERED], terms[PREMIUM], terms[LOST], hit, terms[USED_UP]]),
            )

    means = [ceded._labelled(each, years) for each in law.means(quantities())]
    rows = []
    for k, contract in enumerate(contracts):
        recovery, premium, unpaid, hit, used_up = means[k :: len(contracts)]
        if not contract.has_reinstatement_premium:
            premium = exact(0, "none is due")
        if not contract.can_be_used_up:
            used_up = exact(0, "it has no annual limit")
        if contract.is_unlimited and ceded._heavy:
            index, source = ceded._heavy
            doubt = f"{source} has tail index {index:g}, so the mean of an unlimited cover is in doubt"
            recovery, unpaid = recovery._warned(doubt), unpaid._warned(doubt)
        if contract.is_secured:
            unpaid = exact(0, "its collateral has no limit")
        chances = _as_chance(hit), _as_chance(used_up)
        prices = contract.price, _price_ratio(contract.price, recovery)
        rows.append(
            (contract.words, contract.reinsurer, contract.share, recovery, premium, unpaid, *chances, *prices)
        )
    return table(columns, rows)
