"""Stress tests as supervisors publish them: a set of named scenarios, played on one market."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any

from netrisk.analyses.failure.default_risk import Job
from netrisk.analyses.scenarios.given import Scenarios, named_scenarios, stated_shocks
from netrisk.analyses.supervision.stress_outcome import (
    StressOutcome,
    background_of,
    ordinary_costs,
    play_stress,
)
from netrisk.engine.options import Rng, options
from netrisk.market.build.layout import Layout, Target
from netrisk.models import checks
from netrisk.models.advice import advice
from netrisk.models.errors import InputError, located
from netrisk.models.network import Network
from netrisk.models.seam import upward
from netrisk.models.terms import ESTATES
from netrisk.results.base import Result
from netrisk.results.estimate import delivered
from netrisk.results.table import Table, table
from netrisk.simulation.aims import METHODS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DEFAULT_REL_ERROR = 0.03
"""Of each scenario's probability. A set has many, and two digits are enough to compare them."""

_PRINTED = "scenario stress_loss unpaid_recoveries contagion deficit failures contagion_failures breaches"
_REROUTED = (
    'under after_failure="reroute" the rest of a panel takes over a failed reinsurer\'s share for nothing, '
    'which hides contagion; a stress test usually wants "run-off"'
)


@dataclass(frozen=True, eq=False, repr=False)
class StressResults(Result):
    """What ``stress_test`` found. ``results[name]`` is one scenario's ``StressOutcome``.

    Attributes
    ----------
    outcomes
        The scenarios' outcomes by name, in the order given. Iterating over the results gives these too.
    seed
        Pass it as ``rng`` to get the same sampled backgrounds and probabilities again.
    notes
        What the reader should know of the model.
    """

    outcomes: Mapping[str, StressOutcome]
    seed: int
    notes: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> StressOutcome:
        return self.outcomes[name]

    def __iter__(self) -> Iterator[StressOutcome]:
        return iter(self.outcomes.values())

    def __len__(self) -> int:
        return len(self.outcomes)

    @cached_property
    def summary(self) -> Table:
        """A row for each scenario, with the market's totals and counts.

        ``gross_loss`` counts each loss once, where it first falls, and ``recoveries`` counts every hop.
        ``direct``, ``contagion``, ``stress_loss`` and ``deficit`` are the insurers' alone, as a reinsurer's
        loss can come back to them unpaid. With a target there is also its ``probability``.
        """
        rows = [_summary(outcome) for outcome in self]
        return table(tuple(rows[0]), (row.values() for row in rows))

    def _stacked(self, part: str) -> Table:
        tables: dict[str, Table] = {outcome.name: getattr(outcome, part) for outcome in self}
        columns = ("scenario", *next(iter(tables.values())).columns)
        return table(columns, ((name, *row) for name, each in tables.items() for row in each.rows))

    @property
    def companies(self) -> Table:
        """Every scenario's ``companies``, one below the other."""
        return self._stacked("companies")

    @property
    def spirals(self) -> Table:
        """Every scenario's ``spirals``, one below the other."""
        return self._stacked("spirals")

    @property
    def spiral_members(self) -> Table:
        """Every scenario's ``spiral_members``, one below the other."""
        return self._stacked("spiral_members")

    @property
    def worst(self) -> StressOutcome:
        """The scenario with the largest deficit and, among equals, the largest loss to the insurers."""
        return self[max(self.summary, key=lambda row: (row["deficit"], row["stress_loss"]))["scenario"]]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the probabilities."""
        return tuple(
            f"given {outcome.name!r}, {text}"
            for outcome in self
            if outcome.probability is not None
            for text in outcome.probability.warnings
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw what each scenario adds to the insurers' loss, direct and by contagion, with the failures."""
        return upward("plots.supervision").stress_set(self, ax)

    def _parts(self) -> Iterator[object]:
        columns = tuple(name for name in (*_PRINTED.split(), "probability") if name in self.summary.columns)
        yield table(columns, ([row[name] for name in columns] for row in self.summary))
        yield ""
        heading, *rest = self.worst._parts()
        yield f"The worst is {heading}" if len(self) > 1 else heading
        yield from rest


