"""NumPyro, imported when first used: that is slow, and a fit with a kernel never needs it."""

from importlib import import_module
from typing import Any


class _Late:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self._module), name)


numpyro: Any = _Late("numpyro")
dist: Any = _Late("numpyro.distributions")
