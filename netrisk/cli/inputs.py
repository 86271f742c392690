"""Commands that help to write a model: a template, and a check."""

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
from netrisk.files.model.links import file_word, is_small
from netrisk.files.model.storage import save
from netrisk.market.build.layout import Layout
from netrisk.models import terms
from netrisk.models.advice import advice
from netrisk.models.document import inline_table, table_digest, to_document
from netrisk.models.layers import Layer, programmes
from netrisk.models.loss_table import LossTable
from netrisk.results.atomic import replacing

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
        network = Layout(a.load(args), terms.ALL).network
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
)
