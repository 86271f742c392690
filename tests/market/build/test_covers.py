import pytest

import netrisk as nr
from netrisk.market.build.covers import covers_of
from netrisk.market.build.layout import Layout


@pytest.mark.parametrize(("horizon", "price"), [(1, 1.5), (4, 6), (10, 15)])
def test_a_covers_price_is_what_the_cedent_pays_over_the_horizon(horizon, price):
    net = nr.Network(horizon, periods_per_year=4)
    net.add_insurer("A", reserve=100)
    net.add_reinsurer("R", reserve=100)
    net.add_treaty("A", "R", share=0.5, deductible=5, price=12)
    (cover,) = covers_of(Layout(net), "A")
    paid = 100 - nr.run_scenario(net, []).reserves["A"][-1]
    assert cover.price == pytest.approx(paid) == price
