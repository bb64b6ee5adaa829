"""Reading tables from files."""

import pandas as pd

from electmodels._files import PathLike


def read_table(path: PathLike) -> pd.DataFrame:
    """Read a CSV file."""
    return pd.read_csv(path)
