"""What a command found, written as text or JSON, and as pictures and CSV files."""

import argparse
import json
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from netrisk.cli import guard
from netrisk.models.errors import InputError
from netrisk.results.atomic import replacing
from netrisk.results.base import plain
from netrisk.results.table import Table


@dataclass
class Output:
    text: str
    data: dict[str, Any] = field(default_factory=dict)  # for --json; its tables also go to --out
    plots: dict[str, Callable[[], Any]] = field(default_factory=dict)
    refused: bool = False


def parts(result: Any, names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names.split()}


def one_line(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def prepare(args: argparse.Namespace) -> None:
    """Refuse a place that cannot be written, or that holds an input, before the work starts."""
    args.guarded = guard.check_before(args)
    if out := getattr(args, "out", None):
        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{out}: cannot be made a folder: {error.strerror}") from None
    for name, endings in {"report": (".html", ".htm"), "workbook": (".xlsx",)}.items():
        if file := getattr(args, name, None):
            if file.suffix.lower() not in endings:
                raise InputError(f"{file}: the {name}'s name must end in {endings[0]}")
            if file.is_dir() or not os.access(file.parent, os.W_OK):
                raise InputError(f"{file}: cannot be written")


def _write_files(found: Output, folder: Path, inputs: list[Path]) -> list[str]:
    import matplotlib.pyplot as plt

    plots = {f"{name}.png": draw for name, draw in found.plots.items()}
    tables = {f"{name}.csv": value for name, value in found.data.items() if isinstance(value, Table)}
    guard.check_results([folder / name for name in (*plots, *tables)], inputs, "--out")
    for name, draw in plots.items():
        figure = draw()
        with replacing(folder / name) as file:
            figure.savefig(file, format="png")
        plt.close(figure)
    for name, table in tables.items():
        table.to_csv(folder / name)
    return [*plots, *tables]


def emit(found: Output, doubts: list[str], args: argparse.Namespace) -> None:
    if getattr(args, "json", False):
        seed = {"seed": args.seed} if getattr(args, "seed", None) is not None else {}
        print(json.dumps(plain(seed | found.data | {"warnings": doubts}), indent=2, allow_nan=False))
    else:
        print(found.text)
        for doubt in doubts:
            if doubt not in found.text:
                print(f"Warning: {doubt}.")
    sys.stdout.flush()
    if getattr(args, "out", None) and (names := _write_files(found, args.out, args.guarded)):
        print(f"Wrote {', '.join(names)} in {args.out}", file=sys.stderr)
