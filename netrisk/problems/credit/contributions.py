"""Each obligor's share of a credit portfolio's expected shortfall."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netrisk.engine.options import Rng, options
from netrisk.engine.tally import FEWEST_EFFECTIVE, ROUNDING
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.portfolio import CreditPortfolio
from netrisk.problems.credit._defaults import TIE
from netrisk.problems.credit.book import Groups
from netrisk.problems.credit.levels import LossSample, aimed
from netrisk.problems.credit.measures import METHODS, in_money
from netrisk.results.base import stamped
from netrisk.results.estimate import Estimate, announce, exact
from netrisk.results.table import Table, table

_CHUNK = 1_000_000  # So many losses of groups are held at a time.
_BAND = 0.15  # The losses "at the quantile" are those whose tail is within this share of its tail.
_ROUGH_SHARE = 0.05  # The run warns if the obligors with few defaults in it hold more of the shortfall.


def _replayed(losses: LossSample, count: int) -> Iterator[tuple[Array, Array, Array]]:
    """The run's samples again, a few at a time: their losses, their weights, and each group's loss."""
    sampler, columns = losses.sampler, losses.sampler.plan.groups
    used = np.flatnonzero(columns >= 0)
    order = used[np.argsort(columns[used], kind="stable")]
    starts = np.searchsorted(columns[order], np.arange(count))
    rows = max(_CHUNK // len(columns), 1)
    for batch in losses.state.extras:
        scores = sampler.scores(batch.key, len(batch.losses))[0]
        for first in range(0, len(scores), rows):
            chunk = slice(first, first + rows)
            parts = np.zeros((len(scores[chunk]), len(columns)))
            sampler.evaluate(scores[chunk], batch.key, first, parts)
            hit = batch.losses[chunk] > sampler.plan.aim.threshold
            yield (
                batch.losses[chunk][hit],
                batch.weights[chunk][hit],
                np.add.reduceat(parts[hit][:, order], starts, 1),
            )


def _by_group(losses: LossSample, level: float, count: int) -> list[Estimate]:
    """E[a L_g] / (1 - level) for each group g, where a is 1 beyond the quantile and a fraction at it.

    The quantile comes from the same sample, so the error is that of a (L_g - E[L_g | at the quantile]).
    """
    sample, chance, size = losses.sample, 1 - level, losses.sample.size
    quantile = losses.quantile(level).value
    below, above = quantile * (1 - TIE), quantile * (1 + TIE)
    beyond = sample.weights[sample.values > above].sum()
    at = sample.weights[(sample.values >= below) & (sample.values <= above)].sum()
    fraction = np.clip((chance - beyond) / at, 0, 1) if at else 0.0
    near_low, near_high = sample._at(chance * (1 + _BAND)), sample._at(chance * (1 - _BAND))

    sums, cross, squares, near = np.zeros((4, count))
    weight, weight_squares, near_weight = 0.0, 0.0, 1e-300
    for totals, weights, parts in _replayed(losses, count):
        a = weights / chance * np.where(totals > above, 1, np.where(totals >= below, fraction, 0))
        b = weights / chance * ((totals >= near_low * (1 - TIE)) & (totals <= near_high * (1 + TIE)))
        sums += a @ parts
        cross += a**2 @ parts
        squares += a**2 @ parts**2
        near += b @ parts
        weight += a.sum()
        weight_squares += float(a @ a)
        near_weight += b.sum()
    centre = near / near_weight if quantile else np.zeros(count)
    spread = squares - 2 * centre * cross + centre**2 * weight_squares - (sums - centre * weight) ** 2 / size
    errors = np.maximum(np.sqrt(np.maximum(spread, 0)), ROUNDING * sums) / size
    effective = sums**2 / np.maximum(squares, 1e-300)
    found = []
    for value, error, hits in zip(sums / size, errors, effective, strict=True):
        estimate = Estimate(
            float(value), float(error) if value else math.nan, size, effective_samples=float(hits)
        )
        if hits < FEWEST_EFFECTIVE:
            estimate = estimate._warned(f"it defaults in only {hits:.0f} effective samples of the shortfall")
        found.append(estimate)
    return found


def credit_contributions(
    portfolio: CreditPortfolio,
    level: float,
    *,
    names: Sequence[Hashable] | None = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Table:
    """Estimate each obligor's mean loss over the portfolio's worst 1 - level of outcomes.

    These are the Euler contributions (Tasche): E[L_j; L > v] + b E[L_j; L = v], over 1 - level, where v
    is the value at risk and b the share of its atom that the level takes in. They add up to the
    expected shortfall from the same ``rng``.

    Parameters
    ----------
    portfolio
        The obligors.
    level
        A probability such as 0.999.
    names
        A name for each obligor. By default they are numbered from 0.
    rel_error
        As for ``credit_expected_shortfall``. One obligor's relative error is larger.
    method, samples, max_samples, max_seconds, rng, workers, executor, progress
        As for ``credit_tail``.

    Returns
    -------
    Table
        A row for each obligor, in order: "obligor", "exposure", "contribution" (an ``Estimate``) and
        "share" of the shortfall. Identical obligors get the same value.

    Raises
    ------
    InputError
        If an argument is of the wrong kind or out of range.

    See Also
    --------
    credit_expected_shortfall

    Examples
    --------
    >>> import netrisk as nr
    >>> loans = nr.CreditPortfolio([30] + [1] * 100, [0.4], default_probability=0.01)
    >>> round(nr.credit_contributions(loans, 0.999, rng=1)[0]["share"], 2)
    0.75
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    level, groups = checks.number("level", level, above=0, below=1), Groups(portfolio)
    checks.choice("method", method, METHODS)
    names = range(len(portfolio.exposure)) if names is None else names
    if isinstance(names, str) or not hasattr(names, "__len__") or len(names) != len(portfolio.exposure):
        raise InputError(
            f"names must be a list with a name for each of the {len(portfolio.exposure)} obligors"
        )
    each: list[Estimate] = []
    whole = 0.0
    if groups.most_loss:
        sampler, name = aimed(groups, 1 - level, method, settings, by_loss=True, with_atom=True)
        losses = LossSample.drawn(sampler, settings)
        doubts = losses.state.label(losses.shortfall(level), name).warnings
        by_group = [in_money(found, groups) for found in _by_group(losses, level, len(groups.sizes))]
        whole = sum(found.value for found in by_group)
        rough = sum(found.value for found in by_group if found.warnings)
        announce(*doubts)
        if rough > _ROUGH_SHARE * whole:
            announce(
                f"obligors that seldom default in the run hold {rough / whole:.0%} of the shortfall; "
                "their rows are marked, and a smaller rel_error would settle them"
            )
        for found, size in zip(by_group, groups.sizes.tolist(), strict=True):
            one = replace(found, value=found.value / size, std_error=found.std_error / size, method=name)
            each.append(one._warned(*doubts))
    each.append(exact(0, "it cannot lose anything"))  # This is group -1.
    rows = (
        (label, exposure, each[group], each[group].value / whole if whole else math.nan)
        for label, exposure, group in zip(names, portfolio.exposure.tolist(), groups.group_of, strict=True)
    )
    return stamped(table("obligor exposure contribution share", rows), settings.seed)
