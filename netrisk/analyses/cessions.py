"""The expected cost of each treaty."""

from netrisk.engine.table import Table, table
from netrisk.market.layout import Layout
from netrisk.models.expected import books
from netrisk.models.network import Network


def expected_ceded(network: Network) -> Table:
    """Each treaty's expected recovery and reinstatement premium per period, while no company has failed.

    The amounts are for the treaty's share, and come from numerical convolution.

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1, periods_per_year=1)
    >>> net.add_insurer("Alder", reserve=1e3, claims_per_period=10, severity=nr.Lomax(3, 10))
    >>> net.add_reinsurer("Re", reserve=1e3)
    >>> net.add_treaty("Alder", "Re", deductible=10, limit=10, reinstatements=1)
    >>> round(nr.expected_ceded(net)["Alder"]["ceded"], 1)
    6.6
    """
    rows = (
        (t.cedent, t.reinsurer, t.layer, t.event, *map(float, book.recovery(t)))
        for book in books(Layout(network).network).values()
        for t in book.treaties
    )
    return table("cedent reinsurer layer event ceded reinstatement_premium", rows)
