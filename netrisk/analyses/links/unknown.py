"""A market of which each company's totals are known, but not who cedes to whom."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from netrisk.analyses.links.spread import LinkSpread, link_spread
from netrisk.analyses.links.worst import HARMS, WorstLinks, worst_links
from netrisk.analyses.scenarios.given import Given, named_scenarios
from netrisk.engine.options import Rng, seed_of
from netrisk.market.build.placing import Placing
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.reconstructed import NOTE
from netrisk.models.seam import upward
from netrisk.models.totals import checked_known, checked_totals
from netrisk.results.base import Result, plain
from netrisk.results.table import Table, table
from netrisk.results.words import counted
from netrisk.solvers.programme import check_solver

KINDS = ("dense", "sparse", "random")
MOST_NETWORKS = 10_000

_CORNERS = 4  # A random network blends so many sparse ones, which gives most cedents a panel of 2 to 4.
_PRINTED = 15


class UnknownLinks(Result):
    """The networks that have given totals of ceded and assumed premium.

    A cedent's premium c buys a quota share of ``proportional × c / gross`` of all its losses. The rest buys
    a layer on what that leaves of each claim and event, with ``limit = rest / rate_on_line`` and
    ``deductible = retention × limit``. A link with the premium x takes the share x / c of both.

    Parameters
    ----------
    network
        The companies and their losses, under "run-off". Their ``premium`` is income before reinsurance,
        as the drawn treaties have prices. Its own treaties stay: their ``share × price`` counts towards the
        totals, the two parties get no further link, and the drawn cover applies after them.
    totals
        By company, a mapping with any of ``ceded``, ``assumed`` and ``gross`` premium in a year, and of
        the four terms below. Or the path of a CSV file with those columns and ``company``. ``gross`` is by
        default a year's ``premium`` plus ``assumed``.
    known
        The premiums of known links, by ``(cedent, reinsurer)``. A premium of 0 forbids a link. Or the path
        of a CSV file with the columns ``cedent``, ``reinsurer`` and ``premium``.
    outside
        Reinsurers of the network that share whatever is ceded and not assumed: their names, or a weight
        for each. With none, it goes to a new "Rest of world" that is too rich to fail.
    proportional, rate_on_line, retention, reinstatements
        The terms of every cedent that has none of its own. Reinstatements are free.

    Attributes
    ----------
    covers : Table
        What each cedent's premium buys.
    notes : tuple of str
        That the links are reconstructed, and what was done about totals that do not balance.

    Raises
    ------
    InputError
        If no network has the totals. It names the companies that cannot place their premium.

    See Also
    --------
    LinkSpread, WorstLinks, stress_test

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1, periods_per_year=1, after_failure="run-off", allocation="gross")
    >>> net.add_insurer("Alder", reserve=40, premium=10)
    >>> net.add_insurer("Birch", reserve=40, premium=10)
    >>> net.add_reinsurer("Strong", reserve=500)
    >>> net.add_reinsurer("Weak", reserve=20)
    >>> totals = {name: {"ceded": 10} for name in ("Alder", "Birch")}
    >>> totals |= {name: {"assumed": 10} for name in ("Strong", "Weak")}
    >>> links = UnknownLinks(net, totals)
    >>> treaty = links.draw("dense").treaties[0]
    >>> treaty.share, treaty.limit, treaty.deductible
    (0.5, 100.0, 25.0)
    >>> fire = nr.Scenario([nr.ClaimShock("Alder", 125)], background="none")
    >>> links.spread(lambda each: nr.run_scenario(each, fire).spillover, rng=1).table.rows[0][:4]
    ('value', 'dense', 1, 5.0)
    >>> worst = links.worst_case(fire)
    >>> round(worst.harm), worst.proven
    (55, True)
    """

    def __init__(
        self,
        network: Network,
        totals: Mapping[str, Mapping[str, float]] | str | os.PathLike[str],
        *,
        known: Mapping[tuple[str, str], float] | str | os.PathLike[str] | None = None,
        outside: str | Iterable[str] | Mapping[str, float] | None = None,
        proportional: float = 0.0,
        rate_on_line: float = 0.1,
        retention: float = 0.25,
        reinstatements: int = 1,
    ) -> None:
        if not isinstance(network, Network):
            raise InputError(f"network must be a netrisk.Network, not {type(network).__name__}")
        if isinstance(totals, str | os.PathLike):
            totals = upward("files.model.totals").load_totals(Path(totals))
        if isinstance(known, str | os.PathLike):
            known = upward("files.model.totals").load_known(Path(known))
        rule = {
            "proportional": proportional,
            "rate_on_line": rate_on_line,
            "retention": retention,
            "reinstatements": reinstatements,
        }
        self._placing = Placing(
            network,
            checked_totals(network, totals, rule),
            checked_known(network, {} if known is None else known),
            () if outside is None else outside,
        )
        self._network = self._placing.network
        self.covers: Table = table(
            "cedent premium quota_share deductible limit reinstatements",
            (
                (name, each.premium, each.quota_share, each.deductible, each.limit, each.reinstatements)
                for name, each in self._placing.covers.items()
            ),
        )

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._placing.notes)

    @cached_property
    def _dense(self) -> Array:
        margins = self._placing.margins
        return self._placing.known if margins is None else self._placing.with_known(margins.dense())

    def draw(self, kind: str = "dense", rng: Rng = None) -> Network:
        """One network with the totals. Its treaties' layer names mark them as reconstructed.

        Parameters
        ----------
        kind
            "dense": the one of greatest entropy, in which everybody cedes to every reinsurer that it can.
            "sparse": a random one with fewer drawn links than there are cedents and reinsurers.
            "random": a random blend of four sparse ones, with panels of a few reinsurers.
        rng
            A seed or a numpy Generator.

        Returns
        -------
        Network
            A new network, for any analysis.

        Raises
        ------
        InputError
            If the kind is unknown, or the drawn treaties break a rule of the model.
        """
        checks.choice("kind", kind, KINDS)
        placing, generator = self._placing, np.random.default_rng(seed_of(rng))
        if kind == "dense" or placing.margins is None:
            return placing.placed(self._dense)
        corners = 1 if kind == "sparse" else _CORNERS
        return placing.placed(placing.with_known(placing.margins.random(generator, corners)))

    def spread(
        self, analysis: Callable[[Network], Any], *, networks: int = 10, rng: Rng = None
    ) -> LinkSpread:
        """Run an analysis on the dense network, and on sparse and random ones.

        Parameters
        ----------
        analysis
            A function of a network that gives a number, an ``Estimate``, or a dictionary of them by name.
        networks
            How many sparse networks to draw, and how many random ones.
        rng
            It fixes the networks. The analysis has its own.

        Returns
        -------
        LinkSpread
            Each quantity's spread between the networks, beside its sampling error.

        Raises
        ------
        InputError
            If the analysis gives anything else.
        """
        if not callable(analysis):
            raise InputError(
                f"analysis must be a function that takes a network, not {checks.shown(analysis)}"
            )
        count, seed = checks.whole("networks", networks, least=1, most=MOST_NETWORKS), seed_of(rng)
        sparse, blended = np.random.default_rng(seed).integers(2**31, size=(count, 2)).T.tolist()
        plan = [("dense", None), *(("sparse", each) for each in sparse), *(("random", x) for x in blended)]
        with _said_once():
            results = ((kind, each, analysis(self.draw(kind, each))) for kind, each in plan)
            return link_spread(results, seed, self.notes)

    def worst_case(
        self,
        scenario: Given,
        *,
        harm: str = "deficit",
        tolerance: float = 1e-3,
        max_seconds: float = 60.0,
        rng: Rng = None,
        solver: Any = None,
    ) -> WorstLinks:
        """Search for the links under which a stress does the most harm.

        A mixed-integer programme proposes links and bounds the harm from above, and the rulebook plays
        each proposal. The worst case is proven if the two meet. docs/links.md says when they can.

        Parameters
        ----------
        scenario
            The name of one of the model's scenarios, a table like theirs, a ``Scenario``, or shocks.
        harm
            "deficit": the failed insurers' total deficit. "unpaid": the recoveries that insurers lose.
        tolerance
            How much more harm than the one found, as a fraction of it, a proof may leave open.
        max_seconds
            The time after which no further programme is solved.
        rng
            It fixes the path of a table's "sampled" background.
        solver
            Any PuLP solver. The default is HiGHS.

        Returns
        -------
        WorstLinks
            The harm, its bound, whether it is proven, and the network.

        Raises
        ------
        InputError
            If the scenario names something that the network lacks, or stands for several.
        """
        check_solver(solver)
        checks.choice("harm", harm, HARMS)
        tolerance = checks.number("tolerance", tolerance, least=0, below=1)
        seconds = checks.number("max_seconds", max_seconds, above=0)
        given = [scenario] if isinstance(scenario, str) else {"the stress": scenario}
        named, *more = named_scenarios(self._placing.network, given, seed_of(rng))
        if more:
            raise InputError("a scenario with each_reinsurer_fails stands for several; state one default")
        with _said_once():
            return worst_links(self._placing, self._dense, named, harm, tolerance, seconds, solver)

    @property
    def tables(self) -> dict[str, Table]:
        """The covers."""
        return {"covers": self.covers}

    def to_dict(self) -> dict[str, Any]:
        """The covers and the notes, as plain values for strict JSON."""
        return {"covers": plain(self.covers)} | self._about()

    def _parts(self) -> Iterable[object]:
        placing = self._placing
        parties = (
            f"{counted(len(placing.cedents), 'cedent')} and {counted(len(placing.reinsurers), 'reinsurer')}"
        )
        yield f"Unknown links between {parties}"
        yield self.covers.head(_PRINTED)
        if len(self.covers) > _PRINTED:
            yield f"These are the first {_PRINTED} covers."


@contextmanager
def _said_once() -> Iterator[None]:
    """Keep each network's analysis from warning of its links, as the result of them all says that."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", re.escape(NOTE))
        yield
