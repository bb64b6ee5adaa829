"""The manual's code runs, its links lead somewhere, and its reference is current."""

import re
from pathlib import Path

import pytest

from docs.api import reference
from tests.helpers import quietly

ROOT = Path(__file__).parents[1]
PATTERNS = ["README.md", "docs/*.md", "models/*/README.md", "samplers/README.md"]
PAGES = sorted(page for pattern in PATTERNS for page in ROOT.glob(pattern))


def named(path):
    return path.relative_to(ROOT).as_posix()


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=named)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch, real_file):
    code = blocks(page, "python")
    if any("datasets.load" in block for block in code):
        real_file("raw")
    monkeypatch.chdir(tmp_path)
    for recipe in blocks(page, "toml"):
        if name := re.match(r"# (\w+\.toml)", recipe):
            Path(name[1]).write_text(recipe, encoding="utf-8")
    namespace = {}
    with quietly():
        for block in code:
            exec(compile(block, named(page), "exec"), namespace)
    assert set(namespace) > {"__builtins__"}


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)[^)\s]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_reference_is_current():
    assert (ROOT / "docs/api.md").read_text(encoding="utf-8") == reference(), "run: make api"


@pytest.mark.parametrize("recipe", sorted(ROOT.glob("models/*/*.toml")), ids=named)
def test_a_shipped_recipe_passes_its_check_from_any_folder(
    recipe, tmp_path, monkeypatch, real_file
):
    from electmodels.batch._jobs import Plan
    from electmodels.batch._recipe import read_recipe

    if "dataset" in recipe.read_text():
        real_file("raw")
    monkeypatch.chdir(tmp_path)
    assert Plan(read_recipe(recipe)).check() >= 1
