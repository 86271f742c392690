"""Who takes whom down, across the whole market."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from netrisk.analyses.default_risk import Job
from netrisk.analyses.impact import finite_means
from netrisk.analyses.study import METHODS, Study, always_paying, by_sample
from netrisk.engine.estimate import Estimate, announce, exact
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.run import Batch, run
from netrisk.engine.table import Table, table
from netrisk.engine.tally import FEWEST_EFFECTIVE, POSITIVE, PROBABILITY, ROUNDING, Tally
from netrisk.market.bounds import can_fail
from netrisk.market.layout import Layout
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.seam import upward
from netrisk.sampling.mixture import Mixture, merged, plain
from netrisk.sampling.pilot import tune

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_COMPANIES = 200
DEFAULT_REL_ERROR, DEFAULT_MAX_SAMPLES = 0.05, 300_000


@dataclass(frozen=True, repr=False)
class Contagion:
    """Failures within the horizon, across the market.

    Attributes
    ----------
    matrix
        ``matrix[i][j]`` is P(j fails | i fails). The first column is named "given".
    ranking
        The most systemic first: given the company's failure, the expected sum of the other insurers'
        deficits (``others_loss``), and the expected number of other failures.
    counterparties
        For each insurer, the expected amount that reinsurers do not pay it, and its default
        probability beside that in a world where they always pay.
    """

    matrix: Table
    ranking: Table
    counterparties: Table

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the matrix, in the order of the ranking."""
        return upward("plots.bars").matrix(self.matrix, self.ranking.column("company"), ax)

    def plot_counterparties(self, *, ax: "Axes | None" = None) -> "Figure":
        columns = {"probability": "as it is", "probability_if_paid": "if reinsurers always paid"}
        return upward("plots.bars").paired(
            self.counterparties, columns, "How much counterparty risk adds", "default probability", ax
        )

    def __repr__(self) -> str:
        return f"{self.ranking.head(15)}\n\n{self.counterparties.head(15)}"


class _Joint(Study):
    """Each sample serves every row. The extra holds sums, for each row, of w g, w^2 g and w^2 g^2."""

    def __init__(self, layout: Layout, mixture: Mixture, chosen: Array, possible: Array) -> None:
        super().__init__(layout, layout.goal(layout.names, 1)._replace(play_on=True), mixture, refine=False)
        self.chosen, self.possible = chosen, possible
        self.reserves, self.finite = layout.market.reserves[None], finite_means(layout)
        self.cost = 2 * self.cost + 20 * len(self.proposal.parts)

    def sample(self, key: int, size: int) -> Batch:
        hits = self.hits(key, size)
        states, insurers = self.worlds(key, hits, self.reserves, detail=True)[1], len(self.market.insurers)
        failed, deficits = states[:, 0, 0] <= 0, np.maximum(-states[:, 0, 0], 0) * self.finite_loss
        deficits[:, insurers:] = 0
        rows, w = failed[:, self.chosen], hits["weight"][:, None]
        own = np.stack(
            [failed.sum(axis=1)[:, None] - rows, deficits.sum(axis=1)[:, None] - deficits[:, self.chosen]],
            axis=2,
        )
        weighted = (w * rows)[:, :, None] * own
        first, second = (w * rows).T @ rows, (w**2 * rows).T @ rows
        parts = (
            (first, weighted.sum(axis=0)),
            (second, np.einsum("h,hrq->rq", w[:, 0], weighted)),
            (second, (weighted**2).sum(axis=0)),
        )
        columns = np.hstack([rows, (states[:, 0, 1] * self.finite)[:, self.chosen]])
        return Batch(by_sample(hits, size, columns), np.array([np.hstack(part) for part in parts]))

    def gather(self, extras: list[Any], extra: Any) -> list[Any]:
        return [sum(extras, extra)]

    def watched(self, tally: Tally) -> list[Estimate]:
        """A company whose failure is out of the sampler's reach is reported as such, and holds nothing up."""
        found = [tally.average(k) for k, possible in enumerate(self.possible) if possible]
        return [e for e in found if e.value or tally.count < 20 * self.fewest] or found


def _shared(layout: Layout, chosen: Array, settings: Options) -> Mixture:
    """A mixture for each company's failure, merged with more effort where a trial run varies more."""
    mixtures = [
        tune(layout, layout.goal(layout.names[c]), settings.then(c), quick=True) for c in chosen.tolist()
    ]
    trial = _Joint(layout, merged(mixtures), chosen, np.ones(len(chosen), bool))
    tally = run(trial, settings.pilot(0, 300 * len(chosen))).tally
    needs = 1 / np.array([max(tally.average(k).effective_samples, 10) for k in range(len(chosen))])
    return merged(mixtures, needs + needs.mean() / 5)


