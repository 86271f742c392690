"""Probabilities of failures whose members are independent, given what they share.

Each ``given_...`` function takes a question and a number of lattice points. It returns the probability, and
the part of it that is left without the second route. All terms are positive, so 1e-30 keeps its digits.
"""

import itertools
import math
from collections.abc import Callable, Collection
from functools import cache, partial, reduce

import numpy as np
from scipy import stats

from benchmarks.problems import lattice, quadrature
from benchmarks.problems.design import Answer, Model, Question, companies
from benchmarks.problems.laws import Array, Law
from benchmarks.problems.ruin import net_losses

ROUGH_POINTS = 192
FINE_POINTS = (512, 1024, 2048, 4096, 8192)
GOOD_ENOUGH = 3e-4  # A relative error at which no finer lattice is tried.
MOST_CLAIMS = 32  # On a factor. The counts' means are at most 2.
SUBSTEPS = 8  # The points at which a tail is averaged over one step.
MOST_EVENTS = 120  # From a table. Its rates add up to at most 10.


def solve(
    on_lattice: Callable[[Question, int], tuple[float, float]], question: Question, fine: bool
) -> Answer:
    """Refine the lattice until the probability settles. There is no spillover."""
    found, error = [], 0.0
    for n in FINE_POINTS if fine else (ROUGH_POINTS,):
        probability, first_route = on_lattice(question, n)
        found.append(max(probability, 1e-300))
        share = 1 - first_route / found[-1]
        if len(found) >= 3:
            probability, error = lattice.extrapolated(np.array(found[-3:]))
            if error < GOOD_ENOUGH:
                break
    return Answer(probability, math.nan, share, error, math.inf)


def _enough(question: Question, chances: list[Array]) -> Array:
    """The chance that enough of the target fail, from each member's own in each of some cases."""
    return quadrature.at_least(question, question.target, chances, np.zeros(len(chances)))[0]


def _period_loss(model: Model, name: str, step: float, n: int, defaulted: Collection[str] = ()) -> Array:
    """The law of a company's net loss from its own lines in one period."""
    on_lattice = partial(lattice.discretised, step=step, n=n)
    return reduce(lattice.plus, net_losses(model | {"perils": {}}, name, defaulted, on_lattice))


def _means(model: Model, name: str) -> Array:
    company = companies(model)[name]
    return company["reserve"] + company.get("premium", 0) * np.arange(1, model["horizon"] + 1)


def _passages(model: Model, name: str, n: int, cases: list[dict[str, int]]) -> Array:
    """A company's chance of failing in each period, in each case of the periods in which reinsurers fail."""
    means = _means(model, name)
    step = means.max() / (n - 2.5)
    treaties = [treaty for treaty in model.get("treaties", []) if treaty["cedent"] == name]
    loss = cache(partial(_period_loss, model, name, step, n))

    @cache
    def after(history: tuple[frozenset[str], ...]) -> tuple[Array, tuple[float, ...]]:
        """The living paths and the chances so far, where ``history`` has the failed of each period."""
        if not history:
            return lattice.nothing(n), ()
        alive, chances = after(history[:-1])
        written_off = sum(
            treaty.get("recoverable", 0) * (1 - model["reinsurers"][treaty["reinsurer"]].get("recovery", 0))
            for treaty in treaties
            if treaty["reinsurer"] in history[-1]
        )
        room = means[len(history) - 1] - written_off
        if room <= 0:
            return np.zeros(n + 2), (*chances, alive[:-1].sum())
        alive, failed = lattice.split(lattice.plus(alive, loss(history[-1])), room / step)
        return alive, (*chances, failed[:-1].sum())

    own = {treaty["reinsurer"] for treaty in treaties}
    histories = (
        tuple(frozenset(r for r in own & set(case) if case[r] <= t) for t in range(len(means)))
        for case in cases
    )
    return np.array([after(history)[1] for history in histories])


