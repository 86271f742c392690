"""Commands that estimate a default risk or play a scenario."""

import contextlib
import math
from argparse import Namespace
from importlib import resources
from pathlib import Path
from typing import Any

import netrisk as nr
from netrisk.cli import arguments as a
from netrisk.cli.output import Output, parts
from netrisk.models import checks
from netrisk.results.words import Money, chance

_DEMO_FAILURES = 5
_DEMO_SECTIONS = ("causes", "cascade", "market", "method", "model")
"""Each of the others has kernels of its own, which the first run would wait for."""


def of_cascade(cascade: nr.Cascade) -> Output:
    data = {"failures": cascade.table, "flows": cascade.flow_table} | parts(cascade, "spillover notes")
    return Output(str(cascade), data, {"cascade": cascade.plot, "reserves": cascade.plot_reserves})


def _of_risk(risk: nr.DefaultRisk, pictures: bool) -> Output:
    theory, data, paragraphs = None, risk.to_dict(), [str(risk)]
    with contextlib.suppress(nr.InputError):  # The theory does not cover every model.
        theory = nr.asymptotics(risk.network, risk.target, at_least=risk.at_least, max_sets=4)
        data["asymptotics"] = parts(theory, "exponent factor_sets complete regime notes")
    if risk.probability.value > 0:
        paragraphs.append(_in_words(risk))
    if theory is not None and theory.factor_sets and "given" not in data:
        paragraphs.append(
            "In theory, and not for today's reserves: " + " ".join([theory.explanation, *theory.notes])
        )
    found = Output("\n\n".join(paragraphs), data, {"network": risk.network.plot})
    if pictures and risk.cascades:
        found.plots |= of_cascade(risk.cascades[0]).plots
    return found


def _in_words(risk: nr.DefaultRisk) -> str:
    words = f"That is a chance of {risk.probability.odds(risk.network)}."
    if "given" in risk.to_dict():
        words = f"That is a chance of {chance(risk.probability.value)} if the stress happens."
    if 0 < risk.spillover.value < math.inf:
        short = Money.of(risk.network)(risk.spillover.value)
        words += f" The insurers that have failed by then are {short} short on average."
    return words


def demo(args: Namespace) -> Output:
    """Run the main job on a bundled, invented market. Draw a cascade, and write a report."""
    with resources.as_file(resources.files("netrisk.cli")) as folder:
        network = nr.load(folder / "market.toml")
    risk = nr.default_risk(network, network.insurers, at_least=_DEMO_FAILURES, rel_error=0.03, rng=args.seed)
    page = args.out / "report.html"
    risk.save_report(page, sections=_DEMO_SECTIONS)
    sizes = f"{len(network.insurers)} insurers and {len(network.reinsurers)} reinsurers"
    paragraphs = [
        f"{network.title}: {sizes}, with amounts in millions of euros.",
        str(risk),
        _in_words(risk),
        f"Open {page} to see why, and to step through a cascade.",
        "For a model of your own: netrisk init mine.xlsx",
    ]
    return Output("\n\n".join(paragraphs), plots={"cascade": risk.cascades[0].plot})


def _report_options(args: Namespace, network: nr.Network) -> dict[str, Any]:
    """What the report is to hold. A slip is refused here, before the run."""
    wanted = {"sections": args.section, "scenarios": args.scenarios, "companies": args.company}
    if not args.report and not args.workbook:
        if any(wanted.values()):
            raise nr.InputError("--section, --scenarios and --company need --report or --workbook")
        return {}
    from netrisk.report.page import chosen_sections

    if args.scenarios is not None:
        wanted["scenarios"] = nr.load_scenarios(args.scenarios, encoding=args.encoding, decimal=args.decimal)
    chosen_sections(network, args.section, wanted["scenarios"])
    for name in args.company or ():
        checks.choice("company", name, network.companies)
    return wanted | {"path": args.report or args.workbook, "workbook": args.report and args.workbook}


def run(args: Namespace) -> Output:
    """Estimate a target's default probability and spillover loss.

    Ctrl-C prints the result so far.
    """
    network, more = a.load(args), parts(args, "checkpoint settlement given second_opinion")
    report = _report_options(args, network)
    with a.sampling(args) as options:
        risk = nr.default_risk(network, args.target, **options, **more)
        if report:
            shared = ("max_seconds", "workers", "executor", "progress")
            risk.save_report(**report, **{name: options[name] for name in shared if name in options})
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
            a.flag("--given", metavar="SCENARIO", help="take the shocks of the model's scenario as certain"),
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
            a.flag("--workbook", type=Path, metavar="FILE.xlsx", help="write the report's tables"),
            a.flag(
                "--section",
                action="append",
                metavar="NAME",
                help="one for the report; repeat it. standard (the default), all, or any of causes, cascade, "
                "impact, capital, shock, scenarios, solvency, systemic, year, market, method and model",
            ),
            a.flag("--scenarios", type=Path, metavar="FILE", help="for the report, in place of the model's"),
            a.flag(
                "--company", action="append", metavar="NAME", help="put this company's year in the report"
            ),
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
