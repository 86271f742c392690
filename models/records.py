"""Between tables of names and values, as graphs and files hold them, and checked dataclasses."""

from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from typing import Any, TypeVar

from netrisk.models import checks

T = TypeVar("T")


@cache
def defaults(kind: Any) -> dict[str, Any]:
    """The default of each argument of a dataclass, which is ``MISSING`` for a required one."""
    return {
        field.name: field.default if field.default_factory is MISSING else field.default_factory()
        for field in fields(kind)
        if field.init
    }


@cache
def _keys(kind: Any, known: tuple[str, ...]) -> tuple[dict[str, Any], list[str]]:
    wanted = {name: default for name, default in defaults(kind).items() if name not in known}
    return wanted, [name for name, default in wanted.items() if default is MISSING]


def build(kind: type[T], given: Any, **known: Any) -> T:
    """Make a dataclass from a table, refusing unknown and missing keys."""
    if isinstance(given, kind):
        return given
    return kind(**known, **checks.keys(given, *_keys(kind, tuple(known))))  # type: ignore[arg-type]


def stated(item: Any) -> dict[str, Any]:
    """The table that ``build`` takes: the fields less those at their defaults. A share is always stated."""
    table = {}
    for name, default in defaults(type(item)).items():  # type: ignore[arg-type]
        value = getattr(item, name)
        if name == "share" or (value is not default and value != default):
            table[name] = value
    if "lines" in table:
        table["lines"] = {name: stated(line) for name, line in table.pop("lines").items()}
    return table


def detached(value: Any) -> Any:
    """A copy of nested dictionaries and lists. Laws and loss tables never change, and are shared."""
    if isinstance(value, Mapping) and not is_dataclass(value):
        return {key: detached(item) for key, item in value.items()}
    if isinstance(value, list):
        return [detached(item) for item in value]
    return value
