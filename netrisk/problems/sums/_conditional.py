"""Conditional Monte Carlo for sums, over a block of samples at a time.

Given the other terms, the chance that a term is the largest and takes the sum over the threshold is
its survival function at max(largest other, threshold - sum of others) (Asmussen and Kroese). The
other terms can come from the nominal law, or from one with a planted big draw. The laws have no atoms.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.compiled._lanes import LANES, greater, lesser, load, store
from netrisk.compiled._special import fast_exp, fast_log
from netrisk.engine._random import fill_exponentials, fill_uniforms, seek
from netrisk.models._laws import LOMAX, WEIBULL, Laws, fill_values, survival
from netrisk.models.checks import Array

NOTHING = -1e300  # the largest of no terms


class Background(NamedTuple):
    """How the other terms are drawn. With ``plant`` 0 they follow the nominal law."""

    plant: float  # the chance that one of them, picked uniformly, has its hazard stretched
    rates: Array  # [law, side]: of the stretched hazard in the upper and the lower tail; 0 for none


class Block(NamedTuple):
    """Scratch, with one column for each sample of a block."""

    stream: Array
    rows: Array  # [name below, sample]
    terms: Array  # [kind below, term, sample], for terms that differ


HAZARDS, VALUES, CHOSEN, COUNTS, SUMS, LARGEST, RATIOS, OTHERS, CUTS, TAILS = range(10)
OWN, SUMS_BEFORE, LARGEST_BEFORE = range(3)


@inline
def _fill_survival(laws: Laws, j: int, points: Array, out: Array) -> None:
    law = laws.rows[j]
    if (law.kind == LOMAX and 0 < law.a < 1e3) or law.kind == WEIBULL:
        for k in range(0, out.size, LANES):
            z = lesser(greater((load(points, k) - law.loc) * (1 / law.scale), 1e-300), 1e300)
            h = (
                law.a * fast_log(1.0 + z)
                if law.kind == LOMAX
                else fast_exp(greater(law.a * fast_log(z), -700.0))
            )
            store(out, k, fast_exp(0.0 - lesser(h, 700.0)) * lesser(greater(700.0 - h, 0.0), 1.0))
    else:
        for k in range(out.size):
            out[k] = survival(laws, j, points[k])


@inline
def _present(rows: Array, k: int, term: int) -> Any:
    """1 in the samples that have this term, else 0."""
    return lesser(greater(load(rows[COUNTS], k) - float(term), 0.0), 1.0)


@inner
def _plant_both_tails(rows: Array, term: int, rates: Array) -> None:
    for k in range(rows.shape[1]):
        place, h = rows[CHOSEN, k] - term, rows[HAZARDS, k]
        if 0 <= place < 0.5:
            h = min(h / rates[0], 700.0)
        elif 0.5 <= place < 1:
            h = -math.log1p(-math.exp(-min(h / rates[1], 700.0)))
        rows[HAZARDS, k] = h
        upper, lower = math.exp((1 - rates[0]) * h), (-math.expm1(-h)) ** (rates[1] - 1)
        rows[RATIOS, k] += (rates[0] * upper + rates[1] * lower) / 2 if term < rows[COUNTS, k] else 0.0


@inline
def _plant_upper_tail(rows: Array, term: int, rate: float) -> None:
    for k in range(0, rows.shape[1], LANES):
        place = load(rows[CHOSEN], k) - (term + 0.5)
        chosen = lesser(greater((0.25 - place * place) * 1e300, 0.0), 1.0)
        h = load(rows[HAZARDS], k) * (1.0 + chosen * (1 / rate - 1))
        store(rows[HAZARDS], k, h)
        store(
            rows[RATIOS], k, load(rows[RATIOS], k) + _present(rows, k, term) * rate * fast_exp((1 - rate) * h)
        )


@inner
def _draw_term(laws: Laws, j: int, term: int, background: Background, block: Block) -> None:
    """Draw a term in every sample, and add it to the running sums."""
    rows, size = block.rows, block.rows.shape[1]
    fill_exponentials(block.stream, rows[HAZARDS], 0, size, 1.0)
    if background.plant and background.rates[j, 1]:
        _plant_both_tails(rows, term, background.rates[j])
    elif background.plant:
        _plant_upper_tail(rows, term, background.rates[j, 0])
    fill_values(laws, j, rows[HAZARDS], rows[VALUES], 0, size)
    for k in range(0, size, LANES):
        present = _present(rows, k, term)
        x = load(rows[VALUES], k) * present
        store(rows[SUMS], k, load(rows[SUMS], k) + x)
        store(rows[LARGEST], k, greater(load(rows[LARGEST], k), x + (1.0 - present) * NOTHING))


@inner
def _integrate(laws: Laws, j: int, threshold: float, rows: Array, out: Array) -> None:
    """Add a term's part, given OTHERS and their largest in CUTS."""
    for k in range(0, rows.shape[1], LANES):
        store(rows[CUTS], k, greater(load(rows[CUTS], k), threshold - load(rows[OTHERS], k)))
    _fill_survival(laws, j, rows[CUTS], rows[TAILS])
    for k in range(0, rows.shape[1], LANES):
        store(out[0], k, load(out[0], k) + load(rows[TAILS], k))


