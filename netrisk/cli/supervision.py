"""A supervisor's commands: stress tests, systemic importance and the guarantee fund."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import netrisk as nr
from netrisk.analyses.supervision.deficit import market_deficit
from netrisk.analyses.supervision.importance import systemic_importance
from netrisk.analyses.supervision.stress_set import stress_test
from netrisk.cli import arguments as a
from netrisk.cli.output import Output, parts
from netrisk.files.model.storage import load_scenarios
from netrisk.models import checks


def _scenarios(args: Namespace, network: nr.Network) -> dict[str, Any]:
    """The scenarios that the flags ask for or, if they ask for none, the model's own."""
    made: dict[str, Any] = {}
    if args.return_period and not network.perils:
        raise nr.InputError("--return-period needs a peril, and the model has none")
    for years in args.return_period:
        for peril in network.perils:
            shock = {"kind": "event", "peril": peril, "return_period": years}
            made[f"{peril} 1 in {years:,.10g}"] = {"shocks": [shock]}
    listed = {} if made and not args.only else network.scenarios
    if args.scenarios is not None:
        listed = load_scenarios(args.scenarios, encoding=args.encoding, decimal=args.decimal)
    if args.only:
        listed = {name: listed[checks.choice("scenario", name, listed)] for name in args.only}
    chosen = listed | made
    if args.each_reinsurer_fails:
        return {
            name: each | {"each_reinsurer_fails": True} for name, each in (chosen or {"fails": {}}).items()
        }
    if not chosen:
        raise nr.InputError(
            "the model has no scenarios; add some, "
            "or give --scenarios, --return-period or --each-reinsurer-fails"
        )
    return chosen


def stresses(args: Namespace) -> Output:
    """Play a set of named scenarios, and show what each does to every company.

    With --target, also estimate its default probability given each, with the rest of the year random.
    """
    network = a.load(args)
    scenarios = _scenarios(args, network)
    with a.sampling(args) as options:
        found = stress_test(network, scenarios, target=args.target, **options)
    worst = found.worst
    data = parts(found, "summary companies spirals spiral_members notes") | {"worst": worst.name}
    output = Output(str(found), data, {"stresses": found.plot, "losses": worst.plot})
    output.plots["solvency"] = worst.plot_solvency
    if worst.spirals:
        output.plots["spirals"] = worst.plot_spirals
    return output


def systemic(args: Namespace) -> Output:
    """Rank the companies by the harm that their failure does to the others."""
    network = a.load(args)
    with a.sampling(args) as options:
        found = systemic_importance(network, target=args.target, **options)
    data = parts(
        found, "deficit counterparty_loss probability counterparty_probability companies links notes"
    )
    return Output(str(found), data, {"importance": found.plot, "causes": found.plot_matrix})


def fund(args: Namespace) -> Output:
    """Estimate the law of the insurers' total deficit, and the guarantee fund that suffices."""
    network = a.load(args)
    with a.sampling(args) as options:
        found = market_deficit(network, args.level, **options)
    data = parts(found, "level probability mean fund cap uncovered notes") | {"levels": found.table}
    return Output(str(found), data, {"fund": found.plot})


_ESTIMATING = (a.METHOD, *a.SAMPLING, *a.RESULTS)
COMMANDS = (
    a.Command(
        stresses,
        (
            *a.MODEL,
            a.flag("--scenarios", type=Path, metavar="FILE", help="play these instead of the model's own"),
            a.flag(
                "--only", action="append", metavar="NAME", help="one of the scenarios; repeat for several"
            ),
            a.flag(
                "--return-period",
                type=float,
                action="append",
                default=[],
                metavar="YEARS",
                help="play each peril's event with this return period",
            ),
            a.flag(
                "--each-reinsurer-fails",
                action="store_true",
                help="play every scenario once for each reinsurer's failure",
            ),
            *a.target(required=False),
            *_ESTIMATING,
        ),
    ),
    a.Command(systemic, (*a.MODEL, *a.target(required=False), *_ESTIMATING)),
    a.Command(
        fund,
        (
            *a.MODEL,
            a.flag("--level", type=float, default=0.995, metavar="P", help="the confidence (default: 0.995)"),
            *_ESTIMATING,
        ),
    ),
)
