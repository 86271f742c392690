"""The groups of flags that commands share, and their meaning."""

from argparse import Action, ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import netrisk as nr
from netrisk.cli.output import Output
from netrisk.engine.options import seed_of
from netrisk.market.scenarios.scenario import scenario_from_table
from netrisk.models import checks
from netrisk.models.errors import located
from netrisk.models.scenarios import BACKGROUNDS
from netrisk.models.shocks import KINDS, Shock

Adder = Callable[[ArgumentParser], Any]
_CONNECT_SECONDS = 10
_GROUPS = ("insurers", "reinsurers", "companies")
_LIMITS = ("samples", "rel_error", "max_samples", "max_seconds")


class Command(NamedTuple):
    run: Callable[[Namespace], Output]  # Its name and docstring are the command's.
    arguments: tuple[Adder, ...]


def flag(*names: str, **settings: Any) -> Adder:
    return lambda parser: parser.add_argument(*names, **settings)


def number(field: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise nr.InputError(f"{field} must be a number, not {text!r}") from None


READING = (
    flag("--encoding", metavar="NAME", help="the code page of files that are not Unicode, such as cp1252"),
    flag("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ',', where a table leaves it open"),
)
MODEL = (
    flag("model", metavar="MODEL", type=Path, help="a .toml, .json or .xlsx file, or a folder of CSV files"),
    *READING,
    flag("--scale", type=float, metavar="B", help="multiply every reserve by this"),
)
RESULTS = (
    flag("--json", action="store_true", help="print JSON instead of text"),
    flag("--out", type=Path, metavar="FOLDER", help="write pictures and CSV tables to this folder"),
)
SEED = flag("--seed", type=int, metavar="N", help="the same seed gives the same answer")
SAMPLING = (
    SEED,
    flag("--rel-error", type=float, metavar="X", help="the relative standard error to stop at"),
    flag("--samples", type=float, metavar="N", help="take exactly so many samples instead"),
    flag("--max-samples", type=float, metavar="N", help="stop here even if --rel-error is not met"),
    flag("--max-seconds", type=float, metavar="X", help="stop sampling after so long"),
    flag("--progress", action=BooleanOptionalAction, help="show progress (default: on a terminal)"),
    flag("--workers", type=int, metavar="N", help="threads to use (default: all cores)"),
    flag("--scheduler", metavar="ADDRESS", help="sample on the Dask cluster at this address"),
)
METHOD = flag("--method", default="auto", help="auto (the default) or crude")


class _ShockFlag(NamedTuple):
    kind: str  # of ``shocks.KINDS``
    size: str | None  # the field that its second value fills
    values: str
    help: str


_SHOCK_FLAGS = {
    "event": _ShockFlag("event", "loss", "PERIL LOSS PERIOD", "an event with this market loss"),
    "event-id": _ShockFlag("event", "id", "PERIL ID PERIOD", "an event of the peril's table"),
    "event-years": _ShockFlag(
        "event", "return_period", "PERIL YEARS PERIOD", "the event with this return period"
    ),
    "assets": _ShockFlag("assets", "loss", "CLASS FRACTION PERIOD", "a fall in an asset class, such as 0.3"),
    "default": _ShockFlag("default", None, "REINSURER PERIOD", "a default from outside causes"),
    "claim": _ShockFlag("claim", "amount", "COMPANY AMOUNT PERIOD", "an extra claim"),
    "attritional": _ShockFlag("attritional", "amount", "COMPANY AMOUNT PERIOD", "an attritional loss"),
    "factor": _ShockFlag("factor", "value", "FACTOR VALUE PERIOD", "a factor's value"),
    "fail": _ShockFlag("failure", None, "COMPANY PERIOD", "the loss of a company's whole reserve"),
}


class _AddShock(Action):
    """Keeps the shocks in the order given, which is the order of a period's events."""

    def __call__(self, parser: ArgumentParser, args: Namespace, values: Any, option: Any = None) -> None:
        meaning, (subject, *texts) = _SHOCK_FLAGS[option.removeprefix("--")], values
        fields: dict[str, Any] = {"period": number(f"the period of {option}", texts[-1])}
        if meaning.size == "id":
            fields["id"] = texts[0]
        elif meaning.size:
            fields[meaning.size] = number(f"the second value of {option}", texts[0])
        with located(option):
            args.shocks = [*args.shocks, KINDS[meaning.kind](subject, **fields)]
        setattr(args, self.dest, True)


class _SetLine(Action):
    def __call__(self, parser: ArgumentParser, args: Namespace, values: Any, option: Any = None) -> None:
        last = args.shocks[-1] if args.shocks else None
        if not isinstance(last, nr.ClaimShock | nr.AttritionalShock) or last.line is not None:
            raise nr.InputError("each --line must follow the --claim or --attritional that it belongs to")
        args.shocks[-1] = replace(last, line=values)


class _SetBackground(Action):
    """Only a background that is stated replaces a named scenario's own."""

    def __call__(self, parser: ArgumentParser, args: Namespace, values: Any, option: Any = None) -> None:
        args.background, args.background_stated = values, True


def _shock_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("shocks", "Each can be repeated. Periods count from 1.")
    parser.set_defaults(shocks=[], background_stated=False)
    group.add_argument("--scenario", metavar="NAME", help="start from one of the model's named scenarios")
    for name, meaning in _SHOCK_FLAGS.items():
        values = tuple(meaning.values.split())
        group.add_argument(
            f"--{name}", action=_AddShock, nargs=len(values), default=[], metavar=values, help=meaning.help
        )
    group.add_argument("--line", action=_SetLine, help="the line of the --claim or --attritional before it")
    group.add_argument(
        "--background",
        action=_SetBackground,
        choices=BACKGROUNDS,
        default="expected",
        help="the other claims (default: the named scenario's, or else expected)",
    )


SHOCKS = (_shock_flags, SEED)


class _Group(NamedTuple):
    """Stands in a target for all companies of a kind, until the model is read."""

    kind: str


class _AddGroup(Action):
    def __call__(self, parser: ArgumentParser, args: Namespace, values: Any, option: Any = None) -> None:
        args.target = [*(args.target or []), _Group(values)]


def target(required: bool = True) -> tuple[Adder, ...]:
    """The flags that say whose failure is meant. ``load`` leaves the names in ``args.target``."""
    return (
        lambda parser: parser.set_defaults(needs_target=required),
        flag("--target", action="append", metavar="NAME", help="a company; repeat it for several"),
        flag("--all", action=_AddGroup, choices=_GROUPS, help="put all of these in the target"),
        flag("--at-least", type=int, metavar="K", help="the target fails once so many have (default: all)"),
        flag("--ratio", type=float, metavar="R", help="count a reserve of at most R x the required capital"),
    )


def name_target(args: Namespace, network: nr.Network) -> None:
    """Replace each ``--all`` in ``args.target`` by the names that it stands for."""
    grouped: dict[str, None] = {}
    for group in args.target:
        if isinstance(group, _Group):
            if not (names := getattr(network, group.kind)):
                raise nr.InputError(f"--all {group.kind}: the model has none")
            grouped |= dict.fromkeys(names)
    args.target = [*grouped, *(name for name in args.target if isinstance(name, str) and name not in grouped)]


def load(args: Namespace, path: Path | None = None) -> nr.Network:
    """The model, with ``--scale`` applied. It also turns ``--all`` into names."""
    if getattr(args, "needs_target", False) and not args.target:
        raise nr.InputError("give --target NAME, or --all insurers, reinsurers or companies")
    network = nr.load(path or args.model, encoding=args.encoding, decimal=args.decimal)
    if getattr(args, "target", None):
        name_target(args, network)
    return network if args.scale is None else network.scaled(args.scale)


def has_shocks(args: Namespace) -> bool:
    return bool(args.shocks or args.scenario)


def _named_scenario(network: nr.Network, name: str) -> dict[str, Any]:
    if not network.scenarios:
        raise nr.InputError(f"the model has no scenarios, so none is named {name!r}")
    table = network.scenarios[checks.choice("scenario", name, network.scenarios)]
    if table.get("each_reinsurer_fails"):
        raise nr.InputError(f"{name!r} stands for one scenario a reinsurer; netrisk stresses plays them all")
    return table


def scenario_of(args: Namespace, network: nr.Network | None = None) -> nr.Scenario:
    """The stated shocks, after those of any named scenario. Give the model if it has been read already."""
    table = {} if args.scenario is None else _named_scenario(network or load(args), args.scenario)
    named = scenario_from_table(table)
    shocks: list[Shock] = [*named.shocks, *args.shocks]
    background = args.background if args.background_stated else named.background
    scenario = nr.Scenario(shocks, background=background, rng=args.seed)
    args.seed = scenario.rng if args.seed is None else args.seed
    return scenario


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise nr.InputError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = Client(checks.text("--scheduler", address), timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise nr.InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client


@contextmanager
def sampling(args: Namespace) -> Iterator[dict[str, Any]]:
    """An estimator's keyword arguments. The seed is fixed here so that it can be reported."""
    if not getattr(args, "checkpoint", None):  # A saved run brings its own.
        args.seed = seed_of(args.seed)
    names = ("method", "at_least", "ratio", *_LIMITS, "progress", "workers")
    given = {name: value for name in names if (value := getattr(args, name, None)) is not None}
    with _cluster(args.scheduler) as client:
        yield given | {"rng": args.seed, "executor": client}
