"""The manual's code runs, prints what is shown, and its links and reference are whole."""

import re

import pytest

import electmodels as em
from electmodels.results._result import Result
from electmodels.results._schema import kinds
from tests.pages import EXAMPLE, NUMBER, PAGES, ROOT, agree, last_digit, outputs, value


def named(path):
    return path.relative_to(ROOT).as_posix()


def examples(page):
    return list(EXAMPLE.finditer(page.read_text(encoding="utf-8")))


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=named)
def test_the_code_of_a_page_runs_and_prints_what_is_shown(page, real_file):
    if any("datasets.load" in example["code"] for example in examples(page)):
        real_file("raw")
    for example, printed in zip(examples(page), outputs(page), strict=True):
        if example["shown"] is not None:
            advice = f"It printed:\n{printed}\nRun: python -m tests.pages {named(page)}"
            assert agree(example["shown"], printed), advice


@pytest.mark.parametrize(
    ("printed", "is_same"),
    [("share  0.251", True), ("share 0.27", False), ("gain 0.25", False), ("share 0.25 1", False)],
)
def test_only_rounding_may_differ_from_the_shown_output(printed, is_same):
    assert agree("share 0.25", printed) == is_same


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/guides/*.md")), ids=named)
def test_a_guides_sentence_has_only_figures_that_were_shown(page):
    text = page.read_text(encoding="utf-8")
    shown = NUMBER.findall("".join(example["shown"] or "" for example in examples(page)))
    known = [abs(value(number)) * unit for number in shown for unit in (1, 100)]
    sentence = " ".join(re.findall(r"^> (.*)", text, re.MULTILINE))
    figures = [number for number in NUMBER.findall(sentence) if not number.isdigit()]
    assert figures
    for figure in figures:
        assert min(abs(value(figure) - one) for one in known) <= 0.51 * last_digit(figure), figure


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)[^)\s]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_reference_has_every_public_name():
    modules = {"datasets": em.datasets, "samplers": em.samplers, "strategic": em.strategic}
    names = {name for module in [em, *modules.values()] for name in module.__all__}
    names |= {kind.cls.__name__ for kind in kinds().values() if issubclass(kind.cls, Result)}
    listed = re.findall(r"^\.\. auto.*\b(\w+)$", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert names - {*listed, *modules, "__version__"} == set()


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
