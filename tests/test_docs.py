"""The examples, the manual's snippets and the docstrings all run, and the manual names the whole
interface.
"""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
import shlex
import shutil

import pytest

import netrisk as nr
from netrisk.cli import main
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPET = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)
MODULES = [
    module.name for module in pkgutil.walk_packages(nr.__path__, "netrisk.") if "__main__" not in module.name
]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_examples_run(script, scratch, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
    assert list(scratch.glob("*.png"))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if SNIPPET.search(page.read_text())], ids=lambda path: path.name
)
def test_snippets_run(page, scratch):
    scope = {}
    for language, code in SNIPPET.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), scope)
        elif language == "toml":
            (scratch / "model.toml").write_text(code)
            assert main(["check", "model.toml"]) == 0
        else:
            for line in re.findall(r"^netrisk (.*)", code, re.MULTILINE):
                assert main(shlex.split(line, comments=True)) == 0, line


def test_docstring_examples_hold():
    results = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(result.attempted for result in results) > 40
    assert not any(result.failed for result in results)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    assert [
        link for link in re.findall(r"\]\(([^)#]+)", page.read_text()) if not (page.parent / link).exists()
    ] == []


def test_the_api_page_names_everything_public():
    public = {
        name for name, value in vars(nr).items() if not name.startswith("_") and not inspect.ismodule(value)
    }
    assert public == set(nr.__all__)
    assert public <= set(re.findall(r"`(\w+)", (ROOT / "docs/api.md").read_text()))
