"""The sections on the market at large: scenarios, solvency, the systemic ranking and a company's year."""

from typing import Any

from netrisk.analyses.company.year import loss_distribution
from netrisk.analyses.supervision.importance import systemic_importance
from netrisk.analyses.supervision.stress_outcome import StressOutcome
from netrisk.analyses.supervision.stress_set import StressResults
from netrisk.market.build.layout import listing
from netrisk.report.blocks import Column, Grid, Section, sentence
from netrisk.report.failures import show_cascade
from netrisk.report.inquiry import Inquiry
from netrisk.report.steps import outcome_in_words, some, through_others
from netrisk.results.table import table
from netrisk.results.words import counted, percent, round_number, span

_RANKING_ERROR = 0.1  # Enough to put companies in order.
_YEAR_ERROR = 0.02
_RETURN_PERIODS = (10, 25, 50, 100, 200)
_COMPANY = Column("company", "Company")
_CONTAGION = Column("contagion", "Lost through others' failures", "amount")
_STRESSED = (
    Column("status", "State"),
    Column("reserve_before", "Reserve before", "amount"),
    Column("reserve_after", "Reserve after", "amount"),
    Column("unpaid_recoveries", "Not paid by reinsurers", "amount"),
)
_LOSSES = Column("gross_loss", "Gross loss", "amount"), Column("direct", "Direct loss", "amount"), _CONTAGION
_UNSTRESSED = "This section is about the market as it stands, without the stress."


def _all_scenarios(inquiry: Inquiry, section: Section, found: StressResults) -> None:
    columns = [
        Column("scenario", "Scenario"),
        Column("failures", "Companies that fail", "number"),
        Column("contagion_failures", "Of them, through others", "number"),
        Column("unpaid_recoveries", "Not paid by reinsurers", "amount"),
        Column("deficit", "Insurers short by", "amount"),
    ]
    if any(company.required_capital for company in inquiry.layout.companies.values()):
        columns.insert(1, Column("breaches", "Companies below required capital", "number"))
    rows = [  # Counted as the cascade counts them, so that the table and the picture agree.
        row | {"contagion_failures": through_others(found[row["scenario"]].cascade)} for row in found.summary
    ]
    summary = table(found.summary.columns, (row.values() for row in rows))
    section.show(Grid("Scenarios", summary, tuple(columns), ("deficit",)))
    described: dict[str, str] = {}
    for outcome in found:
        described.setdefault(outcome.description, outcome.name.partition(": ")[0])
    for description, name in described.items():
        if description:
            section.say(f"{name}: {description}", "aside")
    details = Column("scenario", "Scenario"), _COMPANY, *_STRESSED, *_LOSSES
    section.show(Grid("Scenarios by company", found.companies, details, on_page=False))


def _one_scenario(inquiry: Inquiry, section: Section, outcome: StressOutcome) -> None:
    amount = inquiry.wording.amount
    if outcome.description:
        section.say(outcome.description)
    for spiral in outcome.spirals:
        section.say(
            f"{amount(spiral['entered'])} enters the spiral of {spiral['companies']}, who cover one another. "
            f"As they pass it round, they book it as {amount(spiral['gross'])} of gross loss."
        )
    show_cascade(inquiry, section, outcome.cascade, "Who fails in this scenario")
    title = "Each company in this scenario"
    note = "A breach is a reserve at or below the required capital at any time." if outcome.breaches else ""
    section.show(Grid(title, outcome.companies, (_COMPANY, *_STRESSED), ("unpaid_recoveries",), note=note))


def scenarios(inquiry: Inquiry) -> Section | None:
    if (found := inquiry.stresses) is None:
        return None
    section = Section("Stress scenarios")
    section.say("These are stated events, played whatever their chance.")
    if inquiry.layout.shocks:
        section.say(_UNSTRESSED)
    which = f"the worst of the {len(found):,} scenarios" if len(found) > 1 else "the scenario"
    outcome = outcome_in_words(found.worst.cascade, inquiry.wording)
    section.finding = f"In {which}, “{found.worst.name}”, {outcome[0].lower()}{outcome[1:]}"
    if len(found) > 1:
        _all_scenarios(inquiry, section, found)
    section.say(f"The worst: {found.worst.name}" if len(found) > 1 else found.worst.name, "heading")
    _one_scenario(inquiry, section, found.worst)
    return section


def solvency(inquiry: Inquiry) -> Section | None:
    rated = {name: each for name, each in inquiry.layout.companies.items() if each.required_capital}
    if not rated:
        return None
    lowest: dict[str, tuple[float, str]] = {}
    for outcome in inquiry.stresses or ():
        for row in outcome.companies:
            name, after = row["company"], (row["solvency_after"], outcome.name)
            if name in rated:
                lowest[name] = min(lowest.get(name, after), after)
    rows: list[tuple[Any, ...]] = []
    for name, company in rated.items():
        reserve, required = company.reserve, company.required_capital or 0.0
        rows.append((name, reserve, required, reserve / required, *lowest.get(name, (None, None))))
    rows.sort(key=lambda row: row[3])
    section = Section("Solvency")
    section.say("A solvency ratio is the reserve over the required capital.")
    section.finding = f"The lowest solvency ratio today is {percent(rows[0][3])}, at {rows[0][0]}."
    if below := [row[0] for row in rows if row[3] <= 1]:
        section.finding += f" At or below 100%: {some(below)}."
    columns = (
        _COMPANY,
        Column("reserve", "Reserve", "amount"),
        Column("required", "Required", "amount"),
        Column("scenario", "Its worst scenario"),
        Column("lowest", "Ratio after that", "solvency"),
        Column("ratio", "Ratio today", "solvency"),
    )
    found = table("company reserve required ratio lowest scenario", rows)
    section.show(Grid("Solvency ratios", found, columns, ("ratio",), mark=1.0, note="The line marks 100%."))
    return section


