"""From a history of claims to a frequency and a generalised Pareto tail."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.counts import Count, NegativeBinomial, Poisson
from netrisk.models.distributions import GeneralizedPareto, Lognormal
from netrisk.models.errors import InputError
from netrisk.models.seam import upward

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FEWEST_EXCESSES = 10
_SHAPES = (-0.9, 10.0)


@dataclass(frozen=True, repr=False, eq=False)
class ClaimsFit:
    """Laws to pass to ``Network.add_insurer`` under the same names.

    ``severity`` and ``claims_per_period`` are for the claims above the threshold. ``attritional`` is a
    lognormal law with the mean and variance of a period's total of the others, or None if there are none.
    """

    severity: GeneralizedPareto
    claims_per_period: Count
    attritional: Lognormal | None
    amounts: Array

    @property
    def excesses(self) -> Array:
        return np.sort(self.amounts[self.amounts > self.severity.loc]) - self.severity.loc

    @property
    def tail_index(self) -> float:
        return self.severity.tail_index

    def _profile(self, shape: float) -> tuple[float, GeneralizedPareto]:
        """The log-likelihood of the best law with a given shape, and that law."""
        from scipy import optimize, stats

        x = self.excesses / self.severity.scale
        lowest = math.log(max(-shape * x[-1] * (1 + 1e-9), 1e-6))
        best = optimize.minimize_scalar(
            lambda s: stats.genpareto.nnlf((shape, 0, math.exp(s)), x), bounds=(lowest, lowest + 25)
        )
        return -best.fun, GeneralizedPareto(shape, self.severity.scale * math.exp(best.x), self.severity.loc)

    def shape_interval(self, level: float = 0.95) -> tuple[float, float]:
        """The profile-likelihood interval of the generalised Pareto shape."""
        from scipy import optimize

        shape = self.severity.shape
        floor = (
            self._profile(shape)[0]
            - special.chdtri(1, 1 - checks.number("level", level, above=0, below=1)) / 2
        )

        def above(trial: float) -> float:
            return self._profile(trial)[0] - floor

        low, high = (
            end if above(end) > 0 else optimize.brentq(above, end, shape, xtol=1e-5) for end in _SHAPES
        )
        return low, high

    def tail_index_interval(self, level: float = 0.95) -> tuple[float, float]:
        """The interval of 1 / shape. Its upper end is infinite if a light tail fits too."""
        high, low = (1 / shape if shape > 0 else math.inf for shape in self.shape_interval(level))
        return low, high

    def plot_mean_excess(self, *, ax: "Axes | None" = None) -> "Figure":
        return upward("plots.fits").mean_excess(self.amounts, self.severity, ax)

    def plot_quantiles(self, *, ax: "Axes | None" = None) -> "Figure":
        return upward("plots.fits").quantiles(self.excesses, self.severity, ax)

    def __repr__(self) -> str:
        law, (low, high) = self.severity, self.tail_index_interval()
        return (
            f"{len(self.excesses)} of {len(self.amounts)} claims are above {law.loc:g}\n"
            f"  severity     generalised Pareto, shape {law.shape:.3g} and scale {law.scale:.4g}\n"
            f"  tail index   {self.tail_index:.3g}, with 95% interval {low:.3g} to {high:.3g}\n"
            f"  frequency    {self.claims_per_period.family.replace('_', ' ')}, "
            f"mean {self.claims_per_period.expected:.4g} a period"
        )


def _bins(dates: Iterable[Any], size: int, periods_per_year: int) -> tuple[Array, float]:
    """Each claim's place among equal spans of time, and the number of periods in a span."""
    given = np.asarray(dates)
    if given.shape != (size,):
        raise InputError(f"dates must have one entry for each of the {size} claims")
    if given.dtype.kind in "iuf":
        if not (np.isfinite(given) & (given % 1 == 0) & (given > 0) & (given < 10_000)).all():
            raise InputError("dates that are numbers must be calendar years")
        return (given - given.min()).astype(np.int64), periods_per_year
    try:
        months = given.astype("datetime64[M]")
    except (ValueError, TypeError) as error:
        raise InputError(f"dates must be years, dates, or text such as 1990-12-31 ({error})") from None
    if np.isnat(months).any():
        raise InputError(f"dates[{np.isnat(months).argmax()}] is missing")
    per_span = 12 // periods_per_year if 12 % periods_per_year == 0 else 1
    spans = months.astype(np.int64) // per_span
    return spans - spans.min(), periods_per_year * per_span / 12


def _frequency(counts: Array, span: float) -> Count:
    """Poisson, unless the counts' dispersion rejects it at 5%. Then negative binomial, by moments."""
    mean, variance = counts.mean(), counts.var(ddof=1) if len(counts) > 2 else 0
    if special.chdtrc(len(counts) - 1, (len(counts) - 1) * variance / mean) < 0.05:
        return NegativeBinomial(mean / span, mean**2 / (variance - mean) / span)
    return Poisson(mean / span)


def fit_claims(
    amounts: Any,
    threshold: float,
    *,
    dates: Any = None,
    periods: float | None = None,
    periods_per_year: int = 12,
) -> ClaimsFit:
    """Fit the claims above a threshold by maximum likelihood, and their frequency.

    Parameters
    ----------
    dates, periods
        Give each claim's date or calendar year, or else the number of periods observed. With dates,
        the history runs from the first claim's period to the last one's.
    """
    from scipy import stats

    claims, threshold = (
        checks.array("amounts", amounts, 1, least=0),
        checks.number("threshold", threshold, least=0),
    )
    large = claims > threshold
    if len(np.unique(claims[large])) < FEWEST_EXCESSES:
        raise InputError(
            f"a fit needs {FEWEST_EXCESSES} different claims above the threshold {threshold:g}, "
            f"not {len(np.unique(claims[large]))}"
        )
    if (dates is None) == (periods is None):
        raise InputError("give either dates or periods, from which the frequency follows")
    if dates is None:
        bins, span = np.zeros(len(claims), np.int64), checks.number("periods", periods, above=0)
    else:
        bins, span = _bins(dates, len(claims), checks.whole("periods_per_year", periods_per_year, least=1))
    unit = float(np.median(claims[large] - threshold))
    with np.errstate(all="ignore"):
        shape, _, scale = stats.genpareto.fit((claims[large] - threshold) / unit, 0.3, floc=0, scale=1)
    if not _SHAPES[0] < shape < _SHAPES[1]:
        raise InputError(
            f"the claims above {threshold:g} have no generalised Pareto tail (shape {shape:.2f}); "
            "are they capped?"
        )
    totals, attritional = np.bincount(bins, claims * ~large), None
    if totals.any():
        mean = totals.mean() / span
        variance = (
            totals.var(ddof=1) if len(totals) > 2 else (claims[~large] ** 2).sum() / len(totals)
        ) / span
        spread = max(math.log1p(variance / mean**2), 1e-12)
        attritional = Lognormal(math.log(mean) - spread / 2, math.sqrt(spread))
    return ClaimsFit(
        GeneralizedPareto(shape, scale * unit, threshold),
        _frequency(np.bincount(bins, large), span),
        attritional,
        claims,
    )
