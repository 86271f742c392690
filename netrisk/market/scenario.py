"""Stated shocks over a background of ordinary claims."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from netrisk.engine.options import Rng, options, seed_of
from netrisk.market._draws import Draws, new_draws, sample_plain, total_all
from netrisk.market.layout import Layout
from netrisk.models import checks, lattice
from netrisk.models.checks import Array
from netrisk.models.errors import InputError, located
from netrisk.models.expected import claim_terms


class _Shock:
    period: int

    def __post_init__(self) -> None:
        checks.assign(self, period=checks.whole("period", self.period, least=1))
        for name in {"value", "amount"} & vars(self).keys():
            checks.assign(self, **{name: checks.number(name, getattr(self, name), least=0, most=1e290)})


@dataclass(frozen=True)
class FactorShock(_Shock):
    """A common factor takes this value in a period. Periods count from 1."""

    factor: str
    value: float
    period: int = 1

    def __str__(self) -> str:
        return f"{self.factor} reaches {self.value:,.6g} in period {self.period}"


@dataclass(frozen=True)
class ClaimShock(_Shock):
    """An insurer gets one more claim, of exactly this amount."""

    insurer: str
    amount: float
    period: int = 1

    def __str__(self) -> str:
        return f"a claim of {self.amount:,.6g} on {self.insurer} in period {self.period}"


@dataclass(frozen=True)
class AttritionalShock(_Shock):
    """An insurer's attritional loss is this amount in a period."""

    insurer: str
    amount: float
    period: int = 1

    def __str__(self) -> str:
        return f"an attritional loss of {self.amount:,.6g} for {self.insurer} in period {self.period}"


@dataclass(frozen=True)
class FailureShock(_Shock):
    """A company loses its reserve and that period's premium, so it fails and pays nothing of its own."""

    company: str
    period: int = 1

    def __str__(self) -> str:
        return f"{self.company} fails in period {self.period}"


Shock = FactorShock | ClaimShock | AttritionalShock | FailureShock
BACKGROUNDS = ("expected", "median", "sampled", "none")


@dataclass(frozen=True)
class Scenario:
    """Shocks, and the ordinary claims behind them.

    Parameters
    ----------
    background
        "expected": every insurer and treaty has its expected claims, given the stated factors.
        "median": the mean number of claims, with every draw at its median.
        "sampled": one random path, fixed by ``rng``. "none": no claims but the stated ones.
    periods
        Stop after so many periods, instead of at the network's horizon.

    The scenario of a sampled cascade has the background "recorded", and carries that path's claims.
    """

    shocks: Iterable[Shock] = ()
    _: KW_ONLY
    background: str = "expected"
    rng: Rng = None
    periods: int | None = None
    _recorded: Mapping[tuple[str, str], tuple[Array, Array]] | None = field(
        default=None, repr=False, compare=False
    )

    def __post_init__(self) -> None:
        shocks = tuple(self.shocks) if isinstance(self.shocks, Iterable) else (self.shocks,)
        for shock in shocks:
            if not isinstance(shock, _Shock):
                raise InputError(
                    "a shock must be a FactorShock, ClaimShock, "
                    f"AttritionalShock or FailureShock, not {shock!r}"
                )
        checks.choice("background", self.background, BACKGROUNDS if self._recorded is None else ["recorded"])
        checks.assign(self, shocks=shocks, rng=seed_of(self.rng) if self.background == "sampled" else None)
        if self.periods is not None:
            checks.whole("periods", self.periods, least=1)


def recorded(layout: Layout, starts: Array, values: Array, periods: int) -> Scenario:
    """The scenario that replays a sampled path."""
    path = {
        (source.kind, source.name): (np.diff(row), values[row[0] : row[-1]].copy())
        for source, row in zip(layout.sources, starts, strict=True)
    }
    return Scenario(background="recorded", periods=periods, _recorded=path)


