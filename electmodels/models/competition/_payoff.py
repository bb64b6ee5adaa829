"""What a candidate maximises, as a function of its position while its rivals stand still."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from electmodels._errors import InputError, check_option, listing
from electmodels._types import Array
from electmodels.data._columns import as_names
from electmodels.engine._problem import kernels_allowed
from electmodels.models.competition._kernel import Support, support_for
from electmodels.models.competition._quantities import Electorate, probabilities

OBJECTIVES = {"share": "share", "margin": "margin", "coalition": "coalition's share"}


class Goal(NamedTuple):
    """A candidate's payoff is the least of ``contrasts @ shares``: a margin has a row a rival."""

    candidate: int
    objective: str
    contrasts: np.ndarray


def read_goals(
    candidates: pd.Index,
    objective: str | Mapping[str, str],
    coalitions: Sequence[Sequence[str]] | None,
) -> list[Goal]:
    """Every candidate's goal."""
    alone = np.eye(len(candidates))
    blocs = alone.copy()
    for members in map(as_names, coalitions or ()):
        for name in members:
            check_option("candidate in coalitions:", name, candidates)
        inside = candidates.isin(members)
        if not 1 < inside.sum() < len(candidates) or (blocs[inside] != alone[inside]).any():
            raise InputError(
                "coalitions is a list of lists, each of two or more candidates but not all, and "
                f"nobody may be in two. Check {listing(members)}."
            )
        blocs[inside] = inside
    aims = objective if isinstance(objective, Mapping) else dict.fromkeys(candidates, objective)
    for name, aim in aims.items():
        check_option("candidate in objective:", name, candidates)
        check_option("objective", aim, OBJECTIVES)
    if "coalition" in aims.values() and not coalitions:
        raise InputError("The objective 'coalition' needs coalitions, such as [['A', 'B']].")
    if coalitions and set(aims.values()) <= {"share"}:
        raise InputError("coalitions count only under the objective 'coalition' or 'margin'.")

    def goal(number: int, aim: str) -> Goal:
        own = (alone if aim == "share" else blocs)[[number]]
        return Goal(number, aim, own - blocs[own[0] == 0] if aim == "margin" else own)

    return [goal(number, aims.get(name, "share")) for number, name in enumerate(candidates)]


class ExactPayoff(NamedTuple):
    """A goal's payoff from every voter's chances, where ``Support`` has no table for it."""

    voters: Electorate
    candidate: int
    positions: Array
    contrasts: Array

    def payoff(self, position: Array, rounding: float | Array = 0.0) -> jax.Array:
        """``rounding`` also blunts the kink where a margin's strongest rival changes."""
        positions = jnp.asarray(self.positions).at[self.candidate].set(position)
        width = jnp.ptp(self.voters.points) + 1e-100
        shares = self.voters.weights @ probabilities(self.voters, positions, rounding)
        values, softness = jnp.dot(self.contrasts, shares), rounding / width / 10 + 1e-15
        return values[0] if len(values) == 1 else -jax.nn.logsumexp(-values / softness) * softness


Payoff = Support | ExactPayoff


def payoff_for(voters: Electorate, positions: np.ndarray, goal: Goal | int) -> Payoff:
    """A candidate's number stands for the goal of its own share."""
    if not isinstance(goal, Goal):
        goal = Goal(goal, "share", np.eye(len(positions))[[goal]])
    if voters.logit is None and goal.objective == "share" and kernels_allowed():
        return support_for(voters, positions, goal.candidate)
    return ExactPayoff(voters, goal.candidate, positions.copy(), goal.contrasts)
