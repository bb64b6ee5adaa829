"""The flat parameter vector: its order, names, priors and units.

Standardised coefficients come first, then the covariates' conditionals, then the random
intercepts. Their standard deviations, which the likelihood never sees, are kept apart.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtri

from electmodels.data._formulas import INTERCEPT
from electmodels.models.turnout._arrays import Block, Layout
from electmodels.models.turnout._equations import Equation, joined, quantile
from electmodels.models.turnout._imputation import Imputation
from electmodels.models.turnout._program import Prior
from electmodels.models.turnout._specification import Specification

_IMPUTATION_SCALE = 2.5
_SD_SHARE = 0.4  # of prior_scale: the default gives the standard deviations a HalfNormal(1)
_STARTING_RATE = 0.1


@dataclass(frozen=True)
class Parameters:
    """What the entries of a position mean.

    Attributes:
        labels: Each variable's labels, in the vector's order, with "sd" last.
        prior_mean: With ``prior_scale``, the Normal priors of all but the random intercepts.
        firm: Which of those priors hold under maximum likelihood too.
        sd_scale: The scale of the standard deviations' half-Normal prior.
        sd_of: Each random intercept's standard deviation, by position.
        to_natural: The matrix that takes a position to the units of the data.
    """

    labels: dict[str, list[str]]
    start: np.ndarray
    prior_mean: np.ndarray
    prior_scale: np.ndarray
    firm: np.ndarray
    sd_scale: float
    sd_of: np.ndarray
    to_natural: np.ndarray

    @property
    def fixed(self) -> int:
        """How many entries come before the random intercepts."""
        return len(self.prior_mean)

    @property
    def spans(self) -> dict[str, slice]:
        ends = np.cumsum([len(labels) for labels in self.labels.values()]).tolist()
        return dict(zip(self.labels, map(slice, [0, *ends], ends), strict=False))

    def names(self, *variables: str) -> list[str]:
        """The names that users see, of all variables by default. The outcome's are bare terms."""
        return [
            label if variable == "outcome" else f"{variable}[{label}]"
            for variable in variables or self.labels
            for label in self.labels.get(variable, [])
        ]

    @property
    def main_variables(self) -> list[str]:
        """Those that a fit's ``params`` has."""
        return [name for name in self.labels if name not in ("imputation", "effect")]

    @property
    def main_names(self) -> list[str]:
        return self.names(*self.main_variables)

    @property
    def prior(self) -> Prior:
        units = self.to_natural[: self.fixed, : self.fixed]
        return Prior(
            self.prior_mean, self.prior_scale, units, np.asarray(self.sd_scale), self.sd_of
        )

    @property
    def basis(self) -> np.ndarray:
        """``to_natural`` for the program's values, which have "sd" before the intercepts."""
        return np.insert(self.to_natural, [self.fixed] * len(self.names("sd")), 0, axis=0)

    def position(self, natural: np.ndarray) -> np.ndarray:
        """The inverse of ``to_natural``, along the last axis; any standard deviations are cut."""
        return np.linalg.solve(self.to_natural, natural[..., : len(self.start)].T).T


def coefficient_count(equations: list[Equation | None]) -> int:
    return sum(len(equation.coefficient_labels()) for equation in equations if equation)


def arrange(
    asked: Specification, equations: list[Equation | None], imputations: list[Imputation]
) -> tuple[Layout, Parameters]:
    """``equations`` has the outcome's, then each true answer's misreport equation or None."""
    imputed = [label for imputation in imputations for label in imputation.labels]
    fixed = coefficient_count(equations) + len(imputed)
    labels: dict[str, list[str]] = {}
    effects: list[str] = []
    sds: list[str] = []
    sd_of: list[int] = []
    blocks: list[Block | None] = []
    priors: list[tuple[float, float, float, bool]] = []  # start, mean, scale, firm
    for equation, rate in zip(equations, [None, *asked.rates], strict=True):
        if equation is None:
            blocks.append(None)
            continue
        groups = []
        for group, levels in equation.levels.items():
            groups.append((fixed + len(effects), len(levels)))
            for column in equation.columns:
                sd_of += [len(sds)] * len(levels)
                sds.append(equation.group_label(column, group))
                effects += [joined(sds[-1], level) for level in levels]
        terms = equation.design.columns
        blocks.append(Block(len(priors), len(equation.columns), len(terms), tuple(groups)))
        labels.setdefault(equation.variable, []).extend(equation.coefficient_labels())
        for term in terms * len(equation.columns):
            if isinstance(rate, tuple):
                centre, scale = _rate_prior(asked.link, *rate)
                priors.append((centre, centre, scale, True))
            else:
                is_rate = term == INTERCEPT and equation.variable != "outcome"
                first = quantile(asked.link, _STARTING_RATE) if is_rate else 0.0
                priors.append((first, 0.0, asked.prior_scale, False))
    for imputation in imputations:
        priors += [(first, 0.0, _IMPUTATION_SCALE, True) for first in imputation.start]

    in_program = labels | {"imputation": imputed, "sd": sds, "effect": effects}
    sites = tuple((name, len(own)) for name, own in in_program.items() if own)
    labels |= {"imputation": imputed, "effect": effects, "sd": sds}
    start, prior_mean, prior_scale, firm = map(np.array, zip(*priors, strict=True))
    units = [equation.to_natural() for equation in equations if equation]
    outcome, *reports = blocks
    assert outcome is not None
    return Layout(asked.link, outcome, tuple(reports), sites), Parameters(
        labels={variable: names for variable, names in labels.items() if names},
        start=np.concatenate([start, np.zeros(len(effects))]),
        prior_mean=prior_mean,
        prior_scale=prior_scale,
        firm=firm,
        sd_scale=_SD_SHARE * asked.prior_scale,
        sd_of=np.array(sd_of, np.int32),
        to_natural=block_diag(*units, np.eye(len(imputed) + len(effects))),
    )


def _rate_prior(link: str, rate: float, error: float) -> tuple[float, float]:
    """A Normal prior on the link's scale, with this median rate and, to first order, this error."""
    probit_slope = np.exp(-(ndtri(rate) ** 2) / 2) / np.sqrt(2 * np.pi)
    return quantile(link, rate), error / (probit_slope if link == "probit" else rate * (1 - rate))
