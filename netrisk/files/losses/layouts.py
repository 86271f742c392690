"""Tell from a loss table's header which column holds what."""

import difflib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from netrisk.files.cells.sheets import key_of
from netrisk.models import checks
from netrisk.models.errors import InputError

ROLES = {
    "event": "event eventid id eventno eventnumber eventnum",
    "company": "company companyid companyname insurer cedent summaryid",
    "loss": "loss losses mean meanloss eventloss perspvalue grossloss grounduploss netloss amount",
    "rate": "rate eventrate annualrate frequency annualfrequency freq",
    "exposure": "exposure exp expvalue exposurevalue maxloss",
    "sd": "sd sdloss stddev standarddeviation",
    "sd_independent": "sdindependent stddevi sdevi sdi",
    "sd_correlated": "sdcorrelated stddevc sdevc sdc",
    "year": "year yearid yearno simulationyear simyear period periodid periodno trial",
    "weight": "weight yearweight periodweight",
    "years": "years yearcount",
    "sample": "sample sampleid sidx",
    "sample_type": "sampletype",
    "date": "date eventdate lossdate",
    "month": "month occmonth",
    "day": "day dayofyear eventday occday",
    "hour": "hour",
    "minute": "minute",
    "order": "order sequence seq sequenceid",
}
"""What a column can hold, and the headers that say so, without case, spaces or punctuation."""

UNCERTAINTY = ("exposure", "sd", "sd_independent", "sd_correlated")
_OF_YEARS = ("weight", "years", "date", "month", "day", "hour", "minute", "order")
_ROLE_OF = {header: role for role, headers in ROLES.items() for header in headers.split()}
_SYNONYMS = {"id": "event", "mean": "loss", "period": "year"}

# Oasis calls its simulated year a period. Its Year is only part of the date, and its Type is the sample type.
_OASIS_ROLE_OF = {**_ROLE_OF, "year": None, "type": "sample_type"}
_OTHER_TABLES = {
    "returnperiod": "an exceedance curve (EPT), which has no events",
    "quantile": "a table of quantiles (QELT or QPLT)",
    "reinsnumber": "a table of reinsurance terms",
}
_MISSPELLING = 0.85  # How like a known header an unread one must be for a warning.


def plain(header: Any) -> str:
    """A header without case, spaces or punctuation."""
    return "" if header is None else key_of(header).replace("_", "")


def header_score(cells: Sequence[Any], named: Collection[str]) -> int:
    """How many of a row's cells are known headers, or headers that the user ``named``."""
    return len({key for key in map(plain, cells) if key in _ROLE_OF or key in _OTHER_TABLES or key in named})


def check_columns(columns: Any) -> dict[str, str]:
    """The user's column mapping, by role. Empty text means that no column has the role."""
    checked = {}
    for role, header in checks.mapping("columns", {} if columns is None else columns).items():
        role = checks.choice("role in columns", _SYNONYMS.get(role, role), ROLES)
        checked[role] = "" if header is None else str(header)
    return checked


@dataclass
class Header:
    """The positions of a table's columns."""

    headers: list[str]
    roles: dict[str, int]
    oasis: bool
    wide: dict[str, int] = field(default_factory=dict)  # Columns that each hold one company's losses.

    @property
    def used(self) -> list[int]:
        return sorted({*self.roles.values(), *self.wide.values()})

    def unread(self) -> list[str]:
        used = set(self.used)
        return [header for k, header in enumerate(self.headers) if k not in used and plain(header)]

    def misspelt(self) -> list[str]:
        """The unread headers that look like that of a role which no column has."""
        open_headers = [header for header, role in _ROLE_OF.items() if role not in self.roles]
        return [
            header
            for header in self.unread()
            if plain(header) not in _ROLE_OF
            and difflib.get_close_matches(plain(header), open_headers, 1, _MISSPELLING)
        ]


def find_roles(cells: Sequence[Any], columns: Mapping[str, str]) -> Header:
    """Give each role its column: as the user maps it, or else by its header."""
    headers = ["" if cell is None else str(cell) for cell in cells]
    keys = [plain(header) for header in headers]
    oasis = "summaryid" in keys
    roles = {role: _position(header, headers) for role, header in columns.items() if header}
    taken = set(roles.values())
    if len(taken) < len(roles):
        raise InputError("columns gives one column two roles")
    role_of = _OASIS_ROLE_OF if oasis and {"period", "periodno"} & set(keys) else _ROLE_OF
    for position, key in enumerate(keys):
        role = "sample_type" if oasis and key == "type" else role_of.get(key)
        if role is None or role in columns or position in taken:
            continue
        if key == "id" and "eventid" in keys:  # A database export numbers its rows or its analysis.
            continue
        if role in roles:
            raise InputError(
                f"both {headers[roles[role]]!r} and {headers[position]!r} could be the {role}; "
                f"choose one, as in columns={{{role!r}: {headers[position]!r}}}"
            )
        roles[role] = position
    return Header(headers, roles, oasis)


def _position(header: str, headers: list[str]) -> int:
    found = [k for k, each in enumerate(headers) if each == header]
    found = found or [k for k, each in enumerate(headers) if plain(each) == plain(header)]
    if len(found) > 1:
        raise InputError(f"two columns are named {header!r}")
    return found[0] if found else headers.index(checks.choice("column", header, headers))


def loss_layout(cells: Sequence[Any], columns: Mapping[str, str], keys: Collection[str]) -> Header:
    """The layout of a loss table. In a table with no loss column, the companies' ``keys`` are headers."""
    layout = find_roles(cells, columns)
    roles = layout.roles
    _refuse_other_tables(layout)
    if "loss" not in roles:
        if not keys or "company" in roles or not {*map(plain, keys)} & {*map(plain, layout.headers)}:
            raise InputError(
                f"no column of losses was found among {checks.listed(layout.headers, 12)}; name it, as in "
                "columns={'loss': header}, or give companies={header: name} if each company has a column"
            )
        layout.wide = {key: _position(key, layout.headers) for key in keys}
        if len(layout.used) < len(roles) + len(keys):
            raise InputError("companies names a column twice, or one that holds something else than losses")
    if "year" in roles and "rate" in roles:
        raise InputError(
            "there are both years and rates; give columns={'rate': ''} for a year table, "
            "or columns={'year': ''} for an event table"
        )
    if "year" not in roles:
        for role in _OF_YEARS:
            roles.pop(role, None)
    deviations = [role for role in UNCERTAINTY[1:] if role in roles]
    if not deviations:
        roles.pop("exposure", None)
    elif layout.wide:
        raise InputError("standard deviations need a table with one row for each event and company")
    elif "exposure" not in roles:
        raise InputError(
            "an uncertain loss needs its exposure; name that column, as in columns={'exposure': header}, "
            f"or read only the means, with columns={dict.fromkeys(deviations, '')}"
        )
    elif len(deviations) > 1:
        roles.pop("sd", None)
    return layout


def _refuse_other_tables(layout: Header) -> None:
    keys = set(map(plain, layout.headers))
    kinds = [kind for key, kind in _OTHER_TABLES.items() if key in keys]
    if layout.oasis and "event" not in layout.roles and "year" not in layout.roles:
        kinds.append("a table of average losses (ALT), which has no events")
    if kinds and ("quantile" in keys or not {"rate", "year"} & set(layout.roles)):
        raise InputError(f"this is {kinds[0]}; give an event or year loss table (SPLT, MPLT, MELT or SELT)")
    if "loss" not in layout.roles and {"periodno", "occyear"} <= keys:
        raise InputError("this is an occurrence file, with no losses; give it as occurrence= beside a MELT")