def _failure_periods(model: Model, n: int) -> dict[str, Array]:
    """For each reinsurer that may fail, its chance of that in each period, and then of never failing.

    One that fails by its own line must owe nothing on new claims.
    """
    found = {}
    for name, reinsurer in model.get("reinsurers", {}).items():
        if "default_probability" in reinsurer:
            hazard = -math.log1p(-reinsurer["default_probability"]) / model["periods_per_year"]
            chances = -math.expm1(-hazard) * np.exp(-hazard * np.arange(model["horizon"]))
        elif "lines" in reinsurer:
            chances = _passages(model, name, n, [{}])[0]
        else:
            continue
        found[name] = np.append(chances, 1 - chances.sum())
    return found


def given_reinsurers(question: Question, n: int) -> tuple[float, float]:
    """Members share at most their reinsurers' failures, which are the second route."""
    model = question.model
    periods = _failure_periods(model, n)
    times = itertools.product(range(model["horizon"] + 1), repeat=len(periods))
    cases = [dict(zip(periods, time, strict=True)) for time in times]
    weights = np.array([math.prod(periods[name][t] for name, t in case.items()) for case in cases])
    chances = [
        np.array([float(case[name] < model["horizon"]) for case in cases])
        if name in periods
        else _passages(model, name, n, cases).sum(axis=1)
        for name in question.target
    ]
    parts = weights * _enough(question, chances)
    return parts.sum(), parts[-1]


def given_nothing(without: Callable[[Model], Model], question: Question, n: int) -> tuple[float, float]:
    """Members share nothing, and ``without`` takes the second route out of the model."""
    lesser = question._replace(model=without(question.model))
    return given_reinsurers(question, n)[0], given_reinsurers(lesser, n)[0]


def given_peril(question: Question, n: int) -> tuple[float, float]:
    """Members share one peril, the second route. Only the horizon counts: one period, or no premiums."""
    model, horizon = question.model, question.model["horizon"]
    (peril,) = model["perils"].values()
    fatal = {name: _means(model, name)[-1] / peril["shares"][name] for name in question.target}
    step = max(fatal.values()) / (n - 2.5)
    event = lattice.discretised(Law(peril["severity"]).from_hazard, step, n)
    total = lattice.compound(peril["events_per_period"] * horizon, event)
    chances = []
    for name in question.target:
        own = lattice.times(_period_loss(model, name, peril["shares"][name] * step, n), horizon)
        chances.append(lattice.tail(own, fatal[name] / step - np.arange(n + 1)))
    fails = _enough(question, chances)
    return total[:-1] @ fails, fails[0]


def _count_chances(count: Model | float) -> Array:
    counts = np.arange(MOST_CLAIMS + 1)
    if not isinstance(count, dict):
        return stats.poisson.pmf(counts, count)
    if count["family"] == "fixed":
        return 1.0 * (counts == count["count"])
    return stats.binom.pmf(counts, count["trials"], count["probability"])


def given_factor(question: Question, n: int) -> tuple[float, float]:
    """One period, in which each claim carries one shared factor, the second route. There are no treaties."""
    model = question.model
    (factor,) = map(Law, model["factors"].values())
    members = []
    for name in question.target:
        insurer = model["insurers"][name]
        step = _means(model, name)[0] / (n - 2.5)
        claim = lattice.discretised(Law(insurer["severity"]).from_hazard, step, n)
        counts = np.trim_zeros(_count_chances(insurer["claims_per_period"]), "b")[1:]
        sums = itertools.accumulate([claim] * len(counts), lattice.plus)
        members.append((insurer["loadings"]["Z"] / step, list(zip(counts, sums, strict=True))))

    def fails(z: Array) -> Array:
        chances = [
            sum(
                chance * lattice.tail(law, n - 2.5 - k * loading * z)
                for k, (chance, law) in enumerate(sums, 1)
            )
            for loading, sums in members
        ]
        return _enough(question, chances)[None]

    total, _ = quadrature.integrate(lambda hazard: fails(factor.from_hazard(hazard)), n > ROUGH_POINTS)
    return total[0], fails(np.zeros(1))[0, 0]


def _hazard_curve(model: Model, name: str, top: float, n: int) -> tuple[Array, Array]:
    """The logarithms of amounts from a company's means to ``top``, and its gross loss's hazard at each."""
    amounts, tails = [], []
    low = _means(model, name)[0]
    while not amounts or low < top:
        step = 3 * low / (n - 2.5)
        levels = np.arange(math.floor(n / 3) - 2, n - 4) + 0.5
        amounts.append(levels * step)
        tails.append(lattice.tail(_period_loss(model | {"treaties": []}, name, step, n), levels))
        low = amounts[-1][-1] * (1 + 6 / n)
    return np.log(np.concatenate(amounts)), -np.log(np.maximum(np.concatenate(tails), 1e-100))


