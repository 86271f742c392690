import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

import netrisk as nr


def texts(figure):
    figure.savefig(io.BytesIO(), dpi=40)
    return [text.get_text() for text in figure.findobj(Text)]


def test_a_cascade_shows_its_failures_and_flows(example2):
    _, ax = plt.subplots()
    figure = nr.run_scenario(example2, [nr.ClaimShock("I1", 50), nr.ClaimShock("I2", 80)]).plot(ax=ax)
    assert figure is ax.figure
    assert {"R1", "deficit 30", "I2", "deficit 5", "I1", "10 left"} <= set(texts(figure))


def test_names_are_never_read_as_mathematics():
    net, name = nr.Network(1), r"$\nonsense{$ _&<"
    net.add_insurer(name, reserve=1, claims_per_period=1, severity=nr.Lomax(3))
    cascade = nr.run_scenario(net, [nr.ClaimShock(name, 5)])
    for figure in (
        net.plot(),
        cascade.plot(),
        cascade.plot_reserves(),
        nr.default_curve(net, name, [9], rng=1).plot(),
    ):
        assert any(r"\$\nonsense{\$" in text for text in texts(figure))


def test_a_large_cascade_names_every_failure():
    net = nr.random_market(100, 10, 2, rng=1)
    cascade = nr.run_scenario(net, [nr.FactorShock("region 1", 1e5), nr.FactorShock("region 2", 3e4, 3)])
    assert len(cascade.failures) > 80
    assert set(cascade.failed) <= set(texts(cascade.plot()))
    assert min(cascade.occurrences.column("gross")) > 0


def test_the_capital_curve_has_the_ips_slope(star):
    ax = nr.default_curve(star, "I3", [1, 10], rel_error=0.05, rng=1).plot().axes[0]
    x, y = np.log(ax.lines[-1].get_data())
    assert (ax.get_xscale(), ax.get_yscale(), np.diff(y)[0] / np.diff(x)[0]) == (
        "log",
        "log",
        pytest.approx(-2.1),
    )


def test_empty_results_say_so(example2):
    assert "No company fails." in texts(nr.run_scenario(example2, []).plot())
    assert "No company fails." in texts(nr.clear([[0]], [1]).plot())


def test_amounts_are_drawn_in_the_models_unit():
    net = nr.Network(1, currency="USD", unit=1e6)
    net.add_insurer("A", reserve=10, claims_per_period=1, severity=nr.Lomax(3, 10))
    rescue = nr.rescue(nr.run_scenario(net, nr.Scenario([nr.ClaimShock("A", 29)], background="none")), "A", 1)
    assert {r"\$20m", r"The cheapest rescue costs \$20m"} <= set(texts(rescue.plot()))
    impact = nr.default_impact(net, "A", rel_error=0.05, rng=1)
    assert r"\$10m" in texts(impact.plot_losses())
