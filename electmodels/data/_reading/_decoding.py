"""From bytes to text: Unicode where the file shows it, else a Western or Cyrillic code page."""

import codecs
import re

from electmodels._errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*")
_LETTERS = re.compile(r"[^\W\d_ªº]+")
# Signs that are letters in other code pages, and control codes: inside a word they mean trouble.
_OUT_OF_PLACE = re.compile(
    r"[^\W\d][¡-©¬-¯±³¶\xb8¹¼-¿\N{MULTIPLICATION SIGN}÷†‡‰\ufffd][^\W\d]|Ã[\x80-¿]"
)


def decoded(content: bytes, encoding: str | None) -> str:
    encoding = encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no text encoding named {encoding!r}.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"It is not {encoding} text ({error}). Check encoding=.") from None
        _refuse_damaged_utf8(content)
        text = "\0" if b"\0" in content else content.decode(_code_page(content), "replace")
    if "\0" in text:
        raise InputError(
            "It has NUL bytes, so it is not text, and it is no Excel, Parquet, Stata, SPSS or R "
            "file. If it is text, name its encoding with encoding=."
        )
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:4096:2].count(0), content[1:4096:2].count(0)
    if max(even, odd) > 10 * min(even, odd) + len(content[:4096]) / 100:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _refuse_damaged_utf8(content: bytes) -> None:
    text = content.decode("utf-8", "replace")
    damaged = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) > 3 * damaged:
        line = len(text[: text.index("\ufffd") + 1].splitlines())
        raise InputError(f"It is UTF-8 but for a stray byte on line {line:,}. Retype that cell.")


def _code_page(content: bytes) -> str:
    """Western words mix plain and accented letters; Cyrillic ones have no plain letter."""
    lines = [line for line in content.splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:: 1 + len(lines) // 5000])
    words = sorted(set(_WORD.findall(sample)))
    western = b" ".join(words).decode("cp1252", "replace")
    cyrillic = b" ".join(words).decode("cp1251", "replace")
    accented = [w for w in _LETTERS.findall(western) if len(w) > 2 and not w.isascii()]
    unmixed = sum(not re.search("[A-Za-z]", word) for word in accented)
    if unmixed <= 0.1 * len(accented) and _is_plausible(western):
        return "cp1252"
    if unmixed > 0.7 * len(accented) and _is_plausible(cyrillic):
        return "cp1251"
    example = max(words, key=len)[:30]
    raise InputError(
        f"It is not UTF-8, and its code page is unclear: one word reads "
        f"{example.decode('cp1252', 'replace')!r} as cp1252 and "
        f"{example.decode('cp1251', 'replace')!r} as cp1251. Name it with encoding=."
    )


def _is_plausible(text: str) -> bool:
    words = _LETTERS.findall(text)
    inverted = sum(len(word) > 2 and word[0].islower() and word[1:].isupper() for word in words)
    return "\ufffd" not in text and not _OUT_OF_PLACE.search(text) and inverted <= len(words) / 10
