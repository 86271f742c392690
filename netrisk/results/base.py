"""The one base of every result."""

import dataclasses
import functools
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, get_args

import numpy as np

from netrisk.models.law import Distribution
from netrisk.results import display
from netrisk.results.words import Counting, Money

if TYPE_CHECKING:
    from netrisk.results.table import Table

R = TypeVar("R", bound="Result")

_NO_PLAIN_FORM = object()

if TYPE_CHECKING:
    unless_stated = property
else:

    class unless_stated:
        """A property that gives way to a subclass's field of the same name, and is no default for it."""

        def __init__(self, function: Any) -> None:
            self.function = function

        def __get__(self, result: Any, owner: Any = None) -> Any:
            if result is None:
                raise AttributeError(self.function.__name__)
            return self.function(result)


class Result:
    """What every result has. A subclass yields the texts and tables that it shows from ``_parts``.

    Attributes
    ----------
    warnings
        Every reason not to take the figures at face value.
    notes
        What the reader should know of the model.
    seed
        Pass it as ``rng`` to get the same numbers again. It is None where nothing is random.
    """

    _is_table: ClassVar[bool] = False
    _is_figure: ClassVar[bool] = False  # Whether it is one number.

    @unless_stated
    def warnings(self) -> tuple[str, ...]:
        held = (getattr(self, name) for name in _fields(type(self)))
        return doubts_of(value for value in held if not getattr(value, "_is_table", False))

    @unless_stated
    def notes(self) -> tuple[str, ...]:
        return ()

    @unless_stated
    def seed(self) -> int | None:
        return None

    @unless_stated
    def _money(self) -> Money:
        network = getattr(self, "_network", None) or getattr(self, "network", None)
        return Money.of(network) if network is not None and hasattr(network, "currency") else Money()

    @property
    def units(self) -> str | None:
        """What an amount of 1 is, such as "EUR" or "€1m". It is None if the model does not say."""
        money = self._money
        return money.currency if money.unit == 1 else money(1)

    @property
    def tables(self) -> "dict[str, Table]":
        """Every table that the result has, by the name of its attribute."""
        names = (*_fields(type(self)), *_properties(type(self), tables_only=True))
        found = {name: getattr(self, name) for name in names}
        return {name: value for name, value in found.items() if getattr(value, "_is_table", False)}

    def to_dict(self) -> dict[str, Any]:
        """The figures and tables as plain values for strict JSON: NaN is None, and infinity "inf"."""
        names = (*_fields(type(self)), *_properties(type(self)))
        return plain({name: getattr(self, name) for name in names}) | self._about()

    def _about(self) -> dict[str, Any]:
        """What every ``to_dict`` ends with."""
        return plain({name: getattr(self, name) for name in ("seed", "units", "warnings", "notes")})

    def _plain(self) -> Any:
        """How it stands inside another result's ``to_dict``."""
        return self.to_dict()

    def _parts(self) -> Iterable[object]:
        """The texts, tables and results to show, in order. An empty text is an empty line."""
        raise NotImplementedError

    def _remarks(self) -> Iterator[str]:
        """The closing lines: the unit of the amounts, the warnings and the notes."""
        if self.units is not None:
            yield f"Amounts are in {'' if self._money.unit == 1 else 'units of '}{self.units}."
        for text in dict.fromkeys(self.warnings):
            yield f"Warning: {text.removesuffix('.')}."
        for text in dict.fromkeys(self.notes):
            yield text if text.endswith(".") else f"Note: {text}."

    def __str__(self) -> str:
        return "\n".join(map(str, [*self._parts(), *self._remarks()]))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return display.html([*self._parts(), *self._remarks()])


def stamped(result: R, seed: int | None = None, network: Counting | None = None) -> R:
    """A copy of a result that knows the seed of its run, and the model in whose units its amounts are.

    Stamp last: ``dataclasses.replace`` keeps only what is a field, as an estimate's seed is.
    """
    other = object.__new__(type(result))
    vars(other).update(vars(result))
    if seed is not None:
        vars(other)["seed"] = seed
    if network is not None:
        vars(other)["_money"] = Money.of(network)
    return other


def doubts_of(values: Iterable[Any]) -> tuple[str, ...]:
    """The warnings of the results among some values, or in tuples and mappings among them, each once."""
    found: list[str] = []
    for value in values:
        if isinstance(value, Result):
            found += value.warnings
        elif isinstance(value, tuple | Mapping):
            found += doubts_of(value.values() if isinstance(value, Mapping) else value)
    return tuple(dict.fromkeys(found))


def json_number(x: float) -> float | str | None:
    return None if math.isnan(x) else str(x) if math.isinf(x) else float(x)


def plain(value: Any) -> Any:
    """A value as strict JSON holds it. A mapping loses the items that have no such form, such as networks."""
    found = _plain(value)
    return None if found is _NO_PLAIN_FORM else found


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, numbers.Real):
        return json_number(float(value))
    if isinstance(value, Result):
        return value._plain()
    if isinstance(value, Mapping):
        items = {str(key): _plain(item) for key, item in value.items()}
        kept = {key: item for key, item in items.items() if item is not _NO_PLAIN_FORM}
        return kept if kept or not items else _NO_PLAIN_FORM
    if isinstance(value, list | tuple | set | frozenset):
        return [plain(item) for item in (value if isinstance(value, list | tuple) else sorted(value))]
    if isinstance(value, Distribution):
        return str(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return _plain({name: getattr(value, name) for name in _fields(type(value))})
    return _NO_PLAIN_FORM


def _fields(cls: type) -> tuple[str, ...]:
    names = (each.name for each in dataclasses.fields(cls)) if dataclasses.is_dataclass(cls) else ()
    return tuple(name for name in names if not name.startswith("_"))


def _properties(cls: type, tables_only: bool = False) -> tuple[str, ...]:
    """The public properties that give a table or a figure. Their annotations tell, so none is worked out."""
    found = []
    for name, member in {k: v for base in reversed(cls.__mro__) for k, v in vars(base).items()}.items():
        if name.startswith("_") or not isinstance(member, property | functools.cached_property):
            continue
        function = member.fget if isinstance(member, property) else member.func
        returned = getattr(function, "__annotations__", {}).get("return")
        kinds = get_args(returned) if type(None) in get_args(returned) else (returned,)
        is_table = any(getattr(kind, "_is_table", False) for kind in kinds)
        is_figure = any(kind in (bool, int, float, str) or getattr(kind, "_is_figure", 0) for kind in kinds)
        if is_table or (is_figure and not tables_only):
            found.append(name)
    return tuple(found)
