"""The examples and the manual's snippets run, the output shown is true, and nothing is left unlisted."""

import inspect
import re
import runpy
import shutil

import pytest

import netrisk as nr
from tests import snippets
from tests.conftest import ROOT

PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
}
SCRIPTS = sorted(path.name for path in ROOT.glob("examples/*.py"))


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("script", SCRIPTS)
def test_examples_run(script, scratch, capsys):
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    assert capsys.readouterr().out
    assert list(scratch.glob("*.png"))


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if snippets.BLOCK.search(text)])
def test_snippets_run_and_print_what_is_shown(page, scratch):
    for block, printed in snippets.run(PAGES[page]):
        assert snippets.agrees(block["shown"], printed), (
            f"{block['code']}\nprints\n\n{printed}\nRenew the page with: python -m tests.snippets {page}"
        )


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("Alder   1,030 ± 25, 1 in 1,000, 8,192 samples, 9 fail", True),
        ("Birch 980 ± 20, 1 in 980, 4,096 samples, 9 fail", False),
        ("Alder 1,200 ± 20, 1 in 980, 4,096 samples, 9 fail", False),
        ("Alder 980 ± 200, 1 in 980, 4,096 samples, 9 fail", False),
        ("Alder 980, 1 in 980, 4,096 samples, 9 fail", False),
        ("Alder 980 ± 20, 1 in 500, 4,096 samples, 9 fail", False),
        ("Alder 980 ± 20, 1 in 980, 4,096 samples, 10 fail", False),
    ],
)
def test_shown_output_may_differ_only_by_sampling(printed, same):
    assert snippets.agrees("Alder 980 ± 20, 1 in 980, 4,096 samples, 9 fail", printed) == same


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([\w./-]+)[)#]", PAGES[page])
    assert [link for link in links if not ((ROOT / page).parent / link).exists()] == []


def test_the_api_page_lists_each_public_name_once():
    public = [name for name, value in vars(nr).items() if name[0] != "_" and not inspect.ismodule(value)]
    first_column = " ".join(re.findall(r"^\|([^|]*)", PAGES["docs/api.md"], re.MULTILINE))
    assert sorted(re.findall(r"`(\w+)`", first_column)) == sorted(nr.__all__) == sorted(public)


def test_the_gallery_lists_every_example():
    assert sorted(re.findall(r"\(\.\./examples/(\w+\.py)\)", PAGES["docs/gallery.md"])) == SCRIPTS
