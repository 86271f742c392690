"""Commands that estimate a default risk or play a scenario."""

from argparse import Namespace
from importlib import resources
from pathlib import Path

import netrisk as nr
from netrisk.cli import arguments as a
from netrisk.cli.output import Output, parts

_DEMO_TARGET = ("Alder", "Birch")


def of_cascade(cascade: nr.Cascade) -> Output:
    data = {"failures": cascade.table, "flows": cascade.flow_table} | parts(cascade, "spillover notes")
    return Output(str(cascade), data, {"cascade": cascade.plot, "reserves": cascade.plot_reserves})


def _of_risk(risk: nr.DefaultRisk, pictures: bool) -> Output:
    theory = nr.asymptotics(risk.network, risk.target, at_least=risk.at_least, max_sets=4)
    data = risk.to_dict() | {"asymptotics": parts(theory, "exponent factor_sets complete regime notes")}
    found = Output(f"{risk}\n{theory}", data, {"network": risk.network.plot})
    if pictures and risk.cascades:
        ordered = sorted(risk.cascades, key=lambda cascade: len(cascade.failures))
        found.plots |= of_cascade(ordered[len(ordered) // 2]).plots
    return found


def demo(args: Namespace) -> Output:
    """Run the main job on a bundled, invented market, and draw it."""
    with resources.as_file(resources.files("netrisk.cli").joinpath("market.toml")) as path:
        network = nr.load(path)
    found = _of_risk(nr.default_risk(network, _DEMO_TARGET, rel_error=0.02, rng=args.seed), True)
    found.text = (
        f"An invented market of 24 insurers and 6 reinsurers, with amounts in thousands.\n\n{found.text}"
    )
    curve = nr.default_curve(network, _DEMO_TARGET, (1, 4, 16), rel_error=0.05, rng=args.seed)
    found.plots["capital"] = curve.plot
    return found


def run(args: Namespace) -> Output:
    """Estimate a target's default probability and spillover loss.

    Ctrl-C prints the result so far.
    """
    network, more = a.load(args), parts(args, "checkpoint settlement")
    if args.second_opinion:
        more["second_opinion"] = True
    with a.sampling(args) as options:
        risk = nr.default_risk(network, args.target, **options, **more)
    if args.report:
        risk.save_report(args.report)
    return _of_risk(risk, args.out is not None)


def scenario(args: Namespace) -> Output:
    """Play stated shocks or one of the model's scenarios, and show the cascade."""
    network = a.load(args)
    cascade = nr.run_scenario(network, a.scenario_of(args, network))
    found = of_cascade(cascade)
    found.data |= parts(cascade, "occurrences accounts recoveries")
    return found


def curve(args: Namespace) -> Output:
    """Estimate the default probability at several multiples of the reserves."""
    network = a.load(args)
    with a.sampling(args) as options:
        found = nr.default_curve(network, args.target, args.scales, **options)
    return Output(str(found), {"curve": found.table, "exponent": found.exponent}, {"curve": found.plot})


COMMANDS = (
    a.Command(
        demo,
        (
            a.flag("--seed", type=int, default=1, metavar="N", help="default: 1"),
            a.flag(
                "--out",
                type=Path,
                default=Path("netrisk-demo"),
                metavar="FOLDER",
                help="default: netrisk-demo",
            ),
        ),
    ),
    a.Command(
        run,
        (
            *a.MODEL,
            *a.target(),
            a.flag("--method", default="auto", help="auto (the default), crude or sdis"),
            *a.SAMPLING,
            a.flag("--second-opinion", action="store_true", help="check the answer by an independent method"),
            a.flag(
                "--checkpoint",
                type=Path,
                metavar="FILE",
                help="save the run here, and go on from it if it exists",
            ),
            a.flag("--settlement", default="compiled", help="compiled (the default) or pulp"),
            a.flag("--report", type=Path, metavar="FILE.html", help="write a self-contained page"),
            *a.RESULTS,
        ),
    ),
    a.Command(scenario, (*a.MODEL, *a.SHOCKS, *a.RESULTS)),
    a.Command(
        curve,
        (
            *a.MODEL,
            *a.target(),
            a.flag(
                "--scales",
                type=float,
                nargs="+",
                default=[0.5, 1, 2, 4, 8, 16],
                metavar="B",
                help="the multiples",
            ),
            a.METHOD,
            *a.SAMPLING,
            *a.RESULTS,
        ),
    ),
)
