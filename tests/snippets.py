"""Run the blocks of code on a page of the manual, and compare or renew the output that it shows.

``python -m tests.snippets docs/tutorial.md`` renews that page's output and pictures.
"""

import contextlib
import io
import math
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from netrisk.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"^```(?P<language>python|sh|toml)\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```)?",
    re.DOTALL | re.MULTILINE,
)
NUMBER = r"-?\d(?:[\d,]*\d)?(?:\.\d+)?(?:e[-+]\d+)?"
FIGURE = re.compile(rf"({NUMBER})(?: ± ({NUMBER}))?")


def run(text):
    """Run the blocks in the current folder. Yield each Python block that shows output, and what it prints."""
    scope = {}
    for block in BLOCK.finditer(text):
        if block["language"] == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(block["code"], scope)
            if block["shown"] is not None:
                yield block, printed.getvalue()
        elif block["language"] == "toml":
            Path("model.toml").write_text(block["code"], encoding="utf-8")
            assert main(["check", "model.toml"]) == 0
        else:
            for line in re.findall(r"^netrisk (.*)", block["code"].replace("\\\n", ""), re.MULTILINE):
                assert main(shlex.split(line, comments=True)) == 0, line


def pictures(text):
    """The pictures that a page both saves and shows, as the links to them."""
    saved = re.findall(r'savefig\("(.*?)"', text)
    return [link for link in re.findall(r"!\[.*?\]\((.*?)\)", text) if Path(link).name in saved]


def agrees(shown, printed):
    """Whether two outputs say the same, although another machine may draw other samples from a seed.

    The words must be equal. Estimates must be within four standard errors, which must be alike. Other
    numbers must agree to their rounding, except for a count of samples and odds, which follow the draws.
    """
    shown, printed = (re.sub(r"-{2,}|[\d,]+(?= samples)", "", text) for text in (shown, printed))
    if FIGURE.sub("#", shown).split() != FIGURE.sub("#", printed).split():
        return False
    for old, new in zip(FIGURE.finditer(shown), FIGURE.finditer(printed), strict=True):
        value, error, new_value, new_error = (
            float(number.replace(",", "")) for number in (*old.groups("0"), *new.groups("0"))
        )
        if error or new_error:
            alike = error / 3 < new_error < 3 * error
            close = alike and abs(value - new_value) <= 4 * math.hypot(error, new_error)
        else:
            odds = shown[: old.start()].endswith("1 in ")
            close = math.isclose(value, new_value, rel_tol=0.2 if odds else 1e-3)
        if not close:
            return False
    return True


def renew(page):
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "examples", "examples")
        for block, printed in reversed(list(run(text))):
            lines = "".join(f"{line.rstrip()}\n" for line in printed.splitlines())
            text = text[: block.start("shown")] + lines + text[block.end("shown") :]
        for link in pictures(text):
            shutil.copy(Path(link).name, page.parent / link)
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        renew(Path(argument).resolve())
