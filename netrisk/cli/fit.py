"""The command that fits a history of claims or catastrophes, and puts the fit into a model."""

import os
from argparse import Namespace
from collections import defaultdict
from pathlib import Path
from typing import Any

import netrisk as nr
from netrisk.cli import arguments as a
from netrisk.cli.output import Output
from netrisk.files.cells.numbers import to_number
from netrisk.files.losses.history import read_history, read_index
from netrisk.models import checks
from netrisk.models.dates import ORDERS
from netrisk.models.law_tables import as_plain
from netrisk.results.estimate import announce


class _Unstated(int):
    """A flag's default, told apart from the same number when the user gives it."""


def fit(args: Namespace) -> Output:
    """Fit a frequency and a heavy tail to a history of claims or catastrophes.

    With --model, the fit becomes an insurer's claims, a line or a peril. --save writes that model, and
    --target runs it; for an insurer's own claims, across the uncertainty of the tail.
    """
    _check_flags(args)
    network = (
        None if args.model is None else nr.load(args.model, encoding=args.encoding, decimal=args.decimal)
    )
    per_year = _periods_per_year(args, network)
    found, skipped = _fitted(args, per_year)
    laws = found.line() if args.peril is None else found.peril()
    text = str(found)
    if args.threshold is None:
        text += "\nThe threshold is the suggested one; --threshold sets another."
    if skipped:
        text += f"\n{skipped:,} rows with a missing amount or date were skipped; the frequency omits them."
    if args.peril is not None:
        text += (
            f"\nThe peril has {laws['events_per_period'].expected:.4g} events a period, small ones included."
        )
    data = as_plain(laws) | {
        "threshold": found.threshold,
        "tail_index": found.tail_index,
        "tail_index_interval": found.tail_index_interval(),
        "p_value": found.p_value,
        "censored": found.censored,
        "skipped": skipped,
        "periods_per_year": per_year,
    }
    if args.json or args.out:
        data |= {"suggested_threshold": found.suggested_threshold, "stability": found.stability}
    plots = {
        "mean_excess": found.plot_mean_excess,
        "quantiles": found.plot_quantiles,
        "stability": found.plot_stability,
    }
    result = Output(text, data, dict(plots))
    if network is not None:
        _use(args, network, found, laws, result)
    return result


def _check_flags(args: Namespace) -> None:
    if args.save is not None and os.path.lexists(args.save):
        raise nr.InputError(f"{args.save} exists and was left as it is; choose a new name for --save")
    if args.peril is not None and (args.insurer or args.line):
        raise nr.InputError("a history becomes a --peril or the claims of an --insurer, not both")
    if args.share and args.peril is None:
        raise nr.InputError("--share belongs to a --peril")
    if args.model is None:
        for flag in ("insurer", "line", "share", "target", "save"):
            if getattr(args, flag):
                raise nr.InputError(f"--{flag} needs --model")
    elif not (args.insurer or args.share) or not (args.target or args.save):
        raise nr.InputError("with --model, give --insurer, or --peril and --share; and --target or --save")


def _periods_per_year(args: Namespace, network: nr.Network | None) -> int:
    if network is None:
        return int(args.periods_per_year)
    if not isinstance(args.periods_per_year, _Unstated) and args.periods_per_year != network.periods_per_year:
        raise nr.InputError(
            f"--periods-per-year is {args.periods_per_year}, but {args.model} has {network.periods_per_year}"
        )
    return network.periods_per_year


def _number_or_name(text: str | None) -> tuple[float | None, str | None]:
    """A flag's value as a number, or else as the name of a column or a file."""
    try:
        return (None if text is None else to_number(text, ".")), None
    except nr.InputError:
        return None, text


def _pairs(flag: str, texts: list[str]) -> list[tuple[str, str]]:
    for text in texts:
        if "=" not in text:
            raise nr.InputError(f"{flag} takes NAME=VALUE, not {checks.shown(text)}")
    return [(name, value) for name, _, value in (text.rpartition("=") for text in texts)]


