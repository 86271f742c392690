"""The random inputs of a path: how many draws each source has in each period, and how big they are."""

from netrisk.compiled._jit import inline
from netrisk.compiled._linking import shared
from netrisk.engine._counts import count_at
from netrisk.engine._random import fill_exponentials, fill_uniforms, seek
from netrisk.market.rules._records import Draws, Game
from netrisk.models._laws import draw_at, fill_values


@inline
def first_slot(draws: Draws, source: int) -> int:
    """Where a source's draws start, once those of the earlier sources are in place."""
    return draws.starts[source - 1, -1] if source else 0


@shared
def draw_sources(game: Game, key: int, first: int, stop: int) -> None:
    """Draw the hazards of a range of sources from their own laws.

    Each source has its own stream, so two networks with one key share what draws they can. The padding
    of a source's last block spills into the slots of the next.
    """
    sources, draws = game.sources, game.draws
    periods = sources.count_law.shape[1]
    slot = first_slot(draws, first)
    for source in range(first, stop):
        seek(draws.stream, key, source)
        starts = draws.starts[source]
        starts[0] = slot
        if sources.single[source]:
            for period in range(1, periods + 1):
                starts[period] = slot + period
            slot += periods
        else:
            fill_uniforms(draws.stream, draws.uniforms, 0, periods)
            laws = sources.count_law[source]
            for period in range(periods):
                slot += count_at(sources.counts, laws[period], draws.uniforms[period])
                starts[period + 1] = slot
        fill_exponentials(draws.stream, draws.hazards, starts[0], slot, 1.0)


@shared
def value_sources(game: Game, first: int, stop: int) -> None:
    """Turn the hazards of a range of sources into values. The padding spills into the next source's."""
    draws = game.draws
    for source in range(first, stop):
        starts = draws.starts[source]
        fill_values(game.sources.laws, source, draws.hazards, draws.values, starts[0], starts[-1])


@shared
def put(game: Game, source: int, slot: int, hazard: float) -> None:
    """Change the size of one draw."""
    game.draws.hazards[slot] = hazard
    game.draws.values[slot] = draw_at(game.sources.laws, source, hazard)
