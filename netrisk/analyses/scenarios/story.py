"""A cascade as a story: the shocks behind it, where their money went, and what became of each company."""

import math
from collections import defaultdict
from collections.abc import Sequence, Set
from dataclasses import dataclass

import numpy as np

from netrisk.market.scenarios.accounts import Books, company_totals, contract_totals
from netrisk.market.scenarios.cascade import Cascade
from netrisk.market.scenarios.occurrences import Occurrence
from netrisk.market.scenarios.recorder import FUND, SALES, Failure
from netrisk.models.checks import Array

OUTSIDE = ("default", "failure")
"""The kinds of occurrence that fell a company directly, and are no loss themselves."""

_MINOR_SHOCK = 0.15  # A sampled shock with less than this part of the leading one's weight is left out.
_MINOR_UNPAID = 0.05  # A period with less than this part of all that went unpaid does not prolong the story.
_UNKNOWN_YEARS = 1000  # The return period at which a shock counts if the model gives it none.


@dataclass(frozen=True)
class Passage:
    """Where the losses of the periods ``first`` to ``last`` went.

    The insurers' own losses and ``written_off`` add up to ``kept`` and ``owed``. Of ``owed``, which is net
    of reinstatement premiums, insurers did not get the amounts in ``unpaid``, by debtor.
    """

    first: int
    last: int
    insurers_own: float
    reinsurers_own: float
    after_failure: float  # events' losses to companies that had failed, which are in nobody's books
    written_off: float
    kept: float
    owed: float
    unpaid: dict[str, float]
    retroceded: float  # owed between reinsurers
    round_spiral: float  # the part of that on treaties which lie on a cycle
    unpaid_between: float  # what reinsurers did not pay one another

    @property
    def recovered(self) -> float:
        """What insurers were paid, by reinsurers or out of collateral."""
        return self.owed - sum(self.unpaid.values())


@dataclass(frozen=True)
class Fate:
    """How a company's reserve changed, up to its failure or else to the end of the story."""

    company: str
    before: float
    after: float
    unpaid: dict[str, float]  # What it lost through others, by debtor, the largest first.
    failure: Failure | None
    from_outside: bool = False  # It defaulted, or a scenario says that it fails.

    @property
    def own(self) -> float:
        """What it would have lost, after premiums, had everybody paid it."""
        return self.before - self.after - sum(self.unpaid.values())

    @property
    def through_others(self) -> bool:
        """Whether it failed only because of what others did not pay, in that period or an earlier one."""
        if self.failure is None or self.from_outside:
            return False
        return self.failure.round > 1 or (bool(self.unpaid) and self.own < self.before)


def leading_shocks(cascade: Cascade) -> list[Occurrence]:
    """The stated shocks and the sampled ones that matter, the weightiest first.

    A shock weighs by its size, as far as it takes to explain the failures, times the logarithm of its
    return period. So a freak claim that fells a small insurer comes before that year's ordinary storm.
    """
    last = max((failure.period for failure in cascade.failures), default=math.inf)
    to_explain = sum(cascade.reserves[f.company][0] + f.deficit for f in cascade.failures) or math.inf

    def weight(shock: Occurrence) -> float:
        return min(abs(shock.gross), to_explain) * math.log1p(shock.return_period or _UNKNOWN_YEARS)

    def too_late(shock: Occurrence) -> bool:
        """Whether it is a loss of one company, or of one of its lines, after that company has failed."""
        return shock.kind in ("claim", "attritional") and any(
            f.period < shock.period and f"{shock.source} (".startswith(f"{f.company} (")
            for f in cascade.failures
        )

    found = [Occurrence(*row) for row in cascade.occurrences.rows]
    swollen = {shock.period for shock in found if shock.kind == "factor"}
    for k, shock in enumerate(found):
        if shock.kind == "claim" and shock.period in swollen and shock.value is not None:
            found[k] = shock._replace(gross=shock.value)  # The rest is counted with the factor.
    found = [shock for shock in found if shock.stated or (shock.period <= last and not too_late(shock))]
    found.sort(key=weight, reverse=True)
    return [
        shock
        for shock in found
        if shock.stated or shock.kind in OUTSIDE or weight(shock) >= _MINOR_SHOCK * weight(found[0])
    ]


def eventful_periods(cascade: Cascade, shocks: Sequence[Occurrence]) -> tuple[int, int]:
    """The first and last period with a shock, a failure or much unpaid, or else those of the whole path."""
    unpaid = defaultdict[int, float](float)
    for flow in cascade.flows:
        unpaid[flow.period] += flow.amount
    periods = [period for period, amount in unpaid.items() if amount >= _MINOR_UNPAID * sum(unpaid.values())]
    periods += [shock.period for shock in shocks] + [failure.period for failure in cascade.failures]
    last = max(periods, default=len(cascade._kept_books().companies))
    return min(periods) if shocks else 1, last


