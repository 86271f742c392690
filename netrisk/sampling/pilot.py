"""Choose the mixture for a goal."""

from netrisk.engine.options import Options
from netrisk.market._records import Goal
from netrisk.market.layout import Layout
from netrisk.sampling.mixture import Mixture, guarded, plain


def tune(
    layout: Layout, goal: Goal, settings: Options, quick: bool = False, like: Mixture | None = None
) -> Mixture:
    """A mixture for the goal. With ``like``, it keeps that one's order of events, so the two can merge."""
    return guarded(like or plain(layout))
