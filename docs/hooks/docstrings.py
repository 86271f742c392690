"""Lay out the docstrings for the site. mkdocstrings loads this as an extension of griffe, its parser."""

import re
from itertools import groupby
from typing import Any

import griffe


def join_shared(parameters: list[griffe.DocstringParameter]) -> list[griffe.DocstringParameter]:
    """One entry for arguments that share a description.

    griffe repeats it for each, with the type and the default of the first. The signature has the defaults.
    """
    return [
        griffe.DocstringParameter(", ".join(parameter.name for parameter in group), description=description)
        for description, group in groupby(parameters, key=lambda parameter: parameter.description)
    ]


def linked(see_also: str, public: set[str]) -> str:
    """The entries of a See Also section as a list, with links to the public names."""
    lines = []
    for entry in re.split(r"\n(?=\S)", see_also.replace("netrisk.", "")):
        names, _, words = entry.partition(" : ")
        links = [f"[`{n}`][netrisk.{n}]" if n in public else f"`{n}`" for n in re.findall(r"[\w.]+", names)]
        lines.append(f"- {', '.join(links)}: {words}".removesuffix(": "))
    return "\n".join(lines)


def lay_out(part: griffe.Object, public: set[str]) -> None:
    sections = []
    if part.docstring:
        part.docstring.value = re.sub(r"docs/([\w-]+)\.md", r"[\1](../\1.md)", part.docstring.value)
        sections = part.docstring.parsed
    for section in sections:
        if isinstance(section, griffe.DocstringSectionParameters):
            section.value = join_shared(section.value)
        elif section.title == "See Also":
            section.value.description = linked(section.value.description, public)
    if isinstance(part, griffe.Class) and "__init__" in part.members:
        if any(isinstance(section, griffe.DocstringSectionParameters) for section in sections):
            constructor = part["__init__"]
            constructor.parameters = griffe.Parameters(
                *(p for p in constructor.parameters if p.name[0] != "_")
            )
        else:  # A result, which users do not build.
            part.del_member("__init__")


class Layout(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        public = {str(name) for name in pkg.exports or ()}
        parts: dict[str, griffe.Object] = {}
        for name in public:
            found = pkg[name].final_target
            members = found.all_members.values() if found.is_class else ()
            for part in (found, *(member for member in members if member.name[0] != "_")):
                own = part.final_target if part.is_alias else part
                parts[own.path] = own  # An inherited method is laid out once.
        for part in parts.values():
            lay_out(part, public)
