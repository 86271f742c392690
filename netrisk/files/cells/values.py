"""What one cell of a table holds: a name, a number, or a short list or table of those.

A list is typed as ``a; b`` and a table as ``a = 1; b = 2``. Either may also be JSON, which can hold any
name and is what netrisk writes where the short form could be misread.
"""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from netrisk.files.cells.numbers import to_number
from netrisk.files.cells.sheets import Uncalculated, key_of
from netrisk.files.cells.text import parse_json
from netrisk.models import checks
from netrisk.models.errors import InputError

_WHOLE_WITH_POINT = re.compile(r"(-?[0-9]+)[.,]0+")
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def to_text(cell: Any) -> str:
    """A name, which a spreadsheet may hold as a number."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return re.sub(r"^'(?='*\s*[=+\-@])", "", str(cell))  # The apostrophe only keeps it from being a formula.


def _is_json(cell: Any) -> bool:
    return isinstance(cell, str) and cell.startswith(("[", "{"))


def _is_several(cell: Any) -> bool:
    return _is_json(cell) or isinstance(cell, list | tuple | np.ndarray | Mapping) or ";" in str(cell)


def _pieces(cell: Any) -> list[str]:
    return [piece.strip() for piece in to_text(cell).split(";") if piece.strip()]


def _several(cell: Any, read: Callable[[str], Any]) -> Any:
    if _is_json(cell):
        return parse_json(cell)
    if isinstance(cell, np.ndarray):
        return cell.tolist()
    if isinstance(cell, list | tuple | Mapping):
        return cell
    return [read(piece) for piece in _pieces(cell)]


def _pairs(cell: Any, read: Callable[[str], Any]) -> Mapping[Any, Any]:
    if _is_json(cell) or isinstance(cell, Mapping):
        return checks.mapping("the cell", _several(cell, read))
    table = {}
    for piece in _pieces(cell):
        key, sign, value = (part.strip() for part in piece.partition("="))
        if not sign or key in table:
            raise InputError(f"expected pairs such as a = 1; b = 2, with each name once, not {piece!r}")
        table[key] = read(value)
    return table


def _parameter(cell: Any, mark: str | None) -> Any:
    """A number, or text that may be the name of a law or of a list."""
    if isinstance(cell, str) and cell[:1].isalpha():
        try:
            return to_number(cell, mark)
        except InputError:
            return cell
    return to_number(cell, mark)


def _id(cell: Any) -> str:
    """An id, which an export may have turned from 12 into 12.0. A JSON list holds one that is really so."""
    if _is_json(cell):
        return checks.text("an id", "".join(map(str, parse_json(cell))))
    whole = _WHOLE_WITH_POINT.fullmatch(to_text(cell))
    return whole[1] if whole else to_text(cell)


def read_cell(holds: str, cell: Any, mark: str | None) -> Any:
    """The value of a cell in a column that ``holds`` such things. ``mark`` is the sheet's decimal mark."""
    if isinstance(cell, Uncalculated):
        raise InputError(
            f"the formula {cell} has no stored value; open the workbook in a spreadsheet and save it"
        )
    if holds == "text" or (holds == "files" and not _is_json(cell)):
        return to_text(cell)
    if holds == "id":
        return _id(cell)
    if holds == "word":
        return to_text(cell).lower()
    if holds == "flag":
        return _FLAGS[checks.choice("truth value", key_of(to_text(cell)), _FLAGS)]
    if holds in ("names", "files"):
        return _several(cell, str)
    if holds == "renames":
        return _pairs(cell, str) if _is_several(cell) or "=" in str(cell) else to_text(cell)
    if holds == "amounts":
        return _pairs(cell, lambda piece: to_number(piece, mark))
    if holds == "table":
        return _pairs(cell, lambda piece: _parameter(piece, mark))
    read = _parameter if holds == "parameter" else to_number
    if holds != "number" and _is_several(cell):
        return _several(cell, lambda piece: read(piece, mark))
    return read(cell, mark)


def numbers_in(holds: str, cell: Any) -> list[Any]:
    """The parts of a cell that may show which decimal mark its sheet uses."""
    if holds not in ("number", "numbers", "parameter", "amounts") or not isinstance(cell, str):
        return []
    return [] if _is_json(cell) else [piece.rpartition("=")[2] for piece in _pieces(cell)]


def write_cell(holds: str, value: Any) -> Any:
    """What ``read_cell`` reads as this value."""
    if isinstance(value, bool):
        return str(value).lower()
    if holds == "names" and not any(";" in name or _is_json(name) for name in value):
        return "; ".join(value)
    if holds == "id" and (_is_json(value) or _WHOLE_WITH_POINT.fullmatch(str(value))):
        value = [value]
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    return value
