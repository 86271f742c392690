"""The links that do the most harm in a stated stress, among all that have the companies' totals."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from netrisk.analyses.scenarios.given import Named
from netrisk.analyses.supervision.stress_outcome import StressOutcome
from netrisk.analyses.supervision.stress_set import stress_test
from netrisk.market.build.layout import Layout
from netrisk.market.build.placing import Placing
from netrisk.market.scenarios.accounts import Books, company_totals
from netrisk.market.scenarios.cascade import play_scenario
from netrisk.market.scenarios.exposure import (
    responses,
    stress_of,
    unbounded_because,
    unpaid_fractions,
    until_last_shock,
)
from netrisk.models.checks import Array
from netrisk.models.network import Network
from netrisk.models.seam import upward
from netrisk.results.base import Result
from netrisk.results.table import Table, shown, table
from netrisk.solvers.harm import FoundShares, Stress, most_harm

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

HARMS = {"deficit": "the insurers' total deficit", "unpaid": "the insurers' unpaid recoveries"}

_DIGITS = (2, 4, 6, 8, 10, 13, 16)  # Of each refinement. More would be lost in the solver's tolerances.
_PRECISION = 1e-5  # Of the largest gross loss. The solver cannot tell harms apart that are closer.
_MOST_CLIMBS = 5
_RESTARTS = 8  # Sparse networks to climb from, where the programme only approximates the rulebook.
_PRINTED = 15


@dataclass(frozen=True, eq=False, repr=False)
class WorstLinks(Result):
    """What ``UnknownLinks.worst_case`` found.

    Attributes
    ----------
    harm, dense_harm
        What the stress does under the worst links found, and under the dense ones. Both are played.
    bound
        No links with these totals do more harm. It is infinite if there is no bound.
    proven
        Whether ``harm`` is within the tolerance of ``bound``. If not, ``notes`` say why.
    measure
        "deficit" or "unpaid".
    network, outcome
        The market with the worst links, and the stress played on it.
    links
        Its drawn links, with each one's ``premium``, its ``share`` of the cedent's cover, and what stays
        ``unpaid`` on it, the largest of those first.
    notes
        That the links are reconstructed, and what else the reader should know.

    See Also
    --------
    UnknownLinks.worst_case : It has an example.
    """

    harm: float
    dense_harm: float
    bound: float
    proven: bool
    measure: str
    network: Network
    outcome: StressOutcome
    links: Table
    notes: tuple[str, ...]

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the cedents that lose most: their shares with each reinsurer, and what stays unpaid."""
        return upward("plots.unknown").worst(self, ax)

    def _parts(self) -> Iterable[object]:
        verdict = "proven to be the worst" if self.proven else "not proven to be the worst"
        lines: list[object] = [
            f"Worst links for {HARMS[self.measure]} in {self.outcome.name!r}",
            f"  dense links  {shown(self.dense_harm)}",
            f"  worst found  {shown(self.harm)} ({verdict})",
            f"  upper bound  {shown(self.bound) if math.isfinite(self.bound) else 'none'}",
        ]
        hurt = [row for row in self.links.head(_PRINTED).rows if row[-1]]
        if hurt:
            lines += ["", table(self.links.columns, hurt)]
        return lines


class _Play(NamedTuple):
    harm: float
    shares: Array
    books: Books


