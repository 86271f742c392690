"""Small event and year tables with certain losses, whose years are enumerated and played.

One giant event, or year, competes with two or three middling ones. ``size`` makes all rarer, and ``mix``
the giant alone.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from benchmarks.problems.cat_market import cat_market, exposures, some_insurers
from benchmarks.problems.design import Answer, Design, Dice, Model, Question, companies, with_breaches
from benchmarks.problems.laws import Array
from benchmarks.problems.simulator import Paths, Simulator

FINE, ROUGH = 5e-4, 0.2  # The most that the years left out may weigh, as a part of the probability.
MOST_ROUGH_YEARS = 20_000
GIANT = 2.5


def _losses(tops: dict[str, float], severity: float, dice: Dice) -> dict[str, float]:
    struck = [name for name in tops if severity == GIANT or dice.chance(0.8)] or list(tops)
    return {name: severity * dice.between(0.7, 1.3) * tops[name] for name in struck}


def _question(model: Model, dice: Dice) -> Question:
    if dice.chance(0.4):
        model["reinsurers"]["R1"]["default_probability"] = dice.spread(1e-4, 0.01)
    return Question(model, *some_insurers(model, dice), with_breaches(model, dice, 0.25), True)


def build_events(dice: Dice, size: float, mix: float) -> Question:
    model = cat_market(dice, dice.pick(1, 1, 2, 4), backing=(0.7, 1.4), recoverables=True)
    tops, count = exposures(model, dice), dice.pick(4, 6, 8)
    ranks = [k / (count - 1) for k in range(count)]
    severities = [0.2 + 0.55 * rank for rank in ranks] + [GIANT]
    rates = [dice.between(0.7, 1.3) / (1 + 5 * rank) ** 2 / count for rank in ranks] + [0.01 / mix]
    events = [
        {"id": k + 1, "rate": rate / size, "losses": _losses(tops, severity, dice)}
        for k, (severity, rate) in enumerate(zip(severities, rates, strict=True))
    ]
    model["perils"] = {"wind": {"events": events}}
    return _question(model, dice)


def build_years(dice: Dice, size: float, mix: float) -> Question:
    years, per_year, listed = dice.pick((2, 1, 30), (2, 2, 24), (2, 4, 16), (3, 1, 12))
    model = cat_market(dice, per_year, backing=(0.7, 1.4), recoverables=True) | {"horizon": years * per_year}
    for insurer in model["insurers"].values():
        insurer["premium"] /= 2
    tops, table, ids = exposures(model, dice), [], itertools.count(1)
    for k in range(listed + 1):
        severities = [GIANT] if k == listed else [dice.between(0.15, 0.45) for _ in range(dice.pick(1, 1, 2))]
        dates = sorted(dice.between(0.01, 0.99) for _ in severities)
        events = [
            {"id": next(ids), "date": date, "losses": _losses(tops, severity, dice)}
            for date, severity in zip(dates, severities, strict=True)
        ]
        weight = 0.01 / mix if k == listed else dice.between(0.2, 1) * 0.7 / listed
        table.append({"weight": weight / size, "events": events})
    model["perils"] = {"wind": {"years": table, "year_count": 1000}}
    return _question(model, dice)


def _default_times(model: Model) -> Iterator[tuple[Array, float]]:
    """Each period in which R1 can default, and never, as a (periods, companies) array with its chance."""
    horizon, names = model["horizon"], list(companies(model))
    survives = (1 - model["reinsurers"]["R1"].get("default_probability", 0)) ** (
        1 / model["periods_per_year"]
    )
    for t in range(horizon + 1):
        defaults = np.zeros((horizon, len(names)), bool)
        defaults[t:, names.index("R1")] = True
        if chance := survives**t * (1 - survives if t < horizon else 1):
            yield defaults, chance


class _Player:
    """Plays paths that are rows of events' positions, in order, where -1 is no event. The giant is last."""

    def __init__(self, question: Question, events: list[Model]) -> None:
        self.simulator = Simulator(question, [("event", "wind")])
        self.patterns = np.array([self.simulator.row(event["losses"]) for event in events])

    def totals(self, events: Array, periods: Array, defaults: Array, chances: Array) -> Array:
        """The chance of failure, the expected deficit with it, and the chance of failure with no giant."""
        count, horizon = len(events), len(defaults)
        cells = (np.arange(count)[:, None] * horizon + periods)[events >= 0]
        starts = np.append(0, np.cumsum(np.bincount(cells, minlength=count * horizon)))
        defaults = np.tile(defaults, (count, 1))
        sources = np.zeros(len(self.patterns), int)
        paths = Paths(
            starts, events[events >= 0], np.ones(len(cells)), self.patterns, sources, 0.0 * defaults, defaults
        )
        hits, deficits, _ = self.simulator.play(paths)
        no_giant = (events < len(self.patterns) - 1).all(axis=1)
        return np.array([hits, deficits, hits * no_giant]) @ chances


