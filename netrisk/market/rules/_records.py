"""The arrays that the rulebook reads and writes, with every field named.

Companies are numbered with the insurers first, and periods from 0. Fields ``x0`` and ``x1`` delimit a
run of rows in the array of x. A *stream* is a kind of occurrence with a label, such as the events of
one peril: all that a treaty needs to know to tell whether it applies.
"""

from typing import Any, NamedTuple

import numpy as np

from netrisk.engine._counts import Counts
from netrisk.models._laws import Laws
from netrisk.models.checks import Array


def record(integers: str = "", floats: str = "", indices: str = "") -> np.dtype[Any]:
    """A record type from its fields' names.

    Indices are unsigned, which spares numba's test for negative ones.
    """
    kinds = ((floats, "f8"), (integers, "i8"), (indices, "u4"))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


# ring: its number among the rings if it passes on what it assumes, else -1
# place: its position in that ring; required: its required capital, or NaN
COMPANY = record(
    integers="ring",
    floats="premium recovery levy_share required liabilities",
    indices="treaty0 treaty1 place",
)

# opens_priority: it is the cedent's first treaty of a later priority
# onward: its reinsurer has treaties of its own; circular: the two lie in one ring
TREATY = record(
    floats="share ceded deductible limit franchise aggregate_deductible annual_limit "
    "price collateral recoverable",
    indices="cedent reinsurer placement opens_priority has_annual_terms onward circular step0 step1",
)
STEP = record(floats="top rate")  # Restoring the year's recoveries up to ``top`` costs ``rate`` a unit.
RETROCESSION = record(floats="share", indices="cedent reinsurer")
RING = record(indices="member0 member1")  # Reinsurers that can pass a loss round, or one on its own.
UNSEEN, SEEN, SEEN_WITHOUT_LIMIT = range(3)
BLIND = 0
"""The stream that no treaty sees."""

# A book is one company's claims under one label. rest_column: of the claims less the parts that
# covers of factors see, or -1 if there are no such covers
BOOK = record(integers="rest_column", indices="company line0 line1 load0 load1")
# A line with bands is ceded by its totals in them. One with none is ceded claim by claim.
# first_edge: no treaty responds to a claim up to this size; base_column: of the factors' part of a claim
LINE = record(floats="first_edge", indices="source stream load0 load1 band0 band1 slice0 slice1 base_column")
LOAD = record(integers="column", floats="loading", indices="factor")  # column: -1 if no cover sees it
BAND = record(floats="low width")  # Its column in the totals is its own number.
SLICE = record(indices="treaty band0 band1")  # The bands of one line that one treaty takes.
COVER = record(indices="company source stream part0 part1")  # Treaties on a period's total from a factor.
PART = record(indices="load repeated")  # repeated: an earlier cover sees this load too
EXPOSURE = record(floats="amount", indices="source company stream")
STATED = record(floats="value", indices="source period")
FAILURE = record(indices="company period")


CLAIM = record(floats="recoverable collateral", indices="creditor debtor")
POOL = record(indices="member0 member1")
POOL_MEMBER = record(floats="share", indices="company")
SUPPORT = record(integers="giver", floats="trigger target cap keep", indices="company")  # giver: -1 if none
FIRE_SALE = record(floats="depth trigger fraction", indices="holding0 holding1")
HOLDER = record(indices="asset_class sells")


class EstateTerms(NamedTuple):
    """What only the failure rule "estate" has. Under the others every array is empty."""

    claims: Array  # of CLAIM: the treaties, then the plain debts, then each pool's ordered pairs
    first_pooled: int  # the first claim between the members of a pool
    pools: Array
    members: Array  # of POOL_MEMBER
    supports: Array
    sales: Array  # of FIRE_SALE
    holders: Array  # of HOLDER, beside the market's holdings
    classes: int


class Market(NamedTuple):
    """The companies, their contracts, and the ways in which the sources reach them."""

    reserves: Array
    always_pays: Array  # A what-if, by company: it never fails, however far its reserve falls below 0.
    companies: Array  # of COMPANY
    treaties: Array  # of TREATY, by cedent and then by priority
    steps: Array  # of STEP
    sees: Array  # [stream, treaty]: UNSEEN, SEEN or SEEN_WITHOUT_LIMIT
    rings: Array  # of RING, in an order in which losses only go forward
    members: Array  # the companies of the rings
    retrocessions: Array  # of RETROCESSION
    books: Array
    lines: Array
    loads: Array
    bands: Array
    slices: Array
    covers: Array
    parts: Array
    attritional: Array  # of EXPOSURE
    holdings: Array  # of EXPOSURE, by asset class
    developments: Array  # of EXPOSURE: a line's liabilities
    defaults: Array  # of EXPOSURE: any draw of the source fails the company
    stated: Array  # of STATED: values that replace a source's one draw
    failures: Array  # of FAILURE, as a scenario states them
    insurers: int
    columns: int
    periods_per_year: int
    netting: float
    fund_cap: float  # a year's levy; 0 if there is no guarantee fund
    gross: bool
    run_off: bool  # No share is rerouted, which holds under "estate" too.
    priced: bool
    estate: bool
    reacts: bool  # It has reactions, and no what-if has switched them off.
    estates: EstateTerms


