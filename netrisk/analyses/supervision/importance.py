"""Who is systemic: what each company's failure costs the others, found by letting it always pay."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from netrisk.analyses.failure.study import sample_of
from netrisk.analyses.supervision import _effects as columns
from netrisk.analyses.supervision.deficit_samples import mean_deficit
from netrisk.analyses.supervision.effects import EffectSampler, column, matters_until, shared_mixture, signed
from netrisk.engine.options import DEFAULT_MAX_SECONDS, Rng, options
from netrisk.engine.run import Run, run
from netrisk.engine.tally import ANY, FEWEST_EFFECTIVE, ROUNDING
from netrisk.market.build.layout import Layout, Target
from netrisk.market.rules._records import Goal
from netrisk.market.shortcuts.bounds import can_fail, why_impossible
from netrisk.market.shortcuts.reach import reach, tail_indices
from netrisk.models import checks
from netrisk.models.advice import advice
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.seam import upward
from netrisk.models.terms import ESTATES, supported
from netrisk.results.base import Result
from netrisk.results.estimate import Estimate, delivered, exact
from netrisk.results.table import Table, table
from netrisk.results.words import counted
from netrisk.sampling.mixture import plain
from netrisk.simulation.aims import METHODS
from netrisk.simulation.sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_COMPANIES = 2_000
"""The matrix of causes has a cell for every pair."""
DEFAULT_REL_ERROR, DEFAULT_MAX_SAMPLES = 0.03, 2_000_000

TERMS = ESTATES - supported("supports fire_sales reactions")
"""A path is replayed only for those that fail in it, and a reaction answers to companies that do not."""

_PRINTED_ROWS = 15
_NEGLIGIBLE = 1e-3  # An effect below this part of the largest is neither printed nor drawn.
_CANNOT_FAIL, _NO_CREDITOR, _INSURER = "it cannot fail", "nobody depends on it", "it is no reinsurer"
_REROUTED = (
    'under after_failure="reroute" the rest of a panel takes over a failed reinsurer\'s share for nothing, '
    'which hides most of what its failure costs; "run-off" does not'
)
_OWN_MEMBER = (
    "the target includes a reinsurer, which cannot both fail and always pay, "
    "so its probability has no Shapley values"
)


@dataclass(frozen=True, eq=False, repr=False)
class SystemicImportance(Result):
    """What ``systemic_importance`` found.

    Attributes
    ----------
    companies
        The most systemic first. ``probability`` is that of its own failure. If it always paid, the other
        insurers' expected deficit would fall by ``loss_caused``, and the expected number of other failures
        by ``failures_caused``. ``shapley`` is a reinsurer's part of ``counterparty_loss``, and ``share`` is
        that as a fraction. With a target, ``probability_caused`` and ``probability_shapley`` are the same
        for its probability.
    deficit, counterparty_loss
        The insurers' expected total deficit, and its fall if all reinsurers always paid.
    probability, counterparty_probability
        The same two for the target's failure, or None if there is no target.
    seed
        Pass it as ``rng`` to get the same numbers again.
    warnings, notes
        Doubts about the leading numbers, and what the figures should know of the model. Every estimate in
        the tables has its own ``warnings`` too.
    sample
        The paths behind these figures, in the world as it is.
    """

    companies: Table
    deficit: Estimate
    counterparty_loss: Estimate
    probability: Estimate | None
    counterparty_probability: Estimate | None
    seed: int
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    sample: Sample | None = field(default=None, kw_only=True, compare=False)
    _figures: "_Figures" = field(kw_only=True)

    @cached_property
    def matrix(self) -> Table:
        """``matrix[i][j]`` is the fall in j's default probability if i always paid.

        The first column is named "cause". The diagonal is None.
        """
        names, figures = self._figures.layout.names, self._figures
        rows = ((name, *(figures.link(i, j) for j in range(len(names)))) for i, name in enumerate(names))
        return table(("cause", *names), rows)

    @cached_property
    def links(self) -> Table:
        """The cells of ``matrix`` that the sample has seen, the largest first.

        ``share`` is the part of the company's default probability that the cause accounts for.
        """
        figures, rows = self._figures, []
        totals = figures.links["total"]
        for i, j in sorted(np.argwhere(totals).tolist(), key=lambda pair: -totals[pair[0], pair[1]]):
            link, fails = figures.link(i, j), figures.fails[j].value
            assert link is not None
            share = min(link.value / fails, 1.0) if fails else None
            rows.append((figures.layout.names[i], figures.layout.names[j], link, share))
        return table("cause company probability share", rows)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the loss that each company causes, beside its Shapley value."""
        return upward("plots.supervision").importance(self, ax)

    def plot_matrix(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw who causes whose failure."""
        return upward("plots.supervision").causes(self, ax)

    def _leading(self, *effects: str) -> list[dict[str, Any]]:
        """The rows of ``companies`` in which one of these effects is not negligible."""
        present = [name for name in effects if name in self.companies.columns]
        sizes = np.abs([[row[name].value for name in present] for row in self.companies])
        matters = (sizes > _NEGLIGIBLE * sizes.max(axis=0)).any(axis=1)
        return [row for row, kept in zip(self.companies, matters, strict=True) if kept]

    def _parts(self) -> Iterator[object]:
        lines = [f"Expected deficit of the insurers  {self.deficit}"]
        lines.append(f"  because reinsurers fail         {self.counterparty_loss}")
        names = ["company", "probability", "loss_caused", "shapley"]
        if self.probability is not None:
            names.append("probability_caused")
            lines.append(f"Probability of the target         {self.probability}")
        if self.counterparty_probability is not None:
            lines.append(f"  because reinsurers fail         {self.counterparty_probability}")
        yield "\n".join(lines)
        leading = self._leading("loss_caused", "shapley", "probability_caused")
        if leading:
            rows = ([_cell(row[name]) for name in names] for row in leading[:_PRINTED_ROWS])
            yield from ("", table(tuple(names), rows))
        if len(leading) > _PRINTED_ROWS:
            yield f"These are the first {_PRINTED_ROWS} of {len(leading):,} companies with an effect."
        listed = {row["company"] for row in leading}
        others = [row["loss_caused"] for row in self.companies if row["company"] not in listed]
        harmless, slight = sum(x.exact for x in others), sum(bool(x.value) for x in others)
        for count, words in (
            (slight, f"Effect below {_NEGLIGIBLE:.1%} of the largest"),
            (len(others) - harmless - slight, "No effect seen, though one is possible"),
            (harmless, "No effect is possible"),
        ):
            if count:
                yield f"{words}: {counted(count, 'company', 'companies')}."


def _cell(cell: Any) -> Any:
    """An estimate that is 0 takes little room in a printed table."""
    if isinstance(cell, Estimate) and not cell.value:
        return "0" if cell.exact else "not seen"
    return cell


def _owed_indices(layout: Layout) -> Array:
    """For each company, the tail index of what others can lose by its failure."""
    indices, unlimited = tail_indices(layout), reach(layout, unlimited=True)
    found = np.array([indices[list(sources)].min(initial=math.inf) for sources in unlimited])
    if layout.market.fund_cap < math.inf and not layout.market.estate:  # There an insurer can assume.
        found[: len(layout.insurers)] = math.inf
    return np.where(matters_until(layout) > 0, found, math.inf)


class _Figures:
    """Turns a run's sums into estimates."""

    def __init__(self, layout: Layout, state: Run, method: str) -> None:
        self.layout, self.state, self.tally, self.method = layout, state, state.tally, method
        sums, self.possible = state.extras[0], can_fail(layout)
        self.links = np.zeros((len(layout.names),) * 2, columns.LINK)
        self.links.flat[sums.cells] = sums.links
        self.indices = _owed_indices(layout)
        self.reasons = [
            _CANNOT_FAIL if not possible else "" if periods else _NO_CREDITOR
            for possible, periods in zip(self.possible, matters_until(layout), strict=True)
        ]
        self.fails = [
            self.chance(column(c, columns.FAILS)) if possible else exact(0, _CANNOT_FAIL)
            for c, possible in enumerate(self.possible)
        ]
        self.zeros = {reason: exact(0, reason) for reason in (_CANNOT_FAIL, _NO_CREDITOR, _INSURER)}
        unseen = f"no hits in {self.tally.count:,} samples, so the value is unknown, not 0"
        self.unseen = Estimate(0.0, math.nan, self.tally.count, method, 0.0, warnings=(unseen,))

    def chance(self, at: int) -> Estimate:
        estimate = replace(self.tally.average(at), method=self.method)
        return replace(estimate, value=min(estimate.value, 1.0))

    def effect(self, at: int, reason: str = "", index: float = math.inf) -> Estimate:
        """``index`` is the tail index of the effect, if it is a loss."""
        if reason:
            return exact(0, reason)
        estimate = replace(signed(self.tally, at), method=self.method)
        if index <= 1:
            return estimate._warned(
                f"unlimited cover of a loss with tail index {index:g} can make the mean loss infinite"
            )
        if index <= 2 and self.method != "auto":
            return estimate._warned(
                f"a loss with tail index {index:g} has no valid error bar under {self.method!r}; use 'auto'"
            )
        return estimate

    def link(self, cause: int, company: int) -> Estimate | None:
        if cause == company:
            return None
        if reason := self.reasons[cause] or ("" if self.possible[company] else _CANNOT_FAIL):
            return self.zeros[reason]
        total, root = self.links[cause, company].tolist()
        if not root:
            return self.unseen
        count, effective = self.tally.count, (total / root) ** 2
        error = max(root * math.sqrt(max(1 - effective / count, 0)), ROUNDING * abs(total)) / count
        estimate = Estimate(total / count, error, count, self.method, effective)
        if effective < FEWEST_EFFECTIVE:
            return estimate._warned(f"{effective:.0f} effective samples; the error bar may be much too small")
        return estimate

    def row(self, c: int, target: bool, shared_chance: bool) -> dict[str, Any]:
        is_insurer, reason = c < len(self.layout.insurers), self.reasons[c]
        no_share, index = _INSURER if is_insurer else reason, float(self.indices[c])
        shapley = self.effect(column(c, columns.LOSS_SHARE), no_share, index)
        share = shapley
        if shapley.value and self.tally.mean[columns.WHOLE_LOSS]:
            ratio = self.tally.ratio(column(c, columns.LOSS_SHARE), ANY)
            share = replace(shapley, value=ratio.value, std_error=abs(ratio.std_error))
        row = {
            "company": self.layout.names[c],
            "kind": "insurer" if is_insurer else "reinsurer",
            "probability": self.fails[c],
            "loss_caused": self.effect(column(c, columns.LOSS), reason, index),
            "failures_caused": self.effect(column(c, columns.FAILURES), reason),
            "shapley": shapley,
            "share": share,
        }
        if target:
            row["probability_caused"] = self.effect(column(c, columns.CHANCE), reason)
        if target and shared_chance:
            row["probability_shapley"] = self.effect(column(c, columns.CHANCE_SHARE), no_share)
        return row


def _goal(layout: Layout, target: Target | None, at_least: int | None, ratio: float | None) -> Goal:
    if len(layout.names) > MOST_COMPANIES:
        raise InputError(f"systemic_importance takes at most {MOST_COMPANIES:,} companies")
    if target is not None:
        return layout.goal(target, at_least, ratio)
    if at_least is not None or ratio is not None:
        raise InputError("at_least and ratio need a target")
    nobody = np.zeros(len(layout.names), np.int64)
    return Goal(nobody, np.zeros(len(nobody)), 1, layout.horizon)


def systemic_importance(
    network: Network,
    target: Target | None = None,
    *,
    at_least: int | None = None,
    ratio: float | None = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> SystemicImportance:
    """Rank the companies by the harm that their failure does to the others.

    With D(j) insurer j's deficit at the horizon, and D(j | i) that on the same losses if company i never
    failed and always paid in full,

        loss_caused(i) = sum over j != i of E[D(j) - D(j | i)].

    These do not add up, as one deficit can have several causes. The Shapley values do: each is the mean
    fall in the total deficit when a reinsurer comes to pay always, over all orders of the reinsurers.

    Parameters
    ----------
    network
        The market, of at most 2,000 companies.
    target, at_least, ratio
        If given, also find each company's effect on this target's probability, as ``default_risk`` defines
        it. A member of the target keeps its own fate, so only its effect on the others counts.
    method
        "auto" (importance sampling, tuned for the reinsurers that trial runs seldom see) or "crude".
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        See docs/sampling.md. ``rel_error``, by default 0.03, holds for the whole effect, and for each
        company's as a fraction of the largest. A run with no stated budget stops after 2 million samples,
        or at the usual time limit.

    Returns
    -------
    SystemicImportance
        The ranking in ``companies``, and who causes whose failure in ``matrix`` and ``links``.

    Raises
    ------
    InputError
        If the network is too large, or the target names a company that it lacks.

    See Also
    --------
    contagion : who fails together, whatever the cause.
    stress_test

    Examples
    --------
    Re defaults in 1 year of 10, and a claim of 100 then leaves Alder 70 short:

    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1, periods_per_year=1, after_failure="run-off", allocation="gross")
    >>> net.add_insurer("Alder", reserve=30, claims_per_period=nr.Fixed(1), severity=nr.Empirical([100]))
    >>> net.add_reinsurer("Re", reserve=500, default_probability=0.1)
    >>> net.add_treaty("Alder", "Re", deductible=10)
    >>> found = systemic_importance(net, rel_error=0.01, rng=1)
    >>> round(found.companies["Re"]["loss_caused"].value)
    7
    """
    if samples is None and max_samples is None and max_seconds is None:
        max_samples, max_seconds = DEFAULT_MAX_SAMPLES, DEFAULT_MAX_SECONDS
    settings = options(
        samples,
        rel_error,
        max_samples,
        rng,
        workers,
        executor,
        max_seconds=max_seconds,
        progress=progress,
        default_error=DEFAULT_REL_ERROR,
    )
    layout = Layout(network, TERMS)
    goal = _goal(layout, target, at_least, ratio)
    auto = checks.choice("method", method, METHODS) == "auto"
    mixture = shared_mixture(layout, goal, settings) if auto else plain(layout)
    sampler = EffectSampler(layout, goal, mixture, finite=bool(_owed_indices(layout).min() > 1))
    state = run(sampler, settings)
    found = _result(_Figures(layout, state, method), sampler, settings.seed)
    sample = sample_of(layout, mixture, state, settings, method, "the harm that failures do")
    return delivered(replace(found, sample=sample), network=layout.network)


def _result(figures: _Figures, sampler: EffectSampler, seed: int) -> SystemicImportance:
    layout, goal, insurers = figures.layout, sampler.goal, sampler.insurers
    has_target, notes = bool(goal.members.any()), []
    rows = [figures.row(c, has_target, sampler.shared_chance) for c in range(len(layout.names))]
    rows.sort(key=lambda row: (-row["loss_caused"].value, -row["shapley"].value, row["loss_caused"].exact))
    harmless = "" if not all(figures.reasons[insurers:]) else "no reinsurer with a cedent can fail"
    index = float(figures.indices[insurers:].min(initial=math.inf))
    whole = figures.effect(columns.WHOLE_LOSS, harmless, index)
    deficit = mean_deficit(layout, replace(signed(figures.tally, columns.DEFICITS), method=figures.method))
    leading, probability, counterparty = [whole, rows[0]["loss_caused"]], None, None
    if has_target:
        impossible = why_impossible(layout, goal)
        probability = exact(0, impossible) if impossible else figures.chance(columns.TARGET)
        leading.append(probability)
        if sampler.shared_chance:
            counterparty = figures.effect(columns.WHOLE_CHANCE, impossible or harmless)
        else:
            notes.append(_OWN_MEMBER)
    if not layout.market.run_off and not harmless:
        notes.append(_REROUTED)
    doubts = (*figures.state.warnings, *(text for estimate in leading for text in estimate.warnings))
    return SystemicImportance(
        table(tuple(rows[0]), (row.values() for row in rows)),
        deficit,
        whole._warned(*figures.state.warnings) if not whole.exact else whole,
        probability,
        counterparty,
        seed,
        tuple(dict.fromkeys(doubts)),
        (*notes, *advice(layout.network)),
        _figures=figures,
    )