def _if_paid(layout: Layout, insurer: str, method: str, settings: Options) -> Estimate:
    """Where reinsurers always pay, no other insurer matters, so it is sampled alone with its treaties."""
    whole = layout.network.to_networkx()
    graph = whole.subgraph([insurer, *whole.successors(insurer)]).copy()
    graph.remove_edges_from([edge for edge in graph.edges if edge[0] != insurer])
    graph.nodes[insurer]["premium"] = float(layout.market.premiums[layout.index[insurer]])
    graph.graph["loading"] = None
    alone = Layout(Network.from_networkx(graph))
    alone = alone.with_reserves(always_paying(alone)[1])
    if can_fail(alone)[0] and not can_fail(alone, 1e-304)[0]:
        return exact(0, "it needs so many claims that the probability is below 1e-300")
    settings = (
        settings
        if settings.samples
        else replace(settings, max_samples=settings.max_samples or DEFAULT_MAX_SAMPLES)
    )
    return Job(alone, alone.goal(insurer), method).run(settings).probability


def _given(sums: Array, i: int, j: int, row: Estimate, within: tuple[float, float]) -> Estimate:
    """The mean of quantity j given the failure of company i, whose probability is ``row``."""
    (total, squares, _), (first, cross, second) = sums[:, i, i], sums[:, i, j]
    if not first:
        return Estimate(
            0.0 if total else math.nan,
            math.nan,
            row.samples,
            row.method,
            warnings=("never seen together",),
            _range=within,
        )
    mean, effective = first / total, first**2 / second if second else 0.0
    error = max(math.sqrt(max(second - 2 * mean * cross + mean**2 * squares, 0)) / total, ROUNDING * mean)
    few = (f"only {effective:.0f} effective samples",) if effective < FEWEST_EFFECTIVE else ()
    return Estimate(
        float(mean),
        float(error),
        row.samples,
        row.method,
        effective,
        warnings=row.warnings + few,
        _range=within,
    )


def contagion(
    network: Network,
    companies: Iterable[str] | None = None,
    *,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
) -> Contagion:
    """Estimate P(j fails | i fails) for up to 200 companies, by default all, from one shared sample.

    ``rel_error`` applies to each company's own default probability. By default it is 0.05, within
    300,000 samples.
    """
    if rel_error is None and samples is None:
        rel_error, max_samples = (
            DEFAULT_REL_ERROR,
            DEFAULT_MAX_SAMPLES if max_samples is None else max_samples,
        )
    layout, settings = Layout(network), options(samples, rel_error, max_samples, rng, workers, executor)
    chosen = np.array(layout.members(layout.names if companies is None else companies, "list of companies"))
    if len(chosen) > MOST_COMPANIES:
        raise InputError(
            f"contagion is limited to {MOST_COMPANIES} companies at a time; name them in companies"
        )
    names, possible, size = [layout.names[c] for c in chosen], can_fail(layout)[chosen], len(chosen)
    if not possible.any():
        raise InputError("there is no failure to analyse, as none of these companies can fail")
    tuned = checks.choice("method", method, METHODS) == "auto"
    sampler = _Joint(
        layout, _shared(layout, chosen[possible], settings) if tuned else plain(layout), chosen, possible
    )
    state = run(sampler, settings)
    # The run's warnings concern only the companies that fell short.
    unfinished, state = state.warnings, replace(state, warnings=())
    sums, never = state.extras[0], exact(0, "it cannot fail")
    chances = [state.label(state.tally.average(k), method) if possible[k] else never for k in range(size)]
    chances = [p if p.rel_error <= (rel_error or 0) else p._warned(*unfinished) for p in chances]
    matrix, ranking, counterparties = [], [], []
    for i, name in enumerate(names):
        cells = [
            _given(sums, i, j, chances[i], PROBABILITY if j < size else POSITIVE) if possible[i] else None
            for j in range(size + 2)
        ]
        matrix.append(
            (
                name,
                *(exact(1, "given") if i == j else cells[j] if possible[j] else never for j in range(size)),
            )
        )
        ranking.append((name, chances[i], cells[size + 1] if sampler.finite_loss else None, cells[size]))
        if chosen[i] < len(layout.insurers):
            unpaid = (
                state.label(state.tally.average(size + i, POSITIVE), method)
                if sampler.finite[chosen[i]]
                else None
            )
            paid = _if_paid(layout, name, method, settings.then(len(layout.names) + i))
            counterparties.append((name, unpaid, chances[i], paid))
    ranking.sort(key=lambda row: [-np.nan_to_num(cell.value) if cell else 0 for cell in row[2:]])
    counterparties.sort(key=lambda row: -row[2].value)
    announce(
        *(
            f"{name}: {warning}"
            for name, chance in (
                *zip(names, chances, strict=True),
                *((f"{row[0]}, if reinsurers always paid", row[3]) for row in counterparties),
            )
            for warning in chance.warnings
        )
    )
    return Contagion(
        table(("given", *names), matrix),
        table("company probability others_loss other_failures", ranking),
        table("insurer counterparty_loss probability probability_if_paid", counterparties),
    )