def _struck_after_failure(books: Books, first: int, last: int) -> float:
    losses, total = books.stage.game.losses, 0.0
    for event in losses.events[losses.order[: losses.event_count[0]]]:
        if first - 1 <= (period := int(event["time"])) < last:
            strikes = losses.strikes[event["strike0"] : event["strike1"]]
            total += strikes["loss"].sum(where=~books.took_part[period, strikes["company"]])
    return float(total)


def passage(cascade: Cascade, first: int, last: int) -> Passage:
    """Add up the books of the periods from ``first`` to ``last``."""
    books = cascade._kept_books()
    layout = books.stage.layout
    contracts, own = contract_totals(books.until(last)), company_totals(books.until(last))["own_loss"]
    if first > 1:
        earlier = contract_totals(books.until(first - 1))
        own -= company_totals(books.until(first - 1))["own_loss"]
        for amount in ("recovered", "premium", "unpaid", "written_off"):
            contracts[amount] -= earlier[amount]
    insurers = len(layout.insurers)
    direct, between = contracts[contracts["cedent"] < insurers], contracts[contracts["cedent"] >= insurers]
    ceded, written_off = (direct["recovered"] - direct["premium"]).sum(), direct["written_off"].sum()
    unpaid = np.bincount(direct["reinsurer"], direct["unpaid"], len(own))
    treaties = contracts[: len(layout.treaties)]  # A retrocession passes a loss on once, even on a ring.
    return Passage(
        first=first,
        last=last,
        insurers_own=float(own[:insurers].sum()),
        reinsurers_own=float(own[insurers:].sum()),
        after_failure=_struck_after_failure(books, first, last),
        written_off=float(written_off),
        kept=float(own[:insurers].sum() - ceded),
        owed=float(ceded + written_off),
        unpaid={layout.names[c]: float(unpaid[c]) for c in np.argsort(-unpaid) if unpaid[c] > 0},
        retroceded=float(between["recovered"].sum()),
        round_spiral=float(treaties["recovered"][treaties["on_cycle"] > 0].sum()),
        unpaid_between=float(between["unpaid"].sum()),
    )


def fates(cascade: Cascade, last: int) -> list[Fate]:
    """Those that failed, in order, and then the survivors of period ``last``, the hardest hit first."""
    books, failures = cascade._kept_books(), {failure.company: failure for failure in cascade.failures}
    outside = {row["source"] for row in cascade.occurrences if row["kind"] in OUTSIDE}
    ends = {name: failures[name].period if name in failures else last for name in cascade.reserves}
    lost = {name: defaultdict[str, float](float) for name in ends}
    for flow in cascade.flows:
        if flow.period <= ends[flow.bearer]:
            lost[flow.bearer][flow.debtor] += flow.amount
    found = {}
    for name, path in cascade.reserves.items():
        totals = books.companies[ends[name] - 1, books.stage.layout.index[name]]
        lost[name] |= {FUND: float(totals["levied"]), SALES: float(totals["sale_loss"])}
        unpaid = {cause: x for cause, x in sorted(lost[name].items(), key=lambda item: -item[1]) if x > 0}
        before, after = float(path[0]), float(path[ends[name]])
        found[name] = Fate(name, before, after, unpaid, failures.get(name), name in outside)
    failed = [found.pop(name) for name in failures]
    return failed + sorted(found.values(), key=lambda fate: fate.after / fate.before)


def typical_first(cascades: Sequence[Cascade]) -> tuple[Cascade, ...]:
    """A weighted sample of cascades, from the most typical to the least.

    Three distances count alike, each a weighted mean over the sample: how often the leading shock has
    another source, how many companies have another fate (surviving, failing by their own losses, or
    failing through others) for each that fails, and how far the spillover's rank is from the middle.
    """
    weights = np.array([cascade.weight for cascade in cascades])
    weights = weights / (weights.sum() or 1)
    sources = [{(shock.kind, shock.source) for shock in leading_shocks(c)[:1]} for c in cascades]
    failed = [{(failure.company, failure.round > 1) for failure in c.failures} for c in cascades]
    spillovers = np.array([cascade.spillover for cascade in cascades])
    rank = np.array([weights @ np.sign(spillover - spillovers) for spillover in spillovers])
    distance = _unlikeness(sources, weights) + _unlikeness(failed, weights) + np.abs(rank)
    return tuple(cascades[k] for k in np.argsort(distance, kind="stable"))


def _unlikeness(sets: Sequence[Set[object]], weights: Array) -> Array:
    """The mean size of each set's symmetric difference from the others, over twice the mean size of a set."""
    often = defaultdict[object, float](float)
    for members, weight in zip(sets, weights, strict=True):
        for member in members:
            often[member] += weight
    size = math.fsum(often.values())
    differences = [size + math.fsum(1 - 2 * often[member] for member in members) for members in sets]
    return np.array(differences) / (2 * size or 1)
