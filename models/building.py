"""The methods of ``Network`` that add its parts, with the documentation of every argument."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import networkx as nx

from netrisk.models.draft import Draft
from netrisk.models.errors import InputError


class Building:
    """The half of ``Network`` that puts checked parts on its graph."""

    __slots__ = ("_draft", "graph")
    _draft: Draft | None
    graph: nx.MultiDiGraph

    def _add(self, step: Callable[..., None], *arguments: Any) -> None:
        """Take a step of the draft, which is kept between calls so that each is quick.

        The user may have changed the graph since, so only the refusal of a fresh draft is final.
        """
        draft = getattr(self, "_draft", None)
        if draft is not None and draft.graph is self.graph:
            try:
                return step(draft, *arguments)
            except InputError as error:
                if error.unknown is not None:  # Names are looked up in the graph itself.
                    raise
        self._draft = Draft(self.graph)
        return step(self._draft, *arguments)

    def add_factor(self, name: str, distribution: Any) -> None:
        """Add a common factor: one draw a period, which adds to each claim of the lines that load on it.

        Parameters
        ----------
        name
            What ``loadings`` call it.
        distribution
            Its law, which is never negative.

        Raises
        ------
        InputError
            If the name is taken, or the law can be negative.

        See Also
        --------
        add_peril : For a storm or a quake, whose loss does not depend on claim counts.

        Examples
        --------
        >>> from netrisk import Lomax, Network
        >>> net = Network()
        >>> net.add_factor("inflation", Lomax(3, 10))
        >>> net.factors["inflation"].mean()
        5.0
        """
        self._add(Draft.factor, name, distribution)

    def add_asset_class(self, name: str, loss: Any) -> None:
        """Add an asset class: one draw a period, shared by all companies that hold it.

        Parameters
        ----------
        name
            What a company's ``assets`` call it.
        loss
            The law of the fraction of value lost in a period. A negative draw is a gain, and a draw
            above 1 counts as 1.

        Raises
        ------
        InputError
            If the name is taken, or ``loss`` is no law.

        Examples
        --------
        >>> from netrisk import Network, StudentT
        >>> net = Network()
        >>> net.add_asset_class("equity", StudentT(5, scale=0.04, loc=-0.005))
        >>> net.add_insurer("Alder", reserve=100, assets={"equity": 60})
        >>> list(net.asset_classes)
        ['equity']
        """
        self._add(Draft.asset_class, name, loss)

    def add_insurer(
        self,
        name: str,
        *,
        reserve: float,
        premium: float | None = None,
        claims_per_period: Any = 0,
        severity: Any = None,
        loadings: Mapping[str, float] | None = None,
        attritional: Any = None,
        required_capital: float | None = None,
        assets: Mapping[str, float] | None = None,
        liabilities: float = 0.0,
        development: Any = None,
    ) -> None:
        """Add an insurer.

        Parameters
        ----------
        name
            A name that no other company has.
        reserve, premium
            Its capital at the start, and its net income in each period.
        claims_per_period, severity, loadings, attritional, liabilities, development
            These make a line with no name, as in ``add_line``.
        required_capital
            The capital that its supervisor asks for, against which a breach is measured.
        assets
            The amount that it holds of each asset class. Holdings are constant.

        Raises
        ------
        InputError
            If the name is taken, or a value is out of range.

        See Also
        --------
        add_line, add_peril, add_reinsurer

        Examples
        --------
        >>> from netrisk import Network
        >>> net = Network()
        >>> net.add_insurer("Alder", reserve=100, premium=8, required_capital=60)
        >>> net.reserves
        {'Alder': 100.0}
        """
        given = _given(
            premium=premium,
            severity=severity,
            loadings=loadings,
            attritional=attritional,
            required_capital=required_capital,
            assets=assets,
            liabilities=liabilities,
            development=development,
        )
        given |= {"reserve": reserve, "claims_per_period": claims_per_period}
        self._add(Draft.company, "insurer", name, given)

    def add_reinsurer(
        self,
        name: str,
        *,
        reserve: float,
        premium: float | None = None,
        required_capital: float | None = None,
        assets: Mapping[str, float] | None = None,
        default_probability: float = 0.0,
        recovery: float | None = None,
        credit_quality_step: int | None = None,
    ) -> None:
        """Add a reinsurer.

        Parameters
        ----------
        name, reserve, premium, required_capital, assets
            As for an insurer.
        default_probability
            The chance p a year that it fails from causes outside the model, which is
            ``1 - (1 - p) ** (1 / periods_per_year)`` a period.
        recovery
            The fraction of its debts that it pays in run-off, 0 if not stated. Under "estate" it is the most
            that it pays after an outside default, and counts for nothing else.
        credit_quality_step
            In place of ``default_probability``: Solvency II's steps 0 to 6 stand for 0.002, 0.01, 0.05,
            0.24, 1.2, 4.2 and 4.2 per cent.

        Raises
        ------
        InputError
            If the name is taken or a value is out of range, or if it has assets or an outside default
            and ``after_failure`` is "reroute".

        See Also
        --------
        add_treaty

        Examples
        --------
        >>> from netrisk import Network
        >>> net = Network(after_failure="run-off", allocation="gross")
        >>> net.add_reinsurer("Re", reserve=900, credit_quality_step=3, recovery=0.5)
        >>> net.reinsurers["Re"].outside_default
        0.0024
        """
        given = _given(
            premium=premium,
            required_capital=required_capital,
            assets=assets,
            default_probability=default_probability,
            recovery=recovery,
            credit_quality_step=credit_quality_step,
        )
        self._add(Draft.company, "reinsurer", name, given | {"reserve": reserve})

    def add_line(
        self,
        company: str,
        name: str,
        *,
        claims_per_period: Any = 0,
        severity: Any = None,
        loadings: Mapping[str, float] | None = None,
        attritional: Any = None,
        liabilities: float = 0.0,
        development: Any = None,
    ) -> None:
        """Add a line of business to an insurer or a reinsurer.

        Parameters
        ----------
        company, name
            Who writes it, and what a treaty's ``covers`` calls it. Companies may use the same names.
        claims_per_period
            A Poisson mean, a count law, or a list with one of these for each period.
        severity, loadings
            A claim is a draw from ``severity``, plus each factor's value times its loading.
        attritional
            The law of its small claims' total in a period, before any treaty.
        liabilities, development
            Its unpaid past claims, which are already in the reserve, and the law of the fraction by which
            they grow in a period. That is a loss, or a gain, which no treaty or pool sees.

        Raises
        ------
        InputError
            If the company or a factor is unknown, or a peril or another of its lines has the name.

        See Also
        --------
        add_peril

        Examples
        --------
        >>> from netrisk import Lomax, Network
        >>> net = Network()
        >>> net.add_insurer("Alder", reserve=100)
        >>> net.add_line("Alder", "fire", claims_per_period=0.5, severity=Lomax(2.2, 7))
        >>> list(net.insurers["Alder"].lines)
        ['fire']
        """
        given = _given(severity=severity, loadings=loadings, attritional=attritional, development=development)
        given |= {"claims_per_period": claims_per_period, "liabilities": liabilities}
        self._add(Draft.line, company, name, given)

    def add_peril(
        self,
        name: str,
        *,
        events_per_period: Any = None,
        severity: Any = None,
        shares: Mapping[str, float] | None = None,
        table: Any = None,
    ) -> None:
        """Add a peril, whose events can each strike many companies. Give a law or a table.

        Parameters
        ----------
        name
            What a treaty's ``covers`` calls it.
        events_per_period
            A Poisson mean, a count law, or a list with one of these for each period.
        severity, shares
            The law of an event's market loss, and the fraction of it that each company bears.
        table
            An event or year loss table from ``read_loss_table``, or a list of events, each a dictionary
            with its ``id``, its ``rate`` a year and its ``losses`` by company.

        Raises
        ------
        InputError
            If a line or a peril has the name, or if there is both a law and a table, or neither.

        See Also
        --------
        netrisk.read_loss_table

        Examples
        --------
        >>> from netrisk import Lomax, Network
        >>> net = Network()
        >>> net.add_insurer("Alder", reserve=100)
        >>> net.add_peril("wind", events_per_period=0.1, severity=Lomax(2.6, 400), shares={"Alder": 0.05})
        >>> net.add_peril("quake", table=[{"id": 1, "rate": 0.01, "losses": {"Alder": 80}}])
        >>> list(net.perils)
        ['wind', 'quake']
        """
        given = _given(events_per_period=events_per_period, severity=severity, shares=shares, table=table)
        self._add(Draft.peril, name, given)

    def add_treaty(
        self,
        cedent: str,
        reinsurer: str,
        *,
        share: float = 1.0,
        deductible: float = 0.0,
        limit: float = math.inf,
        layer: str | None = None,
        event: str | None = None,
        aggregate_deductible: float = 0.0,
        aggregate_limit: float = math.inf,
        reinstatements: int | None = None,
        reinstatement_premium: float | Sequence[float] = 0.0,
        collateral: float = 0.0,
        basis: str = "risk",
        covers: Sequence[str] | None = None,
        priority: int = 1,
        ceded: float = 1.0,
        franchise: float = 0.0,
        price: float = 0.0,
        recoverable: float = 0.0,
    ) -> None:
        """Add a treaty. The cedent may be an insurer or a reinsurer.

        Of a loss x that it sees, the layer takes ``y = min(limit, max(ceded * x - deductible, 0))`` if
        ``ceded * x > franchise``. With u the year's total of y so far, and
        ``A(u) = min(annual limit, max(u - aggregate_deductible, 0))``, the recovery is
        ``share * (A(u + y) - A(u))``. Amounts other than ``collateral`` and ``recoverable`` are for 100%
        of the layer.

        Parameters
        ----------
        cedent, reinsurer
            Who buys the cover, and who gives it. Under "estate" an insurer may give it too.
        share, deductible, limit, ceded, franchise
            As in the formula. With only a share, it is a quota share.
        layer
            A name. Under "reroute", a failed reinsurer's share moves to the cedent's other treaties with
            the same ``layer``, ``event``, ``basis``, ``covers`` and ``priority``.
        event
            A factor's name. The terms then apply to the period's total from that factor, net of
            recoveries per claim. For a peril, use ``basis="event"``.
        aggregate_deductible, aggregate_limit
            Apply to the year's total of losses in the layer.
        reinstatements, reinstatement_premium
            How often a year the limit is restored (None: without end), and the price of restoring all of
            it once, or a list with the price of each reinstatement.
        collateral
            Money in trust, apart from the reinsurer's reserve, that makes good what it fails to pay. Under
            "estate" it is the reinsurer's own money, set aside for this cedent, and the same each year.
        basis
            What it sees. "risk": each claim. "event": each event. "all": both, and also attritional
            losses if it has no deductible or franchise. ``limit`` does not cap those.
        covers
            The names of the lines and perils that it is confined to.
        priority
            The inuring order. A treaty sees the loss less the recoveries of all lower priorities.
        price
            A year's premium for the layer. The cedent pays its share in equal parts each period.
        recoverable
            What the reinsurer already owes on past losses. Under "run-off" it must state its ``recovery``.

        Raises
        ------
        InputError
            If a term is out of range, if treaties of equal priority would cede part of a loss twice, or
            if a term does not go with the network's settings.

        See Also
        --------
        add_retrocession

        Examples
        --------
        >>> from netrisk import Network
        >>> net = Network()
        >>> net.add_insurer("Alder", reserve=100)
        >>> net.add_reinsurer("Re", reserve=900)
        >>> net.add_treaty("Alder", "Re", share=0.3, basis="all", layer="quota")
        >>> net.add_treaty("Alder", "Re", deductible=5, limit=20, reinstatements=1, priority=2)
        >>> net.treaties[1].annual_limit
        40.0
        """
        terms = {
            "share": share,
            "deductible": deductible,
            "limit": limit,
            "layer": layer,
            "event": event,
            "aggregate_deductible": aggregate_deductible,
            "aggregate_limit": aggregate_limit,
            "reinstatements": reinstatements,
            "reinstatement_premium": reinstatement_premium,
            "collateral": collateral,
            "basis": basis,
            "covers": covers,
            "priority": priority,
            "ceded": ceded,
            "franchise": franchise,
            "price": price,
            "recoverable": recoverable,
        }
        self._add(Draft.contract, "treaty", cedent, reinsurer, terms)

    def add_retrocession(self, cedent: str, reinsurer: str, *, share: float) -> None:
        """Let one reinsurer pass a share of its direct business to another, for one hop only.

        Parameters
        ----------
        cedent, reinsurer
            Two reinsurers. Cycles are allowed.
        share
            The fraction of what the cedent owes to insurers.

        Raises
        ------
        InputError
            If the cedent's shares add up to more than 1, or if a party has a treaty with another
            reinsurer, losses or assets of its own, an outside default or a recoverable.

        See Also
        --------
        add_treaty : For cover between reinsurers through which a loss can travel on.

        Examples
        --------
        >>> from netrisk import Network
        >>> net = Network()
        >>> net.add_reinsurer("Atlas", reserve=900)
        >>> net.add_reinsurer("Boreal", reserve=400)
        >>> net.add_retrocession("Atlas", "Boreal", share=0.2)
        >>> net.retrocessions[0].share
        0.2
        """
        self._add(Draft.contract, "retrocession", cedent, reinsurer, {"share": share})

    def add_debt(self, creditor: str, debtor: str, amount: float, collateral: float = 0.0) -> None:
        """Add a debt with no treaty, such as a loan within a group. It needs ``after_failure="estate"``.

        Parameters
        ----------
        creditor, debtor
            Any two companies.
        amount
            It is in both reserves already, and ranks with what the debtor owes its cedents.
        collateral
            The debtor's own money that is set aside for it.

        Raises
        ------
        InputError
            If a company is unknown, or an amount is negative.

        Examples
        --------
        >>> from netrisk import Network
        >>> net = Network(after_failure="estate")
        >>> net.add_insurer("Alder", reserve=100)
        >>> net.add_reinsurer("Re", reserve=900)
        >>> net.add_debt("Alder", "Re", 40)
        >>> net.debts[0].amount
        40.0
        """
        given = {"creditor": creditor, "debtor": debtor, "amount": amount, "collateral": collateral}
        self._add(Draft.debt, given)

    def add_pool(self, name: str, shares: Mapping[str, float]) -> None:
        """Let companies share out what each keeps after its treaties. It needs ``after_failure="estate"``.

        Parameters
        ----------
        name
            A name that no other pool has.
        shares
            Each member's fraction. What members owe each other is unsecured, and no treaty sees it.

        Raises
        ------
        InputError
            If the shares do not add up to 1, or a member is in another pool.

        Examples
        --------
        >>> from netrisk import Network
        >>> net = Network(after_failure="estate")
        >>> net.add_insurer("Alder", reserve=100)
        >>> net.add_insurer("Birch", reserve=50)
        >>> net.add_pool("north", shares={"Alder": 0.7, "Birch": 0.3})
        >>> net.pools["north"].shares["Birch"]
        0.3
        """
        self._add(Draft.pool, name, {"shares": shares})

    def add_support(
        self,
        company: str,
        giver: str | None = None,
        trigger: float = 1.0,
        target: float = 1.25,
        cap: float = math.inf,
        keep: float = 1.0,
    ) -> None:
        """Give a company capital when its ratio is low. It needs ``after_failure="estate"``.

        A ratio is the reserve over the required capital. Nothing is given if either party has failed, or
        if the gift would not bring the reserve above 0. Supports are tried in the order of adding.

        Parameters
        ----------
        company, giver
            Both need a ``required_capital``. With no giver the money comes from outside the market.
        trigger, target
            Below the first ratio, the company is given what would bring it to the second.
        cap, keep
            The most that is given in a year, and the ratio that the giver keeps.

        Raises
        ------
        InputError
            If a party has no required capital, or the target is below the trigger.

        Examples
        --------
        >>> from netrisk import Network
        >>> net = Network(after_failure="estate")
        >>> net.add_insurer("Parent", reserve=300, required_capital=100)
        >>> net.add_insurer("Alder", reserve=50, required_capital=40)
        >>> net.add_support("Alder", giver="Parent", cap=150)
        >>> net.supports[0].target
        1.25
        """
        ratios = {"trigger": trigger, "target": target, "keep": keep}
        self._add(Draft.support, {"company": company, "giver": giver, "cap": cap} | ratios)

    def add_fire_sale(
        self,
        asset_class: str,
        *,
        depth: float,
        trigger: float = 1.0,
        fraction: float = 0.5,
        sellers: Sequence[str] | None = None,
    ) -> None:
        """Let weak companies sell an asset class, and lower its price. It needs ``after_failure="estate"``.

        When the year's sales go from Q to Q', every holder loses ``exp(-Q / depth) - exp(-Q' / depth)`` of
        what it held before them. What is sold is cash until the year's end.

        Parameters
        ----------
        asset_class, depth
            The class, and the sales that would take its price to 1 / e.
        trigger, fraction
            A seller whose ratio is below the first sells the second of its holding, once a year.
        sellers
            By default all the holders that have a ``required_capital``.

        Raises
        ------
        InputError
            If a number is out of range. Sellers are checked when the network is used.

        Examples
        --------
        >>> from netrisk import Network, Normal
        >>> net = Network(after_failure="estate")
        >>> net.add_asset_class("equity", Normal(0, 0.08))
        >>> net.add_insurer("Alder", reserve=100, required_capital=80, assets={"equity": 200})
        >>> net.add_fire_sale("equity", depth=1000)
        >>> net.fire_sales["equity"].fraction
        0.5
        """
        given = {"depth": depth, "trigger": trigger, "fraction": fraction, "sellers": sellers}
        self._add(Draft.fire_sale, asset_class, given)

    def add_reaction(self, name: str, function: Callable[[Any], Any]) -> None:
        """Add a reaction of your own: a function of the books. It needs ``after_failure="estate"``.

        It is called at each period's end, once supports and sales have come to rest, and again after any
        change until it makes none. It acts by writing to ``reserve``, ``holdings`` or ``collateral``.

        ===================================  =============================================================
        period, round                        Each from 1. The second counts its calls in this period.
        reserve, ratio, required_capital     By company, in the order of ``companies``. The last two are
                                             NaN for a company with no required capital.
        failed                               By company: whether it failed before this round of reactions.
        holdings                             [company, class], in the order of ``asset_classes``.
        cedent, reinsurer                    By treaty: the numbers of its parties.
        claim, collateral                    By treaty: what is owed on it, and what secures that.
        ===================================  =============================================================

        Parameters
        ----------
        name
            What a cascade calls it.
        function
            It is compiled by numba now, with the present values of the variables that it takes from outside.
            A model file cannot hold it.

        Raises
        ------
        InputError
            If it cannot be compiled. A run raises one if it fails, writes a NaN or never settles.

        Examples
        --------
        >>> from netrisk import Network, run_scenario
        >>> net = Network(horizon=1, after_failure="estate")
        >>> net.add_insurer("Alder", reserve=100, required_capital=40)
        >>> def dividend(books):
        ...     books.reserve[0] = min(books.reserve[0], 2 * books.required_capital[0])
        >>> net.add_reaction("dividend", dividend)
        >>> run_scenario(net, []).reserves["Alder"]
        array([100.,  80.])
        """
        self._add(Draft.reaction, name, function)

    def set_guarantee_fund(self, *, cap: float, shares: Mapping[str, float] | None = None) -> None:
        """Let surviving insurers be levied for the deficits of failed ones.

        Parameters
        ----------
        cap
            The most that is levied in a year from all survivors together. It may be infinite.
        shares
            Each insurer's weight in a levy. By default it is the reserve at the start.

        Raises
        ------
        InputError
            If the cap or a weight is negative.

        Examples
        --------
        >>> from netrisk import Network
        >>> net = Network()
        >>> net.set_guarantee_fund(cap=50)
        >>> net.guarantee_fund
        GuaranteeFund(cap=50.0, shares=None)
        """
        self._add(Draft.guarantee_fund, {"cap": cap, "shares": shares})

    def add_scenario(self, name: str, **table: Any) -> None:
        """Keep a named scenario with the model.

        Parameters
        ----------
        name
            A name that no other scenario has.
        **table
            Any of ``description``; ``background`` ("expected", "median", "sampled" or "none");
            ``each_reinsurer_fails``; and ``shocks``, a list of dictionaries. Each of these has a
            ``kind``, a ``period`` (1 if left out) and the keys of its kind:

            - "event": ``peril``, and one of ``loss``, ``id``, ``losses`` and ``return_period``;
            - "assets": ``asset_class`` and ``loss``;
            - "default" and "failure": ``company``;
            - "claim" and "attritional": ``company``, ``amount`` and perhaps ``line``;
            - "factor": ``factor`` and ``value``.

        Raises
        ------
        InputError
            If a key is unknown or missing, or a number is out of range.

        Examples
        --------
        >>> from netrisk import Network
        >>> net = Network()
        >>> net.add_scenario("storm", shocks=[{"kind": "event", "peril": "wind", "return_period": 200}])
        >>> list(net.scenarios)
        ['storm']
        """
        self._add(Draft.scenario, name, table)


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}
