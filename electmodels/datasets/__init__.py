"""Real example data, downloaded from pinned public files on first use."""

import pandas as pd

from electmodels._errors import check_option
from electmodels.datasets._catalogue import DATASETS
from electmodels.datasets._store import tidy_table

__all__ = ["available", "load"]


def load(name: str) -> pd.DataFrame:
    """An example data set, with its ``citation`` and ``terms`` in ``table.attrs``.

    The source files are downloaded once, checked and cached. If the environment variable
    ``ELECTMODELS_DATA`` names a folder, they are read from there and nothing is downloaded.

    Raises:
        InputError: The name is unknown, or a file cannot be had or has the wrong checksum.
    """
    check_option("data set", name, DATASETS)
    table = tidy_table(name)
    table.attrs = available().loc[name].to_dict()
    return table


def available() -> pd.DataFrame:
    """Each data set's description, citation and terms of use."""
    rows = {name: (d.description, d.citation, d.terms) for name, d in DATASETS.items()}
    return pd.DataFrame.from_dict(rows, "index", columns=["description", "citation", "terms"])
