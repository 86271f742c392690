"""Read a catastrophe model's output as a loss table."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from netrisk.files.losses.cells import as_key
from netrisk.files.losses.events import (
    losses_by_company,
    mend_betas,
    name_companies,
    number_events,
    refuse_last_total,
    refuse_shifted_dates,
)
from netrisk.files.losses.frequencies import choose_samples, rates_of, years_of
from netrisk.files.losses.layouts import check_columns
from netrisk.files.losses.rows import ANALYTICAL, SAMPLED, File, ReadOptions, Rows
from netrisk.files.losses.sources import is_path
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError, ReliabilityWarning, located
from netrisk.models.loss_table import MOST_YEARS, LossTable

KEYWORDS = (
    "companies",
    "years",
    "samples",
    "columns",
    "occurrence",
    "sample_type",
    "repeats",
    "sheet",
    "encoding",
    "decimal",
)
"""The keywords of `read_loss_table`, which a peril's ``file`` may have beside it in a model file."""


def read_loss_table(
    source: Any,
    companies: Mapping[Any, str | None] | Sequence[str] | str | None = None,
    *,
    years: int | None = None,
    samples: int | None = None,
    columns: Mapping[str, str | None] | None = None,
    occurrence: Any = None,
    sample_type: int | None = None,
    repeats: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> LossTable:
    """Read an event loss table or a year loss table, for `Network.add_peril`.

    The header tells the kind: Oasis ORD (SPLT, MPLT, MELT or SELT), RMS-style (EVENTID, RATE, PERSPVALUE,
    STDDEVI, STDDEVC, EXPVALUE), or a plain table of event, loss, and either rate or year.

    Parameters
    ----------
    source : path, DataFrame, dict or list
        A CSV file (plain or gzipped), an .xlsx workbook, a Parquet file or a DataFrame. Several are joined
        on the event: ``{company: source}`` if each is one company's, or else a list.
    companies : dict or str, optional
        ``{key: name}`` for each key in the company column (Oasis's SummaryId), or for each column that holds
        one company's losses. 1 and "1" are the same key. Keys with one name are added up, and the name ""
        leaves a key out. A table of one company needs only its name. By default keys are names, and a file
        with no company column is named after itself.
    years : int, optional
        The number of years that were simulated, the empty ones too. Needed unless years have weights.
    samples : int, optional
        The number of samples in an Oasis run. Each period and sample of an SPLT is one year.
    columns : dict, optional
        ``{role: header}`` for headers that are not recognised; "" leaves a role unread. The roles are event,
        company, loss, rate, exposure, sd, sd_independent, sd_correlated, year, weight, years, sample,
        sample_type, date, month, day, hour, minute and order.
    occurrence : path or DataFrame, optional
        An Oasis occurrence file. An event's rate is then its number of rows there, over ``years``.
    sample_type : {1, 2}, optional
        Oasis's analytical means (1) or its samples (2, the default if there are any).
    repeats : {"add", "separate"}, optional
        What rows with the same event, time and company are: parts of one loss, or, in a year table,
        separate occurrences.
    sheet : str, optional
        The sheet, if a workbook has several tables.
    encoding, decimal : str, optional
        The code page of a file that is not Unicode, and the decimal mark if the numbers do not show it.

    Returns
    -------
    LossTable
        Its ``notes`` say what was assumed or left unread.

    Raises
    ------
    InputError
        With the file and the row; or beyond 50 million rows, 2,000 columns or 8 GB.

    Warns
    -----
    ReliabilityWarning
        For rows with no beta law, which keep their mean and get a smaller deviation, and for other signs
        that the table may not be what its user thinks.

    See Also
    --------
    write_loss_table, LossTable

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"YearID": [3, 3, 8], "EventID": [71, 20, 71], "Loss": [50, 10, 40]})
    >>> read_loss_table(frame, companies="Alder", years=10)
    <LossTable: 3 events in 10 years; 1 company (Alder); mean annual loss 10>
    """
    options = ReadOptions(
        companies=_companies(companies),
        columns=check_columns(columns),
        years=None if years is None else checks.whole("years", years, least=1, most=MOST_YEARS),
        samples=None if samples is None else checks.whole("samples", samples, least=1, most=MOST_YEARS),
        repeats=None if repeats is None else checks.choice("repeats", repeats, ("add", "separate")),
        sheet=None if sheet is None else checks.text("sheet", sheet),
        encoding=encoding,
        decimal=None if decimal is None else checks.choice("decimal mark", decimal, (".", ",")),
    )
    if sample_type is not None:
        options.sample_type = checks.whole("sample_type", sample_type, least=ANALYTICAL, most=SAMPLED)
    files = _files(source)
    rows = Rows(options)
    rows.read(files)
    if isinstance(companies, str) and len({owner or key for owner, key in rows.keys}) == 1:
        owner, key = next(iter(rows.keys))
        options.companies = {owner or key: companies}
    fields = _fields(rows, occurrence)
    rows.columns.clear()
    with located(rows.place):
        table = LossTable(
            **fields, notes=tuple(rows.notes), source=_recipe(source, files, options, occurrence)
        )
    for text in rows.warnings:
        warnings.warn(text, ReliabilityWarning, stacklevel=2)
    return table


def _companies(given: Any) -> dict[str, str]:
    if given is None:
        return {}
    if isinstance(given, str):
        given = [given]
    if isinstance(given, list | tuple):
        given = {checks.text("a name in companies", name): name for name in given}
    names = {}
    for key, name in checks.mapping("companies", given).items():
        if as_key(key) in names:
            raise InputError(f"companies has the key {key!r} twice")
        left_out = name is None or (isinstance(name, str) and not name)
        names[as_key(key)] = "" if left_out else checks.text(f"the name for {key!r} in companies", name)
    return names


def _files(source: Any) -> list[File]:
    if isinstance(source, Mapping):
        files = [
            File(given, f"the table of {owner!r}", owner=checks.text("a company's name", str(owner)))
            for owner, given in source.items()
        ]
    elif isinstance(source, list | tuple):
        files = [File(given, f"table {number}") for number, given in enumerate(source, 1)]
    else:
        files = [File(source, "the loss table")]
    if not files:
        raise InputError("no loss table is given")
    for file in files:
        if is_path(file.given):
            if "\0" in os.fspath(file.given):
                raise InputError(f"{file.given!r} is not the name of a file")
            file.stem = Path(Path(file.given).name.removesuffix(".gz")).stem
    return files


def _fields(rows: Rows, occurrence: Any) -> dict[str, Any]:
    """The arrays of the table."""
    refuse_last_total(rows)
    companies, company_of_key = name_companies(rows)
    samples = choose_samples(rows)
    if "year" in rows and occurrence is not None:
        raise InputError(f"{rows.place}: has its own years, so leave out occurrence=")
    if "event" not in rows:
        _without_ids(rows, occurrence)
    mend_betas(rows)
    refuse_shifted_dates(rows)
    numbers, first = number_events(rows)
    if "year" in rows:
        fields = years_of(rows, numbers, first, samples)
    else:
        fields = {"rates": rates_of(rows, numbers, first, occurrence) / samples}
    if rows.one_deviation and len(companies) > 1:
        rows.notes.append("the table has one standard deviation, which is read as the correlated one")
    fields["ids"] = _ids(rows, first)
    return fields | losses_by_company(rows, numbers, company_of_key) | {"companies": companies}


def _without_ids(rows: Rows, occurrence: Any) -> None:
    """Each row of a file is an event. Companies can be joined only on a row, or on a year with one loss."""
    one_row_each = len(rows.places) == 1 and (len(rows.keys) == 1 or rows.wide)
    if one_row_each and occurrence is None and "sample" not in rows:
        rows.columns["event"] = np.unique(rows["line"], return_inverse=True)[1] + 1
    elif "year" not in rows:
        raise InputError(
            f"{rows.place}: no column names the event; name it, as in columns={{'event': header}}"
        )


def _ids(rows: Rows, first: Array) -> Array:
    if "event" not in rows:
        return np.arange(len(first)) + 1
    ids = rows["event"][first]
    if rows.labels is not None:
        ids = rows.labels.to_numpy(zero_copy_only=False)[ids]
    if "sample" in rows and "year" not in rows:  # Each sample of an event is an event, with part of its rate.
        pairs = zip(ids.tolist(), rows["sample"][first].tolist(), strict=True)
        return np.array([f"{event}/{sample}" for event, sample in pairs], object)
    return ids


def _recipe(source: Any, files: list[File], options: ReadOptions, occurrence: Any) -> dict[str, Any] | None:
    """The file and the keywords that read the table again, as values that TOML and JSON can hold."""
    if not all(is_path(file.given) for file in files) or not (occurrence is None or is_path(occurrence)):
        return None
    paths = [os.path.abspath(file.given) for file in files]
    recipe: dict[str, Any] = {"file": paths[0] if is_path(source) else paths}
    if isinstance(source, Mapping):
        recipe["file"] = {file.owner: path for file, path in zip(files, paths, strict=True)}
    if occurrence is not None:
        recipe["occurrence"] = os.path.abspath(occurrence)
    return recipe | {name: value for name, value in vars(options).items() if value}
