"""Why the target fails, and when."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from netrisk.analyses.failure._causes import LEVEL, Holding, find_causes
from netrisk.analyses.failure.conditional import captioned, share
from netrisk.analyses.failure.study import Replayer, Study, event_in_words, sample_of
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.run import Batch, Run, run
from netrisk.engine.tally import Tally
from netrisk.market.build.layout import Layout, Target
from netrisk.models.checks import Array
from netrisk.models.loss_table import LossTable
from netrisk.models.network import Network
from netrisk.models.seam import upward
from netrisk.models.terms import ESTATES
from netrisk.results.base import Result
from netrisk.results.estimate import Estimate, delivered
from netrisk.results.table import Table, table
from netrisk.simulation.sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ORDINARY = "ordinary claims"
OTHER = "all other causes"
HORIZONS = 3
"""An ordinary level is one that is exceeded about once in so many horizons."""
_MOST_ROWS = 50
_REPLAYS = 3  # About what it takes to find a path's causes.
_BINS, _BINS_A_DOUBLING = 400, 10  # Of the histogram of a table's losses, which gives levels within 7%.


@dataclass(frozen=True, repr=False)
class Attribution(Result):
    """Shares of the default probability, as ``default_attribution`` finds them.

    Attributes
    ----------
    probability
        That the target fails within the horizon.
    causes
        By the set of sources whose big draws were needed, such as "storm + Alder (own claims)".
        "ordinary claims" means that none was. The shares add up to 1.
    factors
        By each source that was needed, alone or with others. These shares can add up to more.
    periods
        By the period of the failure.
    sample
        The run's paths, for questions of your own.
    """

    probability: Estimate
    causes: Table
    factors: Table
    periods: Table
    sample: Sample | None = field(default=None, kw_only=True, compare=False)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the shares of the main causes."""
        return upward("plots.bars").shares(
            self.causes, "cause", "share", "What causes the failure", "share of the default probability", ax
        )

    def plot_periods(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the share of each period."""
        return upward("plots.bars").periods(self.periods, ax)

    def _parts(self) -> Iterable[object]:
        return f"Default probability {self.probability}", "", self.causes.head(), "", self.periods


def _ordinary_event_losses(layout: Layout, events: LossTable) -> Array:
    """Each company's ordinary level for its mean loss from one event: 0 if it is seldom struck at all."""
    years, levels = layout.horizon / layout.network.periods_per_year, np.zeros(len(layout.names))
    largest = events.loss.max(initial=0.0)
    if not largest:
        return levels
    depths = -_BINS_A_DOUBLING * np.log2(np.maximum(events.loss / largest, 1e-300))
    bins = np.minimum(depths, _BINS - 1).astype(np.int64) + _BINS * events.company.astype(np.int64)
    rates = np.bincount(
        bins, np.repeat(events.frequencies(), np.diff(events.starts)), _BINS * len(events.companies)
    )
    common = rates.reshape(-1, _BINS).cumsum(axis=1) * years * HORIZONS >= 1
    found = np.where(common[:, -1], largest * 2 ** (-common.argmax(axis=1) / _BINS_A_DOUBLING), 0.0)
    levels[[layout.index[name] for name in events.companies]] = found
    return levels


def _ordinary_levels(layout: Layout) -> tuple[Array, Array]:
    """``levels`` and ``event_losses`` of a ``Holding``."""
    levels, tables = np.zeros(len(layout.sources), LEVEL), list[Array]()
    for level, source, draws in zip(levels, layout.sources, layout.expected_draws, strict=True):
        level["table"], level["log_draws"] = -1, np.log(max(draws, 1e-300))
        if source.table is not None:
            level["table"] = len(tables)
            tables.append(_ordinary_event_losses(layout, source.table))
        elif source.fails:
            level["vanishes"] = True
        elif HORIZONS * draws > 1:  # Of a rarer source any loss at all is unusual.
            level["hazard"] = np.log1p(HORIZONS * draws)
            level["value"] = source.law.from_hazard(level["hazard"])
    return levels, np.array(tables, float).reshape(len(tables), len(layout.names))


class Causes(Replayer):
    """A batch's extra is its hits, and for each set of causes the numbers of the hits that have it."""

    def __init__(self, study: Study) -> None:
        super().__init__(study.layout, study.goal, study.mixture)
        self.levels, self.event_losses = _ordinary_levels(study.layout)
        self.cost *= _REPLAYS

    def sample(self, key: int, size: int) -> Batch:
        hits, trial, sources = self.hits(key, size), self.trial(), len(self.levels)
        holding = Holding(
            levels=self.levels,
            event_losses=self.event_losses,
            starts=np.empty_like(trial.game.draws.starts),
            values=np.empty_like(trial.game.draws.values),
            rarities=np.empty(sources),
            order=np.empty(sources, np.int64),
            held=np.empty(sources, bool),
        )
        causes = np.zeros((len(hits), max(sources, 1)), bool)
        find_causes(trial, key, hits, holding, causes)
        packed = np.packbits(causes, axis=1)
        _, firsts, numbers = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), True, True)
        sets = {
            tuple(np.flatnonzero(causes[first]).tolist()): np.flatnonzero(numbers == number)
            for number, first in enumerate(firsts)
        }
        return Batch(hits["weight"][None], (hits, sets), size)

    def watched(self, tally: Tally) -> list[Estimate]:
        return [tally.average()]