class Sources(NamedTuple):
    """Streams of draws. Each draw has a *hazard*, a unit exponential, and a value that rises with it."""

    laws: Laws
    counts: Counts
    count_law: Array  # [source, period]: a row of ``counts``
    single: Array  # for each source: it has exactly one draw in every period


# span: the periods over which one draw's events are spread; most_events and most_rows: of one draw
PERIL = record(indices="source stream span cell0 cell1 most_events most_rows")
# A draw with a hazard from ``edge`` up to the next cell's brings the events event0:event1. If their
# losses are uncertain, the chance of a worse outcome lies between least_tail and most_tail.
CELL = record(floats="edge chance least_tail most_tail", indices="event0 event1")
UNCERTAINTY = record(floats="exposure a b deviation correlated independent")


class Catalogue(NamedTuple):
    """The events of all perils. A peril with a law has one, whose losses are its shares."""

    perils: Array  # of PERIL
    cells: Array  # of CELL
    starts: Array  # event e has the rows starts[e]:starts[e + 1]
    dates: Array  # each event's time as a fraction of its span, or NaN if that is random
    company: Array  # by row
    loss: Array  # by row; times the draw's value
    uncertainty: Array  # of UNCERTAINTY, for the first rows; a row with a = 0 is certain
    relevance: Array  # by company: the weights of the total loss that rises with a draw's hazard


FAILURES, NET, GROSS, CEDED, UNPAID, DEFICIT, FALL = range(7)
"""What a goal measures: members that have failed; a loss of the watched company; the insurers' deficits; or
the fall in the watched company's reserve."""


class Goal(NamedTuple):
    """The event whose probability is wanted."""

    members: Array  # 1 for each company of the target
    floors: Array  # A member counts once it has failed, or its reserve is at most this.
    needed: int
    periods: int
    play_on: bool = False  # Go on to the last period once the target has failed.
    watched: int = -1  # The company whose accounts are kept by source, if any.
    measure: int = FAILURES
    threshold: float = 0.0  # Any other measure must end above this.


ALIVE = -1
# Of the period: own losses, what it owes on treaties, reinstatement premiums earned and paid, what it
# keeps of occurrences, retroceded business, asset losses, and what it has lost to failed reinsurers.
# Of the occurrence: its gross loss so far (pending), and the one at which it has ceded (level).
# Of the path: sale_loss, through fire sales, and support, which is all that reactions have given it, net.
# failure_round: 0 if it failed in the settlement, or else the round of write-offs or levies
COMPANY_NOW = record(
    integers="failed failure_round",
    floats="own owes earned paid kept inward asset_loss lost pending level "
    "reserve alarm prices retains means claims debts "
    "total_own total_claims total_income total_asset_loss unpaid levied sale_loss support",
    indices="counted overcharged",
)
# Of the year, at 100%: absorbed by the aggregate deductible, and recovered.
# Of the occurrence: the layer's loss at 100%, and the recovery with its slope, and how much of that
# the reinsurer has been handed. Since the period ``period``: owed. Of the path, for the share: the totals.
TREATY_NOW = record(
    integers="period",
    floats="share absorbed recovered loss paying slope passed owed collateral "
    "total_recovered total_premium total_unpaid total_written_off",
    indices="exhausted",
)
RETROCESSION_NOW = record(floats="share passed total_passed total_unpaid")
ACCOUNT = record(floats="gross net")
# owed_from: the first period whose debts are not paid yet
# stays_from: a company that has failed in this period or later still takes part
# The others are for "estate". valued: the reserves are cleared ones, and not positions; cleared, traded:
# the year has had a clearing, or a change to a holding; turn, rounds, levies: of a period's end
CLOCK = record(
    integers="period next_event counted owed_from stays_from",
    floats="fund_left noted_gross noted_net year_levy",
    indices="pending disturbed running_off valued cleared traded turn rounds levies reacting fault",
)
NO_FAULT, RAISED, NOT_A_NUMBER, RESTLESS = range(4)
FAULTS = (
    "",
    "raised an error, such as an index that is out of range",
    "wrote a NaN, an infinite reserve, or a holding or a collateral below 0",
    "never settles, as it changes something each time that it is called; test books.round",
)
"""What a user's reaction has done wrong."""

