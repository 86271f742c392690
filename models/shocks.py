"""The shocks that a scenario can state. Periods count from 1."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from netrisk.models import checks
from netrisk.models.scenarios import EVENT_SIZES, checked_shock

LARGEST_SHOCK = 1e290  # Sums of such amounts stay finite.


class _Shock:
    period: int

    def __post_init__(self) -> None:
        checks.assign(self, period=checks.whole("period", self.period, least=1))
        for name in {"value", "amount"} & vars(self).keys():
            checks.assign(
                self, **{name: checks.number(name, getattr(self, name), least=0, most=LARGEST_SHOCK)}
            )


def _in_line(line: str | None) -> str:
    return "" if line is None else f" ({line})"


@dataclass(frozen=True)
class FactorShock(_Shock):
    """A common factor takes this value in a period.

    Parameters
    ----------
    factor
        The common factor's name.
    value
        Its value. Each claim of a line grows by this times the loading of that line.
    period
        When it happens, counting from 1.

    Examples
    --------
    >>> print(FactorShock("inflation", 40, period=2))
    inflation reaches 40 in period 2
    """

    factor: str
    value: float
    period: int = 1

    def __str__(self) -> str:
        return f"{self.factor} reaches {self.value:,.6g} in period {self.period}"


@dataclass(frozen=True)
class ClaimShock(_Shock):
    """A company gets one more claim, of exactly this amount.

    Parameters
    ----------
    insurer
        An insurer or, with ``line``, any company.
    amount
        The claim, before any treaty.
    period
        When it happens, counting from 1.
    line
        The line of business, which treaties with ``covers`` go by. By default the claim has no label.

    Examples
    --------
    >>> print(ClaimShock("Alder", 250, line="fire"))
    a claim of 250 on Alder (fire) in period 1
    """

    insurer: str
    amount: float
    period: int = 1
    line: str | None = field(default=None, kw_only=True)

    def __str__(self) -> str:
        return f"a claim of {self.amount:,.6g} on {self.insurer}{_in_line(self.line)} in period {self.period}"


@dataclass(frozen=True)
class AttritionalShock(_Shock):
    """The attritional loss of a company's line is this amount in a period.

    Parameters
    ----------
    insurer
        An insurer or, with ``line``, any company.
    amount
        The total of its small claims, in place of the ordinary one.
    period
        When it happens, counting from 1.
    line
        The line of business. By default it is the line with no name.

    Examples
    --------
    >>> print(AttritionalShock("Alder", 90, line="motor"))
    an attritional loss of 90 for Alder (motor) in period 1
    """

    insurer: str
    amount: float
    period: int = 1
    line: str | None = field(default=None, kw_only=True)

    def __str__(self) -> str:
        who = self.insurer + _in_line(self.line)
        return f"an attritional loss of {self.amount:,.6g} for {who} in period {self.period}"


@dataclass(frozen=True)
class EventShock(_Shock):
    """One more event of a peril. A period's stated events happen in the order in which they are listed.

    Parameters
    ----------
    peril
        Its name.
    loss, id, losses, return_period
        Exactly one of: the market loss, for a peril with shares; an event of the peril's table, at its
        mean losses; the loss of each company; or the years in which the peril's market loss is reached
        once on average.
    period
        When it happens, counting from 1.

    Examples
    --------
    >>> print(EventShock("wind", return_period=200))
    the 1-in-200-year wind event in period 1
    """

    peril: str
    loss: float | None = None
    period: int = 1
    _: KW_ONLY
    id: int | str | None = None
    losses: Mapping[str, float] | None = field(default=None, hash=False)
    return_period: float | None = None
    _table_id: int | str | None = field(default=None, repr=False)  # of a sampled event with these losses

    def __post_init__(self) -> None:
        sizes = {name: getattr(self, name) for name in EVENT_SIZES if getattr(self, name) is not None}
        checked = checked_shock({"kind": "event", "peril": self.peril, "period": self.period, **sizes})
        checks.assign(self, **{name: checked[name] for name in ("period", *sizes)})

    def __str__(self) -> str:
        if self.return_period is not None:
            what = f"the 1-in-{self.return_period:,.6g}-year {self.peril} event"
        elif self.id is not None:
            what = f"{self.peril} event {self.id}"
        else:
            loss = sum(self.losses.values()) if self.losses else self.loss
            what = f"a {self.peril} event of {loss:,.6g}"
        return f"{what} in period {self.period}"


@dataclass(frozen=True)
class AssetShock(_Shock):
    """An asset class loses this fraction of its value in a period. A negative loss is a gain.

    Parameters
    ----------
    asset_class
        Its name.
    loss
        The fraction lost, at most 1.
    period
        When it happens, counting from 1.

    Examples
    --------
    >>> print(AssetShock("equity", 0.39))
    equity loses 39% in period 1
    """

    asset_class: str
    loss: float
    period: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.assign(self, loss=checks.number("loss, the fraction of value lost,", self.loss, most=1))

    def __str__(self) -> str:
        verb = "loses" if self.loss >= 0 else "gains"
        return f"{self.asset_class} {verb} {100 * abs(self.loss):.3g}% in period {self.period}"


@dataclass(frozen=True)
class DefaultShock(_Shock):
    """A reinsurer fails from outside causes as a period starts, with no deficit, and takes no part in it.

    Parameters
    ----------
    company
        The reinsurer. In run-off it pays the fraction ``recovery`` of its debts.
    period
        When it happens, counting from 1.

    See Also
    --------
    FailureShock : A company loses its whole reserve.

    Examples
    --------
    >>> print(DefaultShock("Re"))
    Re defaults in period 1
    """

    company: str
    period: int = 1

    def __str__(self) -> str:
        return f"{self.company} defaults in period {self.period}"


@dataclass(frozen=True)
class FailureShock(_Shock):
    """A company loses its reserve and that period's premium, so it fails and pays nothing of its own.

    Parameters
    ----------
    company
        An insurer or a reinsurer.
    period
        When it happens, counting from 1.

    See Also
    --------
    DefaultShock : A reinsurer fails from outside causes.

    Examples
    --------
    >>> print(FailureShock("Re", period=3))
    Re fails in period 3
    """

    company: str
    period: int = 1

    def __str__(self) -> str:
        return f"{self.company} fails in period {self.period}"


Shock = FactorShock | ClaimShock | AttritionalShock | EventShock | AssetShock | DefaultShock | FailureShock
KINDS: dict[str, Any] = {
    "factor": FactorShock,
    "claim": ClaimShock,
    "attritional": AttritionalShock,
    "event": EventShock,
    "assets": AssetShock,
    "default": DefaultShock,
    "failure": FailureShock,
}


def shock_from_table(given: Mapping[str, Any]) -> Shock:
    """A shock from its table in a model file."""
    fields = checked_shock(given)
    kind = fields.pop("kind")
    if kind in ("claim", "attritional"):
        fields["insurer"] = fields.pop("company")
    return KINDS[kind](**fields)
