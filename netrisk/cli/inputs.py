"""Commands that help to write a model: a template, a check, and a fit to past claims."""

import os
import shlex
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from importlib import resources
from itertools import islice
from pathlib import Path
from typing import Any

import netrisk as nr
from netrisk.cli import arguments as a
from netrisk.cli.output import Output, one_line
from netrisk.cli.summary import money_of, summary
from netrisk.engine.atomic import replacing
from netrisk.files.files import save
from netrisk.files.history import read_history
from netrisk.files.links import file_word, is_small
from netrisk.market.layout import Layout
from netrisk.models.advice import advice
from netrisk.models.document import as_plain, inline_table, table_digest, to_document
from netrisk.models.layers import Layer, programmes
from netrisk.models.loss_table import LossTable

_MOST_TOWERS = 50  # Each picture takes a fraction of a second.


def init(args: Namespace) -> Output:
    """Write a small model to start from, which explains each of its columns or keys."""
    path = args.path
    if os.path.lexists(path) and (not path.is_dir() or any(path.iterdir())):
        raise nr.InputError(f"{path} exists and was left as it is; choose a new name")
    with resources.as_file(resources.files("netrisk.cli").joinpath("template.toml")) as template:
        if path.suffix.lower() == ".toml" and not path.is_dir():
            with replacing(path) as file:  # A copy keeps the comments.
                file.write(template.read_bytes())
        else:
            save(nr.load(template), path, template=True)
    shown = shlex.quote(str(path))
    return Output(
        f"Wrote {path}. Edit it, and then try:\n  netrisk check {shown} --out pictures\n"
        f"  netrisk run {shown} --target Alder"
    )


def check(args: Namespace) -> Output:
    """Show what a model says, or list every problem in it, each with its place.

    With --out, also draw the network and each cedent's programme.
    """
    try:
        network = Layout(a.load(args)).network
    except nr.InputError as error:
        count = "1 problem." if len(error.problems) == 1 else f"{len(error.problems)} problems."
        text = "\n".join([*map(one_line, error.problems), count])
        return Output(text, {"problems": error.problems}, refused=True)
    notes = advice(network)
    verdict = [f"No problems. {repr(network).strip('<>')}.", *(one_line(f"Note: {note}.") for note in notes)]
    found = Output("", {"problems": [], "notes": notes}, {"network": network.plot})
    if args.json:
        found.data["model"] = to_document(network, _table_entry)
    if args.out is not None:
        bought = programmes(network.treaties)
        found.plots |= _tower_plots(dict(islice(bought.items(), _MOST_TOWERS)), money_of(network))
        if len(bought) > _MOST_TOWERS:
            verdict.append(f"The first {_MOST_TOWERS} of {len(bought):,} programmes are drawn.")
    found.text = "\n".join([summary(network), "", *verdict])
    return found


def _table_entry(name: str, table: LossTable) -> dict[str, Any]:
    return (inline_table if is_small(table) else table_digest)(name, table)


def _tower_plots(bought: dict[str, list[Layer]], money: str) -> dict[str, Callable[[], Any]]:
    from netrisk.plots.towers import towers  # It loads matplotlib, which is slow.

    plots: dict[str, Callable[[], Any]] = {}
    for number, (cedent, layers) in enumerate(bought.items(), 1):
        name = f"tower-{file_word(cedent)}"
        if name.casefold() in map(str.casefold, plots):
            name += f"-{number}"
        plots[name] = partial(towers, cedent, layers, money)
    return plots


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
