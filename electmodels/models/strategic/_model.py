"""The user-facing model."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from electmodels._errors import (
    InputError,
    check_option,
    check_positive,
    listing,
)
from electmodels._runtime import float64, key_from
from electmodels.data._choices import Choices
from electmodels.data._columns import as_names, dropped_warnings, group_rows
from electmodels.data._formulas import INTERCEPT, formula_columns
from electmodels.data._parameters import parameter_values, with_params
from electmodels.engine._lasso import Penalty
from electmodels.engine._path import PenaltyPath, fit_path, path_grid
from electmodels.engine._problem import check_prior_options
from electmodels.models.strategic import _program
from electmodels.models.strategic._inference import MODEL, fit_survey, sample_survey
from electmodels.models.strategic._problem import PriorScales, prior_of, standardising_basis
from electmodels.models.strategic._results import StrategicFit, StrategicGroups, StrategicPosterior
from electmodels.models.strategic._selection import PredictorTests, sequential_tests
from electmodels.models.strategic._survey import (
    SINCERE,
    Race,
    Survey,
    build_survey,
    require_votes,
    without_gaps,
)
from electmodels.results._groups import fit_groups
from electmodels.results._result import announced, field_values
from electmodels.samplers._chains import check_settings
from electmodels.samplers._target import Settings


class StrategicVoting:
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
        require_votes(choices)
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
            choices = race.applied(choices)
        elif district is not None or seats != 1 or threshold is not None:
            raise InputError("district=, seats= and threshold= apply to shares=, not to viable=.")
        self._sets = ["viable"] if viable is None else as_names(viable)
        if not self._sets or len({SINCERE, *self._sets}) <= len(self._sets):
            raise InputError(f"viable must name distinct columns, none of them {SINCERE!r}.")
        self._preference, self._mode, self._race = preference, mode, race
        self._scales = PriorScales(float(preference_scale), float(mode_scale))
        self._choices = without_gaps(choices, self._sets)._complete(preference, mode)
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
        table = self._choices._with_votes(vote)
        rows = slice(None) if len(table) == len(vote) else self._choices._voter_codes
        table = table.assign(
            true_mode=np.array(survey.mode_labels)[sites["voter_mode"][rows]],
            sincere_choice=survey.parties[sincere[rows]],
            strategic=(vote != sincere)[rows],
        )
        return with_params(table, survey.names, values)

    def fit(self, *, prior: bool = False, priors: Mapping[str, Any] | None = None) -> StrategicFit:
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
        priors: Mapping[str, Any] | None = None,
        progress: bool | None = None,
    ) -> StrategicGroups:
        """One fit for each group of voters. A group that cannot be fitted says why."""
        check_prior_options(prior, priors)
        labels, rows = group_rows(self._choices._per_voter(columns), columns)

        def fit_rows(positions: np.ndarray) -> StrategicFit:
            survey = self._survey_of(self._choices._take(positions), self._preference, self._survey)
            return fit_survey(survey, prior, priors)

        dropped = self._choices.dropped
        warnings = dropped_warnings(dropped, "voters")
        fits = fit_groups(
            labels, rows, fit_rows, dropped=dropped, warnings=warnings, progress=progress
        )
        return announced(StrategicGroups(**field_values(fits)))

    @float64
    def lasso(
        self,
        lambdas: float | Sequence[float] | None = None,
        *,
        penalty: str = "lasso",
        adaptive: bool = True,
        l1_ratio: float = 0.5,
        unpenalised: str | Sequence[str] = (),
        n_lambdas: int = 100,
    ) -> PenaltyPath:
        """Select the predictors of preference and of the mode, on their standardised scale.

        The options are those of ``VoteChoice.lasso``, but for its group penalty. ``unpenalised``
        names parameters; the modes' intercepts always stay.
        """
        survey = self._survey
        for name in as_names(unpenalised):
            check_option("parameter", name, survey.names)
        is_spared = np.isin(survey.names, as_names(unpenalised))
        survey.electorate.split(is_spared)[1][:, np.isin(survey.mode_terms, INTERCEPT)] = True
        scales = ~is_spared / np.diag(standardising_basis(survey.electorate))
        path = fit_path(
            survey.problem(),
            Penalty.of(penalty, adaptive, l1_ratio, scales),
            path_grid(lambdas, n_lambdas),
            model=MODEL,
            dropped=self._choices.dropped,
            warnings=dropped_warnings(self._choices.dropped, "voters"),
            _source=survey,
        )
        return announced(path)

    def sample(
        self,
        *,
        seed: int = 0,
        chains: int = 4,
        draws: int = 1000,
        warmup: int | None = None,
        sampler: str = "nuts",
        target_accept: float = 0.8,
        priors: Mapping[str, Any] | None = None,
        log_likelihood: bool = False,
        predictive: bool = False,
        progress: bool | None = None,
    ) -> StrategicPosterior:
        """Draw from the posterior.

        Args:
            seed: The seed of every random number.
            chains: The number of chains.
            draws: The draws that each chain keeps.
            warmup: The steps that each chain spends tuning; by default the sampler chooses.
            sampler: "nuts" or "tempered".
            target_accept: The acceptance rate to tune for. Raise it against divergences.
            priors: As in ``fit``.
            log_likelihood: Keep each voter's log-likelihood, which ``arviz.loo`` needs.
            predictive: Keep simulated votes, as positions among the parties.
            progress: Show a progress bar; by default, where a person is watching.
        """
        settings = Settings(seed, chains, draws, warmup, target_accept, progress)
        check_settings(sampler, settings)
        kept = {"log_likelihood": log_likelihood, "predictive": predictive}
        dropped = self._choices.dropped
        return announced(sample_survey(self._survey, priors, sampler, settings, kept, dropped))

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
        choices = self._choices._complete(baseline, *steps.values())
        tests = sequential_tests(
            lambda formula: self._survey_of(choices, formula),
            baseline,
            steps,
            mixture=likelihood == "mixture",
            seed=seed,
            dropped=choices.dropped,
        )
        return announced(tests)

    def _prior(self) -> _program.Prior:
        electorate = self._survey.electorate
        return prior_of(electorate, standardising_basis(electorate), self._scales)

    def _survey_of(self, choices: Choices, preference: str, like: Survey | None = None) -> Survey:
        survey = build_survey(choices, preference, self._sets, self._mode, like)
        kept = choices._only([*survey.columns, *([self._race.shares] if self._race else [])])
        scales = self._scales.preference, self._scales.mode
        return dataclasses.replace(survey, prior_scales=scales, choices=kept, race=self._race)
