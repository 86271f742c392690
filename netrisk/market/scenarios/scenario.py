"""Stated shocks over a background of ordinary losses."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

from netrisk.engine.options import Rng, seed_of
from netrisk.market.build.sources import Key
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.scenarios import BACKGROUNDS
from netrisk.models.shocks import KINDS, EventShock, Shock, shock_from_table


class Recording(NamedTuple):
    """A sampled path by name, so that another network can play it too."""

    draws: Mapping[Key, tuple[Array, Array]]  # of each source but the perils: the counts and the values
    events: tuple[EventShock, ...] = ()


@dataclass(frozen=True)
class Scenario:
    """Shocks, and the ordinary losses behind them.

    Parameters
    ----------
    shocks
        Any of ``EventShock``, ``ClaimShock``, ``AttritionalShock``, ``FactorShock``, ``AssetShock``,
        ``DefaultShock`` and ``FailureShock``.
    background
        "expected": every company and treaty has its expected losses, given the stated factors.
        "median": the mean number of draws, each at its median.
        "sampled": one random path, fixed by ``rng``. "none": no losses but the stated ones.
        The scenario of a sampled cascade has the background "recorded", and carries that path.
    rng
        A seed or a generator, for the "sampled" background.
    periods
        Stop after so many periods, instead of at the network's horizon.

    See Also
    --------
    run_scenario

    Examples
    --------
    >>> from netrisk import DefaultShock, EventShock
    >>> Scenario([EventShock("wind", 500), DefaultShock("Re")], background="none").background
    'none'
    """

    shocks: Iterable[Shock] = ()
    _: KW_ONLY
    background: str = "expected"
    rng: Rng = None
    periods: int | None = None
    _recorded: Recording | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        shocks = tuple(self.shocks) if isinstance(self.shocks, Iterable) else (self.shocks,)
        for shock in shocks:
            if not isinstance(shock, Shock):
                kinds = ", ".join(kind.__name__ for kind in KINDS.values())
                raise InputError(f"a shock must be one of {kinds}, not {shock!r}")
        checks.choice("background", self.background, BACKGROUNDS if self._recorded is None else ["recorded"])
        checks.assign(self, shocks=shocks, rng=seed_of(self.rng) if self.background == "sampled" else None)
        if self.periods is not None:
            checks.whole("periods", self.periods, least=1)


def scenario_from_table(table: Mapping[str, Any], rng: Rng = None) -> Scenario:
    """The shocks and the background of one of a model's named scenarios."""
    shocks = [shock_from_table(shock) for shock in table.get("shocks", ())]
    return Scenario(shocks, background=table.get("background", "expected"), rng=rng)
