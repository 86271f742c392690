"""No command replaces a file that it reads.

Every argument that leads to a file or a folder is an input, unless it is one of the places for results. So
are the tables of a model, and the files that it names. A clash is refused before the work starts, and the
names of the results are checked once more before any is written.
"""

import os
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from netrisk.files.model.links import is_same_file
from netrisk.files.model.storage import files_of
from netrisk.models.errors import InputError

_RESULT_FILES = ("report", "workbook", "checkpoint", "save")

TABLES_WRITTEN = {
    "demo": (),
    "check": (),
    "run": (),
    "scenario": ("failures", "flows", "occurrences", "accounts", "recoveries"),
    "curve": ("curve",),
    "why": ("causes", "factors", "periods"),
    "who": ("companies", "losses"),
    "contagion": ("ranking", "counterparties", "matrix"),
    "stress": ("shocks", "failures", "flows"),
    "reserve": (),
    "capital": ("additions", "check"),
    "rescue": ("injections", "failures", "flows"),
    "compare": ("comparison",),
    "year": ("summary", "contributions", "treaties", "return_periods", "total", "allocation"),
    "treaties": ("treaty_values",),
    "design": ("offers", "comparison", "frontier"),
    "programmes": ("programmes",),
    "panel": ("panel", "members"),
    "stresses": ("summary", "companies", "spirals", "spiral_members"),
    "systemic": ("companies", "links"),
    "fund": ("levels",),
    "links": ("covers", "spread", "values", "worst_links"),
    "fit": ("sensitivity", "stability"),
}
"""The CSV files that a command writes under --out. One that is not listed is taken to write any."""


def inputs_of(args: Namespace) -> list[Path]:
    """The files and folders that a command reads."""
    inputs = []
    for name, value in vars(args).items():
        for item in value if isinstance(value, list) else [value]:
            is_path = isinstance(item, Path) or (isinstance(item, str) and os.path.isfile(item))
            if is_path and name not in ("out", *_RESULT_FILES):
                inputs += files_of(Path(item), getattr(args, "encoding", None))
    return inputs


def check_results(results: Iterable[Path], inputs: list[Path], flag: str) -> None:
    """Refuse a result that would replace an input, or spoil a model by joining its tables."""
    for result in results:
        for source in inputs:
            if is_same_file(result, source) or os.path.realpath(result) == os.path.realpath(source):
                raise InputError(f"{result} is an input, and was left as it is; give another {flag}")
            if result.suffix.lower() == ".csv" and is_same_file(result.parent, source):
                raise InputError(
                    f"{source} holds the model's own tables, and was left as it is; give another {flag}, "
                    f"such as {source / 'results'}"
                )


def check_before(args: Namespace) -> list[Path]:
    """Refuse a command whose results could replace its inputs. Gives the inputs, if it writes anything."""
    files = {name: Path(path) for name in _RESULT_FILES if (path := getattr(args, name, None))}
    out = getattr(args, "out", None)
    if out is None and not files:
        return []
    inputs = inputs_of(args)
    for name, path in files.items():
        check_results([path], inputs, f"--{name}")
        inputs.append(path)  # One result must not replace another, least of all a checkpoint.
    if out is not None:
        tables = TABLES_WRITTEN.get(args.command.__name__)
        names = [f"{table}.csv" for table in tables or ()]
        names += [path.name for path in inputs if path.suffix.lower() == ".png"]
        if tables is None:
            names += [path.name for path in inputs if path.suffix.lower() == ".csv"]
        check_results([out / name for name in names], inputs, "--out")
    return inputs
