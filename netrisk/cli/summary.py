"""What netrisk understood by a model, in words that its author can check against their own papers."""

from collections.abc import Iterator, Sequence
from typing import Any

from netrisk.cli.output import one_line
from netrisk.models.companies import Counts, Line, by_period
from netrisk.models.contracts import Treaty
from netrisk.models.law_tables import as_plain
from netrisk.models.layers import amount, percent, programmes
from netrisk.models.network import Network
from netrisk.models.perils import Peril
from netrisk.results.table import table

_MOST_ROWS = 40  # A longer list is cut: --json has everything.
_MOST_NAMED = 6  # In one cell.
_UNITS = {1e3: "thousands", 1e6: "millions", 1e9: "billions"}
_PERIODS = {1: "year", 2: "half-year", 4: "quarter", 12: "month", 52: "week"}
_LINE_COLUMNS = ("company", "line", "claims a period", "claim size", "attritional loss", "past claims")
_AFTER_FAILURE = {
    "estate": "A failed company's contracts run to the year's end, and its creditors bear its deficit.",
    "run-off": "A failed reinsurer goes into run-off, and its cedents bear what it does not pay.",
    "reroute": "A failed reinsurer's shares pass to the others on the layer, at no charge.",
}


def money_of(network: Network) -> str:
    """What amounts are in, such as "millions of EUR", or nothing if the model does not say."""
    unit = None if network.unit == 1 else _UNITS.get(network.unit, f"units of {amount(network.unit)}")
    return " of ".join(filter(None, [unit, network.currency]))


def summary(network: Network) -> str:
    """The settings in a few sentences, and then a table for each kind of part."""
    companies = network.companies
    lines = [
        (name, label or "", *_line_cells(line))
        for name, company in companies.items()
        for label, line in company.all_lines().items()
    ]
    perils = network.perils
    laws = [("factor", name, _law(law)) for name, law in network.factors.items()]
    laws += [("asset class", name, _law(law)) for name, law in network.asset_classes.items()]
    retrocessions = [(r.cedent, r.reinsurer, percent(r.share)) for r in network.retrocessions]
    scenarios = [(name, scenario.get("description", "")) for name, scenario in network.scenarios.items()]
    parts = [
        _opening(network),
        _section("Companies", ("company", "kind", "reserve", "premium", "also"), list(_companies(network))),
        _section("Lines", _LINE_COLUMNS, lines),
        _section(
            "Perils", ("peril", "events", "strikes"), [(n, *_peril_cells(p)) for n, p in perils.items()]
        ),
        "\n".join(
            one_line(f"Table of {name}: {note}")
            for name, peril in perils.items()
            for note in (peril.table.notes if peril.table is not None else ())
        ),
        _section("Draws shared in each period", ("kind", "name", "law"), laws),
        _section("Treaties", _TREATY_COLUMNS, list(_treaties(network))),
        _section("Retrocessions", ("cedent", "reinsurer", "share of direct business"), retrocessions),
        *_estate_sections(network),
        _section("Scenarios", ("scenario", "description"), scenarios),
    ]
    return "\n\n".join(filter(None, parts))


def _estate_sections(network: Network) -> Iterator[str]:
    debts = [(d.creditor, d.debtor, amount(d.amount), amount(d.collateral)) for d in network.debts]
    yield _section("Debts", ("creditor", "debtor", "amount", "collateral"), debts)
    pools = [
        (name, _some([f"{member} {percent(share)}" for member, share in pool.shares.items()]))
        for name, pool in network.pools.items()
    ]
    yield _section("Pools", ("pool", "members"), pools)
    supports = [
        (s.company, s.giver or "outside", percent(s.trigger), percent(s.target), amount(s.cap))
        + (percent(s.keep) if s.giver else "",)
        for s in network.supports
    ]
    yield _section("Supports", ("company", "giver", "below", "up to", "a year", "the giver keeps"), supports)
    companies = network.companies
    sales = [
        (name, amount(s.depth), percent(s.trigger), percent(s.fraction), _some(s.sellers_of(name, companies)))
        for name, s in network.fire_sales.items()
    ]
    yield _section("Fire sales", ("asset class", "depth", "below", "they sell", "sellers"), sales)


def _opening(network: Network) -> str:
    period = _PERIODS.get(network.periods_per_year)
    plural = "" if network.horizon == 1 else "s"
    if period is None:
        sentences = [f"{network.horizon} period{plural}, of which {network.periods_per_year} make a year."]
    else:
        sentences = [f"The horizon is {network.horizon} {period}{plural}."]
    if money := money_of(network):
        sentences.append(f"Amounts are in {money}.")
    if network.guarantee_fund is not None:
        sentences.append(
            f"A guarantee fund's levy in a year is at most: {amount(network.guarantee_fund.cap)}."
        )
    rules = [network.title or network.graph.name, " ".join(sentences)]
    if network.reinsurers or network.after_failure == "estate":
        rules.append(_AFTER_FAILURE[network.after_failure])
    return "\n".join(map(one_line, filter(None, rules)))