def _summary(outcome: StressOutcome) -> dict[str, Any]:
    companies = outcome.companies
    row: dict[str, Any] = {"scenario": outcome.name}
    row["gross_loss"] = sum(outcome.cascade.accounts.column("own_loss"))
    for name in ("recoveries", "unpaid_recoveries", "asset_loss"):
        row[name] = sum(companies.column(name))
    for name in ("direct", "contagion", "stress_loss"):
        row[name] = sum(company[name] for company in companies if company["kind"] == "insurer")
    row["deficit"], row["failures"] = outcome.cascade.spillover, len(outcome.failures)
    row["contagion_failures"] = sum(c["status"] == "failed" and c["cause"] == "contagion" for c in companies)
    row["breaches"] = len(outcome.breaches)
    if outcome.probability is not None:
        row["probability"] = outcome.probability
    return row


def stress_test(
    network: Network,
    scenarios: Scenarios = None,
    *,
    target: Target | None = None,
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
    solver: Any = None,
) -> StressResults:
    """Play a set of named scenarios, and say what each does to every company.

    Each is played twice with the same losses: as it is, and with every reinsurer paying in full and no
    levy. The second gives a company's *direct* loss, and the difference is its loss by *contagion*.

    Parameters
    ----------
    network
        The market.
    scenarios
        By default the model's own. Otherwise names of those; the path of a file of scenarios; or a
        mapping from names to ``Scenario`` objects, lists of shocks, or tables as ``Network.add_scenario``
        takes them. A table with ``each_reinsurer_fails`` gives a scenario "name: reinsurer" for each.
    target, at_least
        If given, also estimate for each scenario the probability that this target fails within the
        horizon, with the shocks on top of a random year in place of the scenario's background.
    ratio
        A breach is a reserve of at most this times the required capital, by default 1. If it is given,
        the target's probability is that of a breach, as in ``default_risk``.
    method, samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        For each probability; see docs/sampling.md. ``rel_error`` is 0.03 by default, and ``max_seconds``
        is for the whole set. ``rng`` also fixes the path of a table's "sampled" background.
    solver
        Any PuLP solver, to settle the shortfalls. The default is HiGHS.

    Returns
    -------
    StressResults
        The ``summary`` of the set and, by name, each scenario's ``companies``, ``spirals`` and ``cascade``.

    Raises
    ------
    InputError
        If there is no scenario, or one names something that the network lacks.

    See Also
    --------
    run_scenario, reverse_stress_test, systemic_importance

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1, after_failure="run-off", allocation="gross")
    >>> net.add_insurer("Alder", reserve=90, required_capital=40)
    >>> net.add_reinsurer("Re", reserve=30)
    >>> net.add_treaty("Alder", "Re", deductible=20)
    >>> fire = nr.Scenario([nr.ClaimShock("Alder", 100)], background="none")
    >>> alder = stress_test(net, {"fire": fire})["fire"].companies["Alder"]
    >>> alder["direct"], alder["contagion"], alder["solvency_after"], alder["status"]
    (20.0, 50.0, 0.5, 'breach')
    """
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
    checks.choice("method", method, METHODS)
    if target is None and at_least is not None:
        raise InputError("at_least needs a target")
    goal = None if target is None else layout.goal(target, at_least, ratio)
    breach = 1.0 if ratio is None else checks.number("ratio", ratio, least=0, most=checks.LARGEST_AMOUNT)
    outcomes = {}
    costs_of = cache(partial(ordinary_costs, layout, solver=solver))
    for named in named_scenarios(layout.network, scenarios, settings.seed):
        with located(f"scenario {named.name!r}"):
            ordinary = costs_of(background_of(named.scenario))
            outcomes[named.name] = play_stress(layout, named, ordinary, breach, solver)
    if goal is not None:
        for number, (name, outcome) in enumerate(outcomes.items()):
            with located(f"scenario {name!r}"):
                shocked = layout.with_shocks(stated_shocks(outcome.cascade.scenario))
            risk = Job(shocked, goal, method, solver=solver).run(settings.then(number))
            outcomes[name] = replace(outcome, probability=risk.probability, sample=risk.sample)
    notes = [note.rstrip(".") for outcome in outcomes.values() for note in outcome.cascade.notes]
    lost_reinsurer = any(set(outcome.failures) - set(layout.insurers) for outcome in outcomes.values())
    if lost_reinsurer and not layout.market.run_off:
        notes.append(_REROUTED)
    results = StressResults(outcomes, settings.seed, (*dict.fromkeys(notes), *advice(layout.network)))
    return delivered(results, network=layout.network)
