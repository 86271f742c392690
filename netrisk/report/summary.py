"""The sections that open and close a report: the findings, and how they were made."""

import hashlib
import math

import tomli_w

from netrisk.analyses.failure.attribution import ORDINARY
from netrisk.files.model.links import is_small
from netrisk.models.document import fingerprint
from netrisk.models.errors import InputError
from netrisk.report.blocks import Folded, Section, Tile, sentence
from netrisk.report.inquiry import Inquiry
from netrisk.report.steps import some
from netrisk.results.estimate import Estimate
from netrisk.results.words import chance, counted, percent, span

_CLEAR = 3  # Standard errors by which a difference must show before the summary states it.
_NOTABLE = 0.05  # A smaller share is not worth a sentence.
_LEAST_PERCENTAGE = 1e-6  # A smaller chance has too many zeros to be read as one.
_MOST_PARTS = 2_000  # Companies and treaties of a model that the page keeps.
_MOST_CHARACTERS = 1_000_000
_MOST_LISTED = 30  # Names in the call that reproduces the run.


def _headline(inquiry: Inquiry, section: Section) -> None:
    risk, wording, network = inquiry.risk, inquiry.wording, inquiry.layout.network
    found, opening = risk.probability, f"The chance of the {inquiry.event} within {span(network)} is"
    if found.exact:
        section.tiles.append(Tile("The chance", "None", "in this model"))
        section.say(f"{opening} exactly 0, as {found.reason}.", "finding")
    elif not found.value:
        section.tiles.append(Tile("The chance", "Not seen", f"in {found.samples:,} simulated cases"))
        section.say(f"{opening} unknown: it came up in none of the simulated cases.", "finding")
    elif math.isnan(found.std_error):
        section.tiles.append(Tile("The chance", "Near certain", f"seen in all {found.samples:,} cases"))
        section.say(f"{opening} close to 100%.", "finding")
    else:
        odds, margin = (
            wording.number(found.value, "chance"),
            f"95% range: {wording.interval(found, 'chance')}",
        )
        section.tiles.append(Tile("The chance", odds + ("*" if found.warnings else ""), margin))
        also = f", or {percent(found.value)}" if found.value >= _LEAST_PERCENTAGE and "%" not in odds else ""
        section.say(f"{opening} {chance(found.value)}{also}.", "finding")
    if shocks := inquiry.layout.shocks:
        stress = some([str(shock) for shock in shocks])
        section.say(f"The stress is taken as certain, and all else is left to chance: {stress}.", "aside")
    if risk.ratio is not None:
        level = percent(risk.ratio)
        section.say(f"A breach is a reserve of {level} of the required capital, or less.", "aside")


def _shortfall(inquiry: Inquiry, section: Section) -> None:
    found, wording, title = inquiry.risk.spillover, inquiry.wording, "Unpaid if it happens"
    if math.isinf(found.value):
        section.tiles.append(Tile(title, "No finite average", "the model's losses have no ceiling"))
        section.say(f"The claims left unpaid have no finite average: {found.reason}.", "finding")
    elif found.value > 0:
        amount, margin = wording.amount(found.value), wording.interval(found, "amount")
        section.tiles.append(Tile(title, amount + ("*" if found.warnings else ""), f"95% range: {margin}"))
        section.say(
            f"If it happens, the insurers that have failed by then are on average {amount} short of what "
            "they owe. That loss falls on policyholders, or on whoever stands behind them.",
            "finding",
        )


def most_of(share: float) -> str:
    """A share of sampled cases. That none was seen without it does not make it 100%."""
    return "nearly all" if share >= 0.995 else percent(share)


def _cause(inquiry: Inquiry, section: Section) -> None:
    causes, nouns = inquiry.attribution.causes, inquiry.nouns
    if not causes.rows:
        return
    if inquiry.main_cause is None:
        share = most_of(causes[ORDINARY]["share"].value)
        cause, further = ("the stress", "further ") if inquiry.layout.shocks else ("ordinary losses", "")
        section.tiles.append(Tile("The main cause", cause.capitalize(), f"in {share} of the {nouns}"))
        words = f"The main cause is {cause}: {share} of these {nouns} need no {further}big shock."
        section.say(words, "finding")
        return
    name, found = inquiry.main_cause
    opening = "The main cause is" if found.value >= 0.5 else "No one cause dominates. The commonest is"
    if inquiry.layout.shocks:
        opening = "Beside the stress, the commonest cause is"
    words = f"{opening} {name}, which plays a part in {most_of(found.value)} of these {nouns}"
    alone = next((row["share"].value for row in causes if row["cause"] == name), 0.0)
    if found.value - alone >= _NOTABLE:
        words += f" and is enough by itself in {percent(alone)}" if alone else ", always with another shock"
    title = "The main cause" if found.value >= 0.5 else "The commonest cause"
    if inquiry.layout.shocks:
        title = "The main further cause"
    section.tiles.append(Tile(title, name, f"has a part in {most_of(found.value)} of the {nouns}"))
    section.say(f"{words}.", "finding")


