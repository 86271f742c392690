"""A company's year in parts: what brings its shortfall and its capital (Euler's allocation)."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from netrisk.analyses.company.year_laws import LossLaw
from netrisk.engine.tally import ANY, ROUNDING
from netrisk.engine.weighting import Piece
from netrisk.market.build.covers import covers_of
from netrisk.market.build.layout import Layout
from netrisk.market.build.sources import Source
from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate
from netrisk.results.table import Table, table
from netrisk.simulation import _playing as figures
from netrisk.simulation.quantities import contract_column, contracts_of, other_claims
from netrisk.simulation.readings import Reading, Term
from netrisk.simulation.years import TOTAL, Years, year_reading

_NEIGHBOURS = 200  # Years just above the value at risk, which show what a year at it is made of.
_WINDOW = 1.5  # A line is fitted to the years whose tail chance is within this factor of the value at risk's.
_FEWEST_AROUND = 30  # On each side. With fewer years the line says little.
_NOTHING = 1e3 * ROUNDING  # Of the amounts from which a part of the capital is the difference.

Part = tuple[str, str]
"""A name and a kind."""


def _part_of(source: Source, company: str) -> Part:
    if source.seen_as == "event":
        return source.name, "peril"
    if source.owner is None:
        return f"covers of {source.name}", "factor"
    if source.owner == company:
        return source.line or "own claims", "line"
    return source.name if source.line is None else f"{source.name} ({source.line})", "cedent"


def _columns(layout: Layout, company: str, row: int) -> dict[Part, list[Term]]:
    """The parts that add up to the net or the total loss."""
    found, market, own = defaultdict[Part, list[Term]](list), layout.market, layout.index[company]
    has_cedents, covered = layout.network.graph.in_degree(company), set(market.covers["source"].tolist())
    for number, source in enumerate(layout.sources):
        if (source.seen_as or source.owner or number in covered) and (
            has_cedents or source.owner in (None, company)
        ):
            found[_part_of(source, company)].append(Term(figures.SOURCE_NET, number))
    found["pool" if market.estate else "retrocessions", "cedent"].append(
        Term(figures.SOURCE_NET, len(layout.sources))
    )
    for cover, contract in zip(covers_of(layout, company), contracts_of(layout)[company], strict=True):
        found[cover.reinsurer, "reinsurer"] += contract_column("unpaid", [contract])
    for k, (creditor, debtor) in other_claims(layout).items():
        if creditor == own:
            found[layout.names[debtor], "reinsurer"].append(Term(figures.CLAIM_LOST, k))
    if row == TOTAL:
        if market.reacts:
            found["fire sales", "reaction"].append(Term(figures.SALE_LOSS, own))
            found["support and payouts", "reaction"].append(Term(figures.SUPPORT, own, -1.0))
        for k in np.flatnonzero(market.holdings["company"] == own).tolist():
            held = layout.sources[market.holdings["source"][k]].name
            found[held, "asset class"].append(Term(figures.HOLDING_LOSS, k))
        found["guarantee fund", "levy"].append(Term(figures.LEVY, own))
        found["premiums and prices", "income"].append(Term(figures.INCOME, own, -1.0))
    return found


@dataclass(frozen=True, eq=False)
class _Parts:
    """The parts of a row in the years of one run. Places are those in the row's law, from the worst year."""

    years: Years
    row: int
    reading: Reading

    def _means(self, start: int, stop: int, change: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
        """The means and errors of ``change(places, [part, place])`` over some places, and 0 elsewhere."""
        law = self.years.law(self.row)

        def pieces() -> Iterator[Piece]:
            for places, parts in self.years.again(self.reading, law, start, stop):
                yield places, change(places, parts)

        found = law.means(pieces(), ANY)
        return np.array([e.value for e in found]), np.nan_to_num([e.std_error for e in found])

    def over(self, start: int, stop: int) -> Array:
        """The mean parts, given that a year has one of these places."""
        mass = self.years.law(self.row).weights[start:stop].sum()
        return self._means(start, stop, lambda places, parts: parts / mass)[0]

    def mean(self) -> tuple[Array, Array]:
        return self._means(0, len(self.years.law(self.row).values), lambda places, parts: parts)

    def shortfall(self, chance: float) -> tuple[Array, Array]:
        """With m the parts of a year at the value at risk v, it is m + E[(part − m); loss > v] / chance."""
        law = self.years.law(self.row)
        inside, beyond = law.worst(chance) / chance, law.count_above(law._at(chance))
        reached = len(inside)
        if reached == beyond + 1 and not law.weighting.reason:
            beyond = max(reached - min(_NEIGHBOURS, beyond // 4 + 1), 0)
        centre = self.over(beyond, reached)
        rest, errors = self._means(
            0, reached, lambda places, parts: (parts - centre[:, None]) * inside[places]
        )
        return centre + rest, errors

    def at_quantile(self, chance: float, error: float) -> tuple[Array, Array]:
        """The mean parts, given that the loss is its value at risk, which has this error.

        Each is read off a straight line through the years nearby. The lines add up to the loss itself.
        """
        law = self.years.law(self.row)
        value = law._at(chance)
        start, stop = law.count_above(value), law.count_above(value, inclusive=True)
        if stop - start < _FEWEST_AROUND and not law.weighting.reason:
            start = max(min(law._place(chance / _WINDOW), start - _FEWEST_AROUND), 0)
            stop = min(
                max(law._place(chance + min(chance, 1 - chance) * (_WINDOW - 1)), stop + _FEWEST_AROUND),
                len(law.values),
            )
        mass = law.weights[start:stop].sum()
        middle = law.weights[start:stop] @ law.values[start:stop] / mass
        offsets = law.values - middle
        spread = law.weights[start:stop] @ offsets[start:stop] ** 2
        if spread <= mass * (_NOTHING * middle) ** 2:  # The years are one atom, and the line is level.
            spread = math.inf
        centre = self.over(start, stop)
        slopes = self._means(start, stop, lambda places, parts: parts * offsets[places] / spread)[0]

        def residuals(places: Array, parts: Array) -> Array:
            leverage = 1 / mass + (value - middle) * offsets[places] / spread
            return leverage * (parts - centre[:, None] - slopes[:, None] * offsets[places])

        errors = np.hypot(self._means(start, stop, residuals)[1], slopes * error)
        return centre + slopes * (value - middle), errors


def _reading(law: LossLaw) -> tuple[list[Part], Reading]:
    layout, company = law._study.layout, law._study.company
    columns = _columns(layout, company, law._row)
    return list(columns), year_reading(layout, company, [], list(columns.values()))


def _table(header: str, names: list[Part], amounts: Array, errors: Array, whole: Estimate) -> Table:
    """The parts that are not 0, the largest first. They have the doubts of the whole."""
    rows = []
    for (name, kind), amount, error in zip(names, amounts.tolist(), errors.tolist(), strict=True):
        if abs(amount) > ROUNDING * abs(whole.value):
            error = 0.0 if whole.exact else max(error, ROUNDING * abs(amount))
            part = Estimate(amount, error, whole.samples, whole.method, warnings=whole.warnings)
            share = amount / whole.value if whole.value else math.nan
            rows.append((name, kind, replace(part, reason=whole.reason), share))
    return table(("part", "kind", header, "share"), sorted(rows, key=lambda row: -row[2].value))


def shortfall_parts(law: LossLaw, level: float) -> Table:
    """Each part's mean over the worst 1 − level of years. They add up to the expected shortfall."""
    whole = law._shortfall(level)
    if not math.isfinite(whole.value):
        return table("part kind shortfall share", [])
    names, reading = _reading(law)
    parts = _Parts(law._study.beyond(law._row, level), law._row, reading)
    return _table("shortfall", names, *parts.shortfall(1 - level), whole)


def capital_parts(law: LossLaw, measure: str, level: float) -> Table:
    """Each part's mean in the years that make up a measure, less its mean. They add up to the capital."""
    whole, study, row = law._capital(measure, level), law._study, law._row
    names, reading = _reading(law)
    if measure == "value_at_risk":
        error = law._value_at_risk(level).std_error
        tails, errors = _Parts(study.at_chance(row, 1 - level), row, reading).at_quantile(1 - level, error)
    else:
        tails, errors = _Parts(study.beyond(row, level), row, reading).shortfall(1 - level)
    means, mean_errors = _Parts(law._years_of_mean, row, reading).mean()
    amounts = np.where(np.abs(tails - means) > _NOTHING * np.abs(means), tails - means, 0.0)
    return _table("capital", names, amounts, np.hypot(errors, mean_errors), whole)
