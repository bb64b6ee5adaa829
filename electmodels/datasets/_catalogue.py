"""Where each example data set comes from, and whom to credit."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from electmodels.datasets import _anes, _returns, _surveys


@dataclass(frozen=True)
class Source:
    """A file at one commit of a public GitHub repository."""

    repository: str
    commit: str
    path: str
    sha256: str

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]


@dataclass(frozen=True)
class Dataset:
    """``tidy`` takes the paths of the ``sources``, in order."""

    description: str
    citation: str
    terms: str
    sources: tuple[Source, ...]
    tidy: Callable[..., pd.DataFrame]


def _anes_source(year: int, sha256: str) -> Source:
    commit = "21a6c66b1467c73d994700ae14ba72fb7d9c11cb"
    return Source("jamesmartherus/anesr", commit, f"data/timeseries_{year}.rda", sha256)


def _bes_source(name: str, sha256: str) -> Source:
    commit = "6f8e7f60dc2f3a9acdf3b4af71e12ab79d5ffa70"
    return Source("melff/data-management-with-r", commit, f"03-data-frames/{name}", sha256)


_NO_LICENCE = "The source states no licence. Credit it, and do not redistribute the file."
_ANES_TERMS = "For research use. Cite the American National Election Studies."

DATASETS = {
    "russia_2011": Dataset(
        "Russia's 2011 Duma election, by polling station",
        "Central Election Commission of Russia; collected by Sergey Shpilkin (dkobak/elections).",
        _NO_LICENCE,
        (
            Source(
                "dkobak/elections",
                "8003707eb94e3a1e69f8b1b965cdf93f80153808",
                "data/2011.csv.zip",
                "fd8aeceeebe92664872cf6fcaa43a11c2bf3f4914d9667bbd9bf2df6972cbd8f",
            ),
        ),
        _returns.russia,
    ),
    "uganda_2016": Dataset(
        "Uganda's 2016 presidential election, by polling station",
        "Electoral Commission of Uganda (developmentseed/open-elections).",
        _NO_LICENCE,
        (
            Source(
                "developmentseed/open-elections",
                "209a1fbc232f69bf48b8316445e8ef6380eb7c79",
                "Uganda/election-results.csv",
                "2b2dcb22daf670291a88e82a126eacfdc8fa3af9a4b35b081d0547bf06d26107",
            ),
        ),
        _returns.uganda,
    ),
    "mexico_2006": Dataset(
        "Mexico's 2006 presidential election, by polling station",
        "Instituto Federal Electoral (the R package tereom/estcomp).",
        "CC0.",
        (
            Source(
                "tereom/estcomp",
                "817f7e20ab82bffd064db4ccd68f5303a72844e5",
                "data/election_2006.rda",
                "cc92bcb69f95d7c5dd23fcdbc7900559ac0b018a540fc712e70d899330bb2787",
            ),
        ),
        _returns.mexico,
    ),
    "gles_2009": Dataset(
        "816 German voters in 2009, with their closeness to five parties on three issues",
        "German Longitudinal Election Study (the R package EffectStars).",
        "GPL-2.",
        (
            Source(
                "cran/EffectStars",
                "91043e6ef3cf2acd843ed00b8b6c40819acbd26c",
                "data/election.rda",
                "b174deb26cb329c12a868131f77cba94d54ad3ce9c6a0bb121cf02f2d9d0df5b",
            ),
        ),
        _surveys.gles,
    ),
    "bes_2010": Dataset(
        "British voters before and after the 2010 election, one row per voter, wave and party",
        "British Election Study, scrambled by Martin Elff (melff/data-management-with-r); "
        "constituency results by Pippa Norris.",
        f"{_NO_LICENCE} The answers were scrambled for teaching: publish no findings from them.",
        (
            _bes_source(
                "bes2010feelings-prepost-for-merge.RData",
                "8fc2807f1c0ee80f5b9e20f39a43d1385ecbf0cd836ac8adbf4f89ed848a5b9e",
            ),
            _bes_source(
                "ConstituencyResults2010.csv",
                "a91bb33c71ea68701a2cce04c62c3a03d386a9bfbba717121cdd6ab2d9748448",
            ),
        ),
        _surveys.bes,
    ),
    "anes_turnout": Dataset(
        "Reported turnout in the United States in 1988, 1990 and 1992, validated for the first two",
        "American National Election Studies, 1988, 1990 and 1992 Time Series (R package anesr).",
        _ANES_TERMS,
        (
            _anes_source(1988, "7b5f8a36dcb6abd0214878b1116c8e92257b5ba6942ea26e6ec12d3b282ae9ae"),
            _anes_source(1990, "1eece0f66435193868a15df5bc7c0df837d32163b5a31994b9ec9e89021d6e6e"),
            _anes_source(1992, "c9da2efbe8765b09db14097c145ff3a6cf0e4506cdec972164ec83ef6f3a6490"),
        ),
        _anes.turnout,
    ),
    "anes_2000": Dataset(
        "Where American voters placed themselves, Gore and Bush on ten issues in 2000",
        "American National Election Studies, 2000 Time Series (R package anesr).",
        _ANES_TERMS,
        (_anes_source(2000, "f9b9639b9471c6f6f327328dd1e6cbc5e04418a3310fc7198e491919028d8652"),),
        _anes.issues,
    ),
}
