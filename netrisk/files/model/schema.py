"""The tables of a model: their columns, what each cell holds, and a line of help for each."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from netrisk.models.contracts import BASES
from netrisk.models.counts import COUNT_FAMILIES
from netrisk.models.distributions import FAMILIES
from netrisk.models.records import defaults
from netrisk.models.scenarios import BACKGROUNDS, SHOCKS
from netrisk.models.settings import CHOICES

SCIPY = "scipy."
LAWS = ("severity", "attritional", "development")
"""Such a column holds a family, and severity_alpha and the like hold its parameters."""

_COMMON_FAMILIES = tuple(name for name in FAMILIES if name not in ("tabulated", "scipy_discrete"))
_NOTE_WORDS = ("note", "notes", "comment", "comments", "help", "readme")


def is_note(key: str) -> bool:
    """Whether a sheet, a file or a column is the user's own, which its first word shows."""
    return key.partition("_")[0] in _NOTE_WORDS or key == "read_me"


class Column(NamedTuple):
    """``holds`` names a reader in ``cells``. ``choices`` are words, or the table whose names it takes."""

    holds: str
    help: str
    required: bool = False
    choices: tuple[str, ...] | str = ()


def _text(words: str, choices: Iterable[str] = (), *, required: bool = False) -> Column:
    return Column("text", words, required, choices if isinstance(choices, str) else tuple(choices))


def _word(words: str, choices: Iterable[str], *, required: bool = False) -> Column:
    return Column("word", words, required, tuple(choices))


def _number(words: str, *, required: bool = False) -> Column:
    return Column("number", words, required)


def _parameters(families: Mapping[str, Any], prefix: str = "") -> dict[str, Column]:
    users: dict[str, list[str]] = {}
    for family, law in families.items():
        for name in defaults(law):
            users.setdefault(name, []).append(family)
    return {
        prefix + name: Column("parameter", f"The parameter {name} of the families {', '.join(used)}.")
        for name, used in users.items()
    }


def _law(column: str, words: str) -> dict[str, Column]:
    words += f" Its parameters go in columns such as {column}_scale."
    return {column: _text(words, _COMMON_FAMILIES)} | _parameters(FAMILIES, f"{column}_")


def _named_law(name: str, family: str) -> dict[str, Column]:
    head = {"name": _text(name, required=True), "family": _text(family, _COMMON_FAMILIES, required=True)}
    return head | _parameters(FAMILIES)


_LINE = {
    "claims_per_period": _number("The Poisson mean of the number of claims. Other laws go in counts."),
    **_law("severity", "The family of one claim's size."),
    **_law("attritional", "The family of a period's total of small claims."),
    "liabilities": _number("The unpaid past claims, which are already in the reserve."),
    **_law("development", "The family of the fraction by which the liabilities grow in a period."),
}
_COMPANY = _text("A name from companies.", "companies", required=True)
_PERIL = _text("A name from perils.", "perils", required=True)
_OWN_LINE = _text("A name from lines. Empty: the line in the company's own row.")
_CEDENT = _text("The company that buys the cover.", "companies", required=True)
_REINSURER = _text(
    "The reinsurer that gives the cover. Under estate it may be an insurer.", "companies", required=True
)

SETTING_COLUMNS = {
    "format": _number("The version of the file format. Leave it as it is."),
    "name": _text("A name for the model."),
    "horizon": _number("The number of periods that are simulated."),
    "netting": _number("From 0 to 1: how far failed reinsurers' debts to each other are forgiven."),
    "allocation": _word("Who bears a shortfall. gross: all creditors alike.", CHOICES["allocation"]),
    "periods_per_year": _number("12 if a period is a month, 4 if a quarter, 1 if a year."),
    "loading": _number("A company with no premium earns 1 + loading times the claims that it keeps."),
    "after_failure": _word(
        "estate: creditors bear a deficit by rank. run-off: a fixed recovery. reroute: others take a share.",
        CHOICES["after_failure"],
    ),
    "title": _text("A heading for reports."),
    "currency": _text("The currency, such as EUR, for reports."),
    "unit": _number("The size of one unit of money, such as 1000000 if amounts are in millions."),
    "guarantee_fund_cap": _number("The most that surviving insurers are levied in a year. Empty: no fund."),
}

