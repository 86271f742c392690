"""Run each script that gallery.md lists, and give it a page with its pictures, its output and its code."""

import ast
import functools
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
ROW = re.compile(r"^\| \[(.*?)\]\(\.\./examples/(\w+)\.py\) \| (.*?) \|$", re.MULTILINE)


def titles() -> dict[str, str]:
    """The title of each script, by its name."""
    rows = ROW.findall((ROOT / "docs/gallery.md").read_text(encoding="utf-8"))
    return {name: title for title, name, _ in rows}


def source(name: str) -> str:
    return (ROOT / f"examples/{name}.py").read_text(encoding="utf-8")


@functools.cache
def run(name: str, code: str) -> tuple[str, dict[str, bytes]]:
    """What a script prints, and the pictures that it saves. A preview reruns it only if its code changes."""
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, ROOT / f"examples/{name}.py"],
            cwd=folder,
            env=os.environ | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1"},
            capture_output=True,
            encoding="utf-8",
        )
        saved = sorted(Path(folder).glob("*.png"), key=lambda path: path.stat().st_mtime_ns)
        if done.returncode or not saved:
            raise PluginError(f"examples/{name}.py failed or saved no picture:\n{done.stderr}")
        return done.stdout, {f"{name}/{path.name}": path.read_bytes() for path in saved}


def on_config(config: MkDocsConfig) -> None:
    pages = next(entry["Gallery"] for entry in config.nav if "Gallery" in entry)
    pages += [f"gallery/{name}.md" for name in titles()]


def on_files(files: Files, config: MkDocsConfig) -> None:
    for name, title in titles().items():
        code = source(name)
        printed, pictures = run(name, code)
        parts = [
            f"# {title}",
            ast.get_docstring(ast.parse(code)) or "",
            *(f"![{Path(path).name}, as the script below saves it]({path})" for path in pictures),
            f"## Output\n\n```text\n{printed}```",
            f"## Code\n\nFrom a clone, run `python examples/{name}.py`.\n\n```python\n{code}```",
        ]
        files.append(File.generated(config, f"gallery/{name}.md", content="\n\n".join(parts)))
        for path, picture in pictures.items():
            files.append(File.generated(config, f"gallery/{path}", content=picture))


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Put each script's first picture in its row of gallery.md."""
    if page.file.src_uri != "gallery.md":
        return markdown

    def illustrated(row: re.Match[str]) -> str:
        title, name, words = row.groups()
        first = next(iter(run(name, source(name))[1]))
        picture = f'<a href="gallery/{name}.html"><img src="gallery/{first}" alt="{title}" width="420"></a>'
        return f"| [{title}](gallery/{name}.md) | {words}<br>{picture} |"

    return ROW.sub(illustrated, markdown)
