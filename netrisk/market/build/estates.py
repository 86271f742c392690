"""Fill the arrays of what only "estate" has, and give them their buffers."""

import itertools
from collections.abc import Sequence

import numpy as np

from netrisk.market.build.parts import Parts
from netrisk.market.rules import _records as records
from netrisk.market.rules._records import Clearing, EstateTerms, Market, Reacting
from netrisk.models.checks import Array
from netrisk.models.reactions import HOLDINGS, Reaction


def estate_terms(parts: Parts, holdings: Array) -> EstateTerms:
    network, index = parts.network, parts.index
    treaties = parts.treaties if network.after_failure == "estate" else ()
    claims = [(t.recoverable, t.collateral, index[t.cedent], index[t.reinsurer]) for t in treaties]
    claims += [(d.amount, d.collateral, index[d.creditor], index[d.debtor]) for d in network.debts]
    first_pooled, pools, members = len(claims), [], list[tuple[float, int]]()
    for pool in network.pools.values():
        pools.append((len(members), len(members) + len(pool.shares)))
        members += [(share, index[name]) for name, share in pool.shares.items()]
        claims += [
            (0.0, 0.0, index[one], index[other]) for one, other in itertools.permutations(pool.shares, 2)
        ]
    supports = [
        (s.trigger, s.target, s.cap, s.keep, -1 if s.giver is None else index[s.giver], index[s.company])
        for s in network.supports
    ]
    sales, holders = _fire_sales(parts, holdings)
    return EstateTerms(
        claims=np.array(claims, records.CLAIM),
        first_pooled=first_pooled,
        pools=np.array(pools, records.POOL),
        members=np.array(members, records.POOL_MEMBER),
        supports=np.array(supports, records.SUPPORT),
        sales=sales,
        holders=holders,
        classes=len(network.asset_classes),
    )


def _fire_sales(parts: Parts, holdings: Array) -> tuple[Array, Array]:
    holders, sales = np.zeros(len(holdings), records.HOLDER), []

    def rows_of(asset_class: str) -> Array:
        return np.flatnonzero(holdings["source"] == parts.source_index["assets", asset_class, None])

    for number, asset_class in enumerate(parts.network.asset_classes):
        holders["asset_class"][rows_of(asset_class)] = number
    for asset_class, sale in parts.network.fire_sales.items():
        rows = rows_of(asset_class)
        sellers = [parts.index[name] for name in sale.sellers_of(asset_class, parts.companies)]
        holders["sells"][rows] = np.isin(holdings["company"][rows], sellers)
        sales.append((sale.depth, sale.trigger, sale.fraction, rows[0], rows[-1] + 1))
    return np.array(sales, records.FIRE_SALE), holders


def new_clearing(market: Market, system: Array) -> Clearing:
    claims = np.zeros(len(market.estates.claims), records.CLAIM_NOW)
    for party in ("creditor", "debtor"):
        claims[party] = market.estates.claims[party]
    return Clearing(np.zeros(len(market.reserves) if market.estate else 0, records.ESTATE), claims, system)


def new_reacting(market: Market, reactions: Sequence[Reaction]) -> Reacting:
    terms = market.estates
    companies, treaties = (len(market.reserves), len(market.treaties)) if reactions else (0, 0)
    return Reacting(
        given=np.zeros(len(terms.supports)),
        sold=np.zeros(len(terms.sales)),
        holdings=np.zeros(len(market.holdings) if market.estate else 0, records.HOLDING_NOW),
        own=np.array([(reaction.address(), 0) for reaction in reactions], records.REACTION),
        company_amounts=np.zeros((HOLDINGS + terms.classes, companies)),
        treaty_amounts=np.zeros((2, treaties)),
        failed=np.zeros(companies, bool),
        parties=np.zeros((2, treaties), np.int64),
        numbers=np.array([0, 0, companies, terms.classes, treaties], np.int64),
    )
