"""The command that writes simulated years to a file."""

from argparse import Namespace
from pathlib import Path

import netrisk as nr
from netrisk.cli import arguments as a
from netrisk.cli.output import Output
from netrisk.simulation.quantities import QUANTITIES


def simulate(args: Namespace) -> Output:
    """Write weighted years to a Parquet or CSV file: plain, or aimed at a failure or at bad years."""
    ending = args.save.suffix.lower()
    if ending not in (".parquet", ".csv"):
        raise nr.InputError(f"{args.save}: the name must end in .parquet or .csv")
    network, asked = a.load(args), (args.quantity, args.by, args.only)
    if not args.save.parent.is_dir():
        raise nr.InputError(f"{args.save}: cannot be written, as there is no such folder")
    nr.simulate(network, samples=1)._question(*asked)  # A wrong name is refused before the work starts.
    with a.sampling(args) as options:
        years = nr.simulate(
            network, args.target, company=args.company, level=args.level, given=args.given, **options
        )
        write = years.to_csv if ending == ".csv" else years.to_parquet
        write(args.save, *asked)
    return Output(f"{years}\nWrote {args.save}.", years.to_dict() | {"file": str(args.save)})


_BY = ["period", *filter(None, QUANTITIES)]
_FLAGS = (
    a.flag("--save", type=Path, required=True, metavar="FILE", help="the .parquet or .csv file to write"),
    a.flag("--company", metavar="NAME", help="aim at this company's bad years"),
    a.flag("--level", type=float, metavar="P", help="of those years (default: 0.995)"),
    a.flag("--given", metavar="SCENARIO", help="a scenario of the model whose shocks happen in every year"),
    a.flag("--quantity", action="append", metavar="NAME", help="such as reserve; repeat it (default: all)"),
    a.flag("--by", action="append", choices=_BY, help="a row for each; period may come with one other"),
    a.flag("--only", action="append", metavar="NAME", help="write only this company; repeat it"),
    a.flag("--json", action="store_true", help="print JSON instead of text"),
)
COMMANDS = (a.Command(simulate, (*a.MODEL, *a.target(required=False), *_FLAGS, a.METHOD, *a.SAMPLING)),)
