"""The rules of the architecture that import-linter cannot see."""

import ast
import dataclasses
import json
import zipfile
from collections import defaultdict
from importlib import import_module
from pathlib import Path

import pytest

import electmodels as em
from electmodels.models import MODELS
from electmodels.results import _schema

SOURCE = Path(em.__file__).parent
ROOMS = {"arrays", "entry", "kernel", "model", "plots", "program", "quantities", "results"}
ROOMS_OF_A_LIKELIHOOD = {"answers", "fitting", "problem", "sampling"}


@pytest.mark.parametrize("name", MODELS)
def test_every_model_has_the_same_rooms(name):
    wanted = ROOMS | (ROOMS_OF_A_LIKELIHOOD if hasattr(getattr(em, MODELS[name]), "fit") else set())
    assert wanted <= {path.stem[1:] for path in (SOURCE / "models" / name).glob("*.py")}


def private_names(tree, context):
    attributes = (node for node in ast.walk(tree) if isinstance(node, ast.Attribute))
    return {a.attr for a in attributes if isinstance(a.ctx, context) and a.attr[0] == "_"}


def members(module):
    """Of the classes that it defines, with what they inherit."""
    classes = [c for c in vars(module).values() if isinstance(c, type)]
    bases = {b for c in classes if c.__module__ == module.__name__ for b in c.__mro__}
    return {name for b in bases for name in (*vars(b), *getattr(b, "__annotations__", ()))}


def test_no_package_reads_the_private_attributes_of_another():
    owned, read = defaultdict(set), defaultdict(set)
    for path in SOURCE.glob("*/**/_[a-z]*.py"):
        parts, tree = path.relative_to(SOURCE).with_suffix("").parts, ast.parse(path.read_bytes())
        package = parts[1 if parts[0] == "models" else 0]
        owned[package] |= members(import_module(".".join(["electmodels", *parts])))
        owned[package] |= private_names(tree, ast.Store)
        read[package] |= private_names(tree, ast.Load)
    ours = {name for names in owned.values() for name in names if name[:2] != "__"}
    ours -= {"_make", "_replace", "_fields", "_asdict"}  # which every named tuple offers
    assert "_sets" in ours & read["data"] - owned["choice"]
    assert {(p, name) for p in read for name in read[p] & ours - owned[p]} == set()


@pytest.mark.parametrize("kind", _schema.kinds().values(), ids=lambda kind: kind.name)
def test_the_schema_saves_all_that_a_class_holds(kind):
    assert sorted(kind.attributes.values()) == sorted(f.name for f in dataclasses.fields(kind.cls))
    assert _schema.kind_of(kind.cls) is kind


def fields_by_kind(path):
    found = defaultdict(set)

    def note(node):
        if node.get("type") == "record":
            found[node["kind"]] |= set(node["fields"])
        return node

    with zipfile.ZipFile(path) as archive:
        json.loads(archive.read("manifest.json"), object_hook=note)
    return found


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("fixtures/*.emz")), ids=lambda path: path.stem
)
def test_an_old_file_is_saved_again_under_the_same_names(path, tmp_path):
    em.load(path).save(tmp_path / "again.emz")
    now = fields_by_kind(tmp_path / "again.emz")
    for kind, fields in fields_by_kind(path).items():
        assert fields <= now[kind], kind
