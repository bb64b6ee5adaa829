"""Fonts for labels in scripts that matplotlib's own does not have."""

import functools
from contextlib import suppress

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from electmodels._errors import DataWarning, listing, warn


def use_fonts_that_cover(figure: Figure) -> None:
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    if not texts:
        return
    own = _characters(str(font_manager.findfont(texts[0].get_fontproperties())))
    lacking = {sign for text in texts for sign in text.get_text() if sign.isprintable()} - own
    families = []
    for path in _installed() if lacking else []:
        if lacking & _characters(path):
            lacking -= _characters(path)
            font_manager.fontManager.addfont(path)  # matplotlib's own list may be older than it
            families.append(font_manager.get_font(path).family_name)
        if not lacking:
            break
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])
    if lacking:
        warn(
            DataWarning(
                f"No installed font has {listing(sorted(lacking), 5)}, so the plot shows boxes for "
                "them. Install one that does, such as the Noto fonts."
            )
        )


@functools.cache
def _installed() -> list[str]:
    """Plain sans-serif faces first."""
    paths = font_manager.findSystemFonts()
    return sorted(
        paths, key=lambda p: ("sans" not in p.lower(), "regular" not in p.lower(), len(p), p)
    )


@functools.lru_cache(32)
def _characters(path: str) -> frozenset[str]:
    with suppress(OSError, RuntimeError):  # a damaged or a bitmap font
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    return frozenset()
