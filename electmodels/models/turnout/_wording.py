"""A result in plain sentences."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from electmodels.models.turnout._respondents import UNKNOWN
from electmodels.models.turnout._specification import Specification
from electmodels.models.turnout._study import Study
from electmodels.results._estimate import row_estimate


def model_name(asked: Specification) -> str:
    link = asked.link if asked.is_binary else "multinomial logit"
    if not asked.is_corrected:
        return f"Plain {link} of {asked.answer}"
    return f"Misreported {'turnout' if asked.categories is None else 'answers'} ({link})"


def findings(
    study: Study,
    shares_by: Callable[[np.ndarray], pd.DataFrame],
    rates_of: Callable[[], pd.DataFrame],
) -> list[str]:
    """``shares_by`` gives the true answers' shares in numbered groups of respondents."""
    asked, survey = study.asked, study.survey
    shares = shares_by(np.zeros(len(survey.weight), int))
    codes = [1] if asked.is_binary else range(len(asked.labels))
    if not asked.is_corrected:
        return [
            f"Taking {asked.answer!r} at its word, with no correction, the share of "
            f"{asked.labels[code]!r} is {row_estimate(shares.iloc[[row]]):.1%}."
            for row, code in enumerate(codes)
        ]
    lines = []
    answered = survey.weight * (survey.reported != UNKNOWN)
    silent = np.sum(survey.reported == UNKNOWN)
    for row, code in enumerate(codes):
        what = "turnout" if asked.categories is None else f"share of {asked.labels[code]!r}"
        line = f"The corrected {what} is {row_estimate(shares.iloc[[row]]):.1%}"
        if silent and answered.any():
            like = shares_by(1 * (survey.reported == UNKNOWN))["estimate"]
            line += (
                f". Among the {len(answered) - silent:,} who answered it is {like.iloc[row]:.1%}"
            )
        if answered.any():
            reported = np.average(survey.reported == code, weights=answered)
            line += f", against {reported:.1%} reported"
        lines.append(line + ".")
    if asked.is_binary:
        rates = rates_of()
        for name in rates.index:
            true, said = asked.labels if name == "overreport" else asked.labels[::-1]
            rate = row_estimate(rates, label=name)
            share = f"{rate:.1%}" if rate.std_error > 1e-9 else f"an assumed {rate.estimate:.1%}"
            lines.append(f"Of those whose true answer is {true!r}, {share} say {said!r}.")
    return lines + _assumptions(study)


def _assumptions(study: Study) -> list[str]:
    asked, validated = study.asked, study.validated
    lines = []
    if validated is not None:
        count = np.sum(validated.truth != UNKNOWN)
        source = "this survey" if asked.has_validated_subset else "an independent sample"
        lines.append(
            f"The correction rests on {count:,} validated answers from {source}. It assumes that "
            "the records are right, and that people with the same covariates misreport alike "
            "whether validated or not. If they do not, it can overshoot: see sensitivity()."
        )
        for code, equation in enumerate(study.reports):
            said = validated.reported[validated.truth == code]
            ignored = np.sum((said != code) & (said != UNKNOWN))
            if equation is None and ignored:
                lines.append(
                    f"The model has no {('over', 'under')[code]}-reporting, though {ignored:,} "
                    f"of the {len(said):,} validated as {asked.labels[code]!r} said otherwise."
                )
    if asked.area_turnout is not None:
        lines.append(
            "The correction assumes that the respondents represent the people whose turnout is "
            "known. If voters are likelier to take part in the survey, it overshoots."
        )
    if any(rate is not None for rate in asked.rates):
        lines.append("The correction is only as good as the misreport rates that were given.")
    if "imputation" in study.parameters.labels:
        lines.append(
            "Missing values were imputed, on the assumption that they are missing at random."
        )
    if study.designs:
        lines.append("The intervals allow for the survey's design.")
    elif study.is_weighted:
        lines.append("The intervals allow for the weights, but not for clusters or strata.")
    return lines
