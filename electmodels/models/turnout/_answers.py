"""What a fit and a posterior can both tell."""

import functools
import operator
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from electmodels._errors import ElectmodelsWarning, InputError
from electmodels._types import Axes, Colours, Figure, Priors
from electmodels.data._columns import as_names, folded
from electmodels.data._labels import Captions
from electmodels.engine._averages import By, Chances, Groups
from electmodels.engine._classification import Answered
from electmodels.engine._people import People
from electmodels.engine._prediction import Fitted, Predictions
from electmodels.engine._results import Source
from electmodels.engine._uncertainty import Quantity
from electmodels.models.turnout import _quantities
from electmodels.models.turnout._arrays import padded
from electmodels.models.turnout._new_rows import chances_of, fitted_rows
from electmodels.models.turnout._own_answers import from_own_answers
from electmodels.models.turnout._sensitivity import ODDS, TurnoutSensitivity, sensitivity
from electmodels.models.turnout._specification import Specification
from electmodels.models.turnout._study import Study, build_study
from electmodels.models.turnout._wording import findings
from electmodels.results._estimate import Estimate, row_estimate, with_headlines
from electmodels.results._result import announced

Others = Mapping[str, "TurnoutAnswers"] | None
_LEVEL = 0.95  # of the plots


class TurnoutAnswers(Predictions):
    """The quantities of interest, which a fit and a posterior share.

    Probabilities are those of the true answer, but ``classification`` and ``calibration`` test the
    reported one. With more than two categories, each has a row of its own.

    The interval plots take ``against``, other results to draw alongside, by name. By default
    these are plain fits to the reported answers and, where the survey has them, to the validated
    ones. ``against={}`` draws this result alone.
    """

    warnings: tuple[ElectmodelsWarning, ...]
    _asked: Specification
    _source: Source | None  # only where the user gave priors

    def turnout(self, by: By = None, *, level: float = 0.95) -> Estimate | pd.DataFrame:
        """The share whose true answer is yes: the mean probability under the outcome equation.

        Args:
            by: A column of the survey, or several, for a table with a row for each group and
                its size ``n``. A group that the outcome formula does not have is estimated from
                its own answers, with their sampling error.
        """
        table = self._turnout_table(by, level)
        return row_estimate(table, level) if by is None and self._asked.is_binary else table

    def respondents(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each respondent's probability of having truly voted, given what they said.

        It is indexed like the survey's usable rows, and is no evidence against any one person.
        """
        return _quantities.respondents(self._study, self._uncertainty(), level)

    def misreport_rates(self, *, level: float = 0.95) -> pd.DataFrame:
        """The share of the survey's non-voters who claim a vote, and of its voters who deny one."""
        return _quantities.misreport_rates(self._study, self._uncertainty(), level)

    def misreport_effects(self, *, level: float = 0.95) -> pd.DataFrame:
        """The determinants of misreporting, as average changes in its probability.

        A number moves from its lower to its upper quartile, or over its whole range where those
        are equal. A category is compared with the first.
        """
        return _quantities.misreport_effects(self._study, self._uncertainty(), level)

    def group_effects(self, *, level: float = 0.95) -> pd.DataFrame:
        """The random intercepts, on the scale of the link."""
        parameters = self._study.parameters
        if "effect" not in parameters.labels:
            raise InputError("The formulas have no random intercepts, such as (1 | year).")
        table = self._all_intervals(level).iloc[parameters.spans["effect"]]
        return table.set_axis(parameters.labels["effect"])

    def sensitivity(
        self,
        odds: Sequence[float] = ODDS,
        *,
        comparisons: str | Sequence[str] = (),
        level: float = 0.95,
    ) -> TurnoutSensitivity:
        """Refit as if the survey's misreport odds were a multiple of those that were measured.

        A posterior is refitted by MAP.

        Args:
            odds: The multiples. 1 is the model as fitted.
            comparisons: Covariates whose predictive comparisons to follow, beside turnout.
        """
        priors = None if self._source is None else self._source.problem().priors

        def refit(study: Study) -> tuple[dict[str, pd.DataFrame], list[ElectmodelsWarning]]:
            fit = self._refit(study, priors)
            tables = {
                "turnout" if self._asked.is_binary else "share": fit._turnout_table(None, level)
            }
            for name in as_names(comparisons):
                tables[f"{name} comparison"] = fit._comparisons(name, None, None, level)
            return tables, list(fit.warnings[len(study.warnings) :])

        return announced(sensitivity(self._study, refit, odds, level))

    def plot(self, against: Others = None, *, ax: Axes = None, colours: Colours = None) -> Figure:
        """The outcome equation's coefficients, with their intervals."""
        from electmodels.models.turnout import _plots

        return _plots.coefficients(self._coefficients(against), self._captions(), ax, colours)

    def plot_turnout(
        self, by: By = None, against: Others = None, *, ax: Axes = None, colours: Colours = None
    ) -> Figure:
        """Turnout, overall or by group."""
        from electmodels.models.turnout import _plots

        tables = {name: r._turnout_table(by, _LEVEL) for name, r in self._beside(against).items()}
        what = "Turnout" if self._asked.categories is None else "Share"
        return _plots.turnout(tables, what, by, ax, colours)

    def plot_comparison(
        self,
        covariate: str,
        by: By = None,
        against: Others = None,
        *,
        values: Sequence[Hashable] | None = None,
        ax: Axes = None,
        colours: Colours = None,
    ) -> Figure:
        """One covariate's average predictive comparison, overall or by group."""
        from electmodels.models.turnout import _plots

        tables = {
            name: self._plain_index(result._comparisons(covariate, by, values, _LEVEL), by)
            for name, result in self._beside(against).items()
        }
        return _plots.comparison(tables, covariate, by, ax, colours)

    def plot_misreporting(self, *, ax: Axes = None, colours: Colours = None) -> Figure:
        """The determinants of misreporting, or its rates where it has no covariates."""
        from electmodels.models.turnout import _plots

        if any(equation and equation.covariates for equation in self._study.reports):
            return _plots.misreport_effects(self.misreport_effects(), ax, colours)
        return _plots.misreport_rates(self.misreport_rates(), ax, colours)

    @cached_property
    def _study(self) -> Study:
        return build_study(self._asked)

    @cached_property
    def _plain_fits(self) -> dict[str, "TurnoutAnswers"]:
        asked, rows = self._asked, self._study.survey.rows
        if not asked.is_corrected:
            return {}
        answers = {"reported": asked.answer, "validated": asked.truth}
        fits: dict[str, TurnoutAnswers] = {}
        for name, column in answers.items():
            if column is not None and column in rows:
                try:
                    study = build_study(asked.uncorrected(rows, self._study.survey.drawn, column))
                except InputError:  # such as a year in which nobody was validated
                    continue
                fits[name] = self._refit(study)
        return fits

    @cached_property
    def _fitted(self) -> Fitted:
        return fitted_rows(self._study)

    def _chances(self, people: People) -> Chances:
        return chances_of(self._study, people, self._sds)

    def _answered(self) -> Answered:
        """The reported answers, since those are what the survey has."""
        study, reports = self._study, Quantity(_quantities.report_shares, self._study.layout)
        labels, codes = pd.Index(study.asked.labels, name=study.asked.answer), study.survey.reported
        chances = self._uncertainty().estimate(reports, (padded(study.data),))
        return Answered(labels, codes, chances.reshape(-1, len(labels))[: len(codes)])

    def _turnout_table(self, by: By, level: float) -> pd.DataFrame:
        people, roles, *_ = self._fitted
        groups = Groups.of(people, by, everyone="turnout")
        if by is None or set(map(folded, as_names(by))) <= set(map(folded, roles)):
            table = self._plain_index(self._averager().table(people, groups, level), by)
        else:
            table = from_own_answers(self._study, self._uncertainty(), people, groups, level)
        sizes = np.bincount(groups.codes).repeat(len(table) // len(groups.labels))
        return table if by is None else table.assign(n=sizes)

    def _plain_index(self, table: pd.DataFrame, by: By) -> pd.DataFrame:
        return table.droplevel(0) if by is None and table.index.nlevels > 1 else table

    @property
    def _sds(self) -> np.ndarray:
        """The random intercepts' standard deviations, as (1 or draw, sd)."""
        raise NotImplementedError

    def _refit(self, study: Study, priors: Priors = None) -> "TurnoutAnswers":
        """A quiet fit of another study, with a prior if this result has one."""
        raise NotImplementedError

    def _all_intervals(self, level: float) -> pd.DataFrame:
        """Every parameter's interval, in the order of the flat vector."""
        raise NotImplementedError

    def _beside(self, against: Others) -> dict[str, "TurnoutAnswers"]:
        others = self._plain_fits if against is None else against
        if not isinstance(others, Mapping) or not all(
            isinstance(other, TurnoutAnswers) for other in others.values()
        ):
            raise InputError("against must map names to results of MisreportedTurnout.")
        own = "corrected" if self._asked.is_corrected else self._asked.answer
        results = list(others.items())
        results.insert(1, (f"{own} (this result)" if own in others else own, self))
        return dict(results)

    def _coefficients(self, against: Others) -> dict[str, pd.DataFrame]:
        return {
            name: result._all_intervals(_LEVEL).iloc[result._study.parameters.spans["outcome"]]
            for name, result in self._beside(against).items()
        }

    def _captions(self) -> Captions:
        return functools.reduce(operator.or_, (e.design.captions for e in self._study.equations))

    def _batch_table(self) -> pd.DataFrame:
        shares = self._turnout_table(None, 0.95)
        if not self._asked.is_binary:
            shares = shares.rename("share[{}]".format)
        return with_headlines(shares, self.summary())  # type: ignore[attr-defined]

    def _findings(self) -> list[str]:
        def shares_by(codes: np.ndarray) -> pd.DataFrame:
            groups = Groups(pd.RangeIndex(codes.max() + 1), codes)
            return self._averager().table(self._fitted.people, groups, 0.95)

        return findings(self._study, shares_by, self.misreport_rates)

    def _figures(self) -> dict[str, Figure]:
        groups = list(self._study.outcome.levels.items())
        by = next((name for name, levels in groups if len(levels) <= 30), None)
        figures = {"coefficients": self.plot(), "turnout": self.plot_turnout(by)}
        if self._asked.is_corrected:
            figures["misreporting"] = self.plot_misreporting()
        return figures
