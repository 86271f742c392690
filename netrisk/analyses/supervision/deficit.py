"""The law of the market's total deficit, and the guarantee fund that suffices."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from netrisk.analyses.failure.study import sample_of
from netrisk.analyses.supervision.deficit_samples import Amounts, Deficits, deficit_mixture, mean_deficit
from netrisk.engine.options import Rng, options
from netrisk.engine.run import Run, run
from netrisk.market.build.layout import Layout
from netrisk.market.shortcuts.bounds import can_fail
from netrisk.models import checks
from netrisk.models.advice import advice
from netrisk.models.network import Network
from netrisk.models.seam import upward
from netrisk.models.terms import ESTATES
from netrisk.results.base import Result
from netrisk.results.estimate import Estimate, delivered, exact
from netrisk.results.table import Table, shown, table
from netrisk.results.words import span
from netrisk.sampling.mixture import plain
from netrisk.simulation.aims import METHODS
from netrisk.simulation.sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DEFAULT_REL_ERROR, DEFAULT_MAX_SAMPLES = 0.02, 5_000_000
LEVELS = (0.9, 0.99, 0.995, 0.999)

_NOTHING = exact(0, "no insurer can fail")


def _level(level: float) -> float:
    return checks.number("level", level, above=0, below=1)


@dataclass(frozen=True, eq=False, repr=False)
class MarketDeficit(Result):
    """The sum of the failed insurers' deficits over the horizon, with no condition on any failure.

    The law is that of the model as it stands, with its guarantee fund if it has one. An insurer that a levy
    fails has a deficit too. ``fund`` and ``cap`` do not depend on the model's own cap.

    Attributes
    ----------
    level
        The confidence at which the run was aimed.
    seed
        Pass it as ``rng`` to get the same numbers again.
    notes
        What the reader should know of the model.
    sample
        The paths behind these figures, under the model's own fund. It is None if no insurer can fail.
    """

    level: float
    seed: int
    notes: tuple[str, ...]
    sample: Sample | None = field(default=None, kw_only=True, compare=False)
    _layout: Layout = field(kw_only=True)
    _state: Run | None = field(kw_only=True)  # None if no insurer can fail
    _method: str = field(kw_only=True)

    @cached_property
    def _laws(self) -> dict[str, Amounts]:
        state, names = self._state, ("deficit", "uncovered", "fund", "cap")
        return {} if state is None else {name: Amounts(state, name, self._method) for name in names}

    def _quantile(self, name: str, level: float | None) -> Estimate:
        level = self.level if level is None else _level(level)
        if self._state is None:
            return _NOTHING
        found = self._laws[name].quantile(level)
        return found if found.exact or level != self.level else found._warned(*self._state.warnings)

    def exceedance(self, amount: float) -> Estimate:
        """The probability that the total deficit is above ``amount``."""
        amount = checks.number("amount", amount, least=0)
        return self._laws["deficit"].exceedance(amount) if self._laws else _NOTHING

    def value_at_risk(self, level: float | None = None) -> Estimate:
        """The least amount that the total deficit stays within with probability ``level``."""
        return self._quantile("deficit", level)

    def expected_shortfall(self, level: float | None = None) -> Estimate:
        """The mean of the total deficit over the worst 1 − ``level`` of all horizons."""
        level = self.level if level is None else _level(level)
        if not self._laws:
            return _NOTHING
        if self.value_at_risk(level).value > 0:
            return mean_deficit(self._layout, self._laws["deficit"].shortfall(level))
        return replace(
            self.mean, value=self.mean.value / (1 - level), std_error=self.mean.std_error / (1 - level)
        )

    @property
    def probability(self) -> Estimate:
        """That some insurer fails with a deficit."""
        return self.exceedance(0)

    @cached_property
    def mean(self) -> Estimate:
        """The expected total deficit."""
        if not self._laws:
            return _NOTHING
        return mean_deficit(self._layout, self._laws["deficit"].expectation())

    @property
    def fund(self) -> Estimate:
        """The least fund, held in advance, that covers all deficits with the probability ``level``."""
        return self._quantile("fund", None)

    @property
    def cap(self) -> Estimate:
        """The least yearly cap under which levies cover all deficits with the probability ``level``.

        It allows for the survivors that a levy fails. It is infinite if too often nobody is left to pay.
        """
        return self._quantile("cap", None)

    @property
    def uncovered(self) -> Estimate:
        """The probability that the model's own fund leaves some deficit uncovered."""
        return self._laws["uncovered"].exceedance(0) if self._laws else _NOTHING

    @cached_property
    def table(self) -> Table:
        """The deficit's value at risk and expected shortfall, the fund and the cap, at several levels."""
        rows = [
            (level, self.value_at_risk(level), self.expected_shortfall(level))
            + tuple(self._quantile(name, level) for name in ("fund", "cap"))
            for level in sorted({*LEVELS, self.level})
        ]
        return table("level value_at_risk expected_shortfall fund cap", rows)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the figures at ``level``. Every other estimate carries its own."""
        leading = self.value_at_risk(), self.fund, self.cap, self.probability
        return tuple(dict.fromkeys(text for estimate in leading for text in estimate.warnings))

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the chance that a fund or a cap is not enough, against its size."""
        return upward("plots.supervision").deficit(self, ax)

    def _parts(self) -> Iterator[object]:
        fund, at = self._layout.network.guarantee_fund, f"at {100 * self.level:.10g}%"
        figures = {
            "probability of a deficit": self.probability,
            "mean": self.mean,
            f"value at risk {at}": self.value_at_risk(),
            f"expected shortfall {at}": self.expected_shortfall(),
            f"fund held in advance that suffices {at}": self.fund,
            f"yearly cap on levies that suffices {at}": self.cap,
        }
        if fund is not None:
            figures[f"probability that the cap of {shown(fund.cap)} falls short"] = self.uncovered
        width, network = max(map(len, figures)), self._layout.network
        lines = [f"Total deficit of the insurers within {span(network)}"]
        lines += [f"  {name:<{width}}  {estimate}" for name, estimate in figures.items()]
        yield "\n".join(lines)


