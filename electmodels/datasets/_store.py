"""Fetching, checking and caching the example data."""

import atexit
import functools
import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pooch

from electmodels._errors import DataWarning, InputError, warn
from electmodels._files import atomic_writer, cache_folder
from electmodels.datasets._catalogue import DATASETS, Source

_HOST = "https://raw.githubusercontent.com"
_RETRIES = 2
_FOLDER_VARIABLE = "ELECTMODELS_DATA"


def tidy_table(name: str) -> pd.DataFrame:
    dataset = DATASETS[name]
    paths = [_checked_file(source) for source in dataset.sources]
    # Parsing a large R file takes many seconds, so the tidy table is kept until the code changes.
    cached = cache_folder() / "tidy" / f"{name}-{_code_digest()}.parquet"
    with suppress(OSError, ValueError):
        return pd.read_parquet(cached)
    table = dataset.tidy(*paths)
    with suppress(OSError), atomic_writer(cached) as handle:
        table.to_parquet(handle)
    return table


def _checked_file(source: Source) -> Path:
    url = f"{_HOST}/{source.repository}/{source.commit}/{source.path}"
    if given := os.environ.get(_FOLDER_VARIABLE):
        path = Path(given).expanduser() / source.name
        if not path.is_file():
            raise InputError(
                f"{_FOLDER_VARIABLE} is set, but there is no {str(path)!r}. Get it from {url}."
            )
        if pooch.file_hash(str(path)) != source.sha256:
            raise InputError(f"{str(path)!r} has the wrong checksum. Download it again from {url}.")
        return path
    folder = _download_folder(source)
    try:
        store = pooch.create(
            folder,
            base_url="",
            registry={source.name: source.sha256},
            urls={source.name: url},
            retry_if_failed=_RETRIES,
        )
        return Path(store.fetch(source.name))
    except (OSError, ValueError) as error:
        reason = "its checksum is wrong" if "SHA256" in str(error) else type(error).__name__
        raise InputError(
            f"Cannot download {url} ({reason}). Get the file another way, and put it at "
            f"{str(folder / source.name)!r} or in a folder that {_FOLDER_VARIABLE} names."
        ) from error


def _download_folder(source: Source) -> Path:
    folder = cache_folder() / "data"
    try:
        if not (folder / source.name).is_file():
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        warn(DataWarning(f"{str(folder)!r} cannot be written, so the download is not kept."))
        return Path(_scratch_folder().name)
    return folder


@functools.cache
def _scratch_folder() -> tempfile.TemporaryDirectory[str]:
    scratch = tempfile.TemporaryDirectory()
    atexit.register(scratch.cleanup)
    return scratch


def _code_digest() -> str:
    code = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(code).hexdigest()[:12]
