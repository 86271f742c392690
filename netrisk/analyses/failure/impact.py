"""Who is hurt when the target fails."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from netrisk.analyses.failure.conditional import captioned, given, share
from netrisk.analyses.failure.default_risk import Job
from netrisk.analyses.failure.study import (
    Study,
    event_in_words,
    finite_means,
    sample_of,
    unpaid_by,
    with_and_without_failures,
)
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.run import Run, run
from netrisk.engine.tally import Tally
from netrisk.engine.weighted import WeightedLaw
from netrisk.engine.weighting import Weighting
from netrisk.market.build.layout import Layout, Target
from netrisk.market.rules._records import DEFICIT
from netrisk.market.shortcuts.reach import spillover_indices
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.seam import upward
from netrisk.models.terms import ESTATES
from netrisk.results.base import Result
from netrisk.results.estimate import Estimate, delivered, exact
from netrisk.results.table import Table, table
from netrisk.simulation._playing import (
    DEFICIT_OF,
    FAILED,
    MEASURE,
    MET,
    WITH_FIRST,
)
from netrisk.simulation.paths import Played, Reader
from netrisk.simulation.readings import Reading, Term, each
from netrisk.simulation.sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLUMNS = ("failed", "deficit", "counterparty_loss", "failed_if_paid", "deficit_if_paid")
LEVELS = (0.5, 0.9, 0.99)
_OWN_COLUMNS = 2  # The weight and the weighted spillover come before the companies' columns.


@dataclass(frozen=True, repr=False)
class Impact(Result):
    """The state of the market at the end of the period in which the target fails, given that it does.

    Every figure but ``probability`` is conditional on that failure, so none is a capital need. For one of
    those, see ``required_reserve`` and ``loss_distribution``.

    Attributes
    ----------
    probability, spillover
        As for ``default_risk``. The insurers' deficits add up to ``spillover``.
    companies
        Each one's chance of having ``failed``, its expected ``deficit``, and its ``counterparty_loss``:
        what reinsurers have not paid it. ``failed_if_paid`` and ``deficit_if_paid`` are for the same
        losses in a world where reinsurers always pay.
    given
        The condition in words, such as "failure of Alder".
    sample
        The paths behind these figures, for questions of your own.
    """

    probability: Estimate
    spillover: Estimate
    companies: Table
    _losses: WeightedLaw
    given: str = field(default="failure of the target", kw_only=True)
    sample: Sample | None = field(default=None, kw_only=True, compare=False)

    def _level(self, level: float) -> float:
        if not len(self._losses.values):
            raise InputError(f"the loss has no distribution, as there were {self.probability}")
        return checks.number("level", level, above=0, below=1)

    def _shortfall(self, level: float) -> Estimate:
        if math.isinf(self.spillover.value):
            return self.spillover
        return self._losses.shortfall(level)._warned(*self.spillover.warnings)

    def value_at_risk(self, level: float) -> Estimate:
        """The quantile at ``level`` of the sum of the insurers' deficits, given the target's failure."""
        return given(self.given, self._losses.quantile(self._level(level)))

    def expected_shortfall(self, level: float) -> Estimate:
        """The mean sum of the insurers' deficits in the worst 1 − ``level`` of the target's failures."""
        return given(self.given, self._shortfall(self._level(level)))

    @property
    def losses(self) -> Table:
        """Both measures at a few levels, given the target's failure."""
        levels = LEVELS if len(self._losses.values) else ()
        rows = ((level, self._losses.quantile(level), self._shortfall(level)) for level in levels)
        caption = f"The sum of the insurers' deficits, given the {self.given} (not a capital need)"
        found = table("level value_at_risk expected_shortfall", rows)
        return captioned(caption, found, f"given the {self.given}")

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw each company's chance of having failed, beside that if reinsurers always paid."""
        columns = {"failed": "as it is", "failed_if_paid": "if reinsurers always paid"}
        title, axis = "Who has failed by then", f"probability, given the {self.given}"
        return upward("plots.bars").paired(self.companies, columns, title, axis, ax)

    def plot_losses(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the tail of the system's loss, given the target's failure."""
        losses = self._losses
        return upward("plots.curves").loss_tail(
            losses.values, losses.tails, self.losses, self.given, ax, self._money
        )

    def _parts(self) -> Iterable[object]:
        yield f"Probability of the {self.given}: {self.probability}"
        yield f"Spillover loss, given that: {self.spillover}"
        yield from ("", self.companies.head(15), "", self.losses)


class _Fates(Reader):
    """After its own columns it has one for each of COLUMNS and each company.

    The extras are the weights and the spillover losses of the paths in which the target fails.
    """

    def __init__(self, study: Study) -> None:
        layout, everybody = study.layout, range(len(study.layout.names))
        columns = [
            [Term(MET)],
            [Term(MEASURE, DEFICIT)],
            *each(FAILED, everybody),
            *each(DEFICIT_OF, everybody),
        ]
        columns += unpaid_by(layout, np.ones(len(everybody), bool))
        reading = Reading(study.goal, columns, with_and_without_failures(layout), stop=WITH_FIRST, gates=1)
        super().__init__(layout, study.mixture, reading)
        self.finite = finite_means(layout)
        self.finite_loss = bool(spillover_indices(layout, study.goal).min(initial=math.inf) > 1)

    def batch(self, played: Played) -> tuple[Array, Array]:
        weights, losses = played.weights, played.values[:, 0, 0, 1]
        failed, deficit, unpaid = np.split(
            played.values[:, :, 0, _OWN_COLUMNS:].T, 3
        )  # [company, world, path]
        deficit[~self.finite], unpaid[~self.finite] = 0.0, 0.0
        own = [np.ones(len(weights)), losses if self.finite_loss else np.zeros(len(weights))]
        columns = np.vstack([*own, failed[:, 0], deficit[:, 0], unpaid[:, 0], failed[:, 1], deficit[:, 1]])
        return columns * weights, np.array([weights, losses])

    def watched(self, tally: Tally) -> list[Estimate]:
        return [tally.average(), tally.ratio(1)] if tally.unit[1] else [tally.average()]


def _row(study: Study, state: Run, c: int, finite: bool) -> tuple[Any, ...]:
    layout, goal, name = study.layout, study.goal, study.layout.names[c]
    cells: dict[str, Estimate | None] = {}
    for k, column in enumerate(COLUMNS):
        at = _OWN_COLUMNS + k * len(layout.names) + c
        found = share(state.tally, at) if column.startswith("failed") else state.tally.ratio(at)
        cells[column] = state.label(found, study.method)
    if goal.members[c] and goal.needed == goal.members.sum() and not goal.floors[c]:
        cells["failed"] = exact(1, "it is in the target")
    if not finite:
        cells["deficit"] = exact(math.inf, "a claim that reaches it has no mean")
        cells["counterparty_loss"] = cells["deficit_if_paid"] = None
    if not layout.network.graph.out_degree(name) and c not in layout.market.estates.claims["creditor"]:
        cells["counterparty_loss"] = exact(0, "no cover")
    if name not in layout.insurers:
        cells["failed_if_paid"] = cells["deficit_if_paid"] = None
    return name, "insurer" if name in layout.insurers else "reinsurer", *cells.values()


def impact_of(study: Study, settings: Options) -> Impact:
    """``default_impact`` with a mixture that is tuned already. It raises no warnings."""
    layout, sampler = study.layout, _Fates(study)
    state, hurt = run(sampler, settings), event_in_words(layout, study.goal)
    rows = [_row(study, state, c, finite) for c, finite in enumerate(sampler.finite)]
    rows.sort(key=lambda row: -np.nan_to_num(row[2].value))
    companies, (weights, losses) = table(("company", "kind", *COLUMNS), rows), np.hstack(state.extras)
    return Impact(
        state.probability(study.method),
        Job(layout, study.goal, study.method).spillover(state),
        captioned(f"Each company, given the {hurt}", companies, f"given the {hurt}"),
        WeightedLaw(losses, Weighting.raw(weights, state.tally.count).conditional()),
        given=hurt,
        sample=sample_of(layout, study.mixture, state, settings, study.method, f"the {hurt}"),
    )


def default_impact(
    network: Network,
    target: Target,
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
) -> Impact:
    """Estimate each company's fate and the law of the system's loss, given the target's failure.

    Each figure is E[X | the target fails], with X read at the end of the period of that failure. Every
    default path is also played with reinsurers who always pay, which shows what their failure adds.

    Parameters
    ----------
    network
        The market.
    target, at_least, ratio
        Who must fail, or be in breach, as for ``default_risk``.
    method
        "auto" (importance sampling tuned by a pilot) or "crude".
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        When to stop and where to run; see docs/sampling.md. The budget covers the whole job.

    Returns
    -------
    Impact
        ``rel_error`` applies to its probability and its spillover loss.

    Raises
    ------
    InputError
        If the target cannot fail.

    See Also
    --------
    default_attribution, contagion
    loss_distribution : One company's year, with no condition on any failure.

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1)
    >>> net.add_insurer("Alder", reserve=15, claims_per_period=nr.Fixed(1), severity=nr.Pareto(3))
    >>> net.add_reinsurer("Re", reserve=5)
    >>> net.add_treaty("Alder", "Re", share=0.5)
    >>> alder = nr.default_impact(net, "Alder", rng=1).companies["Alder"]
    >>> round(alder["failed_if_paid"].value, 1)  # (20 / 30) ** 3
    0.3
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    layout = Layout(network, ESTATES)
    found = impact_of(Study.tuned(layout, layout.goal(target, at_least, ratio), method, settings), settings)
    return delivered(found, settings.seed, layout.network)
