"""The settings of a network, which live among its graph's attributes."""

from typing import Any

from netrisk.models import checks

MOST_PERIODS = 1200
DEFAULTS: dict[str, Any] = {
    "horizon": 12,
    "netting": 0.0,
    "allocation": "net",
    "periods_per_year": 12,
    "loading": None,
    "after_failure": "reroute",
    "title": None,
    "currency": None,
    "unit": 1.0,
}
SETTINGS = tuple(DEFAULTS)
CHOICES = {"allocation": ("net", "gross"), "after_failure": ("reroute", "run-off", "estate")}


class Unstated(str):
    """A default that gives way to what another setting needs."""


NET_IF_ALLOWED = Unstated("net")


def checked_setting(name: str, value: Any) -> Any:
    """The value of one setting in its plain type."""
    if value is None and DEFAULTS[name] is None:
        return None
    if name in CHOICES:
        return checks.choice(name, value, CHOICES[name])
    if name == "netting":
        return checks.number(name, value, least=0, most=1)
    if name == "loading":
        return checks.number(name, value, least=-1)
    if name == "unit":
        return checks.number(name, value, above=0, most=checks.LARGEST_AMOUNT)
    if name in ("title", "currency"):
        return checks.text(name, value)
    return checks.whole(name, value, least=1, most=MOST_PERIODS)


class Setting:
    """A checked attribute of the network that lives in ``graph.graph``."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, network: Any, owner: type | None = None) -> Any:
        return self if network is None else network.graph.graph.get(self.name, DEFAULTS[self.name])

    def __set__(self, network: Any, value: Any) -> None:
        network.graph.graph[self.name] = checked_setting(self.name, value)
