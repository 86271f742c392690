"""Credit portfolios with a linear factor model (Chan and Kroese, section 5)."""

import math
import numbers
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
from scipy import special

from netrisk.models import checks
from netrisk.models._t_sums import LOG_LOW, LOG_STEP, sum_tails
from netrisk.models.checks import Array
from netrisk.models.distributions import Distribution, Normal, StudentT
from netrisk.models.errors import InputError
from netrisk.models.scipy_laws import as_distribution

MOST_OBLIGORS = 100_000
MOST_FACTORS = 100
LEAST_T_PROBABILITY = 1e-8
"""In the t-factor model, the inversion resolves default probabilities from this to 1 minus this."""


class CreditPortfolio:
    """Loans whose defaults are tied together by common factors.

    Obligor j defaults if ``loadings[j] @ Z + idiosyncratic_scale[j] * eta_j > default_level[j]``,
    and then loses ``exposure[j] * loss_given_default[j]``.

    The factors Z and the eta_j are independent: standard normal, or standard Student t where their
    degrees of freedom are finite. Each argument by obligor may be one value for them all.

    Parameters
    ----------
    exposure
        The amount at risk with each obligor.
    loadings
        A matrix with a row for each obligor, or one row for them all. Any sign is allowed.
    default_probability, default_level
        Give one of the two. Levels follow from probabilities through each obligor's own law.
    factor_df, idiosyncratic_df
        The degrees of freedom of Z and of the eta_j.
    idiosyncratic_scale
        By default sqrt(1 - sum of squared loadings).
    loss_given_default
        The share of the exposure that a default loses: a number from 0 to 1, or a distribution on
        that range, such as ``Beta(2, 3)``. Random shares are independent of each other and of the defaults.

    Raises
    ------
    InputError
        If a value is out of range. The message names the argument and the obligor.

    See Also
    --------
    credit_tail, credit_value_at_risk, credit_expected_shortfall, credit_contributions

    Examples
    --------
    >>> CreditPortfolio([1, 2], [0.6], default_probability=0.01).default_level.round(3)
    array([2.326, 2.326])
    """

    def __init__(
        self,
        exposure: Any,
        loadings: Any,
        *,
        default_probability: Any = None,
        default_level: Any = None,
        factor_df: float = math.inf,
        idiosyncratic_df: float = math.inf,
        idiosyncratic_scale: Any = None,
        loss_given_default: Any = 1.0,
    ) -> None:
        self.exposure = checks.array("exposure", exposure, 1, least=0)
        size = checks.whole("the number of obligors", len(self.exposure), least=1, most=MOST_OBLIGORS)
        one_row = not (
            hasattr(loadings, "__len__")
            and len(loadings)
            and np.ndim(next(iter(np.asarray(loadings, object))))
        )
        loadings = checks.array("loadings", [np.atleast_1d(loadings)] if one_row else loadings, 2)
        checks.whole(
            "the number of factors (a list of loadings is one row for all obligors)",
            loadings.shape[1],
            least=1,
            most=MOST_FACTORS,
        )
        if len(loadings) not in (1, size):
            raise InputError(f"loadings has {len(loadings)} rows for {size} obligors")
        self.loadings = np.broadcast_to(loadings, (size, loadings.shape[1]))
        self.factor_df = checks.number("factor_df", factor_df, least=1, infinite=True)
        self.idiosyncratic_df = checks.number("idiosyncratic_df", idiosyncratic_df, least=1, infinite=True)
        if idiosyncratic_scale is None:
            left = 1 - (self.loadings**2).sum(axis=1)
            if left.min() <= 0:
                raise InputError(
                    f"the squared loadings of obligor {left.argmin()} add up to 1 or more; "
                    "give idiosyncratic_scale"
                )
            idiosyncratic_scale = np.sqrt(left)
        self.idiosyncratic_scale = self._each("idiosyncratic_scale", idiosyncratic_scale, 0, math.inf)
        if (default_probability is None) == (default_level is None):
            raise InputError("give either default_probability or default_level")
        if default_level is None:
            edge = (
                0 if math.isinf(min(self.factor_df, self.idiosyncratic_df)) else 0.999 * LEAST_T_PROBABILITY
            )
            default_level = self._levels(
                self._each("default_probability", default_probability, edge, 1 - edge)
            )
        self.default_level = self._each("default_level", default_level, -math.inf, math.inf)
        self.loss_given_default = _shares_lost(loss_given_default, size)

    def _each(self, field: str, given: Any, above: float, below: float) -> Array:
        values = checks.array(field, given if hasattr(given, "__len__") else [given], 1)
        if len(values) not in (1, len(self.exposure)):
            raise InputError(f"{field} has {len(values)} values for {len(self.exposure)} obligors")
        for j in (values.argmin(), values.argmax()):
            checks.number(f"{field}[{j}]", values[j], above=above, below=below)
        return np.broadcast_to(values, self.exposure.shape)

    def _levels(self, chances: Array) -> Array:
        weights = np.column_stack([np.abs(self.loadings), self.idiosyncratic_scale])
        if math.isinf(min(self.factor_df, self.idiosyncratic_df)):
            return -special.ndtri(chances) * np.linalg.norm(weights, axis=1)
        rows, back = np.unique(
            np.column_stack([weights, np.minimum(chances, 1 - chances)]), axis=0, return_inverse=True
        )
        levels = _t_sum_quantiles(
            rows[:, :-1], np.minimum(rows[:, -1], 0.5 - 1e-9), self.factor_df, self.idiosyncratic_df
        )
        return levels[back.ravel()] * np.sign(0.5 - chances)

    def __repr__(self) -> str:
        return f"<CreditPortfolio: {len(self.exposure):,} obligors, {self.loadings.shape[1]} factors>"


