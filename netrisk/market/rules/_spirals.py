"""A loss on its way through the reinsurers' own treaties, round cycles if there are any.

The reinsurers' gross losses g are the least fixed point of g = inflow + F(g), where F adds up what
each owes to the others. F is monotone and piecewise linear. A few sweeps from below usually reach it.
Where they do not, each linear piece is solved exactly, up to the next kink.
"""

from netrisk.compiled._jit import inline, inner
from netrisk.compiled._linking import shared
from netrisk.market.rules._records import BLIND, Game
from netrisk.market.rules._treaties import cede, respond, takes_part
from netrisk.models.checks import Array
from netrisk.solvers._elimination import eliminate

_SWEEPS = 6  # About the cost of one linear solve. Most spirals end sooner, when their limits are used up.
_ROUNDING = 1e-13  # A relative change below this is noise, which a ring that returns 100% must not amplify.


@inner
def _sweep(game: Game, members: Array, stream: int) -> bool:
    """Let each member cede the loss that has reached it. Return whether anything changed."""
    market, state = game.market, game.state
    changed = False
    for c in members:
        company = state.companies[c]
        if takes_part(game, company) and company.pending > company.level * (1 + _ROUNDING):
            fresh = company.level == 0
            company.level = company.pending
            respond(game, c, company.level, stream)
            for k in range(market.companies[c].treaty0, market.companies[c].treaty1):
                treaty, now = market.treaties[k], state.treaties[k]
                if treaty.circular:
                    more = now.paying if fresh else now.paying - now.passed
                    state.companies[treaty.reinsurer].pending += more
                    now.passed = now.paying
                    changed |= more > 0
    return changed


@inner
def _solve_piece(game: Game, members: Array, stream: int) -> bool:
    """Raise the levels along the solution of the present linear piece. Return whether it is the last.

    ``pending`` holds each member's residual. In a piece that returns all of a loss, the solution is
    enormous and only its direction counts: the loss goes round until it meets a limit.
    """
    market, companies, system = game.market, game.state.companies, game.state.ledger.system
    size = members.size
    for row in range(size):
        for column in range(size):
            system[row, column] = 1.0 if row == column else 0.0
        system[row, size] = companies[members[row]].pending
    for column, c in enumerate(members):
        if takes_part(game, companies[c]):
            room = respond(game, c, companies[c].level, stream)[1]
            system[column, size + 1] = room + _ROUNDING * (companies[c].level + room)
            for k in range(market.companies[c].treaty0, market.companies[c].treaty1):
                treaty = market.treaties[k]
                if treaty.circular:
                    system[market.companies[treaty.reinsurer].place, column] -= game.state.treaties[k].slope
    eliminate(system, size)
    fraction = 1.0
    for row, c in enumerate(members):
        if takes_part(game, companies[c]) and system[row, size] > system[row, size + 1]:
            fraction = min(fraction, system[row, size + 1] / system[row, size])
    for row, c in enumerate(members):
        companies[c].level += fraction * system[row, size]
        companies[c].pending *= 1 - fraction
    return fraction == 1.0


@inner
def _solve_ring(game: Game, members: Array, stream: int) -> None:
    """Set each member's ``level`` to its gross loss."""
    companies = game.state.companies
    for c in members:
        companies[c].level = 0.0
    for _ in range(_SWEEPS):
        if not _sweep(game, members, stream):
            return
    for c in members:
        company = companies[c]
        residual = company.pending - company.level
        company.pending = residual if residual > _ROUNDING * company.level else 0.0
    for _ in range(4 * game.market.treaties.size + 2):  # A treaty has two kinks; rounding may repeat one.
        if _solve_piece(game, members, stream):
            return


@shared
def pass_on(game: Game, stream: int) -> None:
    """Finish an occurrence: the reinsurers with treaties of their own cede what has reached them."""
    market, companies = game.market, game.state.companies
    for ring in market.rings:
        members = market.members[ring.member0 : ring.member1]
        reached = False
        for c in members:
            companies[c].level = companies[c].pending
            reached |= companies[c].pending > 0
        if not reached:
            continue
        if members.size > 1:
            _solve_ring(game, members, stream)
        for c in members:
            if takes_part(game, companies[c]) and companies[c].level > 0:
                cede(game, c, companies[c].level, stream)
        for c in members:
            companies[c].pending = 0.0
    game.state.clock[0].pending = False


@inline
def strike(game: Game, company: int, loss: float, stream: int) -> None:
    """Give a company its own loss from an occurrence. ``finish`` must follow the last of them."""
    now = game.state.companies[company]
    now.own += loss
    if stream == BLIND or loss <= 0:
        now.kept += loss
    elif game.market.companies[company].ring >= 0:
        now.pending += loss
        game.state.clock[0].pending = True
    else:
        cede(game, company, loss, stream)


@inline
def finish(game: Game, stream: int) -> None:
    if game.state.clock[0].pending:
        pass_on(game, stream)