def _grouped(layout: Layout, state: Run) -> tuple[dict[str, list[Array]], dict[str, list[Array]]]:
    """The numbers of a run's hits by their set of causes, and by each cause."""
    by_set, by_source, first = defaultdict(list), defaultdict(list), 0
    for hits, sets in state.extras:
        for causes, rows in sets.items():
            labels = [layout.sources[source].label for source in causes]
            by_set[" + ".join(labels) or ORDINARY].append(first + rows)
            for label in labels:
                by_source[label].append(first + rows)
        first += len(hits)
    return by_set, by_source


def attribution_of(study: Study, settings: Options) -> Attribution:
    """``default_attribution`` with a mixture that is tuned already. It raises no warnings."""
    layout, state = study.layout, run(Causes(study), settings)
    hits = np.concatenate([hits for hits, _ in state.extras])
    weights = hits["weight"]

    def share_of(rows: Array) -> Estimate:
        columns = np.array([weights, np.zeros(len(weights))])
        columns[1, rows] = weights[rows]
        return state.label(share(Tally.of(columns, state.tally.count), 1), study.method)

    def largest_first(groups: dict[str, list[Array]]) -> list[tuple[str, Array]]:
        joined = [(name, np.concatenate(parts)) for name, parts in groups.items()]
        return sorted(joined, key=lambda group: -weights[group[1]].sum())

    sets, sources = map(largest_first, _grouped(layout, state))
    if len(sets) > _MOST_ROWS:
        sets[_MOST_ROWS - 1 :] = [(OTHER, np.concatenate([rows for _, rows in sets[_MOST_ROWS - 1 :]]))]
    periods = [(period + 1, hits["period"] == period) for period in range(layout.horizon)]

    def shares(column: str, words: str, groups: list[tuple[Any, Array]]) -> Table:
        caption = f"{words}, given the {event_in_words(layout, study.goal)}"
        return captioned(caption, table((column, "share"), ((name, share_of(rows)) for name, rows in groups)))

    return Attribution(
        state.probability(study.method),
        shares("cause", "The sources that were needed together", sets),
        shares("factor", "The sources that were needed, alone or with others", sources[:_MOST_ROWS]),
        shares("period", "The period in which it happens", periods),
        sample=sample_of(
            layout, study.mixture, state, settings, study.method, f"the {event_in_words(layout, study.goal)}"
        ),
    )


def default_attribution(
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
) -> Attribution:
    """Split the target's default probability by cause and by period.

    A source is a cause of a path if the target would have survived with that source's draws held to
    an ordinary level: one that is exceeded about once in three horizons. Sources are held down from the
    least unusual up, so the causes of a path are enough together, and each of them is needed.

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
    Attribution
        The probability, to ``rel_error``, and its shares, each with its own error bar.

    Raises
    ------
    InputError
        If the target cannot fail.

    See Also
    --------
    default_impact, reverse_stress_test

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1)
    >>> net.add_insurer("Alder", reserve=100, claims_per_period=2, severity=nr.Exponential(1))
    >>> net.add_peril("storm", events_per_period=0.1, severity=nr.Pareto(2), shares={"Alder": 0.5})
    >>> nr.default_attribution(net, "Alder", rel_error=0.05, rng=1).causes.column("cause")[0]
    'storm'
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    layout = Layout(network, ESTATES)
    study = Study.tuned(layout, layout.goal(target, at_least, ratio), method, settings)
    found = attribution_of(study, settings)
    return delivered(found, settings.seed)
