"""How much an answer differs between networks that have the same totals."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.models.seam import upward
from netrisk.results.base import Result
from netrisk.results.estimate import Estimate
from netrisk.results.table import Table, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ALL = "all"
_BY_CHANCE = 0.01  # A spread is put down to the links if sampling alone gives one so large less often.

Answer = float | Estimate


@dataclass(frozen=True, eq=False, repr=False)
class LinkSpread(Result):
    """What ``UnknownLinks.spread`` found.

    Attributes
    ----------
    values
        A row for each network and quantity, with the network's ``kind`` and its ``seed``, for which
        ``UnknownLinks.draw(kind, seed)`` gives it again. The ``value`` is as the analysis gave it.
    seed
        Pass it as ``rng`` to get the same networks again.
    notes
        That the links are reconstructed, and what else the reader should know.

    See Also
    --------
    UnknownLinks.spread : It has an example.
    """

    values: Table
    seed: int
    notes: tuple[str, ...]

    def _groups(self) -> dict[tuple[str, str], list[Answer]]:
        groups: dict[str, dict[str, list[Answer]]] = {}
        for row in self.values:
            groups.setdefault(row["quantity"], {}).setdefault(row["kind"], []).append(row["value"])
        for kinds in groups.values():
            kinds[ALL] = [value for values in kinds.values() for value in values]
        return {(name, kind): values for name, kinds in groups.items() for kind, values in kinds.items()}

    @cached_property
    def table(self) -> Table:
        """A row for each quantity and kind of network, and one for "all" the kinds.

        ``spread`` is the standard deviation between the networks, sampling error included.
        ``sampling_error`` is the root mean square of their standard errors. It is None for plain numbers
        and exact values, and NaN if some estimate has no error bar.
        """
        rows = [(*key, *_described(values)) for key, values in self._groups().items()]
        return table("quantity kind networks mean lowest highest spread sampling_error", rows)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the estimates, and the quantities whose spread may be only sampling error."""
        found = []
        for (name, kind), values in self._groups().items():
            if kind != ALL:
                continue
            estimates = [value for value in values if isinstance(value, Estimate) and not value.exact]
            doubted = [each for each in estimates if each.warnings or math.isnan(each.std_error)]
            if doubted:
                first = doubted[0].warnings[0] if doubted[0].warnings else "it has no error bar"
                found.append(f"{name!r} is unreliable on {len(doubted)} of {len(values)} networks: {first}")
            elif len(estimates) == len(values) and _may_be_noise(estimates):
                found.append(f"the spread of {name!r} may be all sampling error; take more samples to tell")
        return tuple(found)

    def plot(self, quantity: str | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw a ``quantity``, by default the first, on each network, with any 95% intervals."""
        names = list(dict.fromkeys(self.values.column("quantity")))
        chosen = names[0] if quantity is None else checks.choice("quantity", quantity, names)
        return upward("plots.unknown").spread(self, chosen, ax)

    def _parts(self) -> Iterable[object]:
        return [self.table]


def _described(answers: list[Answer]) -> tuple[Any, ...]:
    values = np.array([float(answer) for answer in answers])
    errors = [answer.std_error if isinstance(answer, Estimate) else 0.0 for answer in answers]
    with np.errstate(invalid="ignore"):  # An infinite answer has no spread.
        spread = float(values.std(ddof=1)) if len(values) > 1 else None
        mean = float(values.mean())
    error = math.sqrt(np.mean(np.square(errors))) if any(errors) else None
    return len(values), mean, float(values.min()), float(values.max()), spread, error


def _may_be_noise(estimates: list[Estimate]) -> bool:
    """Cochran's test of whether independent estimates could all be of one number."""
    values, errors = np.array([(each.value, each.std_error) for each in estimates]).T
    if len(values) < 2 or not errors.all():
        return False
    mean = np.average(values, weights=(errors.min() / errors) ** 2)
    return bool(stats.chi2.sf((((values - mean) / errors) ** 2).sum(), len(values) - 1) > _BY_CHANCE)


def _answer(name: str, given: Any) -> Answer:
    if isinstance(given, Estimate):
        return given
    if isinstance(given, numbers.Real | np.bool_):
        return float(given)
    raise InputError(
        f"the analysis gave a {type(given).__name__} for {name!r}; it must give a number, an Estimate or a "
        "dictionary of them, such as default_risk(...).probability"
    )


def link_spread(
    results: Iterable[tuple[str, int | None, Any]], seed: int, notes: Iterable[str]
) -> LinkSpread:
    """Gather each network's kind, seed and result. A result that cannot be used is refused at once."""
    rows, names = [], None
    for kind, own_seed, result in results:
        answers = result if isinstance(result, Mapping) else {"value": result}
        names = names or set(answers)
        if not names or set(answers) != names:
            raise InputError("the analysis must give the same quantities, at least one, for every network")
        rows += [(str(name), kind, own_seed, _answer(name, given)) for name, given in answers.items()]
    return LinkSpread(table("quantity kind seed value", rows), seed, tuple(notes))
