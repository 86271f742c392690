"""Make the API reference from the docstrings, with a page for each section of api.md.

A public name in code type, on any page, becomes a link to its entry.
"""

import re
from pathlib import Path

from markdown.extensions.toc import slugify
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

INDEX = Path(__file__).parents[1] / "api.md"
# Blocks of code, headings and links are matched too, so that the names in them are left alone.
NAME = re.compile(r"^```(?s:.*?)^```|^#.*|\[[^\]\n]*\]\(|`(?:nr\.)?(\w+)`|`[^`\n]*`", re.MULTILINE)
# Every law inherits the same methods, which are described once, under Distribution.
LAWS = "Laws"


def sections() -> dict[str, list[str]]:
    """The names in the first column of each section's table."""
    _, *parts = re.split(r"^## (.*)", INDEX.read_text(encoding="utf-8"), flags=re.MULTILINE)
    return {
        title: re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|([^|]*)", text, re.MULTILINE)))
        for title, text in zip(parts[::2], parts[1::2], strict=True)
    }


def address(title: str) -> str:
    return f"reference/{slugify(title, '-')}.md"


def on_config(config: MkDocsConfig) -> None:
    pages = next(entry["Reference"] for entry in config.nav if "Reference" in entry)
    pages += [address(title) for title in sections()]


def on_files(files: Files, config: MkDocsConfig) -> None:
    for title, names in sections().items():
        lines = [f"# {title}"]
        for name in names:
            lines.append(f"\n::: netrisk.{name}")
            if title == LAWS and name != "Distribution":
                lines.append("    options: {members: false}")
        files.append(File.generated(config, address(title), content="\n".join(lines)))


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    public = {name for names in sections().values() for name in names}
    return NAME.sub(lambda m: f"[{m[0]}][netrisk.{m[1]}]" if m[1] in public else m[0], markdown)
