"""Read a file as text, whatever the editor or spreadsheet that saved it."""

import codecs
import json
from pathlib import Path
from typing import Any

from netrisk.models import checks
from netrisk.models.errors import InputError

MOST_BYTES = 50_000_000
_NULS_OF_UTF16 = 0.1  # Half the bytes of Latin letters are NUL. Below this share they are strays.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"is larger than the limit of {MOST_BYTES // 10**6} MB")
    return data


def read_text(path: Path, encoding: str | None) -> str:
    """Unicode is recognised.

    ``encoding`` is for files that are not, since a code page cannot be told from its bytes.
    """
    data = read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("is a workbook and not text; save it with the suffix .xlsx, or as CSV")
    chosen = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if chosen is None and data[:200].count(0) > _NULS_OF_UTF16 * len(data[:200]):
        chosen = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    for attempt in [chosen] if chosen else ["utf-8", *filter(None, [encoding])]:
        try:
            return (
                data.decode(attempt).lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
            )
        except LookupError:
            raise InputError(f"the encoding {encoding!r} is unknown") from None
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
    raise InputError(
        f"line {line} is not {attempt.upper()} text. Save the file as UTF-8, or name its code page "
        "with the encoding option, such as cp1252 for Western Windows"
    )


def parse_json(text: str) -> Any:
    """The value of some JSON, in which no key may be given twice."""
    try:
        value = json.loads(text, object_pairs_hook=_once_each)
    except ValueError as error:
        raise InputError(f"is not valid JSON: {error}") from None
    except RecursionError:
        raise InputError("is nested far deeper than any model") from None
    checks.check_depth(value)
    return value


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} is given twice")
        table[key] = value
    return table