def _enumerated(question: Question, least_weight: float) -> tuple[Array, float, int]:
    """The totals over the ordered years of some weight, a bound on the chance of the rest, and their count.

    A year with n_t events in period t has the weight prod(rates) / prod(n_t!), and the chance of that times
    exp(-total rate). All the years that begin with it have a chance of at most its weight.
    """
    model = question.model
    horizon, table = model["horizon"], model["perils"]["wind"]["events"]
    player = _Player(question, table)
    rates = np.array([event["rate"] for event in table]) / model["periods_per_year"]
    quiet = math.exp(-horizon * rates.sum())
    next_period, next_event = np.divmod(np.arange(horizon * len(rates)), len(rates))
    totals, left_out, count = np.zeros(3), 0.0, 0
    for defaults, chance in _default_times(model):
        events, periods, weights = np.zeros((1, 0), int), np.zeros((1, 0), int), np.array([chance])
        while len(weights):
            totals += player.totals(events, periods, defaults, quiet * weights)
            count += len(weights)
            last = periods.max(axis=1, initial=0)[:, None]
            in_last = (periods == last).sum(axis=1)[:, None]
            longer = weights[:, None] * rates[next_event] / np.where(next_period == last, in_last + 1, 1)
            longer[next_period < last] = 0
            left_out += longer[longer < least_weight].sum()
            parents, choices = np.nonzero(longer >= least_weight)
            events = np.column_stack([events[parents], next_event[choices]])
            periods = np.column_stack([periods[parents], next_period[choices]])
            weights = longer[parents, choices]
    return totals, left_out, count


def solve_events(question: Question, fine: bool) -> Answer:
    """Half the bound on the years left out is added to the probability, and is also its error."""
    least_weight = 1e-4
    while True:
        totals, left_out, count = _enumerated(question, least_weight)
        if left_out <= (FINE if fine else ROUGH) * totals[0] or (not fine and count > MOST_ROUGH_YEARS):
            break
        least_weight /= 5 if fine else 30
    probability = totals[0] + left_out / 2
    error = left_out / 2 / probability
    return Answer(probability, totals[1] / max(totals[0], 1e-300), totals[2] / probability, error, 2 * error)


def solve_years(question: Question, fine: bool) -> Answer:
    model = question.model
    table, per_year = model["perils"]["wind"]["years"], model["periods_per_year"]
    player = _Player(question, [event for year in table for event in year["events"]])
    # The row after the table's own years is the empty year.
    events = np.full((len(table) + 1, max(len(year["events"]) for year in table)), -1)
    periods = np.zeros_like(events)
    for y, year in enumerate(table):
        for k, event in enumerate(year["events"]):
            events[y, k], periods[y, k] = event["id"] - 1, int(event["date"] * per_year)
    weights = np.array([year["weight"] for year in table])
    weights = np.append(weights, 1 - weights.sum())
    years = model["horizon"] // per_year
    drawn = np.array(list(itertools.product(range(len(weights)), repeat=years)))
    events = events[drawn].reshape(len(drawn), -1)
    periods = (periods[drawn] + per_year * np.arange(years)[:, None]).reshape(len(drawn), -1)
    chances = weights[drawn].prod(axis=1)
    totals = sum(
        player.totals(events, periods, defaults, chance * chances)
        for defaults, chance in _default_times(model)
    )
    return Answer(totals[0], totals[1] / totals[0], totals[2] / totals[0])


DESIGNS = [
    Design(
        "table-events",
        "table",
        20,
        build_events,
        solve_events,
        (1.7, 2.5, 3, 4, 5, 14),
        (0.7, 1e20),
        (0.1, 1e30),
    ),
    Design(
        "table-years", "table", 12, build_years, solve_years, (1.5, 2.5, 3, 4, 5, 9), (1, 1e20), (0.05, 1e30)
    ),
]
