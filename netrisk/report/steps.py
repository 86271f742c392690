"""A cascade told in steps: the losses, the recoveries, and each wave of failures.

The rulebook settles a period at once. The steps book its totals one after another, and the last step of
every stretch of periods ends on the rulebook's own reserves.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from netrisk.analyses.scenarios.story import OUTSIDE, leading_shocks
from netrisk.market.build.layout import listing
from netrisk.market.scenarios.accounts import company_totals, contract_totals
from netrisk.market.scenarios.cascade import Cascade
from netrisk.market.scenarios.occurrences import Occurrence
from netrisk.market.scenarios.recorder import Failure
from netrisk.models.checks import Array
from netrisk.report.cells import Wording
from netrisk.results.words import counted, percent, period_noun, return_period

Links = dict[tuple[int, int], float]
"""Amounts by the numbers of the company that owes them and of the one to which they are owed."""

_MOST_STRETCHES = 4  # Each period with a failure ends a stretch. Earlier ones are told as one.
_MOST_NAMED = 5
_MOST_SHOCKS = 3


@dataclass
class Step:
    title: str
    words: str
    reserves: Array
    failed: dict[int, Failure]  # by the company's number
    contracts: Links = field(default_factory=dict)
    owed: Links = field(default_factory=dict)
    unpaid: Links = field(default_factory=dict)
    hint: str = ""  # on reading this step's picture, which print leaves out


def some(names: list[str]) -> str:
    """The names, or the first few and a count."""
    if len(names) > _MOST_NAMED + 1:
        names = [*names[:_MOST_NAMED], counted(len(names) - _MOST_NAMED, "other")]
    return listing(names)


def _shock_in_words(shock: Occurrence, wording: Wording) -> str:
    source, cost, fall = shock.source, wording.amount(shock.gross), shock.value or 0.0
    if shock.kind in OUTSIDE:
        return f"the {shock.kind} of {source}"
    if shock.kind == "assets" and fall < 0:
        return f"a rise of {percent(-fall)} in {source}"
    words = {
        "assets": f"a fall of {percent(fall)} in {source}, which costs {cost}",
        "event": f"one {source} event of {cost}",
        "claim": f"a claim of {cost} on {source}",
        "attritional": f"ordinary losses of {cost} at {source}",
        "factor": f"a surge in {source}, which costs {cost}",
    }[shock.kind]
    return f"{words} ({return_period(shock.return_period)})" if shock.return_period else words


def shocks_in_words(shocks: Sequence[Occurrence], wording: Wording) -> str:
    """The first few, and a count of the rest."""
    named = [_shock_in_words(shock, wording) for shock in shocks[:_MOST_SHOCKS]]
    if rest := len(shocks) - len(named):
        named.append(counted(rest, "lesser shock"))
    return listing(named) if named else "ordinary losses alone"


def _links(contracts: Array, amounts: Array) -> Links:
    links: Links = defaultdict(float)
    for k in np.flatnonzero(amounts > 0):
        links[int(contracts["reinsurer"][k]), int(contracts["cedent"][k])] += float(amounts[k])
    return dict(links)


def _fail(names: list[str]) -> str:
    return f"{some(names)} {'fail' if names[1:] else 'fails'}"


class _Stretch:
    """The periods after ``start``, up to and including ``end``."""

    def __init__(self, cascade: Cascade, start: int, end: int, wording: Wording) -> None:
        books = cascade._kept_books()
        self.layout, self.wording = books.stage.layout, wording
        self.names, index = self.layout.names, self.layout.index
        self.before, self.after = (np.array([r[t] for r in cascade.reserves.values()]) for t in (start, end))
        self.totals, contracts = company_totals(books.until(end)), contract_totals(books.until(end))
        if start:
            earlier = company_totals(books.until(start)), contract_totals(books.until(start))
            for name in self.totals.dtype.names or ():
                self.totals[name] -= earlier[0][name]
            for name in ("recovered", "unpaid"):
                contracts[name] -= earlier[1][name]
        self.owed, self.unpaid = (_links(contracts, contracts[name]) for name in ("recovered", "unpaid"))
        self.round_a_ring = float(contracts["recovered"][contracts["on_cycle"] > 0].sum())
        self.shocks = [shock for shock in leading_shocks(cascade) if start < shock.period <= end]
        self.failed = {index[f.company]: f for f in cascade.failures if f.period <= start}
        self.coming = {index[f.company]: f for f in cascade.failures if start < f.period <= end}
        self.reserves, self.when = self.before.copy(), self._when(start, end)
        self.frozen = np.isin(np.arange(len(self.names)), list(self.failed))

    def _when(self, start: int, end: int) -> str:
        noun = period_noun(self.layout.network).capitalize()
        if self.layout.horizon == 1:
            return ""
        return f"{noun} {end}" if end == start + 1 else f"{noun}s {start + 1} to {end}"

    def _book(self, change: Array) -> None:
        self.reserves = self.reserves + np.where(self.frozen, 0, change)

    def _fell(self, companies: list[int]) -> list[str]:
        self.failed |= {c: self.coming.pop(c) for c in companies}
        return [self.names[c] for c in companies]

    def _step(self, title: str, words: list[str], **more: Any) -> Step:
        title = f"{self.when}: {title}" if self.when else title.capitalize()
        return Step(title, " ".join(words), self.reserves.copy(), dict(self.failed), **more)

    def _losses(self) -> Step:
        totals, amount = self.totals, self.wording.amount
        self._book(totals["income"] - totals["own_loss"] - totals["asset_loss"])
        struck = [self.layout.index[shock.source] for shock in self.shocks if shock.kind in OUTSIDE]
        self._fell([c for c in struck if c in self.coming])
        self.reserves[struck], self.frozen[struck] = self.after[struck], True
        words = []
        if self.shocks:
            words.append(f"The market is struck by {shocks_in_words(self.shocks, self.wording)}.")
        if claims := totals["own_loss"].sum():
            words.append(f"Claims come to {amount(claims)} in all, before reinsurance.")
        return self._step("the losses", words or ["There are no claims."])

    def _recoveries(self) -> Iterator[Step]:
        totals, amount = self.totals, self.wording.amount
        self._book(totals["recoveries"] - totals["assumed"] - totals["reinstatement_premiums"])
        if self.owed:
            direct, passed = (
                part.sum() for part in np.split(totals["recoveries"], [len(self.layout.insurers)])
            )
            words = [f"Reinsurers owe the insurers {amount(direct)}."] if direct else []
            if passed:
                words.append(f"They claim {amount(passed)} from one another.")
            if self.round_a_ring:
                words.append(f"Of that, {amount(self.round_a_ring)} is owed within a spiral of reinsurers.")
            hint = "The reserves shown are what would be left if all of it were paid."
            yield self._step("the reinsurance", words, owed=self.owed, hint=hint)

    def _waves(self) -> Iterator[Step]:
        if first := self._fell([c for c, failure in self.coming.items() if failure.round == 1]):
            words = [f"{_fail(first)}, even before any of these claims goes unpaid."]
            yield self._step("the first failures", words)
        pending = dict(self.unpaid)
        while unpaid := {link: amount for link, amount in pending.items() if link[0] in self.failed}:
            for link in unpaid:
                del pending[link]
            self._book(-np.bincount([c for _, c in unpaid], list(unpaid.values()), len(self.names)))
            debtors = [self.names[c] for c in dict.fromkeys(c for c, _ in unpaid)]
            total = self.wording.amount(sum(unpaid.values()))
            words = [f"{some(debtors)} {'leave' if debtors[1:] else 'leaves'} {total} unpaid."]
            fallen = self._fell([c for c in self.coming if self.reserves[c] <= 0])
            words.append(f"As a result {_fail(fallen)}." if fallen else "Nobody else fails of that.")
            yield self._step("the unpaid claims", words, unpaid=unpaid)
        if self.coming or pending or self.totals["levy"].any():
            levy, fallen = self.totals["levy"].sum(), self._fell(list(self.coming))
            words = [f"The guarantee fund levies {self.wording.amount(levy)}."] if levy else []
            words += [f"As the books are closed, {_fail(fallen)}."] if fallen else []
            yield self._step("the settlement", words, unpaid=pending)

    def steps(self) -> list[Step]:
        steps = [self._losses(), *self._recoveries(), *self._waves()]
        steps[-1].reserves = self.after
        return steps


def through_others(cascade: Cascade) -> int:
    """How many companies fail only because others did not pay."""
    return sum(failure.round > 1 for failure in cascade.failures)


def outcome_in_words(cascade: Cascade, wording: Wording) -> str:
    if not cascade.failures:
        return "No company fails."
    count, later = len(cascade.failures), through_others(cascade)
    words = f"{counted(count, 'company fails', 'companies fail')}"
    if later:
        words += f", {later:,} of them only because others did not pay"
    if cascade.spillover:
        return f"{words}. The failed insurers are {wording.amount(cascade.spillover)} short."
    return f"{words}."


def steps_of(cascade: Cascade, wording: Wording) -> list[Step]:
    """The market before, then each stretch of periods that ends in a failure, then the outcome."""
    books = cascade._kept_books()
    contracts, layout = contract_totals(books), books.stage.layout
    insurers, reinsurers = len(layout.insurers), len(layout.names) - len(layout.insurers)
    words = f"The market has {counted(insurers, 'insurer')} and {counted(reinsurers, 'reinsurer')}."
    hint = "A line joins each reinsurer to the companies that it covers." if len(contracts) else ""
    start = np.array([reserves[0] for reserves in cascade.reserves.values()])
    steps = [
        Step("Before", words, start, {}, contracts=_links(contracts, np.ones(len(contracts))), hint=hint)
    ]
    ends = sorted({failure.period for failure in cascade.failures} | {len(books.companies)})
    for first, last in pairwise([0, *ends[-_MOST_STRETCHES:]]):
        steps += _Stretch(cascade, first, last, wording).steps()
    owed, unpaid = (_links(contracts, contracts[name]) for name in ("recovered", "unpaid"))
    outcome = Step("The outcome", outcome_in_words(cascade, wording), steps[-1].reserves, steps[-1].failed)
    if unpaid:  # Drawn over what was owed, it would be lost among the lines.
        outcome.unpaid = unpaid
    else:
        outcome.owed = owed
    return [*steps, outcome]
