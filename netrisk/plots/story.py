"""The picture of a cascade: what struck, where the money went, and who failed because of whom."""

from collections import defaultdict
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netrisk.analyses.story import OUTSIDE, eventful_periods, fates, leading_shocks, passage
from netrisk.engine.words import Money, counted, percent, period_noun, return_period
from netrisk.market.cascade import Cascade
from netrisk.market.occurrences import Occurrence
from netrisk.models.network import Network
from netrisk.plots.fates import draw_fates
from netrisk.plots.flow import Node, draw_flow
from netrisk.plots.sheet import HEADING, SOFT, TITLE, Sheet, shortened
from netrisk.plots.style import ORANGE, RED

_DEBTOR_COLOURS = ("#8F2600", ORANGE, "#F08A6C", "#6B5B3E")  # Warm, and far apart in lightness.
_SHOCK_COLOUR = "#44506B"
_MOST_SHOCKS = 4
_NAME_ROOM = 170.0  # For a name within a sentence, in points at the usual size.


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


def _outcome(cascade: Cascade) -> str:
    if not cascade.failures:
        return "No company fails."
    reinsurers = len(set(cascade.failed) & set(cascade.network.reinsurers))
    counts = {"insurer": len(cascade.failures) - reinsurers, "reinsurer": reinsurers}
    words = " and ".join(counted(count, kind) for kind, count in counts.items() if count)
    words += " fails" if len(cascade.failures) == 1 else " fail"
    if through_others := sum(failure.round > 1 for failure in cascade.failures):
        words += f", {through_others:,} of them only because others do not pay"
    if cascade.spillover:
        return f"{words}. Failed insurers are {Money.of(cascade.network)(cascade.spillover)} short."
    return f"{words}."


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


def _debtor_colours(cascade: Cascade) -> dict[str, str]:
    """A colour for each of those that left the most unpaid. The rest share red."""
    debts = defaultdict[str, float](float)
    for flow in cascade.flows:
        debts[flow.debtor] += flow.amount
    largest = sorted(debts, key=lambda name: -debts[name])
    return dict(zip(largest, (RED,) if len(debts) == 1 else _DEBTOR_COLOURS, strict=False))


def story(cascade: Cascade, ax: Axes | None) -> Figure:
    network, money, shocks = cascade.network, Money.of(cascade.network), leading_shocks(cascade)
    first, last = eventful_periods(cascade, shocks)
    colours = _debtor_colours(cascade)
    sheet = Sheet(ax)
    sheet.paragraph(_title(shocks, money), size=TITLE, bold=True)
    sheet.paragraph(_further_shocks(shocks, network), colour=SOFT)
    sheet.paragraph(_outcome(cascade), size=HEADING)

    noun = period_noun(network)
    when = f" in {noun} {first}" if first == last else f" in {noun}s {first} to {last}"
    sheet.heading("Where the money went" + (when if network.horizon > 1 else ""))
    losses = [shock for shock in shocks if shock.kind not in OUTSIDE and shock.gross > 0]
    asset_loss = sum(shock.gross for shock in losses if shock.kind == "assets")
    nodes = _shock_nodes(losses, network, dated=first < last)
    draw_flow(sheet, nodes, asset_loss, passage(cascade, first, last), colours, money)

    draw_fates(sheet, network, fates(cascade, last), colours)
    return sheet.finished()
