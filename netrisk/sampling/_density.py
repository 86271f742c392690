"""A mixture's density over the model's, at a path. A sample's weight is one over it.

A tilt's ratio is a product over its draws. For k plants in a source, give each draw the ratio
r = (chance of its period) * (planted density) / (unplanted density). The part's ratio is then k! times
the coefficient of x^k in the product over the periods of

    sum_j e_j(the period's r) x^j / (m (m + e) ... (m + (j - 1) e)),

where e_j is the sum of the products of j of them, and m and e are the count's mean and excess. A group's
ratio is in turn a sum of the products of its units' ratios.
"""

import math
from typing import Any

from netrisk.compiled._jit import inline, inner
from netrisk.compiled._lanes import greater
from netrisk.compiled._linking import shared
from netrisk.sampling._proposal import Trial, bin_of, tilted_count


@inline
def _log_size_ratio(rates: Any, hazard: float) -> float:
    rate = rates[bin_of(hazard)]
    return rate.intercept + (1 - rate.rate) * hazard


@inner
def _log_tilt_ratio(trial: Trial, number: int) -> float:
    tilt, draws = trial.proposal.tilts[number], trial.game.draws
    start, stop = draws.starts[tilt.source, 0], draws.starts[tilt.source, tilt.span]
    found = (stop - start) * math.log(tilt.z) - tilt.log_normaliser
    if tilt.resized:
        rates = trial.proposal.rates[number]
        for slot in range(start, stop):
            found += _log_size_ratio(rates, draws.hazards[slot])
    return found


@inner
def _shape_ratio(trial: Trial, part: Any, hazard: float) -> float:
    """The planted density over e^-hazard, for a hazard above the part's lowest."""
    shape, knots = trial.proposal.shapes[part.shape], trial.proposal.knots
    above, k = hazard - part.offset, shape.knot1 - 1
    while k > shape.knot0 and knots[k].at > above:
        k -= 1
    heavy = shape.heavy * knots[k].heavy * math.exp(min((1 - shape.decay) * above, 700.0))
    return math.exp(part.offset) * ((1 - shape.heavy) * knots[k].light + heavy)


@inner
def _part_ratio(trial: Trial, part: Any) -> float:
    sources, draws, proposal = trial.game.sources, trial.game.draws, trial.proposal
    starts, count = draws.starts[part.source], part.count + 0
    whole, local = trial.scratch.polynomials[0], trial.scratch.polynomials[1]
    for j in range(count + 1):
        whole[j] = 1.0 if j == 0 else 0.0
    span = proposal.tilts[part.tilt].span + 0 if part.tilt >= 0 else 0
    for period in range(starts.size - 1):
        found, chance = 0, proposal.timings[part.timing, period]
        for slot in range(starts[period], starts[period + 1]):
            hazard = draws.hazards[slot]
            if hazard > part.lowest and chance > 0:
                ratio = chance * _shape_ratio(trial, part, hazard)
                if period < span:
                    ratio *= math.exp(-_log_size_ratio(proposal.rates[part.tilt], hazard))
                local[0] = 1.0
                if found < count:
                    found += 1
                    local[found] = 0.0
                for j in range(found, 0, -1):
                    local[j] += local[j - 1] * ratio
        if found:
            law = sources.counts.rows[sources.count_law[part.source, period]]
            mean, excess = tilted_count(
                law.mean, law.excess, proposal.tilts[part.tilt].z if period < span else 1.0
            )
            moment = 1.0
            for j in range(1, found + 1):
                moment *= mean + (j - 1) * excess
                local[j] /= moment
            for j in range(count, 0, -1):
                for i in range(1, min(j, found) + 1):
                    if whole[j - i] > 0:
                        whole[j] += whole[j - i] * local[i]
    ratio = whole[count]
    for j in range(2, count + 1):
        ratio *= j
    return ratio


@inner
def _group_ratio(trial: Trial, group: Any) -> float:
    proposal, products = trial.proposal, trial.scratch.polynomials[2]
    products[0] = 1.0
    degree, unit = 0, 0.0
    for k in range(group.choice0, group.choice1):
        choice = proposal.choices[k]
        unit += choice.odds * trial.scratch.part_ratios[choice.part]
        if choice.closes and unit > 0:
            if degree < group.most:
                degree += 1
                products[degree] = 0.0
            for j in range(degree, 0, -1):
                products[j] += products[j - 1] * unit
            unit = 0.0
    ratio = 0.0
    for j in range(degree + 1):
        if proposal.sizes[group.size0 + j].chance > 0:
            ratio += proposal.sizes[group.size0 + j].coefficient * products[j]
    return ratio


@shared
def density_ratio(trial: Trial) -> float:
    """The mixture's ratio at the hazards of ``game.draws``. Each component's goes to ``scratch.ratios``."""
    proposal, scratch, draws = trial.proposal, trial.scratch, trial.game.draws
    if proposal.parts.size:
        for source in range(scratch.largest.size):
            largest = 0.0
            for hazard in draws.hazards[draws.starts[source, 0] : draws.starts[source, -1]]:
                largest = greater(largest, hazard)
            scratch.largest[source] = largest
    for k, part in enumerate(proposal.parts):
        largest = scratch.largest[part.source]
        scratch.part_ratios[k] = _part_ratio(trial, part) if largest > max(part.lowest, 0.0) else 0.0
    whole = 0.0
    for c, component in enumerate(proposal.components):
        ratio = 1.0
        for group in proposal.groups[component.group0 : component.group1]:
            factor = _group_ratio(trial, group)
            ratio = ratio * factor if factor > 0 else 0.0
            if ratio == 0:
                break
        if ratio > 0 and component.tilt1 > component.tilt0:
            logarithm = math.log(ratio)
            for tilt in range(component.tilt0, component.tilt1):
                logarithm += _log_tilt_ratio(trial, tilt)
            ratio = math.exp(logarithm)
        scratch.ratios[c] = ratio
        whole += component.share * ratio
    return whole
