"""The user-facing vote-choice model."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from electmodels._errors import (
    DataWarning,
    InputError,
    check_count,
    check_flag,
    check_option,
    listing,
    warn,
)
from electmodels._runtime import float64, key_from
from electmodels._types import Priors
from electmodels.data._choices import Choices, sets_of
from electmodels.data._columns import as_names, group_rows
from electmodels.data._formula_parsing import random_intercepts
from electmodels.data._parameters import parameter_values, with_params
from electmodels.engine._lasso import lasso_share
from electmodels.engine._path import path_grid
from electmodels.engine._problem import check_prior_options
from electmodels.engine._sampling import Request
from electmodels.models.choice import _program, _sampling
from electmodels.models.choice._areas import Areas
from electmodels.models.choice._classes import Classes
from electmodels.models.choice._comparison import classes_table, comparison_table
from electmodels.models.choice._fitting import unpenalised_fit
from electmodels.models.choice._lasso import PENALTIES, PenaltyOptions
from electmodels.models.choice._mixed import Mixed
from electmodels.models.choice._nested import Nests
from electmodels.models.choice._path import LassoPath, fit_path
from electmodels.models.choice._people import require_constant
from electmodels.models.choice._priors import by_name, layout_of, posed_with_prior
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._results import ChoiceFit, ChoicePosterior
from electmodels.models.choice._terms import Terms, party_position
from electmodels.models.choice._variant import Variant
from electmodels.results._groups import GroupFits, fit_groups
from electmodels.results._result import announced
from electmodels.samplers._chains import check_settings
from electmodels.samplers._target import Settings

_OTHER_PRIORS = "For other priors use lasso() or sample(prior=...)."


class VoteChoice:
    """A multinomial logit of party choice, with issue effects that may differ by party.

    ``nests``, ``random`` or ``classes`` make it a nested, mixed or latent-class logit.

    Args:
        choices: The voters. Those who lack a value that a formula reads are left out and counted.
        voter: A formula of voter traits, each with a coefficient per party. The parties'
            intercepts are included unless it starts with ``0 +``. ``(1 | district)`` adds a random
            intercept for each party in each district.
        specific: A formula of variables that differ by party, each with a coefficient per party.
            A term of it that does not differ by party, such as ``age`` in ``taxes * age``, is a
            voter term.
        generic: Likewise, with one coefficient for all parties.
        constraint: "symmetric" makes each voter term sum to zero over the parties. "none" leaves
            that to the penalty or prior; ``fit`` then reports the symmetric solution.
        reference: A party whose voter terms are zero, in place of the symmetric constraint.
        nests: Blocs of parties that compete for the same voters: ``{"left": ["SPD", "Greens"]}``.
        random: Terms whose coefficients vary between people, as in ``"taxes + nuclear"``, or single
            coefficients such as ``"intercept[SPD]"``. They are Normal, unless a dict gives each
            one's distribution: "normal", "lognormal" or "negative_lognormal".
        correlated: Whether the random coefficients are.
        draws: The points over which they are integrated, rounded up to a multiple of 128. By
            default 256 for one coefficient and 1,024 for more, and up to 4,096 if ``fit`` finds
            that too few.
        classes: The number of latent classes, each with coefficients of its own.
        membership: A formula of the traits that predict a person's class.
        panel: The column that says which choices were made by one person, who keeps the same random
            coefficients or class in all of them.
    """

    def __init__(
        self,
        choices: Choices,
        voter: str | None = None,
        specific: str | None = None,
        generic: str | None = None,
        *,
        constraint: str | None = "symmetric",
        reference: Hashable | None = None,
        nests: Mapping[str, Sequence[Hashable]] | None = None,
        random: str | Sequence[str] | Mapping[str, str] | None = None,
        correlated: bool = False,
        draws: int | None = None,
        classes: int | None = None,
        membership: str | None = None,
        panel: str | None = None,
    ) -> None:
        voters = sets_of(choices)
        voter, areas = random_intercepts(voter or "1")
        _check_together(areas, nests, random, correlated, draws, classes, membership, panel)
        constraint = "none" if constraint is None else constraint
        if constraint in list(choices.alternatives) and constraint not in ("symmetric", "none"):
            raise InputError(f"For a reference party, write reference={constraint!r}.")
        check_option("constraint", constraint, ("symmetric", "none"))
        if reference is not None:
            if constraint == "none":
                raise InputError("Give a reference party or constraint='none', not both.")
            position = party_position(choices.alternatives, reference)
            constraint, reference = "reference", choices.alternatives[position]
        given = {"voter": voter, "specific": specific, "generic": generic}
        given["membership"] = (membership or "1") if classes else None
        formulas = {kind: formula for kind, formula in given.items() if formula}
        columns = [*areas, *filter(None, [panel])]
        self._choices = voters.complete(*formulas.values(), *map("`{}`".format, columns)).offered()
        terms, parties = Terms.learn(self._choices, formulas), self._choices.alternatives
        variant = Variant()
        if areas:
            variant = Areas.read(areas, self._choices)
        elif nests is not None:
            variant = Nests.read(nests, choices.alternatives)
        elif random is not None:
            variant = Mixed.read(random, correlated, draws, terms, parties, reference)
        elif classes is not None:
            traits = terms.voter_matrix("membership", self._choices)
            require_constant(traits, "value of each membership term", self._choices, panel)
            variant = Classes(classes) if classes > 1 else variant
        kept = self._choices.only([*terms.variables, *columns])
        panel = panel if variant.by_person else None
        self._problem = Problem(kept, terms, constraint, reference, False, variant, panel)
        if not self._problem.free.any():
            raise InputError("The model has no terms.")
        absent = choices.alternatives.difference(self._choices.alternatives, sort=False)
        if len(absent):
            warn(
                DataWarning(
                    f"No voter could choose {listing(absent)}, so the model has no such party."
                )
            )

    def __repr__(self) -> str:
        return f"VoteChoice with {len(self._problem.labels):,} coefficients, on {self._choices!r}"

    def program(
        self, observed: bool = True, prior: str = "normal", prior_scale: float = 1.0
    ) -> jax.Array:
        """The NumPyro program. Its sites include ``coefficients`` and ``vote``, a party's position.

        With ``observed=False`` it simulates the votes. The priors are those of ``sample``.
        """
        problem = self._problem
        # As NumPy arrays, the data take the precision of whoever runs the program.
        inputs = jax.device_get(problem.inputs(layout_of(problem, prior, prior_scale)))
        count = len(problem.chosen if observed else problem.choices)
        return problem.variant.program(inputs, prior, count, observed)

    @float64
    def simulate(
        self, *, seed: int = 0, params: pd.DataFrame | pd.Series | Mapping[str, float] | None = None
    ) -> pd.DataFrame:
        """These voters' table, wide or long as it came, with new votes from the model.

        Args:
            seed: For the votes.
            params: A fit's ``coefficients`` or ``params``, or a dict like the latter; any that are
                left out are zero. By default they are drawn from the Normal prior. Those used are
                in the table's ``attrs["params"]``.
        """
        problem = self._problem
        given, is_spread = {}, problem.in_role("spread")
        if params is not None:
            coefficients = self._coefficients_from(params)
            given = {
                "coefficients": coefficients,
                "area_sds": coefficients[problem.free][is_spread],
            }
        inputs, count = problem.inputs(layout_of(problem)), len(problem.choices)
        drawn = _program.simulate(problem.variant.program, key_from(seed), inputs, count, given)
        votes, sites = jax.device_get(drawn)
        values = problem.variant.canonical(sites["coefficients"])[problem.free]
        values[is_spread] = sites.get("area_sds", [])
        return with_params(self._choices.with_votes(votes), problem.labels, values)

    @float64
    def fit(
        self,
        *,
        prior: bool = False,
        priors: Priors = None,
        robust: bool | None = None,
        starts: int | None = None,
        seed: int = 0,
    ) -> ChoiceFit:
        """Maximum likelihood, by Newton's method, which for latent classes follows steps of EM.

        Args:
            prior: Maximise the posterior under the Normal prior of ``sample`` instead, which
                stays finite under separation.
            priors: NumPyro distributions in place of that prior, by the names of a fit's
                ``params`` and on their scale, or by the sites of ``program``.
            robust: Use sandwich standard errors. By default, only with survey weights or a
                survey design, which they then allow for.
            starts: For latent classes, how many random points to search from; 12 by default.
            seed: For those points.
        """
        check_flag("prior", prior, _OTHER_PRIORS)
        check_prior_options(prior, priors)
        return announced(unpenalised_fit(self._started(starts, seed), prior, robust, priors))

    @float64
    def compare_classes(
        self, most: int = 4, *, prior: bool = False, starts: int | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """A row for each number of latent classes from one to ``most``. The least BIC is a guide.

        Beside the criteria are the ``smallest`` class's share, the ``entropy`` (1 where everyone's
        class is certain, 0 where none is known), how many ``starts_at_best`` reached the maximum,
        and any ``warnings``. The other arguments are those of ``fit``.
        """
        check_count("most", most, least=2)
        check_flag("prior", prior, _OTHER_PRIORS)
        problem = self._started(starts, seed)
        if not isinstance(problem.variant, Classes):
            raise InputError("compare_classes() is for a model with classes= of two or more.")
        return classes_table(problem, problem.variant, most, prior)

    @float64
    def fit_by(
        self,
        columns: str | Sequence[str],
        *,
        prior: bool = False,
        priors: Priors = None,
        robust: bool | None = None,
        progress: bool | None = None,
    ) -> GroupFits:
        """``fit`` for each group of voters, with the parties that the group could choose."""
        check_flag("prior", prior, _OTHER_PRIORS)
        check_prior_options(prior, priors)
        if priors and not self._problem.variant.columns:  # a mistake in them is not the groups' own
            posed_with_prior(self._problem, priors=priors)
        given = by_name(self._problem, priors)

        def fit_voters(positions: np.ndarray) -> ChoiceFit:
            group = self._problem.of_voters(positions)
            absent = self._problem.labels.difference(group.labels)
            own = {name: each for name, each in given.items() if name not in absent}
            return unpenalised_fit(group, prior, robust, own)

        labels, rows = group_rows(self._choices.per_voter(columns), columns)
        shared = self._problem.result_fields()
        fits = fit_groups(
            labels,
            rows,
            fit_voters,
            dropped=shared["dropped"],
            warnings=shared["warnings"],
            progress=progress,
        )
        return announced(fits)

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
        progress: bool | None = None,
    ) -> LassoPath:
        """Maximise the log-likelihood less lambda times a penalty on the standardised terms.

        Args:
            lambdas: The strengths to fit. By default ``n_lambdas`` of them, evenly spaced in
                logarithm from the least that zeroes every penalised coefficient.
            penalty: "lasso", "ridge", "elastic_net", or "group", which keeps or drops a formula
                term whole: for all parties and all of its categories.
            adaptive: Divide each coefficient's or group's penalty by the size of its
                maximum-likelihood estimate. It does not apply to the squares of ridge.
            l1_ratio: The lasso's share of the elastic net.
            unpenalised: Terms that always stay in the model, as the intercepts do.
            n_lambdas: The length of the default path.
            progress: Whether to show a progress bar.
        """
        check_option("penalty", penalty, PENALTIES)
        self._problem.require_no_areas("The lasso")
        grid = path_grid(lambdas, n_lambdas)
        terms = self._problem.terms
        for name in as_names(unpenalised):
            check_option("term", name, dict.fromkeys([*terms.names, *self._problem.rows.groups]))
        options = PenaltyOptions(
            kind=penalty,
            adaptive=bool(adaptive) and penalty != "ridge",
            l1_ratio=lasso_share(penalty, l1_ratio),
            unpenalised=tuple(as_names(unpenalised)),
        )
        if not options.rows(self._problem).any():
            raise InputError("The model has no term to penalise. Use fit().")
        return announced(fit_path(self._problem, options, grid, progress))

    @float64
    def sample(
        self,
        *,
        seed: int = 0,
        chains: int = 4,
        draws: int = 1000,
        prior: str = "normal",
        prior_scale: float = 1.0,
        priors: Priors = None,
        warmup: int | None = None,
        sampler: str = "nuts",
        target_accept: float | None = None,
        log_likelihood: bool = False,
        predictive: bool = False,
        progress: bool | None = None,
    ) -> ChoicePosterior:
        """Draw from the posterior.

        Args:
            seed: For the chains.
            chains: How many to run.
            draws: How many to keep from each.
            prior: "normal", "laplace" or "horseshoe", on the coefficients of standardised terms.
            prior_scale: The prior's scale.
            priors: As in ``fit``.
            warmup: The tuning steps of each chain. By default the sampler decides.
            sampler: "nuts" or "tempered".
            target_accept: By default 0.8, and 0.99 for the horseshoe.
            log_likelihood: Keep each voter's log-likelihood, for ``arviz.loo``.
            predictive: Keep simulated votes, as positions among the parties.
            progress: Whether to show a progress bar.
        """
        if target_accept is None:
            target_accept = 0.99 if prior == "horseshoe" else 0.8
        settings = Settings(seed, chains, draws, warmup, target_accept, progress)
        check_settings(sampler, settings)
        request = Request(sampler, settings, priors, log_likelihood, predictive)
        return announced(_sampling.sample(self._problem, prior, prior_scale, request))

    @staticmethod
    @float64
    def compare(fits: Mapping[str, Any], *, folds: int | None = 10, seed: int = 0) -> pd.DataFrame:
        """A row for each named fit of the same voters: held-out deviance, AIC, BIC and size.

        All share the same folds, and ``folds=None`` leaves that column out. A penalised fit keeps
        its lambda in every fold.
        """
        return comparison_table(fits, folds, seed)

    def _started(self, starts: int | None, seed: int) -> Problem:
        check_count("starts", 1 if starts is None else starts)
        check_count("seed", seed, least=0)
        variant = self._problem.variant
        if not isinstance(variant, Classes) or (starts is None and seed == 0):
            return self._problem
        variant = dataclasses.replace(variant, tries=starts or variant.tries, seed=seed)
        return dataclasses.replace(self._problem, variant=variant)

    def _coefficients_from(self, params: Any) -> np.ndarray:
        problem = self._problem
        if not isinstance(params, pd.DataFrame):
            values = parameter_values(params, problem.labels, default=0)
            if (is_lacking := problem.in_role("nest") & (values <= 0)).any():
                raise InputError(
                    f"params must give {listing(problem.labels[is_lacking])}, above 0."
                )
            return problem.from_params(values)
        if not problem.variant.is_plain:
            raise InputError(
                "coefficients lacks some of this model's parameters. Give a fit's params."
            )
        for term in params.index:
            check_option("term", term, problem.terms.names)
        for party in params.columns:
            check_option("party", party, problem.parties)
        table = params.reindex(problem.terms.names, columns=problem.parties, fill_value=0)
        names = (f"{term}[{party}]" for term in table.index for party in table.columns)
        cells = dict(zip(names, table.to_numpy().ravel(), strict=True))
        return parameter_values(cells, list(cells)).reshape(problem.shape)


def _check_together(
    areas: tuple[str, ...],
    nests: object,
    random: object,
    correlated: object,
    draws: object,
    classes: int | None,
    membership: object,
    panel: object,
) -> None:
    if sum(option is not None for option in (nests, random, classes)) + bool(areas) > 1:
        raise InputError("Give only one of nests, random, classes and (1 | area).")
    check_count("classes", 1 if classes is None else classes)
    if random is None and (correlated or draws is not None):
        raise InputError("correlated and draws are for a model with random= coefficients.")
    if classes is None and membership is not None:
        raise InputError("membership is for a model with classes=.")
    if panel is not None and random is None and classes is None:
        raise InputError(
            "panel is for a model with random= or classes=. To allow for repeated choices in any "
            "other, give that column to Choices as cluster=."
        )
