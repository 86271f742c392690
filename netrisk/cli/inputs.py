"""Commands that help to write a model: a template, a check, and a fit to past claims."""

from argparse import Namespace
from importlib import resources
from pathlib import Path

import netrisk as nr
from netrisk.cli import arguments as a
from netrisk.cli.output import Output, one_line
from netrisk.files.history import read_history
from netrisk.market.layout import Layout
from netrisk.models.document import as_plain


def init(args: Namespace) -> Output:
    """Write a small model to start from."""
    path = args.path
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise nr.InputError(f"{path} exists and was left as it is; choose a new name")
    with resources.as_file(resources.files("netrisk.cli").joinpath("template.toml")) as template:
        nr.load(template).save(path)
    return Output(
        f"Wrote {path}. Edit it, and then try:\n  netrisk check {path}\n  netrisk run {path} --target Alder"
    )


def check(args: Namespace) -> Output:
    """List every problem in a model, each with its place."""
    try:
        network = Layout(a.load(args)).network
    except nr.InputError as error:
        count = f"{len(error.problems)} problem{'s' * (len(error.problems) > 1)}."
        return Output(
            "\n".join([*map(one_line, error.problems), count]), {"problems": error.problems}, refused=True
        )
    text = f"No problems. {repr(network).strip('<>')}."
    return Output(text, {"problems": [], "model": network.to_dict()}, {"network": network.plot})


def fit(args: Namespace) -> Output:
    """Fit a frequency and a heavy tail to a history of claims.

    With --model, --insurer and --target, also show how the tail's uncertainty moves the default probability.
    """
    if len({args.model is None, args.insurer is None, args.target is None}) > 1:
        raise nr.InputError("give --model, --insurer and --target together")
    amounts, dates = read_history(args.claims, args.amount, args.date, args.encoding, args.decimal)
    found = nr.fit_claims(
        amounts,
        args.threshold,
        dates=dates or None,
        periods=args.periods,
        periods_per_year=args.periods_per_year,
    )
    laws = {
        name: law
        for name in ("claims_per_period", "severity", "attritional")
        if (law := getattr(found, name))
    }
    data = as_plain(laws) | {
        "tail_index": found.tail_index,
        "tail_index_interval": found.tail_index_interval(),
    }
    result = Output(
        str(found), data, {"mean_excess": found.plot_mean_excess, "quantiles": found.plot_quantiles}
    )
    if args.model:
        network = nr.load(args.model, encoding=args.encoding, decimal=args.decimal)
        if args.insurer in network.insurers:
            network.graph.nodes[args.insurer].update({"attritional": None} | laws)
        with a.sampling(args) as options:
            moved = nr.tail_sensitivity(network, args.target, args.insurer, found, **options)
        result.text += f"\n\n{moved}"
        result.data["sensitivity"], result.plots["sensitivity"] = moved.table, moved.plot
    return result


COMMANDS = (
    a.Command(
        init,
        (
            a.flag(
                "path",
                type=Path,
                metavar="PATH",
                help="a .xlsx, .toml or .json file, or a folder for CSV files",
            ),
        ),
    ),
    a.Command(check, (*a.MODEL, *a.RESULTS)),
    a.Command(
        fit,
        (
            a.flag(
                "claims",
                type=Path,
                metavar="CLAIMS",
                help="a CSV file or a workbook, with a row for each claim",
            ),
            a.flag("--amount", required=True, metavar="COLUMN", help="the column of amounts"),
            a.flag("--threshold", type=float, required=True, metavar="X", help="fit the claims above this"),
            a.flag("--date", metavar="COLUMN", help="the column of dates or years"),
            a.flag(
                "--periods", type=float, metavar="N", help="the length of the history, if there are no dates"
            ),
            a.flag("--periods-per-year", type=int, default=12, metavar="N", help="default: 12"),
            *a.READING,
            a.flag("--model", type=Path, help="a model to put the fit into"),
            a.flag("--insurer", metavar="NAME", help="the insurer whose claims these are"),
            *a.target(required=False),
            *a.SAMPLING,
            *a.RESULTS,
        ),
    ),
)
