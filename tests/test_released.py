"""What the first release accepted, and what it computed, still hold."""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest

import electmodels as em
from electmodels.models._catalogue import entry
from tests.helpers import quietly

PINNED = Path(__file__).parent / "fixtures" / "release_1.json"
SAVED = sorted(PINNED.parent.glob("*_v1.emz"))
CASES = {
    "fraud": ({"units": 700}, {}),
    "choice": ({"voters": 800}, {"choice": "vote", "voter": "age + union"}),
    "strategic": (
        {"voters": 1000, "districts": 50},
        {"voter_id": "voter", "alternative": "party", "chosen": "chosen", "viable": "viable"}
        | {"preference": "distance"},
    ),
    "turnout": (
        {"respondents": 1000},
        {"formula": "reported ~ age + minority", "truth": "validated", "overreport": "minority"},
    ),
}


def figures(name, prior):
    size, options = CASES[name]
    tables = entry(name).simulate(seed=0, **size)
    with quietly():
        fit = entry(name).build(tables.pop("data"), **tables, **options).fit(prior=prior)
    table = fit.summary()[["estimate", "std_error"]]
    return {"loglik": [fit.loglik, fit.df]} | dict(
        zip(table.index, table.values.tolist(), strict=True)
    )


def public_objects():
    """By name: the package's own, and a class for each kind of saved result."""
    objects = {f"em.{name}": getattr(em, name) for name in em.__all__}
    for title, module in list(objects.items()):
        if inspect.ismodule(module):
            objects |= {f"{title}.{name}": getattr(module, name) for name in module.__all__}
    objects |= {path.stem: type(em.load(path)) for path in SAVED}
    for title, cls in list(objects.items()):
        if inspect.isclass(cls) and not issubclass(cls, Exception | tuple):
            names = {*dir(cls), *getattr(cls, "__dataclass_fields__", ())}
            objects |= {f"{title}.{n}": getattr(cls, n, None) for n in sorted(names) if n[0] != "_"}
    return objects


def arguments(member):
    """Each with its default, and with a star if it must be named."""
    is_model = inspect.isclass(member) and not hasattr(member, "save")
    if not (inspect.isfunction(member) or inspect.ismethod(member) or is_model) or (
        is_model and issubclass(member, Exception)
    ):
        return []
    plain = (bool, int, float, str, type(None))
    return [
        "*" * (each.kind >= each.KEYWORD_ONLY)
        + each.name
        + (
            ""
            if each.default is each.empty
            else f"={each.default if type(each.default) in plain else ''}"
        )
        for each in inspect.signature(member).parameters.values()
        if not each.name.startswith("_")
    ]


def test_every_released_call_is_still_accepted():
    now = public_objects()
    for name, spelt in json.loads(PINNED.read_text())["calls"].items():
        before, current = [each for each in spelt.split() if each[:2] != "*_"], arguments(now[name])
        positional = [each for each in before if not each.startswith("*")]
        assert current[: len(positional)] == positional, name
        assert set(before) <= set(current), name
        assert all("=" in each for each in set(current) - set(before)), name


@pytest.mark.parametrize("prior", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_seeded_fits_give_the_released_figures(name, prior):
    before, now = json.loads(PINNED.read_text())["figures"][f"{name} {prior}"], figures(name, prior)
    assert list(now) == list(before)
    np.testing.assert_allclose(list(now.values()), list(before.values()), rtol=1e-3, atol=1e-5)
