"""The sections on the target's failure: why, how, to whom, and what more capital would do."""

import math

from netrisk.analyses.failure import asymptotics
from netrisk.analyses.failure.attribution import ORDINARY
from netrisk.analyses.failure.stress import stress_test_of
from netrisk.analyses.scenarios.story import OUTSIDE, leading_shocks
from netrisk.market.build.layout import listing
from netrisk.market.scenarios.cascade import Cascade
from netrisk.models.errors import InputError
from netrisk.report.blocks import Column, Folded, Grid, Section
from netrisk.report.diagram import diagram
from netrisk.report.inquiry import Inquiry
from netrisk.report.steps import shocks_in_words, some
from netrisk.report.summary import most_of
from netrisk.results.estimate import Estimate
from netrisk.results.table import table
from netrisk.results.words import percent, period_noun, return_period, round_number

_LEAST_SHARE = 0.005  # Rarer causes are in the workbook only.
_ROUGHEST_SHARE = 0.35  # So are those with a larger relative error.
_MOST_CAUSES = 12
_UNEVEN = 1.5  # The periods are shown if one has so many times the share of another.
_MOST_WAYS = 3
_SHARE = Column("share", "Share", "share")


def _periods(inquiry: Inquiry, section: Section) -> None:
    periods, noun = inquiry.attribution.periods, period_noun(inquiry.layout.network)
    shares = periods.column("share")
    if len(shares) < 2:
        return
    highest = max(share.interval()[0] for share in shares if share.value)
    lowest = min(share.interval()[1] if share.value else 0.0 for share in shares)
    uneven = highest > _UNEVEN * lowest
    if not uneven:
        section.say(f"No {noun} stands out as the time of the {inquiry.noun}.")
    columns = Column("period", noun.capitalize(), "number"), _SHARE
    section.show(Grid("When it happens", periods, columns, ("share",), on_page=uneven))


def causes(inquiry: Inquiry) -> Section | None:
    if not inquiry.was_seen or not (found := inquiry.attribution.causes).rows:
        return None
    if inquiry.layout.shocks:
        named = [
            ("the stress" if cause == ORDINARY else f"the stress + {cause}", *cells)
            for cause, *cells in found.rows
        ]
        found = table(found.columns, named)
    section = Section("Why it happens")
    section.say(
        f"A shock counts as a cause if the {inquiry.noun} would not have happened with an ordinary loss in "
        "its place."
    )
    columns = Column("cause", "Cause"), _SHARE
    common = [row for row in found.rows[:_MOST_CAUSES] if row[1].value >= _LEAST_SHARE]
    common = common[:1] + [row for row in common[1:] if row[1].rel_error <= _ROUGHEST_SHARE]
    if len(common) == 1:
        section.say(f"One cause is enough in {most_of(common[0][1].value)} of the cases: {common[0][0]}.")
    elif common:
        rest = sum(row[1].value for row in found.rows if row not in common)
        notes = ["Shocks joined by + were needed together."] if any(" + " in row[0] for row in common) else []
        if rest:
            notes.append(f"Causes that were seen too seldom to rank make up the other {percent(rest)}.")
        note = " ".join(notes)
        section.show(Grid("The main causes", table(found.columns, common), columns, ("share",), note=note))
    section.show(Grid("All causes", found, columns, on_page=False))
    _periods(inquiry, section)
    return section


def show_cascade(inquiry: Inquiry, section: Section, cascade: Cascade, title: str) -> None:
    """Add the cascade to step through, and the table of its failures."""
    section.blocks.append(diagram(cascade, inquiry.risk.target, inquiry.wording))
    stated = {shock["source"] for shock in cascade.occurrences if shock["kind"] in OUTSIDE}
    rows = []
    for failure in cascade.failures:
        cause = "outside causes" if failure.company in stated else "its own losses"
        if failure.round > 1:
            cause = (
                f"not paid by {some(list(failure.because_of))}" if failure.because_of else "others' failures"
            )
        period = failure.period if inquiry.layout.horizon > 1 else None
        rows.append((failure.company, cause, period, failure.deficit))
    columns = (
        Column("company", "Company"),
        Column("cause", "Why"),
        Column("period", period_noun(inquiry.layout.network).capitalize(), "number"),
        Column("deficit", "Short by", "amount"),
    )
    section.show(Grid(title, table("company cause period deficit", rows), columns, ("deficit",)))


def _struck_by(inquiry: Inquiry, cascade: Cascade) -> str:
    return shocks_in_words(leading_shocks(cascade), inquiry.wording)


def cascade(inquiry: Inquiry) -> Section | None:
    if not inquiry.was_seen or (found := inquiry.cascade) is None:
        return None
    section = Section("How it unfolds")
    section.say(
        f"This is one simulated case, typical of those that end in the {inquiry.noun}. It starts "
        f"from {_struck_by(inquiry, found)}."
    )
    show_cascade(inquiry, section, found, "Who fails in this case")
    return section


