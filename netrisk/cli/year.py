"""Commands about one company's year and its reinsurance."""

from argparse import Namespace

from netrisk.analyses.year import bare, loss_distribution
from netrisk.cli import arguments as a
from netrisk.cli.output import Output, parts

_COMPANY = (
    a.flag("--company", required=True, metavar="NAME", help="the insurer or reinsurer"),
    a.flag("--level", type=float, default=0.995, metavar="P", help="of the value at risk (default: 0.995)"),
)


def year(args: Namespace) -> Output:
    """Show one company's gross, ceded, unpaid and net losses, by return period, part and treaty."""
    network = a.load(args)
    with a.sampling(args) as options:
        found = loss_distribution(network, args.company, args.level, **options)
    data = parts(found, "company level summary contributions treaties notes")
    data["return_periods"] = found.return_periods()
    sections = {
        "By return period: all losses (AEP) and the largest event (OEP)": data["return_periods"],
        "Parts of the net expected shortfall": found.contributions,
        "Treaties": found.treaties,
    }
    texts = [f"{title}\n{bare(rows)}" for title, rows in sections.items() if rows]
    plots = {"return_periods": found.plot, "contributions": found.plot_contributions}
    return Output("\n\n".join([str(found), *texts]), data, {**plots})


_COMMON = (*a.MODEL, *_COMPANY, a.METHOD, *a.SAMPLING, *a.RESULTS)
COMMANDS = (a.Command(year, _COMMON),)