class _Search:
    """The programme proposes shares and bounds the harm. Only the rulebook says what shares really do."""

    def __init__(
        self, placing: Placing, named: Named, measure: str, tolerance: float, seconds: float, solver: Any
    ) -> None:
        self.placing, self.named, self.measure, self.solver = placing, named, measure, solver
        self.tolerance, self.deadline = tolerance, time.monotonic() + seconds
        self.bound = math.inf
        self.stopped = False

    def play(self, premiums: Array) -> _Play:
        cascade = play_scenario(Layout(self.placing.placed(premiums)), self.named.scenario, self.solver)
        books = cascade._books
        assert books is not None
        harm = cascade.spillover
        if self.measure == "unpaid":
            harm = float(company_totals(books)["unpaid_recoveries"][: len(books.stage.layout.insurers)].sum())
        return _Play(harm, premiums / premiums.sum(axis=1, keepdims=True), books)

    def start(self, dense: Array) -> None:
        self.best = self.dense = self.play(dense)
        totals = company_totals(self.best.books)
        self.unit = float((totals["own_loss"] + totals["assumed"]).max()) or 1.0

    @property
    def slack(self) -> float:
        """How much more harm would count as more."""
        return max(self.tolerance * self.best.harm, _PRECISION * self.unit)

    @property
    def proven(self) -> bool:
        return self.bound <= self.best.harm + self.slack

    def held(self, play: _Play) -> Stress:
        return stress_of(self.placing, until_last_shock(play.books), play.shares, self.unit)

    def solve(self, stress: Stress, digits: int, above: float | None = None) -> FoundShares:
        """One programme, in half the time that is left, so that its answer can still be improved."""
        seconds = (self.deadline - time.monotonic()) / 2
        found = FoundShares(None, math.inf, False)
        if seconds > 0:
            found = most_harm(stress, self.measure, digits, above, seconds, self.solver)
        self.stopped |= not found.finished
        return found

    def climb(self, shares: Array | None) -> None:
        """Play the shares, and then the worst ones for the fractions left unpaid there, while that gains."""
        last = -math.inf
        for _ in range(_MOST_CLIMBS):
            if shares is None:
                return
            play = self.play(shares)
            if play.harm > self.best.harm:
                self.best = play
            if self.proven or play.harm <= last + self.slack:
                return
            last, fractions = play.harm, unpaid_fractions(until_last_shock(play.books))
            found = self.solve(self.held(play).with_fractions(fractions), 0)
            shares = found.shares if found.bound * self.unit > last + self.slack else None

    def step(self, stress: Stress, digits: int, bounds: bool) -> bool:
        """Look for worse links, and say whether more digits could find any."""
        above = (self.best.harm + self.slack / 2) / self.unit if digits else None
        found = self.solve(stress, digits, above)
        if bounds:
            self.bound = min(self.bound, found.bound * self.unit)
        self.climb(found.shares)
        return found.finished and found.shares is not None and not self.proven

    def restart(self) -> None:
        margins, generator = self.placing.margins, np.random.default_rng(0)
        assert margins is not None
        for _ in range(_RESTARTS):
            if self.proven or self.stopped:
                return
            self.climb(self.placing.with_known(margins.sparse(generator)))

    def run(self) -> str:
        """Search, and give the reason why the best links may not be the worst."""
        if not self.placing.free.any():
            self.bound = self.best.harm
            return ""
        reason = unbounded_because(self.placing, self.best.books)
        exact = None
        if reason:
            reason = f"there is no bound, as {reason}"
        else:
            retro = responses(self.placing, self.best.books, self.unit)
            exact = replace(self.held(self.best), responses=retro)
            self.step(exact, 0, bounds=True)
            if any(each.most and each.start is None for each in retro.values()):
                exact, reason = None, "the bound is loose, as reinsurers' layers see more than one loss"
        for digits in _DIGITS if exact else (0, *_DIGITS):
            if self.proven or not self.step(exact or self.held(self.best), digits, bounds=exact is not None):
                break
        if exact is None:
            self.restart()
        if self.best.harm > self.bound + self.slack:
            self.bound = math.inf
            return "the rulebook gave more harm than the programme's bound, which is therefore dropped"
        if self.stopped:
            return "; and ".join(filter(None, ["the solver ran out of time", reason]))
        return reason or "the finest programme leaves the bound above the harm"


def _links(placing: Placing, shares: Array, outcome: StressOutcome) -> Table:
    unpaid: dict[tuple[str, str], float] = {}
    for row in outcome.cascade.recoveries:
        pair = row["cedent"], row["reinsurer"]
        unpaid[pair] = unpaid.get(pair, 0.0) + row["unpaid"]
    rows = []
    for i, j in np.argwhere(shares).tolist():
        pair, share = (placing.cedents[i], placing.reinsurers[j]), float(shares[i, j])
        rows.append((*pair, share * placing.covers[pair[0]].premium, share, unpaid.get(pair, 0.0)))
    return table("cedent reinsurer premium share unpaid", sorted(rows, key=lambda row: -row[-1]))


def worst_links(
    placing: Placing, dense: Array, named: Named, measure: str, tolerance: float, seconds: float, solver: Any
) -> WorstLinks:
    """Search from the dense premiums. ``UnknownLinks.worst_case`` has checked the arguments."""
    search = _Search(placing, named, measure, tolerance, seconds, solver)
    search.start(dense)
    reason = search.run()
    best, notes = search.best, list(placing.notes)
    if not search.proven:
        notes.append(f"worse links may exist: {reason}")
    network = best.books.stage.layout.network
    outcome = stress_test(network, {named.name: named.scenario}, solver=solver)[named.name]
    return WorstLinks(
        harm=best.harm,
        dense_harm=search.dense.harm,
        bound=max(search.bound, best.harm),
        proven=search.proven,
        measure=measure,
        network=network,
        outcome=outcome,
        links=_links(placing, best.shares, outcome),
        notes=tuple(notes),
    )
