"""Where files go, and writing them so that a crash leaves the old content or the new."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from platformdirs import user_cache_dir

from electmodels._errors import InputError

PathLike = str | os.PathLike[str]


def cache_folder() -> Path:
    """Where downloads and compiled code are kept. Deleting it loses nothing."""
    return Path(os.environ.get("ELECTMODELS_CACHE") or user_cache_dir("electmodels")).expanduser()


def partial_path(folder: Path) -> Path:
    """A new name for a file that is still being written."""
    return folder / f".electmodels-{uuid.uuid4().hex}.partial"


@contextmanager
def atomic_writer(path: PathLike) -> Iterator[BinaryIO]:
    """Open a temporary file that replaces ``path`` once the block ends without an error."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"Cannot write {str(target)!r}: it is a folder.")
    partial = partial_path(target.parent)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        opened = partial.open("wb")
    except OSError as error:  # the user knows nothing of the temporary name
        raise OSError(error.errno, error.strerror, str(target)) from None
    try:
        with opened as handle:
            yield handle
            handle.flush()
            os.fsync(handle.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: PathLike, content: str | bytes) -> None:
    with atomic_writer(path) as handle:
        handle.write(content.encode() if isinstance(content, str) else content)
