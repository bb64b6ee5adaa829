"""The folder in which compiled code waits for a later process.

An entry is run when it is read, so the folder must be the user's alone. Entries are written whole
and then renamed, so processes need no lock. Any trouble here costs only a compilation.
"""

import functools
import hashlib
import io
import os
import pickle
import platform
import re
import sys
import types
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax

from electmodels._errors import InputError
from electmodels._files import cache_folder, write_atomically

_SIZE_VARIABLE = "ELECTMODELS_CODE_CACHE_MB"
_ENTRY = re.compile(r"[0-9a-f]{64}\.code")
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "optax", "numpyro", "blackjax")
_KNOWN_CODE = {"electmodels", "builtins", "collections", "copyreg", "functools", *_LIBRARIES}


def folder() -> Path | None:
    """None where the store is turned off or unsafe, or the user has given JAX a cache instead."""
    settings = jax.config.values
    if not capacity() or settings["jax_compilation_cache_dir"]:
        return None
    path = cache_folder() / "code"
    with suppress(OSError):
        path.mkdir(0o700, parents=True, exist_ok=True)
        status = path.stat()
        if not hasattr(os, "getuid") or (status.st_uid, status.st_mode & 0o077) == (os.getuid(), 0):
            return path if settings["jax_enable_compilation_cache"] else None
    return None


def read(path: Path) -> Any:
    """None for an entry that is absent or damaged."""
    with suppress(Exception):
        entry = pickle.loads(zlib.decompress(path.read_bytes()))
        with suppress(OSError):
            path.touch()
        return entry
    return None


def write(path: Path, entry: object) -> None:
    """Then drop the entries that were used longest ago, until the rest fit."""
    with suppress(Exception):
        write_atomically(path, zlib.compress(pickle.dumps(entry), 1))
        ours = [file for file in os.scandir(path.parent) if _ENTRY.fullmatch(file.name)]
        room = capacity()
        for file in sorted(ours, key=lambda file: -file.stat().st_mtime_ns):
            room -= file.stat().st_size
            if room < 0:
                Path(file).unlink(missing_ok=True)


def name_of_text(text: str, setting: object) -> str:
    """For the code that XLA makes of this program."""
    return _name(text.encode(), repr(setting).encode(), _machine())


def name_of_call(call: object, setting: object) -> str | None:
    """For a call that runs only our code and our libraries', which need then not be traced."""
    buffer = io.BytesIO()
    pickler = _KnownCodeOnly(buffer)
    pickler.fast = True  # so that equal values give equal bytes, whatever objects they share
    with suppress(Exception):
        pickler.dump(call)
        return _name(buffer.getvalue(), repr(setting).encode(), _machine(), _sources())
    return None


class _KnownCodeOnly(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        is_code = isinstance(value, type | types.FunctionType | types.BuiltinFunctionType)
        if is_code and value.__module__.partition(".")[0] not in _KNOWN_CODE:
            raise pickle.PicklingError("A user's function can change under the same name.")
        return NotImplemented


def capacity() -> int:
    """In bytes."""
    megabytes = os.environ.get(_SIZE_VARIABLE, "500")
    if not megabytes.isdecimal():
        raise InputError(f"{_SIZE_VARIABLE} must be a whole number, or 0, not {megabytes!r}.")
    return int(megabytes) * 2**20


def _name(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest() + ".code"


@functools.cache
def _machine() -> bytes:
    """A cluster's nodes may share a home folder, and differ in their processors."""
    processor = platform.node()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    flags = os.environ.get("XLA_FLAGS")
    return repr((processor, platform.machine(), sys.version, jax.__version__, flags)).encode()


@functools.cache
def _sources() -> bytes:
    """It changes with any edit of this package, and with any upgrade of a library."""
    from importlib.util import find_spec

    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    files += [Path(spec.origin or "") for spec in map(find_spec, _LIBRARIES) if spec]
    states = [(str(file), file.stat()) for file in files]
    return repr([(file, status.st_size, status.st_ctime_ns) for file, status in states]).encode()