TABLES: dict[str, dict[str, Column]] = {
    "settings": {
        "setting": _text("The name of a setting.", SETTING_COLUMNS, required=True),
        "value": Column("setting", "Its value.", required=True),
    },
    "companies": {
        "name": _text("A name that no other company has.", required=True),
        "kind": _word("insurer or reinsurer.", ("insurer", "reinsurer"), required=True),
        "reserve": _number("Its capital at the start. It fails at 0.", required=True),
        "premium": _number("Its income in each period, after expenses and before treaty prices."),
        "required_capital": _number("The capital that its supervisor asks for."),
        "default_probability": _number("A reinsurer's chance a year of failing from outside causes."),
        "credit_quality_step": _number("In place of default_probability: Solvency II's step, 0 to 6."),
        "recovery": _number("The fraction of its debts that a failed reinsurer pays."),
        "guarantee_share": _number("An insurer's weight in a levy of the guarantee fund."),
        **_LINE,
    },
    "lines": {
        "company": _COMPANY,
        "name": _text("The line of business, such as motor. Treaties name it in covers.", required=True),
        **_LINE,
    },
    "perils": {
        "name": _text(
            "The peril, such as windstorm. Give it a law, a file, or rows in events.", required=True
        ),
        "events_per_period": _number("The Poisson mean of the number of events. Other laws go in counts."),
        **_law("severity", "The family of an event's market loss, which shares divides."),
        "file": Column("files", "A loss table, by its path from this model's folder."),
        "companies": Column("renames", "The company of each key in the file, such as 1 = Alder; 2 = Birch."),
        "years": _number("How many years a year table stands for, the empty ones too."),
        "samples": _number("How many samples an Oasis table has for each year."),
        "options": Column("table", 'Other keywords of read_loss_table, such as {"encoding": "cp1252"}.'),
        "table_notes": Column("names", "What was done in reading the table. netrisk fills this in."),
    },
    "shares": {
        "peril": _PERIL,
        "company": _COMPANY,
        "share": _number("The fraction of each event's market loss that the company bears.", required=True),
    },
    "events": {
        "peril": _PERIL,
        "id": Column("id", "The event. It has one row for each company that it strikes.", required=True),
        "rate": _number("How often the event occurs in a year. Empty in a year table."),
        "company": _COMPANY._replace(required=False),
        "loss": _number("The company's loss, or its mean."),
        "exposure": _number("The most that an uncertain loss can be."),
        "sd_independent": _number("The part of the loss's standard deviation that is the company's own."),
        "sd_correlated": _number("The part of the loss's standard deviation that all companies share."),
        "year": _number("In a year table: the year of the event."),
        "weight": _number("In a year table: the year's probability. Empty: all years are alike."),
        "date": _number("In a year table: the event's time as a fraction of the year."),
        "repeat": _number("In a year table: 2 for the second event of a year with this id, and so on."),
    },
    "treaties": {
        "cedent": _CEDENT,
        "reinsurer": _REINSURER,
        "share": _number("The reinsurer's fraction of the layer, or of a quota share. Empty: all."),
        "deductible": _number("The retention for each loss: the 5 of 20 xs 5."),
        "limit": _number("The most for each loss: the 20 of 20 xs 5. Empty: unlimited."),
        "layer": _text("A name for the layer, the same for all its reinsurers."),
        "basis": _word("risk (if empty): each claim. event: each event. all: the whole account.", BASES),
        "covers": Column("names", "The lines and perils covered, such as fire; windstorm. Empty: all."),
        "priority": _number("The inuring order: 2 sees the loss net of the recoveries of 1. Empty: 1."),
        "price": _number("A year's premium for 100% of the layer."),
        "reinstatements": _number("How often a year the limit is restored. Empty: without end."),
        "reinstatement_premium": Column(
            "numbers", "The amount that one full reinstatement costs, or one for each, such as 0; 4."
        ),
        "aggregate_deductible": _number("The part of the year's losses in the layer that the cedent keeps."),
        "aggregate_limit": _number("The most that the layer pays in a year."),
        "ceded": _number("The fraction of a loss that enters, before any other term. Empty: all."),
        "franchise": _number("Nothing is recovered on a loss up to this size."),
        "collateral": _number("Money in trust that makes good what the reinsurer fails to pay."),
        "recoverable": _number("What the reinsurer already owes on past losses."),
        "event": _text("A factor, whose total for a period is covered. For perils use basis.", "factors"),
    },
    "debts": {
        "creditor": _COMPANY._replace(help="The company that is owed a debt with no treaty."),
        "debtor": _COMPANY._replace(help="The company that owes it."),
        "amount": _number("The debt, which is already in both reserves.", required=True),
        "collateral": _number("The debtor's own money that is set aside for it."),
    },
    "pools": {
        "pool": _text("The pool's name, in a row for each of its members.", required=True),
        "company": _COMPANY,
        "share": _number("The member's fraction of what all of them keep. They add up to 1.", required=True),
    },
    "supports": {
        "company": _COMPANY._replace(help="The company that is given capital when its ratio is low."),
        "giver": _text("The company that gives it. Empty: the money comes from outside.", "companies"),
        "trigger": _number("The reserve over the required capital below which it is given. Empty: 1."),
        "target": _number("The ratio that the gift restores. Empty: 1.25."),
        "cap": _number("The most that is given in a year. Empty: unlimited."),
        "keep": _number("The ratio that the giver keeps. Empty: 1."),
    },
    "fire_sales": {
        "asset_class": _text("A name from asset_classes.", "asset_classes", required=True),
        "depth": _number("The sales in a year that would take its price down by 63%.", required=True),
        "trigger": _number("The reserve over the required capital below which a holder sells. Empty: 1."),
        "fraction": _number("The part of its holding that it sells, once a year. Empty: 0.5."),
        "sellers": Column("names", "Such as Alder; Birch. Empty: all holders with a required capital."),
    },
    "asset_classes": _named_law("The asset class.", "The family of the fraction of value lost in a period."),
    "assets": {
        "company": _COMPANY,
        "asset_class": _text("A name from asset_classes.", "asset_classes", required=True),
        "amount": _number("The amount held.", required=True),
    },
    "scenarios": {
        "name": _text("The scenario. Its shocks are in shocks.", required=True),
        "description": _text("What it stands for."),
        "background": _word("The losses besides the shocks. Empty: expected.", BACKGROUNDS),
        "each_reinsurer_fails": Column(
            "flag", "true plays it once for each reinsurer's failure.", choices=("true", "false")
        ),
    },
    "shocks": {
        "scenario": _text("A name from scenarios.", "scenarios", required=True),
        "kind": _word("What happens.", SHOCKS, required=True),
        "period": _number("When it happens. Empty: in period 1."),
        "peril": _PERIL._replace(required=False, help="For an event: its peril."),
        "loss": _number("For an event: its market loss. For assets: the fraction of value lost."),
        "return_period": _number("For an event, in place of a loss: its return period in years."),
        "id": Column("id", "For an event, in place of a loss: its id in the peril's table."),
        "losses": Column("amounts", "For an event, in place of a loss: such as Alder = 50; Birch = 20."),
        "asset_class": _text("For assets: the class.", "asset_classes"),
        "company": _text("For a default, a failure, a claim or an attritional loss.", "companies"),
        "line": _OWN_LINE,
        "amount": _number("For a claim or an attritional loss: its size."),
        "factor": _text("For a factor: its name.", "factors"),
        "value": _number("For a factor: its value."),
    },
    "oed_files": {
        "file": _text("An OED ReinsInfo table of treaties, by its path from this folder.", required=True),
        "cedent": _text("Who buys the treaties. Empty: the table has a column Cedent.", "companies"),
        "perils": Column("renames", "The line or peril of each OED code, such as WW1 = windstorm."),
        "options": Column("table", 'Other keywords of read_oed_treaties, such as {"scope": "scope.csv"}.'),
    },
    "counts": {
        "insurer": _text("The company whose claims are counted. Empty for a peril.", "companies"),
        "line": _OWN_LINE,
        "peril": _PERIL._replace(required=False, help="The peril whose events are counted."),
        "period": _number("The period that the law is for. Empty: all others."),
        "family": _text("The family of the count.", COUNT_FAMILIES, required=True),
        **_parameters(COUNT_FAMILIES),
    },
    "laws": _named_law("A name for use in place of a family, or as a parameter.", "The law's family."),
    "lists": {
        "name": _text("A name for use as a parameter, in the row of each of its values.", required=True),
        "value": _number("One value of the list.", required=True),
    },
    "factors": _named_law("A common factor: one draw a period, added to claims.", "The draw's family."),
    "loadings": {
        "insurer": _COMPANY,
        "line": _OWN_LINE,
        "factor": _text("A name from factors.", "factors", required=True),
        "loading": _number(
            "Each claim grows by this times the factor. It is no market share.", required=True
        ),
    },
    "retrocessions": {
        "cedent": _CEDENT._replace(help="The reinsurer that passes on direct business, for one hop."),
        "reinsurer": _REINSURER,
        "share": _number("The fraction passed on.", required=True),
    },
}
