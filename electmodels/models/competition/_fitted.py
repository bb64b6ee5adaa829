"""From a fitted choice model to a race."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from electmodels._errors import DataWarning, ElectmodelsWarning, InputError, check_option, listing
from electmodels.data._choice_sets import ChoiceSets
from electmodels.data._choices import Choices, read_like, sets_of
from electmodels.data._formulas import INTERCEPT
from electmodels.engine._choice_rule import ChoiceRule, rule_of
from electmodels.models.competition._options import FittedEffects
from electmodels.models.competition._quantities import Logit, Terms

LOGIT_SIGMA = float(np.pi / np.sqrt(6))  # the standard deviation of a Gumbel error
_LEAST_CORRELATION = 0.25  # low, since a fit may use each voter's own view of the parties


class Fitted(NamedTuple):
    """A fit's own probabilities for the rows of a table.

    Attributes:
        terms: Each row's; they mean nothing where it is not ``known``.
        salience: The fit's coefficients of the issues, or None where they are not the whole effect.
        weights: The survey's, where the rows are the fit's own voters, and otherwise ones.
        draws: Of the fit's parameters. A penalised fit has none until it is bootstrapped.
    """

    logit: Logit
    terms: Terms
    known: np.ndarray
    salience: pd.DataFrame | None
    weights: np.ndarray
    draws: np.ndarray
    warnings: list[ElectmodelsWarning]


def check_fit(fit: object, positions: pd.DataFrame) -> None:
    parties = rule_of(fit).choices.alternatives
    for party in positions.index:
        check_option("party of the fit:", party, parties)


def normal_options(fit: Any, positions: pd.DataFrame) -> dict[str, Any]:
    """The saliences, valences and covariate effects of a plain logit, for Normal errors."""
    rule = rule_of(fit)
    if not rule.is_plain:
        raise InputError("Normal errors stand in only for a plain logit's. Give errors='logit'.")
    issues, table = list(fit.issues), fit.coefficients[list(positions.index)]
    # Leaving a party out is a fair question; leaving an issue out would change the valences.
    if unmatched := list(pd.Index(issues).symmetric_difference(positions.columns, sort=False)):
        raise InputError(
            f"The fit and the positions differ in the issues {listing(unmatched)}. The fit has "
            f"{listing(issues) or 'none'}. With errors='logit', terms that have no position stay "
            "as the survey has them."
        )
    return {
        "sigma": LOGIT_SIGMA,
        "salience": table.loc[issues],
        "valence": table.loc[INTERCEPT] if INTERCEPT in table.index else None,
        "covariates": FittedEffects(
            table.drop([INTERCEPT, *issues], errors="ignore"), [rule.voter_design]
        ),
    }


def read_fit(
    fit: Any, table: pd.DataFrame, points: np.ndarray, positions: pd.DataFrame, distance: str
) -> Fitted:
    """The columns of ``positions`` name the fit's variables that follow the parties' moves."""
    rule, issues = rule_of(fit), list(positions.columns)
    survey = rule.choices
    for issue in issues:
        check_option("variable of the fit, for an issue:", issue, rule.variables)
    standing = survey.alternatives.get_indexer(positions.index)
    rows, doubts = _own_rows(survey, table, points, positions, distance)
    weights = np.ones(len(table))
    if rows is not None and np.ptp(survey.weights):
        weights = np.where(rows >= 0, survey.weights[rows], np.nan)
    others = [*(n for n in rule.variables if n not in issues), *rule.areas]
    try:
        choices, rows = _read_alike(survey, table, others)
    except InputError as error:
        if rows is None:
            raise InputError(
                f"{error} ideal_points needs the fit's other variables, or else must hold the "
                "fit's own voters, under the same index."
            ) from None
        choices = survey
    choices = _at_closeness(choices, issues, np.zeros(len(issues)))
    party, slopes = _linear_terms(rule, choices, issues)
    chances, parameters, voter = rule.response(choices)
    available = choices.available & survey.alternatives.isin(positions.index)
    is_plain = set(issues) <= set(fit.issues) and slopes.any(axis=(0, 1)).sum() == len(issues)
    is_plain &= rule.is_plain
    return Fitted(
        logit=Logit(chances, parameters[0], standing),
        terms=jax.tree.map(lambda array: array[rows], Terms(voter, party, slopes, available)),
        known=(rows >= 0) & available.any(axis=1)[rows],
        salience=fit.coefficients.loc[issues, positions.index] if is_plain else None,
        weights=weights,
        draws=parameters[1:],
        warnings=doubts + [doubt for doubt in fit.warnings if not isinstance(doubt, DataWarning)],
    )


def _read_alike(
    survey: ChoiceSets, table: pd.DataFrame, variables: list[str]
) -> tuple[ChoiceSets, np.ndarray]:
    """The table's voters with these variables, and each row's place among them, or -1."""
    table, wanted = table.reset_index(drop=True), survey.only(variables)
    if "alternative" in survey.layout and survey.available.all():
        choices = sets_of(Choices.from_wide(table, None, survey.alternatives))
    else:
        wanted = dataclasses.replace(wanted, layout=wanted.layout | {"voter": None})
        choices = read_like(wanted, table, weighted=False)
    choices = choices.complete(*(f"`{name}`" for name in variables))
    return choices, choices.voters.get_indexer(table.index)


def _own_rows(
    survey: ChoiceSets,
    table: pd.DataFrame,
    points: np.ndarray,
    positions: pd.DataFrame,
    distance: str,
) -> tuple[np.ndarray | None, list[ElectmodelsWarning]]:
    """Each row's place among the fit's voters, or -1; None if these are other voters.

    Any two tables may share an index, so the fitted issue terms must also follow the distances.
    """
    ids = table.get(survey.layout["voter"], table.index)
    rows = survey.voters.get_indexer(ids) if survey.voters.is_unique else np.full(len(table), -1)
    issues, standing = list(positions.columns), survey.alternatives.get_indexer(positions.index)
    fitted = survey.spread(survey.per_row(issues).to_numpy(float), np.nan)[rows][:, standing]
    gaps = points[:, None] - positions.to_numpy()
    fitted, gaps = (np.ma.masked_invalid(values[rows >= 0]) for values in (fitted, gaps))
    if len(gaps) < 2:
        return None, []
    centred = [(values - values.mean(axis=0)).ravel() for values in (fitted, abs(gaps))]
    if not abs(np.ma.corrcoef(*centred)[0, 1]) > _LEAST_CORRELATION:
        return None, []
    errors = {"city_block": abs(fitted + abs(gaps)).mean(), "squared": abs(fitted + gaps**2).mean()}
    other = min(errors, key=errors.__getitem__)
    doubt = DataWarning(
        f"The fit's {listing(issues)} match distance={other!r} far better than {distance!r}."
    )
    return rows, [doubt] if errors[other] < errors[distance] / 2 else []


def _at_closeness(choices: ChoiceSets, issues: list[str], closeness: np.ndarray) -> ChoiceSets:
    values = np.tile(closeness, (len(choices.voter_codes), 1))
    return choices.assign(dict(zip(issues, values.T, strict=True)))


def _linear_terms(rule: ChoiceRule, choices: ChoiceSets, issues: list[str]) -> list[np.ndarray]:
    """The party terms at no distance, and their slopes on each issue."""

    def terms_at(closeness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return rule.covariates(_at_closeness(choices, issues, closeness))

    trial = -np.arange(2.0, len(issues) + 2)
    (voter, party), (far_voter, far_party) = terms_at(0 * trial), terms_at(trial)
    slopes = np.stack([party - terms_at(-unit)[1] for unit in np.eye(len(issues))], axis=-1)
    if not (np.allclose(far_party, party + slopes @ trial) and np.allclose(far_voter, voter)):
        raise InputError(
            f"The fit must use {listing(issues)} in specific or generic terms, alone or times "
            "other variables, and not inside a function or times another issue."
        )
    return [party, slopes]
