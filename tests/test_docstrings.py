"""Every public name has a docstring that a user can work from, and the examples in docstrings hold."""

import dataclasses
import doctest
import functools
import importlib
import inspect
import pkgutil
import re

import pytest

import netrisk as nr

MODULES = [
    module.name for module in pkgutil.walk_packages(nr.__path__, "netrisk.") if "__main__" not in module.name
]
FUNCTIONS = [name for name in nr.__all__ if not inspect.isclass(getattr(nr, name))]
CLASSES = [name for name in nr.__all__ if inspect.isclass(getattr(nr, name))]
HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
PROPERTIES = (property, functools.cached_property)


def sections(docstring):
    """The text under each heading."""
    _, *parts = HEADING.split(inspect.cleandoc(docstring))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    """The names that a section such as Parameters describes."""
    heads = re.findall(r"^(\S[^:\n]*)", section, re.MULTILINE)
    return {name.strip(" *") for head in heads for name in head.split(",")}


def arguments(function):
    return {name for name in inspect.signature(function).parameters if name != "self" and name[0] != "_"}


def attributes(cls):
    """The names under Attributes in the docstring of a class or of its bases."""
    return {
        name for base in cls.__mro__ for name in entries(sections(base.__doc__ or "").get("Attributes", ""))
    }


def members(cls):
    """The public methods and properties that netrisk gives a class, inherited ones too."""
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("netrisk")]
    found = {name: member for base in ours for name, member in vars(base).items() if name[0] != "_"}
    return [
        name
        for name, member in found.items()
        if inspect.isfunction(member) or isinstance(member, (classmethod, *PROPERTIES))
    ]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_explains_its_arguments_and_its_result(name):
    function = getattr(nr, name)
    found = sections(function.__doc__)
    assert entries(found.get("Parameters", "")) >= arguments(function)
    assert "Returns" in found or inspect.signature(function).return_annotation is None
    assert ">>>" in found.get("Examples", "")


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_explains_its_arguments_or_its_fields(name):
    """A class that users build has Parameters and an example. A result has Attributes."""
    cls = getattr(nr, name)
    found = sections(cls.__doc__)
    if "Parameters" in found:
        assert entries(found["Parameters"]) >= arguments(cls)
        assert ">>>" in found.get("Examples", "")
    elif dataclasses.is_dataclass(cls):
        assert attributes(cls) >= arguments(cls)
    else:
        assert cls is nr.Distribution or issubclass(cls, Exception)


@pytest.mark.parametrize("name", CLASSES)
def test_methods_and_properties_are_explained(name):
    """Each names all its arguments but ``ax``, which means the same in every plot."""
    cls = getattr(nr, name)
    unexplained = []
    for member in set(members(cls)) - attributes(cls):
        value = getattr(cls, member)
        docstring = inspect.getdoc(value)
        if not docstring:
            unexplained.append(member)
        elif not isinstance(value, PROPERTIES):
            named = {*entries(sections(docstring).get("Parameters", "")), *re.findall(r"``(\w+)", docstring)}
            unexplained += [f"{member}({argument})" for argument in arguments(value) - named - {"ax"}]
    assert unexplained == []


def test_the_examples_in_docstrings_hold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = {name: doctest.testmod(importlib.import_module(name)) for name in MODULES}
    assert sum(result.attempted for result in results.values()) > len(nr.__all__)
    assert [name for name, result in results.items() if result.failed] == []
