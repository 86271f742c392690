"""The weighted sample of paths, as users hold it."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from netrisk.engine.weighting import Weighting
from netrisk.market.build.layout import Layout
from netrisk.market.scenarios.cascade import Cascade, play_scenario
from netrisk.market.scenarios.recording import path_arrays, recorded
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.terms import ESTATES
from netrisk.results.base import Result
from netrisk.results.estimate import Estimate, delivered
from netrisk.results.words import counted, span
from netrisk.simulation import estimates, frames
from netrisk.simulation.aims import carried_over, why_unlike
from netrisk.simulation.paths import Paths
from netrisk.simulation.quantities import Question

Names: TypeAlias = str | Sequence[str] | None

MOST_VALUES = 500_000_000
"""The most numbers in one array or DataFrame, which then takes 4 GB. A file may hold more."""


@dataclass(frozen=True, eq=False, repr=False)
class Sample(Result):
    """Weighted paths of a network to its horizon, from ``simulate`` or from a result's ``sample``.

    It holds each path's key and weight, and plays the paths again for each question. Whatever its aim, it
    is unbiased for every quantity. It is precise for what it was aimed at, and for what is common.

    Attributes
    ----------
    aim, method
        What the paths were drawn for, in words, and how.
    warnings, notes
        Doubts about the run, and what the reader should know of its paths.
    """

    _paths: Paths
    aim: str
    method: str
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    _stated: Weighting | None = field(default=None, kw_only=True)  # If the run knows better than the ratios.
    _only: tuple[str, ...] | None = field(default=None, kw_only=True)  # If the others' figures mean nothing.

    @property
    def network(self) -> Network:
        """The network as it was when the paths were drawn."""
        return self._paths.layout.network

    @cached_property
    def companies(self) -> tuple[str, ...]:
        """The names along the company axis of ``values``."""
        return self._only or tuple(self.network.companies)

    @property
    def size(self) -> int:
        """The number of paths."""
        return self._paths.size

    def __len__(self) -> int:
        return self.size

    @property
    def seed(self) -> int:
        """Pass it as ``rng`` to get the same paths again."""
        return self._paths.settings.seed

    @property
    def _is_plain(self) -> bool:
        return self._paths.player.is_plain and not self._paths.listed

    @cached_property
    def _weighting(self) -> Weighting:
        return self._stated or Weighting.controlled(self._paths.ratios())

    @cached_property
    def weights(self) -> Array:
        """Each path's weight. They average 1, so ``(weights * x).mean()`` estimates the mean of x."""
        found = np.ones(self.size) if self._is_plain else self._weighting.weights * self.size
        found.flags.writeable = False
        return found

    def _question(self, quantities: Names, by: Names, company: Names) -> Question:
        if company is None:
            company = self.companies
        layout = self._paths.layout
        names = [layout.names[c] for c in layout.members(company, "company")]
        if self._only is not None:
            names = [checks.choice("company of this sample:", name, self._only) for name in names]
        return Question.checked(layout, quantities, names, by)

    def _require_room(self, question: Question) -> None:
        count = self.size * question.rows * len(question.names)
        if count > MOST_VALUES:
            raise InputError(
                f"that is {count:,} numbers, and the limit is {MOST_VALUES:,}; name fewer companies or "
                "quantities, or write them with to_parquet"
            )

    def values(self, quantity: str, by: Names = None, company: Names = None) -> Array:
        """A quantity on every path: an array (paths, companies), at the horizon or over it.

        Parameters
        ----------
        quantity
            "reserve", "failed" or "deficit", at the end. Or a total: "own_loss", "gross", "ceded",
            "reinstatement_premium", "unpaid", "net", "income", "asset_loss", "levy" or "total".
            docs/sample.md defines them. Under "estate" there are also "sale_loss" and "support".
        by
            "period" puts an axis of periods after the paths. "line", "peril" or "asset_class" adds a last
            axis, and "treaty" takes the place of the companies'. ``labels`` names the entries. A list
            may hold "period" and one other.
        company
            A list of names keeps only those. One name also drops the axis of companies.
        """
        question = self._question(checks.text("quantity", quantity), by, company)
        self._require_room(question)
        shape = [self.size, question.periods] if question.by_period else [self.size]
        if question.part != "treaty" and not isinstance(company, str):
            shape.append(len(question.companies))
        if question.part is not None:
            shape.append(len(question.parts))
        return question.answers(self._paths)[quantity].reshape(shape)

    def labels(self, by: str, company: Names = None) -> list[Any]:
        """The entries of the axis that ``values`` has for ``by``, with the same ``company``.

        A treaty's is (cedent, reinsurer, layer).
        """
        question = self._question(None, checks.text("by", by), company)
        return list(range(1, question.periods + 1)) if question.by_period else question.parts

    def _estimate(
        self, measure: Callable[..., Estimate], values: Array, given: Any, *more: float
    ) -> Estimate:
        weighting = self._weighting
        counts = weighting.weights > 0
        if given is not None:
            counts &= estimates.flags("given", given, self.size)
        if not counts.all():
            weighting, values = weighting.taking(np.flatnonzero(counts)), values[counts]
        if not np.isfinite(values).all():
            first = np.flatnonzero(counts)[np.isfinite(values).argmin()]
            raise InputError(
                f"values must be finite, and that of path {first} is not; leave it out with given"
            )
        if not len(values):
            found = estimates.unmet(weighting)
        else:
            found = measure(weighting if given is None else weighting.conditional(), values, *more)
        if not found.exact:  # Only plain paths with no condition have the binomial interval of "crude".
            is_binomial = given is None and self._is_plain
            found = replace(found, method="crude" if is_binomial else "weighted sample")
        return delivered(found, self.seed, None if measure is estimates.probability else self.network)

    def _numbers(self, values: Any) -> Array:
        return estimates.one_a_path("values", values, self.size).astype(float, copy=False)

    def probability(self, event: Any, given: Any = None) -> Estimate:
        """The chance of an ``event``, ``given`` another if any. Each is True or False for every path."""
        return self._estimate(estimates.probability, estimates.flags("event", event, self.size), given)

    def mean(self, values: Any, given: Any = None) -> Estimate:
        """The mean of ``values``, which has a number for every path, ``given`` an event if any."""
        return self._estimate(estimates.mean, self._numbers(values), given)

    def value_at_risk(self, values: Any, level: float = 0.995, given: Any = None) -> Estimate:
        """The least of the ``values`` that is not exceeded with probability ``level``, ``given`` an event."""
        level = checks.number("level", level, above=0, below=1)
        return self._estimate(estimates.value_at_risk, self._numbers(values), given, level)

    def expected_shortfall(self, values: Any, level: float = 0.995, given: Any = None) -> Estimate:
        """The mean of the largest 1 − ``level`` of the ``values``, ``given`` an event if any."""
        level = checks.number("level", level, above=0, below=1)
        return self._estimate(estimates.expected_shortfall, self._numbers(values), given, level)

    def replay(self, network: Network) -> "Sample":
        """The same paths and weights in a ``network`` with other reserves, premiums, contracts or sizes.

        Path k of the two samples has the same draws, so a difference between them has a small error. The
        network must have the same sources of loss, in the same order and with the same counts.
        """
        if self._only is not None:
            raise InputError("this sample holds only a part of the market; replay one from simulate")
        old, new = self._paths.layout, Layout(network, ESTATES)
        if old.shocks:
            new = new.with_shocks(old.shocks, old.random_events)
        if reason := why_unlike(old, new):
            raise InputError(
                f"the same losses cannot be played in this network, as {reason}; simulate one with the "
                "sources of both, and replay that"
            )
        paying = [old.names[c] for c in np.flatnonzero(old.market.always_pays)]
        new = new.always_paying(name for name in paying if name in new.index)
        paths = replace(self._paths, layout=new, mixture=carried_over(self._paths.mixture, old, new))
        return replace(self, _paths=paths, _stated=None if self._is_plain else self._weighting)

    def cascade(self, path: int, *, solver: Any = None) -> Cascade:
        """The whole story of the ``path`` with this number, from 0. ``solver`` is any PuLP solver."""
        number, layout = checks.whole("path", path, least=0, most=self.size - 1), self._paths.layout
        scenario = recorded(layout, path_arrays(self._paths.game(number)), layout.horizon)
        return play_scenario(layout, scenario, solver, float(self.weights[number]) / self.size)

    def to_pandas(self, quantities: Names = None, by: Names = None, company: Names = None) -> Any:
        """A tidy DataFrame, with a row for each path and company, and for each period or part of ``by``.

        It has the columns ``path`` and ``weight``, those that name the row, and one for each of the
        ``quantities``, by default all. ``company`` keeps some companies, as for ``values``.
        """
        try:
            import pandas  # noqa: F401
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        question = self._question(quantities, by, company)
        self._require_room(question)
        found = frames.arrow_table(self._paths, self.weights, question, np.arange(self.size))
        return found.to_pandas(split_blocks=False, self_destruct=True)

    def to_parquet(
        self, path: str | os.PathLike[str], quantities: Names = None, by: Names = None, company: Names = None
    ) -> None:
        """Write ``to_pandas``'s table for the ``quantities``, ``by`` and ``company`` to ``path``.

        It goes in batches, which take little memory.
        """
        frames.write(path, self._paths, self.weights, self._question(quantities, by, company), is_csv=False)

    def to_csv(
        self, path: str | os.PathLike[str], quantities: Names = None, by: Names = None, company: Names = None
    ) -> None:
        """Write the ``quantities``, ``by`` and ``company`` to ``path`` as ``to_parquet`` does, but as CSV."""
        frames.write(path, self._paths, self.weights, self._question(quantities, by, company), is_csv=True)

    def _parts(self) -> Iterable[object]:
        who = counted(len(self.companies), "company", "companies")
        yield f"{counted(self.size, 'path')} of {who} over {span(self.network)}: {self.aim}"
        yield f"Method: {self.method}, seed {self.seed}."
