"""The user-facing model."""

import dataclasses
from collections.abc import Mapping, Sequence

import jax
import numpy as np
import pandas as pd

from electmodels._errors import InputError, check_option, check_positive, listing
from electmodels._runtime import float64, key_from
from electmodels._types import Priors
from electmodels.data._choice_sets import ChoiceSets
from electmodels.data._choices import Choices
from electmodels.data._columns import as_names, dropped_warnings, group_rows
from electmodels.data._formulas import INTERCEPT, formula_columns
from electmodels.data._parameters import parameter_values, with_params
from electmodels.engine._methods import Penalisable, Penalised, Sampled
from electmodels.engine._problem import check_prior_options
from electmodels.engine._sampling import Request
from electmodels.models.strategic import _program
from electmodels.models.strategic._fitting import fit_survey
from electmodels.models.strategic._problem import PriorScales, prior_of, standardising_basis
from electmodels.models.strategic._results import (
    MODEL,
    StrategicFit,
    StrategicGroups,
    StrategicPosterior,
)
from electmodels.models.strategic._sampling import sample_survey
from electmodels.models.strategic._selection import PredictorTests, sequential_tests
from electmodels.models.strategic._survey import (
    SINCERE,
    Race,
    Survey,
    build_survey,
    checked_sets,
    without_gaps,
)
from electmodels.results._groups import fit_groups
from electmodels.results._result import announced, field_values


