"""Commands that explain a default risk and say what to do about it."""

from argparse import BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any

import netrisk as nr
from netrisk.cli import arguments as a
from netrisk.cli.analyses import of_cascade
from netrisk.cli.output import Output, parts


def why(args: Namespace) -> Output:
    """Split the default probability by cause and by period."""
    network = a.load(args)
    with a.sampling(args) as options:
        found = nr.default_attribution(network, args.target, **options)
    plots = {"causes": found.plot, "periods": found.plot_periods}
    return Output(str(found), parts(found, "probability causes factors periods"), {**plots})


def who(args: Namespace) -> Output:
    """Show who is hurt, and the system's loss, given that the target fails."""
    network = a.load(args)
    with a.sampling(args) as options:
        found = nr.default_impact(network, args.target, **options)
    plots = {"companies": found.plot, "losses": found.plot_losses}
    return Output(str(found), parts(found, "probability given spillover companies losses"), {**plots})


def contagion(args: Namespace) -> Output:
    """Show which companies fail together: P(j fails | i fails).

    That is shared exposure. For who harms whom, see the systemic command.
    """
    network = a.load(args)
    with a.sampling(args) as options:
        found = nr.contagion(network, args.company, **options)
    plots = {"matrix": found.plot, "counterparties": found.plot_counterparties}
    return Output(str(found), parts(found, "ranking counterparties matrix"), {**plots})


def _patience(args: Namespace) -> dict[str, Any]:
    return {"max_seconds": args.max_seconds, "progress": args.progress}


def _stress_test(args: Namespace) -> nr.StressTest:
    network = a.load(args)
    return nr.reverse_stress_test(
        network, args.target, at_least=args.at_least, ratio=args.ratio, rng=args.seed or 0, **_patience(args)
    )


def stress(args: Namespace) -> Output:
    """Find the likeliest concrete shock that fails the target."""
    found = _stress_test(args)
    replay = of_cascade(found.cascade)
    return Output(str(found), parts(found, "shocks return_period") | replay.data, replay.plots)


def reserve(args: Namespace) -> Output:
    """Estimate the reserve that brings a company's default probability to a given level."""
    network, company = a.load(args), args.company
    with a.sampling(args) as options:
        found = nr.required_reserve(network, company, args.probability, **options)
    event = "default" if args.ratio is None else "breach"
    text = f"For a {event} probability of {args.probability:g}, {company} needs a reserve of {found}"
    text += f"; it has {network.reserves[company]:,.6g}."

    def draw() -> object:
        base = found.value or network.reserves[company]
        scales = [base / network.reserves[company] * step for step in (0.25, 0.5, 1, 2, 4)]
        options.update(samples=None, rel_error=0.05, executor=None)
        return nr.default_curve(network, company, scales, companies=company, **options).plot()

    return Output(text, {"reserve": found}, {"reserve": draw})


def capital(args: Namespace) -> Output:
    """Find the cheapest extra capital that meets limits, and check it on fresh samples."""
    network, limits = a.load(args), dict[tuple[str, ...], float]()
    for level, *names in args.limit:
        if tuple(names) in limits:
            raise nr.InputError(f"--limit is given twice for {', '.join(names)}")
        limits[tuple(names)] = a.number("the first value of --limit", level)
    costs = {name: a.number(f"the cost for {name!r}", cost) for name, cost in args.cost}
    with a.sampling(args) as options:
        plan = nr.allocate_capital(
            network,
            limits,
            expected_spillover=args.expected_spillover,
            companies=args.company,
            costs=costs,
            **options,
        )
    data = {"additions": plan.table} | parts(plan, "cost proportional_cost check")
    return Output(str(plan), data, {"additions": plan.plot})


def rescue(args: Namespace) -> Output:
    """Find the least money that saves chosen companies in a cascade.

    The cascade comes from stated shocks, or from the likeliest shock that fails --target.
    """
    if bool(args.target) == a.has_shocks(args):
        raise nr.InputError("give either --target, or shocks with flags such as --event, --claim or --fail")
    if args.target:
        cascade = _stress_test(args).cascade
    else:
        network = a.load(args)
        cascade = nr.run_scenario(network, a.scenario_of(args, network))
    found = nr.rescue(cascade, args.company, args.margin, **_patience(args))
    after = of_cascade(found.cascade)
    data = {"injections": found.table} | parts(found, "total proven") | after.data
    return Output(str(found), data, {"injections": found.plot} | after.plots)


def compare(args: Namespace) -> Output:
    """Compare two models on common random numbers."""
    first, second = a.load(args), a.load(args, args.second)
    with a.sampling(args) as options:
        found = nr.compare_networks(first, second, args.target, **options)
    return Output(
        str(found),
        {"comparison": found.table} | parts(found, "probability given spillover"),
        {"comparison": found.plot},
    )


def _company(words: str, required: bool = False) -> a.Adder:
    return a.flag("--company", action="append", required=required, metavar="NAME", help=words)


_RATIO = a.flag(
    "--ratio", type=float, metavar="R", help="count a reserve of at most R x the required capital"
)
_PATIENCE = (
    a.flag("--max-seconds", type=float, metavar="X", help="stop searching after so long"),
    a.flag("--progress", action=BooleanOptionalAction, help="show progress (default: on a terminal)"),
)
_ESTIMATE = (a.METHOD, *a.SAMPLING, *a.RESULTS)
COMMANDS = (
    a.Command(why, (*a.MODEL, *a.target(), *_ESTIMATE)),
    a.Command(who, (*a.MODEL, *a.target(), *_ESTIMATE)),
    a.Command(contagion, (*a.MODEL, _company("a company to include (default: all)"), *_ESTIMATE)),
    a.Command(stress, (*a.MODEL, *a.target(), a.SEED, *_PATIENCE, *a.RESULTS)),
    a.Command(
        reserve,
        (
            *a.MODEL,
            a.flag("--company", required=True, metavar="NAME", help="whose reserve it is"),
            a.flag("--probability", type=float, required=True, metavar="P", help="such as 0.005"),
            _RATIO,
            *_ESTIMATE,
        ),
    ),
    a.Command(
        capital,
        (
            *a.MODEL,
            a.flag(
                "--limit",
                nargs="+",
                action="append",
                default=[],
                metavar=("P", "NAME"),
                help="the highest probability that all the named fail",
            ),
            a.flag(
                "--expected-spillover",
                type=float,
                metavar="X",
                help="the highest expected sum of the insurers' deficits",
            ),
            _company("a company that may get capital (default: all)"),
            a.flag(
                "--cost",
                nargs=2,
                action="append",
                default=[],
                metavar=("NAME", "X"),
                help="of a unit of capital there (default: 1)",
            ),
            _RATIO,
            *_ESTIMATE,
        ),
    ),
    a.Command(
        rescue,
        (
            *a.MODEL,
            _company("a company to save", required=True),
            a.flag("--margin", type=float, required=True, metavar="X", help="the least reserve to leave it"),
            *a.target(required=False),
            *a.SHOCKS,
            *_PATIENCE,
            *a.RESULTS,
        ),
    ),
    a.Command(
        compare,
        (
            *a.MODEL,
            a.flag("second", metavar="SECOND", type=Path, help="the changed model"),
            *a.target(),
            *_ESTIMATE,
        ),
    ),
)