def market_deficit(
    network: Network,
    level: float = 0.995,
    *,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> MarketDeficit:
    """Estimate the law of the insurers' total deficit, and the guarantee fund that suffices.

    Each path with a deficit is played under the model's own fund, with no levy, and with a levy that has no
    cap. The ``fund`` to hold in advance is the quantile of the total deficit with no levy. A cap suffices in
    a path just if the uncapped levy never exceeds it in a year, so ``cap`` is the quantile of the worst
    year's uncapped levy.

    Parameters
    ----------
    network
        The market. It need not have a guarantee fund. If it has, its ``shares`` hold for ``cap`` too.
    level
        The confidence, over the whole horizon.
    method
        "auto" (importance sampling) or "crude".
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        See docs/sampling.md. ``rel_error``, by default 0.02, holds for the probability of a deficit, and for
        the value at risk, the fund and the cap at ``level``. By default a run stops after 5 million samples.

    Returns
    -------
    MarketDeficit
        With ``fund``, ``cap``, ``probability``, ``mean``, ``exceedance(amount)``, ``value_at_risk(level)``
        and ``expected_shortfall(level)``, all ``Estimate`` objects.

    Raises
    ------
    InputError
        If an argument is out of range.

    See Also
    --------
    Network.set_guarantee_fund, systemic_importance

    Examples
    --------
    One claim exceeds 100 with the probability 0.0001, and the reserve covers 20 of that:

    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1)
    >>> net.add_insurer("Alder", reserve=20, claims_per_period=nr.Fixed(1), severity=nr.Pareto(2))
    >>> net.add_insurer("Birch", reserve=500)
    >>> round(market_deficit(net, 0.9999, rel_error=0.01, rng=1).fund.value, -1)
    80.0
    """
    if samples is None and max_samples is None:
        max_samples = DEFAULT_MAX_SAMPLES
    settings = options(
        samples,
        rel_error,
        max_samples,
        rng,
        workers,
        executor,
        max_seconds=max_seconds,
        progress=progress,
        default_error=DEFAULT_REL_ERROR,
    )
    layout, level, state, sample = Layout(network, ESTATES), _level(level), None, None
    auto = checks.choice("method", method, METHODS) == "auto"
    if can_fail(layout)[: len(layout.insurers)].any():
        mixture = deficit_mixture(layout, level, settings) if auto else plain(layout)
        state = run(Deficits(layout, mixture, level), settings)
        sample = sample_of(layout, mixture, state, settings, method, "the insurers' total deficit")
    notes = advice(layout.network)
    found = MarketDeficit(
        level, settings.seed, notes, sample=sample, _layout=layout, _state=state, _method=method
    )
    return delivered(found, network=layout.network)
