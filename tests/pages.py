"""Runs the manual's examples. ``python -m tests.pages PAGE...`` rewrites their output and pictures.

A ``text`` block directly after a ``python`` block is what that block prints.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

from tests.helpers import quietly

ROOT = Path(__file__).parents[1]
PATTERNS = ["README.md", "docs/**/*.md", "models/*/README.md", "samplers/README.md"]
PAGES = sorted(page for pattern in PATTERNS for page in ROOT.glob(pattern))
FLAGS = re.DOTALL | re.MULTILINE
EXAMPLE = re.compile(r"^```python\n(?P<code>.*?)^```\n(\n```text\n(?P<shown>.*?)^```\n)?", FLAGS)
RECIPE = re.compile(r"^```toml\n(# (\w+\.toml).*?)^```", FLAGS)
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?")


def outputs(page, pictures=()):
    """What each of a page's examples prints, when they are run in turn beside the example files.

    Those of the ``pictures`` that the examples draw are replaced.
    """
    text, namespace, printed = page.read_text(encoding="utf-8"), {}, []
    wide = pd.option_context("display.width", 100, "display.max_columns", None)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), wide, quietly():
        shutil.copytree(ROOT / "docs/files", "docs/files")
        for recipe, name in RECIPE.findall(text):
            Path(name).write_text(recipe, encoding="utf-8")
        for example in EXAMPLE.finditer(text):
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(compile(example["code"], str(page), "exec"), namespace)
            printed.append(re.sub(r" +$", "", stream.getvalue(), flags=re.MULTILINE))
        for picture in pictures:
            if Path(picture.name).exists():
                shutil.copy(picture.name, picture)
    return printed


def value(number):
    return float(number.replace(",", ""))


def last_digit(number):
    return 10.0 ** -len(number.partition(".")[2])


def agree(shown, printed):
    """The words are the same. Machines round differently, so a number may be one digit off."""
    if "".join(NUMBER.sub("#", shown).split()) != "".join(NUMBER.sub("#", printed).split()):
        return False
    return all(
        abs(value(old) - value(new)) <= max(1.01 * last_digit(old), 1e-3 * abs(value(old)))
        for old, new in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True)
    )


def rewrite(page):
    shown = re.findall(r"!\[.*\]\((.*)\)", page.read_text(encoding="utf-8"))
    printed = iter(outputs(page, [page.parent / name for name in shown]))

    def with_output(example):
        output = next(printed)
        if example["shown"] is None:
            return example[0]
        return f"```python\n{example['code']}```\n\n```text\n{output}```\n"

    page.write_text(EXAMPLE.sub(with_output, page.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        rewrite(Path(name).resolve())
