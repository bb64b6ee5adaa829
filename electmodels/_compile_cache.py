"""Keeping compiled code between processes."""

import glob
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from electmodels._files import cache_folder

_TROUBLE = "Error (reading|writing) persistent compilation cache entry for '([^']*)'"


@contextmanager
def compile_cache() -> Iterator[None]:
    """Set up through the environment, which reaches JAX on import and any worker process too."""
    folder, show = cache_folder() / "compiled", warnings.showwarning
    with suppress(OSError):  # a read-only home only costs the cache
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")

    def mend_or_show(message: Warning | str, *details: Any, **named: Any) -> None:
        trouble = re.match(_TROUBLE, str(message))
        if not trouble:
            show(message, *details, **named)
        elif trouble[1] == "reading":
            # A killed run can leave half an entry. JAX compiles again, but replaces no entry.
            for entry in folder.glob(f"{glob.escape(trouble[2])}-*cache"):
                with suppress(OSError):
                    entry.unlink()

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _TROUBLE)
        warnings.showwarning = mend_or_show
        yield