def _section(heading: str, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    if not rows:
        return ""
    used = [k for k in range(len(columns)) if any(row[k] for row in rows[:_MOST_ROWS])]
    shown = table(
        tuple(columns[k] for k in used), ([one_line(row[k]) for k in used] for row in rows[:_MOST_ROWS])
    )
    more = f"\n... and {len(rows) - _MOST_ROWS:,} more" if len(rows) > _MOST_ROWS else ""
    return f"{heading}\n{shown}{more}"


def _some(words: Sequence[str]) -> str:
    more = f" and {len(words) - _MOST_NAMED:,} more" if len(words) > _MOST_NAMED else ""
    return ", ".join(words[:_MOST_NAMED]) + more


def _companies(network: Network) -> Iterator[tuple[str, ...]]:
    unstated = "0" if network.loading is None else f"kept claims + {percent(network.loading)}"
    for name, company in network.companies.items():
        also = [f"holds {amount(held)} of {asset_class}" for asset_class, held in company.assets.items()]
        if company.required_capital is not None:
            also.append(f"required capital {amount(company.required_capital)}")
        if company.outside_default:
            also.append(f"outside default {percent(company.outside_default)} a year")
        if company.recovery is not None:
            also.append(f"recovery {percent(company.recovery)}")
        premium = unstated if company.premium is None else amount(company.premium)
        yield name, type(company).__name__.lower(), amount(company.reserve), premium, _some(also)


def _law(law: Any) -> str:
    return "" if law is None else _plain_law(as_plain(law))


def _plain_law(law: Any) -> str:
    if isinstance(law, list):
        return f"{len(law):,} given" if len(law) > _MOST_NAMED else f"[{', '.join(map(_plain_law, law))}]"
    if not isinstance(law, dict):
        return f"{law:.6g}" if isinstance(law, float) else str(law)
    given = ", ".join(f"{key}={_plain_law(value)}" for key, value in law.items() if key != "family")
    return f"{law['family']}({given})"


def _mean_count(counts: Counts) -> str:
    means = [count.expected for count in by_period(counts, 1)]
    return f"{min(means):.4g}" if min(means) == max(means) else f"{min(means):.4g} to {max(means):.4g}"


def _line_cells(line: Line) -> tuple[str, ...]:
    size = [_law(line.severity), *(f"{loading:g} x {factor}" for factor, loading in line.loadings.items())]
    past = amount(line.liabilities) if line.liabilities else ""
    if line.development is not None:
        past += f", growing by {_law(line.development)}"
    return _mean_count(line.claims_per_period), " + ".join(filter(None, size)), _law(line.attritional), past


def _peril_cells(peril: Peril) -> tuple[str, str]:
    if peril.table is None:
        events = f"{_mean_count(peril.events_per_period)} a period, {_law(peril.severity)}"
        return events, _some([f"{name} {percent(share)}" for name, share in peril.shares.items()])
    events = f"{peril.table.frequencies().sum():.4g} a year, from a table of {len(peril.table.ids):,}"
    if peril.table.year_count is not None:
        events += f" in {peril.table.year_count:,} years"
    means = peril.table.annual_means().items()
    return events, "mean a year: " + _some([f"{name} {amount(float(f'{x:.4g}'))}" for name, x in means])


_TREATY_COLUMNS = ("cedent", "priority", "layer", "cover", "of", "reinsurers", "terms")


def _treaties(network: Network) -> Iterator[tuple[str, ...]]:
    treaties = network.treaties
    inuring = any(treaty.priority != 1 for treaty in treaties)
    for cedent, layers in programmes(treaties).items():
        for layer in layers:
            yield (
                cedent,
                str(layer.terms.priority) if inuring else "",
                layer.terms.layer or "",
                layer.cover,
                layer.subject,
                _some([_panel_member(treaty) for treaty in layer.panel]),
                ", ".join(layer.conditions),
            )


def _panel_member(treaty: Treaty) -> str:
    own = [
        f"{key} {amount(getattr(treaty, key))}"
        for key in ("collateral", "recoverable")
        if getattr(treaty, key)
    ]
    return f"{treaty.reinsurer} {percent(treaty.share)}" + (f" ({', '.join(own)})" if own else "")
