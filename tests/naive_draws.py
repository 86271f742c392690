"""Plain sampling of every source of a network, as the paths that ``tests.naive.play`` takes."""

import math

import numpy as np
from scipy import special


def draw(network, rng):
    """One path over the network's horizon. ``rng`` is a seed or a generator."""
    rng = np.random.default_rng(rng)
    companies, perils, per_year = network.companies, network.perils, network.periods_per_year
    factors, asset_classes = network.factors, network.asset_classes
    lines = {(name, label): x for name, firm in companies.items() for label, x in firm.all_lines().items()}
    year_tables = {name: p.table for name, p in perils.items() if p.table and p.table.rates is None}
    periods = []
    for t in range(network.horizon):
        if t % per_year == 0:
            years = {name: _year(table, per_year, rng) for name, table in year_tables.items()}
        streams = {
            name: years[name][t % per_year] if name in years else _events(peril, t, per_year, rng)
            for name, peril in perils.items()
        }
        periods.append(
            {
                "factors": {name: float(law.rvs(rng=rng)) for name, law in factors.items()},
                "claims": {key: _claims(line, t, rng) for key, line in lines.items()},
                "attritional": {
                    key: float(line.attritional.rvs(rng=rng))
                    for key, line in lines.items()
                    if line.attritional is not None
                },
                "development": {
                    key: float(line.development.rvs(rng=rng))
                    for key, line in lines.items()
                    if line.development is not None
                },
                "events": _interleaved(streams, rng),
                "assets": {name: min(float(law.rvs(rng=rng)), 1.0) for name, law in asset_classes.items()},
                "defaults": [
                    name
                    for name, company in companies.items()
                    if rng.random() >= (1 - company.outside_default) ** (1 / per_year)
                ],
            }
        )
    return periods


def _count(laws, t, rng):
    law = laws[t] if isinstance(laws, tuple) else laws
    if law.family == "poisson":
        return rng.poisson(law.mean)
    if law.family == "binomial":
        return rng.binomial(law.trials, law.probability)
    if law.family == "negative_binomial":
        return rng.poisson(rng.gamma(law.size, law.mean / law.size))
    return law.count


def _claims(line, t, rng):
    count = _count(line.claims_per_period, t, rng)
    if line.severity is None:
        return [0.0] * count
    return line.severity.rvs(count, rng=rng).tolist()


def _events(peril, t, per_year, rng):
    """The losses by company of a period's events, from a law or an event table, in a random order."""
    if peril.table is None:
        sizes = peril.severity.rvs(_count(peril.events_per_period, t, rng), rng=rng).tolist()
        return [{name: share * size for name, share in peril.shares.items()} for size in sizes]
    counts = rng.poisson(peril.table.rates / per_year)
    events = rng.permutation(np.repeat(np.arange(len(counts)), counts))
    return [_table_losses(peril.table, event, rng) for event in events]


def _year(table, per_year, rng):
    """One year of a year table, period by period. Events with no dates fall at uniform times, in order."""
    periods = [[] for _ in range(per_year)]
    year = np.searchsorted(np.cumsum(table.year_weights), rng.random(), side="right")
    if year == len(table.year_weights):
        return periods
    events = np.arange(table.year_starts[year], table.year_starts[year + 1])
    dates = table.dates[events]
    if np.isnan(dates).any():
        dates = np.sort(rng.random(len(events)))
    for event, date in zip(events, dates, strict=True):
        periods[int(date * per_year)].append(_table_losses(table, event, rng))
    return periods


def _table_losses(table, event, rng):
    losses = {}
    shared_score = rng.standard_normal()
    for row in range(table.starts[event], table.starts[event + 1]):
        loss = table.loss[row]
        if table.exposure is not None and table.sd_independent[row] + table.sd_correlated[row] > 0:
            independent, correlated = table.sd_independent[row], table.sd_correlated[row]
            score = correlated * shared_score + independent * rng.standard_normal()
            level = special.ndtr(score / math.hypot(correlated, independent))
            mean = loss / table.exposure[row]
            size = mean * (1 - mean) / ((independent + correlated) / table.exposure[row]) ** 2 - 1
            loss = table.exposure[row] * special.betaincinv(mean * size, (1 - mean) * size, level)
        losses[table.companies[table.company[row]]] = float(loss)
    return losses


def _interleaved(streams, rng):
    """All perils' events in a random order, in which each peril's own keep theirs."""
    turns = [name for name, events in streams.items() for _ in events]
    rng.shuffle(turns)
    waiting = {name: iter(events) for name, events in streams.items()}
    return [(name, next(waiting[name])) for name in turns]
