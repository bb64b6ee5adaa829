"""The people of a panel, each of whom may have made several choices."""

import dataclasses

import numpy as np
import pandas as pd

from electmodels._errors import InputError
from electmodels.data._choice_sets import ChoiceSets
from electmodels.data._designs import SurveyDesign
from electmodels.fitting._batching import bucket_size, pad_rows
from electmodels.models.choice._arrays import People
from electmodels.models.choice._terms import Covariates


def person_codes(choices: ChoiceSets, panel: str | None) -> tuple[np.ndarray, pd.Index]:
    """Each voter's person, and their ids. Without a panel, each voter is one."""
    if panel is None:
        return np.arange(len(choices)), choices.voters
    codes, ids = pd.factorize(choices.per_voter(panel)[panel])
    return codes, pd.Index(ids, name=panel)


def arranged(
    choices: ChoiceSets,
    panel: str | None,
    weights: np.ndarray,
    covariates: Covariates,
    bucketed: bool,
) -> People:
    codes, ids = person_codes(choices, panel)
    first = require_constant(weights, "weight", choices, panel)
    occasions = pd.Series(codes).groupby(codes).cumcount().to_numpy()
    votes = np.repeat(first[:, None], occasions.max() + 1, axis=1)
    votes[codes, occasions] = np.arange(len(codes))
    is_real = np.arange(votes.shape[1]) < np.bincount(codes)[:, None]
    # Draws are dealt by what people are like, so that the order of the rows changes nothing.
    chosen = np.zeros(len(codes), int) if choices.chosen is None else choices.chosen
    keys = chosen, covariates.party[np.arange(len(codes)), chosen], *covariates
    totals = [np.bincount(codes, key.reshape(len(codes), -1).sum(axis=1)) for key in keys]
    rank = np.argsort(np.lexsort(np.round(totals, 6)))
    size = bucket_size(len(ids)) if bucketed else len(ids)
    votes, is_real, rank = (pad_rows(values, size) for values in (votes, is_real, rank))
    return People(votes, is_real, rank, pad_rows(weights[first], size, 0), np.c_[codes, occasions])


def person_design(choices: ChoiceSets, panel: str | None) -> SurveyDesign | None:
    design = choices.design
    if design is None or panel is None:
        return design
    if len(np.unique(design.clusters)) < len(design.clusters):
        return design.take(require_constant(design.clusters, "cluster", choices, panel))
    # With no clusters given, each person is one.
    strata = design.strata[design.clusters]
    first = require_constant(strata, "stratum", choices, panel)
    if design.replicates is not None:
        require_constant(design.replicates.T, "replicate weight", choices, panel)
    strata = np.unique(strata[first], return_inverse=True)[1]
    return dataclasses.replace(design.take(first), clusters=np.arange(len(first)), strata=strata)


def require_constant(
    values: np.ndarray, what: str, choices: ChoiceSets, panel: str | None
) -> np.ndarray:
    """Each person's first voter, whose values all of that person's must share."""
    codes, ids = person_codes(choices, panel)
    first = np.unique(codes, return_index=True)[1]
    differs = ~np.isclose(values, values[first][codes], 1e-9, 0).reshape(len(codes), -1).all(axis=1)
    if differs.any():
        raise InputError(
            f"Each person of the panel needs one {what}, but {panel} {ids[codes[differs][0]]} has "
            "several."
        )
    return first
