"""A result hands out the very paths behind its figures."""

import math

import pytest

import netrisk as nr
from benchmarks.supervision_truths import Chain
from tests.analyses.supervision.test_importance import agrees

CHAIN = Chain(3, (10, 5, 20))
RUN = {"samples": 6000, "rng": 1, "workers": 1}


def of_the_deficit(net, **run):
    found = nr.market_deficit(net, 0.9, **run)
    return found.sample, found.probability, lambda years: years.values("failed")[:, :2].any(axis=1)


def alder_fails(years):
    return years.values("failed", company="Alder")


def of_importance(net, **run):
    found = nr.systemic_importance(net, **run)
    return found.sample, found.companies["Alder"]["probability"], alder_fails


def of_contagion(net, **run):
    found = nr.contagion(net, ["Alder"], **run)
    return found.samples["Alder"], found.ranking["Alder"]["probability"], alder_fails


def of_impact(net, **run):
    found = nr.default_impact(net, "Alder", **run)
    return found.sample, found.probability, alder_fails


def of_a_curve(net, **run):
    found = nr.default_curve(net.scaled(0.5), "Alder", [1, 2], **run)
    return found.samples[1], found.probabilities[1], alder_fails


def of_a_comparison(net, **run):
    found = nr.compare_networks(net.scaled(2), net, "Alder", **run)
    return found.samples[1], found.table["probability"]["second"], alder_fails


def of_a_stress(net, **run):
    found = nr.stress_test(net, {"fire": [nr.ClaimShock("Birch", 1)]}, target="Alder", **run)["fire"]
    return found.sample, found.probability, alder_fails


EACH = pytest.mark.parametrize(
    "analysis",
    [of_the_deficit, of_importance, of_contagion, of_impact, of_a_curve, of_a_comparison, of_a_stress],
)


@EACH
@pytest.mark.filterwarnings("ignore::netrisk.ReliabilityWarning")
def test_a_plain_sample_gives_the_results_own_figure(analysis):
    years, figure, event = analysis(CHAIN.network().scaled(0.1), method="crude", **RUN)
    assert len(years) == 6000 and 0 < figure.value < 1
    assert event(years).mean() == pytest.approx(figure.value)


@EACH
@pytest.mark.filterwarnings("ignore::netrisk.ReliabilityWarning")
def test_a_tuned_sample_gives_the_closed_form(analysis):
    years = analysis(CHAIN.network(), **RUN)[0]
    if analysis is of_the_deficit:  # Birch fails often, so this sample is not aimed at Alder.
        agrees(years.probability(years.values("failed", company="Birch")), math.exp(-3))
    else:
        agrees(years.probability(alder_fails(years)), CHAIN.probability)