class StrategicVoting(Sampled[StrategicPosterior], Penalised):
    """Strategic voting as a mixture of consideration sets (Elff 2019).

    A voter in the sincere mode chooses by conditional logit among all available parties. One in
    the strategic mode has the same preferences, but considers only the viable parties.

    Args:
        choices: The voters and their votes. Its weights, if any, are survey weights.
        preference: A formula for the utility of a party to a voter.
        viable: The column that is 1 for a viable party. A list gives one mode for each column.
        mode: A formula, in the voter's own columns, for the log odds of each strategic mode.
        shares: In place of ``viable``, the column of expected district vote shares, read as by
            ``contention``. Formulas can then use the columns that it gives.
        district: The column of districts for ``shares``. Without it, parties are ranked within
            each voter's choice set, which overlooks a leading party that is missing from it.
        seats: The number of seats in a district, for ``shares``.
        threshold: In place of ``seats``, the electoral threshold as a fraction, such as 0.05.
        preference_scale: The prior standard deviation of a preference coefficient, per standard
            deviation of its predictor within choice sets.
        mode_scale: The same for a mode coefficient, and for the log odds at the predictors' means.

    Raises:
        InputError: A voter has no viable party, or every party is viable for everyone.
    """

    def __init__(
        self,
        choices: Choices,
        preference: str,
        viable: str | Sequence[str] | None = None,
        mode: str = "1",
        *,
        shares: str | None = None,
        district: str | None = None,
        seats: int = 1,
        threshold: float | None = None,
        preference_scale: float = PriorScales().preference,
        mode_scale: float = PriorScales().mode,
    ) -> None:
        voters = checked_sets(choices)
        for formula in (preference, mode):
            formula_columns(formula)
        check_positive("preference_scale", preference_scale)
        check_positive("mode_scale", mode_scale)
        if (viable is None) == (shares is None):
            raise InputError(
                "Give either viable=, a column that marks the viable parties, or shares=, a "
                "column of district vote shares."
            )
        race = None if shares is None else Race(shares, district, seats, threshold)
        if race is not None:
            voters = race.applied(voters)
        elif district is not None or seats != 1 or threshold is not None:
            raise InputError("district=, seats= and threshold= apply to shares=, not to viable=.")
        self._sets = ["viable"] if viable is None else as_names(viable)
        if not self._sets or len({SINCERE, *self._sets}) <= len(self._sets):
            raise InputError(f"viable must name distinct columns, none of them {SINCERE!r}.")
        self._preference, self._mode, self._race = preference, mode, race
        self._scales = PriorScales(float(preference_scale), float(mode_scale))
        self._choices = without_gaps(voters, self._sets).complete(preference, mode)
        self._survey = self._survey_of(self._choices, preference)
        if not self._survey.preference_terms:
            raise InputError("The preference formula needs a term that differs between parties.")

    def __repr__(self) -> str:
        return (
            f"StrategicVoting({len(self._choices):,} voters, preference={self._preference!r}, "
            f"viable={listing(self._sets)}, mode={self._mode!r})"
        )

    def program(self, observed: bool = True) -> None:
        """The NumPyro program, with the sites ``preference``, ``mode`` and ``vote``.

        With ``observed=False`` it draws ``voter_mode``, the ``choices`` in every mode, and so the
        ``vote``. Parties and modes are numbered, with the sincere mode first.
        """
        electorate = self._survey.electorate
        _program.program(electorate, self._prior(), "summed" if observed else "simulated")

    @float64
    def simulate(
        self, *, seed: int = 0, params: Mapping[str, float] | pd.Series | None = None
    ) -> pd.DataFrame:
        """The table with new votes, at ``params`` or at one draw from the prior.

        Added to it are each voter's ``true_mode`` and ``sincere_choice``, and whether the vote was
        ``strategic``. ``attrs["params"]`` holds the parameters.
        """
        key, survey = key_from(seed), self._survey
        if params is None:
            noise = np.random.default_rng(seed).standard_normal(survey.electorate.size)
            is_mode = np.arange(len(noise)) >= len(survey.preference_terms)
            noise *= np.where(is_mode, self._scales.mode, self._scales.preference)
            values = standardising_basis(survey.electorate) @ noise
        else:
            values = parameter_values(params, survey.names)
        sites = jax.device_get(
            _program.simulated_sites(key, values, survey.electorate, self._prior())
        )
        vote, sincere = sites["vote"], sites["choices"][:, 0]
        table = self._choices.with_votes(vote)
        rows = slice(None) if len(table) == len(vote) else self._choices.voter_codes
        table = table.assign(
            true_mode=np.array(survey.mode_labels)[sites["voter_mode"][rows]],
            sincere_choice=survey.parties[sincere[rows]],
            strategic=(vote != sincere)[rows],
        )
        return with_params(table, survey.names, values)

    def fit(self, *, prior: bool = False, priors: Priors = None) -> StrategicFit:
        """Maximum likelihood, or with ``prior=True`` the posterior mode.

        A conditional logit starts three EM steps, and Newton steps finish. Standard errors come
        from the observed information, and with unequal weights from the sandwich.

        Args:
            priors: NumPyro distributions on the data's scale, by the name of a parameter or of a
                site, in place of the usual ones.
        """
        check_prior_options(prior, priors)
        return announced(fit_survey(self._survey, prior, priors, self._choices.dropped))

    def fit_by(
        self,
        columns: str | Sequence[str],
        *,
        prior: bool = False,
        priors: Priors = None,
        progress: bool | None = None,
    ) -> StrategicGroups:
        """One fit for each group of voters. A group that cannot be fitted says why."""
        check_prior_options(prior, priors)
        labels, rows = group_rows(self._choices.per_voter(columns), columns)

        def fit_rows(positions: np.ndarray) -> StrategicFit:
            survey = self._survey_of(self._choices.take(positions), self._preference, self._survey)
            return fit_survey(survey, prior, priors)

        dropped = self._choices.dropped
        warnings = dropped_warnings(dropped, "voters")
        fits = fit_groups(
            labels, rows, fit_rows, dropped=dropped, warnings=warnings, progress=progress
        )
        return announced(StrategicGroups(**field_values(fits)))

    def predictor_tests(
        self,
        steps: Mapping[str, str] | Sequence[str],
        *,
        baseline: str = "1",
        likelihood: str = "logit",
        seed: int = 0,
    ) -> PredictorTests:
        """Likelihood-ratio tests that add groups of predictors in turn, then drop them in turn.

        The steps replace the model's own preference formula. Every row uses the same voters: those
        of the model with no missing value in any step.

        Args:
            steps: Formulas, or a mapping from labels to formulas, from the most distant cause of
                the vote to the nearest.
            baseline: The formula that every model keeps, such as the party column. By default
                all parties are equally liked.
            likelihood: "logit" tests conditional logits, as the paper does; "mixture" tests this
                model.
            seed: The seed of the intervals of the strategic shares.
        """
        check_option("likelihood", likelihood, ("logit", "mixture"))
        if not isinstance(steps, Mapping):
            steps = {formula: formula for formula in as_names(steps)}
        if not steps:
            raise InputError("Give at least one formula in steps.")
        choices = self._choices.complete(baseline, *steps.values())
        tests = sequential_tests(
            lambda formula: self._survey_of(choices, formula),
            baseline,
            steps,
            mixture=likelihood == "mixture",
            seed=seed,
            dropped=choices.dropped,
        )
        return announced(tests)

    def _sample(self, request: Request) -> StrategicPosterior:
        return sample_survey(self._survey, request, self._choices.dropped)

    def _penalisable(self) -> Penalisable:
        survey, dropped = self._survey, self._choices.dropped
        scales = 1 / np.diag(standardising_basis(survey.electorate))
        survey.electorate.split(scales)[1][:, np.isin(survey.mode_terms, INTERCEPT)] = 0
        about = {
            "model": MODEL,
            "dropped": dropped,
            "warnings": dropped_warnings(dropped, "voters"),
        }
        return Penalisable(survey, survey.names, scales, about)

    def _prior(self) -> _program.Prior:
        electorate = self._survey.electorate
        return prior_of(electorate, standardising_basis(electorate), self._scales)

    def _survey_of(
        self, choices: ChoiceSets, preference: str, like: Survey | None = None
    ) -> Survey:
        survey = build_survey(choices, preference, self._sets, self._mode, like)
        kept = choices.only([*survey.columns, *([self._race.shares] if self._race else [])])
        scales = self._scales.preference, self._scales.mode
        return dataclasses.replace(survey, prior_scales=scales, choices=kept, race=self._race)
