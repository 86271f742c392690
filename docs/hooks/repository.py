"""Bring files from outside docs/ into the site, so that one link serves both it and the repository."""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
LINK = re.compile(r"^```.*?^```|(?<=\]\()([\w./-]+)(?=[)#])", re.DOTALL | re.MULTILINE)
# The place in the site of each file that is copied into it, by its place in the repository.
COPIED = {
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
    "CITATION.cff": "CITATION.cff",
    "LICENSE": "LICENSE.txt",
    **{
        f"examples/{path.name}": f"examples/{path.name}"
        for path in (ROOT / "examples").iterdir()
        if path.suffix in (".toml", ".csv")
    },
}


def place_in_site(path: str) -> str:
    if path == "README.md":
        return "index.md"
    if example := re.fullmatch(r"examples/(\w+)\.py", path):
        return f"gallery/{example[1]}.md"
    return COPIED.get(path, posixpath.relpath(path, "docs"))


def on_config(config: MkDocsConfig) -> None:
    section = next(entry["Behind the numbers"] for entry in config.nav if "Behind the numbers" in entry)
    pages = next(entry["Benchmarks"] for entry in section if "Benchmarks" in entry)
    pages += [f"benchmarks/{path.name}" for path in sorted((ROOT / "docs/benchmarks").glob("*.md"))]


def on_files(files: Files, config: MkDocsConfig) -> None:
    for path, place in COPIED.items():
        files.append(File.generated(config, place, abs_src_path=str(ROOT / path)))


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    place = page.file.src_uri
    origin = next((path for path in COPIED if COPIED[path] == place), f"docs/{place}")

    def moved(link: re.Match[str]) -> str:
        if link[1] is None:  # A block of code.
            return link[0]
        path = posixpath.normpath(posixpath.join(posixpath.dirname(origin), link[1]))
        return posixpath.relpath(place_in_site(path), posixpath.dirname(place) or ".")

    return LINK.sub(moved, markdown)
