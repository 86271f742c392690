"""The picture of a clearing of debts: who fails in which round, and because of whom."""

from collections import defaultdict

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netrisk.analyses.links.clearing import Clearing
from netrisk.analyses.scenarios.story import Fate
from netrisk.plots.fates import FateWords, debtor_colours, draw_fates, outcome
from netrisk.plots.sheet import HEADING, TITLE, Drawing
from netrisk.plots.style import PLAIN

_NEXT_TO_NOTHING = 1e-9  # Of its debts: the means of a node that has none, so that its bar has a length.


def _fates(found: Clearing) -> list[Fate]:
    """A node's means stand for a reserve, and its debts for a loss."""
    failures = {failure.company: failure for failure in found.failures}
    unpaid = defaultdict[str, dict[str, float]](dict)
    for flow in found.flows:
        unpaid[flow.bearer][flow.debtor] = flow.amount
    fates = {}
    for name, owed, paid, equity in zip(
        map(str, found.names), found.owed, found.payments, found.equity, strict=True
    ):
        means = paid + equity + sum(unpaid[name].values()) or _NEXT_TO_NOTHING * (owed or 1)
        fates[name] = Fate(name, means, equity + paid - owed, unpaid[name], failures.get(name))
    failed = [fates.pop(name) for name in failures]
    return failed + sorted(fates.values(), key=lambda fate: -sum(fate.unpaid.values()) / fate.before)


def defaults(found: Clearing, ax: Axes | None) -> Figure:
    terms = FateWords(
        PLAIN,
        "period",
        dict.fromkeys(map(str, found.names), "node"),
        bar="A bar is a node's debts and lost receipts. At the black line they use up what it has and is "
        "owed, after any default costs.",
        own="its own debts",
        first_round="even if paid in full",
    )
    sheet, fates = Drawing(ax), _fates(found)
    owed, unpaid = found.owed.sum(), (found.owed - found.payments).sum()
    title = f"{PLAIN(unpaid)} of {PLAIN(owed)} in debts goes unpaid" if unpaid else "All debts are paid"
    sheet.paragraph(title, size=TITLE, bold=True)
    sheet.paragraph(outcome(fates, terms), size=HEADING)
    if found.failures:
        draw_fates(sheet, fates, terms, debtor_colours(found.flows))
    return sheet.finished()
