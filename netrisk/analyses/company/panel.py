"""What a panel of reinsurers costs its cedent in capital, by failing with it and by failing apart from it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from netrisk.analyses.company.year import bare
from netrisk.analyses.company.year_laws import checked_level
from netrisk.analyses.company.year_pairs import World, checked_loss, same_years
from netrisk.engine.options import Rng, options
from netrisk.engine.tally import ANY, PROBABILITY
from netrisk.market.build.covers import covers_of, reroute_note
from netrisk.market.build.layout import Layout
from netrisk.market.build.offers import with_outside_defaults
from netrisk.market.shortcuts.bounds import why_impossible
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.seam import upward
from netrisk.results.base import Result
from netrisk.results.estimate import Estimate, announce, exact
from netrisk.results.table import Table, table
from netrisk.results.words import span
from netrisk.simulation.sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PAYS, STATED, AS_OFTEN, MODELLED = (
    "always pays",
    "independent, stated chances",
    "independent, as often as modelled",
    "as modelled",
)
_BOTTOMLESS = 1e200  # A reserve that no loss exhausts. It is finite, so an outside default still strikes.
_NEEDS_RUN_OFF = (
    'A panel that fails independently needs outside defaults, and so after_failure="run-off" and treaties '
    "in place of add_retrocession; that row is left out."
)
_ALSO_CEDES = (
    "A member of the panel also cedes to this company. Its failure ends those claims too, which can lower "
    "the capital."
)


@dataclass(frozen=True, eq=False, repr=False)
class PanelRisk(Result):
    """What ``panel_risk`` found.

    Attributes
    ----------
    table
        For each way in which the panel may behave: the company's expected shortfall,
        its capital (the shortfall less the mean), and how much more that is than if the panel always paid.
    members
        For each reinsurer, its chance of failure within the horizon: as stated, in the model, and in the
        model given that the year is among the company's worst 1 − ``level``.
    company, level, loss
        Whose panel it is, and the level and the law of the shortfall.
    sample
        The years, with the panel as modelled.
    seed
        Pass it as ``rng`` to get the same numbers again.
    warnings, notes
        Doubts about the numbers, and what the reader should know of the model.
    """

    table: Table
    members: Table
    company: str
    level: float
    seed: int
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _network: Network
    loss: str = "net"
    sample: Sample | None = None

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the capital that the panel's failures cost."""
        return upward("plots.programmes").panel(self, ax)

    def _parts(self) -> Iterable[object]:
        over = span(self._network)
        level = f"{100 * self.level:.10g}% of the {self.loss} loss"
        yield f"The panel of {self.company} over {over}, at {level} (seed {self.seed})"
        yield from (bare(self.table), "", "Chances of failure", bare(self.members))


def _apart(layout: Layout, panel: list[str]) -> list[Layout]:
    """The what-ifs in which the panel fails only from outside, and in which it always pays."""
    reserves = layout.market.reserves.copy()
    reserves[layout.members(panel)] = _BOTTOMLESS
    return [layout.with_reserves(reserves), layout.always_paying(panel)]


def _fails_only_from_outside(base: Layout, company: str, member: str) -> bool:
    layout = with_outside_defaults(base, {member: 0.0}).always_paying(company)
    return bool(why_impossible(layout, layout.goal([member])))


def _members(layout: Layout, panel: list[str], stated: World, modelled: World) -> Iterator[tuple[Any, ...]]:
    """Outside defaults have a known chance, so only the failures beyond them are estimated."""
    years = layout.horizon / layout.market.periods_per_year
    law, chance = modelled.years.law(modelled.study.row), 1 - modelled.study.level
    worst = law.worst(chance)
    reached = len(worst)
    failures = (world.study.sample.values("failed", company=panel).T for world in (stated, modelled))
    for name, outside, fails in zip(panel, *failures, strict=True):
        known = 1 - (1 - layout.companies[name].outside_default) ** years
        more = law.mean((fails & ~outside)[law.samples].astype(float), PROBABILITY)
        in_all = replace(more, value=min(known + more.value, 1.0))
        if not more.value and _fails_only_from_outside(layout, modelled.study.company, name):
            in_all = exact(known, "its losses cannot exhaust it")
        inside = fails[law.samples[:reached]] * worst / chance
        share = float(law.weights[:reached] @ inside)
        given = law.mean(inside, PROBABILITY)
        if 0 < share < 1 and not given.exact:  # The tail's own chance is known, so its error does not count.
            given = replace(given, std_error=law.mean(inside - share * worst / chance, ANY).std_error)
        if in_all.exact and not in_all.value:
            given = in_all
        yield name, known, *(modelled.law._labelled(each, modelled.years) for each in (in_all, given))


def _independent(base: Layout, members: Table) -> Layout | None:
    """The layout in which the members default from outside as often as they fail in the model."""
    years = base.horizon / base.market.periods_per_year
    chances = {row["reinsurer"]: 1 - (1 - row["modelled"].value) ** (1 / years) for row in members}
    try:
        return with_outside_defaults(base, chances)
    except InputError:
        return None


