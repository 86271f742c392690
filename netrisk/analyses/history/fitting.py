"""From a history of claims or catastrophes to a frequency and a generalised Pareto tail."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from netrisk.analyses.history.past_claims import PastClaims, about_a_pile, past_claims
from netrisk.analyses.history.tails import FEWEST_EXCESSES, SHAPES, Exceedances, stability, suggested
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.counts import Count, NegativeBinomial, Poisson
from netrisk.models.distributions import Empirical, GeneralizedPareto, Lognormal
from netrisk.models.errors import InputError
from netrisk.models.seam import upward
from netrisk.results.base import Result
from netrisk.results.estimate import announce
from netrisk.results.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

POOR_FIT = 0.01
"""A fit whose p-value is at most this is called poor, as one sound fit in a hundred will be."""

_EMPTY_START = 1e-4  # The chance under the fit below which a bare stretch above the threshold is no accident.


@dataclass(frozen=True, repr=False, eq=False)
class ClaimsFit(Result):
    """What ``fit_claims`` found. ``line`` and ``peril`` hand it to a network.

    Attributes
    ----------
    severity, claims_per_period
        The laws of the claims above the threshold. The severity is that of a loss before any policy
        limit; ``netrisk.Limited`` puts one back.
    attritional : Lognormal or None
        A law with the mean and variance of a period's total of the other claims, if there are any.
    amounts : ndarray
        The claims, after any inflation.
    warnings : tuple of str
        Reasons to doubt the fit.

    Examples
    --------
    >>> import netrisk as nr
    >>> fit = nr.fit_claims(nr.Lomax(2, 5).rvs(500, rng=1), 10, periods=120)
    >>> net = nr.Network()
    >>> net.add_insurer("Alder", reserve=500)
    >>> net.add_line("Alder", "fire", **fit.line())
    >>> net.add_peril("storm", shares={"Alder": 0.1}, **fit.peril())
    """

    severity: GeneralizedPareto
    claims_per_period: Count
    attritional: Lognormal | None
    amounts: Array
    warnings: tuple[str, ...] = ()
    _history: PastClaims | None = None

    @property
    def threshold(self) -> float:
        """The amount above which the law was fitted."""
        return self.severity.loc

    @property
    def excesses(self) -> Array:
        """By how much the claims above the threshold exceed it, in rising order."""
        return np.sort(self.amounts[self.amounts > self.threshold]) - self.threshold

    @property
    def tail_index(self) -> float:
        """The power at which the fitted tail falls. It is infinite for a light tail."""
        return self.severity.tail_index

    @property
    def censored(self) -> int:
        """The number of claims above the threshold that were at their limit."""
        return int(np.sum(self._tail.excesses >= self._tail.ceilings))

    @property
    def skipped(self) -> int:
        """The number of rows that were left out for a missing amount or date."""
        return self._history.skipped if self._history else 0

    @property
    def p_value(self) -> float:
        """The chance that claims from the fitted law would fit as badly (Anderson-Darling, bootstrapped)."""
        return self._tail.p_value

    @cached_property
    def stability(self) -> Table:
        """The shape, its 95% interval and the fit's p-value, at a range of thresholds."""
        return stability(self.amounts, *self._bounds)

    @property
    def suggested_threshold(self) -> float | None:
        """The lowest threshold in ``stability`` at which the law fits; None if claims are too few."""
        return suggested(self.stability)

    @property
    def _bounds(self) -> tuple[Array, Array]:
        if self._history is None:
            return np.zeros(len(self.amounts)), np.full(len(self.amounts), math.inf)
        return self._history.floors, self._history.limits

    @cached_property
    def _tail(self) -> Exceedances:
        return Exceedances.above(self.threshold, self.amounts, *self._bounds)

    def _profile(self, shape: float) -> tuple[float, GeneralizedPareto]:
        """The log-likelihood of the best law with a given shape, and that law."""
        likelihood, scale = self._tail.profile(shape)
        return likelihood, GeneralizedPareto(shape, scale, self.threshold)

    def shape_interval(self, level: float = 0.95) -> tuple[float, float]:
        """The profile-likelihood interval of the generalised Pareto shape, at a confidence ``level``."""
        return self._tail.interval(checks.number("level", level, above=0, below=1))

    def tail_index_interval(self, level: float = 0.95) -> tuple[float, float]:
        """The interval of 1 / shape at a confidence ``level``. It is unbounded if a light tail fits too."""
        high, low = (1 / shape if shape > 0 else math.inf for shape in self.shape_interval(level))
        return low, high

    def line(self) -> dict[str, Any]:
        """The arguments for ``Network.add_line`` or ``Network.add_insurer``."""
        laws = {name: getattr(self, name) for name in ("claims_per_period", "severity", "attritional")}
        return {name: law for name, law in laws.items() if law is not None}

    def peril(self) -> dict[str, Any]:
        """The arguments for ``Network.add_peril``, apart from the shares.

        A peril has no attritional part, so every event counts. Its severity is the history itself up to
        the threshold, and the fitted tail above.
        """
        if self._history is None:
            raise InputError("only a result of fit_claims has the history from which a peril is made")
        weights, small = _stand_for(self._history, self.severity), self.amounts <= self.threshold
        severity: Any = self.severity
        if small.any():
            severity = Empirical(self.amounts, None if (weights == 1).all() else weights, self.severity)
        return {"events_per_period": _frequency(self._history, weights), "severity": severity}

    def plot_mean_excess(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the mean excess over each level, which is straight above a good threshold."""
        return upward("plots.fits").mean_excess(self.amounts, self._bounds[1], self.severity, ax)

    def plot_quantiles(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the claims above the threshold against the fitted law's quantiles."""
        verdict = f"{'a poor fit, ' if self.p_value <= POOR_FIT else ''}p = {self.p_value:.2g}"
        tail = self._tail
        return upward("plots.fits").quantiles(
            tail.excesses, tail.floors, tail.ceilings, self.severity, verdict, ax
        )

    def plot_stability(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the fitted shape against the threshold. It is level above a good one."""
        return upward("plots.fits").stability(
            self.stability, self.threshold, self.suggested_threshold, POOR_FIT, ax
        )

    def _parts(self) -> Iterable[object]:
        law, (low, high), history = self.severity, self.tail_index_interval(), self._history
        index = f"{self.tail_index:.3g}, with 95% interval {low:.3g} to {high:.3g}"
        if math.isinf(low):
            index = f"none: the tail is light, and ends at {law.support()[1]:.4g}"
        count = self.claims_per_period
        length = f", over {history.spans * history.span:,.6g} periods" if history else ""
        if history and history.periods_per_year:
            length += f" ({history.periods_per_year} a year)"
        rows = {
            "severity": f"generalised Pareto, shape {law.shape:.3g} and scale {law.scale:.4g}",
            "tail index": index,
            "frequency": f"{count.family.replace('_', ' ')}, mean {count.expected:.4g} a period{length}",
            "fit": f"{'poor' if self.p_value <= POOR_FIT else 'not rejected'} (p = {self.p_value:.2g})",
        }
        if self.censored:
            rows["censored"] = f"{self.censored:,} at their limit; the severity is that of the loss before it"
        if history and history.money_of is not None:
            rows["money"] = f"of {history.money_of}"
        if self.skipped:
            rows["skipped"] = f"{self.skipped:,} rows with no amount or date, which the frequency leaves out"
        lines = [f"{len(self.excesses)} of {len(self.amounts)} claims are above {law.loc:,.10g}"]
        lines += [f"  {name:<13}{text}" for name, text in rows.items()]
        return ["\n".join(lines)]


def _stand_for(history: PastClaims, law: GeneralizedPareto) -> Array:
    """How many claims each one stands for, where some above the threshold went unreported."""
    return np.exp(law.hazard(history.floors))


def _frequency(history: PastClaims, weights: Array) -> Count:
    """Poisson, unless the counts' dispersion rejects it at 5%. Then negative binomial, by moments."""
    counts, freedom = history.totals(weights), history.spans - 1
    mean, by_chance = counts.mean(), np.sum(weights**2) / history.spans
    variance = counts.var(ddof=1) if freedom > 1 else 0
    if special.chdtrc(freedom, freedom * variance / by_chance) < 0.05:
        return NegativeBinomial(mean / history.span, mean**2 / (variance - by_chance) / history.span)
    return Poisson(mean / history.span)


def _attritional(history: PastClaims, threshold: float) -> Lognormal | None:
    small = np.where(history.amounts <= threshold, history.amounts, 0)
    totals = history.totals(small)
    if not totals.any():
        return None
    mean = totals.mean() / history.span
    variance = totals.var(ddof=1) if history.spans > 2 else np.sum(small**2) / history.spans
    spread = max(math.log1p(variance / history.span / mean**2), 1e-12)
    return Lognormal(math.log(mean) - spread / 2, math.sqrt(spread))


def _doubts(fit: ClaimsFit, history: PastClaims) -> list[str]:
    amounts, threshold = history.amounts, fit.threshold
    doubts = [*history.doubts, *about_a_pile(amounts[(amounts > threshold) & (amounts < history.limits)])]
    if hidden := np.sum((amounts >= history.limits) & (amounts <= threshold)):
        doubts.append(
            f"{hidden:,} claims were capped at or below the threshold, and some of those losses may have "
            "been above it, so the frequency is low; choose a lower threshold"
        )
    unseen = np.maximum(fit.severity.hazard(amounts.min()) - fit.severity.hazard(history.floors), 0)
    if math.exp(-unseen.sum()) < _EMPTY_START:
        doubts.append(
            f"no claim is below {amounts.min():,.10g}; if smaller ones were not reported, give that as the "
            "reporting threshold, or raise the threshold"
        )
    if fit.p_value <= POOR_FIT:
        better = fit.suggested_threshold
        advice = f"try a threshold of {better:,.10g}" if better not in (None, threshold) else "see the plots"
        doubts.append(
            f"a generalised Pareto law is a poor fit to the claims above {threshold:,.10g} "
            f"(p = {fit.p_value:.2g}); {advice}"
        )
    return doubts


def fit_claims(
    amounts: Any,
    threshold: float | None = None,
    *,
    dates: Any = None,
    periods: float | None = None,
    periods_per_year: int = 12,
    start: Any = None,
    end: Any = None,
    date_order: str | None = None,
    limits: Any = None,
    reporting_threshold: Any = None,
    inflation: Any = None,
    skip_missing: bool = False,
) -> ClaimsFit:
    """Fit the claims or catastrophes above a threshold by maximum likelihood, and their frequency.

    Above the threshold u, P(X > x) = (1 + shape (x - u) / scale)^(-1 / shape). A claim adds the log of
    its density to the likelihood, or of P(X > limit) if it is at its limit, less log P(X > r) for a
    reporting threshold r above u.

    Parameters
    ----------
    amounts : array_like
    threshold : float, optional
        In the money of the last year, if there is inflation. By default, the suggested one.
    dates, periods
        Give each claim's date or calendar year, or else the number of periods observed.
    periods_per_year : int
        That of the network which the fit is for.
    start, end : date or year, optional
        The time observed. By default, from the first claim's period to the last one's.
    date_order : {"dmy", "mdy", "ymd"}, optional
        Needed only where every date, like 01/02/2015, can be read in two ways.
    limits : float or array_like, optional
        The policy limit of all claims or of each, in the money of its day. By default, many claims
        equal to the largest are taken to be at a limit, with a warning.
    reporting_threshold : float or array_like, optional
        Smaller claims never reached the history. In the money of the claim's day.
    inflation : float or mapping, optional
        A yearly rate, or an index by calendar year. Amounts are put in the money of the last year of
        the history, or of the index.
    skip_missing : bool
        Leave out, and count, the claims with no amount or no date.

    Returns
    -------
    ClaimsFit

    Raises
    ------
    InputError
        If fewer than 10 different claims are above the threshold, or a date cannot be read.

    Warns
    -----
    ReliabilityWarning
        If the fit is poor, or the claims look capped, cut off or mixed with a total.

    See Also
    --------
    tail_sensitivity : What the doubt about the tail means for a default probability.

    Examples
    --------
    >>> import netrisk as nr
    >>> paid = nr.Lomax(1.5, 100).rvs(3000, rng=1).clip(max=1000)
    >>> low, high = nr.fit_claims(paid, 200, periods=120, limits=1000).tail_index_interval()
    >>> bool(low < 1.5 < high)
    True
    """
    history = past_claims(
        amounts,
        dates=dates,
        periods=periods,
        periods_per_year=periods_per_year,
        start=start,
        end=end,
        date_order=date_order,
        limits=limits,
        reporting_threshold=reporting_threshold,
        inflation=inflation,
        skip_missing=skip_missing,
    )
    claims, levels = (history.amounts, history.floors, history.limits), None
    if threshold is None:
        levels = stability(*claims) if len(history.amounts) > FEWEST_EXCESSES else None
        threshold = None if levels is None else suggested(levels)
        if threshold is None:
            raise InputError(
                f"no threshold has {FEWEST_EXCESSES} different claims above it that can be fitted"
            )
    threshold = checks.number("threshold", threshold, least=0)
    tail = Exceedances.above(threshold, *claims)
    if tail.distinct < FEWEST_EXCESSES:
        raise InputError(
            f"a fit needs {FEWEST_EXCESSES} different claims above the threshold {threshold:g}, "
            f"not {tail.distinct}"
        )
    if not SHAPES[0] < tail.best[0] < SHAPES[1]:
        raise InputError(
            f"the claims above {threshold:g} have no generalised Pareto tail (shape {tail.best[0]:.2f}); "
            "if they are capped, give their limits"
        )
    law = GeneralizedPareto(*tail.best, threshold)
    frequency = _frequency(history, np.where(history.amounts > threshold, _stand_for(history, law), 0))
    fit = ClaimsFit(law, frequency, _attritional(history, threshold), history.amounts, (), history)
    vars(fit).update({"_tail": tail} if levels is None else {"_tail": tail, "stability": levels})
    checks.assign(fit, warnings=tuple(_doubts(fit, history)))
    announce(*fit.warnings)
    return fit
