"""Gather the rows of one or more loss files as arrays, each with its company and its place in its file."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from netrisk.files.losses.cells import Cells, as_key, blocks_of
from netrisk.files.losses.layouts import UNCERTAINTY, Header, header_score, loss_layout, plain
from netrisk.files.losses.sources import check_size, opened
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError, located

MEAN_SAMPLE = -1
"""The sample id under which Oasis gives the mean. Its other negative ids are other statistics."""

ANALYTICAL, SAMPLED = 1, 2
"""Oasis's sample types."""

MOST_KEYS = 100_000
"""Far more companies than a network can hold. A column with more keys holds something else."""

_SHARED_ROLES = ("event", "year", "weight", "years", "sample", "sample_type", "rate")


@dataclass
class ReadOptions:
    """The checked keywords of `read_loss_table`. An empty name in ``companies`` leaves that key out."""

    companies: dict[str, str] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    years: int | None = None
    samples: int | None = None
    sample_type: int | None = None
    repeats: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None


@dataclass
class File:
    """A file to read. Its rows are its ``owner``'s, or else their key's, or else its ``stem``'s."""

    given: Any
    label: str
    stem: str | None = None
    owner: str | None = None


class Rows:
    """The rows of all files, as one array for each role.

    ``key`` is a position in ``keys``, and ``line`` and ``file`` say where a row came from. With text ids,
    ``event`` is a position in ``labels``.
    """

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.columns: dict[str, Array] = {}
        self.keys: dict[tuple[str | None, str], int] = {}  # By owner and the key in the file.
        self.labels: Any = None
        self.places: list[str] = []
        self.oasis = False
        self.one_deviation = False
        self.wide = False
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._parts: dict[str, list[Any]] = defaultdict(list)
        self._count = 0

    def __len__(self) -> int:
        return len(self.columns["line"])

    def __contains__(self, role: str) -> bool:
        return role in self.columns

    def __getitem__(self, role: str) -> Array:
        return self.columns[role]

    @property
    def place(self) -> str:
        return self.places[0] if len(self.places) == 1 else f"{self.places[0]} and the other tables"

    def where(self, row: Any) -> str:
        return f"{self.places[self['file'][row]]}, row {self['line'][row]}"

    def event(self, row: Any) -> Any:
        code = int(self["event"][row])
        return code if self.labels is None else self.labels[code].as_py()

    def keep(self, chosen: Array) -> None:
        if not chosen.all():
            for role in self.columns:
                self.columns[role] = self.columns[role][chosen]

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        self.notes.append(text)

    def read(self, files: list[File]) -> None:
        shapes = [self._read_file(file, len(files) == 1) for file in files]
        for place, shape in zip(self.places, shapes, strict=True):
            if shape != shapes[0]:
                role = min(shape ^ shapes[0])
                raise InputError(
                    f"{self.places[0]} and {place} cannot be joined: only one of them has a column for the "
                    f"{role}; add it to the other, or leave it unread with columns={{{role!r}: ''}}"
                )
        if not self._count:
            raise InputError(f"{self.place}: there are no rows below the header")
        if "event" in self._parts:
            self._join_events(self._parts.pop("event"))
        sizes = [len(part) for part in self._parts["line"]]
        for role in list(self._parts):
            parts = self._parts.pop(role)
            if role in UNCERTAINTY and all(part is None for part in parts):
                continue
            filled = [np.zeros(n) if part is None else part for n, part in zip(sizes, parts, strict=True)]
            self.columns[role] = np.concatenate(filled)
        pa.default_memory_pool().release_unused()

    def _join_events(self, parts: list[Any]) -> None:
        if all(isinstance(part, np.ndarray) for part in parts):
            self.columns["event"] = np.concatenate(parts)
            return
        texts = [pa.array(part).cast(pa.large_string()) for part in parts]
        coded = pa.concat_arrays(texts).dictionary_encode()
        self.labels = coded.dictionary
        self.columns["event"] = np.asarray(coded.indices)
        self._report_twins()

    def _report_twins(self) -> None:
        """Warn of text ids that differ only in case, width or a last full stop, as they are not joined."""
        bare = pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(self.labels, "NFKC")), ". ")
        codes = np.asarray(bare.dictionary_encode().indices)
        twins = np.flatnonzero(codes != np.arange(len(codes)))
        if len(twins):
            one, other = self.labels.take([codes[twins[0]], twins[0]]).to_pylist()
            self.warn(f"{self.place}: {one!r} and {other!r} are read as different events")

    def _read_file(self, file: File, alone: bool) -> set[str]:
        """Read a file, and return the roles that any file joined with it must have too."""
        options = self.options
        keys = () if file.owner else options.companies
        named = {plain(header) for header in (*options.columns.values(), *keys)} - {""}
        named = {header for header in named if not header.isdigit()}

        def score(row: Any) -> int:
            return header_score(row, named)

        with opened(file.given, file.label, score, options.encoding, options.sheet) as source:
            self.places.append(source.place)
            with located(source.place):
                layout = loss_layout(source.header, options.columns, keys)
                stem = self._stem(file, layout, alone)
            self._describe(layout)
            if layout.oasis and (file.stem or "").startswith("ri_"):
                self.notes.append(f"{source.place}: Oasis gives this name to losses net of reinsurance")
            for cells in blocks_of(source, layout, options.decimal):
                self._read_block(cells, file.owner, stem)
        own_keys = [key for owner, key in self.keys if owner == file.owner]
        if file.owner and len(own_keys) > 1 and not layout.oasis:
            raise InputError(
                f"{source.place}: is given as the table of {file.owner!r}, but has rows for "
                f"{checks.listed(own_keys)}; to add them up, give the files as a list, and companies="
            )
        if file.owner and not own_keys:
            self._code(file.owner, "")
        shape = set(layout.roles) & {*_SHARED_ROLES, "order", "hour", "minute"}
        return shape | ({"date"} if {"date", "month", "day"} & set(layout.roles) else set())

    def _stem(self, file: File, layout: Header, alone: bool) -> str:
        """The key of the rows of a file with no column for the company."""
        if "company" in layout.roles or layout.wide or file.owner:
            return ""
        if alone and len(self.options.companies) == 1:
            return next(iter(self.options.companies))
        if file.stem is None or (alone and self.options.companies):
            raise InputError(
                "no column names the company; give its name as companies=, "
                "or name that column, as in columns={'company': header}"
            )
        return as_key(file.stem)

    def _describe(self, layout: Header) -> None:
        self.oasis |= layout.oasis
        self.wide |= bool(layout.wide)
        self.one_deviation |= "sd" in layout.roles
        if layout.misspelt():
            self.warn(
                f"{self.places[-1]}: {checks.listed(layout.misspelt())} may be misspelt, and is not read; "
                "columns= says what a column holds"
            )
        elif layout.unread() and not layout.oasis:
            self.notes.append(f"{self.places[-1]}: not read: the columns {checks.listed(layout.unread())}")

    def _code(self, owner: str | None, key: str) -> int:
        if len(self.keys) > MOST_KEYS:
            raise InputError(f"{self.places[-1]}: has more than the limit of {MOST_KEYS:,} companies")
        return self.keys.setdefault((owner, key), len(self.keys))

    def _read_block(self, cells: Cells, owner: str | None, stem: str) -> None:
        roles = cells.layout.roles
        cells.refuse_totals()
        if "sample" in roles:
            sample = cells.wholes("sample")
            cells.refuse("sample", sample == 0, "samples are numbered from 1, not from {}")
            cells.keep(sample >= MEAN_SAMPLE)
            if not len(cells.rows):
                return
        shared = _shared_columns(cells)
        shared["line"] = cells.rows.astype(np.int32)
        shared["file"] = np.full(len(cells.rows), len(self.places) - 1, np.min_scalar_type(len(self.places)))
        for key, position in cells.layout.wide.items():
            loss = cells.amounts(position, blank_is_zero=True)
            self._add(shared, loss=loss, key=np.full(len(loss), self._code(owner, key), np.int32))
        if cells.layout.wide:
            return
        if "company" in roles:
            coded = cells.names("company").dictionary_encode()
            codes = [self._code(owner, str(key)) for key in coded.dictionary.to_pylist()]
            keys = np.array(codes, np.int32)[np.asarray(coded.indices)]
        else:
            keys = np.full(len(cells.rows), self._code(owner, stem), np.int32)
        self._add(shared, loss=cells.amounts("loss"), key=keys)

    def _add(self, shared: dict[str, Any], **own: Array) -> None:
        self._count += len(own["loss"])
        check_size(self.places[-1], self._count)
        for role, values in (shared | own).items():
            self._parts[role].append(values)


