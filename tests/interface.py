"""A description of the public interface: names, arguments, attributes, commands and flags."""

import argparse
import dataclasses
import inspect

import netrisk as nr
from netrisk.cli import parser


def _arguments(function):
    """Each argument as its name, its kind and the text of its default, which is None if it has none."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def _members(name, cls):
    found = {}
    for member in dir(cls):
        value = inspect.getattr_static(cls, member)
        if member.startswith("_") or hasattr(BaseException, member) or hasattr(tuple, member):
            continue
        method = inspect.isfunction(value) or isinstance(value, classmethod)
        found[f"{name}.{member}"] = _arguments(getattr(cls, member)) if method else []
    if dataclasses.is_dataclass(cls):
        found |= {f"{name}.{f.name}": [] for f in dataclasses.fields(cls) if not f.name.startswith("_")}
    return found


def _commands():
    commands = next(a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    found = {}
    for name, command in commands.choices.items():
        flags = [action for action in command._actions if action.option_strings]
        places = [action for action in command._actions if not action.option_strings]
        found[f"netrisk {name}"] = [
            *([a.dest, "POSITIONAL_OR_KEYWORD", None if a.required else repr(a.default)] for a in places),
            *(
                [flag, "KEYWORD_ONLY", None if a.required else f"{a.default!s} nargs={a.nargs}"]
                for a in flags
                for flag in a.option_strings
            ),
        ]
    return found


def describe():
    found = {}
    for name in nr.__all__:
        value = getattr(nr, name)
        is_error = inspect.isclass(value) and issubclass(value, BaseException)
        found[name] = [] if is_error else _arguments(value)
        if inspect.isclass(value):
            found |= _members(name, value)
    return found | _commands()
