"""A sample as a tidy table: whole for pandas, and in batches for a Parquet or a CSV file."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from netrisk.engine.progress import progress_bar
from netrisk.models.checks import Array
from netrisk.results.atomic import replacing
from netrisk.results.table import as_text
from netrisk.simulation.paths import Paths
from netrisk.simulation.quantities import Question

BATCH_VALUES = 4_000_000
"""A batch for a file holds about so many numbers, and takes about 32 MB."""
_KEY_COLUMNS = 4  # Such as the path's number and weight, which a row has beside its quantities.


def arrow_table(
    paths: Paths, weights: Array, question: Question, numbers: Array, text: Callable[[str], str] = str
) -> Any:
    """A row for each of some paths, each period that is asked for, and each cell."""
    import pyarrow as pa

    cells = len(question.labels["company"])
    columns = {
        "path": np.repeat(numbers, question.rows),
        "weight": np.repeat(weights[numbers], question.rows),
    }
    if question.by_period:
        columns["period"] = np.tile(np.repeat(np.arange(1, question.periods + 1), cells), len(numbers))
    places = np.tile(np.arange(cells, dtype=np.int32), len(numbers) * question.periods)
    for header, labels in question.labels.items():
        if header == "treaty":
            columns[header] = places
        else:
            columns[header] = pa.array(map(text, labels), pa.string()).dictionary_encode().take(places)
    answers = question.answers(paths, numbers)
    return pa.table(columns | {name: values.ravel() for name, values in answers.items()})


def _batches(paths: Paths, weights: Array, question: Question, text: Callable[[str], str]) -> Iterator[Any]:
    step = max(BATCH_VALUES // (max(question.rows, 1) * (len(question.names) + _KEY_COLUMNS)), 1)
    quiet = replace(paths, settings=replace(paths.settings, progress=False))
    with progress_bar(paths.settings.later(), paths.size, None, " paths") as bar:
        for first in range(0, paths.size, step):
            numbers = np.arange(first, min(first + step, paths.size))
            yield arrow_table(quiet, weights, question, numbers, text)
            bar.update(len(numbers))


def write(
    path: str | os.PathLike[str], paths: Paths, weights: Array, question: Question, is_csv: bool
) -> None:
    """The file is wholly new, or untouched."""
    from pyarrow import csv, parquet

    batches = _batches(paths, weights, question, as_text if is_csv else str)
    with replacing(path) as file:
        first = next(batches)
        if is_csv:
            writer = csv.CSVWriter(file, first.schema)
        else:  # A dictionary of amounts that are all different only costs time.
            repeated = [name for name in first.column_names if name not in question.names]
            writer = parquet.ParquetWriter(file, first.schema, use_dictionary=repeated)
        with writer:
            writer.write_table(first)
            for batch in batches:
                writer.write_table(batch)
