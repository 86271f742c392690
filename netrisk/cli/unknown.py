"""The command for a market of which only the companies' totals are known."""

from argparse import Namespace
from itertools import count
from pathlib import Path
from typing import Any

import netrisk as nr
from netrisk.analyses.links.unknown import KINDS
from netrisk.analyses.links.worst import HARMS
from netrisk.cli import arguments as a
from netrisk.cli.output import Output, parts
from netrisk.engine.options import seed_of
from netrisk.files.model.totals import load_known, load_totals

_TERMS = ("proportional", "rate_on_line", "retention", "reinstatements")
_REL_ERROR = 0.03  # There are many networks, and two digits are enough to compare them.


def _stated(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def _add_spread(
    found: Output, args: Namespace, unknown: nr.UnknownLinks, scenario: nr.Scenario | None
) -> None:
    with a.sampling(args) as options:
        if "samples" not in options:
            options.setdefault("rel_error", _REL_ERROR)
        seeds = count(options.pop("rng"))

        def analysis(network: nr.Network) -> dict[str, Any]:
            answers: dict[str, Any] = {}
            if args.target:
                risk = nr.default_risk(network, args.target, rng=next(seeds), **options)
                answers["probability"] = risk.probability
            if scenario is not None:
                played = nr.run_scenario(network, scenario)
                unpaid = sum(row["unpaid_recoveries"] for row in played.accounts if row["kind"] == "insurer")
                answers |= {"deficit": played.spillover, "unpaid": unpaid, "failures": len(played.failed)}
            return answers

        spread = unknown.spread(analysis, networks=args.networks, rng=args.seed)
    found.text += f"\n\n{spread}"
    found.data |= {"spread": spread.table, "values": spread.values, "spread_warnings": spread.warnings}
    found.plots["spread"] = spread.plot


def _add_worst(found: Output, args: Namespace, unknown: nr.UnknownLinks, scenario: nr.Scenario) -> None:
    worst = unknown.worst_case(scenario, harm=args.harm, **_stated(args, "max_seconds"))
    found.text += f"\n\n{worst}"
    found.data["worst"] = parts(worst, "measure harm dense_harm bound proven notes")
    found.data["worst_links"] = worst.links
    found.plots["worst_links"] = worst.plot
    if args.kind == "worst":
        worst.network.save(args.save)


def links(args: Namespace) -> Output:
    """Draw networks from each company's totals of premium, and show how much their answers differ.

    With --target, compare its default probability. With a scenario or shocks, compare what they do, and
    search for the worst links.
    """
    network = a.load(args)
    if args.kind is not None and args.save is None:
        raise nr.InputError("--kind says which network --save writes; give --save too")
    if args.kind == "worst" and not a.has_shocks(args):
        raise nr.InputError("--kind worst needs a stress; give --scenario or shocks")
    reading = args.encoding, args.decimal
    unknown = nr.UnknownLinks(
        network,
        load_totals(args.totals, *reading),
        known=None if args.known is None else load_known(args.known, *reading),
        **_stated(args, "outside", *_TERMS),
    )
    scenario = a.scenario_of(args, network) if a.has_shocks(args) else None
    args.seed = seed_of(args.seed)
    found = Output(str(unknown), parts(unknown, "covers notes"))
    if args.save is not None and args.kind != "worst":
        unknown.draw(args.kind or "dense", args.seed).save(args.save)
    if args.target or scenario is not None:
        _add_spread(found, args, unknown, scenario)
    if scenario is not None:
        _add_worst(found, args, unknown, scenario)
    notes = [f"Note: {note}." for note in unknown.notes]  # Each part has them, and once is enough.
    found.text = "\n".join([*(line for line in found.text.splitlines() if line not in notes), *notes])
    return found


COMMANDS = (
    a.Command(
        links,
        (
            *a.MODEL,
            a.flag("totals", type=Path, metavar="TOTALS", help="a CSV file of company, ceded and assumed"),
            a.flag("--known", type=Path, metavar="FILE", help="a CSV file of cedent, reinsurer and premium"),
            a.flag("--outside", action="append", metavar="NAME", help="a reinsurer that shares what is left"),
            a.flag("--proportional", type=float, metavar="X", help="the part spent on a quota share (0)"),
            a.flag("--rate-on-line", type=float, metavar="X", help="a layer's price over its limit (0.1)"),
            a.flag("--retention", type=float, metavar="X", help="a layer's deductible over its limit (0.25)"),
            a.flag("--reinstatements", type=int, metavar="N", help="a layer's free reinstatements (1)"),
            a.flag("--networks", type=int, default=10, metavar="N", help="sparse and random ones, each (10)"),
            a.flag("--harm", choices=tuple(HARMS), default="deficit", help="what the worst links maximise"),
            a.flag("--save", type=Path, metavar="MODEL", help="write one of the networks as a model"),
            a.flag("--kind", choices=(*KINDS, "worst"), help="the network to save (default: dense)"),
            *a.target(required=False),
            *(adder for adder in a.SHOCKS if adder is not a.SEED),
            a.METHOD,
            *a.SAMPLING,
            *a.RESULTS,
        ),
    ),
)
