"""The ways of naming scenarios: in the model, in a file beside it, or in code."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from netrisk.engine.options import Rng
from netrisk.market.scenarios.scenario import Scenario, scenario_from_table
from netrisk.models import checks
from netrisk.models.errors import InputError, located
from netrisk.models.network import Network
from netrisk.models.scenarios import checked_scenario
from netrisk.models.seam import upward
from netrisk.models.shocks import DefaultShock, FailureShock, Shock

Given = str | Shock | Scenario | Iterable[Shock] | Mapping[str, Any]
Scenarios = str | os.PathLike[str] | Iterable[str] | Mapping[str, Any] | None


class Named(NamedTuple):
    name: str
    description: str
    scenario: Scenario


def _of_model(network: Network, name: str) -> dict[str, Any]:
    if not network.scenarios:
        raise InputError(f"the model has no scenarios, so none is named {checks.shown(name)}")
    return network.scenarios[checks.choice("scenario", name, network.scenarios)]


def stated_shocks(scenario: Scenario) -> tuple[Shock, ...]:
    """A scenario's shocks, to be set on top of a random year."""
    if scenario.background == "recorded":
        raise InputError("a sampled path leaves nothing to chance; give the shocks that are to be held fixed")
    return tuple(scenario.shocks)


def given_shocks(network: Network, given: Given | None) -> tuple[Shock, ...]:
    """The shocks of a stress: a shock or several, a ``Scenario``, or a scenario's name or table.

    A scenario's background is left out, as the rest of the horizon is to be random.
    """
    if given is None:
        return ()
    if isinstance(given, str):
        given = _of_model(network, given)
    if isinstance(given, Mapping):
        table = checked_scenario(given)
        if table.get("each_reinsurer_fails"):
            raise InputError(
                "a scenario with each_reinsurer_fails stands for several; "
                "stress_test with a target gives the probability under each"
            )
        given = scenario_from_table(table)
    return stated_shocks(given if isinstance(given, Scenario) else Scenario(given))  # type: ignore[arg-type]


def _failing(network: Network, reinsurer: str, scenario: Scenario) -> Scenario:
    """The scenario in which a reinsurer also fails, in time to leave the stated losses unpaid."""
    if network.after_failure != "reroute":
        failure: Shock = DefaultShock(reinsurer)
    else:  # After an earlier failure the rest of the panel would have taken over its share.
        failure = FailureShock(reinsurer, min((shock.period for shock in scenario.shocks), default=1))
    return replace(scenario, shocks=(failure, *scenario.shocks))


def _expanded(network: Network, name: str, given: Any, rng: Rng) -> list[Named]:
    if not isinstance(given, Mapping):
        return [Named(name, "", given if isinstance(given, Scenario) else Scenario(given))]
    table = checked_scenario(given)
    description, scenario = table.get("description", ""), scenario_from_table(table, rng)
    if not table.get("each_reinsurer_fails"):
        return [Named(name, description, scenario)]
    if not network.reinsurers:
        raise InputError("each_reinsurer_fails needs a reinsurer, and the model has none")
    return [
        Named(f"{name}: {reinsurer}", description, _failing(network, reinsurer, scenario))
        for reinsurer in network.reinsurers
    ]


def _by_name(network: Network, scenarios: Scenarios) -> Mapping[str, Any]:
    if scenarios is None:
        return network.scenarios
    if isinstance(scenarios, Mapping):
        return scenarios
    if isinstance(scenarios, str):
        is_file = os.path.exists(scenarios) or scenarios.lower().endswith((".toml", ".json", ".xlsx"))
        if scenarios in network.scenarios or not is_file:
            return {scenarios: _of_model(network, scenarios)}
    if isinstance(scenarios, str | os.PathLike):
        return upward("files.model.storage").load_scenarios(scenarios)
    if isinstance(scenarios, Iterable):
        names = list(scenarios)
        if all(isinstance(name, str) for name in names):
            return {name: _of_model(network, name) for name in names}
    raise InputError(
        "scenarios must be a file, names of the model's scenarios, or a mapping such as "
        f"{{'storm': Scenario(...)}}, not {checks.shown(scenarios)}"
    )


def named_scenarios(network: Network, scenarios: Scenarios, seed: int) -> list[Named]:
    """The set to be played, with one scenario for each reinsurer where a table asks for that.

    The tables with a sampled background share one path, so that they differ only in their shocks.
    """
    found: dict[str, Named] = {}
    for name, given in _by_name(network, scenarios).items():
        with located(f"scenario {name!r}"):
            for each in _expanded(network, checks.text("the name", name), given, seed):
                if found.setdefault(each.name, each) is not each:
                    raise InputError(f"two scenarios are named {each.name!r}")
    if not found:
        raise InputError(
            "there is no scenario to play; add some with Network.add_scenario, or give a file of them"
        )
    return list(found.values())
