"""Where the real data are. The repository holds none."""

import os
import sys
from pathlib import Path

DATA = Path(os.environ.get("ELECTMODELS_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def available(what, present, remedy):
    if not present:
        print(f"skipped: {what} is absent. {remedy}", file=sys.stderr)
    return present


def has_data(name):
    return available(name, (DATA / name).exists(), "Set ELECTMODELS_TEST_DATA to its folder.")
