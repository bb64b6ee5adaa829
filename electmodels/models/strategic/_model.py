"""The user-facing model."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence

import jax
import numpy as np
import pandas as pd

from electmodels._errors import (
    InputError,
    check_flag,
    check_option,
    check_positive,
    listing,
)
from electmodels._runtime import float64, key_from
from electmodels.data._choices import Choices
from electmodels.data._columns import as_names, dropped_warnings, group_rows
from electmodels.data._formulas import formula_columns
from electmodels.data._parameters import parameter_values, with_params
from electmodels.models.strategic._inference import PriorScales, fit_survey, scaling_of
from electmodels.models.strategic._results import StrategicFit, StrategicGroups, StrategicPosterior
from electmodels.models.strategic._selection import PredictorTests, sequential_tests
from electmodels.models.strategic._survey import (
    SINCERE,
    Survey,
    build_survey,
    flags,
    require_votes,
    with_defaults,
    with_races,
    without_gaps,
)
from electmodels.results._groups import fit_groups
from electmodels.results._result import announced, field_values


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
        if shares is not None:
            choices, measures = with_races(choices, shares, district, seats)
            choices = with_defaults(choices, measures)._assign({"viable": measures["viable"]})
        elif district is not None or seats != 1:
            raise InputError("district= and seats= apply to shares=, not to viable=.")
        self._sets = ["viable"] if viable is None else as_names(viable)
        if not self._sets or len({SINCERE, *self._sets}) <= len(self._sets):
            raise InputError(f"viable must name distinct columns, none of them {SINCERE!r}.")
        self._preference, self._mode = preference, mode
        self._scales = PriorScales(float(preference_scale), float(mode_scale))
        self._bind(without_gaps(choices, self._sets)._complete(preference, mode))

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
        from electmodels.models.strategic._program import program

        program(self._survey.electorate, self._prior, observed)

    @float64
    def simulate(
        self, *, seed: int = 0, params: Mapping[str, float] | pd.Series | None = None
    ) -> pd.DataFrame:
        """The table with new votes, at ``params`` or at one draw from the prior.

        Added to it are each voter's ``true_mode`` and ``sincere_choice``, and whether the vote was
        ``strategic``. ``attrs["params"]`` holds the parameters.
        """
        from electmodels.models.strategic._program import simulated_sites

        key, survey = key_from(seed), self._survey
        if params is None:
            noise = np.random.default_rng(seed).standard_normal(survey.electorate.size)
            values = self._prior.basis @ (noise / np.sqrt(self._prior.precision))
        else:
            values = parameter_values(params, survey.names)
        sites = jax.device_get(simulated_sites(key, values, survey.electorate, self._prior))
        vote, sincere = sites["vote"], sites["choices"][:, 0]
        table = self._choices._with_votes(vote)
        rows = slice(None) if len(table) == len(vote) else self._choices._voter_codes
        table = table.assign(
            true_mode=np.array(survey.mode_labels)[sites["voter_mode"][rows]],
            sincere_choice=survey.parties[sincere[rows]],
            strategic=(vote != sincere)[rows],
        )
        return with_params(table, survey.names, values)

    def fit(self, *, prior: bool = False) -> StrategicFit:
        """Maximum likelihood, or with ``prior=True`` the posterior mode.

        A conditional logit starts three EM steps, and Newton steps finish. Standard errors come
        from the observed information, and with unequal weights from the sandwich.
        """
        check_flag("prior", prior)
        return announced(self._fit(prior))

    def fit_by(
        self, columns: str | Sequence[str], *, prior: bool = False, progress: bool | None = None
    ) -> StrategicGroups:
        """One fit for each group of voters. A group that cannot be fitted says why."""
        check_flag("prior", prior)
        labels, rows = group_rows(self._choices._per_voter(columns), columns)

        def fit_rows(positions: np.ndarray) -> StrategicFit:
            group = copy.copy(self)
            group._bind(
                dataclasses.replace(self._choices._take(positions), dropped={}), self._survey
            )
            return group._fit(prior)

        dropped = self._choices.dropped
        warnings = dropped_warnings(dropped, "voters")
        fits = fit_groups(
            labels, rows, fit_rows, dropped=dropped, warnings=warnings, progress=progress
        )
        return announced(StrategicGroups(**field_values(fits)))

    def sample(
        self,
        *,
        seed: int = 0,
        chains: int = 4,
        draws: int = 1000,
        warmup: int | None = None,
        sampler: str = "nuts",
        target_accept: float = 0.8,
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
            log_likelihood: Keep each voter's log-likelihood, which ``arviz.loo`` needs.
            predictive: Keep simulated votes, as positions among the parties.
            progress: Show a progress bar; by default, where a person is watching.
        """
        from electmodels.models.strategic._sampling import sample_posterior
        from electmodels.samplers._chains import check_settings
        from electmodels.samplers._target import Settings

        settings = Settings(seed, chains, draws, warmup, target_accept, progress)
        check_settings(sampler, settings)
        posterior = sample_posterior(
            self._survey,
            self._prior,
            sampler,
            settings,
            log_likelihood=log_likelihood,
            predictive=predictive,
            warnings=[*dropped_warnings(self._choices.dropped, "voters")],
            dropped=self._choices.dropped,
        )
        return announced(posterior)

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
            scales=self._scales,
            seed=seed,
            dropped=choices.dropped,
        )
        return announced(tests)

    def _bind(self, choices: Choices, like: Survey | None = None) -> None:
        self._choices, self._survey = choices, self._survey_of(choices, self._preference, like)
        if not self._survey.preference_terms:
            raise InputError("The preference formula needs a term that differs between parties.")
        self._prior = scaling_of(self._survey.electorate, self._scales)

    def _survey_of(self, choices: Choices, preference: str, like: Survey | None = None) -> Survey:
        sets = {name: flags(choices._per_row(name), name) for name in self._sets}
        return build_survey(choices, preference, sets, self._mode, like)

    def _fit(self, prior: bool) -> StrategicFit:
        return fit_survey(self._survey, self._scales, prior, self._choices.dropped)