@inline
def _copy(source: Array, target: Array) -> None:
    for k in range(0, target.size, LANES):
        store(target, k, load(source, k))


@inline
def _set(target: Array, value: float) -> None:
    for k in range(0, target.size, LANES):
        store(target, k, lesser(greater(load(target, k), value), value))


@inner
def _weigh(background: Background, rows: Array, out: Array) -> None:
    """Put the weight that goes with a planted draw in ``out[1]``."""
    for k in range(0, rows.shape[1], LANES):
        counts = load(rows[COUNTS], k)
        planted = load(rows[RATIOS], k) / greater(counts, 1.0) + greater(1.0 - counts, 0.0)
        store(out[1], k, 1.0 / ((1 - background.plant) + background.plant * planted))


@inner
def _integrate_each(laws: Laws, threshold: float, block: Block, out: Array) -> None:
    """Chan and Kroese's sum over the terms. Sums from both ends avoid subtracting a huge term."""
    rows, terms, size = block.rows, block.terms, block.rows.shape[1]
    _set(rows[SUMS], 0.0)
    _set(rows[LARGEST], NOTHING)
    for j in range(terms.shape[1] - 1, -1, -1):
        for k in range(0, size, LANES):
            store(rows[OTHERS], k, load(terms[SUMS_BEFORE, j], k) + load(rows[SUMS], k))
            store(rows[CUTS], k, greater(load(terms[LARGEST_BEFORE, j], k), load(rows[LARGEST], k)))
            store(rows[SUMS], k, load(rows[SUMS], k) + load(terms[OWN, j], k))
            store(rows[LARGEST], k, greater(load(rows[LARGEST], k), load(terms[OWN, j], k)))
        _integrate(laws, j, threshold, rows, out)


@kernel
def sample_conditional(
    laws: Laws,
    threshold: float,
    background: Background,
    counts: Array,
    key: int,
    block: Block,
    out: Array,
) -> None:
    """Fill ``out[block]`` with each sample's conditional tail, and the weight of its planting."""
    rows, size, identical = block.rows, block.rows.shape[1], laws.rows.size == 1
    for b in range(out.shape[0]):
        seek(block.stream, key, b)
        for row in (SUMS, RATIOS):
            _set(rows[row], 0.0)
        _set(rows[LARGEST], NOTHING)
        _copy(counts[b], rows[COUNTS])
        if background.plant:
            fill_uniforms(block.stream, rows[CHOSEN], 0, size)
            for k in range(0, size, LANES):
                store(rows[CHOSEN], k, load(rows[CHOSEN], k) * load(rows[COUNTS], k) * (1 / background.plant))
        most = 0.0
        for k in range(size):
            most = greater(rows[COUNTS, k], most)
        for term in range(np.int64(most)):
            if not identical:
                _copy(rows[SUMS], block.terms[SUMS_BEFORE, term])
                _copy(rows[LARGEST], block.terms[LARGEST_BEFORE, term])
            _draw_term(laws, 0 if identical else term, term, background, block)
            if not identical:
                _copy(rows[VALUES], block.terms[OWN, term])
        _weigh(background, rows, out[b])
        if identical:
            _copy(rows[SUMS], rows[OTHERS])
            _copy(rows[LARGEST], rows[CUTS])
            _integrate(laws, 0, threshold, rows, out[b])
        else:
            _integrate_each(laws, threshold, block, out[b])
