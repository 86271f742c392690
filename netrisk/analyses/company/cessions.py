"""The expected cost of each treaty."""

import math
import warnings
from dataclasses import dataclass

from netrisk.market.build.layout import Layout
from netrisk.market.shortcuts.expected.flows import THOROUGH, expectations
from netrisk.models.errors import ReliabilityWarning
from netrisk.models.network import Network
from netrisk.models.terms import ESTATES
from netrisk.results.base import stamped
from netrisk.results.display import html
from netrisk.results.table import Table

_COLUMNS = ("cedent", "reinsurer", "layer", "event", "ceded", "reinstatement_premium")
_PROMISE = 0.005  # An amount is within this fraction of the truth, or the table says that it may not be.
_MARGINS = {"quadrature": 2, "fft": 2, "simulation": 3}  # By method: so many errors must fit in the promise.
_MOST_LISTED = 8


@dataclass(frozen=True, repr=False)
class Cessions(Table):
    """The table that `expected_ceded` returns.

    Attributes
    ----------
    methods : tuple of str
        For each row: "quadrature", "fft" or "simulation".
    errors : tuple of float
        For each row, the error of ``ceded``: a standard error if it is simulated.
    warnings : tuple of str
        One for each row that may be more than 0.5% off.
    """

    methods: tuple[str, ...] = ()
    errors: tuple[float, ...] = ()
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "\n".join([super().__str__(), *self._remarks()])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return super()._repr_html_() + html(self._remarks())


def expected_ceded(network: Network) -> Cessions:
    """Each treaty's expected recovery and reinstatement premium per period, while no company has failed.

    The amounts are for the treaty's share, averaged over the horizon. They come from playing losses
    through the same rules as every simulation: by quadrature, with an FFT for annual terms, or by a
    simulation with fixed seeds for a treaty behind another's annual terms, on uncertain losses or on a
    factor. The same network always gives the same table.

    Parameters
    ----------
    network : Network

    Returns
    -------
    Table
        A row for each treaty, by cedent, with the columns ``cedent``, ``reinsurer``, ``layer``,
        ``event``, ``ceded`` and ``reinstatement_premium``. Its attributes ``methods``, ``errors`` and
        ``warnings`` say how good the rows are.

    Raises
    ------
    InputError
        If the network is not complete.

    Warns
    -----
    ReliabilityWarning
        If an amount may be more than 0.5% off.

    See Also
    --------
    loss_distribution : The whole law of one company's year, with failures.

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
    layout = Layout(network, ESTATES)
    flows = expectations(layout.network).flows(work=THOROUGH)
    stated = {treaty: place for place, treaty in enumerate(layout.network.treaties)}
    treaties = layout.treaties
    order = sorted(
        range(len(treaties)), key=lambda k: (layout.index[treaties[k].cedent], stated[treaties[k]])
    )
    rows, errors, doubts = [], [], []
    for k in order:
        treaty, scale = treaties[k], treaties[k].share / layout.horizon
        ceded, premium = (
            scale * float(flows.treaties[name][:, k].sum()) for name in ("recovered", "premium")
        )
        rows.append((treaty.cedent, treaty.reinsurer, treaty.layer, treaty.event, ceded, premium))
        errors.append(scale * float(flows.recovered_errors[k]))
        amounts = (
            ("recovery", ceded, errors[-1]),
            ("reinstatement premium", premium, scale * flows.premium_errors[k]),
        )
        for what, amount, error in amounts:
            if _MARGINS[flows.methods[k]] * error > _PROMISE * amount:
                doubts.append(_doubt(*rows[-1][:3], what, amount, error))
                break
    if doubts:
        more = f"; and {len(doubts) - _MOST_LISTED} more" if len(doubts) > _MOST_LISTED else ""
        warnings.warn("; ".join(doubts[:_MOST_LISTED]) + more, ReliabilityWarning, stacklevel=2)
    methods = tuple(flows.methods[k] for k in order)
    return stamped(Cessions(_COLUMNS, tuple(rows), methods, tuple(errors), tuple(doubts)), network=network)


def _doubt(cedent: str, reinsurer: str, layer: str | None, what: str, amount: float, error: float) -> str:
    where = "" if layer is None else f" in layer {layer!r}"
    subject = f"the expected {what} of {cedent!r} with {reinsurer!r}{where}"
    if math.isinf(error):
        return f"{subject} may not be 0: no simulated path reached the treaty"
    return f"{subject} may be more than 0.5% off: it is {amount:.4g} ± {error:.2g}"