def _narrow(values: Array) -> Array:
    """Whole numbers in as few bytes as hold them."""
    largest = max(int(values.max()), -int(values.min()))
    return values.astype(np.min_scalar_type(-largest - 1))


def _shared_columns(cells: Cells) -> dict[str, Any]:
    """All of a block's columns but the company and the loss."""
    roles = cells.layout.roles
    columns: dict[str, Any] = {}
    if "event" in roles:
        ids = cells.names("event")
        columns["event"] = _narrow(np.asarray(ids)) if pa.types.is_integer(ids.type) else ids
    for role in ("year", "years", "sample", "sample_type"):
        if role in roles:
            columns[role] = _narrow(cells.wholes(role))
    if "sample_type" in roles:
        known = np.isin(columns["sample_type"], (ANALYTICAL, SAMPLED))
        cells.refuse("sample_type", ~known, "expected 1 (analytical) or 2 (sampled), not {}")
    if "weight" in roles:
        columns["weight"] = cells.amounts("weight")
        cells.refuse("weight", columns["weight"] > 1, "a year's weight is a probability, so it cannot be {}")
    if "rate" in roles:
        rates = cells.floats("rate")  # NaN stays, as an occurrence file may give the rates.
        cells.refuse("rate", (rates < 0) | np.isinf(rates), "a rate cannot be {}")
        columns["rate"] = rates
    dates = cells.dates()
    if dates is not None:
        columns["date"] = dates
    if "order" in roles:
        columns["order"] = _narrow(cells.wholes("order"))
    elif "hour" in roles:
        minutes = cells.wholes("minute") if "minute" in roles else 0
        columns["order"] = _narrow(60 * cells.wholes("hour") + minutes)
    # Where only one deviation is given, the companies' losses move together, which is the prudent reading.
    correlated = "sd" if "sd" in roles else "sd_correlated"
    for name, role in (("exposure",) * 2, ("sd_independent",) * 2, ("sd_correlated", correlated)):
        columns[name] = cells.amounts(role) if role in roles else None
    return columns
