"""Between the records of ``schema.toml`` and the classes that hold them today."""

import functools
import tomllib
from importlib import import_module, resources
from typing import Any, NamedTuple

from electmodels._errors import FormatError


class Kind(NamedTuple):
    """``home`` is its class's full name, and ``attributes`` has that class's name of each field."""

    name: str
    home: str
    attributes: dict[str, str]

    @property
    def cls(self) -> type:
        module, _, name = self.home.rpartition(".")
        return getattr(import_module(module), name)


@functools.cache
def kinds() -> dict[str, Kind]:
    schema = tomllib.loads((resources.files(__package__) / "schema.toml").read_text("utf-8"))

    def attributes(name: str) -> dict[str, str]:
        own = schema[name]
        included = (pair for other in own.get("includes", ()) for pair in attributes(other).items())
        fields = {field: field for field in own.get("fields", ())}
        return dict(included) | fields | own.get("attributes", {})

    return {
        name: Kind(name, f"electmodels.{own['class']}", attributes(name))
        for name, own in schema.items()
        if "class" in own
    }


@functools.cache
def kind_of(cls: type) -> Kind | None:
    home = f"{cls.__module__}.{cls.__qualname__}"
    return next((kind for kind in kinds().values() if kind.home == home), None)


def opened(name: str, fields: dict[str, Any]) -> Any:
    """A field that is newer than the file takes its attribute's default."""
    kind = kinds().get(name)
    if kind is None or not set(fields) <= set(kind.attributes):
        raise FormatError(f"it holds a newer kind of {name!r} result. Upgrade electmodels")
    return kind.cls(**{kind.attributes[field]: value for field, value in fields.items()})