# position: the new reserve if everybody paid; infinite if it takes no part, or always pays
DEBTOR = record(integers="slot", floats="position shortfall received")
# The bearer takes ``spread`` of the debtor's shortfall, less the collateral.
LINK = record(integers="treaty", floats="spread collateral", indices="debtor bearer uncovered")


class Ledger(NamedTuple):
    """The settlement among the reinsurers, who are numbered from 0 here."""

    debtors: Array  # of DEBTOR
    links: Array  # of LINK: the retrocessions, with treaty -1, and then the treaties between reinsurers
    system: Array  # scratch for an augmented matrix


# position: its reserve if everybody paid it; means: the same, but infinite if it pays whatever happens
# debts: its junior ones; fraction: of those that it leaves unpaid, at least floor; lost: on its own claims
# pooled: what it has brought to its pool this year, and brought: in this period
# own_before, unpaid_before, sales_before: the path's totals at the start of the year
ESTATE = record(
    integers="slot",
    floats="position means debts floor fraction lost pool_share pooled brought total_pooled "
    "own_before unpaid_before sales_before",
    indices="short",
)
# Of the year: amount, and its part beyond the collateral. Of the path: unpaid, of which written_off was owed
# at the start of a year, and the same two at the start of this year.
CLAIM_NOW = record(
    floats="amount unsecured unpaid written_off unpaid_before written_off_before", indices="creditor debtor"
)
HOLDING_NOW = record(floats="held selling cost", indices="has_sold")  # cost: of the year's fire sales
REACTION = record(integers="address calls")


class Clearing(NamedTuple):
    """The debts of a year under "estate", with every company."""

    estates: Array  # of ESTATE
    claims: Array  # of CLAIM_NOW
    system: Array  # scratch for an augmented matrix


class Reacting(NamedTuple):
    """What the reactions have done this year, and the arrays that a user's own are handed."""

    given: Array  # by support
    sold: Array  # by fire sale
    holdings: Array  # of HOLDING_NOW
    own: Array  # of REACTION
    company_amounts: Array  # These five are as ``models.reactions`` reads them.
    treaty_amounts: Array
    failed: Array
    parties: Array
    numbers: Array


class State(NamedTuple):
    clock: Array  # one CLOCK
    companies: Array  # of COMPANY_NOW
    treaties: Array  # of TREATY_NOW
    retrocessions: Array  # of RETROCESSION_NOW
    kept: Array  # the share of each band that its company keeps
    net_parts: Array  # of each load: the factor's part of what the per-claim treaties have left
    placed: Array  # scratch [placement or company]: the shares as placed, and those of the survivors
    accounts: Array  # of ACCOUNT, by source; the last is for retrocessions and ordinary flows
    ledger: Ledger
    clearing: Clearing
    reacting: Reacting


class Draws(NamedTuple):
    starts: Array  # A source's draws in period t lie from starts[source, t] to starts[source, t + 1].
    hazards: Array
    values: Array
    stream: Array
    uniforms: Array  # scratch


# time: in periods; entry: its number in the catalogue; gross and net: of the watched company
EVENT = record(integers="entry", floats="time value gross net", indices="source stream strike0 strike1")
STRIKE = record(floats="loss", indices="company")
COMPANY_FLOW = record(floats="own kept")
TREATY_FLOW = record(floats="absorbed recovered premium")


class Losses(NamedTuple):
    """The occurrences of one path. They do not depend on who is alive, so the path can be replayed."""

    totals: Array  # [period, column]
    event_count: Array  # one number
    events: Array  # of EVENT
    order: Array  # the events by time
    strikes: Array  # of STRIKE
    # A scenario's ordinary flows, as they would be with nobody failed. Sampled paths have no rows.
    company_flows: Array  # [period, company] of COMPANY_FLOW: the fields of that name in COMPANY_NOW
    treaty_flows: Array  # [period, treaty] of TREATY_FLOW, at 100%


class Game(NamedTuple):
    """All that one thread needs to draw and play paths."""

    market: Market
    sources: Sources
    catalogue: Catalogue
    goal: Goal
    draws: Draws
    losses: Losses
    state: State