def shock(inquiry: Inquiry) -> Section | None:
    if not inquiry.was_seen:
        return None
    if inquiry.layout.shocks:
        raise InputError("it looks for a stress, and this run is given one")
    found = stress_test_of(inquiry.layout, inquiry.study.goal, inquiry.options(5), inquiry.risk._solver)
    section = Section("The least it takes")
    if math.isnan(found.return_period):
        section.say(f"No few shocks bring about the {inquiry.noun}. It takes many losses, as in this case.")
    elif not found.shocks:
        section.say(f"The {inquiry.noun} follows from the expected losses alone.")
    else:
        section.say(
            f"With all other losses as expected, the likeliest shock found that brings about the "
            f"{inquiry.noun} is {_struck_by(inquiry, found.cascade)}."
        )
        if len(found.shocks) > 1:
            section.say(f"The chance of these shocks together is {return_period(found.return_period)}.")
        section.say(
            "That is one way. The summary's chance counts every way, with other losses that can be better or "
            "worse than expected.",
            "aside",
        )
    show_cascade(inquiry, section, found.cascade, "Who fails after that shock")
    return section


def impact(inquiry: Inquiry) -> Section | None:
    if not inquiry.was_seen or not (found := inquiry.impact).probability.value:
        return None
    section = Section("Who is hurt")
    section.say(
        f"These are averages over the cases that end in the {inquiry.noun}, at the time when it happens. "
        "They say how bad that event is, and are no measure of the capital that a company needs."
    )
    columns: tuple[Column, ...] = (
        Column("company", "Company"),
        Column("failed", "Chance of failing", "share"),
        Column("failed_if_paid", "The same if reinsurers paid", "share"),
        Column("deficit", "Short by", "amount"),
        Column("counterparty_loss", "Not paid by reinsurers", "amount"),
    )
    if not inquiry.layout.treaties:
        columns = columns[0], columns[1], columns[3]
    hurt = [row for row in found.companies if any(row[c.key] and row[c.key].value for c in columns[1:])]
    spared = len(found.companies) - len(hurt)
    note = f"No harm was seen to the other {spared:,} of the market's companies." if spared else ""
    rows = table(found.companies.columns, (row.values() for row in hurt))
    section.show(Grid("Each company", rows, columns, ("failed",), note=note))
    if inquiry.risk.spillover.value > 0:
        levels = [(f"1 case in {1 / (1 - level):.0f}", amount) for level, amount, _ in found.losses.rows]
        columns = Column("level", "Exceeded in"), Column("amount", "All insurers are short by", "amount")
        section.show(Grid("How large it gets", table("level amount", levels), columns, ("amount",)))
    return section


def _limit(inquiry: Inquiry, section: Section) -> None:
    layout = inquiry.layout
    found = asymptotics.solve(layout, inquiry.study.goal, most=_MOST_WAYS, solver=inquiry.risk._solver)
    section.say("In theory, with far more capital", "heading")
    section.say(
        "This part is not about today's market. As all reserves grow without end, only the losses with the "
        "heaviest tails still matter, so the cause can differ from today's."
    )
    if not found.factor_sets:
        section.say(
            "Here no loss has such a tail, so each doubling of the reserves helps more than the last."
        )
        return
    phrases = {source.label: source.phrase for source in layout.sources}
    ways = [
        listing(phrases.get(label, label) for label in way) or "ordinary losses" for way in found.factor_sets
    ]
    ways += [] if found.complete else ["other ways as likely"]
    factor = 2 ** min(found.exponent, 1000)
    effect = f"divides its chance by about {round_number(factor)}" if found.exponent else "no longer helps"
    section.say(
        f"In that limit the {inquiry.noun} comes from {'; or from '.join(ways)}. Doubling every reserve then "
        f"{effect}."
    )
    if found.notes:
        section.blocks.append(Folded("Where the theory may not hold", "\n\n".join(found.notes)))


def capital(inquiry: Inquiry) -> Section | None:
    if not inquiry.was_seen:
        return None
    section, today, found = Section("What would help"), inquiry.risk.probability, inquiry.remedies
    total = float(inquiry.layout.market.reserves.sum())
    rows: list[tuple[str, float | None, Estimate, float | Estimate]] = [("None", None, today, 1.0)]
    for scale, ratio in found.capital.items():
        rows.append(
            (f"{percent(scale - 1)} more reserve", (scale - 1) * total, inquiry.chance_times(ratio), ratio)
        )
    if found.if_paid is not None:
        rows.append(("Reinsurers always pay", None, inquiry.chance_times(found.if_paid), found.if_paid))
    columns = (
        Column("change", "Change"),
        Column("cost", "Capital added", "amount"),
        Column("chance", "Chance", "chance"),
        Column("ratio", "Part of the chance left", "share"),
    )
    section.say("The same simulated losses are played again, with the change made in every company.")
    section.show(
        Grid("The chance after a change", table("change cost chance ratio", rows), columns, ("ratio",))
    )
    if not inquiry.layout.shocks:
        _limit(inquiry, section)
    return section
