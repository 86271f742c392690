"""The steps of the rulebook that Python can take one at a time."""

from netrisk.compiled._jit import kernel
from netrisk.compiled._linking import by_reference
from netrisk.market.rules._estates import bear_fractions, draw_up_estates, start_turns, take_turns
from netrisk.market.rules._failure import bear_shortfalls, close_period, draw_up_ledger, share_of_shortfall
from netrisk.market.rules._losses import gather
from netrisk.market.rules._period import draw_plain, open_period, realise, replay, reset
from netrisk.market.rules._records import Game
from netrisk.models.checks import Array

DRAW, REALISE, GATHER, REPLAY, OPEN, BEAR, CLOSE, DRAW_UP, CLEAR, TURNS = range(10)


@kernel
def take_step(whole: Game, step: int, number: int, shares: Array) -> int:
    """``number`` is DRAW's key, or OPEN's period. OPEN writes each treaty's share of a shortfall.

    BEAR and CLOSE end a period. Under "estate" the last three steps do, as in ``close_estates``.
    """
    game = by_reference(whole)
    if step == DRAW:
        draw_plain(game, number)
    elif step == REALISE:
        realise(game)
    elif step == GATHER:
        gather(game)
    elif step == REPLAY:
        return replay(game)
    elif step == OPEN:
        if number == 0:
            reset(game)
        open_period(game, number)
        if game.market.estate:
            start_turns(game)
        else:
            draw_up_ledger(game)
            for k in range(shares.size):
                shares[k] = share_of_shortfall(game, k)
    elif step == BEAR:
        bear_shortfalls(game)
    elif step == CLOSE:
        close_period(game)
    elif step == DRAW_UP:
        return draw_up_estates(game)
    elif step == CLEAR:
        bear_fractions(game)
    else:
        return take_turns(game)
    return 0
