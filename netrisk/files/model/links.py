"""The other files that a model names: loss tables and OED tables. Paths start from the model's folder."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from netrisk.files.model import oed
from netrisk.models import checks
from netrisk.models.document import inline_table
from netrisk.models.draft import Draft
from netrisk.models.errors import InputError, ReliabilityWarning, located
from netrisk.models.loss_table import LossTable

TABLES_THAT_LINK = ("perils", "oed_files")
MOST_INLINE_ROWS = 5_000
"""A longer loss table would bury the rest of a model, and is saved in a file of its own."""

_PATH_KEYS = ("file", "occurrence", "scope")
_DIGITS_IN_NAME = 10  # Of the table's hash, so that a file's name stands for its content.
_LONGEST_WORD = 25  # Two such words fit in the 255 bytes of a name, in any alphabet.


def _changed(given: Any, change: Callable[[str], Any]) -> Any:
    """A path, or a list or table of them, with each one changed."""
    if isinstance(given, Mapping):
        return {key: _changed(path, change) for key, path in given.items()}
    if isinstance(given, list | tuple):
        return [_changed(path, change) for path in given]
    text = checks.text("a file's path", os.fspath(given) if isinstance(given, os.PathLike) else given)
    if "\0" in text:
        raise InputError(f"{text!r} is not the name of a file")
    return change(text)


def _with_paths(entry: Mapping[str, Any], change: Callable[[str], Any]) -> dict[str, Any]:
    return {key: _changed(value, change) if key in _PATH_KEYS else value for key, value in entry.items()}


def _found_from(folder: Path) -> Callable[[str], Path]:
    def find(text: str) -> Path:
        as_written = folder / text
        # A model written on Windows may part its folders with backslashes.
        return as_written if os.path.exists(as_written) else folder / text.replace("\\", "/")

    return find


def paths_of(entry: Mapping[str, Any], folder: Path) -> list[Path]:
    """The files that an entry names."""
    paths: list[Path] = []
    _with_paths(entry, lambda text: paths.append(_found_from(folder)(text)))
    return paths


def read_linked(entry: Mapping[str, Any], folder: Path) -> LossTable:
    """The table of a peril's entry, which has a ``file`` and any keywords of ``read_loss_table``."""
    from netrisk.files.losses.reader import KEYWORDS, read_loss_table  # It loads Arrow, which is slow.

    keywords = _with_paths(checks.keys(entry, ("file", *KEYWORDS, "notes")), _found_from(folder))
    notes = keywords.pop("notes", None)
    table = read_loss_table(keywords.pop("file"), **keywords)
    return table if notes is None else replace(table, notes=notes)


def add_linked_treaties(draft: Draft, entry: Mapping[str, Any], folder: Path) -> None:
    """Add the treaties of an entry that has a ``file`` and any keywords of ``read_oed_treaties``."""
    keywords = _with_paths(checks.keys(entry, ("file", *oed.KEYWORDS)), _found_from(folder))
    keywords.setdefault("currency", draft.graph.graph.get("currency"))
    keywords.setdefault("unit", draft.graph.graph.get("unit", 1.0))
    problems: list[str] = []
    for place, terms in oed.placed_treaties(keywords.pop("file"), **keywords):
        try:
            with located(place):
                for label in terms.get("covers", ()):
                    if label not in draft.register.kinds:
                        raise InputError(
                            f"the model has no line or peril {label!r}; say what each code in ReinsPeril "
                            'stands for, as in perils = { WW1 = "windstorm" }'
                        )
                draft.contract("treaty", terms.pop("cedent"), terms.pop("reinsurer"), terms)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)


def is_same_file(first: Path, second: Path) -> bool:
    """Whether two paths lead to one file or folder, through links or another case of letters too."""
    try:
        return os.path.samefile(first, second)
    except (OSError, ValueError):
        return False


def is_small(table: LossTable) -> bool:
    """Whether a loss table is written inside a model."""
    return max(len(table.loss), len(table.ids)) <= MOST_INLINE_ROWS


class TableKeeper:
    """Decides where each loss table of a model goes, when the model is saved.

    A table whose files lie in the model's folder, and still hold it, is named as it was read. Any other
    is carried along: a small one inside the model, and a big one in a Parquet file beside it.

    Parameters
    ----------
    folder, stem
        Where the model goes, and how the names of its tables' files begin.
    """

    def __init__(self, folder: Path, stem: str) -> None:
        self.folder = folder
        self.stem = stem
        self.sources: list[Path] = []
        self.carried: dict[Path, LossTable] = {}

    def entry(self, name: str, table: LossTable) -> dict[str, Any]:
        """The peril's entry in the model."""
        if table.source is not None:
            self.sources += paths_of(table.source, Path())
            if link := self._link(table, table.source):
                return link
        if is_small(table):
            return inline_table(name, table)
        words = [self.stem, name, table.digest[:_DIGITS_IN_NAME]]
        file = "-".join(filter(None, map(file_word, words))) + ".parquet"
        self.carried[self.folder / file] = table
        return {"file": file} | ({"notes": list(table.notes)} if table.notes else {})

    def _link(self, table: LossTable, source: Mapping[str, Any]) -> dict[str, Any] | None:
        home = os.path.abspath(self.folder)
        try:
            link = _with_paths(source, lambda text: Path(text).relative_to(home).as_posix())
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ReliabilityWarning)
                again = read_linked(link, self.folder)
        except ValueError:  # A file lies elsewhere, or can no longer be read.
            return None
        if again != table:
            return None
        return link if again.notes == table.notes else link | {"notes": list(table.notes)}

    def check_spared(self, files: Iterable[Path]) -> None:
        """Refuse to write over a file that one of the tables was read from."""
        for file in files:
            if any(is_same_file(file, source) for source in self.sources):
                raise InputError(
                    f"{file} holds a loss table of the model and was left as it is; save elsewhere"
                )

    def write(self) -> None:
        """Write the tables that are carried in files of their own."""
        for path, table in self.carried.items():
            from netrisk.files.losses.writer import write_loss_table

            write_loss_table(table, path)


def file_word(name: str) -> str:
    """A user's name as a part of a file's name that any system allows."""
    return "_".join(re.findall(r"[^\W_]+", name))[:_LONGEST_WORD]