class Stage:
    """Turns scenarios into totals by band, for one network."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.factors = layout, layout.network.factors
        self._per_claim = functools.cache(self._claim_columns)

    def totals(self, scenario: Scenario) -> Array:
        layout, fixed = self.layout, {}
        periods = checks.whole("periods", scenario.periods or layout.horizon, least=1, most=layout.horizon)
        for shock in scenario.shocks:
            with located(f"shock '{shock}'"):
                self._check(shock, scenario.background, periods)
                if isinstance(shock, FactorShock):
                    if (shock.factor, shock.period - 1) in fixed:
                        raise InputError("that factor already has a value in that period")
                    fixed[shock.factor, shock.period - 1] = shock.value
        if scenario.background in ("sampled", "recorded"):
            totals = self._drawn(scenario, fixed)
        else:
            totals = np.zeros((layout.horizon, layout.columns))
            for i in range(len(layout.insurers) * (scenario.background != "none")):
                self._add_typical(totals, i, fixed, scenario.background)
        for shock in scenario.shocks:
            if isinstance(shock, ClaimShock):
                self._add_claim(totals[shock.period - 1], layout.index[shock.insurer], shock.amount)
            elif isinstance(shock, AttritionalShock):
                totals[
                    shock.period - 1,
                    layout.market.insurers["attritional_column"][layout.index[shock.insurer]],
                ] = shock.amount
        return totals[:periods]

    def _check(self, shock: Shock, background: str, periods: int) -> None:
        checks.whole("period", shock.period, least=1, most=periods)
        if isinstance(shock, FailureShock):
            checks.choice("company", shock.company, self.layout.index)
        elif isinstance(shock, FactorShock):
            checks.choice("factor", shock.factor, self.factors)
            if background == "none":
                raise InputError(
                    'a factor adds to the background claims, so it has no effect on background "none"'
                )
        else:
            insurer = self.layout.insurers[checks.choice("insurer", shock.insurer, self.layout.insurers)]
            if isinstance(shock, AttritionalShock) and not insurer.attritional:
                raise InputError(f"{shock.insurer!r} has no attritional loss")

    def _bands(self, i: int) -> tuple[slice, Array, Array]:
        market = self.layout.market
        book = market.books[market.insurers["book0"][i]]
        span = slice(book["band0"], book["band1"])
        return span, market.bands["low"][span], market.bands["width"][span]

    def _add_claim(self, totals: Array, i: int, amount: float) -> None:
        span, low, width = self._bands(i)
        totals[span] += np.clip(amount - low, 0, width)
        if (rest := self.layout.market.insurers["rest_column"][i]) >= 0:
            totals[rest] += amount

    def _claim_columns(
        self, i: int, fixed: tuple[tuple[str, float], ...], background: str
    ) -> tuple[Array, Array]:
        """The columns to which a typical claim of an insurer adds, and how much."""
        layout, row = self.layout, self.layout.market.insurers[i]
        insurer, known = layout.insurers[layout.names[i]], dict(fixed)
        terms = claim_terms(insurer, {name: law for name, law in self.factors.items() if name not in known})
        shift = sum(insurer.loadings[name] * value for name, value in fixed)
        if background == "median":
            terms, shift = [], shift + sum(weight * _typical(law, background) for weight, law in terms)
        span, low, _ = self._bands(i)
        amounts = list(np.diff([lattice.limited_mean(terms, edge, shift) for edge in (*low, np.inf)]))
        columns = list(range(span.start, span.stop))
        if row["rest_column"] >= 0:
            rest = _typical(insurer.severity, background) if insurer.severity else 0.0
            for (name, loading), load in zip(
                insurer.loadings.items(), layout.market.loads[row["load0"] :], strict=False
            ):
                part = loading * known.get(name, _typical(self.factors[name], background)) if loading else 0.0
                rest += part if load["column"] < 0 else 0
                columns, amounts = (
                    columns + [load["column"]] * int(load["column"] >= 0),
                    amounts + [part] * int(load["column"] >= 0),
                )
            columns, amounts = [*columns, row["rest_column"]], [*amounts, rest]
        return np.array(columns), np.maximum(amounts, 0)

    def _add_typical(
        self, totals: Array, i: int, fixed: dict[tuple[str, int], float], background: str
    ) -> None:
        layout = self.layout
        insurer = layout.insurers[layout.names[i]]
        if background == "expected" and layout.tail_indices[layout.exposures[i]].min(initial=2) <= 1:
            raise InputError(
                f'{layout.names[i]!r} has infinite expected claims; use background "median" or "sampled"'
            )
        for t, count in enumerate(insurer.counts(layout.horizon)):
            if count.expected:
                given = tuple((name, fixed[name, t]) for name in insurer.loadings if (name, t) in fixed)
                columns, amounts = self._per_claim(i, given, background)
                totals[t, columns] = count.expected * amounts
        if insurer.attritional:
            totals[:, layout.market.insurers["attritional_column"][i]] = _typical(
                insurer.attritional, background
            )

    def _drawn(self, scenario: Scenario, fixed: dict[tuple[str, int], float]) -> Array:
        layout = self.layout
        if scenario._recorded is None:
            draws = new_draws(layout.packed, layout.columns)
            sample_plain(layout.packed, draws, options(rng=scenario.rng).key(0), 0)
        else:
            draws = self._restored(scenario._recorded)
        for (factor, t), value in fixed.items():
            draws.values[draws.starts[layout.source_index["factor", factor], t]] = value
        total_all(layout.market, draws)
        return draws.totals

    def _restored(self, path: Mapping[tuple[str, str], tuple[Array, Array]]) -> Draws:
        layout = self.layout
        for source in layout.sources:
            if len(path.get((source.kind, source.name), ((),))[0]) != layout.horizon:
                raise InputError(
                    f"the recorded path has no draws of {source.label} for {layout.horizon} periods"
                )
        counts, values = zip(*(path[source.kind, source.name] for source in layout.sources), strict=True)
        flat = np.concatenate(values)
        draws = new_draws(layout.packed, layout.columns, len(flat))
        draws.values[: len(flat)] = flat
        draws.starts[:, 1:] = np.cumsum(counts).reshape(len(counts), -1)
        draws.starts[:, 0] = np.r_[0, draws.starts[:-1, -1]]
        return draws


def _typical(law: Any, background: str) -> float:
    return float(law.mean() if background == "expected" else law.isf(0.5))
