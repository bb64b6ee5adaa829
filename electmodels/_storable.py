"""The register of the classes that can be saved."""

from collections.abc import Callable
from typing import TypeVar

C = TypeVar("C", bound=type)

CLASSES: dict[str, type] = {}
KINDS: dict[type, str] = {}


def storable(kind: str) -> Callable[[C], C]:
    """Let a dataclass be saved under a permanent name, such as "fraud.fit".

    The kind and the field names are the file format. A new field needs a default; any other
    change needs a new format version and a migration.
    """

    def register(cls: C) -> C:
        CLASSES[kind], KINDS[cls] = cls, kind
        return cls

    return register
