"""The default probability as every reserve is scaled."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from netrisk.engine.estimate import Estimate, announce
from netrisk.engine.options import Rng, options
from netrisk.io.table import Table, table
from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.risk import asymptotics
from netrisk.risk.default_risk import Job
from netrisk.risk.layout import Layout, Target

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class DefaultCurve:
    """Default probabilities at multiples of today's reserves, with the IP's exponent."""

    scales: tuple[float, ...]
    probabilities: tuple[Estimate, ...]
    exponent: float
    description: str

    @property
    def table(self) -> Table:
        return table("scale probability", zip(self.scales, self.probabilities, strict=True))

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the probability against capital on log scales, beside the IP's slope."""
        from netrisk.plots.curves import capital

        return capital(self, ax)

    def __str__(self) -> str:
        return str(self.table)


def default_curve(
    network: Network,
    target: Target,
    scales: Iterable[float] = (0.5, 1, 2, 4, 8, 16),
    *,
    at_least: int | None = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
) -> DefaultCurve:
    """Estimate the target's default probability with every reserve multiplied by each scale."""
    layout, settings = Layout(network), options(samples, rel_error, max_samples, rng, workers, executor)
    goal, factors = layout.goal(target, at_least), sorted(checks.number("a scale", b, above=0) for b in scales)
    if not factors:
        raise InputError("scales is empty")
    jobs = (Job(layout.with_reserves(b * layout.market.reserves), goal, method) for b in factors)
    found = tuple(job.run(settings.then(k)).probability for k, job in enumerate(jobs))
    announce(*(warning for estimate in found for warning in estimate.warnings))
    return DefaultCurve(tuple(factors), found, asymptotics.solve(layout, goal, most=1).exponent, layout.describe(goal))
