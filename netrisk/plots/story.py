"""The picture of a cascade: what struck, where the money went, and who failed because of whom."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netrisk.analyses.scenarios.story import OUTSIDE, eventful_periods, fates, leading_shocks, passage
from netrisk.market.scenarios.cascade import Cascade
from netrisk.market.scenarios.occurrences import Occurrence
from netrisk.models.network import Network
from netrisk.plots.fates import FateWords, debtor_colours, draw_fates, outcome
from netrisk.plots.flow import Node, draw_flow
from netrisk.plots.sheet import HEADING, SMALL, SOFT, TITLE, Drawing, shortened
from netrisk.results.words import Money, counted, percent, period_noun, return_period

_SHOCK_COLOUR = "#44506B"
_MOST_SHOCKS = 4
_NAME_ROOM = 380.0  # For a name within a sentence, in points at the usual size.


def _shock_words(shock: Occurrence, money: Money) -> str:
    """Such as "loss of €13.7bn from windstorm"."""
    source, gross = shortened(shock.source, _NAME_ROOM), money(shock.gross)
    if shock.kind in OUTSIDE:
        return f"{shock.kind} of {source}"
    if shock.kind == "assets":
        change = shock.value or 0.0
        return f"{'rise' if change < 0 else 'fall'} of {percent(min(abs(change), 1))} in {source}"
    if shock.kind == "claim":
        return f"claim of {gross} at {source}"
    if shock.kind == "attritional":
        return f"attritional loss of {gross} at {source}"
    if not shock.gross:  # A factor on which no claim was loaded.
        return f"{source} at {money(shock.value or 0.0)}"
    return f"loss of {gross} from {source}"


def _title(shocks: Sequence[Occurrence], money: Money) -> str:
    if not shocks:
        return "Ordinary losses, with no single shock"
    words, years = _shock_words(shocks[0], money), shocks[0].return_period
    return words[0].upper() + words[1:] + ("" if years is None else f", {return_period(years)}")


def _further_shocks(shocks: Sequence[Occurrence], network: Network) -> str:
    told = [_shock_words(shock, Money.of(network)) for shock in shocks[1:_MOST_SHOCKS]]
    if len({shock.period for shock in shocks}) > 1:
        told = [
            f"{words} ({period_noun(network)} {s.period})" for words, s in zip(told, shocks[1:], strict=False)
        ]
    if len(shocks) > _MOST_SHOCKS:
        told.append(f"and {counted(len(shocks) - _MOST_SHOCKS, 'more shock')}")
    return f"Also: {'; '.join(told)}." if told else ""


def _terms(network: Network) -> FateWords:
    return FateWords(
        Money.of(network),
        period_noun(network),
        dict.fromkeys(network.insurers, "insurer") | dict.fromkeys(network.reinsurers, "reinsurer"),
        bar="A bar is a company's loss against its starting reserve, which is used up at the black line.",
        own="own net loss, after premiums",
        first_round="through {their} own losses",
    )


def _shock_nodes(shocks: Sequence[Occurrence], network: Network, dated: bool) -> list[Node]:
    money, nodes = Money.of(network), []
    for shock in sorted(shocks[:_MOST_SHOCKS], key=lambda shock: shock.period):
        notes = [] if shock.return_period is None else [return_period(shock.return_period)]
        if shock.kind == "event" and shock.value and money(shock.value) != money(shock.gross):
            notes.append(f"of a market loss of {money(shock.value)}")
        details = [f"{period_noun(network)} {shock.period}"] if dated else []
        if shock.id is not None:
            details.append(f"event {shock.id}")
        elif shock.kind in ("claim", "attritional"):
            details.append("one claim" if shock.kind == "claim" else "attritional")
        if details:
            notes.append(", ".join(details))
        nodes.append(Node(shock.source, shock.gross, _SHOCK_COLOUR, notes))
    if rest := shocks[_MOST_SHOCKS:]:
        nodes.append(Node(counted(len(rest), "more shock"), sum(s.gross for s in rest), _SHOCK_COLOUR))
    return nodes


def story(cascade: Cascade, ax: Axes | None) -> Figure:
    network, money, shocks = cascade.network, Money.of(cascade.network), leading_shocks(cascade)
    first, last = eventful_periods(cascade, shocks)
    colours, terms, found = debtor_colours(cascade.flows), _terms(network), fates(cascade, last)
    sheet = Drawing(ax)
    sheet.paragraph(_title(shocks, money), size=TITLE, bold=True)
    sheet.paragraph(_further_shocks(shocks, network), colour=SOFT)
    sheet.paragraph(outcome(found, terms), size=HEADING)
    if cascade.spillover:
        sheet.paragraph(f"Failed insurers lack {money(cascade.spillover)} to pay their claims.", size=HEADING)

    noun = period_noun(network)
    when = f" in {noun} {first}" if first == last else f" in {noun}s {first} to {last}"
    sheet.heading("Where the money goes" + (when if network.horizon > 1 else ""))
    losses = [shock for shock in shocks if shock.kind not in OUTSIDE and shock.gross > 0]
    asset_loss = sum(shock.gross for shock in losses if shock.kind == "assets")
    nodes = _shock_nodes(losses, network, dated=first < last)
    draw_flow(sheet, nodes, asset_loss, passage(cascade, first, last), colours, money)

    draw_fates(sheet, found, terms, colours)
    for note in cascade.notes:
        sheet.y += SMALL
        sheet.paragraph(note, size=SMALL, colour=SOFT)
    return sheet.finished()
