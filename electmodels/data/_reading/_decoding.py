"""Which encoding some text has: Unicode where the bytes show it, or else a code page."""

import codecs
import re

from electmodels._errors import DataWarning, InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The letters beyond ASCII of each language that Windows writes in cp1252.
_WESTERN = ["àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíñóúüªº", "áâãàçéêíóôõúüªº", "àèéìíòóù", "àçèéíïòóúü"]
_WESTERN += ["æøåéóôüö", "åäöéüšž", "áðéíóúýþæöø", "õäöüšž"]
# Those that spreadsheets write. A rarer guess is only suggested.
_BESIDE_LATIN = ["cp1250", "cp1252", "cp1254", "cp1257", "iso8859-2"]
_BESIDE_LATIN += ["cp932", "cp949", "gb18030", "big5hkscs", "euc_jis_2004"]
_RARE = ["koi8-r", "cp866"]
_OTHER_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", *_RARE]
_SAMPLE = 100_000
_BLOCK = 2**20


def decoded(content: bytes, encoding: str | None) -> str:
    return content.decode(encoding_of(content, encoding)).lstrip("\ufeff").removesuffix("\x1a")


def encoding_of(content: bytes, given: str | None) -> str:
    """An encoding that decodes all of the content."""
    encoding = given or _marked_encoding(content)
    try:
        has_nul = _has_nul(content, encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no text encoding named {encoding!r}.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"It is not {encoding} text ({error}). Check encoding=.") from None
        has_nul = b"\0" in content
        encoding = None if has_nul else _code_page(content)
    if has_nul:
        raise InputError(
            "It has NUL bytes, so it is not text, and it is no spreadsheet, Parquet, Stata, SPSS "
            "or R file. If it is text, name its encoding with encoding=."
        )
    return encoding or "utf-8"


def _has_nul(content: bytes, encoding: str) -> bool:
    """Decoded in blocks, so that a large file is never in memory as text."""
    blocks = (content[first : first + _BLOCK] for first in range(0, len(content), _BLOCK))
    return sum("\0" in text for text in codecs.iterdecode(blocks, encoding)) > 0


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        return not _has_nul(content, encoding)
    except UnicodeError:
        return False


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:4096:2].count(0), content[1:4096:2].count(0)
    if max(even, odd) > 10 * min(even, odd) + len(content[:4096]) / 100:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(content: bytes) -> str:
    """Western or Russian text is taken in silence. Any other guess is stated, or refused."""
    import chardet

    cells: dict[bytes, None] = {}
    for cell in re.finditer(
        rb'[^\x00-\x1f,;"<>\x80-\xff]{0,40}[\x80-\xff][^\x00-\x1f,;"<>]*', content
    ):
        cells[cell[0]] = None
        if len(cells) * 20 > _SAMPLE:
            break
    sample = b" ".join(cells)
    _refuse_damaged_utf8(sample, content)
    # A word of another alphabet has no plain letters in it.
    mixed = len(re.findall(rb"[a-z][\x80-\xff]|[\x80-\xff][a-z]", sample))
    possible = _BESIDE_LATIN + _OTHER_ALPHABETS * (mixed < len(cells) / 2)
    guess = chardet.detect(sample, include_encodings=possible)["encoding"]
    guess = codecs.lookup(guess or "cp1252").name
    western, guessed = (sample.decode(name, "replace") for name in ("cp1252", guess))
    letters = {sign.lower() for sign in western if not sign.isascii() and sign.isalpha()}
    words = [word for word in western.split() if not word.isascii()]
    is_western = any(letters <= set(alphabet) for alphabet in _WESTERN) and not any(
        re.search(r"[^\W\d][¡-©¬-¯±³¶\xb8¹¼-¿\N{MULTIPLICATION SIGN}÷†‡‰][^\W\d]|[À-ÿ]{4}", word)
        for word in words
    )
    encoding = "cp1252" if is_western or guessed == western else guess
    example = max(
        cells, key=lambda cell: len(set(cell.decode("latin-1")) - set(map(chr, range(128))))
    )
    readings = [f"{example.decode(name, 'replace')[:40]!r} as {name}" for name in (encoding, guess)]
    is_thin = not is_western and len({sign for sign in guessed if not sign.isascii()}) < 2
    if is_thin or encoding in _RARE or not _decodes(content, encoding):
        raise InputError(
            f"It is not UTF-8, and its code page is unclear: one cell reads {readings[1]}. Name "
            "it with encoding=."
        )
    is_doubted = guessed != western and guess in ("cp1250", "cp1254")
    if is_doubted or not (is_western or encoding == "cp1251"):
        warn(
            DataWarning(
                f"The file is not UTF-8, and was read as {encoding}: one cell reads "
                f"{', and '.join(dict.fromkeys(readings))}. If that is wrong, give encoding=."
            )
        )
    return encoding


def _refuse_damaged_utf8(sample: bytes, content: bytes) -> None:
    text = sample.decode("utf-8", "replace")
    if sum(not sign.isascii() for sign in text) > 3 * text.count("\ufffd"):
        try:
            content.decode("utf-8")
        except UnicodeDecodeError as error:
            line = len(content[: error.start + 1].splitlines())
            raise InputError(
                f"It is UTF-8 but for a stray byte on line {line:,}. Retype that cell."
            ) from None
