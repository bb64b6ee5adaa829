"""A TOML recipe, read and checked. Nothing in it is ever run as code."""

import glob
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from electmodels._errors import InputError, check_count, check_option, listing, unknown
from electmodels._files import PathLike
from electmodels.batch._options import check_complete, check_values, option_types, takes_table
from electmodels.batch._sources import ORIGINS, Source
from electmodels.data._columns import as_names
from electmodels.data._reading._decoding import decoded
from electmodels.models._catalogue import Entry, entry

_TABLE = dict[str, Any]
_KEYS = {"model": str, "method": str, "seed": int}
_KEYS |= dict.fromkeys(["data", "options", "method_options", "repeat"], _TABLE)
_REPEAT_KEYS = {
    "files": str | list[str],
    "by": str | list[str],
    "replications": int,
    "grid": _TABLE,
}


@dataclass(frozen=True)
class Axis:
    """An option of the grid: its name in the recipe, the section it sets, and its values."""

    label: str
    section: str
    name: str
    values: list[Any]


@dataclass(frozen=True)
class Recipe:
    """``content`` is the recipe as written; ``tables`` are the options that are further tables."""

    name: str
    content: dict[str, Any]
    model: str
    method: str
    seed: int
    sources: list[Source]
    tables: dict[str, Source]
    options: dict[str, Any]
    method_options: dict[str, Any]
    by: list[str]
    replications: int | None
    grid: list[Axis]

    def checksums(self) -> dict[str, str]:
        sources = [*self.sources, *self.tables.values()]
        return {name: digest for source in sources for name, digest in source.checksums().items()}


def read_recipe(path: PathLike) -> Recipe:
    source = Path(path).expanduser()
    if not source.is_file():
        raise InputError(f"There is no recipe {str(source)!r}.")
    try:
        text = decoded(source.read_bytes(), None).replace("\r\n", "\n").replace("\r", "\n")
        return _checked(tomllib.loads(text), source)
    except tomllib.TOMLDecodeError as error:
        hint = " Write paths with / or in single quotes." if "\\" in text else ""
        hint += " Use straight quotes." if "\N{LEFT DOUBLE QUOTATION MARK}" in text else ""
        raise InputError(f"The recipe {str(source)!r} is not valid TOML: {error}.{hint}") from None
    except InputError as error:
        raise InputError(f"In the recipe {str(source)!r}: {error}") from None


def _checked(content: dict[str, Any], path: Path) -> Recipe:
    check_values(content, _KEYS, "the top level")
    if "model" not in content:
        raise InputError('It names no model. Begin with a line such as model = "fraud".')
    model = entry(content["model"])
    method, seed = content.get("method", next(iter(model.methods))), content.get("seed", 0)
    check_option(f"method of {content['model']}:", method, model.methods)
    check_count("seed", seed, least=0)
    repeat = content.get("repeat", {})
    check_values(repeat, _REPEAT_KEYS, "[repeat]")
    check_count("replications", repeat.get("replications", 1))

    folder = path.resolve().parent
    sources = _sources(content.get("data", {}), repeat.get("files"), folder)
    options, tables = _split_options(content.get("options", {}), model, folder)
    method_options = content.get("method_options", {})
    expected = {"options": option_types(model.build)}
    expected["method_options"] = option_types(model.methods[method])
    if sources[0].simulate is not None:
        expected["simulate"] = option_types(model.simulate)
    for source in [*sources, *tables.values()]:
        check_values(source.simulate or {}, option_types(model.simulate), "simulate")
    check_values(options, expected["options"], "[options]")
    check_values(method_options, expected["method_options"], "[method_options]")
    grid = _grid(repeat.get("grid", {}), expected)

    varied = {axis.name for axis in grid}
    simulated = {
        n for n, kind in expected["options"].items() if takes_table(kind) and "simulate" in expected
    }
    check_complete(model.build, {*options, *tables, *varied, *simulated}, "[options]")
    check_complete(model.methods[method], {*method_options, *varied}, "[method_options]")
    return Recipe(
        name=path.stem,
        content=content,
        model=content["model"],
        method=method,
        seed=seed,
        sources=sources,
        tables=tables,
        options=options,
        method_options=method_options,
        by=as_names(repeat.get("by", [])),
        replications=repeat.get("replications"),
        grid=grid,
    )


def _sources(data: dict[str, Any], files: str | list[str] | None, folder: Path) -> list[Source]:
    if files is None:
        return [Source.parse(data, folder, "[data]")]
    if data.keys() & ORIGINS or not files:
        raise InputError("files in [repeat] must name files, and [data] must then name no source.")
    names: list[str] = []
    for pattern in as_names(files):
        found = sorted(glob.glob(str(Path(pattern).expanduser()), root_dir=folder))
        names += [pattern] if (folder / pattern).is_file() else found or [pattern]
    return [Source.parse(data | {"file": n}, folder, "[data]") for n in dict.fromkeys(names)]


def _split_options(
    given: dict[str, Any], model: Entry, folder: Path
) -> tuple[dict[str, Any], dict[str, Source]]:
    tables = {
        name: Source.parse(given[name], folder, f"{name} in [options]")
        for name, kind in option_types(model.build).items()
        if takes_table(kind) and isinstance(given.get(name), dict) and given[name].keys() & ORIGINS
    }
    return {name: value for name, value in given.items() if name not in tables}, tables


def _grid(given: dict[str, Any], expected: dict[str, dict[str, Any]]) -> list[Axis]:
    flat: dict[str, Any] = {}
    for key, value in given.items():
        is_section = key in expected and isinstance(value, dict)
        flat |= {f"{key}.{name}": v for name, v in value.items()} if is_section else {key: value}
    axes = []
    for label, values in flat.items():
        prefix, _, name = label.rpartition(".")
        sections = [s for s, names in expected.items() if name in names and prefix in ("", s)]
        if not sections:
            raise unknown(
                "option in grid:", label, [n for names in expected.values() for n in names]
            )
        if len(sections) > 1:
            raise InputError(f"In grid, write one of {listing(f'{s}.{name}' for s in sections)}.")
        if not isinstance(values, list) or not values or len(set(map(repr, values))) < len(values):
            raise InputError(f"{label} in grid must be a list of different values, not {values!r}.")
        for value in values:
            check_values({name: value}, expected[sections[0]], "grid")
        axes.append(Axis(label, sections[0], name, values))
    return axes
