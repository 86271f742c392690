"""Checks of single values, each of which returns the value in its plain type."""

import difflib
import math
import numbers
import reprlib
from bisect import bisect
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from itertools import islice
from typing import Any
from unicodedata import category, normalize

import numpy as np
import numpy.typing as npt

from netrisk.models.errors import InputError

Array = npt.NDArray[Any]

SHARE_TOLERANCE = 1e-9
"""Shares that sum to within this of 1 count as exactly 1."""

LARGEST_AMOUNT = 1e100
"""Sums and squares of amounts up to this stay far from overflow."""

MOST_DEPTH = 32
"""How deep the tables and lists of a file may lie within each other."""

_MOST_COMPARED = 64  # Comparing a misspelling with every name of a longer list is too slow.
_NEIGHBOURS = 4  # So it is compared with this many on each side of its place in the alphabet.
_LONGEST_SHOWN = 120
_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = _LONGEST_SHOWN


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
    """A real number within the given bounds, finite unless ``infinite`` is set."""
    real = type(value) in (float, int) or (isinstance(value, numbers.Real) and not isinstance(value, bool))
    if not real or value != value:
        raise InputError(f"{field} must be a number, not {shown(value)}")
    try:
        x = float(value)
    except OverflowError:
        raise InputError(f"{field} is too large") from None
    if math.isinf(x) and not infinite:
        raise InputError(f"{field} must be finite, not {x}")
    if above is not None and x <= above:
        words, bound = "above", above
    elif least is not None and x < least:
        words, bound = "at least", least
    elif below is not None and x >= below:
        words, bound = "below", below
    elif most is not None and x > most:
        words, bound = "at most", most
    else:
        return x
    raise InputError(f"{field} must be {words} {bound:,.10g}, not {x:,.10g}")


def amounts(field: str, value: Any, what: str, *, most: float = LARGEST_AMOUNT) -> dict[str, float]:
    """A table of names with a number, not negative, for each. ``what`` goes before a name in a refusal."""
    return {
        text(f"a name in {field}", name): number(f"{what} {name!r}", amount, least=0, most=most)
        for name, amount in mapping(field, value).items()
    }


def whole(field: str, value: Any, *, least: int = 0, most: int | None = None) -> int:
    if number(field, value, least=least, most=most) % 1:
        raise InputError(f"{field} must be a whole number, not {shown(value)}")
    return int(value)


def text(field: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{field} must be text that is not empty, not {shown(value)}")
    if not value.isascii() and any(category(c) == "Cs" for c in value):
        raise InputError(f"{field} holds half of a Unicode character, which no file can hold: {value!a}")
    return str(value)


def array(field: str, value: Any, ndim: int, *, least: float | None = None) -> Array:
    """A read-only copy as finite floats."""
    try:
        values = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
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
    """One of the ``known`` names. The refusal suggests the nearest."""
    if isinstance(value, str) and value in known:
        return value
    if not isinstance(value, str):
        raise InputError(f"unknown {what} {shown(value)}; {_hint(shown(value), known)}")
    raise InputError(f"unknown {what} {value!r}; {_hint(value, known)}", unknown=value)


def _hint(value: str, known: Collection[str]) -> str:
    composed, forwards, backwards = _spellings(tuple(known))
    twin = composed.get(normalize("NFC", value))
    if twin is not None and twin != value:
        return f"it is stored as {value!a}, which only looks the same as {twin!a}"
    candidates = forwards
    if len(forwards) > _MOST_COMPARED:
        # A slip leaves the start or the end of a name whole, so the name meant sorts near it.
        candidates = _near(forwards, value) + [name[::-1] for name in _near(backwards, value[::-1])]
    close = difflib.get_close_matches(value[:_LONGEST_SHOWN], candidates, n=1)
    if (plain := normalize("NFKC", value).casefold()) in composed:
        close = [composed[plain]]
    if close:
        return f"did you mean {close[0]!r}?"
    return f"expected {listed(known, 12)}" if known else "there is none"


@lru_cache(maxsize=8)
def _spellings(known: tuple[Any, ...]) -> tuple[dict[str, str], list[str], list[str]]:
    """The names by their composed Unicode form, in order, and reversed in order."""
    names = [str(name) for name in known]
    composed = {normalize("NFC", name): name for name in names}
    return composed, sorted(names), sorted(name[::-1] for name in names)


def _near(names: list[str], value: str) -> list[str]:
    place = bisect(names, value)
    return names[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS]


def listed(names: Collection[Any], most: int = 8) -> str:
    """The first few names in quotes, for a message."""
    words = ", ".join(repr(name) for name in islice(names, most))
    return f"{words}, ..." if len(names) > most else words


def shown(value: Any) -> str:
    """A value for a message, cut short if it is long or deeply nested."""
    return _BRIEF.repr(value)


def mapping(field: str, value: Any) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{field} must be a table of names and values, not {shown(value)}")
    return value


def tables(field: str, value: Any) -> list[Any]:
    if not isinstance(value, list | tuple):
        raise InputError(f"{field} must be a list of tables")
    return list(value)


def check_depth(value: Any) -> None:
    """Refuse tables and lists that lie so deep within each other that walking them could fail."""
    level = [value]
    for _ in range(MOST_DEPTH):
        held = {id(item): item for item in level if isinstance(item, dict | list | tuple)}.values()
        level = [inner for item in held for inner in (item.values() if isinstance(item, dict) else item)]
    if level:
        raise InputError(f"is nested more than {MOST_DEPTH} deep, which no model needs")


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
