"""The groups of flags that commands share, and their meaning."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import netrisk as nr
from netrisk.cli.output import Output
from netrisk.engine.options import seed_of
from netrisk.market.shocks import Shock
from netrisk.models.scenarios import BACKGROUNDS
from netrisk.models import checks

Adder = Callable[[ArgumentParser], Any]
_CONNECT_SECONDS = 10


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
    flag("--workers", type=int, metavar="N", help="threads to use (default: all cores)"),
    flag("--scheduler", metavar="ADDRESS", help="sample on the Dask cluster at this address"),
)
METHOD = flag("--method", default="auto", help="auto (the default) or crude")
SHOCKS = (
    flag(
        "--claim",
        nargs=3,
        action="append",
        default=[],
        metavar=("INSURER", "AMOUNT", "PERIOD"),
        help="an extra claim",
    ),
    flag(
        "--factor",
        nargs=3,
        action="append",
        default=[],
        metavar=("FACTOR", "VALUE", "PERIOD"),
        help="a factor's value",
    ),
    flag(
        "--fail",
        nargs=2,
        action="append",
        default=[],
        metavar=("COMPANY", "PERIOD"),
        help="a company's failure",
    ),
    flag(
        "--background", choices=BACKGROUNDS, default="expected", help="the other claims (default: expected)"
    ),
    SEED,
)


def target(required: bool = True) -> tuple[Adder, ...]:
    return (
        flag(
            "--target",
            action="append",
            required=required,
            metavar="NAME",
            help="a company; repeat it for several",
        ),
        flag("--at-least", type=int, metavar="K", help="the target fails once so many have (default: all)"),
    )


def load(args: Namespace, path: Path | None = None) -> nr.Network:
    network = nr.load(path or args.model, encoding=args.encoding, decimal=args.decimal)
    return network if args.scale is None else network.scaled(args.scale)


def scenario_of(args: Namespace) -> nr.Scenario:
    shocks: list[Shock] = []
    for name, kind in (("claim", nr.ClaimShock), ("factor", nr.FactorShock), ("fail", nr.FailureShock)):
        for subject, *texts in getattr(args, name):
            values: list[Any] = [number(f"each value after the name in --{name}", text) for text in texts]
            shocks.append(kind(subject, *values))
    scenario = nr.Scenario(shocks, background=args.background, rng=args.seed)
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
    names = ("method", "at_least", "samples", "rel_error", "max_samples", "workers")
    with _cluster(args.scheduler) as client:
        yield {name: getattr(args, name) for name in names if name in args} | {
            "rng": args.seed,
            "executor": client,
        }