def _share_lost(field: str, given: Any) -> float | Distribution:
    if isinstance(given, numbers.Number | str) or given is None:
        return checks.number(field, given, least=0, most=1)
    law = as_distribution(field, given, signed=False)
    if law.support()[1] > 1 + 1e-12:
        raise InputError(f"{field} is a share of the exposure, so it must never be above 1, but {law} can be")
    return law


def _shares_lost(given: Any, size: int) -> tuple[float | Distribution, ...]:
    """One loss given default for each obligor. An object that many share is read once."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if not isinstance(given, Iterable) or isinstance(given, str):
        return (_share_lost("loss_given_default", given),) * size
    if isinstance(given, Mapping | Set):
        raise InputError("loss_given_default must be one value, or a list in the order of the obligors")
    entries, read = list(given), {}
    if len(entries) not in (1, size):
        raise InputError(f"loss_given_default has {len(entries)} values for {size} obligors")
    for j, entry in enumerate(entries):
        if id(entry) not in read:
            read[id(entry)] = _share_lost(f"loss_given_default[{j}]", entry)
    return tuple(read[id(entry)] for entry in entries) * (size // len(entries))


def latent_law(df: float) -> Distribution:
    return Normal() if math.isinf(df) else StudentT(df)


def _log_characteristic(df: float) -> Array:
    """Cubic pieces of log E[cos(t X)] against log t."""
    from scipy import interpolate

    log_t = LOG_LOW + LOG_STEP * np.arange(5400)
    if math.isinf(df):
        values = -np.exp(2 * log_t) / 2
    # X is normal given a chi-square, so phi is a mean over log(chi-square), which the trapezoid rule nails.
    else:
        width = min(1, 2 / math.sqrt(df))
        s = np.arange(-100 * width**2 - 12 * width, 6 * width, 0.1 * width)
        log_mass = special.log_softmax(df / 2 * (s - np.exp(s)))
        exponents = -np.exp(2 * log_t[:, None] - s) / 2
        near = np.expm1(exponents) @ np.exp(log_mass)
        values = np.where(
            near > -0.5, np.log1p(np.maximum(near, -0.5)), special.logsumexp(exponents + log_mass, axis=1)
        )
    return np.ascontiguousarray(interpolate.CubicSpline(log_t, values).c.T)


def _t_sum_quantiles(weights: Array, chances: Array, factor_df: float, own_df: float) -> Array:
    """Upper quantiles by the secant method, with Ooura and Mori's rule for the oscillating integral."""
    step = 0.05
    t = step * np.r_[-64:0, 1e-4, 1:56]
    decay = np.exp(-6 * np.sinh(t))
    nodes, slopes = np.pi / step * t / (1 - decay), (1 - decay * (1 + 6 * t * np.cosh(t))) / (1 - decay) ** 2
    nodes[64], slopes[64] = np.pi / step / 6, 0.5
    rule = np.log(nodes), np.sin(nodes) / nodes * slopes
    splines = np.array([_log_characteristic(factor_df), _log_characteristic(own_df)])
    log_weights = np.log(np.maximum(weights, 1e-300))

    def misses(log_levels: Array, rows: Array) -> Array:
        tails = np.empty(len(rows))
        sum_tails(splines, log_weights[rows], log_levels, *rule, tails)
        return special.ndtri(np.clip(tails, 1e-14, 0.5)) - special.ndtri(chances[rows])

    own = latent_law(own_df).isf(chances) * weights[:, -1]
    x = np.log(np.hypot(latent_law(factor_df).isf(chances) * np.linalg.norm(weights[:, :-1], axis=1), own))
    rows = np.arange(len(x))
    miss, move = misses(x, rows), np.full(len(x), -0.02)
    for _ in range(40):
        x[rows] += move
        now = misses(x[rows], rows)
        open_ = (np.abs(now) > 1e-6) & (now != miss)
        move = np.clip(now[open_] * move[open_] / (miss - now)[open_], -0.7, 0.7)
        rows, miss = rows[open_], now[open_]
        if not rows.size:
            break
    return np.exp(x)
