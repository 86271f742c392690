"""A treaty's rule.

For a loss x that a treaty sees, the layer's loss is

    y = min(limit, (ceded * x - deductible)+)  if ceded * x > franchise, else 0.

With u the year's total of y so far and A(u) = min(annual limit, (u - aggregate_deductible)+), the
recovery is share * (A(u + y) - A(u)). Treaties of one priority see the same x: the gross loss less the
recoveries of all lower priorities.

What a company keeps is worked out as slope * x + constant, never as x less the recoveries. So it keeps
its digits beside a loss of 1e22.
"""

import math
from typing import Any

from netrisk.compiled._jit import inline, inner
from netrisk.compiled._lanes import greater, lesser
from netrisk.market.rules._records import ALIVE, SEEN, UNSEEN, Game
from netrisk.models.checks import SHARE_TOLERANCE


@inline
def takes_part(game: Game, company: Any) -> bool:
    """Whether a company's losses and contracts still run. Under "estate" they do until the year's end."""
    return company.failed == ALIVE or company.failed >= game.state.clock[0].stays_from


@inline
def owed(game: Game, now: Any) -> float:
    """What is owed on a treaty and not yet paid, net of reinstatement premiums."""
    return now.owed if now.period == game.state.clock[0].owed_from else 0.0


@inline
def unplaced(placed: float) -> float:
    """The share that is left, which is exactly 0 if shares add up to 1 but for rounding."""
    return 0.0 if abs(1 - placed) <= SHARE_TOLERANCE else 1 - placed


@inline
def annual_recovery(treaty: Any, now: Any, loss: float) -> float:
    """A(u + y) - A(u) for the layer's loss y."""
    waiting = treaty.aggregate_deductible - now.absorbed
    return greater(lesser(loss - waiting, treaty.annual_limit - now.recovered), 0.0)


@inner
def use_cover(game: Game, treaty: Any, now: Any, loss: float) -> tuple[float, float]:
    """Count a layer's loss against the year's terms. Return the recovery and the reinstatement premium."""
    recovery = annual_recovery(treaty, now, loss)
    before, after = now.recovered, now.recovered + recovery
    premium, restored = 0.0, 0.0
    for step in game.market.steps[treaty.step0 : treaty.step1]:
        premium += step.rate * max(min(after, step.top) - max(before, restored), 0.0)
        restored = step.top
    now.absorbed = min(now.absorbed + loss, treaty.aggregate_deductible)
    if recovery >= treaty.annual_limit - before:
        after = treaty.annual_limit
        now.exhausted = True
    now.recovered = after
    return recovery, premium


@inline
def owe(game: Game, treaty: Any, now: Any, recovery: float, premium: float) -> None:
    """Book a recovery and its reinstatement premium, both given at 100%, to the two parties."""
    state = game.state
    clock, reinsurer = state.clock[0], state.companies[treaty.reinsurer]
    recovery *= now.share
    if now.period != clock.owed_from:
        now.period, now.owed = clock.owed_from, 0.0
    now.owed += recovery
    now.total_recovered += recovery
    reinsurer.owes += recovery
    if premium:
        premium *= now.share
        now.owed -= premium
        now.total_premium += premium
        reinsurer.earned += premium
        state.companies[treaty.cedent].paid += premium
    if treaty.onward:
        reinsurer.pending += recovery
        clock.pending = True


@inner
def respond(game: Game, company: int, gross: float, stream: int) -> tuple[float, float]:
    """What a company's treaties would do with a gross loss. Nothing is booked.

    Overwrites each treaty's ``loss``, ``paying`` and ``slope``. Returns what the company keeps, and by how
    much the gross loss can rise before a slope changes.
    """
    row, treaties, states = game.market.companies[company], game.market.treaties, game.state.treaties
    sees = game.market.sees[stream]
    entering, response = gross, 1.0  # response: of the entering loss to the gross loss
    slope, constant, room = 0.0, 0.0, math.inf  # of this priority's recoveries
    for k in range(row.treaty0, row.treaty1):
        treaty, now = treaties[k], states[k]
        if treaty.opens_priority:
            entering = greater(unplaced(slope) * entering - constant, 0.0)
            response *= unplaced(slope)
            slope, constant = 0.0, 0.0
        now.loss, now.paying, now.slope = 0.0, 0.0, 0.0
        part = treaty.ceded * entering
        if sees[k] == UNSEEN or (part <= treaty.franchise and treaty.franchise > 0):
            continue
        limit = treaty.limit if sees[k] == SEEN else math.inf
        now.loss = lesser(greater(part - treaty.deductible, 0.0), limit)
        now.paying = now.share * annual_recovery(treaty, now, now.loss)
        start = treaty.deductible + (treaty.aggregate_deductible - now.absorbed)
        stop = lesser(treaty.deductible + limit, start + (treaty.annual_limit - now.recovered))
        if start <= part < stop:
            slope += now.share * treaty.ceded
            constant -= now.share * start
            now.slope = now.share * treaty.ceded * response
        else:
            constant += now.paying
        if row.ring >= 0 and part < stop and response > 0:
            kink = start if part < start else stop
            room = min(room, (kink - part) / (treaty.ceded * response))
    return greater(unplaced(slope) * entering - constant, 0.0), room


@inner
def cede(game: Game, company: int, gross: float, stream: int) -> None:
    """Apply a company's treaties to its gross loss from one occurrence, and book the result."""
    row, treaties, states = game.market.companies[company], game.market.treaties, game.state.treaties
    game.state.companies[company].kept += respond(game, company, gross, stream)[0]
    for k in range(row.treaty0, row.treaty1):
        treaty, now = treaties[k], states[k]
        if now.loss > 0:
            recovery, premium = now.loss, 0.0
            if treaty.has_annual_terms:
                recovery, premium = use_cover(game, treaty, now, now.loss)
            owe(game, treaty, now, recovery, premium)


@inline
def cede_bands(game: Game, company: Any, line: Any, totals: Any) -> None:
    """``cede`` for all of a period's claims at once. With one priority, only the sum of y matters."""
    market, state = game.market, game.state
    own, kept = 0.0, 0.0
    for b in range(line.band0, line.band1):
        own += totals[b]
        kept += state.kept[b] * totals[b]
    for s in range(line.slice0, line.slice1):
        part = market.slices[s]
        loss = 0.0
        for b in range(part.band0, part.band1):
            loss += totals[b]
        if loss > 0:
            treaty, now = market.treaties[part.treaty], state.treaties[part.treaty]
            loss *= treaty.ceded
            recovery, premium = loss, 0.0
            if treaty.has_annual_terms:
                waiting = min(treaty.aggregate_deductible - now.absorbed, loss)
                recovery, premium = use_cover(game, treaty, now, loss)
                kept += now.share * (waiting + (loss - waiting - recovery))
            owe(game, treaty, now, recovery, premium)
    company.own += own
    company.kept += kept
