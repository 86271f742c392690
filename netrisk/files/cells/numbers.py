"""Numbers as people type them in spreadsheets."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from netrisk.models.errors import InputError

_UNLIMITED = ("inf", "infinite", "infinity", "unlimited", "∞")


def _bare(text: str) -> tuple[str, int]:
    """The text without its currency sign and percent sign, and the power of ten that the latter means."""
    text = "".join(
        c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) not in ("Sc", "Cf")
    )
    text = text.replace("−", "-").replace("’", "'").strip().lstrip("'")
    text = "-" + text[1:-1].strip() if re.fullmatch(r"\(.*\)", text) else text
    return re.sub(r"^([+-]) +", r"\1", text.removesuffix("%").strip()), -2 * text.endswith("%")


def _reading(text: str, mark: str) -> Decimal | None:
    """The number, if the text is one with this decimal mark."""
    point, group = re.escape(mark), "[, ']" if mark == "." else "[. ']"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?P<g>{group})(?:[0-9]{{3}}(?P=g)|[0-9]{{2}},)*[0-9]{{3}})"
    if not re.fullmatch(rf"[+-]?(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][+-]?[0-9]{{1,3}})?", text):
        return None
    return Decimal(re.sub(group, "", text).replace(mark, "."))


def decimal_mark(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that the cells which can be read in only one way give evidence of."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            readable = [mark for mark in ".," if _reading(_bare(cell)[0], mark) is not None]
            marks |= set(readable if len(readable) == 1 else ())
    return marks


def to_number(cell: Any, mark: str | None) -> float:
    """``mark`` settles cells such as 1,234, which can be read in two ways. Without it they are refused."""
    if isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool):
        return float(cell)
    if not isinstance(cell, str):
        raise InputError(
            f"expected a number, not {cell}; a spreadsheet may have turned it into a date or a truth value"
        )
    if cell.strip().lower() in _UNLIMITED:
        return math.inf
    text, power = _bare(cell)
    readings = {m: value for m in ".," if (value := _reading(text, m)) is not None}
    if not readings:
        raise InputError(f"expected a number, not {cell!r}")
    if len(set(readings.values())) > 1 and mark is None:
        raise InputError(
            f"{cell!r} could be {readings['.']} or {readings[',']}; write it without a thousands "
            "separator, or set the decimal option to '.' or ','"
        )
    return float(readings.get(mark or ".", next(iter(readings.values()))).scaleb(power))
