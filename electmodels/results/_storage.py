"""The saved-result file: a zip archive of one JSON manifest and NumPy arrays."""

import io
import json
import lzma
import zipfile
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from electmodels._errors import FormatError, InputError
from electmodels._files import PathLike, atomic_writer
from electmodels._version import __version__
from electmodels.results._encoding import decode, encode

FORMAT_VERSION = 1
_FORMAT = "electmodels result"
_MANIFEST = "manifest.json"
_DAMAGE: tuple[type[Exception], ...]
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, IndexError, TypeError, ValueError)
_DAMAGE += (OSError, RuntimeError, lzma.LZMAError)  # a damaged header can name any method or offset


def save(result: Any, path: PathLike) -> None:
    with atomic_writer(path) as handle:
        write(result, handle)


def write(result: Any, handle: BinaryIO) -> None:
    arrays: list[np.ndarray] = []
    manifest = {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "result": encode(result, arrays),
    }
    with zipfile.ZipFile(handle, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with archive.open(_MANIFEST, "w", force_zip64=True) as member:
            member.write(json.dumps(manifest, allow_nan=False).encode())
        for number, array in enumerate(arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load(path: PathLike) -> Any:
    """Open a result that ``save`` wrote, in this or any earlier version.

    Raises:
        FormatError: The file is damaged, is no saved result, or has a newer format.
    """
    source = Path(path).expanduser()
    if not source.is_file():
        raise InputError(f"There is no file {str(source)!r}.")
    content = io.BytesIO(source.read_bytes())
    try:
        with zipfile.ZipFile(content) as archive:
            return _read(archive)
    except FormatError as error:
        raise FormatError(f"Cannot open {str(source)!r}: {error}.") from None
    except _DAMAGE as error:
        raise FormatError(
            f"Cannot open {str(source)!r}: it is truncated, damaged or not a saved result "
            f"({error})."
        ) from error


def _read(archive: zipfile.ZipFile) -> Any:
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format"] != _FORMAT:
        raise FormatError("it is not a saved electmodels result")
    if manifest["format_version"] > FORMAT_VERSION:
        raise FormatError(
            f"it has the newer format version {manifest['format_version']}, from electmodels "
            f"{manifest['written_by']}, and this one reads up to {FORMAT_VERSION}. "
            "Upgrade electmodels"
        )

    def array(number: int) -> np.ndarray:
        # Reading the whole member is what verifies its checksum.
        return np.load(io.BytesIO(archive.read(f"arrays/{number}.npy")), allow_pickle=False)

    return decode(manifest["result"], array)
