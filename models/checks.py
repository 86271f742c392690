"""Checks of single values, each of which returns the value in its plain type."""

import difflib
import math
import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any
from unicodedata import normalize

import numpy as np
import numpy.typing as npt

from netrisk.models.errors import InputError

Array = npt.NDArray[Any]

SHARE_TOLERANCE = 1e-9
"""Shares that sum to within this of 1 count as exactly 1."""


def number(
    field: str,
    value: Any,
    *,
    above: float | None = None,
    least: float | None = None,
    below: float | None = None,
    most: float | None = None,
    infinite: bool = False,
) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value != value:
        raise InputError(f"{field} must be a number, not {value!r}")
    try:
        x = float(value)
    except OverflowError:
        raise InputError(f"{field} is too large") from None
    if math.isinf(x) and not infinite:
        raise InputError(f"{field} must be finite, not {x}")
    for words, bound, broken in (
        ("above", above, above is not None and x <= above),
        ("at least", least, least is not None and x < least),
        ("below", below, below is not None and x >= below),
        ("at most", most, most is not None and x > most),
    ):
        if broken:
            raise InputError(f"{field} must be {words} {bound:,.10g}, not {x:,.10g}")
    return x


def whole(field: str, value: Any, *, least: int = 0, most: int | None = None) -> int:
    if number(field, value, least=least, most=most) % 1:
        raise InputError(f"{field} must be a whole number, not {value!r}")
    return int(value)


def text(field: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{field} must be text that is not empty, not {value!r}")
    return str(value)


def array(field: str, value: Any, ndim: int, *, least: float | None = None) -> Array:
    """A read-only copy as finite floats."""
    try:
        values = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{field} must be a regular array of numbers") from None
    if values.ndim != ndim:
        raise InputError(f"{field} must be a {'list' if ndim == 1 else 'matrix'} of numbers")
    bad = ~np.isfinite(values) | (values < (-math.inf if least is None else least))
    if bad.any():
        at = tuple(np.argwhere(bad)[0])
        number(f"{field}[{', '.join(map(str, at))}]", values[at].item(), least=least)
    values.flags.writeable = False
    return values


def choice(what: str, value: Any, known: Collection[str]) -> str:
    if isinstance(value, str) and value in known:
        return value
    close = difflib.get_close_matches(str(value), list(known), n=1)
    if isinstance(value, str) and (
        twins := [k for k in known if normalize("NFC", str(k)) == normalize("NFC", value)]
    ):
        hint = f"it is stored as {value!a}, which only looks the same as {twins[0]!a}"
    elif close:
        hint = f"did you mean {close[0]!r}?"
    else:
        names = [repr(name) for name in known]
        hint = "expected " + ", ".join(names[:12]) + ", ..." * (len(names) > 12) if names else "there is none"
    raise InputError(f"unknown {what} {value!r}; {hint}")


def mapping(field: str, value: Any) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{field} must be a table of names and values, not {value!r}")
    return value


def keys(given: Any, known: Collection[str], required: Iterable[str] = ()) -> Mapping[str, Any]:
    """A table with no unknown key and no missing one."""
    for key in mapping("this entry", given):
        choice("key", key, known)
    for key in required:
        if key not in given:
            raise InputError(f"{key} is missing")
    return given


def tuning(method: str, given: Any, known: Collection[str]) -> Mapping[str, Any]:
    """A method's constants, as far as the user gave any."""
    for key in mapping("tuning", {} if given is None else given):
        choice(f"tuning of method {method!r}:", key, known)
    return given or {}


def assign(frozen: Any, **values: Any) -> None:
    """Store checked values on a frozen dataclass from its ``__post_init__``."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)