def systemic(inquiry: Inquiry) -> Section | None:
    network, amount = inquiry.layout.network, inquiry.wording.amount
    found = systemic_importance(network, **inquiry.keywords(_RANKING_ERROR))
    inquiry.heed("the systemic ranking", found)
    section = Section("Whose failure matters most")
    if inquiry.layout.shocks:
        section.say(_UNSTRESSED)
    harmful = [row for row in found.companies if row["loss_caused"].value > 0]
    if not harmful:
        section.say("No company's failure was seen to add to another's shortfall.")
        return section
    section.say(
        f"Averaged over all cases of {span(network)}, good and bad, the insurers are "
        f"{amount(found.deficit.value)} short, of which {amount(found.counterparty_loss.value)} is due to "
        "reinsurers' failures. The loss that a company causes is what would go if it alone always paid."
    )
    section.finding = f"The company whose failure does most harm to others is {harmful[0]['company']}."
    columns = (
        _COMPANY,
        Column("probability", "Chance that it fails", "chance"),
        Column("share", "Its share of the reinsurers' part", "share"),
        Column("loss_caused", "Loss that it causes", "amount"),
    )
    note = "One shortfall can have several causes, so the losses overlap. The shares do not."
    rows = table(found.companies.columns, (row.values() for row in harmful))
    section.show(Grid("Systemic ranking", rows, columns, ("loss_caused",), note=note))
    return section


def _one_year(inquiry: Inquiry, section: Section, company: str) -> None:
    network, amount = inquiry.layout.network, inquiry.wording.amount
    found = loss_distribution(network, company, **inquiry.keywords(_YEAR_ERROR))
    inquiry.heed(f"the losses of {company}", found)
    gross, net = found.summary["gross"], found.summary["net"]
    worst = net["value_at_risk"].value
    section.say(company, "heading")
    words = (
        f"Over {span(network)} it expects to lose {amount(gross['mean'].value)} before reinsurance, and "
        f"{amount(net['mean'].value)} after it. In 1 case in {round_number(1 / (1 - found.level))} its loss "
        f"after reinsurance reaches {amount(worst)}."
    )
    if (excess := worst - net["mean"].value) > 0:
        reserve = inquiry.layout.companies[company].reserve
        words += f" That is {amount(excess)} more than expected, against a reserve of {amount(reserve)}."
    section.say(words)
    levels = [(f"1 in {row[0]:,.0f}", *row[1:3]) for row in found.return_periods(_RETURN_PERIODS).rows]
    columns = (
        Column("level", "Reached in"),
        Column("gross", "Before reinsurance", "amount"),
        Column("net", "After reinsurance", "amount"),
    )
    section.show(Grid(f"{company}: losses", table("level gross net", levels), columns, ("net",)))
    parts = Column("part", "Part"), Column("shortfall", "Average net loss in the worst 1 in 200", "amount")
    if len(found.contributions) > 1:
        unpaid = set(found.contributions.column("part")) & set(network.reinsurers)
        note = "A reinsurer's part is what it leaves unpaid." if unpaid else ""
        section.show(
            Grid(f"{company}: what drives them", found.contributions, parts, ("shortfall",), note=note)
        )
    treaties = (
        Column("treaty", "Treaty"),
        Column("reinsurer", "Reinsurer"),
        Column("hit", "Chance that it pays", "share"),
        Column("price", "Price", "amount"),
        Column("unpaid", "Average not paid", "amount"),
        Column("recovery", "Average recovery", "amount"),
    )
    section.show(Grid(f"{company}: reinsurance", found.treaties, treaties))
    for note in found.notes:
        if note not in inquiry.risk.notes:
            section.say(sentence(note), "aside")


def year(inquiry: Inquiry) -> Section | None:
    section = Section("A company's own losses")
    section.say("These cover all cases, good and bad. The company itself is taken to pay whatever it owes.")
    if inquiry.layout.shocks:
        section.say(_UNSTRESSED)
    for company in inquiry.companies:
        _one_year(inquiry, section, company)
    return section


def market(inquiry: Inquiry) -> Section | None:
    layout, section = inquiry.layout, Section("The market")
    network, graph = layout.network, layout.network.graph
    parts = [
        counted(len(layout.insurers), "insurer"),
        counted(len(layout.names) - len(layout.insurers), "reinsurer"),
        counted(graph.number_of_edges(), "reinsurance contract"),
    ]
    total = inquiry.wording.amount(float(layout.market.reserves.sum()))
    words = f"The model has {listing(parts)}, with {total} of reserves."
    if shared := [*network.perils, *network.factors, *network.asset_classes]:
        words += f" The risks that companies share: {some(shared)}."
    section.say(words)
    if graph.number_of_edges():
        section.say(
            "A company bears what its failed reinsurer does not pay."
            if layout.market.run_off
            else "After a reinsurer fails, the others on its panels take over its share at no charge. That "
            "is kinder than real markets are, and hides some of the risk."
        )
    rows = []
    for name, company in layout.companies.items():
        kind = "insurer" if name in layout.insurers else "reinsurer"
        rows.append(
            (name, kind, len(graph.succ[name]) or None, len(graph.pred[name]) or None, company.reserve)
        )
    columns = (
        _COMPANY,
        Column("kind", "Kind"),
        Column("reinsurers", "Its reinsurers", "number"),
        Column("cedents", "Companies it covers", "number"),
        Column("reserve", "Reserve", "amount"),
    )
    rows.sort(key=lambda row: -row[-1])
    section.show(
        Grid("Companies", table("company kind reinsurers cedents reserve", rows), columns, ("reserve",))
    )
    return section
