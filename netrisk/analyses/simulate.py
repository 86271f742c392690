"""Draw the one sample, for the questions that have no function of their own."""

import math
from dataclasses import replace
from typing import Any

from netrisk.analyses.scenarios.given import Given, given_shocks
from netrisk.engine.options import DEFAULT_MAX_SAMPLES, Options, Rng, options
from netrisk.engine.run import planned, run
from netrisk.market.build.layout import Layout, Target
from netrisk.market.rules._records import Goal
from netrisk.market.shortcuts.bounds import why_impossible
from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.terms import ESTATES
from netrisk.results.estimate import delivered
from netrisk.sampling.mixture import guarded, merged, plain
from netrisk.simulation._playing import AT_GOAL, MET
from netrisk.simulation.aims import METHODS, PLAIN_SHARE, mixture_for
from netrisk.simulation.paths import Paths, Reader, whole_paths
from netrisk.simulation.readings import Reading, Term
from netrisk.simulation.sample import Sample
from netrisk.simulation.year_plans import plan_years
from netrisk.simulation.years import TOTAL, draw_years

DEFAULT_LEVEL = 0.995
PLAIN_PATHS = 10.0
"""So many paths over the square of ``rel_error`` give that error to a chance of about 1 in 10."""


def _plain(layout: Layout, method: str, settings: Options) -> Sample:
    """Its paths need no weights, so they are played now only if the clock must say how many there are."""
    mixture = plain(layout)
    reader = Reader(layout, mixture, Reading(whole_paths(layout), []))
    wanted = settings.samples or math.ceil(round(PLAIN_PATHS / (settings.rel_error or 1) ** 2, 6))
    size, warnings = min(wanted, settings.most_samples), tuple[str, ...]()
    if size < wanted:
        warnings = (
            f"the budget was spent after {size:,} samples, short of rel_error={settings.rel_error:g}",
        )
    if settings.max_seconds is None:
        jobs = planned(reader, settings, size)
    else:
        state = run(reader, replace(settings, samples=size, rel_error=None, max_samples=None))
        jobs, warnings = state.jobs, state.warnings or warnings
    return Sample(Paths(layout, mixture, jobs, settings), "plain", method, warnings)


def _of_failure(layout: Layout, goal: Goal, method: str, settings: Options) -> Sample:
    if reason := why_impossible(layout, goal):
        return replace(_plain(layout, method, settings), notes=(f"the sample is plain, as {reason}",))
    mixture = mixture_for(layout, goal, method, settings)
    if method == "auto":
        mixture = merged([mixture, guarded(mixture)], [1 - PLAIN_SHARE, PLAIN_SHARE])
    state = run(Reader(layout, mixture, Reading(goal, [[Term(MET)]], stop=AT_GOAL, gates=1)), settings)
    event = "solvency breach by" if goal.floors.any() else "failure of"
    aim = f"aimed at the {event} {layout.describe(goal)}" if method == "auto" else "plain"
    return Sample(
        Paths(layout, mixture, state.jobs, settings), aim, method, state.probability(method).warnings
    )


def _of_company(layout: Layout, company: str, level: float, method: str, settings: Options) -> Sample:
    """A year is bad by what it would cost the company if that went on. The sample lets it fail."""
    paying = layout.always_paying(company)
    plan = plan_years(paying, company, TOTAL, level, method, settings)
    (years,) = draw_years([paying], company, plan, level, settings, rows=[TOTAL])
    aim = f"aimed at the worst {100 * (1 - level):.6g}% for {company}" if method == "auto" else "plain"
    return Sample(replace(years.paths, layout=layout), aim, method, years.warnings, _stated=years.weighting)


def simulate(
    network: Network,
    target: Target | None = None,
    *,
    at_least: int | None = None,
    ratio: float | None = None,
    company: str | None = None,
    level: float | None = None,
    given: Given | None = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Sample:
    """Draw weighted paths of a network: plain, aimed at a failure, or aimed at a company's bad years.

    Under every aim, the mean of weight × f(path) estimates E f for any f, and every path runs to the
    horizon. An aim only decides which figures have small errors.

    Parameters
    ----------
    network
        The market.
    target, at_least, ratio
        Aim at this failure or breach, as for ``default_risk``.
    company, level
        Aim at the worst 1 − ``level`` of falls in this company's reserve. The level is 0.995 by default.
    given
        A stress that happens on every path, as for ``default_risk``.
    method
        "auto" samples by importance if there is an aim. Under "crude" every weight is 1.
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        When to stop and where to run; see docs/sampling.md. ``rel_error`` applies to the chance of the
        failure, or to the value at risk of the fall. With no aim it gives 10 / rel_error² paths, which is
        100,000 by default. A sample has at most 100 million paths.

    Returns
    -------
    Sample
        It gives any quantity by path, and estimates from the arrays that you make of those.

    Raises
    ------
    InputError
        If both aims are given, or a name or an option does not fit the network.

    See Also
    --------
    default_risk, loss_distribution : Ready answers, which also hand out their sample.

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1)
    >>> net.add_insurer("Alder", reserve=1000, claims_per_period=nr.Fixed(1), severity=nr.Pareto(3))
    >>> years = nr.simulate(net, "Alder", samples=50_000, rng=1)
    >>> failed, reserve = years.values("failed")[:, 0], years.values("reserve")[:, 0]
    >>> f"{years.probability(failed).value:.0e}", round(years.mean(-reserve, given=failed).value, -2)
    ('1e-09', 500.0)
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    if settings.most_samples > DEFAULT_MAX_SAMPLES:
        raise InputError(f"a sample has at most {DEFAULT_MAX_SAMPLES:,} paths; give fewer samples")
    if target is not None and company is not None:
        raise InputError("aim at the failure of a target, or at a company's bad years, but not at both")
    if target is None and (at_least is not None or ratio is not None):
        raise InputError("at_least and ratio need a target")
    if company is None and level is not None:
        raise InputError("level needs a company")
    method, layout = checks.choice("method", method, METHODS), Layout(network, ESTATES)
    if shocks := given_shocks(layout.network, given):
        layout = layout.with_shocks(shocks)
    if target is not None:
        found = _of_failure(layout, layout.goal(target, at_least, ratio), method, settings)
    elif company is not None:
        level = DEFAULT_LEVEL if level is None else checks.number("level", level, above=0, below=1)
        found = _of_company(layout, checks.choice("company", company, layout.index), level, method, settings)
    else:
        found = _plain(layout, method, settings)
    return delivered(found)
