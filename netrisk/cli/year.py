"""Commands about one company's year and its reinsurance."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from netrisk.analyses.company.design import design_programme
from netrisk.analyses.company.panel import panel_risk
from netrisk.analyses.company.programmes import compare_programmes
from netrisk.analyses.company.treaty_values import value_treaties
from netrisk.analyses.company.year import bare, loss_distribution
from netrisk.analyses.company.year_laws import TAIL_MEASURES
from netrisk.analyses.company.year_pairs import LOSSES
from netrisk.cli import arguments as a
from netrisk.cli.output import Output, parts
from netrisk.files.model.offers import load_offers
from netrisk.models.errors import InputError

_PRESENT = "as it is"
_COMPANY = (
    a.flag("--company", required=True, metavar="NAME", help="the insurer or reinsurer"),
    a.flag("--level", type=float, default=0.995, metavar="P", help="of the value at risk (default: 0.995)"),
)


def year(args: Namespace) -> Output:
    """Show one company's gross, ceded, unpaid and net losses, by return period, part and treaty."""
    network = a.load(args)
    with a.sampling(args) as options:
        found = loss_distribution(network, args.company, args.level, **options)
        capital = {} if args.capital is None else {"total": found.total.summary}
    data = parts(found, "company level summary contributions treaties notes")
    data["return_periods"] = found.return_periods()
    sections = {
        "By return period: all losses (AEP) and the largest event (OEP)": data["return_periods"],
        "Parts of the net expected shortfall": found.contributions,
        "Treaties": found.treaties,
    }
    if capital:
        data |= capital | {
            "capital": found.capital(args.capital),
            "allocation": found.allocation(args.capital),
        }
        sections["The fall in the reserve"] = data["total"]
        sections[f"Capital by {args.capital.replace('_', ' ')}: {data['capital']}"] = data["allocation"]
    texts = [f"{title}\n{bare(rows)}" for title, rows in sections.items() if rows]
    plots = {"return_periods": found.plot, "contributions": found.plot_contributions}
    return Output("\n\n".join([str(found), *texts]), data, {**plots})


def _treaties(args: Namespace, path: Path) -> list[Any]:
    return load_offers(path, args.company, encoding=args.encoding, decimal=args.decimal)


def _cap(given: list[list[str]]) -> float | dict[str, float] | None:
    """One amount for every reinsurer, or amounts by name."""
    if not given:
        return None
    if len(given) == 1 and len(given[0]) == 1:
        return a.number("--reinsurer-cap", given[0][0])
    names = [name for _, *some in given for name in some]
    if any(len(each) == 1 for each in given) or len(set(names)) < len(names):
        raise InputError("give --reinsurer-cap once with no name, or with names that are each given once")
    return {
        name: a.number("the first value of --reinsurer-cap", cap) for cap, *some in given for name in some
    }


def design(args: Namespace) -> Output:
    """Choose the shares of some offers of reinsurance that cost a company least."""
    network, offers = a.load(args), _treaties(args, args.offers)
    limits = parts(args, "loss budget least_share max_shortfall")
    limits["reinsurer_cap"] = _cap(args.reinsurer_cap)
    with a.sampling(args) as options:
        found = design_programme(
            network, args.company, offers, args.cost_of_capital, args.level, **limits, **options
        )
    if args.save:
        found.network.save(args.save)
    data = {"offers": found.table} | parts(found, "shares price cost saving local comparison notes")
    if args.out:
        data["frontier"] = found.frontier
    return Output(str(found), data, {"frontier": found.plot})


def programmes(args: Namespace) -> Output:
    """Compare a company's present reinsurance and some further programmes, on the same years."""
    network, named = a.load(args), {_PRESENT: list[Any]()}
    for path in args.programme:
        if path.stem in named:
            raise InputError(f"two programmes would be named {path.stem!r}; rename {path}")
        named[path.stem] = _treaties(args, path)
    with a.sampling(args) as options:
        found = compare_programmes(
            network, args.company, named, args.cost_of_capital, args.level, loss=args.loss, **options
        )
    return Output(str(found), {"programmes": found.table} | parts(found, "best notes"), {"costs": found.plot})


def panel(args: Namespace) -> Output:
    """Show the capital that a company's reinsurers cost it by failing with it, or apart from it."""
    network = a.load(args)
    with a.sampling(args) as options:
        found = panel_risk(network, args.company, args.level, loss=args.loss, **options)
    return Output(str(found), {"panel": found.table} | parts(found, "members notes"), {"panel": found.plot})


def treaties(args: Namespace) -> Output:
    """Value each of a company's treaties by leaving it out."""
    network = a.load(args)
    with a.sampling(args) as options:
        found = value_treaties(
            network, args.company, args.cost_of_capital, args.level, loss=args.loss, **options
        )
    return Output(str(found), {"treaty_values": found.table} | parts(found, "capital notes"))


def _loss(default: str) -> a.Adder:
    words = f"the net loss, or the total fall in the reserve (default: {default})"
    return a.flag("--loss", choices=list(LOSSES), default=default, help=words)


_CAPITAL = a.flag("--capital", choices=TAIL_MEASURES, help="also show this less the mean, and allocate it")
_COMMON = (*a.MODEL, *_COMPANY, a.METHOD, *a.SAMPLING, *a.RESULTS)
_CHARGE = a.flag("--cost-of-capital", type=float, default=0.06, metavar="C", help="the default is 0.06")
_TREATIES = "a .csv, .toml or .json file of treaties with no cedent"
_DESIGN = (
    a.flag("--offers", type=Path, required=True, metavar="FILE", help=_TREATIES),
    _CHARGE,
    a.flag("--budget", type=float, metavar="X", help="the most to pay for the offers"),
    a.flag(
        "--reinsurer-cap",
        nargs="+",
        action="append",
        default=[],
        metavar=("X", "NAME"),
        help="the most share × limit to buy from any one reinsurer, or from each that is named",
    ),
    a.flag(
        "--least-share", type=float, default=0.0, metavar="S", help="buy at least this of an offer, or none"
    ),
    a.flag("--max-shortfall", type=float, metavar="X", help="a ceiling on the net expected shortfall"),
    a.flag("--save", type=Path, metavar="MODEL", help="write the model with the treaties bought"),
)
_PROGRAMME = a.flag(
    "--programme", type=Path, action="append", required=True, metavar="FILE", help=f"{_TREATIES}; repeat it"
)
COMMANDS = (
    a.Command(year, (*_COMMON, _CAPITAL)),
    a.Command(design, (*_COMMON, *_DESIGN, _loss("net"))),
    a.Command(programmes, (*_COMMON, _PROGRAMME, _CHARGE, _loss("net"))),
    a.Command(panel, (*_COMMON, _loss("net"))),
    a.Command(treaties, (*_COMMON, _CHARGE, _loss("total"))),
)
