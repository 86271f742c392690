"""What a report on one company needs to know of its contracts, without their terms."""

import math
from typing import NamedTuple

from netrisk.market.build.layout import Layout
from netrisk.models.contracts import Treaty
from netrisk.results.table import shown


class Cover(NamedTuple):
    """A treaty or a retrocession. ``price`` is for its share, over the horizon."""

    words: str
    reinsurer: str
    share: float
    price: float = 0.0
    has_reinstatement_premium: bool = False
    can_be_used_up: bool = False
    is_unlimited: bool = True
    is_secured: bool = False


def layer_in_words(treaty: Treaty) -> str:
    """Such as "cat: 20 xs 5"."""
    limit, deductible, when = treaty.limit, treaty.deductible, ""
    if math.isinf(limit) and not deductible:
        limit, deductible, when = treaty.aggregate_limit, treaty.aggregate_deductible, " a year"
    words = f"{'unlimited' if math.isinf(limit) else shown(limit)} xs {shown(deductible)}{when}"
    if math.isinf(limit) and not deductible:
        words = "quota share"
    return words if treaty.layer in (None, words) else f"{treaty.layer}: {words}"


def cover_of(treaty: Treaty, layout: Layout) -> Cover:
    return Cover(
        words=layer_in_words(treaty),
        reinsurer=treaty.reinsurer,
        share=treaty.share,
        price=treaty.share * treaty.price * layout.horizon / layout.network.periods_per_year,
        has_reinstatement_premium=treaty.reinstatable > 0,
        can_be_used_up=treaty.annual_limit < math.inf,
        is_unlimited=math.isinf(min(treaty.limit, treaty.annual_limit)),
        is_secured=math.isinf(treaty.collateral) and "reactions" not in layout.terms,
    )


def covers_of(layout: Layout, company: str) -> list[Cover]:
    """A company's treaties in the rulebook's order, and then its retrocessions."""
    treaties = [cover_of(treaty, layout) for treaty in layout.treaties if treaty.cedent == company]
    passed = [each for each in layout.retrocessions if each.cedent == company]
    return treaties + [Cover("retrocession", each.reinsurer, each.share) for each in passed]


def reroute_note(layout: Layout, company: str) -> tuple[str, ...]:
    """A note, if the thesis's rule would hand a failed reinsurer's share to another."""
    placements = [treaty.placement for treaty in layout.treaties if treaty.cedent == company]
    if layout.market.run_off or len(set(placements)) == len(placements):
        return ()
    return (
        'Under after_failure="reroute" the others on a layer take over a failed reinsurer\'s share at no '
        'charge, which hides counterparty risk; "run-off" shows it.',
    )
