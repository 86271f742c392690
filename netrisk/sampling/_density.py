"""A mixture's density over the model's, at a path. A sample's weight is one over it.

A tilt's ratio is a product over its draws. For k plants in a source, give each draw the ratio
r = (chance of its period) * (planted density) / (unplanted density). The part's ratio is then k! times
the coefficient of x^k in the product over the periods of

    sum_j e_j(the period's r) x^j / (m (m + e) ... (m + (j - 1) e)),

where e_j is the sum of the products of j of them, and m and e are the count's mean and excess.
``_products`` has the ratio of a product.
"""

import math
from typing import Any

from netrisk.compiled._jit import inline, inner
from netrisk.compiled._lanes import LANES, first, greater, load, total
from netrisk.compiled._linking import shared
from netrisk.compiled._special import fast_exp
from netrisk.models.checks import Array
from netrisk.sampling._products import choice_ratio, product_ratio
from netrisk.sampling._proposal import ONE_RATE, RATE_BY_BIN, Trial, bin_of, tilted_count, tilted_periods


@inline
def _log_size_ratio(rates: Any, hazard: float) -> float:
    rate = rates[bin_of(hazard)]
    return rate.intercept + (1 - rate.rate) * hazard


@inline
def _log_tilt_ratio(trial: Trial, number: int) -> float:
    tilt, draws, rates = trial.proposal.tilts[number], trial.game.draws, trial.proposal.rates[number]
    start, stop = draws.starts[tilt.source, tilt.first], draws.starts[tilt.source, tilt.stop]
    found = (stop - start) * tilt.log_z - tilt.log_normaliser
    if tilt.resized == ONE_RATE:
        hazards = trial.scratch.sums[tilt.source, tilt.stop] - trial.scratch.sums[tilt.source, tilt.first]
        found += (stop - start) * rates[0].intercept + (1 - rates[0].rate) * hazards
    elif tilt.resized == RATE_BY_BIN:
        for slot in range(start, stop):
            found += _log_size_ratio(rates, draws.hazards[slot])
    return found


@inline
def _draw_ratio(trial: Trial, part: Any, draw: Any, tilted: bool) -> float:
    """The r of a draw that is above the part's lowest."""
    proposal = trial.proposal
    shape, knots = proposal.shapes[part.shape], proposal.knots
    above, k = draw.hazard - part.offset, shape.knot1 - 1
    while k > shape.knot0 and knots[k].at > above:
        k -= 1
    heavy = shape.heavy * knots[k].heavy * fast_exp((1 - shape.decay) * above)
    ratio = (
        proposal.timings[part.timing, draw.period] * part.scale * ((1 - shape.heavy) * knots[k].light + heavy)
    )
    if tilted:
        ratio *= math.exp(-_log_size_ratio(proposal.rates[part.tilt], draw.hazard))
    return ratio


@inner
def _part_ratio(trial: Trial, part: Any, notable: Array) -> float:
    sources, tilts, count = trial.game.sources, trial.proposal.tilts, part.count + 0
    whole, local = trial.scratch.polynomials[0], trial.scratch.polynomials[1]
    for j in range(count + 1):
        whole[j] = 1.0 if j == 0 else 0.0
    local[0] = 1.0
    found = 0
    start, stop = tilted_periods(trial.proposal, part.tilt)
    for k, draw in enumerate(notable):
        tilted = start <= draw.period < stop
        if draw.hazard > part.lowest and trial.proposal.timings[part.timing, draw.period] > 0:
            ratio = _draw_ratio(trial, part, draw, tilted)
            if found < count:
                found += 1
                local[found] = 0.0
            for j in range(found, 0, -1):
                local[j] += local[j - 1] * ratio
        if found and (k + 1 == notable.size or notable[k + 1].period != draw.period):
            law = sources.counts.rows[sources.count_law[part.source, draw.period]]
            mean, excess = tilted_count(law.mean, law.excess, tilts[part.tilt].z if tilted else 1.0)
            moment = 1.0
            for j in range(1, found + 1):
                moment *= mean + (j - 1) * excess
                local[j] /= moment
            for j in range(count, 0, -1):
                for i in range(1, min(j, found) + 1):
                    if whole[j - i] > 0:
                        whole[j] += whole[j - i] * local[i]
            found = 0
    ratio = whole[count]
    for j in range(2, count + 1):
        ratio *= j
    return ratio


@inner
def _take_notes(trial: Trial) -> None:
    """List the draws that could have been planted, and add up the hazards, once for all components."""
    starts, hazards, scratch = trial.game.draws.starts, trial.game.draws.hazards, trial.scratch
    listed = 0
    for source in range(starts.shape[0]):
        scratch.firsts[source], lowest, added = listed, trial.proposal.lowest[source], 0.0
        for period in range(starts.shape[1] - 1):
            stop = starts[source, period + 1]
            for block in range(starts[source, period], stop, LANES):
                inside = first(load(hazards, block), stop - block)
                added += total(inside)
                if total(greater(inside - lowest, 0.0)) > 0:
                    for slot in range(block, min(block + LANES, stop)):
                        if hazards[slot] > lowest:
                            scratch.notable[listed].hazard = hazards[slot]
                            scratch.notable[listed].period = period
                            listed += 1
            scratch.sums[source, period + 1] = added
    scratch.firsts[-1] = listed


@inline
def _known_ratio(trial: Trial, product: int) -> float:
    """A product's ratio, which is worked out once for all the components that have it."""
    if trial.scratch.product_ratios[product] < 0:
        trial.scratch.product_ratios[product] = product_ratio(trial, product)
    return trial.scratch.product_ratios[product]


@inner
def _component_ratio(trial: Trial, component: Any) -> float:
    proposal, ratio = trial.proposal, 1 - component.guard
    ratio += component.guard * choice_ratio(trial, proposal.choices[component.guard0 : component.guard1])
    for choice in proposal.choices[component.plant0 : component.plant1]:
        if trial.scratch.part_ratios[choice.part] == 0:
            return 0.0
        ratio *= trial.scratch.part_ratios[choice.part]
    for product in (component.lead, component.product):
        if product >= 0:
            if _known_ratio(trial, product) == 0:
                return 0.0
            ratio *= _known_ratio(trial, product)
    if component.tilt1 == component.tilt0:
        return ratio
    logarithm = math.log(ratio)
    for tilt in range(component.tilt0, component.tilt1):
        logarithm += _log_tilt_ratio(trial, tilt)
    return math.exp(logarithm)


@shared
def density_ratio(trial: Trial) -> float:
    """The mixture's ratio at the hazards of ``game.draws``. Each component's goes to ``scratch.ratios``."""
    proposal, scratch = trial.proposal, trial.scratch
    if proposal.parts.size or proposal.tilts.size:
        _take_notes(trial)
    for k, part in enumerate(proposal.parts):
        start, stop = scratch.firsts[part.source], scratch.firsts[part.source + 1]
        enough = stop - start >= part.count
        scratch.part_ratios[k] = _part_ratio(trial, part, scratch.notable[start:stop]) if enough else 0.0
    for product in range(proposal.products.size):
        scratch.product_ratios[product] = -1.0
    whole = 0.0
    for c, component in enumerate(proposal.components):
        scratch.ratios[c] = _component_ratio(trial, component)
        whole += component.share * scratch.ratios[c]
    return whole
