"""Installed fonts for the characters that matplotlib's own font lacks, such as Chinese ones."""

import contextlib
import warnings
from functools import cache

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.text import Text

_PLACEHOLDERS = "lastresort"  # This font claims every character, and draws a box for each.


def _has(path: str, character: str) -> bool:
    try:
        return bool(font_manager.get_font(path).get_char_index(ord(character)))
    except (OSError, RuntimeError):  # The file has gone, or holds only bitmaps.
        return False


@cache
def _installed() -> list[font_manager.FontEntry]:
    """Upright fonts, the plainest first, with any installed since matplotlib made its list."""
    manager = font_manager.fontManager
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}):
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    usable = [
        font
        for font in manager.ttflist
        if font.style == "normal" and _PLACEHOLDERS not in font.name.lower().replace(" ", "")
    ]
    return sorted(usable, key=lambda font: ("Mono" in font.name, "Serif" in font.name, font.name))


@cache
def _family_with(character: str, usual: str) -> str | None:
    """The family to fall back on: "" if the font in the file ``usual`` will do, and None if none will."""
    if character.isascii() or _has(usual, character):
        return ""
    return next((font.name for font in _installed() if _has(font.fname, character)), None)


def _fallbacks(text: str) -> list[str | None]:
    if text.isascii():
        return []
    usual = font_manager.findfont(font_manager.FontProperties())
    return [family for family in dict.fromkeys(_family_with(c, usual) for c in text) if family != ""]


def families(text: str) -> list[str]:
    """The font families that draw this text: the usual ones, and then whatever else it needs."""
    return [*mpl.rcParams["font.family"], *filter(None, _fallbacks(text))]


def warn_if_missing(text: str) -> None:
    """Say what to install if no font can draw the text."""
    if None in _fallbacks(text):
        warnings.warn(
            "no installed font has all the characters of some names, so plots show boxes for them; "
            "install one that does, such as Noto Sans CJK for Chinese, Japanese and Korean",
            stacklevel=1,  # One place, so that it is shown once and not for every name.
        )


def supply(artist: Artist) -> None:
    """Give each text within an artist the fonts that it needs."""
    for text in artist.findobj(Text):
        if any(_fallbacks(text.get_text())):
            text.set_fontfamily(families(text.get_text()))
