"""Results in notebooks, and what is shown for an event that no sample hit."""

import dataclasses
import math
import warnings
from xml.etree import ElementTree

import pytest

import netrisk as nr
from netrisk.plots import bars
from netrisk.results.table import table

NAME = "<b>Alder</b> & $Sons$"
UNSEEN = nr.Estimate(0.0, math.nan, samples=10_000, method="crude")


def page(result):
    """The result's HTML, which has to be well formed."""
    return ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")


@pytest.fixture(scope="module")
def net():
    net = nr.Network(horizon=1)
    net.add_reinsurer("Re", reserve=10)
    for name in (NAME, "Birch"):
        net.add_insurer(name, reserve=12, claims_per_period=1, severity=nr.Lomax(3, 10))
        net.add_treaty(name, "Re", deductible=5)
    return net


def test_every_public_result_has_html():
    classes = [found for name in nr.__all__ if dataclasses.is_dataclass(found := getattr(nr, name))]
    results = [c for c in classes if not c.__module__.startswith(("netrisk.models", "netrisk.models.shocks"))]
    assert {c for c in results if not hasattr(c, "_repr_html_")} == {nr.Scenario, nr.Compound}  # Inputs.


RUN = {"samples": 2000, "rng": 1, "workers": 1}
RESULTS = {
    "cascade": lambda net: nr.run_scenario(net, [nr.ClaimShock(NAME, 100)]),
    "rescue": lambda net: nr.rescue(nr.run_scenario(net, [nr.ClaimShock(NAME, 100)]), [NAME], margin=1),
    "impact": lambda net: nr.default_impact(net, NAME, **RUN),
    "attribution": lambda net: nr.default_attribution(net, NAME, **RUN),
    "contagion": lambda net: nr.contagion(net, **RUN),
    "table": lambda net: table("company reserve", net.reserves.items()),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_tables_are_html_and_names_stay_text(net, kind):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nr.ReliabilityWarning)
        shown = page(RESULTS[kind](net))
    assert any(NAME in (cell.text or "") for cell in shown.iter("td"))
    assert not list(shown.iter("b"))
    assert not any("---" in block.text for block in shown.iter("pre"))


def test_a_small_result_shows_its_fields():
    cells = [cell.text for cell in page(nr.weibull_capped_rate(2.25, 1, 0.5)).iter("td")]
    assert cells == ["value", "2.5", "sizes", "(1.0, 1.0, 0.25)"]


def test_a_long_table_counts_the_rest():
    shown = page(table("number", ([k] for k in range(1060))))
    assert (len(list(shown.iter("td"))), shown.find("p").text) == (60, "… and 1,000 more rows")


def test_formats():
    seen = nr.Estimate(0.00467, 0.00003, samples=10_000)
    assert (f"{seen:.2%}", f"{seen:.1e}", f"{seen:>21}") == ("0.47%", "4.7e-03", "  0.004670 ± 0.000030")
    assert f"{UNSEEN:.2%}" == UNSEEN.odds() == "no hits in 10,000 samples"


def test_never_seen_is_not_drawn_as_zero():
    seen = nr.Estimate(0.5, 0.01, samples=10_000)
    rows = table("company share other", [("Alder", seen, seen), ("Birch", UNSEEN, seen)])
    pairs = table("company Alder Birch", [("Alder", None, UNSEEN), ("Birch", seen, None)])
    for figure in (
        bars.shares(rows, "company", "share", "", "", None),
        bars.paired(rows, {"share": "one", "other": "two"}, "", "", None),
        bars.matrix(pairs, ["Alder", "Birch"], None),
        bars.periods(table("period share", [(1, seen), (2, UNSEEN)]), None),
        nr.Curve((1.0, 2.0), (seen, UNSEEN)).plot(),
    ):
        ax = figure.axes[0]
        written = [text.get_text() for text in ax.texts] + [
            ax.get_xlabel(),
            *ax.get_legend_handles_labels()[1],
        ]
        assert any("never seen" in text for text in written)
        assert not {"0%", "nan%"} & set(written)
        assert all(bar.get_width() and bar.get_height() for bar in ax.patches)
