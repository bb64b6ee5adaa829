"""The methods that models inherit, so that their options are spelt and checked once."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from electmodels._errors import check_option
from electmodels._runtime import float64
from electmodels._types import Priors
from electmodels.data._columns import as_names
from electmodels.engine._lasso import Penalty
from electmodels.engine._path import PenaltyPath, fit_path, path_grid
from electmodels.engine._results import Source
from electmodels.engine._sampling import Request
from electmodels.results._posterior import Posterior
from electmodels.results._result import announced
from electmodels.samplers._chains import check_settings
from electmodels.samplers._target import Settings

P = TypeVar("P", bound=Posterior)


class Sampled(ABC, Generic[P]):
    """A model with a posterior."""

    @float64
    def sample(
        self,
        *,
        seed: int = 0,
        chains: int = 4,
        draws: int = 1000,
        warmup: int | None = None,
        sampler: str = "nuts",
        target_accept: float = 0.8,
        priors: Priors = None,
        log_likelihood: bool = False,
        predictive: bool = False,
        progress: bool | None = None,
    ) -> P:
        """Draw from the posterior.

        Args:
            seed: The seed of every random number.
            chains: The number of chains.
            draws: The draws that each chain keeps.
            warmup: The steps that each chain spends tuning; by default the sampler chooses.
            sampler: "nuts", or "tempered", which also moves between modes.
            target_accept: The acceptance rate to tune for. Raise it against divergences.
            priors: As in ``fit``.
            log_likelihood: Keep the log-likelihood of each row, unit or respondent at each draw,
                which ``arviz.loo`` needs.
            predictive: Keep observations simulated at each draw. A vote or an answer is given as
                its position among the parties or categories.
            progress: Show a progress bar; by default, where a person is watching.
        """
        settings = Settings(seed, chains, draws, warmup, target_accept, progress)
        check_settings(sampler, settings)
        request = Request(sampler, settings, priors, log_likelihood, predictive)
        return announced(self._sample(request))

    @abstractmethod
    def _sample(self, request: Request) -> P:
        """Quietly, in float64."""


class Penalisable(NamedTuple):
    """A model's terms, for the lasso.

    Attributes:
        names: The parameters that a user may spare.
        scales: The standard deviation of each value's term, or zero where it is never penalised.
        about: The ``model``, ``dropped`` and ``warnings`` of its results.
    """

    source: Source
    names: list[str]
    scales: np.ndarray
    about: dict[str, Any]


class Penalised(ABC):
    """A model whose terms the lasso can select."""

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
        """Select the predictors of every equation, on the standardised scale of the priors.

        The options are those of ``VoteChoice.lasso``, but for its group penalty. ``unpenalised``
        names parameters; the intercepts always stay. The model must have no random intercepts.
        """
        source, names, scales, about = self._penalisable()
        for name in as_names(unpenalised):
            check_option("parameter", name, names)
        problem = source.problem()
        scales = scales * ~np.isin(problem.names, as_names(unpenalised))
        options = Penalty.of(penalty, adaptive, l1_ratio, scales)
        grid = path_grid(lambdas, n_lambdas)
        return announced(fit_path(problem, options, grid, _source=source, **about))

    @abstractmethod
    def _penalisable(self) -> Penalisable: ...