def _row(name: str, world: World, paying: World) -> tuple[Any, ...]:
    more = world.capitals - paying.capitals
    extra = exact(0, "the panel always pays") if world is paying else world.mean(more)
    return name, world.mean(world.shortfalls), world.mean(world.capitals), extra


def _plus(first: Estimate, second: Estimate) -> Estimate:
    """The sum of two independent estimates."""
    error = math.hypot(first.std_error, np.nan_to_num(second.std_error))
    reason = first.reason if second.exact else ""
    return replace(first, value=first.value + second.value, std_error=error, reason=reason)


def _row_as_often(world: World, own_paying: World, paying: World, members: Table) -> tuple[Any, ...]:
    """This panel has years of its own. What it adds there goes on top of the first row, to keep them in step.

    That is about in proportion to the chances of failure, which are estimates too.
    """
    chances = members.column("modelled")
    doubt = np.nansum([each.std_error for each in chances]) / (sum(each.value for each in chances) or 1.0)

    def added(influences: Array) -> Estimate:
        found = world.mean(influences)
        if found.exact and not doubt:
            return found
        return replace(found, std_error=math.hypot(found.std_error, found.value * doubt), reason="")

    extra = added(world.capitals - own_paying.capitals)
    shortfall = _plus(paying.mean(paying.shortfalls), added(world.shortfalls - own_paying.shortfalls))
    return AS_OFTEN, shortfall, _plus(paying.mean(paying.capitals), extra), extra


def panel_risk(
    network: Network,
    company: str,
    level: float = 0.995,
    *,
    loss: str = "net",
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> PanelRisk:
    """Estimate the capital that a company needs for the failure of its own reinsurers, the panel.

    Capital is the net expected shortfall less the mean net loss. It is given for a panel that always pays;
    one that fails only from outside, at its ``default_probability`` or ``credit_quality_step``; one that
    fails from outside as often as it does in the model; and the panel as modelled, where the perils that it
    shares with the company make it fail in the company's worst years.

    Parameters
    ----------
    network, company
        The market, and the name of an insurer or a reinsurer that has reinsurance.
    level
        The level of the shortfall.
    loss
        "total" takes the fall in the reserve in place of the net loss, and so counts investments too.
    method, samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        As in ``loss_distribution``.

    Returns
    -------
    PanelRisk
        The capital for each of the four panels, and each member's chances of failure.

    Raises
    ------
    InputError
        If the company has no reinsurer, or its mean net loss is infinite.

    See Also
    --------
    loss_distribution : Each reinsurer's part of the shortfall.

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1, periods_per_year=1, allocation="gross", after_failure="run-off")
    >>> net.add_insurer("Alder", reserve=100)
    >>> net.add_reinsurer("Re", reserve=150, credit_quality_step=3)
    >>> net.add_peril("wind", events_per_period=1, severity=nr.Lomax(3, 40), shares={"Alder": 0.5, "Re": 0.5})
    >>> net.add_treaty("Alder", "Re", basis="event", deductible=20, limit=200)
    >>> extra = panel_risk(net, "Alder", rng=1).table.column("extra_capital")
    >>> extra[3].value > 3 * extra[2].value
    True
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    level, base = checked_level(level), Layout(network)
    company = checks.choice("company", company, base.index)
    panel = list(dict.fromkeys(cover.reinsurer for cover in covers_of(base, company)))
    if not panel:
        raise InputError(f"{company!r} has no reinsurer")

    rows_read = [checked_loss(loss)]
    modelled, stated, paying = same_years(
        [base, *_apart(base, panel)], company, rows_read, level, method, settings
    )
    sample = modelled.study.sample
    members = table("reinsurer stated modelled given_worst_years", _members(base, panel, stated, modelled))
    rows = [
        _row(PAYS, paying, paying),
        _row(STATED, stated if any(members.column("stated")) else paying, paying),
    ]
    notes = reroute_note(base, company)
    if any(cover.reinsurer == company for member in panel for cover in covers_of(base, member)):
        notes += (_ALSO_CEDES,)
    if all(each.exact and not each.value for each in members.column("modelled")):
        modelled = paying
        rows.append(_row(AS_OFTEN, paying, paying))
    elif (as_often := _independent(base, members)) is None:
        notes += (_NEEDS_RUN_OFF,)
    else:
        worlds = same_years(_apart(as_often, panel), company, rows_read, level, method, settings.then(3))
        rows.append(_row_as_often(worlds[0], worlds[1], paying, members))
    rows.append(_row(MODELLED, modelled, paying))
    found = table("panel expected_shortfall capital extra_capital", rows)
    warnings = tuple(dict.fromkeys(text for each in found.column("capital") for text in each.warnings))
    announce(*warnings)
    return PanelRisk(
        found, members, company, level, settings.seed, warnings, notes, base.network, loss, sample
    )
