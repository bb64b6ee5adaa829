"""Compressed files and archives, opened within the size limit."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import Any

from electmodels._errors import InputError, listing, unknown
from electmodels.data._columns import folded
from electmodels.data._reading._limits import check_bytes

_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\x00": lzma.open}
_STREAMS |= {b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)}
_TABLE_SUFFIXES = {
    ".csv",
    ".tsv",
    ".tab",
    ".xlsx",
    ".xls",
    ".ods",
    ".parquet",
    ".dta",
    ".sav",
    ".zsav",
}
_TABLE_SUFFIXES |= {".xlsm", ".rda", ".rdata", ".rds"}
_MAX_LAYERS = 3


def unpacked(content: bytes, member: str | None) -> bytes:
    """The innermost file's content. A workbook, itself a zip archive, stays whole."""
    for _ in range(_MAX_LAYERS + 1):
        opener = next((use for magic, use in _STREAMS.items() if content.startswith(magic)), None)
        if opener:
            content = _within_limit(opener(io.BytesIO(content)))
        elif content.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if workbook_kind(archive):
                    check_bytes(sum(item.file_size for item in archive.infolist()))
                    return content
                name = _chosen_member(archive, member)
                check_bytes(archive.getinfo(name).file_size)
                content = _within_limit(archive.open(name))
        else:
            return content
    raise InputError(f"It is packed more than {_MAX_LAYERS} times over.")


def workbook_kind(archive: zipfile.ZipFile) -> str | None:
    names = archive.namelist()
    if "mimetype" in names and b"opendocument.spreadsheet" in archive.open("mimetype").read(99):
        return "OpenDocument"
    return "Excel" if "xl/workbook.xml" in names else None


def choose(what: str, wanted: str | None, names: Sequence[str], likely: Sequence[str]) -> str:
    """The part that the option ``what`` names, or else the only ``likely`` one."""
    if wanted is not None:
        matches = [name for name in names if folded(name) == folded(wanted)]
        if not matches:
            raise unknown(what, wanted, names)
        return wanted if wanted in names else matches[0]
    if not likely:
        raise InputError("It holds no table.")
    if len(likely) > 1:
        raise InputError(f"It holds several tables: {listing(likely)}. Pick one with {what}=.")
    return likely[0]


def _chosen_member(archive: zipfile.ZipFile, member: str | None) -> str:
    names = archive.namelist()
    if {"mimetype", "[Content_Types].xml"} & set(names):
        raise InputError(
            "It is an office file of a kind that is not read. Save it as .xlsx or CSV."
        )
    # macOS adds a hidden twin of every file.
    files = [n for n in names if not n.endswith("/") and not PurePosixPath(n).name.startswith(".")]
    tables = [name for name in files if PurePosixPath(name).suffix.lower() in _TABLE_SUFFIXES]
    return choose("member", member, files, tables or files)


def _within_limit(stream: Any) -> bytes:
    content = io.BytesIO()
    with stream:
        while block := stream.read(2**24):
            check_bytes(content.tell() + len(block))
            content.write(block)
    return content.getvalue()
