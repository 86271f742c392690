"""A program written against a release keeps working. ``released.json`` has ``describe()`` at each one."""

import json
from pathlib import Path

import pytest

from tests.interface import describe

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def breaks(old, new):
    """The ways in which a call that suited the old arguments could fail, or change its meaning."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    found = []
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            found.append(f"{name} is gone")
        elif kind == "POSITIONAL_OR_KEYWORD" and now[name][:2] != (place, kind):
            found.append(f"{name} has moved")
        elif default is not None and now[name][2] != default:
            found.append(f"{name} has another default")
    known = {name for name, _, _ in old}
    required = [name for name, kind, default in new if default is None and kind not in VARIADIC]
    return found + [f"{name} is new and required" for name in required if name not in known]


@pytest.mark.parametrize("release", RELEASED)
def test_the_released_interface_still_stands(release):
    released, today = RELEASED[release], describe()
    assert [name for name in released if name not in today] == []
    assert {name: found for name, old in released.items() if (found := breaks(old, today[name]))} == {}


@pytest.mark.parametrize(
    "new",
    [
        [["a", "POSITIONAL_OR_KEYWORD", None]],
        [["a", "KEYWORD_ONLY", None], ["b", "KEYWORD_ONLY", "1"]],
        [["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "2"]],
        [["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "1"], ["c", "KEYWORD_ONLY", None]],
    ],
)
def test_each_kind_of_break_is_noticed(new):
    assert breaks([["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "1"]], new)
