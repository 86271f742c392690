"""Named reinsurance programmes of one company, compared on the same years."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from netrisk.analyses.company.year import bare
from netrisk.analyses.company.year_laws import checked_level
from netrisk.analyses.company.year_pairs import World, checked_loss, same_years
from netrisk.engine.options import Rng, options
from netrisk.market.build.covers import reroute_note
from netrisk.market.build.layout import Layout
from netrisk.market.build.offers import with_programme
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError, located
from netrisk.models.network import Network
from netrisk.models.seam import upward
from netrisk.models.terms import ESTATES
from netrisk.results.base import Result
from netrisk.results.estimate import announce
from netrisk.results.table import Table, table
from netrisk.results.words import span
from netrisk.simulation.sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PROGRAMMES = 50


def checked_charge(cost_of_capital: Any) -> float:
    return checks.number("cost_of_capital", cost_of_capital, least=0, most=100)


def comparison_table(
    names: Iterable[str], prices: Iterable[float], worlds: list[World], charge: float
) -> Table:
    """Each programme's figures. Its saving is the first one's cost less its own."""
    rows: list[tuple[Any, ...]] = []
    first: Array | None = None
    for name, price, world in zip(names, prices, worlds, strict=True):
        costs = world.costs(price, charge)
        saving = None if first is None else world.mean(first - costs)
        first = costs if first is None else first
        tail = world.value_at_risk(), world.mean(world.shortfalls), world.mean(world.capitals)
        rows.append((name, price, world.mean(world.losses), *tail, world.mean(costs), saving))
    mean = f"mean_{worlds[0].law.name}"
    return table(f"programme price {mean} value_at_risk expected_shortfall capital cost saving", rows)


@dataclass(frozen=True, eq=False, repr=False)
class ProgrammeComparison(Result):
    """What ``compare_programmes`` found.

    Attributes
    ----------
    table
        For each programme: its price; the loss's mean, value at risk and expected shortfall; the
        capital, which is the shortfall less the mean; the cost, which is the mean with the price, plus the
        charge on capital; and the saving in cost against the first programme.
    networks
        The network with each programme, by name.
    company, level, cost_of_capital, loss
        As they were given.
    sample
        The years, with the first programme. Its ``replay`` plays them in the others' networks.
    seed
        Pass it as ``rng`` to get the same numbers again.
    warnings, notes
        Doubts about the numbers, and what the reader should know of the model.
    """

    table: Table
    networks: dict[str, Network]
    company: str
    level: float
    cost_of_capital: float
    seed: int
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _network: Network
    loss: str = "net"
    sample: Sample | None = None

    @property
    def best(self) -> str:
        """The name of the programme whose estimated cost is least."""
        return str(min(self.table, key=lambda row: row["cost"].value)["programme"])

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw what each programme's cost is made of."""
        return upward("plots.programmes").costs(self, ax)

    def _parts(self) -> Iterable[object]:
        yield (
            f"Programmes of {self.company} over {span(self._network)}, at {100 * self.level:.10g}% and a "
            f"cost of capital of {100 * self.cost_of_capital:.4g}%, on the {self.loss} loss "
            f"(seed {self.seed})"
        )
        yield bare(self.table)


def compare_programmes(
    network: Network,
    company: str,
    programmes: Mapping[str, Iterable[Mapping[str, Any]]],
    cost_of_capital: float = 0.06,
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
) -> ProgrammeComparison:
    """Compare a few programmes on the same years, by the cost that ``design_programme`` minimises:

        price + mean net loss + cost_of_capital × (net expected shortfall − mean net loss).

    Parameters
    ----------
    network, company
        The market, and the name of the company that buys the cover.
    programmes
        By name, the treaties to add to those that the company has, each a mapping of ``add_treaty``'s
        arguments without the cedent, with a ``price``. An empty list leaves the network as it is.
    cost_of_capital, level
        The charge on a unit of capital for the horizon, and the level of the shortfall.
    loss
        "total" takes the fall in the reserve in place of the net loss. The prices are then part of it.
    method, samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        As in ``loss_distribution``. ``rel_error`` applies to every programme's value at risk.

    Returns
    -------
    ProgrammeComparison
        Each programme's figures and its saving against the first, with the networks.

    Raises
    ------
    InputError
        If a programme breaks a rule of the model, or leaves an infinite mean net loss.

    See Also
    --------
    design_programme : Choose the shares.

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1, periods_per_year=1)
    >>> net.add_insurer("Alder", reserve=100, claims_per_period=nr.Fixed(1), severity=nr.Pareto(2))
    >>> net.add_reinsurer("Re", reserve=1e4)
    >>> layer = {"reinsurer": "Re", "deductible": 10, "limit": 90, "price": 0.2}
    >>> compare_programmes(net, "Alder", {"none": [], "layer": [layer]}, rng=1).best
    'layer'
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    level, charge, base = checked_level(level), checked_charge(cost_of_capital), Layout(network, ESTATES)
    company = checks.choice("company", company, base.index)
    if not 1 <= len(checks.mapping("programmes", programmes)) <= MOST_PROGRAMMES:
        raise InputError(f"give from 1 to {MOST_PROGRAMMES} programmes, not {len(programmes):,}")
    networks, prices = {}, []
    for name, treaties in programmes.items():
        with located(f"programme {checks.shown(name)}"):
            networks[checks.text("the name", name)], price = with_programme(base, company, treaties)
        prices.append(price)
    layouts = [Layout(each, ESTATES) for each in networks.values()]
    worlds = same_years(layouts, company, [checked_loss(loss)], level, method, settings)
    rows = comparison_table(networks, prices, worlds, charge)
    doubts = [text for row in rows for name in ("cost", "value_at_risk") for text in row[name].warnings]
    warnings = tuple(dict.fromkeys(doubts))
    notes = tuple(dict.fromkeys(note for layout in layouts for note in reroute_note(layout, company)))
    announce(*warnings)
    about = company, level, charge, settings.seed
    return ProgrammeComparison(
        rows, networks, *about, warnings, notes, base.network, loss, worlds[0].study.sample
    )