def _fitted(args: Namespace, per_year: int) -> tuple[nr.ClaimsFit, int]:
    limit, limit_column = _number_or_name(args.limit)
    floor, floor_column = _number_or_name(args.reporting_threshold)
    rate, index = _number_or_name(args.inflation)
    where = defaultdict(list)
    for column, text in _pairs("--where", args.where):
        where[column].append(text)
    history = read_history(
        args.claims,
        args.amount,
        args.date,
        args.encoding,
        args.decimal,
        limit=limit_column,
        floor=floor_column,
        where=where,
        sheet=args.sheet,
        date_order=args.date_order,
        skip_missing=args.skip_missing,
    )
    announce(*history.warnings)
    found = nr.fit_claims(
        history.amounts,
        args.threshold,
        dates=history.dates,
        periods=args.periods,
        periods_per_year=per_year,
        start=args.start or history.span[0],
        end=args.end or history.span[1],
        date_order=args.date_order,
        limits=history.limits or limit,
        reporting_threshold=history.floors or floor,
        inflation=rate if index is None else read_index(Path(index), args.encoding, args.decimal),
    )
    return found, history.skipped


def _use(
    args: Namespace, network: nr.Network, found: nr.ClaimsFit, laws: dict[str, Any], result: Output
) -> None:
    if args.peril is not None:
        shares = {name: a.number("a share", text) for name, text in _pairs("--share", args.share)}
        network.add_peril(args.peril, shares=shares, **laws)
    elif args.line is not None:
        network.add_line(args.insurer, args.line, **laws)
    else:
        insurer = checks.choice("insurer", args.insurer, network.insurers)
        network.graph.nodes[insurer].update({"attritional": None} | laws)
    network = network.copy()
    if args.target:
        a.name_target(args, network)
        with a.sampling(args) as options:
            if args.peril is None and args.line is None:
                moved = nr.tail_sensitivity(network, args.target, args.insurer, found, **options)
                result.text += f"\n\n{moved}"
                result.data["sensitivity"], result.plots["sensitivity"] = moved.table, moved.plot
            else:
                risk = nr.default_risk(network, args.target, **options)
                result.text += f"\n\n{risk}"
                result.data["probability"] = risk.probability
    if args.save is not None:
        network.save(args.save)
        result.text += f"\n\nWrote the model with this fit to {args.save}."


COMMANDS = (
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
            a.flag(
                "--threshold", type=float, metavar="X", help="fit the claims above this (default: suggested)"
            ),
            a.flag("--date", metavar="COLUMN", help="the column of dates or years"),
            a.flag("--date-order", choices=ORDERS, help="for a column in which every date is ambiguous"),
            a.flag("--start", metavar="DATE", help="when the history starts (default: at its first claim)"),
            a.flag("--end", metavar="DATE", help="when it ends (default: at its last claim)"),
            a.flag(
                "--periods", type=float, metavar="N", help="the length of the history, if there are no dates"
            ),
            a.flag(
                "--periods-per-year",
                type=int,
                default=_Unstated(12),
                metavar="N",
                help="default: the model's, or else 12",
            ),
            a.flag("--limit", metavar="X|COLUMN", help="the policy limit, at which claims are censored"),
            a.flag("--reporting-threshold", metavar="X|COLUMN", help="smaller claims were not reported"),
            a.flag("--inflation", metavar="RATE|FILE", help="a yearly rate, or a table with year and index"),
            a.flag("--where", action="append", default=[], metavar="COLUMN=TEXT", help="keep only such rows"),
            a.flag("--skip-missing", action="store_true", help="skip and count rows with no amount or date"),
            a.flag(
                "--sheet", metavar="NAME", help="the workbook's sheet (default: the first with the columns)"
            ),
            *a.READING,
            a.flag("--model", type=Path, help="a model to put the fit into"),
            a.flag("--insurer", metavar="NAME", help="the company whose claims these are"),
            a.flag("--line", metavar="NAME", help="add them to it as a line of this name"),
            a.flag("--peril", metavar="NAME", help="the rows are catastrophes, and become a peril"),
            a.flag(
                "--share",
                action="append",
                default=[],
                metavar="COMPANY=X",
                help="a company's share of each event",
            ),
            a.flag("--save", type=Path, metavar="PATH", help="write the model with the fit to a new file"),
            *a.target(required=False),
            *a.SAMPLING,
            *a.RESULTS,
        ),
    ),
)