def _is_lower(ratio: Estimate) -> bool:
    """Whether a multiple of today's chance is clearly below 1."""
    margin = 0.0 if math.isnan(ratio.std_error) else _CLEAR * ratio.std_error
    return ratio.value + margin < 1 and ratio.value <= 1 - _NOTABLE


def _falls_to(inquiry: Inquiry, ratio: Estimate) -> str:
    if not ratio.value:
        return f"the {inquiry.noun} would happen in none of the simulated cases"
    after = inquiry.chance_times(ratio)
    mark = "*" if after.warnings else ""
    return f"the chance would fall to {inquiry.wording.number(after.value, 'chance')}{mark}"


def _remedies(inquiry: Inquiry, section: Section) -> None:
    paid, (scale, richer) = inquiry.remedies.if_paid, next(iter(inquiry.remedies.capital.items()))
    others = "other " if set(inquiry.risk.target) - set(inquiry.layout.insurers) else ""
    if paid is not None and _is_lower(paid):
        share = most_of(1 - paid.value)
        section.tiles.append(Tile("Reinsurers' failures", share.capitalize(), "of the chance is due to them"))
        section.say(f"If all {others}reinsurers always paid, {_falls_to(inquiry, paid)}.", "finding")
    elif paid is not None and paid.value > 1 - _NOTABLE:
        section.say(f"The chance would be much the same if all {others}reinsurers always paid.", "finding")
    if _is_lower(richer):
        words = f"With {percent(scale - 1)} more reserve in every company, {_falls_to(inquiry, richer)}."
        section.say(words, "finding")


def summary(inquiry: Inquiry) -> Section:
    section = Section("Summary")
    _headline(inquiry, section)
    if inquiry.was_seen:
        _shortfall(inquiry, section)
        _cause(inquiry, section)
        _remedies(inquiry, section)
    return section


def headline_alone(inquiry: Inquiry) -> Section:
    """The summary, for when there is no time for any further analysis."""
    section = Section("Summary")
    _headline(inquiry, section)
    _shortfall(inquiry, section)
    return section


def _call(inquiry: Inquiry) -> str:
    risk, network = inquiry.risk, inquiry.layout.network
    target = repr(list(risk.target))
    for group in ("insurers", "reinsurers", "companies"):
        if len(risk.target) > _MOST_LISTED and set(risk.target) == set(getattr(network, group)):
            target = f"list(model.{group})"
    given: dict[str, object] = {"at_least": risk.at_least, "ratio": risk.ratio, "rng": risk.seed}
    if found := risk.probability.samples:
        given |= {"method": risk.probability.method, "samples": found}
    keywords = ", ".join(f"{name}={value!r}" for name, value in given.items() if value is not None)
    if shocks := inquiry.layout.shocks:
        keywords += f", given=[{', '.join(f'nr.{shock!r}' for shock in shocks)}]"
    return (
        f'import netrisk as nr\n\nmodel = nr.load("model.toml")\n'
        f'risk = nr.default_risk(model, {target}, {keywords})\nrisk.save_report("report.html")'
    )


def method(inquiry: Inquiry) -> Section:
    section, found = Section("How this was made"), inquiry.risk.probability
    section.say(
        "A company's reserve is the capital with which it meets losses, and it fails when that runs out. "
        "A failed reinsurer leaves claims unpaid, which can fail the companies that it covers."
    )
    if found.samples:
        how = "drawn as the model states"
        if found.method != "crude":
            how = (
                "with bad ones drawn more often than they occur, and then weighted back to their true chance"
            )
        length = span(inquiry.layout.network)
        section.say(
            f"The chance comes from {counted(found.samples, 'simulated case')} of {length} each, {how}."
        )
    if found.second_opinion is not None:
        other = inquiry.wording.cell(found.second_opinion, "chance")
        section.say(f"A second opinion on the chance, by an independent method: {other.text}.")
    for note in inquiry.risk.notes:
        section.say(f"A note on the model: {sentence(note)}")
    section.say("To repeat the run, with the model saved as model.toml:")
    section.say(_call(inquiry), "code")
    return section


def _listing(inquiry: Inquiry) -> str | None:
    layout = inquiry.layout
    tables = [source.table for source in layout.sources if source.table is not None]
    if len(layout.names) + len(layout.treaties) > _MOST_PARTS or not all(map(is_small, tables)):
        return None
    text = tomli_w.dumps(layout.network.to_dict())
    return text if len(text) <= _MOST_CHARACTERS else None


def model(inquiry: Inquiry) -> Section:
    section = Section("The model")
    try:
        if listing := _listing(inquiry):
            section.say("The whole model is kept in this file, and is left out in print.")
            section.blocks.append(Folded("Show model.toml", listing))
        else:
            digest = hashlib.sha256(fingerprint(inquiry.layout.network)).hexdigest()
            section.say(f"The model is too large to keep in this file. Its fingerprint is {digest[:16]}.")
    except InputError as refusal:
        section.say(f"The model cannot be written out: {refusal}.")
    return section
