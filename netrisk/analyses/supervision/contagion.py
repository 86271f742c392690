"""Who fails together, across the whole market. That is shared exposure, and need not be cause.

Each company whose failure is rare gets a sample tuned to it, and the others share one plain sample. What
happens to two companies at once is read from the sample of the rarer, which sees it far more often.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from netrisk.analyses.failure.conditional import captioned, share
from netrisk.analyses.failure.curves import MOST_RARER
from netrisk.analyses.failure.stages import Stages
from netrisk.analyses.failure.study import (
    failing,
    finite_means,
    sample_of,
    unpaid_by,
    with_and_without_failures,
)
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.run import Batch, Run, run
from netrisk.engine.tally import FEWEST_EFFECTIVE, POSITIVE, Tally
from netrisk.market.build.layout import Layout
from netrisk.market.shortcuts.bounds import can_fail
from netrisk.market.shortcuts.reach import spillover_indices
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.seam import upward
from netrisk.models.terms import ESTATES
from netrisk.results.base import Result, unless_stated
from netrisk.results.estimate import Estimate, delivered, exact
from netrisk.results.table import Table, table
from netrisk.sampling.mixture import Mixture, guarded, plain
from netrisk.sampling.pilot import tune
from netrisk.simulation._playing import (
    DEFICIT_OF,
    FAILED,
)
from netrisk.simulation.aims import METHODS
from netrisk.simulation.paths import Reader
from netrisk.simulation.readings import Reading, each
from netrisk.simulation.sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_COMPANIES = 200
DEFAULT_REL_ERROR = 0.05
DEFAULT_MAX_SAMPLES = 300_000
"""Of each run, unless the user states ``rel_error`` or a number of samples."""
_TUNED_PATHS = 50_000  # About what a run of its own costs a company.
_PROBE_SHARE, _PROBE_HITS = 0.1, 20  # Of the plain sample that is affordable; enough to tell what it needs.
_FAR_RARER, _TRIAL_SAMPLES, _TRIAL_STEP = 10, 1024, 1000  # A trial shows who is so many times rarer.
_JOINT = 3  # The column of a company's tally at which those of the chosen companies start.
_SMALLEST = 1e-304  # A draw with a smaller chance is beyond floating point.


@dataclass(frozen=True, repr=False)
class Contagion(Result):
    """Which companies fail together within the horizon.

    A company ranks high if it fails only when others do. That is so when they share a peril, whether or
    not its failure hurts anybody. ``systemic_importance`` measures the harm that it does.

    Attributes
    ----------
    matrix
        ``matrix[i][j]`` is P(j fails | i fails). The first column is named "given".
    ranking
        Each company's default ``probability`` and, given its failure, the expected sum of the other
        insurers' deficits (``others_loss``) and the expected number of ``other_failures``. The largest
        ``others_loss`` comes first.
    counterparties
        For each insurer, with no condition: the expected amount that reinsurers do not pay it, and its
        default probability beside that in a world where they always pay.
    samples
        By company, the paths from which its row was read. Those that fail often share theirs.
    """

    matrix: Table
    ranking: Table
    counterparties: Table
    samples: Mapping[str, Sample] = field(default_factory=dict, kw_only=True, compare=False)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the matrix, in the order of the ranking."""
        return upward("plots.bars").matrix(self.matrix, self.ranking.column("company"), ax)

    def plot_counterparties(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw each insurer's default probability, beside that if reinsurers always paid."""
        columns = {"probability": "as it is", "probability_if_paid": "if reinsurers always paid"}
        return upward("plots.bars").paired(
            self.counterparties, columns, "How much counterparty risk adds", "default probability", ax
        )

    @unless_stated
    def warnings(self) -> tuple[str, ...]:
        chances = [(row["company"], row["probability"]) for row in self.ranking]
        for row in self.counterparties:
            chances.append((f"{row['insurer']}, if reinsurers always paid", row["probability_if_paid"]))
        return tuple(f"{name}: {warning}" for name, chance in chances for warning in chance.warnings)

    def _parts(self) -> Iterable[object]:
        advice = "This is shared exposure, not cause. For who harms whom, see systemic_importance."
        return self.ranking.head(15), advice, "", self.counterparties.head(15)


class _Row(NamedTuple):
    """A company's default probability, and what is found given its failure."""

    probability: Estimate
    others_loss: Estimate | None = None
    other_failures: Estimate | None = None
    failures: tuple[Estimate, ...] = ()  # of each chosen company


def _sum(parts: list[Estimate]) -> Estimate:
    """Of independent estimates, with the diagnostics of the one that is least sure."""
    seen = [part for part in parts if part.value > 0]
    if not seen:
        return parts[0]
    value, error = math.fsum(part.value for part in seen), math.hypot(*(part.std_error for part in seen))
    return replace(max(seen, key=lambda part: part.std_error), value=value, std_error=error)


def _over(top: Estimate, chance: Estimate) -> Estimate:
    """An estimate divided by an independent one."""
    value = top.value / chance.value if chance.value else math.nan
    return replace(top, value=value, std_error=value * math.hypot(top.rel_error, chance.rel_error))


class _Joint(Reader):
    """Samples the paths in which any of the ``given`` companies fails, really or if reinsurers paid.

    Its columns are the failure of each given company, the same if reinsurers always paid, and what the
    given companies leave unpaid to each chosen one. The extras are a tally for each given company, over
    the paths in which it fails: the weight, the ``counted`` others' loss, their failures, each chosen one's
    failure, and that times the given company's own deficit.
    """

    def __init__(self, layout: Layout, mixture: Mixture, given: Array, chosen: Array) -> None:
        goal = layout.goal([layout.names[c] for c in given], 1)
        self.given, self.chosen, self.insurers = given, chosen, len(layout.insurers)
        worlds = (
            with_and_without_failures(layout) if given.min() < self.insurers < len(layout.names) else None
        )
        super().__init__(layout, mixture, replace(failing(goal), worlds=worlds, gates=2 if worlds else 1))
        self.finite_loss = bool(spillover_indices(layout).min(initial=math.inf) > 1)
        finite, unpaid = finite_means(layout), unpaid_by(layout, goal.members > 0)
        columns = each(FAILED, range(len(layout.names)))
        columns += each(DEFICIT_OF, range(self.insurers)) if self.finite_loss else [[]] * self.insurers
        self.fates = Reading(goal, columns + [unpaid[c] if finite[c] else [] for c in chosen], worlds)
        self.largest_batch = Reader.largest_batch  # A kept path takes numbers for every company.
        self.counted = np.ones(len(layout.names), bool)
        self.wanted = np.ones(len(given), bool)  # The given companies for which the run waits.

    def sample(self, key: int, size: int) -> Batch:
        played = self.player.play(self.reading, key, size)
        fates = self.player.play(self.fates, key, played.samples, weighs=False).values[:, :, 0]
        companies, weights = len(self.counted), played.weights
        failed, deficits, unpaid = np.split(fates[:, 0], [companies, companies + self.insurers], axis=1)
        deficits = np.pad(deficits, ((0, 0), (0, companies - self.insurers)))
        columns = np.hstack([failed[:, self.given], fates[:, -1, self.given], unpaid])
        tallies = [self._given(c, failed, deficits, weights, size) for c in self.given]
        return Batch(columns.T * weights, tallies, size)

    def _given(self, company: int, failed: Array, deficits: Array, weights: Array, size: int) -> Tally:
        struck = failed[:, company] > 0
        failed, deficits = failed[struck], deficits[struck]
        others, together = self.counted & (np.arange(len(self.counted)) != company), failed[:, self.chosen].T
        columns = [
            failed[:, company],
            deficits @ others,
            failed @ others,
            together,
            together * deficits[:, company],
        ]
        return Tally.of(np.vstack(columns) * weights[struck], size)

    def gather(self, extras: list[Any], extra: Any) -> list[Any]:
        return [old + new for old, new in zip(extras, extra, strict=True)] if extras else extra

    def watched(self, tally: Tally) -> list[Estimate]:
        return [tally.average(k) for k in np.flatnonzero(self.wanted).tolist()]


class _Survey:
    """Collects what the runs find, by company."""

    def __init__(
        self, layout: Layout, chosen: Array, method: str, settings: Options, cap: int | None
    ) -> None:
        self.layout, self.chosen, self.method, self.cap = layout, chosen, method, cap
        self.stages = Stages(settings)
        self.possible, self.insured = can_fail(layout), chosen[chosen < len(layout.insurers)]
        self.rows: dict[int, _Row] = {}
        self.tuned: dict[int, Tally] = {}  # of the companies that have had a sample of their own
        self.samples: dict[str, Sample] = {}
        self.if_paid: dict[int, Estimate] = {}
        self.unpaid: dict[int, dict[int, Estimate]] = {}  # by debtor and cedent; a run's debtors share one

    def backers(self, insurer: int) -> list[int]:
        """Those of an insurer's own reinsurers, and other debtors, that can fail."""
        layout, claims = self.layout, self.layout.market.estates.claims
        debtors = [layout.index[name] for name in layout.network.graph.successors(layout.names[insurer])]
        debtors += claims["debtor"][claims["creditor"] == insurer].tolist()
        return [c for c in dict.fromkeys(debtors) if self.possible[c]]

    def _run(self, sampler: Reader, settings: Options) -> Run:
        if self.cap is not None:
            settings = replace(settings, max_samples=self.cap + settings.budget.pilot_samples)
        return self.stages.run(sampler, settings)

    def _labelled(self, state: Run, estimate: Estimate) -> Estimate:
        """A run's warnings concern only the estimates that fell short."""
        if estimate.rel_error <= (self.stages.settings.rel_error or 0):
            return replace(estimate, method=self.method)
        return state.label(estimate, self.method)

    def _row(self, company: int, tally: Tally, chance: Estimate, rarer: list[int], finite_loss: bool) -> _Row:
        """``rarer`` are the companies that the tally leaves out, as their own samples tell more."""
        chosen = self.chosen.tolist()
        place, failures = chosen.index(company), [share(tally, _JOINT + k) for k in range(len(chosen))]
        joint = {c: self.tuned[c].average(_JOINT + place) for c in rarer}
        deficits = [self.tuned[c].average(_JOINT + len(chosen) + place, POSITIVE) for c in rarer]
        for c in joint.keys() & chosen:
            if joint[c].value:
                failures[chosen.index(c)] = _over(joint[c], chance)
        loss = _sum([tally.ratio(1), _over(_sum(deficits), chance)] if rarer else [tally.ratio(1)])
        count = _sum([tally.ratio(2), _over(_sum([*joint.values()]), chance)] if rarer else [tally.ratio(2)])
        loss, count, *failures = (
            replace(cell, method=self.method)._warned(*chance.warnings) for cell in (loss, count, *failures)
        )
        return _Row(chance, loss if finite_loss else None, count, tuple(failures))

    def _sample(self, given: Array, mixture: Mixture, is_common: bool, settings: Options) -> None:
        sampler, rarer = _Joint(self.layout, mixture, given, self.chosen), list(self.tuned)
        if rarer and not is_common:
            rough = run(sampler, settings.pilot(_TRIAL_STEP, _TRIAL_SAMPLES)).tally.average().value
            rarer = [c for c in rarer if self.tuned[c].average().value * _FAR_RARER < rough]
        sampler.counted[rarer] = False
        if np.isin(given, self.chosen).any():
            sampler.wanted = np.isin(given, self.chosen)
        state = self._run(sampler, settings)
        unpaid = {
            c: replace(state.tally.average(2 * len(given) + k, POSITIVE), method=self.method)
            for k, c in enumerate(self.chosen.tolist())
        }
        aim = "common failures" if is_common else f"the failure of {self.layout.names[given[0]]}"
        sample = sample_of(self.layout, mixture, state, settings, self.method, aim)
        for k, (c, tally) in enumerate(zip(given.tolist(), state.extras, strict=True)):
            chance = self._labelled(state, tally.average())
            if c in self.chosen:
                self.rows[c] = self._row(c, tally, chance, rarer, sampler.finite_loss)
                self.samples[self.layout.names[c]] = sample
            if not is_common and not chance.warnings:
                self.tuned[c] = tally
            self.if_paid[c] = self._labelled(state, state.tally.average(len(given) + k))
            self.unpaid[c] = unpaid

    def _common(self, given: Array) -> Array:
        """Which companies plain sampling serves at less cost than runs of their own."""
        with self.stages.stage(_PROBE_SHARE) as settings:
            affordable = settings.samples or min(_TUNED_PATHS * len(given), 0.7 * DEFAULT_MAX_SAMPLES)
            sampler = _Joint(self.layout, guarded(plain(self.layout)), given, self.chosen)
            tally = run(sampler, settings.pilot(0, math.ceil(_PROBE_SHARE * affordable))).tally
        seen = np.array([tally.average(k).effective_samples for k in range(len(given))])
        needed = (settings.rel_error or DEFAULT_REL_ERROR) ** -2
        return (seen >= _PROBE_HITS) & (seen * affordable >= needed * tally.count)

    def _sample_group(self, group: tuple[Array, bool], settings: Options) -> None:
        given, is_common = group
        if self.method == "crude":
            mixture = plain(self.layout)
        elif is_common:
            mixture = guarded(plain(self.layout))
        else:
            mixture = tune(self.layout, self.layout.goal(self.layout.names[given[0]]), settings, quick=True)
        self._sample(given, mixture, is_common, settings)

    def _needs_own_run(self, insurer: int) -> bool:
        """Whether the sample for an insurer's real failure is too poor for that if reinsurers paid."""
        if self.method == "crude" or insurer not in self.rows:
            return False
        found, real = self.if_paid[insurer], self.rows[insurer].probability
        wanted = max(self.stages.settings.rel_error or DEFAULT_REL_ERROR, real.rel_error)
        if found.effective_samples < FEWEST_EFFECTIVE:
            return True
        return not (found.rel_error <= 2 * wanted and found.value * MOST_RARER >= real.value)

    def _sample_if_paid(self, paid: Layout, insurer: int, settings: Options) -> None:
        goal = paid.goal(paid.names[insurer])
        state = self._run(Reader(paid, tune(paid, goal, settings, quick=True), failing(goal)), settings)
        self.if_paid[insurer] = state.probability(self.method)

    def carry_out(self) -> None:
        backers = [backer for insurer in self.insured for backer in self.backers(insurer)]
        given = np.union1d(self.chosen[self.possible[self.chosen]], backers).astype(int)
        common = self._common(given) if self.method == "auto" else np.ones(len(given), bool)
        groups = [(np.array([c]), False) for c in given[~common]]
        if common.any():
            groups.append((given[common], True))
        later = 0.3 if self.method == "auto" and backers else 0.0  # Of the budget, for the runs below.
        self.stages.each(groups, self._sample_group, "runs", 1 - later)
        paid = self.layout.always_paying(range(len(self.layout.insurers), len(self.layout.names)))
        possible, within_reach, waiting = can_fail(paid), can_fail(paid, _SMALLEST), []
        for c in self.insured.tolist():
            if not possible[c]:
                self.if_paid[c] = exact(0, "it cannot fail")
            elif not within_reach[c]:
                self.if_paid[c] = exact(0, "it needs so many claims that the probability is below 1e-300")
            elif self._needs_own_run(c):
                del self.if_paid[c]
                waiting.append(c)
        self.stages.each(waiting, lambda c, stage: self._sample_if_paid(paid, c, stage), "runs")

    def counterparty_loss(self, insurer: int) -> Estimate:
        """The sum over independent runs, each of which counts what its own given companies leave unpaid."""
        backers = self.backers(insurer)
        if not backers:
            return exact(0, "no reinsurer of its can fail")
        if not all(backer in self.unpaid for backer in backers):
            return replace(self.stages.missing(self.method), _range=POSITIVE)
        return _sum(list({id(self.unpaid[b]): self.unpaid[b][insurer] for b in backers}.values()))

    def result(self) -> Contagion:
        layout, never, missing = self.layout, exact(0, "it cannot fail"), self.stages.missing(self.method)
        finite, matrix, ranking, counterparties = finite_means(layout), [], [], []
        for c in self.chosen.tolist():
            name, row = layout.names[c], self.rows.get(c, _Row(missing if self.possible[c] else never))
            cells = [
                exact(1, "given") if other == c else cell if self.possible[other] else never
                for other, cell in zip(self.chosen, row.failures or [None] * len(self.chosen), strict=True)
            ]
            matrix.append((name, *cells))
            ranking.append((name, row.probability, row.others_loss, row.other_failures))
            if name in layout.insurers:
                unpaid = self.counterparty_loss(c) if finite[c] else None
                counterparties.append((name, unpaid, row.probability, self.if_paid.get(c, missing)))
        ranking.sort(key=lambda row: [-np.nan_to_num(cell.value) if cell else 0 for cell in row[2:]])
        counterparties.sort(key=lambda row: -np.nan_to_num(row[2].value))
        return Contagion(
            captioned(
                "The chance that the column's company fails, given that the row's does",
                table(("given", *(layout.names[c] for c in self.chosen)), matrix),
            ),
            captioned(
                "Each company's default probability, and what else happens given its failure",
                table("company probability others_loss other_failures", ranking),
                "others_loss and other_failures are given the company's failure",
            ),
            table("insurer counterparty_loss probability probability_if_paid", counterparties),
            samples=self.samples,
        )


def contagion(
    network: Network,
    companies: Iterable[str] | None = None,
    *,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Contagion:
    """Estimate which companies fail together: P(j fails | i fails), within the horizon.

    This measures shared exposure and not cause. Two insurers on one coast fail together although neither
    owes the other anything, and a reinsurer that fails easily ranks low however much harm that does.

    Parameters
    ----------
    network
        The market.
    companies
        Up to 200 names, by default all. The other companies still take part.
    method
        "auto" (importance sampling tuned by a pilot) or "crude".
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        When to stop and where to run; see docs/sampling.md. The budget covers the whole job.
        ``samples`` applies to each run, and ``rel_error`` to each company's own default probability. By
        default that is 0.05, within 300,000 samples a run.

    Returns
    -------
    Contagion
        A pair that was never seen together has no error bar, and a warning.

    Raises
    ------
    InputError
        If there are too many companies, or none of them can fail.

    See Also
    --------
    systemic_importance : The harm that each company's failure causes.

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1)
    >>> net.add_insurer("Alder", reserve=10)
    >>> net.add_insurer("Birch", reserve=16)
    >>> shares = {"Alder": 0.5, "Birch": 0.5}
    >>> net.add_peril("storm", events_per_period=nr.Fixed(1), severity=nr.Pareto(2), shares=shares)
    >>> round(nr.contagion(net, rel_error=0.01, rng=1).matrix["Alder"]["Birch"].value, 1)  # (10 / 16) ** 2
    0.4
    """
    cap = DEFAULT_MAX_SAMPLES if samples is None and rel_error is None and max_samples is None else None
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
    layout = Layout(network, ESTATES)
    chosen = np.array(layout.members(layout.names if companies is None else companies, "list of companies"))
    if len(chosen) > MOST_COMPANIES:
        raise InputError(
            f"contagion is limited to {MOST_COMPANIES} companies at a time; name them in companies"
        )
    survey = _Survey(layout, chosen, checks.choice("method", method, METHODS), settings, cap)
    if not survey.possible[chosen].any():
        raise InputError("there is no failure to analyse, as none of these companies can fail")
    survey.carry_out()
    return delivered(survey.result(), settings.seed, layout.network)
