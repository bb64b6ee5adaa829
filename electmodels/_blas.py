"""Holding BLAS to one thread while electmodels computes.

Its idle threads spin, and take cores from XLA's and from ours. Its matrices here are small.
"""

import functools
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module

from threadpoolctl import ThreadpoolController

# The limit is the whole process's, so the last of any overlapping calls lifts it.
_LOCK = threading.Lock()
_LIMIT = ExitStack()
_holders = 0


@functools.cache
def _controller() -> ThreadpoolController:
    import_module("scipy.linalg")  # XLA's LAPACK is SciPy's copy, which must be loaded to be found
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    global _holders
    with _LOCK:
        if not _holders:
            _LIMIT.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _LOCK:
            _holders -= 1
            if not _holders:
                _LIMIT.close()