def _excess(step: float, n: int, curve: tuple[Array, Array], start: float) -> Array:
    """The law of a gross loss, less its amount at the hazard ``start``, given that it gets there."""
    logs, hazards = curve
    least = math.exp(np.interp(start, hazards, logs))
    # Differences of the tail's averages over the steps keep the mean, and are smooth in ``start``.
    amounts = least + step * (np.arange(n * SUBSTEPS) + 0.5) / SUBSTEPS
    averages = np.exp(start - np.interp(np.log(amounts), logs, hazards)).reshape(n, -1).mean(axis=1)
    return np.append(-np.diff(averages, prepend=1), [averages[-1], 0])


def given_quota(question: Question, n: int) -> tuple[float, float]:
    """One period, in which all cede the share q to one reinsurer with the reserve R, and all must fail.

    With gross losses X that add up to S, each recovers the fraction min(q, R/S). Let r be the greatest
    fraction that would still leave all of them failed. They fail if r >= q, or else, by the second route,
    if S >= R/r. The range of r is cut into bands.
    """
    model = question.model
    (reinsurer,) = model["reinsurers"].values()
    edges = model["treaties"][0]["share"] * np.linspace(0, 1, n // 16 + 1)
    totals = reinsurer["reserve"] / ((edges[1:] + edges[:-1]) / 2)
    curves = [_hazard_curve(model, name, 2 * totals[0], n) for name in question.target]
    means = np.array([_means(model, name)[0] for name in question.target])
    points = 64 + n // 16

    def beyond(fraction: float, total: float) -> float:
        """P(r >= fraction and S >= total)."""
        least = means / (1 - fraction)
        hazards = [np.interp(math.log(x), *curve) for x, curve in zip(least, curves, strict=True)]
        chance, step = math.exp(-sum(hazards)), (total - least.sum()) / (points - 2.5)
        if step <= 0:
            return chance
        losses = map(partial(_excess, step, points), curves, hazards)
        return chance * lattice.tail(reduce(lattice.plus, losses), points - 2.5)

    paid = beyond(edges[-1], 0)
    bands = zip(edges[:-1], edges[1:], totals, strict=True)
    return paid + sum(beyond(low, total) - beyond(high, total) for low, high, total in bands), paid


def solve_table(question: Question, fine: bool, unit: float = 1.0) -> Answer:
    """Members share a table whose losses are multiples of ``unit``. This is exact.

    The state is each member's total loss, or a cap once it has failed. The second route is the last event.
    """
    model = question.model
    (peril,) = model["perils"].values()
    fatal = np.ceil(np.array([_means(model, name) for name in question.target]).T / unit).astype(int)
    caps = fatal.max(axis=0)
    states = np.indices(caps + 1).reshape(len(caps), -1).T
    failed = (states == caps).sum(axis=1) >= question.at_least
    moves = []
    for event in peril["events"]:
        losses = np.array([round(event["losses"].get(name, 0) / unit) for name in question.target])
        to = np.ravel_multi_index(np.minimum(states + losses, caps).T, caps + 1)
        moves.append((event["rate"] / model["periods_per_year"], to))

    def probability(moves: list[tuple[float, Array]]) -> float:
        law = np.eye(1, len(states))[0]
        for levels in fatal:
            law = term = law * math.exp(-sum(rate for rate, _ in moves))
            for count in range(1, MOST_EVENTS):
                term = sum(rate / count * np.bincount(to, term, len(term)) for rate, to in moves)
                law = law + term
                if term.sum() < 1e-8 * law[-1]:
                    break
            ends = np.ravel_multi_index(np.where(states >= levels, caps, states).T, caps + 1)
            law = np.bincount(ends, law, len(law))
        return max(law[failed].sum(), 1e-300)

    whole = probability(moves)
    return Answer(whole, math.nan, 1 - probability(moves[:-1]) / whole, 0.0, math.inf)
